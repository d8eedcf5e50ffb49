"""The rows of one sheet of an xlsx workbook, with its merged cells and its uncalculated formulas."""

import io
import re
import warnings
from collections import defaultdict
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from zipfile import ZipFile

from gwjax.errors import InputError
from gwjax.io.options import option
from gwjax.io.raw import UNCALCULATED, Block, RawRows, cell_text, check_bytes

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


def workbook_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    """The rows of the named sheet, or of the first that holds anything."""
    try:
        with ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            check_bytes(f"{name}, unpacked,", sum(member.file_size for member in archive.infolist()))
            warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions that it skips
            return _sheet_rows(name, content, archive, sheet)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl, each in its own way
        raise InputError(f"{name} cannot be read as a workbook ({error}); save it as xlsx or CSV.") from None


def _sheet_rows(name: str, content: bytes, archive: ZipFile, asked: str | None) -> RawRows:
    sheets = _sheets(content, results=False)
    title, doubts = _choose(name, sheets, asked)
    rows: list[list[str]] = []
    formulas = defaultdict(list)  # the rows that have one, by column
    for row in sheets[title].iter_rows():
        for at, cell in enumerate(row):
            if cell.data_type == "f":
                formulas[at].append(len(rows))
        rows.append([cell_text(cell.value) for cell in row])
    book = _related(archive, "")["officeDocument"]
    if formulas:
        stale = bool(_RECALCULATE.search(archive.read(book)))
        _put_results(rows, formulas, _sheets(content, results=True)[title], stale)
    return RawRows(rows, warnings=doubts, merged=_merged_blocks(archive, book, title))


def _sheets(content: bytes, results: bool) -> dict[str, "Worksheet"]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record too small a range, which would cut rows off
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(name: str, sheets: dict[str, "Worksheet"], asked: str | None) -> tuple[str, list[str]]:
    """The title of the sheet to read, and the doubt if there were others."""
    if asked in sheets:
        return str(asked), []
    if asked is not None:
        raise InputError(
            f"{name} has no sheet {asked!r}; set {option('sheet')} to one of {', '.join(sheets)}."
        )
    filled = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(cell is not None for row in sheet.values for cell in row)
    ]
    if len(filled) < 2:
        return (filled or list(sheets))[0], []
    doubt = (
        f"{name} has the sheets {', '.join(filled)}; only {filled[0]!r} was read. Name the one that holds "
        f"the data, as in {option('sheet', filled[1])}."
    )
    return filled[0], [doubt]


def _put_results(
    rows: list[list[str]], formulas: dict[int, list[int]], results: "Worksheet", stale: bool
) -> None:
    """Replace each formula by its saved result, or mark it as having none.

    A program that cannot calculate saves no result, or saves 0 and asks for recalculation (`stale`).
    """
    saved = list(results.iter_rows())
    for column, places in formulas.items():
        cells = [saved[row][column] for row in places]
        placeholders = stale and all(cell.value in (0, None) for cell in cells)
        for row, cell in zip(places, cells, strict=True):
            empty_text = cell.value is None and cell.data_type in ("s", "str")
            if (cell.value is None or placeholders) and not empty_text:
                rows[row][column] += UNCALCULATED
            else:
                rows[row][column] = cell_text(cell.value)


def _merged_blocks(archive: ZipFile, book: str, title: str) -> list[Block]:
    """The sheet's merged cells, which openpyxl skips in the only mode that is fast on large sheets."""
    from openpyxl.utils import range_boundaries

    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    entry = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    ranges = _MERGED.findall(archive.read(_related(archive, book)[link]))
    corners = (range_boundaries(cells.decode()) for cells in ranges)
    return [Block(row=top - 1, column=left - 1, height=bottom - top + 1) for left, top, _, bottom in corners]


def _related(archive: ZipFile, part: str) -> dict[str, str]:
    """The paths of the parts that a part of the workbook links to, by each link's ID and by its kind."""
    from openpyxl.packaging.relationship import get_dependents, get_rels_path

    links = list(get_dependents(archive, get_rels_path(part)))
    return {name: link.target for link in links for name in (link.Id, link.Type.rpartition("/")[2])}
