"""Delimited text: its encoding, its delimiter and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from gwjax.errors import InputError
from gwjax.io.options import option
from gwjax.io.raw import RawRows
from gwjax.messages import Message, note, warning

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
    if not _omits_row_names(text, delimiter):
        return RawRows(_split(name, text, delimiter), delimiter)
    raw = RawRows(_split(name, f'""{delimiter}{text}', delimiter), delimiter)
    raw.notes.append(
        note("row_names", f"The first cell of each row of {name} was read as the row's name, as R writes it.")
    )
    return raw


def decode(name: str, content: bytes, encoding: str | None) -> tuple[str, list[Message]]:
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
            warning(
                "encoding_assumed",
                f"{name} is not UTF-8, so it was read as Western European text: line {line} has "
                f"{text[max(start - 10, 0) : start + 10]!r}.",
                f"If that looks wrong, set {option('encoding')}.",
            )
        )
    if re.search("[\x00-\x08]", text[:100_000]) or "\x00" in text:
        raise InputError(
            f"{name} is not a text file, nor of any other format that gwjax reads; save it as CSV or xlsx."
        )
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
    return " " if (len(widths) == 1 and widths != {1}) or _omits_row_names(text, " ") else best


def _omits_row_names(text: str, delimiter: str) -> bool:
    """Whether the header has no cell above a first column of row names, as R's `write.table` leaves it."""
    lines = text[:100_000].split("\n")
    lines = [line for line in lines[: min(len(lines) - (len(text) > 100_000), _SAMPLE_LINES)] if line]
    try:
        header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except (csv.Error, ValueError):
        return False
    if text.startswith("\n") or {len(row) for row in rows} != {len(header) + 1}:
        return False
    names = [row[0] for row in rows]
    quoted = all(line.startswith('"') for line in lines) and len(set(names)) == len(names)
    numbered = names == [str(number + 1) for number in range(len(rows))]
    if len(header) == 1:  # it may be a title above two columns
        return (quoted or delimiter == " ") and all(row[1][:1].isdigit() for row in rows)
    # Unquoted, a row with a cell too many is likelier to hold a stray delimiter, unless that is a space.
    return any(row[-1] for row in rows) and (quoted or (numbered and delimiter in " \t"))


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
