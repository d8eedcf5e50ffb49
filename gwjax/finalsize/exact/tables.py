"""Building tables of indices without a Python loop over their rows."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.shapes import Integers, padded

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
