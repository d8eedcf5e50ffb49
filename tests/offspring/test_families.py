"""The offspring laws, against SciPy's distributions and NumPy's eigenvalues."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.stats import nbinom

import gwjax

MEAN = np.array([[0.5, 0.25], [0.0, 1.5]])


def series(pmf, h):
    counts = np.arange(2000)
    return pmf(counts) @ h**counts


def negative_binomial(mean, k):
    return stats.nbinom(k, k / (k + mean)).pmf


def test_generating_functions():
    h, k = np.array([0.3, 0.8]), [0.4, 2.0]
    totals = MEAN.sum(axis=1)
    pooled = MEAN @ h / totals  # a negative multinomial total is split among the types at random
    expected = {
        gwjax.NegativeMultinomial(MEAN, k): [
            series(negative_binomial(totals[i], k[i]), pooled[i]) for i in range(2)
        ],
        gwjax.IndependentNegativeBinomial(MEAN, k): [
            np.prod([series(negative_binomial(MEAN[i, j], k[i]), h[j]) for j in range(2)]) for i in range(2)
        ],
        gwjax.Geometric(MEAN): [series(negative_binomial(totals[i], 1), pooled[i]) for i in range(2)],
        gwjax.Poisson(MEAN): [series(stats.poisson(totals[i]).pmf, pooled[i]) for i in range(2)],
    }
    for law, values in expected.items():
        np.testing.assert_allclose(law.pgf(h), values, rtol=1e-12)
        np.testing.assert_allclose(jax.jacfwd(law.pgf)(jnp.ones(2)), MEAN, atol=1e-12)


@pytest.mark.parametrize("n_types", [1, 2, 3, 6])
def test_R_is_the_largest_eigenvalue(n_types):
    rng = np.random.default_rng(n_types)
    for _ in range(30):
        mean = rng.lognormal(0, 2, (n_types, n_types)) * (rng.random((n_types, n_types)) < 0.5)
        expected = np.abs(np.linalg.eigvals(mean)).max()
        assert gwjax.Poisson(mean).reproduction_number == pytest.approx(expected, rel=1e-9, abs=1e-12)


def test_susceptibility_scales_columns_and_infectiousness_rows():
    mean = gwjax.mean_matrix(1.0, np.ones((2, 2)), susceptibility=[1, 2], infectiousness=[1, 3])
    np.testing.assert_allclose(mean, np.array([[1, 2], [3, 6]]) / 7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gwjax.Poisson([[0.5, -0.1], [0, 0]]), r"mean\[0, 1\] is -0.1"),
        (lambda: gwjax.Poisson([[0.5, 0.1]]), "square matrix"),
        (lambda: gwjax.Poisson(np.nan), "finite"),
        (lambda: gwjax.NegativeMultinomial(MEAN, [1, 0]), r"dispersion\[1\] is 0"),
        (lambda: gwjax.NegativeMultinomial(MEAN, [1, 1, 1]), "one for each of 2 types"),
        (lambda: gwjax.mean_matrix(1, [[0, 1], [0, 0]]), "spectral radius"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(gwjax.InputError, match=message):
        make()


def test_the_negative_binomial_is_that_of_scipy_and_takes_a_batch():
    R, k = np.array([0.5, 1.5, 2.0]), 0.3
    assert gwjax.NegativeBinomial(R, k).pgf([0.0])[:, 0] == pytest.approx(nbinom.pmf(0, k, k / (k + R)))
    assert gwjax.NegativeBinomial(R=0.5, k=k).batch_shape == ()
    for arguments, message in [
        ((-1, k), "R is -1"),
        ((1, 0), "k is 0"),
        ((np.eye(2), k), "NegativeMultinomial"),
    ]:
        with pytest.raises(gwjax.InputError, match=message):
            gwjax.NegativeBinomial(*arguments)
