"""The data as they stood on one day: later cases are left out, and clusters still active are censored."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.evidence.reading.cases import Cases
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import read_onsets
from gwjax.io.column import Column, listed
from gwjax.io.dates import Days, read_day
from gwjax.io.options import option

_MANY_OPEN, _LARGE_SHARE = 10, 0.1


def cases_so_far(columns: Columns, cases: Cases) -> Cases:
    """The cases up to the day `as_of`, with the clusters that were then open marked."""
    column = _dates(columns, "date", "onset dates")
    onsets = read_onsets(columns, column)
    today = _today(columns, column, onsets)
    days = np.floor(onsets.values[cases.row])
    later = days > today
    if later.all():
        raise InputError(
            f"{columns.table.name} has no case by {onsets.show(today)}; the first is on "
            f"{onsets.show(days.min())}. Set a later {option('as_of')}."
        )
    if later.any():
        columns.notes.append(f"Cases after {onsets.show(today)} were left out: {later.sum():,}.")
    recent = ~later & (days > today - (columns.options.quiet_days or 0))
    is_open, has_more = cases.any_by_cluster(recent), cases.any_by_cluster(later)
    _note_open(columns, onsets.show(today), is_open[cases.any_by_cluster(~later)])
    if (undated := np.isnan(days)).any():
        columns.warnings.append(
            f"{columns.table.where(cases.row[np.argmax(undated)])} has no {column.name!r} (such cases: "
            f"{undated.sum():,}). They were counted as cases before {onsets.show(today)} that do not keep "
            f"their clusters open. Fill in the dates, or choose another {option('date_column')}."
        )
    if (revived := has_more & ~is_open & cases.any_by_cluster(~later)).any():
        columns.notes.append(
            f"Clusters taken to have ended, though they had more cases later: {cases.name(revived)}."
        )
    return replace(cases, is_open=is_open, grew_later=has_more).take(~later)


def open_rows(columns: Columns) -> NDArray[np.bool_]:
    """Which rows of a cluster table are open, by the date of each cluster's last case."""
    column = _dates(
        columns, "last_date" if columns.options.date_column is None else "date", "last cases' dates"
    )
    last = read_onsets(columns, column)
    today, days = _today(columns, column, last), np.floor(last.values)
    if len(unusable := np.flatnonzero(~(days <= today))):
        raise InputError(
            f"{columns.table.where(unusable[0])}: {column.name!r} is unknown or after {last.show(today)}, so "
            f"the cluster's size on that day is not known. Correct it, or give a line list."
            + columns.table.likewise(unusable)
        )
    is_open = days > today - (columns.options.quiet_days or 0)
    _note_open(columns, last.show(today), is_open)
    return is_open


def _dates(columns: Columns, role: str, what: str) -> Column:
    if (column := columns.find(role)) is None:
        raise InputError(
            f"{option('quiet_days')} needs the {what}, but {columns.table.name} has none among "
            f"{listed(column.name for column in columns.all)}. Name their column with {option('date_column')}."
        )
    return column


def _today(columns: Columns, column: Column, days: Days) -> float:
    """The day that `as_of` names, or else the last in the data."""
    stated = columns.options.as_of
    if np.isnan(days.values).all():
        raise InputError(
            f"{columns.table.name}: {column.name!r} has no dates; choose another {option('date_column')}."
        )
    if stated is None:
        last = float(np.floor(np.nanmax(days.values)))
        columns.warnings.append(
            f"The data were taken to end with their last case, on {days.show(last)}. Give the day up to which "
            f"they are complete with {option('as_of')}."
        )
        return last
    today = read_day(stated, columns.options.date_order)
    if np.isnan(today.values[0]) or today.on_calendar != days.on_calendar:
        form = "a date such as 2024-12-31" if days.on_calendar else "a day number"
        raise InputError(f"{option('as_of')} is {stated!r}; it must be {form}, as in {column.name!r}.")
    return float(np.floor(today.values[0]))


def _note_open(columns: Columns, today: str, is_open: NDArray[np.bool_]) -> None:
    columns.notes.append(
        f"Clusters with a case in the {columns.options.quiet_days:,} days up to {today} may still grow, and "
        f"were censored: {is_open.sum():,}."
    )
    # A recent cluster that has spread counts as evidence of spread, but one that has not says nothing.
    if is_open.sum() >= _MANY_OPEN and is_open.mean() > _LARGE_SHARE:
        columns.warnings.append(
            f"{is_open.mean():.0%} of the clusters are still open, and censoring so many overstates R, at times "
            f"greatly. Fit again with {option('quiet_days', 0)}, which understates it, and report both."
        )
