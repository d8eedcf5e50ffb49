"""The tables in a JSON file: lists of records, as web services and jsonlite write them, or lists by column."""

import json
from collections.abc import Iterator
from typing import Any

from gwjax.errors import InputError
from gwjax.io.raw import RawRows, cell_text, check_cells, from_columns


def json_objects(name: str, text: str) -> dict[str, Any]:
    """What the file holds, with each table as `RawRows`. The outermost value has no name."""
    # A number keeps its spelling, as in a CSV file, so that the labels 2.1 and 2.10 stay apart.
    decoder = json.JSONDecoder(parse_float=str)
    values, at, text = [], 0, text.removeprefix("\ufeff").strip()
    while at < len(text):  # JSON Lines has a record on each line
        try:
            value, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            raise InputError(
                f"{name} is not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}). "
                "Check that it is not cut short, or export it again."
            ) from None
        values.append(value)
        while text[at : at + 1].isspace():
            at += 1
    return {"": _tables(name, values[0] if len(values) == 1 else values)}


def _tables(name: str, value: object) -> object:
    if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
        records = [dict(_flattened(record)) for record in value]
        fields = list(dict.fromkeys(field for record in records for field in record))
        check_cells(name, len(fields) * len(records))
        return from_columns(fields, [[record.get(field, "") for record in records] for field in fields])
    if isinstance(value, list) and value and all(map(_is_column, value)):
        return RawRows([list(map(cell_text, row)) for row in value])
    if _is_column(value):
        return RawRows([[cell_text(entry) or "NA"] for entry in _entries(value)])
    if not isinstance(value, dict):
        return value
    if value and all(map(_is_column, value.values())) and len(set(map(_rows_of, value.values()))) == 1:
        return from_columns(value, [list(map(cell_text, _entries(column))) for column in value.values()])
    return {key: _tables(name, entry) for key, entry in value.items()}


def _flattened(record: dict[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """A record's fields as text. One within another is named as in "age.years"."""
    for field, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{field}.")
        else:
            yield prefix + field, cell_text(value)


def _is_column(value: object) -> bool:
    """A list of plain values, or such values by row number, as pandas writes them."""
    is_numbered = isinstance(value, dict) and all(map(str.isdigit, value))
    if not (isinstance(value, list) or is_numbered) or not value:
        return False
    return not any(isinstance(entry, dict | list) for entry in _entries(value))


def _entries(column: Any) -> list[object]:
    return list(column.values()) if isinstance(column, dict) else column


def _rows_of(column: list[object] | dict[str, object]) -> object:
    return tuple(column) if isinstance(column, dict) else len(column)
