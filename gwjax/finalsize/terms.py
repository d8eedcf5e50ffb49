"""Probabilities as weighted sums of cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gwjax.finalsize.cells import Cells
from gwjax.shapes import Flags, Floats, Integers, unique_rows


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
