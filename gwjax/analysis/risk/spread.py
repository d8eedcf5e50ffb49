"""How far, how long and how unevenly a cluster spreads."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import pdtr, pdtrik

from gwjax.analysis.sizes import Circle
from gwjax.offspring import Offspring
from gwjax.shapes import Floats, Integers

_DOUBLINGS, _CEILING, _UNBOUNDED = 60, 1e100, 1e14


def lasting(offspring: Offspring, generations: Integers) -> Array:
    """P(a chain has cases in this generation) [index type, generations]; the index case is generation 1.

    The chance of none in generation g is G applied g - 1 times to 0.
    """

    def advance(alive: Array, _: None) -> tuple[Array, Array]:
        return -jnp.expm1(offspring.log_pgf(1 - alive)), alive

    start = jnp.ones(offspring.n_types, offspring.dtype)
    return jax.lax.scan(advance, start, length=int(generations.max()))[1][generations - 1].T


def expected_cases(mean: Floats) -> Floats:
    """I + M + M^2 + ... for each of [draws, types, types]: the cases of type j that follow an index of type i.

    Summing by doubling, unlike inverting I - M, leaves finite the entries that no supercritical type feeds.
    """
    total, power = np.broadcast_to(np.eye(mean.shape[-1]), mean.shape), mean
    for _ in range(_DOUBLINGS):
        total, power = np.minimum(total + total @ power, _CEILING), np.minimum(power @ power, _CEILING)
    return np.where(total > _UNBOUNDED, np.inf, total)


def case_mix(mean: Floats, starts: Floats) -> Floats:
    """The share of each type [draws, starts, types] among all the cases that follow from each start.

    If the cases are unbounded, it is the mix that a growing outbreak settles into.
    """
    reached = (starts > 0) @ (expected_cases(mean) > 0)
    own = mean[:, None] * reached[..., None]
    growth = np.maximum(np.abs(np.linalg.eigvals(own)).max(axis=-1) * (1 + 1e-7), 1)
    resolvent = np.eye(mean.shape[-1]) - own / growth[..., None, None]
    cases = np.linalg.solve(resolvent.swapaxes(-1, -2), starts[..., None])[..., 0]
    return cases / cases.sum(axis=-1, keepdims=True)


def top_share(offspring: Offspring, mix: Array, share: float, length: int) -> tuple[Array, Array]:
    """The smallest share of cases that causes this `share` of transmission, for each row of `mix`.

    Cases are ranked by how many they infect. Only the rest of transmission, the least, need be tabulated. The
    second result says where counts below `length` do not cover that, so that the first is only an upper bound.
    With no transmission the first is NaN.
    """
    circle = Circle(length, offspring.dtype)
    values = jax.vmap(lambda z: offspring.pgf(jnp.full(offspring.n_types, z)), out_axes=1)(circle.points)
    cases = mix @ circle.coefficients(values)
    counts = jnp.arange(length, dtype=offspring.dtype)[None]
    least = (1 - share) * mix @ offspring.mean.sum(axis=1)
    caused = jnp.cumsum(cases * counts, axis=1)
    # What those with each count contribute to the least; the count at the threshold is split.
    within = jnp.diff(jnp.minimum(caused, least[:, None]), axis=1)
    top = 1 - cases[:, 0] - (within / counts[:, 1:]).sum(axis=1)
    return jnp.where(least == 0, jnp.nan, jnp.maximum(top, 0)), caused[:, -1] < least


def top_share_by_chance(mean: float, share: float) -> float:
    """`top_share` if every case were equally infectious, so that their counts were Poisson with this mean."""
    if not mean > 0:
        return np.nan
    # Cases who infect at most n people cause P(count < n) of transmission. The count at the threshold is split.
    threshold = np.ceil(pdtrik(1 - share, mean)) + 1
    beyond_least = pdtr(threshold - 1, mean) - (1 - share)
    return float(1 - pdtr(threshold, mean) + beyond_least * mean / threshold)
