"""Counting large clusters in merged classes, while the model keeps all its types.

The result is the exact likelihood of slightly coarser data, because the rule looks only at a cluster's total size
and never at its composition. Neighbouring types are merged, which for age bands are neighbouring ages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwjax.evidence.sizes.table import Clusters
from gwjax.shapes import Flags

# For each number of classes: it serves clusters up to this multiple of the detail, but none larger than this.
_LADDER = {3: (2, 18), 2: (4, 30)}


class Rung(NamedTuple):
    """Clusters of more than `above` cases, and at most `up_to`, are counted in these groups of types."""

    above: int
    up_to: float
    groups: Flags

    def holds(self, clusters: Clusters) -> Flags:
        return (clusters.sizes > self.above) & (clusters.sizes <= self.up_to) & ~clusters.major


def rungs(detail: int, n_types: int) -> Iterator[Rung]:
    above = detail
    for n_groups, (multiple, largest) in _LADDER.items():
        up_to = min(multiple * detail, largest)
        if n_groups < n_types and up_to > above:
            group_of_type = np.arange(n_types) * n_groups // n_types
            yield Rung(above, up_to, group_of_type == np.arange(n_groups)[:, None])
            above = up_to
    yield Rung(above, np.inf, np.ones((1, n_types), bool))


def coarsened(clusters: Clusters, detail: int) -> Clusters:
    """The table with its clusters of over `detail` cases in merged classes. Index cases keep their types."""
    types, index = np.array(clusters.types), clusters.index_by_label
    others = clusters.cases_by_label - index
    cases = {allowed.tobytes(): np.zeros(len(clusters), np.int64) for allowed in clusters.label_types}
    index_cases = {key: column.copy() for key, column in cases.items()}
    as_recorded = Rung(0, np.inf, np.eye(len(types), dtype=bool))
    left = np.ones(len(clusters), bool)
    for rung in (*rungs(detail, len(types)), as_recorded):
        rows = left if rung is as_recorded else rung.holds(clusters)
        for label, allowed in enumerate(clusters.label_types):
            merged = rung.groups[rung.groups @ allowed].any(axis=0).tobytes()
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
    recorded = clusters.cases_by_label > 0
    changed = np.zeros(len(clusters), bool)
    for rung in rungs(detail, len(clusters.types)):
        widened = ((clusters.label_types @ rung.groups.T) @ rung.groups != clusters.label_types).any(axis=1)
        changed |= rung.holds(clusters) & (recorded & widened).any(axis=1)
    return changed


def describe_merging(clusters: Clusters, detail: int) -> Iterator[str]:
    """Which clusters are merged and how, a sentence for each rung."""
    types, merged = np.array(clusters.types), is_merged(clusters, detail)
    for rung in rungs(detail, len(types)):
        rows = np.flatnonzero(rung.holds(clusters) & merged)
        if not len(rows):
            continue
        rows = rows[np.argsort(-clusters.sizes[rows], kind="stable")]
        count = int(clusters.frequency[rows].sum())
        examples = ", ".join(f"{clusters.label(row)}, of {clusters.sizes[row]:,}" for row in rows[:3])
        sizes = f"over {rung.above}" if rung.up_to == np.inf else f"{rung.above + 1} to {rung.up_to}"
        spans = [" to ".join(dict.fromkeys(types[group][[0, -1]])) for group in rung.groups]
        how = "by total size and index case" if len(spans) == 1 else f"in merged classes ({'; '.join(spans)})"
        which = "1 cluster" if count == 1 else f"{count:,} clusters"
        yield (
            f"Detail {detail}: {which} of {sizes} cases ({examples}{', ...' if len(rows) > 3 else ''}) "
            f"{'is' if count == 1 else 'are'} counted {how}. The model keeps all its types."
        )
