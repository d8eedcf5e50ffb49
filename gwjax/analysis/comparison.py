"""Which of several models predicts the same clusters best, by leave-one-out cross-validation."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gwjax.analysis import summaries
from gwjax.display import Blocks, Displayed, Table, Text
from gwjax.errors import FitWarning, InputError
from gwjax.evidence.table import Evidence
from gwjax.formatting import number, with_interval
from gwjax.messages import Message, announce, for_json, note, warning
from gwjax.results.fit import Fit, Interval
from gwjax.results.idata import import_arviz
from gwjax.shapes import Integers, unique_rows
from gwjax.study import Source, Study


class Matched(NamedTuple):
    """Sets of observations that every fit scores alike."""

    labels: list[str]
    frequency: Integers
    #: For each fit, by name, each set's column in its `pointwise`.
    columns: dict[str, Integers]


class _Sorted(NamedTuple):
    """A source's rows in the order of what they record."""

    source: Source
    #: All that each row records, covariates aside.
    keys: Integers
    rows: Integers
    #: Each row's column in `pointwise`.
    columns: Integers

    @property
    def ends(self) -> Integers:
        """With the observations in this order, the place after each row's last."""
        return np.cumsum(self.source.table.frequency[self.rows])


def matched(studies: Mapping[str, Study]) -> Matched:
    """Raises an `InputError` unless the studies score the same data."""
    sorted_by_name = {name: _sorted_sources(study) for name, study in studies.items()}
    (first, ours), *others = sorted_by_name.items()
    for name, theirs in others:
        if reason := _difference(ours, theirs):
            raise InputError(f"{first} and {name} {reason}.")

    labels, frequencies, columns = [], [], []
    for alike in zip(*sorted_by_name.values(), strict=True):
        ends = np.unique(np.concatenate([ordered.ends for ordered in alike]))
        places = [np.searchsorted(ordered.ends, ends) for ordered in alike]
        scored_in = np.column_stack(
            [ordered.columns[place] for ordered, place in zip(alike, places, strict=True)]
        )
        example, same = unique_rows(scored_in)
        labels += [alike[0].source.table.describe(row) for row in alike[0].rows[places[0][example]]]
        frequencies.append(np.bincount(same, np.diff(ends, prepend=0)).astype(np.int64))
        columns.append(scored_in[example])
    return Matched(labels, np.concatenate(frequencies), dict(zip(studies, np.vstack(columns).T, strict=True)))


def _sorted_sources(study: Study) -> list[_Sorted]:
    found, first_column = [], 0
    for source in study.sources:
        keys, (distinct, merged) = source.table.content().rows, source.table.distinct()
        rows = np.lexsort(keys.T[::-1])  # stable, so that two readings of one file match row for row
        found.append(_Sorted(source, keys[rows], rows, first_column + merged[rows]))
        first_column += len(distinct)
    return sorted(found, key=lambda ordered: (ordered.source.table.kind, ordered.source.table.summary()))


def _difference(ours: list[_Sorted], theirs: list[_Sorted]) -> str | None:
    if len(ours) != len(theirs) or not all(map(_record_the_same, ours, theirs)):
        tallies = ["; ".join(_tally(ordered.source.table) for ordered in side) for side in (ours, theirs)]
        how = " against ".join(tallies)
        if tallies[0] == tallies[1]:
            how = "they differ in counts, index cases, censoring or minimum sizes"
        return f"are fits of different data ({how}). Fit both to the same clusters, read in the same way"
    pairs = ((one.source, other.source) for one, other in zip(ours, theirs, strict=True))
    reasons = (
        one.table.scored_otherwise(one.observation, other.table, other.observation) for one, other in pairs
    )
    return next(filter(None, reasons), None)


def _record_the_same(one: _Sorted, other: _Sorted) -> bool:
    def content(ordered: _Sorted) -> tuple[object, ...]:
        table = ordered.source.table
        first, same = unique_rows(ordered.keys)
        counts = np.bincount(same, table.frequency[ordered.rows])
        return table.content().shared, ordered.keys[first].tolist(), counts.tolist()

    return content(one) == content(other)


def _tally(table: Evidence) -> str:
    types = f", with the types {', '.join(sorted(table.types))}" if len(table.types) > 1 else ""
    return table.summary() + types


