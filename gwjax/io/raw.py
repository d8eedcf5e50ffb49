"""Rows of text as a source gives them, before any tidying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from gwjax.errors import BudgetError

MAX_FILE_BYTES = 500_000_000
UNCALCULATED = " (a formula with no saved result)"  # follows the formula in such a cell


class Block(NamedTuple):
    """Merged cells: where the one that holds their value is, and how many rows they span."""

    row: int
    column: int
    height: int


@dataclass
class RawRows:
    """A source's rows, empty ones included, and what had to be assumed to get them."""

    rows: Iterable[Sequence[str]]
    delimiter: str | None = None  # None where cells hold real numbers, as in a workbook
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    merged: Sequence[Block] = ()


def cell_text(value: object) -> str:
    """A value as it would be written in a CSV file."""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def check_bytes(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise BudgetError(
            f"{name} holds over {MAX_FILE_BYTES // 10**6} MB, the most that gwjax reads; "
            "remove unused columns, or count the cases into a cluster table."
        )
