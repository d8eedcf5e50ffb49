"""A study's data as a check sees them, and simulated copies of them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.kinds import replicate
from gwjax.evidence.live.timing import RELATIVE_R
from gwjax.evidence.simulation import attempts_limited_to
from gwjax.evidence.table import Evidence, Observation
from gwjax.model.priors import Samples, as_parameters
from gwjax.model.processes import ProcessModel
from gwjax.model.space import Values
from gwjax.offspring import Process
from gwjax.shapes import Floats, Integers, split_by, unique_rows
from gwjax.study import Source, Study

_MOST_PARTS = 24
#: How many draws a check wants. It uses fewer of them the dearer a replicate is.
MOST_REPLICATES = 200
_FEWEST_REPLICATES, _MOST_OBSERVATIONS = 20, 20_000
# In simulated observations: the whole budget, and what one call costs with a built-in family and with any other.
_BUDGET, _PER_CALL, _PER_CUSTOM_CALL = 400_000, 1500, 20_000
_MOST_ATTEMPTS = 10 * _BUDGET


@dataclass(frozen=True, eq=False)
class Dataset:
    """One file's evidence, with some draws of the process that made it.

    A file's trees and final sizes are one table of sizes here, since which clusters have all their links depends
    on how large they are.
    """

    name: str
    table: Evidence
    observation: Observation
    #: Its sources' numbers in the study. Their rows stand end to end in `table`.
    sources: tuple[int, ...]
    #: The rows that share a process. Beyond `_MOST_PARTS` strata, like ones share their average.
    part: Integers
    #: The parameters that hold in each part, as [parts, draws, ...].
    values: Mapping[str, Floats]
    model: ProcessModel

    @property
    def n_parts(self) -> int:
        return int(self.part.max()) + 1

    @property
    def n_draws(self) -> int:
        return next(iter(self.values.values())).shape[1]

    def process(self, values: Values) -> Process:
        """As this file sees it, at one entry of `self.values`. It can be traced."""
        return self.model.observed(values)

    def replicate(self, draw: int, rng: np.random.Generator) -> Iterator[tuple[Integers, Evidence]]:
        """For each part, a simulated row for each of its observations, and the row of `table` that each mirrors."""
        for part, (rows, table) in enumerate(self._parts):
            process = self.model.observed(
                {name: draws[part, draw] for name, draws in self.values.items()}, in_numpy=True
            )
            if table.periods:
                relative = {RELATIVE_R: self.values[RELATIVE_R][part, draw]}
                process = process._replace(parameters={**process.parameters, **relative})
            simulated = replicate(table, process, self.observation, rng)
            yield np.repeat(rows, table.frequency), simulated

    @cached_property
    def _parts(self) -> list[tuple[Integers, Evidence]]:
        return [(rows, self.table.take(rows)) for rows in split_by(self.part[:, None])]


def datasets(study: Study, draws: Samples) -> list[Dataset]:
    """`draws` are [draws, ...], as `Fit.draws` gives them."""
    values = {name: np.asarray(array, float) for name, array in as_parameters(study.structure, draws).items()}
    found = []
    for numbers in collected_together(study.sources):
        sources = [study.sources[number] for number in numbers]
        first, *others = (source.table.as_checked() for source in sources)
        found.append(_dataset(study, sources[0].origin, first.followed_by(*others), numbers, values))
    return found


def collected_together(sources: Sequence[Source]) -> list[tuple[int, ...]]:
    """The sources' numbers, with some trees and the final sizes that complete them as one."""
    found: list[tuple[int, ...]] = []
    for number, source in enumerate(sources):
        if number and _completes(source, sources[number - 1]):
            found[-1] += (number,)
        else:
            found.append((number,))
    return found


def _completes(second: Source, first: Source) -> bool:
    """They are of one file; or have no names, and stand as `read_evidence` and `simulate_trees` give them."""
    are_unnamed = all(re.fullmatch(r"source \d+", source.name) for source in (second, first))
    is_same_file = second.origin == first.origin or are_unnamed
    return is_same_file and second.own == first.own and first.table.is_completed_by(second.table)


