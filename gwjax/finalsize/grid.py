"""The torus on which a generating function is sampled. Nothing here imports JAX.

The last axis counts the total: x_a = r_a t u_a, with u = 1 for the last class. The coefficient of t^T is a
polynomial in u, so the u axes need no spare points. Only t is aliased, and shrinking it damps that away.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from gwjax.shapes import Flags, Floats, Integers, rounded_up, unique_rows

# Damping by `_ALIASING` magnifies rounding by aliasing^(-1 / oversampling); these balance the two.
#: By precision, the points on the t axis for each case.
OVERSAMPLING = {np.dtype("float64"): 4, np.dtype("float32"): 7}
#: By precision, the weight left on the first aliased coefficient.
_ALIASING = {np.dtype("float64"): 1e-12, np.dtype("float32"): 1e-5}
SPARE_POINTS = 12
# So few coefficients are each large enough to bear more rounding, and one point fewer for each case.
_FEW_COEFFICIENTS = 64


@dataclass(frozen=True)
class Grid:
    """A torus for coefficients of total degree up to `degree`."""

    shape: tuple[int, ...]
    degree: int
    dtype: np.dtype[np.floating]

    @classmethod
    def smallest(cls, powers: Integers, dtype: np.dtype[np.floating]) -> Self:
        """The smallest grid that separates the coefficients of x^powers[c] from all others."""
        widths, degree = _extent(powers)
        oversampling = OVERSAMPLING[dtype]
        if degree * math.prod(widths) <= _FEW_COEFFICIENTS:
            oversampling -= 1
        return cls((*widths, max(oversampling * degree, degree + SPARE_POINTS)), degree, dtype)

    @classmethod
    def rounded(cls, powers: Integers, dtype: np.dtype[np.floating]) -> Self:
        """A grid that holds `powers`, from a short list of shapes that suit the FFT."""
        widths, degree = _extent(powers)
        coarse_up_to = {0: 128, 1: 16}.get(len(widths), 4)  # each further axis multiplies what is wasted
        widths = [rounded_up(width, 2, coarse_up_to) for width in widths]
        # Newton's steps settle degrees up to two short of a power of two.
        span = rounded_up(degree + 2, 4, coarse_up_to)
        return cls((*widths, OVERSAMPLING[dtype] * span), span - 2, dtype)

    @property
    def n_axes(self) -> int:
        return len(self.shape)

    @property
    def length(self) -> int:
        """The points on the axis of the total."""
        return self.shape[-1]

    @property
    def half_shape(self) -> tuple[int, ...]:
        """The points evaluated: real coefficients make the rest their conjugates."""
        return (*self.shape[:-1], self.length // 2 + 1)

    @property
    def size(self) -> int:
        return math.prod(self.half_shape)

    @property
    def aliasing(self) -> float:
        return _ALIASING[self.dtype]

    @property
    def log_damping(self) -> float:
        return math.log(self.aliasing) / self.length

    @property
    def rounding(self) -> float:
        """The share of the values' rounding that reaches a coefficient: it averages out along the contour."""
        return 12 / self.length**0.5

    def bins(self, powers: Integers) -> Integers:
        """Where the FFT puts the coefficient of x^powers[c]: [cells, axes]."""
        return np.column_stack([powers[:, :-1], powers.sum(axis=1)]) % np.array(self.shape)

    def angles(self, powers: Integers) -> Floats:
        """Minus the argument of x^powers[c] at each point: [cells, points].

        Whole turns are taken off in integers, so that high powers are as accurate as low ones.
        """
        steps = np.indices(self.half_shape).reshape(self.n_axes, -1)
        bins = self.bins(powers)
        turns = sum(bins[:, axis, None] * steps[axis] % size / size for axis, size in enumerate(self.shape))
        return 2 * np.pi * (turns - np.round(turns))

    def phases(self) -> Floats:
        """x / |x|, clockwise so that the inverse FFT gives coefficients: [real or imaginary, axes, points]."""
        angles = self.angles(np.eye(self.n_axes, dtype=np.int64))
        return np.stack([np.cos(angles), -np.sin(angles)]).astype(self.dtype)

    def distinct(self, axes: Flags) -> tuple[Integers, Integers]:
        """The points that differ in x along these axes, and which of those each point is like."""
        parts_of_a_turn = math.lcm(*self.shape)
        angles = self.angles(np.eye(self.n_axes, dtype=np.int64)[axes])
        return unique_rows(np.round(angles.T * parts_of_a_turn / (2 * np.pi)) % parts_of_a_turn)

    def shares(self) -> Floats:
        """Each point's weight in a mean over the whole torus, where most stand for their conjugate too."""
        is_real = 2 * np.arange(self.half_shape[-1]) % self.length == 0
        return np.resize(np.where(is_real, 1, 2) / math.prod(self.shape), self.size).astype(self.dtype)


def _extent(powers: Integers) -> tuple[list[int], int]:
    """The least widths of the u axes, and the highest total degree."""
    totals = powers.sum(axis=1, keepdims=True)
    widths = np.maximum(powers, totals - powers).max(axis=0)[:-1] + 1
    return widths.tolist(), max(int(totals.max()), 1)
