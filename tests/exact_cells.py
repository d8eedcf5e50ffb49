"""Cells and processes for testing one method of the engine at a time."""

import jax
import jax.numpy as jnp
import numpy as np

import gwjax
from gwjax.finalsize.cells import Cells, type_classes
from gwjax.finalsize.estimate import Estimate
from gwjax.offspring import Process, Strata


def make_cells(n_types, counts, seeds, set_aside=0, *, wider=None, tail=False, stratum=0):
    """Tables with too few columns are filled with zeros, so plain cells need only list their types."""
    classes = type_classes(n_types, None if wider is None else np.array(wider, bool))
    n_cells = len(counts)

    def table(values):
        values = np.atleast_2d(values)
        values = np.pad(values, [(0, 0), (0, len(classes) - values.shape[1])])
        return np.broadcast_to(values, (n_cells, len(classes))).copy()

    strata = np.broadcast_to(stratum, n_cells).copy()
    return Cells(classes, table(counts), table(seeds), table(set_aside), np.full(n_cells, tail), strata)


def make_strata(means, dispersions, detections=None, index_probs=None, family=gwjax.NegativeMultinomial):
    """Each argument has a leading axis of strata."""
    means = jnp.asarray(means)
    if index_probs is None:
        index_probs = jnp.full(means.shape[:2], 1 / means.shape[1], means.dtype)
    laws = jax.vmap(family)(means, jnp.asarray(dispersions, means.dtype))
    detections = None if detections is None else jnp.asarray(detections, means.dtype)
    return Strata(Process(laws, jnp.asarray(index_probs, means.dtype), detections))


_evaluate = jax.jit(lambda part, strata: part.evaluate(strata))


def evaluate(plan, strata):
    """The estimates of a planner's parts, in the order of its cells."""
    order = np.argsort(np.concatenate([rows for _, rows in plan]))
    answers = [[column[: len(rows)] for column in _evaluate(part, strata)] for part, rows in plan]
    return Estimate(*(jnp.concatenate(column)[order] for column in zip(*answers, strict=True)))


def layout(plan):
    """All that decides whether two plans share compiled code."""
    leaves, structure = jax.tree.flatten([part for part, _ in plan])
    return structure, [(leaf.shape, leaf.dtype) for leaf in leaves]


def assert_honest(estimate, truth, most=1e-9):
    """Every value is within its own estimate of the truth, and no estimate is above `most`."""
    log_p, error = map(np.asarray, estimate)
    possible = truth > -np.inf
    distance = np.abs(log_p[possible] - truth[possible])
    assert (distance <= error[possible]).all(), f"off by {distance}, but estimated {error[possible]}"
    assert (error[possible] <= most).all(), error[possible].max()
    negligible = np.log(np.finfo(log_p.dtype).tiny) / 3
    assert (log_p[~possible] < negligible).all()
