"""Cluster tables: a row for each cluster, or for each group of identical clusters."""

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.doubts import doubt_non_cases
from gwjax.evidence.reading.layout import doubt_rows_are_clusters, numbers_the_rows
from gwjax.evidence.reading.observation import observation
from gwjax.evidence.reading.onsets import period_of
from gwjax.evidence.reading.open_clusters import open_rows
from gwjax.evidence.sizes.count_columns import Counts, read_counts, read_sizes
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED
from gwjax.io.column import BLANK, Column, listed
from gwjax.io.names import INDEX_PREFIX, USUAL, is_usual, key
from gwjax.io.options import option


def read_cluster_table(columns: Columns) -> Clusters:
    """The clusters of a table with a count column per type, or one size column."""
    table, options = columns.table, columns.options
    columns.notes.append(f"{table.name} was read as a cluster table, with a row per cluster.")
    counts = read_counts(columns)
    sizes = counts.cases.sum(axis=1)
    identified, seeds = _index_cases(columns, counts)
    censored, major = observation(columns, "censored") == 1, observation(columns, "major") == 1
    min_size = observation(columns, "min_size")
    frequency = _frequency(columns, sizes)
    if options.quiet_days is not None:
        censored |= open_rows(columns) & ~major
    kept = np.flatnonzero(frequency)
    if not len(kept):
        raise InputError(f"{table.name} has frequency 0 in every row; it needs at least one cluster.")
    if len(kept) < len(sizes):
        columns.notes.append(f"Rows with frequency 0 were left out: {len(sizes) - len(kept):,}.")
    values = covariates.of_rows(columns, kept)
    _check_totals(columns, sizes)
    _doubt_selection_by_size(columns, counts)
    doubt_rows_are_clusters(columns, sizes)
    doubt_non_cases(columns)
    columns.note_columns()
    n_types, cases, identified = len(counts.types), counts.cases[kept], identified[kept]
    return Clusters(
        cases[:, :n_types],
        counts.types,
        classes=counts.classes,
        class_counts=cases[:, n_types:-1],
        untyped=cases[:, -1],
        index_counts=identified[:, :n_types],
        class_index=identified[:, n_types:-1],
        untyped_index=identified[:, -1],
        seeds=seeds[kept],
        censored=censored[kept],
        major=major[kept],
        min_size=np.where(min_size == BLANK, options.min_size, min_size)[kept],
        frequency=frequency[kept],
        covariates=values,
        labels=[table.where(row) for row in kept.tolist()],
        notes=columns.notes,
        warnings=columns.warnings,
        period=period_of(columns, kept),
    )


def _index_cases(columns: Columns, counts: Counts) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each row's identified index cases by label, and its number of index cases."""
    identified = _identified_by_type(columns, counts)
    seeds = observation(columns, "seeds")
    for column in columns.matches("seeds"):
        if (seeds > 1).any():
            column.check_unmerged()
    if identified is None:
        identified = _identified_by_name(columns, counts) * np.maximum(seeds, 1)[:, None]
    seeds = np.where(seeds == BLANK, np.maximum(identified.sum(axis=1), 1), seeds)
    # Their number says how many chains there were, whether or not their types are used.
    return (np.zeros_like(identified) if columns.options.index_from == "none" else identified), seeds


def _identified_by_type(columns: Columns, counts: Counts) -> NDArray[np.int64] | None:
    """Index cases from columns such as index_child; None if there are no such columns."""
    found = {}
    for name, code in counts.codes.items():
        if (column := columns.lookup(INDEX_PREFIX + name)) and column in columns.unexplained():
            found[columns.take(column)] = code
    for column in columns.unexplained():
        if (
            column.name.casefold().startswith(INDEX_PREFIX)
            and column.is_numeric
            and not is_usual(column.name)
        ):
            raise UnsettledError(
                f"{columns.table.name}: {column.name!r} does not name one of the types, {listed(counts.types)}; "
                f"rename it, or list it in {option('ignore_columns')}.",
                ignore_columns=[column.name],
            )
    if not found:
        return None
    if both := columns.matches("index"):
        raise InputError(
            f"{columns.table.name} gives index cases both in {both[0].name!r} and in {INDEX_PREFIX}<type> "
            f"columns; remove one, or list it in {option('ignore_columns')}."
        )
    identified = np.zeros_like(counts.cases)
    for column, code in found.items():
        column.check_unmerged()
        identified[:, code] += column.counts(blank=0)
    return identified


