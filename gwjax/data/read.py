"""`read_clusters`: tell what kind of input this is, and hand it to the reader for that kind."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from gwjax.data.clusters import Clusters
from gwjax.data.evidence import Evidence
from gwjax.data.options import ReadOptions, option
from gwjax.data.readers.cluster_table import read_cluster_table
from gwjax.data.readers.columns import Columns
from gwjax.data.readers.line_list import read_line_list
from gwjax.data.tabular.column import listed
from gwjax.data.tabular.names import TYPE_PREFIX
from gwjax.data.tabular.table import read_table
from gwjax.errors import DataWarning, InputError

_LINE_LIST_OPTIONS = ("type_column", "breaks", "date_column", "blank_ids", "sporadic_ids", "similar_ids")
_CLUSTER_TABLE_OPTIONS = ("size_column", "untyped_column", "frequency_column")


def read_clusters(source: Any, **options: Any) -> Clusters:
    """Read outbreak clusters from a line list, a cluster table or a list of sizes.

    Args:
        source: the path of a CSV, TSV or xlsx file, an open text file, a pandas DataFrame, or cluster sizes.
        **options: the fields of `gwjax.data.options.ReadOptions`, such as `type_column="age", breaks=[20]`.
            Usual column names are found unaided.

    Returns:
        The clusters, in the order of the source. Their `notes` list the decisions taken in reading, and their
        `warnings` the doubts, each of which is also issued as a `DataWarning`.

    Raises:
        InputError: if the source is malformed or ambiguous. The message names the row and the remedy.

    Example:
        >>> read_clusters([1, 1, 2, 7])
        Clusters(4 clusters, 11 cases, types=('case',))
    """
    clusters = parse_clusters(source, ReadOptions.from_mapping(options))
    for message in clusters.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return clusters


def read_evidence(source: Any, **options: Any) -> tuple[Evidence, ...]:
    """Read all that a file says about transmission: one table of evidence for each kind that it holds.

    The arguments, notes and errors are those of `read_clusters`.
    """
    tables = parse_evidence(source, ReadOptions.from_mapping(options))
    for message in (message for table in tables for message in table.warnings):
        warnings.warn(message, DataWarning, stacklevel=2)
    return tables


def parse_evidence(source: Any, options: ReadOptions) -> tuple[Evidence, ...]:
    """`read_evidence` for callers that show the tables' `warnings` themselves."""
    return (parse_clusters(source, options),)


def parse_clusters(source: Any, options: ReadOptions) -> Clusters:
    """`read_clusters` for callers that show the result's `warnings` themselves."""
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "columns") or hasattr(source, "read")):
        return _from_sizes(source, options)
    table = read_table(source, sheet=options.sheet, encoding=options.encoding, decimal=options.decimal)
    try:
        columns = Columns(table, options)
        return read_line_list(columns) if _is_line_list(columns) else read_cluster_table(columns)
    except InputError as error:
        # An earlier doubt, about the sheet or the encoding for one, is often the real cause.
        error.args = ("\n".join([str(error), *(f"Also: {doubt}" for doubt in table.warnings[:3])]),)
        raise


def _from_sizes(sizes: Any, options: ReadOptions) -> Clusters:
    if isinstance(sizes, Mapping) or not hasattr(sizes, "__len__"):
        raise InputError(
            f"Cannot read a {type(sizes).__name__}; give a path, a DataFrame or a list of sizes."
        )
    for declared in fields(options):
        if declared.name not in ("types", "min_size") and getattr(options, declared.name) is not None:
            raise InputError(f"{option(declared.name)} does not apply to a list of sizes; leave it out.")
    return Clusters(sizes, options.types, min_size=options.min_size)


def _is_line_list(columns: Columns) -> bool:
    """Whether a row is a case. If the evidence is mixed, say so."""
    options, name = columns.options, columns.table.name
    if options.layout == "cluster-table" and (options.type_column or options.breaks):
        raise InputError(
            f"{option('type_column')} and {option('breaks')} are for line lists; a cluster table has a count "
            f"column per type, which {option('types')} names."
        )
    if options.layout:
        return options.layout == "line-list"
    if any(getattr(options, setting) is not None for setting in _LINE_LIST_OPTIONS):
        return True
    if (
        any(getattr(options, setting) for setting in _CLUSTER_TABLE_OPTIONS)
        or any(column.name.startswith(TYPE_PREFIX) for column in columns.unread)
        or (options.types and all(map(columns.lookup, options.types)))
    ):
        return False

    about_cases = bool(columns.matches("type") or columns.matches("age"))
    has_sizes, counts = bool(columns.matches("size")), columns.possible_types()
    if not columns.matches("cluster"):
        return about_cases and not has_sizes
    ids = columns.matches("cluster")[0]
    known = [text for text in ids.cells if not ids.is_missing(text)]
    repeated = len(set(known)) < len(known)
    if has_sizes:
        return repeated  # and then the line list's reader checks its counts against the sizes
    if not counts:
        return True
    if about_cases == repeated or (repeated and (columns.matches("index") or columns.matches("date"))):
        return repeated
    columns.warnings.append(
        f"{name} was read with a row per case, but would be a cluster table if "
        f"{listed(c.name for c in counts)} count cases. Set {option('layout', 'line-list')} or "
        f"{option('layout', 'cluster-table')}."
    )
    return True
