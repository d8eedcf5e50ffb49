"""Any exact cell of the negative multinomial, from the power series of H = w * G(H).

One set of coefficients serves all the cells of a stratum, and its cost follows the classes that they count, not
the model's types. There are three stages:

1. `recurrence` finds the coefficients of G(H).
2. `IndexCaseSeries` turns those into the series of single index cases: start @ (w * G(H)), or start @ G(H) for one
   that is set aside.
3. `Products` multiplies the series of several index cases, by halves. Equal halves are worked out once, so s like
   index cases take about 2 log2(s) products of series.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.estimate import Estimate, Planned, start_weights
from gwjax.finalsize.exact.gamma_poisson import (
    dot,
    gamma_poisson,
    log_pgf_of_complement,
    log_sums,
    undetected,
    without_zeros,
)
from gwjax.finalsize.exact.lattice import NOTHING, build_lattice, with_seeds_set_aside
from gwjax.finalsize.exact.recurrence import NO_EXPONENT, Rates, ScaledFloat, Schedule, expand, make_schedule
from gwjax.kernels import safe_log
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Flags, Integers, boxes, distinct_rows, indices, padded, rounded_up

_LEAST_VALUES, _LEAST_TERMS = 128, 512


class Requests(NamedTuple):
    """Coefficients of products of series."""

    stratum: Integers
    #: [coefficients, classes]
    counts: Integers
    #: [coefficients, 2 * classes]: the index cases of each class among the counts, and then those set aside.
    factors: Integers


@pytree
class Products:
    """Rounds of sums of products of two values of the round before. Each array is [rounds, terms]."""

    first: PlanArray
    second: PlanArray
    #: Padding goes to the last value of a round, which is spare.
    sum: PlanArray

    def multiply(self, logs: Float[Array, " values"]) -> Float[Array, " values"]:
        def next_round(logs: Array, terms: Products) -> tuple[Array, None]:
            return log_sums(logs[terms.first] + logs[terms.second], terms.sum, len(logs)), None

        return jax.lax.scan(next_round, logs, self)[0]


def plan_products(requests: Requests, thinned: bool) -> tuple[Products | None, Requests, int]:
    """The rounds, the coefficients of at most one factor that they start from, and the values in a round."""
    rounds, most = [], len(requests.stratum)
    while requests.factors.sum(axis=1).max() > 1:
        terms, requests = _halve(requests, thinned)
        rounds.append(terms)
        most = max(most, len(requests.stratum))
    n_values = rounded_up(most + 1, _LEAST_VALUES, exact_above=4096)
    if not rounds:
        return None, requests, n_values
    n_terms = rounded_up(max(len(total) for *_, total in rounds), _LEAST_TERMS, exact_above=8192)
    columns = zip(*reversed(rounds), strict=True)
    tables = (np.stack([indices(terms, n_terms, n_values - 1) for terms in column]) for column in columns)
    return Products(*tables), requests, n_values


def _halve(requests: Requests, thinned: bool) -> tuple[tuple[Integers, Integers, Integers], Requests]:
    """The terms of one round, and the coefficients that they need. A lone factor is paired with the series 1."""
    n_factors = requests.factors.sum(axis=1, keepdims=True)
    lesser = np.diff(np.minimum(requests.factors.cumsum(axis=1), n_factors // 2), axis=1, prepend=0)
    halves = np.vstack([lesser, requests.factors - lesser])
    total, part = boxes(np.where(n_factors > 1, requests.counts, 0))
    parts = np.stack([part, requests.counts[total] - part])
    half = np.stack([total, total + len(lesser)])
    if not thinned:  # the counts must hold their index cases
        n_seeds = halves[:, : requests.counts.shape[1]].sum(axis=1)
        fits = (parts.sum(axis=2) >= n_seeds[half]).all(axis=0)
        fits[0] = True  # so that no round is empty
        total, parts, half = total[fits], parts[:, fits], half[:, fits]

    strata, half, parts = np.tile(requests.stratum, 2), half.ravel(), np.concatenate(parts)
    _, series = distinct_rows(np.column_stack([strata, halves]))
    needed, place = distinct_rows(np.column_stack([series[half], parts]))
    first, second = place.reshape(2, -1)
    return (first, second, total), Requests(strata[half[needed]], parts[needed], halves[half[needed]])


_LEAST_INDEX_TERMS = 256
#: What may be known of an index case: the columns of `_Parameters.fates`.
_DETECTED, _SET_ASIDE, _MISSED = range(3)


class _Parameters(NamedTuple):
    """What the series needs of one stratum's process."""

    rates: Rates
    #: G(h0), times the chance of each fate.
    fates: Float[Array, "fates types"]
    #: The relative rounding error that each case adds.
    rounding: Float[Array, ""]

    @classmethod
    def of(cls, process: Process) -> "_Parameters":
        offspring, detection = gamma_poisson(process), process.detection
        if detection is None:
            log_none, reach = log_pgf_of_complement(offspring, jnp.ones(offspring.n_types, offspring.dtype))
            none, magnification = jnp.exp(log_none), jnp.ones((), offspring.dtype)
            detected, missed = none, jnp.zeros_like(none)
        else:
            root = undetected(offspring, detection)
            log_none, reach, magnification = root.log_none, dot(root.rate, root.chains), root.magnification
            none = jnp.exp(log_none)
            detected, missed = detection * none, without_zeros(1 - detection) * none
        rates = Rates(without_zeros(reach), detected, missed, 1 / offspring.finite_dispersion)
        fates = jnp.stack([detected, none] if detection is None else [detected, none, missed])

        limits = np.finfo(offspring.dtype)
        in_range = jnp.minimum(rates.reach.min() * detected.min(), fates.min()) > limits.tiny / limits.eps
        rounding = limits.eps * (6 + 4 * magnification) * (1 - log_none.min())
        return cls(rates, fates, jax.lax.stop_gradient(jnp.where(in_range, rounding, jnp.inf)))


