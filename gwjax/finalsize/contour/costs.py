"""The work of the algorithms that use a contour. Nothing here imports JAX.

The constants are rough fits to timings, in the unit of `gwjax.cost`. They need only rank the algorithms.
"""

import numpy as np
from numpy.typing import ArrayLike

from gwjax.finalsize.cells import Cells, Situation, overlaps
from gwjax.finalsize.contour.layout import (
    batch_count_ranges,
    batch_groups,
    counted_classes,
    group_cells,
    pack_groups,
    points_for,
    types_involved,
)
from gwjax.finalsize.cost import COMPILING, MethodCost
from gwjax.finalsize.grid import BLOCK, OVERSAMPLING, SPARE_POINTS, QuadratureRule
from gwjax.shapes import Flags, Floats, Integers, log_factorial

#: Placing a circle takes about as long as this many points of one Newton step.
_SEARCH = 60
#: The Newton steps of a pack, with its Fourier sums counted as one.
_PACKED_STEPS = 4
#: The parabola's least count. With several types, other singularities can be near enough to matter for longer.
_LEAST_FOR_ONE_TYPE, _LEAST_FOR_SEVERAL = 30, 48
#: Its Newton steps at a point, and the search for its branch point in such steps.
_PARABOLA_STEPS, _BRANCH_SEARCH = 7, 60
#: A circle that takes more work than this is not waited for, even where the parabola might fail.
_AFFORDABLE = 2e8
#: The search for the saddle point of a function of one variable, in nodes.
_SADDLE_SEARCH = 6


def step_work(n_types: ArrayLike, situation: Situation) -> Floats:
    """One Newton step at one point: the PGF, its Jacobian, and a linear solve."""
    n = np.asarray(n_types, float)
    pgf = {"shared": 20 * n, "independent": 20 * n**2, None: 150 * n + 10 * n**2}[situation.factors]
    return pgf + 2 * n**2 + n**3


def grid_points(cells: Cells, situation: Situation) -> Floats:
    """About the size of the smallest grid for each cell."""
    counted, totals = counted_classes(cells), cells.totals.astype(float)
    widths = np.where(counted, np.maximum(cells.counts, totals[:, None] - cells.counts) + 1, 1)
    last = counted.shape[1] - 1 - np.argmax(counted[:, ::-1], axis=1)
    widths[np.arange(len(cells)), last] = np.maximum(OVERSAMPLING[situation.dtype] * totals, SPARE_POINTS) / 2
    return np.exp(np.minimum(np.log(widths).sum(axis=1), 200))


def _steps(degree: ArrayLike, is_tail: ArrayLike, n_axes: ArrayLike, situation: Situation) -> Floats:
    """Newton steps at each point, with one more for the FFT and the rest. A tail solves on every face."""
    steps = np.maximum(np.log2(np.add(degree, 2.0)), 2) + (1.5 if situation.thinned else -0.5)
    return np.where(is_tail, (steps + 3) * (2.0 ** np.asarray(n_axes) - 1), steps)


def _circle_alone(cells: Cells, situation: Situation) -> Floats:
    steps = _steps(cells.totals, cells.is_tail, counted_classes(cells).sum(axis=1), situation)
    n_types = types_involved(cells, situation).sum(axis=1)
    return grid_points(cells, situation) * steps * step_work(n_types, situation)


def _circles_together(cells: Cells, situation: Situation) -> float:
    packs, left = pack_groups(group_cells(cells, situation), cells.n_types, situation)
    work = 0.0
    if packs:
        points = max(sum(circle.grid.size for circle in pack) for pack in packs)
        work = COMPILING + len(packs) * points * _PACKED_STEPS * step_work(cells.n_types, situation)  # type: ignore[assignment]
    for grid, groups in batch_groups(left, situation.dtype):
        kind = groups[0].kind
        steps = _steps(grid.degree, kind.is_tail, kind.n_axes, situation)
        search = _SEARCH * (10 if kind.is_tail or not kind.is_by_type else 1)
        work += COMPILING + len(groups) * (float(grid.size) * steps + search) * step_work(  # type: ignore[assignment]
            kind.n_types, situation
        )
    return float(work)


def _parabola_work(n_points: int, n_types: ArrayLike, situation: Situation) -> Floats:
    search = np.where(np.equal(n_types, 1), 0, _BRANCH_SEARCH)
    return (n_points * _PARABOLA_STEPS + search) * 1.5 * step_work(n_types, situation)


