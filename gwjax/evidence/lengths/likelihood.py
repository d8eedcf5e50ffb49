"""The likelihood of chain lengths.

A chain has ended within g generations with the chance F_g = G(F_(g-1)), from F_0 = 0. Differences of these would
lose all their digits in a long chain, so the gaps F_g - F_(g-1) and 1 - F_(g-1) are carried along themselves.
"""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.lengths.simulate import LengthSimulator
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.likelihood import Likelihood, given_extinction_in_each, log_sum, with_errors
from gwjax.evidence.offspring_pmf import (
    LEAST_ROWS,
)
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import safe_log
from gwjax.offspring import GammaPoisson, Offspring, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up

_LEAST_GENERATIONS = 16
_ROUNDINGS = 8  # units in the last place that a generation may lose
_EXACTLY, _AT_LEAST = 0, 1

ByType = Float[Array, " types"]


@pytree
class LengthLikelihood(Likelihood[ChainLengths]):
    kind = ChainLengths.kind
    stratum: Int[PlanArray, " rows"]
    generations: Int[PlanArray, " rows"]
    min_generations: Int[PlanArray, " rows"]
    censored: Bool[PlanArray, " rows"]
    seeds: Float[PlanArray, " rows"]
    allowed: Bool[PlanArray, "rows types"]
    most_generations: int = static()
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: ChainLengths, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        table.cost(stratum, observation, situation, "full")  # which refuses what is over the budget
        length = rounded_up(len(table), LEAST_ROWS)
        generations = np.maximum(table.generations, table.min_generations)
        planned = cls(
            stratum=padded(stratum, length, 0).astype(np.int32),
            generations=padded(generations, length, 1).astype(np.int32),
            min_generations=padded(table.min_generations, length, 1).astype(np.int32),
            censored=padded(table.censored, length, True),
            seeds=padded(table.seeds, length, 1).astype(situation.dtype),
            allowed=padded(table.label_types[table.index], length, True),
            most_generations=rounded_up(int(generations.max()), _LEAST_GENERATIONS, exact_above=256),
            condition_on_extinction=observation.condition_on_extinction,
        )
        return planned, {"iteration": len(table)}

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        tops, gaps = strata.map(lambda process: _gaps(process.offspring, self.most_generations))
        index_probs = strata.gather(strata.stacked.index_probs, self.stratum)

        def log_chance(
            t: Array, generations: PlanArray, event: Array | int, allowed: PlanArray | bool
        ) -> Array:
            at = self.stratum, generations - 1, event
            weights = jnp.where(allowed, index_probs, 0)
            log_gap = log_sum(safe_log(weights) + gaps.log_p[at] + t * gaps.error[at])
            return _log_gap_of_powers(safe_log((weights * tops[at]).sum(axis=1)), log_gap, self.seeds)

        def log_p(t: Float[Array, ""]) -> Float[Array, " rows"]:
            seen = log_chance(
                t, self.generations, jnp.where(self.censored, _AT_LEAST, _EXACTLY), self.allowed
            )
            # A divisor's error has the other sign, and must not cancel the numerator's.
            recorded = log_chance(-t, self.min_generations, _AT_LEAST, True)
            return seen - jnp.where(seen == -jnp.inf, 0, recorded)

        return with_errors(log_p, strata.dtype)

    replicate = staticmethod(LengthSimulator.replicate)


def _log_gap_of_powers(log_top: Array, log_gap: Array, power: PlanArray) -> Array:
    """log(top^power - (top - gap)^power): the longest of several chains."""
    is_possible = log_gap != -jnp.inf
    log_top, log_share = jnp.where(is_possible, log_top, 0), jnp.where(is_possible, log_gap - log_top, 0)
    eps = np.finfo(log_top.dtype).eps
    share = jnp.clip(jnp.exp(log_share), eps**2, 1 - eps)
    gain = jnp.where(power == 1, 1, -jnp.expm1(power * jnp.log1p(-share)) / share)
    return jnp.where(is_possible, power * log_top + log_share + jnp.log(gain), -jnp.inf)


def _gaps(offspring: Offspring, generations: int) -> tuple[Float[Array, "generations 2 types"], Estimate]:
    """For a length of exactly g and of at least g: F_g or 1, and the log of its gap above F_(g-1)."""
    limits = np.finfo(offspring.dtype)
    ones, none = (
        jnp.ones(offspring.n_types, offspring.dtype),
        offspring.pgf(jnp.zeros(offspring.n_types, offspring.dtype)),
    )
    rounding = jnp.asarray(offspring.pgf_rounding(), offspring.dtype)

    def advance(top: ByType, gap: Estimate) -> Estimate:
        log_size = jax.lax.stop_gradient(gap.log_p.max())
        log_size = jnp.where(jnp.isfinite(log_size), log_size, 0)
        # G is linear across any gap below this, so a gap that would underflow is scaled up to it.
        log_step = jnp.maximum(log_size, 2 * np.log(limits.eps).item())
        rise, error = _rise(offspring, top, jnp.exp(gap.log_p - log_size + log_step), rounding)
        inherited = jnp.where(gap.log_p != -jnp.inf, gap.error, 0).max()
        added = error + limits.eps * jnp.abs(log_size)
        return Estimate(safe_log(rise) + (log_size - log_step), jax.lax.stop_gradient(inherited + added))

    def step(
        state: tuple[ByType, Estimate], _: None
    ) -> tuple[tuple[ByType, Estimate], tuple[Array, Estimate]]:
        ended, gaps = state
        tops = jnp.stack([ended, ones])
        return (offspring.pgf(ended), jax.vmap(advance)(tops, gaps)), (tops, gaps)

    log_gaps = safe_log(jnp.stack([none, ones]))
    start = Estimate(log_gaps, jnp.full_like(log_gaps, jax.lax.stop_gradient(rounding)))
    return jax.lax.scan(step, (none, start), length=generations)[1]


def _rise(
    offspring: Offspring, top: ByType, gap: ByType, rounding: Float[Array, ""]
) -> tuple[ByType, ByType]:
    """G(top) - G(top - gap), and its relative error."""
    if isinstance(offspring, GammaPoisson):
        k = offspring.finite_dispersion
        rates = offspring.log_slope(top) * gap[None]
        rates = rates.sum(axis=1, keepdims=True) if offspring.shared_factor else rates
        # Below this k log(1 + x / k) is x, and x / k could underflow.
        is_linear = rates < k[:, None] * np.finfo(offspring.dtype).eps
        fall = jnp.where(is_linear, rates, k[:, None] * jnp.log1p(rates / k[:, None])).sum(axis=1)
        return -offspring.pgf(top) * jnp.expm1(-fall), jnp.full_like(top, _ROUNDINGS * rounding)

    # A wide gap is best taken as a difference, and a narrow one by Simpson's rule on G's slope.
    points = jnp.stack([top, top - gap / 2, top - gap])
    values, slopes = jax.vmap(lambda point: jax.jvp(offspring.pgf, (point,), (gap,)))(points)
    simpson = (slopes[0] + 4 * slopes[1] + slopes[2]) / 6
    simpson_error = jnp.abs(simpson - slopes[1]) + _ROUNDINGS * rounding * simpson
    difference_error = _ROUNDINGS * rounding * values[0]
    rise = jnp.where(simpson_error < difference_error, simpson, values[0] - values[2])
    error = jnp.minimum(simpson_error, difference_error)
    return rise, jnp.where(rise > 0, error / jnp.where(rise > 0, rise, 1), 0)
