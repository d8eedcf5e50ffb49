"""`FinalSize` as NumPyro uses it."""

import subprocess
import sys

import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer import Predictive
from numpyro.infer.util import log_density
from oracles import Series, finite_differences, one_type_logpmf

import gwjax
from gwjax import FinalSize

MEAN, PROBS = np.array([[0.25, 0.15], [0.1, 0.2]]), np.array([0.4, 0.6])
LAW = gwjax.NegativeMultinomial(MEAN, 0.7)
COUNTS = np.array([[1, 0], [0, 2], [2, 1]])
BY_INDEX = np.exp([Series(MEAN, 0.7).logpmf([seed] * 3, COUNTS) for seed in np.eye(2, dtype=int)])


def test_log_prob_mixes_or_picks_the_index_type():
    np.testing.assert_allclose(np.exp(FinalSize(LAW, PROBS).log_prob(COUNTS)), PROBS @ BY_INDEX, rtol=1e-8)
    known = FinalSize(LAW, index=[1, 1, 0])
    assert (known.batch_shape, known.event_shape) == ((3,), (2,))
    np.testing.assert_allclose(np.exp(known.log_prob(COUNTS)), BY_INDEX[[1, 1, 0], range(3)], rtol=1e-8)


@pytest.mark.slow
def test_values_off_the_support_are_impossible():
    values = np.array([[0], [-1], [1.5], [np.inf], [1]])
    np.testing.assert_array_equal(FinalSize(gwjax.Poisson(0.5)).log_prob(values), [-np.inf] * 4 + [-0.5])


@pytest.mark.slow
def test_traced_values_are_looked_up_in_a_table():
    log_prob = jax.jit(lambda distribution, value: distribution.log_prob(value))
    found = log_prob(FinalSize(gwjax.Poisson(0.5), max_counts=4), np.array([[3], [-1], [5]]))
    np.testing.assert_allclose(found, [one_type_logpmf(0.5, np.inf, 3), -np.inf, np.nan])
    usual = FinalSize(gwjax.Poisson(0.5))
    np.testing.assert_allclose(log_prob(usual, np.array([[900]])), one_type_logpmf(0.5, np.inf, 900))


@pytest.mark.slow
def test_a_traced_value_beyond_the_usual_table_is_an_error():
    """In a process of its own, since JAX reports a failed callback again as it exits."""
    code = "import gwjax, jax; gwjax.configure(cache=False); d = gwjax.FinalSize(gwjax.Poisson(0.5)); "
    code += "print(jax.jit(d.log_prob)(jax.numpy.array([5000])))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode and "give max_counts" in done.stderr


def test_in_a_mixture_and_as_one_masked_event_under_jit():
    sizes, weights = np.array([[1], [40]]), np.array([0.3, 0.7])

    def log_probs(R):
        components = FinalSize(gwjax.Poisson(R[:, None, None]))
        mixture = numpyro.distributions.MixtureSameFamily(
            numpyro.distributions.Categorical(weights), components
        )
        event = FinalSize(gwjax.Poisson(R[0])).expand((2, 2)).to_event(1).mask(np.array([True, False]))
        return mixture.log_prob(sizes), event.log_prob(np.array([[[2000], [1]], [[-7], [0]]]))

    with jax.numpy_rank_promotion("allow"):  # as NumPyro's mixture needs
        mixed, masked = jax.jit(log_probs)(np.array([0.4, 0.9]))
    by_component = np.exp([one_type_logpmf(R, np.inf, sizes[:, 0]) for R in (0.4, 0.9)])
    np.testing.assert_allclose(np.exp(mixed), weights @ by_component)
    np.testing.assert_allclose(masked, [one_type_logpmf(0.4, np.inf, np.array([2000, 1])).sum(), 0])


def model(sizes=None):
    R = numpyro.sample("R", numpyro.distributions.Uniform(0, 1))
    with numpyro.plate("clusters", 3):
        numpyro.sample("sizes", FinalSize(gwjax.Poisson(R)), obs=sizes)


def test_density_and_gradient_inside_a_plate():
    sizes = np.array([[1], [4], [9]])
    value, slope = jax.jit(jax.value_and_grad(lambda R: log_density(model, (sizes,), {}, {"R": R})[0]))(0.6)
    np.testing.assert_allclose(value, one_type_logpmf(0.6, np.inf, sizes).sum())
    np.testing.assert_allclose(
        slope, finite_differences(lambda R: one_type_logpmf(R, np.inf, sizes).sum(), [0.6])[0]
    )


