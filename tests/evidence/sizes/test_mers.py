"""The MERS log-likelihood against exact values, and its derivatives against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import finite_differences, reference

import gwjax

CLUSTERS = gwjax.datasets.mers()
CONTACTS = np.array([[4.3, 1.3], [3.0, 2.7]])
POINTS = np.array([[point[name] for name in ("R", "k", "S", "pi")] for point in reference("mers")])


def log_likelihood(point, untyped="weighted", method="contour"):
    R, k, S, pi = point
    law = gwjax.NegativeMultinomial(gwjax.mean_matrix(R, CONTACTS, jnp.array([1, S])), k)
    return gwjax.log_likelihood(law, CLUSTERS, jnp.array([pi, 1 - pi]), untyped, method)


@pytest.mark.parametrize("method", ["contour", "counting", pytest.param("auto", marks=pytest.mark.slow)])
@pytest.mark.parametrize("untyped", ["weighted", "unweighted"])
def test_reference_points(untyped, method):
    found = [log_likelihood(point, untyped, method) for point in POINTS]
    exact = [point[f"loglik_{untyped}"] for point in reference("mers")]
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-7)


@pytest.mark.slow
def test_gradient_and_hessian_at_every_point_including_R_of_one():
    gradient, hessian = jax.jit(jax.grad(log_likelihood)), jax.jit(jax.hessian(log_likelihood))
    for point in POINTS:
        slopes = finite_differences(lambda x: log_likelihood(x, method="counting"), point)
        np.testing.assert_allclose(gradient(point), slopes, rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(hessian(point), finite_differences(gradient, point), rtol=1e-5, atol=1e-4)
