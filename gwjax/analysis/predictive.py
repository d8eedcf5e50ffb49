"""The data set against what the fitted model would have recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaln, logsumexp

from gwjax.analysis import summaries
from gwjax.analysis.sizes import size_tails
from gwjax.data.clusters import Clusters
from gwjax.errors import AccuracyWarning, FitWarning
from gwjax.finalsize.extinction import given_extinction
from gwjax.inference.batch import batch_evaluate
from gwjax.likelihood.evaluate import log_likelihood_estimate
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.study.values import whole_number

_EDGES = np.array([1, 2, 3, 5, 10, 20, 50, 100, 200])
_LARGEST_TAIL = 256
_REPLICATES = 4000
_TOLERANCE = 1e-4
_FALSE_ALARMS = 0.01
_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """What `predictive_check` found. `print(check)` shows it.

    Attributes:
        sizes: a row for each band of sizes from `smallest` up to the next. `observed` clusters lie in it for
            certain, and `observed_at_most` may, if censored ones grew. Replicated data sets have `expected`
            there, 95% of them between `lower` and `upper`; `outside` marks the bands that miss that range.
        clusters: each distinct kind of cluster, worst explained first, with its `log_probability` and the
            chance `as_large` that a cluster reaches its size (NaN far beyond the last band). It is
            `implausible` if the model would give a cluster so improbable in under 1% of data sets.
        notes, warnings: how to read the tables, and doubts about them.
    """

    sizes: pd.DataFrame
    clusters: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The check as values that JSON can hold."""
        tables = {"sizes": summaries.records(self.sizes), "clusters": summaries.records(self.clusters)}
        return {**tables, "notes": list(self.notes), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        sizes, worst = printing.table(size_cells(self)), printing.table(worst_cells(self))
        return "\n".join([*sizes, "", *worst, *summaries.remarks(self.notes, self.warnings)])

    __repr__ = __str__


def size_cells(check: PredictiveCheck) -> list[list[str]]:
    cells = [["Size", "Observed", "Expected", "95% range", ""]]
    for row in check.sizes.itertuples():
        observed = f"{row.observed:,}" + f" to {row.observed_at_most:,}" * (
            row.observed_at_most > row.observed
        )
        span = f"{row.lower:,} to {row.upper:,}"
        cells.append([row.band, observed, f"{row.expected:,.1f}", span, "outside" * row.outside])
    return cells


def worst_cells(check: PredictiveCheck) -> list[list[str]]:
    cells = [["Worst explained", "Clusters", "Log probability", "Chance of one as large"]]
    for row in check.clusters.head(_SHOWN).itertuples():
        as_large = "not computed" if np.isnan(row.as_large) else summaries.percent(max(row.as_large, 1e-12))
        cells.append([row.cluster, f"{row.frequency:,}", f"{row.log_probability:.1f}", as_large])
    return cells


def predictive_check(fit: Fit, *, draws: int = 1000, seed: int = 0) -> PredictiveCheck:
    """Cluster sizes in data sets replicated from the fit, and the clusters that it explains worst.

    Each cluster is replicated with its own number of index cases and minimum size, and with the study's
    detection and conditioning on extinction. Sizes count typed and untyped cases alike.

    Args:
        fit: a fitted study.
        draws: the most posterior draws to use.
        seed: the random seed of the replicates.
    """
    values = summaries.draws_of(fit, draws)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    kinds = fit.study.clusters.distinct()[0]
    rules, rule = np.unique(np.column_stack([kinds.seeds, kinds.min_size]), axis=0, return_inverse=True)
    rule, edges = rule.ravel(), _edges(kinds, fit.study.partial_detection)
    known = ~kinds.major & (kinds.sizes <= max(edges[-1], _LARGEST_TAIL))
    sizes = np.unique(np.r_[edges, kinds.sizes[known]])
    with full_precision():
        tails, error = _recorded_tails(fit, values, rules, sizes)

    doubts = []
    if not error <= _TOLERANCE:
        doubts.append(
            f"The predicted chance of each size may be off by {error:.1g}, so trust this check less."
        )
    summaries.announce(doubts, AccuracyWarning)
    chances = np.maximum(-np.diff(tails[:, :, np.searchsorted(sizes, edges)], axis=2, append=0), 0)
    bands = _bands(kinds, edges, chances, np.bincount(rule, kinds.frequency).astype(int), rng)
    as_large = tails.mean(axis=0)[rule, np.searchsorted(sizes, np.where(known, kinds.sizes, 0))]
    log_p = _log_probabilities(fit, kinds)
    clusters = pd.DataFrame(
        {
            "cluster": [kinds.describe(row) for row in range(len(rule))],
            "size": kinds.sizes,
            "frequency": kinds.frequency,
            "log_probability": log_p,
            "as_large": np.where(known, as_large, np.nan),
            "implausible": log_p < _least_plausible(kinds),
        }
    ).sort_values("log_probability", kind="stable", ignore_index=True)
    misfits = list(_misfits(clusters))
    summaries.announce(misfits, FitWarning)
    return PredictiveCheck(bands, clusters, tuple(_notes(fit, kinds)), (*doubts, *misfits))


def _edges(kinds: Clusters, thinned: bool) -> NDArray[np.int64]:
    """The smallest size in each band. The last band starts past the data, unless censoring hides what is there."""
    least = np.maximum(kinds.min_size, 1 if thinned else kinds.seeds).min()
    edges = np.r_[least, _EDGES[least < _EDGES]] if least < 20 else least - 1 + _EDGES
    largest = kinds.sizes.max()
    hidden = (kinds.censored & (kinds.sizes == largest)).any()
    return edges[: max(np.searchsorted(edges, largest, "right") + (not hidden), 2)]


def _recorded_tails(fit: Fit, values: Any, rules: NDArray[Any], sizes: NDArray[Any]) -> tuple[Any, float]:
    """P(at least this size | recorded) [draws, rules, sizes] under each (seeds, min_size), and its error."""
    conditioned, n_types = fit.study.condition_on_extinction, len(fit.study.types)
    seeds, of_rule = np.unique(rules[:, 0], return_inverse=True)
    asked = np.maximum(np.r_[1, sizes], rules[:, 1:])  # first, the condition itself
    needed, place = np.unique(asked, return_inverse=True)

    def quickly(draw: Any) -> Any:
        law, index_probs, detection = fit.process(draw)
        return size_tails(
            given_extinction(law) if conditioned else law, index_probs[None], seeds, needed, detection
        )

    found, error = batch_evaluate(quickly, values)
    found = found[:, 0, of_rule[:, None], place.reshape(asked.shape)]
    recorded = found[:, :, :1]
    if (2 * error[:, None, None] <= _TOLERANCE * recorded).all():
        return found[:, :, 1:] / recorded, float((2 * error[:, None, None] / recorded).max())

    # Few clusters reach the minimum size, so the ratio needs the significant digits that the likelihood keeps.
    each_seeds, min_size = np.repeat(rules, len(sizes), axis=0).T
    censored = Clusters(
        np.zeros((len(min_size), n_types)),
        untyped=np.maximum(np.tile(sizes, len(rules)), 1 if fit.study.partial_detection else each_seeds),
        seeds=each_seeds,
        min_size=min_size,
        censored=True,
    )

    def exactly(draw: Any) -> Any:
        law, index_probs, detection = fit.process(draw)
        return log_likelihood_estimate(
            law, censored, index_probs, detection=detection, condition_on_extinction=conditioned
        )

    log_p, error = batch_evaluate(exactly, values)
    return np.exp(log_p).reshape(len(log_p), len(rules), -1), float(error.max())


def _bands(
    kinds: Clusters, edges: Any, chances: Any, clusters: Any, rng: np.random.Generator
) -> pd.DataFrame:
    """The observed and replicated counts, from each band's `chances` [draws, rules, bands]."""
    chances = chances.astype(float) / chances.astype(float).sum(axis=2, keepdims=True)
    chosen = np.resize(np.arange(len(chances)), max(_REPLICATES, len(chances)))
    replicates: Any = sum(rng.multinomial(count, chances[chosen, at]) for at, count in enumerate(clusters))
    lower, _, upper = summaries.central(replicates).astype(int)

    last, bands = len(edges) - 1, np.arange(len(edges))
    reached = np.maximum(np.searchsorted(edges, np.maximum(kinds.sizes, kinds.min_size), "right") - 1, 0)
    low = np.where(kinds.major, last, reached)[:, None]
    high = np.where(kinds.censored, last, low[:, 0])[:, None]
    observed = kinds.frequency @ ((low == bands) & (high == bands))
    at_most = kinds.frequency @ ((low <= bands) & (bands <= high))
    names = [f"{a}" if b == a else f"{a}-{b}" for a, b in zip(edges[:-1], edges[1:] - 1, strict=True)]
    return pd.DataFrame(
        {
            "band": [*names, f"{edges[-1]}+"],
            "smallest": edges,
            "observed": observed,
            "observed_at_most": at_most,
            "expected": clusters @ chances.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "outside": (at_most < lower) | (observed > upper),
        }
    )


def _log_probabilities(fit: Fit, kinds: Clusters) -> NDArray[np.float64]:
    """The log of each kind's posterior mean probability, given how many of its cases went untyped."""
    pointwise = fit.pointwise.reshape(-1, fit.pointwise.shape[-1])
    log_p = logsumexp(pointwise, axis=0) - np.log(len(pointwise))
    if fit.study.untyped == "unweighted":
        return log_p
    # The weighted likelihood adds up every choice of which cases lost their labels, and so can exceed 1.
    identified = not fit.study.partial_detection
    typed = kinds.counts.sum(axis=1) - identified * kinds.index_counts.sum(axis=1)
    untyped = kinds.untyped - identified * kinds.untyped_index
    return log_p - np.where(kinds.censored | kinds.major, 0, _log_arrangements(typed, untyped))


def _log_arrangements(these: Any, those: Any) -> Any:
    return gammaln(these + those + 1) - gammaln(these + 1) - gammaln(those + 1)


def _least_plausible(kinds: Clusters) -> NDArray[np.float64]:
    """The log-probability below which a cluster is evidence against the model.

    Give size n the weight 1 / (n (n + 1)), shared among its mixes of types. The weights sum to 1, so all the
    outcomes whose probability is under c times their weight have, together, a chance under c.
    """
    sizes, dividers = kinds.sizes.astype(float), len(kinds.types) - 1
    log_mixes = _log_arrangements(sizes, dividers) + _log_arrangements(kinds.seeds, dividers)
    return np.log(_FALSE_ALARMS / kinds.n_clusters / (sizes * (sizes + 1))) - log_mixes


def _misfits(clusters: pd.DataFrame) -> Iterator[str]:
    if names := list(clusters.cluster[clusters.implausible]):
        more = f" and {len(names) - 3} more" * (len(names) > 3)
        yield (
            f"The model does not explain {', '.join(names[:3])}{more}: it would almost never produce such a "
            "cluster. Check the record, or try another model; the estimates may depend on it."
        )


def _notes(fit: Fit, kinds: Clusters) -> Iterator[str]:
    if fit.algorithm == "mle":
        yield summaries.POINT_VALUES
    if kinds.censored.any():
        yield "A censored cluster may end in its own band or any later one, so some observed counts are ranges."
    yield "Any one large size is improbable even under the right model, so judge size by the chance of one as large."
    if len(kinds.types) > 1:
        yield "A very improbable cluster of a plausible size has a mix of types that the model does not expect."
