"""Simulated clusters, recorded as surveillance would record them."""

import warnings
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from gwjax.errors import DataWarning, InputError
from gwjax.evidence.simulation import check_counts, check_settings, generator, in_table_order, until_enough
from gwjax.evidence.sizes.table import Clusters, type_names
from gwjax.evidence.table import Observation
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.offspring import Offspring, Process, check_law
from gwjax.offspring.checks import detection_probs, type_probs
from gwjax.offspring.sampling import grow
from gwjax.shapes import Flags, Floats, Integers, split_by


class Rules(NamedTuple):
    """How clusters start and which are recorded, in every group."""

    index_probs: Floats
    seeds: int
    min_size: int
    max_size: int
    mark_major: bool
    condition_on_extinction: bool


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
) -> Clusters:
    """Simulate recorded clusters, a row each, ready to be fitted.

    Args:
        offspring: the offspring law; or, for groups, a list or a batch of laws.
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

    Examples:
        >>> from gwjax import Poisson
        >>> simulate(Poisson(0.5), 100, seed=1).n_clusters
        100
        >>> groups = simulate([Poisson(0.8), Poisson(0.4)], 2, seed=1, covariates={"period": ["before", "after"]})
        >>> groups.covariates["period"].tolist()
        ['before', 'before', 'after', 'after']
    """
    columns = {} if covariates is None else {name: np.asarray(own) for name, own in dict(covariates).items()}
    laws = _law_for_each_group(offspring, columns)
    sizes = _size_of_each_group(n_clusters, len(laws))
    check_settings(sum(sizes), seeds, min_size, max_size, hide_types)
    rng, n_types = generator(seed), laws[0].n_types
    names = type_names(types, n_types)
    probs = np.asarray(type_probs("index_probs", index_probs, n_types), np.float64)
    rules = Rules(probs, seeds, min_size, max_size, mark_major, condition_on_extinction)
    detected = detection_probs(detection, n_types, (len(laws),) if len(laws) > 1 else ())
    chances = (
        [None] * len(laws)
        if detected is None
        else np.asarray(detected, np.float64).reshape(len(laws), n_types)
    )

    groups = [recorded_clusters(*group, rules, rng) for group in zip(laws, sizes, chances, strict=True)]
    first, counts, capped, major, could_be_major = map(np.concatenate, zip(*groups, strict=True))
    if misleading := (capped & could_be_major).sum():
        warnings.warn(
            f"{misleading} clusters that would have ended are censored at max_size. A fit takes a censored "
            "cluster to be possibly major, which biases R upwards here. Raise max_size, or drop mark_major.",
            DataWarning,
            stacklevel=2,
        )
    index_counts = first if detected is None else np.zeros_like(first)
    cut_short = capped | major
    counts[cut_short] = index_counts[cut_short]
    untyped = np.where(cut_short, max_size - counts.sum(axis=1), 0)
    if n_types == 1:  # with one type there is no type to lose
        counts, untyped, hide_types = counts + untyped[:, None], 0 * untyped, 0.0
    lost_index = rng.binomial(index_counts, hide_types)
    lost = lost_index + rng.binomial(counts - index_counts, hide_types)
    return Clusters(
        counts - lost,
        names,
        untyped=untyped + lost.sum(axis=1),
        index_counts=index_counts - lost_index,
        untyped_index=lost_index.sum(axis=1),
        seeds=seeds,
        censored=capped,
        major=major,
        min_size=min_size,
        covariates={name: np.repeat(np.broadcast_to(own, len(laws)), sizes) for name, own in columns.items()},
    )


