"""The one measure of what a computation takes, and the one budget by which any is refused.

Work is counted in units of about a nanosecond of one CPU core. Every figure comes from a formula and never from a
clock, so the same study gets the same methods, detail and sampler on every machine. Only the standard library is
imported, so `gwjax check` can state a cost without waiting for JAX.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from gwjax.errors import BudgetError
from gwjax.messages import Message

SECONDS_PER_WORK = 1e-9
#: The budget. One value of a likelihood may take a few minutes, and nothing may outgrow a small laptop's memory.
MOST_WORK, MOST_MEGABYTES = 2e11, 4000

#: A size above which clusters are counted in merged classes of types; "auto" merges only to save time.
Detail = Literal["auto", "full"] | int


class Cost(NamedTuple):
    """What one value of a likelihood takes. `study.budget` works out a whole fit from it."""

    #: Clusters of more cases than this are counted in merged classes of types. None if no cluster is.
    detail: int | None = None
    #: That of one value. Its gradient takes about three times as much.
    work: float = 0.0
    #: About how many seconds it takes to trace and compile.
    compiling: float = 0.0
    #: The working memory of its gradient.
    megabytes: float = 0.0
    #: What is given up to have this cost, such as which clusters are merged. Some may be warnings.
    notes: tuple[Message, ...] = ()

    @classmethod
    def total(cls, costs: Iterable["Cost"]) -> "Cost":
        """The sum, with the coarsest detail among them."""
        details, work, compiling, megabytes, notes = zip(cls(), *costs, strict=True)
        coarsest = min(filter(None, details), default=None)
        return cls(coarsest, sum(work), sum(compiling), sum(megabytes), sum(notes, ()))

    @property
    def seconds(self) -> float:
        return self.compiling + self.work * SECONDS_PER_WORK

    def within_budget(self, what: str, remedy: str) -> "Cost":
        """This cost of a likelihood, unless it is over the budget: then a `BudgetError` that offers the remedy."""
        excess = max(self.work / MOST_WORK, self.megabytes / MOST_MEGABYTES)
        if excess > 1:
            raise BudgetError(
                f"The likelihood of these {what} would take {excess:,.3g} times the budget; {remedy}."
            )
        return self
