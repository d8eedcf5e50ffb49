"""One end of a profile-likelihood interval, found by walking out from the maximum.

A stiff spring pulls one quantity's score towards a target while everything climbs. Wherever that settles is the
best point with that value of the quantity, and so lies exactly on its profile. This serves derived quantities,
such as R or a level's value, just as it serves coordinates.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gwjax.inference.mle.lbfgs import Climber
from gwjax.inference.mle.summits import DROP, Explorer, Summit
from gwjax.inference.mle.surface import Spot, Task
from gwjax.shapes import Floats

# A spring that is softer than the profile is convex would jump over the end.
_TIMES_THE_CURVATURE, _LEAST_STIFFNESS, _STIFFENING = 50.0, 200.0, 30.0
_LONGEST_FIRST_STRIDE, _LONGEST_STRIDE = 2.0, 6.0
_TOLERANCE, _TOLERANCE_OF_A_RIVAL = 1e-4, 2e-3
_MOST_STRIDES, _MOST_REFINEMENTS, _MOST_DETOURS = 60, 25, 6
_OTHER_SUMMITS_TRIED, _SCATTERED_STARTS_TRIED, _FEW_COORDINATES = 2, 2, 4


class End(NamedTuple):
    """Where one side of an interval ends."""

    #: Infinite if the interval reaches the quantity's limit.
    score: float
    #: How far the likelihood stays at its maximum.
    level_to: float
    #: Where the likelihood has fallen by `DROP`, unless a limit came first.
    crossing: Spot | None
    is_precise: bool

    @property
    def is_level(self) -> bool:
        return self.crossing is None and self.level_to == self.score


class _Step(NamedTuple):
    """A point on the profile, with the climber that knows the ground there."""

    target: float
    spot: Spot
    climber: Climber
    converged: bool = True


class _Stop(NamedTuple):
    """The last step of a march, and the last that was inside the interval."""

    step: _Step
    inside: _Step
    reason: str  # "crossing", "edge" (of the scores), "limit" (that other parameters set) or "lost"


class Walk:
    """The search for the lower end (`side` -1) or the upper end (1) of quantity `number`."""

    def __init__(self, explorer: Explorer, summits: Sequence[Summit], number: int, side: int) -> None:
        self._explorer, self._number, self._side = explorer, number, side
        self._home, *others = summits
        self._others = sorted(others, key=lambda summit: -self._outwards(summit.spot))
        self._top = self._home.spot.height
        self._resolution = explorer.resolution(self._top)
        self._precision = max(2e-5, explorer.surface.rounding(self._top))
        #: A log or logit this large is as good as infinite.
        self._edge = 20.0 if explorer.surface.model.dtype == np.float64 else 12.0
        slopes = (spot.score_slopes[number] for spot in (self._home.spot, self._home.foothold))
        self._variance = max(*(slope @ self._home.covariance @ slope for slope in slopes), 1e-16)
        self._stiffness = max(_TIMES_THE_CURVATURE / self._variance, _LEAST_STIFFNESS)
        self._level_to, self._is_level = self._score(self._home.spot), True

    def to_the_end(self) -> Task[End]:
        """March out, and wherever that stops, look for a better branch of the profile to go on along."""
        origin = self._step_at(self._home.spot, self._home)
        stop = yield from self._march(origin)
        for _ in range(_MOST_DETOURS):
            if stop.reason == "edge":
                break
            if stop.reason == "lost":
                self._stiffness *= _STIFFENING
                onward = self._step_at(stop.inside.spot, self._home)
            elif (onward := (yield from self._better_than(stop.step))) is None:  # type: ignore[assignment]
                break
            is_inside = self._excess(onward) < 0
            stop = yield from (self._march(onward) if is_inside else self._close_in(origin, onward))
        return self._end(stop)

    def _march(self, here: _Step) -> Task[_Stop]:
        """Go out in growing strides, until the likelihood has fallen far enough or the quantity is at its limit."""
        stride = min(-self._excess(here) * math.sqrt(2 * self._variance), _LONGEST_FIRST_STRIDE)
        heading = np.zeros_like(here.spot.point)  # how the point moves with the target
        for _ in range(_MOST_STRIDES):
            if self._outwards(here.spot) > self._edge:
                return _Stop(here, here, "edge")
            there = yield from self._pull(here, here.target + self._side * stride, heading * stride)
            if self._is_at_the_end(there):
                return _Stop(there, here, "crossing")
            if self._excess(there) > 0:
                return (yield from self._close_in(here, there))
            self._note_level(there.spot)
            if self._outwards(there.spot) - self._outwards(here.spot) < 1e-4 * stride:
                return _Stop(there, there, "limit" if there.converged else "lost")
            fall = self._excess(there) - self._excess(here)
            just_past_the_end = -1.05 * stride * self._excess(there) / fall if fall > 0 else math.inf
            heading = (there.spot.point - here.spot.point) / stride
            here, stride = there, min(just_past_the_end, 3 * stride, _LONGEST_STRIDE)
        return _Stop(here, here, "lost")

    def _close_in(self, inside: _Step, outside: _Step) -> Task[_Stop]:
        """Find the end between two steps, by false position with the Illinois rule."""
        below, above = self._excess(inside), self._excess(outside)
        latest = outside
        for _ in range(_MOST_REFINEMENTS):
            share = below / (below - above)
            target = inside.target + share * (outside.target - inside.target)
            shift = share * (outside.spot.point - inside.spot.point)
            step = yield from self._pull(inside._replace(climber=latest.climber), target, shift)
            if self._is_at_the_end(step):
                return _Stop(step, inside, "crossing")
            if self._excess(step) < 0:
                self._note_level(step.spot)
                inside, below, above = step, self._excess(step), above / 2 if latest is inside else above
            else:
                outside, above, below = step, self._excess(step), below / 2 if latest is outside else below
            latest = step
        return _Stop(latest, inside, "crossing" if abs(self._excess(latest)) < 0.01 else "lost")

    def _better_than(self, last: _Step) -> Task[_Step | None]:
        """A summit beyond this step, or a better point with the same pull, climbed to from elsewhere.

        The march may have kept to a branch that another has overtaken, or left a parameter on a boundary, where
        its gradient is too faint to bring it back.
        """
        if self._others and self._outwards(self._others[0].spot) > self._outwards(last.spot):
            self._is_level = False
            return self._step_at(self._others[0].spot, self._others[0])
        summits = [self._home, *self._others[:_OTHER_SUMMITS_TRIED]]
        starts = [self._step_at(summit.foothold, summit) for summit in summits]
        if len(last.spot.point) <= _FEW_COORDINATES:
            for point in self._explorer.starts[:_SCATTERED_STARTS_TRIED]:
                starts.append(self._step_at((yield point), self._home))
        to_beat = self._objective(last.spot, last.target)[0] + self._resolution
        for start in starts:
            rival = yield from self._pull(start, last.target, 0.0, _TOLERANCE_OF_A_RIVAL)
            if self._objective(rival.spot, last.target)[0] > to_beat:
                return (yield from self._pull(rival, last.target, 0.0))
        return None

    def _pull(
        self, start: _Step, target: float, shift: Floats | float, tolerance: float = _TOLERANCE
    ) -> Task[_Step]:
        """Climb with the spring at `target`, from a guess at where that will end or else from the start itself."""
        for point in (start.spot.point + shift, start.spot.point):
            spot, converged = yield from start.climber.climb(
                point, tolerance, lambda spot: self._objective(spot, target)
            )
            if converged or not np.any(shift):
                break
        return _Step(target, spot, start.climber, converged)

    def _objective(self, spot: Spot, target: float) -> tuple[float, Floats]:
        stretch = self._score(spot) - target
        force = self._stiffness * stretch
        return spot.height - force * stretch / 2, spot.gradient - force * spot.score_slopes[self._number]

    def _step_at(self, spot: Spot, near: Summit) -> _Step:
        """A place to start from, whose climber expects the curvature of a summit and of the spring together."""
        slope = spot.score_slopes[self._number]
        precision = np.linalg.inv(near.covariance) + self._stiffness * np.outer(slope, slope)
        curvatures, axes = np.linalg.eigh(precision)
        root = axes / np.sqrt(np.maximum(curvatures, 1e-14 * curvatures.max()))
        return _Step(self._score(spot), spot, Climber(self._explorer.compass, root))

    def _end(self, stop: _Stop) -> End:
        spot = stop.step.spot
        score = self._side * math.inf if stop.reason == "edge" else self._score(spot)
        if stop.reason in ("edge", "limit"):
            return End(score, score if self._is_level else self._level_to, None, is_precise=True)
        return End(score, self._level_to, spot, stop.reason == "crossing" and stop.step.converged)

    def _note_level(self, spot: Spot) -> None:
        self._is_level &= spot.height > self._top - self._resolution
        if self._is_level:
            self._level_to = self._score(spot)

    def _excess(self, step: _Step) -> float:
        """Above 0 outside the interval. As the root of the drop it is nearly linear in the score."""
        return math.sqrt(min(max(self._top - step.spot.height, 0), 25)) - math.sqrt(DROP)

    def _is_at_the_end(self, step: _Step) -> bool:
        return abs(self._excess(step)) < self._precision

    def _score(self, spot: Spot) -> float:
        return float(spot.scores[self._number])

    def _outwards(self, spot: Spot) -> float:
        return self._side * self._score(spot)
