"""The spectral radius and its derivatives, against LAPACK."""

import jax
import numpy as np
import pytest

from gwjax.offspring import spectral_radius

RNG = np.random.default_rng(0)
FULL = RNG.lognormal(0, 2, (6, 6))
BLOCKS = np.kron(np.eye(2), np.ones((3, 3)))
SIMPLE = {
    "full": FULL,
    "rank one": np.outer(FULL[0], FULL[1]),
    "nearly separate": np.where(BLOCKS, FULL, 1e-7),
    "separate": BLOCKS * FULL,
    "bipartite": (1 - BLOCKS) * FULL,
    "a cycle": np.roll(np.eye(6), 1, axis=1) * FULL,
    "triangular": np.triu(FULL),
}


def by_lapack(matrix):
    return np.linalg.eigvals(matrix).real.max()


@pytest.mark.parametrize("name", SIMPLE)
def test_value_and_gradient(name):
    matrix = SIMPLE[name]
    values, right = np.linalg.eig(matrix)
    top = np.argmax(values.real)
    radius, gradient = jax.jit(jax.value_and_grad(spectral_radius))(matrix)
    np.testing.assert_allclose(radius, values[top].real, rtol=1e-12)
    np.testing.assert_allclose(gradient, np.outer(np.linalg.inv(right)[top], right[:, top]).real, atol=1e-9)


def test_matrices_that_settle_late_or_never():
    hidden = np.diag([0.9, 0, 1, 0, 0, 0])
    hidden[0, 1] = 1e20  # dwarfs the entry that wins in the end
    chain = np.eye(6, k=1)
    for matrix, radius in [(hidden, 1), (0.7 * np.eye(6) + chain, 0.7), (chain, 0), (0 * chain, 0)]:
        np.testing.assert_allclose(spectral_radius(matrix), radius, rtol=1e-12)
    assert np.isnan(spectral_radius(FULL * np.nan))


def test_second_derivative():
    def along(step, radius):
        return radius(FULL + step * FULL.T)

    ends = [along(step, by_lapack) for step in (-1e-3, 0, 1e-3)]
    curvature = jax.jit(jax.grad(jax.grad(lambda step: along(step, spectral_radius))))(0.0)
    np.testing.assert_allclose(curvature, np.diff(ends, 2)[0] / 1e-6, rtol=1e-4)
