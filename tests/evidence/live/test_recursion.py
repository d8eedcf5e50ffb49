"""The scan over days, against values that were found by a power series and checked by simulation."""

import jax.numpy as jnp
import numpy as np

from gwjax import NegativeMultinomial
from gwjax.evidence.live.recursion import generating_functions
from gwjax.kernels import Complex

INTERVAL = jnp.array([0.1, 0.3, 0.4, 0.2])


def test_the_coefficients_are_the_sizes_so_far_under_a_change_in_transmission():
    z = 0.5 * np.exp(2j * np.pi * np.arange(64) / 64)
    transmission = jnp.where(jnp.arange(13) < 7, 0.3, 1.0)
    marks = Complex.of(jnp.broadcast_to(z, (13, 1, 64)))
    H = generating_functions(NegativeMultinomial(1.5, 0.5), INTERVAL, marks, transmission)
    sizes = np.fft.fft(H.joined()[-1, 0]).real[1:5] / 64 / 0.5 ** np.arange(1, 5)
    np.testing.assert_allclose(sizes, [0.5, 0.11022927, 0.0615061386, 0.0432502065], atol=1e-9)


def test_a_scan_can_go_on_from_younger_ages():
    offspring = NegativeMultinomial([[0.6, 0.3], [0.2, 0.7]], [0.3, 1])
    marks = jnp.asarray(np.random.default_rng(0).random((11, 2, 3)))
    whole = generating_functions(offspring, INTERVAL, marks)
    np.testing.assert_allclose(
        generating_functions(offspring, INTERVAL, marks[6:], younger=whole[2:6]), whole[6:]
    )
