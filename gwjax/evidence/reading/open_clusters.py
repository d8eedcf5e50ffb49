"""The data as they stood on one day: later cases are left out, and clusters still active are censored."""

from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.cases import Cases
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import Dated, find_days, onset_columns
from gwjax.evidence.records import Dates
from gwjax.io.dates import Days, read_day
from gwjax.io.options import option
from gwjax.shapes import Flags, Floats, Integers


def option_needing_dates(columns: Columns) -> str | None:
    options = columns.options
    return "quiet_days" if options.quiet_days is not None else "as_of" if options.as_of is not None else None


def cases_so_far(columns: Columns, cases: Cases, onsets: Days) -> Cases:
    """The cases up to the day `as_of`. With `quiet_days`, the clusters that were then open are marked."""
    today, quiet_days = _today(columns, onsets), columns.options.quiet_days
    days = np.floor(onsets.values[cases.row])
    later = days > today
    if not (days <= today).any():
        raise InputError(
            f"{columns.table.name} has no case by {onsets.show(today)}; the first is on "
            f"{onsets.show(np.nanmin(onsets.values))}. Set a later {option('as_of')}."
        )
    if later.any():
        columns.leave_out(cases.row[later], f"after {onsets.show(today)}")
        columns.assume(
            "later_cases_left_out",
            f"Cases after {onsets.show(today)} were left out: {later.sum():,}.",
            cases=later.sum(),
        )
    has_more, had_begun = cases.any_by_cluster(later), cases.any_by_cluster(days <= today)
    is_open = cases.any_by_cluster(~later & (days > today - (quiet_days or 0)))
    if quiet_days is not None:
        _note_open(columns, onsets.show(today), is_open)
        _doubt_undated(columns, cases.row[np.isnan(days)], onsets.show(today))
        if (revived := has_more & had_begun & ~is_open).any():
            columns.assume(
                "clusters_revived",
                f"Clusters taken to have ended, though they had more cases later: {cases.name(revived)}.",
            )
    return replace(cases, is_open=is_open, grew_later=has_more).take(~later)


def _doubt_undated(columns: Columns, rows: Integers, today: str) -> None:
    if columns.rowless is not None:  # pairs seldom date an index case, who fell ill before those it infected
        rows = rows[~columns.rowless[rows]]
    if len(rows):
        columns.warn(
            "cases_without_date",
            f"{columns.table.where(rows[0])} has no date (such cases: {len(rows):,}). They were counted as cases "
            f"before {today} that do not keep their clusters open.",
            f"Fill in the dates, or choose another {option('date_column')}.",
            cases=len(rows),
            assumed=True,
        )


def dates_of_cases(columns: Columns, cases: Cases) -> Dates | None:
    """Each cluster's first and last onset."""
    if cases.onsets is None:
        return None
    days = np.floor(cases.onsets.days.values[cases.row])
    first, last = np.full((2, len(cases.labels)), np.nan)
    np.fmin.at(first, cases.cluster, days)
    np.fmax.at(last, cases.cluster, days)
    return _dates(columns, first, last, cases.onsets.days)


def dates_of_rows(columns: Columns) -> tuple[Dates | None, Flags]:
    """The dates of a table with a row for each cluster or infector, and which rows are open under `quiet_days`.

    A plain date is a cluster's start. But `quiet_days` needs its last case, so there `date_column` names that.
    """
    options, is_open = columns.options, np.zeros(len(columns.table.cells), bool)
    by_last_case = options.quiet_days is not None
    ends = columns.matches("date" if by_last_case and options.date_column else "last_date")
    last = find_days(columns, ends, "date", "quiet_days") if by_last_case else _last_if_given(columns)
    plain = [column for column in onset_columns(columns) if column not in ends]
    if options.date_column and not (by_last_case or options.start_column):
        first = find_days(columns, plain, "date", option_needing_dates(columns))
    else:
        needed_by = None if by_last_case else option_needing_dates(columns)
        first = find_days(columns, columns.matches("start") or plain, "start", needed_by)
    if first and last and first.days.on_calendar != last.days.on_calendar:
        first = None if by_last_case else first
        last = last if by_last_case else None
    if (known := last or first) is None:
        return None, is_open

    if option_needing_dates(columns):
        today = _today(columns, known.days)
        for dated in filter(None, (first, last)):
            _check_not_later(columns, dated, today, is_required=by_last_case and dated is last)
        if by_last_case:
            is_open = np.floor(known.days.values) > today - (options.quiet_days or 0)
            _note_open(columns, known.days.show(today), is_open)
    unknown = np.full(len(is_open), np.nan)
    starts, ended = (np.floor(dated.days.values) if dated else unknown for dated in (first, last))
    return _dates(columns, starts, ended, known.days), is_open


def _last_if_given(columns: Columns) -> Dated | None:
    aside = columns.aside()
    aside.options = replace(columns.options, date_column=None)
    return find_days(aside, columns.matches("last_date"), "date", None)


def _check_not_later(columns: Columns, dated: Dated, today: float, is_required: bool) -> None:
    days = np.floor(dated.days.values)
    if len(unusable := np.flatnonzero((days > today) | (np.isnan(days) & is_required))):
        raise InputError(
            f"{columns.table.where(unusable[0])}: {dated.column.name!r} is unknown or after "
            f"{dated.days.show(today)}, so the row's count on that day is not known. Correct it, or give a line list."
            + columns.table.likewise(unusable)
        )


def _dates(columns: Columns, first: Floats, last: Floats, days: Days) -> Dates:
    options = columns.options
    as_of = None if options.as_of is None else _today(columns, days)
    return Dates(first, last, days.on_calendar, as_of, options.quiet_days)


def _today(columns: Columns, days: Days) -> float:
    """The day that `as_of` names, or else the last in the data."""
    columns.applies("as_of", "quiet_days")
    stated = columns.options.as_of
    if stated is None:
        last = float(np.floor(np.nanmax(days.values)))
        columns.warn(
            "end_of_data_assumed",
            f"The data were taken to end with their last case, on {days.show(last)}.",
            f"Give the day up to which they are complete with {option('as_of')}.",
        )
        return last
    today = read_day(stated, columns.options.date_order)
    if np.isnan(today.values[0]) or today.on_calendar != days.on_calendar:
        form = "a date such as 2024-12-31" if days.on_calendar else "a day number"
        raise InputError(f"{option('as_of')} is {stated!r}; it must be {form}, as in {columns.table.name}.")
    return float(np.floor(today.values[0]))


def _note_open(columns: Columns, today: str, is_open: Flags) -> None:
    columns.assume(
        "open_clusters_censored",
        f"Clusters with a case in the {columns.options.quiet_days:,} days up to {today} may still grow, and "
        f"were censored: {is_open.sum():,}.",
        clusters=is_open.sum(),
    )
