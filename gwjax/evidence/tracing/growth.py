"""Branching processes run forwards, keeping what tracing would see: the links, or the generations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import BudgetError
from gwjax.evidence.trees.tree import NOBODY
from gwjax.offspring.tabulate import Sampler
from gwjax.shapes import Flags, Integers

_MOST_CASES = 20_000_000
# A generation this large never dies out in practice, and a larger one would only take longer to draw.
_WIDEST_GENERATION = 100_000


class Forest(NamedTuple):
    """The cases of some clusters, a cluster after a cluster and a generation after a generation."""

    #: For each cluster, the cases that it has here.
    sizes: Integers
    #: The clusters that were cut short. Their last generations are left out.
    capped: Flags
    #: For each case, its infector's place within its cluster, or NOBODY.
    infector: Integers
    type: Integers

    def by_cluster(self, values: Integers, chosen: Flags) -> NDArray[np.object_]:
        """A list of `values` for each chosen cluster."""
        listed, ends = values.tolist(), np.cumsum(self.sizes)[chosen].tolist()
        lists = (
            listed[end - size : end] for end, size in zip(ends, self.sizes[chosen].tolist(), strict=True)
        )
        return np.fromiter(lists, object, len(ends))


def grow_trees(sampler: Sampler, rng: np.random.Generator, seeds: Integers, max_size: int) -> Forest:
    """What follows from `seeds` [clusters, types]. A cluster that reaches `max_size` is capped."""
    n_clusters, n_types = seeds.shape
    reached, so_far = seeds.sum(axis=1), 0
    cluster, case_type = _one_by_one(seeds)
    generations = [(cluster, np.full(len(cluster), NOBODY), case_type)]
    while len(cluster):
        caused = sampler(rng, np.eye(n_types, dtype=np.int64)[case_type])
        np.add.at(reached, cluster, np.minimum(caused.sum(axis=1), max_size))
        caused[reached[cluster] >= max_size] = 0
        if so_far + caused.sum() > _MOST_CASES:
            raise BudgetError(
                f"These trees have over {_MOST_CASES:,} cases; lower max_size, or simulate fewer."
            )
        source, case_type = _one_by_one(caused)
        generations.append((cluster[source], so_far + source, case_type))
        so_far, cluster = so_far + len(cluster), cluster[source]

    cluster, infector, case_type = map(np.concatenate, zip(*generations, strict=True))
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster, minlength=n_clusters)
    place = np.argsort(order) - (np.cumsum(sizes) - sizes)[cluster]
    infector = np.where(infector == NOBODY, NOBODY, place[infector])
    return Forest(sizes, reached >= max_size, infector[order], case_type[order])


def count_generations(sampler: Sampler, rng: np.random.Generator, seeds: Integers, most: int) -> Integers:
    """How many generations follow from `seeds` [chains, types], the first included, counted up to `most`."""
    lengths, going, newest = np.ones(len(seeds), np.int64), np.arange(len(seeds)), seeds
    for length in range(2, most + 1):
        newest = sampler(rng, newest)
        is_endless = newest.sum(axis=1) >= _WIDEST_GENERATION
        goes_on = newest.any(axis=1) & ~is_endless
        lengths[going[goes_on]], lengths[going[is_endless]] = length, most
        going, newest = going[goes_on], newest[goes_on]
        if not len(going):
            break
    return lengths


def _one_by_one(counts: Integers) -> tuple[Integers, Integers]:
    """The row and the column of each item that a table counts."""
    row, column = np.nonzero(counts)
    return np.repeat(row, counts[row, column]), np.repeat(column, counts[row, column])
