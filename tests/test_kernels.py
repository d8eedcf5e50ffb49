"""The arithmetic tricks, against the plain arithmetic that they stand for."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import gwjax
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


@pytest.mark.parametrize("method", ["contour", "counting"])
def test_a_likelihood_compiled_as_one_kernel_can_be_batched_and_differentiated(method):
    """A large batch makes XLA call its own libraries, which it cannot do from inside one kernel."""

    def arguments(R):
        law = gwjax.NegativeMultinomial(gwjax.mean_matrix(R, [[4.3, 1.3], [3.0, 2.7]]), 0.4)
        return law, gwjax.datasets.mers(), [0.1, 0.9], "weighted", method

    def plain(R):
        return gwjax.datasets.mers().frequency @ gwjax.log_likelihood_estimate(*arguments(R)).log_p

    R = np.linspace(0.3, 1.5, 700)
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda R: gwjax.log_likelihood(*arguments(R)))))(R)
    np.testing.assert_allclose(values, gwjax.batch_evaluate(plain, R), atol=1e-8)
    np.testing.assert_allclose(slopes[1:-1], np.gradient(values, R)[1:-1], atol=5e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.sin(x[:2048]).sum(),
        lambda x: jnp.sin(x).sum(),
        lambda x: jnp.sin(x.reshape(16, -1) @ x[:512])[0],
        lambda x: jnp.sin(x[:256].reshape(16, 16) @ x[256:512].reshape(16, 16))[0, 0],
    ],
    ids=["short sum", "long sum", "matrix by vector", "matrix by matrix"],
)
def test_what_cannot_be_one_kernel_is_still_compiled(function):
    x = np.linspace(0, 0.1, 2**13)
    fused, plain = (jax.jit(jax.value_and_grad(f))(x) for f in (kernels.one_kernel(function), function))
    np.testing.assert_allclose(np.hstack(fused), np.hstack(plain), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
def test_second_derivatives_pass_through_one_kernel(outer):
    x = np.array([0.3, 0.7])
    hessian = jax.jit(outer(jax.grad(kernels.one_kernel(lambda x: x[0] ** 3 * x[1]))))(x)
    np.testing.assert_allclose(hessian, [[6 * 0.3 * 0.7, 3 * 0.3**2], [3 * 0.3**2, 0]])
