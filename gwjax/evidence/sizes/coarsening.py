"""Counting large clusters in merged classes, while the model keeps all its types.

The result is the exact likelihood of slightly coarser data, because the rule looks only at a cluster's total size
and never at its composition. Neighbouring types are merged, which for age bands are neighbouring ages. But coarser
data can say too little: if most labels are lost, little is left to tell the types' parameters apart, and R, which
depends on them all, is poorly determined too. That is warned of.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwjax.evidence.sizes.table import Clusters
from gwjax.io.options import option
from gwjax.messages import Message, counted, note, warning
from gwjax.shapes import Flags

#: The code of the warning that merging has discarded most of what is known of the types.
MOST_TYPES_LOST = "most_types_lost"
# For each number of classes: it serves clusters up to this multiple of the detail, but none larger than this.
_TIERS = {3: (2, 18), 2: (4, 30)}


class Tier(NamedTuple):
    """Clusters of more than `above` cases, and at most `up_to`, are counted in these groups of types."""

    above: int
    up_to: float
    groups: Flags

    def holds(self, clusters: Clusters) -> Flags:
        return (clusters.sizes > self.above) & (clusters.sizes <= self.up_to) & ~clusters.major


def tiers(detail: int, n_types: int) -> Iterator[Tier]:
    above = detail
    for n_groups, (multiple, largest) in _TIERS.items():
        up_to = min(multiple * detail, largest)
        if n_groups < n_types and up_to > above:
            group_of_type = np.arange(n_types) * n_groups // n_types
            yield Tier(above, up_to, group_of_type == np.arange(n_groups)[:, None])
            above = up_to
    yield Tier(above, np.inf, np.ones((1, n_types), bool))


def coarsened(clusters: Clusters, detail: int) -> Clusters:
    """The table with its clusters of over `detail` cases in merged classes. Index cases keep their types."""
    types, index = np.array(clusters.types), clusters.index_by_label
    others = clusters.cases_by_label - index
    cases = {allowed.tobytes(): np.zeros(len(clusters), np.int64) for allowed in clusters.label_types}
    index_cases = {key: column.copy() for key, column in cases.items()}
    as_recorded = Tier(0, np.inf, np.eye(len(types), dtype=bool))
    left = np.ones(len(clusters), bool)
    for tier in (*tiers(detail, len(types)), as_recorded):
        rows = left if tier is as_recorded else tier.holds(clusters)
        for label, allowed in enumerate(clusters.label_types):
            merged = tier.groups[tier.groups @ allowed].any(axis=0).tobytes()
            cases[merged] = cases.get(merged, 0) + (others[:, label] * rows)
        left = left & ~rows
    for label, allowed in enumerate(clusters.label_types):
        cases[allowed.tobytes()] += index[:, label]
        index_cases[allowed.tobytes()] += index[:, label]

    single = [allowed.tobytes() for allowed in np.eye(len(types), dtype=bool)]
    every = np.ones(len(types), bool).tobytes()
    wider = [key for key in cases if key not in (*single, every)]
    none = np.zeros(len(clusters), np.int64)

    def columns(table: dict[bytes, np.ndarray], keys: list[bytes]) -> np.ndarray:
        return np.array([table.get(key, none) for key in keys]).reshape(len(keys), len(clusters)).T

    members = [types[np.frombuffer(key, bool)].tolist() for key in wider]
    return clusters.replace(
        classes={" or ".join(names): names for names in members},
        counts=columns(cases, single),
        class_counts=columns(cases, wider),
        untyped=cases[every] if len(types) > 1 else 0,
        index_counts=columns(index_cases, single),
        class_index=columns(index_cases, wider),
        untyped_index=index_cases[every] if len(types) > 1 else 0,
    )


def is_merged(clusters: Clusters, detail: int) -> Flags:
    """The rows that lose something at this detail."""
    recorded = (clusters.cases_by_label > 0) & ~clusters.outcomes().is_lower_bound[:, None]
    changed = np.zeros(len(clusters), bool)
    for tier in tiers(detail, len(clusters.types)):
        widened = ((clusters.label_types @ tier.groups.T) @ tier.groups != clusters.label_types).any(axis=1)
        changed |= tier.holds(clusters) & (recorded & widened).any(axis=1)
    return changed


def describe_merging(clusters: Clusters, detail: int) -> Iterator[Message]:
    """Which clusters are merged and how, a note for each tier; and a warning if that loses most of the labels."""
    types, merged = np.array(clusters.types), is_merged(clusters, detail)
    for tier in tiers(detail, len(types)):
        rows = np.flatnonzero(tier.holds(clusters) & merged)
        if not len(rows):
            continue
        rows = rows[np.argsort(-clusters.sizes[rows], kind="stable")]
        count = int(clusters.frequency[rows].sum())
        examples = ", ".join(f"{clusters.label(row)}, of {clusters.sizes[row]:,}" for row in rows[:3])
        sizes = f"over {tier.above}" if tier.up_to == np.inf else f"{tier.above + 1} to {tier.up_to}"
        spans = [" to ".join(dict.fromkeys(types[group][[0, -1]])) for group in tier.groups]
        how = "by total size and index case" if len(spans) == 1 else f"in merged classes ({'; '.join(spans)})"
        yield note(
            "types_merged",
            f"Detail {detail}: {counted(count, 'cluster')} of {sizes} cases "
            f"({examples}{', ...' if len(rows) > 3 else ''}) "
            f"{'is' if count == 1 else 'are'} counted {how}. The model keeps all its types.",
            detail=detail,
            clusters=count,
        )
    recorded = _information_on_types(clusters)
    lost = 1 - _information_on_types(coarsened(clusters, detail)) / recorded if recorded else 0
    if lost > 0.5:
        yield warning(
            MOST_TYPES_LOST,
            f"To save time, the types are merged in the largest clusters. This discards {lost:.0%} of what the data "
            "say about the types of secondary cases, so the figures by type, and R with them, are poorly determined.",
            f"Use fewer types, as with fewer {option('breaks')}, or raise {option('detail')}.",
            detail=detail,
            share_lost=lost,
        )


def _information_on_types(clusters: Clusters) -> float:
    """In nats, over all but the index cases: a label that allows j of n types carries log(n / j)."""
    has_exact_size = ~clusters.outcomes().is_lower_bound
    cases = (clusters.frequency * has_exact_size) @ (clusters.cases_by_label - clusters.index_by_label)
    return float(cases @ np.log(len(clusters.types) / clusters.label_types.sum(axis=1)))
