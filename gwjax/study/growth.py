"""The warning for outbreaks that may still be growing, in a study with no serial interval.

To count a growing cluster as ended underestimates R, and to censor it overestimates R: two months of an outbreak with
R = 1.2 give 0.87 or 1.66. So where there are dates, this looks for clusters that had a case near the end of the data,
and warns if they hold much of the evidence, overall or within a group that a formula compares.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.records import Dates
from gwjax.evidence.table import Evidence
from gwjax.io.options import option
from gwjax.messages import Message, counted, listed, warning
from gwjax.shapes import Flags, Floats
from gwjax.study.formulas.variables import Category
from gwjax.study.sources import Source

#: The days before the end in which a case makes its cluster active, if the data do not show how long cases take to
#: follow one another. It is about the longest usual serial interval of influenza, COVID-19 or MERS.
_DEFAULT_DAYS = 14
#: With this many waits between cases, the window is their 90th percentile: one wait in ten is longer.
_ENOUGH_WAITS, _LONG_WAIT = 5, 0.9
#: A steady year has about a twentieth of its cases in active clusters, which moves R by less than its error.
_LARGE_SHARE = 0.2
#: Without `as_of` the cluster with the last case is always active. So it takes several active clusters, or else a
#: good number of cases that are half of all.
_SEVERAL_CLUSTERS, _SEVERAL_CASES = 3, 5


class _Activity(NamedTuple):
    """For each row of a file's tables."""

    cases: Floats
    frequency: Floats
    is_active: Flags
    is_censored: Flags

    def is_doubtful(self, rows: Flags) -> bool:
        active = rows & self.is_active
        cases, share = self.cases[active].sum(), self.share(rows)
        is_the_only_one = self.frequency.sum() == 1 and cases > 1
        are_several = self.frequency[active].sum() >= _SEVERAL_CLUSTERS and share >= _LARGE_SHARE
        return bool(is_the_only_one or are_several or (cases >= _SEVERAL_CASES and share >= 0.5))

    def share(self, rows: Flags) -> float:
        return float(self.cases[rows & self.is_active].sum() / max(self.cases[rows].sum(), 1))


def growth_warnings(sources: Sequence[Source], categories: Sequence[Category]) -> Iterator[Message]:
    """At most one warning for each file."""
    files: dict[str, list[tuple[Evidence, Dates]]] = {}
    for source in sources:
        dates = source.table.records.dates
        if dates is not None and source.settings.get("serial_interval") is None:
            _check_as_of(dates)
            files.setdefault(source.origin, []).append((source.table, dates))
    for name, dated in files.items():
        if message := _warning(dated, categories):
            yield message.about(name) if len({source.origin for source in sources}) > 1 else message


def _check_as_of(dates: Dates) -> None:
    if dates.as_of is not None and dates.quiet_days is None:
        raise InputError(
            f"{option('as_of')} needs {option('serial_interval')}, with which clusters that are still growing are "
            f"fitted exactly; or else {option('quiet_days')}: how long a cluster must go without a case to count as "
            "ended."
        )


def _warning(dated: Sequence[tuple[Evidence, Dates]], categories: Sequence[Category]) -> Message | None:
    tables, dates = [table for table, _ in dated], dated[0][1]
    first = np.concatenate([its.first for _, its in dated])
    last = np.fmax(first, np.concatenate([its.last for _, its in dated]))
    # Day numbers that start again in each cluster say nothing of when the data end.
    start_together = len(first) > 1 and (first == first[0]).all() and not dates.on_calendar
    if np.isnan(last).all() or (start_together and dates.as_of is None):
        return None
    end = np.nanmax(last) if dates.as_of is None else dates.as_of
    window = _window(tables, dates.quiet_days)
    activity = _Activity(
        np.concatenate([_cases(table) for table in tables]),
        np.concatenate([table.frequency for table in tables]).astype(float),
        last > end - window,
        np.concatenate([table.outcomes().is_lower_bound for table in tables]),
    )
    groups = {"": np.ones(len(last), bool)}
    if not activity.is_doubtful(groups[""]):
        groups = {label: rows for label, rows in _groups(tables, categories) if activity.is_doubtful(rows)}
    if not groups:
        return None

    rows = np.any(list(groups.values()), axis=0)
    active, share = rows & activity.is_active, activity.share(rows)
    n_active, whose = (
        int(activity.frequency[active].sum()),
        f" with {listed(groups, last='or')}" * ("" not in groups),
    )
    if activity.cases[active & activity.is_censored].sum() > activity.cases[active].sum() / 2:
        effect = "Censoring them overestimates R, at times greatly."
    else:
        effect = "They were counted as ended, which underestimates R if they are still growing."
    remedy = f"To fit them exactly, give {option('serial_interval')} and {option('as_of')}."
    if dates.quiet_days is not None:
        remedy = f"{remedy[:-1]}, in place of {option('quiet_days')}."
    if dates.as_of is None:
        remedy += f" If they have ended, give a later {option('as_of')}, and {option('quiet_days')}."
    return warning(
        "clusters_still_growing",
        f"{share:.0%} of the cases{whose} are in {counted(n_active, tables[0].unit)} that had a case in the "
        f"{window:,} days up to {dates.show(end)}, and may still be open. {effect}",
        remedy,
        share=share,
        active=n_active,
        days=window,
        groups=[label for label in groups if label],
    )


def _cases(table: Evidence) -> Floats:
    """How much of the evidence each row holds: its cases if they are listed, or else its count."""
    if (cases := table.records.cases) is not None:
        return np.bincount(cases.cluster, minlength=len(table)).astype(float)
    return (table.frequency * np.maximum(table.outcomes().values, 1)).astype(float)


def _window(tables: Sequence[Evidence], quiet_days: int | None) -> int:
    """The days in which a cluster could well have its next case. A stated `quiet_days` near that is trusted."""
    waits = np.concatenate([_waits(table) for table in tables])
    window = int(np.ceil(np.quantile(waits, _LONG_WAIT))) if len(waits) >= _ENOUGH_WAITS else _DEFAULT_DAYS
    return quiet_days if quiet_days and 2 * quiet_days >= window else window


def _waits(table: Evidence) -> Floats:
    """The days from each cluster's first case to its next on a later day, and from each known infector."""
    cases, dates = table.records.cases, table.records.dates
    if cases is None or dates is None:
        return np.zeros(0)
    linked = np.flatnonzero(cases.infector >= 0)
    if len(linked):
        waits = cases.onset[linked] - cases.onset[cases.infector[linked]]
    else:
        since_first, waits = cases.onset - dates.first[cases.cluster], np.full(len(table), np.nan)
        np.fmin.at(waits, cases.cluster[since_first > 0], since_first[since_first > 0])
    return waits[waits > 0]


def _groups(tables: Sequence[Evidence], categories: Sequence[Category]) -> Iterator[tuple[str, Flags]]:
    for category in categories:
        if all(category.use.column in table.covariates for table in tables):
            codes = np.concatenate(
                [category.codes(table.covariates[category.use.column]) for table in tables]
            )
            yield from ((label, codes == code) for code, label in enumerate(category.labels))
