"""The rows of one sheet of a workbook, with its merged cells and its uncalculated formulas."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING
from xml.etree import ElementTree
from zipfile import ZipFile

from gwjax.errors import InputError
from gwjax.io.options import option
from gwjax.io.raw import UNCALCULATED, MergedCells, RawRows, cell_text, check_bytes, check_cells, from_extra
from gwjax.messages import Message, warning

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_SPANS_ROWS = re.compile(rb"number-rows-spanned=[\"'](?!1[\"'])")
_RECALCULATE = re.compile(rb"fullCalcOnLoad=[\"'](1|true)")


def workbook_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    """The rows of the named sheet of an xlsx or ods workbook, or of the first that holds anything."""
    with ZipFile(io.BytesIO(content)) as archive:
        check_bytes(f"{name}, unpacked,", sum(member.file_size for member in archive.infolist()))
        if "content.xml" not in archive.namelist():
            return _xlsx_rows(name, content, archive, sheet)
        raw = xls_or_ods_rows(name, content, sheet)
        if _SPANS_ROWS.search(archive.read("content.xml")):
            raw.warnings.append(
                warning(
                    "merged_cells_unread",
                    f"{name} has merged cells. In an ods file, only the first of them is read as filled.",
                    "Unmerge them, or save the file as xlsx.",
                )
            )
        return raw


def xls_or_ods_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    """Likewise for xls and ods, which python-calamine reads."""
    calamine = from_extra("python_calamine", name)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    visible = {
        about.name for about in book.sheets_metadata if about.visible == calamine.SheetVisibleEnum.Visible
    }
    title, doubts = _choose(
        name,
        book.sheet_names,
        sheet,
        lambda title: title in visible and book.get_sheet_by_name(title).height > 0,
    )
    chosen = book.get_sheet_by_name(title)
    check_cells(name, math.prod(last + 1 for last in chosen.end or (0, 0)))
    rows = [list(map(cell_text, row)) for row in chosen.to_python(skip_empty_area=False)]
    merged = [
        MergedCells(top, left, bottom - top + 1, right - left + 1)
        for (top, left), (bottom, right) in chosen.merged_cell_ranges or ()
    ]
    return RawRows(rows, warnings=doubts, merged=merged)


def _xlsx_rows(name: str, content: bytes, archive: ZipFile, asked: str | None) -> RawRows:
    sheets = _sheets(content, results=False)
    title, doubts = _choose(name, list(sheets), asked, lambda title: _is_filled(sheets[title]))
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
    return RawRows(rows, warnings=doubts, merged=_merged_cells(archive, book, title))


def _sheets(content: bytes, results: bool) -> dict[str, "Worksheet"]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=results)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record too small a range, which would cut rows off
    return {sheet.title: sheet for sheet in book.worksheets}


def _is_filled(sheet: "Worksheet") -> bool:
    return sheet.sheet_state == "visible" and any(cell is not None for row in sheet.values for cell in row)


def _choose(
    name: str, titles: list[str], asked: str | None, is_filled: Callable[[str], bool]
) -> tuple[str, list[Message]]:
    """The title of the sheet to read, and the warning if there were others."""
    if asked in titles:
        return str(asked), []
    if asked is not None:
        raise InputError(
            f"{name} has no sheet {asked!r}; set {option('sheet')} to one of {', '.join(titles)}."
        )
    filled = list(filter(is_filled, titles))
    if len(filled) < 2:
        return (filled or titles)[0], []
    doubt = warning(
        "several_sheets",
        f"{name} has the sheets {', '.join(filled)}; only {filled[0]!r} was read.",
        f"Name the one that holds the data, as in {option('sheet', filled[1])}.",
        sheets=filled,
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


def _merged_cells(archive: ZipFile, book: str, title: str) -> list[MergedCells]:
    """The sheet's merged cells, which openpyxl skips in the only mode that is fast on large sheets."""
    from openpyxl.utils import range_boundaries

    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    entry = next(sheet for sheet in sheets if sheet.get("name") == title)
    link = next(value for attribute, value in entry.items() if attribute.endswith("}id"))
    ranges = _MERGED.findall(archive.read(_related(archive, book)[link]))
    corners = (range_boundaries(cells.decode()) for cells in ranges)
    return [
        MergedCells(top - 1, left - 1, bottom - top + 1, right - left + 1)
        for left, top, right, bottom in corners
    ]


def _related(archive: ZipFile, part: str) -> dict[str, str]:
    """The paths of the parts that a part of the workbook links to, by each link's ID and by its kind."""
    from openpyxl.packaging.relationship import get_dependents, get_rels_path

    links = list(get_dependents(archive, get_rels_path(part)))
    return {name: link.target for link in links for name in (link.Id, link.Type.rpartition("/")[2])}
