"""Final-size probabilities as coefficients of H, from its values on a contour tilted towards them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.finalsize.first.cells import Estimate, Integers
from gwjax.finalsize.first.grid import from_coefficient
from gwjax.finalsize.first.groups import Batch
from gwjax.finalsize.first.newton import series_root
from gwjax.finalsize.first.radii import saddle
from gwjax.kernels import Complex, select
from gwjax.offspring import GammaPoisson, Offspring


def restrict(offspring: Offspring, types: Any) -> tuple[Offspring, Array]:
    """The law of `types` given that a case causes no other type, and the log of the chance of that."""
    if isinstance(types, np.ndarray) and np.array_equal(types, np.arange(offspring.n_types)):
        return offspring, jnp.zeros(len(types), offspring.dtype)
    kept = (types[:, None] == np.arange(offspring.n_types)[None]).sum(axis=0).astype(offspring.dtype)
    chance = offspring.log_pgf(jnp.asarray(kept))[types]
    return offspring.tilted(jnp.asarray(kept), jnp.asarray(types)), chance


def seeded(h: Complex, exponents: Any, largest: int) -> Complex:
    """prod_j h_j^exponents[f, j], the PGF for several index cases, by repeated squaring: [functions, points]."""
    product = Complex.of(jnp.ones((len(exponents), h.shape[1]), h.re.dtype))
    for bit in range(largest.bit_length()):
        for j in range(h.shape[0]):
            product = select((exponents[:, j, None] >> bit) & 1, product * h[None, j], product)
        h = h * h
    return product


def by_function(batch: Batch, h: Complex, products: Integers | None) -> Complex:
    return h if batch.products is None else seeded(h, products, int(batch.products.max()))


def group_arrays(batch: Batch) -> tuple[Any, ...]:
    arrays = (batch.types, batch.centre_seeds, batch.centre_counts)
    return arrays if batch.products is None else (*arrays, batch.products)


def read_off(batch: Batch, values: Complex, powers: Integers) -> Array:
    """Each cell's coefficient, from values [groups, functions, points]."""
    flat = jax.tree.map(lambda part: part.reshape(-1, batch.grid.size), values)
    return batch.grid.coefficients(flat, batch.group * batch.n_functions + batch.function, powers)


def exact_counts(batch: Batch, offspring: Offspring, detection: Array | None) -> Estimate:
    """log P(exactly these counts are detected), for the batch's cells."""
    grid = batch.grid
    values, log_z, log_h, log_chance = grid.map(
        partial(_sample, batch, offspring, detection), *group_arrays(batch)
    )
    powers, seeds = batch.powers.astype(grid.dtype), batch.seeds.astype(grid.dtype)
    log_scale = (seeds * log_h[batch.group]).sum(axis=1) + (powers * (log_chance - log_z)[batch.group]).sum(
        axis=1
    )

    aliasing, rounding = grid.noise(powers.sum(axis=1), seeds.sum(axis=1))
    rounding = rounding * offspring.pgf_rounding() * jnp.abs(values.re[batch.group, batch.function, 0])
    uncertainty = aliasing + rounding
    if not isinstance(offspring, GammaPoisson):
        # A singularity that the search stepped over would show as a negative power, the grid's last term.
        last = np.eye(len(grid.shape), dtype=np.int64)[[-1] * len(powers)] * (grid.shape[-1] - 1)
        stray = jnp.abs(read_off(batch, values, last)) > 10 * (
            grid.aliasing * np.exp(-grid.log_damping) + rounding
        )
        uncertainty = jnp.where(stray, jnp.inf, uncertainty)
    return from_coefficient(read_off(batch, values, batch.powers), uncertainty, log_scale)


def _sample(
    batch: Batch,
    offspring: Offspring,
    detection: Array | None,
    types: Any,
    seeds: Array,
    counts: Array,
    products: Integers | None = None,
) -> tuple[Complex, Array, Array, Array]:
    """One group's scaled values on its contour, the contour's radii, the scale, and `restrict`'s chance."""
    grid, axes = batch.grid, len(batch.grid.shape)
    law, log_chance = restrict(offspring, types)
    detected = None if detection is None else detection[types]
    radii = saddle(law, seeds, counts, detected)
    log_z = radii.log_z[:axes] + grid.log_damping
    z = grid.phases() * jnp.exp(log_z)[:, None]
    if detected is None:
        h = series_root(law, z, grid.degree)
    else:
        z = jax.tree.map(lambda part: jnp.pad(part, ((0, len(types) - axes), (0, 0))), z)
        h = series_root(law, z * detected[:, None] + (1 - detected[:, None]), grid.degree, 1 - detected)
    return (
        by_function(batch, h * jnp.exp(-radii.log_h)[:, None], products),
        log_z,
        radii.log_h,
        log_chance[:axes],
    )
