"""The tables in R's .rds, .rda and .RData files. The package rdata parses them, and runs none of their code."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import rdata
import xarray as xr

from gwjax.errors import InputError
from gwjax.io.names import has_role, is_of_tracing
from gwjax.io.raw import RawRows, cell_text, check_cells, from_columns

Attributes = Mapping[str, Any]


class _Frame(NamedTuple):
    columns: Mapping[str, Any]
    attributes: Attributes


def r_objects(name: str, content: bytes) -> dict[str, Any]:
    """What the file holds, with lists as dicts and each table as `RawRows`. An .rds file's object has no name."""
    is_workspace = content.startswith(b"RD")
    with warnings.catch_warnings(
        action="ignore"
    ):  # of classes, such as tibbles, that are read as their parents
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=_bounded_sequences(name))
        _drop_code(parsed.object)
        # R before 3.5 recorded no encoding for unmarked text.
        stored = rdata.conversion.convert(parsed, _CLASSES, default_encoding=parsed.extra.encoding or "utf-8")
    objects = stored if is_workspace else {"": stored}
    return {str(key): _tables(name, str(key), value) for key, value in (objects or {}).items()}


def _bounded_sequences(name: str) -> dict[bytes, Callable[..., Any]]:
    """R stores 1:n in a few bytes however large n is, so its length is checked before it is written out."""

    def bounded(expand: Callable[..., Any]) -> Callable[..., Any]:
        def checked(state: rdata.parser.RObject) -> Any:
            check_cells(name, state.value[0])
            return expand(state)

        return checked

    return {
        kind: bounded(expand) if kind.startswith(b"compact_") else expand
        for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }


def _drop_code(stored: rdata.parser.RObject) -> None:
    """Put NULL in place of the functions and environments, some of which rdata cannot convert."""
    kinds, waiting = rdata.parser.RObjectType, [stored]
    while waiting:
        entry = waiting.pop()
        if entry.info.type in (kinds.LIST, kinds.VEC):
            waiting += entry.value
        elif entry.info.type in (kinds.CLO, kinds.ENV, kinds.LANG, kinds.PROM):
            entry.info = replace(entry.info, type=kinds.NILVALUE, object=False, attributes=False)
            entry.value = entry.attributes = None


def _tables(file: str, name: str, value: object) -> object:
    if isinstance(value, _Frame):
        return _frame_rows(file, value)
    if isinstance(value, dict):
        return {str(key): _tables(file, str(key), entry) for key, entry in value.items()}
    if isinstance(value, list):
        return {str(place): _tables(file, "", entry) for place, entry in enumerate(value, start=1)}
    if not isinstance(value, np.ndarray | xr.DataArray):
        return None
    if value.ndim == 2:
        return _matrix_rows(value)
    if value.ndim == 1 and value.dtype.kind in "if" and value.size > 1:
        return _vector_rows(name, value)
    return value.tolist()[0] if value.shape == (1,) and isinstance(value, np.ndarray) else None


def _frame_rows(file: str, frame: _Frame) -> RawRows:
    if len(frame.columns) < len(frame.attributes.get("names", ())):
        raise InputError(
            f"A data frame in {file} has two columns of one name; rename one, and save it again."
        )
    named = list(_flattened(frame.columns))
    row_names = np.asarray(frame.attributes["row.names"])
    if row_names.dtype.kind == "U" and not np.char.isdigit(row_names).all():
        named.insert(0, ("", row_names.tolist()))  # as write.csv heads them
    return from_columns([name for name, _ in named], [column for _, column in named])


