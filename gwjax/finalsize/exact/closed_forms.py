"""Probabilities that have a formula, or are a short sum of one.

For any offspring distribution and s index cases, nobody is infected with chance prod G(0)^s, and the cluster never
ends with chance 1 - prod q^s, for the extinction probabilities q.

For one type, a cluster of n cases has the probability (s / n) P(n cases cause n - s) (Dwass 1969). What n cases
cause is negative binomial, with mean n R and dispersion n k.

The chance of at least one case more than is certain has a closed form that keeps its digits. Larger tails take
the chances of the totals in between away from it. Where that would leave no digits, the tail falls steeply, and
so for one type it is added up directly instead.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.estimate import Estimate, Planned, start_weights
from gwjax.finalsize.exact.costs import cases_to_come, needs_sums, terms_to_sum
from gwjax.finalsize.exact.gamma_poisson import (
    counting_error,
    counting_terms,
    dot,
    gamma_poisson,
    log_pgf_of_complement,
    log_rising,
    log_sums,
    undetected,
    without_zeros,
)
from gwjax.finalsize.extinction import smallest_root
from gwjax.kernels import add_up, safe_log
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, indices, log_factorial, padded, ranges, rounded_up

_LEAST_CELLS = 8


@pytree
class NoTransmission:
    seeds: Float[PlanArray, "cells types"]
    stratum: Int[PlanArray, " cells"]

    def evaluate(self, strata: Strata) -> Estimate:
        def no_cases(process: Process) -> tuple[Array, Array]:
            offspring = process.offspring
            return offspring.log_pgf(jnp.zeros(strata.n_types, strata.dtype)), jnp.asarray(
                offspring.pgf_rounding()
            )

        log_none, rounding = strata.gather(strata.map(no_cases), self.stratum)
        log_p = add_up(jnp.where(self.seeds > 0, self.seeds * log_none, 0), axis=1)
        return Estimate(log_p, 4 * rounding * add_up(self.seeds, axis=1))


@pytree
class NeverEnding:
    classes: Bool[PlanArray, "classes types"]
    seeds: Float[PlanArray, "cells classes"]
    stratum: Int[PlanArray, " cells"]

    def evaluate(self, strata: Strata) -> Estimate:
        def by_class(process: Process) -> tuple[Array, Array, Array]:
            weights = start_weights(self.classes, process.index_probs)
            chance = weights.sum(axis=1)
            escapes = (weights * (1 - smallest_root(process.offspring))[None]).sum(axis=1)
            log_ends = safe_log(1 - escapes / jnp.where(chance > 0, chance, 1))
            return safe_log(chance), log_ends, jnp.asarray(process.offspring.pgf_rounding())

        def for_all_seeds(logs: Array) -> Array:
            return jnp.where(self.seeds > 0, self.seeds * logs, 0).sum(axis=1)

        log_chance, log_ends, rounding = strata.gather(strata.map(by_class), self.stratum)
        endless = -jnp.expm1(for_all_seeds(log_ends))
        error = 4 * rounding * self.seeds.sum(axis=1) / jax.lax.stop_gradient(endless)
        return Estimate(safe_log(endless) + for_all_seeds(log_chance), jnp.where(endless == 0, 0, error))


def plan_no_transmission(cells: Cells, situation: Situation) -> list[Planned]:
    seeds, stratum = _padded(cells, situation)
    return [Planned(NoTransmission(seeds[:, : cells.n_types], stratum), np.arange(len(cells)))]


def plan_never_ending(cells: Cells, situation: Situation) -> list[Planned]:
    return [Planned(NeverEnding(cells.classes, *_padded(cells, situation)), np.arange(len(cells)))]


def _padded(cells: Cells, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
    length = situation.room_for(len(cells), max(_LEAST_CELLS, 2 * cells.n_types))
    return padded(cells.seeds.astype(situation.dtype), length), padded(cells.stratum.astype(np.int32), length)


_LEAST_SIZES = 128


@pytree
class OneType:
    """Each array is [cells]."""

    stratum: PlanArray
    size: PlanArray
    caused: PlanArray
    #: The log of the factors that hold no parameter.
    log_weight: PlanArray

    @classmethod
    def of(
        cls, size: Integers, seeds: Integers, stratum: Integers, length: int, dtype: np.dtype
    ) -> "OneType":
        possible = size >= seeds
        size = np.maximum(size, seeds)
        caused = size - seeds
        log_weight = np.log(seeds / size) + caused * np.log(size) - log_factorial(caused)
        columns = (size, caused, np.where(possible, log_weight, -np.inf))
        return cls(indices(stratum, length), *(padded(column.astype(dtype), length) for column in columns))

    def evaluate(self, strata: Strata) -> Estimate:
        def by_cell(values: Float[Array, "strata ..."]) -> Float[Array, " #cells"]:
            return values.ravel() if strata.n_strata == 1 else values.ravel()[self.stratum]

        log_none, log_rate, k = map(by_cell, strata.map(counting_terms))
        log_factorial_ratio = log_rising(k * self.size, self.caused)
        log_p = self.log_weight + self.size * log_none + self.caused * log_rate + log_factorial_ratio
        return Estimate(log_p, counting_error(log_p, jnp.asarray(self.size)))


def plan_one_type(cells: Cells, situation: Situation) -> list[Planned]:
    if len(cells) == 0:
        return []
    size = cells.totals + cells.set_aside[:, 0]
    length = rounded_up(len(cells), _LEAST_SIZES, exact_above=4096)
    part = OneType.of(size, cells.n_index_cases, cells.stratum, length, situation.dtype)
    return [Planned(part, np.arange(len(cells)))]


_LEAST_TAILS, _LEAST_TERMS = 16, 256

ByCell = Float[Array, " cells"]

# The relative error of a closed form, in roundings. Most is that of `log1p`, which in JAX 0.10 can be off by sixty.
_ROUNDINGS = 128


def _first_cases(process: Process) -> tuple[Float[Array, "3 types"], Float[Array, ""]]:
    """The chances that an index case adds no case to the count, some, and exactly one; and their rounding."""
    offspring, detection = gamma_poisson(process), process.detection
    eps = np.finfo(offspring.dtype).eps
    if detection is None:
        log_none, rate = log_pgf_of_complement(offspring, jnp.ones(offspring.n_types, offspring.dtype))
        none = jnp.exp(log_none)
        return jnp.stack([none, -jnp.expm1(log_none), none * dot(rate, none)]), jnp.asarray(_ROUNDINGS * eps)
    root = undetected(offspring, detection)
    none = jnp.exp(root.log_none)
    chances = [(1 - detection) * none, root.seen, dot(root.chains, detection * none)]
    return jnp.stack(chances), eps * (_ROUNDINGS + 4 * root.magnification)


def _difference(larger: ByCell, smaller: ByCell, uncertainty: ByCell) -> Estimate:
    """log(larger - smaller), or the log of its upper bound if it has no correct digit."""
    value, uncertainty = larger - smaller, jax.lax.stop_gradient(uncertainty)
    is_lost = value < 2 * uncertainty
    log_p = jnp.log(jnp.where(is_lost, jnp.maximum(3 * uncertainty, np.finfo(value.dtype).tiny), value))
    error = uncertainty / (value - uncertainty) + 2 * np.finfo(value.dtype).eps * jnp.abs(log_p)
    return Estimate(log_p, jax.lax.stop_gradient(jnp.where(is_lost, jnp.inf, error)))


@pytree
class OneOrTwoMore:
    """At least one or two counted cases more than are certain, for any number of types."""

    members: PlanArray  # [classes, types]
    seeds: PlanArray  # [cells, classes]
    stratum: PlanArray
    needs_two: PlanArray

    def evaluate(self, strata: Strata) -> Estimate:
        def by_class(process: Process) -> tuple[Float[Array, "3 classes"], Float[Array, ""]]:
            by_type, rounding = _first_cases(process)
            start = start_weights(jnp.asarray(self.members), without_zeros(process.index_probs))
            weight = start.sum(axis=1)
            none, some, one = without_zeros(dot(by_type, start.T) / weight[None])
            log_none = jnp.where(some < 0.5, jnp.log1p(-jnp.minimum(some, 0.5)), jnp.log(none))
            return jnp.stack([jnp.log(weight), log_none, one / none]), rounding

        per_case, rounding = strata.map(by_class)
        log_weight, log_none, odds_of_one = (per_case[self.stratum] * self.seeds[:, None]).sum(axis=2).T
        some = -jnp.expm1(log_none)
        one = jnp.where(self.needs_two, jnp.exp(log_none + jnp.log(odds_of_one)), 0)
        uncertainty = rounding[self.stratum] * (some + one * (2 - log_none))
        log_p, error = _difference(some, one, uncertainty)
        weight_error = 4 * np.finfo(log_p.dtype).eps * (self.seeds.sum(axis=1) + jnp.abs(log_weight))
        return Estimate(log_weight + log_p, error + jax.lax.stop_gradient(weight_error))


@pytree
class SummedTails:
    """Tails for one type, from the probabilities of the sizes short of each threshold, and of some past it."""

    sizes: OneType
    #: [sizes]: twice a size's cell, plus 1 if it is in the tail. Padding goes to a spare cell.
    sum: PlanArray
    #: [cells]
    last: PlanArray
    seeds: PlanArray
    stratum: PlanArray

    def evaluate(self, strata: Strata) -> Estimate:
        log_sizes, errors = self.sizes.evaluate(strata)
        log_none, log_decay = (values[self.stratum] for values in strata.map(_ends))
        n_sums = 2 * len(self.seeds)
        log_totals = log_sums(log_sizes, jnp.asarray(self.sum), n_sums)
        shares = jnp.exp(jax.lax.stop_gradient(log_sizes - log_totals[self.sum]))
        short_error, tail_error = jax.ops.segment_sum(shares * errors, self.sum, n_sums).reshape(-1, 2).T
        log_short, log_tail = log_totals.reshape(-1, 2).T

        some, short = without_zeros(-jnp.expm1(self.seeds * log_none)), jnp.exp(log_short)
        from_below = _difference(
            some, short, _ROUNDINGS * np.finfo(some.dtype).eps * some + short * short_error
        )

        # The ratio of one size's chance to the last tends to the decay, so the larger of the two bounds the rest.
        log_ratio = jnp.maximum(log_decay, log_sizes[self.last] - log_sizes[self.last - 1])
        left_out = 2 * jnp.exp(log_sizes[self.last] - log_tail) / jnp.expm1(-log_ratio)
        error = jax.lax.stop_gradient(jnp.where(log_ratio < 0, tail_error + left_out, jnp.inf))
        is_direct = error < from_below.error
        return Estimate(
            jnp.where(is_direct, log_tail, from_below.log_p), jnp.where(is_direct, error, from_below.error)
        )


def _ends(process: Process) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """log G(0), and the log of the limit of P(n + 1 cases) / P(n); 0 in its place if a cluster may never end."""
    offspring = gamma_poisson(process)
    mean, k = jax.lax.stop_gradient((without_zeros(offspring.mean[0, 0]), offspring.finite_dispersion[0]))
    log_decay = jnp.log(mean) + (1 + k) * jnp.log1p((1 - mean) / (mean + k))
    return offspring.log_pgf(jnp.zeros(1, offspring.dtype))[0], jnp.where(mean < 1, log_decay, 0)


def plan_short_sums(cells: Cells, situation: Situation) -> list[Planned]:
    if len(cells) == 0:
        return []
    more = cases_to_come(cells, situation)
    n_cells = rounded_up(len(cells) + 1, _LEAST_TAILS)
    seeds, stratum = padded(cells.seeds.astype(situation.dtype), n_cells), indices(cells.stratum, n_cells)
    if not needs_sums(cells, situation):
        closed_forms = OneOrTwoMore(cells.classes, seeds, stratum, padded(more == 2, n_cells))
        return [Planned(closed_forms, np.arange(len(cells)))]

    lengths = terms_to_sum(more)
    cell, nth = ranges(lengths)
    n_terms = rounded_up(len(cell), _LEAST_TERMS, exact_above=4096)
    n_seeds = cells.n_index_cases[cell]
    sums = SummedTails(
        sizes=OneType.of(n_seeds + nth + 1, n_seeds, cells.stratum[cell], n_terms, situation.dtype),
        sum=indices(2 * cell + (nth + 1 >= more[cell]), n_terms, 2 * n_cells - 1),
        last=indices(np.cumsum(lengths) - 1, n_cells, 1),
        seeds=seeds[:, 0],
        stratum=stratum,
    )
    return [Planned(sums, np.arange(len(cells)))]
