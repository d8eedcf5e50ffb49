"""Posteriors that are conditioned on extinction, against quadrature of a likelihood that shares no code with gwjax."""

import warnings

import numpy as np
import pytest
from scipy import stats

import gwjax
from gwjax import Clusters

pytestmark = pytest.mark.slow

SIZES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 16])
SEQUENCES = np.array([383, 59, 28, 12, 7, 1, 1, 2, 1, 2, 1, 1, 1, 1])


def log_likelihood(frequency, R, k):
    """Of clusters of `SIZES` that died out, by the hitting-time theorem, for arrays of R and k."""
    R, k = (np.asarray(x, float)[..., None] for x in np.broadcast_arrays(R, k))
    q = np.zeros_like(R)
    for _ in range(1500):
        q = (1 + R * (1 - q) / k) ** -k
    log_p = stats.nbinom.logpmf(SIZES - 1, SIZES * k, k / (k + R)) - np.log(SIZES)
    return (log_p - np.log(np.where(R > 1, q, 1))) @ frequency


def normalised(log_density):
    density = np.exp(log_density - log_density.max())
    return density / density.sum()


def quietly(fit, source, **settings):
    with warnings.catch_warnings(action="ignore", category=gwjax.FitWarning):
        return fit(source, condition_on_extinction=True, **settings)


@pytest.fixture(scope="module")
def above_one():
    """P(R > 1) for the clusters of identical sequences, when half of all infections keep the sequence."""
    log_R, log_k = np.linspace(-1.5, 3, 300)[:, None], np.linspace(-3, 3, 50)
    log_prior = -(log_R**2) / 2 - log_k**2 / 8
    posterior = normalised(log_likelihood(SEQUENCES, np.exp(log_R) / 2, np.exp(log_k)) + log_prior)
    return posterior[log_R[:, 0] > 0].sum()


@pytest.mark.parametrize("sampler", ["nuts", "batch"])
def test_identical_sequences_keep_both_modes_at_every_seed(sampler, above_one):
    assert above_one == pytest.approx(0.195, abs=0.005)
    for seed in range(8):
        fit = quietly(
            gwjax.fit, Clusters(SIZES, frequency=SEQUENCES), same_sequence=0.5, seed=seed, sampler=sampler
        )
        assert fit.prob_supercritical == pytest.approx(above_one, abs=0.035)
        assert fit.parameters["R"].upper == pytest.approx(7.14, rel=0.04)
        assert [message.code for message in fit.warnings] == ["two_sided_R", "prior_sensitive"]
        assert fit.warnings[0].fields["critical_R"] == pytest.approx(2)


def test_both_maxima_are_reported_when_both_are_above_one():
    fit = quietly(gwjax.fit_mle, Clusters(SIZES, frequency=SEQUENCES), same_sequence=0.2)
    lower, upper = (maximum["R"] for maximum in fit.maxima)
    assert lower == pytest.approx((1 - SEQUENCES.sum() / (SIZES @ SEQUENCES)) / 0.2, rel=1e-4)
    assert 1 < lower < 5 < upper
    assert [message.code for message in fit.warnings] == ["two_sided_R"]


@pytest.mark.parametrize("sampler", ["nuts", "batch"])
def test_each_of_two_groups_may_lie_on_either_side(sampler):
    other = np.array([40, 12, 6, 4, 3, 2, 2, 1, 1, 1, 1, 1, 1, 1])
    group = {"group": np.repeat(["a", "b"], len(SIZES))}
    clusters = Clusters(np.tile(SIZES, 2), frequency=np.r_[SEQUENCES, other], covariates=group)
    settings = {"by": "group", "same_sequence": 0.5, "fixed": {"k": 0.5}, "sampler": sampler}
    fit = quietly(gwjax.fit, clusters, priors={"R_ratio": "lognormal(0, 1.5)"}, **settings)

    # The prior on R is that of its geometric mean over the groups.
    log_R = np.linspace(-1.5, 3, 300)
    a, b = log_R[:, None], log_R[None]
    in_a, in_b = (log_likelihood(frequency, np.exp(log_R) / 2, 0.5) for frequency in (SEQUENCES, other))
    posterior = normalised(in_a[:, None] + in_b[None] - ((a + b) / 2) ** 2 / 2 - ((b - a) / 1.5) ** 2 / 2)
    is_high, drawn = log_R > np.log(2), fit.values["R"] > 2
    for sides in [(False, False), (False, True), (True, False), (True, True)]:
        exact = posterior[is_high == sides[0]][:, is_high == sides[1]].sum()
        assert (drawn == np.array([[sides]])).all(axis=-1).mean() == pytest.approx(exact, abs=0.035), sides
    assert fit.diagnostics["undecided"] == ["R[group=a]", "R[group=b]"]


def test_many_groups_each_cross_over():
    """With next to no prior, each group's sides are independent, and have the weights of its own likelihood."""
    groups = {"group": np.repeat(list("abcdef"), len(SIZES))}
    clusters = Clusters(np.tile(SIZES, 6), frequency=np.tile(SEQUENCES, 6), covariates=groups)
    priors = {"R": "lognormal(0, 20)", "R_ratio": "lognormal(0, 20)"}
    fit = quietly(gwjax.fit, clusters, by="group", fixed={"k": 0.5}, priors=priors)
    log_R = np.linspace(-2, 2, 400)
    exact = normalised(log_likelihood(SEQUENCES, np.exp(log_R), 0.5))[log_R > 0].sum()
    np.testing.assert_allclose((fit.values["R"] > 1).mean(axis=(0, 1)), exact, atol=0.05)
    assert fit.diagnostics["max_r_hat"] <= 1.01
