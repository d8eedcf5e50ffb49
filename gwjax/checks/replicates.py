"""Simulated copies of a data set, each from another draw of the fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gwjax.checks.dataset import Dataset
from gwjax.errors import InputError
from gwjax.evidence.drawing import attempts_limited_to
from gwjax.shapes import Integers

#: How many draws a check wants. It uses fewer of them the dearer a replicate is.
MOST_REPLICATES = 200
_FEWEST_REPLICATES, _MOST_OBSERVATIONS = 20, 20_000
# In simulated observations: the whole budget, and what one call costs with a built-in law and with any other.
_BUDGET, _PER_CALL, _PER_CUSTOM_CALL = 400_000, 1500, 20_000
_MOST_ATTEMPTS = 10 * _BUDGET


class Replicates(NamedTuple):
    #: For each simulated observation, the row of the data set that it mirrors.
    rows: Integers
    #: [replicates, observations]
    outcomes: Integers
    #: [replicates, observations, types]; None if this kind of evidence counts no cases, or there is one type.
    cases: Integers | None


def replicates(data: Dataset, rng: np.random.Generator) -> Replicates | None:
    """None if the model records so few of its clusters that simulating them would take too long."""
    sample, kept = _affordable_sample(data, rng)
    per_call = _PER_CALL if data.law.custom is None else _PER_CUSTOM_CALL
    cost = sample.table.frequency.sum() + per_call * sample.n_parts
    count = np.clip(_BUDGET // cost, _FEWEST_REPLICATES, MOST_REPLICATES)
    try:
        with attempts_limited_to(_MOST_ATTEMPTS):
            found = simulated(sample, np.arange(count) * data.n_draws // count, rng)
    except InputError:  # too dear, or too large to count
        return None
    return found._replace(rows=kept[found.rows])


def simulated(
    data: Dataset, draws: Integers, rng: np.random.Generator, with_cases: bool = True
) -> Replicates:
    """A replicate from each of these draws, in the order of the table's observations."""
    n_types = len(data.table.types)
    with_cases = with_cases and n_types > 1 and hasattr(data.table, "cases_by_label")
    outcomes, cases = [], []
    for draw in draws:
        rows, tables = zip(*data.replicate(draw, rng), strict=True)
        order = np.argsort(np.concatenate(rows), kind="stable")
        outcomes.append(np.concatenate([table.outcomes().values for table in tables])[order])
        if with_cases:
            cases.append(np.concatenate([table.cases_by_label[:, :n_types] for table in tables])[order])
    rows_mirrored = np.repeat(np.arange(len(data.table)), data.table.frequency)
    return Replicates(rows_mirrored, np.array(outcomes), np.array(cases) if with_cases else None)


def _affordable_sample(data: Dataset, rng: np.random.Generator) -> tuple[Dataset, Integers]:
    """The data set, or a random part of a very large one; and the rows that are kept."""
    frequency = data.table.frequency
    if frequency.sum() <= _MOST_OBSERVATIONS:
        return data, np.arange(len(frequency))
    sampled = rng.binomial(frequency, _MOST_OBSERVATIONS / frequency.sum())
    kept = np.flatnonzero(sampled)
    parts, part = np.unique(data.part[kept], return_inverse=True)
    values = {name: own[parts] for name, own in data.values.items()}
    return replace(
        data, table=data.table.take(kept).replace(frequency=sampled[kept]), part=part, values=values
    ), kept
