"""What the draws conclude, and warnings where the data do not support a conclusion."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gwjax.formatting import number, probability
from gwjax.inference.evaluator import Evaluated
from gwjax.inference.mirror import Mirror
from gwjax.messages import Message, listed, warning
from gwjax.model.model import Model
from gwjax.shapes import Floats
from gwjax.study.parameters import name_in

RIDGE = warning(
    "large_R_small_k",
    "The data also fit a large R with a small k, where rare superspreaders start outbreaks that these data would "
    "not show. So the upper limit of R is poorly determined.",
    "A prior for k from other evidence would help most.",
)

#: Both sides of R = 1 remain possible if each has this share of the draws, or a mode whose log-likelihood is within
#: this of the heaviest mode's.
_LEAST_SHARE_OF_A_SIDE, _AS_LIKELY = 0.01, 3.0
#: The posterior follows the ridge if the upper limit of R is above the first of these and so many times the median,
#: and where R is largest, k is typically below the last.
_RIDGE_R, _RIDGE_TIMES_THE_MEDIAN, _RIDGE_K = 2.0, 2.5, 0.1
#: The data say little if the central 80% interval keeps this share of the prior's width, and the median moves by
#: less than this share of it.
_KEPT_WIDTH, _SMALL_SHIFT = 0.8, 0.2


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


class TwoSided(NamedTuple):
    """The draws of an R for which clusters that died out fit about as well on either side of `critical`."""

    draws: Floats
    critical: float

    def __str__(self) -> str:
        sides = self.draws[self.draws <= self.critical], self.draws[self.draws > self.critical]
        return " or ".join(
            f"about {number(np.median(side), 2)} (probability {probability(len(side) / len(self.draws), draws=1000)})"
            for side in sides
            if len(side)
        )


def undecided(model: Model, draws: Evaluated, modes: Evaluated, mirror: Mirror | None) -> dict[str, TwoSided]:
    """By label, each R that conditioning on extinction leaves on both sides."""
    if mirror is None:
        return {}
    log_likelihood = modes.log_rows @ model.frequency
    at_likely_modes = modes.R[log_likelihood > log_likelihood[0] - _AS_LIKELY]
    found = {}
    for critical in (1.0, mirror.critical_R(modes.position[0])):  # they differ for identical sequences
        has_both_modes = (at_likely_modes > critical).any(axis=0) & (at_likely_modes <= critical).any(axis=0)
        above = (critical < draws.R).mean(axis=0)
        is_two_sided = has_both_modes | (np.minimum(above, 1 - above) > _LEAST_SHARE_OF_A_SIDE)
        for label, group in groups_of(model).items():
            if is_two_sided[group]:
                found[label] = TwoSided(draws.R[:, group], critical)
    return found


def undecided_warnings(by_label: Mapping[str, TwoSided]) -> Iterator[Message]:
    if by_label:
        sides = listed(f"{label} is {sides}" for label, sides in by_label.items())
        critical = max(sides.critical for sides in by_label.values())
        yield two_sided_warning(f"The prior decides the balance: {sides}.", list(by_label), critical)


def two_sided_warning(figures: str, labels: Sequence[str], critical: float) -> Message:
    return warning(
        "two_sided_R",
        f"The data cannot choose between R below {critical:.3g} and R above {critical:.3g}: conditioned on "
        f"extinction, clusters that died out look alike on both sides. {figures}",
        "Report both sides, not one estimate. If no outbreak was left out for growing too large, do not condition on "
        "extinction.",
        parameters=labels,
        critical_R=critical,
    )


def uninformed_warnings(
    model: Model, posterior: Floats, prior: Floats, is_two_sided: bool
) -> Iterator[Message]:
    """Name the parameters whose posterior is neither much narrower than the prior nor far from it.

    An R with a mode on either side of 1 spans as much as its prior, however sharp each mode is, and is left out.
    """
    before, after = (np.quantile(positions, [0.1, 0.5, 0.9], axis=0) for positions in (prior, posterior))
    width = before[2] - before[0]
    is_unmoved = (after[2] - after[0] > _KEPT_WIDTH * width) & (
        np.abs(after[1] - before[1]) < _SMALL_SHIFT * width
    )
    if is_two_sided:
        is_unmoved &= [name_in(label) not in ("R", "R_ratio") for label in model.coordinates]
    unmoved = dict.fromkeys(np.array(model.coordinates)[is_unmoved].tolist())
    if labels := [label for label in unmoved if not _is_meant_to_follow_its_prior(name_in(label))]:
        it = "it" if len(labels) == 1 else "them"
        yield warning(
            "posterior_near_prior",
            f"These data say little about {listed(labels)}: the posterior is close to the prior.",
            f"Report {it} as assumed, not as estimated, and try another prior to see what depends on {it}.",
            parameters=labels,
        )


def _is_meant_to_follow_its_prior(name: str) -> bool:
    return name.startswith(("detection", "same_sequence", "sentinel")) or name.endswith("_effect")


def ridge_warnings(draws: Evaluated) -> Iterator[Message]:
    if "k" not in draws.values:
        return
    k = np.median(draws.values["k"].reshape(len(draws.R), -1), axis=1)
    if np.isfinite(k).all() and np.ptp(k) > 0 and any(_follows_the_ridge(R, k) for R in draws.R.T):
        yield RIDGE


def _follows_the_ridge(R: Floats, k: Floats) -> bool:
    median, large, upper = np.quantile(R, [0.5, 0.9, 0.975])
    has_long_tail = upper > max(_RIDGE_R, _RIDGE_TIMES_THE_MEDIAN * median)
    return bool(has_long_tail and np.median(k[large <= R]) < _RIDGE_K)
