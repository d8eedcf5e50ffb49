"""Rows of text as a source gives them, before any tidying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from gwjax.errors import BudgetError

MAX_FILE_BYTES = 500_000_000


@dataclass
class RawRows:
    """A source's rows, empty ones included, and what had to be assumed to get them."""

    rows: Iterable[Sequence[str]]
    delimiter: str | None = None  # None where cells hold real numbers, as in a workbook
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def cell_text(value: Any) -> str:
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
