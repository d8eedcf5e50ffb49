"""Exact probabilities for the built-in families, by counting forests (Chaumont and Liu 2016).

With a[m, j] the type-j cases caused by type-m cases, column j summing to d_j less its index cases,

    p(d) = sum_a det(diag(d) - a) / prod_m d_m * prod_m P(d_m cases of type m cause a[m]).

Every term is positive, so no digits are lost. For a gamma-Poisson distribution, with rate = the Jacobian of log G at 0,

    P(...) = G_m(0)^d_m * prod_j (d_m rate[m, j])^a[m, j] / a[m, j]! * (a rising factorial for each gamma factor).

Adding `SWAP` to a corner of a matrix changes none of its row or column sums. So the matrices come in *runs*, whose
terms differ only by constants and by powers of one ratio of rates, and need no exponentials.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.estimate import Estimate, Planned
from gwjax.finalsize.exact.costs import forest_groups, run_width
from gwjax.finalsize.exact.gamma_poisson import counting_error, counting_terms, log_rising, log_sums
from gwjax.kernels import add_up, materialised
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import (
    Floats,
    Integers,
    indices,
    log_factorial,
    padded,
    ranges,
    rounded_up,
    rows_last,
    unique_rows,
)

SWAP = np.array([[1, -1], [-1, 1]])


class Runs(NamedTuple):
    cell: Integers
    #: [runs, types, types]
    first: Integers
    length: Integers
    #: [runs, width]: the log of the factors of each matrix's term that hold no parameter, and then -inf.
    log_weight: Floats


def swap_matrix(n_types: int) -> Integers:
    return np.pad(SWAP, (0, n_types - 2))


def list_runs(counts: Integers, seeds: Integers, width: int) -> Runs:
    """The runs, of at most `width` matrices, of cells [cells, types] of two or more types."""
    cell, first = _matrices(counts, counts - seeds)
    begins = np.minimum(first[:, 0, 0], first[:, 1, 1]) % width == 0
    cell, first = cell[begins], first[begins].astype(np.int64)
    length = np.minimum(np.minimum(first[:, 0, 1], first[:, 1, 0]) + 1, width)

    # The determinant, which counts forests, is linear along a run. So it can be 0 only at an end, or throughout.
    swap, sizes = swap_matrix(counts.shape[1]), np.maximum(counts, 1)[cell]
    laplacian = sizes[:, :, None] * np.eye(counts.shape[1]) - first
    ways = np.rint(np.linalg.det(laplacian))
    slope = np.rint(np.linalg.det(laplacian - swap)) - ways
    skipped = ways == 0
    first, ways, length = first + skipped[:, None, None] * swap, ways + skipped * slope, length - skipped
    length -= ways + (length - 1) * slope <= 0
    kept = (length > 0) & (ways > 0)
    cell, first, length, ways, slope, sizes = (x[kept] for x in (cell, first, length, ways, slope, sizes))

    log_factorials = log_factorial(np.arange(counts.max() + 1))
    corner = first[:, :2, :2].reshape(-1, 4)
    common = ((first.sum(axis=2) - 1) * np.log(sizes)).sum(axis=1)
    common += log_factorials[corner].sum(axis=1) - log_factorials[first].sum(axis=(1, 2))
    steps = np.minimum(np.arange(width), length[:, None] - 1)
    log_weight = common[:, None] + np.log(ways[:, None] + steps * slope[:, None])
    for entry, change in zip(corner.T, SWAP.ravel(), strict=True):
        log_weight -= log_factorials[entry[:, None] + change * steps]
    return Runs(cell, first, length, np.where(np.arange(width) < length[:, None], log_weight, -np.inf))


def _matrices(counts: Integers, caused: Integers) -> tuple[Integers, Integers]:
    """Every way to share out each type's `caused` cases among the types present: its cell, and its matrix."""
    n_types = counts.shape[1]
    present = counts > 0
    last_present = n_types - 1 - present[:, ::-1].argmax(axis=1)
    cell = np.flatnonzero((caused >= 0).all(axis=1))
    matrices = np.zeros((len(cell), n_types, n_types), np.int32)
    for infected in range(n_types):
        left = caused[cell, infected]
        for infector in range(n_types - 1):
            is_free = present[cell, infector] & (infector < last_present[cell])
            source, taken = ranges(np.where(is_free, left + 1, 1))
            cell, matrices, left = cell[source], matrices[source], left[source] - taken
            matrices[:, infector, infected] = taken
        matrices[np.arange(len(cell)), last_present[cell], infected] = left
    return cell, matrices  # type: ignore[return-value]


