"""Arrays for planning, in NumPy: their names, and rounding their sizes to a few classes."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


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
        choices = ways[:, -1] + 1
        ways = np.repeat(ways, choices, axis=0)
        taken = np.arange(len(ways)) - np.repeat(np.cumsum(choices) - choices, choices)
        ways = np.column_stack([ways[:, :-1], taken, ways[:, -1] - taken])
    return ways


def log_factorial(counts: ArrayLike) -> Floats:
    """log(counts!), without SciPy, which takes longer to import than a small fit takes."""
    distinct, place = np.unique(counts, return_inverse=True)
    return np.array([math.lgamma(count + 1) for count in distinct.tolist()])[place].reshape(np.shape(counts))


def log_multinomial(counts: Integers) -> Floats:
    """The log of the number of orders of `counts[..., j]` items of each kind j."""
    return log_factorial(counts.sum(axis=-1)) - log_factorial(counts).sum(axis=-1)