def _dataset(study: Study, name: str, table: Evidence, sources: tuple[int, ...], values: Samples) -> Dataset:
    structure, source = study.structure, sources[0]
    covariation, stratum = structure.strata_in(source, table)
    n_draws, n_strata = len(next(iter(values.values()))), int(stratum.max()) + 1
    varied = {
        name: np.broadcast_to(array, (n_draws, n_strata)) if array.ndim == 1 else np.asarray(array)
        for name, array in ProcessModel.of(structure, source, *covariation).varied(values).items()  # type: ignore[arg-type]
    }
    if table.periods:
        varied, stratum = _across_periods(varied, stratum)
        n_strata = int(stratum.max()) + 1
    part = np.arange(n_strata) if n_strata <= _MOST_PARTS else _like_strata(varied)
    weights = (part[:, None] == np.arange(part.max() + 1)) * np.bincount(stratum, table.frequency)[:, None]
    by_part = {
        name: np.moveaxis(array @ (weights / weights.sum(axis=0)), -1, 0) for name, array in varied.items()
    }

    shared = {
        name: np.broadcast_to(array, (weights.shape[1], *array.shape))
        for name, array in values.items()
        if name in structure.used_by(source)
    }
    observation = study.sources[source].observation
    return Dataset(
        name, table, observation, sources, part[stratum], shared | by_part, ProcessModel.of(structure, source)
    )


def _across_periods(varied: Mapping[str, Floats], stratum: Integers) -> tuple[dict[str, Floats], Integers]:
    """From a stratum for each row and period to one for each row, with its highest R and each period's share of it."""
    first, of_row = unique_rows(stratum)
    by_period = varied["R"][:, stratum[first].T]
    highest = by_period.max(axis=1)
    shared = {name: draws[..., stratum[first, 0]] for name, draws in varied.items()}
    return shared | {"R": highest, RELATIVE_R: by_period / highest[:, None]}, of_row


def _like_strata(varied: Mapping[str, Floats]) -> Integers:
    """A part for each stratum, made by halving whichever part has the most unlike parameters."""
    typical = np.vstack([np.median(array, axis=0).reshape(-1, array.shape[-1]) for array in varied.values()])
    logs = np.log(np.clip(typical, 1e-12, 1e12))
    part = np.zeros(logs.shape[1], np.int64)
    for new in range(1, _MOST_PARTS):
        spreads = np.array([logs[:, part == old].var(axis=1) * (part == old).sum() for old in range(new)])
        old, parameter = np.unravel_index(spreads.argmax(), spreads.shape)
        if spreads.max() < 1e-12:
            break
        part[(part == old) & (logs[parameter] > logs[parameter, part == old].mean())] = new
    return part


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
    per_call = _PER_CALL if data.model.offspring.custom is None else _PER_CUSTOM_CALL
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
    with_cases = with_cases and len(data.table.types) > 1 and data.table.labelled_cases() is not None
    outcomes, cases = [], []
    for draw in draws:
        rows, tables = zip(*data.replicate(draw, rng), strict=True)
        order = np.argsort(np.concatenate(rows), kind="stable")
        outcomes.append(np.concatenate([table.outcomes().values for table in tables])[order])
        if with_cases:
            cases.append(np.concatenate([_typed_cases(table) for table in tables])[order])
    rows_mirrored = np.repeat(np.arange(len(data.table)), data.table.frequency)
    return Replicates(rows_mirrored, np.array(outcomes), np.array(cases) if with_cases else None)


def _typed_cases(simulated: Evidence) -> Integers:
    labelled = simulated.labelled_cases()
    assert labelled is not None, "a replicate is of the same kind as its table"
    return labelled.cases[:, : len(simulated.types)]


def _affordable_sample(data: Dataset, rng: np.random.Generator) -> tuple[Dataset, Integers]:
    """The data set, or a random part of a very large one; and the rows that are kept."""
    frequency = data.table.frequency
    if frequency.sum() <= _MOST_OBSERVATIONS:
        return data, np.arange(len(frequency))
    sampled = rng.binomial(frequency, _MOST_OBSERVATIONS / frequency.sum())
    kept = np.flatnonzero(sampled)
    parts, part = np.unique(data.part[kept], return_inverse=True)
    values = {name: array[parts] for name, array in data.values.items()}
    return replace(
        data, table=data.table.take(kept).replace(frequency=sampled[kept]), part=part, values=values
    ), kept
