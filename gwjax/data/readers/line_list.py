"""Line lists: a row for each case, counted into clusters."""

import numpy as np
from numpy.typing import NDArray

from gwjax.data.clusters import Clusters
from gwjax.data.options import option
from gwjax.data.readers.case_types import assign_types
from gwjax.data.readers.cluster_ids import LEFT_OUT, assign_clusters
from gwjax.data.readers.cluster_table import observation
from gwjax.data.readers.columns import Columns
from gwjax.data.readers.index_cases import Cases, identify_index
from gwjax.data.tabular.column import BLANK, listed
from gwjax.data.tabular.names import key
from gwjax.errors import BudgetError, InputError

MAX_TALLY = 20_000_000  # clusters times types; each table of counts takes eight bytes for every one


def read_line_list(columns: Columns) -> Clusters:
    """The clusters of a line list, in the order in which they first appear."""
    name = columns.table.name
    if (ids := columns.find("cluster")) is None:
        raise InputError(
            f"{name} was taken for a line list, with a row per case, but has no cluster IDs among "
            f"{listed(c.name for c in columns.all)}. Name their column with {option('cluster_column')}, or "
            f"set {option('layout', 'cluster-table')} if each row is a cluster."
        )
    columns.notes.append(f"{name} was read as a line list, with a row per case.")
    cluster, labels = assign_clusters(columns, ids)
    types, type_numbers = assign_types(columns)
    if len(labels) * len(types) > MAX_TALLY:
        raise BudgetError(
            f"{name} has {len(labels):,} clusters of {len(types)} types, and the limit on their product is "
            f"{MAX_TALLY:,}; merge some types."
        )
    rows = np.flatnonzero(cluster != LEFT_OUT)
    cases = Cases(rows, cluster[rows], type_numbers[rows], len(types), labels)
    counts = cases.tally()
    _check_one_case_a_row(columns, cases, counts.sum(axis=1))
    censored, major, min_size, seeds = (
        _per_cluster(columns, cases, role) for role in ("censored", "major", "min_size", "seeds")
    )
    identified = identify_index(columns, cases, seeds)
    columns.note_columns()
    try:
        return Clusters(
            counts[:, :-1],
            types,
            untyped=counts[:, -1],
            index_counts=identified[:, :-1],
            untyped_index=identified[:, -1],
            seeds=np.where(seeds == BLANK, np.maximum(identified.sum(axis=1), 1), seeds),
            censored=censored == 1,
            major=major == 1,
            min_size=np.where(min_size == BLANK, columns.options.min_size, min_size),
            labels=labels,
            notes=columns.notes,
            warnings=columns.warnings,
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _per_cluster(columns: Columns, cases: Cases, role: str) -> NDArray[np.int64]:
    """A cluster's value, which any or all of its rows may give; BLANK if none does."""
    values = observation(columns, role)[cases.row]
    stated = np.full(len(cases.labels), BLANK)
    np.maximum.at(stated, cases.cluster, values)
    differs = (values != BLANK) & (values != stated[cases.cluster])
    if differs.any():
        at = int(np.argmax(differs))
        raise InputError(
            f"{columns.table.where(cases.row[at])}: {role} is {values[at]}, but {stated[cases.cluster[at]]} "
            f"in another row of {cases.labels[cases.cluster[at]]}. It describes the whole cluster, so give "
            f"one value, or list the column in {option('ignore_columns')}."
        )
    return stated


def _check_one_case_a_row(columns: Columns, cases: Cases, sizes: NDArray[np.int64]) -> None:
    """Look for signs that a row stands for several cases, or that a case has several rows."""
    table = columns.table
    for column in columns.matches("size") + columns.matches("frequency"):
        if not column.is_numeric:
            continue
        stated = column.parse(table.number, np.float64)[cases.row]
        given = ~np.isnan(stated)
        serial = len(stated) > 2 and (np.diff(stated) == 1).all()
        wrong = given & (stated != sizes[cases.cluster])
        ones = (stated[given] == 1).all() and "size" not in key(column.name)
        if wrong.any() and not (ones or serial):
            at = int(np.argmax(wrong))
            raise InputError(
                f"{table.where(cases.row[at])}: {column.name!r} is {stated[at]:g}, but a line list counts "
                f"one case a row, which gives {cases.labels[cases.cluster[at]]} size "
                f"{sizes[cases.cluster[at]]}. Give a row per case, or a row per cluster with "
                f"{option('layout', 'cluster-table')}, or set {option('ignore_columns', [column.name])}."
            )
    for column in columns.matches("case")[:1]:
        if len(set(column.cells)) == len(column.cells):
            continue
        texts, codes = column.distinct
        known = np.array([not column.is_missing(text) for text in texts])[codes[cases.row]]
        pairs = (codes[cases.row] * len(cases.labels) + cases.cluster)[known]
        repeats = np.delete(cases.row[known], np.unique(pairs, return_index=True)[1])
        if len(repeats):
            columns.warnings.append(
                f"{table.where(repeats[0])} repeats {column.name} {column.cells[repeats[0]]!r} within a "
                f"cluster (such rows: {len(repeats):,}). Every row was counted as a case; delete any "
                f"duplicates, or set {option('ignore_columns', [column.name])}."
            )
