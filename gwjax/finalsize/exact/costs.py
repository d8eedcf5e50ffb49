"""What each exact method costs, and where it applies. Nothing here imports JAX.

The constants are rough fits to timings, in the unit of `gwjax.cost`. They need only rank the algorithms.
"""

from typing import NamedTuple

import numpy as np

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.cost import COMPILING, MethodCost
from gwjax.finalsize.exact.lattice import box_sizes, outermost, with_seeds_set_aside
from gwjax.shapes import Flags, Floats, Integers

#: The work of one value of Dwass's formula.
_DWASS = 40
#: The longest tail that is summed. A parabola is cheaper from about here.
_LONGEST_SUM = 256


def _one_type_alone(cells: Cells, situation: Situation) -> Floats:
    applies = cells.n_types == 1 and situation.factors is not None and not situation.thinned
    return np.where(applies & ~cells.is_tail, _DWASS, np.inf)


def _one_type_together(cells: Cells, situation: Situation) -> float:
    return float(_one_type_alone(cells, situation).sum()) + COMPILING / 4 if len(cells) else 0.0


ONE_TYPE = MethodCost(_one_type_alone, _one_type_together, bytes_per_unit=4)


def _types_present(cells: Cells) -> Integers:
    return np.count_nonzero(cells.counts[:, : cells.n_types], axis=1)


def _countable(cells: Cells, situation: Situation) -> Flags:
    applies = cells.n_types > 1 and situation.factors is not None and not situation.thinned
    return applies & cells.is_plain & ~cells.is_tail


def forest_groups(cells: Cells) -> list[tuple[Integers, int]]:
    """The cells of each part, and the most types that they hold. Those of two types have far longer runs."""
    present = _types_present(cells)
    groups = (np.flatnonzero(present <= 2), np.flatnonzero(present > 2))
    return [(rows, max(int(present[rows].max()), 2)) for rows in groups if len(rows)]


def run_width(n_types: int, situation: Situation) -> int:
    """The most matrices in a run. In float32, the weights of a longer one could overflow."""
    if situation.factors != "shared":
        return 1
    return 16 if n_types == 2 and situation.dtype == np.float64 else 4


def _forest_work(cells: Cells, n_types: Integers | int, situation: Situation) -> Floats:
    """The work for each cell, in a part that holds `n_types` types."""
    caused = np.maximum(cells.counts - cells.seeds, 0)[:, : cells.n_types].astype(float)
    present = _types_present(cells)
    log_matrices = np.zeros(len(cells))
    for infectors in range(1, present.max(initial=0)):
        log_matrices += np.where(infectors < present, np.log1p(caused / infectors).sum(axis=1), 0)
    matrices = np.exp(np.minimum(log_matrices, 300))
    if situation.factors != "shared":
        return matrices * (15 + 4 * n_types**2)
    long_runs = np.minimum(matrices / run_width(2, situation) + caused.sum(axis=1), matrices)
    return np.where(present <= 2, long_runs, matrices * 0.7) * (25 + 3 * n_types**2)


def _forests_alone(cells: Cells, situation: Situation) -> Floats:
    work = _forest_work(cells, np.maximum(_types_present(cells), 2), situation)
    return np.where(_countable(cells, situation), work, np.inf)


def _forests_together(cells: Cells, situation: Situation) -> float:
    if not _countable(cells, situation).all():
        return np.inf
    parts = [_forest_work(cells[rows], n_types, situation).sum() for rows, n_types in forest_groups(cells)]
    return float(sum(parts) + COMPILING * len(parts))


FORESTS = MethodCost(_forests_alone, _forests_together, bytes_per_unit=12)


def cases_to_come(cells: Cells, situation: Situation) -> Integers:
    """How many counted cases a tail of the total needs beyond those that are certain."""
    return cells.totals - (0 if situation.thinned else cells.n_index_cases)


def needs_sums(cells: Cells, situation: Situation) -> bool:
    """Whether some of these tails have no closed form. Then the sums answer them all."""
    return bool((cases_to_come(cells, situation) > 2).any())


