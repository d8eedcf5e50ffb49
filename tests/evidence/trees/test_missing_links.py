"""Trees in which some local cases have an unknown infector."""

import itertools
import math
import random
from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import outbreaks
import pytest
import tracing_oracles as oracles
from scipy import stats

import gwjax
from gwjax import Trees
from gwjax.evidence.kinds import likelihood_for

U = "unknown"
TYPES = ("a", "b", "c")
SHARES, R_BY_TYPE, K = np.array([0.2, 0.5, 0.3]), np.array([0.4, 0.9, 0.6]), np.array([0.4, 1.5, 0.8])
MEAN, INDEX_PROBS = np.outer(R_BY_TYPE, SHARES), np.array([0.5, 0.2, 0.3])
THREE_TYPES = gwjax.NegativeMultinomial(MEAN, K)
#: From extensions.json of the reference values, whose maximum was found independently.
REFERENCE = [None, 0, 0, 0, 0, 0, U, 6, 6, 6, U, None, None, 12, U, None, None]
SMALL = [[None, U], [None, 0, U, 2, U], [None, None, 0, U, U, 4], [None, U, U, U, U], [None, 0, 0, 1]]


def log_p(offspring, table, index_probs=None, **observed):
    estimate = gwjax.log_likelihood_estimate(offspring, table, index_probs, **observed)
    assert (estimate.error < 1e-7).all()
    return np.asarray(estimate.log_p)


def by_brute_force(pmf, index_probs, infectors, labels):
    """The sum over every infector for each missing link and every type for each missing label."""
    n_types, cases = len(index_probs), range(len(infectors))
    known = [[case for case in cases if infectors[case] == source] for source in (*cases, U)]
    # The record lists siblings, and the cases without an infector, in any order that keeps their labels.
    symmetries = math.prod(
        math.factorial(n) for group in known for n in Counter(labels[c] for c in group).values()
    )
    typed_index = Counter(
        labels[case] for case in cases if infectors[case] is None and labels[case] is not None
    )
    index_orders = math.factorial(typed_index.total()) / math.prod(map(math.factorial, typed_index.values()))
    total = 0.0
    for sources in itertools.product(*(cases if source == U else [source] for source in infectors)):
        ancestors = list(sources)
        for _ in cases:
            ancestors = [None if case is None else sources[case] for case in ancestors]
        if any(case is not None for case in ancestors):  # a cycle
            continue
        for types in itertools.product(*(range(n_types) if label is None else [label] for label in labels)):
            chance = math.prod(index_probs[types[case]] for case in cases if sources[case] is None)
            for case in cases:
                counts = tuple(
                    sum(sources[c] == case and types[c] == j for c in cases) for j in range(n_types)
                )
                chance *= pmf(types[case], counts) * math.prod(map(math.factorial, counts))
            total += chance
    return math.log(total * index_orders / symmetries)


@pytest.mark.parametrize(
    ("offspring", "pmf"),
    [
        (gwjax.NegativeMultinomial(0.7, 0.3), oracles.negative_multinomial(np.array([[0.7]]), [0.3])),
        (gwjax.Poisson(1.4), lambda _, counts: stats.poisson.pmf(counts[0], 1.4)),
        (
            gwjax.CustomOffspring(lambda h, p: (1 - p + p * h) ** 3, 0.5, n_types=1),
            oracles.binomial(np.array([[1.5]]), 3),
        ),
    ],
    ids=["negative binomial", "Poisson", "bounded"],
)
def test_one_type_agrees_with_brute_force(offspring, pmf):
    expected = [by_brute_force(pmf, [1], tree, [0] * len(tree)) for tree in SMALL]
    np.testing.assert_allclose(log_p(offspring, Trees(SMALL)), expected, atol=1e-9)


def test_three_types_with_missing_labels_agree_with_brute_force():
    labels = [[1, None], [0, 1, None, 2, 1], [2, 0, 1, 1, None, 0], [None, 0, 0, 2, None], [1, 0, None, 2]]
    pmf = oracles.negative_multinomial(MEAN, K)
    expected = [by_brute_force(pmf, INDEX_PROBS, *tree) for tree in zip(SMALL, labels, strict=True)]
    found = log_p(THREE_TYPES, Trees(SMALL, TYPES, case_types=labels), INDEX_PROBS)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("observed", [{}, {"condition_on_extinction": True}], ids=str)
