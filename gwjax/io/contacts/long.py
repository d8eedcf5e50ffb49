"""Contact tables with a row for each pair of groups, as conmat, contactdata, `melt` and `stack` write them."""

import re
from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from gwjax.errors import InputError
from gwjax.io.contacts.groups import amount, listed
from gwjax.io.contacts.rows import Selection
from gwjax.io.contacts.square import Square, refuse_unknown_group, refuse_unsurveyed
from gwjax.io.table import Table, is_missing, is_number

# Words in a heading. "cotactee" is the spelling in the files of Prem et al. (2021).
_CONTACTOR = frozenset({"contactor", "participant", "participants", "part", "respondent", "ego", "from"})
_CONTACTEE = frozenset({"contactee", "cotactee", "contacted", "contact", "cnt", "alter", "to"})
_AXIS = frozenset({"age", "group", "band", "var", "level", "row", "col", "column", "i", "j"})
_AMOUNT = frozenset({"contacts", "contact", "mean", "value", "freq", "rate"})


def read_long(selection: Selection, types: tuple[str, ...], decimal: str | None) -> Square | None:
    """The square of a long table, or None if the table is not one. Its rows are the contactor, if it says."""
    cells = selection.table.cells
    if min(cells.shape) < 3 or set(cells[1:, 0]) <= set(cells[0]):
        return None
    has_header = cells.shape[1] > 3 or not is_number(cells[0, -1])
    if not has_header:
        selection = _with_header(selection, ["first", "second", "value"])
    if (pair := _group_columns(selection)) is None:
        return None
    (first, second), declared = _oriented(selection.header, pair)
    column = _amount_column(selection, pair)
    repeat = selection.first_repeat(pair, [column])
    table = selection.table
    if repeat is not None:
        raise InputError(
            f"{table.where(repeat)} repeats the pair {' and '.join(table.cells[repeat, [first, second]])}; "
            "give one row for each pair of groups, with its mean number of contacts."
        )

    labels = _labels(selection.table, (first, second), types)
    place = {label: number for number, label in enumerate(labels)}
    values, counts = np.zeros((2, len(labels), len(labels)))
    given = [row for row in range(1, len(table.cells)) if not is_missing(table.cells[row, column])]
    for row in given:
        entry = place[table.cells[row, first]], place[table.cells[row, second]]
        values[entry] += amount(table, table.cells[row, column], f"{table.where(row)}: the entry", decimal)
        counts[entry] += 1
    refuse_unsurveyed(table, counts == 0, labels, labels)
    for i, j in np.argwhere(counts < counts.max())[:1]:
        raise InputError(
            f"{table.name} lacks an entry for {labels[i]!r} with {labels[j]!r}; it needs one for every pair."
        )

    heading, other, entries = (selection.header[number] for number in (first, second, column))
    first_is = "the person making contact" if declared else "the matrix's rows"
    if has_header:
        table.notes.append(
            f"{table.name} has a row for each pair of groups: {heading!r} was read as {first_is}, "
            f"{other!r} as {'the person met' if declared else 'its columns'}, and {entries!r} as the contacts."
        )
    else:
        table.notes.append(f"{table.name} has a row for each pair of groups; the first is the matrix's rows.")
    return Square(values, labels, f"the column {heading!r} of {table.name}" if declared else None, entries)


def _labels(table: Table, pair: tuple[int, int], types: tuple[str, ...]) -> list[str]:
    """The groups, in the order in which they first appear unless they are numbers."""
    cells = table.cells[1:, list(pair)]
    for row in np.flatnonzero((cells == "").any(axis=1))[:1]:
        raise InputError(f"{table.where(row + 1)} does not name two groups; fill them in, or remove the row.")
    counts = Counter(cells.T.ravel().tolist())
    labels = list(counts)
    refuse_unknown_group(table, labels, types)
    lone = [label for label in labels if counts[label] == 1]
    if lone and len(labels) > 2:
        row = np.flatnonzero((cells == lone[0]).any(axis=1))[0]
        raise InputError(
            f"{table.where(row + 1)} is the only one with the group {lone[0]!r}; check its spelling."
        )
    return sorted(labels, key=int) if all(label.isdigit() for label in labels) else labels


def _with_header(selection: Selection, header: list[str]) -> Selection:
    table = selection.table
    cells, row_numbers = np.vstack([[header], table.cells]), np.append(0, table.row_numbers)
    return replace(selection, table=replace(table, cells=cells, row_numbers=row_numbers))


def _words(heading: str) -> set[str]:
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def _group_columns(selection: Selection) -> tuple[int, int] | None:
    """The two columns that most nearly name the same groups, again and again."""
    groups = {}
    for column, heading in enumerate(selection.header):
        values = selection.values(column)
        labels = {value for value in values if not is_missing(value)}
        named = bool(_words(heading) & (_CONTACTOR | _CONTACTEE | _AXIS))
        repeats = len(set(values)) < len(values)
        are_words = not all(map(is_number, labels))
        are_first_ages = all(label.isdigit() for label in labels) and len(values) > 3
        if (are_words and (named or repeats)) or (are_first_ages and named and repeats):
            groups[column] = labels
    shared = {(a, b): len(groups[a] & groups[b]) for a, b in combinations(groups, 2)}
    best = max(shared, key=shared.__getitem__, default=None)
    return best if best and shared[best] else None


def _oriented(header: list[str], pair: tuple[int, int]) -> tuple[tuple[int, int], bool]:
    """The two columns with the contactor first, and True, if their headings say which it is."""

    def leaning(column: int) -> int:
        words = _words(header[column])
        if words & _CONTACTOR:  # even in contact_from
            return 1
        return -1 if words & _CONTACTEE else 0

    first, second = pair
    if leaning(first) == leaning(second):
        return pair, False
    return (pair if leaning(first) > leaning(second) else (second, first)), True


def _amount_column(selection: Selection, pair: tuple[int, int]) -> int:
    header = selection.header
    others = [n for n, heading in enumerate(header) if heading and n not in (*pair, *selection.chosen)]
    numeric = [column for column in others if any(map(is_number, selection.values(column)))]
    named = [column for column in numeric if _words(header[column]) & _AMOUNT]
    exact = [column for column in numeric if header[column].casefold() == "contacts"]
    for candidates in (numeric, named, exact):
        if len(candidates) == 1:
            return candidates[0]
    raise InputError(
        f"{selection.table.name} has a row for each pair of groups, but it is not clear which of its columns "
        f"({listed(header)}) holds the contacts; name that one 'contacts'."
    )
