"""The torus on which a generating function is sampled, and the FFT that reads off its coefficients.

The last axis counts the total: z_j = r_j t u_j, with u = 1 for the last type. The coefficient of t^T is a
polynomial in u, so the u axes need no spare points. Only t is aliased, and shrinking it damps that away.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import next_fast_len

from gwjax.finalsize.first.cells import Estimate, Integers
from gwjax.kernels import Complex

# By precision: points on the t axis for each case, and the weight left on the first aliased coefficient.
# Damping by `aliasing` magnifies rounding by aliasing^(-1 / oversampling); these balance the two.
_SETTINGS = {np.dtype("float64"): (4, 1e-12), np.dtype("float32"): (7, 1e-5)}
_SPARE_POINTS = 12
# So few coefficients are each large enough to bear more rounding, and one point fewer for each case.
_FEW_COEFFICIENTS = 64
# Up to this many weights, a sum for each wanted coefficient beats an FFT for all of them.
_DIRECT_WEIGHTS = 20_000
_POINTS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Grid:
    """A torus for coefficients of total degree up to `degree`."""

    shape: tuple[int, ...]
    degree: int
    dtype: np.dtype[Any]

    @classmethod
    def holding(cls, powers: Integers, dtype: np.dtype[Any]) -> "Grid":
        """The smallest grid that separates the coefficients of z^powers[c] from all others."""
        totals = powers.sum(axis=1, keepdims=True)
        degree = max(int(totals.max()), 1)
        widths = np.maximum(powers, totals - powers).max(axis=0)[:-1] + 1
        oversampling = _SETTINGS[dtype][0] - (degree * math.prod(widths.tolist()) <= _FEW_COEFFICIENTS)
        length = max(oversampling * degree, degree + _SPARE_POINTS)
        shape = tuple(
            int(size) if size < 100 else next_fast_len(int(size), real=True) for size in (*widths, length)
        )
        return cls(shape, degree, dtype)

    @property
    def half_shape(self) -> tuple[int, ...]:
        """The points evaluated: real coefficients make the rest their conjugates."""
        return (*self.shape[:-1], self.shape[-1] // 2 + 1)

    @property
    def size(self) -> int:
        return math.prod(self.half_shape)

    @property
    def aliasing(self) -> float:
        return _SETTINGS[self.dtype][1]

    @property
    def log_damping(self) -> float:
        return math.log(self.aliasing) / self.shape[-1]

    def noise(self, totals: Any, n_seeds: Any) -> tuple[Any, Any]:
        """What may alias onto coefficients of these degrees, and the share of a value's rounding that reaches them.

        The values must be scaled to at most 1 on the undamped contour, where they generate a distribution of
        sizes. What aliases is one of its terms, and a size N has probability at most (index cases) / N.
        """
        length = self.shape[-1]
        aliasing = self.aliasing * np.exp(self.log_damping * totals) * np.minimum(1, 2 * n_seeds / length)
        return aliasing, 12 * n_seeds / length**0.5  # rounding averages out along the contour

    def angles(self, powers: Any) -> Any:
        """Minus the argument of z^powers[c] at each point: [cells, points].

        Whole turns are taken off in integers, so that high powers are as accurate as low ones.
        """
        steps = np.indices(self.half_shape).reshape(len(self.shape), -1)
        bins = self._bins(powers)
        turns = sum(bins[:, axis, None] * steps[axis] % size / size for axis, size in enumerate(self.shape))
        return (2 * np.pi * (turns - np.round(turns))).astype(self.dtype)

    def _bins(self, powers: Any) -> Any:
        totals = powers.sum(axis=1, keepdims=True)
        return (powers + (totals - powers) * (np.arange(len(self.shape)) == len(self.shape) - 1)) % np.array(
            self.shape
        )

    def shares(self) -> Any:
        """Each point's weight in a mean over the whole torus, where most stand for their conjugate too."""
        on_axis = 2 * np.arange(self.half_shape[-1]) % self.shape[-1] == 0
        return np.resize(np.where(on_axis, 1, 2) / math.prod(self.shape), self.size).astype(self.dtype)

    def phases(self) -> Complex:
        """z / |z| at each point, clockwise so that the inverse FFT gives coefficients: [axes, points]."""
        angles = self.angles(np.eye(len(self.shape), dtype=np.int64))
        return Complex(np.cos(angles), -np.sin(angles))

    def coefficients(self, values: Complex, functions: Integers, powers: Integers) -> Array:
        """The coefficient of z^powers[c] in `values[functions[c]]`; values are [functions, points]."""
        if len(powers) * math.prod(values.shape) > _DIRECT_WEIGHTS:
            spectrum = values.joined().reshape(-1, *self.half_shape)
            return inverse_fft(spectrum, self.shape)[(functions, *self._bins(powers).T)]
        angles, share = self.angles(powers), self.shares()
        chosen = (functions[:, None] == np.arange(values.shape[0]))[:, :, None]
        cosine, sine = (
            (chosen * (share * wave(angles))[:, None]).astype(self.dtype) for wave in (np.cos, np.sin)
        )
        return (cosine * values.re[None] - sine * values.im[None]).sum(axis=(1, 2))

    def map(self, function: Callable[..., Any], *arrays: Any) -> Any:
        """`function` over the leading axis of `arrays`, as many at a time as memory comfortably holds."""
        count, at_once = len(arrays[0]), max(_POINTS_AT_ONCE // self.size, 1)
        if count == 1:
            return jax.tree.map(lambda leaf: leaf[None], function(*(array[0] for array in arrays)))
        if count <= at_once:
            return jax.vmap(function)(*map(jnp.array, arrays))
        return jax.lax.map(lambda row: jax.checkpoint(function)(*row), arrays, batch_size=at_once)


def inverse_fft(spectrum: Array, shape: tuple[int, ...]) -> Array:
    for axis in range(1, len(shape)):  # one at a time, since XLA's FFT stops at three axes
        spectrum = jnp.fft.ifft(spectrum, axis=axis)
    return jnp.fft.irfft(spectrum, shape[-1])


def from_coefficient(coefficient: Array, uncertainty: Array, log_scale: Array) -> Estimate:
    """log(coefficient) + log_scale, for a coefficient that is only known to within `uncertainty`."""
    uncertainty = jax.lax.stop_gradient(uncertainty)
    limits = np.finfo(coefficient.dtype)
    # Rounding can leave a coefficient at or below zero. Its error says so; its gradient must stay finite.
    floor = limits.tiny**0.25
    log_p = jnp.log(jnp.where(coefficient < floor, floor, coefficient)) + log_scale
    margin = coefficient - uncertainty
    error = jnp.where(margin > floor, uncertainty / margin + 8 * limits.eps * jnp.abs(log_scale), jnp.inf)
    log_p = jnp.where((error == jnp.inf) & (log_p > 0), 0, log_p)  # noise must not attract a sampler
    return Estimate(log_p, jax.lax.stop_gradient(error))