def terms_to_sum(cases_to_come: Integers) -> Integers:
    """The sizes short of a threshold and twice as many past it: if the first cancel 4 digits, the rest give 8."""
    return 3 * cases_to_come + 4


def _short_sums_alone(cells: Cells, situation: Situation) -> Floats:
    more = cases_to_come(cells, situation)
    most = _LONGEST_SUM if cells.n_types == 1 and not situation.thinned else 2
    of_the_total = cells.is_tail & (cells.counts[:, -1] == cells.totals)
    applies = of_the_total & (more >= 1) & (more <= most) & (situation.factors is not None)
    return np.where(applies, np.where(more > 2, 1.5 * _DWASS * terms_to_sum(more), _DWASS), np.inf)


def _short_sums_together(cells: Cells, situation: Situation) -> float:
    return float(_short_sums_alone(cells, situation).sum()) + COMPILING / 2 if len(cells) else 0.0


SHORT_SUMS = MethodCost(_short_sums_alone, _short_sums_together, bytes_per_unit=4)


class BlockShape(NamedTuple):
    """The size of one step of the series: see `recurrence.Schedule`."""

    nodes: int
    slots: int
    #: For each slot, in each chunk.
    pairs: int


def block_shape(n_nodes: float, n_degrees: float) -> BlockShape:
    """Small steps for a lattice with few nodes of each degree, as when only totals are counted."""
    return BlockShape(4, 16, 2) if n_nodes <= 6 * n_degrees + 2 else BlockShape(32, 64, 2)


def _has_series(cells: Cells, situation: Situation) -> Flags:
    applies = situation.factors == "shared" or (situation.factors is not None and cells.n_types == 1)
    return applies & ~cells.is_tail


def _recurrence_work(nodes: Floats, products: Floats, degrees: Integers, n_types: int) -> Floats:
    return products * (2 + 0.6 * n_types) + nodes * (30 + 12 * n_types) + degrees * 2000.0


def _product_work(cells: Cells) -> Floats:
    """The work of multiplying the series of each cell's index cases."""
    nodes, products = box_sizes(cells.counts)
    n_factors = cells.n_index_cases
    n_kinds = np.count_nonzero(cells.seeds, axis=1) + np.count_nonzero(cells.set_aside, axis=1)
    n_rounds = np.ceil(np.log2(np.maximum(n_factors, 1)))
    per_round = np.minimum(n_factors // 2, n_kinds + 1)
    terms = np.where(n_factors > 2, products * per_round * n_rounds, nodes * n_rounds)
    return 15 * terms + np.where(n_factors > 1, nodes * n_kinds, 1) * (40 + 4 * cells.n_types)


def _series_alone(cells: Cells, situation: Situation) -> Floats:
    cells = with_seeds_set_aside(cells, situation)
    work = _recurrence_work(*box_sizes(cells.counts), 0 * cells.totals, cells.n_types) + _product_work(cells)
    return np.where(_has_series(cells, situation), work, np.inf)


def _series_together(cells: Cells, situation: Situation) -> float:
    if len(cells) == 0:
        return 0.0
    if not _has_series(cells, situation).all():
        return np.inf
    cells = with_seeds_set_aside(cells, situation)
    tops = cells[outermost(cells.stratum, cells.counts)]
    # A stratum's boxes take no more than they would apart, nor than the one box that holds them all.
    strata, stratum = np.unique(tops.stratum, return_inverse=True)
    bounds = np.zeros((len(strata), len(cells.classes)), np.int64)
    np.maximum.at(bounds, stratum, tops.counts)
    nodes, products = (
        np.minimum(np.bincount(stratum, apart), bound).sum()
        for apart, bound in zip(box_sizes(tops.counts), box_sizes(bounds), strict=True)
    )
    recurrence = _recurrence_work(nodes, products, tops.totals.max(), cells.n_types)  # type: ignore[arg-type]
    return float(recurrence + _product_work(cells).sum() + 2 * COMPILING)


SERIES = MethodCost(_series_alone, _series_together, bytes_per_unit=16)
