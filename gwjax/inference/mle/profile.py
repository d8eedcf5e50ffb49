"""95% profile-likelihood intervals, found by walking out from the maximum on each side of each quantity.

A walk is a generator: it yields the start of the climb that it needs next, and is sent the result. That lets all
the walks advance together, a batch of climbs at a time.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from gwjax.inference.mle.surface import Climb, Start, Surface, highest

_DROP = 1.920729410347062  # half the 95% point of chi-squared with one degree of freedom
_EDGE = 20.0  # a log or logit this large is as good as infinite
_FIRST_STRIDE, _LONGEST_STRIDE, _HARDEST_PULL = 0.25, 4.0, 1e6
_MOST_REFINEMENTS = 30


class End(NamedTuple):
    """Where one side of an interval ends."""

    score: float
    #: The likelihood stays at its maximum all the way there.
    level: bool = False
    #: The point at which the likelihood has fallen far enough, unless the quantity's limit came first.
    crossing: Climb | None = None
    precise: bool = True


class Profile(NamedTuple):
    interval: tuple[float, ...]
    ends: tuple[End, End]

    @property
    def is_flat(self) -> bool:
        return all(end.level for end in self.ends)

    @property
    def on_boundary(self) -> bool:
        return self.ends[0].level != self.ends[1].level


def resolution(best: Climb) -> float:
    """Log-likelihoods closer than this are the same."""
    return max(1e-5, 300 * float(np.finfo(best.height.dtype).eps * abs(best.height)))


def profiles(surface: Surface, best: Climb) -> tuple[dict[str, Profile], Climb]:
    """Each quantity's profile about `best`, and the highest point that any of them came upon."""
    walks = {(n, side): _walk(best, n, side) for n in range(len(surface.labels)) for side in (-1, 1)}
    replies: dict[tuple[int, int], Any] = dict.fromkeys(walks)
    ends, peak = {}, best
    while replies:
        starts = {}
        for key, reply in replies.items():
            try:
                starts[key] = walks[key].send(reply)
            except StopIteration as finished:
                ends[key] = finished.value
        replies = dict(zip(starts, surface.climb(list(starts.values())), strict=True)) if starts else {}
        peak = highest([peak, *replies.values()])

    def profile(number: int) -> Profile:
        lower, upper = ends[number, -1], ends[number, 1]
        estimate = (
            best.scores[number] if lower.level == upper.level else (lower if lower.level else upper).score
        )
        interval = tuple(
            surface.value(number, float(score)) for score in (estimate, lower.score, upper.score)
        )
        return Profile(interval, (lower, upper))

    return {label: profile(number) for number, label in enumerate(surface.labels)}, peak


def _walk(best: Climb, number: int, side: int) -> Generator[Start, Climb, End]:
    near, inside = float(np.clip(best.scores[number], -_EDGE, _EDGE)), best
    stride, level = _FIRST_STRIDE, True
    while side * inside.scores[number] < _EDGE:
        if abs(near) > _HARDEST_PULL:  # a derived quantity has met a limit that other parameters set
            return End(inside.scores[number], level)
        far = near + side * stride
        onward = yield Start(inside.point, number, far)
        if onward.height < best.height - _DROP:
            return (yield from _cross(best, number, (near, inside), (far, onward)))
        level &= bool(onward.height > best.height - resolution(best))
        # Where the likelihood is far stiffer than the spring, the quantity lags, and the pull must grow.
        lag = abs(far - float(onward.scores[number]))
        near, inside, stride = far, onward, min(2 * stride, max(_LONGEST_STRIDE, lag))
    return End(side * math.inf, level)


def _cross(
    best: Climb, number: int, inner: tuple[float, Climb], outer: tuple[float, Climb]
) -> Generator[Start, Climb, End]:
    """Close in on the end from two (target, climb) pairs that bracket it, by the Illinois rule."""

    def excess(climb: Climb) -> float:
        # The root of the drop is close to linear in the target, so few climbs are needed.
        return math.sqrt(np.clip(best.height - climb.height, 0, 100)) - math.sqrt(_DROP)

    (a, inside), (b, climb) = inner, outer
    at_a, at_b = excess(inside), excess(climb)
    for _ in range(_MOST_REFINEMENTS):
        if abs(at_b) < resolution(best):
            break
        target = b - at_b * (b - a) / (at_b - at_a)
        climb = yield Start(inside.point, number, target)
        a, at_a = (b, at_b) if excess(climb) * at_b < 0 else (a, at_a / 2)
        b, at_b = target, excess(climb)
        inside = climb if at_b < 0 else inside
    return End(climb.scores[number], crossing=climb, precise=bool(climb.converged) and abs(at_b) < 0.01)
