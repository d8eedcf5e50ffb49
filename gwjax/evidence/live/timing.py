"""What is assumed about time: the serial interval, the reporting delay, and the days on which transmission changed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.live.delays import Delay
from gwjax.evidence.table import Observation
from gwjax.io.options import option
from gwjax.messages import Message, assumption
from gwjax.shapes import Floats, Integers

#: For a simulator, the entry of `Process.parameters` that holds each period's R as a share of the process's own.
RELATIVE_R = "relative_R"
#: A cluster is old when the chance that it has a case still to come is at most this, times 1 / G(0).
SETTLED = 1e-10
#: The share of clusters that may have begun before the days that are scanned. They are added to first order, so
#: the error that is left is about the square of this.
_EARLIER_STARTS = 1e-4
#: Rates of growth or decay to try, in units of the inverse of the mean serial interval.
_RATES = np.geomspace(1e-3, 30, 200)


@dataclass(frozen=True)
class Timing:
    """An age is a number of days before the day `as_of`, up to which the data were taken.

    Attributes:
        interval: the serial interval.
        delay: from onset to being in the data.
        changes: for each change in transmission, from the earliest, the age of the first onsets that it affects.
        periods: the names of the times before, between and after the changes; none if there is no change.
        least_detection: the lowest plausible chance that a case is ever found. It sets how far back a cluster's
            unseen start is sought. The error estimate shows if that was not far enough.
    """

    interval: Delay
    delay: Delay = Delay.report_delay(None)  # noqa: RUF009 (it is frozen)
    changes: tuple[int, ...] = ()
    periods: tuple[str, ...] = ()
    least_detection: float = 0.1

    @classmethod
    def of(cls, given: Self | Mapping[str, Any]) -> Self:
        """The timing itself, or the one that `to_stored` gave."""
        if not isinstance(given, Mapping):
            return given
        interval, delay = (Delay(tuple(given[name])) for name in ("interval", "delay"))
        return cls(
            interval, delay, tuple(given["changes"]), tuple(given["periods"]), given["least_detection"]
        )

    def to_stored(self) -> dict[str, object]:
        return vars(self) | {"interval": self.interval.daily, "delay": self.delay.daily}

    @property
    def has_delay(self) -> bool:
        return self.delay.longest > 0

    def assumptions(self, has_unknown_starts: bool) -> Iterator[Message]:
        yield assumption(
            "serial_interval",
            f"Clusters may still grow. The serial interval (from a case's onset to that of a case it infects) is "
            f"taken as known, with {_described(self.interval)}.",
            mean=self.interval.mean,
            sd=self.interval.sd,
        )
        if self.has_delay:
            yield assumption(
                "report_delay",
                f"The delay from onset to report is taken as known, with {_described(self.delay)}.",
                mean=self.delay.mean,
                sd=self.delay.sd,
            )
        else:
            yield assumption(
                "no_report_delay",
                "Cases are taken to be in the data from their day of onset.",
                f"If recent ones are still to be reported, R is underestimated: give {option('report_delay')}.",
            )
        if has_unknown_starts:
            yield assumption(
                "steady_introductions",
                "A cluster's first known case need not be its index case. New clusters are taken to have begun at "
                "a rate that changes little from one week to the next.",
            )

    def period_at(self, ages: Integers) -> Integers:
        """The place in `periods` of an onset of each age."""
        return (np.asarray(ages)[..., None] <= np.array(self.changes, np.int64)).sum(axis=-1)

    def settled_age(self, sizes: Integers) -> Integers:
        """An age from which the chance of so many cases so far is that of the final size, if all cases are seen.

        Of a cluster's first n cases, none is more than n - 1 serial intervals from an index case. So the two
        chances differ only if n intervals, or fewer, add up to more than the age. That is impossible beyond n
        times the longest, and Chernoff's bound puts its chance below `SETTLED` at an age that is often far less.
        """
        if self.changes:
            return np.full(len(sizes), np.iinfo(np.int32).max)
        rates, cumulant = self._cumulants()
        distinct, place = np.unique(sizes, return_inverse=True)
        count = distinct[:, None]
        unlikely = np.ceil(((count * cumulant + np.log(count / SETTLED)) / rates).min(axis=1))
        return np.minimum(unlikely, distinct * self.interval.longest).astype(np.int64)[place]

    def windows(self, ages: Integers) -> Integers:
        """[rows, 2]: the youngest and oldest age of the window that holds each of these first known onsets.

        The likelihood is exact for any windows, if introductions are steady within each. Wide ones need fewer
        scans and use less of the dates. Half a serial interval loses next to nothing. A cluster's distribution
        changes ever more slowly as it ages, so windows widen with the time to today, or to the next change.
        """
        oldest, edges = int(ages.max()), [0]
        while edges[-1] <= oldest:
            younger_change = max((age + 1 for age in self.changes if age < edges[-1]), default=0)
            older_change = min((age + 1 for age in self.changes if age >= edges[-1]), default=oldest + 1)
            width = max(round(self.interval.mean / 2), (edges[-1] - younger_change) // 4, 1)
            edges.append(min(edges[-1] + width, older_change, oldest + 1))
        after = np.searchsorted(edges, ages, side="right")
        return np.column_stack([np.array(edges)[after - 1], np.array(edges)[after] - 1])

    def earliest_start(self, first_known: Integers, misses_cases: bool) -> Integers:
        """The oldest age to scan, for clusters whose first known case has this age."""
        start = np.maximum(first_known, self.delay.longest)
        if not misses_cases:
            return start
        unseen = self._days_unseen()
        for change in sorted(self.changes):  # the starts that are added to first order must share one R
            start = np.where((change > start) & (change <= start + 2 * unseen), change, start)
        return start + unseen

    def _days_unseen(self) -> int:
        """How long a cluster can plausibly go on with no case found.

        With detection d, each further generation is unseen with odds J = (1 - d) G'(q), where q = (1 - d) G(q).
        Among mixed Poisson counts J is largest for Poisson with R = 1, where J exp(1 - J) = 1 - d. By day, the
        chance then falls at the rate r that solves J * (the sum of w[s] exp(r s)) = 1.
        """
        odds = np.geomspace(1e-4, 0.999, 500)
        worst = np.interp(1 - self.least_detection, odds * np.exp(1 - odds), odds)
        rates, cumulant = self._cumulants()
        return math.ceil(-math.log(_EARLIER_STARTS) / np.interp(-math.log(worst), cumulant, rates))

    def _cumulants(self) -> tuple[Floats, Floats]:
        """Some rates r, and log E[exp(r * interval)] at each."""
        rates, days = _RATES / self.interval.mean, np.flatnonzero(self.interval.pmf)
        return rates, np.logaddexp.reduce(np.log(self.interval.pmf[days]) + rates[:, None] * days, axis=1)


def refuse_for_live_data(observation: Observation) -> None:
    """The ways of observing that have no right likelihood while clusters are still growing."""
    if observation.condition_on_extinction:
        raise InputError(
            "With a serial interval it is not yet known which clusters will die out. Remove "
            f"{option('condition_on_extinction')}."
        )
    if observation.untyped == "unweighted":
        raise InputError(f"The unweighted rule is for final sizes only; remove {option('untyped')}.")


def _described(delay: Delay) -> str:
    mean = f"{delay.mean:.3g}"
    return f"a mean of {mean} {'day' if mean == '1' else 'days'} and a standard deviation of {delay.sd:.2g}"
