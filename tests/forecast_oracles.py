"""Forecasts by brute force and by case-by-case simulation. Nothing here uses gwjax."""

import functools
import itertools

import numpy as np
from scipy import special, stats


def gamma_interval(mean, sd):
    """Daily probabilities from day 1: triangular weights, with day 0 given to day 1 and the tail to the last day."""
    gamma = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    days = range(int(np.ceil(gamma.ppf(0.9999))) + 1)
    weights = [gamma.expect(lambda x, s=s: 1 - abs(x - s), lb=max(s - 1, 0), ub=s + 1) for s in days]
    weights[1] += weights[0]
    return np.array([*weights[1:-1], 1 - sum(weights[1:-1])])


def enumerated(onsets, types, infectors, mean, k, interval, index_probs, *, shared=True, kept=None, quiet=0):
    """P(no more cases) and the expected pending cases of each type, summed over every tree and labelling.

    Days count from today, case 0 is the index case, and None is an unknown type or infector. Each case's
    infectiousness is integrated out by quadrature.
    """
    kept = kept or (lambda day: 1.0)
    mean, n_types = np.asarray(mean, float), len(mean)
    factors = [list(range(n_types))] if shared else [[b] for b in range(n_types)]

    def w(lag):
        return interval[lag - 1] if 1 <= lag <= len(interval) else 0

    @functools.cache
    def moment(a, count, exposure):
        """E[v^count exp(-v exposure)], after the change of variable u = v (k + exposure)."""
        nodes, weights = special.roots_genlaguerre(8, k[a] - 1)
        rate = k[a] + exposure
        return weights @ (nodes / rate) ** count * (k[a] / rate) ** k[a] / special.gamma(k[a])

    @functools.cache
    def exposure(onset, until):
        return sum(w(day - onset) * kept(day) for day in range(onset + 1, until + 1))

    cases = range(len(onsets))
    choices = [
        [i for i in cases if w(onsets[j] - onsets[i])] if infectors[j] is None else [infectors[j]]
        for j in cases
    ]
    total, over, pending = 0, 0, np.zeros(n_types)
    for labels in itertools.product(*(range(n_types) if a is None else [a] for a in types)):
        for tree in itertools.product(*choices[1:]):
            weight, none, expected = index_probs[labels[0]], 1, np.zeros(n_types)
            for j, i in enumerate(tree, start=1):
                weight *= w(onsets[j] - onsets[i]) * mean[labels[i], labels[j]]
            for i, factor in itertools.product(cases, factors):
                a = labels[i]
                count = sum(parent == i and labels[j] in factor for j, parent in enumerate(tree, start=1))
                past, ever = (exposure(onsets[i], until) for until in (quiet, len(interval)))
                rate = mean[a, factor].sum()
                so_far = moment(a, count, rate * past)
                weight *= so_far
                none *= moment(a, count, rate * ever) / so_far
                expected[factor] += (
                    moment(a, count + 1, rate * past) / so_far * mean[a, factor] * (ever - past)
                )
            total, over, pending = total + weight, over + weight * none, pending + weight * expected
    return over / total, pending / total


def outbreaks(rng, starts, mean, k, interval, until, *, index_probs=(1,), kept=None):
    """The cluster, onset, type and infector's place of each case. Cases after `until` cause no others."""
    mean = np.atleast_2d(mean)
    cluster, onset = np.arange(len(starts)), np.asarray(starts)
    label = rng.choice(len(mean), len(starts), p=index_probs)
    found, first = [(cluster, onset, label, np.full(len(starts), -1))], 0
    while len(cluster):
        infectiousness = rng.gamma(k, 1 / k, len(cluster)) * (onset <= until)
        counts = rng.poisson(infectiousness[:, None] * mean[label])
        parent, label = (np.repeat(axis.ravel(), counts.ravel()) for axis in np.indices(counts.shape))
        day = onset[parent] + 1 + rng.choice(len(interval), len(parent), p=interval)
        happens = rng.random(len(day)) < (1 if kept is None else kept(day))
        place, first = first + parent[happens], first + len(cluster)
        cluster, onset, label = cluster[parent[happens]], day[happens], label[happens]
        found.append((cluster, onset, label, place))
    return tuple(map(np.concatenate, zip(*found, strict=True)))
