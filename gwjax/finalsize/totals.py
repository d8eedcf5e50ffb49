"""The chance of every total size at once, to a fixed number of decimal places.

Risks and expected counts need decimal places rather than significant digits. One plain circle then serves every
size, every parameter and any number of introductions, and compiles several times faster than
`final_size_logtail`. With F the PGF of the total, which leaves out clusters that never end,

    sum_s P(size > s) z^s = (1 - F(z)) / (1 - z).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike, NDArray
from scipy.fft import next_fast_len

from gwjax.finalsize.contour.equation import series_root
from gwjax.kernels import Complex
from gwjax.offspring import Offspring

_OVERSAMPLING = 4


class Circle:
    """Points on which to read the first `length` coefficients of a series whose coefficients are at most 1."""

    def __init__(self, length: int, dtype: DTypeLike) -> None:
        self._length, self._size = length, _OVERSAMPLING * next_fast_len(max(length, 8), real=True)
        self._aliasing = float(np.finfo(dtype).eps) ** 0.75
        radius = self._aliasing ** (1 / self._size)
        self._growth = (radius ** -np.arange(length)).astype(dtype)
        # Half the circle will do, as the coefficients are real.
        points = radius * np.exp(-2j * np.pi * np.arange(self._size // 2 + 1) / self._size)
        self.points = points.astype(np.result_type(dtype, np.complex64))

    def coefficients(self, values: Array) -> Array:
        """[series, length], from values [series, points]."""
        return jnp.fft.irfft(values, self._size)[:, : self._length] * self._growth[None]

    def error(self, rounding: Array | float) -> Array | float:
        """The absolute error of a coefficient, given that of the values."""
        return 2 * self._aliasing + 10 * rounding * float(self._growth[-1] * self._length**0.5)


def size_tails(
    offspring: Offspring,
    starts: Array,
    introductions: NDArray[np.int64],
    sizes: NDArray[np.int64],
    detection: Array | None = None,
) -> tuple[Array, Array]:
    """P(at least so many cases are detected) [starts, introductions, sizes], and its absolute error.

    Each introduction draws its type from a row of `starts`. A cluster that never ends reaches every size.
    """
    longest = int(sizes.max())
    circle = Circle(longest, offspring.dtype)
    z = jnp.broadcast_to(circle.points, (offspring.n_types, len(circle.points)))
    if detection is None:
        h = series_root(offspring, Complex.of(z), longest)
    else:
        h = series_root(offspring, Complex.of(1 - detection[:, None] * (1 - z)), longest, 1 - detection)
    one = (starts[:, :, None] * h.joined()[None]).sum(axis=1)
    totals = jnp.concatenate([one ** int(count) for count in introductions])
    tails = circle.coefficients((1 - totals) / (1 - circle.points[None]))[:, sizes - 1]
    tails = tails.reshape(len(introductions), len(starts), -1).swapaxes(0, 1)
    error = circle.error(offspring.pgf_rounding() * int(introductions.max()))
    return jnp.where(tails < error, 0, jnp.where(tails > 1 - error, 1, tails)), jnp.asarray(error)