_LEAST_CELLS, _LEAST_RUNS, _LEAST_FACTORIALS = 256, 512, 256


@pytree
class RisingFactorials:
    """The distinct rising factorials that the terms hold: that of `cases` cases which cause `caused`."""

    #: Whose k it is, among [strata, types] flattened.
    owner: PlanArray
    cases: PlanArray
    caused: PlanArray

    def logs(self, k: Float[Array, "strata types"]) -> Float[Array, " factorials"]:
        return log_rising(materialised(k.ravel()[self.owner] * self.cases), self.caused)


@pytree
class Forests:
    """The "types" here are each cell's own, so that the cost does not grow with those that it lacks."""

    stratum: PlanArray  # [cells]
    types: PlanArray  # [types, cells]
    counts: PlanArray  # [types, cells]
    factorials: RisingFactorials
    cell: PlanArray  # [runs]
    factorial: PlanArray  # [gamma factors of all types, runs]
    first: PlanArray  # [types, types, runs]
    #: [runs]: the swaps from a run's first matrix to its last.
    swaps: PlanArray
    #: A term's constant factors are exp(log_scale [runs]) * weights [width, runs].
    log_scale: PlanArray
    weights: PlanArray

    def evaluate(self, strata: Strata) -> Estimate:
        log_none, log_rate, k = strata.map(counting_terms)
        n_types, n_cells = self.types.shape
        if strata.n_strata == 1 and strata.n_types == n_types:  # there is nothing to choose
            log_none, log_rate = log_none[0, :, None], log_rate[0, :, :, None]
        else:
            log_none = log_none[self.stratum[None], self.types]
            log_rate = log_rate[self.stratum[None, None], self.types[:, None], self.types[None]]
            log_rate = materialised(log_rate)[:, :, self.cell]
        log_factorials = add_up(materialised(self.factorials.logs(k))[self.factorial], 0)
        log_runs = materialised(self._log_runs(log_rate) + log_factorials)
        log_p = log_sums(log_runs, jnp.asarray(self.cell), n_cells) + add_up(self.counts * log_none, 0)
        return Estimate(log_p, counting_error(log_p, add_up(jnp.asarray(self.counts), 0)))

    def _log_runs(self, log_rate: Float[Array, "types types #runs"]) -> Float[Array, " runs"]:
        """Each run is summed from the end that the rates favour, so that no power of their ratio exceeds 1."""
        log_ratio = log_rate[0, 0] + log_rate[1, 1] - log_rate[0, 1] - log_rate[1, 0]
        backwards = log_ratio > 0
        swap = swap_matrix(len(log_rate)).astype(log_rate.dtype)[:, :, None]
        favoured = self.first + swap * jnp.where(backwards, self.swaps, 0)[None, None]
        log_favoured = self.log_scale + add_up(add_up(favoured * log_rate, 0), 0)
        log_ratio = jnp.where(backwards, -log_ratio, log_ratio)
        return log_favoured + _log_run_sums(log_ratio, backwards, self.weights, self.swaps)


def _power_sum(
    ratio: Float[Array, " #runs"],
    backwards: Bool[Array, " #runs"],
    weights: list[Float[Array, " runs"]],
    swaps: Float[Array, " runs"],
) -> Float[Array, " runs"]:
    """The sum of the weights, each times `ratio` to its distance from the run's first or, if `backwards`, last."""
    on_total, on_power = jnp.where(backwards, ratio, 1), jnp.where(backwards, 1, ratio)
    total, power = weights[0], on_power
    for place, weight in enumerate(weights[1:], 1):
        total = total * jnp.where(place <= swaps, on_total, 1) + weight * power
        power = power * on_power
    return total


