"""The ways to compute a cell, each declared once. Their planners import JAX, so they are loaded on first use."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gwjax.finalsize.cells import Situation
from gwjax.finalsize.contour import costs as contour
from gwjax.finalsize.cost import Cost
from gwjax.finalsize.exact import costs as exact
from gwjax.finalsize.published import costs as published

# A circle loses digits where types are nearly separate, and sums of positive terms never do.
_CIRCLE_CAUTION = 4


@dataclass(frozen=True, eq=False)
class Way:
    #: The name by which users ask for it, and see it in `fit.methods`.
    method: str
    cost: Cost
    #: The planner, within this package: a function of the cells and the situation that returns `Planned` parts.
    planner_path: str
    takes_classes: bool = True
    takes_plain_cells_faster: bool = False
    #: Whether `auto` may take it.
    is_automatic: bool = True

    @property
    def planner(self) -> Callable[..., list]:
        return pkgutil.resolve_name(f"gwjax.finalsize.{self.planner_path}")

    @property
    def takes_completions(self) -> tuple[bool, ...]:
        """Whether to offer it cells as they are (False), their completions (True), or both."""
        if not self.takes_classes:
            return (True,)
        return (False, True) if self.takes_plain_cells_faster else (False,)

    def caution(self, situation: Situation) -> float:
        """How many times cheaper than a surer method it must be, to be taken."""
        return _CIRCLE_CAUTION if self.method == "contour" and situation.factors is not None else 1


_FREE = Cost(lambda cells, _: np.zeros(len(cells)), lambda *_: 0.0, 0.0)
NO_TRANSMISSION = Way("closed form", _FREE, "closed_forms:plan_no_transmission")
NEVER_ENDING = Way("extinction probability", _FREE, "closed_forms:plan_never_ending")

METHODS = (
    Way("counting", exact.ONE_TYPE, "exact.one_type:plan_one_type"),
    Way("counting", exact.FORESTS, "exact.forests:plan_forests", takes_classes=False),
    Way("short sums", exact.SHORT_SUMS, "exact.short_sums:plan_short_sums"),
    Way("series", exact.SERIES, "exact.series:plan_series"),
    Way("contour", contour.CIRCLE, "contour.circle:plan_circles", takes_plain_cells_faster=True),
    Way("parabola", contour.PARABOLA, "contour.parabola:plan_parabolas"),
    Way("paper", published.PAPER, "published.paper:plan_paper", takes_classes=False, is_automatic=False),
    Way(
        "lagrange_good",
        published.LAGRANGE_GOOD,
        "published.lagrange_good:plan_lagrange_good",
        takes_classes=False,
        is_automatic=False,
    ),
)
