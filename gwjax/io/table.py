"""Any file as a grid of trimmed text, and the numbers in it. Every reader starts here."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.io.delimited import text_rows
from gwjax.io.formats import file_rows
from gwjax.io.frames import frame_rows, is_frame
from gwjax.io.options import option
from gwjax.io.raw import MergedCells, RawRows, check_cells
from gwjax.messages import note, warning
from gwjax.shapes import Flags, Integers

if TYPE_CHECKING:
    import pandas as pd

Readable: TypeAlias = "str | os.PathLike[str] | TextIO | pd.DataFrame"

_BLOCK_ROWS = 2048
#: The cell that holds a merged value, and those under or beside it.
MERGED_FIRST, MERGED_BELOW, MERGED_BESIDE = 1, 2, 3
_BLANKS = ("", "?", "??", "-", "--", ".", "\u2013", "\u2014")
_NULLS = ("na", "n/a", "n.a.", "<na>", "nan", "nat", "null", "nr", "nk", "nd", "unk")
_UNKNOWNS = ("unknown", "missing", "not known", "not reported", "not recorded", "not available")
_FAILED_FORMULAS = ("#n/a", "#ref!", "#value!", "#div/0!", "#name?", "#num!", "#null!")
MISSING = frozenset(_BLANKS + _NULLS + _UNKNOWNS + _FAILED_FORMULAS)


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+(?:[{decimal}]\d*)?"
    return re.compile(rf"[+-]?(?:{plain}|{grouped})")


_NUMBER = {"point": _number_pattern(".", ","), "comma": _number_pattern(",", ".")}
_TO_PYTHON = {"point": str.maketrans("", "", ", '\u2019"), "comma": str.maketrans(",", ".", ". '\u2019")}
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u200b": None, "\ufeff": None, "\u200e": None, "\u200f": None})


@dataclass(eq=False)
class Table:
    """A source's cells, without its empty rows and columns or its title. A header is the first row."""

    name: str
    cells: NDArray[np.object_]  # [rows, columns] of trimmed text
    row_numbers: Integers  # as a spreadsheet shows them
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    merged: NDArray[np.int8] | None = None  # like `cells`: MERGED_FIRST, MERGED_BELOW or 0
    reported: frozenset[str] = frozenset()  # columns whose bad values an earlier attempt has named
    links: "Table | None" = None  # who infected whom, if the file holds that beside this line list

    def where(self, row: int) -> str:
        """A row of `cells` as messages name it, such as "mers.csv row 5"."""
        return f"{self.name} row {self.row_numbers[row]}"

    def likewise(self, rows: Integers) -> str:
        """For the end of a message about the first of these rows: the others."""
        if len(rows) < 2:
            return ""
        numbers = ", ".join(map(str, self.row_numbers[rows[1:21]]))
        more = f" and {len(rows) - 21:,} more" if len(rows) > 21 else ""
        return f" Other such rows: {numbers}{more}."

    def select(self, rows: Flags | Integers | slice) -> "Table":
        """Some of the rows, with their numbers."""
        merged = None if self.merged is None else self.merged[rows]
        return replace(self, cells=self.cells[rows], row_numbers=self.row_numbers[rows], merged=merged)

    def number(self, text: str) -> float | None:
        """The number that a cell spells, or None if it is not one.

        Raises:
            InputError: for a number such as 1,234, if nothing tells which decimal mark the file uses.
        """
        readings = _readings(text)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if self._decimal is None:
            rows = np.flatnonzero((self.cells == text).any(axis=1))
            raise UnsettledError(
                f"{self.where(rows[0]) if len(rows) else self.name}: {text!r} could be "
                f"{readings['point']:g} or {readings['comma']:g}; set {option('decimal', 'point')} for the "
                f"first or {option('decimal', 'comma')} for the second.",
                decimal=max(
                    readings, key=readings.__getitem__
                ),  # counts are whole, so it is likelier thousands
            )
        return readings[self._decimal]

    @cached_property
    def _decimal(self) -> str | None:
        """The decimal mark: as given, as the other cells show it, or as the format implies."""
        if self.decimal or self.delimiter is None:
            return self.decimal or "point"
        marked = {text for text in self.cells.ravel().tolist() if "." in text or "," in text}
        shown = {next(iter(found)) for found in map(_readings, marked) if len(found) == 1}
        if len(shown) == 1:
            return shown.pop()
        return "point" if self.delimiter == "," else None


def read_table(
    source: Readable, *, sheet: str | None = None, encoding: str | None = None, decimal: str | None = None
) -> Table:
    """Read a file of any format from its path, text from an open file, or a data frame."""
    if isinstance(source, str | os.PathLike):
        name, raw = Path(source).name, file_rows(Path(source).expanduser(), sheet, encoding)
    elif is_frame(source):
        name, raw = "DataFrame", frame_rows(source)
    elif hasattr(source, "read") and isinstance(text := source.read(), str):
        name = Path(str(getattr(source, "name", "text"))).name
        raw = text_rows(name, text)
    else:
        raise InputError(f"Cannot read a {type(source).__name__}; give a path or a DataFrame.")
    return _tidy_table(name, raw, decimal)


