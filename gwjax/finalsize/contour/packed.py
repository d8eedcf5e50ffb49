"""A stratum's small circles laid end to end, and solved as one.

On a small grid the arithmetic takes microseconds, and what costs is each compiled kernel: to compile, and to
launch. So small circles of any shape share one list of points, one Newton loop and one matrix product in place
of their FFTs. A type that is absent from a circle stays in the equations, with x = 0.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Situation
from gwjax.finalsize.coefficients import Coefficient, map_contours
from gwjax.finalsize.contour.equation import newton_matrix, series_root
from gwjax.finalsize.contour.layout import CircleBatch
from gwjax.finalsize.contour.saddle import saddle
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.kernels import Complex, add_up, identity, materialised, product, solve
from gwjax.offspring import GammaPoisson, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded, rounded_up

_LEAST_CIRCLES, _LEAST_POINTS, _LEAST_CELLS = 4, 128, 32


class _Pack(NamedTuple):
    stratum: Int[PlanArray, ""]
    centre_seeds: Float[PlanArray, "circles types"]
    centre_counts: Float[PlanArray, "circles types"]
    has_point: Bool[PlanArray, "circles points"]
    #: Of the points, damped.
    phases: Float[PlanArray, "2 types points"]
    #: Each cell's index case and counts, in the row of its own circle.
    seeds: Float[PlanArray, "cells circles types"]
    powers: Float[PlanArray, "cells circles types"]
    #: A cell's coefficient is the product of these with H, flattened from [real or imaginary, types, points].
    weights: Float[PlanArray, "cells values"]
    #: The place among those values of a cell's largest.
    largest: Int[PlanArray, " cells"]
    log_damping: Float[PlanArray, " cells"]
    aliasing: Float[PlanArray, " cells"]
    rounding: Float[PlanArray, " cells"]


@pytree
class Packs:
    """A pack for each stratum, and each cell's place in them."""

    degree: int = static()
    #: Each array in it has a leading axis of packs.
    packs: _Pack
    #: None if there is one pack.
    place: Int[PlanArray, " cells"] | None

    def evaluate(self, strata: Strata) -> Estimate:
        def evaluate_one(pack: _Pack) -> Estimate:
            return _evaluate(pack, self.degree, strata.at(pack.stratum).offspring)  # type: ignore[arg-type]

        estimate = map_contours(evaluate_one, self.packs, self.packs.phases.shape[-1], strata.n_types)
        return Estimate(
            *(column[0] if self.place is None else column.ravel()[self.place] for column in estimate)
        )


def plan_packs(packs: list[list[CircleBatch]], n_types: int, situation: Situation) -> Planned:
    """One part, from each stratum's circles, which are batches of one group."""
    rows = [np.concatenate([circle.rows for circle in circles]) for circles in packs]
    n_circles = situation.room_for(max(map(len, packs)), _LEAST_CIRCLES)
    n_cells = situation.room_for(max(map(len, rows)), _LEAST_CELLS)
    n_points = max(sum(circle.grid.size for circle in circles) for circles in packs)
    n_points = rounded_up(n_points, _LEAST_POINTS, exact_above=256) if situation.is_reused else n_points
    laid = [_lay_out(circles, n_circles, n_types, n_points, n_cells) for circles in packs]
    n_packs = rounded_up(len(packs), exact_above=2)
    stacked = _Pack(*(padded(np.stack(arrays), n_packs) for arrays in zip(*laid, strict=True)))
    place = np.concatenate(
        [number * n_cells + np.arange(len(of_pack)) for number, of_pack in enumerate(rows)]
    )
    place = padded(place.astype(np.int32), situation.room_for(len(place), _LEAST_CELLS))
    degree = rounded_up(max(circle.grid.degree for circles in packs for circle in circles) + 2) - 2
    return Planned(Packs(degree, stacked, None if n_packs == 1 else place), np.concatenate(rows))


