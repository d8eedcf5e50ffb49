"""A line list's cases, each with its cluster and label, and which of them are index cases."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.dates import Dated, read_onsets
from gwjax.io.column import BLANK, YES, Column
from gwjax.io.names import from_outside, from_within
from gwjax.io.options import option
from gwjax.shapes import Flags, Floats, Integers, starts


@dataclass(frozen=True)
class Cases:
    """The row, cluster and label of each case. `code` counts through the types, the classes, and untyped."""

    row: Integers
    cluster: Integers
    code: Integers
    types: tuple[str, ...]
    classes: dict[str, tuple[str, ...]]
    # For each cluster: its name, and whether on the day `as_of` it was open, and had cases to come.
    labels: list[str]
    is_open: Flags
    grew_later: Flags
    #: The day of each row of the file, if it has dates.
    onsets: Dated | None = None

    @property
    def days(self) -> Floats:
        """The whole day of each case's onset; NaN if it is not known."""
        return (
            np.full(len(self.row), np.nan)
            if self.onsets is None
            else np.floor(self.onsets.days.values[self.row])
        )

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.cluster, minlength=len(self.labels))

    def tally(self, chosen: Flags | slice = slice(None)) -> Integers:
        """`[clusters, codes]` counts of the chosen cases."""
        shape = len(self.labels), len(self.types) + len(self.classes) + 1
        cells = (self.cluster * shape[1] + self.code)[chosen]
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)

    def any_by_cluster(self, chosen: Flags) -> Flags:
        """Whether each cluster has any of the chosen cases."""
        return np.bincount(self.cluster[chosen], minlength=len(self.labels)) > 0

    def extremes(self, values: Integers, chosen: Flags) -> tuple[Integers, Integers]:
        """Each cluster's least and greatest value, 0 or more, among the chosen cases; BLANK if it has none."""
        high = np.full(len(self.labels), BLANK)
        np.maximum.at(high, self.cluster[chosen], values[chosen])
        low = high.copy()
        np.minimum.at(low, self.cluster[chosen], values[chosen])
        return low, high

    def take(self, chosen: Flags) -> "Cases":
        """The chosen cases, and the clusters that have any."""
        kept, cluster = np.unique(self.cluster[chosen], return_inverse=True)
        return replace(
            self,
            row=self.row[chosen],
            cluster=cluster,
            code=self.code[chosen],
            labels=[self.labels[at] for at in kept.tolist()],
            is_open=self.is_open[kept],
            grew_later=self.grew_later[kept],
        )

    def name(self, clusters: Flags) -> str:
        """How many and which clusters, for a message."""
        return (
            f"{clusters.sum():,} ({in_quotes((self.labels[at] for at in np.flatnonzero(clusters)), most=3)})"
        )


_IMPORTED = {"imported", "imported case", "import", "travel-related", "travel-associated", "travel related"}


def identify_index(columns: Columns, cases: Cases, seeds: Integers) -> Integers:
    """`[clusters, codes]` identified index cases, given each cluster's stated seeds or BLANK."""
    options = columns.options
    columns.applies("index_from")
    source = options.index_from
    if source is None:
        if options.index_column or (not options.date_column and columns.matches("index")):
            source = "flag"
        # With one type, dates would only tell apart cases that the model treats alike.
        elif options.date_column or (len(cases.types) > 1 and columns.matches("date")):
            source = "date"
    if source != "flag" and options.index_from is None:
        _doubt_imported(columns, cases, seeds)
    columns.decide(index_from=source or "none")
    if source not in ("flag", "date"):
        if len(cases.types) > 1:
            columns.note(
                "index_cases_unidentified",
                f"Index cases are not identified; {option('index_column')} or {option('date_column')} would.",
            )
        return np.zeros_like(cases.tally())
    role = "index" if source == "flag" else "date"
    if (column := columns.find(role)) is None:
        raise InputError(
            f"{columns.table.name} has no {role} column; name it with {option(f'{role}_column')}."
        )
    return (_flagged if source == "flag" else _earliest)(columns, column, cases, seeds)


def index_candidates(columns: Columns, cases: Cases) -> Flags:
    """The cases that may be index cases: in each cluster the flagged, or else the earliest and the undated."""
    candidates = np.zeros(len(cases.row), bool)
    if columns.options.index_from != "date" and (flags := columns.find("index")):
        candidates = index_flags(flags)[cases.row] == 1
    unflagged = ~cases.any_by_cluster(candidates)[cases.cluster]
    if unflagged.any() and (dates := columns.find("date")):
        days = read_onsets(columns, dates).values[cases.row]
        first = np.full(len(cases.labels), np.nan)
        np.fmin.at(first, cases.cluster, days)
        unflagged &= ~(days > first[cases.cluster])
    return candidates | unflagged


