"""`numpyro_model` has NumPyro's priors and runs under NumPyro's samplers, and so is an independent test of `fit`."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from arviz import ess
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from numpyro.infer.util import log_density as log_joint
from numpyro.optim import Adam
from scipy import stats

import gwjax
from gwjax.model.model import Model
from gwjax.model.numpyro_model import distribution_of
from gwjax.model.priors import draw, log_density, log_prior_at
from gwjax.study.priors import DISTRIBUTIONS
from gwjax.study.vectors import scalars

ARGUMENTS = {1: (1.5,), 2: (0.7, 1.3)}
GROUPS = {"period": np.resize(["a", "b", "c"], 12), "region": np.resize(["n", "s", "e", "w"], 12)}
SIZES = gwjax.Clusters([1, 1, 2, 1, 5, 1, 3, 1, 1, 2, 8, 1], covariates=GROUPS)


@pytest.mark.parametrize(
    ("name", "support"),
    [(name, known.suits[0]) for name, known in DISTRIBUTIONS.items()] + [("logitnormal", "simplex")],
)
def test_each_prior_has_the_density_of_its_counterpart(name, support):
    prior = gwjax.Prior(name, ARGUMENTS[len(DISTRIBUTIONS[name].arguments)])
    parameter = gwjax.Parameter("x", (), support, prior)
    draws = draw(parameter, 3, np.random.default_rng(0), 5)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(distribution_of(parameter, 3).log_prob))(draws), log_density(parameter, draws)
    )


def test_a_prior_object_is_cut_to_the_range_of_its_parameter():
    truncated = distribution_of(gwjax.Parameter("R", (), "positive", dist.Normal(0.2, 1)), 1)
    draws = truncated.sample(jax.random.key(0), (2000,))
    assert stats.kstest(draws, stats.truncnorm(-0.2, np.inf, 0.2).cdf).pvalue > 0.001


@pytest.mark.slow
def test_the_joint_density_is_that_of_a_fit():
    """With correlated ratios, one that has its own prior, random effects and a fixed parameter."""
    study = gwjax.Study(
        SIZES,
        formula=["R ~ period + (1|region)", "k ~ period"],
        priors={"k_ratio[period=b]": "gamma(3, 3)"},
        fixed={"k_ratio[period=c]": 2},
    )
    model, ours = gwjax.numpyro_model(study), Model(study)

    @jax.jit
    def drawn(key):
        sites = {
            name: site["value"]
            for name, site in handlers.trace(handlers.seed(model, key)).get_trace().items()
        }
        return sites, log_joint(model, (), {}, sites)[0]

    sites, theirs = jax.tree.map(
        lambda *parts: np.stack(parts), *map(drawn, jax.random.split(jax.random.key(0), 3))
    )
    assert {
        "R_centre",
        "R_ratio[period=b]",
        "R_sd[region]",
        "k_centre",
        *study.structure.axes,
    } <= sites.keys()
    log_likelihood = [jax.jit(ours.density.log_likelihood)(point) for point in ours.points_at(sites)]
    log_jacobian = np.log(sites["R_effect"] / sites["R_effect_scaled"]).sum(axis=1)
    assert np.ptp(theirs - log_likelihood - log_prior_at(study, sites) - log_jacobian) < 1e-6


def assert_stock_nuts_agrees(fit):
    mcmc = MCMC(
        NUTS(gwjax.numpyro_model(fit.study), target_accept_prob=0.9),
        num_warmup=400,
        num_samples=1500,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    theirs = scalars(fit.study, jax.tree.map(np.asarray, mcmc.get_samples(group_by_chain=True)))
    for label, ours in scalars(fit.study, fit.values).items():
        # The share of draws below each of our quantiles, in units of its Monte Carlo error.
        for share in (0.1, 0.5, 0.9):
            below = [(draws < np.quantile(ours, share)).astype(float) for draws in (ours, theirs[label])]
            error = np.sqrt(sum(share * (1 - share) / float(ess(draws, method="mean")) for draws in below))
            assert abs(below[1].mean() - share) < 4 * error, (label, share)


@pytest.mark.slow
def test_stock_nuts_agrees_on_mers(mers_fit):
    assert_stock_nuts_agrees(mers_fit)


@pytest.mark.slow
def test_stock_nuts_agrees_on_mixed_evidence(mixed_fit):
    assert_stock_nuts_agrees(mixed_fit)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gwjax.GwjaxWarning")
def test_stock_nuts_agrees_on_a_hierarchy():
    by_region = [
        gwjax.simulate(gwjax.NegativeMultinomial(R, 0.5), 40, seed=seed)
        for seed, R in enumerate([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
    ]
    sizes = np.concatenate([np.repeat(table.sizes, table.frequency) for table in by_region])
    clusters = gwjax.Clusters(sizes, covariates={"region": np.repeat(list("abcdef"), 40)})
    assert_stock_nuts_agrees(gwjax.fit(clusters, formula="R ~ (1|region)"))


@pytest.mark.slow
def test_svi_and_predictive_run_on_it(measles_fit):
    model = gwjax.numpyro_model(measles_fit.study)
    guide = AutoNormal(model)
    found = SVI(model, guide, Adam(0.02), Trace_ELBO(4)).run(jax.random.key(0), 800, progress_bar=False)
    draws = Predictive(guide, params=found.params, num_samples=500)(jax.random.key(1))
    assert np.median(draws["R"]) == pytest.approx(measles_fit.parameters["R"].estimate, rel=0.06)
    prior = Predictive(gwjax.numpyro_model(SIZES, priors={"R": "gamma(2, 4)"}), num_samples=1000)(
        jax.random.key(2)
    )
    assert stats.kstest(prior["R"], stats.gamma(2, scale=0.25).cdf).pvalue > 0.001
