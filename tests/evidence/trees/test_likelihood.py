"""The likelihood of trees, against brute force and the final sizes that they add up to."""

import jax
import numpy as np
import pytest
from oracles import finite_differences, one_type_logpmf
from scipy import stats
from scipy.special import logsumexp
from tracing_oracles import INDEX_PROBS, MEAN, K, all_trees, tree_chance

import gwjax
from gwjax import Trees
from gwjax.evidence.table import Observation
from gwjax.offspring import Process, Strata

TYPES = ("a", "b", "c")
MEMBERS = {"a": (0,), "b": (1,), "c": (2,), "ab": (0, 1), None: (0, 1, 2)}
LINKS = [
    [None],
    [None],
    [None, 0, 0, 0, 1, 1],
    [None, 0, 1, 2, 3],
    [None, 0, 0, 0, 1, 2, 4],
    [None, None, None, 0, 2],
]
LABELS = [
    ["b"],
    [None],
    ["a", "b", "b", "c", "a", "c"],
    [None, None, "ab", None, "c"],
    ["c", None, None, "ab", None, "a", "b"],
    [None, None, "a", "b", None],
]
AWKWARD = Trees(LINKS, TYPES, case_types=LABELS, classes={"ab": ["a", "b"]})


def every_tree(labels, size, types=None, seeds=1):
    links, case_types = zip(*all_trees(labels, size, seeds), strict=True)
    return Trees(links, types, case_types=case_types)


@pytest.mark.parametrize("name", ["shared", "independent", pytest.param("custom", marks=pytest.mark.slow)])
def test_three_types_agree_with_brute_force(evaluate, laws, name):
    law, pmf = laws[name]
    expected = [
        tree_chance(pmf, INDEX_PROBS, links, [MEMBERS[label] for label in labels])
        for links, labels in zip(LINKS, LABELS, strict=True)
    ]
    log_p, error = evaluate(AWKWARD, law, INDEX_PROBS)
    assert log_p == pytest.approx(np.log(expected), abs=1e-10)
    assert (np.abs(log_p - np.log(expected)) <= error + 1e-14).all()
    assert error.max() < 1e-8


@pytest.mark.parametrize(("size", "seeds"), [(7, 1), (6, 2)])
def test_the_trees_of_one_type_add_up_to_the_final_size(evaluate, size, seeds):
    log_p, _ = evaluate(every_tree([0], size, seeds=seeds), gwjax.NegativeMultinomial(0.8, 0.3))
    assert logsumexp(log_p) == pytest.approx(one_type_logpmf(0.8, 0.3, size, seeds))


def test_the_trees_of_three_types_add_up_to_final_size_pmf(evaluate, laws):
    law, trees = laws["shared"][0], every_tree([0, 1, 2], 4, TYPES)
    log_p, _ = evaluate(trees, law, INDEX_PROBS)
    clusters, cluster = trees.final_sizes().distinct()
    index = clusters.index_counts.argmax(axis=1)
    expected = INDEX_PROBS[index] * np.asarray(gwjax.final_size_pmf(law, 4))[(index, *clusters.counts.T)]
    assert np.bincount(cluster, np.exp(log_p)) == pytest.approx(np.asarray(expected), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("conditioned", [False, True])
def test_trees_with_untyped_cases_add_up_to_the_weighted_rule(evaluate, conditioned):
    law = gwjax.IndependentNegativeBinomial(2 * MEAN, K)
    trees = every_tree([0, 1, None], 4, TYPES, seeds=2).replace(min_size=3)
    log_p, _ = evaluate(trees, law, INDEX_PROBS, condition_on_extinction=conditioned)
    clusters, cluster = trees.final_sizes().distinct()
    expected, _ = evaluate(clusters, law, INDEX_PROBS, condition_on_extinction=conditioned)
    assert np.log(np.bincount(cluster, np.exp(log_p))) == pytest.approx(expected)


def test_pairs_are_conditioned_on_a_second_case(evaluate, laws):
    law, pmf = laws["shared"]
    pair = Trees([[None, 0]], TYPES, case_types=[["b", "a"]], min_size=2)
    alone = sum(INDEX_PROBS[index] * pmf(index, (0, 0, 0)) for index in range(3))
    expected = INDEX_PROBS[1] * pmf(1, (1, 0, 0)) * pmf(0, (0, 0, 0)) / (1 - alone)
    assert evaluate(pair, law, INDEX_PROBS)[0] == pytest.approx([np.log(expected)])


def test_a_large_untyped_tree_of_sixteen_alike_types_is_a_tree_of_one(evaluate):
    rng = np.random.default_rng(0)
    links = [None, *(int(rng.integers(max(case - 30, 0), case)) for case in range(1, 600))]
    mean = 0.9 * rng.dirichlet(np.ones(16), 16)
    log_p, error = evaluate(Trees([links], list("abcdefghijklmnop")), gwjax.NegativeMultinomial(mean, 0.3))
    infected = np.bincount(links[1:], minlength=len(links))
    assert log_p == pytest.approx([stats.nbinom.logpmf(infected, 0.3, 0.25).sum()], abs=1e-9)
    assert error[0] < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shared", "independent", "custom"])
def test_gradients_agree_with_finite_differences(plan, laws, name):
    leaves, structure = jax.tree.flatten(laws[name][0])
    likelihood = plan(AWKWARD, laws[name][0])

    def total(x):
        law = structure.unflatten([x[:9].reshape(3, 3), x[9:12]])
        return likelihood.evaluate(Strata.single(Process(law, x[12:], None))).log_p[: len(AWKWARD)].sum()

    x = np.r_[leaves[0].ravel(), leaves[1], INDEX_PROBS]
    assert jax.jit(jax.grad(total))(x) == pytest.approx(finite_differences(jax.jit(total), x), rel=1e-5)


def test_like_data_sets_have_one_layout(plan):
    law = gwjax.NegativeMultinomial(0.5, 0.5)
    tables = [gwjax.simulate_trees(law, 100, seed=seed)[0].distinct()[0] for seed in (1, 2)]
    first, second = (jax.tree.map(np.shape, plan(table, law)) for table in tables)
    assert jax.tree.flatten(first) == jax.tree.flatten(second)


@pytest.mark.parametrize(
    ("observed", "reason"),
    [({"thinned": True}, "a missed case breaks its tree"), ({"untyped": "unweighted"}, "final sizes only")],
)
def test_what_has_no_right_likelihood_is_refused(observed, reason):
    with pytest.raises(gwjax.InputError, match=reason):
        AWKWARD.check(Observation(**observed))
