"""A fit as a tree of labelled arrays, in the groups that ArviZ knows."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gwjax.checks.replicates import datasets, simulated
from gwjax.declarations import whole_number
from gwjax.errors import BudgetError, FitWarning
from gwjax.messages import warning
from gwjax.results.record import Arrays, Record
from gwjax.shapes import Integers
from gwjax.study import Study
from gwjax.study.vectors import Axes

if TYPE_CHECKING:  # xarray takes longer to import than a small fit takes to run
    import xarray as xr

#: The group that holds each of a fit's sets of arrays.
GROUPS = {"values": "posterior", "sample_stats": "sample_stats", "prior": "prior"}
#: The group that holds `Fit.pointwise`, as the variable "clusters" whatever the evidence.
DISTINCT = "distinct_log_likelihood"
#: The most numbers in the log-likelihood of every observation, and in the replicates of them.
_MOST_POINTWISE_HELD, _MOST_VALUES = 500_000_000, 100_000_000


class Observed(NamedTuple):
    """How ArviZ sees one source: as a variable with an entry for each observation."""

    name: str
    axis: str
    #: Each observation's row in the source's table.
    rows: Integers
    #: Each observation's column in `Fit.pointwise`.
    columns: Integers


def observed(study: Study) -> list[Observed]:
    """A variable for each source: "clusters" for final sizes, or else its kind; numbered if there are several."""
    tables = [source.table for source in study.sources]
    kinds = [table.variable_name for table in tables]
    times_used, first_column, found = Counter(kinds), 0, []
    for place, (kind, table) in enumerate(zip(kinds, tables, strict=True), start=1):
        name = kind if times_used[kind] == 1 else f"{kind}_{place}"
        axis = "cluster" if name == "clusters" else f"{name}_dim_0"
        distinct, merged = table.distinct()
        rows = np.repeat(np.arange(len(table)), table.frequency)
        found.append(Observed(name, axis, rows, first_column + merged[rows]))
        first_column += len(distinct)
    return found


def groups_of(fit: Record, most_pointwise: int) -> dict[str, "xr.Dataset"]:
    """ArviZ's groups and `DISTINCT`. Those with an entry for each observation are left out if very large."""
    axes = fit.study.structure.of_fit(fit.values).axes
    groups = {group: _drawn(getattr(fit, name), axes) for name, group in GROUPS.items() if getattr(fit, name)}
    groups[DISTINCT] = _numbered({"clusters": (("chain", "draw", "kind"), fit.pointwise)})
    n_observations = sum(int(source.table.frequency.sum()) for source in fit.study.sources)
    if fit.n_draws * n_observations <= most_pointwise:
        variables = observed(fit.study)
        groups["log_likelihood"] = _numbered(
            {
                name: (("chain", "draw", axis), fit.pointwise[..., columns])
                for name, axis, _, columns in variables
            }
        )
        groups["observed_data"] = _observed_data(fit.study, variables)
    return groups


def _drawn(arrays: Arrays, axes: Mapping[str, Axes]) -> "xr.Dataset":
    variables, labels = {}, dict[str, tuple[str, ...]]()
    for name, array in arrays.items():
        named = axes.get(name, {})
        if tuple(map(len, named.values())) == array.shape[2:]:
            labels |= named
            variables[name] = (("chain", "draw", *named), array)
        else:
            variables[name] = (("chain", "draw", *(f"{name}_dim_{n}" for n in range(array.ndim - 2))), array)
    return _numbered(variables, labels)


def _observed_data(study: Study, variables: list[Observed]) -> "xr.Dataset":
    data: dict[str, tuple[tuple[str, ...], np.ndarray]] = {}
    for source, (name, axis, rows, _) in zip(study.sources, variables, strict=True):
        data[name] = ((axis,), source.table.outcomes().values[rows])
        if (counts := source.table.counts_by_type()) is not None:
            data[name.replace(source.table.variable_name, "counts")] = ((axis, "type"), counts[rows])
    return _numbered(data, {"type": study.types})


def _numbered(
    variables: Mapping[str, tuple[tuple[str, ...], np.ndarray]], labels: Axes | None = None
) -> "xr.Dataset":
    """A dataset whose axes have these labels, or else are numbered."""
    import xarray as xr

    data, named = xr.Dataset(variables), labels or {}
    return data.assign_coords(
        {
            axis: list(named[str(axis)]) if axis in named else np.arange(size)
            for axis, size in data.sizes.items()
        }
    )


def import_arviz() -> ModuleType:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def to_arviz(fit: Record, attributes: Mapping[str, object], **more_groups: "xr.Dataset") -> Any:
    """An `InferenceData`, or from ArviZ 1.0 a `DataTree`."""
    import xarray as xr

    arviz, groups = import_arviz(), groups_of(fit, _MOST_POINTWISE_HELD) | more_groups
    if "log_likelihood" not in groups:
        warnings.warn(
            warning(
                "log_likelihood_too_large",
                "A log-likelihood for every cluster at every draw would take over 4 GB, so idata has none.",
                "fit.pointwise has one for each distinct kind of cluster.",
            ),
            FitWarning,
            stacklevel=4,
        )
    if {"posterior_predictive", "observed_data"} <= groups.keys():
        # ArviZ's plots want a prediction for everything that was observed.
        predicted = list(groups["posterior_predictive"].data_vars)
        groups["constant_data"] = groups["observed_data"].drop_vars(predicted)
        groups["observed_data"] = groups["observed_data"][predicted]
    if arviz.__version__.startswith("0."):
        del groups[DISTINCT]
        return arviz.InferenceData(attrs=dict(attributes), **groups)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(attributes)
    return tree


def posterior_predictive(fit: Record, draws: int, seed: int) -> "xr.Dataset":
    """Each observation's outcome in a replicate from each of some draws, which keep their numbers."""
    import xarray as xr

    chains, length = fit.pointwise.shape[:2]
    per_chain = min(math.ceil(whole_number("draws", draws, 1, 10**9) / chains), length)
    kept = np.arange(per_chain) * length // per_chain
    variables = observed(fit.study)
    n_observations = sum(len(variable.rows) for variable in variables)
    if chains * len(kept) * n_observations > _MOST_VALUES:
        raise BudgetError(
            f"So many replicates would not fit in memory; set draws to {_MOST_VALUES // n_observations}."
        )

    values = {name: array[:, kept].reshape(-1, *array.shape[2:]) for name, array in fit.values.items()}
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    copies = [
        simulated(data, np.arange(data.n_draws), rng, with_cases=False)
        for data in datasets(fit.study, values)
    ]
    outcomes = np.hstack([copy.outcomes for copy in copies]).reshape(chains, len(kept), -1)
    by_source = np.split(outcomes, np.cumsum([len(variable.rows) for variable in variables])[:-1], axis=-1)
    return xr.Dataset(
        {
            variable.name: (("chain", "draw", variable.axis), array)
            for variable, array in zip(variables, by_source, strict=True)
        },
        {"chain": np.arange(chains), "draw": kept}
        | {variable.axis: np.arange(len(variable.rows)) for variable in variables},
    )
