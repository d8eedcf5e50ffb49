"""Every method against exact log-probabilities, from one case to 90,000 and from one type to eight."""

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import Series, reference

import gwjax

CASES = {case["name"]: case for case in reference("cells")}
# These share their cells, and so what is compiled for them.
QUICK = [
    name
    for name, case in CASES.items()
    if case["family"] == "negative_multinomial" and case["counts"] == next(iter(CASES.values()))["counts"]
]
EVERY = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES]


def law_of(case):
    if case["family"] == "poisson":
        return gwjax.Poisson(case["mean"])
    independent = case["family"] == "independent_negative_binomial"
    family = gwjax.IndependentNegativeBinomial if independent else gwjax.NegativeMultinomial
    return family(case["mean"], case["dispersion"])


def negative_multinomial_pgf(h, parameters):
    mean, k = parameters
    return jnp.exp(-k * jnp.log1p(mean @ (1 - h) / k))


def restated(case):
    n_types = len(case["mean"])
    parameters = np.array(case["mean"]), np.broadcast_to(case["dispersion"], n_types)
    return gwjax.CustomOffspring(negative_multinomial_pgf, parameters, n_types=n_types)


def exact(case):
    return np.array([-np.inf if value is None else value for value in case["logpmf"]])


def check_met_or_flagged(law, case, method):
    """Only nearly separate types and cells beyond two types of 60 cases may be flagged or refused."""
    index, counts, truth = np.array(case["index"]), np.array(case["counts"]), exact(case)
    modest = (np.count_nonzero(counts, axis=1) <= 2) & (counts.sum(axis=1) <= 60)
    # A grid of a million points is within budget, but too slow for a test.
    rows = modest | (np.prod(counts + 1, axis=1) < 12_000)
    log_p, error = gwjax.final_size_estimate(law, index[rows], counts[rows], method)
    reliable = np.asarray(error) <= 1e-6
    np.testing.assert_allclose(log_p[reliable], truth[rows][reliable], rtol=0, atol=1e-6)
    if case["name"] != "nearly separate types":
        required = modest[rows] & np.isfinite(truth[rows])
        np.testing.assert_allclose(log_p[required], truth[rows][required], rtol=0, atol=1e-6)
        # Lagrange-Good's determinant cancels at small k, where it doubts some values that are right.
        assert reliable[required].all() or (method == "lagrange_good" and np.min(case["dispersion"]) <= 0.01)


@pytest.mark.parametrize("name", EVERY)
def test_auto_meets_every_cell(name):
    case = CASES[name]
    log_p = gwjax.final_size_logpmf(law_of(case), case["index"], case["counts"])
    np.testing.assert_allclose(log_p, exact(case), rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", EVERY)
def test_contour_meets_or_flags_every_cell(name):
    check_met_or_flagged(law_of(CASES[name]), CASES[name], "contour")


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.slow
def test_a_restated_pgf_does_as_well_as_the_contour(name):
    check_met_or_flagged(restated(CASES[name]), CASES[name], "auto")


@pytest.mark.parametrize("name", QUICK)
def test_counting_is_exact(name):
    case = CASES[name]
    log_p = gwjax.final_size_logpmf(law_of(case), case["index"], case["counts"], "counting")
    np.testing.assert_allclose(log_p, exact(case), rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_lagrange_good_meets_or_flags_every_cell(name):
    check_met_or_flagged(law_of(CASES[name]), CASES[name], "lagrange_good")


@pytest.mark.parametrize(
    "name", ["two types, R=2.5, independent_negative_binomial", "three types, R=1.6, k=4.0"]
)
def test_the_series_oracle_agrees_with_the_reference(name):
    case = CASES[name]
    counts = np.array(case["counts"])
    small = counts.max(axis=1) <= 6
    seeds = np.eye(counts.shape[1], dtype=int)[case["index"]]
    series = Series(case["mean"], case["dispersion"], shared=case["family"] == "negative_multinomial")
    np.testing.assert_allclose(series.logpmf(seeds[small], counts[small]), exact(case)[small], rtol=1e-12)
