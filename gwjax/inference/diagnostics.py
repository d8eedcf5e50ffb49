"""How far draws, importance weights and the likelihood's values can be trusted.

These are ArviZ's diagnostics, in NumPy, since ArviZ takes longer to import than a small fit takes.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gwjax.finalsize.cells import tolerance
from gwjax.model.density import Evaluation
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers

MOST_R_HAT, LEAST_ESS, MOST_PARETO_K = 1.01, 400, 0.7


class Convergence(NamedTuple):
    r_hat: float
    ess: float

    @property
    def is_enough(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.ess >= LEAST_ESS


def convergence(draws: Floats) -> Convergence:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of draws [chains, draws]."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])
    if half < 2 or (halves == halves[:, :1]).all():
        return Convergence(np.inf, 0.0)
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return Convergence(float(np.fmax(_r_hat(bulk), _r_hat(tails))), _effective_size(bulk))


def _normal_scores(values: Floats) -> Floats:
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    twice_the_rank = 2 * np.cumsum(ties) - ties + 1  # ties share their mean rank
    return _scores_of_half_ranks(values.size)[twice_the_rank - 2][place].reshape(values.shape)


@lru_cache(maxsize=2)
def _scores_of_half_ranks(count: int) -> Floats:
    """The normal scores of the ranks 1, 1.5, 2, ..., `count`."""
    levels = (np.arange(2, 2 * count + 1) / 2 - 0.375) / (count + 0.25)
    return np.array(list(map(NormalDist().inv_cdf, levels.tolist())))


def _variances(chains: Floats) -> tuple[float, float]:
    """The variance within a chain, and that of the whole posterior."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _r_hat(chains: Floats) -> float:
    within, whole = _variances(chains)
    return np.sqrt(whole / within)


def _effective_size(chains: Floats) -> float:
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within, whole = _variances(chains)
    correlation = np.r_[1, 1 - (within - autocovariance[1:]) / whole]
    # Geyer's rule: the sums of pairs of lags are positive and fall, so all else is noise.
    pairs = correlation[: length - length % 2].reshape(-1, 2).sum(axis=1)
    correlation_time = 2 * np.minimum.accumulate(pairs.clip(min=0)).sum() - 1
    return float(chains.size / max(correlation_time, 1 / np.log10(chains.size)))


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def weighted_size(log_weights: Floats) -> float:
    """How many equally weighted draws these are worth (Kish's effective sample size)."""
    return float(1 / (normalised(log_weights) ** 2).sum()) if np.isfinite(log_weights.max()) else 0.0


def pareto_k(log_weights: Floats) -> float:
    """The shape of the tail of importance weights (Vehtari et al. 2024). Above 0.7, the largest are yet unseen.

    It is fitted as by Zhang and Stephens (2009): an average over a grid, weighted by the profile likelihood.
    """
    length = int(np.ceil(min(log_weights.size / 5, 3 * np.sqrt(log_weights.size))))
    if length < 5 or not np.isfinite(log_weights.max()):
        return np.inf
    largest = np.exp(np.sort(log_weights, axis=None)[-length - 1 :] - log_weights.max())
    excess = largest[1:] - largest[0]
    excess = excess[excess > 1e-12]
    if len(excess) < 5:  # either the weights are all alike, or a few are everything
        return 0.0 if largest[0] > 0.5 else np.inf
    count, grid_size = len(excess), 30 + int(np.sqrt(len(excess)))
    quartile = excess[int(count / 4 + 0.5) - 1]
    rates = 1 / excess[-1] + (1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    profile = count * (np.log(-rates / shapes) - shapes - 1)
    shape = np.log1p(-(normalised(profile) @ rates) * excess).mean()
    return float((count * shape + 5) / (count + 10))  # a weak prior at 0.5


RIDGE = (
    "The fit runs along the ridge of large R and small k, where rare superspreaders start outbreaks that these "
    "data would not show. The upper limit of R is poorly determined; outside evidence on k would help most."
)


def convergence_warnings(by_label: Mapping[str, Convergence]) -> Iterator[str]:
    worst = max(by_label, key=lambda label: by_label[label].r_hat)
    if (r_hat := by_label[worst].r_hat) > MOST_R_HAT:
        yield (
            f"The chains disagree about {worst} (R-hat {r_hat:.3f}, above {MOST_R_HAT}), so the estimates are not "
            "yet reliable. Raise warmup and draws."
        )
    worst = min(by_label, key=lambda label: by_label[label].ess)
    if (ess := by_label[worst].ess) < LEAST_ESS:
        yield (
            f"The draws of {worst} are worth only {ess:.0f} independent ones (ESS below {LEAST_ESS}), so its "
            "interval is imprecise. Raise draws."
        )


def worst_errors(evaluation: Evaluation) -> tuple[Floats, Integers]:
    """At each point of a trimmed evaluation, the largest error in a row's log-likelihood, and that row."""
    error = np.where(np.isnan(evaluation.error), np.inf, evaluation.error)
    return error.max(axis=1), error.argmax(axis=1)


def accuracy(model: Model, evaluation: Evaluation) -> tuple[dict[str, float], list[str]]:
    """The likelihood's accuracy at the points that a fit rests on, and a warning if it falls short."""
    return accuracy_given(model, *worst_errors(evaluation))


def accuracy_given(model: Model, errors: Floats, rows: Integers) -> tuple[dict[str, float], list[str]]:
    """`accuracy`, from the `worst_errors` alone."""
    limit, largest = tolerance(model.dtype), float(errors.max())
    unreliable = errors > limit
    report = {
        "max_error": largest,
        "tolerance": limit,
        "points_checked": len(errors),
        "points_unreliable": int(unreliable.sum()),
        "points_recounted": 0,
    }
    if not unreliable.any():
        return report, []
    method = model.study.method
    size = f"by up to {largest:.2g}" if np.isfinite(largest) else "by any amount"
    remedy = "Merge types, or censor that cluster" if method == "auto" else "Use method 'auto'"
    worst = int(np.bincount(rows[errors == largest]).argmax())  # several may be infinite
    return report, [
        f"With method {method!r} the likelihood is not accurate at {unreliable.sum()} of {len(errors)} points "
        f"checked: the log-probability of {model.describe(worst)} may be off {size}. {remedy}."
    ]
