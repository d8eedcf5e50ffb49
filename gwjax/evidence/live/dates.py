"""What the onset dates say of how each cluster started, and the doubts that they raise. Nothing here imports JAX.

Only a cluster's start and its count enter the likelihood, so an odd date in between cannot make that 0. But it may
show that the count is wrong, or the serial interval. Each doubt names the clusters, and says how they were fitted.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwjax.evidence.live.delays import Delay
from gwjax.evidence.records import NO_INFECTOR, CaseRecords, Dates
from gwjax.evidence.table import Evidence
from gwjax.io.options import option
from gwjax.messages import Message, counted, listed, warning
from gwjax.shapes import Flags, Floats, Integers

#: The codes of the doubts that missed cases would explain. Late reports would not, in any but the newest clusters.
EXPLAINED_BY_MISSED_CASES = (
    "cases_on_first_day",
    "gap_longer_than_interval",
    "cases_come_too_soon",
    "cluster_grew_too_fast",
)
#: As the longest intervals are cut off at 1 in 10,000, so the shortest are taken as impossible.
_NEGLIGIBLE = 1e-4
#: A case is early if so small a share of the intervals that could have been seen is as short.
_EARLY = 0.02
#: The unit is doubted if a large share of the cases do not suit the interval, and at least so many.
_FEWEST_TO_DOUBT_UNIT = 5


def soonest(interval: Delay) -> int:
    """The shortest serial interval that is plausible."""
    return interval.quantile(_NEGLIGIBLE)


def named(table: Evidence, rows: Integers) -> str:
    return listed(map(table.label, np.unique(rows)), most=4)


def about(table: Evidence, rows: Integers) -> dict[str, object]:
    """The fields of a message about these rows."""
    return {"clusters": [table.label(row) for row in np.unique(rows)]}


class Snapshot(NamedTuple):
    """Dates that give every row an age on the day `as_of`."""

    read: Dates
    as_of: float

    def ages(self) -> Integers:
        return (self.as_of - self.read.first).astype(np.int64)

    @property
    def on_calendar(self) -> bool:
        return self.read.on_calendar

    def show(self, day: float) -> str:
        return self.read.show(day)


class Onsets:
    """A table's cases by their age on the day `as_of`. Every cluster must have a dated case.

    Attributes:
        age: each case's; NaN if it has no date.
        oldest: the age of each cluster's first dated case.
    """

    def __init__(self, table: Evidence, cases: CaseRecords, dates: Snapshot, interval: Delay) -> None:
        self._table, self._cases, self._interval = table, cases, interval
        self.age = dates.as_of - cases.onset
        self.oldest = self._oldest_of(np.ones(len(cases), bool))

    def index_cases(self, seeds: Integers) -> tuple[Flags, Flags]:
        """Those that the file marks, or else the earliest; and those that come too soon to be anything else."""
        cases = self._cases
        could_be_index = cases.infector < 0
        order = np.lexsort(
            (np.nan_to_num(-self.age, nan=np.inf), ~could_be_index, ~cases.is_index, cases.cluster)
        )
        rank = np.empty(len(cases), np.int64)
        rank[order] = np.arange(len(cases)) - np.searchsorted(cases.cluster[order], cases.cluster[order])
        is_stated = rank < seeds[cases.cluster]
        first = np.fmax(self._oldest_of(is_stated), np.where(self._has_undated(is_stated), self.oldest, 0))
        is_too_soon = first[cases.cluster] - self.age < soonest(self._interval)
        # An index case with no date may be earlier than any.
        is_too_soon &= ~self._has_undated(is_stated)[cases.cluster]
        return is_stated, is_too_soon & could_be_index & ~is_stated

    def as_infectors(self) -> Integers:
        """Each case's age, by which its offspring are thinned.

        A case with no date is put a median interval before its first infectee, or else after its infector. So is one
        whose date would have left it no time to infect the cases that it did.
        """
        cases, median = self._cases, self._interval.quantile(0.5)
        has_link, first_infectee = cases.infector >= 0, np.full(len(cases), np.nan)
        np.fmax.at(first_infectee, cases.infector[has_link], self.age[has_link])
        age = np.where(np.isnan(self.age), first_infectee + median, self.age)
        age = np.where(np.isnan(age) & has_link, np.maximum(self.age[cases.infector] - median, 0), age)
        age = np.where(np.isnan(age), self.oldest[cases.cluster], age)
        has_infected = np.bincount(cases.infector[has_link], minlength=len(cases)) > 0
        is_too_young = has_infected & ~(age - np.nan_to_num(first_infectee) >= soonest(self._interval))
        return np.where(is_too_young, np.maximum(age, median), age).astype(np.int64)

    def doubts(self, is_index: Flags) -> Iterator[Message]:
        """About the dates of the cases that are not index cases."""
        table, cases, interval = self._table, self._cases, self._interval
        if (undated := np.isnan(self.age)).any():
            rows = cases.cluster[undated]
            yield warning(
                "cases_without_a_date",
                f"There is no onset date for {counted(len(rows), 'case')}, in {named(table, rows)}. They are counted "
                "among the cases so far, and are taken to be no earlier than their cluster's first dated case.",
                "Fill in the dates if you can.",
                **about(table, rows),
            )
        is_unlinked = ~is_index & (cases.infector < 0)
        is_late = is_unlinked & (self._gaps > interval.longest)
        if is_late.any():
            rows = cases.cluster[is_late]
            yield warning(
                "gap_longer_than_interval",
                f"In {named(table, rows)}, up to {self._gaps[is_late].max():.0f} days passed with no case, and the "
                f"longest serial interval is {interval.longest} days. The later cases are still counted in the "
                "cluster, which overestimates R if they are a new introduction.",
                f"Check the dates. Give a new introduction its own ID, or allow for missed cases with "
                f"{option('detection')}.",
                **about(table, rows),
            )
        dated = np.bincount(cases.cluster[is_unlinked & ~undated], minlength=len(table))
        early = np.bincount(cases.cluster[is_unlinked & self._is_early], minlength=len(table))
        if len(rows := np.flatnonzero(_is_excess(early, dated))):
            yield warning(
                "cases_come_too_soon",
                f"In {named(table, rows)}, {counted(int(early[rows].sum()), 'case')} fell ill too soon after the "
                "first to be likely to have been infected by it. They are counted as transmission, which "
                "overestimates R if they had a common source.",
                f"If they did, mark them with {option('index_column')} and {option('several_index', 'seeds')}.",
                **about(table, rows),
            )
        yield from self._unit_doubts()

    def link_doubts(self) -> Iterator[Message]:
        """About links whose two dates the serial interval rules out."""
        table, cases = self._table, self._cases
        lag = np.where(cases.infector > NO_INFECTOR, self.age[cases.infector] - self.age, np.nan)
        for code, is_odd, finding in (
            (
                "onset_not_after_infector",
                lag < soonest(self._interval),
                "before their infector, or too soon after",
            ),
            (
                "link_longer_than_interval",
                lag > self._interval.longest,
                "longer after their infector than any interval",
            ),
        ):
            if is_odd.any():
                rows = cases.cluster[is_odd]
                yield warning(
                    code,
                    f"Some cases fell ill {finding} for this serial interval: {listed(cases.id[is_odd], most=4)}, in "
                    f"{named(table, rows)}. The links are kept, and the days between the two cases are not used.",
                    f"Check the dates and the links, and that {option('serial_interval')} is in days.",
                    **about(table, rows),
                )

    def _unit_doubts(self) -> Iterator[Message]:
        is_later = ~np.isnan(self._gaps)
        for is_odd, share, length in (
            (self._gaps > self._interval.longest, 0.2, "short"),
            (self._is_early & is_later, 0.5, "long"),
        ):
            if is_odd.sum() >= max(_FEWEST_TO_DOUBT_UNIT, share * is_later.sum()):
                rows = self._cases.cluster[is_odd]
                yield warning(
                    "interval_does_not_suit_dates",
                    f"A serial interval with a mean of {self._interval.mean:.3g} days is too {length} for the dates "
                    f"of {is_odd.sum():,} of the {is_later.sum():,} cases that follow another, as in "
                    f"{named(self._table, rows)}. Do not rely on the estimates.",
                    f"Check that {option('serial_interval')} is in the unit of the dates, which is days.",
                    **about(self._table, rows),
                )

    @cached_property
    def _gaps(self) -> Floats:
        """The days since the case before in the same cluster; NaN for the first, and for those with no date."""
        order = np.lexsort((-self.age, self._cases.cluster))
        gaps = np.full(len(order), np.nan)
        is_same = np.diff(self._cases.cluster[order]) == 0
        gaps[order[1:]] = np.where(is_same, -np.diff(self.age[order]), np.nan)
        return gaps

    @cached_property
    def _is_early(self) -> Flags:
        oldest, is_dated = self.oldest[self._cases.cluster], ~np.isnan(self.age)
        since_first = np.where(is_dated, oldest - self.age, 0)
        return is_dated & (self._interval.cdf(since_first) <= _EARLY * self._interval.cdf(oldest))

    def _oldest_of(self, chosen: Flags) -> Floats:
        oldest = np.full(len(self._table), np.nan)
        np.fmax.at(oldest, self._cases.cluster[chosen], self.age[chosen])
        return oldest

    def _has_undated(self, chosen: Flags) -> Flags:
        return np.bincount(self._cases.cluster[chosen & np.isnan(self.age)], minlength=len(self._table)) > 0


def _is_excess(counts: Integers, dated: Integers) -> Flags:
    """Whether Chernoff's bound makes so many early cases unlikely in any row, at 1 in 1,000 over them all."""
    expected = _EARLY * np.maximum(dated, 1)
    log_bound = counts * (1 + np.log(expected / np.maximum(counts, 1))) - expected
    return (counts > expected) & (log_bound < np.log(1e-3 / max(int(np.count_nonzero(dated)), 1)))
