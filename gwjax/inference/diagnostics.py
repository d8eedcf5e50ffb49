"""What can go wrong with a fit of any kind, found and put in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np

from gwjax.finalsize.cells import tolerance
from gwjax.inference.convergence import LEAST_ESS, MOST_R_HAT, Convergence
from gwjax.model.density import Evaluation
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers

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