@pytest.mark.slow
def test_with_no_link_known_it_is_the_final_size(observed):
    rng, sizes = random.Random(1), [(1, 2), (1, 7), (3, 9), (2, 60)]
    infectors = [[None] * seeds + [U] * (size - seeds) for seeds, size in sizes]
    labels = [rng.choices([0, 1, 2, "a or b", None], k=len(tree)) for tree in infectors]
    typed = Trees(infectors, TYPES, case_types=labels, classes={"a or b": ["a", "b"]}, min_size=2)
    growing = gwjax.NegativeMultinomial(2 * MEAN, K)
    np.testing.assert_allclose(
        log_p(growing, typed, INDEX_PROBS, **observed),
        log_p(growing, typed.final_sizes(), INDEX_PROBS, **observed),
        atol=1e-7,
    )


@pytest.mark.parametrize(("R", "k"), [(0.9, 0.3), (0.05, 0.01), (4.0, 50.0)])
@pytest.mark.slow
def test_a_large_file_by_the_contour_equals_the_closed_form_and_so_does_its_gradient(R, k):
    """Three types that are all alike and never recorded are one type."""
    rng = random.Random(2)
    infectors = [None] * 40 + [
        U if rng.random() < 0.4 else rng.randrange(case // 4) for case in range(40, 600)
    ]
    one, three = Trees([infectors]), Trees([infectors], TYPES)

    def by_contour(R, k):
        offspring = gwjax.NegativeMultinomial(R * jnp.outer(np.ones(3), SHARES), k)
        return evaluate(
            planned, gwjax.Strata.single(gwjax.Process(offspring, jnp.asarray(INDEX_PROBS), None))
        )

    planned = plan(three, gwjax.Situation(is_proportionate=True))
    (value, error), slopes = jax.value_and_grad(by_contour, (0, 1), has_aux=True)(R, k)
    expected = jax.value_and_grad(
        lambda R, k: gwjax.log_likelihood(gwjax.NegativeMultinomial(R, k), one), (0, 1)
    )(R, k)
    assert abs(value - expected[0]) <= error + 1e-10 and error < 1e-6
    np.testing.assert_allclose(slopes, expected[1], rtol=1e-6)


def plan(table, situation):
    return likelihood_for(table).plan(table, np.zeros(len(table), int), gwjax.Observation(), situation)[0]


@jax.jit
def evaluate(likelihood, strata):
    log_p, error = likelihood.evaluate(strata)
    return log_p[0], error[0]


def test_what_cannot_happen_has_no_chance():
    barren = gwjax.NegativeMultinomial(np.outer([0, 1, 1], SHARES), K)
    table = Trees([[None, U, 1], [None, U]], TYPES, case_types=[[0, 1, 1], [1, 0]])
    found = log_p(barren, table, INDEX_PROBS)
    assert found[0] == -np.inf and np.isfinite(found[1])


@pytest.mark.slow
def test_other_mixing_falls_back_on_final_sizes_and_says_so():
    table = Trees([[None, 0, U, 2], [None, 0, 1]], TYPES, case_types=[[0, 1, 2, 1], [1, 1, 0]], min_size=2)
    offspring = gwjax.NegativeMultinomial(oracles.MEAN, K)
    with pytest.warns(gwjax.DataWarning, match="only the final size"):
        found = log_p(offspring, table, INDEX_PROBS)
    assert found[0] == pytest.approx(log_p(offspring, table.final_sizes(), INDEX_PROBS)[0])
    assert found[1] == pytest.approx(log_p(offspring, table.take(np.array([1])), INDEX_PROBS)[0])

    def codes(**settings):
        study = gwjax.Study(table, **settings)
        return {message.code for message in (*study.notes, *study.warnings) if "link" in message}

    assert codes() == {"links_missing_at_random"}
    for other in ({"mixing": "free"}, {"family": "independent_negative_binomial"}):
        assert codes(**other) == {"links_missing_at_random", "missing_links_as_sizes"}


@pytest.mark.parametrize(
    ("infectors", "message"),
    [([U, 0], "no index case"), ([None, "lost"], "unknown"), ([None, 2, 1, U], "cycle")],
)
def test_bad_links_are_refused(infectors, message):
    with pytest.raises(gwjax.InputError, match=message):
        Trees([infectors])


@pytest.mark.filterwarnings("ignore::gwjax.FitWarning")  # so few cases leave R open
def test_the_reference_maximum():
    fit = gwjax.fit_mle(Trees([REFERENCE]))
    assert fit.parameters["R"].estimate == pytest.approx(0.705882389, rel=1e-4)
    assert fit.parameters["k"].estimate == pytest.approx(0.1171504, rel=1e-3)


def traced(clusters, rng, lost=0.4):
    return [
        [U if case.infector is not None and rng.random() < lost else case.infector for case in cases]
        for cases in clusters
    ]


def as_one_file(trees):
    starts = itertools.accumulate(map(len, trees), initial=0)
    return [
        start + at if isinstance(at, int) else at
        for start, tree in zip(starts, trees, strict=False)
        for at in tree
    ]


@pytest.mark.slow
@pytest.mark.parametrize("has_cluster_ids", [True, False])
def test_the_posterior_is_calibrated(has_cluster_ids):
    """The truth's rank in its posterior on a grid is uniform, for studies drawn from the prior on that grid."""
    rng, n_studies = random.Random(3), 300
    grid = np.array(list(itertools.product(np.linspace(0.3, 0.8, 16), np.geomspace(0.15, 3, 16))))
    truths, trees, study = [rng.randrange(len(grid)) for _ in range(n_studies)], [], []
    for number, truth in enumerate(truths):
        found = traced([outbreaks.cluster(rng, *grid[truth].tolist(), stop_at=10**6) for _ in range(25)], rng)
        trees += found if has_cluster_ids else [as_one_file(found)]
        study += [number] * (len(trees) - len(study))
    table = Trees(trees)
    by_row = jax.jit(
        jax.vmap(lambda at: gwjax.log_likelihood_estimate(gwjax.NegativeMultinomial(*at), table).log_p)
    )(grid)
    posterior = jax.nn.softmax(
        np.array([np.bincount(study, values) for values in np.asarray(by_row)]), axis=0
    )
    for values in grid.T:
        below, tied = (
            (np.asarray(posterior) * compare(values[:, None], values[truths])).sum(axis=0)
            for compare in (np.less, np.equal)
        )
        ranks = below + tied * np.random.default_rng(0).random(n_studies)
        assert stats.kstest(ranks, "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["nuts", "batch"])
def test_groups_are_recovered_checked_and_saved(sampler, tmp_path):
    rng, truth = random.Random(4), {"before": 0.8, "after": 0.4}
    trees = [
        tree
        for R in truth.values()
        for tree in traced([outbreaks.cluster(rng, R, 0.3) for _ in range(300)], rng)
    ]
    table = Trees(trees, covariates={"period": np.repeat(list(truth), 300)})
    gwjax.fit(table, by="period", sampler=sampler).save(tmp_path / "fit")
    fit = gwjax.load_fit(tmp_path / "fit")
    for name, value in {"R[period=before]": 0.8, "R[period=after]": 0.4, "k": 0.3}.items():
        assert fit.parameters[name].lower < value < fit.parameters[name].upper
    assert fit.study.sources[0].table.trees == table.trees
    assert not gwjax.predictive_check(fit).warnings


@pytest.mark.slow
def test_three_types_are_recovered_from_an_independent_simulator():
    rng = random.Random(5)
    clusters = [outbreaks.cluster(rng, MEAN.tolist(), 0.5, INDEX_PROBS.tolist()) for _ in range(500)]
    labels = [[None if rng.random() < 0.1 else case.type for case in cases] for cases in clusters]
    fit = gwjax.fit_mle(Trees(traced(clusters, rng), TYPES, case_types=labels))
    for name, value in {"R": SHARES @ R_BY_TYPE, "k": 0.5, "infectiousness[b]": 0.9 / 0.4}.items():
        assert fit.parameters[name].lower < value < fit.parameters[name].upper
    assert fit.methods["contour"] > 50


def test_the_simulator_loses_links_at_its_rate():
    (trees,) = gwjax.simulate_trees(gwjax.Poisson(0.5), 4000, seed=1, hide_infectors=0.3)
    assert trees.missing_links.sum() / (trees.n_cases - 4000) == pytest.approx(0.3, abs=0.03)
