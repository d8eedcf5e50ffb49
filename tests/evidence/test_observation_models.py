"""Every way of recording is a probability model, and a fit recovers R from records that were made case by case.

The sums show that no two records overlap and none is left out. The recoveries use `outbreaks`, and record its cases as
surveillance would, so they share no assumption with the likelihood.
"""

import itertools
import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import outbreaks
import pytest

import gwjax
from gwjax import ChainLengths, Clusters, Observation, SecondaryCases, Trees
from gwjax.evidence.kinds import likelihood_for

TYPES = ("a", "b")
#: Its spectral radius is 1, and its rows are multiples of one another.
PATTERN = np.outer([0.7, 1.2], [0.4, 0.6])
INDEX_PROBS, K, CAP = np.array([0.3, 0.7]), 0.6, 5


def as_fitted(table, Rs, detection=None, **observed):
    """[Rs, rows]: each row's log-probability as a fit computes it."""
    thinned = detection is not None
    situation = gwjax.Situation(thinned=thinned, links="all", is_proportionate=True)
    observation = Observation(thinned, **observed)
    likelihood, _ = likelihood_for(table).plan(table, np.zeros(len(table), int), observation, situation)
    strata = jax.vmap(lambda R: _strata(R, detection))(jnp.asarray(Rs))
    return np.asarray(_evaluate(likelihood, strata))[:, : len(table)]


def _strata(R, detection):
    seen = None if detection is None else jnp.asarray(detection)
    offspring = gwjax.NegativeMultinomial(R * PATTERN, K)
    return gwjax.Strata.single(gwjax.Process(offspring, jnp.asarray(INDEX_PROBS), seen))


@jax.jit
def _evaluate(likelihood, strata):
    return jax.lax.map(lambda one: likelihood.evaluate(one).log_p, strata)


def assert_sums_to_one(table, log_weights=0, **observed):
    log_p = as_fitted(table, [0.7, 1.6], **observed)
    np.testing.assert_allclose(np.exp(log_p + np.reshape(log_weights, (1, -1))).sum(axis=1), 1, atol=1e-8)


def assert_recovers(table, R, **observed):
    """The truth is within the 99.9% likelihood interval, which is narrow enough to show a bias of a tenth."""
    table, Rs = table.distinct()[0], R * np.linspace(0.8, 1.2, 21)
    log_likelihood = as_fitted(table, Rs, **observed) @ table.frequency
    is_inside = log_likelihood > log_likelihood.max() - 5.4
    assert is_inside[10] and not is_inside[[4, 16]].any(), Rs[is_inside]


def splits(total, parts):
    return [way for way in itertools.product(range(total + 1), repeat=parts) if sum(way) == total]


SIZE_RULES = {
    "censoring": {},
    "missing labels": {"lost": 0.3},
    "minimum size": {"min_size": 2},
    "two index cases": {"seeds": 2},
    "bins": {"bins": True},
    "detection": {"detection": (0.5, 0.8)},
    "extinction": {"condition_on_extinction": True},
    "merged types": {"detail": 2},
    "all together": {"lost": 0.3, "min_size": 3, "seeds": 2, "bins": True, "detection": (0.5, 0.8)},
}


def size_rules(quick):
    marks = {name: () if name in quick else pytest.mark.slow for name in SIZE_RULES}
    return pytest.mark.parametrize(
        "rules", [pytest.param(rules, id=name, marks=marks[name]) for name, rules in SIZE_RULES.items()]
    )


def observed(rules):
    return {name: rules[name] for name in ("detection", "condition_on_extinction", "detail") if name in rules}


def sizes_table(records, rules):
    """From (index cases by type, other cases by label). Sizes of 3 and 4 may share a bin; CAP is censored."""
    index, others = map(np.array, zip(*records, strict=True))
    sizes = index.sum(axis=1) + others.sum(axis=1)
    in_bin = np.isin(sizes, (3, 4)) & rules.get("bins", False)
    others[in_bin] = np.outer(3 - index.sum(axis=1), [0, 0, 1])[in_bin]
    return Clusters(
        index + others[:, :2],
        TYPES,
        untyped=others[:, 2],
        index_counts=index,
        seeds=rules.get("seeds", 1),
        min_size=rules.get("min_size", 1),
        censored=sizes == CAP,
        up_to=4 * in_bin,
    )


