"""The chance of dying out, and its derivatives."""

import jax
import numpy as np
import pytest
from oracles import Series, finite_differences, random_laws
from scipy.special import lambertw

import gwjax

MEAN, K = np.array([[1.2, 0.5], [0.3, 0.9]]), np.array([0.4, 3.0])


@pytest.mark.parametrize("R", [0.0, 0.5, 1.0, 1 + 1e-9, 1 + 1e-5, 1.25, 10.0, 1e6])
def test_geometric_q_is_one_over_R(R):
    q = gwjax.extinction_probability(gwjax.Geometric(R))
    np.testing.assert_allclose(q, 1 / max(R, 1), rtol=2e-14)


@pytest.mark.parametrize("R", [1.5, 10.0, 300.0])
def test_a_tiny_q_keeps_its_digits(R):
    q = gwjax.extinction_probability(gwjax.Poisson(R))
    np.testing.assert_allclose(q, -lambertw(-R * np.exp(-R)).real / R, rtol=1e-12)


@pytest.mark.parametrize("n_types", [2, 4])
def test_random_laws(n_types):
    laws = random_laws(7, 60, n_types)
    found = jax.vmap(lambda *law: gwjax.extinction_probability(gwjax.NegativeMultinomial(*law)))(*laws)
    np.testing.assert_allclose(found, [Series(*law).extinction() for law in zip(*laws, strict=True)], 1e-11)


@pytest.mark.parametrize(
    "contacts", [[[4.3, 1.3], [3.0, 2.7]], [[0, 3], [7, 0]], [[1, 2, 3], [4, 5, 6], [7, 8, 1]]]
)
@pytest.mark.slow
def test_at_R_of_one_q_is_exactly_one_with_no_slope(contacts):
    law = gwjax.NegativeMultinomial(gwjax.mean_matrix(1.0, contacts), 0.3)
    np.testing.assert_array_equal(gwjax.extinction_probability(law), 1)
    np.testing.assert_array_equal(gwjax.extinction_sensitivity(law)["mean"], 0)


@pytest.mark.parametrize(
    ("mean", "q"),
    [
        ([[2, 0], [0, 0.5]], [0.5, 1]),
        ([[2, 5], [0, 1]], [0.5, 1]),  # it feeds a critical type
        ([[0, 1], [0, 2]], [2 / 3, 0.5]),
        ([[1, 1], [0, 2]], [0.5, 0.5]),  # a critical type feeds it
    ],
)
def test_reducible_matrices(mean, q):
    np.testing.assert_allclose(gwjax.extinction_probability(gwjax.Geometric(mean)), q, rtol=1e-13)


@pytest.mark.parametrize("shared", [True, False])
def test_sensitivities(shared):
    family = gwjax.NegativeMultinomial if shared else gwjax.IndependentNegativeBinomial
    found = gwjax.extinction_sensitivity(family(MEAN, K))
    by_mean = finite_differences(
        lambda x: Series(x.reshape(2, 2), K, shared=shared).extinction(), MEAN.ravel()
    )
    by_k = finite_differences(lambda k: Series(MEAN, k, shared=shared).extinction(), K)
    np.testing.assert_allclose(found["mean"], by_mean.reshape(2, 2, 2), rtol=1e-8)
    np.testing.assert_allclose(found["dispersion"], by_k, rtol=1e-8)
    assert (found["mean"] < 0).all() and (found["dispersion"] < 0).all()


@pytest.mark.slow
def test_second_derivative():
    curvature = jax.hessian(lambda R: gwjax.extinction_probability(gwjax.Geometric(R))[0])
    np.testing.assert_allclose([curvature(2.0), curvature(0.5)], [2 / 2**3, 0], rtol=1e-12)


def test_custom_laws():
    def split_or_stop(h, p):
        return 1 - p + p * h**2

    for p, q in [(0.4, 1), (0.75, 1 / 3), (1.0, 0)]:
        law = gwjax.CustomOffspring(split_or_stop, p, n_types=1)
        np.testing.assert_allclose(gwjax.extinction_probability(law), q, rtol=1e-13)
    with pytest.raises(gwjax.InputError, match=r"use jax\.jacobian"):
        gwjax.extinction_sensitivity(law)


def test_a_traced_bad_parameter_gives_nan():
    q = jax.jit(lambda R, k: gwjax.extinction_probability(gwjax.NegativeMultinomial(R, k)))
    assert np.isnan(q(-1.0, 1.0)) and np.isnan(q(2.0, -1.0))
