"""What the likelihoods of tracing data cost, known before JAX is imported."""

from typing import NamedTuple

import numpy as np

from gwjax.errors import BudgetError
from gwjax.evidence.labelled import Labelled
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.offspring_counts import BroodList, circles_for, points_for, secondary_layout, tree_layout
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.trees.table import Trees
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.shapes import Integers

_WORK_PER_TERM = 5  # one type of infector by one type of case
_WORK_PER_BROOD_AND_TYPE = 100
_WORK_PER_TORUS_TERM = 60  # complex, and often a logarithm
_WORK_PER_GENERATION = 500
_BYTES_PER_UNIT = 2
_MOST_WORK = 1e9
_SECONDS_TO_COMPILE = 1.0


class Expense(NamedTuple):
    """As in `Workload`."""

    work: float
    compiling: float
    megabytes: float


def expense(table: Labelled, stratum: Integers, situation: Situation) -> Expense:
    """The cost of a table of distinct rows. One that is past the budget raises a `BudgetError`."""
    if isinstance(table, Trees):
        layout = tree_layout(table, stratum)
        return tree_expense(layout.broods, int(layout.level.max()), situation)
    if isinstance(table, SecondaryCases):
        broods, _, whole, _ = secondary_layout(table, stratum)
        return secondary_expense(broods, whole, situation)
    assert isinstance(table, ChainLengths)
    return length_expense(table, stratum)


def tree_expense(broods: BroodList, levels: int, situation: Situation) -> Expense:
    closed, torus = _brood_work(broods, situation)
    parts = (1 + (levels > 0)) * (1 + (torus > 0))
    advice = f"use the family negative_multinomial, merge types, or fit the final sizes with {option('links', False)}"
    return _within_budget(closed + torus, parts, "trees", advice)


def secondary_expense(broods: BroodList, whole: BroodList, situation: Situation) -> Expense:
    closed, torus = _brood_work(broods, situation)
    n_types = broods.allowed.shape[1]
    pooled = _torus_work(whole.count, n_types**2)
    advice = (
        "use the family negative_multinomial and give each pool of infectors a type, lower the largest lower "
        "bounds, or count the secondary cases without their types"
    )
    return _within_budget(closed + torus + pooled, 1 + (torus > 0) + (pooled > 0), "secondary cases", advice)


def length_expense(table: ChainLengths, stratum: Integers) -> Expense:
    generations = max(table.generations.max(), table.min_generations.max())
    per_generation = _WORK_PER_GENERATION + 4 * _WORK_PER_TORUS_TERM * len(table.types) ** 2
    work = float(generations) * (stratum.max() + 1) * per_generation
    return _within_budget(work, 1, "chain lengths", "censor the longest chains at fewer generations")


def _brood_work(broods: BroodList, situation: Situation) -> tuple[float, float]:
    """The work in closed forms, and on a torus."""
    n_types, n_groups = broods.allowed.shape[1], broods.count.shape[1]
    closed = len(broods) * n_types * (_WORK_PER_BROOD_AND_TYPE + _WORK_PER_TERM * n_types * n_groups)
    _, _, counts = broods.without_closed_form(situation)
    return closed, _torus_work(counts, n_types**2 if situation.factors is None else n_types)


def _torus_work(counts: Integers, terms: int) -> float:
    return float(np.sum(circles_for(counts))) * points_for(counts) / 2 * (terms + 2) * _WORK_PER_TORUS_TERM


def _within_budget(work: float, parts: int, what: str, advice: str) -> Expense:
    if work > _MOST_WORK:
        raise BudgetError(
            f"The likelihood of these {what} would take {work / _MOST_WORK:,.3g} times the budget; {advice}."
        )
    return Expense(work, parts * _SECONDS_TO_COMPILE, work * _BYTES_PER_UNIT / 1e6)
