"""A table as it was read, with its dates, becomes one whose clusters may still grow. Nothing here imports JAX."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.live.dates import Onsets, Snapshot, about, named, soonest
from gwjax.evidence.live.delays import Delay, is_daily
from gwjax.evidence.live.table import SizesSoFar, Starts, arguments_as
from gwjax.evidence.live.timing import Timing
from gwjax.evidence.live.traced import DatedTree, SecondaryCasesSoFar, TreesSoFar
from gwjax.evidence.records import CaseRecords
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, UNKNOWN
from gwjax.io.dates import read_day
from gwjax.io.options import option
from gwjax.messages import Message, counted, warning
from gwjax.shapes import Integers, split_by

_NEED_AN_INTERVAL = ("serial_interval_family", "report_delay", "change_on")
#: Until this share of the serial interval has passed, nearly all of a cluster's cases were infected by an index case.
#: It is doubted if, but for a few that were early by chance, they imply so many offspring in the end.
_YOUNG, _BY_CHANCE, _MOST_OFFSPRING = 0.25, 2, 50


def so_far(table: Evidence, settings: Mapping[str, Any]) -> Evidence:
    """The table under a source's settings: with its ages if there is a serial interval, and else without.

    The result keeps the dates that it was made from, so it can be given again with other settings.
    """
    if isinstance(table, SizesSoFar | SecondaryCasesSoFar) and table.records.dates is not None:
        table = table.as_read()
    if settings["serial_interval"] is None:
        for name in _NEED_AN_INTERVAL:
            if settings[name] is not None:
                raise InputError(f"{option(name)} needs {option('serial_interval')}; give that too.")
        return table
    if isinstance(
        table, SizesSoFar | SecondaryCasesSoFar
    ):  # it has only its ages, as in a report's copy of the data
        return table.replace(timing=timing_of(settings, table.timing.changes, table.periods))
    if not isinstance(table, Clusters | Trees | SecondaryCases):
        raise InputError(
            f"There is no likelihood for {table.kind_in_words} that may still grow. Remove "
            f"{option('serial_interval')}, or for this source alone set it to none."
        )
    dates = _checked_dates(table)
    timing = timing_of(settings, *changes_on(settings["change_on"] or (), dates))
    if isinstance(table, SecondaryCases):
        return _secondary_cases_so_far(table, dates, timing)
    if isinstance(table, Trees):
        return _trees_so_far(table, dates, timing)
    return _sizes_so_far(_with_counts_so_far(table), dates, timing)


def _checked_dates(table: Evidence) -> Snapshot:
    dates = table.records.dates
    if dates is None or np.isnan(dates.first).all():
        raise InputError(
            f"{option('serial_interval')} needs each case's onset date, or each cluster's start date, and none "
            f"was found. Name their column with {option('date_column')} or {option('start_column')}."
        )
    if dates.as_of is None:
        last = np.nanmax(np.fmax(dates.first, dates.last))
        raise InputError(
            f"{option('serial_interval')} needs {option('as_of')}: the day up to which cases were counted. The "
            f"last date in the data is {dates.show(last)}, but any quiet days since then are evidence too."
        )
    if dates.quiet_days is not None:
        raise InputError(
            f"With {option('serial_interval')}, clusters that are still open are fitted exactly and need not be "
            f"censored. Remove {option('quiet_days')}."
        )
    if len(rows := np.flatnonzero(~(dates.first <= dates.as_of))):
        raise InputError(
            f"There is no date on or before {dates.show(dates.as_of)} for {named(table, rows)}, so the time that "
            "it has had to grow is not known. Fill in the date of its first case, even roughly, or remove its rows."
        )
    return Snapshot(dates, dates.as_of)


def timing_of(settings: Mapping[str, Any], changes: tuple[int, ...], periods: tuple[str, ...]) -> Timing:
    if settings["serial_interval_family"] and is_daily(settings["serial_interval"]):
        raise InputError(
            f"The serial interval is given day by day, so remove {option('serial_interval_family')}."
        )
    detection = settings["detection"]
    return Timing(
        Delay.serial_interval(settings["serial_interval"], settings["serial_interval_family"] or "gamma"),
        Delay.report_delay(settings["report_delay"]),
        changes,
        periods,
        least_detection=float(np.min(detection))
        if isinstance(detection, float | tuple)
        else Timing.least_detection,
    )


def changes_on(stated: Sequence[str], dates: Snapshot) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The `changes` and `periods` of a `Timing`."""
    days, first = set(), dates.as_of - dates.ages().max()
    for text in stated:
        day = read_day(text, None)
        if np.isnan(day.values[0]) or day.on_calendar != dates.on_calendar:
            form = "a date such as 2024-12-31" if dates.on_calendar else "a day number, as the onsets are"
            raise InputError(f"{option('change_on')} is {text!r}; it must be {form}.")
        if not first < day.values[0] <= dates.as_of:
            raise InputError(
                f"{option('change_on')} is {text}, but the data run from {dates.show(first)} to "
                f"{dates.show(dates.as_of)}, and so say nothing of one side of it. Choose a day in between."
            )
        days.add(float(np.floor(day.values[0])))
    ages = tuple(int(dates.as_of - day) for day in sorted(days))
    return ages, ("start", *map(dates.show, sorted(days))) if days else ()