@size_rules(quick=["censoring", "bins"])
def test_final_sizes_sum_to_one(rules):
    seeds, lost = rules.get("seeds", 1), rules.get("lost", 0)
    records, log_weights = [], []
    for index in [(0, 0)] if "detection" in rules else splits(seeds, 2):
        for size in range(max(rules.get("min_size", 1), sum(index)), CAP + 1):
            others = size - sum(index)
            if size == CAP or size > rules.get("detail", CAP) or (size >= 3 and "bins" in rules):
                # However such a cluster's other cases are labelled, it is one outcome.
                if not (size == 4 and "bins" in rules):
                    records.append((index, (1, others - 1, 0)))
                    log_weights.append(0)
                continue
            for labels in splits(others, 3):
                if chance := lost ** labels[2] * (1 - lost) ** (others - labels[2]):
                    records.append((index, labels))
                    log_weights.append(math.log(chance))
    assert_sums_to_one(sizes_table(records, rules), log_weights, **observed(rules))


@pytest.mark.slow
def test_major_outbreaks_and_ended_clusters_sum_to_one():
    sizes = np.arange(1, 400)
    table = Clusters(
        np.zeros((400, 2)), TYPES, untyped=[*sizes, 2], major=[*sizes * 0, 1], min_size=[*sizes * 0 + 1, 1]
    )
    np.testing.assert_allclose(np.exp(as_fitted(table, [0.4, 2.5])).sum(axis=1), 1, atol=1e-8)


def simulated(R, count, seed, **rules):
    return outbreaks.clusters(count, (R * PATTERN).tolist(), K, INDEX_PROBS.tolist(), seed=seed, **rules)


def label_counts(cases, lost, rng):
    labels = [2 if rng.random() < lost else case.type for case in cases]
    return [labels.count(label) for label in range(3)]


@size_rules(quick=["censoring"])
def test_final_sizes_recover_R(rules):
    """A censored cluster has the types of its first cases, as a line list that was cut short would."""
    R, seeds, rng, records = 0.8, rules.get("seeds", 1), random.Random(1), []
    is_conditioned = "condition_on_extinction" in rules
    R = 0.6 if is_conditioned else R  # whose twin above 1 lies beyond the range that is tried
    for cases in simulated(R, 6000, seed=2, seeds=seeds, stop_at=40):
        n_index = 0 if "detection" in rules else seeds
        seen = [case for case in cases if rng.random() < rules.get("detection", (1, 1))[case.type]][:CAP]
        if len(seen) >= rules.get("min_size", 1):
            index = outbreaks.counts_by_type(seen[:n_index], 2)
            records.append((index, label_counts(seen[n_index:], rules.get("lost", 0), rng)))
    assert_recovers(sizes_table(records, rules), R, **observed(rules))


@pytest.mark.slow
def test_major_outbreaks_and_identical_sequences_recover_R():
    clusters = simulated(1.6, 3000, seed=3, stop_at=60)
    counts = [outbreaks.counts_by_type(cases, 2) for cases in clusters]
    assert_recovers(
        Clusters(
            np.zeros((3000, 2)), TYPES, untyped=np.sum(counts, axis=1), major=np.sum(counts, axis=1) == 60
        ),
        1.6,
    )

    rng, sizes = random.Random(4), []
    for cases in outbreaks.clusters(4000, 1.2, 0.5, seed=5, stop_at=10**6, last_day=12):
        has_sequence = [True]
        for case in cases[1:]:
            has_sequence.append(has_sequence[case.infector] and rng.random() < 0.4)
        sizes.append(sum(has_sequence))
    R = gwjax.fit_mle(Clusters(sizes), same_sequence=0.4).parameters["R"]
    assert R.lower < 1.2 < R.upper < 1.35


@pytest.mark.slow
def test_a_fit_says_that_it_drops_the_types_of_censored_clusters_and_log_likelihood_keeps_them():
    typed = Clusters([[1, 0], [2, 3]], TYPES, index=["a", "b"], censored=[False, True])
    (said,) = [
        note for note in gwjax.Study(typed).notes if getattr(note, "code", "") == "censored_types_unused"
    ]
    assert said.fields == {"clusters": 1, "cases": 4}
    assert not any("exact size" in note for note in gwjax.Study(typed.censored_at(5)).notes)
    offspring = gwjax.NegativeMultinomial(0.8 * PATTERN, K)
    in_a_fit = as_fitted(typed, [0.8, 0.8])[0].sum()
    assert in_a_fit == pytest.approx(gwjax.log_likelihood(offspring, typed.censored_at(5), INDEX_PROBS))
    assert in_a_fit > gwjax.log_likelihood(offspring, typed, INDEX_PROBS) + 0.1


