"""When each case fell ill: dates in one column or in several, and the period that they cover."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.io.column import Column
from gwjax.io.dates import DAY_NUMBERS, Days, month_number, read_days
from gwjax.io.names import fold, words
from gwjax.io.options import option

_PARTS = {"year": "year|yr|yyyy|annee|année|ano|año|jahr", "month": "month|mon|mm|mois|mes|monat"}
_WITHOUT_YEAR = re.compile(r"\d{1,2}(st|nd|rd|th)?[ -][a-z]{3,9}|[a-z]{3,9}\.?[ -]\d{1,2}", re.I)
_LEAP_YEAR = "2000"


def read_onsets(columns: Columns, column: Column) -> Days:
    """The days in a column, with the month and year from other columns if it holds only part of a date."""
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


def onsets_if_clear(columns: Columns) -> tuple[Column, Days] | None:
    """The dates, for uses that can do without them: no doubt is raised, and bad values count as unknown."""
    found = columns.matches("date")
    if len(found) != 1:
        return None
    aside = columns.aside()
    column = replace(found[0], table=aside.table)
    for _ in range(2):
        try:
            days = read_onsets(aside, column)
        except UnsettledError as error:
            unknown = {text.casefold() for text in error.remedy.get("missing_values", ())}
            column = replace(column, missing=column.missing | unknown)
        except InputError:
            break
        else:
            return (found[0], days) if not np.isnan(days.values).all() else None
    return None


def period_of(columns: Columns, rows: NDArray[np.intp]) -> tuple[str, str] | None:
    """The first and last date in these rows, if they have dates."""
    found = onsets_if_clear(columns)
    if found is None or not found[1].on_calendar or np.isnan(days := found[1].values[rows]).all():
        return None
    return found[1].show(np.nanmin(days)), found[1].show(np.nanmax(days))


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
        columns.warnings.append(
            f"{columns.table.name} gives {day.name!r} and {month.name!r} but no year, so January was taken to "
            f"come before December. Add a column 'year', or do without dates by {option('index_from', 'none')}."
        )
    one_year = day.with_cells([_LEAP_YEAR] * len(day.cells))
    days = read_days(_joined(columns, day, [one_year, month, day]), "year-first")
    return Days(days.values, on_calendar=False)


def _joined(columns: Columns, column: Column, parts: list[Column]) -> Column:
    """Whole dates, blank where a part is unknown."""
    others = [columns.take(part).name for part in parts if part.name != column.name]
    columns.notes.append(
        f"The dates in {column.name!r} were completed from {' and '.join(map(repr, others))}."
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
    columns.notes.append(f"The numbers in {column.name!r} were counted within each {year.name!r}.")
    return Days(366 * (years - np.nanmin(years)) + days.values, on_calendar=False)
