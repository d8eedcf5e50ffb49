"""Where to put a circle: at the saddle point, where the wanted coefficients are the largest ones.

For s index cases and counts c, Cauchy's bound on the coefficient is H(x)^s / x^c, and the saddle point minimises
its log (Bornemann 2011). That is the exponential tilting under which clusters have c cases on average. Written
in log h, with x = h / G(h), the objective

    s @ log h - c @ (log h - log G(h))

is convex and needs no equation solved. It is minimised by Newton's method with step halving.

Wherever h >= w * G(h), the series for H converges at w, and H <= h. The searches only visit such points, so a
poor result can only cost digits, which the error estimate reports, and never gives a wrong answer. Nothing here
has derivatives, since the coefficients do not depend on the radii: callers stop their arguments' gradients.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.finalsize.contour.equation import Recording, Starts, real_root
from gwjax.kernels import add_up, solve
from gwjax.offspring import Offspring
from gwjax.pytrees import PlanArray

Objective = Callable[[Array], Float[Array, ""]]

_MAX_STEPS = 100
#: In log h. The objective is a log of sums of exponentials, whose quadratic model holds over about this far.
_LONGEST_STEP = 2.0
#: Past this |log h|, a penalty keeps the minimum finite. A type that rare adds nothing in float32.
_FAR = 15.0
_GOOD_ENOUGH = 2e-3  # the squared Newton decrement: twice the log of the factor still to be gained
_UNCOUNTED = 0.1  # the cases to aim for, of a type that takes part but has no axis
#: The log barrier's last weight, summed over types, bounds what it costs in the log of Cauchy's bound (Boyd and
#: Vandenberghe 2004, section 11.2). Each stage divides the weight by this ratio.
_BARRIER_COST, _BARRIER_RATIO = 0.3, 4.0


class Radii(NamedTuple):
    log_x: Float[Array, " axes"]
    #: A bound on log H there.
    log_h: Float[Array, " types"]


def place_circle(
    recording: Recording,
    starts: Starts,
    seeds: Float[PlanArray, " kinds"],
    counts: Float[PlanArray, " axes"],
    is_by_type: bool,
) -> Radii:
    """The x under which clusters with these index cases have about `counts` cases on average."""
    recording, starts = jax.lax.stop_gradient((recording, starts))
    offspring, record, log_gain, detection = recording
    log_pgf_of_seeds = partial(starts.log_pgf, seeds)

    def is_inside(h: Array) -> Array:
        return offspring.pgf_converges(h) & starts.converge(h)

    if not is_by_type:
        return _saddle_by_class(recording, log_pgf_of_seeds, is_inside, counts)
    by_type = jnp.maximum(add_up(record * counts[:, None], axis=0), _UNCOUNTED)
    log_x, log_h = saddle(offspring, log_pgf_of_seeds, by_type, detection, is_inside)
    if detection is None:
        log_x -= log_gain
    return Radii(add_up(jnp.where(record, log_x[None], 0), axis=1), log_h)


def saddle(
    offspring: Offspring,
    log_pgf_of_seeds: Objective,
    counts: Float[PlanArray, " types"],
    detection: Float[Array, " types"] | None = None,
    is_inside: Callable[[Array], Bool[Array, ""]] | None = None,
) -> Radii:
    """With an axis for each type, the x that minimises log_height(log H(x)) - counts @ log x.

    Then x follows from h, and in log h the problem is convex and needs no inner solve.
    """
    present = counts > 0  # an absent type has x = h = 0, and its logs mean nothing
    is_inside = is_inside or offspring.pgf_converges

    def log_x(log_h: Array) -> Array:
        log_w = log_h - jnp.where(present, offspring.log_pgf(jnp.exp(log_h) * present), 0)
        return log_w if detection is None else jnp.log1p(jnp.expm1(log_w) / detection)

    def objective(log_h: Array) -> Array:
        return log_pgf_of_seeds(log_h) + add_up(_penalties(offspring, log_h) - counts * log_x(log_h), axis=0)

    log_h = _minimise(objective, lambda log_h: is_inside(jnp.exp(log_h)), _first_guess(offspring, detection))
    return Radii(log_x(log_h), log_h)


def _saddle_by_class(
    recording: Recording,
    log_pgf_of_seeds: Objective,
    is_inside: Callable[[Array], Bool[Array, ""]],
    counts: Float[PlanArray, " axes"],
) -> Radii:
    """The same for classes of types, where not every h has an x.

    The search is over both, convex in their logs. A barrier keeps h > w * G(h), and is lowered in stages.
    """
    offspring, n_types = recording.offspring, recording.offspring.n_types

    def objective(barrier: Array, point: Array) -> Array:
        log_h, log_x = point[:n_types], point[n_types:]
        slack = log_h - offspring.log_pgf(jnp.exp(log_h)) - jnp.log(recording.real_marks(log_x))
        penalty = (_penalties(offspring, log_h) - barrier * jnp.log(slack)).sum()
        return log_pgf_of_seeds(log_h) - (counts * log_x).sum() + penalty

    def lower(stage: tuple[Array, Array]) -> tuple[Array, Array]:
        barrier = jnp.maximum(stage[0] / _BARRIER_RATIO, lowest)
        found = _minimise(partial(objective, barrier), lambda x: is_inside(jnp.exp(x[:n_types])), stage[1])
        return barrier, found

    log_h = _first_guess(offspring, recording.detection)
    # That h allows w = 1 - detection / 2 if cases are missed, and otherwise h / G(h) > 1/2.
    log_x = jnp.full_like(counts, -math.log(4 * len(counts)))
    lowest = jnp.asarray(_BARRIER_COST / n_types, counts.dtype)
    highest = _BARRIER_RATIO * counts.sum() / n_types
    start = jnp.concatenate([log_h, log_x])
    _, point = jax.lax.while_loop(lambda stage: stage[0] > lowest, lower, (highest, start))
    log_h, log_x = point[:n_types], point[n_types:]
    # The barrier leaves the h of a rare type far above its H.
    exact = real_root(offspring, recording.real_marks(log_x)[:, None])[:, 0]
    return Radii(log_x, jnp.where(exact > 0, jnp.log(exact), log_h))


def _first_guess(offspring: Offspring, detection: Float[Array, " types"] | None) -> Float[Array, " types"]:
    if detection is None:
        return jnp.full(offspring.n_types, -0.1, offspring.dtype)
    return jnp.log(real_root(offspring, 1 - detection[:, None] / 2)[:, 0])


def _penalties(offspring: Offspring, log_h: Float[Array, " types"]) -> Float[Array, " types"]:
    # Zeros in the mean matrix can put the minimum at infinity, where the other coordinates would stall.
    penalty = 0.02 * jnp.maximum(jnp.abs(log_h) - _FAR, 0) ** 2
    radius = offspring.pgf_radius
    return penalty if radius is None else penalty - 0.25 * jnp.log(jnp.log(radius) - log_h)


class _Search(NamedTuple):
    steps: Array
    point: Array
    value: Array
    step: Array
    decrement: Array


def _minimise(objective: Objective, is_inside: Callable[[Array], Array], start: Array) -> Array:
    """Newton's method on a convex function, halving any step that leaves its domain or fails to descend."""
    limits = np.finfo(start.dtype)
    bound = math.log(limits.max) / 8

    def slopes(x: Array) -> tuple[Array, tuple[Array, Array]]:
        # Forward mode: in reverse, a NaN in the PGF of a type that is not wanted would spread to the others.
        gradient, value = jax.jacfwd(lambda y: (objective(y),) * 2, has_aux=True)(x)
        return gradient, (value, gradient)

    def advance(state: _Search) -> _Search:
        trial = jnp.clip(state.point + state.step, -bound, bound)
        hessian, (value, gradient) = jax.jacfwd(slopes, has_aux=True)(trial)
        ridge = 1e-3 + 100 * limits.eps * jnp.abs(hessian)
        step = -solve(hessian + jnp.eye(len(trial), dtype=trial.dtype) * ridge, gradient)
        decrement = -add_up(gradient * step, axis=0)
        step *= jnp.minimum(1, _LONGEST_STEP / jnp.sqrt(add_up(step * step, axis=0)))
        better = (value < state.value) & (decrement >= 0) & is_inside(trial)
        onward = (trial, value, step, decrement)
        retry = (state.point, state.value, state.step / 2, state.decrement)
        return _Search(state.steps + 1, *jax.tree.map(lambda a, b: jnp.where(better, a, b), onward, retry))

    infinity = jnp.array(jnp.inf, start.dtype)
    return jax.lax.while_loop(
        lambda state: (state.steps < _MAX_STEPS) & (state.decrement > _GOOD_ENOUGH),
        advance,
        _Search(jnp.int32(0), start, infinity, jnp.zeros_like(start), infinity),
    ).point
