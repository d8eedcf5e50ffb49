"""Final sizes as a cluster table that `read_clusters` reads back unchanged, with no options."""

import numpy as np

from gwjax.declarations import comma_separated
from gwjax.evidence.sizes.count_columns import stray_look, unproven_types
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED, Named, type_names
from gwjax.evidence.write import STARTS_A_FORMULA, covariate_columns, unusual_columns
from gwjax.io.names import (
    CATEGORY_PREFIX,
    CLASS_PREFIX,
    COVARIATE_PREFIX,
    INDEX_PREFIX,
    TYPE_PREFIX,
    could_be_type,
    from_outside,
    from_within,
    seldom_a_type,
)
from gwjax.io.table import is_missing, is_number
from gwjax.shapes import Integers


def cluster_table(clusters: Clusters) -> Named:
    """The columns of a table of final sizes by name, without those that hold only defaults."""
    counts = _counts(clusters.types, clusters.counts, clusters.untyped, marked=bool(clusters.classes))
    for at, (name, types) in enumerate(clusters.classes.items()):
        counts[f"{CLASS_PREFIX}{name}={comma_separated(types)}"] = clusters.class_counts[:, at]
    index, implied_seeds = _index(clusters.case_labels[:-1], clusters.index_by_label, clusters.seeds)
    optional = unusual_columns(
        clusters, untyped=0, seeds=implied_seeds, censored=0, major=0, up_to=0, min_size=1, frequency=1
    )
    return index | counts | optional | covariate_columns(clusters)


def _counts(types: tuple[str, ...], counts: Integers, untyped: Integers, marked: bool) -> Named:
    if types == type_names(None, 1) and not marked:
        return {"size": counts[:, 0] + untyped}
    stray = any(stray_look(counts, at) for at in range(len(types))) or unproven_types(types, counts)
    doubtful = marked or stray or len(types) == 1 or not all(map(_is_plain, types))
    prefix = TYPE_PREFIX if doubtful else ""
    return {prefix + name: counts[:, at] for at, name in enumerate(types)}


def _index(labels: tuple[str, ...], identified: Integers, seeds: Integers) -> tuple[Named, Integers]:
    """The columns for the identified index cases, and the seeds that those imply."""
    found = identified.any(axis=1)
    if not found.any():
        return {}, np.ones_like(seeds)
    names = np.array([*labels, UNTYPED, ""], dtype=object)
    if all(map(_is_plain, labels)) and (identified.max(axis=1) == seeds)[found].all():
        return {"index": names[np.where(found, identified.argmax(axis=1), -1)]}, np.ones_like(seeds)
    by_label = zip(names, identified.T, strict=False)
    columns: Named = {INDEX_PREFIX + name: column for name, column in by_label if column.any()}
    return columns, np.maximum(identified.sum(axis=1), 1)


def _is_plain(name: str) -> bool:
    """Whether a type's bare name is safe as a header and as a cell."""
    marks = (TYPE_PREFIX, CLASS_PREFIX, COVARIATE_PREFIX, CATEGORY_PREFIX, *STARTS_A_FORMULA)
    mistakable = (is_number, is_missing, seldom_a_type, from_outside, from_within)
    return could_be_type(name) and not name.startswith(marks) and not any(test(name) for test in mistakable)
