"""Simulated trees, and the clusters without links that go with them, as one line list."""

from collections.abc import Sequence

import numpy as np

from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Named, pooled_final_sizes
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, UNKNOWN
from gwjax.evidence.write import covariate_columns, unusual_columns
from gwjax.shapes import Integers, starts


def line_list(tables: Sequence[Evidence]) -> Named:
    clusters = pooled_final_sizes(tables)
    assert clusters is not None and (clusters.frequency == 1).all(), (
        "a simulated table has a row for each cluster"
    )
    cases = [
        _linked_cases(table, row) if isinstance(table, Trees) else _unlinked_cases(table, row)
        for table in tables
        if isinstance(table, Trees | Clusters)
        for row in range(len(table))
    ]
    infector, label, is_index = map(np.concatenate, zip(*cases, strict=True))
    cluster = np.repeat(np.arange(len(clusters)), clusters.sizes)
    first_id = 1 + starts(clusters.sizes)[cluster]
    columns: Named = {
        "case": 1 + np.arange(len(cluster)),
        "infector": np.select(
            [infector == NOBODY, infector == UNKNOWN], ["", "unknown"], (first_id + infector).astype(str)
        ),
    }
    if len(clusters.types) > 1:
        columns["type"] = np.array(clusters.case_labels)[label]
    if (infector < 0).sum() > len(clusters):  # the links alone would not tell the clusters
        columns |= {"tree": 1 + cluster, "index": is_index.astype(np.int64)}
    of_clusters = unusual_columns(clusters, seeds=1, censored=0, min_size=1) | covariate_columns(clusters)
    return columns | {name: values[cluster] for name, values in of_clusters.items()}


def _linked_cases(table: Trees, row: int) -> tuple[Integers, Integers, Integers]:
    infector, label = np.array(table.trees[table.tree[row]])
    return infector, label, infector == NOBODY


def _unlinked_cases(table: Clusters, row: int) -> tuple[Integers, Integers, Integers]:
    index = table.index_by_label[row]
    counts = np.r_[index, table.cases_by_label[row] - index]
    label = np.repeat(np.tile(np.arange(len(index)), 2), counts)
    return np.full(len(label), NOBODY), label, np.arange(len(label)) < index.sum()
