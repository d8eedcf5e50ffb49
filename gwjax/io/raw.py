"""Rows of text as a source gives them, before any tidying, and the limits on their size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from gwjax.errors import BudgetError, InputError
from gwjax.messages import Message

MAX_FILE_BYTES = 500_000_000
MAX_CELLS = 50_000_000
UNCALCULATED = " (a formula with no saved result)"  # follows the formula in such a cell


class MergedCells(NamedTuple):
    """Where the cell that holds their value is, and how many rows and columns they span."""

    row: int
    column: int
    height: int
    width: int


@dataclass
class RawRows:
    """A source's rows, empty ones included, and what had to be assumed to get them."""

    rows: Iterable[Sequence[str]]
    delimiter: str | None = None  # None where cells hold real numbers, as in a workbook
    notes: list[Message] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    merged: Sequence[MergedCells] = ()
    #: The number by which its own program knows the first row. A data frame's header is not counted.
    first_number: int = 1
    #: Who infected whom, if the file holds that beside this line list.
    links: "RawRows | None" = None


def from_columns(names: Iterable[object], columns: Sequence[Sequence[str]]) -> RawRows:
    """The header and rows of a data frame, in which a missing value is a blank."""
    if len(columns) == 1:  # alone, a blank would pass for an empty row
        columns = [[text or "NA" for text in columns[0]]]
    headed = [[cell_text(name), *column] for name, column in zip(names, columns, strict=True)]
    return RawRows(list(zip(*headed, strict=True)), first_number=0)


def cell_text(value: object) -> str:
    """A value as it would be written in a CSV file."""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, timedelta):
        return cell_text(value / timedelta(days=1))
    if isinstance(value, float):
        return "" if math.isnan(value) else str(int(value)) if value.is_integer() else str(value)
    if isinstance(value, list):  # such as a case's several possible infectors
        return "; ".join(map(cell_text, value))
    return "" if value is None else str(value)


def check_bytes(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise BudgetError(
            f"{name} holds over {MAX_FILE_BYTES // 10**6} MB, the most that gwjax reads; "
            "remove unused columns, or count the cases into a cluster table."
        )


def check_cells(name: str, cells: float) -> None:
    if cells > MAX_CELLS:
        raise BudgetError(
            f"{name} has over {MAX_CELLS:,} cells, the most that gwjax reads; remove unused columns."
        )


def from_extra(module: str, name: str) -> ModuleType:
    """A library of the extra `formats`, which the file of this name needs."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f'To read {name}, gwjax needs its extra "formats". In a clone of gwjax, run: pip install ".[formats]" '
            "(or from anywhere: pip install pyarrow pyreadstat python-calamine). Or save the file as CSV."
        ) from None
