"""Population tables: how many people each band of a contact matrix stands for."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gwjax.data.bands import parse_ages
from gwjax.data.groups import Ages, age_bands, amount, as_table, holder, listed, positions
from gwjax.data.tabular.table import Table, is_missing, is_number
from gwjax.errors import InputError

_GROUP_HEADER = re.compile(r"(^|[^a-z])(age|group|band|type)", re.IGNORECASE)
_PEOPLE_HEADER = re.compile(r"pop.*|total|value|count|people|persons|n", re.IGNORECASE)
_TOTALS = ("total", "all", "all ages", "sum")
# A table that stops before this age, without an open band such as 80+, has probably lost its last rows.
_OLD_AGE = 85


@dataclass
class Population:
    """People by group. `labels` is None for a bare list of numbers."""

    name: str
    labels: list[str] | None
    people: list[float]
    notes: list[str]
    warnings: list[str]

    def by_band(self, bands: Sequence[str], ages: Sequence[Ages] | None) -> list[float]:
        """The people in each band of a contact matrix, matched by name or else by age."""
        if self.labels is None:
            if len(self.people) != len(bands):
                raise InputError(
                    f"{self.name} has {len(self.people)} unlabelled numbers for the {len(bands)} bands of "
                    "the contact matrix; give one for each, or add a column of ages."
                )
            self.notes.append(f"{self.name} has no labels; its numbers were taken as {listed(bands)}.")
            totals = self.people
        elif (places := positions(bands, self.labels)) is not None:
            totals = [self.people[place] for place in places]
        else:
            totals = self._summed_by_age(self.labels, bands, ages)
        if 0 in totals:
            raise InputError(
                f"{self.name} has nobody in the contact matrix's band {bands[totals.index(0)]!r}; "
                "it must cover every band."
            )
        return totals

    def _summed_by_age(
        self, labels: list[str], bands: Sequence[str], ages: Sequence[Ages] | None
    ) -> list[float]:
        own_ages = age_bands(labels, self.name)
        if ages is None or own_ages is None:
            odd = [label for label in labels if parse_ages(label) is None] if ages else []
            raise InputError(
                f"The groups of {self.name} ({listed(labels)}) do not match the bands of the contact matrix "
                f"({listed(bands)}){f': {odd[0]!r} is not an age' if odd else ''}. Give both the same names, "
                "or label both by age."
            )
        oldest = max(ages)
        if min(own_ages)[0] > min(ages)[0]:
            raise InputError(f"{self.name} starts at age {min(own_ages)[0]:g}; add the younger ages.")
        if max(own_ages)[1] < min(oldest[1], _OLD_AGE):
            self.warnings.append(
                f"{self.name} stops short of age {max(own_ages)[1]:g}, so older people are not counted. "
                "If its last group includes them, write it as an open band, such as 80+."
            )
        if max(own_ages)[1] > oldest[1]:
            self.notes.append(
                f"People older than the last band, {bands[ages.index(oldest)]}, were counted in it."
            )
        open_ended = [(each[0], math.inf) if each == oldest else each for each in ages]
        totals = [0.0] * len(bands)
        for label, group, people in zip(labels, own_ages, self.people, strict=True):
            band = holder(group, open_ended)
            if band is None:
                raise InputError(
                    f"{self.name}: the group {label!r} does not lie within one band of the contact matrix "
                    f"({listed(bands)}); give the population in those bands or finer ones."
                )
            totals[band] += people
        return totals


def read_population(source: Any, encoding: str | None, decimal: str | None) -> Population:
    """Read a column of groups beside a column of people, the same as two rows, or the numbers alone."""
    table = as_table(source, "population", encoding)
    cells = table.cells
    across = cells.shape[1] > len(cells) and len(cells) <= 2 and all(map(is_number, cells[-1, 1:]))
    # Two labels above two numbers are groups; a header above one group would be of no use.
    if across or (
        cells.shape == (2, 2) and not any(map(is_number, cells[0])) and all(map(is_number, cells[1]))
    ):
        cells = cells.T
    if cells.shape[1] > 2:
        cells = cells[:, _two_columns(table, list(cells[0]))]
    elif _PEOPLE_HEADER.fullmatch(cells[0, 0]) and _GROUP_HEADER.search(cells[0, -1]):
        cells = cells[:, ::-1]
    rows = cells.tolist()
    if not is_number(rows[0][-1]) and not is_missing(rows[0][-1]) and parse_ages(rows[0][0]) is None:
        rows = rows[1:]
    if cells.shape[1] == 2 and any(row[0].casefold() in _TOTALS for row in rows):
        table.notes.append(f"The row of totals in {table.name} was left out.")
        rows = [row for row in rows if row[0].casefold() not in _TOTALS]
    if not rows:
        raise InputError(f"{table.name} has no rows of data; give a row for each age or group.")
    labels = [row[0].removesuffix(".0") for row in rows] if cells.shape[1] == 2 else None
    names = labels or [f"entry {number + 1}" for number in range(len(rows))]
    people = [
        amount(table, row[-1], f"{table.name}: the number of people for {name!r}", decimal)
        for name, row in zip(names, rows, strict=True)
    ]
    return Population(table.name, labels, people, table.notes, table.warnings)


def _two_columns(table: Table, header: list[str]) -> list[int]:
    groups = [number for number, name in enumerate(header) if _GROUP_HEADER.search(name)]
    people = [number for number, name in enumerate(header) if _PEOPLE_HEADER.fullmatch(name)]
    if len(groups) != 1 or len(people) != 1:
        raise InputError(
            f"{table.name} has the columns {listed(header)}; keep one of ages or groups and one of people, "
            "or name those two 'age' and 'population'."
        )
    table.notes.append(
        f"{table.name}: the columns {header[groups[0]]!r} and {header[people[0]]!r} were used."
    )
    return groups + people