def _tidy_table(name: str, raw: RawRows, decimal: str | None) -> Table:
    cells, lengths = _grid(name, raw.rows)
    filled = cells.astype(bool)
    merged = _merged(filled, raw.merged)
    kept = np.flatnonzero(filled.any(axis=1))
    if not len(kept):
        raise InputError(f"{name} is empty; it needs at least one row of data.")
    titles = _titles(cells, filled, kept)
    for row in kept[:titles]:
        title = cells[row][filled[row]][0]
        raw.notes.append(note("title_skipped", f"Row {row + 1} of {name} was skipped as a title: {title!r}."))
    kept = kept[titles:]
    used = filled[kept].any(axis=0)
    cells = cells if len(kept) == len(cells) and used.all() else cells[kept[:, None], np.flatnonzero(used)]
    table = Table(name, cells, kept + raw.first_number, raw.delimiter, decimal, [*raw.notes], [*raw.warnings])
    table.links = None if raw.links is None else _tidy_table(f"{name} (links)", raw.links, decimal)
    table.merged = None if merged is None else merged[kept][:, used]
    gaps = np.flatnonzero(np.diff(kept) > 1)
    if used.sum() == 1 and len(gaps):
        table.warnings.append(
            warning(
                "empty_row",
                f"{name} row {table.row_numbers[gaps[0]] + 1} is empty and was skipped, but in a single column "
                "it may be a value left out.",
                "Fill it in or delete it.",
            )
        )
    short = np.flatnonzero(lengths[kept] <= np.flatnonzero(filled[kept[0]])[-1])
    if raw.delimiter and len(short):
        table.warnings.append(
            warning(
                "short_rows",
                f"{table.where(short[0])} has fewer cells than the first row (such rows: {len(short):,}); the "
                "last cells were taken as blank.",
                "Check that no cell is left out and that the file is not cut short.",
                rows=len(short),
            )
        )
    return table


def is_missing(text: str) -> bool:
    """Whether a cell is blank or a usual way of saying "unknown"."""
    return text.casefold() in MISSING


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_readings(text))


def tidy(text: str) -> str:
    """Text without the differences that nobody sees: padding, odd spaces and decomposed accents."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_LOOKALIKES))
    return " ".join(text.split())


def _readings(text: str) -> dict[str, float]:
    """A text's value under each decimal mark that makes it a number."""
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


def _grid(name: str, rows: Iterable[Sequence[str]]) -> tuple[NDArray[np.object_], Integers]:
    """Rows tidied and padded to one length, and their lengths before."""
    rows, width = iter(rows), 0
    row_lengths: list[int] = []
    blocks = [np.empty(0, dtype=object)]
    # Small blocks stay in the processor's cache.
    while block := list(islice(rows, _BLOCK_ROWS)):
        row_lengths += map(len, block)
        width = max(width, *map(len, block))
        check_cells(name, width * len(row_lengths))
        blocks.append(_tidied(list(chain.from_iterable(block))))
    lengths = np.array(row_lengths, dtype=np.int64)
    if (lengths == width).all():
        return np.concatenate(blocks).reshape(len(lengths), width), lengths
    cells = np.full((len(lengths), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.concatenate(blocks)
    return cells, lengths


def _merged(filled: Flags, blocks: Sequence[MergedCells]) -> NDArray[np.int8] | None:
    if not blocks:
        return None
    merged = np.zeros(filled.shape, np.int8)
    for row, column, height, width in blocks:
        if filled[row : row + 1, column : column + 1].any():
            merged[row, column] = MERGED_FIRST
            merged[row + 1 : row + height, column] = MERGED_BELOW
            merged[row : row + height, column + 1 : column + width] = MERGED_BESIDE
    return merged


def _tidied(texts: list[str]) -> NDArray[np.object_]:
    """Equal texts are tidied and stored once. Most files need no tidying, which one long text can show."""
    distinct: dict[str, str] = {}
    cells = np.fromiter(map(distinct.setdefault, texts, texts), object, len(texts))
    whole = "|".join(distinct)
    if tidy(whole) == whole and "| " not in whole and " |" not in whole:
        return cells
    tidied = {text: tidy(text) for text in distinct}
    return np.fromiter(map(tidied.__getitem__, texts), object, len(texts))


def _titles(cells: NDArray[np.object_], filled: Flags, kept: Integers) -> int:
    """How many rows at the top hold one text each, above a row of several cells, or are comments."""
    for titles, row in enumerate(kept[:20]):
        if filled[row].sum() > 1:
            # R and pandas write one column under a lone name, beside row names that have none.
            is_data = titles and filled[row].sum() == 2 and is_number(cells[row][filled[row]][1])
            heads_it = is_data and filled[kept[titles - 1], np.flatnonzero(filled[row])[1]]
            return titles - 1 if heads_it else titles
        if is_number(cells[row][filled[row]][0]):
            break
    return next((titles for titles, row in enumerate(kept) if not cells[row, 0].startswith("# ")), 0)
