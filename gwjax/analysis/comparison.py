"""Which of several models predicts the same clusters best, by leave-one-out cross-validation."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gwjax.analysis import summaries
from gwjax.data.clusters import Clusters
from gwjax.errors import FitWarning, InputError
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.results.labelled import import_arviz

_FEWEST_DRAWS = 100
_NEGLIGIBLE = 4  # a difference in elpd below which its standard error means little


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. `print(comparison)` shows it.

    Attributes:
        table: a row for each `model`, best first: its expected log predictive density `elpd` with standard
            error `se`, effective parameters `p_loo`, `difference` from the best with `difference_se`, and its
            `max_pareto_k` and number of `unreliable` clusters.
        clusters: the `elpd` and `pareto_k` of each distinct kind of cluster under each model.
        notes, warnings: the verdict, and doubts about it.
    """

    table: pd.DataFrame
    clusters: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `gwjax compare --json` prints."""
        tables = {"models": summaries.records(self.table), "clusters": summaries.records(self.clusters)}
        return {**tables, "notes": list(self.notes), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        cells = [["model", "elpd", "se", "p_loo", "difference", "se", "max Pareto k"]]
        for row in self.table.itertuples():
            numbers = (row.elpd, row.se, row.p_loo, row.difference, row.difference_se)
            cells.append([row.model, *(f"{each:.1f}" for each in numbers), f"{row.max_pareto_k:.2f}"])
        return "\n".join([*printing.table(cells), *summaries.remarks(self.notes, self.warnings)])

    __repr__ = __str__


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Rank NUTS fits of the same clusters by ArviZ's Pareto-smoothed leave-one-out (Vehtari et al. 2017).

    Args:
        fits: two or more fits, by name; in a list, they go by their studies' names.
    """
    named = _named(fits)
    orders = _align(named)
    first = next(iter(named))
    kinds = named[first].study.clusters.distinct()[0]
    frequency = kinds.frequency[orders[first]]
    labels = [kinds.describe(row) for row in orders[first]]
    scores = {
        name: _leave_one_out(fit).iloc[orders[name]].reset_index(drop=True) for name, fit in named.items()
    }
    ranked = sorted(named, key=lambda name: -(frequency @ scores[name].elpd))

    def standard_error(values: Any) -> float:
        squares = frequency @ (values - np.average(values, weights=frequency)) ** 2
        return float(np.sqrt(squares * kinds.n_clusters / max(kinds.n_clusters - 1, 1)))

    rows = []
    for name in ranked:
        own, behind = scores[name], scores[name].elpd - scores[ranked[0]].elpd
        rows.append(
            {
                "model": name,
                "elpd": frequency @ own.elpd,
                "se": standard_error(own.elpd),
                "p_loo": frequency @ own.pop("p_loo"),
                "difference": frequency @ behind,
                "difference_se": standard_error(behind),
                "max_pareto_k": own.pareto_k.max(),
                "unreliable": int(frequency @ own.unreliable),
            }
        )
    table = pd.DataFrame(rows)
    about = pd.DataFrame({"cluster": labels, "frequency": frequency})
    clusters = pd.concat([about.assign(model=name).join(scores[name]) for name in ranked], ignore_index=True)
    doubts = tuple(_doubts(clusters))
    summaries.announce(doubts, FitWarning)
    inherited = (f"{name}: {each}" for name, fit in named.items() for each in fit.warnings)
    return Comparison(table, clusters, (_verdict(table, clusters),), (*doubts, *inherited))


def _named(fits: Any) -> dict[str, Fit]:
    if not isinstance(fits, Mapping | list | tuple) or len(fits) < 2:
        raise InputError("There must be two or more fits to compare; give a list of them, or a dict by name.")
    for key, fit in fits.items() if isinstance(fits, Mapping) else enumerate(fits):
        summaries.check_fit(fit, f"fits[{key!r}]")
    if not isinstance(fits, Mapping):
        names = [fit.study.name for fit in fits]
        fits = {name + f" ({at + 1})" * (names.count(name) > 1): fits[at] for at, name in enumerate(names)}
    for name, fit in fits.items():
        if fit.algorithm != "nuts":
            raise InputError(
                f"{name} is a maximum-likelihood fit, and leave-one-out needs a posterior. Fit it by NUTS, or "
                "compare the AIC that each maximum-likelihood fit prints."
            )
        if fit.pointwise[..., 0].size < _FEWEST_DRAWS:
            raise InputError(
                f"{name} has under {_FEWEST_DRAWS} draws, too few for leave-one-out; raise draws."
            )
    return {str(name): fit for name, fit in fits.items()}