def _with_counts_so_far(clusters: Clusters) -> Clusters:
    """Censoring at a fixed size stays. A flag that only says that a cluster is open would now bias R upwards."""
    limits = [note.fields["size"] for note in clusters.notes if note.code == "censored_at"]
    if limits:
        is_flag = clusters.censored & (clusters.sizes < min(limits))
    else:
        at_largest = clusters.sizes == clusters.sizes.max()
        is_at_a_limit = clusters.records.cases is None and (clusters.censored == at_largest).all()
        is_flag = clusters.censored & (not is_at_a_limit)
    if clusters.records.cases is not None:  # their cases so far are all listed
        is_flag = is_flag | clusters.major
    if not is_flag.any():
        return clusters
    rows = np.flatnonzero(is_flag)
    doubt = warning(
        "open_clusters_counted_exactly",
        f"The file marks {named(clusters, rows)} as unfinished. With a serial interval any cluster may still grow, "
        "so the cases given are taken to be all that there are so far.",
        f"If counting stopped at some size, give that size with {option('censor_at')}.",
        **about(clusters, rows),
    )
    return clusters.replace(
        censored=clusters.censored & ~is_flag,
        major=clusters.major & ~is_flag,
        warnings=(*clusters.warnings, doubt),
    )


def _sizes_so_far(clusters: Clusters, dates: Snapshot, timing: Timing) -> SizesSoFar:
    age, cases = dates.ages(), clusters.records.cases
    if cases is None:
        starts, doubts = _starts_of_rows(clusters, age, timing.interval)
    else:
        starts, doubts = _starts_of_cases(clusters, cases, dates, timing.interval)
    doubts += _growth_doubts(clusters, starts, timing.interval, doubts)
    table = SizesSoFar(
        **arguments_as(Clusters, clusters), timing=timing, age=age, **starts._asdict(), doubts=doubts
    )
    return table.with_records(clusters.records)


def _starts_of_rows(clusters: Clusters, age: Integers, interval: Delay) -> tuple[Starts, list[Message]]:
    """A cluster that is too young to have spread has only index cases."""
    is_too_young = (age < soonest(interval)) & (clusters.sizes > clusters.seeds)
    index = np.where(is_too_young[:, None], clusters.cases_by_label, clusters.index_by_label)
    seeds = np.where(is_too_young, clusters.sizes, clusters.seeds)
    doubts = _first_day_doubts(clusters, np.flatnonzero(is_too_young), interval)
    return Starts.on_one_day(index, seeds, age), list(doubts)


def _starts_of_cases(
    clusters: Clusters, cases: CaseRecords, dates: Snapshot, interval: Delay
) -> tuple[Starts, list[Message]]:
    onsets = Onsets(clusters, cases, dates, interval)
    is_stated, is_too_soon = onsets.index_cases(clusters.seeds)
    is_index = is_stated | is_too_soon
    row, age = cases.cluster[is_index], onsets.as_infectors()[is_index]
    # The other cases must have had time to occur, even those with no date.
    has_others = np.bincount(cases.cluster[~is_index], minlength=len(clusters)) > 0
    is_too_young = has_others & (np.bincount(row, age >= soonest(interval)) == 0)
    age = np.where(is_too_young[row], interval.quantile(0.5), age)
    label = cases.label_codes(clusters.case_labels)[is_index]
    doubts = [
        *_first_day_doubts(clusters, cases.cluster[is_too_soon], interval),
        *onsets.doubts(is_index),
        *onsets.link_doubts(),
    ]
    return Starts.of_cases(len(clusters), row, np.ones_like(row), age, label), doubts


