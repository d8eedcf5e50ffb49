"""The columns that formulas use, with one value for each cluster."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.declarations import comma_separated
from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.cases import Cases, index_candidates
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import read_onsets
from gwjax.io.column import BLANK, Column
from gwjax.io.dates import as_dates, looks_like_date
from gwjax.io.names import CATEGORY_PREFIX, fold
from gwjax.io.options import option
from gwjax.io.table import is_number
from gwjax.shapes import Flags, Integers

Covariates = dict[str, NDArray[np.generic]]

_FEW_LEVELS = 10
# With no zero that a number would lose, and no more digits than a float holds.
_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d*[1-9]|\.00?)?")


class _Coded(NamedTuple):
    """A column's distinct values in order, and which of them each row has; BLANK if none."""

    levels: NDArray[np.generic]
    codes: Integers


def of_rows(columns: Columns, rows: Integers | None = None) -> Covariates:
    """The covariates of a table whose every row, or each of `rows`, is an observation."""
    rows = np.arange(len(columns.table.cells)) if rows is None else rows
    found = {}
    for name, column in columns.covariates.items():
        levels, codes = _read(columns, name, column)
        _check_given(columns, column, rows[codes[rows] == BLANK], "")
        found[name] = levels[codes[rows]]
    return found


def of_clusters(columns: Columns, cases: Cases) -> Covariates:
    """The covariates of a line list's clusters: the value that a cluster's rows share, or its index case's."""
    columns.applies("covariates_from")
    if not columns.covariates:
        return {}
    from_index = columns.options.covariates_from == "index"
    candidates = index_candidates(columns, cases) if from_index else np.ones(len(cases.row), bool)
    found = {}
    for name, column in columns.covariates.items():
        levels, all_codes = _read(columns, name, column)
        codes = all_codes[cases.row]
        low, high = cases.extremes(codes, codes != BLANK)
        if from_index:
            low_index, high_index = cases.extremes(codes, candidates & (codes != BLANK))
            varies = low != high
            low, high = np.where(varies, low_index, low), np.where(varies, high_index, high)
        if levels.dtype.kind == "M" and (low != high).any():
            columns.note("date_of_first_case", f"Each cluster's {column.name!r} is that of its first case.")
            high = low
        lacking = (low == BLANK)[cases.cluster] & (
            candidates | ~cases.any_by_cluster(candidates)[cases.cluster]
        )
        _check_given(columns, column, cases.row[lacking], ", and nothing else gives its cluster's value")
        if (low != high).any():
            raise _varies(
                columns, column, cases, low != high, levels[[low[low != high][0], high[low != high][0]]]
            )
        if (blanks := int((codes == BLANK).sum())) and not from_index:
            columns.note(
                "covariate_from_cluster",
                f"Cases with no {column.name!r}, given that of their cluster: {blanks:,}.",
            )
        found[name] = levels[low]
    return found


def _read(columns: Columns, name: str, column: Column) -> _Coded:
    """Numbers if all the values are, dates if they look so, and otherwise labels."""
    columns.take(column)
    texts, codes = column.distinct
    is_category = column.name.startswith(CATEGORY_PREFIX)
    given = [text for text in texts if text and (is_category or not column.is_missing(text))]
    values: NDArray[np.generic]
    if is_category:
        values, known = np.array([text.removeprefix("'") for text in texts])[codes], column.cells != ""
    elif (dates := _dates(columns, column, given)) is not None:
        values, known = dates, ~np.isnat(dates)
    elif _are_numbers(column, given, are_labels=name in columns.categories):
        values = column.numbers()
        _doubt_merged_labels(columns, name, column, given)
        known = np.isfinite(values)
    else:
        spellings = {fold(text): text for text, _ in reversed(Counter(column.cells).most_common())}
        values = np.array([spellings[fold(text)] for text in texts])[codes]
        known = column.known
    levels, places = np.unique(values[known], return_inverse=True)
    coded = np.full(len(values), BLANK)
    coded[known] = places
    return _Coded(levels, coded)


def _dates(columns: Columns, column: Column, given: list[str]) -> NDArray[np.datetime64] | None:
    sample = given[:1000]
    if column not in columns.matches("date") and 2 * sum(map(looks_like_date, sample)) <= len(sample):
        return None
    days = read_onsets(columns, column)
    return as_dates(days) if days.on_calendar else None


def _are_numbers(column: Column, given: list[str], are_labels: bool) -> bool:
    """A few labels may be numbers, as in 1, 2, 3+. Among many numbers, any other text is a slip.

    Labels are held as numbers, which sort as people expect, only if that loses nothing: 2.10 is not 2.1.
    """
    others = [text for text in given if not is_number(text)]
    if are_labels:
        return not others and all(_PLAIN_NUMBER.fullmatch(fold(text)) for text in given)
    is_measure = len(given) - len(others) > _FEW_LEVELS or any(
        "." in text for text in given if is_number(text)
    )
    if others and column.is_numeric and is_measure:
        column.refuse(others, "it must be a number, like the rest")
        return True
    return not others


def _doubt_merged_labels(columns: Columns, name: str, column: Column, given: list[str]) -> None:
    """Warn if texts such as 2.1 and 2.10, which one program would not write for one number, became the same."""
    spellings: dict[float | None, str] = {}
    for text in map(fold, given):
        if (other := spellings.setdefault(column.table.number(text), text)) != text:
            columns.warn(
                "labels_read_as_numbers",
                f"{columns.table.name}: {other} and {text} in {column.name!r} were read as the same number.",
                f"If they are different labels, write C({name}). If not, write them alike.",
            )
            return


def _check_given(columns: Columns, column: Column, rows: Integers, context: str) -> None:
    if len(rows) and column.name not in columns.table.reported:
        unknown = comma_separated(sorted(set(column.cells[rows])))
        written = [f"{column.name}={text}" for text in sorted(set(column.cells[rows])) if text]
        keep = (
            f" If the text is a value like any other, set {option('keep_values', written)}."
            if written
            else ""
        )
        raise InputError(
            f"{columns.table.where(rows[0])} has no {column.name!r}{context}. A formula needs it for every "
            f"cluster: fill it in, or leave such rows out with {option('where', [f'{column.name}!={unknown}'])}."
            + keep
            + columns.table.likewise(rows)
        )


def _varies(
    columns: Columns, column: Column, cases: Cases, clusters: Flags, values: NDArray[np.generic]
) -> InputError:
    first, second = (f"{value:g}" if isinstance(value, float) else str(value) for value in values)
    problem = (
        f"{columns.table.name}: {column.name!r} varies within {cases.labels[int(np.argmax(clusters))]}, from "
        f"{first} to {second}, but a formula needs one value for each cluster. Such clusters: "
        f"{cases.name(clusters)}."
    )
    as_type = (
        f"take it out of the formula and make it the cases' type with {option('type_column', column.name)}"
    )
    if columns.options.covariates_from == "index":
        return InputError(
            f"{problem} No one index case gives the value: flag one in a column 'index', or {as_type}."
        )
    advice = f"Take the index case's value with {option('covariates_from', 'index')}, or {as_type}."
    return UnsettledError(f"{problem} {advice}", covariates_from="index")
