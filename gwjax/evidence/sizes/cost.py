"""What the likelihood of final sizes costs, and the detail at which it is quick enough to fit."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from gwjax.cost import Cost, Detail
from gwjax.errors import BudgetError, InputError
from gwjax.evidence.sizes.coarsening import describe_merging, is_merged
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.sizes.terms import sums_of
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.choice import choose
from gwjax.finalsize.cost import COMPILING
from gwjax.shapes import Integers

_WORK_PER_TERM = 20
#: The work of one value that "auto" aims for with two types, which makes a fit take about a minute. More types mean
#: more parameters and so more values, and the aim is lower in proportion.
_AIM_FOR_TWO_TYPES = 6e6
#: Under proportionate mixing, merging saves little and costs all that is known of the shares. It is put off until here.
_AIM_IF_PROPORTIONATE = 5e7
#: The details that "auto" tries. So few make it likely that fits of the same data agree, and can be compared.
_DETAILS = (4, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50, 70, 100, 150, 200, 300, 500, 1000)


def cost_of_sizes(
    table: Clusters, stratum: Integers, observation: Observation, situation: Situation, detail: Detail
) -> Cost:
    """`Clusters.cost`."""
    if observation.untyped == "unweighted" or situation.method in ("paper", "lagrange_good"):
        if isinstance(detail, int):
            raise InputError(
                "detail needs untyped 'weighted' and a method that counts in classes, such as 'auto'."
            )
        detail = "full"

    @cache
    def cost_at(detail: int | None) -> Cost:
        if detail is not None and not is_merged(table, detail).any():
            return cost_at(None)
        sums, _ = sums_of(table, stratum, replace(observation, detail=detail))
        choice = choose(sums, situation)
        n_methods = sum(algorithm.cost.bytes_per_unit > 0 for algorithm in choice.rows_by_algorithm)
        work = max(choice.work - n_methods * COMPILING, 0) + len(choice.terms) * _WORK_PER_TERM
        return Cost(detail, work, 0.5 + n_methods, choice.megabytes)

    try:
        if detail == "auto":
            aim = (
                _AIM_IF_PROPORTIONATE
                if situation.has_one_unknown
                else _AIM_FOR_TWO_TYPES * 2 / len(table.types)
            )
            cost = finest_quick_detail(table, cost_at, aim)
        else:
            cost = cost_at(None if detail == "full" else detail)
    except BudgetError as error:
        if detail == "auto" or observation.untyped == "unweighted" or len(table.types) == 1:
            raise
        raise BudgetError(
            f"{error} Or let large clusters be counted in merged classes, with detail 'auto' (--detail auto)."
        ) from None
    return cost if cost.detail is None else cost._replace(notes=tuple(describe_merging(table, cost.detail)))


def finest_quick_detail(
    table: Clusters, cost_at: Callable[[int | None], Cost], aim: float, slack: float = 2
) -> Cost:
    """The cost at the finest detail that meets the aim, or is within `slack` times the coarsest's, by bisection."""

    def work(detail: int | None) -> float:
        try:
            return cost_at(detail).work
        except BudgetError:
            return np.inf

    if len(table.types) == 1 or work(None) <= aim:
        return cost_at(None)
    # Merging cannot save what a great many small clusters cost, so the large ones may add to that.
    aim = max(aim, slack * work(_DETAILS[0]))
    candidates = [*(detail for detail in _DETAILS if detail < table.sizes.max()), None]
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if work(candidates[middle]) <= aim else (low, middle - 1)
    return cost_at(candidates[low])
