"""The chance of at least so many cases, as a coefficient in its own right.

One minus a sum of probabilities has no digits left when the tail is small. But the tails have a generating
function too: with H_S the PGF at z_j = 1 for every axis j outside S, and H = 1 for empty S,

    sum_c P(counts > c) z^c = sum_S (-1)^|S| H_S(z) / prod_j (1 - z_j).

H leaves out clusters that never end, so this counts them in, smoothly across R = 1.
"""

import itertools
import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.finalsize.first.cells import Estimate, Integers
from gwjax.finalsize.first.contour import by_function, group_arrays, read_off, restrict
from gwjax.finalsize.first.grid import from_coefficient
from gwjax.finalsize.first.groups import Batch
from gwjax.finalsize.first.newton import real_root, series_root
from gwjax.finalsize.first.radii import saddle
from gwjax.kernels import Complex, add_up
from gwjax.offspring import GammaPoisson, Offspring

_CANDIDATES = 24


def tail_counts(batch: Batch, pooled: bool, offspring: Offspring, detection: Array | None) -> Estimate:
    """log P(at least these counts are detected); if `pooled`, the grid's one axis counts all types."""
    grid = batch.grid
    sample = partial(_sample, batch, pooled, offspring, detection)
    values, magnitude, log_z, log_bound, log_h = grid.map(sample, *group_arrays(batch))
    powers, seeds = batch.powers.astype(grid.dtype), batch.seeds.astype(grid.dtype)
    log_scale = -(powers * log_z[batch.group]).sum(axis=1)

    # Chernoff's bound holds for the aliased tails too, of which there are a few along each further axis.
    n_aliased = np.prod(1 + (grid.shape[-1] + grid.degree) // np.array(grid.shape[:-1]))
    leak = 2 * float(n_aliased) * grid.aliasing * jnp.exp((seeds * log_h[batch.group]).sum(axis=1))
    aliasing = leak * jnp.exp(-((powers + 1) * log_bound[batch.group]).sum(axis=1) - log_scale)
    rounding = 4 * offspring.pgf_rounding() * seeds.sum(axis=1) * magnitude[batch.group, batch.function]
    uncertainty = aliasing + rounding
    if not isinstance(offspring, GammaPoisson):
        # A singularity that the search stepped over would show as a negative power, the grid's last term.
        last = np.eye(len(grid.shape), dtype=np.int64)[[-1] * len(powers)] * (grid.shape[-1] - 1)
        expected = leak * math.exp(-grid.log_damping) + rounding
        uncertainty = jnp.where(jnp.abs(read_off(batch, values, last)) > 10 * expected, jnp.inf, uncertainty)
    return from_coefficient(read_off(batch, values, batch.powers), uncertainty, log_scale)


def _sample(
    batch: Batch,
    pooled: bool,
    offspring: Offspring,
    detection: Array | None,
    types: Any,
    seeds: Array,
    counts: Array,
    products: Integers | None = None,
) -> tuple[Complex, Array, Array, Array, Array]:
    """One group's tail function on its contour, and the sizes and radii that its error depends on."""
    grid, axes, n_types = batch.grid, len(batch.grid.shape), len(types)
    law, _ = restrict(offspring, types)
    detected = None if detection is None else detection[types]
    counted = (np.ones((n_types, 1)) if pooled else np.eye(n_types, axes)).astype(grid.dtype)

    direction = jnp.ones(axes, grid.dtype)
    if axes > 1:  # push hardest on the types that the thresholds make scarce
        scarcity = jnp.maximum(saddle(law, seeds, counts + 1, detected).log_z[:axes], 0) + 1e-6
        direction = scarcity / scarcity.max()
    exponent = (direction * (counts[:axes] + 1)).sum()
    s, log_h = _chernoff(law, seeds, add_up(counted * direction[None], 1), exponent, detected, grid.degree)
    log_z = s * direction + grid.log_damping
    # At z = 1 the formula is 0 / 0, so keep clear of it.
    clearance = 0.5 / (grid.degree + 1)
    log_z = jnp.where(jnp.abs(log_z) < clearance, -clearance, log_z)
    z = grid.phases() * jnp.exp(log_z)[:, None]

    # A contour beyond z = 1 needs H(1) = 1 there, or the pole is real. So H must be right up to sizes that are
    # as rare as those that alias, and not only up to the wanted degree.
    degree = grid.degree + grid.shape[-1]

    def on_face(face: Any) -> Complex:
        weights = counted * face[None] * (1 if detected is None else detected[:, None])
        w = 1 - add_up((1 - z)[None] * weights[:, :, None], axis=1)
        plain = detected is None and (pooled or n_types == 1)
        h = series_root(law, w, degree, None if plain else 1 - weights.sum(axis=1))
        return by_function(batch, h, products)

    faces = np.array(list(itertools.product((0, 1), repeat=axes))[1:], grid.dtype)
    terms = jax.vmap(on_face)(faces)
    denominator = 1 - z[0]
    for axis in range(1, axes):
        denominator = denominator * (1 - z[axis])
    values = (1 + add_up(terms * (-1) ** faces.sum(axis=1)[:, None, None], axis=0)) * (1 / denominator)[None]
    squares = jax.lax.stop_gradient((1 + terms.norm().sum(axis=0)) / denominator.norm()[None])
    return values, jnp.sqrt(squares.mean(axis=1) / grid.shape[-1]), log_z, s * direction, log_h


def _chernoff(
    offspring: Offspring,
    seeds: Array,
    direction: Array,
    exponent: Array,
    detection: Array | None,
    degree: int,
) -> tuple[Array, Array]:
    """The s >= 0 that minimises H(z)^seeds / exp(exponent * s) along z = exp(s * direction), and log H there.

    That ratio bounds a tail probability. If outbreaks can go on for ever, only s = 0 gives a bound, of 1.
    The search tries many s at once, and narrows until it has s to within about 1 / degree.
    """
    offspring, detection = jax.lax.stop_gradient((offspring, detection))
    fractions = np.linspace(0, 1, _CANDIDATES, dtype=offspring.dtype)
    widest = math.log(np.finfo(offspring.dtype).max) / 16

    def narrow(_round: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, *_ = state
        s = low + (high - low) * fractions
        excess = jnp.expm1(direction[:, None] * s[None])
        h = real_root(offspring, 1 + excess * (1 if detection is None else detection[:, None]), 16)
        h = jnp.where(jax.vmap(offspring.pgf_converges, in_axes=1)(h)[None], h, jnp.nan)
        log_h = jnp.where(s[None] == 0, 0, jnp.log(h))
        bound = add_up(seeds[:, None] * log_h, axis=0) - exponent * s
        best = jnp.argmin(jnp.where(jnp.isnan(bound), jnp.inf, bound))
        return s[jnp.maximum(best - 1, 0)], s[jnp.minimum(best + 1, _CANDIDATES - 1)], s[best], log_h[:, best]

    zero = jnp.zeros((), offspring.dtype)
    rounds = math.ceil(math.log(widest * (degree + 1) / 2) / math.log((_CANDIDATES - 1) / 2))
    *_, s, log_h = jax.lax.fori_loop(0, rounds, narrow, (zero, zero + widest, zero, jnp.zeros_like(seeds)))
    subcritical = offspring.reproduction_number < 1
    return jnp.where(subcritical, s, 0), jnp.where(subcritical, log_h, 0)