def _identified_by_name(columns: Columns, counts: Counts) -> NDArray[np.int64]:
    """A 1 under the label that each row's index column names."""
    column = None if columns.options.index_from == "none" else columns.find("index")
    if column is None:
        return np.zeros_like(counts.cases)
    codes = {name.casefold(): code for name, code in counts.codes.items()} | counts.codes

    def code_of(text: str) -> int:
        return codes.get(text, codes.get(text.casefold(), BLANK))

    def parser(text: str) -> int:
        if code_of(text) == BLANK and not column.is_missing(text):
            raise ValueError(
                f"it must be the index case's type ({listed(counts.codes)}), or blank if that case was not "
                f"identified. If the column means something else, use {option('seeds_column')} or "
                f"{option('ignore_columns')}"
            )
        return code_of(text)

    named = column.parse(parser)
    if unsure := [text for text in column.distinct[0] if text and code_of(text) == BLANK]:
        columns.notes.append(
            f"An index of {listed(unsure)} was read as not identified; write '{UNTYPED}' where the index "
            "case is known to be one of the untyped cases."
        )
    return (named[:, None] == np.arange(counts.cases.shape[1])).astype(np.int64)


def _frequency(columns: Columns, sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    if (column := columns.find("frequency")) is None:
        return np.ones(len(sizes), np.int64)
    column.check_unmerged()
    frequency = column.counts()
    if columns.options.frequency_column is None:
        _doubt_frequency(columns, column, frequency, sizes)
    return frequency


def _doubt_frequency(
    columns: Columns, column: Column, frequency: NDArray[np.int64], sizes: NDArray[np.int64]
) -> None:
    """A column called n, count or number may hold sizes or row numbers."""
    name, confirm = f"{columns.table.name}: {column.name!r}", option("frequency_column", column.name)
    is_vague = key(column.name) in USUAL["frequency"][-1]
    if is_vague and (frequency == sizes).all():
        raise InputError(
            f"{name} equals each row's size, so it may count cases or clusters; set "
            f"{option('size_column', column.name)} or {confirm}."
        )
    if len(sizes) < 4:
        return
    if is_vague and numbers_the_rows(frequency.astype(float)) and np.ptp(frequency) <= 1.3 * len(sizes):
        columns.warnings.append(
            f"{name} was read as how many clusters each row stands for, but looks like row numbers. Set "
            f"{option('ignore_columns', [column.name])}, or confirm with {confirm}."
        )
    # R's table() heads a count of cases by ID just as it does a count of clusters by size.
    elif not columns.matches("size") and (np.diff(sizes) == 1).all() and frequency[0] <= frequency[1:].max():
        columns.warnings.append(
            f"{name} was read as how many clusters there are of each size, but may be the size of each "
            f"numbered cluster. Set {option('size_column', column.name)}, or confirm with {confirm}."
        )


def _check_totals(columns: Columns, totals: NDArray[np.int64]) -> None:
    table = columns.table
    for size in columns.matches("size"):
        if len(wrong := np.flatnonzero(totals != read_sizes(columns, size))):
            raise InputError(
                f"{table.where(wrong[0])}: {size.name!r} is {size.cells[wrong[0]]}, but the counts add up to "
                f"{totals[wrong[0]]}; correct the row, or count cases of unknown type in an 'untyped' column."
                + table.likewise(wrong)
            )
    if len(totals) > 4 and 2 * totals[-1] == totals.sum():
        columns.warnings.append(
            f"{table.where(-1)} is the sum of the rows above it, but was read as a cluster; "
            "delete it if it is a total."
        )


def _doubt_selection_by_size(columns: Columns, counts: Counts) -> None:
    outcomes = [*columns.matches("size"), *columns.matches("censored"), *columns.matches("major")]
    for column in columns.selecting:
        if (column in outcomes or column.name in counts.codes) and columns.options.min_size == 1:
            columns.warnings.append(
                f"{option('where')} chose clusters by {column.name!r}, which biases a fit. To do without small "
                f"clusters, set {option('min_size')} as well; for large ones, use {option('censor_at')} instead."
            )
