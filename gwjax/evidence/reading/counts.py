"""What tables of secondary cases and of chain lengths share: counts that may be lower bounds, and frequencies."""

import re

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.layout import numbers_the_rows
from gwjax.io.column import Column
from gwjax.io.names import USUAL, could_be_type, key
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_AT_LEAST = re.compile(r"(?:>=|\u2265|at least)\s*(\d+)|(\d+)\s*(?:\+|or more)", re.I)
_MORE_THAN = re.compile(r"(?:>|more than|over)\s*(\d+)", re.I)


def counts_or_bounds(column: Column, least: int, advice: str = "") -> tuple[Integers, Flags]:
    """Whole numbers, and which of them are lower bounds, written as 5+, >=5 or >4."""
    column.check_unmerged()
    texts, codes = column.distinct
    bounds = [_lower_bound(text) for text in texts]
    plain = np.array(
        [text if bound is None else str(bound) for text, bound in zip(texts, bounds, strict=True)], object
    )
    if not column.known.all():
        unknown = ",".join(text for text in texts if column.is_missing(text))
        advice += (
            f". To leave out the rows that give none, set {option('where', [f'{column.name}!={unknown}'])}"
        )
    values = column.with_cells(plain[codes]).counts(
        least=least, advice=f", or a lower bound such as 5+{advice}"
    )
    return values, np.array([bound is not None for bound in bounds])[codes]


def _lower_bound(text: str) -> int | None:
    if match := _AT_LEAST.fullmatch(text):
        return int(match[1] or match[2])
    return int(match[1]) + 1 if (match := _MORE_THAN.fullmatch(text)) else None


def frequencies(columns: Columns, outcomes: Integers, units: str) -> Integers:
    """How many `units` each row stands for, which may be none."""
    name, is_ascending = columns.table.name, len(outcomes) > 1 and bool((np.diff(outcomes) > 0).all())
    column = columns.find("frequency")
    if column is None and is_ascending:  # each outcome is there once, as in a frequency table
        numeric = [other for other in columns.unexplained() if other.is_numeric]
        if counting := [
            other for other in numeric if key(other.name).endswith((units, "individuals", "people"))
        ]:
            column = columns.assign("frequency", counting[0])
        elif others := [other.name for other in numeric if could_be_type(other.name)]:
            raise UnsettledError(
                f"{name} looks like a frequency table, in which {others[0]!r} says how many {units} each row "
                f"stands for. Set {option('frequency_column', others[0])}, or {option('ignore_columns', others[:1])}.",
                frequency_column=others[0],
            )
    if column is None:
        return np.ones(len(outcomes), np.int64)
    column.check_unmerged()
    frequency = column.counts()
    if not frequency.any():
        raise InputError(f"{name} has frequency 0 in every row; it needs at least one observation.")
    is_vague = columns.options.frequency_column is None and key(column.name) in USUAL["frequency"][-1]
    if is_vague and len(frequency) > 3 and numbers_the_rows(frequency.astype(float)):
        columns.warnings.append(
            f"{name}: {column.name!r} was read as how many {units} each row stands for, but looks like row numbers. "
            f"Set {option('ignore_columns', [column.name])}, or confirm with {option('frequency_column', column.name)}."
        )
    return frequency


def note_inapplicable(columns: Columns, kind: str) -> None:
    if columns.options.censor_at is not None:
        columns.notes.append(
            f"{option('censor_at')} is for cluster sizes, and was not applied to these {kind}."
        )
