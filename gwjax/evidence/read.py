"""`read_clusters` and `read_evidence`: tell what kind of input this is, and hand it to the reader for that kind."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import TypeVar, cast

from numpy.typing import ArrayLike

from gwjax.errors import BadValuesError, DataWarning, InputError, UnsettledError
from gwjax.evidence.lengths.read import read_chain_lengths
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.kinds import kind_of, noting_unused_tracing
from gwjax.evidence.reading.line_list import read_line_list
from gwjax.evidence.secondary.read import read_secondary_cases
from gwjax.evidence.sizes.read import is_line_list, read_cluster_table
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.read import read_linked
from gwjax.io.options import ReadOptions, flags, keyword, option
from gwjax.io.table import Source, Table, read_table

_FOR_SIZES = ("types", "min_size", "censor_at")


def read_clusters(source: "Source | ArrayLike", **options: object) -> Clusters:
    """Read outbreak clusters from a line list, a cluster table, a file of pairs or a list of sizes.

    Args:
        source: the path of a CSV, TSV or xlsx file, an open text file, a pandas DataFrame, or cluster sizes.
        **options: the fields of `gwjax.io.options.ReadOptions`, such as `type_column="age", breaks=[20]`.
            Usual column names are found unaided.

    Returns:
        The clusters, in the order of the source. Their `notes` list the decisions taken in reading, and their
        `warnings` the doubts, each of which is also issued as a `DataWarning`.

    Raises:
        InputError: if the source is malformed or ambiguous. The message names the row and the remedy.

    Examples:
        >>> read_clusters([1, 1, 2, 7])
        Clusters(4 clusters, 11 cases, types=('case',))
    """
    clusters = parse_clusters(source, ReadOptions.from_mapping(options))
    for message in clusters.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return clusters


def read_evidence(source: "Source | ArrayLike", **options: object) -> tuple[Evidence, ...]:
    """Read all that a file says about transmission: final sizes, links, secondary cases or chain lengths.

    The arguments and errors are those of `read_clusters`.

    Returns:
        One table; or two, `Trees` and then `Clusters`, if only some clusters have ended with all their links
        known. No cluster is in both, and the first has the `notes` and `warnings`.

    Examples:
        >>> from io import StringIO
        >>> read_evidence(StringIO("from,to\\nA,B\\nA,C\\nD,E"))
        (Trees(2 clusters with all their links, 5 cases, largest 3, types=('case',)),)
    """
    tables = parse_evidence(source, ReadOptions.from_mapping(options))
    for message in tables[0].warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return tables


def parse_evidence(source: "Source | ArrayLike", options: ReadOptions) -> tuple[Evidence, ...]:
    """`read_evidence` for callers that show the tables' `warnings` themselves."""
    return _parse(source, options, _read_any_kind)


def parse_clusters(source: "Source | ArrayLike", options: ReadOptions) -> Clusters:
    """`read_clusters` for callers that show the result's `warnings` themselves."""
    (clusters,) = _parse(source, options, _read_only_sizes)
    return cast(Clusters, clusters)


def _parse(
    source: "Source | ArrayLike", options: ReadOptions, reader: Callable[[Columns], tuple[Evidence, ...]]
) -> tuple[Evidence, ...]:
    if isinstance(source, str | os.PathLike) or hasattr(source, "columns") or hasattr(source, "read"):
        table = read_table(
            cast("Source", source), sheet=options.sheet, encoding=options.encoding, decimal=options.decimal
        )
        return read_reporting_all(table, options, reader)
    return (_censored(_from_sizes(source, options), options),)


def _read_any_kind(columns: Columns) -> tuple[Evidence, ...]:
    kind = kind_of(columns)
    if kind == "secondary":
        return (read_secondary_cases(columns),)
    if kind == "generations":
        return (read_chain_lengths(columns),)
    if kind == "sizes":
        return (_read_final_sizes(columns),)
    linked = read_linked(columns)
    return linked.split(_censored(linked.clusters, columns.options))


