"""Which coefficients of a power series some cells need, and which products of two make each. No JAX.

A *node* is a stratum and a vector of counts by class. Whatever needs a node needs the whole box below it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwjax.finalsize.cells import Cells, Situation
from gwjax.shapes import Floats, Integers, boxes, distinct_rows, ranges, starts

#: The node with no counts, which all strata share, and one whose coefficients are 0, for padding.
ORIGIN, NOTHING = 0, 1

_COMPARISONS = 2_000_000


def with_seeds_set_aside(cells: Cells, situation: Situation) -> Cells:
    """The same events, with each index case that can be in only one counted class taken out of its count."""
    if situation.thinned:
        return cells
    members = cells.classes.astype(float)
    shared = members @ members.T
    counted = cells.counts > 0
    moved = np.where(counted @ (shared > 0).astype(float) == 1, cells.seeds, 0)
    is_within = (shared == members.sum(axis=1)[:, None]).astype(float)
    moved = np.where(counted @ is_within.T == 1, moved, 0)
    counts = cells.counts - np.where(counted, moved @ is_within, 0).astype(np.int64)
    fits = (counts >= 0).all(axis=1, keepdims=True)
    moved, counts = np.where(fits, moved, 0), np.where(fits, counts, cells.counts)
    return replace(cells, counts=counts, seeds=cells.seeds - moved, set_aside=cells.set_aside + moved)


def box_sizes(counts: Integers) -> tuple[Floats, Floats]:
    """The nodes in the box below each row of counts, and the products that they take."""
    log_nodes = np.log1p(counts).sum(axis=1)
    log_products = log_nodes + np.log1p(counts / 2).sum(axis=1)
    return np.exp(np.minimum(log_nodes, 300)), np.exp(np.minimum(log_products, 300))


def outermost(stratum: Integers, counts: Integers) -> Integers:
    """Rows whose boxes hold all the others. Only the largest boxes are searched, so a few may be needless."""
    rows, _ = distinct_rows(np.column_stack([stratum, counts]))
    rows = rows[np.argsort(-np.log1p(counts[rows]).sum(axis=1), kind="stable")]
    kept: list[int] = []
    comparisons = 0
    while len(rows) and comparisons < _COMPARISONS:
        largest, rows = rows[0], rows[1:]
        kept.append(largest)
        comparisons += len(rows) * counts.shape[1] + 5000
        rows = rows[(stratum[rows] != stratum[largest]) | (counts[rows] > counts[largest]).any(axis=1)]
    return np.concatenate([np.array(kept, np.int64), rows])


class Lattice(NamedTuple):
    """Nodes in order of degree, which is their total count, after `ORIGIN` and `NOTHING`."""

    stratum: Integers
    degree: Integers
    #: [nodes, most classes in one node]: the classes that a node counts, and the node with one fewer of each.
    classes: Integers
    below: Integers
    #: [products]: each way to split a node, `whole`, into two that are not the origin. They are sorted by `whole`.
    whole: Integers
    first: Integers
    second: Integers


def build_lattice(stratum: Integers, counts: Integers) -> tuple[Lattice, Integers]:
    """The lattice below some wanted nodes, and the place of each of those in it."""
    tops = outermost(stratum, counts)
    box, points = boxes(counts[tops])
    sides = counts[tops] + 1
    strides = np.cumprod(sides[:, ::-1], axis=1)[:, ::-1] // sides

    # Points of several boxes can be one node. Each node is then worked out within the first box that holds it.
    strata, vectors = np.r_[stratum[tops][box], stratum], np.vstack([points, counts])
    degree = vectors.sum(axis=1)
    point, kind = distinct_rows(np.column_stack([degree, np.where(degree > 0, strata, 0), vectors]))
    node_at = np.where(kind > 0, kind + NOTHING, ORIGIN).astype(np.int32)
    point = np.r_[point[:1], point]

    n_axes = np.count_nonzero(points[point], axis=1).max(initial=1)
    classes = np.argsort(points[point] == 0, axis=1, kind="stable")[:, :n_axes]
    digits, steps = (
        np.take_along_axis(table, classes, axis=1) for table in (points[point], strides[box[point]])
    )
    below = np.where(digits > 0, node_at[np.where(digits > 0, point[:, None] - steps, 0)], NOTHING)

    whole, offset = np.arange(len(point)), np.zeros(len(point), np.int64)
    for axis in reversed(range(n_axes)):
        source, taken = ranges(digits[whole, axis] + 1)
        whole = whole[source]
        offset = offset[source] + taken * steps[whole, axis]
    corner = starts(sides.prod(axis=1))[box[point]]
    first, second = node_at[corner[whole] + offset], node_at[point[whole] - offset]
    proper = (first != ORIGIN) & (second != ORIGIN)
    lattice = Lattice(
        strata[point], degree[point], classes, below, whole[proper], first[proper], second[proper]
    )
    return lattice, node_at[len(points) :]  # type: ignore[return-value]
