"""Chain lengths: a row for each chain, or a line list with each case's generation."""

from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.labels import CaseLabels, assign_types, read_labels
from gwjax.evidence.reading.line_list import count_cases, read_cases
from gwjax.evidence.reading.open_clusters import dates_of_rows
from gwjax.evidence.reading.readers import Match, Reader
from gwjax.evidence.reading.rows import counts_or_bounds, frequencies, minimum_sizes, observation
from gwjax.evidence.records import Records
from gwjax.io.column import Column
from gwjax.io.names import is_of_tracing, names_a_type, says_cases, seldom_a_type
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_TOO_MANY_FOR_NO_SINGLE = 10  # chains


class LengthsReader(Reader):
    holds, role, priority = "chain lengths", "generations", 1

    def match(self, columns: Columns) -> Match:
        if columns.options.generations_column:
            return Match.NAMED
        if not (found := columns.matches("generations")):
            return Match.NONE
        counts = [column.name for column in columns.possible_types() if column not in found]
        return (
            Match.NONE
            if any(names_a_type(name) or says_cases(name) for name in counts)
            else Match.COLUMN_NAME
        )

    def read(self, columns: Columns) -> tuple[ChainLengths]:
        return (read_chain_lengths(columns),)

    def case_attributes(self, columns: Columns) -> list[str]:
        return ["type"] if columns.matches("generations") and columns.matches("index") else []


def read_chain_lengths(columns: Columns) -> ChainLengths:
    column, options = columns.find("generations"), columns.options
    assert column is not None, "the kind was told by this column"
    if not (options.generations_column or is_of_tracing(column.name)):
        columns.warn(
            "generations_guessed",
            f"{columns.table.name}: {column.name!r} was read as generations.",
            f"Confirm with {option('generations_column', column.name)}; if it counts cases, set "
            f"{option('size_column', column.name)}.",
        )
    counts = [other.name for other in columns.possible_types() if not seldom_a_type(other.name)]
    if counts and not options.generations_column:
        columns.warn(
            "numbers_not_used",
            f"{columns.table.name} was read as chain lengths, without the numbers in {in_quotes(counts)}.",
            f"Confirm with {option('generations_column', column.name)}; if they count cases, set "
            f"{option('types', counts)}.",
        )
    ids = columns.matches("cluster")
    ids_repeat = (
        bool(ids) and not columns.scoping and len(set(ids[0].cells[ids[0].known])) < ids[0].known.sum()
    )
    is_line_list = options.layout == "line-list" or (options.layout is None and ids_repeat)
    table = (_from_cases if is_line_list else _from_chains)(columns, column)
    is_unconditioned = (table.min_generations == 1).all() and table.frequency.sum() >= _TOO_MANY_FOR_NO_SINGLE
    if is_unconditioned and table.generations.min() > 1:
        columns.warn(
            "no_chain_of_one",
            f"{columns.table.name} has no chain of one generation, an index case who infected nobody.",
            f"If those go unrecorded, R is overestimated: set {option('min_size', 2)}.",
        )
    return table


def _from_chains(columns: Columns, column: Column) -> ChainLengths:
    table = columns.table
    columns.read_as("a chain", "cluster-table")
    columns.applies("cluster_column", "cluster_within")
    columns.note(
        "read_as_chain_lengths",
        f"{table.name} was read as chain lengths, the index case being the first generation.",
    )
    advice = " (the index case is the first generation, so add 1 to lengths that count from 0)"
    lengths, is_bound = counts_or_bounds(column, least=1, advice=advice)
    index = _index_labels(columns)
    seeds = np.maximum(observation(columns, "seeds"), 1)
    censored = is_bound | _unfinished(
        columns, observation(columns, "censored") == 1, observation(columns, "major") == 1
    )
    dates, is_open = dates_of_rows(columns)
    censored |= is_open
    shortest = _shortest(columns, minimum_sizes(columns, observation(columns, "min_size")), seeds)
    if stated := columns.lookup("min_generations"):
        shortest = np.maximum(shortest, columns.take(stated).counts(least=1, blank=1))
    frequency = frequencies(columns, lengths, "chains")
    rows = np.flatnonzero(frequency)
    records = Records(dates=dates).take(rows)
    values = covariates.of_rows(columns, rows)
    columns.note_columns()
    return ChainLengths(
        lengths[rows],
        index.types,
        classes=index.classes,
        index=index.codes[rows],
        seeds=seeds[rows],
        censored=censored[rows],
        min_generations=shortest[rows],
        frequency=frequency[rows],
        covariates=values,
        labels=[table.where(row) for row in rows.tolist()],
        period=period_of(records.dates),
    ).with_records(records)


def _from_cases(columns: Columns, column: Column) -> ChainLengths:
    """Cases may count their generations from 0 or from 1, as long as every cluster does the same."""
    cases = read_cases(columns)
    generation = column.counts()[cases.row]
    first, last = cases.extremes(generation, np.ones(len(generation), bool))
    start = min(first.min(), 1)
    if (first != start).any():
        raise InputError(
            f"{columns.table.name}: {column.name!r} must give each case's generation, the index cases' being {start}, "
            f"but these clusters have no such case: {cases.name(first != start)}. Add their index cases, or give a "
            "row for each chain."
        )
    columns.note(
        "lengths_from_cases",
        f"Each cluster counts by its number of generations in {column.name!r}, and not by its size.",
    )
    clusters = count_cases(columns, cases, generation == start)
    index, untyped = clusters.index_by_label, len(clusters.case_labels) - 1
    censored = _unfinished(columns, clusters.censored, clusters.major)
    return ChainLengths(
        last - start + 1,  # type: ignore[operator]
        clusters.types,
        classes=clusters.classes,
        index=np.where(index.max(axis=1) == clusters.seeds, index.argmax(axis=1), untyped),
        seeds=clusters.seeds,
        censored=censored,
        min_generations=_shortest(columns, clusters.min_size, clusters.seeds),
        covariates=clusters.covariates,
        labels=clusters.labels,
        period=clusters.period,
    ).with_records(clusters.records)


def _index_labels(columns: Columns) -> CaseLabels:
    """The type of each chain's index case."""
    if columns.options.type_column is None and (column := columns.find("index")):
        return read_labels(columns, column)
    columns.applies("types")
    types = columns.options.types
    if types and not (columns.matches("type") or columns.options.breaks):
        labels = CaseLabels(types, {}, np.zeros(len(columns.table.cells), np.int64))
        return labels if len(types) == 1 else replace(labels, codes=labels.codes + len(types))
    return assign_types(columns)


def _unfinished(columns: Columns, censored: Flags, major: Flags) -> Flags:
    if major.any():
        columns.assume(
            "major_outbreaks_censored",
            f"Major outbreaks, which count as chains of at least their length: {major.sum():,}.",
        )
    return censored | major


def _shortest(columns: Columns, min_size: Integers, seeds: Integers) -> Integers:
    """A minimum size is a minimum length only if it asks for just one case beyond the index cases."""
    if (min_size > seeds + 1).any():
        raise InputError(
            f"{columns.table.name}: a minimum size of {min_size[min_size > seeds + 1][0]} cannot be allowed for in "
            "chain lengths, which do not say how large a chain is. Fit the final sizes, or give the shortest chain "
            "that would be recorded in a column 'min_generations'."
        )
    return np.where(min_size > seeds, 2, 1)
