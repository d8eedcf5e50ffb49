"""A file's rows, whatever its format. The format is told from the content rather than from the name."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from gwjax.errors import InputError, UnsettledError
from gwjax.io.delimited import decode, text_rows
from gwjax.io.frames import parquet_rows, spss_rows, stata_rows
from gwjax.io.json_data import json_objects
from gwjax.io.names import key
from gwjax.io.options import option
from gwjax.io.raw import MAX_FILE_BYTES, RawRows, check_bytes
from gwjax.io.workbook import workbook_rows, xls_or_ods_rows
from gwjax.messages import listed, note, warning

#: By the bytes with which a file starts.
_COMPRESSIONS: dict[bytes, Callable[..., io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOKS = {rb"PK\x03\x04": workbook_rows, rb"\xd0\xcf\x11\xe0": xls_or_ods_rows}
_SINGLE_TABLES = {
    rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01": stata_rows,
    rb"\$FL[23]": spss_rows,
    rb"PAR1\x15": parquet_rows,
}
_R_DATA = (
    rb"RD[ABX][23]\r?\n|[XB]\n(\x00\x00\x00[\x02\x03]|[\x02\x03]\x00\x00\x00)|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}"
)
_JSON = r"\ufeff?\s*(\[\s*[{\[]|\{\s*\")"

#: What epicontacts, the package outbreaks and Go.Data call a line list and the links beside it.
_LINE_LISTS = {"linelist", "cases", "nodes"}
_LINKS = {"contacts", "links", "edges", "pairs", "relationships"}


def file_rows(path: Path, sheet: str | None, encoding: str | None) -> RawRows:
    """The rows of a file's one table, or of the one that `sheet` names."""
    try:
        check_bytes(path.name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_bytes(path.name, len(content))
    try:
        with warnings.catch_warnings(action="ignore"):  # the libraries warn of styles and other things unread
            return _rows(path.name, _unpacked(path.name, content), sheet, encoding)
    except InputError:
        raise
    except Exception as error:  # each library fails on a damaged file in its own way
        cause = str(error).partition("\n")[0][:100] or type(error).__name__
        raise InputError(
            f"{path.name} cannot be read; it may be damaged, cut short or protected by a password ({cause}). "
            "Save it again, as CSV or xlsx if you can."
        ) from None


def _unpacked(name: str, content: bytes) -> bytes:
    # An R file may be compressed twice. rdata must get none that still is, as it would unpack it without a limit.
    for _ in range(3):
        opener = next((opener for start, opener in _COMPRESSIONS.items() if re.match(start, content)), None)
        if opener is None:
            break
        with opener(io.BytesIO(content)) as file:
            content = file.read(MAX_FILE_BYTES + 1)
        check_bytes(f"{name}, unpacked,", len(content))
    return content


def _rows(name: str, content: bytes, sheet: str | None, encoding: str | None) -> RawRows:
    for start, read_sheet in _WORKBOOKS.items():
        if re.match(start, content):
            return read_sheet(name, content, sheet)
    if re.match(_R_DATA, content):
        from gwjax.io.r_data import r_objects  # rdata is slow to import

        return _chosen(name, r_objects(name, content), sheet)
    for start, read in _SINGLE_TABLES.items():
        if re.match(start, content):
            _refuse_sheet(name, sheet)
            return read(name, content)

    text, doubts = decode(name, content, encoding)
    if re.match(_JSON, text) or (".json" in name.lower() and text.lstrip().startswith("[")):
        raw = _chosen(name, json_objects(name, text), sheet)
    else:
        _refuse_sheet(name, sheet)
        raw = text_rows(name, text)
    raw.warnings += doubts
    return raw


def _refuse_sheet(name: str, sheet: str | None) -> None:
    if sheet is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheets; leave out {option('sheet')}.")


def _chosen(name: str, objects: Mapping[str, object], asked: str | None) -> RawRows:
    """One of the tables among a file's nested objects. They have no order, so several need a choice."""
    found = dict(_tables(name, objects))
    if not found:
        raise InputError(f"{name} holds no table; save a data frame, or a vector of cluster sizes.")
    # A line list with its links is one choice, though either part can be asked for.
    whole = [path for path in found if path.rpartition("/")[0] not in found or not path]
    if asked is None and len(whole) == 1:
        return found[whole[0]]
    names = {path: path.strip("/") for path in found if path}
    if asked is None:
        first = names[whole[0]]
        raise UnsettledError(
            f"{name} holds several tables: {listed([names[path] for path in whole], 12)}. Name one, as in "
            f"{option('sheet', first)}.",
            sheet=first,
        )
    wanted = asked.replace("$", "/")
    matching = [path for path in names if names[path] == wanted] or [
        path for path in names if path.endswith(f"/{wanted}")
    ]
    if len(matching) == 1:
        return found[matching[0]]
    if not names:
        raise InputError(f"{name} holds only one table; leave out {option('sheet')}.")
    raise InputError(
        f"{name} has no one table {asked!r}; set {option('sheet')} to {listed(names.values(), 12, last='or')}."
    )


def _tables(
    name: str, objects: Mapping[str, object], path: str | None = None
) -> Iterator[tuple[str, RawRows]]:
    """Each table by its path, such as "mers/linelist". A line list beside its links also stands for both."""
    if both := _with_links(name, objects):
        yield path or "", both
    for label, entry in objects.items():
        inner = label if path is None and not both else f"{path or ''}/{label}"
        if isinstance(entry, RawRows):
            yield inner, entry
        elif isinstance(entry, Mapping):
            yield from _tables(name, entry, inner)


def _with_links(name: str, objects: Mapping[str, object]) -> RawRows | None:
    tables = {label: entry for label, entry in objects.items() if isinstance(entry, RawRows)}
    line_lists, links = (
        [label for label in tables if key(label) in names] for names in (_LINE_LISTS, _LINKS)
    )
    if len(line_lists) != 1 or len(links) != 1:
        return None
    cases, linked = line_lists[0], links[0]
    both = RawRows(tables[cases].rows, first_number=tables[cases].first_number, links=tables[linked])
    both.notes.append(
        note(
            "line_list_with_links",
            f"{name}: {cases!r} was read as the line list, and {linked!r} as its links.",
        )
    )
    if objects.get("directed") is False:
        both.warnings.append(
            warning(
                "links_undirected",
                f"{name} says that its contacts have no direction, but each was read as an infection of the "
                "second case by the first.",
                f"If they only show who is in one cluster, set {option('links', False)}.",
            )
        )
    return both
