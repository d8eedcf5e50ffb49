"""Final-size probabilities from the Lagrange-Good formula, which needs no equation solved (Good 1960):

    p(d) = [h^d] prod_j h_j^seeds_j G_j(h)^d_j * det(I - diag(h / G(h)) J(h)).

The function depends on d, so each cell has a torus of its own, at its saddle point.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax import kernels
from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.coefficients import Coefficient, map_contours
from gwjax.finalsize.contour.equation import restrict
from gwjax.finalsize.contour.layout import CircleBatch
from gwjax.finalsize.contour.saddle import saddle
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.finalsize.grid import Grid
from gwjax.finalsize.published.costs import lagrange_good_batches
from gwjax.kernels import Complex, add_up, determinant, identity
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up


class _Cell(NamedTuple):
    stratum: Int[PlanArray, ""]
    types: Int[PlanArray, " types"]
    centre_seeds: Float[PlanArray, " types"]
    #: The cases that are not index cases.
    caused: Float[PlanArray, " types"]
    counts: Float[PlanArray, " types"]


@pytree
class Integrals:
    """Cells whose tori have one shape."""

    grid: Grid = static()
    #: Each array in it has a leading axis of cells.
    cells: _Cell

    def evaluate(self, strata: Strata) -> Estimate:
        grid = self.grid
        return map_contours(lambda cell: _integrate(grid, cell, strata), self.cells, grid.size, grid.n_axes)


def plan_lagrange_good(cells: Cells, situation: Situation) -> list[Planned]:
    """Parts for plain exact cells."""
    return [Planned(_plan_batch(batch), batch.rows) for batch in lagrange_good_batches(cells, situation)]


def _plan_batch(batch: CircleBatch) -> Integrals:
    grid, groups = batch
    counts = np.vstack([group.powers for group in groups])
    cells = _Cell(
        stratum=np.array([group.stratum for group in groups], np.int32),
        types=np.array([group.types for group in groups], np.int32),
        centre_seeds=np.array([group.centre()[0] for group in groups], grid.dtype),
        caused=(counts - np.vstack([group.seeds for group in groups])).astype(grid.dtype),
        counts=counts.astype(grid.dtype),
    )
    length = rounded_up(len(groups), exact_above=2)
    return Integrals(grid, jax.tree.map(lambda array: padded(array, length), cells))


def _integrate(grid: Grid, cell: _Cell, strata: Strata) -> Estimate:
    stratum, types, centre_seeds, caused, counts = cell
    offspring, log_chance = restrict(strata.at(stratum).offspring, types)
    log_peak = saddle(
        jax.lax.stop_gradient(offspring), lambda log_h: (centre_seeds * log_h).sum(), counts
    ).log_h
    log_h = log_peak + grid.log_damping
    h = Complex(*grid.phases()) * jnp.exp(log_h)[:, None]
    value, jacobian = offspring.linearise(h)
    log_g = jax.lax.stop_gradient(offspring.log_pgf(jnp.exp(log_h)))
    # A factor G_m in each row of the determinant spares dividing by it.
    inverse = jnp.exp(-log_g)[:, None]
    rows = (value[:, None] * identity(len(types), grid.dtype) - h[:, None] * jacobian) * inverse[:, None]
    logs = Complex.of(jnp.log((value * inverse).joined() + np.finfo(grid.dtype).tiny ** 0.5))
    angles = grid.angles(np.eye(len(types), dtype=np.int64)).astype(grid.dtype)
    angle = add_up(caused[:, None] * angles, axis=0)
    exponent = add_up(logs * (counts - 1)[:, None], axis=0) + Complex(jnp.zeros_like(angle), angle)
    power = kernels.exp(exponent)

    # The determinant's terms cancel, so it is their sizes that rounding and aliasing scale with.
    def term_size(log_h: Array) -> Array:
        return (1 + jax.jacfwd(lambda x: offspring.log_pgf(jnp.exp(x)))(log_h).diagonal()).prod()

    growth = (counts * (offspring.log_pgf(jnp.exp(log_peak)) - log_g)).sum() + caused.sum() * grid.log_damping
    aliasing = grid.aliasing * jnp.exp(growth) * term_size(log_peak)
    spread = jnp.sqrt((grid.shares() * power.norm()).sum() / grid.length)
    rounding = 2 * offspring.pgf_rounding() * (4 + counts.sum()) * term_size(log_h) * spread
    integrand = power * determinant(rows)
    log_scale = (counts * (log_g + log_chance) - caused * log_h).sum()
    uncertainty = jnp.where(offspring.pgf_converges(jnp.exp(log_peak)), aliasing + rounding, jnp.inf)
    return Coefficient((grid.shares() * integrand.re).sum(), uncertainty, log_scale).estimate()
