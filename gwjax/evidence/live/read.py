"""A table as it was read, with its dates, becomes one whose clusters may still grow. Nothing here imports JAX."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.live.dates import Onsets, about, named, soonest
from gwjax.evidence.live.delays import Delay, is_daily
from gwjax.evidence.live.table import SizesSoFar, by_kind, index_cases_of
from gwjax.evidence.live.timing import Timing
from gwjax.evidence.records import Dates
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.dates import read_day
from gwjax.io.options import option
from gwjax.messages import Message, counted, warning
from gwjax.shapes import Integers

_NEED_AN_INTERVAL = ("serial_interval_family", "report_delay", "change_on")


def so_far(table: Evidence, settings: Mapping[str, Any]) -> Evidence:
    """The table under a source's settings: with its ages if there is a serial interval, and else without.

    The result keeps the dates that it was made from, so it can be given again with other settings.
    """
    if settings["serial_interval"] is None:
        for name in _NEED_AN_INTERVAL:
            if settings[name] is not None:
                raise InputError(f"{option(name)} needs {option('serial_interval')}; give that too.")
        is_from_a_file = isinstance(table, SizesSoFar) and table.records.dates is not None
        return table.without_dates() if is_from_a_file else table
    if not isinstance(table, Clusters):
        raise InputError(
            f"There is no likelihood for {table.kind_in_words} that may still grow. Remove "
            f"{option('serial_interval')}, or for this source alone set it to none."
        )
    dates = _checked_dates(table)
    timing = _timing(settings, dates)
    clusters = table.without_dates() if isinstance(table, SizesSoFar) else table
    return _sizes_so_far(_with_counts_so_far(clusters), dates, timing)


def _checked_dates(table: Evidence) -> Dates:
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
    return dates


def _timing(settings: Mapping[str, Any], dates: Dates) -> Timing:
    changes = _days_of_change(settings["change_on"] or (), dates)
    if settings["serial_interval_family"] and is_daily(settings["serial_interval"]):
        raise InputError(
            f"The serial interval is given day by day, so remove {option('serial_interval_family')}."
        )
    detection = settings["detection"]
    return Timing(
        Delay.serial_interval(settings["serial_interval"], settings["serial_interval_family"] or "gamma"),
        Delay.report_delay(settings["report_delay"]),
        changes=tuple(int(dates.as_of - day) for day in changes),
        periods=("start", *map(dates.show, changes)) if changes else (),
        least_detection=float(np.min(detection))
        if isinstance(detection, float | tuple)
        else Timing.least_detection,
    )


def _days_of_change(stated: Sequence[str], dates: Dates) -> list[float]:
    days, first = set(), dates.first.min()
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
    return sorted(days)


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


def _sizes_so_far(clusters: Clusters, dates: Dates, timing: Timing) -> SizesSoFar:
    age, cases, least = (
        (dates.as_of - dates.first).astype(np.int64),
        clusters.records.cases,
        soonest(timing.interval),
    )
    if cases is None:
        is_too_soon = (age < least) & (clusters.sizes > clusters.seeds)
        started = _as_index_cases(clusters, is_too_soon)
        starts, too_soon = index_cases_of(started, age), np.flatnonzero(is_too_soon)
        doubts = []
    else:
        onsets = Onsets(clusters, cases, dates.as_of, timing.interval)
        is_stated, is_too_soon = onsets.index_cases(clusters.seeds)
        is_index, too_soon = is_stated | is_too_soon, cases.cluster[is_too_soon]
        row = cases.cluster[is_index]
        index_age = np.where(np.isnan(onsets.age), onsets.oldest[cases.cluster], onsets.age)[is_index]
        # Cases with no date, or with a link that their dates rule out, must still have had time to occur.
        has_others = np.bincount(cases.cluster[~is_index], minlength=len(clusters)) > 0
        index_age = np.maximum(index_age, least * (has_others & _is_younger(row, index_age, least))[row])
        label = cases.label_codes(clusters.case_labels)[is_index]
        starts = by_kind(len(clusters), row, np.ones(len(row)), index_age.astype(np.int64), label)
        doubts = [*onsets.doubts(is_index), *onsets.link_doubts()]
    if len(too_soon):
        doubts.insert(0, _first_day_doubt(clusters, too_soon, least))
    return SizesSoFar(
        **clusters.shared_arguments(),
        **clusters.columns(),
        covariates=clusters.covariates,
        labels=clusters.labels,
        timing=timing,
        age=age,
        **dict(zip(("start_cases", "start_age", "start_label"), starts, strict=True)),
        doubts=doubts,
    ).with_records(clusters.records)


def _is_younger(row: Integers, index_age: Integers, days: int) -> Integers:
    """For each cluster, whether all its index cases are younger than so many days."""
    return np.bincount(row, index_age >= days) == 0


def _as_index_cases(clusters: Clusters, rows: Integers) -> Clusters:
    """The table in which every case of these rows is an index case."""
    index, n_types = (
        np.where(rows[:, None], clusters.cases_by_label, clusters.index_by_label),
        len(clusters.types),
    )
    return clusters.replace(
        index_counts=index[:, :n_types],
        class_index=index[:, n_types:-1],
        untyped_index=index[:, -1],
        seeds=np.where(rows, clusters.sizes, clusters.seeds),
    )


def _first_day_doubt(clusters: Clusters, rows: Integers, least: int) -> Message:
    when = (
        "on the day of the first case"
        if least == 1
        else f"less than {counted(least, 'day')} after the first case"
    )
    return warning(
        "cases_on_first_day",
        f"In {named(clusters, rows)}, other cases fell ill {when} or before it, too soon to have been infected by "
        "it. They are counted as further index cases, and not as transmission.",
        f"Check the dates. If they are right, mark the index cases with {option('index_column')} and "
        f"{option('several_index', 'seeds')}; if an earlier case may have been missed, give {option('detection')}.",
        **about(clusters, rows),
    )
