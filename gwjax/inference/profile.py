"""95% profile-likelihood intervals, for derived quantities such as R just as for parameters.

The profile of a quantity x (after its `Transform`) is the highest log-likelihood l among the positions that have
that x. An interval ends where the *likelihood root* r(x) = sqrt(2 (max l - profile(x))) reaches 1.96.

A point of the profile is found by maximising l - w (x - t)^2 / 2 for a target t: the quadratic penalty method
(Nocedal and Wright, Numerical Optimization, section 17.1). The solution need not reach t, but it is the best
position for the x that it has, so it lies exactly on the profile. And the profile falls there at the rate w (t - x),
the Lagrange multiplier. Since r is nearly linear in x, Newton's method then finds an end in three or four solutions.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from gwjax.inference.optimize import Search, run_together
from gwjax.inference.progress import Progress
from gwjax.inference.surface import Point, Surface, log_likelihood_at, untransformed
from gwjax.results.fit import Interval
from gwjax.shapes import Floats
from gwjax.study.vectors import Quantity

#: The 97.5% point of the normal distribution, and how far the ends of an interval are below the maximum.
Z = 1.959963984540054
DROP = Z**2 / 2

#: The penalty's weight is so many times the profile's curvature at the maximum, and at least the second number. If
#: it is less than the profile is convex anywhere, solutions jump over that part, and it is raised by the third.
_TIMES_THE_CURVATURE, _LEAST_WEIGHT, _HEAVIER = 50.0, 200.0, 30.0
#: The most that the target moves: at first, at any step, and as a multiple of its last move.
_LONGEST_FIRST_STEP, _LONGEST_STEP, _GROWTH = 2.0, 6.0, 3.0
#: The optimiser's tolerance on the profile, and in looking for a higher branch of it.
_TOLERANCE, _ROUGH_TOLERANCE = 2e-4, 2e-3
#: Once r is this near to Z, the last Newton step is taken without solving again.
_NEAR_THE_END = 1e-3
_MOST_SOLUTIONS, _MOST_BRANCHES = 50, 6
#: A higher branch is sought from so many other maxima, and from scattered starts if the coordinates are few.
_OTHER_STARTS, _FEW_COORDINATES = 2, 4
#: On the transformed scale: the range of ordinary values; where a maximum may be on its way to a limit; and the
#: least difference that matters.
_ORDINARY, _FAR_OUT, _ALIKE = 5.0, 11.0, 0.05


class Maximum(NamedTuple):
    """A local maximum of the likelihood."""

    point: Point
    has_converged: bool
    #: The Cholesky factor of the inverse of the observed information.
    scale: Floats
    #: The same point, but brought back from every boundary to where the gradient is large enough to follow.
    interior: Point


class End(NamedTuple):
    """Where one side of an interval ends, on the transformed scale."""

    #: Infinite if the interval reaches the quantity's limit.
    x: float
    #: How far the profile stays at the maximum.
    flat_to: float
    #: Where the profile has fallen by `DROP`, unless a limit came first.
    crossing: Point | None
    is_precise: bool

    @property
    def is_flat(self) -> bool:
        return self.crossing is None and self.flat_to == self.x


class Profile(NamedTuple):
    quantity: Quantity
    #: Its place among the model's quantities.
    number: int
    lower: End
    upper: End

    @property
    def is_arbitrary(self) -> bool:
        """Whether a whole range of ordinary values are as likely as the maximum."""
        flat_range = min(self.upper.flat_to, _ORDINARY) - max(self.lower.flat_to, -_ORDINARY)
        return (self.lower.is_flat and self.upper.is_flat) or flat_range > 2 * _ALIKE

    @property
    def on_boundary(self) -> bool:
        return self.lower.is_flat != self.upper.is_flat and not self.is_arbitrary

    def interval(self, maximum: Point) -> Interval:
        if self.on_boundary:
            estimate = untransformed(self.quantity, (self.lower if self.lower.is_flat else self.upper).x)
        elif self.lower.is_flat and self.upper.is_flat:
            estimate = self.value(maximum)
        else:
            estimate = untransformed(self.quantity, self._x(maximum))
        return Interval(estimate, *(untransformed(self.quantity, end.x) for end in (self.lower, self.upper)))

    def value(self, maximum: Point) -> float:
        """At any maximum: the quantity's limit, if the interval has no end on that side and the point is far out."""
        x = self._x(maximum)
        limit = math.copysign(math.inf, x)
        is_at_limit = abs(x) > _FAR_OUT and limit in (self.lower.x, self.upper.x)
        return untransformed(self.quantity, limit if is_at_limit else x)

    def tells_apart(self, one: Point, other: Point) -> bool:
        first, second = (min(max(self._x(point), -_ORDINARY), _ORDINARY) for point in (one, other))
        return abs(first - second) > _ALIKE

    def _x(self, point: Point) -> float:
        return float(point.transformed[self.number])


