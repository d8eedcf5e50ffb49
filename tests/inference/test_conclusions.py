"""Posteriors that must not state a conclusion they have not earned."""

import itertools
import warnings
from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

import gwjax
from gwjax import Clusters
from gwjax.inference.reweighting import NBBP_PRIORS

pytestmark = pytest.mark.slow

DIED_OUT = Clusters([1, 2, 3, 4, 5, 6, 8, 11, 15], frequency=[140, 26, 12, 7, 4, 3, 2, 1, 1])


def quietly(source, **settings):
    with warnings.catch_warnings(action="ignore", category=gwjax.FitWarning):
        return gwjax.fit(source, **settings)


def warning_about(code, fit):
    (found,) = (message for message in fit.warnings if message.code == code)
    return found


@pytest.mark.parametrize(("seed", "sampler"), [(1, "nuts"), (2, "nuts"), (1, "batch")])
def test_conditioned_on_extinction_both_modes_have_their_weights(seed, sampler):
    fit = quietly(DIED_OUT, condition_on_extinction=True, seed=seed, sampler=sampler)
    assert fit.prob_supercritical == pytest.approx(0.495, abs=0.04)  # by quadrature
    assert fit.diagnostics["max_r_hat"] <= 1.01
    assert warning_about("two_sided_R", fit) in str(fit)


@pytest.mark.parametrize("settings", [{}, {"priors": {"R": "uniform(0, 5)"}}], ids=str)
def test_a_major_outbreak_gives_no_divergences(settings):
    clusters = Clusters(
        [2, 3, 6, 18, 40, 5000], frequency=[3, 2, 2, 2, 1, 1], major=[0] * 5 + [1], min_size=2
    )
    fit = quietly(clusters, sampler="nuts", **settings)
    assert (fit.diagnostics["divergences"], fit.prob_supercritical) == (0, 1)


def test_lone_cases_say_what_other_priors_would_conclude():
    fit = quietly([1] * 20)
    r, k = np.geomspace(1e-4, 50, 900)[:, None], np.geomspace(1e-4, 1e7, 900)
    prior = (
        stats.gamma(2.183, scale=1 / 2.183).pdf(r) * r * stats.halfnorm(scale=1.483).pdf(k**-0.5) * k**-0.5
    )
    posterior = prior * np.exp(-20 * k * np.log1p(r / k))
    theirs = posterior[r[:, 0] > 1].sum() / posterior.sum()
    assert theirs == pytest.approx(0.02, abs=0.005)
    assert fit.prob_supercritical > 0.2
    assert fit.diagnostics["under_nbbp_priors"]["R"] == pytest.approx(theirs, abs=0.015)
    assert "nbbp" in warning_about("prior_sensitive", fit)

    under_nbbp = quietly([1] * 20, priors=NBBP_PRIORS)
    assert under_nbbp.prob_supercritical == pytest.approx(theirs, abs=0.012)


def test_ample_data_bring_no_warning(measles_fit):
    assert measles_fit.warnings == ()


def test_saturated_tree_depth_is_flagged(monkeypatch):
    """No small study needs 1,023 steps, so the limit is lowered to 7. Code that is compiled with it is not kept."""
    monkeypatch.setattr("gwjax.inference.nuts._MAX_TREE_DEPTH", (3, 3))
    monkeypatch.setattr("gwjax.inference.compile._key", lambda *_: None)
    fit = quietly([1, 1, 2, 5], sampler="nuts", target_accept=0.9999, chains=1, warmup=200, draws=20)
    assert warning_about("max_tree_depth", fit)
    assert fit.diagnostics["saturated"] == (fit.sample_stats["n_steps"] == 7).sum() > 10


def test_a_derived_r_that_is_constant_has_no_r_hat():
    def law(k):
        return gwjax.NegativeMultinomial(0.5, k)

    fit = quietly(DIED_OUT, offspring=law, priors={"k": "lognormal(0, 1)"})
    assert fit.parameters["R"] == pytest.approx((0.5, 0.5, 0.5))
    assert fit.diagnostics["max_r_hat"] <= 1.01
    assert fit.warnings == ()


def test_another_kind_of_random_key_changes_nothing():
    usual = quietly(DIED_OUT, sampler="nuts")
    with jax.default_prng_impl("rbg"):
        other = quietly(DIED_OUT, sampler="nuts")
    assert other.parameters["R"] == pytest.approx(usual.parameters["R"], rel=0.03)


def test_no_warning_about_the_ridge_depends_on_the_seed():
    for seed in range(8):
        fit = quietly(Clusters([1, 60], frequency=[40, 1]), seed=seed)
        assert [message.code for message in fit.warnings] == ["prior_sensitive", "large_R_small_k"]


def test_one_seed_gives_the_independence_sampler_the_same_digits(monkeypatch):
    first = quietly(DIED_OUT, sampler="batch")
    monkeypatch.setattr("time.perf_counter", partial(next, itertools.count(step=10.0)))  # a very slow machine
    again = quietly(DIED_OUT, sampler="batch")
    np.testing.assert_array_equal(first.values["R"], again.values["R"])
    np.testing.assert_array_equal(first.pointwise, again.pointwise)
