"""A fit on disk, as netCDF.

The file has ArviZ's groups, and the attributes `gwjax_format`, `study` (`Study.to_json`), `result` (JSON) and
`checksum`. The group `distinct_log_likelihood` has a column for each distinct row of each source. ArviZ's
`log_likelihood` repeats those for each observation, and is left out when that would be very large.

Format 1 held one table of final sizes and one offspring distribution. Format 2 allows any study, and has more keys in
`result`, each with a default. Format 3 keeps each note and warning with its code and fields, where the earlier ones
have bare text, which gets the code "other". So the same code reads all three.
"""

import csv
import errno
import io
import shutil
import tempfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from gwjax import messages
from gwjax.errors import InputError
from gwjax.results.idata import DISTINCT, GROUPS, groups_of
from gwjax.results.record import Arrays, Record
from gwjax.study import Study
from gwjax.study.vectors import scalars
from gwjax.writing import check_replaceable, write_file

FORMAT, FILE_NAME = 3, "fit.nc"
_MOST_POINTWISE_SAVED = 10_000_000
_SMALLEST_PIECE = 512  # bytes


def attributes_of(fit: Record) -> dict[str, object]:
    """All of a fit that is not an array."""
    held_as_arrays = (*GROUPS, "pointwise")
    result = {
        field.name: getattr(fit, field.name)
        for field in fields(fit)
        if field.name not in ("study", *held_as_arrays)
    }
    texts = {"study": fit.study.to_json(), "result": messages.dumps(result)}
    arrays = {group: getattr(fit, name) for name, group in GROUPS.items()}
    return {
        "gwjax_format": FORMAT,
        **texts,
        "seed": str(fit.study.seed),
        **{f"{name}_version": version for name, version in fit.versions.items()},
        "checksum": _checksum(texts, arrays | {DISTINCT: {"clusters": fit.pointwise}}),
    }


def _checksum(texts: Mapping[str, str], arrays: Mapping[str, Arrays]) -> str:
    """HDF5 checks neither arrays nor long text, so a damaged file could load with other numbers."""
    checksum = zlib.crc32((texts["study"] + texts["result"]).encode())
    for group in arrays.values():
        for name in sorted(group):
            checksum = zlib.crc32(np.ascontiguousarray(group[name], "<f8").data, checksum)
    return f"{checksum:08x}"


def check_destination(folder: Path, study: Study, overwrite: bool) -> Path:
    """The file to save to. Raises now if saving would fail or lose something, rather than after a long fit."""
    file = check_replaceable(folder / FILE_NAME, inputs=study.inputs, overwrite=True)
    if file.exists() and not overwrite:
        raise InputError(
            f"{folder} already holds a fit. Choose another folder, or replace it with overwrite (--overwrite)."
        )
    return file


def save(fit: Record, folder: Path, overwrite: bool) -> Path:
    return write_file(check_destination(folder, fit.study, overwrite), _encoded(fit, _MOST_POINTWISE_SAVED))


def _encoded(fit: Record, most_pointwise: int) -> memoryview:
    """The file is made in memory, because HDF5 crashes the process when a disk refuses it."""
    import xarray as xr

    tree = xr.DataTree.from_dict(groups_of(fit, most_pointwise))
    tree.attrs = attributes_of(fit)
    return memoryview(tree.to_netcdf(engine="h5netcdf"))


def draws_as_csv(fit: Record) -> str:
    """A column for each reported quantity, after the three by which R's posterior package numbers draws from 1."""
    by_label = scalars(fit.study, fit.values)
    columns = np.stack([by_label[label] for label in fit.parameters], axis=-1)
    text = io.StringIO()
    # A label starts with a parameter's name and is quoted, so no spreadsheet takes a type's name for a formula.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow([".chain", ".iteration", ".draw", *fit.parameters])
    for draw, (chain, iteration) in enumerate(np.ndindex(columns.shape[:2]), start=1):
        writer.writerow([chain + 1, iteration + 1, draw, *columns[chain, iteration].tolist()])
    return text.getvalue()


def rescue(fit: Record) -> Path | None:
    """A temporary folder with a fit that could not be saved where it was meant to be; None if that fails too.

    Where the size of a file is limited, the fit is cut into pieces, which `load` joins.
    """
    content = _encoded(fit, most_pointwise=0)
    size = len(content)
    while size >= _SMALLEST_PIECE:
        try:
            return _saved_in_pieces(content, size)
        except OSError as error:
            if error.errno != errno.EFBIG:
                break
            size //= 2
    return None


def _saved_in_pieces(content: memoryview, size: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="gwjax-fit-"))
    try:
        for number, start in enumerate(range(0, len(content), size)):
            name = FILE_NAME if size == len(content) else f"{FILE_NAME}.{number:07}"
            (folder / name).write_bytes(content[start : start + size])
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def load(path: Path) -> dict[str, Any]:
    """The arguments of the `Fit` saved at `path`."""
    file = path / FILE_NAME if path.is_dir() else path
    pieces = [file] if file.is_file() else sorted(path.glob(f"{FILE_NAME}.[0-9]*"))
    if not pieces:
        raise InputError(f"There is no saved fit at {path}; give the folder that `gwjax fit --out` wrote.")
    attributes, arrays = _decoded(b"".join(piece.read_bytes() for piece in pieces), file)
    result = {"created": None} | messages.loads(attributes["result"])
    return {
        **{name: tuple(value) if isinstance(value, list) else value for name, value in result.items()},
        **{name: arrays[group] for name, group in GROUPS.items()},
        "study": Study.from_json(attributes["study"]),
        "pointwise": arrays[DISTINCT]["clusters"],
    }


def _decoded(content: bytes, file: Path) -> tuple[Mapping[str, str], dict[str, Arrays]]:
    import xarray as xr

    try:
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="sort") as tree:
            if (version := int(tree.attrs["gwjax_format"])) <= FORMAT:
                attributes = {name: tree.attrs[name] for name in ("study", "result", "checksum")}
                arrays: dict[str, Arrays] = {
                    group: {str(name): array.values for name, array in tree[group].data_vars.items()}
                    if group in tree
                    else {}
                    for group in (*GROUPS.values(), DISTINCT)
                }
                if attributes["checksum"] != _checksum(attributes, arrays):
                    raise ValueError("it has changed since it was saved")
                return attributes, arrays
    except Exception as error:  # HDF5 reports damage as almost any kind of error
        raise InputError(
            f"{file} is damaged, or is not a fit that gwjax saved ({error}). Fit again."
        ) from None
    raise InputError(
        f"{file} has format {version}, from a newer gwjax; this one reads {FORMAT}. Upgrade gwjax."
    )