def _flattened(columns: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each column as text. One that is itself a matrix or a data frame gives a column for each of its own."""
    for name, column in columns.items():
        if isinstance(column, _Frame):
            yield from ((f"{name}.{inner}", texts) for inner, texts in _flattened(column.columns))
        elif isinstance(column, list):
            yield name, ["; ".join(_texts(cell)) if isinstance(cell, np.ndarray) else "" for cell in column]
        elif getattr(column, "ndim", 0) == 2:
            yield from ((f"{name}.{at}", _texts(inner)) for at, inner in enumerate(column.T, start=1))
        elif getattr(column, "ndim", 0) == 1:
            yield name, _texts(column)


def _matrix_rows(matrix: np.ndarray | xr.DataArray) -> RawRows:
    rows = [_texts(row) for row in matrix]
    row_labels, column_labels = (_labels(matrix, axis) for axis in (0, 1))
    if row_labels:
        rows = [[label, *row] for label, row in zip(row_labels, rows, strict=True)]
    if column_labels:
        rows.insert(0, [""] * bool(row_labels) + column_labels)
    return RawRows(rows, first_number=0 if column_labels else 1)


def _vector_rows(name: str, vector: np.ndarray | xr.DataArray) -> RawRows:
    """As write.csv would lay it out, but under its own name if that says what it holds."""
    labels = _labels(vector, 0)
    if labels and all(map(str.isdigit, labels)):
        # table() gives this both for sizes by cluster ID and for the number of clusters of each size.
        counted = str(vector.dims[0]) if isinstance(vector, xr.DataArray) else ""
        is_named = has_role(counted, "size") or is_of_tracing(counted)
        if has_role(counted, "cluster"):
            return from_columns([counted, "size"], [labels, _texts(vector)])
        return from_columns([counted if is_named else "Var1", "Freq"], [labels, _texts(vector)])
    if has_role(name, "size") or is_of_tracing(name):
        return from_columns([name], [_texts(vector)])
    return from_columns(["", "x"], [[str(row + 1) for row in range(vector.size)], _texts(vector)])


def _labels(array: np.ndarray | xr.DataArray, axis: int) -> list[str]:
    if isinstance(array, xr.DataArray) and array.dims[axis] in array.coords:
        return _texts(array[array.dims[axis]])
    return []


def _values(vector: Any) -> list[Any]:
    """A vector's entries, with None for NA."""
    entries = (vector.to_numpy() if isinstance(vector, xr.DataArray) else vector).ravel().tolist()
    return [None if entry != entry else entry for entry in entries]


def _texts(vector: Any) -> list[str]:
    # Text that is not valid in its stated encoding comes as bytes.
    return [
        cell_text(entry.decode("latin-1") if isinstance(entry, bytes) else entry) for entry in _values(vector)
    ]


def _each(convert: Callable[[Any], object], vector: Any) -> np.ndarray:
    return np.array([None if entry is None else convert(entry) for entry in _values(vector)], object)


def _factor(codes: Any, attributes: Attributes) -> np.ndarray:
    levels = _texts(attributes["levels"])
    return _each(lambda code: levels[int(code) - 1], codes)


def _labelled(codes: Any, attributes: Attributes) -> np.ndarray:
    """A column that the package haven read from Stata or SPSS."""
    labels = attributes.get("labels")
    named = {} if labels is None else dict(zip(_values(labels), _labels(labels, 0), strict=False))
    return _each(lambda code: named.get(code, code), codes)


def _dates(days: Any, attributes: Attributes) -> np.ndarray:
    return _each(lambda day: date(1970, 1, 1) + timedelta(days=day // 1) if abs(day) < 1e6 else day, days)


def _times(seconds: Any, attributes: Attributes) -> np.ndarray:
    """On the clock of their own time zone or, as in R, of this computer if they name none."""
    stated = str(attributes.get("tzone", [""])[0])
    zone = UTC if stated in ("UTC", "GMT") else ZoneInfo(stated) if stated else None
    return _each(lambda second: datetime.fromtimestamp(second, zone).replace(tzinfo=None), seconds)


def _calendar_times(parts: Mapping[str, Any], attributes: Attributes) -> np.ndarray:
    days = zip(*(_values(parts[part]) for part in ("year", "mon", "mday")), strict=True)
    return np.array(
        [
            None if day is None else date(1900 + int(year), int(month) + 1, int(day))
            for year, month, day in days
        ]
    )


def _long_integers(bits: np.ndarray, attributes: Attributes) -> np.ndarray:
    """The package bit64 keeps them in the bits of doubles. data.table reads long IDs so."""
    numbers = np.asarray(bits, np.float64).view(np.int64)
    return np.ma.masked_equal(numbers, np.iinfo(np.int64).min)


_CLASSES: dict[str | bytes, Callable[[Any, Attributes], object]] = {
    "data.frame": lambda columns, attributes: _Frame(columns or {}, attributes),
    "factor": _factor,
    "haven_labelled": _labelled,
    "Date": _dates,
    "POSIXct": _times,
    "POSIXlt": _calendar_times,
    "integer64": _long_integers,
}