def _trees_so_far(trees: Trees, dates: Snapshot, timing: Timing) -> TreesSoFar:
    cases, sizes = trees.records.cases, _sizes_so_far(trees.final_sizes(), dates, timing)
    assert cases is not None, "trees that have dates were read from a file of cases"
    age = Onsets(trees, cases, dates, timing.interval).as_infectors()
    label, members = cases.label_codes(trees.case_labels), split_by(cases.cluster)
    place = np.empty(len(cases), np.int64)
    place[np.concatenate(members)] = np.concatenate([np.arange(len(cluster)) for cluster in members])
    infector = np.where(cases.infector >= 0, place[cases.infector], np.where(cases.is_index, NOBODY, UNKNOWN))

    numbers: dict[DatedTree, int] = {}
    listed = (
        tuple(tuple(column[cluster].tolist()) for column in (infector, label, age)) for cluster in members
    )
    tree = [numbers.setdefault(cast(DatedTree, dated), len(numbers)) for dated in listed]
    return TreesSoFar(**arguments_as(SizesSoFar, sizes), dated_trees=list(numbers), tree=tree).with_records(
        trees.records
    )


def _secondary_cases_so_far(table: SecondaryCases, dates: Snapshot, timing: Timing) -> SecondaryCasesSoFar:
    age, interval, doubts = dates.ages(), timing.interval, []
    least = soonest(interval) + timing.delay.shortest
    if len(rows := np.flatnonzero((age < least) & ((table.totals > 0) | table.zero_truncated))):
        age[rows] = interval.quantile(0.5) + timing.delay.quantile(0.5)
        doubt = warning(
            "infector_too_recent",
            f"The infector in {named(table, rows)} fell ill too recently to have secondary cases by "
            f"{dates.show(dates.as_of)}. The cases are kept, and the infector is taken to have fallen ill "
            f"{counted(age[rows[0]], 'day')} before that day.",
            f"Check the dates, and that {option('as_of')} is the day up to which secondary cases were counted.",
            **about(table, rows),
        )
        doubts.append(doubt)
    return SecondaryCasesSoFar(
        **arguments_as(SecondaryCases, table), timing=timing, age=age, doubts=doubts
    ).with_records(table.records)


def _growth_doubts(
    clusters: Clusters, starts: Starts, interval: Delay, raised: Sequence[Message]
) -> Iterator[Message]:
    """About clusters so young that only a vast superspreading event could have made them so large."""
    seeds = starts.start_cases.sum(axis=1)
    elapsed = (starts.start_cases * interval.cdf(starts.start_age)).sum(axis=1)
    has_burst = (elapsed < _YOUNG * seeds) & (clusters.sizes - seeds - _BY_CHANCE > _MOST_OFFSPRING * elapsed)
    said = {
        name for doubt in raised if doubt.code == "cases_come_too_soon" for name in doubt.fields["clusters"]
    }
    if rows := [row for row in np.flatnonzero(has_burst).tolist() if clusters.label(row) not in said]:
        yield warning(
            "cluster_grew_too_fast",
            f"There are too many cases so soon after the start of {named(clusters, np.array(rows))}: at this serial "
            f"interval, an index case would have to infect over {_MOST_OFFSPRING} people. They are counted as "
            "transmission, which distorts R and k if the cluster began earlier or had a common source.",
            f"Check the dates, and that {option('serial_interval')} is in days. If the cases had a common source, "
            "count them as index cases.",
            **about(clusters, np.array(rows)),
        )


def _first_day_doubts(clusters: Clusters, rows: Integers, interval: Delay) -> Iterator[Message]:
    if not len(rows):
        return
    least = soonest(interval)
    when = (
        "on the day of the first case"
        if least == 1
        else f"less than {counted(least, 'day')} after the first case"
    )
    yield warning(
        "cases_on_first_day",
        f"In {named(clusters, rows)}, other cases fell ill {when} or before it, too soon to have been infected by "
        "it. They are counted as further index cases, and not as transmission.",
        f"Check the dates. If they are right, mark the index cases with {option('index_column')} and "
        f"{option('several_index', 'seeds')}; if an earlier case may have been missed, give {option('detection')}.",
        **about(clusters, rows),
    )
