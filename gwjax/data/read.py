"""`read_clusters`: tell what kind of input this is, and hand it to the reader for that kind."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import fields
from typing import cast

from numpy.typing import ArrayLike

from gwjax.data.censoring import censor_at
from gwjax.data.clusters import Clusters
from gwjax.data.evidence import Evidence
from gwjax.data.options import ReadOptions, option
from gwjax.data.readers.attempts import read_reporting_all
from gwjax.data.readers.cluster_table import read_cluster_table
from gwjax.data.readers.columns import Columns
from gwjax.data.readers.layout import is_line_list
from gwjax.data.readers.line_list import read_line_list
from gwjax.data.tabular.table import Source, read_table
from gwjax.errors import DataWarning, InputError

_FOR_SIZES = ("types", "min_size", "censor_at")


def read_clusters(source: "Source | ArrayLike", **options: object) -> Clusters:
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


def read_evidence(source: "Source | ArrayLike", **options: object) -> tuple[Evidence, ...]:
    """Read all that a file says about transmission: one table of evidence for each kind that it holds.

    The arguments, notes and errors are those of `read_clusters`.
    """
    tables = parse_evidence(source, ReadOptions.from_mapping(options))
    for message in (message for table in tables for message in table.warnings):
        warnings.warn(message, DataWarning, stacklevel=2)
    return tables


def parse_evidence(source: "Source | ArrayLike", options: ReadOptions) -> tuple[Evidence, ...]:
    """`read_evidence` for callers that show the tables' `warnings` themselves."""
    return (parse_clusters(source, options),)


def parse_clusters(source: "Source | ArrayLike", options: ReadOptions) -> Clusters:
    """`read_clusters` for callers that show the result's `warnings` themselves."""
    if isinstance(source, str | os.PathLike) or hasattr(source, "columns") or hasattr(source, "read"):
        table = read_table(
            cast("Source", source), sheet=options.sheet, encoding=options.encoding, decimal=options.decimal
        )
        clusters = read_reporting_all(table, options, _read_final_sizes)
    else:
        clusters = _from_sizes(source, options)
    return clusters if options.censor_at is None else censor_at(clusters, options.censor_at)


def _read_final_sizes(columns: Columns) -> Clusters:
    return read_line_list(columns) if is_line_list(columns) else read_cluster_table(columns)


def _from_sizes(sizes: ArrayLike, options: ReadOptions) -> Clusters:
    if isinstance(sizes, Mapping) or not hasattr(sizes, "__len__"):
        raise InputError(
            f"Cannot read a {type(sizes).__name__}; give a path, a DataFrame or a list of sizes."
        )
    for declared in fields(options):
        if declared.name not in _FOR_SIZES and getattr(options, declared.name) not in (declared.default, ()):
            raise InputError(f"{option(declared.name)} does not apply to a list of sizes; leave it out.")
    return Clusters(sizes, options.types, min_size=options.min_size)
