import numpy as np
import pytest
from scipy import stats

import gwjax
from gwjax.inference.reweighting import importance_weights, weighted_ess, with_priors

STUDY = gwjax.load_study([1, 1, 2], family="poisson", priors={"R": "lognormal(0, 1)"})


def weights_for(prior, R):
    return importance_weights(STUDY, with_priors(STUDY, {"R": prior}), {"R": R}, [R])


def lognormal_draws(shape=(4, 1000)):
    """Draws from the prior itself, as if the data said nothing."""
    return np.exp(np.random.default_rng(0).normal(size=shape))


@pytest.mark.parametrize("shape", [(4, 1000), (2, 100)])
def test_weights_give_the_other_posterior(shape):
    R = lognormal_draws(shape)
    above_one = weights_for("lognormal(0.2, 0.9)", R)[R > 1].sum()
    assert above_one == pytest.approx(stats.norm.cdf(0.2 / 0.9), abs=2 / R.size**0.5)


def test_weights_that_leave_one_tail_empty_are_refused():
    R = lognormal_draws()
    shifted = R**1.25  # the weights of lognormal(1.25, 1), whose true ESS at the 95% point is about 130
    assert shifted.sum() ** 2 / (shifted**2).sum() > 1000
    assert weights_for("lognormal(1.25, 1)", R) is None


def test_the_ess_of_weighted_draws_predicts_the_error_in_their_tail():
    x = np.random.default_rng(0).normal(size=(400, 2, 1000))
    weights = np.exp(0.5 * x)
    weights /= weights.sum(axis=(1, 2), keepdims=True)
    in_tail = (weights * (x > 0.5 + stats.norm.ppf(0.95))).sum(axis=(1, 2))
    predicted = np.mean([weighted_ess(*pair) for pair in zip(x[:40], weights[:40], strict=True)])
    assert predicted == pytest.approx(0.05 * 0.95 / in_tail.var(), rel=0.2)


def test_draws_that_have_overflowed_raise_no_warning():
    R = lognormal_draws()
    R[0, :2] = 0, np.inf
    assert weights_for("lognormal(0, 0.9)", R)[0, :2].tolist() == [0, 0]


def test_no_weight_makes_up_for_values_that_were_ruled_out():
    bounded = with_priors(STUDY, {"R": "uniform(0, 50)"})
    R = lognormal_draws()
    assert importance_weights(bounded, STUDY, {"R": R}, [R]) is None
