"""What a table's likelihood will cost, known before JAX is imported."""

from typing import Literal, NamedTuple

from gwjax.data.evidence import Evidence, Observation
from gwjax.data.tracing.labelled import Labelled
from gwjax.finalsize.cells import Situation
from gwjax.likelihood.tracing.costs import expense
from gwjax.shapes import Integers

Detail = Literal["auto", "full"] | int

_WORK_PER_ENTRY = 50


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
    entries = sum(column.size for column in table.columns().values())
    return Workload(None, entries * _WORK_PER_ENTRY, 1.0, entries * 1e-4)
