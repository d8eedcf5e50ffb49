"""Observations that the model would almost never produce.

A small probability is no surprise by itself, since a large cluster can come about in very many ways. So a row's
probability p is compared with its probability q under a fixed distribution, `Evidence.log_reference`. The outcomes
with p < c q have a chance under c in all, which is Markov's inequality for the likelihood ratio. With c = 1% divided by
the number of observations, the right model raises a false alarm in under 1% of data sets.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwjax.evidence.table import Evidence
from gwjax.messages import Message, listed, warning
from gwjax.shapes import Flags, Floats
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
        of_rows = log_p[start : start + len(table)] - table.log_labellings(source.observation)
        found.append(
            Scored(table, of_rows, of_rows < np.log(FALSE_ALARMS / n_observations) + table.log_reference())
        )
        start += len(table)
    return found


def misfit_warnings(study: Study, pointwise: Floats) -> Iterator[Message]:
    for table, log_p, is_implausible in scored(study, pointwise):
        if rows := [row for row in np.argsort(log_p).tolist() if is_implausible[row]]:
            names = [table.describe(row) for row in rows]
            yield warning(
                "implausible_rows",
                f"The model does not explain {listed(names, _MOST_NAMED)}: it would almost never produce such a "
                f"{'cluster' if table.unit == 'cluster' else 'record'}.",
                "Check the record, or try another model; the estimates may depend on it.",
                count=len(rows),
                worst=names[:_MOST_NAMED],
            )


def _log_of_mean(logs: Floats) -> Floats:
    top = np.nan_to_num(logs.max(axis=0), neginf=0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).mean(axis=0))
