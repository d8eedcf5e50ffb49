"""Sampling from a law that is known only by its PGF."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import BudgetError, InputError

Sampler = Callable[[np.random.Generator, NDArray[np.int64]], NDArray[np.int64]]

_MAX_TABLE = 2**22
_CASES_AT_ONCE = 2**22


def table_sampler(pgf: Callable[[Array], Array], n_types: int) -> Sampler:
    """Draw each case's offspring from the table of probabilities that an FFT of the PGF gives."""
    table = _offspring_table(pgf, n_types)
    outcomes = np.indices(table.shape[1:]).reshape(n_types, -1).T
    cumulative = table.reshape(n_types, -1).cumsum(axis=1)

    def sample(rng: np.random.Generator, cases: NDArray[np.int64]) -> NDArray[np.int64]:
        caused = np.zeros_like(cases)
        pieces = np.array_split(np.arange(len(cases)), 1 + cases.sum() // _CASES_AT_ONCE)
        for rows, parent in itertools.product(pieces, range(n_types)):
            clusters = np.repeat(rows, cases[rows, parent])
            drawn = np.searchsorted(cumulative[parent], rng.random(len(clusters)) * cumulative[parent, -1])
            np.add.at(caused, clusters, outcomes[drawn])
        return caused

    return sample


def _offspring_table(pgf: Callable[[Array], Array], n_types: int) -> NDArray[np.float64]:
    """P(a type-i case causes these counts), on a box that is widened until it holds the law's mean."""
    mean = np.asarray(jax.jacfwd(pgf)(np.ones(n_types)))
    tolerance = np.finfo(mean.dtype).eps ** 0.4
    axes = tuple(range(1, n_types + 1))
    width = 8
    while width**n_types <= _MAX_TABLE:
        counts = np.indices((width,) * n_types)
        circle = np.exp(2j * np.pi * counts / width).reshape(n_types, -1)
        values = np.asarray(jax.vmap(pgf, in_axes=1, out_axes=1)(jnp.asarray(circle))).reshape(counts.shape)
        table = np.fft.fftn(values, axes=axes).real / width**n_types
        # Counts beyond the box wrap around, which lowers the mean.
        if np.allclose(np.tensordot(table, counts, (axes, axes)), mean, rtol=tolerance, atol=tolerance):
            if table.min() < -tolerance:
                raise InputError(f"pgf has a negative coefficient ({table.min():.2g}), so it is not a PGF.")
            return np.maximum(table, 0)
        width *= 2
    raise BudgetError(
        f"This offspring law does not fit a table of {_MAX_TABLE:,} outcomes, so it cannot be simulated from "
        "its PGF. Use fewer types, or a law with a lighter tail."
    )
