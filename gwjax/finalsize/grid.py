"""The points at which a generating function is sampled: see `coefficients`. Nothing here imports JAX."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gwjax.shapes import Flags, Floats, Integers, ranges, rounded_up, unique_rows

# Damping magnifies rounding by aliasing^(-1 / oversampling): 1,000 times in float64, and 5 in float32. These
# values make that error about as large as the aliasing.
#: By precision, the points on the t axis for each case.
OVERSAMPLING = {np.dtype("float64"): 4, np.dtype("float32"): 7}
#: By precision, the weight left on the first aliased coefficient.
_ALIASING = {np.dtype("float64"): 1e-12, np.dtype("float32"): 1e-5}
#: The least excess of points over the degree, so that the smallest grids are not damped too hard.
SPARE_POINTS = 12
# So few coefficients are each large enough to bear more rounding, and one point fewer for each case.
_FEW_COEFFICIENTS = 64
#: The nodes in a block of a quadrature rule: enough for a degree of 4, and a multiple of a CPU's vector width.
BLOCK = 8
#: From this degree, a line needs fewer nodes than a circle.
_LEAST_ON_A_LINE = 32
#: The least steps in a turn for any other function, whose saddle point may lie beyond its known convergence.
_LEAST_STEPS = 64


@dataclass(frozen=True)
class Grid:
    """A torus on which one FFT gives coefficients of total degree up to `degree`.

    The last axis counts the total: x_a = r_a t u_a, with u = 1 for the last class. The coefficient of t^T is a
    polynomial in u, so the u axes need no spare points. Only t is aliased, and only t is damped.
    """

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

    @classmethod
    def up_to(cls, degree: int, dtype: DTypeLike) -> Self:
        """One circle, for the coefficients from 0 to `degree` of a series in one variable."""
        real: np.dtype = np.dtype(dtype)
        return cls((OVERSAMPLING[real] * rounded_up(degree + 1, 8, exact_above=8),), degree, real)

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
        to_bins = np.eye(self.n_axes, dtype=powers.dtype)
        to_bins[:, -1] = 1
        return powers @ to_bins % np.array([self.shape], powers.dtype)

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

    def weights(self, powers: Integers) -> NDArray[np.complexfloating]:
        """[cells, points]: the Fourier coefficient for x^powers[c] is Re sum weights[c] * values."""
        return (np.exp(1j * self.angles(powers)) * self.shares()).astype(
            np.result_type(self.dtype, np.complex64)
        )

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


@dataclass(frozen=True)
class QuadratureRule:
    """For each row of `powers`, nodes z and weights w such that [x^powers] f = r^-n Re sum w f(r z).

    Here n is the total degree, and r the damped radius. The nodes lie in the upper half-plane, since the
    others give the conjugates.

    **A circle** turns every axis together, through N = oversampling * n steps, which picks out the terms of
    degree n. With several axes it is repeated with axis a turned by powers[a] + 1 even steps, which among
    those terms leaves only the one that is wanted.

    **A line.** A mixture of Poisson generating functions is a Laplace transform, so |f| <= f(r) all along the
    line z = 1 + iy, and Cauchy's circle can be opened into that line. There |z|^-(n + 1) falls like a normal
    density. With the step 2 pi / N, the aliasing has the circle's bound, and about 5.5 sqrt(n) nodes reach the
    point where the weights are lost in rounding, whatever the mixing distribution. The rule also lets in
    f(r) r^-n times the Poisson probability of n at mean N, which is below 1e-22.
    """

    powers: Integers
    dtype: np.dtype[np.floating]
    #: Whether each function has one variable, and is a mixture of Poisson generating functions.
    is_mixed_poisson: bool = False

    @property
    def log_damping(self) -> Floats:
        """The aliasing is damping^N, and rounding grows by damping^-n. This makes the first ten times the second."""
        return math.log(10 * np.finfo(self.dtype).eps) / (self._steps_in_a_turn + self._degree)

    @property
    def aliasing(self) -> Floats:
        return np.exp(self.log_damping * self._steps_in_a_turn)

    @property
    def n_blocks(self) -> Floats:
        """For each function. It is a float, since that of a function with many axes can be astronomical."""
        return self._blocks_per_path * self._n_paths

    @property
    def _degree(self) -> Integers:
        return self.powers.sum(axis=1)

    @property
    def _steps_in_a_turn(self) -> Integers:
        """N, rounded up so that half a circle fills its blocks."""
        steps = np.maximum(
            OVERSAMPLING[self.dtype] * self._degree, 1 if self.is_mixed_poisson else _LEAST_STEPS
        )
        return -(-steps // (2 * BLOCK)) * 2 * BLOCK

    @property
    def _is_line(self) -> Flags:
        return (self._degree >= _LEAST_ON_A_LINE) & self.is_mixed_poisson

    @property
    def _blocks_per_path(self) -> Integers:
        height = np.sqrt(np.expm1(-2 * math.log(np.finfo(self.dtype).eps) / (self._degree + 1)))
        turns = np.where(self._is_line, height / (2 * np.pi), 0.5)
        return np.ceil(turns * self._steps_in_a_turn / BLOCK).astype(np.int64)

    @property
    def _n_paths(self) -> Floats:
        return np.where(np.count_nonzero(self.powers, axis=1) > 1, np.prod(self.powers + 1.0, axis=1), 1)

    def blocks(self) -> tuple[Integers, NDArray[np.complex128], NDArray[np.complex128]]:
        """Each block's function, its damped nodes [blocks, axes, points], and its weights [blocks, points]."""
        function, place = ranges(self.n_blocks.astype(np.int64))
        path, block = np.divmod(place, self._blocks_per_path[function])
        powers, degree, steps = (
            self.powers[function],
            self._degree[function, None],
            self._steps_in_a_turn[function, None],
        )

        # The midpoint rule, with whole turns taken off in integers so that high powers keep their digits.
        half_steps = 2 * (BLOCK * block[:, None] + np.arange(BLOCK)) + 1
        angle = np.pi * half_steps / steps
        on_circle = np.exp(1j * angle), np.exp(-1j * np.pi * (degree * half_steps % (2 * steps)) / steps)
        on_line = 1 + 1j * angle, np.exp(-(degree + 1) * (np.log1p(angle**2) / 2 + 1j * np.arctan(angle)))
        nodes, weights = np.where(self._is_line[function, None], on_line, on_circle)

        widths = powers + 1
        turns = np.exp(
            2j * np.pi * (path[:, None] // (np.cumprod(widths, axis=1) // widths) % widths) / widths
        )
        scales = turns * ((powers > 0) | (degree == 0)) * np.exp(self.log_damping[function, None])
        # turns^-powers is turns, since turns^(powers + 1) is 1.
        weights *= turns.prod(axis=1, keepdims=True) * 2 / (steps * self._n_paths[function, None])
        return function, scales[:, :, None] * nodes[:, None], weights