@jax.custom_jvp
def _log_run_sums(
    log_ratio: Float[Array, " #runs"],
    backwards: Bool[Array, " #runs"],
    weights: Float[Array, "width runs"],
    swaps: Float[Array, " runs"],
) -> Float[Array, " runs"]:
    return jnp.log(
        materialised(_power_sum(materialised(jnp.exp(log_ratio)), backwards, list(weights), swaps))
    )


@_log_run_sums.defjvp
def _log_run_sums_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """The derivative is the mean distance, which one more pass finds with nothing stored."""
    log_ratio, backwards, weights, swaps = primals
    ratio = materialised(jnp.exp(log_ratio))
    total = materialised(_power_sum(ratio, backwards, list(weights), swaps))
    moments = [weight * jnp.where(backwards, swaps - place, place) for place, weight in enumerate(weights)]
    mean_distance = materialised(_power_sum(ratio, backwards, moments, swaps) / total)
    return jnp.log(total), mean_distance * tangents[0]


def plan_forests(cells: Cells, situation: Situation) -> list[Planned]:
    return [
        Planned(_forests(cells[rows], n_present, situation), rows) for rows, n_present in forest_groups(cells)
    ]


def _forests(cells: Cells, n_present: int, situation: Situation) -> Forests:
    absent = cells.counts[:, : cells.n_types] == 0
    types = np.sort(np.argsort(absent, axis=1, kind="stable")[:, :n_present], axis=1)
    seeds, counts = (np.take_along_axis(table, types, axis=1) for table in (cells.seeds, cells.counts))
    runs = list_runs(counts, seeds, run_width(n_present, situation))
    log_scale = (runs.log_weight[:, 0] + runs.log_weight.max(axis=1)) / 2

    pooled = runs.first.sum(axis=2, keepdims=True) if situation.factors == "shared" else runs.first
    owner = (cells.stratum[:, None] * cells.n_types + types)[runs.cell, :, None]
    factorials, factorial = _factorials(owner, np.maximum(counts, 1)[runs.cell, :, None], pooled, situation)

    n_cells = rounded_up(len(cells), _LEAST_CELLS)
    n_runs = rounded_up(len(runs.cell), _LEAST_RUNS, exact_above=8192)

    def numbers(values: Floats | Integers, length: int, fill: float = 0) -> Floats:
        return rows_last(padded(values.astype(situation.dtype), length, fill))

    return Forests(
        stratum=indices(cells.stratum, n_cells),
        types=rows_last(indices(types, n_cells)),
        counts=numbers(counts, n_cells),
        factorials=factorials,
        cell=indices(runs.cell, n_runs),
        factorial=rows_last(indices(factorial, n_runs)),
        first=numbers(runs.first, n_runs),
        swaps=numbers(runs.length - 1, n_runs),
        log_scale=numbers(log_scale, n_runs, -np.inf),
        weights=numbers(np.exp(runs.log_weight - log_scale[:, None]), n_runs, 1),
    )


def _factorials(
    owner: Integers, cases: Integers, caused: Integers, situation: Situation
) -> tuple[RisingFactorials, Integers]:
    """The distinct rising factorials among [runs, types, gamma factors], and which each run holds."""
    per_run = caused.shape[1] * caused.shape[2]
    keys = np.stack(np.broadcast_arrays(owner, cases, caused), axis=-1).reshape(-1, 3)
    distinct, place = unique_rows(keys)
    length = rounded_up(len(distinct), _LEAST_FACTORIALS, exact_above=4096)
    owner, cases, caused = keys[distinct].T
    sizes = (padded(column.astype(situation.dtype), length, 1) for column in (cases, caused))
    return RisingFactorials(indices(owner, length), *sizes), place.reshape(-1, per_run)
