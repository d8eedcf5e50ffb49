"""Broods and their lower bounds from the PGF alone, for any law."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from gwjax.evidence.tracing.torus import LARGEST_RADIUS, Series, Torus
from gwjax.finalsize.parts import Estimate
from gwjax.offspring import GammaPoisson, Offspring, Strata

_TRIAL_LOG_RADII = np.geomspace(0.005, np.log(LARGEST_RADIUS), 24)


class PgfCells(NamedTuple):
    """Pools of infectors, each of whom is of type i with chance `weights[i]`: f = (weights @ G)^pool.

    For a tail, the function is (1 - f(x)) / (1 - x), whose coefficient of x^(n - 1) is P(at least n cases).
    """

    stratum: Int[Array, " cells"]
    weights: Float[Array, "cells types"]
    pool: Float[Array, " cells"]
    is_tail: Bool[Array, " cells"]


def from_pgf(
    strata: Strata, torus: Torus, cells: PgfCells, marks: Float[Array, "cells groups types"]
) -> Estimate:
    """Each cell's log-probability, with its error as a share of the probability."""

    def log_f(cell: PgfCells, h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
        values = jnp.where(cell.weights > 0, strata.at(cell.stratum).offspring.pgf(h), 0)
        mixed = cell.weights @ values
        log_power = cell.pool * jnp.log(jnp.where(mixed == 0, np.finfo(strata.dtype).tiny, mixed))
        # Where there is no tail, harmless numbers stand in, so that no gradient is NaN.
        power, x = jnp.exp(jnp.where(cell.is_tail, log_power, -1)), jnp.where(cell.is_tail, h[0], 0)
        return jnp.where(cell.is_tail, jnp.log((1 - power) / (1 - x)), log_power)

    fixed = jax.lax.stop_gradient(strata)
    mean, limits, rounding = (
        values[cells.stratum] for values in fixed.map(lambda process: _describe(process.offspring))
    )
    # Beside x = 1, a tail's function is a ratio of differences as small as the gap between points.
    cancellation = jnp.where(cells.is_tail, torus.points, 1)
    series = Series(
        marks=marks,
        mix=jnp.einsum("ci,cij->cj", cells.weights, mean),
        limit=jnp.where(cells.weights > 0, limits, jnp.inf).min(axis=1),
        rounding=rounding * cells.pool * cancellation,
    )
    return torus.coefficients(log_f, cells, series)


def _describe(law: Offspring) -> tuple[Float[Array, "types types"], Float[Array, " types"], Float[Array, ""]]:
    """The mean, a radius within which each G_i converges, and the rounding error of G."""
    if isinstance(law, GammaPoisson):
        slopes = law.log_slope(jnp.zeros(law.n_types, law.dtype))
        limits = law.finite_dispersion / (slopes.sum(axis=1) if law.shared_factor else slopes.max(axis=1))
    else:
        radii = np.exp(_TRIAL_LOG_RADII).astype(law.dtype)
        converges = jax.vmap(law.pgf_converges)(np.repeat(radii[:, None], law.n_types, axis=1))  # type: ignore[arg-type]
        if law.pgf_radius is not None:
            converges &= radii < law.pgf_radius.min()
        limit = jnp.where(jnp.cumsum(~converges) == 0, radii, 1).max()
        limits = jnp.full(law.n_types, limit)
    return law.mean, limits, jnp.asarray(law.pgf_rounding(), law.dtype)
