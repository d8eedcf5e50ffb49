"""Ages, age ranges, and the bands that breaks cut them into. A range is `(low, high)`: low <= age < high."""

import math
import re
from collections.abc import Sequence

_UNIT_NAMES = {
    1.0: "y yo yr yrs year years an ans annee annees ano anos jahr jahre",
    12.0: "m mo mos mon mth mths month months mois mes meses monat monate",
    365.25 / 7: "w wk wks week weeks semaine semaines semana semanas woche wochen",
    365.25: "d day days jour jours dia dias tag tage",
    365.25 * 24: "h hr hrs hour hours heure heures hora horas stunde stunden",
}
UNITS_A_YEAR = {"": 1.0} | {name: number for number, names in _UNIT_NAMES.items() for name in names.split()}
_SYNONYMS = {
    r"\s*old$|^aged?\s*": "",
    r"[\u2010-\u2015_]|\bto\b": "-",
    r"\b(and|or) (over|older|above|more)$|plus$": "+",
    r"^(under|below|less than)": "<",
    r"^(over|above|more than)": ">",
    r"\(s\)": "",
    r"^(\d+) ?y[a-z]*,? ?(?:\d|1[01]) ?m[a-z]*$": r"\1",  # "2y 3m" is in the third year
    "\u2264": "<=",
    "\u2265": ">=",
}
_AGE = r"(\d+(?:[.,]\d+)?(?:e[+-]\d\d)?)\s*([a-z]*)"


def parse_ages(text: str) -> tuple[float, float] | None:
    """The ages in years that a text covers, or None if it is not an age.

    Whole numbers are completed years, so 7 runs up to the eighth birthday.

    >>> parse_ages("7"), parse_ages("7-15"), parse_ages("60+"), parse_ages("<1")
    ((7.0, 8.0), (7.0, 16.0), (60.0, inf), (0.0, 1.0))
    """
    text = text.strip().casefold()
    for pattern, plain in _SYNONYMS.items():
        text = re.sub(pattern, plain, text)
    try:
        low, high = _limits(text.strip())
    except (KeyError, ValueError):
        return None
    return (low, high) if low < high else None


def band_names(breaks: Sequence[float]) -> tuple[str, ...]:
    """Names for the bands, which `parse_ages` reads back.

    >>> band_names([1, 20])
    ('<1', '1-19', '20+')
    """
    names = []
    for low, high in zip([0, *breaks], breaks, strict=False):
        if low == 0 and (high <= 1 or high % 1):
            names.append(f"<{high:g}")
        elif low % 1 or high % 1:
            names.append(f"{low:g}-<{high:g}")
        else:
            names.append(f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}")
    return (*names, f"{breaks[-1] if len(breaks) else 0:g}+")


def _limits(text: str) -> tuple[float, float]:
    if match := re.fullmatch(r"(\d*0)'?s", text):  # a decade, as in "30s"
        return float(match[1]), float(match[1]) + 10
    if match := re.fullmatch(
        r"([\[(])\s*([\d.]+)\s*,\s*([\d.]+|inf)\s*([\])])", text
    ):  # from cut() in R or pandas
        start, end = _span(match[2], ""), (math.inf,) * 2 if match[3] == "inf" else _span(match[3], "")
        return start[match[1] == "("], end[match[4] == "]"]
    if match := re.fullmatch(rf"{_AGE}\s*-\s*(<?)\s*{_AGE}", text):
        first, first_unit, excluded, last, unit = match.groups()
        return _span(first, first_unit or unit)[0], _span(last, unit)[not excluded]
    if match := re.fullmatch(rf"(<=?|>=?|)\s*{_AGE}\s*(\+?)\s*([a-z]*)", text):
        if match[3] and match[5]:
            raise ValueError
        start = _span(match[2], match[3] or match[5])
        return {
            "": start,
            "<": (0.0, start[0]),
            "<=": (0.0, start[1]),
            ">": (start[0], math.inf),  # often written for "60 and over", so 60 is not ruled out
            ">=": (start[0], math.inf),
            "+": (start[0], math.inf),
        }[match[1] + match[4]]
    raise ValueError


def _span(number: str, unit: str) -> tuple[float, float]:
    """From an age to the next that could be written: a whole unit on, or the next float for a fraction."""
    value, per_year = float(number.replace(",", ".")), UNITS_A_YEAR[unit]
    low = value / per_year
    return low, (value + 1) / per_year if value.is_integer() else math.nextafter(low, math.inf)
