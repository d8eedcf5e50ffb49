"""Simulated contact tracing, ready to be fitted."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import InputError
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.simulation import (
    check_chances,
    check_counts,
    check_settings,
    count_generations,
    generator,
    grow_trees,
    until_enough,
)
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import type_names
from gwjax.evidence.trees.table import Trees
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.offspring import Offspring, check_law
from gwjax.offspring.checks import detection_probs, type_probs
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Floats, Integers


def simulate_secondary_cases(
    offspring: Offspring,
    n_cases: int,
    infector_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    detection: ArrayLike | None = None,
    zero_truncated: bool = False,
    hide_types: float = 0.0,
    censor_at: int | None = None,
    condition_on_extinction: bool = False,
) -> SecondaryCases:
    """Simulate how many people each of some cases infected, a row for each case.

    Args:
        offspring: the offspring law.
        n_cases: how many infectors to record.
        infector_probs: the chance that an infector is of each type; not needed for one type.
        seed: the random seed, or a NumPy generator.
        types: the types' names.
        detection: the chance that a secondary case is detected, one or one per type.
        zero_truncated: record only cases who infected someone.
        hide_types: the chance that the type of an infector or a secondary case goes unrecorded.
        censor_at: stop counting an infector's cases here, and mark the row `censored`.
        condition_on_extinction: draw the cases from clusters that die out.

    Examples:
        >>> from gwjax import Poisson
        >>> simulate_secondary_cases(Poisson(0.5), 100, seed=1).n_infectors
        100
    """
    check_counts(n_cases=n_cases, censor_at=1 if censor_at is None else censor_at)
    check_chances(hide_types=hide_types)
    sampler, probs = _prepare(offspring, "infector_probs", infector_probs, condition_on_extinction)
    rng, n_types, detected = generator(seed), len(probs), detection_probs(detection, len(probs))

    def attempt(count: int) -> tuple[Integers, Integers]:
        infectors = rng.multinomial(1, probs, size=count)
        counts = sampler(rng, infectors)
        if detected is not None:
            counts = rng.binomial(counts, np.asarray(detected, np.float64))
        recorded = counts.any(axis=1) | (not zero_truncated)
        return infectors.argmax(axis=1)[recorded], counts[recorded]

    infector, counts = until_enough(attempt, n_cases)
    lost = rng.binomial(counts, hide_types if n_types > 1 else 0)
    counts, untyped = counts - lost, lost.sum(axis=1)
    censored = np.zeros(n_cases, bool)
    if censor_at is not None:
        censored = counts.sum(axis=1) + untyped >= censor_at
        counts[censored], untyped[censored] = (censor_at, 0) if n_types == 1 else (0, censor_at)
    return SecondaryCases(
        counts,
        types,
        infector=_hidden(infector, n_types, hide_types, rng),
        untyped=untyped,
        censored=censored,
        zero_truncated=zero_truncated,
    )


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
) -> tuple[Trees | Clusters, ...]:
    """Simulate clusters with who infected whom.

    Args:
        hide_links: the chance that a cluster's links go unrecorded. The other arguments are those of `simulate`.

    Returns:
        As `read_evidence` does, the `Trees`; and after them, if any cluster reached `max_size` or lost its links,
        those `Clusters`. Fit both, since the trees alone then lack the largest clusters.

    Examples:
        >>> from gwjax import Poisson
        >>> (trees,) = simulate_trees(Poisson(0.5), 100, seed=1)
        >>> trees.n_clusters
        100
    """
    check_settings(n_clusters, seeds, min_size, max_size, hide_types)
    check_chances(hide_links=hide_links)
    sampler, probs = _prepare(offspring, "index_probs", index_probs, condition_on_extinction)
    rng, names = generator(seed), type_names(types, len(probs))

    def attempt(count: int) -> tuple[NDArray, ...]:
        forest = grow_trees(sampler, rng, rng.multinomial(seeds, probs, size=count), max_size)
        recorded = forest.capped | (forest.sizes >= min_size)
        labels = _hidden(forest.type, len(names), hide_types, rng)
        return (
            forest.by_cluster(forest.infector, recorded),
            forest.by_cluster(labels, recorded),
            forest.capped[recorded],
        )

    infectors, labels, capped = until_enough(attempt, n_clusters)
    for row in np.flatnonzero(capped):  # only the index cases are kept, as in `simulate`
        infectors[row], labels[row] = infectors[row][:seeds], labels[row][:seeds]
    trees = Trees(infectors, names, case_types=labels)  # type: ignore[arg-type]
    is_linked = ~capped & ((rng.random(n_clusters) >= hide_links) | (trees.sizes == seeds))
    tables: list[Trees | Clusters] = []
    if is_linked.any():
        tables.append(trees.take(is_linked).replace(min_size=min_size))
    if not is_linked.all():
        sizes, uncounted = trees.final_sizes(), capped * (max_size - seeds)
        more = (
            {"counts": sizes.counts + uncounted[:, None]}
            if len(names) == 1
            else {"untyped": sizes.untyped + uncounted}
        )
        tables.append(sizes.replace(**more, censored=capped, min_size=min_size).take(~is_linked))
    return tuple(tables)


def simulate_chain_lengths(
    offspring: Offspring,
    n_chains: int,
    index_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    seeds: int = 1,
    min_generations: int = 1,
    hide_types: float = 0.0,
    max_generations: int = 50,
    condition_on_extinction: bool = False,
) -> ChainLengths:
    """Simulate how many generations each of some chains lasts, the index case's being the first.

    Args:
        seeds: the number of index cases in each chain. The types of several are not recorded.
        min_generations: the fewest generations with which a chain is recorded.
        max_generations: a chain that reaches this length is marked `censored` there. The other arguments are
            those of `simulate`.

    Examples:
        >>> from gwjax import Poisson
        >>> len(simulate_chain_lengths(Poisson(0.5), 100, seed=1))
        100
    """
    check_counts(
        n_chains=n_chains, seeds=seeds, min_generations=min_generations, max_generations=max_generations
    )
    check_chances(hide_types=hide_types)
    if max_generations < min_generations:
        raise InputError(
            f"max_generations is {max_generations}; raise it to min_generations ({min_generations})."
        )
    sampler, probs = _prepare(offspring, "index_probs", index_probs, condition_on_extinction)
    rng, names = generator(seed), type_names(types, len(probs))

    def attempt(count: int) -> tuple[Integers, Integers]:
        first = rng.multinomial(seeds, probs, size=count)
        lengths = count_generations(sampler, rng, first, max_generations)
        return lengths[lengths >= min_generations], first.argmax(axis=1)[lengths >= min_generations]

    lengths, index = until_enough(attempt, n_chains)
    return ChainLengths(
        lengths,
        names,
        index=_hidden(index, len(names), hide_types if seeds == 1 else 1, rng),
        seeds=seeds,
        censored=lengths == max_generations,
        min_generations=min_generations,
    )


def _prepare(
    offspring: Offspring, name: str, probs: ArrayLike | None, condition_on_extinction: bool
) -> tuple[Sampler, Floats]:
    """A sampler of the law, and the checked chances of the first cases' types."""
    check_law(offspring)
    chances = np.asarray(type_probs(name, probs, offspring.n_types), np.float64)
    if condition_on_extinction:
        if (np.asarray(extinction_probability(offspring))[chances > 0] == 0).any():
            raise InputError(
                "condition_on_extinction is set, but some index cases start clusters that never end."
            )
        offspring = given_extinction(offspring)
    return offspring.make_sampler(), chances / chances.sum()


def _hidden(case_types: Integers, n_types: int, chance: float, rng: np.random.Generator) -> Integers:
    """The cases' labels, each untyped with this chance. With one type there is no type to lose."""
    if n_types == 1:
        return case_types
    return np.where(rng.random(len(case_types)) < chance, n_types, case_types)
