"""Reading final sizes: whether a row is a case or a cluster, and tables with a row for each cluster."""

import math

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.cluster_ids import scopes
from gwjax.evidence.reading.columns import Columns, numbers_the_rows
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.open_clusters import open_rows
from gwjax.evidence.reading.rows import doubt_non_cases, observation
from gwjax.evidence.sizes.count_columns import Counts, has_class_columns, read_counts, read_sizes
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED
from gwjax.io.column import BLANK, Column, factorize, listed
from gwjax.io.names import INDEX_PREFIX, TYPE_PREFIX, USUAL, has_role, is_usual, key
from gwjax.io.options import option

_LINE_LIST_OPTIONS = (
    "type_column",
    "breaks",
    "date_column",
    "count_column",
    "blank_ids",
    "sporadic_ids",
    "similar_ids",
    "classes",
    "age_unit",
)
_CLUSTER_TABLE_OPTIONS = ("size_column", "untyped_column", "frequency_column")
_COINCIDENCE = 20  # one in this many tables may have, by chance, sizes that look repeated for each case


def is_line_list(columns: Columns) -> bool:
    """Whether a row is a case. If the evidence is mixed, say so."""
    options = columns.options
    if options.layout != "line-list" and has_class_columns(columns):
        return False
    if options.layout == "cluster-table":
        if options.type_column or options.breaks:
            raise InputError(
                f"{option('type_column')} and {option('breaks')} are for line lists; a cluster table has a "
                f"count column per type, which {option('types')} names, or per class, which "
                f"{option('classes')} explains."
            )
        return False
    if _sizes_follow_an_id(columns) or options.layout:
        return True
    if options.quiet_days is not None and columns.matches("size") and not _ids_repeat(columns):
        return False
    if any(getattr(options, setting) is not None for setting in _LINE_LIST_OPTIONS):
        return True
    if (
        any(getattr(options, setting) for setting in _CLUSTER_TABLE_OPTIONS)
        or any(column.name.startswith(TYPE_PREFIX) for column in columns.unread)
        or (options.types and all(map(columns.lookup, options.types)))
    ):
        return False
    return _by_the_columns(columns)


def _by_the_columns(columns: Columns) -> bool:
    about_cases = bool(columns.matches("type") or columns.matches("age"))
    has_sizes, counts = bool(columns.matches("size")), columns.possible_types()
    if not columns.matches("cluster"):
        return about_cases and not has_sizes
    repeated = _ids_repeat(columns)
    if has_sizes:
        # The line list's reader then checks its counts against the sizes.
        return repeated and columns.matches("cluster")[0] not in columns.covariates.values()
    if not counts:
        return repeated or about_cases or not _counted_by_id(columns)
    if about_cases == repeated or (repeated and (columns.matches("index") or columns.matches("date"))):
        return repeated
    columns.warnings.append(
        f"{columns.table.name} was read with a row per case, but would be a cluster table if "
        f"{listed(column.name for column in counts)} count cases. Set {option('layout', 'line-list')} or "
        f"{option('layout', 'cluster-table')}."
    )
    return True


def _ids_repeat(columns: Columns) -> bool:
    if not (found := columns.matches("cluster")):
        return False
    codes, known = found[0].distinct[1], found[0].known
    if within := scopes(columns):
        codes = codes * len(within[0]) + within[1]
    return len(np.unique(codes[known])) < int(known.sum())


def _counted_by_id(columns: Columns) -> bool:
    """Whether the table is an ID and a count, as R's `count(cases, cluster)` makes; the count is a size."""
    found = [column for column in columns.matches("frequency") if key(column.name) in ("n", "count", "freq")]
    if len(found) != 1 or not found[0].is_numeric:
        return False
    counts = found[0].numbers()
    if (counts == 1).all() or numbers_the_rows(counts):
        return False
    columns.assign("size", found[0])
    columns.warnings.append(
        f"{columns.table.name}: {found[0].name!r} was read as the size of each cluster. Confirm with "
        f"{option('size_column', found[0].name)}, or name the {option('size_column')} whose frequency it is."
    )
    return True


def _sizes_follow_an_id(columns: Columns) -> bool:
    """Whether each row's size is the number of rows with its ID, in a column of any name."""
    found = columns.matches("size")
    if len(found) != 1 or not found[0].is_numeric or columns.matches("frequency"):
        return False
    sizes = found[0].numbers()
    if usual := columns.matches("cluster"):
        return _groups_that_match(usual[0], sizes) > 0
    for column in columns.unread:
        if not has_role(column.name, "size", "seeds") and _groups_that_match(column, sizes) > 1:
            columns.assign("cluster", column)
            columns.warnings.append(
                f"{columns.table.name} was read with a row per case and {column.name!r} as the cluster ID, as "
                f"{found[0].name!r} is the number of rows that share it. Confirm with "
                f"{option('cluster_column', column.name)}, or set {option('layout', 'cluster-table')}."
            )
            return True
    return False


def _groups_that_match(ids: Column, sizes: NDArray[np.float64]) -> int:
    """How many IDs have several rows and as many as their size says, if nearly all that have several do."""
    codes = ids.distinct[1]
    rows = np.bincount(codes)
    size_of = np.zeros(len(rows))
    size_of[codes] = sizes
    if (size_of[codes] != sizes).any():
        return 0
    matching = int(((rows == size_of) & (rows > 1)).sum())
    return matching if matching >= 0.8 * ((rows > 1) | (size_of > 1)).sum() else 0


def doubt_rows_are_clusters(columns: Columns, sizes: NDArray[np.int64]) -> None:
    """Warn if each size is on a multiple of that many rows, as it would be if given for every case."""
    if columns.options.layout or columns.matches("frequency"):
        return
    distinct, codes = factorize(sizes[sizes > 1].tolist())
    if not distinct or (np.bincount(codes) % distinct).any():
        return
    about_cases = any(columns.matches(role) for role in ("age", "type")) or any(
        key(column.name) in ("caseid", "patientid", "sex") for column in columns.all
    )
    if about_cases or math.prod(distinct) >= _COINCIDENCE:
        columns.warnings.append(
            f"{columns.table.name} was read with a row per cluster, but every size is on a multiple of that "
            f"many rows, as if each case had a row. Set {option('layout', 'line-list')} if so, or "
            f"{option('layout', 'cluster-table')}."
        )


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
