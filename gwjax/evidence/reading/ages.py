"""A line list's ages, joined to the units that other columns or the header give them."""

import re
import unicodedata

import numpy as np

from gwjax.evidence.reading.columns import Columns
from gwjax.io.bands import UNITS_A_YEAR, parse_ages
from gwjax.io.column import Column, factorize, listed
from gwjax.io.names import key, words
from gwjax.io.options import option

_UNIT_COLUMN = re.compile(r"age(units?|type|in|measure|scale)|units?(of|d)?age|uniteage")
_AGE_IN = re.compile(r"age(?:in)?(months?|mths?|mo|m|weeks?|wks?|days?)")


def with_units(columns: Columns, ages: Column) -> Column:
    """The ages, each with its unit written after it if that is not years."""
    stated = columns.options.age_unit
    if stated is not None and _unit(stated) and not columns.lookup(stated):
        return _join(ages, ages.with_cells([stated] * len(ages.cells)))
    units = columns.named(stated, "age_unit") if stated else _unit_column(columns, ages)
    if units is not None:
        columns.take(units)
        columns.notes.append(f"The ages in {ages.name!r} are in the units that {units.name!r} gives.")
        return _join(ages, units)
    if unit := _unit_in_name(ages.name):
        columns.warnings.append(
            f"{columns.table.name}: {ages.name!r} was cut as it stands, as if it held years. Set "
            f"{option('age_unit', unit)} if the breaks are in years, or {option('age_unit', 'years')} if they "
            "are in the column's own unit."
        )
        return ages
    for other in columns.unread:
        if (named := _AGE_IN.fullmatch(key(other.name))) and other.is_numeric:
            ages = _fill_in(columns, ages, other, named[1])
    return ages


def _unit(text: str) -> str | None:
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    plain = plain.replace("(s)", "").rstrip(".")
    return plain if plain and plain in UNITS_A_YEAR else None


def _unit_in_name(name: str) -> str | None:
    found = re.search(r"\b(month|mth|week|day)s?\b", words(name))
    return found[1].replace("mth", "month") + "s" if found else None


def _unit_column(columns: Columns, ages: Column) -> Column | None:
    """One named for the units of age, or one that holds only units and is called "unit" or comes next."""
    if re.search(r"\b(years?|yrs?|y)\b", words(ages.name)):
        return None
    after = columns.all[columns.all.index(ages) + 1 :][:1]
    for column in columns.unread:
        units = [unit for word in column.words if (unit := _unit(word))]
        if _UNIT_COLUMN.fullmatch(key(column.name)) and (units or "unit" in key(column.name)):
            return column
        # A lone letter may be a sex or a yes.
        only_units = len(units) == len(column.words) and any(len(unit) > 1 for unit in units)
        if (units and key(column.name) in ("unit", "units")) or (only_units and column in after):
            return column
    return None


def _join(ages: Column, units: Column) -> Column:
    bad = [text for text in units.distinct[0] if not units.is_missing(text) and not _unit(text)]
    units.refuse(bad, "it must be the unit of the age: years, months, weeks, days or hours")
    pairs, codes = factorize(zip(ages.cells, units.cells, strict=True))
    joined, unitless = [], []
    for age, written in pairs:
        is_bare = not ages.is_missing(age) and parse_ages(age) and not re.search(r"[a-df-z]", age.casefold())
        unit = _unit(written)
        if is_bare and unit is None:
            unitless.append(age)
        joined.append(f"{age} {unit}" if is_bare and unit and UNITS_A_YEAR[unit] != 1 else age)
    if unitless and any(UNITS_A_YEAR[unit] != 1 for word in units.words if (unit := _unit(word))):
        ages.table.warnings.append(
            f"{ages.table.name}: {units.name!r} gives no unit for the ages {listed(unitless)}, which were read "
            "as years; fill it in."
        )
    return ages.with_cells(np.array(joined, object)[codes])


def _fill_in(columns: Columns, ages: Column, other: Column, unit: str) -> Column:
    """Infants' ages are often in a column of their own, with the years left blank."""
    blank = ~ages.known
    filled = np.where(blank, _join(other, other.with_cells([unit] * len(blank))).cells, ages.cells)
    if all(map(other.is_missing, set(filled[blank]))):
        return ages
    columns.take(other)
    columns.notes.append(f"Where {ages.name!r} gives no age, it was taken from {other.name!r}.")
    return ages.with_cells(filled)