def _law_for_each_group(
    offspring: Offspring | Sequence[Offspring], covariates: Mapping[str, np.ndarray]
) -> list[Offspring]:
    laws: list[Offspring] = (
        list(offspring) if isinstance(offspring, list | tuple) and offspring else [offspring]  # type: ignore[list-item]
    )
    for law in laws:
        check_law(law)
    if len(laws) == 1 and len(batch := laws[0].batch_shape) == 1:
        on_host = jax.tree.map(np.asarray, laws[0])
        laws = [jax.tree.map(itemgetter(group), on_host) for group in range(batch[0])]
    if any(law.batch_shape or law.n_types != laws[0].n_types for law in laws):
        raise InputError("offspring must be one law, or a flat list or batch of laws with the same types.")
    if len(laws) == 1:
        laws *= max((column.size for column in covariates.values()), default=1)
    for name, column in covariates.items():
        if column.shape not in ((), (len(laws),)) or column.size == 0:
            raise InputError(
                f"The covariate {name} has shape {column.shape}; give a value for each of {len(laws)} laws."
            )
    return laws


def _size_of_each_group(n_clusters: int | Sequence[int], n_groups: int) -> list[int]:
    sizes: list[int] = list(n_clusters) if np.ndim(n_clusters) == 1 else [n_clusters] * n_groups  # type: ignore[arg-type, list-item]
    if len(sizes) != n_groups:
        raise InputError(
            f"n_clusters has {len(sizes)} numbers; give one, or one for each of {n_groups} groups."
        )
    for size in sizes:
        check_counts(n_clusters=size)
    return sizes


def recorded_clusters(
    offspring: Offspring, wanted: int, detection: Floats | None, rules: Rules, rng: np.random.Generator
) -> tuple[Integers, Integers, Flags, Flags, Flags]:
    """One group's clusters: index cases, counts, and whether each is capped, is major, or might have been marked so."""
    probs, q = rules.index_probs, np.ones(offspring.n_types)
    if rules.mark_major or rules.condition_on_extinction:
        q, offspring = np.asarray(extinction_probability(offspring)), given_extinction(offspring)
    if rules.condition_on_extinction and (q[probs > 0] == 0).any():
        raise InputError(
            "condition_on_extinction is set, but some index cases start clusters that never end."
        )
    marks_major = bool((q < 1).any()) and not rules.condition_on_extinction
    sampler = offspring.make_sampler()

    def attempt(count: int) -> tuple[Integers, Integers, Flags, Flags]:
        first = rng.multinomial(rules.seeds, probs / probs.sum(), size=count)
        major = (rng.random(count) >= (q**first).prod(axis=1)) & marks_major
        counts, capped = grow(sampler, rng, first, rules.max_size, detection)
        recorded = major | (counts.sum(axis=1) >= rules.min_size)
        return first[recorded], counts[recorded], (capped & ~major)[recorded], major[recorded]

    first, counts, capped, major = until_enough(attempt, wanted)
    return first, counts, capped, major, np.full(wanted, marks_major)


_LEAST_CAP = 1000


def replicate(
    table: Clusters, process: Process, observation: Observation, rng: np.random.Generator
) -> Clusters:
    """A typed cluster for each in `table`, with as many index cases and the same minimum size.

    Clusters are followed well past the largest that was seen, and censored there.
    """
    cap = max(_LEAST_CAP, 2 * int(max(table.sizes.max(), table.seeds.max(), table.min_size.max())))
    probs = np.asarray(process.index_probs, np.float64)
    detection = None if process.detection is None else np.asarray(process.detection, np.float64)

    def draw(rows: Integers) -> tuple[Integers, Flags]:
        seeds, min_size = int(table.seeds[rows[0]]), int(table.min_size[rows[0]])
        rules = Rules(probs, seeds, min_size, cap, False, observation.condition_on_extinction)
        wanted = int(table.frequency[rows].sum())
        _, counts, capped, *_ = recorded_clusters(process.offspring, wanted, detection, rules, rng)
        return counts, capped

    alike = split_by(np.column_stack([table.seeds, table.min_size]))
    counts, capped = (in_table_order(table, alike, pieces) for pieces in zip(*map(draw, alike), strict=True))
    return Clusters(
        np.where(capped[:, None], 0, counts),
        table.types,
        untyped=np.where(capped, cap, 0),
        censored=capped,
        seeds=np.repeat(table.seeds, table.frequency),
        min_size=np.repeat(table.min_size, table.frequency),
    )
