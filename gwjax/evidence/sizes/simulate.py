"""Simulated clusters, recorded as surveillance would record them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

import jax
import numpy as np
from numpy.typing import ArrayLike

from gwjax.errors import DataWarning, InputError
from gwjax.evidence.simulation import (
    Simulator,
    Transmission,
    check_how_many,
    check_sizes,
    generator,
    replicate_by_rule,
    stated_process,
    until_enough,
)
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Observation, pooled_final_sizes
from gwjax.messages import warning
from gwjax.offspring import Offspring, Process, check_offspring
from gwjax.offspring.checks import detection_probs
from gwjax.offspring.sampling import grow
from gwjax.shapes import Flags, Integers

_LEAST_CAP = 1000


@dataclass(frozen=True, kw_only=True)
class SizeSimulator(Simulator):
    """The fields are the arguments of `simulate`."""

    kind = Clusters.kind
    allows_detection = allows_sentinel = True

    seeds: int = 1
    min_size: int = 1
    max_size: int = 1000
    mark_major: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sizes(self.seeds, self.min_size, self.max_size)

    def prepare(self, process: Process) -> Transmission:
        """A major outbreak need not be followed: a coin decides it, and the other clusters are drawn as ending."""
        return Transmission.of(process, self.condition_on_extinction or self.mark_major)

    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[Clusters]:
        has_major = bool((transmission.extinction < 1).any()) and not self.condition_on_extinction

        def attempt(count: int) -> tuple[Integers, Integers, Flags, Flags]:
            index = transmission.index_cases(self.seeds, count, rng)
            major = (rng.random(count) >= (transmission.extinction**index).prod(axis=1)) & has_major
            least = transmission.least_recorded(self.min_size, count, rng)
            far_enough = max(self.max_size, int(least.max()))
            counts, capped = grow(transmission.infect, rng, index, far_enough, transmission.detection)
            recorded = major | capped | (counts.sum(axis=1) >= least)
            capped |= counts.sum(axis=1) >= self.max_size
            return index[recorded], counts[recorded], (capped & ~major)[recorded], major[recorded]

        index, counts, capped, major = until_enough(attempt, count)
        if has_major and capped.any():
            doubt = warning(
                "ended_clusters_censored",
                f"{capped.sum()} clusters that would have ended are censored at max_size. A fit takes a censored "
                "cluster to be possibly major, which biases R upwards here.",
                "Raise max_size, or drop mark_major.",
            )
            warnings.warn(doubt, DataWarning, stacklevel=4)
        if transmission.detection is not None:  # the first case to be detected need not be an index case
            index = np.zeros_like(index)

        # Counts that are cut short say nothing simple about types, so only the index cases keep theirs.
        cut_short = capped | major
        counts[cut_short] = index[cut_short]
        untyped, hide_types = np.where(cut_short, self.max_size - counts.sum(axis=1), 0), self.hide_types
        if len(types) == 1:  # with one type there is no type to lose
            counts, untyped, hide_types = counts + untyped[:, None], 0 * untyped, 0.0
        lost_index = rng.binomial(index, hide_types)
        lost = lost_index + rng.binomial(counts - index, hide_types)
        clusters = Clusters(
            counts - lost,
            types,
            untyped=untyped + lost.sum(axis=1),
            index_counts=index - lost_index,
            untyped_index=lost_index.sum(axis=1),
            seeds=self.seeds,
            censored=capped,
            major=major,
            min_size=self.min_size,
        )
        return (clusters,)

    @classmethod
    def replicate(
        cls,
        table: Clusters,
        process: Process,
        observation: Observation,
        rng: np.random.Generator,
        cap: int | None = None,
    ) -> Clusters:
        """A typed cluster for each in `table`, with as many index cases and the same minimum size.

        Clusters are censored at `cap`, which by default is well past the largest that was seen.
        """
        largest = int(max(table.sizes.max(), table.up_to.max(), table.seeds.max(), table.min_size.max()))
        shared = cls(
            max_size=cap or max(_LEAST_CAP, 2 * largest),
            condition_on_extinction=observation.condition_on_extinction,
        )
        transmission = shared.prepare(process)

        def draw(row: int, count: int) -> Clusters:
            simulator = replace(shared, seeds=int(table.seeds[row]), min_size=int(table.min_size[row]))
            return simulator.draw(transmission, count, table.types, rng)[0]

        return replicate_by_rule(table, [table.seeds, table.min_size], draw)


def simulate(
    offspring: Offspring | Sequence[Offspring],
    n_clusters: int | Sequence[int],
    index_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    seeds: int = 1,
    detection: ArrayLike | None = None,
    min_size: int = 1,
    hide_types: float = 0.0,
    max_size: int = 1000,
    mark_major: bool = False,
    condition_on_extinction: bool = False,
    covariates: Mapping[str, ArrayLike | Sequence[object]] | None = None,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: float | None = None,
) -> Clusters:
    """Simulate recorded clusters, a row each, ready to be fitted.

    Args:
        offspring: the offspring distribution; or, for groups, a list or a batch of them.
        n_clusters: how many clusters to record in each group, or a number for each. Those that go unseen or
            are too small are replaced.
        index_probs: the chance that an index case is of each type; not needed for one type.
        seed: the random seed, or a NumPy generator.
        types: the types' names.
        seeds: the number of index cases in each cluster.
        detection: the chance that a case is detected, one or one per type, or either of those for each group.
            Index cases are then unidentified.
        min_size: the fewest detected cases with which a cluster is recorded.
        hide_types: the chance that a case's type goes unrecorded.
        max_size: a cluster that reaches this size is capped, and marked `censored` at exactly this size. Its
            cases, index cases aside, are left untyped, since a count cut short says nothing simple about types.
        mark_major: mark the clusters that would never end as `major`, rather than following them to the cap.
        condition_on_extinction: record only clusters that die out.
        covariates: columns with a value for each group, which its clusters carry, for formulas to use.
        early: the offspring distribution of the index cases, or a list with one for each early generation.
            `offspring` is then that of the later generations.
        sentinel: the chance that a detected case brings its cluster to notice. Unnoticed clusters are replaced.

    Examples:
        >>> from gwjax import Poisson
        >>> simulate(Poisson(0.5), 100, seed=1).n_clusters
        100
        >>> groups = simulate([Poisson(0.8), Poisson(0.4)], 2, seed=1, covariates={"period": ["before", "after"]})
        >>> groups.covariates["period"].tolist()
        ['before', 'before', 'after', 'after']
    """
    columns = {
        name: np.asarray(values) for name, values in dict({} if covariates is None else covariates).items()
    }
    groups = _offspring_of_each_group(offspring, columns)
    counts = _size_of_each_group(n_clusters, len(groups))
    simulator = SizeSimulator(
        seeds=seeds,
        min_size=min_size,
        max_size=max_size,
        mark_major=mark_major,
        hide_types=hide_types,
        condition_on_extinction=condition_on_extinction,
    )
    rng, n_types = generator(seed), groups[0].n_types
    detected = detection_probs(detection, n_types, (len(groups),) if len(groups) > 1 else ())
    chances = [None] * len(groups) if detected is None else np.reshape(detected, (len(groups), n_types))

    tables: list[Evidence] = []
    for group, count, chance in zip(groups, counts, chances, strict=True):
        process = stated_process(group, index_probs, chance, early=early, sentinel=sentinel)
        tables += simulator.simulate(process, count, types, rng)
    clusters = pooled_final_sizes(tables)
    assert clusters is not None
    covariates = {
        name: np.repeat(np.broadcast_to(values, len(groups)), counts) for name, values in columns.items()
    }
    return clusters.replace(covariates=covariates)


def _offspring_of_each_group(
    offspring: Offspring | Sequence[Offspring], covariates: Mapping[str, np.ndarray]
) -> list[Offspring]:
    groups: list[Offspring] = (
        list(offspring) if isinstance(offspring, list | tuple) and offspring else [offspring]  # type: ignore[list-item]
    )
    for group in groups:
        check_offspring(group)
    if len(groups) == 1 and len(batch := groups[0].batch_shape) == 1:
        on_host = jax.tree.map(np.asarray, groups[0])
        groups = [jax.tree.map(itemgetter(at), on_host) for at in range(batch[0])]
    if any(group.batch_shape or group.n_types != groups[0].n_types for group in groups):
        raise InputError(
            "offspring must be one distribution, or a flat list or batch of them with the same types."
        )
    if len(groups) == 1:
        groups *= max((column.size for column in covariates.values()), default=1)
    for name, column in covariates.items():
        if column.shape not in ((), (len(groups),)) or column.size == 0:
            raise InputError(
                f"The covariate {name} has shape {column.shape}; give a value for each of {len(groups)} groups."
            )
    return groups


def _size_of_each_group(n_clusters: int | Sequence[int], n_groups: int) -> list[int]:
    sizes: list[int] = list(n_clusters) if np.ndim(n_clusters) == 1 else [n_clusters] * n_groups  # type: ignore[arg-type, list-item]
    if len(sizes) != n_groups:
        raise InputError(
            f"n_clusters has {len(sizes)} numbers; give one, or one for each of {n_groups} groups."
        )
    for size in sizes:
        check_how_many("n_clusters", size)
    check_how_many("n_clusters", sum(sizes))
    return sizes
