"""A column of dates as day numbers. The whole column decides whether the day or the month comes first."""

import math
import re
from datetime import date
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from gwjax.data.options import option
from gwjax.data.tabular.column import Column, factorize
from gwjax.errors import InputError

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
_DAY_NUMBER = re.compile(r"-?\d{1,4}([.,]0+)?|\d{5}([.,]\d+)?")  # not 13.06, which may be 13 June
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()


def read_days(column: Column, stated: str | None) -> NDArray[np.float64]:
    """Each row's day, NaN if unknown. Only their order means anything."""
    written, codes = column.distinct
    texts, day_of = factorize(_TIME.sub("", text) for text in written)
    known = np.array([not column.is_missing(text) for text in texts])

    def fault(at: int, problem: str) -> str:
        return column.fault(written[int(np.argmax(day_of == at))], problem)

    if all(map(_DAY_NUMBER.fullmatch, compress(texts, known))):
        numbers = [
            float(text.replace(",", ".")) if ok else math.nan for text, ok in zip(texts, known, strict=True)
        ]
        return np.array(numbers)[day_of][codes]  # days since some start, or a spreadsheet's serial numbers

    readings = {
        order: np.where(known, [_day(text, order) for text in texts], math.nan)
        for order in ([stated] if stated else _ORDERS)
    }
    failures = {order: np.flatnonzero(known & np.isnan(days)) for order, days in readings.items()}
    order, *rivals = sorted(readings, key=lambda order: len(failures[order]))
    if len(failures[order]):
        problem = (
            f"it is not a date when read {order}, like the rest. Write it as 2024-12-31, list it in "
            f"{option('missing_values')}, or do without dates by {option('index_from', 'none')}"
        )
        raise InputError(fault(failures[order][0], problem))
    for rival in rivals:
        differ = np.flatnonzero(known & (readings[rival] != readings[order]))
        if len(failures[rival]) or not len(differ):
            continue
        if rival != "year-first":
            choices = f"{option('date_order', order)} or {option('date_order', rival)}"
            raise InputError(fault(differ[0], f"it could be either of two dates. Set {choices}"))
        # Nearly every date with a two-digit year could have it first, but few are written so.
        column.table.warnings.append(
            fault(
                differ[0],
                f"it was read {order}, with the year last. Confirm with {option('date_order', order)}",
            )
        )
    if not stated and any(len(failures[rival]) for rival in rivals):
        column.table.notes.append(
            f"The dates in {column.name!r} were read {order}, the only order that fits them all."
        )
    return readings[order][day_of][codes]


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
    named = [number for number, name in enumerate(_MONTHS, 1) if len(month) >= 3 and name.startswith(month)]
    try:
        full_year = int(year) if len(year) != 2 else int(year) + (2000 if int(year) < 69 else 1900)
        found = date(full_year, named[0] if named else int(month), int(day))
    except (ValueError, OverflowError):
        return math.nan
    return found.toordinal() if 1500 <= full_year <= 2200 else math.nan
