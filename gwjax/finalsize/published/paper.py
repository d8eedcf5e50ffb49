"""The numerics that Okada and Nishiura published, kept so that their results can be reproduced.

The radii stay at 0.95 or below, so the coefficient N places on leaks into each cell with weight up to 0.95^N.
That is a small absolute error, but it can be thousands of times a small probability.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.coefficients import Coefficient, inverse_fft, map_contours
from gwjax.finalsize.contour.equation import newton_matrix, products_of_powers, root
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.finalsize.extinction import smallest_root
from gwjax.finalsize.published.costs import paper_points
from gwjax.kernels import Complex, add_up, select, solve
from gwjax.offspring import Offspring, Strata, spectral_radius
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import unique_rows

#: The radii and the safeguards, as published.
_LARGEST_RADIUS, _CONTRACTION = 0.95, 0.975
_HALVINGS, _MAX_STEPS = 5, 200

#: The steps taken, h, and its squared residual at each point.
_State = tuple[int, Complex, Array]
#: The halvings tried, the points that still need one, h, and its squared residual.
_Halving = tuple[Array, Array, Complex, Array]


@pytree
class PaperTables:
    """A table of all counts for each stratum and set of index cases, and each cell's place in them."""

    points: int = static()
    bits: int = static()
    strata: Int[PlanArray, " tables"]
    exponents: Int[PlanArray, "functions types"]
    table: Int[PlanArray, " cells"]
    function: Int[PlanArray, " cells"]
    counts: Int[PlanArray, "cells types"]

    def evaluate(self, strata: Strata) -> Estimate:
        """The errors leave out aliasing: a plan replaces them by the distance from an accurate method."""
        n_types, dtype = strata.n_types, strata.dtype
        half_shape = (*[self.points] * (n_types - 1), self.points // 2 + 1)
        angles = 2 * np.pi * np.indices(half_shape).reshape(n_types, -1) / self.points
        phases = Complex(np.cos(angles).astype(dtype), -np.sin(angles).astype(dtype))

        def tabulate(stratum: PlanArray) -> tuple[Array, Array]:
            offspring = strata.at(stratum).offspring
            radii = _radii(jax.lax.stop_gradient(offspring))
            z = phases * radii[:, None]
            h = root(_safeguarded_newton, offspring, z, z * 0)
            functions = products_of_powers(h, self.exponents, self.bits)
            return inverse_fft(functions, (self.points,) * n_types), jnp.log(radii)

        tables, log_radii = map_contours(tabulate, self.strata, angles.shape[1], n_types)
        coefficient = tables[(self.table, self.function, *self.counts.T)]
        log_scale = -jnp.sum(self.counts.astype(dtype) * log_radii[self.table], axis=1)
        return Coefficient(coefficient, jnp.zeros_like(coefficient), log_scale).estimate()


def plan_paper(cells: Cells, situation: Situation) -> list[Planned]:
    """One part, for plain exact cells."""
    counts, seeds = cells.counts[:, : cells.n_types], cells.seeds[:, : cells.n_types]
    strata, table = np.unique(cells.stratum, return_inverse=True)
    first, function = unique_rows(seeds)
    arrays = (array.astype(np.int32) for array in (strata, seeds[first], table, function, counts))
    part = PaperTables(int(paper_points(counts.max())), int(seeds.max()).bit_length(), *arrays)  # type: ignore[arg-type]
    return [Planned(part, np.arange(len(cells)))]


def _radii(offspring: Offspring) -> Float[Array, " types"]:
    """0.95 if R <= 1. Otherwise the point from q towards 1 where G's Jacobian has spectral radius 0.975."""
    q = smallest_root(offspring)

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        contracts = spectral_radius(jax.jacfwd(offspring.pgf)(middle)) <= _CONTRACTION
        return jnp.where(contracts, middle, ends[0]), jnp.where(contracts, ends[1], middle)

    return jnp.minimum(jax.lax.fori_loop(0, 40, bisect, (q, jnp.ones_like(q)))[0], _LARGEST_RADIUS)


def _safeguarded_newton(offspring: Offspring, z: Complex, start: Complex) -> Complex:
    """Newton, its step halved until the residual falls and |h| <= |z|; failing that, one plain iteration."""
    settled = (50 * np.finfo(z.re.dtype).eps) ** 2

    def misfit(h: Complex) -> Array:
        return add_up((z * offspring.linearise(h)[0] - h).norm(), axis=0)

    def advance(state: _State) -> _State:
        count, h, residual = state
        value, jacobian = offspring.linearise(h)
        step = solve(newton_matrix(z, jacobian), z * value - h)

        def halve(search: _Halving) -> _Halving:
            tries, pending, best, least = search
            trial = h + step * 0.5 ** tries.astype(z.re.dtype)
            after = misfit(trial)
            good = pending & (after < residual) & (trial.norm() <= z.norm()).all(axis=0)
            return tries + 1, pending & ~good, select(good[None], trial, best), jnp.where(good, after, least)

        begin = (jnp.int32(0), residual > settled, z * value, residual)
        _, stuck, h, residual = jax.lax.while_loop(lambda s: (s[0] <= _HALVINGS) & s[1].any(), halve, begin)
        return count + 1, h, jax.lax.cond(stuck.any(), lambda: misfit(h), lambda: residual)

    def unsettled(state: _State) -> Array:
        return (state[0] < _MAX_STEPS) & (state[2] > settled).any()

    return jax.lax.while_loop(unsettled, advance, (0, start, misfit(start)))[1]