_FEWEST_DRAWS = 100
_NEGLIGIBLE = 4  # a difference in elpd below which its standard error means little


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """What `compare` found. `print(comparison)` shows it.

    Attributes:
        table: a row for each `model`, best first: its expected log predictive density `elpd` with standard
            error `se`, effective parameters `p_loo`, `difference` from the best with `difference_se`, and its
            `max_pareto_k` and number of `unreliable` clusters; and its `R`, `R_lower` and `R_upper`, which are NaN
            if R differs between groups.
        clusters: the `elpd` and `pareto_k` of each distinct kind of cluster under each model.
        notes, warnings: the verdict, and doubts about it.
        reproduction_numbers: each `model`'s R, or that of each group (`parameter`), with its 95% interval.
    """

    table: pd.DataFrame
    clusters: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    reproduction_numbers: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_dict(self) -> dict[str, object]:
        """What `gwjax compare --json` prints."""
        tables = {
            "models": self.table,
            "clusters": self.clusters,
            "reproduction_numbers": self.reproduction_numbers,
        }
        remarks = for_json(self.notes, self.warnings)
        return {**{name: summaries.records(table) for name, table in tables.items()}, **remarks}

    def _blocks(self, verbose: bool) -> Blocks:
        yield Text(" ".join(self.notes), "headline")
        rows = []
        for row in self.table.itertuples():
            R = "by group" if np.isnan(row.R) else _in_words(row.R, row.R_lower, row.R_upper)
            scores = (row.elpd, row.se, row.p_loo, row.difference, row.difference_se)
            rows.append([row.model, R, *(f"{score:.1f}" for score in scores), f"{row.max_pareto_k:.2f}"])
        head = [
            "model",
            "R (95% credible interval)",
            "elpd",
            "se",
            "p_loo",
            "difference",
            "se",
            "max Pareto k",
        ]
        yield Table(head, rows)
        for name, groups in self.reproduction_numbers.query("parameter != 'R'").groupby("model", sort=False):
            by_group = [
                [row.parameter, _in_words(row.estimate, row.lower, row.upper)] for row in groups.itertuples()
            ]
            yield Table([str(name), ""], by_group)
        yield Text(
            "elpd is the expected log predictive density, by leave-one-out cross-validation: higher is better. "
            "se is a standard error, and p_loo the effective number of parameters.",
            "muted",
        )


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> Comparison:
    """Rank posterior fits of the same data, pooled or grouped, by leave-one-out (Vehtari et al. 2017).

    Args:
        fits: two or more fits, by name; in a list, they go by their studies' names.
    """
    named = _named(fits)
    labels, frequency, columns = matched({name: fit.study for name, fit in named.items()})
    scores = {
        name: _leave_one_out(fit).iloc[columns[name]].reset_index(drop=True) for name, fit in named.items()
    }
    ranked = sorted(named, key=lambda name: -(frequency @ scores[name].elpd))

    def standard_error(values: pd.Series) -> float:
        squares, count = frequency @ (values - np.average(values, weights=frequency)) ** 2, frequency.sum()
        return float(np.sqrt(squares * count / max(count - 1, 1)))

    rows = []
    for name in ranked:
        score, behind = scores[name], scores[name].elpd - scores[ranked[0]].elpd
        rows.append(
            {
                "model": name,
                "elpd": frequency @ score.elpd,
                "se": standard_error(score.elpd),
                "p_loo": frequency @ score.pop("p_loo"),
                "difference": frequency @ behind,
                "difference_se": standard_error(behind),
                "max_pareto_k": score.pareto_k.max(),
                "unreliable": int(frequency @ score.unreliable),
            }
        )
    of_R = pd.DataFrame(
        [row for name in ranked for row in _reproduction_numbers(name, named[name])],
        columns=["model", "parameter", "estimate", "lower", "upper"],
    )
    pooled = of_R[of_R.parameter == "R"].set_index("model")[["estimate", "lower", "upper"]]
    table = pd.DataFrame(rows).join(pooled.set_axis(["R", "R_lower", "R_upper"], axis=1), on="model")
    about = pd.DataFrame({"cluster": labels, "frequency": frequency})
    clusters = pd.concat([about.assign(model=name).join(scores[name]) for name in ranked], ignore_index=True)
    doubts = tuple(_doubts(clusters))
    announce(doubts, FitWarning)
    inherited = (
        Message.of(doubt, "warning").about(name) for name, fit in named.items() for doubt in fit.warnings
    )
    verdict = note("best_model", _verdict(table, clusters), model=ranked[0])
    return Comparison(table, clusters, (verdict,), (*doubts, *inherited), of_R)


def _named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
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


def _reproduction_numbers(name: str, fit: Fit) -> list[tuple[object, ...]]:
    estimated = {
        label: interval for label, interval in fit.parameters.items() if label.partition("[")[0] == "R"
    }
    intervals = estimated or {"R": Interval(*[float(fit.values["R"].flat[0])] * 3)}
    return [(name, label, *interval) for label, interval in intervals.items()]


def _in_words(estimate: float, lower: float, upper: float) -> str:
    return f"{number(estimate)} (fixed)" if lower == upper else with_interval(estimate, lower, upper)


def _leave_one_out(fit: Fit) -> pd.DataFrame:
    """Identical clusters have identical scores, so each kind is scored once, however large the data."""
    arviz, log_p = import_arviz(), fit.pointwise
    draws = log_p[..., 0].size
    elpd, pareto_k = log_p[0, 0].copy(), np.zeros(log_p.shape[-1])
    varies = np.ptp(log_p, axis=(0, 1)) > 1e-9  # a constant has no tail to smooth, and needs none
    if varies.any():
        groups = {
            "posterior": xr.Dataset({"unused": (("chain", "draw"), log_p[..., 0])}),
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
    ahead, behind = (clusters[clusters.model == row.model].reset_index() for row in (best, second))
    gains = ahead.frequency * (ahead.elpd - behind.elpd)
    said += ", which could be chance." if lead < 2 * second.difference_se else "."
    if gains.max() > lead / 2:
        said += f" Of that, {gains.max():.1f} comes from {ahead.cluster[gains.idxmax()]}."
    return said


def _doubts(clusters: pd.DataFrame) -> Iterator[Message]:
    for name, rows in clusters[clusters.unreliable].groupby("model", sort=False):
        worst = rows.sort_values("pareto_k", ascending=False).head(3)
        listed = "; ".join(f"{row.pareto_k:.2f} for {row.cluster}" for row in worst.itertuples())
        yield warning(
            "pareto_k_too_high",
            f"{name}: Pareto k is too high ({listed}{'; and more' if len(rows) > 3 else ''}). Such a cluster has "
            "much influence on the fit, so the model's elpd is unreliable, and probably too good.",
            "Refit without it to see by how much.",
            model=name,
            max_pareto_k=rows.pareto_k.max(),
        )
