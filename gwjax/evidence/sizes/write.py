"""Final sizes as a cluster table that `read_clusters` reads back unchanged, with no options."""

import csv
import re
from collections.abc import Mapping, Sequence
from typing import TextIO, cast

import numpy as np
from numpy.typing import NDArray

from gwjax.declarations import comma_separated
from gwjax.evidence.sizes.count_columns import stray_look, unproven_types
from gwjax.evidence.table import UNTYPED, Evidence, type_names
from gwjax.io.dates import looks_like_date
from gwjax.io.names import (
    CATEGORY_PREFIX,
    CLASS_PREFIX,
    COVARIATE_PREFIX,
    INDEX_PREFIX,
    TYPE_PREFIX,
    could_be_type,
    fold,
    from_outside,
    from_within,
    seldom_a_type,
)
from gwjax.io.table import is_missing, is_number

Named = dict[str, NDArray[np.generic]]

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def write_csv(clusters: Evidence, file: TextIO) -> None:
    """Write the cluster table to a text file. No cell of it is a formula to a spreadsheet."""
    write_columns(to_columns(clusters), file)


def write_columns(columns: Named, file: TextIO) -> None:
    texts = [
        *columns,
        *(text for column in columns.values() if column.dtype.kind == "U" for text in set(column)),
    ]
    # Unquoted, another delimiter inside a name could be taken for the file's own.
    quoting = csv.QUOTE_NONNUMERIC if re.search(r"[\s;|]", "".join(texts)) else csv.QUOTE_MINIMAL
    writer = csv.writer(file, lineterminator="\n", quoting=quoting)  # type: ignore[arg-type]
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))


def to_columns(clusters: Evidence) -> Named:
    """The columns of a table of final sizes by name, without those that hold only defaults."""
    held = clusters.columns()
    classes = cast(Mapping[str, Sequence[str]], clusters.shared_arguments()["classes"])
    counts = _counts(clusters.types, held["counts"], held["untyped"], marked=bool(classes))
    for at, (name, types) in enumerate(classes.items()):
        counts[f"{CLASS_PREFIX}{name}={comma_separated(types)}"] = held["class_counts"][:, at]
    by_label = [held[name] for name in ("index_counts", "class_index", "untyped_index") if name in held]
    index, implied_seeds = _index((*clusters.types, *classes), np.column_stack(by_label), held["seeds"])
    defaults = {
        "untyped": 0,
        "seeds": implied_seeds,
        "censored": 0,
        "major": 0,
        "min_size": 1,
        "frequency": 1,
    }
    optional = {
        name: held[name].astype(np.int64) for name, usual in defaults.items() if (held[name] != usual).any()
    }
    return index | counts | optional | covariate_columns(clusters)


def covariate_columns(table: Evidence) -> Named:
    return dict(_covariate(name, values) for name, values in table.covariates.items())


def _counts(
    types: tuple[str, ...], counts: NDArray[np.int64], untyped: NDArray[np.int64], marked: bool
) -> Named:
    if types == type_names(None, 1) and not marked:
        return {"size": counts[:, 0] + untyped}
    stray = any(stray_look(counts, at) for at in range(len(types))) or unproven_types(types, counts)
    doubtful = marked or stray or len(types) == 1 or not all(map(_is_plain, types))
    prefix = TYPE_PREFIX if doubtful else ""
    return {prefix + name: counts[:, at] for at, name in enumerate(types)}


def _index(
    labels: tuple[str, ...], identified: NDArray[np.int64], seeds: NDArray[np.int64]
) -> tuple[Named, NDArray[np.int64]]:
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


def _covariate(name: str, values: NDArray[np.generic]) -> tuple[str, NDArray[np.generic]]:
    """A covariate's header and cells. Labels that would be read as something else are marked as labels."""
    if values.dtype.kind != "U":
        return COVARIATE_PREFIX + name, values
    levels, codes = np.unique(values, return_inverse=True)
    unsafe = [level.startswith((*_STARTS_A_FORMULA, "'")) for level in levels]
    mistakable = any(is_number(level) or is_missing(level) or looks_like_date(level) for level in levels)
    if not (any(unsafe) or mistakable or len(set(map(fold, levels))) < len(levels)):
        return COVARIATE_PREFIX + name, values
    return CATEGORY_PREFIX + name, np.where(unsafe, np.strings.add("'", levels), levels)[codes]


def _is_plain(name: str) -> bool:
    """Whether a type's bare name is safe as a header and as a cell."""
    marks = (TYPE_PREFIX, CLASS_PREFIX, COVARIATE_PREFIX, CATEGORY_PREFIX, *_STARTS_A_FORMULA)
    mistakable = (is_number, is_missing, seldom_a_type, from_outside, from_within)
    return could_be_type(name) and not name.startswith(marks) and not any(test(name) for test in mistakable)
