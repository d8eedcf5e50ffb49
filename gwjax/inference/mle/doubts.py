"""Where a maximum says less than it seems to, in plain words."""

from collections.abc import Iterator, Sequence

import numpy as np

from gwjax.inference.conclusions import listed
from gwjax.inference.diagnostics import RIDGE
from gwjax.inference.mle.profile import Profile
from gwjax.inference.mle.summits import Summit
from gwjax.inference.mle.surface import Spot
from gwjax.results.printing import number

_RIDGE_R, _RIDGE_K = 10, 0.05


def of_search(found: Sequence[Profile], has_settled: bool) -> Iterator[str]:
    if not has_settled:
        yield "The search for the maximum did not settle, so the estimates may be off. Raise starts."
    if rough := [own.quantity.label for own in found if not (own.lower.is_precise and own.upper.is_precise)]:
        yield (
            f"The profile likelihood of {listed(rough)} could not be followed to the end of its interval, so "
            "that end may be off. Compare a fit by NUTS."
        )


def of_estimates(found: Sequence[Profile], best: Spot) -> Iterator[str]:
    if arbitrary := [own.quantity.label for own in found if own.is_arbitrary]:
        yield (
            f"The likelihood does not depend on {listed(arbitrary)} at its maximum, so that estimate is "
            "arbitrary, and only the interval means anything. Fix it, or use a simpler model."
        )
    of_r, of_k = ([own for own in found if own.quantity.name == name] for name in ("R", "k"))
    has_large_r = any(own.interval(best).upper > _RIDGE_R for own in of_r)
    if has_large_r and any(own.interval(best).lower < _RIDGE_K for own in of_k):
        yield RIDGE


def of_maxima(found: Sequence[Profile], maxima: Sequence[Summit], is_conditioned: bool) -> Iterator[str]:
    """`maxima` are those that the data cannot choose among."""
    if len(maxima) < 2:
        return
    sides = []
    for profile in (own for own in found if own.quantity.name == "R"):
        values = np.array([profile.value(summit.spot) for summit in maxima])
        if is_conditioned and values.min() <= 1 < values.max():
            below, above = values[values <= 1][0], values[values > 1][0]
            sides.append(f"{profile.quantity.label} = {number(below)} or {number(above)}")
    if sides:
        yield (
            "The data cannot choose between R below 1 and R above 1: conditioned on extinction, clusters that "
            f"died out look alike on both sides. The likelihood has a maximum at {listed(sides, '; ')}. Report "
            "both; the interval spans them, though values between may fit badly. If no outbreak was left out "
            "for growing too large, do not condition on extinction."
        )
        return
    first, *others = (summit.spot for summit in maxima)
    differing = [own.quantity.label for own in found if any(own.tells_apart(first, spot) for spot in others)]
    yield (
        f"The data cannot choose among {len(maxima)} equally good maxima, which differ in {listed(differing)}. "
        "The intervals span them all, though values between may fit badly."
    )
