"""Cells for the contour's tests, a way to run one method on them, and a plain power series to compare with."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy.signal import convolve
from scipy.special import factorial

from gwjax.finalsize.cells import Cells, type_classes
from gwjax.offspring import NegativeMultinomial, Process, Strata


def make_cells(n_types, *rows):
    """A row is a dict of `counts`, `seeds` and maybe `aside`, each {tuple of types: cases}, `tail`, `stratum`."""
    named = {kind for row in rows for key in ("counts", "seeds", "aside") for kind in row.get(key, {})}
    wider = [np.isin(range(n_types), kind) for kind in sorted(named) if 1 < len(kind) < n_types]
    classes = type_classes(n_types, np.array(wider) if wider else None)
    kinds = [tuple(np.flatnonzero(members)) for members in classes]

    def column(key):
        return np.array([[row.get(key, {}).get(kind, 0) for kind in kinds] for row in rows])

    is_tail, stratum = ([row.get(key, 0) for row in rows] for key in ("tail", "stratum"))
    return Cells(
        classes, *map(column, ("counts", "seeds", "aside")), np.array(is_tail, bool), np.array(stratum)
    )


def single(law, index_probs=None, detection=None):
    index_probs = np.full(law.n_types, 1 / law.n_types) if index_probs is None else index_probs
    if detection is not None:
        detection = jnp.broadcast_to(jnp.asarray(detection, law.dtype), law.n_types)
    return Strata.single(Process(law, jnp.asarray(index_probs, law.dtype), detection))


def stacked(means, dispersions, index_probs, detections=None, family=NegativeMultinomial):
    return Strata(Process(jax.vmap(family)(means, dispersions), jnp.asarray(index_probs), detections))


@jax.jit
def _evaluate(part, strata):
    return part.evaluate(strata)


def run(planned, strata):
    """Log-probabilities and errors, in the order of the cells."""
    order = np.argsort(np.concatenate([rows for _, rows in planned]))
    answers = [jnp.stack(_evaluate(part, strata))[:, : len(rows)] for part, rows in planned]
    return tuple(jnp.concatenate(answers, axis=1)[:, order])


def assert_honest(estimate, truth, within=1e-6, slack=2e-13):
    log_p, error = map(np.asarray, estimate)
    np.testing.assert_array_less(np.abs(log_p - truth), error + slack)
    np.testing.assert_array_less(error, within)


def by_completions(series, cells, index_probs):
    """Exact cells from `oracles.Series`, summed over every way to give each case and index case a type."""
    n_types, truth = cells.n_types, []
    for row in range(len(cells)):
        counts = _spread(cells.classes, cells.counts[row], np.ones(n_types))
        seeds = _spread(cells.classes, cells.seeds[row], index_probs)
        aside = _spread(cells.classes, cells.set_aside[row], index_probs)
        terms = list(itertools.product(counts, seeds, aside))
        labellings = {
            c: counts[c] * factorial(c).prod() / factorial(cells.counts[row]).prod() for c in counts
        }
        weights = [labellings[c] * seeds[s] * aside[a] for c, s, a in terms]
        terms = np.array(terms)
        log_p = series.logpmf(terms[:, 1] + terms[:, 2], terms[:, 0] + terms[:, 2])
        truth.append(np.log(np.dot(weights, np.exp(log_p))))
    return np.array(truth)


def _spread(classes, cases, weights):
    """The coefficients of prod_c (the weighted sum of the class's variables)^cases[c]."""
    n_types = classes.shape[1]
    product = np.ones((1,) * n_types)
    for members in np.repeat(classes, cases, axis=0):
        factor = np.zeros((2,) * n_types)
        factor[tuple(np.eye(n_types, dtype=int))] = members * (weights if members.sum() > 1 else 1)
        product = convolve(product, factor, method="direct")
    return {tuple(power): product[tuple(power)] for power in np.argwhere(product)}


def total_series(mean, k, detection, length, radius=1.0):
    """P(n cases are detected) * radius^n [length, index types] for the negative multinomial, by recurrence."""
    n_types, missed = len(mean), 1 - np.broadcast_to(detection, len(mean))
    k, root = np.minimum(np.broadcast_to(k, n_types), 1e18), np.zeros(n_types)
    for _ in range(100):
        none, slope = (
            np.exp(-k * np.log1p(mean @ (1 - root) / k)),
            mean / (1 + mean @ (1 - root) / k)[:, None],
        )
        inverse = np.linalg.inv(np.eye(n_types) - (missed * none)[:, None] * slope)
        root = root + inverse @ (missed * none - root)
    h, g, v = np.zeros((3, length, n_types))
    h[0], g[0] = root, none
    for n in range(1, length):
        a = np.arange(1, n)[:, None]
        g[n] = ((a + (n - a) / k) / n * v[1:n] * g[n - 1 : 0 : -1]).sum(axis=0)
        h[n] = inverse @ (missed * g[n] + radius * (1 - missed) * g[n - 1])
        v[n] = slope @ h[n]
        g[n] += v[n] * none
    return h
