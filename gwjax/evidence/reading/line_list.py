"""Line lists: a row for each case, counted into clusters."""

import numpy as np

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.labelled import count_arguments, index_arguments
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.cases import Cases, identify_index, index_flags
from gwjax.evidence.reading.cluster_ids import LEFT_OUT, assign_clusters, doubt_reused_ids
from gwjax.evidence.reading.columns import Columns, in_quotes, numbers_the_rows
from gwjax.evidence.reading.dates import find_days, onset_columns, period_of
from gwjax.evidence.reading.labels import assign_types
from gwjax.evidence.reading.open_clusters import cases_so_far, dates_of_cases, option_needing_dates
from gwjax.evidence.reading.rows import doubt_non_cases, minimum_sizes, observation
from gwjax.evidence.records import NO_INFECTOR, CaseRecords, Records
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED
from gwjax.io.column import BLANK, Column
from gwjax.io.names import key
from gwjax.io.options import option
from gwjax.messages import Message
from gwjax.shapes import Flags, Floats, Integers, ranges

#: The cluster of each row of a file, or LEFT_OUT; and the clusters' names.
Membership = tuple[Integers, list[str]]

MAX_TALLY = 20_000_000  # clusters times types; each table of counts takes eight bytes for every one


def is_one_cluster(columns: Columns) -> bool:
    """Whether the options make all the cases one cluster."""
    options = columns.options
    return bool(options.one_cluster or (options.introductions and not columns.matches("cluster")))


def read_cases(columns: Columns, known: Membership | None = None) -> Cases:
    """Each case's cluster and label, without those that the options leave out. Links may have told the clusters."""
    name, options = columns.table.name, columns.options
    if columns.rowless is None:
        columns.read_as("a case", "line-list")
        columns.note("read_as_line_list", f"{name} was read as a line list, with a row per case.")
    ids = None
    if is_one_cluster(columns):
        columns.applies("one_cluster", "introductions")
        known = all_in_one(columns)
    elif known is None and (ids := columns.find("cluster")):
        known = assign_clusters(columns, ids)
    cluster, labels = known or _clusters_by_size(columns)
    recorded = assign_types(columns)
    if known is None and (len(recorded.types) > 1 or columns.covariates):
        raise _no_ids(columns)
    if len(labels) * (len(recorded.names) - 1) > MAX_TALLY:
        raise BudgetError(
            f"{name} has {len(labels):,} clusters of {len(recorded.types)} types, and the limit on their "
            f"product is {MAX_TALLY:,}; merge some types."
        )
    rows, none = np.flatnonzero(cluster != LEFT_OUT), np.zeros(len(labels), bool)
    onsets = find_days(columns, onset_columns(columns), "date", option_needing_dates(columns))
    cases = Cases(
        rows,
        cluster[rows],
        recorded.codes[rows],
        recorded.types,
        recorded.classes,
        labels,
        none,
        none,
        onsets,
    )
    if columns.rowless is None:
        doubt_non_cases(columns)
    if ids:
        doubt_reused_ids(columns, cases)
    _check_stated_sizes(columns, cases)
    _doubt_duplicates(columns, cases)
    if onsets and option_needing_dates(columns):
        cases = _of_recorded_size(columns, cases_so_far(columns, cases, onsets.days))
    columns.ledger.cases = len(cases.row)
    if options.count_column:
        columns.ledger.row_is = "a count of cases"
    return cases


def all_in_one(columns: Columns) -> Membership:
    return np.zeros(len(columns.table.cells), np.intp), ["the outbreak"]


def stated_seeds(columns: Columns, cases: Cases) -> Integers:
    """Each cluster's number of index cases, if a column or `introductions` gives it; otherwise BLANK."""
    introductions = columns.options.introductions
    if not (introductions and is_one_cluster(columns)):
        seeds = _per_cluster(columns, cases, "seeds")
        return np.where(cases.grew_later, np.minimum(seeds, cases.sizes), seeds)
    if introductions > len(cases.row):
        raise InputError(
            f"{option('introductions', introductions)} is more than the {len(cases.row):,} cases of "
            f"{columns.table.name}; lower it."
        )
    return np.array([introductions])