def profiles(
    surface: Surface, maxima: Sequence[Maximum], starts: Sequence[Point], progress: Progress
) -> list[Profile]:
    """Of every quantity, about the first of the maxima. Each interval covers the others too."""
    quantities = surface.model.quantities
    searches = [
        _EndSearch(surface, maxima, starts, number, side).run()
        for number in range(len(quantities))
        for side in (-1, 1)
    ]
    progress.begin("profiling", len(searches))
    ends = run_together(searches, surface.at, progress)
    return [
        Profile(quantity, number, ends[2 * number], ends[2 * number + 1])
        for number, quantity in enumerate(quantities)
    ]


class _OnProfile(NamedTuple):
    """A point of the profile. Its `target` and `x` are measured outwards, so they grow towards the end."""

    point: Point
    target: float
    x: float
    #: The likelihood root.
    r: float
    #: The maximum whose curvature preconditions the search from here.
    near: Maximum
    has_converged: bool = True


class _Stop(NamedTuple):
    """Where Newton's method ended, and its last point inside the interval.

    It may have found the `crossing`, gone as far as `infinity`, met a `limit` that other parameters set, or `failed`.
    """

    last: _OnProfile
    inside: _OnProfile
    reason: Literal["crossing", "infinity", "limit", "failed"]


class _EndSearch:
    """The search for the lower end (`side` -1) or the upper end (1) of the interval of one quantity."""

    def __init__(
        self, surface: Surface, maxima: Sequence[Maximum], starts: Sequence[Point], number: int, side: int
    ) -> None:
        self._optimizer, self._number, self._side = surface.optimizer, number, side
        self._best, *others = maxima
        self._others = sorted(others, key=lambda maximum: -self._x(maximum.point))
        self._starts = starts[:_OTHER_STARTS] if surface.model.size <= _FEW_COORDINATES else []
        self._top = self._best.point.log_likelihood
        self._resolution = surface.resolution(self._top)
        self._precision = max(_NEAR_THE_END, self._resolution / 10)
        #: A log or a logit this large is as good as infinite.
        self._infinity = 20.0 if surface.model.dtype == np.float64 else 12.0
        gradients = (point.jacobian[number] for point in (self._best.point, self._best.interior))
        self._sd = max(*(float(np.linalg.norm(gradient @ self._best.scale)) for gradient in gradients), 1e-8)
        self._weight = max(_TIMES_THE_CURVATURE / self._sd**2, _LEAST_WEIGHT)
        self._flat_to, self._is_flat = self._x(self._best.point), True

    def run(self) -> Search[Point, End]:
        """Follow the profile outwards, and wherever that stops, look for a higher branch of it to go on along."""
        origin = first = self._at(self._best.point, self._best)
        if origin.x < -self._infinity:
            # The maximum is at the other limit. A probability may have rounded to 1 there, and have no gradient.
            first = yield from self._solve(self._at(self._best.interior, self._best), -_FAR_OUT)
            origin = origin._replace(target=-self._infinity, x=-self._infinity)
            self._note_if_flat(first)
        stop = yield from self._newton(origin, first)
        for _ in range(_MOST_BRANCHES):
            onward: _OnProfile | None = None
            if stop.reason == "failed":
                self._weight *= _HEAVIER
                onward = self._at(stop.inside.point, stop.inside.near)
            elif stop.reason != "infinity":
                onward = yield from self._higher_branch(stop.last)
            if onward is None:
                break
            stop = yield from self._newton(origin, onward)
        return self._end(stop)

    def _newton(self, origin: _OnProfile, latest: _OnProfile) -> Search[Point, _Stop]:
        """Solve r = Z for the target: in limited steps until the end is bracketed, then with bisection at need."""
        inside, outside = (latest, None) if latest.r < Z else (origin, latest)
        earlier, longest = None, _LONGEST_FIRST_STEP
        for _ in range(_MOST_SOLUTIONS):
            if abs(latest.r - Z) < self._precision:
                return _Stop(latest, inside, "crossing")
            if inside.x > self._infinity:
                return _Stop(inside, inside, "infinity")
            target = self._newton_target(latest)
            if outside is None:
                if (
                    target == math.inf and earlier is None
                ):  # at a maximum, only its curvature tells how far to go
                    target = latest.target + (Z - latest.r) * self._sd * (
                        1 + 1 / (self._weight * self._sd**2)
                    )
                target = min(target, latest.target + longest)
                longest = min(_GROWTH * (target - latest.target), _LONGEST_STEP)
            else:
                is_slow = earlier is not None and abs(latest.r - Z) > 0.7 * abs(earlier.r - Z)
                if is_slow or not inside.target < target < outside.target:
                    target = (inside.target + outside.target) / 2
            earlier, latest = latest, (yield from self._solve(latest, target, earlier))
            if latest.r > Z:
                outside = latest
                continue
            self._note_if_flat(latest)
            is_stuck = latest.x - inside.x < 1e-4 * (target - inside.target) and latest.r - inside.r < 1e-3
            if outside is None and is_stuck:
                return _Stop(latest, latest, "limit" if latest.has_converged else "failed")
            inside = latest
        return _Stop(latest, inside, "crossing" if abs(latest.r - Z) < 10 * self._precision else "failed")

    def _newton_target(self, here: _OnProfile) -> float:
        """The target whose solution would be the end, were r linear in x. Infinite if the profile is not falling."""
        multiplier = self._weight * (here.target - here.x)
        if multiplier <= 0 or here.r**2 / 2 < self._resolution:
            return math.inf
        slope_of_r = multiplier / here.r
        return here.x + (Z - here.r) / slope_of_r + Z * slope_of_r / self._weight

    def _higher_branch(self, last: _OnProfile) -> Search[Point, _OnProfile | None]:
        """A maximum beyond this point, or a better solution for the same target, found from elsewhere.

        The search may have kept to a branch that another has overtaken, or left a parameter on a boundary, where
        its gradient is too small to bring it back.
        """
        if self._others and self._x(self._others[0].point) > last.x:
            self._is_flat = False
            return self._at(self._others[0].point, self._others[0])
        starts = [
            self._at(maximum.interior, maximum) for maximum in (self._best, *self._others[:_OTHER_STARTS])
        ]
        starts += [self._at(point, self._best) for point in self._starts]
        to_beat = self._penalised(last.target, last.point)[0] + self._resolution
        for start in starts:
            rival = yield from self._solve(start, last.target, tolerance=_ROUGH_TOLERANCE)
            if self._penalised(last.target, rival.point)[0] > to_beat:
                return (yield from self._solve(rival, last.target))
        return None

    def _solve(
        self,
        start: _OnProfile,
        target: float,
        earlier: _OnProfile | None = None,
        tolerance: float = _TOLERANCE,
    ) -> Search[Point, _OnProfile]:
        """The solution for a target: from the line through two points, and if that fails, from the later of them."""
        guesses = [start.point.position]
        if earlier is not None and earlier.target != start.target:
            share = (target - start.target) / (start.target - earlier.target)
            guesses.insert(0, guesses[0] + min(share, _GROWTH) * (guesses[0] - earlier.point.position))
        objective, preconditioner = partial(self._penalised, target), self._preconditioner(start)
        for guess in guesses:
            solution = yield from self._optimizer.maximize(objective, guess, preconditioner, tolerance)
            if solution.has_converged:
                break
        return self._at(solution.found, start.near)._replace(
            target=target, has_converged=solution.has_converged
        )

    def _preconditioner(self, start: _OnProfile) -> Floats:
        """A square root of the inverse of I + w g g', for the observed information I and the gradient g of x."""
        scale = start.near.scale
        v = math.sqrt(self._weight) * start.point.jacobian[self._number] @ scale
        root = math.sqrt(1 + v @ v)
        return scale - np.outer(scale @ v, v) / (root * (1 + root))

    def _end(self, stop: _Stop) -> End:
        last, side = stop.last, self._side
        if stop.reason in ("infinity", "limit"):
            x = side * (math.inf if stop.reason == "infinity" else last.x)
            return End(x, x if self._is_flat else side * self._flat_to, None, is_precise=True)
        multiplier = self._weight * (last.target - last.x)
        last_step = (Z - last.r) * last.r / multiplier if multiplier > 0 else 0.0
        x = last.x + (last_step if stop.reason == "crossing" and abs(last_step) < _ALIKE else 0.0)
        return End(
            side * x, side * self._flat_to, last.point, stop.reason == "crossing" and last.has_converged
        )

    def _note_if_flat(self, here: _OnProfile) -> None:
        self._is_flat &= here.r**2 / 2 < self._resolution
        if self._is_flat:
            self._flat_to = here.x

    def _at(self, point: Point, near: Maximum) -> _OnProfile:
        r = math.sqrt(2 * max(self._top - point.log_likelihood, 0))
        return _OnProfile(point, self._x(point), self._x(point), r, near)

    def _penalised(self, target: float, point: Point) -> tuple[float, Floats]:
        (value, gradient), gap = log_likelihood_at(point), self._x(point) - target
        x_gradient = self._side * point.jacobian[self._number]
        return value - self._weight * gap * gap / 2, gradient - self._weight * gap * x_gradient

    def _x(self, point: Point) -> float:
        return self._side * float(point.transformed[self._number])