@pytree
class IndexCaseSeries:
    """Coefficients of `start @ H` and `start @ G(H)`, as sums of terms. Most arrays are [terms]."""

    sum: PlanArray
    stratum: PlanArray
    node: PlanArray
    #: The index case's class, the class in which it is counted (or its own again), and its fate.
    start: PlanArray
    counted_in: PlanArray
    fate: PlanArray
    #: [values]: whether a value is the empty product, 1.
    is_one: PlanArray
    members: PlanArray  # [classes, types]

    def logs(
        self,
        g: ScaledFloat,
        fates: Float[Array, "strata fates types"],
        index_probs: Float[Array, "strata types"],
    ) -> Float[Array, " values"]:
        weights = start_weights(self.members[None], without_zeros(index_probs)[:, None])[
            self.stratum, self.start
        ]
        weights *= fates[self.stratum, self.fate]
        mantissa, exponent = g.at(self.node)
        exponent = jnp.where(
            self.members[self.start] & self.members[self.counted_in], exponent, 2 * NO_EXPONENT
        )
        largest = exponent.max(axis=1)
        terms = ScaledFloat(weights * mantissa, exponent).on_scale(largest[:, None]).sum(axis=1)
        log_terms = safe_log(terms) + largest.astype(terms.dtype) * math.log(2)
        return jnp.where(self.is_one, 0, log_sums(log_terms, self.sum, len(self.is_one)))


@pytree
class PowerSeries:
    schedule: Schedule
    index_series: IndexCaseSeries
    products: Products | None
    #: [cells]
    stratum: PlanArray
    n_cases: PlanArray

    def evaluate(self, strata: Strata) -> Estimate:
        part = jax.tree.map(jnp.asarray, self)
        parameters = strata.map(_Parameters.of)
        g, residuals = expand(part.schedule, parameters.rates)
        log_p = part.index_series.logs(
            ScaledFloat(g, residuals.g_exponent), parameters.fates, strata.stacked.index_probs
        )
        n_rounds = 0
        if part.products is not None:
            log_p, n_rounds = part.products.multiply(log_p), len(part.products.sum)

        size = jnp.abs(jax.lax.stop_gradient(log_p))
        rounding = parameters.rounding[part.stratum] * part.n_cases
        error = rounding + np.finfo(log_p.dtype).eps * (2 + n_rounds) * size
        is_impossible = (log_p == -jnp.inf) & (rounding < jnp.inf)
        return Estimate(log_p, jnp.where(is_impossible, 0, jnp.where(jnp.isnan(error), jnp.inf, error)))


def plan_series(cells: Cells, situation: Situation) -> list[Planned]:
    if len(cells) == 0:
        return []
    cells = with_seeds_set_aside(cells, situation)
    requests = Requests(cells.stratum, cells.counts, np.hstack([cells.seeds, cells.set_aside]))
    products, single, n_values = plan_products(requests, situation.thinned)
    index_series, schedule = _plan_index_series(single, cells.classes, n_values, situation)
    n_cases = padded((cells.totals + cells.n_index_cases).astype(situation.dtype), n_values)
    part = PowerSeries(schedule, index_series, products, indices(cells.stratum, n_values), n_cases)
    return [Planned(part, np.arange(len(cells)))]


def _plan_index_series(
    requests: Requests, members: Flags, n_values: int, situation: Situation
) -> tuple[IndexCaseSeries, Schedule]:
    is_set_aside, start = np.divmod(requests.factors.argmax(axis=1), len(members))
    is_one = ~requests.factors.any(axis=1)
    is_seed = ~is_one & (is_set_aside == 0)
    overlaps = (members[:, None] & members[None]).any(axis=2)
    detected, counted_in = np.nonzero(is_seed[:, None] & overlaps[start] & (requests.counts > 0))
    uncounted = np.flatnonzero(~is_one & (situation.thinned | ~is_seed))

    value = np.r_[detected, uncounted]
    counts = requests.counts[value]
    counts[np.arange(len(detected)), counted_in] -= 1
    fate = np.r_[np.full(len(detected), _DETECTED), np.where(is_seed[uncounted], _MISSED, _SET_ASIDE)]
    lattice, node = build_lattice(
        np.r_[0, requests.stratum[value]], np.vstack([0 * requests.counts[:1], counts])
    )

    length = rounded_up(len(value), _LEAST_INDEX_TERMS, exact_above=4096)
    index_series = IndexCaseSeries(
        sum=indices(value, length, n_values - 1),
        stratum=indices(requests.stratum[value], length),
        node=indices(node[1:], length, NOTHING),
        start=indices(start[value], length),
        counted_in=indices(np.r_[counted_in, start[uncounted]], length),
        fate=indices(fate, length),
        is_one=padded(is_one, n_values, False),
        members=members,
    )
    return index_series, make_schedule(lattice, members, situation.dtype)
