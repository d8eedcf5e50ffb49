"""Clusters as a cluster table that `read_clusters` reads back unchanged, with no options."""

import csv
import re
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gwjax.data.clusters import UNTYPED, Clusters, type_names
from gwjax.data.readers.count_columns import stray_look
from gwjax.data.tabular.names import INDEX_PREFIX, TYPE_PREFIX, could_be_type
from gwjax.data.tabular.table import is_missing, is_number


def write_csv(clusters: Clusters, file: TextIO) -> None:
    """Write the cluster table to a text file. No cell of it is a formula to a spreadsheet."""
    columns = to_columns(clusters)
    # Unquoted, another delimiter inside a name could be taken for the file's own.
    quoting = csv.QUOTE_NONNUMERIC if re.search(r"[\s;|]", "".join(columns)) else csv.QUOTE_MINIMAL
    writer = csv.writer(file, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def to_columns(clusters: Clusters) -> dict[str, NDArray[Any]]:
    """The table's columns by name, without those that hold only defaults."""
    types = clusters.types
    plain = all(map(_is_plain, types))
    if types == type_names(None, 1):
        counts = {"size": clusters.sizes}
    else:
        doubtful = (
            not plain or len(types) == 1 or any(stray_look(clusters.counts, at) for at in range(len(types)))
        )
        counts = {TYPE_PREFIX * doubtful + name: clusters.counts[:, at] for at, name in enumerate(types)}

    names = np.array([*types, UNTYPED, ""], dtype=object)
    identified = np.column_stack([clusters.index_counts, clusters.untyped_index])
    found, seeds = identified.any(axis=1), clusters.seeds
    if not found.any():
        index, implied_seeds = {}, np.ones_like(seeds)
    elif plain and (identified.max(axis=1) == seeds)[found].all():
        index, implied_seeds = (
            {"index": names[np.where(found, identified.argmax(axis=1), -1)]},
            np.ones_like(seeds),
        )
    else:
        index = {
            INDEX_PREFIX + name: column
            for name, column in zip(names, identified.T, strict=False)
            if column.any()
        }
        implied_seeds = np.maximum(identified.sum(axis=1), 1)

    defaults = {
        "untyped": 0,
        "seeds": implied_seeds,
        "censored": 0,
        "major": 0,
        "min_size": 1,
        "frequency": 1,
    }
    optional = {name: getattr(clusters, name).astype(np.int64) for name in defaults}
    return (
        index
        | counts
        | {name: column for name, column in optional.items() if (column != defaults[name]).any()}
    )


def _is_plain(name: str) -> bool:
    """Whether a type's bare name is safe as a header and as a cell."""
    special = name.startswith((TYPE_PREFIX, "=", "+", "-", "@")) or is_number(name) or is_missing(name)
    return could_be_type(name) and not special
