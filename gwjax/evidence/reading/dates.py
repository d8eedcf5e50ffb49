"""When each case fell ill: dates in one column or in several, and the period that they cover."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.records import Dates
from gwjax.io.column import Column
from gwjax.io.dates import DAY_NUMBERS, Days, month_number, read_day, read_days
from gwjax.io.names import fold, words
from gwjax.io.options import option

_PARTS = {"year": "year|yr|yyyy|annee|année|ano|año|jahr", "month": "month|mon|mm|mois|mes|monat"}
_WITHOUT_YEAR = re.compile(r"\d{1,2}(st|nd|rd|th)?[ -][a-z]{3,9}|[a-z]{3,9}\.?[ -]\d{1,2}", re.I)
_LEAP_YEAR = "2000"
_SAMPLE = 200  # rows
# Names such as dt_onset and dateOfReporting, the likelier first.
_OTHER_ONSETS = (
    re.compile(r"\bonset\b|\bprodrome\b"),
    re.compile(
        r"^(?=.*\b(date|dt)\b).*\b(report(ed|ing)?|notifi(ed|cation)|diagnos(ed|is)|confirm(ed|ation))\b"
    ),
)
_NOT_ONSET = re.compile(r"\b(age|infector|source|from|to|last|approximate|is|week|month|year|delay|since)\b")


class Dated(NamedTuple):
    """A column of dates, and the day in each of its rows."""

    column: Column
    days: Days


def read_onsets(columns: Columns, column: Column) -> Days:
    """The days in a column, with the month and year from other columns if it holds only part of a date."""
    columns.applies("date_order")
    order = columns.options.date_order
    given = [fold(text) for text in column.distinct[0] if not column.is_missing(text)]
    if order == DAY_NUMBERS or not given:
        return read_days(column, order)
    year, month = _part(columns, column, "year"), _part(columns, column, "month")
    largest = max(int(text) if text.isdecimal() and int(text) else np.inf for text in given)
    if month and month.known.any() and largest <= 31:
        return _from_parts(columns, column, month, year)
    if year and all(map(_WITHOUT_YEAR.fullmatch, given)):
        return read_days(_joined(columns, column, [column, year]), order)
    days = read_days(column, order)
    return _within_years(columns, column, days, year) if year and largest <= 366 else days


def onset_columns(columns: Columns) -> list[Column]:
    """The columns that may say when each case fell ill: by a usual name, or else by a word in the name."""
    if usual := columns.matches("date"):
        return usual
    named = [(words(column.name), column) for column in columns.all if not columns.is_ignored(column)]
    for pattern in _OTHER_ONSETS:
        if found := [
            column for name, column in named if pattern.search(name) and not _NOT_ONSET.search(name)
        ]:
            return found
    return []


def find_days(columns: Columns, found: list[Column], role: str, needed_by: str | None) -> Dated | None:
    """The days in the one column of `found`, which plays `role`.

    If an option names or needs them, whatever is wrong with them is an error. Otherwise a fit can do without them:
    no doubt is raised, and bad values count as unknown.
    """
    setting = f"{role}_column"
    if needed_by or getattr(columns.options, setting):
        if len(found) != 1:
            has = "several" if found else "none"
            raise InputError(
                f"{option(needed_by or setting)} needs one column of dates, but {columns.table.name} has {has} "
                f"among {in_quotes(column.name for column in found or columns.all)}. Name it with {option(setting)}."
            )
        column = columns.assign(role, found[0])
        days = read_onsets(columns, column)
        if np.isnan(days.values).all() and needed_by:
            raise InputError(
                f"{columns.table.name}: {column.name!r} has no dates; choose another {option(setting)}."
            )
        return None if np.isnan(days.values).all() else _stating_order(columns, Dated(column, days))
    if not any(column.known.any() for column in found):
        return None
    if len(found) == 1 and (days_read := _days_if_clear(columns, found[0])) is not None:
        columns.ledger.dated.add(found[0].name)
        return _stating_order(columns, Dated(found[0], days_read))
    columns.assume(
        "dates_not_read",
        f"The dates in {in_quotes(column.name for column in found)} could not be read with certainty, so nothing "
        "checked that the clusters have ended.",
        f"To use them, set {option(setting, columns.written_name(found[0]))}.",
    )
    return None


def _days_if_clear(columns: Columns, original: Column) -> Days | None:
    aside = columns.aside()
    column = replace(original, table=aside.table)
    for _ in range(2):  # the second time, without the values that are no dates
        try:
            days = read_onsets(aside, column)
        except UnsettledError as error:
            unknown = {text.casefold() for text in error.remedy.get("missing_values", ())}
            column = replace(column, missing=column.missing | unknown)
        except InputError:
            break
        else:
            return None if np.isnan(days.values).all() else days
    return None


def _stating_order(columns: Columns, dated: Dated) -> Dated:
    """Record which of day and month comes first, if the dates leave that to be worked out."""
    if dated.days.on_calendar:
        written = {text: row for row, text in enumerate(dated.column.cells[:_SAMPLE])}
        fits = {
            order: sum(
                read_day(text, order).values[0] == dated.days.values[row] for text, row in written.items()
            )
            for order in ("year-first", "day-first", "month-first")
        }
        best, next_best = sorted(fits.values(), reverse=True)[:2]
        if best > next_best:
            columns.decide(date_order=max(fits, key=fits.__getitem__))
    return dated


def period_of(dates: Dates | None) -> tuple[str, str] | None:
    """The first and last date, if there are any on the calendar."""
    if dates is None or not dates.on_calendar or np.isnan(days := np.r_[dates.first, dates.last]).all():
        return None
    return dates.show(np.nanmin(days)), dates.show(np.nanmax(days))


def _part(columns: Columns, day: Column, part: str) -> Column | None:
    """The column of years or months that goes with a day: onset_month for onset_day, or plain month."""
    fillers = {"day", "date", "of", "week", "month"}
    stem = set(words(day.name).split()) - fillers
    found = {}
    for column in columns.all:
        rest, is_part = re.subn(rf"\b({_PARTS[part]})\b", "", words(column.name))
        rest_words = set(rest.split()) - fillers
        if is_part and column is not day and rest_words <= stem and not columns.is_ignored(column):
            found[len(rest_words)] = column
    return found[max(found)] if found else None


def _from_parts(columns: Columns, day: Column, month: Column, year: Column | None) -> Days:
    if any(re.fullmatch(r"\d{4}\D\d\d?", text) for text in month.distinct[0]):
        return read_days(_joined(columns, day, [month, day]), "year-first")  # 2024-03 has the year as well
    unknown = [text for text in month.distinct[0] if not (month.is_missing(text) or month_number(fold(text)))]
    month.refuse(
        unknown, f"it must be the month of {day.name!r}, as a number or an English name", may_be_unknown=True
    )
    if year is not None:
        return read_days(_joined(columns, day, [year, month, day]), "year-first")
    if {month_number(fold(word)) for word in month.words} >= {12, 1}:
        columns.warn(
            "dates_without_year",
            f"{columns.table.name} gives {day.name!r} and {month.name!r} but no year, so January was taken to "
            "come before December.",
            f"Add a column 'year', or do without dates by {option('index_from', 'none')}.",
        )
    one_year = day.with_cells([_LEAP_YEAR] * len(day.cells))
    days = read_days(_joined(columns, day, [one_year, month, day]), "year-first")
    return Days(days.values, on_calendar=False)


def _joined(columns: Columns, column: Column, parts: list[Column]) -> Column:
    """Whole dates, blank where a part is unknown."""
    others = [columns.take(part).name for part in parts if part.name != column.name]
    columns.note(
        "dates_completed",
        f"The dates in {column.name!r} were completed from {' and '.join(map(repr, others))}.",
    )
    texts, known = [], np.ones(len(column.cells), bool)
    for part in parts:
        distinct, codes = part.distinct
        texts.append(np.array([fold(text) for text in distinct], object)[codes])
        known &= part.known
    return column.with_cells(np.where(known, list(map("-".join, zip(*texts, strict=True))), ""))


def _within_years(columns: Columns, column: Column, days: Days, year: Column) -> Days:
    """Days, weeks or months that start again each year. Numbers that run on from year to year are kept."""
    years = year.numbers()
    known = ~np.isnan(years + days.values)
    in_order = days.values[known][np.lexsort((days.values[known], years[known]))]
    if (np.diff(in_order) >= 0).all():
        return days
    columns.take(year)
    columns.note(
        "days_within_years", f"The numbers in {column.name!r} were counted within each {year.name!r}."
    )
    return Days(366 * (years - np.nanmin(years)) + days.values, on_calendar=False)
