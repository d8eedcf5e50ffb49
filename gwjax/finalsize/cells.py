"""The questions that the engine answers, and those that their counts alone settle.

A *cell* is one entry of the table of possible final counts, or a tail of that table. Nothing here imports JAX, so
a study can be costed before it is fitted.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gwjax.shapes import Flags, Integers, rounded_up

Method = Literal[
    "auto", "contour", "paper", "lagrange_good", "counting", "series", "parabola", "proportionate"
]


@dataclass(frozen=True)
class Situation:
    """All that a plan depends on besides its cells."""

    method: Method = "auto"
    dtype: np.dtype[np.floating] = field(default_factory=lambda: np.dtype(np.float64))
    #: Whether cases can go undetected.
    thinned: bool = False
    #: Whether a case has one gamma factor or one for each type. None if the offspring are not gamma-Poisson.
    factors: Literal["shared", "independent"] | None = "shared"
    #: What is certain of the mean matrix: no entry is 0, each type leads to every other, or neither.
    links: Literal["all", "connected", "unknown"] = "unknown"
    #: Whether the plan will be an argument of compiled code, which like data can reuse, or be compiled in.
    is_reused: bool = True
    #: Whether the rows of the mean matrix are certain to be multiples of one another, at any parameters.
    is_proportionate: bool = False

    @property
    def has_one_unknown(self) -> bool:
        """Whether G depends on h only through one weighted mean: see `contour.proportionate`."""
        return self.is_proportionate and self.factors == "shared"

    def room_for(self, size: int, least: int) -> int:
        """The length of an array of `size` entries: padding only pays where code is reused."""
        return rounded_up(size, least) if self.is_reused else max(size, 1)


@dataclass(frozen=True)
class Cells:
    """Events about a cluster's final counts, by class. A class is a set of types.

    With x a variable for each class, a case of type j is marked w_j = 1 - d_j + d_j * (the sum of x over the
    classes that hold j), for detection d, and H = w * G(H). An exact cell is the coefficient of x^counts in

        prod_c (start[c] @ H)^seeds[c] * prod_c (start[c] @ G(H))^set_aside[c].

    `start[c]` is 1 for the type of a one-type class, and else `index_probs` on the class's types, not rescaled.

    A tail is the same sum over the index cases' types, of the chance of at least `counts` detected cases in each
    class, never ending included. Its counted classes are disjoint, and it has no `set_aside`.
    """

    #: [classes, types]. Class j is type j alone, for each type; with several types, the last class is all of them.
    classes: Flags
    #: [cells, classes]
    counts: Integers
    #: [cells, classes]: index cases that are among the counts, if they are detected.
    seeds: Integers
    #: [cells, classes]: index cases that are not among the counts. There are none under partial detection.
    set_aside: Integers
    is_tail: Flags
    stratum: Integers

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Integers | Flags) -> "Cells":
        columns = ("counts", "seeds", "set_aside", "is_tail", "stratum")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})

    @property
    def n_types(self) -> int:
        return self.classes.shape[1]

    @property
    def totals(self) -> Integers:
        return self.counts.sum(axis=1)

    @property
    def n_index_cases(self) -> Integers:
        return self.seeds.sum(axis=1) + self.set_aside.sum(axis=1)

    @property
    def is_plain(self) -> Flags:
        """Whether every case, and every index case, is of a known type and among the counts."""
        in_wider_class = (self.counts + self.seeds)[:, self.n_types :].any(axis=1)
        return ~in_wider_class & ~self.set_aside.any(axis=1)


def type_classes(n_types: int, wider: Flags | None = None) -> Flags:
    """`Cells.classes`: each type alone, then any `wider` classes, then all the types."""
    if n_types == 1:
        return np.ones((1, 1), bool)
    between = [] if wider is None else [wider]
    return np.vstack([np.eye(n_types, dtype=bool), *between, np.ones(n_types, bool)])


def tolerance(dtype: np.dtype[np.floating]) -> float:
    """The error in log p above which a value is called unreliable."""
    return 1e-6 if dtype == np.float64 else 0.05


#: A tail with this total is the chance of never ending.
ENDLESS = 2**60


def overlaps(cells: Cells) -> Integers:
    """[classes, classes]: 1 where two classes share a type."""
    return (cells.classes @ cells.classes.T).astype(np.int64)


def within(cells: Cells) -> Integers:
    """[classes, classes]: 1 where all of the first class's types are in the second."""
    return (~(cells.classes @ ~cells.classes.T)).astype(np.int64)


def lacks_room(cells: Cells) -> Flags:
    """[cells, classes]: the counts cannot hold the class's index cases, if all of those are detected."""
    return ~cells.is_tail[:, None] & (cells.seeds @ within(cells) > cells.counts @ overlaps(cells))


def is_impossible(cells: Cells, situation: Situation) -> Flags:
    return lacks_room(cells).any(axis=1) & (not situation.thinned)


def is_certain(cells: Cells, situation: Situation) -> Flags:
    """Whether the index cases alone are sure to meet a tail's thresholds."""
    sure_cases = 0 if situation.thinned else cells.seeds @ within(cells)
    return cells.is_tail & (cells.counts <= sure_cases).all(axis=1)


def is_endless(cells: Cells) -> Flags:
    return cells.counts[:, -1] == ENDLESS


def has_no_transmission(cells: Cells, situation: Situation) -> Flags:
    """Whether a plain cell holds nothing but its index cases."""
    only_index_cases = ~cells.is_tail & cells.is_plain & (cells.counts == cells.seeds).all(axis=1)
    return only_index_cases & (not situation.thinned)
