"""Observations that the model would almost never produce."""

from collections.abc import Iterator
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.sizes.coarsening import coarsened
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Observation
from gwjax.evidence.trees.table import Trees
from gwjax.shapes import Flags, Floats, Integers, log_factorial
from gwjax.study import Study

FALSE_ALARMS = 0.01
_MOST_NAMED = 3


class Scored(NamedTuple):
    """One source's distinct rows, and how well the model explains each."""

    table: Evidence
    #: The log of its posterior mean probability, given how many of its cases went untyped.
    log_probability: Floats
    #: Whether the model would give an observation so improbable in under 1% of data sets.
    is_implausible: Flags


def scored(study: Study, pointwise: Floats) -> list[Scored]:
    log_p = _log_of_mean(pointwise.reshape(-1, pointwise.shape[-1]))
    n_observations = sum(int(source.table.frequency.sum()) for source in study.sources)
    found, start = [], 0
    for source in study.sources:
        table = source.table.distinct()[0]
        own = log_p[start : start + len(table)] - _log_labellings(table, source.observation)
        found.append(Scored(table, own, own < np.log(FALSE_ALARMS / n_observations) + log_weight(table)))
        start += len(table)
    return found


def misfit_warnings(study: Study, pointwise: Floats) -> Iterator[str]:
    for table, log_p, is_implausible in scored(study, pointwise):
        if rows := [row for row in np.argsort(log_p).tolist() if is_implausible[row]]:
            names = ", ".join(map(table.describe, rows[:_MOST_NAMED]))
            more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
            yield (
                f"The model does not explain {names}{more}: it would almost never produce such a "
                f"{'cluster' if table.unit == 'cluster' else 'record'}. Check the record, or try another model; "
                "the estimates may depend on it."
            )


@singledispatch
def log_weight(table: Evidence) -> Floats:
    """For each row, the log of its share of a weight of 1 that is spread over all that could have been observed.

    All the outcomes whose probability is under c times their weight then have, together, a chance under c.
    A kind of evidence that gives no weights is never called implausible.
    """
    return np.full(len(table), -np.inf)


@log_weight.register
def _(table: Clusters) -> Floats:
    return _log_of_count(table.sizes) - _log_mixes(table.sizes, table) - _log_mixes(table.seeds, table)


@log_weight.register
def _(table: Trees) -> Floats:
    # There are fewer than 4^n forests of n cases.
    return _log_of_count(table.sizes) - table.sizes * np.log(4 * len(table.types))


@log_weight.register
def _(table: SecondaryCases) -> Floats:
    return _log_of_count(table.totals + 1) - _log_mixes(table.totals, table) - np.log(len(table.types))


@log_weight.register
def _(table: ChainLengths) -> Floats:
    return _log_of_count(table.generations) - _log_mixes(table.seeds, table)


def _log_of_count(counts: Integers) -> Floats:
    """The weights 1 / (n (n + 1)) sum to 1."""
    return -np.log(counts * (counts + 1.0))


def _log_mixes(counts: Integers, table: Evidence) -> Floats:
    return _log_arrangements(counts, np.full(len(counts), len(table.types) - 1))


def _log_arrangements(these: Integers, those: Integers) -> Floats:
    return log_factorial(these + those) - log_factorial(these) - log_factorial(those)


def _log_labellings(table: Evidence, observation: Observation) -> Floats:
    """The weighted likelihood adds up every choice of which cases lost their labels, and so can exceed 1."""
    if not isinstance(table, Clusters) or observation.untyped == "unweighted" or len(table.types) == 1:
        return np.zeros(len(table))
    counted = coarsened(table, observation.detail) if observation.detail else table
    cases = counted.cases_by_label - (0 if observation.thinned else counted.index_by_label)
    return np.where(
        table.censored | table.major, 0, _log_arrangements(cases[:, :-1].sum(axis=1), cases[:, -1])
    )


def _log_of_mean(logs: Floats) -> Floats:
    top = np.nan_to_num(logs.max(axis=0), neginf=0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).mean(axis=0))
