"""Which cells share a contour, and which contours share a compiled shape. Nothing here imports JAX.

A circle is tuned for one vector of counts. Another cell's coefficient on it is smaller by about exp(-D), for D
the Kullback-Leibler divergence of its counts from those, and loses that factor in accuracy. So cells are grouped
greedily, from the largest down, while D stays small. A parabola serves a range of counts.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.grid import Grid
from gwjax.shapes import Flags, Floats, Integers, split_by

# How far a cell may lie from its circle's centre, as the log of the factor by which its coefficient then
# shrinks. Small cells are damped less, and may spend some of what that saves.
_LOSS, _LOSS_IF_SMALL = 2.0, 4.0
#: Below this many cases, every coefficient is large enough to bear a further loss.
_SMALL_CIRCLE = 24
# The limits of a pack: its types, its circles, the points of one circle, and its weights. Past them, the
# absent types and the dense product cost more than separate FFTs do.
_PACK_TYPES, _PACK_CIRCLES, _PACK_POINTS, _PACK_WEIGHTS = 4, 12, 1000, 120_000


class CircleKind(NamedTuple):
    """What circles must have in common to share compiled code, besides their size."""

    is_tail: bool
    n_axes: int
    n_types: int
    #: Whether each axis counts one type.
    is_by_type: bool
    #: Whether every type that takes part is counted on some axis.
    counts_all: bool


@dataclass(frozen=True)
class CellGroup:
    """Cells that one circle serves."""

    rows: Integers
    stratum: int
    is_tail: bool
    #: The types that take part.
    types: Integers
    #: Which of them each axis counts: [axes, types].
    record: Flags
    #: The wanted coefficients: [cells, axes].
    powers: Integers
    #: The cells' index cases by class, those among the counts and then those set aside: [cells, 2 * classes].
    seeds: Integers

    @property
    def kind(self) -> CircleKind:
        is_by_type = bool((self.record.sum(axis=1) == 1).all())
        return CircleKind(self.is_tail, *self.record.shape, is_by_type, bool(self.record.any(axis=0).all()))  # type: ignore[call-arg]

    def centre(self) -> tuple[Floats, Floats]:
        """The index cases and the counts that the circle is tuned for."""
        return _centre(self.seeds, self.powers)


class CircleBatch(NamedTuple):
    """Groups of one kind that are evaluated together, on grids of one shape."""

    grid: Grid
    groups: list[CellGroup]

    @property
    def rows(self) -> Integers:
        return np.concatenate([group.rows for group in self.groups])


def counted_classes(cells: Cells) -> Flags:
    """The classes [cells, classes] that need an axis. A cell with no counts is given the first."""
    counted = cells.counts > 0
    counted[:, 0] |= ~counted.any(axis=1)
    return counted


def types_involved(cells: Cells, situation: Situation) -> Flags:
    """[cells, types]. A type that is not counted drops out, unless its cases could be there all the same."""
    return (counted_classes(cells) @ cells.classes) | cells.is_tail[:, None] | situation.thinned


def group_cells(cells: Cells, situation: Situation) -> list[CellGroup]:
    """Group the cells of a stratum by the classes that they count, then by direction and size."""
    counted, involved = counted_classes(cells), types_involved(cells, situation)
    seeds = np.hstack([cells.seeds, cells.set_aside])
    # `_fits` judges only the index cases that lie on an axis, so many others keep cells apart.
    off_axis = cells.n_index_cases - (cells.seeds * counted).sum(axis=1)
    off_axis_class = np.ceil(np.log2(np.maximum(off_axis, 2)))
    groups = []
    for rows in split_by(np.column_stack([cells.is_tail, cells.stratum, off_axis_class, counted])):
        first = rows[0]
        axes, types = np.flatnonzero(counted[first]), np.flatnonzero(involved[first])
        stratum, is_tail = int(cells.stratum[first]), bool(cells.is_tail[first])
        record = cells.classes[axes][:, types]
        # P(at least c) is the coefficient of x^(c - 1) in a generating function of tails.
        shift = 1 if is_tail else 0
        for members in _by_direction(cells.seeds[rows][:, axes], cells.counts[rows][:, axes]):
            powers = cells.counts[rows[members]][:, axes] - shift
            groups.append(
                CellGroup(rows[members], stratum, is_tail, types, record, powers, seeds[rows[members]])
            )
    return groups


def _by_direction(seeds: Integers, counts: Integers) -> Iterator[Integers]:
    """The largest cell that is left and those that can share its circle, until none is left."""
    left = np.arange(len(counts))
    while len(left) > 1:
        largest = np.arange(len(left)) == np.argmax(counts.sum(axis=1))
        members = largest | _fits(seeds, counts, largest)
        for _ in range(3):  # moving the centre to the members' middle takes in more of them
            wider = _fits(seeds, counts, members)
            if not wider[largest].all():
                break
            members = wider
        yield left[members]
        left, seeds, counts = left[~members], seeds[~members], counts[~members]
    if len(left):
        yield left


def _centre(seeds: Integers, counts: Integers) -> tuple[Floats, Floats]:
    """The cells' average, large ones counting most, at the size of the largest."""
    totals = np.maximum(counts.sum(axis=1), 1)
    weights = totals**2.0 / (totals**3.0).sum() * totals.max()
    mean_seeds = weights @ seeds
    # Half an index case less keeps the saddle point finite when a type has only index cases.
    n_seeds = max(min(mean_seeds.sum(), seeds.sum(axis=1).max()) - 0.5, 0)
    return mean_seeds * n_seeds / max(mean_seeds.sum(), 0.5), np.maximum(weights @ counts, 0.5)


