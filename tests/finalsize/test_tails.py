"""Chances of at least so many cases."""

import jax
import numpy as np
import pytest
from oracles import Series, finite_differences, one_type_logpmf
from scipy.special import logsumexp

import gwjax

MEAN = np.array([[0.25, 0.15], [0.1, 0.2]])


@pytest.mark.parametrize(("R", "k"), [(0.2, 2.0), (0.05, np.inf), (1e-4, 0.3)])
def test_a_tail_far_below_1e_30_keeps_its_digits(R, k):
    exact = logsumexp(one_type_logpmf(R, k, np.arange(120, 2000)))
    assert exact < np.log(1e-30)
    found = gwjax.final_size_logtail(gwjax.NegativeMultinomial(R, k), [0], [120])
    np.testing.assert_allclose(found, exact, rtol=0, atol=1e-8)


@pytest.mark.parametrize("R", [1e-12, 1e-6, 0.04, 0.3, 1.0, 3.0, 40.0])
def test_the_chance_of_a_second_case(R):
    """For small R the contour passes z = 1, where too few Newton steps would leave a pole."""
    found = gwjax.final_size_logtail(gwjax.Poisson(R), [0], [2])
    np.testing.assert_allclose(found, np.log(-np.expm1(-R)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("R", [0.9, 0.99, 1.0, 1.0265, 2.0])
def test_thousands_of_cases_around_R_of_one(R):
    found = gwjax.final_size_logtail(gwjax.Poisson(R), [0], [5009])
    sizes = np.arange(5009, 400_000) if R < 1 else np.arange(1, 5009)
    total = logsumexp(one_type_logpmf(R, np.inf, sizes))
    np.testing.assert_allclose(found, total if R < 1 else np.log(-np.expm1(total)), rtol=0, atol=1e-7)


def test_a_distant_tail_is_the_chance_of_never_ending():
    found = gwjax.final_size_logtail(gwjax.Geometric(4.0), [0], [120])
    np.testing.assert_allclose(np.exp(found), 1 - 1 / 4, rtol=1e-10)


def test_tails_that_are_certain_or_impossible():
    law = gwjax.Poisson([[0.0, 0.0], [0.3, 2.0]])  # type 0 infects nobody
    np.testing.assert_array_equal(gwjax.final_size_logtail(law, [0, 0, 0], [0, 1, 2]), [0, 0, -np.inf])


def test_a_supercritical_type_out_of_reach_makes_no_tail_possible():
    law = gwjax.Poisson([[0.5, 0.0], [0.3, 2.0]])
    assert gwjax.final_size_logtail(law, [0], [[0, 2]]) == -np.inf


@pytest.mark.parametrize("detection", [1.0, pytest.param([0.3, 0.8], marks=pytest.mark.slow)])
@pytest.mark.slow
def test_derivatives_are_smooth_across_R_of_one(detection):
    def law(x):
        return MEAN / 0.35 * x[0], x[1]  # the spectral radius of MEAN is 0.35

    def tail(x):
        return gwjax.final_size_logtail(gwjax.NegativeMultinomial(*law(x)), [1], [6], detection=detection)[0]

    def exact(x):
        return Series(*law(x), detection).logtail([[0, 1]], [6])[0]

    gradient = jax.jit(jax.grad(tail))
    for x in np.array([[0.05, 0.7], [1.0, 0.7], [2.5, 0.7]]):
        np.testing.assert_allclose(gradient(x), finite_differences(exact, x), rtol=1e-6)