def index_flags(column: Column) -> Integers:
    """1 for a row that is flagged as an index case, 0 for one flagged as not, or BLANK."""
    advice = f". If the column does not flag index cases, list it in {option('ignore_columns')}"
    yes = ["index", "index case", "primary", *filter(from_outside, column.words)]
    return column.flags(yes=yes, no=["contact", *filter(from_within, column.words)], advice=advice)


def _doubt_imported(columns: Columns, cases: Cases, seeds: Integers) -> None:
    """Warn if an unread column shows that clusters, taken to have one index case, had several from outside."""
    for column in columns.unexplained():
        marks = column.words & ({*YES, "1"} if from_outside(column.name) else _IMPORTED)
        if not marks:
            continue
        texts, codes = column.distinct
        imported = np.array([text.casefold() in marks for text in texts])[codes][cases.row]
        if (several := (cases.tally(imported).sum(axis=1) > 1) & (seeds == BLANK)).any():
            columns.warn(
                "imported_cases_not_index",
                f"{columns.table.name}: {column.name!r} marks several cases as imported in clusters that were "
                f"given one index case: {cases.name(several)}.",
                f"Set {option('index_column', column.name)} and {option('several_index', 'seeds')}, or "
                f"{option('ignore_columns', [column.name])}.",
            )


def _flagged(columns: Columns, column: Column, cases: Cases, seeds: Integers) -> Integers:
    columns.applies("several_index")
    flags = index_flags(column)
    flagged = cases.tally(flags[cases.row] == 1)
    totals = flagged.sum(axis=1)
    columns.note("index_cases_flagged", f"Index cases are those flagged in {column.name!r}.")
    if (totals == 0).any():
        columns.note(
            "clusters_without_flag",
            f"Clusters with no flag, whose index case is unidentified: {cases.name(totals == 0)}.",
        )
    several, rule = (totals > 1) & (seeds == BLANK), columns.options.several_index
    if rule == "unidentified":
        several = totals > np.maximum(seeds, 1)
        flagged[several] = 0
    if several.any():
        if rule is None:
            row = cases.row[(cases.cluster == np.argmax(several)) & (flags[cases.row] == 1)][1]
            raise UnsettledError(
                f"{columns.table.where(row)} flags a second index case. Clusters with several: "
                f"{cases.name(several)}. Set {option('several_index', 'seeds')} if each was infected from "
                f"outside, or {option('several_index', 'unidentified')} if only one was.",
                several_index="seeds",
            )
        reading = "several index cases" if rule == "seeds" else "an unidentified index case"
        columns.assume(
            "several_index_flags",
            f"Clusters with several flags, read as having {reading}: {cases.name(several)}.",
        )
    return flagged


def _earliest(columns: Columns, column: Column, cases: Cases, seeds: Integers) -> Integers:
    """The earliest cases, as many as the seeds, wherever the dates leave no doubt about their types."""
    days, seeds = read_onsets(columns, column).values[cases.row], np.maximum(seeds, 1)
    everyone = cases.tally()
    sizes = everyone.sum(axis=1)
    in_order = days[np.lexsort((days, cases.cluster))]
    last_day = in_order[starts(sizes) + np.minimum(seeds, sizes) - 1][cases.cluster]
    before, tied = cases.tally(days < last_day), cases.tally(days == last_day)
    places = seeds - before.sum(axis=1)
    # A tie does no harm if all in it are index cases, or all are of one type.
    settled = (tied.sum(axis=1) == places) | (np.count_nonzero(tied, axis=1) == 1)
    identified = before + settled[:, None] * np.minimum(tied, places[:, None])
    # A case with no date may have been the first.
    undated = cases.tally(np.isnan(days)).any(axis=1) & (sizes > seeds)
    identified[undated | (sizes < seeds)] = 0
    identified[sizes == seeds] = everyone[sizes == seeds]

    columns.assume(
        "index_cases_earliest",
        f"Index cases are the earliest by {column.name!r}.",
        f"To leave them unidentified, set {option('index_from', 'none')}.",
    )
    doubts = {"a missing date": undated, "a tie between types": ~settled & ~undated & (sizes > seeds)}
    for cause, clusters in doubts.items():
        if clusters.any():
            columns.note(
                "index_case_in_doubt",
                f"Clusters whose index case is unidentified for {cause}: {cases.name(clusters)}.",
            )
    return identified
