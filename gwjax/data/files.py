"""Rows of raw text from a delimited file, a workbook or a DataFrame: encodings, delimiters and sheets."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

from gwjax.data.options import option
from gwjax.errors import BudgetError, InputError

MAX_FILE_BYTES = 500_000_000

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The comma comes last because the files that use the others may hold decimal commas.
_DELIMITERS = "\t;|,"
_SAMPLE_LINES = 200
_WHOLE_NUMBER = re.compile(r"\d+(,00?|(,\d{3})*)")


@dataclass
class RawRows:
    """A source's rows, empty ones included, and what had to be assumed to get them."""

    rows: Iterable[Sequence[str]]
    delimiter: str | None = None  # None where cells hold real numbers, as in a workbook
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def file_rows(path: Path, sheet: str | None, encoding: str | None) -> RawRows:
    """The rows of a file, whose kind is told from its content rather than its name."""
    try:
        _check_bytes(path.name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    _check_bytes(path.name, len(content))
    if content.startswith(b"PK\x03\x04"):
        return _workbook_rows(path.name, content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old or password-protected workbook; save it as plain xlsx or CSV."
        )
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheets; leave out {option('sheet')}.")
    text, doubts = _decode(path.name, content, encoding)
    raw = text_rows(path.name, text)
    raw.warnings += doubts
    return raw


def text_rows(name: str, text: str) -> RawRows:
    """The rows of delimited text."""
    text = text.removeprefix("\ufeff").rstrip("\x1a")  # a byte-order mark; the end-of-file mark of DOS
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way of stating the delimiter
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    if '" ' in text and delimiter != " ":  # the csv module allows padding before a quoted cell, but not after
        text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    return RawRows(_split(name, text, delimiter), delimiter)


def frame_rows(frame: Any) -> RawRows:
    """The header and rows of a pandas DataFrame. A named index counts as a column."""
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    if frame.shape[1] == 1 and not isinstance(frame.columns[0], str):
        frame = frame.set_axis(["size"], axis=1)
    # A blank is as in the CSV file that the frame came from, but alone it would pass for an empty row.
    columns, blank = [], "" if frame.shape[1] > 1 else "NA"
    for name, column in frame.items():
        # Text is always hashable, and keeps apart values that compare equal, such as 1 and True.
        column = column.map(cell_text, na_action="ignore") if column.dtype == object else column
        codes, distinct = column.factorize()
        texts = [*map(cell_text, distinct), blank]  # a missing value has code -1
        columns.append([cell_text(name), *map(texts.__getitem__, codes.tolist())])
    return RawRows(zip(*columns, strict=True))


def cell_text(value: Any) -> str:
    """A value as it would be written in a CSV file."""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def _check_bytes(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise BudgetError(
            f"{name} holds over {MAX_FILE_BYTES // 10**6} MB, the most that gwjax reads; "
            "remove unused columns, or count the cases into a cluster table."
        )


def _decode(name: str, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    # Without a mark, UTF-16 shows as a zero byte beside each digit and Latin letter.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    wide = None if max(even, odd) <= len(content[:2000]) // 8 else "utf-16-be" if even > odd else "utf-16-le"
    codec, doubts = marked or encoding or wide or "utf-8", []
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(
            f"{option('encoding')} is {codec!r}, which is unknown; try utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = len((content[:start] + b".").splitlines())
        if codec != "utf-8" or marked or encoding:
            raise InputError(
                f"{name} is not valid {codec} near line {line}; save it as UTF-8 or set {option('encoding')}."
            ) from None
        # Latin-1 takes the five bytes that cp1252 lacks, so that different labels stay different.
        lacking = re.search(rb"[\x81\x8d\x8f\x90\x9d]", content)
        text = content.decode("latin-1" if lacking else "cp1252")
        doubts.append(
            f"{name} is not UTF-8, so it was read as Western European text: line {line} has "
            f"{text[max(start - 10, 0) : start + 10]!r}. If that looks wrong, set {option('encoding')}."
        )
    if re.search("[\x00-\x08]", text[:100_000]) or "\x00" in text:
        raise InputError(f"{name} is not a text file or an xlsx workbook; save it as CSV or xlsx.")
    return text, doubts


def _delimiter(text: str) -> str:
    """The delimiter that splits the most lines. (`csv.Sniffer` is misled by titles and decimal commas.)"""
    found = islice(re.finditer(r"^.*\S.*$", text[:1_000_000], re.MULTILINE), _SAMPLE_LINES)
    lines = [re.sub(r'"[^"]*"', "x", line[0]) for line in found]
    split = {delimiter: sum(delimiter in line for line in lines) for delimiter in _DELIMITERS}
    best = max(split, key=split.__getitem__)
    if (
        len(lines) > 1
        and re.fullmatch(r"[^\d,;|\t]+", lines[0])
        and all(map(_WHOLE_NUMBER.fullmatch, lines[1:]))
    ):
        return ";"  # one column, so its commas belong to the numbers
    if 2 * split[best] >= len(lines):
        return best
    widths = {len(line.split()) for line in lines}
    return " " if len(widths) == 1 and widths != {1} else best


def _split(name: str, text: str, delimiter: str) -> Iterator[list[str]]:
    # StringIO would hold four bytes a character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="")
    # Strict, or a stray quote would swallow the rows after it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    done = 0
    try:
        for row in reader:
            yield row
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name} row {done + 1} cannot be split into cells ({error}); look for a stray or unclosed quote."
        ) from None


def _workbook_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _check_bytes(f"{name}, unpacked,", sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions that it skips
            return _sheet_rows(name, content, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl, each in its own way
        raise InputError(f"{name} cannot be read as a workbook ({error}); save it as xlsx or CSV.") from None


def _sheet_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    from openpyxl import load_workbook

    def pages(results: bool) -> dict[str, Any]:
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs record too small a range, which would cut rows off
        return {page.title: page for page in book.worksheets}

    sheets, raw = pages(results=False), RawRows([])
    if sheet is None:
        filled = [
            title
            for title, page in sheets.items()
            if page.sheet_state == "visible" and any(cell is not None for row in page.values for cell in row)
        ]
        sheet = (filled or list(sheets))[0]
        if len(filled) > 1:
            raw.warnings.append(
                f"{name} has the sheets {', '.join(filled)}; only {sheet!r} was read. "
                f"Choose one with {option('sheet', sheet)}."
            )
    elif sheet not in sheets:
        raise InputError(
            f"{name} has no sheet {sheet!r}; set {option('sheet')} to one of {', '.join(sheets)}."
        )
    rows, formulas = [], []
    for row in sheets[sheet].iter_rows():
        rows.append([cell_text(cell.value) for cell in row])
        formulas += [(len(rows) - 1, at) for at, cell in enumerate(row) if cell.data_type == "f"]
    if formulas:
        rows = [[cell_text(value) for value in row] for row in pages(results=True)[sheet].values]
        if not any(rows[row][column] for row, column in formulas):
            raise InputError(
                f"{name} row {formulas[0][0] + 1} has a formula whose result was not saved; "
                "open the file in a spreadsheet program and save it again."
            )
    raw.rows = rows
    return raw
