"""`gwjax.power`, against exact power, and its grid of fits against fits made one at a time in SciPy."""

import json

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import cumulative_trapezoid
from scipy.special import gammaln, xlogy

import gwjax
from gwjax.analysis.power.grid import Studies, fit_together
from gwjax.cli import main
from gwjax.model.model import Model

DROP = stats.chi2.ppf(0.95, 1) / 2


def poisson_totals(R, clusters):
    """With Poisson offspring the total number of cases is sufficient, and has the Borel-Tanner distribution."""
    totals = np.arange(clusters, 30 * clusters)
    return totals, clusters / totals * stats.poisson.pmf(totals - clusters, R * totals)


def poisson_log_likelihood(R, totals, clusters):
    return xlogy(totals - clusters, R) - R * totals


def is_near(row, exact):
    return abs(row.power - exact) < 3.5 * row.monte_carlo_error


@pytest.mark.slow
def test_the_command_gives_the_exact_power_of_a_maximum(tmp_path, capsys):
    flags = "power --R 0.6 --family poisson --clusters 10,20,40 --threshold 0.9 --mle --studies 4000 --json --plot"
    assert main([*flags.split(), str(tmp_path / "power.svg")]) == 0
    found = json.loads(capsys.readouterr().out)
    for row in found["rows"]:
        totals, chances = poisson_totals(0.6, n := row["clusters"])
        best = 1 - n / totals
        drop = poisson_log_likelihood(best, totals, n) - poisson_log_likelihood(0.9, totals, n)
        exact = chances @ ((best < 0.9) & (drop > DROP))
        assert row["power"] == pytest.approx(exact, abs=3.5 * row["monte_carlo_error"])
    assert 18 <= found["clusters_for_80_percent"] <= 20  # the exact power of 20 is 0.82
    assert "<svg" in (tmp_path / "power.svg").read_text()
    assert main([*flags.split(), str(tmp_path / "power.svg")]) == 2  # it would replace the plot


@pytest.mark.slow
def test_the_power_of_a_posterior_follows_its_prior():
    (row,) = gwjax.power(0.6, family="poisson", clusters=15, priors={"R": "gamma(8, 10)"}, studies=4000).rows
    totals, chances = poisson_totals(0.6, 15)
    upper = stats.gamma.ppf(0.975, 8 + totals - 15, scale=1 / (10 + totals))
    assert is_near(row, chances @ (upper < 1))
    assert row.upper == pytest.approx(upper[np.searchsorted(chances.cumsum(), 0.5)], abs=0.015)


@pytest.mark.slow
def test_the_exact_power_of_two_groups():
    result = gwjax.power([0.7, 0.35], family="poisson", clusters=25, mle=True, studies=4000)
    (first, p), (second, q) = poisson_totals(0.7, 25), poisson_totals(0.35, 25)
    first, second = first[:, None], second[None]

    def best(totals, clusters):
        return poisson_log_likelihood(1 - clusters / totals, totals, clusters)

    differ = best(first, 25) + best(second, 25) - best(first + second, 50) > DROP
    assert is_near(result.rows[0], p @ (differ & (second < first)) @ q)
    assert "R differs between the groups" in str(result)


def size_log_likelihood(sizes, R, k):
    n = sizes[:, None, None]
    ways = gammaln(k * n + n - 1) - gammaln(k * n) - gammaln(n + 1)
    return (ways + (n - 1) * np.log(R / k) - (k * n + n - 1) * np.log1p(R / k)).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("mle", [True, False])
def test_each_study_gets_the_interval_of_its_own_fit(mle):
    clusters = gwjax.simulate(gwjax.NegativeBinomial(0.6, 0.3), 8 * 40, seed=3)
    table, rows = clusters.distinct()
    model = Model(gwjax.Study(table, priors={"R": "lognormal(0, 1)", "k": "lognormal(0, 1.5)"}))
    (found,) = fit_together(
        model, [Studies(rows.reshape(8, 40), np.ones((8, 40)))], "R", mle=mle, progress=False
    )

    log_R, log_k = np.linspace(-4, 3, 1401), np.linspace(-8, 10, 181)
    for study, sizes in enumerate(clusters.sizes.reshape(8, 40)):
        surface = size_log_likelihood(sizes, np.exp(log_R)[:, None], np.exp(log_k))
        if mle:
            excess = surface.max(axis=1) - surface.max() + DROP
            top = log_R[excess.argmax()]
            ends = [optimize.brentq(np.interp, top, far, (log_R, excess)) for far in log_R[[0, -1]]]
        else:
            density = np.exp(surface - log_R[:, None] ** 2 / 2 - (log_k / 1.5) ** 2 / 2).sum(axis=1)
            below = cumulative_trapezoid(density, initial=0)
            ends = np.interp([0.025, 0.975], below / below[-1], log_R)
        assert [found.lower[study], found.upper[study]] == pytest.approx(np.exp(ends), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        {"detection": 0.5, "sentinel": 0.3, "max_size": 60},
        {"truth": {"R_early": 2.0}, "max_size": 60, "fixed": {"k": 0.5}},
        {"kind": "trees", "hide_links": 0.3, "min_size": 2, "fixed": {"k": 0.5}},
        {"serial_interval": (3, 1), "days": 12, "fixed": {"k": 0.5}},
    ],
    ids=["under-reporting", "early generations", "trees and sizes", "live"],
)
def test_intervals_cover_under_each_observation_model(design):
    (row,) = gwjax.power(0.5, 0.5, clusters=60, mle=True, studies=400, **design).rows
    assert row.coverage == pytest.approx(0.95, abs=0.035)
    assert row.estimate == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_a_wrong_fixed_value_is_warned_of():
    with pytest.warns(gwjax.FitWarning, match="hold the true value"):
        gwjax.power(0.6, 0.1, clusters=50, mle=True, studies=300, fixed={"k": 10})


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"k": None}, "estimates k, so give its true value"),
        ({"R": [0.2, 0.4, 0.6]}, "R has 3 values"),
        ({"R": 0}, "R is 0"),
        ({"k": -1}, "true k is -1"),
        ({"family": "poisson"}, "has no k"),
        ({"fixed": {"R": 0.5}}, "R is what the study estimates"),
        ({"condition_on_extinction": True}, "no number of them"),
        ({"hide_links": 0.5}, "does not apply to a study of final sizes"),
        ({"serial_interval": (7, 3.5), "kind": "trees"}, "only a study of cluster sizes"),
        ({"serial_interval": (7, 3.5), "sentinel": 0.5}, "sentinel"),
        ({"days": 30}, "days.* does not apply to a study of final sizes"),
        ({"clusters": 10**6}, "limit is"),
    ],
)
def test_refusals(arguments, complaint):
    with pytest.raises(gwjax.InputError, match=complaint):
        gwjax.power(**{"R": 0.5, "k": 0.3, **arguments})
