"""Which coefficients of which generating functions are wanted, and which share a scan. Nothing here imports JAX.

One scan over days gives every size at every age. But one radius cannot suit them all: an old cluster's generating
function may have a singularity just beyond 1, where a young cluster's coefficients are too small to be read. So
cells of like age share a *circle*, which is a `Grid` with a radius of its own.

Circles differ in their points and in their days. Their points are cut into *tiles* of one width, and a tile stops
at its circle's oldest age. So there is one compiled scan, whatever the data, and it does little needless work.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gwjax.evidence.live.timing import Timing
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.grid import OVERSAMPLING, SPARE_POINTS, Grid
from gwjax.shapes import Flags, Floats, Integers, split_by

#: The scan can stop after each block of so many days.
BLOCK_DAYS = 16
#: The ages on a circle, and its sizes, may differ by this factor. Scanning again for each band adds a third.
_BAND_RATIO = 4
#: Up to this many cases, any sizes can share a radius. So can larger ones from this band of ages on, which begins
#: at four serial intervals: by then the distribution that a radius tilts towards a large size still has a heavy tail.
_FEW_CASES, _FIRST_OLD_BAND = 15, 2
#: Up to this degree a coefficient is large enough to bear more rounding, and one point fewer for each case.
_MODEST_DEGREE = 400
#: The work of one type at one point on one day: G, by `Situation.factors`, and each day of the serial interval.
_WORK_OF_PGF, _WORK_PER_LAG = {"shared": 18, "independent": 18, None: 150}, 0.2
#: A real point costs this share of a complex one. A day's step costs so much work besides its points.
_REAL_SHARE, _WORK_PER_STEP = 0.5, 100
#: The work of reading one cell's coefficient at one point, for each type.
_WORK_PER_READING = 3


@dataclass(frozen=True)
class DatedCells:
    """Events about a cluster's counts so far, by class. A class is a set of types.

    With x a variable for each class, a case's mark is the sum of x over the classes that hold its type. An exact
    cell is the coefficient of x^counts in a product with a factor for each index case: the sum of
    `index_probs[j] * D[j]` over the types j in that case's class, where D is H at its age if it is among the
    counts, and otherwise G there. A tail is the sum of the coefficients from `counts` on, and has one class.

    If cases can be unknown, so can the index cases. A cell is then about the clusters whose first known case is
    in a window of ages, and `index_age` is the oldest start to scan.
    """

    #: [classes, types]. The last class is all the types.
    classes: Flags
    #: [cells, classes]
    counts: Integers
    is_tail: Flags
    #: [cells, periods]
    stratum: Integers
    #: [cells, kinds]: how many index cases there are of each kind, and what they have in common.
    index_cases: Integers
    index_age: Integers
    index_class: Integers
    is_counted: Flags
    #: [cells, 2]: the youngest and oldest age of the first known case; [cells, 0] if every case is known.
    window: Integers

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, rows: Integers) -> Self:
        return replace(self, **{name: column[rows] for name, column in self.columns().items()})

    def columns(self) -> dict[str, NDArray]:
        return {field.name: getattr(self, field.name) for field in fields(self)[1:]}

    @property
    def has_windows(self) -> bool:
        return self.window.shape[1] > 0

    @cached_property
    def totals(self) -> Integers:
        return self.counts.sum(axis=1)

    @cached_property
    def oldest(self) -> Integers:
        return self.index_age.max(axis=1)


class Tiling(NamedTuple):
    """The shapes that are compiled."""

    #: The points in a tile. The last is not on the circle: every mark is 1 there, which gives a function's total.
    width: int
    #: The tiles, or circles, that are scanned at once.
    together: int
    #: The most cells on a circle.
    cells: int
    #: The radii that a search tries at once, which is an odd number, and how often it narrows their range.
    radii: int
    passes: int


#: For a few circles with many cells; and for many with few, as when each cluster has covariates of its own.
_TILINGS = Tiling(32, 1, 64, 23, 2), Tiling(8, 8, 8, 7, 3)


class DatedCircle(NamedTuple):
    cells: Integers
    #: The class on each axis of the grid.
    axes: Integers
    grid: Grid
    blocks: int

    def n_tiles(self, tiling: Tiling) -> int:
        return -(-self.grid.size // (tiling.width - 1))


@dataclass(frozen=True)
class Layout:
    """The circles for some distinct cells, from the longest scan to the shortest."""

    cells: DatedCells
    timing: Timing
    situation: Situation
    tiling: Tiling

    @classmethod
    def cheapest(cls, cells: DatedCells, timing: Timing, situation: Situation) -> Self:
        wide, narrow = (cls(cells, timing, situation, tiling) for tiling in _TILINGS)
        # Like data must get the same tiling if they are to share compiled code, so the second must gain much.
        return (
            narrow if cells.stratum.max() >= narrow.tiling.together and 2 * narrow.work < wide.work else wide
        )

    @cached_property
    def circles(self) -> list[DatedCircle]:
        cells, timing, seeds = self.cells, self.timing, self.cells.index_cases.sum(axis=1)
        age = cells.window[:, 1] if cells.has_windows else cells.oldest
        # If transmission then fell steeply, a cluster is like one that is as old as it was on that day.
        period = timing.period_at(age)
        age_band = _band(age - np.r_[timing.changes, 0][period], timing.interval.mean)
        # A window's cells are coefficients of one function.
        apart = (cells.window, seeds) if cells.has_windows else (period, age_band, _band(seeds, _BAND_RATIO))
        circles = [
            circle
            for rows in split_by(np.column_stack([cells.stratum, *apart]))
            for circle in self._merged(
                rows, is_old=age_band[rows[0]] >= _FIRST_OLD_BAND and seeds[rows[0]] == 1
            )
        ]
        return sorted(circles, key=lambda circle: -circle.blocks)

    @property
    def work(self) -> float:
        return sum(map(self._work, self.circles))

    @property
    def megabytes(self) -> float:
        """The weights of every tile, and what a gradient keeps of the tiles that are scanned at once."""
        tiling, n_types = self.tiling, self.cells.classes.shape[1]
        weights = 2 * sum(circle.n_tiles(tiling) for circle in self.circles) * tiling.cells
        workings = 2 * self.circles[0].blocks * BLOCK_DAYS * tiling.together * n_types * (10 + n_types)
        return (weights + workings * (1 + self.cells.has_windows)) * tiling.width * 32e-6

    def _merged(self, rows: Integers, is_old: bool) -> Iterator[DatedCircle]:
        """Circles for like sizes in the same classes; the smaller then join a larger wherever that saves work."""
        cells = self.cells
        rows = rows[np.lexsort((-cells.oldest[rows], -cells.totals[rows]))]
        alike = np.column_stack([_band(cells.totals[rows], _FEW_CASES), self._counted(rows)])
        most = self.tiling.cells
        pieces = [rows[same[at : at + most]] for same in split_by(alike) for at in range(0, len(same), most)]
        merged: list[DatedCircle] = []
        for circle in sorted(map(self._circle, pieces), key=self._work, reverse=True):
            for place, other in enumerate(merged):
                if self._can_share(circle, other, is_old):
                    joined = self._circle(np.r_[other.cells, circle.cells])
                    if self._work(joined) < self._work(circle) + self._work(other):
                        merged[place] = joined
                        break
            else:
                merged.append(circle)
        yield from merged

    def _can_share(self, one: DatedCircle, other: DatedCircle, is_old: bool) -> bool:
        if len(one.cells) + len(other.cells) > self.tiling.cells:
            return False
        are_few = max(one.grid.degree, other.grid.degree) <= _FEW_CASES
        if set(one.axes) == set(other.axes):
            return are_few or is_old
        return are_few and not self.cells.is_tail[np.r_[one.cells, other.cells]].any()

    def _counted(self, rows: Integers) -> Flags:
        """[rows, classes]. With one type, and for a tail, the last class is counted even if its count is 0."""
        counted = self.cells.counts[rows] > 0
        counted[:, -1] |= self.cells.is_tail[rows] | (counted.shape[1] == 1)
        return counted

    def _circle(self, rows: Integers) -> DatedCircle:
        cells, dtype = self.cells, self.situation.dtype
        counts, totals = cells.counts[rows], cells.totals[rows]
        axes = np.flatnonzero(self._counted(rows).any(axis=0))
        axes = axes if len(axes) else np.array([counts.shape[1] - 1])
        # The class that would need the widest axis takes the last, which counts the total.
        widths = np.maximum(counts, totals[:, None] - counts).max(axis=0)[axes] + 1
        order = np.argsort(widths, kind="stable")
        degree = max(int(totals.max()), 1)
        length = max((OVERSAMPLING[dtype] - (degree <= _MODEST_DEGREE)) * degree, degree + SPARE_POINTS)
        if len(axes) == 1:  # the rest of the last tile is free, and buys accuracy
            on_tile = self.tiling.width - 1
            length = 2 * on_tile * -(-(length // 2 + 1) // on_tile) - 1
        grid = Grid((*widths[order][:-1].tolist(), length), degree, dtype)
        return DatedCircle(rows, axes[order], grid, int(cells.oldest[rows].max()) // BLOCK_DAYS + 1)

    def _work(self, circle: DatedCircle) -> float:
        tiling, n_types, factors = self.tiling, self.cells.classes.shape[1], self.situation.factors
        pgf = _WORK_OF_PGF[factors] * (n_types if factors == "independent" else 1)
        point = (
            n_types
            * (pgf + n_types + _WORK_PER_LAG * self.timing.interval.longest)
            * (1 + self.cells.has_windows)
        )
        n_tiles, step = circle.n_tiles(tiling), _WORK_PER_STEP / tiling.together
        day = n_tiles * (tiling.width * point + step)
        day += tiling.passes * ((tiling.radii + 1) * point * _REAL_SHARE + step)
        reading = n_tiles * tiling.width * tiling.cells * n_types * _WORK_PER_READING
        return circle.blocks * BLOCK_DAYS * day + reading


def relative_radii(cells: DatedCells, circle: DatedCircle) -> Floats:
    """Each axis's radius, as a multiple of the circle's. No type's mark adds up to more than 1.

    A model that fits makes the types about as common as they were seen to be, so they need no tilt. But a wider
    class competes with the types in it for the same cases, and is weighed by how many it got.
    """
    classes = cells.classes[circle.axes]
    counts = cells.counts[circle.cells][:, circle.axes].sum(axis=0) + 0.5
    is_within = ~(classes[None] & ~classes[:, None]).any(axis=2) & ~np.eye(len(classes), dtype=bool)
    radii = np.where(is_within.any(axis=1), counts / np.maximum(is_within @ counts, 0.5), 1)
    return radii / (radii @ classes).max()


def _band(values: Integers, first: float) -> Integers:
    """0 up to `first`, and one more for each further factor of `_BAND_RATIO`."""
    return np.ceil(np.log(np.maximum(values / first, 1)) / np.log(_BAND_RATIO)).astype(np.int64)
