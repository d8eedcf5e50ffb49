"""Choosing rows from a table that holds several countries, years or settings. Its first row is the header."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gwjax.errors import InputError
from gwjax.io.contacts.groups import listed
from gwjax.io.contacts.options import Where, conditions
from gwjax.io.options import option
from gwjax.io.table import Table, is_number

_COUNTRY_HEADER = re.compile(r"country.*|iso.?[23]?c?(.?code)?", re.IGNORECASE)
_YEAR_HEADER = re.compile(r"year|time.*|period", re.IGNORECASE)
_ALL_TOGETHER = frozenset({"total", "all", "both", "both sexes", "persons", "all persons", "t", "btsx"})


@dataclass
class Selection:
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
                f"its columns are {listed(self.header)}."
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
        self.table.notes.append(f"{self.table.name}: the rows with {heading} {' or '.join(asked)} were used.")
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
            self.table.notes.append(f"{self.table.name}: the rows for {listed(values)} were added up.")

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


def select(table: Table, option_name: str, where: Where | None, country: str | None) -> Selection:
    selection = Selection(table, option_name)
    for name, wanted in conditions(option_name, where).items():
        selection.keep(selection.column_named(name, option_name), wanted)
    if country is not None:
        selection.keep_country(country)
    return selection


def _folded(text: str) -> str:
    return text.strip().casefold().removesuffix(".0")  # a DataFrame may hold a year as a float
