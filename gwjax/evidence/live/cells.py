"""Sizes so far as cells of the contour, and what they cost. Nothing here imports JAX.

A row's likelihood is one cell, times a number of orders, divided by the chance of reaching its minimum size. Labels
and index cases count as they do for final sizes, so an old cluster has the likelihood of its final size.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.labelled import index_arguments
from gwjax.evidence.live.circles import DatedCells, Layout
from gwjax.evidence.live.table import UNIDENTIFIED, SizesSoFar
from gwjax.evidence.sizes.coarsening import coarsened, describe_merging, is_merged
from gwjax.evidence.sizes.cost import finest_quick_detail
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.shapes import Flags, Floats, Integers, log_factorial, unique_rows

#: The work of one value that a detail of "auto" aims for, which makes a fit take about a minute.
_AIM = 1e7
#: If even the coarsest detail misses that, a finer may take so many times as long. Long scans are slow enough already.
_SLACK = 1.25
#: Seconds to trace and compile the scan, with its search for radii and its gradient.
_COMPILING = 4.0


class Rows(NamedTuple):
    """A table's rows in terms of distinct cells."""

    layout: Layout
    cell: Integers
    #: The cell by which each row is divided, or -1 for none.
    condition: Integers
    log_orders: Floats
    #: Whether the row is taken at `Timing.settled_age`, and not at its own age.
    is_settled: Flags


def rows_of(table: SizesSoFar, stratum: Integers, observation: Observation, situation: Situation) -> Rows:
    table.check(observation)
    if situation.method not in ("auto", "contour"):
        raise InputError(
            f"With a serial interval, probabilities come from the contour; remove {option('method')}."
        )
    timing, has_unknown_cases = table.timing, table.has_unknown_cases(observation)
    counted = _as_counted(table, has_unknown_cases)
    recorded = counted if observation.detail is None else coarsened(counted, observation.detail)
    others = recorded.cases_by_label - recorded.index_by_label

    # Labels that allow the same types are one class. In sorted order, that of all the types is last.
    allowed = np.vstack([recorded.label_types, table.label_types, np.ones(len(table.types), bool)])
    first, class_of = unique_rows(allowed)
    classes, n_labels = allowed[first], others.shape[1]
    counts = others @ (class_of[:n_labels, None] == np.arange(len(classes)))
    in_all = np.arange(len(classes)) == len(classes) - 1

    if has_unknown_cases:
        window = timing.windows(table.age)
        index_age = timing.earliest_start(window[:, 1:], observation.thinned)
        index_cases = table.index_cases(observation)[:, None]
        index_label = np.full((len(table), 1), UNIDENTIFIED)
    else:
        window = np.zeros((len(table), 0), np.int64)
        index_age, index_cases, index_label = table.start_age, table.start_cases, table.start_label
    is_counted = index_label == UNIDENTIFIED
    index_class = class_of[n_labels:][index_label]

    least = np.maximum(table.sizes, table.min_size) - (index_cases * ~is_counted).sum(axis=1)
    observed = DatedCells(
        classes=classes,
        counts=np.where(table.censored[:, None], np.maximum(least, 0)[:, None] * in_all, counts),
        is_tail=table.censored,
        stratum=stratum.reshape(len(table), -1),
        index_cases=index_cases,
        index_age=index_age,
        index_class=index_class,
        is_counted=is_counted,
        window=window,
    )
    selected = np.flatnonzero(table.min_size > (1 if has_unknown_cases else index_cases.sum(axis=1)))
    large_enough = replace(
        observed,
        counts=table.min_size[:, None] * in_all,
        is_tail=np.ones(len(table), bool),
        index_class=np.full_like(index_class, len(classes) - 1),
        is_counted=np.ones_like(is_counted),
    )[selected]

    columns = {
        name: np.concatenate([ours, large_enough.columns()[name]])
        for name, ours in observed.columns().items()
    }
    cells = replace(observed, **columns)
    is_settled = np.zeros(len(table), bool)
    if not has_unknown_cases:
        settled_age = timing.settled_age(cells.totals + (cells.index_cases * ~cells.is_counted).sum(axis=1))
        is_settled = (cells.oldest > settled_age)[: len(table)]
        cells = replace(cells, index_age=np.minimum(cells.index_age, settled_age[:, None]))
    first, cell = unique_rows(
        np.hstack([column.reshape(len(cells), -1) for column in cells.columns().values()])
    )

    condition = np.full(len(table), -1)
    condition[selected] = cell[len(table) :]
    log_labellings = log_factorial(counts).sum(axis=1) - log_factorial(others).sum(axis=1)
    log_orders = log_labellings * ~table.censored + (0 if has_unknown_cases else _log_orders_of_index(table))
    layout = Layout.cheapest(cells[first], timing, situation)
    return Rows(layout, cell[: len(table)], condition, log_orders, is_settled)


def cost_of_sizes_so_far(
    table: SizesSoFar, stratum: Integers, observation: Observation, situation: Situation, detail: Detail
) -> Cost:
    """`SizesSoFar.cost`."""
    counted = _as_counted(table, table.has_unknown_cases(observation))
    remedy = f"censor the largest with {option('censor_at')}"
    if len(table.types) > 1:
        remedy += f", use fewer types, or lower {option('detail')}"

    @cache
    def cost_at(detail: int | None) -> Cost:
        if detail is not None and not is_merged(counted, detail).any():
            return cost_at(None)
        layout = rows_of(table, stratum, replace(observation, detail=detail), situation).layout
        return Cost(detail, layout.work, _COMPILING, layout.megabytes).within_budget("sizes so far", remedy)

    cost = (
        finest_quick_detail(counted, cost_at, _AIM, _SLACK)
        if detail == "auto"
        else cost_at(None if detail == "full" else detail)
    )
    return cost if cost.detail is None else cost._replace(notes=tuple(describe_merging(counted, cost.detail)))


def _as_counted(table: SizesSoFar, has_unknown_cases: bool) -> Clusters:
    """The counts, with the index cases that the likelihood sets aside from them."""
    clusters = table.without_dates()
    if has_unknown_cases:
        return clusters.replace(index=None)
    has_label = table.start_label[:, :, None] == np.arange(len(table.case_labels))
    # A censored row may have lost the labels of some, and only its total is used.
    index = np.minimum((table.start_cases[:, :, None] * has_label).sum(axis=1), table.cases_by_label)
    return clusters.replace(
        **index_arguments(index, len(table.types)),
        seeds=table.start_cases.sum(axis=1),
    )


def _log_orders_of_index(table: SizesSoFar) -> Floats:
    """The log of the number of orders of the labelled index cases that fell ill on the same day."""
    is_labelled = (table.start_label != UNIDENTIFIED) & (table.start_label < len(table.case_labels) - 1)
    cases = table.start_cases * is_labelled
    is_same_day = table.start_age[:, :, None] == table.start_age[:, None]
    up_to = (np.tril(is_same_day) * cases[:, None]).sum(axis=2)
    return (log_factorial(up_to) - log_factorial(up_to - cases) - log_factorial(cases)).sum(axis=1)