def _lay_out(circles: list[CircleBatch], n_circles: int, n_types: int, n_points: int, n_cells: int) -> _Pack:
    dtype = circles[0].grid.dtype
    centres = np.zeros((2, len(circles), n_types), dtype)
    has_point = np.zeros((n_circles, n_points), bool)
    phases = np.zeros((2, n_types, n_points), dtype)
    seeds, powers = np.zeros((2, n_cells, n_circles, n_types), dtype)
    weights = np.zeros((n_cells, *phases.shape), dtype)
    largest = np.zeros(n_cells, np.int32)
    log_damping, aliasing, rounding = np.zeros((3, n_cells), dtype)
    first_point = first_cell = 0
    for number, (grid, [group]) in enumerate(circles):
        points, cells = first_point + np.arange(grid.size), first_cell + np.arange(len(group.rows))
        index = group.seeds.argmax(axis=1)
        centre_seeds, centres[1, number, group.types] = group.centre()
        centres[0, number] = centre_seeds[:n_types]
        has_point[number, points] = True
        phases[:, group.types[:, None], points] = np.exp(grid.log_damping) * grid.phases()
        seeds[cells, number, index] = 1
        powers[cells[:, None], number, group.types] = group.powers
        fourier = grid.weights(group.powers)
        for part, wave in enumerate((fourier.real, -fourier.imag)):
            weights[cells[:, None], part, index[:, None], points] = wave
        largest[cells] = index * n_points + first_point
        log_damping[cells] = grid.log_damping * group.powers.sum(axis=1)
        aliasing[cells] = grid.aliasing * np.exp(log_damping[cells]) * 2 / grid.length
        rounding[cells] = grid.rounding
        first_point, first_cell = points[-1] + 1, cells[-1] + 1
    return _Pack(  # type: ignore[call-arg]
        np.array(circles[0].groups[0].stratum, np.int32),
        *(padded(centre, n_circles) for centre in centres),
        *(has_point, phases, seeds, powers, weights.reshape(n_cells, -1)),
        *(largest, log_damping, aliasing, rounding),
    )


def _evaluate(pack: _Pack, degree: int, offspring: GammaPoisson) -> Estimate:
    def place(seeds: PlanArray, counts: PlanArray) -> tuple[Array, Array]:
        return saddle(jax.lax.stop_gradient(offspring), lambda log_h: add_up(seeds * log_h, axis=0), counts)

    def by_cell(coefficients: PlanArray, logs: Array) -> Array:
        return add_up(add_up(coefficients * logs[None], axis=2), axis=1)

    log_x, log_h = jax.vmap(place)(pack.centre_seeds, pack.centre_counts)
    radii = add_up(jnp.exp(log_x)[:, :, None] * pack.has_point[:, None], axis=0)
    h = _solve(degree, offspring, Complex(*(pack.phases * radii[None]))).ravel()

    # Dividing by the bound keeps a coefficient clear of the floor, however small its probability is.
    log_bound = by_cell(pack.seeds, log_h)
    scale = jnp.exp(-log_bound)
    uncertainty = h[pack.largest] * scale * pack.rounding * offspring.pgf_rounding() + pack.aliasing
    log_scale = log_bound - by_cell(pack.powers, log_x) - pack.log_damping
    return Coefficient(product(pack.weights, h) * scale, uncertainty, log_scale).estimate()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(degree: int, offspring: GammaPoisson, x: Complex) -> Float[Array, "2 types points"]:
    """H for fixed x, with its whole Jacobian in closed form: the gradient is one product."""
    h = series_root(offspring, x, degree)
    return jnp.stack([h.re, h.im])


@_solve.defjvp
def _solve_jvp(
    degree: int, primals: tuple[GammaPoisson, Complex], tangents: tuple[GammaPoisson, Complex]
) -> tuple[Array, Array]:
    offspring, change = primals[0], tangents[0]
    stacked = _solve(degree, *primals)
    h = Complex(*stacked)
    # With x G = H, the implicit equation reads (I - H d log G / dh) dH = H d log G.
    by_h, by_parameter = offspring.log_slopes(h)
    sources = h[:, None] * identity(offspring.n_types, stacked.dtype)
    response = solve(newton_matrix(h, by_h)[:, :, None], sources)  # [types, infectors, points]
    jacobian = by_parameter[:, :, None] * jax.tree.map(lambda part: part.swapaxes(0, 1)[:, None], response)
    jacobian = jnp.stack([jacobian.re, jacobian.im], axis=2).reshape(-1, stacked.size)
    parameters = jnp.column_stack([change.mean, change.finite_dispersion]).ravel()
    return stacked, product(materialised(jacobian).T, parameters).reshape(stacked.shape)
