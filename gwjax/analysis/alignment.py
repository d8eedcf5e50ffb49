"""Matching the observations of several fits, which may have read the same data in other orders or groups."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.shapes import Integers, unique_rows
from gwjax.study import Source, Study


class Matched(NamedTuple):
    """Sets of observations that every fit scores alike."""

    labels: list[str]
    frequency: Integers
    #: For each fit, by name, each set's column in its `pointwise`.
    columns: dict[str, Integers]


class _Sorted(NamedTuple):
    """A source's rows in the order of what they record."""

    source: Source
    #: All that each row records, covariates aside.
    keys: Integers
    rows: Integers
    #: Each row's column in `pointwise`.
    columns: Integers

    @property
    def ends(self) -> Integers:
        """With the observations in this order, the place after each row's last."""
        return np.cumsum(self.source.table.frequency[self.rows])


def matched(studies: Mapping[str, Study]) -> Matched:
    """Raises an `InputError` unless the studies score the same data."""
    sorted_by_name = {name: _sorted_sources(study) for name, study in studies.items()}
    (first, ours), *others = sorted_by_name.items()
    for name, theirs in others:
        if reason := _difference(ours, theirs):
            raise InputError(f"{first} and {name} {reason}.")

    labels, frequencies, columns = [], [], []
    for alike in zip(*sorted_by_name.values(), strict=True):
        ends = np.unique(np.concatenate([own.ends for own in alike]))
        places = [np.searchsorted(own.ends, ends) for own in alike]
        scored_in = np.column_stack([own.columns[place] for own, place in zip(alike, places, strict=True)])
        example, same = unique_rows(scored_in)
        labels += [alike[0].source.table.describe(row) for row in alike[0].rows[places[0][example]]]
        frequencies.append(np.bincount(same, np.diff(ends, prepend=0)).astype(np.int64))
        columns.append(scored_in[example])
    return Matched(labels, np.concatenate(frequencies), dict(zip(studies, np.vstack(columns).T, strict=True)))


def _sorted_sources(study: Study) -> list[_Sorted]:
    found, first_column = [], 0
    for source in study.sources:
        keys, (distinct, merged) = _keys(source.table), source.table.distinct()
        rows = np.lexsort(keys.T[::-1])  # stable, so that two readings of one file match row for row
        found.append(_Sorted(source, keys[rows], rows, first_column + merged[rows]))
        first_column += len(distinct)
    return sorted(found, key=lambda own: (own.source.table.kind, own.source.table.summary()))


def _keys(table: Evidence) -> Integers:
    columns = {name: column for name, column in table.columns().items() if name != "frequency"}
    if isinstance(table, Clusters):
        columns |= {name: columns[name][:, np.argsort(table.types)] for name in ("counts", "index_counts")}
    return np.hstack([column.reshape(len(table), -1) for column in columns.values()])


def _difference(ours: list[_Sorted], theirs: list[_Sorted]) -> str | None:
    if len(ours) != len(theirs) or not all(map(_record_the_same, ours, theirs)):
        tallies = ["; ".join(_tally(own.source.table) for own in side) for side in (ours, theirs)]
        how = " against ".join(tallies)
        if tallies[0] == tallies[1]:
            how = "they differ in counts, index cases, censoring or minimum sizes"
        return f"are fits of different data ({how}). Fit both to the same clusters, read in the same way"
    reasons = (_scored_otherwise(one.source, other.source) for one, other in zip(ours, theirs, strict=True))
    return next(filter(None, reasons), None)


def _record_the_same(one: _Sorted, other: _Sorted) -> bool:
    def content(own: _Sorted) -> tuple[object, ...]:
        table = own.source.table
        first, same = unique_rows(own.keys)
        types = sorted(table.types) if isinstance(table, Clusters) else table.types
        counts = np.bincount(same, table.frequency[own.rows])
        shared = [getattr(table, name, None) for name in ("kind", "classes", "trees")]
        return types if len(types) > 1 else None, *shared, own.keys[first].tolist(), counts.tolist()

    return content(one) == content(other)


def _scored_otherwise(one: Source, other: Source) -> str | None:
    """Why the scores of the same table, under these two sources' settings, are of different events."""
    table, ours, theirs = one.table, one.observation, other.observation
    if len(table.types) == 1 or not isinstance(table, Clusters):
        return None
    if ours.detail != theirs.detail:
        details = [own.detail for own in (ours, theirs)]
        return (
            f"count large clusters at different detail ({' and '.join(str(own or 'full') for own in details)}), "
            f"so their scores are of different data. Fit both with --detail {min(filter(None, details))}"
        )
    if ours.detail and table.types != other.table.types:
        return "list the types in different orders, so their large clusters are merged differently. Use one order"
    if ours.untyped != theirs.untyped and table.untyped.any():
        return "weight untyped cases differently, which shifts the scores. Give both the same `untyped`"
    if ours.thinned != theirs.thinned and table.index_by_label.any():
        return "do not score the same data: partial detection ignores index types. Leave those out of both"
    return None


def _tally(table: Evidence) -> str:
    types = f" of types {', '.join(sorted(table.types))}" if len(table.types) > 1 else ""
    if isinstance(table, Clusters):
        return f"{table.n_clusters:,} clusters with {table.n_cases:,} cases{types}"
    return table.summary() + types
