import numpy as np
import pytest
from environments import ROOT
from scipy import stats

import gwjax
from gwjax.inference.evaluator import Evaluator
from gwjax.inference.independence import Proposal
from gwjax.model.model import Model


def test_the_proposal_has_the_density_that_it_states():
    """Weighted by any normalised density over its own, its draws have that density's mass and moments."""
    rng = np.random.default_rng(0)
    roots = np.tril(rng.normal(0, 0.4, (2, 4, 4)), -1) + np.eye(4)
    proposal = Proposal(np.array([0.7, 0.3]), rng.normal(size=(2, 4)), roots)
    points = proposal.sample(rng, 400_000)
    target = stats.multivariate_normal([0.5, 0, 0, 0], np.diag([6, 1, 1, 0.5]))
    weights = np.exp(target.logpdf(points) - proposal.logdensity(points))
    assert weights.mean() == pytest.approx(1, abs=0.015)
    assert np.cov(points.T, aweights=weights) == pytest.approx(target.cov, abs=0.15)


@pytest.mark.slow
def test_differences_give_the_gradient():
    model = Model(gwjax.load_study([1, 1, 2, 5, 40]))
    points = np.r_[model.starting_points(np.random.default_rng(0), 3), np.full((1, 2), np.nan)]
    found, exact = (Evaluator(model, gradient=flag).value_and_gradient(points) for flag in (False, True))
    assert found[0][-1] == -np.inf
    for own, wanted in zip(found, exact, strict=True):
        np.testing.assert_allclose(own, wanted, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")
def test_the_samplers_agree_on_mers(mers_fit):
    batch = gwjax.fit(ROOT / "models/mers.toml", method="auto", sampler="batch")
    assert (mers_fit.sampler, batch.sampler) == ("nuts", "batch")
    for label in ("R", "k"):
        below = (batch.values[label][..., None] < np.array(mers_fit.parameters[label])).mean(axis=(0, 1))
        levels = np.array([0.5, 0.025, 0.975])
        assert (abs(below - levels) < 4 * np.sqrt(levels * (1 - levels) / 700)).all()
