"""A study's data as a check sees them: a table for each file, and the process behind each of its rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwjax.evidence.kinds import likelihood_for
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Observation
from gwjax.evidence.trees.table import Trees, all_final_sizes
from gwjax.model.laws import Law, View
from gwjax.model.priors import Draws, with_own_R
from gwjax.model.space import Values
from gwjax.offspring import Process
from gwjax.shapes import Floats, Integers, split_by
from gwjax.study import Source, Study

_MOST_PARTS = 24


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
    view: View
    law: Law

    @property
    def n_parts(self) -> int:
        return int(self.part.max()) + 1

    @property
    def n_draws(self) -> int:
        return next(iter(self.values.values())).shape[1]

    def process(self, values: Values) -> Process:
        """As this file sees it, at one entry of `self.values`. It can be traced."""
        return self.view.strata(self.law, values).at(0)

    def replicate(self, draw: int, rng: np.random.Generator) -> Iterator[tuple[Integers, Evidence]]:
        """For each part, a simulated row for each of its observations, and the row of `table` that each mirrors."""
        for part, (rows, table) in enumerate(self._parts):
            process = self.view.on_host(
                self.law, {name: own[part, draw] for name, own in self.values.items()}
            )
            simulated = likelihood_for(table).replicate(table, process, self.observation, rng)
            yield np.repeat(rows, table.frequency), simulated

    @cached_property
    def _parts(self) -> list[tuple[Integers, Evidence]]:
        return [(rows, self.table.take(rows)) for rows in split_by(self.part[:, None])]


def datasets(study: Study, draws: Draws) -> list[Dataset]:
    """`draws` are [draws, ...], as `Fit.draws` gives them."""
    values = {name: np.asarray(own, float) for name, own in with_own_R(study.structure, draws).items()}
    found = []
    for numbers in collected_together(study.sources):
        sources = [study.sources[number] for number in numbers]
        pooled = all_final_sizes([source.table for source in sources])
        found.append(_dataset(study, sources[0].origin, pooled or sources[0].table, numbers, values))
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


def _completes(sizes: Source, trees: Source) -> bool:
    """They are of one file; or have no names, and stand as `read_evidence` and `simulate_trees` give them."""
    if not (isinstance(trees.table, Trees) and isinstance(sizes.table, Clusters)):
        return False
    are_unnamed = all(re.fullmatch(r"source \d+", source.name) for source in (sizes, trees))
    ours, theirs = ((own.own, own.table.classes, own.table.covariates.keys()) for own in (sizes, trees))  # type: ignore[attr-defined]
    return (sizes.origin == trees.origin or are_unnamed) and ours == theirs


def _dataset(study: Study, name: str, table: Evidence, sources: tuple[int, ...], values: Draws) -> Dataset:
    structure, source = study.structure, sources[0]
    covariation, stratum = structure.strata_in(source, table)
    n_draws, n_strata = len(next(iter(values.values()))), int(stratum.max()) + 1
    varied = {
        name: np.broadcast_to(own, (n_draws, n_strata)) if own.ndim == 1 else np.asarray(own)
        for name, own in View.of(structure, source, *covariation).varied(values, np).items()  # type: ignore[arg-type]
    }
    part = np.arange(n_strata) if n_strata <= _MOST_PARTS else _like_strata(varied)
    weights = (part[:, None] == np.arange(part.max() + 1)) * np.bincount(stratum, table.frequency)[:, None]
    by_part = {
        name: np.moveaxis(own @ (weights / weights.sum(axis=0)), -1, 0) for name, own in varied.items()
    }

    view = View.of(structure, source, {}, {})
    used = (*structure.of_law, "R", "index_probs", view.detection, view.same_sequence)
    shared = {
        name: np.broadcast_to(own, (weights.shape[1], *own.shape))
        for name, own in values.items()
        if name in used
    }
    observation = study.sources[source].observation
    return Dataset(
        name, table, observation, sources, part[stratum], shared | by_part, view, Law.of(structure)
    )


def _like_strata(varied: Mapping[str, Floats]) -> Integers:
    """A part for each stratum, made by halving whichever part has the most unlike parameters."""
    typical = np.vstack([np.median(own, axis=0).reshape(-1, own.shape[-1]) for own in varied.values()])
    logs = np.log(np.clip(typical, 1e-12, 1e12))
    part = np.zeros(logs.shape[1], np.int64)
    for new in range(1, _MOST_PARTS):
        spreads = np.array([logs[:, part == old].var(axis=1) * (part == old).sum() for old in range(new)])
        old, parameter = np.unravel_index(spreads.argmax(), spreads.shape)
        if spreads.max() < 1e-12:
            break
        part[(part == old) & (logs[parameter] > logs[parameter, part == old].mean())] = new
    return part
