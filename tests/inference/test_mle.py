import math

import jax.numpy as jnp
import numpy as np
import pytest
from environments import ROOT
from scipy import optimize, stats

import gwjax
from gwjax import Clusters

DROP = stats.chi2(1).ppf(0.95) / 2
slow = pytest.mark.slow


def poisson_interval(n_clusters, n_cases):
    """Poisson offspring have the likelihood R^(cases - clusters) exp(-R cases)."""
    best = 1 - n_clusters / n_cases

    def excess(r):
        return (n_cases - n_clusters) * math.log(r / best) - n_cases * (r - best) + DROP

    return best, optimize.brentq(excess, 1e-9, best), optimize.brentq(excess, best, 100)


def maximum(function, start):
    found = optimize.minimize(lambda x: -function(*np.exp(x)), np.log(start), method="Nelder-Mead", tol=1e-8)
    return np.exp(found.x), -found.fun


def test_a_very_sharp_likelihood():
    fit = gwjax.fit_mle([1, 3, 4_000_000], family="poisson")
    assert fit.parameters["R"] == pytest.approx(poisson_interval(3, 4_000_004), abs=1e-7)
    assert fit.aic == 2 - 2 * fit.log_likelihood
    assert "do not show whether transmission" in str(fit)


def test_lone_cases_put_r_on_its_boundary():
    fit = gwjax.fit_mle([1] * 10, fixed={"k": math.inf})
    assert fit.parameters == {"R": (0, 0, pytest.approx(DROP / 10, rel=1e-4))}
    assert fit.boundary == ("R",)
    assert "on the boundary" in str(fit)


def test_a_custom_law_has_a_derived_r_within_its_limits():
    def law(shift, unused):
        return gwjax.Poisson(0.4 + jnp.exp(shift))

    with pytest.warns(gwjax.FitWarning, match="does not depend on unused"):
        fit = gwjax.fit_mle(
            [1, 1, 2, 4], offspring=law, priors={"shift": "normal(0, 1)", "unused": "beta(1, 1)"}
        )
    best, _, upper = poisson_interval(4, 8)
    assert fit.parameters["R"] == pytest.approx((best, 0.4, upper), abs=1e-4)
    assert fit.parameters["shift"] == pytest.approx(
        (math.log(0.1), -math.inf, math.log(upper - 0.4)), abs=1e-4
    )


@slow
def test_a_prior_sets_limits_and_nothing_else():
    fit = gwjax.fit_mle([1, 1, 2, 4], family="poisson", priors={"R": "uniform(0.1, 0.45)"})
    assert fit.parameters["R"][::2] == (0.45, 0.45)
    assert fit.boundary == ("R",)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"starts": 0}, "starts is 0"),
        ({"fixed": {"R": 0.5, "k": 1}}, "nothing to fit"),
        ({"famly": "poisson"}, "Did you mean 'family'"),
        pytest.param({"fixed": {"R": 0.5}}, "impossible under this model", marks=slow),
    ],
)
def test_bad_input(settings, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.fit_mle(Clusters([1, 50], major=[0, 1]), **settings)


@slow
@pytest.mark.parametrize(
    ("contactor", "log_likelihood", "estimates"),
    [
        ("columns", -109.9983034, [0.6146561, 0.3816301, 1, 0.0534867]),
        ("rows", -91.4640619, [0.8545035, 0.3202040, 1, 0.0539074]),
    ],
)
@pytest.mark.filterwarnings("ignore:The model does not explain")
def test_mers_unweighted_has_the_maximum_found_in_extended_precision(contactor, log_likelihood, estimates):
    fit = gwjax.fit_mle(ROOT / "models/mers.toml", untyped="unweighted", contactor=contactor)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)
    assert fit.summary()["estimate"].tolist()[:4] == pytest.approx(estimates, abs=1e-5)
    assert fit.boundary == ("susceptibility[adult]",)


@slow
@pytest.mark.filterwarnings("ignore:The model does not explain")
def test_mers_weighted_matches_another_optimiser_on_another_method():
    fit = gwjax.fit_mle(ROOT / "models/mers.toml")

    def height(r, k, odds, s=1.0):
        contacts = np.array([[4.3, 1.3 * s], [3.0, 2.7 * s]])
        law = gwjax.NegativeMultinomial(r * contacts / np.linalg.eigvals(contacts).real.max(), k)
        index_probs = np.array([odds, 1]) / (1 + odds)
        return float(gwjax.log_likelihood(law, fit.study.clusters, index_probs, method="counting"))

    (r, k, _), top = maximum(height, [0.6, 0.4, 0.05])
    assert (fit.parameters["R"].estimate, fit.parameters["k"].estimate) == pytest.approx((r, k), abs=1e-5)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-6)
    estimate, lower, upper = fit.parameters["susceptibility[adult]"]
    assert (estimate, upper) == (1, 1)
    assert top - maximum(lambda *x: height(*x, lower), [0.6, 0.4, 0.05])[1] == pytest.approx(DROP, abs=1e-4)


