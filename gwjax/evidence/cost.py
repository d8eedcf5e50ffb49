"""What a table's likelihood will cost, and the detail at which it is affordable, known before JAX is imported."""

from dataclasses import replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.labelled import Labelled
from gwjax.evidence.sizes.coarsening import describe_merging, is_merged
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.sizes.terms import sums_of
from gwjax.evidence.table import Evidence, Observation
from gwjax.evidence.tracing.costs import expense
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.choice import choose
from gwjax.finalsize.cost import COMPILING
from gwjax.shapes import Integers

Detail = Literal["auto", "full"] | int

_WORK_PER_ENTRY, _WORK_PER_TERM = 50, 20
#: The work that a fit may spend on one value, for two types. More types mean more parameters, and so more values.
_BUDGET_FOR_TWO_TYPES = 6e6
#: The details that `auto` tries. So few make it likely that fits of the same data agree, and can be compared.
_DETAILS = (4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 500, 1000)


class Workload(NamedTuple):
    #: Clusters of more cases than this are counted in merged classes. None if no cluster is.
    detail: int | None
    #: For one value of the likelihood, in the unit of `gwjax.finalsize.cost`. A gradient takes about three times that.
    work: float
    #: About how many seconds one copy of the gradient takes to trace and compile.
    compiling: float
    #: The working memory of one gradient.
    megabytes: float
    #: Which clusters are merged, and how.
    notes: tuple[str, ...] = ()


def workload(
    table: Evidence, stratum: Integers, observation: Observation, situation: Situation, detail: Detail
) -> Workload:
    """The cost of a table of distinct rows. One that is past the budgets raises a `BudgetError`."""
    if isinstance(table, Labelled):
        return Workload(None, *expense(table, stratum, situation))
    if not isinstance(table, Clusters):
        entries = sum(column.size for column in table.columns().values())
        return Workload(None, entries * _WORK_PER_ENTRY, 1.0, entries * 1e-4)
    if observation.untyped == "unweighted" or situation.method in ("paper", "lagrange_good"):
        if isinstance(detail, int):
            raise InputError(
                "detail needs untyped 'weighted' and a method that counts in classes, such as 'auto'."
            )
        detail = "full"
    costs = _Costs(table, stratum, observation, situation)
    if detail == "auto":
        return costs.affordable()
    try:
        return costs.at(None if detail == "full" else detail)
    except BudgetError as error:
        if observation.untyped == "unweighted" or len(table.types) == 1:
            raise
        raise BudgetError(
            f"{error} Or let large clusters be counted in merged classes, with detail 'auto' (--detail auto)."
        ) from None


class _Costs:
    def __init__(
        self, table: Clusters, stratum: Integers, observation: Observation, situation: Situation
    ) -> None:
        self._table, self._stratum, self._observation, self._situation = (
            table,
            stratum,
            observation,
            situation,
        )
        self.at = cache(self._at)

    def _at(self, detail: int | None) -> Workload:
        if detail is not None and not is_merged(self._table, detail).any():
            return self.at(None)
        sums, _ = sums_of(self._table, self._stratum, replace(self._observation, detail=detail))
        choice = choose(sums, self._situation)
        n_methods = sum(way.cost.bytes_per_unit > 0 for way in choice.rows_by_way)
        work = max(choice.work - n_methods * COMPILING, 0) + len(choice.terms) * _WORK_PER_TERM
        notes = () if detail is None else tuple(describe_merging(self._table, detail))
        return Workload(detail, work, 0.5 + n_methods, choice.megabytes, notes)

    def _work(self, detail: int | None) -> float:
        try:
            return self.at(detail).work
        except BudgetError:
            return np.inf

    def affordable(self) -> Workload:
        """The finest detail within the budget."""
        n_types = len(self._table.types)
        budget = _BUDGET_FOR_TWO_TYPES * 2 / n_types
        if n_types == 1 or self._work(None) <= budget:
            return self.at(None)
        # Merging cannot save what a great many small clusters cost, so the large ones may cost as much again.
        budget = max(budget, 2 * self._work(_DETAILS[0]))
        candidates = [*(detail for detail in _DETAILS if detail < self._table.sizes.max()), None]
        low, high = 0, len(candidates) - 1
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self._work(candidates[middle]) <= budget else (low, middle - 1)
        return self.at(candidates[low])