def count_cases(columns: Columns, cases: Cases, is_index: Flags | None = None) -> Clusters:
    """The clusters that the cases make up, a row for each of `cases.labels`. Links may tell the index cases."""
    counts, n_types = cases.tally(), len(cases.types)
    censored, major, min_size = (
        _per_cluster(columns, cases, role) for role in ("censored", "major", "min_size")
    )
    seeds = stated_seeds(columns, cases)
    identified = identify_index(columns, cases, seeds) if is_index is None else cases.tally(is_index)
    values = covariates.of_clusters(columns, cases)
    records = _records(columns, cases, is_index)
    columns.note_columns()
    # That a cluster would become a major outbreak was not known while it was still growing.
    not_yet_major = (major == 1) & cases.grew_later
    try:
        return Clusters(
            **count_arguments(counts, n_types),
            types=cases.types,
            classes=cases.classes,
            **index_arguments(identified, n_types),
            seeds=np.where(seeds == BLANK, np.maximum(identified.sum(axis=1), 1), seeds),
            censored=(censored == 1) | (cases.is_open & (major != 1)) | not_yet_major,
            major=(major == 1) & ~not_yet_major,
            min_size=minimum_sizes(columns, min_size),
            covariates=values,
            labels=cases.labels,
            period=period_of(records.dates),
        ).with_records(records)
    except InputError as error:
        raise InputError(f"{columns.table.name}: {error}") from None


def _records(columns: Columns, cases: Cases, is_index: Flags | None) -> Records:
    """The cases one by one, without their links, and the clusters' dates."""
    ids = np.strings.add("row ", columns.table.row_numbers[cases.row].astype(str))
    for column in columns.matches("case")[:1]:
        columns.applies("case_column")
        written = column.cells[cases.row].astype(str)
        ids = np.where(written == "", ids, written)
    if is_index is None:
        is_index = np.zeros(len(cases.row), bool)
        if columns.ledger.decisions["index_from"] == "flag":
            is_index = index_flags(columns.matches("index")[0])[cases.row] == 1
    labels = np.array([*cases.types, *cases.classes, UNTYPED])[cases.code]
    infector = np.full(len(cases.row), NO_INFECTOR)
    return Records(
        CaseRecords(cases.cluster, ids, labels, cases.days, infector, is_index),
        dates_of_cases(columns, cases),
    )


def _of_recorded_size(columns: Columns, cases: Cases) -> Cases:
    """The cases without the clusters that, on the day `as_of`, were still too small to be recorded."""
    stated = _per_cluster(columns, cases, "min_size")
    too_small = cases.grew_later & (cases.sizes < np.where(stated == BLANK, columns.options.min_size, stated))
    if too_small.all():
        raise InputError(
            f"{columns.table.name} has no cluster of the minimum size by that day; set a later {option('as_of')}."
        )
    if too_small.any():
        columns.leave_out(cases.row[too_small[cases.cluster]], "not yet a cluster of the minimum size")
        columns.assume(
            "clusters_below_minimum",
            f"Clusters not yet of the minimum size, and left out: {cases.name(too_small)}.",
        )
    return cases.take(~too_small[cases.cluster])


def _no_ids(columns: Columns) -> InputError:
    return InputError(
        f"{columns.table.name} was taken for a line list, with a row per case, but has no cluster IDs among "
        f"{in_quotes(column.name for column in columns.all)}. Name their column with {option('cluster_column')}, "
        f"or the column of infectors with {option('infector_column')}. If all the cases are one outbreak, set "
        f"{option('one_cluster', True)}; if each row is a cluster, {option('layout', 'cluster-table')}."
    )


