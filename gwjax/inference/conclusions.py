"""What the draws conclude, and where the data have not earned it."""

from collections.abc import Iterator

import numpy as np

from gwjax.inference.diagnostics import RIDGE
from gwjax.inference.evaluator import Evaluated
from gwjax.inference.modes.mirror import has_mirror
from gwjax.model.model import Model
from gwjax.shapes import Floats
from gwjax.study.parameters import name_in

_LEAST_SHARE_OF_A_SIDE = 0.01
_AS_LIKELY = 3.0  # in log-likelihood
_RIDGE_R, _RIDGE_SHARE, _RIDGE_CORRELATION = 2.0, 0.05, -0.2
_MOST_NAMED = 6


def groups_of(model: Model) -> dict[str, int]:
    """The label of each R that is estimated, with its place in `Evaluated.R`."""
    return {
        quantity.label: quantity.index[0] if quantity.index else 0
        for quantity in model.quantities
        if quantity.name == "R"
    }


def probabilities(model: Model, draws: Evaluated) -> dict[str, float]:
    """By label: the probability that an R is above 1, or that a ratio is below 1."""
    found = {label: float((draws.R[:, group] > 1).mean()) for label, group in groups_of(model).items()}
    for quantity, values in zip(model.quantities, draws.quantities.T, strict=True):
        if quantity.role == "ratio":
            found[quantity.label] = float((values < 1).mean())
    return found


def undecided_groups(model: Model, draws: Evaluated, modes: Evaluated) -> dict[str, int]:
    """The groups for which clusters that died out fit about as well with R on either side of 1."""
    if not has_mirror(model):
        return {}
    log_likelihood = modes.log_rows @ model.frequency
    likely = modes.R[log_likelihood > log_likelihood[0] - _AS_LIKELY] > 1
    has_both_peaks = likely.any(axis=0) & ~likely.all(axis=0)
    above = (draws.R > 1).mean(axis=0)
    has_both_sides = np.minimum(above, 1 - above) > _LEAST_SHARE_OF_A_SIDE
    return {
        label: group for label, group in groups_of(model).items() if (has_both_peaks | has_both_sides)[group]
    }


def undecided_warnings(model: Model, draws: Evaluated, undecided: dict[str, int]) -> Iterator[str]:
    if not undecided:
        return
    sides = [f"{label} is {_sides(draws.R[:, group])}" for label, group in undecided.items()]
    yield (
        "The data cannot choose between R below 1 and R above 1: conditioned on extinction, clusters that died "
        f"out look alike on both sides, and the prior sets the balance. {listed(sides, '; ')}. Report both sides, "
        "not the median. If no outbreak was left out for growing too large, do not condition on extinction."
    )


def _sides(r: Floats) -> str:
    sides = (r[r <= 1], r[r > 1])
    return " or ".join(
        f"about {np.median(side):.3g} (probability {len(side) / len(r):.2f})" for side in sides if len(side)
    )


def listed(items: list[str], separator: str = ", ") -> str:
    """The first few, and how many more there are."""
    if len(items) <= _MOST_NAMED + 1:
        return separator.join(items)
    return f"{separator.join(items[:_MOST_NAMED])} and {len(items) - _MOST_NAMED} more"


def prior_warnings(model: Model, posterior: Floats, prior: Floats) -> Iterator[str]:
    """Name the parameters whose posterior is neither much narrower than the prior nor far from it."""
    before, after = (np.quantile(points, [0.1, 0.5, 0.9], axis=0) for points in (prior, posterior))
    width = before[2] - before[0]
    unmoved = (after[2] - after[0] > 0.8 * width) & (np.abs(after[1] - before[1]) < 0.2 * width)
    labels = [
        label
        for label, is_unmoved in zip(model.coordinates, unmoved, strict=True)
        if is_unmoved and not _is_meant_to_follow_its_prior(name_in(label))
    ]
    if labels:
        yield (
            f"The posterior of {listed(list(dict.fromkeys(labels)))} is mostly prior: these data say little about "
            "it. Report it as an assumption, and try another prior to see what depends on it."
        )


def _is_meant_to_follow_its_prior(name: str) -> bool:
    return name.startswith(("detection", "same_sequence")) or name.endswith("_effect")


def ridge_warnings(draws: Evaluated) -> Iterator[str]:
    if "k" not in draws.values:
        return
    log_k = np.log(draws.values["k"]).reshape(len(draws.R), -1).mean(axis=1)
    if np.isfinite(log_k).all() and any(_runs_along_the_ridge(r, log_k) for r in draws.R.T):
        yield RIDGE


def _runs_along_the_ridge(r: Floats, log_k: Floats) -> bool:
    if (r > _RIDGE_R).mean() < _RIDGE_SHARE or (r > 1).sum() < 10:
        return False
    log_r, log_k = np.log(r[r > 1]), log_k[r > 1]
    is_spread = np.ptp(log_k) > 0 and np.ptp(log_r) > 1
    return bool(is_spread and np.corrcoef(log_r, log_k)[0, 1] < _RIDGE_CORRELATION)
