"""Cases known only by class, and clusters counted in merged classes, against listing every case's type."""

import itertools
import math
from collections import Counter

import jax
import numpy as np
import pytest
from oracles import Series, one_type_logpmf

import gwjax
from gwjax import Clusters
from gwjax.evidence.sizes.coarsening import coarsened
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation

MEAN = np.array([[0.3, 0.1, 0.2], [0.15, 0.25, 0.05], [0.1, 0.2, 0.3]])
LAW, SERIES, PROBS = gwjax.NegativeMultinomial(MEAN, 0.6), Series(MEAN, 0.6), np.array([0.2, 0.5, 0.3])
TYPES, CLASSES = ["a", "b", "c"], {"ab": ["a", "b"], "bc": ["b", "c"]}
ALLOWED = {"a": [0], "b": [1], "c": [2], "ab": [0, 1], "bc": [1, 2], "untyped": [0, 1, 2]}


def table(*clusters, **columns):
    """Clusters from each one's labels, its index case's first."""
    cases = np.array([[cluster.count(label) for label in ALLOWED] for cluster in clusters])
    index = [cluster[0] for cluster in clusters]
    return Clusters(
        cases[:, :3],
        TYPES,
        classes=CLASSES,
        class_counts=cases[:, 3:5],
        untyped=cases[:, 5],
        index=index,
        **columns,
    )


def orders(items):
    return math.factorial(len(items)) / math.prod(map(math.factorial, Counter(items).values()))


def by_listing(labels):
    """Given the counts by type, every order of the other cases' types is equally likely."""
    chance = 0
    for index, *others in itertools.product(*(ALLOWED[label] for label in labels)):
        counts, seeds = np.bincount([index, *others], minlength=3), np.eye(3, dtype=int)[index]
        chance += PROBS[index] * np.exp(SERIES.logpmf([seeds], [counts])[0]) / orders(others)
    return np.log(chance * orders(labels[1:]))


@pytest.mark.parametrize("method", ["counting", "series", pytest.param("contour", marks=pytest.mark.slow)])
def test_overlapping_classes(method):
    clusters = [
        ["ab"],
        ["a", "ab", "bc"],
        ["bc", "b", "ab", "untyped"],
        ["untyped", "bc", "bc"],
        ["c", "ab", "ab"],
    ]
    found = gwjax.log_likelihood_estimate(LAW, table(*clusters), PROBS, method=method)
    np.testing.assert_allclose(found.log_p, list(map(by_listing, clusters)), rtol=0, atol=1e-8)


@pytest.mark.slow
def test_a_censored_cluster_in_classes():
    """An index case in a or b, two more in b or c, and four in all: every outcome but those that fall short."""
    exact = 0
    for index in (0, 1):
        seeds = np.eye(3, dtype=int)[index]
        others = np.array(
            [c for c in itertools.product(range(70), range(3), range(3)) if sum(c[1:]) < 2 or sum(c) < 3]
        )
        exact += PROBS[index] * (1 - np.exp(SERIES.logpmf([seeds] * len(others), others + seeds)).sum())
    found = gwjax.log_likelihood(LAW, table(["ab", "bc", "bc", "untyped"], censored=True), PROBS)
    np.testing.assert_allclose(found, np.log(exact), rtol=0, atol=1e-8)


def test_coarsening_keeps_small_clusters_and_index_cases_and_merges_the_rest_by_size():
    clusters = table(["a", "b"], ["a", "b", "c", "c"], ["b", "a", "bc"], ["c", *["a"] * 9])
    coarse = coarsened(clusters, 2)
    recorded = [
        {k: n for k, n in zip(coarse.case_labels, row, strict=True) if n} for row in coarse.cases_by_label
    ]
    assert recorded == [
        {"a": 1, "b": 1},
        {"a": 1, "a or b": 1, "c": 2},
        {"b": 1, "a or b": 1, "untyped": 1},
        {"c": 1, "untyped": 9},
    ]
    np.testing.assert_array_equal(coarse.index_counts, clusters.index_counts)


def test_detail_is_kept_until_the_budget_is_passed():
    def settle(clusters, detail="auto"):
        return clusters.cost(np.zeros(len(clusters), int), Observation(), Situation(links="all"), detail)

    small = [[1, 0, 0, 0, 0, 0], [1, 2, 0, 1, 0, 1]]
    assert settle(Clusters(small)).detail is None and settle(Clusters(small), 50).detail is None
    large = Clusters([*small, [31] * 6])
    assert "row 3, of 186) is counted by total size" in settle(large).notes[-2]
    with pytest.raises(gwjax.BudgetError, match=r"row 3 .*--detail auto"):
        settle(large, "full")


def test_merging_warns_only_if_it_discards_most_of_the_labels():
    def codes(small):
        clusters = Clusters([[1, 1, 0], [4, 4, 4]], index=0, frequency=[small, 1])
        return [message.code for message in gwjax.Study(clusters, detail=2).warnings]

    assert codes(10) == ["most_types_lost"] and codes(12) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gwjax.GwjaxWarning")
