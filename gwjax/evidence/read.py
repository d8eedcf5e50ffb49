"""`read_clusters` and `read_evidence`: hand a file to the reader that it matches best, and close its account."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields, replace
from importlib import import_module
from typing import NamedTuple, cast

from numpy.typing import ArrayLike

from gwjax.errors import BadValuesError, DataWarning, InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.readers import reader_for
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.options import ReadOptions, flags, keyword, option
from gwjax.io.table import Readable, Table, read_table
from gwjax.messages import announce, listed

# Importing a reader registers it.
for _kind in ("sizes", "trees", "secondary", "lengths"):
    import_module(f"gwjax.evidence.{_kind}.read")

#: The options that bear on every file.
_FOR_ANY_FILE = {
    *("where", "covariates", "ignore_columns", "expected_columns", "missing_values", "keep_values"),
    *("decimal", "sheet", "encoding"),
}
_FOR_SIZES = ("types", "min_size", "censor_at")
#: Each attempt settles at least one problem, and no real file has had a third as many.
_MOST_ATTEMPTS = 30


class Reading(NamedTuple):
    """What was made of one source."""

    tables: tuple[Evidence, ...]
    #: The options that were given, and bear on nothing in it.
    idle: tuple[str, ...] = ()
    #: Such as "cases.csv, which was read with a case in each row".
    read_as: str = ""

    def check_options(self, excused: Collection[str] = ()) -> None:
        """Stop on options that had no effect, as the user believes that they had."""
        if idle := [option(name) for name in self.idle if name not in excused]:
            raise InputError(
                f"{listed(idle)} had no effect on {self.read_as}. Leave {'it' if len(idle) == 1 else 'them'} "
                f"out; or, if the file holds something else, set {option('layout')} or name its columns."
            )


def read_clusters(source: "Readable | ArrayLike", **options: object) -> Clusters:
    """Read outbreak clusters from a line list, a cluster table, a file of pairs or a list of sizes.

    Args:
        source: the path of a data file (CSV, xlsx, rds, ...), an open text file, a data frame, or cluster sizes.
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
    announce(clusters.warnings, DataWarning)
    return clusters


def read_evidence(source: "Readable | ArrayLike", **options: object) -> tuple[Evidence, ...]:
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
    announce(tables[0].warnings, DataWarning)
    return tables


def parse_evidence(source: "Readable | ArrayLike", options: ReadOptions) -> tuple[Evidence, ...]:
    """`read_evidence` for callers that show the tables' `warnings` themselves."""
    reading = read_source(source, options)
    reading.check_options()
    return reading.tables


def parse_clusters(source: "Readable | ArrayLike", options: ReadOptions) -> Clusters:
    """`read_clusters` for callers that show the result's `warnings` themselves."""
    reading = read_source(source, options, only_sizes=True)
    reading.check_options()
    return cast(Clusters, reading.tables[0])


def read_source(source: "Readable | ArrayLike", options: ReadOptions, only_sizes: bool = False) -> Reading:
    """A source's tables. The caller checks the options, as those of several files need suit only one."""
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "columns") or hasattr(source, "read")):
        return Reading((_from_sizes(source, options),))
    table = read_table(
        cast("Readable", source), sheet=options.sheet, encoding=options.encoding, decimal=options.decimal
    )
    return _reporting_all_problems(table, options, lambda columns: _read(columns, only_sizes))


def _read(columns: Columns, only_sizes: bool) -> Reading:
    given, reader, ledger = columns.options, reader_for(columns), columns.ledger
    first, *others = (reader.read_sizes(columns),) if only_sizes else reader.read(columns)
    columns.decide(expected_columns=ledger.header)
    if len(first.types) > 1 and given.breaks is None:
        columns.decide(types=list(first.types))
    # A column that serves two ends is read twice, and its messages with it.
    first = first.replace(
        notes=dict.fromkeys([*columns.notes, *first.notes]),
        warnings=dict.fromkeys([*columns.warnings, *first.warnings]),
    ).with_records(replace(first.records, account=ledger.account(), decisions=ledger.decisions))
    idle = [
        declared.name
        for declared in fields(given)
        # To turn something off is met by a file that lacks it.
        if (value := getattr(given, declared.name)) not in (declared.default, ())
        and value is not False
        and declared.name not in _FOR_ANY_FILE | ledger.applicable
    ]
    read_as = f"{columns.table.name}, in which each row was read as {ledger.row_is}"
    return Reading((first, *others), tuple(idle), read_as)


def _from_sizes(sizes: ArrayLike, options: ReadOptions) -> Clusters:
    if isinstance(sizes, Mapping) or not hasattr(sizes, "__len__"):
        raise InputError(
            f"Cannot read a {type(sizes).__name__}; give a path, a DataFrame or a list of sizes."
        )
    for declared in fields(options):
        if declared.name not in _FOR_SIZES and getattr(options, declared.name) not in (declared.default, ()):
            raise InputError(f"{option(declared.name)} does not apply to a list of sizes; leave it out.")
    clusters = Clusters(sizes, options.types, min_size=options.min_size)
    return clusters if options.censor_at is None else clusters.censored_at(options.censor_at)


def _reporting_all_problems(
    table: Table, options: ReadOptions, reader: Callable[[Columns], Reading]
) -> Reading:
    """What `reader` makes of the table; or all that is wrong with it in one message, with options to settle it.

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