@pytest.mark.parametrize("parallel", [False, True])
def test_predictive_draws_follow_each_parameter(parallel):
    R = np.repeat([0.0, 0.5], 300)
    sizes = Predictive(model, {"R": R}, parallel=parallel)(jax.random.key(0))["sizes"]
    assert sizes.shape == (600, 3, 1) and (sizes[:300] == 1).all()
    assert abs(sizes[300:].mean() - 2) < 4 * 2 / 30  # mean 1 / (1 - R), variance R / (1 - R)^3


def test_samples_follow_log_prob():
    draws = FinalSize(LAW, PROBS).sample(jax.random.key(1), (20_000,))
    shares = (np.asarray(draws)[:, None] == COUNTS).all(axis=2).mean(axis=0)
    np.testing.assert_allclose(shares, PROBS @ BY_INDEX, atol=0.012)


def test_a_custom_law_is_sampled_under_jit():
    def draw(key, p):
        law = gwjax.CustomOffspring(lambda h, p: (1 - p + p * h) ** 4, p, n_types=1)
        return FinalSize(law).sample(key, (4000,))

    assert abs((jax.jit(draw)(jax.random.key(2), 0.1) == 1).mean() - 0.9**4) < 0.03


def test_a_capped_cluster_cannot_pass_for_a_finished_one():
    draws = FinalSize(gwjax.Geometric(4.0), max_size=50).sample(jax.random.key(3), (4000,))
    assert abs((draws == -1).mean() - 3 / 4) < 0.03 and draws.max() < 50


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FinalSize(LAW), "index_probs is missing"),
        (lambda: FinalSize(LAW, PROBS, index=[0]), "not both"),
        (lambda: FinalSize(LAW, index=[2]), "types count from 0"),
        (lambda: FinalSize(LAW, index=[-1]), r"index\[0\] is -1"),
        (lambda: FinalSize(LAW, PROBS, max_counts=(1, 2, 3)), "max_counts has shape"),
        (lambda: FinalSize(LAW, PROBS, max_counts=10**6), "Lower max_counts"),
        (lambda: FinalSize(LAW, PROBS, max_size=0), "max_size is 0"),
        (lambda: FinalSize(LAW, PROBS).log_prob(np.array([1, 2, 3])), "last axis must hold the 2 types"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(gwjax.InputError, match=message):
        make()


@pytest.mark.slow
def test_built_under_vmap_each_member_keeps_its_own_law():
    R, sizes = np.array([0.2, 0.5, 0.8]), np.array([[1], [4]])
    members = jax.vmap(lambda R: FinalSize(gwjax.Poisson(R)))(R)
    assert members.batch_shape == (3,)
    exact = np.array([one_type_logpmf(each, np.inf, sizes[:, 0]) for each in R])
    np.testing.assert_allclose(members.log_prob(sizes[:, None]), exact.T)
    np.testing.assert_allclose(members.expand((2, 3)).log_prob(sizes[:, None]), exact.T)
    in_plates = jax.vmap(lambda R: FinalSize(gwjax.Poisson(R)).expand((2,)))(R)
    np.testing.assert_allclose(in_plates.log_prob(sizes), exact)
    means = members.sample(jax.random.key(0), (4000,)).mean(axis=0)[:, 0]
    np.testing.assert_allclose(means, 1 / (1 - R), rtol=0.12)


def test_a_mask_hides_values_under_jit():
    sizes, keep = np.array([[2], [-7], [3]]), np.array([True, False, True])

    def masked(R):
        with numpyro.plate("clusters", 3), numpyro.handlers.mask(mask=keep):
            numpyro.sample("sizes", FinalSize(gwjax.Poisson(R)).mask(keep), obs=sizes)

    def log_prob(R):
        return FinalSize(gwjax.Poisson(R)).mask(keep).log_prob(sizes).sum(), log_density(
            masked, (R,), {}, {}
        )[0]

    np.testing.assert_allclose(jax.jit(log_prob)(0.5), one_type_logpmf(0.5, np.inf, np.array([2, 3])).sum())


def test_samples_lie_in_the_support_and_the_cap_has_its_chance():
    distribution = FinalSize(gwjax.Geometric(4.0), max_size=50)
    draws = distribution.sample(jax.random.key(3), (50,))
    assert (draws == -1).any() and distribution.support(draws).all()
    np.testing.assert_allclose(np.exp(distribution.log_prob(np.array([-1]))), 3 / 4, rtol=1e-6)
