"""Arrays for planning, in NumPy: their names, tables of indices, and rounding their sizes to a few classes."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
#: Unsigned, so that JAX adds no test for a negative index.
Indices = NDArray[np.uint32]


def rounded_up(size: int, least: int = 1, exact_above: int | None = None) -> int:
    """The size class of `size`: `least` times a power of two. Data of one class share compiled code.

    Past `exact_above`, wasted arithmetic costs more than compiling again, so each doubling has four classes.
    """
    whole = least * 2 ** max(math.ceil(math.log2(max(size, 1) / least)), 0)
    if exact_above is None or whole <= exact_above:
        return whole
    step = max(whole // 8, 1)
    return -(-size // step) * step


def padded(array: NDArray[np.generic], length: int, fill: float | None = None) -> NDArray:
    """`array`, lengthened along its first axis by `fill`, or else by repeating its first entry."""
    filler = array[:1] if fill is None else np.full((1, *array.shape[1:]), fill, array.dtype)
    return np.concatenate([array, np.repeat(filler, length - len(array), axis=0)])


def unique_rows(keys: NDArray[np.generic]) -> tuple[Integers, Integers]:
    """The first row of each distinct kind, in sorted order, and each row's kind. Far faster than `np.unique`."""
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    is_first = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)][: len(keys)]
    kind = np.empty(len(keys), np.int64)
    kind[order] = np.cumsum(is_first) - 1
    return order[is_first], kind


def split_by(keys: NDArray[np.generic]) -> list[Integers]:
    """The positions of each distinct row of `keys`."""
    if len(keys) == 0:
        return []
    _, kind = unique_rows(keys.reshape(len(keys), -1))
    return np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])


def compositions(total: int, parts: int) -> Integers:
    """Every way to write `total` as an ordered sum of `parts` numbers, 0 or more: [ways, parts]."""
    ways = np.array([[total]])
    for _ in range(parts - 1):
        way, taken = ranges(ways[:, -1] + 1)
        ways = ways[way]
        ways = np.column_stack([ways[:, :-1], taken, ways[:, -1] - taken])
    return ways


def log_factorial(counts: ArrayLike) -> Floats:
    """log(counts!), without SciPy, which takes longer to import than a small fit takes."""
    distinct, place = np.unique(counts, return_inverse=True)
    return np.array([math.lgamma(count + 1) for count in distinct.tolist()])[place].reshape(np.shape(counts))


def log_multinomial(counts: Integers) -> Floats:
    """The log of the number of orders of `counts[..., j]` items of each kind j."""
    return log_factorial(counts.sum(axis=-1)) - log_factorial(counts).sum(axis=-1)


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
