"""Simulated clusters, recorded as surveillance would record them."""

import warnings
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from gwjax.data.clusters import Clusters, type_names
from gwjax.errors import DataWarning, InputError
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.finalsize.simulation import grow
from gwjax.likelihood.drawing import check_settings, generator, until_enough
from gwjax.offspring import Offspring, check_law
from gwjax.offspring.checks import detection_probs, type_probs


def simulate(
    offspring: Offspring,
    n_clusters: int,
    index_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Any = None,
    seeds: int = 1,
    detection: ArrayLike | None = None,
    min_size: int = 1,
    hide_types: float = 0.0,
    max_size: int = 1000,
    mark_major: bool = False,
    condition_on_extinction: bool = False,
) -> Clusters:
    """Simulate recorded clusters, a row each, ready to be fitted.

    Args:
        offspring: the offspring law.
        n_clusters: how many clusters to record. Those that go unseen or are too small are replaced.
        index_probs: the chance that an index case is of each type; not needed for one type.
        seed: the random seed, or a NumPy generator.
        types: the types' names.
        seeds: the number of index cases in each cluster.
        detection: the chance that a case is detected, one or one per type. Index cases are then unidentified.
        min_size: the fewest detected cases with which a cluster is recorded.
        hide_types: the chance that a case's type goes unrecorded.
        max_size: a cluster that reaches this size is capped, and marked `censored` at exactly this size. Its
            cases, index cases aside, are left untyped, since a count cut short says nothing simple about types.
        mark_major: mark the clusters that would never end as `major`, rather than following them to the cap.
        condition_on_extinction: record only clusters that die out.

    Example:
        >>> from gwjax import Poisson
        >>> simulate(Poisson(0.5), 100, seed=1).n_clusters
        100
    """
    check_law(offspring)
    n_types = offspring.n_types
    check_settings(n_clusters, seeds, min_size, max_size, hide_types)
    rng = generator(seed)
    names = type_names(types, n_types)
    probs = np.asarray(type_probs("index_probs", index_probs, n_types), np.float64)
    detected = detection_probs(detection, n_types)
    chances = None if detected is None else np.asarray(detected, np.float64)
    q = np.ones(n_types)
    if mark_major or condition_on_extinction:
        q, offspring = np.asarray(extinction_probability(offspring)), given_extinction(offspring)
    if condition_on_extinction and (q[probs > 0] == 0).any():
        raise InputError(
            "condition_on_extinction is set, but some index cases start clusters that never end."
        )
    sampler = offspring.make_sampler()

    def attempt(count: int) -> tuple[Any, ...]:
        first = rng.multinomial(seeds, probs / probs.sum(), size=count)
        major = (rng.random(count) >= (q**first).prod(axis=1)) & (not condition_on_extinction)
        counts, capped = grow(sampler, rng, first, max_size, chances)
        recorded = major | (counts.sum(axis=1) >= min_size)
        return first[recorded], counts[recorded], (capped & ~major)[recorded], major[recorded]

    first, counts, capped, major = until_enough(attempt, n_clusters)
    if mark_major and not condition_on_extinction and capped.any() and (q < 1).any():
        warnings.warn(
            f"{capped.sum()} clusters that would have ended are censored at max_size. A fit takes a censored "
            "cluster to be possibly major, which biases R upwards here. Raise max_size, or drop mark_major.",
            DataWarning,
            stacklevel=2,
        )
    index_counts = first * (chances is None)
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
    )
