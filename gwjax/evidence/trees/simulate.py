"""Simulated clusters with who infected whom."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import BudgetError
from gwjax.evidence.simulation import (
    Simulator,
    Transmission,
    check_chances,
    check_how_many,
    check_sizes,
    generator,
    replicate_by_rule,
    stated_process,
    until_enough,
)
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Named, Observation
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, UNKNOWN
from gwjax.evidence.trees.write import line_list
from gwjax.offspring import Offspring, Process
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Flags, Integers, starts

_MOST_CASES = 20_000_000
_LEAST_CAP = 1000


@dataclass(frozen=True, kw_only=True)
class TreeSimulator(Simulator):
    """The fields are the arguments of `simulate_trees`."""

    kind = Trees.kind
    allows_sentinel = True

    seeds: int = 1
    min_size: int = 1
    max_size: int = 1000
    hide_links: float = 0.0
    hide_infectors: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self.seeds, self.min_size, self.max_size)
        check_chances(hide_links=self.hide_links, hide_infectors=self.hide_infectors)

    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[Trees | Clusters, ...]:
        trees, capped = self._trees(transmission, count, types, rng, keep_capped=True)
        is_linked = ~capped & ((rng.random(count) >= self.hide_links) | (trees.sizes == self.seeds))
        tables: list[Trees | Clusters] = []
        if is_linked.any():
            tables.append(trees.take(is_linked).replace(min_size=self.min_size))
        if not is_linked.all():
            sizes = trees.final_sizes().as_totals(capped, np.full(count, self.max_size))
            tables.append(sizes.replace(censored=capped, min_size=self.min_size).take(~is_linked))
        return tuple(tables)

    def _trees(
        self,
        transmission: Transmission,
        count: int,
        types: tuple[str, ...],
        rng: np.random.Generator,
        keep_capped: bool,
    ) -> tuple[Trees, Flags]:
        """Recorded clusters, and which of them were capped. Those keep only their index cases."""

        def attempt(count: int) -> tuple[NDArray, ...]:
            index = transmission.index_cases(self.seeds, count, rng)
            least = transmission.least_recorded(self.min_size, count, rng)
            forest = grow_trees(transmission.infect, rng, index, max(self.max_size, int(least.max())))
            capped = forest.capped | (forest.sizes >= self.max_size)
            recorded = (forest.capped | (forest.sizes >= least)) & (keep_capped | ~capped)
            infector, labels = forest.infector, self.hidden(forest.type, len(types), rng)
            if self.hide_infectors:
                is_lost = (rng.random(len(infector)) < self.hide_infectors) & (infector != NOBODY)
                infector = np.where(is_lost, UNKNOWN, infector)
            return (
                forest.by_cluster(infector, recorded),
                forest.by_cluster(labels, recorded),
                capped[recorded],
            )

        infectors, labels, capped = until_enough(attempt, count)
        for row in np.flatnonzero(capped):
            infectors[row], labels[row] = infectors[row][: self.seeds], labels[row][: self.seeds]
        return Trees(infectors.tolist(), types, case_types=labels.tolist()), capped

    @classmethod
    def replicate(
        cls,
        table: Trees,
        process: Process,
        observation: Observation,
        rng: np.random.Generator,
        cap: int | None = None,
    ) -> Trees:
        """New trees with the same numbers of index cases and minimum sizes, and the same share of links missing.

        As a tree has ended, so have these. One that reaches `cap` is drawn again.
        """
        local_cases = int(table.frequency @ (table.sizes - table.seeds))
        shared = cls(
            max_size=cap or max(_LEAST_CAP, 10 * int(table.sizes.max())),
            hide_infectors=float(table.frequency @ table.missing_links / max(local_cases, 1)),
        )
        transmission = Transmission.of(process, only_ended=True)
        if (
            not observation.condition_on_extinction
        ):  # types whose chains end more often start more of the trees
            transmission = replace(
                transmission, index_probs=transmission.index_probs * transmission.extinction
            )

        def draw(row: int, count: int) -> Trees:
            simulator = replace(shared, seeds=int(table.seeds[row]), min_size=int(table.min_size[row]))
            trees, _ = simulator._trees(transmission, count, table.types, rng, keep_capped=False)
            return trees.replace(min_size=simulator.min_size)

        return replicate_by_rule(table, [table.seeds, table.min_size], draw)

    def to_columns(self, tables: Sequence[Evidence]) -> Named:
        return line_list(tables)

    def advice(self) -> Iterator[str]:
        if self.hide_infectors:
            yield "Some infectors are unknown: fit the table with --bad-links missing."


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
    place = np.argsort(order) - starts(sizes)[cluster]
    infector = np.where(infector == NOBODY, NOBODY, place[infector])
    return Forest(sizes, reached >= max_size, infector[order], case_type[order])


def _one_by_one(counts: Integers) -> tuple[Integers, Integers]:
    """The row and the column of each item that a table counts."""
    row, column = np.nonzero(counts)
    return np.repeat(row, counts[row, column]), np.repeat(column, counts[row, column])


def simulate_trees(
    offspring: Offspring,
    n_clusters: int,
    index_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    seeds: int = 1,
    min_size: int = 1,
    hide_types: float = 0.0,
    hide_links: float = 0.0,
    max_size: int = 1000,
    condition_on_extinction: bool = False,
    hide_infectors: float = 0.0,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: float | None = None,
) -> tuple[Trees | Clusters, ...]:
    """Simulate clusters with who infected whom.

    Args:
        hide_links: the chance that a cluster's links all go unrecorded.
        hide_infectors: the chance that any one case's infector goes unrecorded. The other arguments are those of
            `simulate`.

    Returns:
        As `read_evidence` does, the `Trees`; and after them, if any cluster reached `max_size` or lost its links,
        those `Clusters`. Fit both, since the trees alone then lack the largest clusters.

    Examples:
        >>> from gwjax import Poisson
        >>> (trees,) = simulate_trees(Poisson(0.5), 100, seed=1)
        >>> trees.n_clusters
        100
    """
    check_how_many("n_clusters", n_clusters)
    simulator = TreeSimulator(
        seeds=seeds,
        min_size=min_size,
        max_size=max_size,
        hide_types=hide_types,
        hide_links=hide_links,
        hide_infectors=hide_infectors,
        condition_on_extinction=condition_on_extinction,
    )
    process = stated_process(offspring, index_probs, early=early, sentinel=sentinel)
    tables = simulator.simulate(process, n_clusters, types, generator(seed))
    return cast(tuple[Trees | Clusters, ...], tables)