@slow
@pytest.mark.parametrize(
    ("clusters", "detection"),
    [
        (
            Clusters(
                [2, 3, 5, 9, 12],
                frequency=[9, 4, 2, 1, 4],
                min_size=2,
                seeds=[1, 2, 1, 3, 1],
                censored=[0, 0, 0, 0, 1],
            ),
            1,
        ),
        (Clusters([1, 2, 4, 50], frequency=[30, 5, 2, 4], major=[0, 0, 0, 1], seeds=[1, 1, 2, 1]), 1),
        (
            Clusters(
                [1, 2, 3, 6, 8],
                frequency=[60, 8, 3, 2, 1],
                min_size=[1, 2, 1, 1, 1],
                censored=[0, 0, 0, 0, 1],
            ),
            0.6,
        ),
    ],
    ids=["truncated, censored and seeded", "major outbreaks", "partly detected"],
)
@pytest.mark.filterwarnings("ignore:The data also fit a large R")
def test_observation_models(clusters, detection, exact):
    fit = gwjax.fit_mle(clusters, detection=detection)
    estimates, top = maximum(lambda r, k: exact(clusters, r, k, detection), [1.2, 0.5])
    assert [each.estimate for each in fit.parameters.values()] == pytest.approx(estimates, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-6)
    lower = fit.parameters["R"].lower
    assert top - maximum(lambda k: exact(clusters, lower, k, detection), [0.5])[1] == pytest.approx(
        DROP, abs=1e-4
    )


@slow
def test_detection_can_be_estimated(exact):
    clusters = gwjax.simulate(gwjax.Poisson(0.4), 20_000, detection=0.5, seed=1, max_size=8).distinct()[0]
    fit = gwjax.fit_mle(clusters, fixed={"k": 50}, detection="estimated", priors={"detection": "beta(2, 2)"})
    estimates, top = maximum(lambda r, detection: exact(clusters, r, 50, min(detection, 1)), [0.4, 0.5])
    assert [each.estimate for each in fit.parameters.values()] == pytest.approx(estimates, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(top, abs=1e-5)


@slow
def test_the_ridge_is_named_and_followed_to_its_end(exact):
    clusters = Clusters([1, 2, 6, 10], frequency=[30, 1, 1, 1], censored=[0, 0, 0, 1])
    with pytest.warns(gwjax.FitWarning, match="large R with a small k"):
        fit = gwjax.fit_mle(clusters)
    upper = fit.parameters["R"].upper
    assert upper > 1000
    height = maximum(lambda k: exact(clusters, upper, k), [0.01])[1]
    assert fit.log_likelihood - height == pytest.approx(DROP, abs=1e-4)


MEAN = np.array([[0.3, 0.075], [0.05, 0.2]])
R = np.linalg.eigvals(MEAN).real.max()


@slow
@pytest.mark.parametrize(
    ("law", "settings", "truth"),
    [
        (
            gwjax.Poisson(MEAN),
            {"family": "poisson", "mixing": "free"},
            {"R": R, "mean[a,b]": 0.075, "mean[b,a]": 0.05},
        ),
        (gwjax.Geometric(MEAN), {"family": "geometric", "mixing": "skeleton"}, {"R": R, "a": 0.6, "p": 0.8}),
        (
            gwjax.IndependentNegativeBinomial([[0.06, 0.14], [0.12, 0.28]], [0.3, 1.0]),
            {"family": "independent_negative_binomial", "dispersion": "per_type"},
            {"R": 0.34, "k[a]": 0.3, "k[b]": 1, "infectiousness[b]": 2, "share[a]": 0.3},
        ),
    ],
    ids=["free", "skeleton", "proportionate"],
)
def test_each_family_and_mixing_recovers_the_truth(law, settings, truth):
    clusters = gwjax.simulate(law, 3000, [0.4, 0.6], types=["a", "b"], max_size=6, seed=2)
    fit = gwjax.fit_mle(clusters, starts=4, **settings)
    for label, value in {**truth, "index_probs[a]": 0.4}.items():
        estimate, lower, upper = fit.parameters[label]
        assert 0 < lower < estimate < upper < 4 * estimate
        assert lower**2 / estimate < value < upper**2 / estimate, label  # twice the interval


@slow
def test_a_probability_whose_maximum_is_one_has_an_interval():
    """All n index cases are of one type, so the profile of its share is p^n."""
    counts = [[1, 0], [2, 0], [3, 0], [1, 1], [2, 2], [2, 4], [3, 3], [1, 2], [1, 3], [1, 5], [1, 4]]
    clusters = Clusters(
        counts,
        types=["animal", "human"],
        index_counts=[[animal, 0] for animal, _ in counts],
        frequency=[84, 12, 2, 7, 3, 1, 1, 9, 2, 2, 2],
    )
    fit = gwjax.fit_mle(clusters)
    lowest = math.exp(-DROP / (clusters.frequency @ np.array(counts)[:, 0]))
    assert fit.parameters["index_probs[animal]"] == pytest.approx((1, lowest, 1), abs=1e-5)
    assert fit.parameters["index_probs[human]"] == pytest.approx((0, 0, 1 - lowest), abs=1e-5)
    assert fit.warnings == ()
