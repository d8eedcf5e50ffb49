"""Final-size probabilities, as users ask for them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike, ArrayLike as Numbers

from gwjax.errors import InputError
from gwjax.finalsize import arguments
from gwjax.finalsize.cells import Cells, Method, Situation, type_classes
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.plan import Plan, make_plan
from gwjax.finalsize.terms import Sums, Terms
from gwjax.offspring import Offspring, Strata, check_offspring
from gwjax.runtime import warn_if_float32
from gwjax.shapes import Integers

_evaluate = jax.jit(Plan.evaluate)


def final_size_logpmf(
    offspring: Offspring,
    index: Numbers,
    counts: Numbers,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
) -> Array:
    """log P(a cluster ends with exactly these counts), for each cell.

    This is the log of the coefficient of z^counts in H_index, where H = z * G(H). Outside `jit` and `vmap` an
    unreliable value raises an `AccuracyWarning`; inside them, use `final_size_estimate` to see the errors.

    Args:
        offspring: the offspring distribution, or a batch of distributions with one for each cell.
        index: each cell's index type [cells], or its number of index cases of each type [cells, types].
        counts: [cells, types], index cases included. Like `index`, it must not be traced.
        method: "auto", "contour", "counting", "series", "parabola", "proportionate", "lagrange_good" or "paper".
        detection: the chance that a case is detected, one or one per type; counts are then of detected cases.

    Examples:
        >>> from gwjax import Poisson
        >>> float(final_size_logpmf(Poisson(0.5), [0], [[1]])[0])  # no one else is infected
        -0.5
    """
    return _checked(*_with_strata(_cells(offspring, index, counts), offspring, detection), method)


def final_size_logtail(
    offspring: Offspring,
    index: Numbers,
    at_least: Numbers,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
) -> Array:
    """log P(a cluster reaches at least this many cases, or never ends), for each cell.

    `at_least` is a total [cells], or a count of each type [cells, types]. The other arguments are those of
    `final_size_logpmf`. Tails keep their digits however small they are.
    """
    return _checked(
        *_with_strata(_cells(offspring, index, at_least, tail=True), offspring, detection), method
    )


def final_size_estimate(
    offspring: Offspring,
    index: Numbers,
    counts: Numbers,
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    tail: bool = False,
) -> Estimate:
    """`final_size_logpmf` (or, with `tail`, `final_size_logtail`) and each value's error, under `jit` too."""
    return estimate_cells(*_with_strata(_cells(offspring, index, counts, tail), offspring, detection), method)


def final_size_pmf(
    offspring: Offspring, max_counts: Numbers, method: Method = "auto", *, detection: ArrayLike | None = None
) -> Array:
    """The table of probabilities [index type, d_1, ..., d_n], for counts from 0 to `max_counts`.

    `max_counts` is one number, or one per type. If R > 1 the whole table sums to the extinction probability.
    A batch of distributions gives a table for each.

    Examples:
        >>> from gwjax import Geometric
        >>> final_size_pmf(Geometric(1.0), 3).round(6).tolist()
        [[0.0, 0.5, 0.125, 0.0625]]
    """
    check_offspring(offspring)
    shape = arguments.table_shape(max_counts, offspring.n_types)
    index, *counts = np.indices(shape).reshape(len(shape), -1)
    one_table = _cells(offspring, index, np.column_stack(counts))
    strata = _strata(offspring, detection)
    stratum, row = np.indices((strata.n_strata, len(one_table))).reshape(2, -1)
    cells = replace(one_table[row], stratum=stratum)
    batch = offspring.batch_shape or (() if strata.n_strata == 1 else (strata.n_strata,))
    return jnp.exp(_checked(cells, strata, method)).reshape(*batch, *shape)


def estimate_cells(cells: Cells, strata: Strata, method: Method) -> Estimate:
    """The cells' log-probabilities, given their index cases."""
    warn_if_float32(strata.dtype)
    table = np.column_stack([cells.counts, cells.seeds, cells.is_tail, cells.stratum]).tobytes()

    def estimate_with(situation: Situation) -> tuple[Estimate, Mapping[str, int]]:
        plan, methods = _planned(table, cells.n_types, situation)
        return Estimate(*(column[: len(cells)] for column in _evaluate(plan, strata))), methods

    return arguments.with_second_try(estimate_with, arguments.situation_of(strata, method))


def cells_by_type(seeds: Integers, counts: Integers, is_tail: bool = False) -> Cells:
    """Cells of one stratum, from index cases [cells, types] and counts [cells, types], or totals [cells]."""
    classes = type_classes(seeds.shape[1])
    by_class = np.zeros((3, len(seeds), len(classes)), np.int64)
    by_class[0][:, -1 if counts.ndim == 1 else slice(seeds.shape[1])] = counts
    by_class[1][:, : seeds.shape[1]] = seeds
    return Cells(classes, *by_class, np.full(len(seeds), is_tail), np.zeros(len(seeds), np.int64))  # type: ignore[call-arg]


def _cells(offspring: Offspring, index: Numbers, given: Numbers, tail: bool = False) -> Cells:
    check_offspring(offspring)
    n_types, name = offspring.n_types, "at_least" if tail else "counts"
    counts = arguments.whole_numbers(name, given)
    are_totals = counts.ndim == 1 and (tail or n_types == 1)
    if counts.size == 0 or not (are_totals or counts.shape[1:] == (n_types,)):
        raise InputError(
            f"{name} has shape {counts.shape}; give one or more rows of {n_types} counts, one per type."
        )
    return cells_by_type(arguments.index_cases(index, len(counts), n_types), counts, tail)


def _strata(offspring: Offspring, detection: ArrayLike | None) -> Strata:
    return arguments.as_strata(offspring, jnp.full(offspring.n_types, 1 / offspring.n_types), detection)


def _with_strata(cells: Cells, offspring: Offspring, detection: ArrayLike | None) -> tuple[Cells, Strata]:
    strata = _strata(offspring, detection)
    return replace(cells, stratum=arguments.stratum_of_each(strata, len(cells), "cells")), strata


@lru_cache(maxsize=32)
def _planned(table: bytes, n_types: int, situation: Situation) -> tuple[Plan, Mapping[str, int]]:
    """Plans are kept, so that asking again for the same cells does not plan again."""
    classes = type_classes(n_types)
    columns = np.frombuffer(table, np.int64).reshape(-1, 2 * len(classes) + 2)
    counts, seeds = np.split(columns[:, :-2], 2, axis=1)
    cells = Cells(classes, counts, seeds, np.zeros_like(seeds), columns[:, -2] > 0, columns[:, -1])
    given_index_cases = replace(Terms.of(cells, np.arange(len(cells))), start=np.zeros_like(seeds))
    return make_plan(Sums(given_index_cases, len(cells), partial(_describe, cells)), situation)


def _checked(cells: Cells, strata: Strata, method: Method) -> Float[Array, " cells"]:
    estimate = estimate_cells(cells, strata, method)
    arguments.warn_if_unreliable(estimate.error, partial(_describe, cells), method)
    return estimate.log_p


def _describe(cells: Cells, row: int) -> str:
    if cells.is_tail[row] and cells.counts[row, -1]:
        return f"a total of at least {cells.totals[row]:,}"
    kind = "counts of at least" if cells.is_tail[row] else "the cell with counts"
    return f"{kind} {cells.counts[row, : cells.n_types].tolist()}"
