"""Where to put a contour: at the saddle point, where the wanted coefficients are the largest ones.

For any h at which G is finite, z = h / G(h) lies where H converges, and H(z) <= h there. So a poor h can only
cost digits, which the error estimate reports, and never gives a wrong answer. Nothing here has derivatives:
the coefficients do not depend on the radii.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gwjax.finalsize.first.newton import real_root
from gwjax.kernels import add_up, solve
from gwjax.offspring import Offspring

_MAX_STEPS = 100
_LONGEST_STEP = 2.0
_FAR = 15.0
_GOOD_ENOUGH = 2e-3  # the squared Newton decrement: twice the log of the factor still to be gained


class Radii(NamedTuple):
    log_z: Array
    #: A bound on log H(z).
    log_h: Array


def saddle(offspring: Offspring, seeds: Array, counts: Array, detection: Array | None = None) -> Radii:
    """The z that minimises H(z)^seeds / z^counts, under which clusters have about `counts` cases on average.

    In log h the problem is convex and needs no inner solve.
    """
    offspring, detection = jax.lax.stop_gradient((offspring, detection))
    radius = offspring.pgf_radius

    present = counts > 0  # an absent type has z = h = 0, and its logs mean nothing

    def log_pgf(log_h: Array) -> Array:
        return jnp.where(present, offspring.log_pgf(jnp.exp(log_h) * present), 0)

    def log_z(log_h: Array) -> Array:
        log_w = log_h - log_pgf(log_h)
        # Detection turns z into w = 1 - p + p z.
        return log_w if detection is None else jnp.log1p(jnp.expm1(log_w) / detection)

    def objective(log_h: Array) -> Array:
        terms = seeds * log_h - counts * log_z(log_h)
        # Zeros in the mean matrix can put the minimum at infinity, where the other coordinates would stall.
        terms += 0.02 * jnp.maximum(jnp.abs(log_h) - _FAR, 0) ** 2
        if radius is not None:
            terms -= 0.25 * jnp.log(jnp.log(radius) - log_h)
        return add_up(terms, axis=0)

    if detection is None:
        start = jnp.full(offspring.n_types, -0.1, offspring.dtype)
    else:
        start = jnp.log(real_root(offspring, 1 - detection[:, None] / 2)[:, 0])
    log_h = _minimise(objective, lambda log_h: offspring.pgf_converges(jnp.exp(log_h)), start)
    return Radii(log_z(log_h), log_h)


class _Search(NamedTuple):
    steps: Array
    point: Array
    value: Array
    step: Array
    decrement: Array


def _minimise(
    objective: Callable[[Array], Array], is_inside: Callable[[Array], Array], start: Array
) -> Array:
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
        onward, retry = (
            (trial, value, step, decrement),
            (state.point, state.value, state.step / 2, state.decrement),
        )
        return _Search(state.steps + 1, *jax.tree.map(lambda a, b: jnp.where(better, a, b), onward, retry))

    infinity = jnp.array(jnp.inf, start.dtype)
    return jax.lax.while_loop(
        lambda state: (state.steps < _MAX_STEPS) & (state.decrement > _GOOD_ENOUGH),
        advance,
        _Search(jnp.int32(0), start, infinity, jnp.zeros_like(start), infinity),
    ).point
