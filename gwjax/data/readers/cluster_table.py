"""Cluster tables: a row for each cluster, or for each group of identical clusters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwjax.data.clusters import UNTYPED, Clusters
from gwjax.data.options import option
from gwjax.data.readers.columns import Columns
from gwjax.data.readers.count_columns import read_cases
from gwjax.data.tabular.column import BLANK, listed
from gwjax.data.tabular.names import INDEX_PREFIX, USUAL, is_usual, key
from gwjax.errors import InputError


def read_cluster_table(columns: Columns) -> Clusters:
    """The clusters of a table with a count column per type, or one size column."""
    table = columns.table
    columns.notes.append(f"{table.name} was read as a cluster table, with a row per cluster.")
    types, cases = read_cases(columns)
    identified = _identified_by_type(columns, types)
    seeds = observation(columns, "seeds")
    if identified is None:
        identified = _identified_by_name(columns, types) * np.maximum(seeds, 1)[:, None]
    min_size = observation(columns, "min_size")
    rows: dict[str, Any] = {
        "counts": cases[:, :-1],
        "untyped": cases[:, -1],
        "index_counts": identified[:, :-1],
        "untyped_index": identified[:, -1],
        "seeds": np.where(seeds == BLANK, np.maximum(identified.sum(axis=1), 1), seeds),
        "censored": observation(columns, "censored") == 1,
        "major": observation(columns, "major") == 1,
        "min_size": np.where(min_size == BLANK, columns.options.min_size, min_size),
        "frequency": _frequency(columns, cases),
    }
    kept = np.flatnonzero(rows["frequency"])
    if not len(kept):
        raise InputError(f"{table.name} has frequency 0 in every row; it needs at least one cluster.")
    if len(kept) < len(cases):
        columns.notes.append(f"Rows with frequency 0 were left out: {len(cases) - len(kept):,}.")
    columns.note_columns()
    return Clusters(
        **{name: values[kept] for name, values in rows.items()},
        types=types,
        labels=[table.where(row) for row in kept.tolist()],
        notes=columns.notes,
        warnings=columns.warnings,
    )


def observation(columns: Columns, role: str) -> NDArray[np.int64]:
    """Each row's censored, major, min_size or seeds; BLANK where it gives none."""
    if (column := columns.find(role)) is None:
        return np.full(len(columns.table.cells), BLANK)
    unsure = [text for text in column.distinct[0] if text and column.is_missing(text)]
    if unsure:
        columns.warnings.append(
            column.fault(unsure[0], "such cells were read as blank, which is the default")
        )
    if role in ("censored", "major"):
        return column.flags(yes=[role, "ongoing"], no=["complete", "minor"])
    return column.counts(least=1, blank=BLANK)


def _identified_by_type(columns: Columns, types: tuple[str, ...]) -> NDArray[np.int64] | None:
    """Index cases from columns such as index_child, the untyped last; None if there are no such columns."""
    found = [columns.lookup(INDEX_PREFIX + name) for name in (*types, UNTYPED)]
    found = [columns.take(column) if column in columns.unread else None for column in found]
    for column in columns.unread:
        if (
            column.name.casefold().startswith(INDEX_PREFIX)
            and column.is_numeric
            and not is_usual(column.name)
        ):
            raise InputError(
                f"{columns.table.name}: {column.name!r} does not name one of the types, {listed(types)}; "
                f"rename it, or list it in {option('ignore_columns')}."
            )
    if not any(found):
        return None
    if both := columns.matches("index"):
        raise InputError(
            f"{columns.table.name} gives index cases both in {both[0].name!r} and in {INDEX_PREFIX}<type> "
            f"columns; remove one, or list it in {option('ignore_columns')}."
        )
    none = np.zeros(len(columns.table.cells), np.int64)
    return np.column_stack([column.counts(blank=0) if column else none for column in found])


def _identified_by_name(columns: Columns, types: tuple[str, ...]) -> NDArray[np.int64]:
    """A 1 under the type that each row's index column names, the untyped last."""
    names = (*types, UNTYPED)
    column = None if columns.options.index_from == "none" else columns.find("index")
    if column is None:
        return np.zeros((len(columns.table.cells), len(names)), np.int64)
    codes = {name.casefold(): at for at, name in enumerate(names)} | {
        name: at for at, name in enumerate(names)
    }

    def parser(text: str) -> int:
        code = codes.get(text, codes.get(text.casefold(), BLANK))
        if code == BLANK and not column.is_missing(text):
            raise ValueError(
                f"it must be the index case's type ({listed(names)}), or blank if that case was not "
                f"identified. If the column means something else, use {option('seeds_column')} or "
                f"{option('ignore_columns')}"
            )
        return code

    named = column.parse(parser)
    if unsure := [text for text in column.distinct[0] if text and parser(text) == BLANK]:
        columns.notes.append(
            f"An index of {listed(unsure)} was read as not identified; write '{UNTYPED}' where the index "
            "case is known to be one of the untyped cases."
        )
    return (named[:, None] == np.arange(len(names))).astype(np.int64)


def _frequency(columns: Columns, cases: NDArray[np.int64]) -> NDArray[np.int64]:
    if (column := columns.find("frequency")) is None:
        return np.ones(len(cases), np.int64)
    frequency = column.counts()
    vague = columns.options.frequency_column is None and key(column.name) in USUAL["frequency"][-1]
    if vague and (frequency == cases.sum(axis=1)).all():
        raise InputError(
            f"{columns.table.name}: {column.name!r} equals each row's size, so it may count cases or "
            f"clusters; set {option('size_column', column.name)} or "
            f"{option('frequency_column', column.name)}."
        )
    return frequency
