"""Drawing offspring from a PGF alone, and growing clusters a generation at a time."""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import BudgetError, InputError
from gwjax.shapes import Flags, Floats, Integers

Sampler = Callable[[np.random.Generator, Integers], Integers]

_MAX_TABLE = 2**22
_CASES_AT_ONCE = 2**22


def table_sampler(pgf: Callable[[Array], Array], n_types: int) -> Sampler:
    """Draw each case's offspring from the table of probabilities that an FFT of the PGF gives."""
    table = _offspring_table(pgf, n_types)
    outcomes = np.indices(table.shape[1:]).reshape(n_types, -1).T
    cumulative = table.reshape(n_types, -1).cumsum(axis=1)

    def sample(rng: np.random.Generator, cases: Integers) -> Integers:
        caused = np.zeros_like(cases)
        pieces = np.array_split(np.arange(len(cases)), 1 + cases.sum() // _CASES_AT_ONCE)
        for rows, parent in itertools.product(pieces, range(n_types)):
            clusters = np.repeat(rows, cases[rows, parent])
            drawn = np.searchsorted(cumulative[parent], rng.random(len(clusters)) * cumulative[parent, -1])
            np.add.at(caused, clusters, outcomes[drawn])
        return caused

    return sample


def _offspring_table(pgf: Callable[[Array], Array], n_types: int) -> Floats:
    """P(a type-i case causes these counts), on a box that is widened until it holds the distribution's mean."""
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
        f"This offspring distribution does not fit a table of {_MAX_TABLE:,} outcomes, so it cannot be simulated from "
        "its PGF. Use fewer types, or a distribution with a lighter tail."
    )


def grow(
    sampler: Sampler,
    rng: np.random.Generator,
    seeds: Integers,
    max_size: int,
    detection: NDArray[Any] | None = None,
) -> tuple[Integers, Flags]:
    """The detected cases [clusters, types] that follow from `seeds`, and which clusters were capped.

    A cluster is capped, and followed no further, once `max_size` of its cases have been detected.
    """
    counts, growing, newest = np.zeros_like(seeds), np.arange(len(seeds)), seeds
    while len(growing):
        counts[growing] += newest if detection is None else rng.binomial(newest, detection)
        going_on = newest.any(axis=1) & (counts[growing].sum(axis=1) < max_size)
        growing, newest = growing[going_on], sampler(rng, newest[going_on])
    return counts, counts.sum(axis=1) >= max_size
