"""The arithmetic tricks, against the plain arithmetic that they stand for."""

import math

import jax
import numpy as np
import pytest

from gwjax import kernels
from gwjax.kernels import Complex


def random_complex(*shape):
    rng = np.random.default_rng(0)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def test_exp_over_many_turns():
    x = 10 * random_complex(1000)
    np.testing.assert_allclose(jax.jit(kernels.exp)(Complex.of(x)).joined(), np.exp(x), rtol=2e-14)


def test_log1p_keeps_its_digits_at_both_ends():
    tiny, near_pole = 1e-12 * random_complex(100), -1 + 1e-9 * np.exp(1j * np.linspace(-1.5, 1.5, 100))
    for x, expected in [(tiny, tiny - tiny**2 / 2), (near_pole, np.log(1 + near_pole))]:
        np.testing.assert_allclose(jax.jit(kernels.log1p)(Complex.of(x)).joined(), expected, rtol=1e-14)


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_solve_and_determinant(n):
    matrices, vectors = np.eye(n) + 0.1 * random_complex(20, n, n), random_complex(20, n)
    stacked = Complex.of(matrices.transpose(1, 2, 0))
    solved = kernels.solve(stacked, Complex.of(vectors.T)).joined().T
    np.testing.assert_allclose(solved, np.linalg.solve(matrices, vectors[..., None])[..., 0], rtol=1e-12)
    np.testing.assert_allclose(kernels.determinant(stacked).joined(), np.linalg.det(matrices), rtol=1e-12)


@pytest.mark.parametrize("x", [1e-8, 0.3, 40.0, 1e9])
@pytest.mark.parametrize("count", [0, 1, 7, 500])
def test_log_rising_ratio(x, count):
    expected = math.fsum(math.log1p(i / x) for i in range(count))
    assert kernels.log_rising_ratio(x, count) == pytest.approx(expected, rel=1e-13, abs=1e-12)
