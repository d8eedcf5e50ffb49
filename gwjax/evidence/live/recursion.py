"""The generating function of a cluster's cases so far, by one scan over days.

Let w[s] be the probability that a case falls ill s >= 1 days after its infector. A case that fell ill a days ago has,
with all its descendants up to today, the generating function

    H[a] = mark[a] * G(1 - sum over s <= a of w[s] * c[a - s] * (1 - H[a - s]))

where G is the offspring distribution's. Each of its infections is a case of age a - s with probability w[s], and
is otherwise still to come. `mark[a]` is the variable that counts a case of age a, and c[a] multiplies the infections
whose onset was a days ago: it is 1 unless transmission changed, and at most 1 unless the counts are mixed Poisson.
This is the discrete renewal equation of a Crump-Mode-Jagers process. There is no equation to solve, and as a
grows it tends to the final-size equation H = mark * G(H).

Every function here takes real arrays or `Complex` ones, with the types and then the points on the last two axes.
"""

from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from gwjax.kernels import Complex, Number, select
from gwjax.offspring import Offspring
from gwjax.pytrees import PlanArray


class Days(NamedTuple, Generic[Number]):
    """The steps of the recursion, each [days, types, points]."""

    #: The argument of G.
    argument: Number
    #: G there, which counts a case's descendants but not the case itself.
    descendants: Number


def generating_functions(
    offspring: Offspring,
    interval: Float[PlanArray, " lags"],
    marks: Number,
    transmission: Float[Array, " days"] | None = None,
    younger: Number | None = None,
) -> Number:
    """H for each age from 0, as [days, types, points].

    Args:
        offspring: one offspring distribution.
        interval: w[1], w[2] and so on.
        marks: [days, types, points].
        transmission: c for each age; by default 1.
        younger: H at the ages -lags to -1, as [lags, types, points], for which c is taken as 1. By default it is
            1, so that cases which are still to come are not counted.

    Examples:
        >>> from gwjax import Poisson
        >>> H = generating_functions(Poisson(1.0), jnp.array([0.5, 0.5]), jnp.full((3, 1, 1), 1e-9))
        >>> jnp.log(H.ravel() / 1e-9).round(3).tolist()  # the log of the chance of no other case so far
        [0.0, -0.5, -1.0]
    """
    ages, interval = jnp.arange(marks.shape[0]), jnp.asarray(interval)
    history = no_history(marks[0], len(interval))
    if younger is not None:
        history = jnp.moveaxis(_stacked(1 - younger), 1, -1)
    transmission = jnp.ones(len(ages), interval.dtype) if transmission is None else transmission
    _, days = advance(offspring, interval, history, ages, marks, transmission, ages[-1])
    return marks * days.descendants


def no_history(mark: Number, lags: int) -> Float[Array, "parts types points lags"]:
    """The state of the recursion before age 0, for marks of this shape."""
    parts: Array = _stacked(mark)
    return jnp.zeros((*parts.shape, lags), parts.dtype)


def advance(
    offspring: Offspring,
    interval: Float[Array, " lags"],
    history: Float[Array, "parts types points lags"],
    ages: Int[Array, " days"],
    marks: Number,
    transmission: Float[Array, " days"],
    oldest: Int[Array, ""],
) -> tuple[Float[Array, "parts types points lags"], Days[Number]]:
    """The recursion over some consecutive ages, and its state after them.

    The state is c[a] * (1 - H[a]) for the last `lags` ages, with age a at place a % lags. Writing one place a day
    takes half the time of shifting them all. Past the age `oldest`, G is evaluated at 1, where it cannot overflow.
    """
    lags = len(interval)
    twice_reversed = jnp.tile(interval[::-1], 2)

    def step(history: Array, day: tuple[Array, Number, Array]) -> tuple[Array, Days[Number]]:
        age, mark, multiplier = day
        weights = jax.lax.dynamic_slice_in_dim(twice_reversed, lags - age % lags, lags) * (age <= oldest)
        argument = 1 - _unstacked(jnp.dot(history, weights, precision="highest"), mark)
        descendants = _pgf(offspring, argument)
        latest = _stacked(1 - mark * descendants) * multiplier
        history = jax.lax.dynamic_update_index_in_dim(history, latest, age % lags, axis=3)
        return history, Days(argument, descendants)

    return jax.lax.scan(step, history, (ages, marks, transmission))


def still_to_add(
    interval: Float[Array, " lags"],
    history: Float[Array, "parts types points lags"],
    age: Int[Array, ""],
    like: Number,
) -> Number:
    """What the ages up to `age` add to 1 - (the argument of G), summed over all later ages: [types, points]."""
    lags = len(interval)
    at_least = jnp.cumsum(interval[::-1])[::-1]
    return _unstacked(jnp.dot(history, at_least[(age - jnp.arange(lags)) % lags], precision="highest"), like)


def power(base: Number, exponent: ArrayLike, bits: int) -> Number:
    """The generating function of so many index cases: by repeated squaring, for exponents below 2^bits."""
    digits = jnp.broadcast_to(exponent, base.shape)
    result = select(digits & 1 == 1, base, base * 0 + 1)
    for bit in range(1, bits):
        base = select(digits >> bit > 0, base * base, base)
        result = select((digits >> bit) & 1 == 1, result * base, result)
    return result


def _pgf(offspring: Offspring, h: Number) -> Number:
    if isinstance(h, Complex):
        return offspring.linearise(h)[0]
    return jax.vmap(offspring.pgf, in_axes=-1, out_axes=-1)(h)


def _stacked(values: Number) -> Array:
    """A real array, or a complex one's two parts, along a new first axis: one product then serves both."""
    return jnp.stack(jax.tree.leaves(values))


def _unstacked(parts: Array, like: Number) -> Number:
    return jax.tree.unflatten(jax.tree.structure(like), list(parts))
