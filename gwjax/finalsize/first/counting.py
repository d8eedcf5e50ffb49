"""Exact probabilities for the built-in families, by counting forests (Chaumont and Liu 2016).

With a[m, j] the type-j cases caused by type-m cases, column j summing to d_j less its index cases,

    p(d) = sum_a det(diag(d) - a) / prod_m d_m * prod_m P(d_m cases of type m cause a[m]).

Every term is positive, so no digits are lost. For a gamma-Poisson law, with rate = the Jacobian of log G at 0,

    P(...) = G_m(0)^d_m * prod_j (d_m rate[m, j])^a[m, j] / a[m, j]! * (a rising factorial for each gamma factor).
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import comb, gammaln

from gwjax.finalsize.first.cells import Cells, Estimate, Integers, Part, compositions
from gwjax.kernels import add_up, log_rising_ratio, segment_max, segment_sum, stored
from gwjax.offspring import GammaPoisson

_BLOCK_WIDTHS = (1, 4, 8, 16, 32)
_BLOCK_COST = 12  # in forests


def forest_count(cells: Cells, rows: Integers) -> NDArray[np.float64]:
    others = (cells.counts[rows] > 0).sum(axis=1, keepdims=True) - 1
    return comb(cells.counts[rows] - cells.seeds[rows] + others, others).prod(axis=1)


class _Blocks(NamedTuple):
    """Forests in blocks of equal width. Those of a block share a cell and its rising factorials.

    "Types" are each cell's own, so that the cost does not grow with those that it lacks.
    """

    types: Integers  # [cells, types]
    counts: NDArray[Any]  # [cells, types]
    cell: Integers  # [blocks]
    caused: NDArray[Any]  # [types, types, width, blocks]
    log_weight: NDArray[Any]  # [width, blocks]
    pooled: NDArray[Any]  # [types, gamma factors, blocks]


def plan_forests(cells: Cells, rows: Integers, shared_factor: bool, dtype: np.dtype[Any]) -> Part:
    absent = cells.counts[rows] == 0
    types = np.sort(np.argsort(absent, axis=1, kind="stable")[:, : (~absent).sum(axis=1).max()], axis=1)
    seeds, counts = (np.take_along_axis(table[rows], types, axis=1) for table in (cells.seeds, cells.counts))
    forests = list(map(_forests, seeds, counts))
    caused, log_weight = (np.concatenate(column) for column in zip(*forests, strict=True))
    cell = np.repeat(np.arange(len(rows)), [len(weights) for _, weights in forests])
    pooled = caused.sum(axis=2, keepdims=True) if shared_factor else caused

    keys = np.column_stack([cell, pooled.reshape(len(cell), -1)])
    order = np.lexsort(keys.T[::-1])
    starts = np.flatnonzero(np.r_[True, (np.diff(keys[order], axis=0) != 0).any(axis=1)])
    lengths = np.diff(np.r_[starts, len(order)])
    width = min(_BLOCK_WIDTHS, key=lambda width: np.ceil(lengths / width).sum() * (width + _BLOCK_COST))
    first = np.flatnonzero((np.arange(len(order)) - np.repeat(starts, lengths)) % width == 0)
    places = first + np.arange(width)[:, None]
    filled = places < np.r_[first[1:], len(order)]
    forest = order[np.where(filled, places, first)]
    blocks = _Blocks(
        types=types,
        counts=counts.astype(dtype),
        cell=cell[forest[0]],
        caused=caused[forest].transpose(2, 3, 0, 1).astype(np.int32),
        log_weight=np.where(filled, log_weight[forest], -np.inf).astype(dtype),
        pooled=pooled[forest[0]].transpose(1, 2, 0).astype(dtype),
    )
    return Part("counting", rows, partial(_sum_forests, blocks))


def _forests(seeds: Integers, counts: Integers) -> tuple[Integers, NDArray[np.float64]]:
    """Each matrix a that some forest has, and the log of the factors of its term that hold no parameter."""
    types = np.flatnonzero(counts)
    d = counts[types]
    columns = [compositions(total, len(types)) for total in d - seeds[types]]
    choices = np.indices([len(column) for column in columns]).reshape(len(types), -1)
    a = np.stack([column[choice] for column, choice in zip(columns, choices, strict=True)], axis=2)
    ways = np.rint(np.linalg.det(np.diag(d) - a))
    a, ways = a[ways > 0], ways[ways > 0]
    caused = np.zeros((len(a), len(counts), len(counts)), np.int64)
    caused[:, types[:, None], types] = a
    return caused, np.log(ways) + (a.sum(axis=2) - 1) @ np.log(d) - gammaln(a + 1).sum(axis=(1, 2))


def _sum_forests(blocks: _Blocks, offspring: Any, _: None) -> Estimate:
    log_none, rate = counting_terms(offspring)
    # A zero rate becomes a negligible one, so that 0 * log(0) never arises.
    log_rate = jnp.log(rate + (rate == 0) * np.finfo(rate.dtype).tiny ** 0.45)
    own = blocks.types[blocks.cell].T
    if len(own) == len(rate):  # a gather is a kernel of its own, and here there is nothing to choose
        log_none, log_rate, k = log_none[None], log_rate[:, :, None], offspring.finite_dispersion[:, None]
    else:
        log_none, log_rate, k = (
            log_none[blocks.types],
            log_rate[own[:, None], own],
            offspring.finite_dispersion[own],
        )
    shapes = stored(k * np.maximum(blocks.counts[blocks.cell].T, 1))
    log_blocks = _sum_blocks(blocks, log_rate) + add_up(
        add_up(log_rising_ratio(shapes[:, None], blocks.pooled), 0), 0
    )
    n_cells = len(blocks.counts)
    top = segment_max(log_blocks, blocks.cell, n_cells)
    shares = jnp.exp(log_blocks - top[blocks.cell])
    log_p = jnp.log(segment_sum(shares, blocks.cell, n_cells)) + top + add_up(blocks.counts * log_none, 1)
    return Estimate(log_p, counting_error(log_p, blocks.counts))


def _sum_blocks(blocks: _Blocks, log_rate: Array) -> Array:
    """The log of each block's sum. Its derivative is the block's mean forest, which one pass finds too."""

    def weigh(log_rate: Array) -> tuple[Array, Array]:
        caused = jnp.asarray(blocks.caused)
        terms = stored(blocks.log_weight + add_up(add_up(caused * log_rate[:, :, None], 0), 0))
        peak = stored(jax.lax.stop_gradient(reduce(jnp.maximum, terms)))
        shares = jnp.exp(terms - peak[None])
        total = add_up(shares, 0)
        weighted = sum(caused[:, :, place] * share[None, None] for place, share in enumerate(shares))
        return jnp.log(total) + peak, weighted / total[None, None]

    def with_tangent(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        log_sum, mean_forest = weigh(*primals)
        return log_sum, (stored(mean_forest) * tangents[0]).sum(axis=(0, 1))

    log_sum = jax.custom_jvp(lambda log_rate: weigh(log_rate)[0])
    log_sum.defjvp(with_tangent)
    return log_sum(log_rate)


def counting_terms(offspring: GammaPoisson) -> tuple[Array, Array]:
    """log G(0), and its Jacobian."""
    zero = jnp.zeros(offspring.n_types, offspring.dtype)
    return offspring.log_pgf(zero), offspring.log_slope(zero)


def counting_error(log_p: Array, counts: NDArray[Any]) -> Array:
    """Rounding in the logs of factorials, which cancel."""
    totals = counts.sum(axis=1)
    return (
        np.finfo(log_p.dtype).eps * 8 * (totals * np.log(totals + 20) + jnp.abs(jax.lax.stop_gradient(log_p)))
    )
