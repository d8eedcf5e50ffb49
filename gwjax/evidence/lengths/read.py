"""Chain lengths: a row for each chain, or a line list with each case's generation."""

from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.labels import CaseLabels, assign_types, read_labels
from gwjax.evidence.reading.line_list import count_cases, read_cases
from gwjax.evidence.reading.open_clusters import open_rows
from gwjax.evidence.reading.rows import counts_or_bounds, frequencies, note_inapplicable, observation
from gwjax.io.column import BLANK, Column
from gwjax.io.names import is_of_tracing
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_TOO_MANY_FOR_NO_SINGLE = 10  # chains


def read_chain_lengths(columns: Columns) -> ChainLengths:
    column, options = columns.find("generations"), columns.options
    assert column is not None, "the kind was told by this column"
    if not (options.generations_column or is_of_tracing(column.name)):
        columns.warnings.append(
            f"{columns.table.name}: {column.name!r} was read as generations. Confirm with "
            f"{option('generations_column', column.name)}; if it counts cases, set "
            f"{option('size_column', column.name)}."
        )
    note_inapplicable(columns, "chain lengths")
    ids = columns.matches("cluster")
    ids_repeat = (
        bool(ids) and not columns.scoping and len(set(ids[0].cells[ids[0].known])) < ids[0].known.sum()
    )
    is_line_list = options.layout == "line-list" or (options.layout is None and ids_repeat)
    table = (_from_cases if is_line_list else _from_chains)(columns, column)
    is_unconditioned = (table.min_generations == 1).all() and table.frequency.sum() >= _TOO_MANY_FOR_NO_SINGLE
    if is_unconditioned and table.generations.min() > 1:
        doubt = (
            f"{columns.table.name} has no chain of one generation, an index case who infected nobody. If those go "
            f"unrecorded, R is overstated: set {option('min_size', 2)}."
        )
        return table.replace(warnings=(*table.warnings, doubt))
    return table


def _from_chains(columns: Columns, column: Column) -> ChainLengths:
    table, options = columns.table, columns.options
    columns.notes.append(
        f"{table.name} was read as chain lengths, the index case being the first generation."
    )
    advice = " (the index case is the first generation, so add 1 to lengths that count from 0)"
    lengths, is_bound = counts_or_bounds(column, least=1, advice=advice)
    index = _index_labels(columns)
    seeds = np.maximum(observation(columns, "seeds"), 1)
    censored = is_bound | _unfinished(
        columns, observation(columns, "censored") == 1, observation(columns, "major") == 1
    )
    if options.quiet_days is not None:
        censored |= open_rows(columns)
    min_size = observation(columns, "min_size")
    shortest = _shortest(columns, np.where(min_size == BLANK, options.min_size, min_size), seeds)
    if stated := columns.lookup("min_generations"):
        shortest = np.maximum(shortest, columns.take(stated).counts(least=1, blank=1))
    frequency = frequencies(columns, lengths, "chains")
    rows = np.flatnonzero(frequency)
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
        notes=columns.notes,
        warnings=columns.warnings,
        period=period_of(columns, rows),
    )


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
    columns.notes.append(
        f"Each cluster counts by its number of generations in {column.name!r}, and not by its size."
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
        notes=columns.notes,
        warnings=columns.warnings,
        period=clusters.period,
    )


def _index_labels(columns: Columns) -> CaseLabels:
    """The type of each chain's index case."""
    if columns.options.type_column is None and (column := columns.find("index")):
        return read_labels(columns, column)
    types = columns.options.types
    if types and not (columns.matches("type") or columns.options.breaks):
        labels = CaseLabels(types, {}, np.zeros(len(columns.table.cells), np.int64))
        return labels if len(types) == 1 else replace(labels, codes=labels.codes + len(types))
    return assign_types(columns)


def _unfinished(columns: Columns, censored: Flags, major: Flags) -> Flags:
    if major.any():
        columns.notes.append(
            f"Major outbreaks, which count as chains of at least their length: {major.sum():,}."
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