def _align(fits: Mapping[str, Fit]) -> dict[str, NDArray[np.intp]]:
    """For each fit, the order of its kinds of cluster that matches the others'. Different data are refused."""
    orders, tables = {}, {}
    for name, fit in fits.items():
        table = _as_modelled(fit)
        orders[name] = np.lexsort(table.T[::-1])
        tables[name] = table[orders[name]]
    (first, one), *others = fits.items()
    for name, other in others:
        a, b = one.study, other.study
        if not np.array_equal(tables[first], tables[name]) or (len(a.types) > 1 and {*a.types} != {*b.types}):
            how = f"{_tally(a.clusters)} against {_tally(b.clusters)}"
            if _tally(a.clusters) == _tally(b.clusters):
                how = "they differ in counts, index cases, censoring or minimum sizes"
            reason = (
                f"are fits of different data ({how}). Fit both to the same clusters, read in the same way"
            )
        elif len(a.types) > 1 and a.clusters.untyped.any() and a.untyped != b.untyped:
            reason = "weight untyped cases differently, which shifts the scores. Give both the same `untyped`"
        elif len(a.types) > 1 and a.partial_detection != b.partial_detection and _has_index_types(a.clusters):
            reason = (
                "do not score the same data: partial detection ignores index types. Leave those out of both"
            )
        else:
            continue
        raise InputError(f"{first} and {name} {reason}.")
    return orders


def _as_modelled(fit: Fit) -> NDArray[np.int64]:
    """All that is recorded of each kind of cluster, with the types in the order of their names."""
    kinds = fit.study.clusters.distinct()[0]
    by_name = np.argsort(kinds.types)
    return np.column_stack([each[:, by_name] if each.ndim > 1 else each for each in kinds.columns().values()])


def _has_index_types(clusters: Clusters) -> bool:
    return bool(clusters.index_counts.any() or clusters.untyped_index.any())


def _tally(clusters: Clusters) -> str:
    types = f" of types {', '.join(sorted(clusters.types))}" * (len(clusters.types) > 1)
    return f"{clusters.n_clusters:,} clusters with {clusters.n_cases:,} cases{types}"


def _leave_one_out(fit: Fit) -> pd.DataFrame:
    """Identical clusters have identical scores, so each kind is scored once, however large the data."""
    arviz, log_p = import_arviz(), fit.pointwise
    draws = log_p[..., 0].size
    elpd, pareto_k = log_p[0, 0].copy(), np.zeros(log_p.shape[-1])
    varies = np.ptp(log_p, axis=(0, 1)) > 1e-9  # a constant has no tail to smooth, and needs none
    if varies.any():
        groups = {
            "posterior": xr.Dataset({"R": (("chain", "draw"), fit.values["R"])}),
            "log_likelihood": xr.Dataset({"clusters": (("chain", "draw", "kind"), log_p[..., varies])}),
        }
        old = arviz.__version__.startswith("0.")
        data = arviz.InferenceData(**groups) if old else xr.DataTree.from_dict(groups)
        efficiency = np.clip((fit.diagnostics or {}).get("min_ess_bulk", draws) / draws, 0.01, 1)
        with warnings.catch_warnings(action="ignore"):  # ours name the clusters
            found = arviz.loo(data, pointwise=True, reff=float(efficiency))
        elpd[varies], pareto_k[varies] = found.loo_i if old else found.elpd_i, found.pareto_k
    fitted = np.logaddexp.reduce(log_p.reshape(draws, -1)) - np.log(draws)
    unreliable = ~(pareto_k <= min(1 - 1 / np.log10(draws), 0.7))
    return pd.DataFrame(
        {"elpd": elpd, "p_loo": fitted - elpd, "pareto_k": pareto_k, "unreliable": unreliable}
    )


def _verdict(table: pd.DataFrame, clusters: pd.DataFrame) -> str:
    best, second = table.iloc[0], table.iloc[1]
    lead = 0 - second.difference
    said = f"{best.model} predicts best, by {lead:.1f} (standard error {second.difference_se:.1f})"
    if lead < _NEGLIGIBLE:
        return f"{said}: too little to choose by."
    ahead, behind = (clusters[clusters.model == each.model].reset_index() for each in (best, second))
    gains = ahead.frequency * (ahead.elpd - behind.elpd)
    source = f" Of that, {gains.max():.1f} comes from {ahead.cluster[gains.idxmax()]}." * bool(
        gains.max() > lead / 2
    )
    return f"{said}{', which could be chance' * bool(lead < 2 * second.difference_se)}.{source}"


def _doubts(clusters: pd.DataFrame) -> Iterator[str]:
    for name, rows in clusters[clusters.unreliable].groupby("model", sort=False):
        worst = rows.sort_values("pareto_k", ascending=False).head(3)
        listed = "; ".join(f"{row.pareto_k:.2f} for {row.cluster}" for row in worst.itertuples())
        yield (
            f"{name}: Pareto k is too high ({listed}{'; and more' * (len(rows) > 3)}). Such a cluster sways the "
            "fit, so the model's elpd is unreliable, and probably too good. Refit without it to see by how much."
        )
