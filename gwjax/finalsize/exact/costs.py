"""What each exact method costs, and where it applies. Nothing here imports JAX."""

import numpy as np

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.cost import COMPILING, Cost
from gwjax.shapes import Flags, Floats, Integers

_DWASS = 40


def _one_type_alone(cells: Cells, situation: Situation) -> Floats:
    applies = cells.n_types == 1 and situation.factors is not None and not situation.thinned
    return np.where(applies & ~cells.is_tail, _DWASS, np.inf)


def _one_type_together(cells: Cells, situation: Situation) -> float:
    return float(_one_type_alone(cells, situation).sum()) + COMPILING / 4 if len(cells) else 0.0


ONE_TYPE = Cost(_one_type_alone, _one_type_together, bytes_per_unit=4)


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


FORESTS = Cost(_forests_alone, _forests_together, bytes_per_unit=12)