def test_a_share_of_zero_that_comes_of_merging_is_never_given_as_an_estimate():
    def fitted(small, **settings):
        counts = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [2, 0, 0], [1, 1, 0], [8, 8, 8]]
        clusters = Clusters(
            counts, list("abc"), index=[0, 1, 2, 0, 0, 0], frequency=[9, 9, 9, small, small, 1]
        )
        return gwjax.fit_mle(clusters, infectiousness="equal", **settings)

    with pytest.raises(gwjax.InputError, match="no secondary case of type c"):
        fitted(1, detail=2)
    assert fitted(1, detail="full").parameters["share[c]"].estimate == pytest.approx(8 / 25, abs=1e-3)
    assert "zero_from_merging" in [message.code for message in fitted(20, detail=2).messages]


def test_a_law_for_each_cluster():
    R, k, sizes = np.array([0.3, 0.9, 1.4]), np.array([0.2, 1.0, 5.0]), np.array([1, 4, 4])
    exact = [one_type_logpmf(*arguments) for arguments in zip(R, k, sizes, strict=True)]
    stacked = gwjax.NegativeMultinomial(gwjax.mean_matrix(R, 1.0), k)
    np.testing.assert_allclose(stacked.reproduction_number, R)
    for laws in (stacked, jax.vmap(gwjax.NegativeMultinomial)(R, k)):
        np.testing.assert_allclose(gwjax.log_likelihood_estimate(laws, Clusters(sizes)).log_p, exact)
        np.testing.assert_allclose(gwjax.final_size_logpmf(laws, 0, sizes), exact)
        np.testing.assert_allclose(gwjax.FinalSize(laws).log_prob(sizes[:, None]), exact)
    np.testing.assert_allclose(np.log(gwjax.final_size_pmf(stacked, 4)[np.arange(3), 0, sizes]), exact)
    np.testing.assert_allclose(
        gwjax.extinction_probability(gwjax.Geometric(R[:, None, None]))[:, 0], [1, 1, 1 / 1.4]
    )
    with pytest.raises(gwjax.InputError, match="batch of 3 distributions, but 2 rows"):
        gwjax.log_likelihood(stacked, Clusters([1, 2]))
    with pytest.raises(gwjax.InputError, match="one for each type or for each distribution"):
        gwjax.NegativeMultinomial(np.stack([MEAN] * 3), k)


@pytest.mark.slow
def test_a_batch_of_custom_laws_with_detection_and_censoring_equals_each_alone():
    def law(scale):
        return gwjax.CustomOffspring(lambda h, mean: jax.numpy.exp(mean @ (h - 1)), scale * MEAN, n_types=3)

    scales, detection = np.array([0.5, 1.0, 2.5]), np.array([[0.9], [0.5], [0.7]])
    clusters = table(["a", "b"], ["a", "ab"], ["c", *["untyped"] * 5], censored=[0, 0, 1])
    found = gwjax.log_likelihood_estimate(jax.vmap(law)(scales), clusters, PROBS, detection=detection).log_p
    for row, (scale, seen) in enumerate(zip(scales, detection[:, 0], strict=True)):
        alone = gwjax.log_likelihood_estimate(gwjax.Poisson(scale * MEAN), clusters, PROBS, detection=seen)
        np.testing.assert_allclose(found[row], alone.log_p[row], rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", ["auto", pytest.param("contour", marks=pytest.mark.slow)])
def test_the_gradient_at_a_zero_of_the_mean_matrix(method):
    """With the index case unknown, the chains that start from type 1 need the zero entry to rise."""

    def mean(x):
        return np.array([[0.4, 0.3], [0.0, 0.2]]) + x * np.array([[0, 0], [1, 0]])

    def exact(x):
        return np.log(np.exp(Series(mean(x), 0.5).logpmf(np.eye(2, dtype=int), [[2, 1]] * 2)).mean())

    def found(x):
        return gwjax.log_likelihood(
            gwjax.NegativeMultinomial(mean(x), 0.5), Clusters([[2, 1]]), [0.5, 0.5], method=method
        )

    np.testing.assert_allclose(jax.grad(found)(0.0), (exact(2e-6) - exact(1e-6)) / 1e-6, rtol=1e-4)


def test_a_table_cannot_change_under_its_plan():
    clusters = Clusters([1, 5])
    for column in (clusters.censored, clusters.major):
        with pytest.raises(ValueError, match="read-only"):
            column[1] = True
    with pytest.raises(AttributeError, match="replace"):
        clusters.censored = np.array([False, True])


def test_replace_sets_the_index_cases():
    assert Clusters([[1, 2]], index=0).replace(index=1).index_counts.tolist() == [[0, 1]]
