"""A contact matrix's labels and entries, from a square table or from one with a row for each pair of groups."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.io.contacts.groups import SelectedRows, ages_of, amount, first_to_last, positions, stated_labels
from gwjax.io.options import option
from gwjax.io.table import Table, is_missing, is_number
from gwjax.messages import listed, note
from gwjax.shapes import Flags, Floats

_MARGINS = ("total", "sum")


@dataclass(frozen=True)
class Square:
    """A contact matrix as its source has it.

    Attributes:
        values: the entries, with the columns in the order of the rows.
        labels: the bands, if the source names them.
        oriented_by: whatever says that the rows are the contactor, if anything does.
        heading: what the source calls the entries.
    """

    values: Floats
    labels: list[str] | None
    oriented_by: str | None = None
    heading: str = ""


def read_square(table: Table, types: Sequence[str], will_be_renamed: bool, decimal: str | None) -> Square:
    """Read a table with a row and a column for each band. Labels that will be renamed need not agree."""
    table = _without_margins(_with_corner(table, types), types)
    for labels in (list(table.cells[0]), list(table.cells[:, 0])):
        if _names_groups(labels[1:]):
            refuse_unknown_group(table, labels[1:], types)
    entries, rows, columns = _split_labels(table, types)
    refuse_unsurveyed(table, np.vectorize(is_missing, otypes=[bool])(entries), rows, columns)
    order = positions(rows, columns) if rows and columns else None
    if rows and columns and order is None and not will_be_renamed:
        _check_same_bands(table, rows, columns)
    values = _numbers(table, entries, rows, columns, decimal)
    return Square(values[:, order] if order else values, rows or columns)


def named_bands(
    table: Table, square: Square, types: Sequence[str], stated: Sequence[str] | None
) -> list[str] | None:
    """The bands as the user states them, or else as the table does."""
    labels, size = square.labels and _meaningful(square.labels, types), len(square.values)
    if stated is None:
        return labels
    bands = stated_labels("contact_bands", stated, size, f"bands of {table.name}")
    if labels and positions(bands, labels) not in (None, list(range(size))):
        raise InputError(
            f"contact_bands reorders the labels of {table.name} ({first_to_last(labels)}); remove it."
        )
    if labels:
        table.notes.append(
            note(
                "contact_bands_renamed",
                f"The labels of {table.name} ({first_to_last(labels)}) were read as {first_to_last(bands)}.",
            )
        )
    return bands


def refuse_unknown_group(table: Table, labels: Sequence[str], types: Sequence[str]) -> None:
    names = {name.casefold() for name in types}
    for label in labels:
        if is_missing(label) and label.casefold() not in names:
            raise InputError(
                f"{table.name} has a group of unknown age, labelled {label!r}, which belongs to no type. Remove "
                "it, or share its contacts among the others (in socialmixr, by missing.contact.age and "
                "missing.participant.age)."
            )


def refuse_unsurveyed(
    table: Table, missing: Flags, rows: list[str] | None, columns: list[str] | None
) -> None:
    """Stop at a group with no entries at all. Zeros in their place would say that it infects nobody."""
    for axis, labels, empty in (("row", rows, missing.all(axis=1)), ("column", columns, missing.all(axis=0))):
        for place in np.flatnonzero(empty)[:1]:
            group = repr(labels[place]) if labels else f"the group of {axis} {place + 1}"
            raise InputError(
                f"{table.name} has no entries for {group}: no one in that group was surveyed, so its contacts "
                "are unknown. Make the matrix again with wider bands, or use another, such as a published one "
                f"by {option('country')}."
            )


def _names_groups(texts: list[str]) -> bool:
    """Whether a row or column is of labels, and not of entries, though some are missing."""
    known = [text for text in texts if not is_missing(text)]
    return _are_words(known)


def _with_corner(table: Table, types: Sequence[str]) -> Table:
    """R's write.table leaves out the corner, so that the header is one cell short."""
    top, left = list(table.cells[0]), list(table.cells[1:, 0])
    by_words = _names_groups(top[:-1]) and (_names_groups(left) or _are_labels(left, types))
    by_first_ages = len(left) > 1 and top[:-1] == left and _is_run_of_ages(left)
    if top[-1] or not top[0] or not (by_words or by_first_ages):
        return table
    return replace(table, cells=np.vstack([[["", *top[:-1]]], table.cells[1:]]))


def _without_margins(table: Table, types: Sequence[str]) -> Table:
    margins = set(_MARGINS) - {name.casefold() for name in types}
    has_row, has_column = table.cells[-1, 0].casefold() in margins, table.cells[0, -1].casefold() in margins
    if min(table.cells.shape) < 3 or not (has_row or has_column):
        return table
    table.notes.append(note("totals_left_out", f"The totals in the margins of {table.name} were left out."))
    table = table.select(slice(-1)) if has_row else table
    return replace(table, cells=table.cells[:, :-1]) if has_column else table


