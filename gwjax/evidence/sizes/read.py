"""Reading final sizes: whether a row is a case or a cluster, and tables with a row for each cluster."""

import math

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.labelled import count_arguments, index_arguments
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.cluster_ids import scopes
from gwjax.evidence.reading.columns import Columns, in_quotes, numbers_the_rows
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.line_list import count_cases, read_cases
from gwjax.evidence.reading.open_clusters import dates_of_rows
from gwjax.evidence.reading.readers import READERS, Match, Reader
from gwjax.evidence.reading.rows import doubt_non_cases, kind_of_count, minimum_sizes, observation
from gwjax.evidence.records import Dates, Records
from gwjax.evidence.sizes.count_columns import Counts, has_class_columns, read_counts, read_sizes
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED
from gwjax.io.column import BLANK, Column, factorize
from gwjax.io.names import INDEX_PREFIX, TYPE_PREFIX, USUAL, has_role, is_of_tracing, is_usual, key
from gwjax.io.options import option
from gwjax.messages import listed
from gwjax.shapes import Floats, Integers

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
    "one_cluster",
    "introductions",
)
_CLUSTER_TABLE_OPTIONS = ("size_column", "untyped_column", "frequency_column", "start_column")
_COINCIDENCE = 20  # one in this many tables may have, by chance, sizes that look repeated for each case


class SizesReader(Reader):
    holds, role = "final sizes", "size"

    def match(self, columns: Columns) -> Match:
        options = columns.options
        if options.layout == "cluster-table" or options.size_column:
            return Match.LAYOUT
        is_marked = any(column.name.startswith(TYPE_PREFIX) for column in columns.unread)
        has_counts = (
            is_marked or options.untyped_column or (options.types and all(map(columns.lookup, options.types)))
        )
        return (
            Match.CLUSTERS
            if has_counts or columns.matches("size") or columns.matches("cluster")
            else Match.FALLBACK
        )

    def read(self, columns: Columns) -> tuple[Clusters]:
        return (self.read_sizes(columns),)

    def read_sizes(self, columns: Columns) -> Clusters:
        _check_not_secondary_cases(columns)
        clusters = (
            count_cases(columns, read_cases(columns))
            if is_line_list(columns)
            else read_cluster_table(columns)
        )
        _doubt_traced_types(columns, clusters)
        for reader in READERS.values():
            if reader is not self:
                reader.note_unused(columns, clusters)
        return censored_as_asked(columns, clusters)


def censored_as_asked(columns: Columns, clusters: Clusters) -> Clusters:
    columns.applies("censor_at")
    return clusters if columns.options.censor_at is None else clusters.censored_at(columns.options.censor_at)


def _check_not_secondary_cases(columns: Columns) -> None:
    if columns.matches("cluster") or columns.options.types or (column := kind_of_count(columns)) is None:
        return
    of_sizes = [text for text in column.distinct[0] if text.casefold() == "outbreak"]
    of_secondary = [text for text in column.distinct[0] if text not in of_sizes]
    counts = [*columns.matches("size"), *columns.possible_types()]
    settings = [option("where", [f"{column.name}={','.join(of_secondary)}"])] if of_sizes else []
    settings += [option("secondary_column", counts[0].name if counts else None)]
    settings += [option("infectors_column", seeds.name) for seeds in columns.matches("seeds")[:1]]
    remedy = f"Read them with {listed(settings)}."
    if of_sizes:
        remedy += (
            f" Read the final sizes with {option('where', [f'{column.name}={of_sizes[0]}'])}. To fit both, give each "
            "its own [[data]] in a study file."
        )
    raise InputError(
        f"{column.fault(of_secondary[0], 'such rows count secondary cases, not cluster sizes')} {remedy}"
    )


