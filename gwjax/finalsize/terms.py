"""Observations as weighted sums of cells.

A cell in classes is itself a sum of plain cells, its *completions*: one for each way to fill in the types that
were not recorded. Where few types are missing this is cheaper than an axis for each class, and some methods know
only plain cells.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwjax.finalsize.cells import Cells
from gwjax.shapes import (
    Flags,
    Floats,
    Integers,
    compositions,
    log_factorial,
    log_multinomial,
    split_by,
    unique_rows,
)


@dataclass(frozen=True)
class Terms:
    """Sums of terms, each sign * weight * P(cell) * prod_c P(an index case is in class c)^start[c]."""

    cells: Cells
    #: The sum to which each term belongs.
    sum: Integers
    log_weight: Floats
    sign: Integers
    #: [terms, classes]
    start: Integers

    @classmethod
    def of(cls, cells: Cells, sums: Integers, log_weight: Floats | float = 0.0, sign: int = 1) -> "Terms":
        """Terms in which an index case of a known type carries the chance of that type."""
        is_type = np.arange(len(cells.classes)) < cells.n_types
        start = (cells.seeds + cells.set_aside) * is_type
        return cls(cells, sums, np.broadcast_to(log_weight, len(cells)), np.full(len(cells), sign), start)

    @classmethod
    def joined(cls, pieces: Sequence["Terms"]) -> "Terms":
        columns = ("sum", "log_weight", "sign", "start")
        return cls(
            join_cells([piece.cells for piece in pieces]),
            *(np.concatenate([getattr(piece, name) for piece in pieces]) for name in columns),
        )

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, rows: Integers | Flags) -> "Terms":
        return Terms(
            self.cells[rows], self.sum[rows], self.log_weight[rows], self.sign[rows], self.start[rows]
        )


@dataclass(frozen=True)
class Sums:
    """What a plan computes."""

    terms: Terms
    count: int
    #: What the caller knows each sum as, for messages.
    name: Callable[[int], str]


def join_cells(pieces: Sequence[Cells]) -> Cells:
    columns = ("counts", "seeds", "set_aside", "is_tail", "stratum")
    return replace(
        pieces[0], **{name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in columns}
    )


def distinct_cells(cells: Cells) -> tuple[Cells, Integers]:
    """Each cell once, and the place of every cell among those."""
    keys = np.column_stack([cells.stratum, cells.is_tail, cells.counts, cells.seeds, cells.set_aside])
    varies = (keys != keys[:1]).any(axis=0)
    varies[0] = True
    first, place = unique_rows(keys[:, varies])
    return cells[first], place


def count_completions(cells: Cells) -> Floats:
    """How many plain cells each cell would become, at most."""
    n_types = cells.n_types
    dividers = cells.classes[n_types:].sum(axis=1) - 1
    cases = np.stack([cells.counts, cells.seeds, cells.set_aside])[:, :, n_types:]
    log_ways = log_factorial(cases + dividers) - log_factorial(cases) - log_factorial(dividers)
    return np.rint(np.exp(np.minimum(log_ways.sum(axis=(0, 2)), math.log(1e30))))


def complete(terms: Terms, weighted: bool = True) -> Terms:
    """The same sums, in plain cells. The cells must be exact.

    If `weighted`, a completion counts once for each choice of which cases lost their labels.
    """
    cells, n_types = terms.cells, terms.cells.n_types
    pieces = [terms[cells.is_plain]]
    rows = np.flatnonzero(~cells.is_plain)
    in_wider_classes = np.hstack(
        [table[rows, n_types:] for table in (cells.counts, cells.seeds, cells.set_aside)]
    )
    pieces += [_complete_alike(terms[rows[alike]], weighted) for alike in split_by(in_wider_classes)]
    return Terms.joined(pieces)


def _complete_alike(terms: Terms, weighted: bool) -> Terms:
    """Complete terms that have the same cases in the wider classes."""
    cells, n_types = terms.cells, terms.cells.n_types
    cases, log_cases = fillings(cells, cells.counts[0])
    seeds, log_seeds = fillings(cells, cells.seeds[0])
    aside, log_aside = fillings(cells, cells.set_aside[0])
    term, by_cases, by_seeds, by_aside = np.indices((len(terms), len(cases), len(seeds), len(aside))).reshape(
        4, -1
    )

    is_type = np.arange(len(cells.classes)) < n_types
    repeated = terms[term]
    typed, filled = repeated.cells.counts * is_type, cases[by_cases]
    all_aside = repeated.cells.set_aside * is_type + aside[by_aside]
    # The ways to share each type's cases among the classes that hold it. Of `log_cases`, that keeps the divisors.
    log_ways = (log_factorial(typed + filled) - log_factorial(typed)).sum(axis=1) + log_cases[by_cases]
    log_ways -= log_factorial(cells.counts[0, n_types:]).sum()
    plain = replace(
        repeated.cells,
        counts=typed + filled + all_aside,
        seeds=repeated.cells.seeds * is_type + seeds[by_seeds] + all_aside,
        set_aside=np.zeros_like(typed),
    )
    log_orders = log_seeds[by_seeds] + log_aside[by_aside]
    return replace(
        repeated,
        cells=plain,
        log_weight=repeated.log_weight + log_orders + (log_ways if weighted else 0),
        start=repeated.start + seeds[by_seeds] + aside[by_aside],
    )


def fillings(cells: Cells, by_class: Integers) -> tuple[Integers, Floats]:
    """Each way to give types to the cases in wider classes [ways, classes], and the log of its number of orders."""
    filled, log_orders = np.zeros((1, len(cells.classes)), np.int64), np.zeros(1)
    for number in cells.n_types + np.flatnonzero(by_class[cells.n_types :]):
        members = np.flatnonzero(cells.classes[number])
        shares = compositions(by_class[number], len(members))
        spread = np.zeros((len(shares), len(cells.classes)), np.int64)
        spread[:, members] = shares
        filled = (filled[:, None] + spread).reshape(-1, len(cells.classes))
        log_orders = np.add.outer(log_orders, log_multinomial(shares)).ravel()
    return filled, log_orders
