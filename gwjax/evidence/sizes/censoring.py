"""Censoring every cluster that reaches a size."""

import numpy as np

from gwjax.evidence.sizes.table import Clusters


def censor_at(clusters: Clusters, size: int) -> Clusters:
    """The clusters as they would be recorded if counting stopped at `size` cases.

    The likelihood stays exact only if what is kept depends on the total alone. So a cluster that reaches the
    size keeps the types of its index cases and no others, and a major outbreak, which reaches any size, is
    treated like the rest. Counting cannot stop below a cluster's index cases or its minimum reported size.

    >>> censor_at(Clusters([1, 4, 60]), 10).sizes.tolist()
    [1, 4, 10]
    """
    limit = np.maximum(size, np.maximum(clusters.seeds, clusters.min_size))
    reached = (clusters.sizes >= limit) | clusters.major
    counts = np.where(reached[:, None], clusters.index_counts, clusters.counts)
    class_counts = np.where(reached[:, None], clusters.class_index, clusters.class_counts)
    untyped = np.where(reached, limit - counts.sum(axis=1) - class_counts.sum(axis=1), clusters.untyped)
    if len(clusters.types) == 1:  # there is no type to lose
        regained = np.where(reached, untyped - clusters.untyped_index, 0)
        counts, untyped = counts + regained[:, None], untyped - regained
    note = f"Clusters that reached {size:,} cases, and were censored there: {clusters.frequency @ reached:,}."
    if len(clusters.types) > 1 and reached.any():
        note += " Only their index cases keep their types."
    if clusters.major.any():
        note += f" Major outbreaks among them: {clusters.frequency @ clusters.major:,}."
    return clusters.replace(
        counts=counts,
        class_counts=class_counts,
        untyped=untyped,
        censored=clusters.censored | reached,
        major=False,
        notes=(*clusters.notes, note),
    )
