"""Each way to read coefficients, on generating functions whose coefficients are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from exact_cells import assert_honest
from scipy.special import gammaln
from scipy.stats import binom, multinomial, nbinom, poisson

from gwjax import kernels
from gwjax.finalsize.coefficients import Quadrature, grid_points, inverse_fft, leading_coefficients
from gwjax.finalsize.grid import Grid

FLOAT = np.dtype(float)
EPS = np.finfo(FLOAT).eps


def coefficients(powers, log_f, parameters, **options):
    quadrature = Quadrature.plan(powers, FLOAT, n_functions=len(powers), **options)
    return jax.jit(lambda: quadrature.coefficients(log_f, parameters, jnp.full(1, EPS)).estimate())()


@pytest.mark.parametrize("is_mixed_poisson", [False, True])
def test_negative_binomials_from_nearly_poisson_to_heavy_tailed(is_mixed_poisson):
    n, k, mean = (x.ravel() for x in np.meshgrid([0, 1, 5, 31, 32, 1000], [0.01, 1, 1e4], [1e-6, 1, 300]))

    def log_f(parameters, x):
        k, mean = parameters
        return kernels.log1p((1 - x[0]) * (mean / k)) * -k

    found = coefficients(n[:, None], log_f, (k, mean), is_mixed_poisson=is_mixed_poisson)
    truth = gammaln(n + k) - gammaln(k) - gammaln(n + 1) - n * np.log1p(k / mean) - k * np.log1p(mean / k)
    assert_honest(found._replace(error=found.error + 1e-10), truth, most=1e-4)


def test_a_polynomial_in_several_variables():
    powers, share = np.array([[0, 0, 0], [3, 0, 0], [2, 1, 4], [0, 5, 5]]), np.array([0.2, 0.3, 0.5])

    def log_f(chance, x):
        return kernels.log(kernels.add_up(x * share[:, None], axis=0) * chance + (1 - chance)) * 10

    totals = powers.sum(axis=1)
    truth = binom.logpmf(totals, 10, 0.1) + multinomial.logpmf(powers, totals, share)
    assert_honest(coefficients(powers, log_f, np.full(4, 0.1)), truth)


def test_a_grid_gives_the_same_by_fft_and_by_direct_sums():
    powers, means = np.array([[0, 0], [3, 1], [2, 6]]), np.array([1.5, 4.0])
    grid, log_radii = Grid.rounded(powers, FLOAT), jnp.log(jnp.array([1.2, 0.9]))
    values = kernels.exp(kernels.add_up((grid_points(grid, log_radii) + -1) * means[:, None], axis=0))
    by_fft = inverse_fft(values, grid.shape)[tuple(grid.bins(powers).T)]
    for fourier in (by_fft, (grid.weights(powers) @ values.joined()).real):
        log_p = np.log(fourier) - powers @ (log_radii + grid.log_damping)
        np.testing.assert_allclose(log_p, poisson.logpmf(powers, means).sum(axis=1), atol=1e-8)


def test_leading_coefficients_are_within_their_absolute_error():
    grid = Grid.up_to(200, FLOAT)
    values = kernels.exp(kernels.log1p((1 - grid_points(grid)[0]) * 50) * -0.1)
    found, error = leading_coefficients(values, grid, EPS)
    assert np.abs(found - nbinom.pmf(np.arange(201), 0.1, 1 / 51)).max() < error < 1e-10
