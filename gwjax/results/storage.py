"""A fit as a tree of labelled arrays: for ArviZ, and in netCDF on disk.

Format 1 has ArviZ's groups, and the attributes `gwjax_format`, `study` (`Study.to_json`), `result` (JSON) and
`checksum`. The group `distinct_log_likelihood` has a column for each distinct kind of cluster. ArviZ's
`log_likelihood` repeats those for each cluster, and is left out when that would be very large.
"""

import json
import os
import warnings
import zlib
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gwjax.errors import FitWarning, InputError
from gwjax.study import Study, load_study
from gwjax.writing import atomic

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

FORMAT, FILE_NAME = 1, "fit.nc"
_GROUPS = {"values": "posterior", "sample_stats": "sample_stats", "prior": "prior"}
_DISTINCT = "distinct_log_likelihood"
_MOST_POINTWISE_SAVED, _MOST_POINTWISE_HELD = 10_000_000, 500_000_000


def _tree(fit: "Fit", most_pointwise: int) -> Any:
    import xarray as xr

    clusters = fit.study.clusters

    def dataset(arrays: Any, axes: tuple[str, ...] = ()) -> Any:
        variables = {}
        for name, each in arrays.items():
            own = axes or [(), ("type",), ("infector", "infectee")][each.ndim - 2]
            variables[name] = (("chain", "draw", *own), each)
        data = xr.Dataset(variables)
        named = ("type", "infector", "infectee")
        return data.assign_coords(
            {axis: list(clusters.types) if axis in named else np.arange(n) for axis, n in data.sizes.items()}
        )

    groups = {group: dataset(getattr(fit, name)) for name, group in _GROUPS.items() if getattr(fit, name)}
    groups[_DISTINCT] = dataset({"clusters": fit.pointwise}, ("kind",))
    if fit.pointwise[..., 0].size * clusters.n_clusters <= most_pointwise:
        rows = np.repeat(np.arange(len(clusters.counts)), clusters.frequency)
        groups["log_likelihood"] = dataset(
            {"clusters": fit.pointwise[..., clusters.distinct()[1][rows]]}, ("cluster",)
        )
        groups["observed_data"] = xr.Dataset(
            {
                "clusters": ("cluster", clusters.sizes[rows]),
                "counts": (("cluster", "type"), clusters.counts[rows]),
            },
            {"cluster": np.arange(len(rows)), "type": list(clusters.types)},
        )
    tree = xr.DataTree.from_dict(groups)
    plain = {
        each.name: getattr(fit, each.name)
        for each in fields(fit)
        if each.name not in (*_GROUPS, "study", "pointwise")
    }
    tree.attrs = {
        "gwjax_format": FORMAT,
        "study": fit.study.to_json(),
        "result": json.dumps(plain),
        "seed": str(fit.study.seed),
    }
    tree.attrs |= {f"{name}_version": version for name, version in fit.versions.items()}
    tree.attrs["checksum"] = _checksum(tree.attrs, _arrays(tree))
    return tree


def _arrays(tree: Any) -> dict[str, dict[str, Any]]:
    """The arrays that a `Fit` is made from, by group and name."""
    return {
        group: {name: each.values for name, each in tree[group].data_vars.items()} if group in tree else {}
        for group in (*_GROUPS.values(), _DISTINCT)
    }


def _checksum(attributes: Any, arrays: dict[str, dict[str, Any]]) -> str:
    """HDF5 checks neither arrays nor long text, so a damaged file could load with other numbers."""
    checksum = zlib.crc32((attributes["study"] + attributes["result"]).encode())
    for group in arrays.values():
        for name in sorted(group):
            checksum = zlib.crc32(np.ascontiguousarray(group[name], "<f8").data, checksum)
    return f"{checksum:08x}"


def import_arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def to_arviz(fit: "Fit") -> Any:
    arviz, tree = import_arviz(), _tree(fit, _MOST_POINTWISE_HELD)
    if "log_likelihood" not in tree:
        warnings.warn(
            "A log-likelihood for every cluster at every draw would take over 4 GB, so idata has none. "
            "fit.pointwise has one for each distinct kind of cluster.",
            FitWarning,
            stacklevel=4,
        )
    if not arviz.__version__.startswith("0."):
        return tree
    groups = {name: node.to_dataset() for name, node in tree.children.items() if name != _DISTINCT}
    return arviz.InferenceData(attrs=tree.attrs, **groups)


def check_destination(folder: Path, overwrite: bool) -> None:
    """Raise now if saving there would fail, rather than after a long fit."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir():
        raise InputError(
            f"{existing} is a file, so a fit cannot be saved in {folder}; choose another folder."
        )
    if not os.access(existing, os.W_OK):
        raise InputError(
            f"{existing} is read-only, so a fit cannot be saved in {folder}; choose another folder."
        )
    if (folder / FILE_NAME).exists() and not overwrite:
        raise InputError(
            f"{folder} already holds a fit. Choose another folder, or replace it with overwrite (--overwrite)."
        )


def save(fit: "Fit", folder: Path, overwrite: bool) -> Path:
    check_destination(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / FILE_NAME) as draft:
        _tree(fit, _MOST_POINTWISE_SAVED).to_netcdf(draft, engine="h5netcdf")
    return folder / FILE_NAME


def load(path: Path, objects: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the `Fit` saved at `path`."""
    file = path / FILE_NAME if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"There is no saved fit at {path}; give the folder that `gwjax fit --out` wrote.")
    if extra := objects.keys() - {"offspring", "priors"}:
        raise InputError(
            f"load_fit takes only offspring and priors, not {min(extra)}; fit again to change that."
        )
    attributes, arrays = _read(file)
    result = json.loads(attributes["result"])
    return {
        **{name: tuple(each) if isinstance(each, list) else each for name, each in result.items()},
        **{name: arrays[group] for name, group in _GROUPS.items()},
        "study": load_study(Study.from_json(attributes["study"]), **objects),
        "pointwise": arrays[_DISTINCT]["clusters"],
    }


def _read(file: Path) -> tuple[Any, dict[str, dict[str, Any]]]:
    import xarray as xr

    try:
        with xr.open_datatree(file, engine="h5netcdf", phony_dims="sort") as tree:
            if (version := int(tree.attrs["gwjax_format"])) <= FORMAT:
                arrays = _arrays(tree)
                if tree.attrs["checksum"] != _checksum(tree.attrs, arrays):
                    raise ValueError("it has changed since it was saved")
                return tree.attrs, arrays
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage as almost any kind of error
        raise InputError(
            f"{file} is damaged, or is not a fit that gwjax saved ({error}). Fit again."
        ) from None
    raise InputError(
        f"{file} has format {version}, from a newer gwjax; this one reads {FORMAT}. Upgrade gwjax."
    )
