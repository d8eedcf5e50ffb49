"""How far draws, importance weights and the likelihood's values can be trusted.

R-hat, ESS and Pareto k are ArviZ's diagnostics, written in NumPy because ArviZ takes longer to import than a small
fit takes. The tests compare them with ArviZ's.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gwjax.finalsize.cells import tolerance
from gwjax.messages import Message, warning
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers

#: The limits that Vehtari et al. (2021, 2024) recommend.
MOST_R_HAT, LEAST_ESS, MOST_PARETO_K = 1.01, 400, 0.7
#: The quantiles whose ESS is the tail ESS.
TAILS = (0.05, 0.95)
#: A tail can look heavy and be too small to matter: then no weight is above this share of them all.
_HEAVY_WEIGHT = 0.005


class Convergence(NamedTuple):
    r_hat: float
    ess_bulk: float
    ess_tail: float

    @property
    def ess(self) -> float:
        return min(self.ess_bulk, self.ess_tail)

    @property
    def is_enough(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.ess >= LEAST_ESS


def convergence(draws: Floats) -> Convergence:
    """Rank-normalised split R-hat, bulk ESS and tail ESS (Vehtari et al. 2021) of draws [chains, draws]."""
    halves = _split(draws)
    if halves.shape[1] < 2 or (halves == halves[:, :1]).all():
        return Convergence(np.inf, 0.0, 0.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
        r_hat = float(np.fmax(_r_hat(bulk), _r_hat(folded)))
    tails = [effective_size(draws <= limit) for limit in np.quantile(draws, TAILS, method="lower")]
    return Convergence(r_hat, _effective_size(bulk), min(tails))


def effective_size(series: np.ndarray) -> float:
    """The ESS for the mean of a series [chains, draws]. One that never varies has no error."""
    halves = _split(series).astype(float)
    if halves.shape[1] < 2:
        return 0.0
    return _effective_size(halves) if np.ptp(halves) > 0 else float(series.size)


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])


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
    """Kish's effective sample size: how many equally weighted draws would be as precise."""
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
    with np.errstate(divide="ignore", invalid="ignore"):  # a rate may be exactly 0
        profile = np.nan_to_num(count * (np.log(-rates / shapes) - shapes - 1), nan=-np.inf)
    shape = np.log1p(-(normalised(profile) @ rates) * excess).mean()
    return float((count * shape + 5) / (count + 10))  # a weak prior at 0.5


def has_heavy_tail(log_weights: Floats) -> bool:
    """Whether importance weights suggest that a part of their target, large enough to matter, is yet unseen."""
    if not np.isfinite(log_weights.max()):
        return True
    heavy = max(_HEAVY_WEIGHT, 20 / log_weights.size)
    return float(normalised(log_weights).max()) > heavy and pareto_k(log_weights) > MOST_PARETO_K


def convergence_warnings(by_label: Mapping[str, Convergence]) -> Iterator[Message]:
    worst = max(by_label, key=lambda label: by_label[label].r_hat)
    if (r_hat := by_label[worst].r_hat) > MOST_R_HAT:
        yield warning(
            "high_r_hat",
            f"The chains disagree about {worst} (R-hat {r_hat:.3f}, above {MOST_R_HAT}), so the estimates are not "
            "yet reliable.",
            "Raise warmup and draws.",
            parameter=worst,
            r_hat=r_hat if np.isfinite(r_hat) else None,
        )
    worst = min(by_label, key=lambda label: by_label[label].ess)
    if (found := by_label[worst]).ess < LEAST_ESS:
        part = "bulk" if found.ess_bulk <= found.ess_tail else "tail"
        yield warning(
            "low_ess",
            f"The effective sample size of {worst} is only {found.ess:.0f} ({part} ESS, below {LEAST_ESS}), so its "
            "credible interval is imprecise.",
            "Raise draws.",
            parameter=worst,
            ess_bulk=found.ess_bulk,
            ess_tail=found.ess_tail,
        )


def accuracy_given(model: Model, errors: Floats, rows: Integers) -> tuple[dict[str, float], list[Message]]:
    """The likelihood's accuracy at the positions that a fit rests on, and a warning if it falls short.

    Args:
        errors, rows: at each position, the largest error in a row's log-likelihood, and that row.
    """
    limit, largest = tolerance(model.dtype), float(errors.max())
    unreliable = int((errors > limit).sum())
    report = {
        "max_error": largest,
        "tolerance": limit,
        "points_checked": len(errors),
        "points_unreliable": unreliable,
        "points_recounted": 0,
    }
    if not unreliable:
        return report, []
    method = model.study.method
    size = f"by up to {largest:.2g}" if np.isfinite(largest) else "by any amount"
    worst = model.describe(int(np.bincount(rows[errors == largest]).argmax()))  # several may be infinite
    doubt = warning(
        "inaccurate_likelihood",
        f"With method {method!r} the likelihood is not accurate at {unreliable} of {len(errors)} points checked: the "
        f"log-probability of {worst} may be wrong {size}.",
        "Merge types, or censor that row at a smaller size than it has now."
        if method == "auto"
        else "Use method 'auto'.",
        method=method,
        points=unreliable,
        row=worst,
    )
    return report, [doubt]
