"""The chance of every total size at once, to a fixed number of decimal places.

Risks and expected counts need decimal places rather than significant digits. One plain circle then serves every
size, every parameter and any number of introductions, and compiles several times faster than
`final_size_logtail`. With F the PGF of the total, which leaves out clusters that never end,

    sum_s P(size > s) z^s = (1 - F(z)) / (1 - z).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.finalsize.coefficients import grid_points, leading_coefficients
from gwjax.finalsize.contour.equation import series_root
from gwjax.finalsize.grid import Grid
from gwjax.kernels import Complex
from gwjax.offspring import Offspring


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
    grid = Grid.up_to(longest - 1, offspring.dtype)
    points = grid_points(grid).joined()
    z = jnp.broadcast_to(points, (offspring.n_types, grid.size))
    if detection is None:
        h = series_root(offspring, Complex.of(z), longest)
    else:
        h = series_root(offspring, Complex.of(1 - detection[:, None] * (1 - z)), longest, 1 - detection)
    one = (starts[:, :, None] * h.joined()[None]).sum(axis=1)
    totals = jnp.concatenate([one ** int(count) for count in introductions])
    rounding = offspring.pgf_rounding() * int(introductions.max())
    tails, error = leading_coefficients(Complex.of((1 - totals) / (1 - points)), grid, rounding)
    tails = tails[:, sizes - 1].reshape(len(introductions), len(starts), -1).swapaxes(0, 1)
    return jnp.where(tails < error, 0, jnp.where(tails > 1 - error, 1, tails)), error
