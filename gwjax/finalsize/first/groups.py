"""Which cells share a contour, and which contours share a compiled shape. All of it is settled before tracing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import kl_div

from gwjax.finalsize.first.cells import MAX_GRID, MAX_GRID_TOTAL, Cells, Event, Integers, size_class, split_by
from gwjax.finalsize.first.grid import Grid

# How far a cell may lie from its contour's centre, as the log of the factor by which its coefficient then
# shrinks. Small cells are damped less, and may spend some of what that saves.
_LOSS, _LOSS_IF_SMALL = 2.0, 4.0
_SMALL_CONTOUR = 24


@dataclass(frozen=True)
class Group:
    """Cells that one contour serves."""

    rows: Integers
    #: The types that take part, those with an axis of the grid first.
    types: Integers
    #: The wanted coefficients: [cells, axes].
    powers: Integers
    #: The cells' index cases: [cells, types].
    seeds: Integers

    def centre(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """The index cases and counts, by type, that the contour is tuned for."""
        seeds, counts = _centre(self.seeds, self.powers)
        return seeds, np.pad(counts, (0, len(seeds) - len(counts)), constant_values=0.1)


def _centre(seeds: Integers, powers: Integers) -> tuple[NDArray[Any], NDArray[Any]]:
    """The cells' average, large ones counting most, at the size of the largest."""
    totals = np.maximum(powers.sum(axis=1), 1)
    weights = totals**2.0 / (totals**3.0).sum() * totals.max()
    mean_seeds, counts = weights @ seeds, weights @ powers
    mean_seeds *= min(1, seeds.sum(axis=1).max() / mean_seeds.sum())
    # Half an index case less keeps the saddle point finite when a type has only index cases.
    mean_seeds *= 1 - 0.5 / mean_seeds.sum()
    return mean_seeds, np.maximum(counts, 0.5)


def _fits(seeds: Integers, powers: Integers, members: Any) -> NDArray[np.bool_]:
    """Which cells a contour centred on `members` would serve, judged as if offspring were Poisson."""
    centre_seeds, centre = _centre(seeds[members], powers[members])
    axes = powers.shape[1]
    totals = powers.sum(axis=1)
    rates = np.maximum(centre - centre_seeds[:axes], 0.25) / centre.sum()
    loss = kl_div(np.maximum(powers - seeds[:, :axes], 0), totals[:, None] * rates).sum(axis=1)
    largest = max(int(totals.max()), 1)
    # On a small contour every coefficient is large to begin with.
    headroom = 1.5 * np.log(max(_SMALL_CONTOUR / largest, 1))
    return loss <= _LOSS + headroom + _LOSS_IF_SMALL * (1 - totals / largest)


def group_cells(cells: Cells, rows: Integers, thinned: bool) -> list[Group]:
    """Group cells of one kind of event by the types that they involve, then by direction."""
    groups = []
    for same in split_by(np.column_stack([cells.events[rows], _axes(cells, rows)])):
        left = rows[same]
        event, on_axis = cells.events[left[0]], _axes(cells, left[:1])[0]
        axes = np.flatnonzero(on_axis)
        # A type that is absent drops out, unless its cases could be there unseen or uncounted.
        types = np.r_[axes, np.flatnonzero(~on_axis)] if thinned or event != Event.EXACTLY else axes
        powers = cells.totals[left, None] if event == Event.TOTAL_AT_LEAST else cells.counts[left][:, axes]
        seeds = cells.seeds[left][:, types]
        while len(left):
            largest = np.arange(len(left)) == np.argmax(powers.sum(axis=1))
            members = largest | _fits(seeds, powers, largest)
            for _ in range(3):  # moving the centre to the members' middle takes in more of them
                wider = _fits(seeds, powers, members)
                if not wider[largest].all():
                    break
                members = wider
            # P(at least c) is the coefficient of z^(c - 1) in a generating function of tails.
            groups.append(
                Group(left[members], types, powers[members] - (event != Event.EXACTLY), seeds[members])
            )
            left, powers, seeds = left[~members], powers[~members], seeds[~members]
    return groups


def _axes(cells: Cells, rows: Integers) -> NDArray[np.bool_]:
    axes = cells.counts[rows] > 0
    axes[cells.events[rows] == Event.TOTAL_AT_LEAST] = False
    axes[:, 0] |= ~axes.any(axis=1)
    return axes


@dataclass(frozen=True)
class Batch:
    """Groups that are evaluated together on grids of one shape. Arrays lead with the group or the cell."""

    grid: Grid
    types: Integers
    centre_seeds: NDArray[Any]
    centre_counts: NDArray[Any]
    #: The products of H that each group needs, as exponents [groups, functions, types]; None for H itself.
    products: Integers | None
    rows: Integers
    group: Integers
    function: Integers
    powers: Integers
    seeds: Integers

    @property
    def n_functions(self) -> int:
        return self.types.shape[1] if self.products is None else self.products.shape[1]


def batch_groups(cells: Cells, groups: list[Group], dtype: np.dtype[Any]) -> list[Batch]:
    """Stack groups of like size, so that the number of shapes grows only with the log of the largest."""
    keys = []
    for group in groups:
        axes = group.powers.shape[1]
        size = size_class(group.powers.sum(axis=1).max(), 4 ** (1 / axes))
        keys.append((cells.events[group.rows[0]], axes, len(group.types), size))
    batches = [_stack([groups[i] for i in same], dtype) for same in split_by(np.array(keys))]
    for batch in batches:
        total = sum(other.grid.size * len(other.types) for other in batches)
        for need, budget in ((batch.grid.size, MAX_GRID), (total, MAX_GRID_TOTAL)):
            if need > budget:
                widest = max(batches, key=lambda other: other.grid.size)
                raise cells.refuse(
                    widest.rows[np.argmax(widest.powers.sum(axis=1))], need, budget, "grid points"
                )
    return batches


def _stack(groups: list[Group], dtype: np.dtype[Any]) -> Batch:
    rows, powers, seeds = (
        np.concatenate([getattr(g, name) for g in groups]) for name in ("rows", "powers", "seeds")
    )
    centre_seeds, centre_counts = np.array([group.centre() for group in groups], dtype).swapaxes(0, 1)
    products, function = None, seeds.argmax(axis=1)
    if (seeds.sum(axis=1) > 1).any():
        distinct = [np.unique(group.seeds, axis=0, return_inverse=True) for group in groups]
        most = max(len(exponents) for exponents, _ in distinct)
        products = np.stack(
            [np.pad(exponents, ((0, most - len(exponents)), (0, 0))) for exponents, _ in distinct]
        )
        function = np.concatenate([positions.ravel() for _, positions in distinct])
    return Batch(
        grid=Grid.holding(powers, dtype),
        types=np.stack([group.types for group in groups]),
        centre_seeds=centre_seeds,
        centre_counts=centre_counts,
        products=products,
        rows=rows,
        group=np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups]),
        function=function,
        powers=powers,
        seeds=seeds,
    )