def _read_only_sizes(columns: Columns) -> tuple[Clusters]:
    kind = kind_of(columns)
    if kind == "sizes":
        return (_read_final_sizes(columns),)
    if kind == "infector":
        return (_censored(read_linked(columns).clusters, columns.options),)
    held = "secondary cases" if kind == "secondary" else "chain lengths"
    raise InputError(
        f"{columns.table.name} holds {held}, not cluster sizes; read it with read_evidence or load_study. If "
        f"a column holds sizes, name it with {option('size_column')}."
    )


def _read_final_sizes(columns: Columns) -> Clusters:
    clusters = read_line_list(columns) if is_line_list(columns) else read_cluster_table(columns)
    return _censored(noting_unused_tracing(columns, clusters), columns.options)


def _censored(clusters: Clusters, options: ReadOptions) -> Clusters:
    return clusters if options.censor_at is None else clusters.censored_at(options.censor_at)


def _from_sizes(sizes: ArrayLike, options: ReadOptions) -> Clusters:
    if isinstance(sizes, Mapping) or not hasattr(sizes, "__len__"):
        raise InputError(
            f"Cannot read a {type(sizes).__name__}; give a path, a DataFrame or a list of sizes."
        )
    for declared in fields(options):
        if declared.name not in _FOR_SIZES and getattr(options, declared.name) not in (declared.default, ()):
            raise InputError(f"{option(declared.name)} does not apply to a list of sizes; leave it out.")
    return Clusters(sizes, options.types, min_size=options.min_size)


Result = TypeVar("Result")

_MOST_ATTEMPTS = 30


def read_reporting_all(table: Table, options: ReadOptions, reader: Callable[[Columns], Result]) -> Result:
    """What `reader` makes of the table.

    If it stops, it is run again as if that problem were settled, until it finishes or can go no further. Such
    a run only looks for more problems: its result rests on guesses, and is never returned.
    """
    problems: list[InputError] = []
    remedies: dict[str, str | list[str]] = {}
    reported: frozenset[str] = frozenset()
    for _ in range(_MOST_ATTEMPTS):
        attempt = replace(
            table,
            notes=list(table.notes),
            warnings=list(table.warnings),
            decimal=options.decimal,
            reported=reported,
        )
        try:
            result = reader(Columns(attempt, options))
        except UnsettledError as error:
            problems.append(error)
            changes = {name: _added(getattr(options, name), value) for name, value in error.remedy.items()}
            tried, options = options, replace(options, **changes)  # type: ignore[arg-type]
            remedies |= changes
            if options != tried:
                continue
        except BadValuesError as error:
            problems.append(error)
            reported |= {error.column}
            continue
        except InputError as error:
            if not reported:  # otherwise it may come of the values that stood in for the bad ones
                problems.append(error)
        else:
            if not problems:
                return result
        break
    raise _all_in_one(problems, remedies, attempt.warnings)


def _added(given: object, value: str | list[str]) -> str | list[str]:
    if isinstance(value, list) and isinstance(given, tuple):
        return list(dict.fromkeys([*given, *value]))
    return value


def _all_in_one(
    problems: list[InputError], remedies: dict[str, str | list[str]], doubts: list[str]
) -> InputError:
    lines = list(dict.fromkeys(line for problem in problems for line in str(problem).splitlines()))
    if remedies and len(lines) > 1:
        settled = all(isinstance(problem, UnsettledError) for problem in problems)
        typed = " ".join(flags(name, value) for name, value in remedies.items())
        keywords = ", ".join(keyword(name, value) for name, value in remedies.items())
        lines += [
            f"These options settle {'them all' if settled else 'those that options can'}. Where there is a "
            "choice they take one, so check that each is true of your data:",
            f"  {typed}",
            f"  or in Python, {keywords}",
        ]
    # An earlier doubt, about the sheet or the encoding for one, is often the real cause.
    lines += [f"Also: {doubt}" for doubt in doubts[:3]]
    is_plain = isinstance(problems[0], UnsettledError | BadValuesError)
    return (InputError if is_plain else type(problems[0]))("\n".join(lines))
