"""Each quantity's maximum and 95% profile-likelihood interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from gwjax.inference.mle.scores import value_at
from gwjax.inference.mle.summits import Explorer, Summit
from gwjax.inference.mle.surface import Spot
from gwjax.inference.mle.walk import End, Walk
from gwjax.inference.progress import Progress
from gwjax.results.fit import Interval
from gwjax.study.vectors import Quantity

#: A likelihood is level towards any maximum on a boundary, but only at scores beyond this.
_MODERATE = 5.0
_FAR_OUT, _ALIKE = 11.0, 0.05


class Profile(NamedTuple):
    quantity: Quantity
    #: Its place among the scores.
    number: int
    lower: End
    upper: End

    @property
    def is_flat(self) -> bool:
        return self.lower.is_level and self.upper.is_level

    @property
    def is_arbitrary(self) -> bool:
        """Whether a whole range of ordinary values are as likely as the maximum."""
        level_range = min(self.upper.level_to, _MODERATE) - max(self.lower.level_to, -_MODERATE)
        return self.is_flat or level_range > 2 * _ALIKE

    @property
    def on_boundary(self) -> bool:
        return self.lower.is_level != self.upper.is_level and not self.is_arbitrary

    def interval(self, maximum: Spot) -> Interval:
        if self.on_boundary:
            estimate = value_at(self.quantity, (self.lower if self.lower.is_level else self.upper).score)
        else:
            estimate = self.value(maximum) if self.is_flat else value_at(self.quantity, self._score(maximum))
        return Interval(estimate, *(value_at(self.quantity, end.score) for end in (self.lower, self.upper)))

    def value(self, maximum: Spot) -> float:
        """At any maximum: the quantity's limit, if the interval has no end on that side and the point is far out."""
        score = self._score(maximum)
        limit = math.copysign(math.inf, score)
        is_at_limit = abs(score) > _FAR_OUT and limit in (self.lower.score, self.upper.score)
        return value_at(self.quantity, limit if is_at_limit else score)

    def tells_apart(self, one: Spot, other: Spot) -> bool:
        scores = [min(max(self._score(spot), -_MODERATE), _MODERATE) for spot in (one, other)]
        return abs(scores[0] - scores[1]) > _ALIKE

    def _score(self, spot: Spot) -> float:
        return float(spot.scores[self.number])


def profiles(explorer: Explorer, summits: Sequence[Summit], progress: Progress) -> list[Profile]:
    """About the first of the summits. Each interval covers the others too."""
    quantities = explorer.surface.model.quantities
    walks = [Walk(explorer, summits, number, side) for number in range(len(quantities)) for side in (-1, 1)]
    progress.begin("profiling", len(walks))
    ends = explorer.surface.run((walk.to_the_end() for walk in walks), progress)
    return [
        Profile(quantity, number, ends[2 * number], ends[2 * number + 1])
        for number, quantity in enumerate(quantities)
    ]
