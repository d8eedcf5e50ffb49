"""The rows of one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

from gwjax.data.options import option
from gwjax.data.tabular.raw import RawRows, cell_text, check_bytes
from gwjax.errors import InputError


def workbook_rows(name: str, content: bytes, sheet: str | None) -> RawRows:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(f"{name}, unpacked,", sum(member.file_size for member in archive.infolist()))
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
