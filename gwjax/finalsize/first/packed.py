"""Several small contours laid end to end, and solved as one.

On a small grid the arithmetic takes microseconds, and what costs is each compiled kernel: to compile, and to
launch. So small contours of any shape share one list of points, one Newton loop and one matrix product in place
of their FFTs. A type that is absent from a contour stays in the equations, with z = 0.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.finalsize.first.cells import Cells, Estimate, Event, Part
from gwjax.finalsize.first.grid import Grid, from_coefficient
from gwjax.finalsize.first.groups import Group
from gwjax.finalsize.first.newton import newton_matrix, series_root
from gwjax.finalsize.first.radii import saddle
from gwjax.kernels import Complex, add_up, identity, product, solve, stored
from gwjax.offspring import GammaPoisson

_MOST_TYPES = 4
_MOST_WEIGHTS = 120_000
_MOST_GROUPS = 12
_MOST_POINTS = 1000


def pack(cells: Cells, groups: list[Group], dtype: np.dtype[Any]) -> tuple[list[Part], list[Group]]:
    """A part for as many of the smallest groups as are worth packing, and the groups left over."""
    packed: list[tuple[Group, Grid]] = []
    n_types, left = cells.counts.shape[1], []
    points = n_cells = 0
    for group, grid in sorted(
        ((g, Grid.holding(g.powers, dtype)) for g in groups), key=lambda pair: pair[1].size
    ):
        weights = (points + grid.size) * (n_cells + len(group.rows)) * n_types
        small = n_types <= _MOST_TYPES and grid.size <= _MOST_POINTS
        plain = cells.events[group.rows[0]] == Event.EXACTLY and (group.seeds.sum(axis=1) == 1).all()
        if small and plain and weights <= _MOST_WEIGHTS and len(packed) < _MOST_GROUPS:
            packed.append((group, grid))
            points, n_cells = points + grid.size, n_cells + len(group.rows)
        else:
            left.append(group)
    if not packed:
        return [], left
    rows = np.concatenate([group.rows for group, _ in packed])
    return [Part("contour", rows, partial(_exact_counts, _Pack(packed, n_types, dtype)))], left


class _Pack:
    """The contours' constants. Axes are named g (group), c (cell), j (type) and p (point)."""

    def __init__(self, packed: list[tuple[Group, Grid]], n_types: int, dtype: np.dtype[Any]) -> None:
        groups, grids = zip(*packed, strict=True)
        self.degree = max(grid.degree for grid in grids)
        self.point_group = np.repeat(np.arange(len(groups)), [grid.size for grid in grids])
        self.cell_group = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
        self.aliasing, self.rounding, self.log_damping = np.zeros((3, len(self.cell_group)), dtype)

        self.centres = np.zeros((2, len(groups), n_types), dtype)  # [seeds or counts, g, j]
        self.circles = np.zeros((2, n_types, len(self.point_group)), dtype)  # [re or im, j, p], damped
        self.powers, self.seeds = np.zeros((2, len(self.cell_group), n_types), dtype)  # [c, j]
        weights = np.zeros((len(self.cell_group), *self.circles.shape), dtype)
        for number, (group, grid) in enumerate(packed):
            points, cells = (np.flatnonzero(each == number) for each in (self.point_group, self.cell_group))
            phases, angles = grid.phases(), grid.angles(group.powers)
            self.centres[:, number, group.types] = group.centre()
            self.circles[:, group.types[:, None], points] = np.exp(grid.log_damping) * np.stack(
                [phases.re, phases.im]
            )
            self.powers[cells[:, None], group.types] = group.powers
            self.seeds[cells[:, None], group.types] = group.seeds
            totals = group.powers.sum(axis=1)
            self.aliasing[cells], self.rounding[cells] = grid.noise(totals, 1)
            self.log_damping[cells] = grid.log_damping * totals
            index = group.types[group.seeds.argmax(axis=1)]
            for part, wave in enumerate((np.cos(angles), -np.sin(angles))):
                weights[cells[:, None], part, index[:, None], points] = wave * grid.shares()
        self.weights = weights.reshape(len(weights), -1)


def _exact_counts(pack: _Pack, offspring: Any, _: None) -> Estimate:
    seeds, counts = pack.centres
    radii = jax.vmap(lambda seeds, counts: saddle(offspring, seeds, counts))(seeds, counts)
    groups = np.arange(len(seeds))

    def by_cell(coefficients: Any, logs: Array) -> Array:
        own = (pack.cell_group[:, None] == groups)[:, :, None] * coefficients[:, None]
        return add_up(add_up(own * logs[None], axis=2), axis=1)

    on_contour = (groups[:, None] == pack.point_group)[:, None]
    circles = jnp.asarray(pack.circles) * add_up(jnp.exp(radii.log_z)[:, :, None] * on_contour, axis=0)[None]
    h = _solve(pack.degree, offspring, Complex(*circles))
    coefficients = product(pack.weights, h.ravel())

    log_bound = by_cell(pack.seeds, radii.log_h)
    bound = jnp.exp(log_bound)
    first_points = np.searchsorted(pack.point_group, pack.cell_group)
    largest = jax.lax.stop_gradient(h)[0, pack.seeds.argmax(axis=1), first_points]
    doubt = bound * pack.aliasing + largest * pack.rounding * offspring.pgf_rounding()
    log_scale = -by_cell(pack.powers, radii.log_z) - pack.log_damping
    # Dividing by the bound keeps a coefficient clear of the floor, however small its probability is.
    return from_coefficient(coefficients / bound, doubt / bound, log_scale + log_bound)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(degree: int, offspring: GammaPoisson, z: Complex) -> Array:
    """H as [re or im, j, p], for fixed z, with its whole Jacobian in closed form: the gradient is one product."""
    h = series_root(offspring, z, degree)
    return jnp.stack([h.re, h.im])


@_solve.defjvp
def _solve_jvp(degree: int, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    offspring, change = primals[0], tangents[0]
    stacked = _solve(degree, *primals)
    h = Complex(*stacked)
    # With z G = H, the implicit equation reads (I - H d log G / dh) dH = H d log G.
    by_h, by_parameter = offspring.log_slopes(h)
    n_types = offspring.n_types
    sources = h[:, None] * identity(n_types, stacked.dtype)
    response = solve(newton_matrix(h, by_h)[:, :, None], sources)  # [j, infector, p]
    jacobian = by_parameter[:, :, None] * jax.tree.map(lambda part: part.swapaxes(0, 1)[:, None], response)
    jacobian = jnp.stack([jacobian.re, jacobian.im], axis=2).reshape(-1, stacked.size)
    parameters = jnp.column_stack([change.mean, change.finite_dispersion]).ravel()
    return stacked, product(stored(jacobian).T, parameters).reshape(stacked.shape)