def _doubt_traced_types(columns: Columns, clusters: Clusters) -> None:
    for name in filter(is_of_tracing, clusters.types):
        if columns.lookup(name) and columns.options.types is None:
            columns.warn(
                "secondary_cases_read_as_type",
                f"{columns.table.name}: {name!r} was read as the cases of a type.",
                f"Confirm with {option('types')}; if it counts the cases that one case caused, set "
                f"{option('secondary_column', name)}.",
            )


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
    if options.date_column and columns.matches("size") and not _ids_repeat(columns):
        return False
    if any(getattr(options, setting) not in (None, False) for setting in _LINE_LIST_OPTIONS):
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
    columns.warn(
        "layout_in_doubt",
        f"{columns.table.name} was read with a row per case, but would be a cluster table if "
        f"{in_quotes(column.name for column in counts)} count cases.",
        f"Set {option('layout', 'line-list')} or {option('layout', 'cluster-table')}.",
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
    columns.warn(
        "count_read_as_size",
        f"{columns.table.name}: {found[0].name!r} was read as the size of each cluster.",
        f"Confirm with {option('size_column', found[0].name)}, or name the {option('size_column')} whose "
        "frequency it is.",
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
            columns.warn(
                "cluster_id_guessed",
                f"{columns.table.name} was read with a row per case and {column.name!r} as the cluster ID, as "
                f"{found[0].name!r} is the number of rows that share it.",
                f"Confirm with {option('cluster_column', column.name)}, or set "
                f"{option('layout', 'cluster-table')}.",
            )
            return True
    return False


def _groups_that_match(ids: Column, sizes: Floats) -> int:
    """How many IDs have several rows and as many as their size says, if nearly all that have several do."""
    codes = ids.distinct[1]
    rows = np.bincount(codes)
    size_of = np.zeros(len(rows))
    size_of[codes] = sizes
    if (size_of[codes] != sizes).any():
        return 0
    matching = int(((rows == size_of) & (rows > 1)).sum())
    return matching if matching >= 0.8 * ((rows > 1) | (size_of > 1)).sum() else 0


def doubt_rows_are_clusters(columns: Columns, sizes: Integers) -> None:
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
        columns.warn(
            "rows_may_be_cases",
            f"{columns.table.name} was read with a row per cluster, but every size is on a multiple of that "
            "many rows, as if each case had a row.",
            f"Set {option('layout', 'line-list')} if so, or {option('layout', 'cluster-table')}.",
        )


def read_cluster_table(columns: Columns) -> Clusters:
    """The clusters of a table with a count column per type, or one size column."""
    table = columns.table
    columns.read_as("a cluster", "cluster-table")
    columns.note(
        "read_as_cluster_table", f"{table.name} was read as a cluster table, with a row per cluster."
    )
    counts = read_counts(columns)
    sizes = counts.cases.sum(axis=1)
    identified, seeds = _index_cases(columns, counts)
    censored, major = observation(columns, "censored") == 1, observation(columns, "major") == 1
    min_size = observation(columns, "min_size")
    frequency = _frequency(columns, sizes)
    dates, is_open = dates_of_rows(columns)
    censored |= (is_open | counts.is_lower_bound) & ~major
    kept = np.flatnonzero(frequency)
    columns.leave_out(frequency == 0, "frequency 0")
    columns.ledger.cases = int(frequency @ sizes)
    if (frequency > 1).any():
        columns.ledger.row_is = "a count of clusters"
    if not len(kept):
        raise InputError(f"{table.name} has frequency 0 in every row; it needs at least one cluster.")
    if len(kept) < len(sizes):
        columns.note("frequency_zero", f"Rows with frequency 0 were left out: {len(sizes) - len(kept):,}.")
    values = covariates.of_rows(columns, kept)
    _check_totals(columns, sizes)
    _doubt_selection_by_size(columns, counts)
    doubt_rows_are_clusters(columns, sizes)
    _doubt_time_series(columns, dates)
    doubt_non_cases(columns)
    labels, records = _labels(columns, dates is not None), Records(dates=dates).take(kept)
    up_to = (
        np.maximum(counts.up_to, column.counts(blank=0))
        if (column := columns.find("up_to"))
        else counts.up_to
    )
    columns.note_columns()
    n_types, cases, identified = len(counts.types), counts.cases[kept], identified[kept]
    return Clusters(
        **count_arguments(cases, n_types),
        types=counts.types,
        classes=counts.classes,
        **index_arguments(identified, n_types),
        seeds=seeds[kept],
        censored=censored[kept],
        major=major[kept],
        min_size=minimum_sizes(columns, min_size)[kept],
        up_to=np.broadcast_to(up_to, len(sizes))[kept],
        frequency=frequency[kept],
        covariates=values,
        labels=[labels[row] for row in kept.tolist()],
        period=period_of(records.dates),
    ).with_records(records)


def _labels(columns: Columns, has_dates: bool) -> list[str]:
    """What to call each row. A forecast names dated clusters by their IDs."""
    columns.applies("cluster_column", "cluster_within")
    for ids in columns.matches("cluster")[:1]:
        if has_dates and ids.known.all() and len(ids.distinct[0]) == len(ids.cells):
            return [f"cluster {text}" for text in ids.cells]
    return [columns.table.where(row) for row in range(len(columns.table.cells))]


def _index_cases(columns: Columns, counts: Counts) -> tuple[Integers, Integers]:
    """Each row's identified index cases by label, and its number of index cases."""
    columns.applies("index_from")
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


def _identified_by_type(columns: Columns, counts: Counts) -> Integers | None:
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
                f"{columns.table.name}: {column.name!r} does not name one of the types, {in_quotes(counts.types)}; "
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


def _identified_by_name(columns: Columns, counts: Counts) -> Integers:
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
                f"it must be the index case's type ({in_quotes(counts.codes)}), or blank if that case was not "
                f"identified. If the column means something else, use {option('seeds_column')} or "
                f"{option('ignore_columns')}"
            )
        return code_of(text)

    named = column.parse(parser)
    if unsure := [text for text in column.distinct[0] if text and code_of(text) == BLANK]:
        columns.note(
            "index_unknown",
            f"An index of {in_quotes(unsure)} was read as not identified.",
            f"Write '{UNTYPED}' where the index case is known to be one of the untyped cases.",
        )
    return (named[:, None] == np.arange(counts.cases.shape[1])).astype(np.int64)


def _frequency(columns: Columns, sizes: Integers) -> Integers:
    if (column := columns.find("frequency")) is None:
        return np.ones(len(sizes), np.int64)
    column.check_unmerged()
    frequency = column.counts()
    if columns.options.frequency_column is None:
        _doubt_frequency(columns, column, frequency, sizes)
    return frequency


def _doubt_frequency(columns: Columns, column: Column, frequency: Integers, sizes: Integers) -> None:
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
        columns.warn(
            "frequency_may_be_row_numbers",
            f"{name} was read as how many clusters each row stands for, but looks like row numbers.",
            f"Set {option('ignore_columns', [column.name])}, or confirm with {confirm}.",
        )
    # R's table() heads a count of cases by ID just as it does a count of clusters by size.
    elif not columns.matches("size") and (np.diff(sizes) == 1).all() and frequency[0] <= frequency[1:].max():
        columns.warn(
            "frequency_may_be_size",
            f"{name} was read as how many clusters there are of each size, but may be the size of each "
            "numbered cluster.",
            f"Set {option('size_column', column.name)}, or confirm with {confirm}.",
        )


def _check_totals(columns: Columns, totals: Integers) -> None:
    table = columns.table
    for size in columns.matches("size"):
        if len(wrong := np.flatnonzero(totals != read_sizes(columns, size).least)):
            raise InputError(
                f"{table.where(wrong[0])}: {size.name!r} is {size.cells[wrong[0]]}, but the counts add up to "
                f"{totals[wrong[0]]}; correct the row, or count cases of unknown type in an 'untyped' column."
                + table.likewise(wrong)
            )
    if len(totals) > 4 and 2 * totals[-1] == totals.sum():
        columns.warn(
            "row_may_be_total",
            f"{table.where(-1)} is the sum of the rows above it, but was read as a cluster.",
            "Delete it if it is a total.",
        )


def _doubt_selection_by_size(columns: Columns, counts: Counts) -> None:
    outcomes = [*columns.matches("size"), *columns.matches("censored"), *columns.matches("major")]
    for column in columns.selecting:
        if (column in outcomes or column.name in counts.codes) and columns.options.min_size == 1:
            columns.warn(
                "selected_by_size",
                f"{option('where')} chose clusters by {column.name!r}, which biases a fit.",
                f"To do without small clusters, set {option('min_size')} as well; for large ones, use "
                f"{option('censor_at')} instead.",
            )


def _doubt_time_series(columns: Columns, dates: Dates | None) -> None:
    """Warn if the rows are consecutive days or weeks, as in a table of incidence, whose counts are no clusters."""
    named_size = any("size" in key(column.name) for column in columns.matches("size"))
    if columns.options.layout or named_size or any(map(columns.matches, ("cluster", "seeds", "frequency"))):
        return
    times = [column.numbers() for column in columns.all if key(column.name) in ("day", "week", "epiweek")]
    for steps in map(np.diff, times if dates is None else [dates.first]):
        if len(steps) >= 4 and np.isin(steps, (1, 7)).mean() >= 0.9:
            columns.warn(
                "rows_may_be_incidence",
                f"{columns.table.name} has a row for each day or week, and each count was read as a cluster. Counts of "
                "new cases are not cluster sizes, and give a wrong R.",
                f"Give a line list with cluster IDs or infectors. If each row is a cluster, set "
                f"{option('layout', 'cluster-table')}.",
            )