def _fits(seeds: Integers, counts: Integers, members: Flags) -> Flags:
    """Which cells a circle centred on `members` would serve, judged as if offspring were Poisson."""
    centre_seeds, centre = _centre(seeds[members], counts[members])
    totals = counts.sum(axis=1)
    rates = np.maximum(centre - centre_seeds, 0.25) / centre.sum()
    caused, expected = np.maximum(counts - seeds, 0), np.maximum(totals, 1e-9)[:, None] * rates
    divergence = caused * np.log(np.maximum(caused, 1) / expected) - caused + expected
    largest = max(int(totals.max()), 1)
    # On a small circle every coefficient is large to begin with.
    headroom = 1.5 * math.log(max(_SMALL_CIRCLE / largest, 1))
    return divergence.sum(axis=1) <= _LOSS + headroom + _LOSS_IF_SMALL * (1 - totals / largest)


def pack_groups(
    groups: list[CellGroup], n_types: int, situation: Situation
) -> tuple[list[list[CircleBatch]], list[CellGroup]]:
    """For each stratum, as many of its smallest plain groups as are worth packing; and the groups left over."""
    if situation.thinned or situation.factors is None or n_types > _PACK_TYPES:
        return [], groups
    circles = [CircleBatch(Grid.smallest(group.powers, situation.dtype), [group]) for group in groups]
    packs: dict[int, list[CircleBatch]] = defaultdict(list)
    left = []
    for circle in sorted(circles, key=lambda circle: circle.grid.size):
        [group] = circle.groups
        has_one_typed_seed = (group.seeds.sum(axis=1) == 1).all() and not group.seeds[:, n_types:].any()
        is_plain = has_one_typed_seed and group.kind.is_by_type and not group.is_tail
        pack = [*packs[group.stratum], circle]
        weights = sum(other.grid.size for other in pack) * sum(len(other.rows) for other in pack) * n_types
        if (
            is_plain
            and len(pack) <= _PACK_CIRCLES
            and circle.grid.size <= _PACK_POINTS
            and weights <= _PACK_WEIGHTS
        ):
            packs[group.stratum] = pack
        else:
            left.append(group)
    return [pack for pack in packs.values() if pack], left


def batch_groups(groups: list[CellGroup], dtype: np.dtype[np.floating]) -> list[CircleBatch]:
    """Stack groups of like size, so that the number of shapes grows only with the log of the largest."""
    alike = defaultdict(list)
    for group in groups:
        kind, degree = group.kind, int(group.powers.sum(axis=1).max())
        least = 30 if kind.n_axes == 1 else 8
        # Within a class, grids differ at most fourfold in their points.
        size_class = math.ceil(kind.n_axes * math.log(max(degree / least, 1), 4))
        alike[kind, size_class].append(group)
    return [
        CircleBatch(Grid.rounded(np.vstack([group.powers for group in alike[key]]), dtype), alike[key])
        for key in sorted(alike)
    ]


# The points are twice as close as the value needs, so that every other point makes a rule to check it with.
_VERTEX = 2.2  # mu times the largest count; rounding grows as its exponential
_TRUNCATION = 26.0  # minus the log of exp(count * s) at the last point: 5e-12
#: The points on a parabola, and the ratio of the largest count to the least that they then serve.
_NARROW, _WIDE = (24, 1.15), (48, 4.5)


@dataclass(frozen=True)
class CountRange:
    """Cells of one stratum and class that one parabola serves."""

    rows: Integers
    stratum: int
    counted_class: int
    least: int
    largest: int

    def rule(self, n_points: int) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Points s = mu (1 + iu)^2 and weights, such that [z^n] f is z*^-n Re sum f(s) exp(n s) weights."""
        mu = _VERTEX / self.largest
        step = np.sqrt(1 + _TRUNCATION / (mu * self.least)) / n_points
        root = 1 + 1j * step * (np.arange(n_points) + 0.5)
        return mu * root**2, 2 * mu * step / np.pi * root


def batch_count_ranges(cells: Cells, situation: Situation) -> list[list[CountRange]]:
    """The fewest ranges that hold the cells, in lists that can share compiled code."""
    n_counted = cells.classes.sum(axis=1)[cells.counts.argmax(axis=1)]
    # Of the types that are not counted, a tail takes in all the cases, and an exact count only the missed ones.
    is_total = n_counted == cells.n_types
    n_types = np.where(cells.is_tail | situation.thinned, cells.n_types, n_counted)
    keys = np.column_stack([is_total, cells.is_tail & ~is_total, n_types])
    return [_count_ranges(cells, rows) for rows in split_by(keys)]


def _count_ranges(cells: Cells, batch: Integers) -> list[CountRange]:
    counted_class, totals = cells.counts.argmax(axis=1), cells.totals
    caused = totals - cells.n_index_cases  # it is these that make the integrand decay
    ranges = []
    for alike in split_by(np.column_stack([cells.stratum, counted_class])[batch]):
        rows = batch[alike]
        stratum, counted = int(cells.stratum[rows[0]]), int(counted_class[rows[0]])
        while len(rows):
            largest = int(totals[rows].max())
            fits = (caused[rows] * _WIDE[1] >= largest) | (totals[rows] == largest)
            ranges.append(
                CountRange(rows[fits], stratum, counted, max(int(caused[rows[fits]].min()), 1), largest)
            )
            rows = rows[~fits]
    return ranges


def points_for(ranges: list[CountRange]) -> int:
    is_narrow = all(count_range.largest <= _NARROW[1] * count_range.least for count_range in ranges)
    return _NARROW[0] if is_narrow else _WIDE[0]
