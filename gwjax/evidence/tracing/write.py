"""Simulated tracing data as files that `read_evidence` reads back with no options."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np

from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.sizes.write import Named, covariate_columns, write_columns, write_csv
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.table import Trees, all_final_sizes
from gwjax.evidence.trees.tree import NOBODY
from gwjax.shapes import Integers


def write_tables(tables: Sequence[Evidence], file: TextIO) -> None:
    """Write one table of any kind; or trees and the clusters that go with them, as one line list."""
    first = tables[0]
    if isinstance(first, SecondaryCases):
        write_columns(_secondary_cases(first), file)
    elif isinstance(first, ChainLengths):
        write_columns(_chain_lengths(first), file)
    elif isinstance(first, Clusters):
        write_csv(first, file)
    else:
        write_columns(_line_list(tables), file)


def _secondary_cases(table: SecondaryCases) -> Named:
    counts: Named = {"secondary_cases": table.totals}
    if len(table.types) > 1:
        by_label = zip(table.case_labels, table.cases_by_label.T, strict=True)
        counts = {"type": np.array(table.case_labels)[table.infector]}
        counts |= {
            f"secondary_cases_{label}": cases
            for label, cases in by_label
            if label in table.types or cases.any()
        }
    optional = _unusual(table, infectors=1, censored=0, zero_truncated=0, frequency=1)
    return counts | optional | covariate_columns(table)


def _chain_lengths(table: ChainLengths) -> Named:
    lengths: Named = {"generations": table.generations}
    if (table.index < len(table.case_labels) - 1).any() and len(table.types) > 1:
        lengths["index"] = np.array(table.case_labels)[table.index]
    optional = _unusual(table, seeds=1, censored=0, min_generations=1, frequency=1)
    return lengths | optional | covariate_columns(table)


def _line_list(tables: Sequence[Evidence]) -> Named:
    clusters = all_final_sizes(tables)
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
    first_id = 1 + (np.cumsum(clusters.sizes) - clusters.sizes)[cluster]
    columns: Named = {
        "case": 1 + np.arange(len(cluster)),
        "infector": np.where(infector == NOBODY, "", (first_id + infector).astype(str)),
    }
    if len(clusters.types) > 1:
        columns["type"] = np.array(clusters.case_labels)[label]
    if (infector == NOBODY).sum() > len(clusters):  # the links alone would not tell the clusters
        columns |= {"tree": 1 + cluster, "index": is_index.astype(np.int64)}
    of_clusters = _unusual(clusters, seeds=1, censored=0, min_size=1) | covariate_columns(clusters)
    return columns | {name: values[cluster] for name, values in of_clusters.items()}


def _linked_cases(table: Trees, row: int) -> tuple[Integers, Integers, Integers]:
    infector, label = np.array(table.trees[table.tree[row]])
    return infector, label, infector == NOBODY


def _unlinked_cases(table: Clusters, row: int) -> tuple[Integers, Integers, Integers]:
    index = table.index_by_label[row]
    counts = np.r_[index, table.cases_by_label[row] - index]
    label = np.repeat(np.tile(np.arange(len(index)), 2), counts)
    return np.full(len(label), NOBODY), label, np.arange(len(label)) < index.sum()


def _unusual(table: Evidence, **usual: int) -> Named:
    """Those of these columns in which some row differs from the usual value."""
    held = table.columns()
    return {name: held[name].astype(np.int64) for name, value in usual.items() if (held[name] != value).any()}
