"""The hand-written models in models/ recover the truth that they simulate from."""

import runpy

import numpy as np
import pytest
from environments import ROOT

import gwjax

pytestmark = pytest.mark.slow


def test_the_household_law_agrees_with_simulating_its_story():
    script = runpy.run_path(ROOT / "models/household.py")
    attack, community, k = script["TRUTH"].values()
    rng, count = np.random.default_rng(0), 200_000
    total = cases = np.tile([1, 0], (count, 1))
    while cases.any():
        force = rng.gamma(cases * k, community / k) @ script["COMMUNITY"]
        cases = rng.binomial(cases @ np.array(script["HOUSEMATES"]), attack) + rng.poisson(force)
        total = total + cases
    table = np.asarray(gwjax.final_size_pmf(script["household"](attack, community, k), 3)[0])
    found = np.histogram2d(*total.T, bins=[np.arange(5) - 0.5] * 2)[0]
    assert (np.abs(found - count * table) <= 4 * np.sqrt(count * table)).all()


@pytest.mark.parametrize("fit", [gwjax.fit_mle, gwjax.fit_nuts])
def test_the_household_law_is_recovered(fit):
    script = runpy.run_path(ROOT / "models/household.py")
    found = script["simulate_and_fit"](fit).parameters
    for name, truth in script["TRUTH"].items():
        assert found[name].lower < truth < found[name].upper, name


def test_the_numpyro_model_is_recovered():
    script = runpy.run_path(ROOT / "models/numpyro_model.py")
    draws = script["sample_posterior"]().get_samples()
    for name, truth in script["TRUTH"].items():
        lower, upper = np.quantile(draws[name], [0.01, 0.99])
        assert lower < truth < upper < 10 * lower, name