def _parabola_alone(cells: Cells, situation: Situation) -> Floats:
    totals, n_index = cells.totals, cells.n_index_cases
    applies = (counted_classes(cells).sum(axis=1) == 1) & ~cells.set_aside.any(axis=1)
    n_types = types_involved(cells, situation).sum(axis=1)
    applies &= totals >= np.where(n_types == 1, _LEAST_FOR_ONE_TYPE, _LEAST_FOR_SEVERAL)
    # Many index cases move the saddle point away from the branch point.
    applies &= (4 * n_index <= totals) & (n_index**2 <= 3 * totals) & (situation.factors is not None)
    # Types that do not lead to each other have branch points of their own, and the nearest may not matter.
    is_connected = (n_types == 1) | (situation.links == "all")
    is_connected |= (n_types == cells.n_types) & (situation.links == "connected")
    applies &= is_connected | (_circle_alone(cells, situation) > _AFFORDABLE)
    return np.where(applies, _parabola_work(24, n_types, situation), np.inf)


def _parabolas_together(cells: Cells, situation: Situation) -> float:
    n_types, work = types_involved(cells, situation).sum(axis=1), 0.0
    for ranges in batch_count_ranges(cells, situation):
        n_points, n_cells = points_for(ranges), sum(len(count_range.rows) for count_range in ranges)
        solving = len(ranges) * _parabola_work(n_points, n_types[ranges[0].rows[0]], situation)
        work += COMPILING + solving + 2 * n_cells * n_points  # type: ignore[assignment]
    return float(work)


def has_unidentified_index_case(cells: Cells) -> Flags:
    """Whether an index case could be of any of several types, and so in any class."""
    return (cells.seeds[:, -1] > 0) & (cells.n_types > 1)


def _inversion_sizes(cells: Cells, situation: Situation) -> tuple[Floats, Integers, Integers]:
    """For each cell: the nodes of all its integrals, and the types and the mixtures of types in its integrand."""
    thinned, is_hidden, seeds = situation.thinned, has_unidentified_index_case(cells), cells.seeds.copy()
    seeds[:, -1] -= is_hidden
    counted, starts = cells.counts > 0, (cells.seeds if thinned else seeds) + cells.set_aside > 0
    places = np.maximum(counted @ overlaps(cells) + thinned, 1)  # for an index case of each class
    log_ways = log_factorial(seeds + places - 1) - log_factorial(seeds) - log_factorial(places - 1)
    n_integrals = np.exp(np.minimum(log_ways.sum(axis=1), 200)) * (1 + (is_hidden & thinned))

    degree = np.maximum(cells.totals - (0 if thinned else cells.seeds.sum(axis=1)) - 1, 0)
    blocks = QuadratureRule(degree[:, None], situation.dtype, is_mixed_poisson=True).n_blocks
    n_types = (((counted | starts) @ cells.classes) | thinned).sum(axis=1)
    n_mixtures = (counted.astype(int) + starts)[:, cells.n_types :].sum(axis=1)
    return n_integrals * (BLOCK * blocks + _SADDLE_SEARCH), n_types, n_mixtures


def _node_work(n_types: ArrayLike, n_mixtures: ArrayLike, situation: Situation) -> Floats:
    """A logarithm for each type; an exponential too if cases are missed or types are mixed."""
    n_types, n_mixtures = np.asarray(n_types), np.asarray(n_mixtures)
    by_type = 12.0 + 10 * ((n_mixtures > 0) | situation.thinned) + 3 * n_mixtures
    return 25 + 15 * n_mixtures + n_types * by_type


def proportionate_parts(cells: Cells, situation: Situation) -> tuple[list[Integers], float]:
    """The cells of one part or two, and the work. A part pads every integrand to its largest."""
    nodes, n_types, n_mixtures = _inversion_sizes(cells, situation)
    per_node = _node_work(n_types, n_mixtures, situation)

    def work(rows: Integers) -> float:
        padded_work = _node_work(n_types[rows].max(), n_mixtures[rows].max(), situation)
        return float(COMPILING + nodes[rows].sum() * padded_work)

    cuts = (map(np.flatnonzero, (per_node <= cut, per_node > cut)) for cut in np.unique(per_node))
    choices = [[rows for rows in parts if len(rows)] for parts in cuts]
    works = [sum(map(work, parts)) for parts in choices]
    return choices[np.argmin(works)], min(works)


def _proportionate_alone(cells: Cells, situation: Situation) -> Floats:
    is_asked_for = situation.method == "proportionate" and situation.factors == "shared"
    applies = (
        situation.has_one_unknown or is_asked_for or (cells.n_types == 1 and situation.factors is not None)
    )
    if not applies:
        return np.full(len(cells), np.inf)
    nodes, n_types, n_mixtures = _inversion_sizes(cells, situation)
    return np.where(cells.is_tail, np.inf, nodes * _node_work(n_types, n_mixtures, situation))


PROPORTIONATE = MethodCost(
    _proportionate_alone, lambda *request: proportionate_parts(*request)[1], bytes_per_unit=8.0
)
CIRCLE = MethodCost(_circle_alone, _circles_together, bytes_per_unit=2.0, takes_turns=True)
PARABOLA = MethodCost(_parabola_alone, _parabolas_together, bytes_per_unit=2.0)
