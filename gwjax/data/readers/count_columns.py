"""Which columns of a cluster table count cases. A stray column of numbers must not become a type."""

import numpy as np
from numpy.typing import NDArray

from gwjax.data.clusters import type_names
from gwjax.data.options import option
from gwjax.data.readers.columns import Columns
from gwjax.data.tabular.column import Column, listed
from gwjax.data.tabular.names import TYPE_PREFIX, is_bookkeeping
from gwjax.errors import InputError

_AT_LEAST = " (for 'at least', give the number and a censored column)"


def read_cases(columns: Columns) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    """The types, and each row's cases of each with the untyped last."""
    stated = _stated_types(columns)
    size, untyped = columns.find("size"), columns.find("untyped")
    sizes = size.counts(least=1, advice=_AT_LEAST) if size else None
    others = untyped.counts(blank=0) if untyped else np.zeros(len(columns.table.cells), np.int64)
    if stated is None:
        stated = _unaided_types(columns) if sizes is None else _parts_of_size(columns, sizes - others)
    columns.check_types(len(stated), f"merge some, or choose with {option('types')}")
    if stated:
        types = type_names(list(stated), len(stated))
        counts = np.column_stack([_type_counts(columns, column) for column in stated.values()])
    elif sizes is not None:
        types, counts = type_names(columns.options.types, 1), np.maximum(sizes - others, 0)[:, None]
    else:
        raise InputError(
            f"{columns.table.name} has no column of sizes or counts among "
            f"{listed(c.name for c in columns.all)}. Name one with {option('size_column')}, or one per type "
            f"with {option('types')}; if each row is a case, name the cluster IDs with "
            f"{option('cluster_column')}."
        )
    totals = counts.sum(axis=1) + others
    if size and (totals != sizes).any():
        row = int(np.argmax(totals != sizes))
        raise InputError(
            f"{columns.table.where(row)}: {size.name!r} is {size.cells[row]}, but the counts add up to "
            f"{totals[row]}; correct the row, or count cases of unknown type in an 'untyped' column."
        )
    if len(totals) > 4 and 2 * totals[-1] == totals.sum():
        columns.warnings.append(
            f"{columns.table.where(-1)} is the sum of the rows above it, but was read as a cluster; "
            "delete it if it is a total."
        )
    return types, np.column_stack([counts, others])


def _stated_types(columns: Columns) -> dict[str, Column] | None:
    """The count columns that the options or the header point out; none at all for one type's sizes."""
    names = columns.options.types
    if names is None:
        marked = [column.name for column in columns.unread if column.name.startswith(TYPE_PREFIX)]
        if not marked:
            return None
        names = tuple(name.removeprefix(TYPE_PREFIX).strip() for name in marked)
        return {
            name: columns.take(columns.named(mark, "types")) for name, mark in zip(names, marked, strict=True)
        }
    type_names(names, len(names))
    found = {name: columns.lookup(TYPE_PREFIX + name) or columns.lookup(name) for name in names}
    if len(names) == 1 and not any(found.values()) and columns.matches("size"):
        return {}
    stated = {name: columns.take(column or columns.named(name, "types")) for name, column in found.items()}
    if left := columns.possible_types():
        columns.notes.append(f"The numbers in {listed(c.name for c in left)} were not counted as cases.")
    return stated


def _unaided_types(columns: Columns) -> dict[str, Column]:
    """Every column of numbers with no other meaning, in a table without sizes."""
    found = [columns.named(column.name, "types") for column in columns.possible_types()]  # refuses twins
    if not found:
        return {}
    advice = f"; if it does not count cases, choose the columns that do with {option('types')}"
    counts = np.column_stack([column.counts(blank=0, advice=advice) for column in found])
    for at, column in enumerate(found):
        if look := stray_look(counts, at):
            raise InputError(
                f"{columns.table.name}: {column.name!r} would be read as the cases of a type, but looks like "
                f"{look}. List the types with {option('types')}, or name {option('size_column')}."
            )
    columns.notes.append(
        f"The types are the columns {listed(c.name for c in found)}; choose others with {option('types')}."
    )
    for column in columns.unread:
        if column not in found and not is_bookkeeping(column.name) and any(map(str.isdigit, column.cells)):
            columns.warnings.append(
                f"{columns.table.name}: {column.name!r} holds numbers, but was not read as a type. List the "
                f"types with {option('types')}, or set {option('ignore_columns', [column.name])}."
            )
    return {column.name: column for column in found}


def _parts_of_size(columns: Columns, sizes: NDArray[np.int64]) -> dict[str, Column]:
    """The other columns of numbers, if they add up to the sizes."""
    parts = {}
    for column in columns.possible_types():
        try:
            counts = column.counts(blank=0)
        except InputError:
            continue
        parts[column] = counts
    within = {column: counts for column, counts in parts.items() if (counts <= sizes).all()}
    names = listed(column.name for column in within)
    if len(within) > 1 and np.array_equal(sum(within.values()), sizes):
        columns.notes.append(f"The types are the columns {names}, which add up to the sizes.")
        return {column.name: column for column in within}
    if left := columns.possible_types():
        columns.warnings.append(
            f"{columns.table.name}: the sizes were read as one type, and the numbers in "
            f"{listed(c.name for c in left)} were not used. Say what they are with {option('types')}, "
            f"{option('frequency_column')}, {option('seeds_column')} or {option('ignore_columns')}."
        )
    return {}


def _type_counts(columns: Columns, column: Column) -> NDArray[np.int64]:
    if "" in column.distinct[0]:
        columns.warnings.append(column.fault("", "blank counts were read as 0, so write 0 if that is meant"))
    return columns.take(column).counts(blank=0, advice=" (cases of unknown type go in an 'untyped' column)")


def stray_look(counts: NDArray[np.int64], column: int) -> str | None:
    """What one of several columns of counts looks like, if not the cases of a type."""
    values, rows = counts[:, column], len(counts)
    if ((values >= 1900) & (values <= 2100)).all():
        return "years"
    if counts.shape[1] > 1 and rows >= 5 and (np.diff(values) == 1).all():
        return "row numbers"
    if counts.shape[1] > 2 and rows >= 3 and (2 * values == counts.sum(axis=1)).all():
        return "the total of the others"
    if counts.shape[1] > 1 and rows >= 5 and values.min() > 5:
        return "something else, as it is never small"
    return None
