import json

import numpy as np
import pytest
from analysis.fits import make_fit
from scipy import stats

import gwjax
from gwjax.cli import main

SIZES = [1] * 20 + [2, 2, 3, 7]


@pytest.fixture(scope="module")
def conjugate():
    """With Poisson offspring and a gamma(a, b) prior, the posterior of R is gamma(a + 10, b + 34)."""
    draws = np.random.default_rng(0).gamma(2 + 10, 1 / (2 + 34), 20_000)
    return make_fit(SIZES, {"R": draws}, family="poisson", priors={"R": "gamma(2, 2)"})


@pytest.mark.parametrize(
    ("shape", "rate", "method"),
    [(4, 3, "reweighted"), pytest.param(120, 100, "refitted", marks=pytest.mark.slow)],
)
def test_another_prior_gives_its_own_posterior(conjugate, shape, rate, method):
    found = gwjax.sensitivity(conjugate, priors={"other": {"R": f"gamma({shape}, {rate})"}}, detection=[])
    row, posterior = found.table.iloc[1], stats.gamma(shape + 10, scale=1 / (rate + 34))
    assert (row.assumption, row.method) == ("other", method)
    assert [row.estimate, row.lower, row.upper] == pytest.approx(posterior.ppf([0.5, 0.025, 0.975]), rel=0.03)
    assert row.prob_supercritical == pytest.approx(posterior.sf(1), abs=0.04)


def test_values_that_the_prior_ruled_out_are_never_reached_by_reweighting():
    fit = make_fit(
        SIZES, {"R": np.linspace(0.1, 0.4, 4000)}, family="poisson", priors={"R": "uniform(0, 0.4)"}
    )
    found = gwjax.sensitivity(fit, priors={"wider": {"R": "uniform(0, 2)"}}, detection=[], max_seconds=0)
    assert (list(found.left_out), len(found.table)) == (["wider"], 1)
    assert "Not tried: wider" in str(found)


@pytest.mark.slow
def test_another_detection_is_the_fit_with_that_detection(maximum_fit):
    row = gwjax.sensitivity(maximum_fit, detection=[1, 0.5]).table.iloc[-1]
    direct = gwjax.fit_mle(maximum_fit.study, detection=0.5).parameters["R"]
    assert (row.assumption, row.estimate, row.lower, row.upper) == ("50% of cases found", *direct)
    assert direct.estimate > maximum_fit.parameters["R"].estimate


def test_trees_say_why_detection_cannot_be_varied():
    fit = make_fit(gwjax.Trees([[None, 0], [None]]), {"R": [0.3]}, family="poisson")
    assert (
        "Trees cannot be fitted under partial detection"
        in gwjax.sensitivity(fit).left_out["50% of cases found"]
    )


def test_each_group_has_its_rows(grouped_fit):
    table = gwjax.sensitivity(grouped_fit, priors={"mine": {"k": "lognormal(0, 1.8)"}}, detection=[]).table
    assert table.parameter.tolist() == ["R[period=after]", "R[period=before]"] * 2
    assert table.estimate[2:].tolist() == pytest.approx(table.estimate[:2].tolist(), rel=0.01)


def test_the_command(conjugate, tmp_path, capsys):
    conjugate.save(tmp_path)
    assert main(["sensitivity", str(tmp_path), "--prior", "R=gamma(4,3)", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["sensitivity"]
    assert [row["assumption"] for row in rows] == ["as fitted", "R=gamma(4,3)"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"detection": 50}, "detection is 50"),
        ({"priors": {"R": "gamma(2, 2)"}}, "sets of priors by name"),
        ({"priors": {"mine": {"k": "gamma(2, 2)"}}}, "k"),
    ],
)
def test_bad_arguments(conjugate, arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        gwjax.sensitivity(conjugate, **arguments)
