"""A column of dates as day numbers. The whole column decides whether the day or the month comes first."""

import math
import re
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import UnsettledError
from gwjax.io.column import Column, factorize
from gwjax.io.options import option
from gwjax.messages import note, warning
from gwjax.shapes import Flags, Floats

# Where the year, month and day stand among three numbers.
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
# Spelt out because the calendar module's names follow the locale.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"[ T,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(z|utc|gmt|[+-]\d\d:?\d*)?$", re.I
)
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\bof\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DAY_NUMBER = re.compile(r"-?(\d{1,5}([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.I)
_DAY_AND_MONTH = re.compile(r"(0?[1-9]|[12]\d|3[01])\.(0?[1-9]|1[0-2])")
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
_SERIAL_NUMBERS = (30_000, 60_000)  # a spreadsheet's dates from 1982 to 2064
DAY_NUMBERS = "day-numbers"


@dataclass(frozen=True)
class Days:
    """Each row's day, NaN if unknown: as `date.toordinal` counts if `on_calendar`, else from any start."""

    values: Floats
    on_calendar: bool

    def show(self, day: float) -> str:
        return date.fromordinal(int(day)).isoformat() if self.on_calendar else f"day {day:g}"


def read_days(column: Column, stated: str | None) -> Days:
    """The days of a column of dates or day numbers, in the `stated` order or the only one that fits."""
    written, codes = column.distinct
    texts, text_of = factorize(_TIME.sub("", text) for text in written)
    known = np.array([not column.is_missing(text) for text in written])
    given = [texts[at] for at in np.unique(text_of[known])]
    if stated == DAY_NUMBERS or _are_day_numbers(column, given):
        days = _day_numbers(column)
    else:
        readings = {
            order: np.where(known, np.array([_day(text, order) for text in texts])[text_of], math.nan)
            for order in ([stated] if stated else _ORDERS)
        }
        days = Days(_only_reading(column, readings, known), on_calendar=True)
    return replace(days, values=days.values[codes])


def read_day(text: str, stated: str | None) -> Days:
    """One date or day number that a user typed. It is NaN if it is neither, or could be two dates."""
    if _DAY_NUMBER.fullmatch(text):
        return Days(np.array([float(text.replace(",", "."))]), on_calendar=False)
    orders = [stated] if stated in _ORDERS else _ORDERS
    found = {day for order in orders if not math.isnan(day := _day(_TIME.sub("", text), str(order)))}
    return Days(np.array([found.pop() if len(found) == 1 else math.nan]), on_calendar=True)


def looks_like_date(text: str) -> bool:
    """Whether a text is a date in some order, and no mere number."""
    day = _TIME.sub("", text)
    return not day.replace(".", "", 1).isdecimal() and any(
        not math.isnan(_day(day, order)) for order in _ORDERS
    )


def as_dates(days: Days) -> NDArray[np.datetime64]:
    """Days on the calendar as NumPy's dates."""
    return np.floor(days.values - date(1970, 1, 1).toordinal()).astype("datetime64[D]")


def years_of(days: Days) -> Floats:
    """The calendar year of each day, NaN if unknown."""
    years = as_dates(days).astype("datetime64[Y]").astype(np.int64) + 1970
    return np.where(np.isnan(days.values) | (not days.on_calendar), np.nan, years)


def month_number(text: str) -> int | None:
    """1 for "1", "jan" or "january"; None if the text is no month."""
    if text.isdecimal():
        return int(text) if 1 <= int(text) <= 12 else None
    return next((at for at, name in enumerate(_MONTHS, 1) if len(text) >= 3 and name.startswith(text)), None)


def _are_day_numbers(column: Column, texts: list[str]) -> bool:
    numbers = list(filter(_DAY_NUMBER.fullmatch, texts))
    serials = sum(len(text) > 4 and text[:5].isdecimal() for text in numbers)
    if len(numbers) < len(texts):  # a slip among day numbers, or serial numbers among dates
        return 2 * (len(numbers) - serials) > len(texts)
    if not texts or not all(map(_DAY_AND_MONTH.fullmatch, texts)):
        return True
    problem = (
        "it could be a day number, or a day and a month, which is not a date without a year. Set "
        f"{option('date_order', DAY_NUMBERS)}, or write dates as 2024-12-31"
    )
    if any(re.search(r"\b0\d", text) for text in texts):
        raise UnsettledError(column.fault(texts[0], problem), date_order=DAY_NUMBERS)
    column.table.warnings.append(
        warning("day_numbers_assumed", column.fault(texts[0], f"it was read as a number, but {problem}"))
    )
    return True


def _day_numbers(column: Column) -> Days:
    """The distinct texts as days since some start, or as a spreadsheet's serial numbers."""
    texts = [text for text in column.distinct[0] if not column.is_missing(text)]
    numbers = {text: float(text.replace(",", ".")) for text in texts if _DAY_NUMBER.fullmatch(text)}
    bad = [text for text in texts if text not in numbers]
    column.refuse(bad, "it is not a day number, like the rest", may_be_unknown=True)
    values = np.array([numbers.get(text, math.nan) for text in column.distinct[0]])
    if numbers and all(_SERIAL_NUMBERS[0] <= number < _SERIAL_NUMBERS[1] for number in numbers.values()):
        return Days(values + _SPREADSHEET_EPOCH, on_calendar=True)
    return Days(values, on_calendar=False)


def _only_reading(column: Column, readings: dict[str, Floats], known: Flags) -> Floats:
    """Of the distinct texts' days under each order, those under the one order that fits."""
    texts, table = column.distinct[0], column.table
    failures = {order: known & np.isnan(days) for order, days in readings.items()}
    order, *rivals = sorted(readings, key=lambda order: failures[order].sum())
    column.refuse(
        list(compress(texts, failures[order])),
        f"it is not a date when read {order}, like the rest. Write it as 2024-12-31, or do without dates by "
        + option("index_from", "none"),
        may_be_unknown=True,
    )
    for rival in rivals:
        differ = list(compress(texts, known & (readings[rival] != readings[order])))
        if failures[rival].any() or not differ:
            continue
        if rival != "year-first":
            choices = f"{option('date_order', order)} or {option('date_order', rival)}"
            problem = f"it could be either of two dates. Set {choices}"
            raise UnsettledError(column.fault(differ[0], problem), date_order=order)
        # Nearly every date with a two-digit year could have it first, but few are written so.
        problem = f"it was read {order}, with the year last. Confirm with {option('date_order', order)}"
        table.warnings.append(warning("date_order_assumed", column.fault(differ[0], problem), order=order))
    if any(failures[rival].any() for rival in rivals):
        table.notes.append(
            note(
                "date_order",
                f"The dates in {column.name!r} were read {order}, the only order that fits them all.",
                order=order,
            )
        )
    return readings[order]


def _day(text: str, order: str) -> float:
    """A date's day number, or NaN. `order` applies only where the spelling leaves it open."""
    if serial := re.fullmatch(r"([2-6]\d{4})(\.\d+)?", text):
        return _SPREADSHEET_EPOCH + int(serial[1])
    if re.fullmatch(r"\d{8}", text):
        cuts = (4, 6) if order == "year-first" else (2, 4)
        text = f"{text[: cuts[0]]}-{text[cuts[0] : cuts[1]]}-{text[cuts[1] :]}"
    parts = re.findall(r"\d+|[a-z]+", _FILLER.sub("", text.casefold()))
    if len(parts) != 3:
        return math.nan
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "year-first"
    elif parts[0].isalpha():
        order = "month-first"
    elif parts[1].isalpha():
        order = "day-first" if order != "year-first" or len(parts[2]) == 4 else order
    year, month, day = (parts[at] for at in _ORDERS[order])
    try:
        full_year = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 69 else 1900)
        found = date(full_year, month_number(month) or 0, int(day))
    except (ValueError, OverflowError):
        return math.nan
    return found.toordinal() if 1500 <= full_year <= 2200 else math.nan
