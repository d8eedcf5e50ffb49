"""Rows of raw text from a delimited file, a workbook or a DataFrame."""

from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.errors import InputError
from gwjax.io.delimited import decode, text_rows
from gwjax.io.options import option
from gwjax.io.raw import MAX_FILE_BYTES, RawRows, cell_text, check_bytes
from gwjax.io.workbook import workbook_rows

if TYPE_CHECKING:
    import pandas as pd


def file_rows(path: Path, sheet: str | None, encoding: str | None) -> RawRows:
    """The rows of a file, whose kind is told from its content rather than its name."""
    try:
        check_bytes(path.name, path.stat().st_size)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_bytes(path.name, len(content))
    if content.startswith(b"PK\x03\x04"):
        return workbook_rows(path.name, content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path.name} is an old or password-protected workbook; save it as plain xlsx or CSV."
        )
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheets; leave out {option('sheet')}.")
    text, doubts = decode(path.name, content, encoding)
    raw = text_rows(path.name, text)
    raw.warnings += doubts
    return raw


def frame_rows(frame: "pd.DataFrame") -> RawRows:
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
