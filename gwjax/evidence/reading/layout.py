"""Whether a row is a case or a cluster."""

import math

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.reused_ids import scopes
from gwjax.evidence.sizes.count_columns import has_class_columns
from gwjax.io.column import Column, factorize, listed
from gwjax.io.names import TYPE_PREFIX, has_role, key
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


def numbers_the_rows(values: NDArray[np.float64]) -> bool:
    """Whether numbers count up through the rows, though some may be skipped or repeated."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if len(values) < 5:
        return len(values) > 2 and bool((steps == 1).all())
    all_differ = len(np.unique(values)) == len(values)
    return bool((steps > 0).mean() >= 0.75 or (all_differ and values.max() == len(values)))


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
