"""The work of the published methods, which answer only plain exact cells. Nothing here imports JAX."""

import numpy as np

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.contour.costs import grid_points, step_work
from gwjax.finalsize.contour.layout import CellGroup, CircleBatch, batch_groups
from gwjax.finalsize.cost import COMPILING, MethodCost
from gwjax.shapes import Floats, Integers

_PAPER_STEPS = 15


def paper_points(largest_count: Integers) -> Integers:
    """The paper's points on each axis."""
    return np.maximum(32, 2 ** (np.ceil(np.log2(np.maximum(largest_count, 1))).astype(np.int64) + 1))


def lagrange_good_batches(cells: Cells, situation: Situation) -> list[CircleBatch]:
    """A torus for each cell."""
    groups = []
    for row, (counts, seeds) in enumerate(zip(cells.counts, cells.seeds, strict=True)):
        types, stratum = np.flatnonzero(counts), int(cells.stratum[row])
        record = np.eye(len(types), dtype=bool)
        groups.append(
            CellGroup(np.array([row]), stratum, False, types, record, counts[None, types], seeds[None, types])
        )
    return batch_groups(groups, situation.dtype)


def _where_plain(cells: Cells, situation: Situation, work: Floats) -> Floats:
    return np.where(cells.is_plain & ~cells.is_tail & (not situation.thinned), work, np.inf)


def _paper_alone(cells: Cells, situation: Situation) -> Floats:
    size = paper_points(cells.counts.max(axis=1)).astype(float) ** cells.n_types / 2
    return _where_plain(cells, situation, size * _PAPER_STEPS * step_work(cells.n_types, situation))


def _paper_together(cells: Cells, situation: Situation) -> float:
    return COMPILING + len(np.unique(cells.stratum)) * float(_paper_alone(cells, situation).max(initial=0))


def _integrand_work(n_types: Integers | int, situation: Situation) -> Floats:
    return 3 * step_work(n_types, situation) + n_types * 2.0**n_types  # the determinant is expanded in minors


def _lagrange_good_alone(cells: Cells, situation: Situation) -> Floats:
    n_types = (cells.counts > 0).sum(axis=1)
    return _where_plain(cells, situation, grid_points(cells, situation) * _integrand_work(n_types, situation))


def _lagrange_good_together(cells: Cells, situation: Situation) -> float:
    return sum(
        COMPILING + len(groups) * float(grid.size) * float(_integrand_work(grid.n_axes, situation))
        for grid, groups in lagrange_good_batches(cells, situation)
    )


PAPER = MethodCost(_paper_alone, _paper_together, bytes_per_unit=1.0)
LAGRANGE_GOOD = MethodCost(
    _lagrange_good_alone, _lagrange_good_together, bytes_per_unit=5.0, takes_turns=True
)
