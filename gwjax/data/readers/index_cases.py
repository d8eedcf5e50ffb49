"""Which cases of a line list are index cases: the flagged ones, or the earliest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gwjax.data.options import option
from gwjax.data.readers.columns import Columns
from gwjax.data.tabular.column import BLANK, Column, listed
from gwjax.data.tabular.dates import read_days
from gwjax.errors import InputError


@dataclass(frozen=True)
class Cases:
    """A line list's cases: the row, cluster and type of each. The untyped have type `n_types`."""

    row: NDArray[np.intp]
    cluster: NDArray[np.intp]
    type: NDArray[np.int64]
    n_types: int
    labels: list[str]  # of the clusters

    def tally(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.int64]:
        """`[clusters, types + 1]` counts of the chosen cases."""
        shape = len(self.labels), self.n_types + 1
        cells = (self.cluster * shape[1] + self.type)[chosen]
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)

    def name(self, clusters: NDArray[np.bool_]) -> str:
        """How many and which clusters, for a message."""
        return f"{clusters.sum():,} ({listed((self.labels[at] for at in np.flatnonzero(clusters)), most=3)})"


def identify_index(columns: Columns, cases: Cases, seeds: NDArray[np.int64]) -> NDArray[np.int64]:
    """`[clusters, types + 1]` identified index cases, given each cluster's stated seeds or BLANK."""
    options = columns.options
    source = options.index_from
    if source is None:
        if options.index_column or (not options.date_column and columns.matches("index")):
            source = "flag"
        # With one type, dates would only tell apart cases that the model treats alike.
        elif options.date_column or (cases.n_types > 1 and columns.matches("date")):
            source = "date"
    if source not in ("flag", "date"):
        if cases.n_types > 1:
            columns.notes.append(
                f"Index cases are not identified; {option('index_column')} or {option('date_column')} would."
            )
        return np.zeros_like(cases.tally())
    role = "index" if source == "flag" else "date"
    if (column := columns.find(role)) is None:
        raise InputError(
            f"{columns.table.name} has no {role} column; name it with {option(f'{role}_column')}."
        )
    return (_flagged if source == "flag" else _earliest)(columns, column, cases, seeds)


def _flagged(columns: Columns, column: Column, cases: Cases, seeds: NDArray[np.int64]) -> NDArray[np.int64]:
    advice = f". If the column does not flag index cases, list it in {option('ignore_columns')}"
    flags = column.flags(yes=["index", "primary"], no=["secondary", "contact"], advice=advice)
    flagged = cases.tally(flags[cases.row] == 1)
    totals = flagged.sum(axis=1)
    columns.notes.append(f"Index cases are those flagged in {column.name!r}.")
    if (totals == 0).any():
        columns.notes.append(
            f"Clusters with no flag, whose index case is unidentified: {cases.name(totals == 0)}."
        )
    several, rule = (totals > 1) & (seeds == BLANK), columns.options.several_index
    if rule == "unidentified":
        several = totals > np.maximum(seeds, 1)
        flagged[several] = 0
    if several.any():
        if rule is None:
            row = cases.row[(cases.cluster == np.argmax(several)) & (flags[cases.row] == 1)][1]
            raise InputError(
                f"{columns.table.where(row)} flags a second index case. Clusters with several: "
                f"{cases.name(several)}. Set {option('several_index', 'seeds')} if each was infected from "
                f"outside, or {option('several_index', 'unidentified')} if only one was."
            )
        reading = "several index cases" if rule == "seeds" else "an unidentified index case"
        columns.notes.append(f"Clusters with several flags, read as having {reading}: {cases.name(several)}.")
    return flagged


def _earliest(columns: Columns, column: Column, cases: Cases, seeds: NDArray[np.int64]) -> NDArray[np.int64]:
    """The earliest cases, as many as the seeds, wherever the dates leave no doubt about their types."""
    days, seeds = read_days(column, columns.options.date_order)[cases.row], np.maximum(seeds, 1)
    everyone = cases.tally()
    sizes = everyone.sum(axis=1)
    in_order = days[np.lexsort((days, cases.cluster))]
    last_day = in_order[np.cumsum(sizes) - sizes + np.minimum(seeds, sizes) - 1][cases.cluster]
    before, tied = cases.tally(days < last_day), cases.tally(days == last_day)
    places = seeds - before.sum(axis=1)
    # A tie does no harm if all in it are index cases, or all are of one type.
    settled = (tied.sum(axis=1) == places) | (np.count_nonzero(tied, axis=1) == 1)
    identified = before + settled[:, None] * np.minimum(tied, places[:, None])
    # A case with no date may have been the first.
    undated = cases.tally(np.isnan(days)).any(axis=1) & (sizes > seeds)
    identified[undated | (sizes < seeds)] = 0
    identified[sizes == seeds] = everyone[sizes == seeds]

    columns.notes.append(
        f"Index cases are the earliest by {column.name!r}; {option('index_from', 'none')} leaves them "
        "unidentified."
    )
    doubts = {"a missing date": undated, "a tie between types": ~settled & ~undated & (sizes > seeds)}
    for cause, clusters in doubts.items():
        if clusters.any():
            columns.notes.append(
                f"Clusters whose index case is unidentified for {cause}: {cases.name(clusters)}."
            )
    return identified
