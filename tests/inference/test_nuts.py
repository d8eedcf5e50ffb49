"""Posteriors by NUTS, against closed forms and quadrature. Any warning that is not expected fails its test."""

import json
import sys

import numpy as np
import numpyro.distributions as dist
import pytest
from environments import ROOT, run, variables
from scipy import stats

import gwjax
from gwjax import Clusters

slow = pytest.mark.slow
LEVELS = [0.5, 0.025, 0.975]


def assert_quantiles(interval, cdf, ess=1000):
    """The draws' quantiles are the true ones, to four standard errors."""
    for value, level in zip(interval, LEVELS, strict=True):
        assert cdf(value) == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / ess))


def assert_marginals(fit, grids, log_density, ess=1000):
    """`log_density` is the log of the posterior mass around each point of two grids."""
    density = np.exp(log_density - log_density.max())
    for (label, grid), mass in zip(grids.items(), (density.sum(axis=1), density.sum(axis=0)), strict=True):
        cdf = (np.cumsum(mass) - mass / 2) / mass.sum()
        assert_quantiles(fit.parameters[label], lambda x, grid=grid, cdf=cdf: np.interp(x, grid, cdf), ess)


@slow
@pytest.mark.parametrize(
    ("chain_method", "chains", "prior"),
    [("parallel", 3, "gamma(2, 4)"), ("vectorized", 8, dist.Gamma(2.0, 4.0))],
)
def test_a_gamma_prior_is_conjugate_to_poisson_offspring(chain_method, chains, prior):
    settings = {"family": "poisson", "priors": {"R": prior}, "chains": chains, "chain_method": chain_method}
    fit = gwjax.fit_nuts([1, 1, 2, 9], **settings)
    posterior = stats.gamma(2 + 13 - 4, scale=1 / (4 + 13))
    assert_quantiles(fit.parameters["R"], posterior.cdf)
    assert fit.prob_supercritical == pytest.approx(posterior.sf(1), abs=0.02)
    assert len(set(fit.values["R"][:, -1])) == chains


@slow
@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")
def test_the_seed_decides_the_draws():
    first, again, other = (
        gwjax.fit_nuts([1, 3], family="poisson", chains=1, warmup=30, draws=10, seed=seed).values["R"]
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).all()


@slow
def test_fits_use_float64_and_leave_an_unconfigured_jax_alone(tmp_path):
    script = """if True:
        import json, gwjax, jax
        fits = gwjax.fit_nuts([1, 1, 2, 4], family="poisson"), gwjax.fit_mle([1, 1, 2, 4], family="poisson")
        print(json.dumps([[str(fit.pointwise.dtype) for fit in fits], jax.config.jax_enable_x64]))
    """
    output = run(sys.executable, "-W", "error::UserWarning", "-c", script, env=variables(tmp_path))
    assert json.loads(output) == [["float64", "float64"], False]


def test_an_unknown_chain_method():
    with pytest.raises(gwjax.InputError, match="'parallel' or 'vectorized'"):
        gwjax.fit_nuts([1, 2], chain_method="serial")


@slow
@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")
def test_mers_as_published_runs_to_the_end_and_warns():
    """Its posterior, and that of the transposed study, are checked against the manual's table."""
    with pytest.warns(gwjax.AccuracyWarning, match="method 'paper'"):
        fit = gwjax.fit_nuts(ROOT / "models/mers_published.toml", chains=2, warmup=40, draws=40)
    assert list(fit.methods) == ["paper"]


@slow
@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")
def test_plague_has_no_divergences(exact):
    fit = gwjax.fit_nuts(ROOT / "models/plague.toml", chains=2, warmup=200, draws=300)
    assert fit.diagnostics["divergences"] == 0
    # Below R = 0.9, the chance of the largest outbreak is lost to rounding in `exact`, and is negligible.
    r, k = np.geomspace(0.9, 3, 150), np.geomspace(1e-3, 1e3, 25)
    log_prior = -0.5 * np.log(r[:, None]) ** 2 - 0.5 * (np.log(k[None]) / 2) ** 2
    assert_marginals(fit, {"R": r, "k": k}, exact(fit.study.clusters, r[:, None], k) + log_prior, ess=150)


@slow
def test_every_observation_model_at_once_with_a_prior_on_detection(exact):
    clusters = Clusters(
        [1, 2, 3, 5, 7, 30],
        frequency=[30, 8, 4, 2, 2, 20],
        seeds=[1, 1, 2, 1, 1, 1],
        min_size=[1, 2, 1, 1, 1, 1],
        censored=[0, 0, 0, 0, 1, 0],
        major=[0, 0, 0, 0, 0, 1],
    )
    fit = gwjax.fit_nuts(
        clusters, fixed={"k": 0.5}, detection="estimated", priors={"detection": "beta(12, 6)"}
    )
    r, detection = np.geomspace(1.05, 4, 80), np.linspace(0.2, 0.99, 60)
    log_prior = -0.5 * np.log(r[:, None]) ** 2 + stats.beta(12, 6).logpdf(detection)
    assert_marginals(
        fit, {"R": r, "detection": detection}, exact(clusters, r[:, None], 0.5, detection) + log_prior
    )
    assert fit.prob_supercritical == 1
    assert (fit.values["k"] == 0.5).all()


@slow
def test_fixed_detection(exact):
    clusters = Clusters([1, 2, 3, 6, 11], frequency=[60, 8, 3, 2, 1])
    fit = gwjax.fit_nuts(clusters, detection=0.6)
    r, k = np.geomspace(0.1, 3, 80), np.geomspace(5e-3, 100, 60)
    log_prior = -0.5 * np.log(r[:, None]) ** 2 - 0.5 * (np.log(k[None]) / 2) ** 2
    assert_marginals(fit, {"R": r, "k": k}, exact(clusters, r[:, None], k, 0.6) + log_prior)


@slow
def test_the_ridge_is_named():
    with pytest.warns(gwjax.FitWarning) as caught:
        fit = gwjax.fit_nuts([1] * 24 + [8], priors={"R": "lognormal(0, 2)"})
    assert (fit.values["R"] > 2).mean() == pytest.approx(0.125, abs=0.04)  # by quadrature
    assert any(each.message.args[0].code == "large_R_small_k" for each in caught)


@slow
@pytest.mark.filterwarnings("ignore:No case is known to be of type 'b'")
def test_a_type_that_was_never_seen_keeps_its_prior():
    clusters = Clusters([[1, 0], [2, 0], [3, 0]], types=["a", "b"], index="a", frequency=[20, 5, 2])
    with pytest.warns(gwjax.FitWarning, match=r"say little about k\[b\], mean\[b,a\] and mean\[b,b\]"):
        fit = gwjax.fit_nuts(
            clusters,
            mixing="free",
            dispersion="per_type",
            fixed={"k[a]": 1},
            priors={"index_probs": "dirichlet(2, 3)"},
        )
    assert_quantiles(fit.parameters["index_probs[a]"], stats.beta(2 + 27, 3).cdf)
    assert_quantiles(fit.parameters["mean[b,a]"], stats.lognorm(1.5, scale=np.exp(-1)).cdf)
    np.testing.assert_allclose(fit.values["R"], np.linalg.eigvals(fit.values["mean"]).real.max(axis=-1))