def _clusters_by_size(columns: Columns) -> Membership:
    """With no IDs but each case's cluster size: six rows of size 3 are two clusters."""
    if columns.options.layout != "line-list" or not (found := columns.matches("size")):
        raise _no_ids(columns)
    sizes = found[0].counts(least=1)
    order = np.argsort(sizes, kind="stable")
    place = np.arange(len(sizes)) - np.searchsorted(sizes[order], sizes[order])
    starts = place % sizes[order] == 0
    cluster = np.empty(len(sizes), np.intp)
    cluster[order] = np.cumsum(starts) - 1
    return cluster, [f"the cluster of row {number}" for number in columns.table.row_numbers[order[starts]]]


def _per_cluster(columns: Columns, cases: Cases, role: str) -> Integers:
    """A cluster's value, which any or all of its rows may give; BLANK if none does."""
    values = observation(columns, role)[cases.row]
    low, high = cases.extremes(values, values != BLANK)
    if (low != high).any():
        differing = np.flatnonzero((values != BLANK) & (values != high[cases.cluster]))
        cluster = cases.cluster[differing[0]]
        raise InputError(
            f"{columns.table.where(cases.row[differing[0]])}: {role} is {values[differing[0]]}, but "
            f"{high[cluster]} in another row of {cases.labels[cluster]}. It describes the whole cluster, so "
            f"give one value, or list the column in {option('ignore_columns')}."
            + columns.table.likewise(cases.row[differing])
        )
    return high


def _check_stated_sizes(columns: Columns, cases: Cases) -> None:
    """Stop on signs that a row stands for several cases, or that a cluster's rows are not all there."""
    columns.applies("size_column")
    sizes = cases.sizes[cases.cluster]
    for column in columns.matches("size") + columns.matches("frequency"):
        if not column.is_numeric:
            continue
        stated = column.numbers()[cases.row]
        wrong = np.flatnonzero(~np.isnan(stated) & (stated != sizes))
        if len(wrong) and not _counts_no_cases(column, stated, cases):
            at = wrong[0]
            raise InputError(
                f"{columns.table.where(cases.row[at])}: {column.name!r} is {stated[at]:g}, but a line list counts "
                f"one case a row, which gives {cases.labels[cases.cluster[at]]} size {sizes[at]}. If a row "
                f"stands for that many cases, set {option('count_column', column.name)}; if for a cluster, "
                f"{option('layout', 'cluster-table')}; otherwise, {option('ignore_columns', [column.name])}."
                + columns.table.likewise(cases.row[wrong])
            )


def _counts_no_cases(column: Column, stated: Floats, cases: Cases) -> bool:
    """Whether a column such as "number" is all ones, or numbers the cases of the file or of each cluster."""
    if len(stated) > 2 and (np.diff(stated) == 1).all():
        return True
    if "size" in key(column.name):
        return False
    if (stated[~np.isnan(stated)] == 1).all():
        return True
    in_order = stated[np.lexsort((stated, cases.cluster))]
    within_clusters = ranges(cases.sizes)[1] + 1
    is_a_number = key(column.name) in ("number", "n")
    return is_a_number and (numbers_the_rows(stated) or bool((in_order == within_clusters).all()))


def _doubt_duplicates(columns: Columns, cases: Cases) -> None:
    for column in columns.matches("case")[:1]:
        if any(
            Message.of(text, "warning").code == "case_id_repeated" for text in columns.warnings
        ):  # the links' reader said so
            continue
        if len(set(column.cells)) == len(column.cells):
            continue
        codes, known = column.distinct[1][cases.row], column.known[cases.row]
        pairs = (codes * len(cases.labels) + cases.cluster)[known]
        repeats = np.delete(cases.row[known], np.unique(pairs, return_index=True)[1])
        if len(repeats):
            columns.warn(
                "case_id_repeated",
                f"{columns.table.where(repeats[0])} repeats {column.name} {column.cells[repeats[0]]!r} within "
                f"a cluster (such rows: {len(repeats):,}). Every row was counted as a case.",
                f"Delete any duplicates, or set {option('ignore_columns', [column.name])}.",
            )