def plane_forests(n_cases, n_roots):
    """Each forest in which the order of siblings counts, as a list of infectors in breadth-first order."""
    for infectors in itertools.combinations_with_replacement(range(n_cases), n_cases - n_roots):
        if all(source < case for case, source in enumerate(infectors, start=n_roots)):
            yield list(infectors)


@pytest.mark.slow
@pytest.mark.parametrize("lost", [0, 0.4])
def test_trees_with_the_larger_clusters_sum_to_one(lost):
    """Trees of fewer than four cases, with any links missing; and beside them, the clusters that reach four."""
    infectors, labels, log_weights = [], [], []
    for size, missing in itertools.product((1, 2, 3), range(3 if lost else 1)):
        for links in plane_forests(size, 1 + missing) if missing < size else ():
            tree = [None, *["unknown"] * missing, *links]
            for types in itertools.product(range(2), repeat=size):
                # A row's probability counts every order of its siblings' types, so each is listed in one.
                if all(types[i] <= types[i + 1] for i in range(1, size - 1) if tree[i] == tree[i + 1]):
                    infectors.append(tree)
                    labels.append(types)
                    log_weights.append(math.log(lost**missing * (1 - lost) ** (size - 1 - missing)))
    small = np.exp(
        as_fitted(Trees(infectors, TYPES, case_types=labels), [0.7, 1.6]) + np.array([log_weights])
    )
    large = np.exp(as_fitted(Clusters([[0, 0]], TYPES, untyped=4, censored=True), [0.7, 1.6]))
    np.testing.assert_allclose(small.sum(axis=1) + large[:, 0], 1, atol=1e-8)


@pytest.mark.slow
def test_trees_recover_R():
    rng, clusters = random.Random(6), [cases for cases in simulated(0.6, 4000, seed=7) if len(cases) >= 2]
    labels = [[None if rng.random() < 0.1 else case.type for case in cases] for cases in clusters]
    infectors = [[case.infector for case in cases] for cases in clusters]
    assert_recovers(Trees(infectors, TYPES, case_types=labels, min_size=2), 0.6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules", [{}, {"zero_truncated": True, "detection": (0.5, 0.8)}], ids=["plain", "selected"]
)
def test_secondary_cases_sum_to_one_and_recover_R(rules):
    least, rng = int(rules.get("zero_truncated", 0)), random.Random(8)

    def table(counts, infector):
        counts = np.array(counts)
        return SecondaryCases(
            counts[:, :2],
            TYPES,
            untyped=counts[:, 2],
            infector=infector,
            censored=counts.sum(axis=1) == CAP,
            zero_truncated=least,
        )

    counts = [labels for total in range(least, CAP) for labels in splits(total, 3)]
    log_weights = [math.log(0.3 ** labels[2] * 0.7 ** sum(labels[:2])) for labels in counts]
    assert_sums_to_one(table([*counts, (2, 3, 0)], None), [*log_weights, 0], **observed(rules))

    counts, infectors = [], []
    for first, *caused in simulated(0.9, 20_000, seed=9, last_day=1):
        seen = [case for case in caused if rng.random() < rules.get("detection", (1, 1))[case.type]][:CAP]
        if len(seen) >= least:
            counts.append(label_counts(seen, 0.3, rng))
            infectors.append(first.type)
    assert_recovers(table(counts, infectors), 0.9, **observed(rules))


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "least"), [(1, 1), (2, 2)])
def test_chain_lengths_sum_to_one_and_recover_R(seeds, least):
    def table(lengths):
        return ChainLengths(
            lengths, TYPES, seeds=seeds, min_generations=least, censored=np.equal(lengths, CAP)
        )

    for conditioned in (False, True):
        assert_sums_to_one(table(range(least, CAP + 1)), condition_on_extinction=conditioned)
    lengths = [cases[-1].generation for cases in simulated(0.9, 5000, seed=10, seeds=seeds, last_day=CAP - 1)]
    assert_recovers(table([length for length in lengths if length >= least]), 0.9)
