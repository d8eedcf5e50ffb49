"""What contact matrices and population tables share: labelled groups, and a choice among a table's rows."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.io.bands import parse_ages
from gwjax.io.contacts.options import Where, conditions
from gwjax.io.frames import is_frame
from gwjax.io.options import option
from gwjax.io.table import Table, is_missing, is_number, read_table, tidy
from gwjax.messages import listed, note

Ages = tuple[float, float]

# Labels that had to be valid names: Eurostat's Y_LT5, Y5-9 and Y_GE85; R's X0.4; a column called pop_0_4.
_NAMED_AGES = {
    r"^y_?lt(?=\d)": "<",
    r"^y_?ge(?=\d)": ">=",
    r"^x(\d+)\.(\d+)$": r"\1-\2",
    r"^x(\d+)\.$": r"\1+",
    r"^(y|pop(ulation)?|age(s|d|.?group)?)[ ._]*(?=\d)": "",
    r"(?<=\d)to(?=\d)": "-",
    r"(?<=\d)_?(plus|(and|or)_(over|older))$": "+",
    r"^(\d+)( years)? (and|or) (under|younger)$": r"<=\1",
    r"(?<=\d)\.0$": "",
}


def is_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def as_table(source: object, name: str, encoding: str | None) -> Table:
    """A file, DataFrame, Series, dict or array, laid out as a file of it would be."""
    if is_file(source):
        try:
            return read_table(source, encoding=encoding)
        except UnsettledError as error:  # `sheet` is for the cases' file
            raise InputError(
                f"The file for {name} holds several tables, such as {error.remedy['sheet']}; save the one that "
                "you want in a file of its own."
            ) from None
    if is_frame(source) and not hasattr(source, "iloc"):  # only pandas keeps labels outside the columns
        return replace(read_table(source), name=name)
    rows = _rows(source, name)
    if not rows or not rows[0] or len({len(row) for row in rows}) > 1:
        raise InputError(f"{name} is empty or has rows of different lengths; give every row in full.")
    cells = np.array(
        [["" if cell is None else tidy(str(cell)) for cell in row] for row in rows], dtype=object
    )
    return Table(name, cells, np.arange(len(rows)) + 1)


def amount(table: Table, text: str, where: str, decimal: str | None) -> float:
    """The number in a cell, which must be there and not negative."""
    if is_missing(text):
        raise InputError(f"{where} is missing; fill it in from the table's source.")
    try:
        value = table.number(text)
    except InputError:
        # `decimal` may have been set for the clusters' file, so it settles only what this file leaves open.
        value = replace(table, decimal=decimal).number(text)
    if value is None or not 0 <= value < math.inf:
        raise InputError(f"{where} is {text!r}; it must be a number, 0 or more.")
    return value


def ages_of(label: str) -> Ages | None:
    """The ages that a group's label covers, taken alone.

    >>> ages_of("age5"), ages_of("Y_GE85"), ages_of("X5.9")
    ((5.0, 6.0), (85.0, inf), (5.0, 10.0))
    """
    return parse_ages(_plain(label))


def is_first_age(label: str) -> bool:
    """Whether a label is one age, which may stand for a band that starts there."""
    return _plain(label).isdigit()


def band_name(ages: Ages) -> str:
    low, high = ages
    if high == math.inf:
        return f"{low:g}+"
    return f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}"


def _plain(label: str) -> str:
    text = label.strip().casefold()
    for pattern, plain in _NAMED_AGES.items():
        text = re.sub(pattern, plain, text)
    return text


def age_bands(labels: Sequence[str], name: str) -> list[Ages] | None:
    """The ages of each label, checked to have no gap or overlap; None unless all the labels are ages."""
    parsed = [ages for ages in map(ages_of, labels) if ages is not None]
    if len(parsed) < len(labels):
        return None
    order = sorted(range(len(labels)), key=parsed.__getitem__)
    steps = [(parsed[young], parsed[old]) for young, old in pairwise(order)]
    # "0, 5, 10" names each band by its first age; "0-5, 5-10" leaves the upper age out.
    by_first_age = all(is_first_age(labels[place]) for place in order[:-1]) and all(
        old[0] > young[1] for young, old in steps[1:]
    )
    upper_left_out = all(young[1] - 1 == old[0] > young[0] for young, old in steps[1:] or steps)
    for young, old in pairwise(order):
        (low, high), start = parsed[young], parsed[old][0]
        if start > low and (by_first_age or (upper_left_out and high == start + 1)):
            parsed[young] = (low, start)
        elif high != start:
            fault = "leave a gap" if high < start else "overlap"
            raise InputError(
                f"{name}: the bands {labels[young]!r} and {labels[old]!r} {fault}; "
                "every age must be in exactly one band."
            )
    if by_first_age and steps and steps[-1][1][0] > steps[-1][0][1]:
        parsed[order[-1]] = (parsed[order[-1]][0], math.inf)
    return parsed


def holder(ages: Ages, bands: Sequence[Ages]) -> int | None:
    """The number of the band that holds all these ages."""
    return next((n for n, (low, high) in enumerate(bands) if low <= ages[0] and ages[1] <= high), None)


def positions(labels: Sequence[str], among: Sequence[str]) -> list[int] | None:
    """Where each label is in `among`, if both name the same groups once each, whatever their case."""
    for key in (str, str.casefold):
        places = {key(tidy(name)): place for place, name in enumerate(among)}
        if len(places) == len(among) and sorted(key(tidy(name)) for name in labels) == sorted(places):
            return [places[key(tidy(name))] for name in labels]
    return None


def stated_labels(name: str, given: Sequence[object], size: int, what: str) -> list[str]:
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != size:
        raise InputError(f"{option(name)} is {given!r}; give a list with one for each of the {size} {what}.")
    return [str(label).strip() for label in given]


def first_to_last(bands: Sequence[str]) -> str:
    """Bands in order. Of many, the first and the last show what they cover."""
    return ", ".join(bands if len(bands) <= 8 else [*bands[:4], "...", *bands[-2:]])


def _rows(source: object, name: str) -> list[list[object]]:
    if hasattr(source, "columns") and hasattr(source, "index") and hasattr(source, "to_numpy"):
        rows = [list(source.columns), *source.to_numpy(dtype=object).tolist()]
        if list(source.index) == list(range(len(rows) - 1)):
            return rows
        return [[label, *row] for label, row in zip([source.index.name, *source.index], rows, strict=True)]
    if hasattr(source, "items"):
        entries = dict(source.items())
        if not entries or not all(isinstance(row, Mapping) for row in entries.values()):
            return [
                [*key, value] if isinstance(key, tuple) else [key, value] for key, value in entries.items()
            ]
        columns = list(dict.fromkeys(column for row in entries.values() for column in row))
        return [["", *columns], *([label, *map(row.get, columns)] for label, row in entries.items())]
    source = source.tolist() if hasattr(source, "tolist") else source
    if not isinstance(source, list | tuple):
        raise InputError(f"{name} is {source!r}; give a file, a DataFrame or a list.")
    return [list(row) if isinstance(row, list | tuple) or np.ndim(row) else [row] for row in source]


_COUNTRY_HEADER = re.compile(r"country.*|iso.?[23]?c?(.?code)?", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"year|time.*|period", re.IGNORECASE)
_ALL_TOGETHER = frozenset({"total", "all", "both", "both sexes", "persons", "all persons", "t", "btsx"})


@dataclass
class SelectedRows:
    """The rows of a table that are in use.

    Attributes:
        table: those rows, under their header.
        option_name: the option by which a user chooses them.
        chosen: the columns by which they were chosen.
        summed: those of the columns whose several values are to be added up.
        by_country: whether the study's country chose any.
    """

    table: Table
    option_name: str
    chosen: set[int] = field(default_factory=set)
    summed: set[int] = field(default_factory=set)
    by_country: bool = False

    @property
    def header(self) -> list[str]:
        return list(self.table.cells[0])

    def values(self, column: int) -> list[str]:
        return list(self.table.cells[1:, column])

    def column_named(self, name: str, asked_by: str) -> int:
        folded = [_folded(heading) for heading in self.header]
        if folded.count(_folded(name)) != 1:
            raise InputError(
                f"{option(asked_by)} names {name!r}, but {self.table.name} has no one column of that name; "
                f"its columns are {listed(self.header, 20)}."
            )
        return folded.index(_folded(name))

    def keep(self, column: int, wanted: str) -> None:
        """Keep the rows with this value, or with any of several that commas separate."""
        present = [_folded(value) for value in self.values(column)]
        # A name such as "Korea, Republic of" has a comma of its own.
        asked = [wanted] if _folded(wanted) in present else [part.strip() for part in wanted.split(",")]
        heading = self.header[column]
        if absent := [value for value in asked if _folded(value) not in present]:
            raise InputError(
                f"{self.table.name} has no row with {absent[0]!r} in the column {heading!r}; choose from "
                f"{listed(list(dict.fromkeys(self.values(column))))}."
            )
        kept = np.isin(present, [_folded(value) for value in asked])
        self.table = self.table.select(np.append(True, kept))
        self.table.notes.append(
            note("rows_chosen", f"{self.table.name}: the rows with {heading} {' or '.join(asked)} were used.")
        )
        self.chosen.add(column)
        if len(asked) > 1:
            self.summed.add(column)

    def keep_country(self, country: str) -> None:
        """Keep a country's rows, if the table is one of countries and no option has chosen among them."""
        columns = range(len(self.header))
        named = [column for column in columns if _COUNTRY_HEADER.fullmatch(self.header[column])]
        holding = [column for column in columns if _folded(country) in map(_folded, self.values(column))]
        if holding or named:
            self.by_country = True
            if not self.chosen.intersection(named):
                self.keep((holding or named)[0], country)

    def add_up(self, column: int) -> None:
        """Take all of a column's values together: its rows of totals if it has any, or else their sum."""
        values = list(dict.fromkeys(self.values(column)))
        if column in self.chosen or len(values) < 2:
            return
        if totals := [value for value in values if value.casefold() in _ALL_TOGETHER]:
            self.keep(column, totals[0])
        else:
            self.summed.add(column)
            self.table.notes.append(
                note("rows_added_up", f"{self.table.name}: the rows for {listed(values)} were added up.")
            )

    def first_repeat(self, keys: Sequence[int], amounts: Collection[int]) -> int | None:
        """The first row of `table.cells` that repeats the groups of an earlier one, and is not to be added to it.

        Raises:
            InputError: if other columns tell such rows apart, so that the user has a choice to make.
        """
        used = [*keys, *self.summed]
        deciding: list[int] = []
        for column in sorted(set(range(len(self.header))) - {*used, *amounts}, key=self._unlikeness):
            if self._could_name_rows(column) and self._distinct([*used, *deciding, column]) > self._distinct(
                [*used, *deciding]
            ):
                deciding.append(column)
        if deciding:
            raise self._must_choose(deciding)
        seen = set()
        for row, groups in enumerate(map(tuple, self.table.cells[1:, used]), start=1):
            if groups in seen:
                return row
            seen.add(groups)
        return None

    def without_chosen_columns(self) -> Table:
        return replace(self.table, cells=np.delete(self.table.cells, sorted(self.chosen), axis=1))

    def _distinct(self, columns: list[int]) -> int:
        return len(set(map(tuple, self.table.cells[1:, columns].tolist())))

    def _could_name_rows(self, column: int) -> bool:
        """Row numbers and measurements differ between rows too, but nobody would choose by them."""
        values = set(self.values(column))
        repeats = len(values) < len(self.table.cells) - 1
        return repeats or not all(map(is_number, values)) or bool(_YEAR_HEADER.fullmatch(self.header[column]))

    def _unlikeness(self, column: int) -> tuple[bool, int]:
        values = set(self.values(column))
        numeric = all(map(is_number, values)) and not _YEAR_HEADER.fullmatch(self.header[column])
        return numeric, len(values)

    def _must_choose(self, columns: list[int]) -> InputError:
        choices = {self.header[column]: list(dict.fromkeys(self.values(column))) for column in columns}
        kinds = " and ".join(f"{heading!r} ({listed(values)})" for heading, values in choices.items())
        example = [f"{heading}={values[0]}" for heading, values in choices.items()]
        return InputError(
            f"{self.table.name} holds several tables, which differ in {kinds}. Choose one, as in "
            f"{option(self.option_name, example)}."
        )


def select(table: Table, option_name: str, where: Where | None, country: str | None) -> SelectedRows:
    selection = SelectedRows(table, option_name)
    for name, wanted in conditions(option_name, where).items():
        selection.keep(selection.column_named(name, option_name), wanted)
    if country is not None:
        selection.keep_country(country)
    return selection


def _folded(text: str) -> str:
    return text.strip().casefold().removesuffix(".0")  # a DataFrame may hold a year as a float
