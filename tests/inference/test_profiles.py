"""Profile intervals and comparisons of groups, against brute force and separate fits."""

import numpy as np
import pytest
from scipy import optimize, stats

import gwjax
from gwjax import Clusters

DROP = stats.chi2(1).ppf(0.95) / 2
PERIODS = Clusters(
    [1, 2, 1, 4, 9], frequency=[30, 2, 10, 5, 2], covariates={"period": ["after"] * 2 + ["before"] * 3}
)


def highest(function, low=-12, high=14):
    """The maximum over one parameter: the best of a grid of its logs, polished."""
    grid = np.linspace(low, high, 400)
    best = np.nanargmax(function(np.exp(grid)))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return -optimize.minimize_scalar(lambda x: -function(np.exp(x)), bounds=bounds).fun


@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_profiles_are_those_of_brute_force(seed, exact):
    rng = np.random.default_rng(seed)
    law = gwjax.NegativeMultinomial(rng.uniform(0.1, 0.9), np.exp(rng.uniform(-2, 2)))
    count, seeds = rng.choice([3, 10, 60]), rng.choice([1, 1, 5, 200])
    clusters = gwjax.simulate(law, int(count), seeds=int(seeds), seed=rng, max_size=10**6).distinct()[0]
    fit = gwjax.fit_mle(clusters)
    profiles = {
        "R": lambda r: highest(lambda k: exact(clusters, r, k)),
        "k": lambda k: highest(lambda r: exact(clusters, r, k)),
    }
    for label, profile in profiles.items():
        estimate, *ends = fit.parameters[label]
        assert fit.log_likelihood - profile(np.clip(estimate, 1e-5, 1e6)) == pytest.approx(0, abs=1e-3)
        for end in ends:
            if 0 < end < np.inf:
                assert fit.log_likelihood - profile(end) == pytest.approx(DROP, abs=2e-3), (label, end)
            else:
                assert fit.log_likelihood - profile(np.clip(end, 1e-4, 1e4)) < DROP, (label, end)


def test_one_cluster_with_many_index_cases():
    fit = gwjax.fit_mle(Clusters([700], seeds=400))
    assert fit.parameters["R"] == pytest.approx((3 / 7, 0.340, 0.5485), abs=5e-4)


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_conditioned_on_extinction_both_maxima_are_reported(seed):
    clusters = Clusters([1, 2, 3, 4, 5, 6, 8, 11, 15], frequency=[140, 26, 12, 7, 4, 3, 2, 1, 1])
    with pytest.warns(gwjax.FitWarning, match="cannot choose .* R = 0.417 or 2.45"):
        fit = gwjax.fit_mle(clusters, condition_on_extinction=True, seed=seed)
    assert [top["R"] for top in fit.maxima] == pytest.approx([0.417, 2.45], rel=2e-3)
    assert [top["log_likelihood"] for top in fit.maxima] == pytest.approx([-210.317] * 2, abs=1e-3)
    assert "cannot show whether transmission" in str(fit)


def test_two_periods_and_the_test_against_pooling():
    fit, pooled = gwjax.fit_mle(PERIODS, by="period"), gwjax.fit_mle(PERIODS)
    before, after = (fit.parameters[f"R[period={name}]"].estimate for name in ("before", "after"))
    assert (before, after) == pytest.approx((31 / 48, 2 / 34), rel=1e-5)
    assert fit.parameters["R_ratio[period=before]"].estimate == pytest.approx(before / after, rel=1e-5)
    assert "R" not in fit.parameters
    statistic = 2 * (fit.log_likelihood - pooled.log_likelihood)
    assert fit.likelihood_ratio["statistic"] == pytest.approx(statistic, abs=1e-6)
    assert fit.likelihood_ratio["p_value"] == pytest.approx(stats.chi2(1).sf(statistic))


@pytest.mark.slow
@pytest.mark.parametrize("n_types", [1, 2])
def test_a_formula_for_every_parameter_equals_separate_fits(n_types):
    contacts = np.array([[2.0, 1.0], [1.0, 3.0]])[:n_types, :n_types]
    laws = [gwjax.NegativeMultinomial(gwjax.mean_matrix(r, contacts), k) for r, k in ((0.8, 0.3), (0.4, 1))]
    probs = np.ones(n_types) / n_types
    clusters = gwjax.simulate(
        laws, 150, probs, seed=3, seeds=2, max_size=9, covariates={"period": ["a", "b"]}
    )
    assert clusters.censored.any()
    shared = {"contacts": contacts, "contactor": "rows", "susceptibility": "equal"} if n_types > 1 else {}
    shared |= {"fixed": {"index_probs": probs.tolist()}} if n_types > 1 else {}
    joint = gwjax.fit_mle(clusters, formula=["R ~ period", "k ~ period"], **shared)
    apart = {
        name: gwjax.fit_mle(clusters.take(clusters.covariates["period"] == name), **shared) for name in "ab"
    }
    assert joint.log_likelihood == pytest.approx(sum(fit.log_likelihood for fit in apart.values()), abs=1e-6)
    for name, fit in apart.items():
        for label in ("R", "k"):
            assert joint.parameters[f"{label}[period={name}]"] == pytest.approx(
                fit.parameters[label], rel=2e-3
            )
