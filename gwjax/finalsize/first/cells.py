"""The questions that the engine answers, and the form of its answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import BudgetError
from gwjax.finalsize.parts import Estimate
from gwjax.offspring import Offspring

Integers = NDArray[np.int64]

#: The most grid points that one contour may have, and that all of a plan's contours may have together.
MAX_GRID, MAX_GRID_TOTAL = 4_000_000, 100_000_000
#: The most work that a plan's counting may take, in forests or their equivalent.
MAX_TERMS = 10_000_000


class Event(IntEnum):
    """What a cell says of a cluster's final counts. Both "at least" events include never ending."""

    EXACTLY = 0
    AT_LEAST = 1
    TOTAL_AT_LEAST = 2


def tolerance(dtype: Any) -> float:
    """The error in log p above which a value is called unreliable."""
    return 1e-6 if dtype == np.float64 else 0.05


@dataclass(frozen=True)
class Cells:
    """Events for clusters that start from `seeds[c]` index cases of each type, about their `counts[c]`."""

    seeds: Integers
    counts: Integers
    events: Integers
    #: What the caller knows each cell as, for refusals.
    names: Sequence[str] | None = None

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def totals(self) -> Integers:
        return self.counts.sum(axis=1)

    def name(self, row: int) -> str:
        if self.names is not None:
            return self.names[row]
        if self.events[row] == Event.TOTAL_AT_LEAST:
            return f"a total of at least {self.counts[row].sum():,}"
        kind = "the cell with counts" if self.events[row] == Event.EXACTLY else "counts of at least"
        return f"{kind} {self.counts[row].tolist()}"

    def refuse(self, row: int, need: float, budget: int, what: str) -> BudgetError:
        return BudgetError(
            f"Computing {self.name(row)} takes {need:,.0f} {what}, over the budget of {budget:,}. Merge types, "
            "or censor the cluster at a smaller size; with a built-in family, method 'auto' reaches furthest."
        )


class Part(NamedTuple):
    """One compiled shape: a method, the rows of the cells that it answers, and the function that does it."""

    method: str
    rows: Integers
    evaluate: Callable[[Offspring, Array | None], Estimate]


def compositions(total: int, parts: int) -> Integers:
    """Every way to write `total` as an ordered sum of `parts` numbers, 0 or more: [ways, parts]."""
    ways = np.array([[total]])
    for _ in range(parts - 1):
        choices = ways[:, -1] + 1
        ways = np.repeat(ways, choices, axis=0)
        taken = np.arange(len(ways)) - np.repeat(np.cumsum(choices) - choices, choices)
        ways = np.column_stack([ways[:, :-1], taken, ways[:, -1] - taken])
    return ways


def split_by(keys: NDArray[Any]) -> list[Integers]:
    """The positions of each distinct row of `keys`."""
    if len(keys) == 0:
        return []
    _, labels, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.split(np.argsort(labels.ravel(), kind="stable"), np.cumsum(sizes)[:-1])


def size_class(sizes: Any, ratio: float) -> Integers:
    """Sizes within about `ratio` of each other share a class, and so a compiled shape."""
    return np.ceil(np.log(np.maximum(sizes, 8) / 8) / np.log(ratio)).astype(np.int64)
