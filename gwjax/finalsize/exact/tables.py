"""Building tables of indices without a Python loop over their rows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.shapes import Integers, padded, unique_rows

#: Unsigned, so that JAX adds no test for a negative index.
Indices = NDArray[np.uint32]


def ranges(lengths: Integers) -> tuple[Integers, Integers]:
    """The ranges 0, ..., lengths[i] - 1 end to end: the i of each entry, and its value."""
    owner = np.repeat(np.arange(len(lengths)), lengths)
    return owner, np.arange(len(owner)) - starts(lengths)[owner]


def starts(lengths: Integers) -> Integers:
    """Where each of some runs begins, if they are laid end to end."""
    return np.cumsum(lengths) - lengths


def indices(values: ArrayLike, length: int, fill: int = 0) -> Indices:
    """`values` as indices, lengthened by `fill`."""
    return padded(np.asarray(values).astype(np.uint32), length, fill)


def rows_last(table: NDArray[np.generic]) -> NDArray:
    """The long first axis moved to the end, where XLA vectorises it."""
    return np.ascontiguousarray(np.moveaxis(table, 0, -1))


def distinct_rows(keys: Integers) -> tuple[Integers, Integers]:
    """`unique_rows` for many columns of small numbers, 0 or more, which are first packed into a few."""
    words, capacity = [np.zeros(len(keys), np.int64)], 1
    for column in keys.T:
        radix = int(column.max(initial=0)) + 1
        if capacity * radix >= 2**63:
            words, capacity = [*words, np.zeros(len(keys), np.int64)], 1
        words[-1], capacity = words[-1] * radix + column, capacity * radix
    return unique_rows(np.column_stack(words))


def boxes(corners: Integers) -> tuple[Integers, Integers]:
    """Every vector from 0 up to each of `corners`, the last axis running fastest: its corner, and the vector."""
    owner, place = ranges((corners + 1).prod(axis=1))
    vectors = np.zeros((len(owner), corners.shape[1]), np.int64)
    for axis in np.flatnonzero(corners.any(axis=0))[::-1]:
        place, vectors[:, axis] = np.divmod(place, corners[owner, axis] + 1)
    return owner, vectors
