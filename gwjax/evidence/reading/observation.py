"""The columns that say how a cluster was observed: censored, major, min_size and seeds."""

import re

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.io.column import BLANK, YES, Column
from gwjax.io.names import words
from gwjax.io.options import option

_STILL_GROWING = {"censored", "ongoing", "open", "active"}
_ENDED = {"complete", "completed", "uncensored", "closed", "ended", "over", "finished", "extinct"}
_MEANS_ENDED = re.compile(rf"(is |has )?({'|'.join(_ENDED)}|minor|observed)")


def observation(columns: Columns, role: str) -> NDArray[np.int64]:
    """Each row's censored, major, min_size or seeds; BLANK where it gives none."""
    if (column := columns.find(role)) is None:
        if role == "censored":
            _doubt_unread_status(columns)
        return np.full(len(columns.table.cells), BLANK)
    if unsure := [text for text in column.distinct[0] if text and column.is_missing(text)]:
        columns.warnings.append(
            column.fault(unsure[0], "such cells were read as blank, which is the default")
        )
    if role not in ("censored", "major"):
        return column.counts(least=1, blank=BLANK)
    if _MEANS_ENDED.fullmatch(words(column.name)) and column.words & {*YES, "1"}:
        columns.warnings.append(
            f"{columns.table.name}: a yes in {column.name!r} was read as {role}, but its name says the opposite. "
            f"Give {option(f'{role}_column')} a column in which yes means {role}, under another name."
        )
    return _censored(columns, column) if role == "censored" else _major(columns, column)


def _censored(columns: Columns, column: Column) -> NDArray[np.int64]:
    # One column may sort clusters into ended, ongoing and major, if it is named for both roles.
    not_censored = {"minor", "major"} if column in columns.matches("major") else {"minor"}
    advice = ""
    if "major" in column.words:
        advice = f". If the column also marks major outbreaks, name it in {option('major_column')} too"
    return column.flags(yes=_STILL_GROWING, no=_ENDED | not_censored, advice=advice)


def _major(columns: Columns, column: Column) -> NDArray[np.int64]:
    growing = [text for text in column.distinct[0] if text.casefold() in _STILL_GROWING]
    if growing and column not in columns.matches("censored"):
        problem = (
            "a cluster that may still grow is censored, whereas a major outbreak is known never to die out"
        )
        if columns.matches("censored") or column.words & {*YES, "1"}:
            column.refuse(growing, f"{problem}. Write no here, and yes in a column 'censored'")
        else:
            advice = f"{problem}. Correct it, or set {option('censored_column', column.name)}"
            both = {"major_column": column.name} if "major" in column.words else {}
            raise UnsettledError(column.fault(growing[0], advice), censored_column=column.name, **both)
    return column.flags(yes=["major"], no={"minor", *_ENDED, *_STILL_GROWING})


def _doubt_unread_status(columns: Columns) -> None:
    for column in columns.unexplained():
        if "ongoing" in column.words and re.fullmatch(
            r"((cluster|outbreak|chain) )?(status|state)", words(column.name)
        ):
            text = next(text for text in column.distinct[0] if text.casefold() == "ongoing")
            problem = (
                f"the cluster was read as complete. Set {option('censored_column', column.name)} if it may "
                f"still grow, or {option('ignore_columns', [column.name])}"
            )
            columns.warnings.append(column.fault(text, problem))
