"""Simulated tracing data occur as often as the likelihoods say."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import factorial
from tracing_oracles import INDEX_PROBS, MEAN, K, all_trees

import gwjax
from gwjax.evidence.kinds import likelihood_for
from gwjax.evidence.table import Observation, pooled_final_sizes
from gwjax.offspring import Process

DRAWS = 20_000
LOST = 0.25
SETUPS = {
    "one type": (gwjax.NegativeMultinomial(0.7, 0.5), np.ones(1), 0.0),
    "three types": (gwjax.NegativeMultinomial(MEAN, K), INDEX_PROBS, LOST),
}


def assert_as_often(counts, chances, draws=DRAWS):
    """A chi-squared test of the commoner outcomes, and of all the rest together."""
    common = chances * draws > 10
    assert common.sum() > 4
    seen = np.r_[counts[common], draws - counts[common].sum()]
    expected = draws * np.r_[chances[common], max(1 - chances[common].sum(), 1e-12)]
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def chance_of_labels(cases_by_label, lost):
    """The likelihoods leave out the chance that just these cases lose their types."""
    return lost ** cases_by_label[:, -1] * (1 - lost) ** cases_by_label[:, :-1].sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("setup", SETUPS)
def test_secondary_cases(evaluate, setup):
    law, probs, lost = SETUPS[setup]
    detection = np.linspace(0.9, 0.6, law.n_types)
    table, _ = gwjax.simulate_secondary_cases(
        law, DRAWS, probs, seed=1, hide_types=lost, detection=detection, zero_truncated=True, censor_at=6
    ).distinct()
    log_p, _ = evaluate(table, law, probs, detection)
    chances = np.exp(log_p) * np.where(table.censored, 1, chance_of_labels(table.cases_by_label, lost))
    assert_as_often(table.frequency, chances * table.infectors_by_label[table.infector] / DRAWS)


@pytest.mark.parametrize("setup", SETUPS)
def test_trees(evaluate, setup):
    law, probs, lost = SETUPS[setup]
    simulated = gwjax.simulate_trees(law, DRAWS, probs, seed=2, hide_types=lost, max_size=5)[0].distinct()[0]
    labels = [*range(law.n_types), *([None] if lost else [])]
    links, case_types = zip(*(tree for size in range(1, 5) for tree in all_trees(labels, size)), strict=True)
    every, _ = gwjax.Trees(links, simulated.types, case_types=case_types).distinct()
    # Its frequency is the number of ways to order a tree, each of which is as likely.
    chances = (
        every.frequency
        * np.exp(evaluate(every, law, probs)[0])
        * chance_of_labels(every.cases_by_label, lost)
    )
    seen = dict(zip(simulated.trees, simulated.frequency, strict=True))
    assert_as_often(np.array([seen.get(tree, 0) for tree in every.trees]), chances)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("seeds", [1, 2])
def test_chain_lengths(evaluate, setup, seeds):
    law, probs, _ = SETUPS[setup]
    table, _ = gwjax.simulate_chain_lengths(
        law, DRAWS, probs, seed=3, seeds=seeds, min_generations=2, max_generations=8
    ).distinct()
    assert_as_often(table.frequency, np.exp(evaluate(table, law, probs)[0]))


def test_clusters_that_are_capped_or_lose_their_links_are_kept_as_sizes():
    trees, clusters = gwjax.simulate_trees(
        gwjax.Poisson(1.5), DRAWS, seed=4, max_size=8, hide_links=0.5, min_size=2
    )
    assert clusters.sizes[clusters.censored].tolist() == [8] * clusters.censored.sum()
    assert trees.n_clusters == pytest.approx((~clusters.censored).sum(), rel=0.1)
    sizes = np.arange(2, 8)
    borel = np.exp(-1.5 * sizes) * (1.5 * sizes) ** (sizes - 1) / factorial(sizes) / (1 - math.exp(-1.5))
    assert_as_often(np.bincount(pooled_final_sizes([trees, clusters]).sizes)[sizes], borel)


def replicated(table, law, probs=(1.0,), detection=None, **observed):
    process = Process(law, np.array(probs), detection)
    return likelihood_for(table).replicate(table, process, Observation(**observed), np.random.default_rng(5))


def test_replicated_secondary_cases_keep_their_infectors():
    table = gwjax.SecondaryCases(
        np.eye(3), infector=[0, 1, None], infectors=[4, 1, 1], zero_truncated=[0, 1, 0], frequency=DRAWS
    )
    again = replicated(table, gwjax.Poisson(MEAN), INDEX_PROBS, np.full(3, 0.5))
    pooled, truncated, untyped = (again.counts[again.infector == code].mean(axis=0) for code in (0, 1, 3))
    assert pooled == pytest.approx(2 * MEAN[0], rel=0.05)
    assert truncated == pytest.approx(0.5 * MEAN[1] / -np.expm1(-0.5 * MEAN[1].sum()), rel=0.1)
    assert untyped == pytest.approx(0.5 * MEAN[0], rel=0.1)  # like the typed infectors under the same rule


def test_replicated_trees_have_ended_and_keep_their_rules():
    table = gwjax.Trees([[None, 0], [None, None]], min_size=[2, 1], frequency=5000)
    again = replicated(table, gwjax.Geometric(2.5))
    assert np.bincount(again.seeds).tolist() == [0, 5000, 5000]
    assert again.sizes.min() == 2
    assert again.sizes[again.seeds == 2].mean() == pytest.approx(2 / (1 - 1 / 2.5), rel=0.05)


def test_replicated_chains_keep_their_minimum():
    again = replicated(gwjax.ChainLengths([3], min_generations=2, frequency=5000), gwjax.Geometric(0.5))
    assert again.generations.min() == 2
    assert (again.generations > 2).mean() == pytest.approx(3 / 7, abs=0.03)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (gwjax.simulate_trees, {"hide_links": 2}, "hide_links is 2"),
        (gwjax.simulate_secondary_cases, {"censor_at": 0}, "censor_at is 0"),
        (gwjax.simulate_chain_lengths, {"min_generations": 60}, "max_generations is 50"),
    ],
)
def test_bad_settings_are_named(function, arguments, message):
    with pytest.raises(gwjax.InputError, match=message):
        function(gwjax.Poisson(0.5), 10, seed=0, **arguments)
