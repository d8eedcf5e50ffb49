"""Telling a contact matrix's labels from its entries, however a spreadsheet, R or pandas saved it."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gwjax.data.bands import parse_ages
from gwjax.data.groups import amount, listed, positions, stated_labels
from gwjax.data.options import option
from gwjax.data.tabular.table import Table, is_missing, is_number
from gwjax.errors import InputError


def read_square(
    table: Table, types: Sequence[str], stated: Sequence[str] | None, decimal: str | None
) -> tuple[NDArray[np.float64], list[str] | None]:
    """The entries, with columns in the order of the rows, and the bands if they are labelled or stated."""
    entries, rows, columns = _split_labels(table, types)
    bands, column_order = _match_axes(table, len(entries), rows, columns, stated)
    return _numbers(table, entries, rows, columns, decimal)[:, column_order], bands


def _split_labels(
    table: Table, types: Sequence[str]
) -> tuple[NDArray[np.object_], list[str] | None, list[str] | None]:
    """The square of entries, its row labels and its column labels."""
    cells = table.cells
    rows, columns = cells.shape
    top, left = list(cells[0]), list(cells[:, 0])
    if rows == columns and top[-1] == "" and _are_words(top[:-1]) and _are_words(left[1:]):
        top = ["", *top[:-1]]  # R's write.table leaves out the corner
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
        if not any(map(is_number, cells[row])):
            raise InputError(f"{table.where(row)} has no numbers; remove it, or fill in its entries.")
    shape = rows - _are_words(top[1:]), columns - _are_words(left[1:])
    if shape[0] != shape[1] or rows != columns:
        raise InputError(
            f"{table.name} has {shape[0]} row(s) and {shape[1]} column(s) of entries. A contact matrix is "
            "square, with a row and a column for each band, and at most one row and one column of labels."
        )
    return cells, None, None


def _are_words(texts: list[str]) -> bool:
    return bool(texts) and not any(is_number(text) or is_missing(text) for text in texts)


def _are_labels(texts: list[str], types: Sequence[str]) -> bool:
    """Whether a row or column names bands: by words, by type, by position or by a run of ages."""
    if _are_words(texts) or positions(texts, types) is not None or _meaningful(texts, types) is None:
        return bool(texts)
    starts = [ages[0] for ages in map(parse_ages, texts) if ages and ages[0].is_integer()]
    rising = len(starts) == len(texts) and all(young < old for young, old in pairwise(starts))
    return rising and (starts[0] == 0 or len(starts) > 3)


def _meaningful(labels: list[str], types: Sequence[str]) -> list[str] | None:
    """The labels, unless they only count (0, 1, 2 or V1, V2, V3), as pandas and R write for a bare matrix."""
    counted = [re.sub(r"^(V|X|Column ?)", "", label) for label in labels]
    counting = any(counted == [str(first + n) for n in range(len(labels))] for first in (0, 1))
    return None if counting and positions(labels, types) is None else labels


def _match_axes(
    table: Table, size: int, rows: list[str] | None, columns: list[str] | None, stated: Sequence[str] | None
) -> tuple[list[str] | None, list[int]]:
    """The bands, and the order that puts the columns as the rows are."""
    order = positions(rows, columns) if rows and columns else None
    labels = rows or columns
    if stated is not None:
        bands = stated_labels("contact_bands", stated, size, f"bands of {table.name}")
        if labels and positions(bands, labels) not in (None, list(range(size))):
            raise InputError(
                f"contact_bands reorders the labels of {table.name} ({listed(labels)}); remove it."
            )
        if labels:
            table.notes.append(f"The labels of {table.name} ({listed(labels)}) were read as {listed(bands)}.")
        labels = bands
    elif rows and columns and order is None:
        row_ages = [parse_ages(label) or label for label in rows]
        if row_ages != [parse_ages(label) or label for label in columns] or len(set(rows)) < size:
            odd = sorted({*rows} ^ {*columns}) or [label for label in rows if rows.count(label) > 1]
            raise InputError(
                f"The rows and columns of {table.name} must name the same bands, once each, but differ in "
                f"{listed(odd)}. Correct the labels, or state the bands with {option('contact_bands')}."
            )
    return labels, order or list(range(size))


def _numbers(
    table: Table,
    entries: NDArray[np.object_],
    rows: list[str] | None,
    columns: list[str] | None,
    decimal: str | None,
) -> NDArray[np.float64]:
    values = np.empty(entries.shape)
    for (i, j), text in np.ndenumerate(entries):
        row, column = repr(rows[i]) if rows else i + 1, repr(columns[j]) if columns else j + 1
        values[i, j] = amount(table, text, f"{table.name}: the entry in row {row}, column {column}", decimal)
    return values
