"""Optax's L-BFGS, in a loop that calls the objective in one place only.

Compiling the likelihood's gradient is most of the wait for a maximum, and `optax.lbfgs` with its own line search
compiles three copies of it. Here every pass of the loop evaluates one trial point, and then either moves there or
tries another step length: doubled while too short, bisected once too long, until the strong Wolfe conditions hold.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

_SUFFICIENT_DECREASE, _CURVATURE = 1e-4, 0.9
_LONGEST_FIRST_TRY = 4.0
_FLAT = 1e-7  # on the way to a boundary, what is left to gain is about the size of the gradient
_UNFINISHED = 0.01  # a search that stalls while expecting to gain this much has failed
_PATIENT_TRIALS, _IDLE_TRIALS, _MOST_TRIALS = 12, 30, 2000


class _Place(NamedTuple):
    point: Array
    value: Array
    grad: Array
    aux: Any


class _Search(NamedTuple):
    """A search along `direction`, for a length between one that was too short and one that was too long."""

    origin: _Place
    memory: Any
    direction: Array
    length: Any
    short: Any = 0.0
    long: Any = np.inf
    trials: Any = 0


def minimise(objective: Callable[[Array], tuple[Array, Any]], start: Array) -> tuple[Array, Any, Array]:
    """The minimum nearest to `start` of a function that returns (value, aux): the point, its aux, and success."""
    lbfgs = optax.scale_by_lbfgs()
    no_memory = lbfgs.init(start)

    def advance(carry: tuple[_Search, Array, Array]) -> tuple[_Search, Array, Array]:
        search, trials, idle = carry
        origin = search.origin
        point = origin.point + search.length * search.direction
        (value, aux), grad = jax.value_and_grad(objective, has_aux=True)(point)
        value = jnp.where(jnp.isfinite(value) & jnp.isfinite(grad).all(), value, jnp.inf)

        slope, slope_here = origin.grad @ search.direction, grad @ search.direction
        rounding = np.finfo(start.dtype).eps ** 0.8 * (1 + abs(value))
        descended = value - rounding <= origin.value + _SUFFICIENT_DECREASE * search.length * slope
        too_long = ~descended | (slope_here > -_CURVATURE * slope)
        levelled, bracketed = slope_here >= _CURVATURE * slope, too_long | (search.long < jnp.inf)
        move = (trials == 0) | (~too_long & (levelled | (bracketed & (search.trials >= _PATIENT_TRIALS))))

        # A step that never levelled off would teach a negative curvature, so the memory starts afresh.
        step, memory = lbfgs.update(grad, _choose(levelled, search.memory, no_memory), point)
        first_try = jnp.minimum(1, _LONGEST_FIRST_TRY / abs(step).max())
        moved = _Search(_Place(point, value, grad, aux), memory, -step, first_try)

        short = jnp.where(too_long, search.short, search.length)
        long = jnp.where(too_long, search.length, search.long)
        length = jnp.where(bracketed, (short + long) / 2, 2 * short)
        retried = search._replace(length=length, short=short, long=long, trials=search.trials + 1)
        gained = move & (value < origin.value - rounding)
        return _choose(move, moved, retried), trials + 1, jnp.where(gained, 0, idle + (move | bracketed))

    def unfinished(carry: tuple[_Search, Array, Array]) -> Array:
        (origin, *_), trials, idle = carry
        sloping = (origin.value < jnp.inf) & (abs(origin.grad).max() > _FLAT)
        return (trials == 0) | (sloping & (idle < _IDLE_TRIALS) & (trials < _MOST_TRIALS))

    zeros = jnp.zeros_like(start)
    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), jax.eval_shape(objective, start)[1])
    nowhere = _Search(_Place(start, jnp.array(jnp.inf, start.dtype), zeros, blank), no_memory, zeros, 1.0)
    search, trials, _ = jax.lax.while_loop(unfinished, advance, (nowhere, jnp.int32(0), jnp.int32(0)))
    point, value, grad, aux = search.origin
    return point, aux, (value < jnp.inf) & (trials < _MOST_TRIALS) & (-grad @ search.direction < _UNFINISHED)


def _choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
