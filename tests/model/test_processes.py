"""From a study to its offspring law and priors, against formulas written out by hand."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import gwjax
from gwjax.model.model import Model
from gwjax.model.priors import log_density
from gwjax.model.processes import process
from gwjax.model.space import Space

CLUSTERS = gwjax.Clusters([[1, 0], [0, 1]], types=["a", "b"])
CONTACTS = {"contacts": [[4, 3], [1, 2]], "contactor": "columns"}


def law_of(fixed, **settings):
    model = Model(gwjax.Study(CLUSTERS, fixed=fixed, **settings))
    return model.process(np.zeros(model.size)).offspring


@pytest.mark.parametrize(
    ("settings", "fixed", "shape"),
    [
        (CONTACTS, {"susceptibility": 0.5}, [[4, 0.5], [3, 1]]),
        ({**CONTACTS, "reference": "b"}, {"susceptibility": 0.5}, [[2, 1], [1.5, 2]]),
        (
            {**CONTACTS, "susceptibility": "equal", "infectiousness": "free"},
            {"infectiousness": 3},
            [[4, 1], [9, 6]],
        ),
        ({}, {"share": [0.2, 0.8], "infectiousness": 3}, [[0.2, 0.8], [0.6, 2.4]]),
        ({"mixing": "skeleton"}, {"a": 0.25, "p": 0.8}, [[0.2, 0.05], [0.15, 0.6]]),
    ],
)
def test_each_mixing_is_scaled_to_r(settings, fixed, shape):
    expected = 0.7 * np.array(shape) / np.abs(np.linalg.eigvals(shape)).max()
    np.testing.assert_allclose(law_of({"R": 0.7, **fixed}, **settings).mean, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("family", "k", "no_offspring"),
    [
        ("negative_multinomial", [0.5, 2], [1.6**-0.5, 1.35**-2]),
        ("independent_negative_binomial", [0.5, 2], [(1.2 * 1.4) ** -0.5, (1.15 * 1.2) ** -2]),
        ("geometric", None, [1 / 1.3, 1 / 1.7]),
        ("poisson", None, np.exp([-0.3, -0.7])),
    ],
)
def test_each_family_takes_a_free_mean_by_rows(family, k, no_offspring):
    fixed, settings = ({"k": k}, {"dispersion": "per_type"}) if k else ({}, {})
    law = law_of({"mean": [[0.1, 0.2], [0.3, 0.4]], **fixed}, mixing="free", family=family, **settings)
    np.testing.assert_allclose(np.exp(gwjax.final_size_logpmf(law, [0, 1], [[1, 0], [0, 1]])), no_offspring)


def test_a_custom_law_must_have_the_types_of_the_data():
    study = gwjax.Study(CLUSTERS, offspring=lambda m: gwjax.Poisson(m), priors={"m": "gamma(2, 2)"})
    with pytest.raises(gwjax.InputError, match="a distribution of 1 types, but the data have 2"):
        process(study, {"m": 0.5})


@pytest.mark.parametrize(
    ("prior", "cdf"),
    [
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1)).cdf),
        ("gamma(2, 4)", stats.gamma(2, scale=1 / 4).cdf),
        ("exponential(3)", stats.expon(scale=1 / 3).cdf),
        ("halfnormal(2)", stats.halfnorm(scale=2).cdf),
        ("inverse_sqrt_halfnormal(1.483)", lambda k: stats.halfnorm(scale=1.483).sf(k**-0.5)),
        ("uniform(0.5, 3)", stats.uniform(0.5, 2.5).cdf),
        ("beta(8, 2)", stats.beta(8, 2).cdf),
        ("logitnormal(1, 2)", lambda x: stats.norm(1, 2).cdf(np.log(x / (1 - x)))),
        ("normal(-1, 2)", stats.norm(-1, 2).cdf),
        (dist.Pareto(2.0, 3.0), stats.pareto(3, scale=2).cdf),
    ],
    ids=lambda prior: prior if isinstance(prior, str) else "",
)
def test_a_prior_has_the_density_and_draws_that_it_names(prior, cdf):
    study = gwjax.Study(gwjax.Clusters([1]), offspring=lambda x: None, priors={"x": prior})
    space, grid = Space.of(study.structure, {}), np.linspace(-22, 22, 11001)[:, None]
    values, log_prior = space.constrain(grid)
    mass = cumulative_trapezoid(np.exp(log_prior), initial=0)
    np.testing.assert_allclose(mass / mass[-1], cdf(values["x"]), atol=1e-4)
    np.testing.assert_allclose(space.unconstrain(study.structure, values), grid, atol=1e-5)
    draws = space.draw(study.structure, np.random.default_rng(0), 2000)["x"]
    assert stats.kstest(draws, cdf).pvalue > 0.001
    slope = (cdf(draws[:5] + 1e-7) - cdf(draws[:5] - 1e-7)) / 2e-7
    np.testing.assert_allclose(np.exp(log_density(study.parameters[0], draws[:5])), slope, rtol=1e-4)
