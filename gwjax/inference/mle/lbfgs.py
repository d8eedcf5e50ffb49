"""Climbing by Optax's L-BFGS, with the line search on the host.

`optax.lbfgs` with its own line search would compile three copies of the likelihood's gradient, which is most of
the wait for a maximum, and could not be interrupted. Here Optax only turns gradients into directions.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array, Float

from gwjax.inference.compile import Program
from gwjax.inference.mle.surface import Spot, Task
from gwjax.shapes import Floats

#: What is to be maximised at a spot, and its gradient.
Objective = Callable[[Spot], tuple[float, Floats]]
#: The fields of Optax's state.
Memory = tuple[Floats, ...]

# The coordinates are scaled already, so Optax is not to guess a scale.
_LBFGS = optax.scale_by_lbfgs(memory_size=40, scale_init_precond=False)
_SUFFICIENT_RISE, _LEVELLED = 1e-4, 0.9  # the strong Wolfe conditions
_REACH = 3.0  # the most that a first try moves a coordinate; far away the likelihood can be flat, or slow
# On the way to a boundary the likelihood is level, and a coordinate that ran on would take up every step. Beyond
# this, a log or a logit is infinite to every digit, so it is drawn back.
_FENCE, _FENCE_STIFFNESS = 40.0, 0.01
_MOST_TRIES, _MOST_IDLE_STEPS, _MOST_STEPS = 16, 4, 500
_UNFINISHED = 0.01  # a climb that stalls while expecting to gain this much has failed


def height_of(spot: Spot) -> tuple[float, Floats]:
    return spot.height, spot.gradient


class Compass:
    """Optax's direction of ascent, compiled once for all the climbs in so many coordinates.

    Args:
        rounding: for a value of the objective, the change in it that may be mere rounding.
    """

    def __init__(self, size: int, rounding: Callable[[float], float]) -> None:
        self.rounding, zeros = rounding, np.zeros(size)
        self.blank = tuple(np.zeros(field.shape, field.dtype) for field in jax.eval_shape(_LBFGS.init, zeros))
        self.direction = Program(_direction, (), self.blank, zeros, zeros, zeros)


def _direction(
    _: tuple[()],
    memory: Memory,
    step: Float[Array, " size"],
    before: Float[Array, " size"],
    after: Float[Array, " size"],
) -> tuple[Float[Array, " size"], Memory]:
    """The next direction, given the last step and the gradients at its ends. A step of 0 teaches nothing."""
    state = optax.ScaleByLBFGSState(*memory)._replace(params=0 * step, updates=-before)
    descent, state = _LBFGS.update(-after, state, step)  # Optax minimises
    return -descent, tuple(state)


class Arrival(NamedTuple):
    spot: Spot
    converged: bool


class _Place(NamedTuple):
    """A spot as a climb sees it: its objective, and the gradient in the climb's own coordinates."""

    spot: Spot
    value: float
    gradient: Floats


class Climber:
    """Climbs objectives of like curvature one after another, and keeps what it learns of that curvature.

    Args:
        root: a square root [size, size] of the covariance that is expected at the top. The climbs move only
            along its columns, so a row of zeros holds a coordinate still.
    """

    def __init__(self, compass: Compass, root: Floats) -> None:
        self._compass, self._root, self._memory = compass, root, compass.blank

    def climb(self, start: Floats, tolerance: float, objective: Objective = height_of) -> Task[Arrival]:
        """Go up from `start` until no slope, per standard deviation, is above `tolerance`."""
        here = yield from self._visit(start, objective)
        if not math.isfinite(here.value):
            return Arrival(here.spot, converged=False)
        step, before, idle = np.zeros_like(start), here, 0
        for _ in range(_MOST_STEPS):
            if np.abs(here.gradient).max() < tolerance:
                return Arrival(here.spot, converged=True)
            direction = self._direction(step, before.gradient, here.gradient)
            length, there = yield from self._line_search(here, direction, objective)
            has_gained = there.value > here.value + self._compass.rounding(here.value)
            step, before, here, idle = length * direction, here, there, 0 if has_gained else idle + 1
            if idle >= _MOST_IDLE_STEPS:
                return Arrival(here.spot, bool(before.gradient @ direction < _UNFINISHED))
            if length == 0:  # what it had learnt led nowhere
                self._memory, idle = self._compass.blank, idle + 1
        return Arrival(here.spot, converged=False)

    def _visit(self, point: Floats, objective: Objective) -> Task[_Place]:
        spot = yield point
        if spot.height == -math.inf:
            return _Place(spot, -math.inf, spot.gradient)
        value, gradient = objective(spot)
        beyond = point - np.clip(point, -_FENCE, _FENCE)
        value, gradient = (
            value - _FENCE_STIFFNESS * float(beyond @ beyond) / 2,
            gradient - _FENCE_STIFFNESS * beyond,
        )
        return _Place(spot, value, gradient @ self._root)

    def _direction(self, step: Floats, before: Floats, after: Floats) -> Floats:
        if not step @ (before - after) > 0:  # an upward bend would teach L-BFGS to go downhill
            step, before = np.zeros_like(step), after
        direction, self._memory = self._compass.direction(self._memory, step, before, after)
        if not 0 < direction @ after < math.inf:
            direction, self._memory = after, self._compass.blank
        return direction.astype(float)

    def _line_search(
        self, here: _Place, direction: Floats, objective: Objective
    ) -> Task[tuple[float, _Place]]:
        """A length at which the objective has risen and levelled off; failing that, the longest that rose, or 0."""
        move, slope = self._root @ direction, here.gradient @ direction
        least = here.value - self._compass.rounding(here.value)
        short, at_short, long, at_long = 0.0, here, math.inf, here
        length = min(1.0, _REACH / np.abs(move).max())
        for _ in range(_MOST_TRIES):
            there = yield from self._visit(here.spot.point + length * move, objective)
            has_risen = there.value >= least + _SUFFICIENT_RISE * length * slope
            steepness = there.gradient @ direction / slope
            if has_risen and abs(steepness) <= _LEVELLED:
                return length, there
            if has_risen and steepness > 0:
                short, at_short = length, there
            else:
                long, at_long = length, there
            if long < math.inf:
                promised = (long - short) * float(at_short.gradient @ direction)
                length = short + (long - short) * _top_of_parabola(promised, at_long.value - at_short.value)
            elif length * np.abs(move).max() < _REACH:
                length = min(4 * length, 1.01 * _REACH / np.abs(move).max())
            else:
                break
        return short, at_short


def _top_of_parabola(promised: float, gained: float) -> float:
    """Where along a step the top is likely to be, from the gain that its first slope promised and the real one."""
    return min(max(promised / (2 * (promised - gained)), 0.1), 0.7) if promised > gained else 0.5
