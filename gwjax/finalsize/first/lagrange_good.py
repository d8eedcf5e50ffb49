"""Final-size probabilities from the Lagrange-Good formula, which needs no equation solved:

    p(d) = [h^d] prod_j h_j^seeds_j G_j(h)^d_j * det(I - diag(h / G(h)) J(h)).

The function depends on d, so each cell has a torus of its own, at its saddle point.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax import kernels
from gwjax.finalsize.first.cells import Cells, Estimate, Integers, Part
from gwjax.finalsize.first.contour import restrict
from gwjax.finalsize.first.grid import from_coefficient
from gwjax.finalsize.first.groups import Batch, Group, batch_groups
from gwjax.finalsize.first.radii import saddle
from gwjax.kernels import Complex, add_up, determinant, identity
from gwjax.offspring import Offspring


def plan_lagrange_good(cells: Cells, rows: Integers, dtype: np.dtype[Any]) -> list[Part]:
    groups = []
    for row in rows[:, None]:
        types = np.flatnonzero(cells.counts[row])
        groups.append(Group(row, types, cells.counts[row][:, types], cells.seeds[row][:, types]))
    return [Part("lagrange_good", b.rows, partial(_integrate, b)) for b in batch_groups(cells, groups, dtype)]


def _integrate(batch: Batch, offspring: Offspring, _: None) -> Estimate:
    grid = batch.grid

    def one_cell(types: Any, centre: Array, caused: Array, counts: Array) -> Estimate:
        law, log_chance = restrict(offspring, types)
        log_peak = saddle(law, centre, counts).log_h
        log_h = log_peak + grid.log_damping
        h = grid.phases() * jnp.exp(log_h)[:, None]
        value, jacobian = law.linearise(h)
        height = jax.lax.stop_gradient(law.log_pgf(jnp.exp(log_h)))
        # A factor G_m in each row of the determinant spares dividing by it.
        inverse = jnp.exp(-height)[:, None]
        rows = (value[:, None] * identity(len(types), grid.dtype) - h[:, None] * jacobian) * inverse[:, None]
        logs = Complex.of(jnp.log((value * inverse).joined() + np.finfo(grid.dtype).tiny ** 0.5))
        angle = add_up(caused[:, None] * grid.angles(np.eye(len(types), dtype=np.int64)), axis=0)
        exponent = add_up(logs * (counts - 1)[:, None], axis=0) + Complex(jnp.zeros_like(angle), angle)
        power = kernels.exp(exponent)

        # The determinant's terms cancel, so it is their sizes that rounding and aliasing scale with.
        def term_size(log_h: Array) -> Array:
            return (1 + jax.jacfwd(lambda x: law.log_pgf(jnp.exp(x)))(log_h).diagonal()).prod()

        growth = (counts * (law.log_pgf(jnp.exp(log_peak)) - height)).sum() + caused.sum() * grid.log_damping
        aliasing = grid.aliasing * jnp.exp(growth) * term_size(log_peak)
        spread = jnp.sqrt((grid.shares() * power.norm()).sum() / grid.shape[-1])
        rounding = 2 * law.pgf_rounding() * (4 + counts.sum()) * term_size(log_h) * spread
        integrand = power * determinant(rows)
        log_scale = (counts * (height + log_chance) - caused * log_h).sum()
        uncertainty = jnp.where(law.pgf_converges(jnp.exp(log_peak)), aliasing + rounding, jnp.inf)
        return from_coefficient((grid.shares() * integrand.re).sum(), uncertainty, log_scale)

    caused, counts = (batch.powers - batch.seeds).astype(grid.dtype), batch.powers.astype(grid.dtype)
    return grid.map(one_cell, batch.types, batch.centre_seeds, caused, counts)
