"""Population tables, as statistical offices and R packages lay them out: the people in each band of a matrix."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from gwjax.errors import InputError
from gwjax.io.contacts.groups import (
    Ages,
    SelectedRows,
    age_bands,
    ages_of,
    amount,
    as_table,
    first_to_last,
    holder,
    positions,
    select,
)
from gwjax.io.contacts.options import ContactOptions, texts
from gwjax.io.options import option
from gwjax.io.table import Table, is_missing, is_number
from gwjax.messages import listed, note, warning

# A table that stops before this age, without an open band such as 80+, has probably lost its last rows.
_OLD_AGE = 85
_FEWEST_SINGLE_YEARS = 50
_DATE = re.compile(r"\d+-[A-Za-z]{3}|[A-Za-z]{3}-\d+|\d+[-/]\d+[-/]\d+")


@dataclass
class Population:
    """People by group. `labels` is None for a bare list of numbers."""

    name: str
    labels: list[str] | None
    people: list[float]
    notes: list[str]
    warnings: list[str]
    by_country: bool = False  # whether the study's country chose it

    @property
    def is_numbered(self) -> bool:
        """Whether its labels only count its rows, as R and pandas do, being too few to be single years of age."""
        rows = len(self.people)
        counting = [[str(first + row) for row in range(rows)] for first in (0, 1)]
        return self.labels in counting and rows < _FEWEST_SINGLE_YEARS

    def by_band(self, bands: Sequence[str], ages: Sequence[Ages] | None) -> list[float]:
        """The people in each band of a contact matrix, matched by name or else by age."""
        places = positions(bands, self.labels) if self.labels else None
        if places is not None:
            totals = [self.people[place] for place in places]
        elif self.labels is None or (self.is_numbered and len(self.labels) == len(bands)):
            if len(self.people) != len(bands):
                raise InputError(
                    f"{self.name} has {len(self.people)} unlabelled numbers for the {len(bands)} bands of "
                    "the contact matrix; give one for each, or add a column of ages."
                )
            self.notes.append(
                note(
                    "population_bands_assumed",
                    f"{self.name} has no labels; its numbers were taken as {first_to_last(bands)}.",
                )
            )
            totals = self.people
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
            odd = [label for label in labels if ages_of(label) is None] if ages else []
            if odd and _DATE.fullmatch(odd[0]):
                raise InputError(
                    f"{self.name} has the group {odd[0]!r}: a spreadsheet has turned a band such as 5-9 into a "
                    "date. Write it as '5 to 9'."
                )
            cause = f": {odd[0]!r} is not an age" if odd else ""
            raise InputError(
                f"The groups of {self.name} ({first_to_last(labels)}) do not match the bands of the contact matrix "
                f"({first_to_last(bands)}){cause}. Give both the same names, or label both by age."
            )
        oldest = max(ages)
        if min(own_ages)[0] > min(ages)[0]:
            raise InputError(f"{self.name} starts at age {min(own_ages)[0]:g}; add the younger ages.")
        if max(own_ages)[1] < min(oldest[1], _OLD_AGE):
            self.warnings.append(
                warning(
                    "population_stops_short",
                    f"{self.name} stops short of age {max(own_ages)[1]:g}, so older people are not counted.",
                    "If its last group includes them, write it as an open band, such as 80+.",
                )
            )
        if max(own_ages)[1] > oldest[1]:
            self.notes.append(
                note(
                    "population_oldest_band",
                    f"People older than the last band, {bands[ages.index(oldest)]}, were counted in it.",
                )
            )
        open_ended = [(band[0], math.inf) if band == oldest else band for band in ages]
        totals = [0.0] * len(bands)
        for label, group, people in zip(labels, own_ages, self.people, strict=True):
            band = holder(group, open_ended)
            if band is None:
                raise InputError(
                    f"{self.name}: the group {label!r} does not lie within one band of the contact matrix "
                    f"({first_to_last(bands)}); give the population in those bands or finer ones."
                )
            totals[band] += people
        return totals


_GROUP_HEADER = re.compile(r"(^|[^a-z])(age|group|band|type)", re.IGNORECASE)
_NOT_A_FIRST_AGE = re.compile(r"upper|max|span|width|mid|mean|end$|(^|[^a-z])to$", re.IGNORECASE)
_PEOPLE_HEADER = re.compile(r"pop.*|total|(obs.)?value|count|people|persons|n|both.sexes", re.IGNORECASE)
_EVERYONE_HEADER = re.compile(
    r"population|pop|(pop(ulation)?.?)?total|total.?pop.*|both.sexes", re.IGNORECASE
)
_SHARE_HEADER = re.compile(r"dens|share|prop|perc|pct|%|year", re.IGNORECASE)
_SEX_HEADER = re.compile(r"sex|gender", re.IGNORECASE)
_TOTALS = ("total", "all", "all ages", "sum")
_OLDEST = 130  # a larger number is a year, or a count


@dataclass
class _Entry:
    label: str | None
    cells: list[str]  # to be added up


def read_population(
    options: ContactOptions, types: tuple[str, ...], encoding: str | None, decimal: str | None
) -> Population:
    """Read a table with a row for each group, or a column for each, or the numbers alone."""
    table = as_table(options.population, "population", encoding)
    selection = select(table, "population_where", options.population_where, options.country)
    if options.population_columns is None and (columns := _columns_of_groups(selection, types)):
        entries = _across(selection, columns)
    elif options.population_columns is None and _is_plain(selection.table):
        entries = _plain(selection.table)
    else:
        entries = _down(selection, options.population_columns)

    entries = _without_totals(table, entries, types)
    if not entries:
        raise InputError(f"{table.name} has no rows of data; give a row for each age or group.")
    people = []
    for number, entry in enumerate(entries, start=1):
        where = f"{table.name}: the number of people for {entry.label or f'entry {number}'!r}"
        people.append(sum(amount(table, text, where, decimal) for text in entry.cells))
    labels = None if entries[0].label is None else [str(entry.label).removesuffix(".0") for entry in entries]
    return Population(table.name, labels, people, table.notes, table.warnings, selection.by_country)


def _is_age(text: str) -> bool:
    ages = ages_of(text)
    return ages is not None and ages[0] < _OLDEST


def _columns_of_groups(selection: SelectedRows, types: tuple[str, ...]) -> list[int]:
    """The columns, if the table has one for each group, and a row for each place or year."""
    header = selection.header
    names = {name.casefold() for name in types}
    columns = [n for n, heading in enumerate(header) if _is_age(heading) or heading.casefold() in names]
    if len(header) < 3 or len(columns) < 2 or len(selection.table.cells) < 2:
        return []
    # Any other column of numbers after the first group may be a group too, and must not be lost in silence.
    others = [
        n for n in range(columns[0], len(header)) if not re.fullmatch("year|time", header[n], re.IGNORECASE)
    ]
    return [n for n in others if n in columns or any(map(is_number, selection.values(n)))]


def _across(selection: SelectedRows, columns: list[int]) -> list[_Entry]:
    _add_up_sexes(selection)
    if (repeat := selection.first_repeat([], columns)) is not None:
        raise InputError(
            f"{selection.table.where(repeat)} is a second row of people for the same groups; keep only one."
        )
    return [_Entry(selection.header[column], selection.values(column)) for column in columns]


def _lies_across(table: Table) -> bool:
    cells = table.cells
    # Two labels above two numbers are groups; a header above one group would be of no use.
    if cells.shape == (2, 2):
        return not any(map(is_number, cells[0])) and all(map(is_number, cells[1]))
    return len(cells) <= 2 and cells.shape[1] > len(cells) and all(map(is_number, cells[-1, 1:]))


def _is_plain(table: Table) -> bool:
    return table.cells.shape[1] <= 2 or _lies_across(table)


def _plain(table: Table) -> list[_Entry]:
    """Numbers, perhaps beside their groups, perhaps under a header, and either way up."""
    cells = table.cells.T if _lies_across(table) else table.cells
    if _PEOPLE_HEADER.fullmatch(cells[0, 0]) and _GROUP_HEADER.search(cells[0, -1]):
        cells = cells[:, ::-1]
    label, people = cells[0, 0], cells[0, -1]
    headed_by_words = not is_number(people) and not is_missing(people) and ages_of(label) is None
    headed_by_year = (
        _GROUP_HEADER.search(label) and re.fullmatch(r"(19|20)\d\d", people) and not re.search(r"\d", label)
    )
    rows = cells[1:] if headed_by_words or headed_by_year else cells
    return [_Entry(row[0] if len(row) == 2 else None, [row[-1]]) for row in rows.tolist()]


def _down(selection: SelectedRows, named: object) -> list[_Entry]:
    """A row for each group, among columns that say much else."""
    header = selection.header
    groups = _group_column(selection)
    if named is None:
        people = _people_columns(selection, groups)
    else:
        people = sorted({selection.column_named(name, "population_columns") for name in texts(named)})
    if groups is None or not people:
        raise InputError(
            f"{selection.table.name} has the columns {listed(header, 20)}; keep one of ages or groups and one of "
            f"people, or name the first 'age' and choose the other with {option('population_columns')}."
        )
    _add_up_sexes(selection)
    repeat = selection.first_repeat([groups], people)
    table = selection.table
    if repeat is not None:
        raise InputError(
            f"{table.where(repeat)} repeats the group {table.cells[repeat, groups]!r}; give each one row."
        )
    used = " + ".join(repr(header[column]) for column in people)
    table.notes.append(
        note("population_columns", f"{table.name}: the columns {header[groups]!r} and {used} were used.")
    )
    labels, cells = table.cells[1:, groups], table.cells[1:, people]
    entries = [_Entry(label, cells[labels == label].ravel().tolist()) for label in dict.fromkeys(labels)]
    fullest = max((len(entry.cells) for entry in entries), default=0)
    for entry in entries:
        if len(entry.cells) < fullest and _is_age(str(entry.label)):
            raise InputError(
                f"{table.name} has fewer rows for {entry.label!r} than for other ages; add the rest."
            )
    return entries


def _add_up_sexes(selection: SelectedRows) -> None:
    for column, heading in enumerate(selection.header):
        if _SEX_HEADER.fullmatch(heading):
            selection.add_up(column)


def _group_column(selection: SelectedRows) -> int | None:
    header = selection.header
    named = [column for column, heading in enumerate(header) if _GROUP_HEADER.search(heading)]
    if len(named) == 1:
        return named[0]

    def labels(column: int) -> set[str]:
        return {
            text
            for text in selection.values(column)
            if text.casefold() not in _TOTALS and not is_missing(text)
        }

    of_ages = [n for n in range(len(header)) if len(labels(n)) > 1 and all(map(_is_age, labels(n)))]
    ranges = [column for column in of_ages if not all(map(is_number, labels(column)))]
    first_ages = [
        column for column in of_ages if column in named and not _NOT_A_FIRST_AGE.search(header[column])
    ]
    return next(iter(ranges or first_ages), None)


def _people_columns(selection: SelectedRows, groups: int | None) -> list[int]:
    """The one column that counts everybody, or none if that is not clear."""
    headings = {
        column: heading
        for column, heading in enumerate(selection.header)
        if heading and column not in (groups, *selection.chosen)
    }
    numeric = [
        column
        for column, heading in headings.items()
        if any(map(is_number, selection.values(column))) and not _SHARE_HEADER.search(heading)
    ]
    named = [column for column, heading in headings.items() if _PEOPLE_HEADER.fullmatch(heading)]
    everyone = [column for column in named if _EVERYONE_HEADER.fullmatch(headings[column])]
    return next((found for found in (named, everyone, numeric) if len(found) == 1), [])


def _without_totals(table: Table, entries: list[_Entry], types: tuple[str, ...]) -> list[_Entry]:
    """Totals would count people twice, and those of unknown age belong to no band."""
    kept = []
    for entry in entries:
        label = entry.label or ""
        if label.casefold() in _TOTALS:
            table.notes.append(note("totals_left_out", f"The row of totals in {table.name} was left out."))
        elif label and label not in types and (is_missing(label) or label.casefold() == "not stated"):
            table.notes.append(
                note(
                    "population_unknown_age",
                    f"The people of unknown age ({label!r}) in {table.name} were left out.",
                )
            )
        else:
            kept.append(entry)
    return kept
