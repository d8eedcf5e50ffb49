"""Several index cases: a product of power series, one for each, taken by halves.

Equal halves are worked out once, so s like index cases take about 2 log2(s) products of series.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.exact.tables import boxes, distinct_rows, indices
from gwjax.finalsize.exact.terms import log_sums
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, rounded_up

_LEAST_VALUES, _LEAST_TERMS = 128, 512


class Wanted(NamedTuple):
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


def plan_products(wanted: Wanted, thinned: bool) -> tuple[Products | None, Wanted, int]:
    """The rounds, the coefficients of at most one factor that they start from, and the values in a round."""
    rounds, most = [], len(wanted.stratum)
    while wanted.factors.sum(axis=1).max() > 1:
        terms, wanted = _halve(wanted, thinned)
        rounds.append(terms)
        most = max(most, len(wanted.stratum))
    n_values = rounded_up(most + 1, _LEAST_VALUES, exact_above=4096)
    if not rounds:
        return None, wanted, n_values
    n_terms = rounded_up(max(len(total) for *_, total in rounds), _LEAST_TERMS, exact_above=8192)
    columns = zip(*reversed(rounds), strict=True)
    tables = (np.stack([indices(terms, n_terms, n_values - 1) for terms in column]) for column in columns)
    return Products(*tables), wanted, n_values


def _halve(wanted: Wanted, thinned: bool) -> tuple[tuple[Integers, Integers, Integers], Wanted]:
    """The terms of one round, and the coefficients that they need. A lone factor is paired with the series 1."""
    n_factors = wanted.factors.sum(axis=1, keepdims=True)
    lesser = np.diff(np.minimum(wanted.factors.cumsum(axis=1), n_factors // 2), axis=1, prepend=0)
    halves = np.vstack([lesser, wanted.factors - lesser])
    total, part = boxes(np.where(n_factors > 1, wanted.counts, 0))
    parts = np.stack([part, wanted.counts[total] - part])
    half = np.stack([total, total + len(lesser)])
    if not thinned:  # the counts must hold their index cases
        n_seeds = halves[:, : wanted.counts.shape[1]].sum(axis=1)
        fits = (parts.sum(axis=2) >= n_seeds[half]).all(axis=0)
        fits[0] = True  # so that no round is empty
        total, parts, half = total[fits], parts[:, fits], half[:, fits]

    strata, half, parts = np.tile(wanted.stratum, 2), half.ravel(), np.concatenate(parts)
    _, series = distinct_rows(np.column_stack([strata, halves]))
    needed, place = distinct_rows(np.column_stack([series[half], parts]))
    first, second = place.reshape(2, -1)
    return (first, second, total), Wanted(strata[half[needed]], parts[needed], halves[half[needed]])
