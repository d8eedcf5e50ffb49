"""Tracing probabilities by brute force: SciPy's distributions, and sums over every way to fill in the labels."""

import functools
import itertools
import math
from collections import Counter

import numpy as np
from scipy import stats

MEAN = np.array([[0.3, 0.2, 0.1], [0.05, 0.4, 0.25], [0.3, 0.1, 0.2]])
K = np.array([0.4, 1.5, 0.8])
INDEX_PROBS = np.array([0.2, 0.5, 0.3])


def negative_multinomial(mean, k):
    """The chance that a case of a type causes these counts, as a function of both."""

    @functools.cache
    def pmf(infector, counts):
        total, row = sum(counts), mean[infector]
        of_total = stats.nbinom.pmf(total, k[infector], k[infector] / (k[infector] + row.sum()))
        return of_total * (stats.multinomial.pmf(counts, total, row / row.sum()) if total else 1)

    return pmf


def independent(mean, k):
    @functools.cache
    def pmf(infector, counts):
        return stats.nbinom.pmf(counts, k[infector], k[infector] / (k[infector] + mean[infector])).prod()

    return pmf


def binomial(mean, contacts):
    """Each case meets this many people of each type."""
    return functools.cache(
        lambda infector, counts: stats.binom.pmf(counts, contacts, mean[infector] / contacts).prod()
    )


def _orders(items):
    return math.factorial(len(items)) / math.prod(map(math.factorial, Counter(items).values()))


def _counts(case_types, n_types):
    return tuple(case_types.count(number) for number in range(n_types))


def _in_order(pmf, infectors, case_types, n_types):
    """The chance that a pool of typed infectors causes cases of these types, in this one of their orders."""
    wanted = _counts(case_types, n_types)
    chances = {(0,) * n_types: 1.0}
    for infector in infectors:
        chances = {
            total: sum(
                chance * pmf(infector, tuple(np.subtract(total, before).tolist()))
                for before, chance in chances.items()
                if (np.array(before) <= total).all()
            )
            for total in ([wanted] if len(infectors) == 1 else np.ndindex(*np.add(wanted, 1)))
        }
    return chances[wanted] / _orders(case_types)


def brood_chance(pmf, weights, pool, labels):
    """The chance of cases with these labels, each a tuple of types, from a pool whose types have these weights."""
    n_types = len(weights)
    return _orders(labels) * sum(
        np.prod(weights[list(infectors)]) * _in_order(pmf, infectors, case_types, n_types)
        for infectors in itertools.product(np.flatnonzero(weights).tolist(), repeat=pool)
        for case_types in itertools.product(*labels)
    )


def tree_chance(pmf, index_probs, infectors, labels):
    infected = [
        [case for case, source in enumerate(infectors) if source == at] for at in range(len(infectors))
    ]
    roots = [case for case, source in enumerate(infectors) if source is None]
    total = 0
    for case_types in itertools.product(*labels):
        chance = math.prod(index_probs[case_types[case]] for case in roots)
        for case, cases in enumerate(infected):
            chance *= _in_order(
                pmf, [case_types[case]], [case_types[below] for below in cases], len(index_probs)
            )
        total += chance
    labelled_roots = [case for case in roots if len(labels[case]) < len(index_probs)]
    return total * math.prod(
        _orders([labels[case] for case in cases]) for cases in [labelled_roots, *infected]
    )


def all_trees(labels, size, seeds=1):
    """Every tree of this size, with the cases of one infector ordered only among those with the same label."""

    def extend(infectors, case_labels, at):
        if at == len(infectors):
            if at == size:
                yield infectors, case_labels
            return
        for count in range(size - len(infectors) + 1):
            for brood in itertools.combinations_with_replacement(labels, count):
                yield from extend([*infectors, *[at] * count], [*case_labels, *brood], at + 1)

    for index_cases in itertools.combinations_with_replacement(labels, seeds):
        yield from extend([None] * seeds, list(index_cases), 0)
