"""What can go wrong with a fit, found and put in plain words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from gwjax.finalsize.cells import tolerance
from gwjax.model.density import Evaluation
from gwjax.model.model import Model

_R_HAT, _ESS = 1.01, 400
_RIDGE_R, _RIDGE_SHARE, _RIDGE_CORRELATION = 2.0, 0.05, -0.2


def convergence(draws: NDArray[np.float64]) -> tuple[float, float]:
    """Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021) of draws [chains, draws].

    These are ArviZ's diagnostics, built on NumPyro's so that a fit need not wait for ArviZ to load.
    """
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, draws.shape[1] - half :]])
    if half < 2 or np.ptp(halves, axis=1).max() == 0:
        return np.inf, 0.0
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    with np.errstate(divide="ignore", invalid="ignore"):
        r_hat, ess = np.fmax(gelman_rubin(bulk), gelman_rubin(tails)), float(effective_sample_size(bulk))
    most = bulk.size * np.log10(bulk.size)
    return float(r_hat), ess if 0 < ess < most else float(most)


def _normal_scores(values: NDArray[np.float64]) -> NDArray[np.float64]:
    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[place].reshape(values.shape)
    return ndtri((ranks - 0.375) / (values.size + 0.25))


def sampler_warnings(by_label: dict[str, tuple[float, float]], divergences: int) -> Iterator[str]:
    worst, (r_hat, _) = max(by_label.items(), key=lambda item: item[1][0])
    if r_hat > _R_HAT:
        yield (
            f"The chains disagree about {worst} (R-hat {r_hat:.3f}, above {_R_HAT}), so the estimates are not yet "
            "reliable. Raise warmup and draws."
        )
    worst, (_, ess) = min(by_label.items(), key=lambda item: item[1][1])
    if ess < _ESS:
        yield (
            f"The draws of {worst} are worth only {ess:.0f} independent ones (ESS below {_ESS}), so its interval "
            "is imprecise. Raise draws."
        )
    if divergences:
        yield (
            f"{divergences} draws ended in a divergence, so part of the posterior may have been missed. Raise "
            "target_accept towards 0.99, or tighten the priors."
        )


def prior_warnings(model: Model, posterior: NDArray[Any], prior: NDArray[Any]) -> Iterator[str]:
    """Name the parameters whose posterior is neither much narrower than the prior nor far from it."""
    before, after = (np.quantile(points, [0.1, 0.5, 0.9], axis=0) for points in (prior, posterior))
    width = before[2] - before[0]
    unmoved = (after[2] - after[0] > 0.8 * width) & (np.abs(after[1] - before[1]) < 0.2 * width)
    # Detection is meant to come from its prior.
    names = dict.fromkeys(np.array(model.coordinates)[unmoved].tolist())
    labels = [label for label in names if not label.startswith("detection")]
    if labels:
        yield (
            f"The posterior of {', '.join(labels)} is mostly prior: these data say little about it. Report it as "
            "an assumption, and try another prior to see what depends on it."
        )


def ridge_warnings(evaluation: Evaluation) -> Iterator[str]:
    R = evaluation.R.max(axis=1)
    supercritical = R > 1
    if "k" not in evaluation.values or (R > _RIDGE_R).mean() < _RIDGE_SHARE or supercritical.sum() < 10:
        return
    log_r = np.log(R[supercritical])
    log_k = np.log(evaluation.values["k"][supercritical]).reshape(len(log_r), -1).mean(axis=1)
    if np.ptp(log_k) > 0 and np.ptp(log_r) > 1 and np.corrcoef(log_r, log_k)[0, 1] < _RIDGE_CORRELATION:
        yield RIDGE


RIDGE = (
    "The fit runs along the ridge of large R and small k, where rare superspreaders start outbreaks that these "
    "data would not show. The upper limit of R is poorly determined; outside evidence on k would help most."
)


def accuracy(model: Model, evaluation: Evaluation) -> tuple[dict[str, Any], list[str]]:
    """The likelihood's accuracy at the points that a fit rests on, and a warning if it falls short."""
    error = np.nan_to_num(evaluation.error, nan=np.inf, posinf=np.inf)
    limit = tolerance(model.dtype)
    unreliable = int((error > limit).any(axis=1).sum())
    report = {
        "max_error": float(error.max()),
        "tolerance": limit,
        "points_checked": len(error),
        "points_unreliable": unreliable,
        "points_recounted": 0,
    }
    if not unreliable:
        return report, []
    method = model.study.method
    size = f"by up to {error.max():.2g}" if np.isfinite(error.max()) else "by any amount"
    remedy = "Merge types, or censor that cluster" if method == "auto" else "Use method 'auto'"
    worst = np.lexsort((np.median(error, axis=0), error.max(axis=0)))[-1]  # several may be infinite
    return report, [
        f"With method {method!r} the likelihood is not accurate at {unreliable} of {len(error)} points checked: the "
        f"log-probability of {model.describe(int(worst))} may be off {size}. {remedy}."
    ]