def _split_labels(
    table: Table, types: Sequence[str]
) -> tuple[NDArray[np.object_], list[str] | None, list[str] | None]:
    """The square of entries, its row labels and its column labels."""
    cells = table.cells
    rows, columns = cells.shape
    top, left = list(cells[0]), list(cells[:, 0])
    if (
        rows == columns
        and not is_number(top[0])
        and _are_labels(top[1:], types)
        and _are_labels(left[1:], types)
    ):
        return cells[1:, 1:], _meaningful(left[1:], types), _meaningful(top[1:], types)
    if rows == columns + 1 and _are_labels(top, types) and not _are_words(left[1:]):
        return cells[1:], None, _meaningful(top, types)
    if columns == rows + 1 and _are_labels(left, types) and not _are_words(top[1:]):
        return cells[:, 1:], _meaningful(left, types), None
    for row in range(1, rows):
        if not any(map(is_number, cells[row])) and not all(map(is_missing, cells[row])):
            raise InputError(f"{table.where(row)} has no numbers; remove it, or fill in its entries.")
    shape = rows - _are_words(top[1:]), columns - _are_words(left[1:])
    if shape[0] != shape[1] or rows != columns:
        raise InputError(
            f"{table.name} has {shape[0]} row(s) and {shape[1]} column(s) of entries. A contact matrix is "
            "square, with a row and a column for each band, and at most one row and one column of labels. "
            f"From several matrices, one below another, choose with {option('contact_where')}."
        )
    return cells, None, None


def _are_words(texts: list[str]) -> bool:
    return bool(texts) and not any(is_number(text) or is_missing(text) for text in texts)


def _are_labels(texts: list[str], types: Sequence[str]) -> bool:
    """Whether a row or column names bands: by words, by type, by position or by a run of ages."""
    if _are_words(texts) or positions(texts, types) is not None or _meaningful(texts, types) is None:
        return bool(texts)
    return _is_run_of_ages(texts)


def _is_run_of_ages(texts: list[str]) -> bool:
    starts = [ages[0] for ages in map(ages_of, texts) if ages and ages[0].is_integer()]
    rising = len(starts) == len(texts) and all(young < old for young, old in pairwise(starts))
    return rising and (starts[0] == 0 or len(starts) > 3)


def _meaningful(labels: list[str], types: Sequence[str]) -> list[str] | None:
    """The labels, unless they only count (0, 1, 2 or V1, V2, V3), as pandas and R write for a bare matrix."""
    counted = [re.sub(r"^(V|X|Column ?)", "", label) for label in labels]
    counting = any(counted == [str(first + n) for n in range(len(labels))] for first in (0, 1))
    return None if counting and positions(labels, types) is None else labels


def _check_same_bands(table: Table, rows: list[str], columns: list[str]) -> None:
    if len(set(rows)) < len(rows) or not all(map(_is_same_band, rows, columns)):
        odd = sorted({*rows} ^ {*columns}) or [label for label in rows if rows.count(label) > 1]
        raise InputError(
            f"The rows and columns of {table.name} must name the same bands, once each, but differ in "
            f"{listed(odd)}. Correct the labels, or state the bands with {option('contact_bands')}."
        )


def _is_same_band(row: str, column: str) -> bool:
    as_r_name = re.sub(r"[^\w.]", ".", row)  # a data frame turns the heading [0,20) into X.0.20.
    return column in (row, as_r_name, f"X{as_r_name}") or (ages_of(row) or row) == ages_of(column)


def _numbers(
    table: Table,
    entries: NDArray[np.object_],
    rows: list[str] | None,
    columns: list[str] | None,
    decimal: str | None,
) -> Floats:
    values = np.empty(entries.shape)
    for (i, j), text in np.ndenumerate(entries):
        row, column = repr(rows[i]) if rows else i + 1, repr(columns[j]) if columns else j + 1
        values[i, j] = amount(table, text, f"{table.name}: the entry in row {row}, column {column}", decimal)
    return values


# Words in a heading. "cotactee" is the spelling in the files of Prem et al. (2021).
_CONTACTOR = frozenset({"contactor", "participant", "participants", "part", "respondent", "ego", "from"})
_CONTACTEE = frozenset({"contactee", "cotactee", "contacted", "contact", "cnt", "alter", "to"})
_AXIS = frozenset({"age", "group", "band", "var", "level", "row", "col", "column", "i", "j"})
_AMOUNT = frozenset({"contacts", "contact", "mean", "value", "freq", "rate"})


def read_long(selection: SelectedRows, types: tuple[str, ...], decimal: str | None) -> Square | None:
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
            note(
                "contacts_in_pairs",
                f"{table.name} has a row for each pair of groups: {heading!r} was read as {first_is}, "
                f"{other!r} as {'the person met' if declared else 'its columns'}, and {entries!r} as the contacts.",
            )
        )
    else:
        table.notes.append(
            note(
                "contacts_in_pairs",
                f"{table.name} has a row for each pair of groups; the first is the matrix's rows.",
            )
        )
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


def _with_header(selection: SelectedRows, header: list[str]) -> SelectedRows:
    table = selection.table
    cells, row_numbers = np.vstack([[header], table.cells]), np.append(0, table.row_numbers)
    return replace(selection, table=replace(table, cells=cells, row_numbers=row_numbers))


def _words(heading: str) -> set[str]:
    return {word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def _group_columns(selection: SelectedRows) -> tuple[int, int] | None:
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


def _amount_column(selection: SelectedRows, pair: tuple[int, int]) -> int:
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
        f"({listed(header, 20)}) holds the contacts; name that one 'contacts'."
    )
