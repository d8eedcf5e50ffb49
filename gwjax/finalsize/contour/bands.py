"""The points of a parabola, and which cells share one. Nothing here imports JAX.

With z = z* exp(-s), a coefficient is an inverse Laplace transform in s. The midpoint rule on the parabola
s = mu (1 + iu)^2 converges geometrically, for a whole band of counts at once (Weideman and Trefethen 2007).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gwjax.finalsize.cells import Cells, Situation
from gwjax.shapes import Integers, split_by

# The points are twice as close as the value needs, so that every other point makes a rule to check it with.
_VERTEX = 2.2  # mu times the largest count
_TRUNCATION = 26.0  # minus the log of exp(count * s) at the last point
#: The points on a parabola, and the ratio of the largest count to the least that they then serve.
_NARROW, _WIDE = (24, 1.15), (48, 4.5)


@dataclass(frozen=True)
class Band:
    """Cells of one stratum and class that one parabola serves."""

    rows: Integers
    stratum: int
    counted_class: int
    least: int
    largest: int

    def rule(self, n_points: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Points s and weights, such that [z^n] f is z*^-n Re sum f(s) exp(n s) weights."""
        mu = _VERTEX / self.largest
        step = np.sqrt(1 + _TRUNCATION / (mu * self.least)) / n_points
        root = 1 + 1j * step * (np.arange(n_points) + 0.5)
        return mu * root**2, 2 * mu * step / np.pi * root


def batch_bands(cells: Cells, situation: Situation) -> list[list[Band]]:
    """The fewest bands that hold the cells, in lists that can share compiled code."""
    n_counted = cells.classes.sum(axis=1)[cells.counts.argmax(axis=1)]
    # Of the types that are not counted, a tail takes in all the cases, and an exact count only the missed ones.
    is_total = n_counted == cells.n_types
    n_types = np.where(cells.is_tail | situation.thinned, cells.n_types, n_counted)
    keys = np.column_stack([is_total, cells.is_tail & ~is_total, n_types])
    return [_bands(cells, rows) for rows in split_by(keys)]


def _bands(cells: Cells, batch: Integers) -> list[Band]:
    counted_class, totals = cells.counts.argmax(axis=1), cells.totals
    caused = totals - cells.n_index_cases  # it is these that make the integrand decay
    bands = []
    for alike in split_by(np.column_stack([cells.stratum, counted_class])[batch]):
        rows = batch[alike]
        stratum, counted = int(cells.stratum[rows[0]]), int(counted_class[rows[0]])
        while len(rows):
            largest = int(totals[rows].max())
            fits = (caused[rows] * _WIDE[1] >= largest) | (totals[rows] == largest)
            bands.append(Band(rows[fits], stratum, counted, max(int(caused[rows[fits]].min()), 1), largest))
            rows = rows[~fits]
    return bands


def points_for(bands: list[Band]) -> int:
    is_narrow = all(band.largest <= _NARROW[1] * band.least for band in bands)
    return _NARROW[0] if is_narrow else _WIDE[0]
