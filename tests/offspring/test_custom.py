"""Laws given by a PGF alone. For one type, p(n) is 1/n of the chance that n cases cause n - 1 (Dwass 1969)."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import gwjax

SIZES = np.array([1, 2, 3, 10, 60])


def estimate(law):
    return gwjax.final_size_estimate(law, 0 * SIZES, SIZES[:, None])


@pytest.mark.parametrize("p", [0.01, 0.25, 0.9])
def test_a_binomial_law(p):
    log_p, error = estimate(gwjax.CustomOffspring(lambda h, p: (1 - p + p * h) ** 4, p, n_types=1))
    np.testing.assert_allclose(log_p, stats.binom.logpmf(SIZES - 1, 4 * SIZES, p) - np.log(SIZES), atol=1e-8)
    assert error.max() < 1e-6


def test_the_gradient_reaches_a_pytree_of_parameters():
    def log_p(p):
        law = gwjax.CustomOffspring(lambda h, own: (1 - own["p"] * (1 - h)) ** 4, {"p": p}, n_types=1)
        return gwjax.final_size_logpmf(law, [0], [[10]])[0]

    assert jax.grad(log_p)(0.2) == pytest.approx(9 / 0.2 - 31 / 0.8, rel=1e-7)


def test_a_law_is_kept_inside_its_radius():
    def pgf(h, _):
        return jnp.where(jnp.abs(h) <= 1, jnp.exp(0.8 * (h - 1)), jnp.nan)

    log_p, _ = estimate(gwjax.CustomOffspring(pgf, n_types=1, radius=1))
    np.testing.assert_allclose(log_p, stats.poisson.logpmf(SIZES - 1, 0.8 * SIZES) - np.log(SIZES), atol=1e-6)


def test_a_formula_that_loses_digits_is_not_trusted_with_them():
    def pgf(h, parameters):
        mean, k = parameters
        return (1 + mean * (1 - h) / k) ** -k

    means, dispersions = (each.ravel() for each in np.meshgrid([0.05, 0.3, 1, 4], [1e3, 1e5, 1e6, 1e8, 1e13]))
    log_p, error = jax.lax.map(
        lambda each: estimate(gwjax.CustomOffspring(pgf, each, n_types=1)), (means, dispersions)
    )
    truth = jax.vmap(lambda *each: estimate(gwjax.NegativeMultinomial(*each)).log_p)(means, dispersions)
    assert (np.abs(log_p - truth) / error).max() <= 1


@pytest.mark.parametrize(
    ("pgf", "message"),
    [
        (lambda h, _: 0.9 * h, r"pgf\(1\) is"),
        (lambda h, _: h.sum(), "a value for each type"),
        (lambda h, _: jnp.abs(h), "complex h"),
        (lambda h, _: 2 * h - 1, "rises from"),
    ],
)
def test_a_faulty_pgf_is_refused(pgf, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.CustomOffspring(pgf, n_types=2)
