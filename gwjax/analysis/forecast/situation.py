"""From a study and draws of its parameters to what a forecast starts from: clusters, and their transmission."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import cast

import jax
import numpy as np
from jaxtyping import Array

from gwjax.analysis.forecast.outlook import OpenCluster, Transmission
from gwjax.evidence.live.contour import with_changes
from gwjax.evidence.live.dates import Snapshot
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import Timing
from gwjax.evidence.records import NO_INFECTOR
from gwjax.evidence.table import Observation
from gwjax.inference.batch import evaluate_locally
from gwjax.model.processes import ProcessModel
from gwjax.offspring import Process
from gwjax.shapes import Flags, Floats, Integers, split_by, unique_rows
from gwjax.study import Source, Study


def has_live_clusters(source: Source) -> bool:
    """Whether its rows are clusters with dates, read with a serial interval."""
    return source.table.has_open_clusters and source.table.records.dates is not None


@dataclass(frozen=True, eq=False)
class LiveSource:
    """One source's clusters, with days counted from the day of the data."""

    study: Study
    number: int

    @property
    def table(self) -> SizesSoFar:
        return cast(SizesSoFar, self.study.sources[self.number].table)

    @property
    def timing(self) -> Timing:
        return self.table.timing

    @property
    def dates(self) -> Snapshot:
        dates = self.table.records.dates
        assert dates is not None and dates.as_of is not None, "a serial interval needs them"
        return Snapshot(dates, dates.as_of)

    @property
    def observation(self) -> Observation:
        return self.study.sources[self.number].observation

    @property
    def is_fully_seen(self) -> bool:
        return not self.table.has_unknown_cases(self.observation)

    @property
    def n_generations(self) -> int:
        """Those that transmit differently: the early ones, and then all the rest."""
        return self.observation.early_generations + 1

    @property
    def knows_generations(self) -> bool:
        """Whether the cases' generations are known, as far as they matter. Index cases alone need no links."""
        cases = self.table.records.cases
        return self.n_generations <= 2 or (cases is not None and not self.infector_is_unknown.any())

    @property
    def may_infect(self) -> Flags:
        """The rows with a known case that can still cause another."""
        return self.last > -self.timing.interval.longest

    @cached_property
    def infector_is_unknown(self) -> Flags:
        """For each case in those rows."""
        cases = self.table.records.cases
        assert cases is not None
        is_alone = self.sizes[cases.cluster] == 1
        return ((cases.infector == NO_INFECTOR) & ~cases.is_index & ~is_alone)[self.may_infect[cases.cluster]]

    @cached_property
    def first(self) -> Integers:
        return -self.dates.ages()

    @cached_property
    def last(self) -> Floats:
        """Each row's last onset; NaN where a cluster table does not give it."""
        return np.where(self.sizes == 1, self.first, self.dates.read.last - self.dates.as_of)

    @cached_property
    def sizes(self) -> Integers:
        """Each row's known cases, all of them even if the fit censors large clusters."""
        cases = self.table.records.cases
        return self.table.sizes if cases is None else np.bincount(cases.cluster, minlength=len(self.table))

    def undated(self) -> list[str]:
        """The clusters that have a case with no onset date."""
        cases = self.table.records.cases
        return (
            []
            if cases is None
            else [self.name(row) for row in np.unique(cases.cluster[np.isnan(cases.onset)])]
        )

    def name(self, row: int) -> str:
        """A cluster's ID, as its file gives it."""
        return self.table.label(row).removeprefix("cluster ")

    def transmission(
        self, rows: Integers, values: Mapping[str, Floats], is_uncertain: bool
    ) -> tuple[list[Transmission], Integers]:
        """That of each group among some rows, at draws of the parameters, and the group of each of those rows."""
        strata = self.study.structure.stratum(self.number, self.table).reshape(len(self.table), -1)[rows]
        examples, group = unique_rows(strata)
        model = ProcessModel.of_strata(self.study.structure, self.number)

        def at_draw(draw: Mapping[str, Array]) -> tuple[Process, Array]:
            process, kept = jax.vmap(partial(with_changes, model.strata(dict(draw))))(strata[examples])
            return jax.vmap(Process.by_generation)(process), kept

        processes, kept = evaluate_locally(at_draw, values, progress=False)
        groups = []
        for place in range(len(examples)):
            offspring, index_probs, detection = jax.tree.map(lambda leaf, at=place: leaf[:, at], processes)
            groups.append(
                Transmission(
                    offspring,
                    index_probs,
                    np.ones_like(index_probs) if detection is None else detection,
                    -np.array(self.timing.changes, np.int64),
                    kept[:, place],
                    self.timing.interval.pmf[1:],
                    self.timing.delay.cdf(np.arange(self.timing.delay.longest + 1)),
                    np.arange(offspring.n_types) // self.n_generations,
                    is_uncertain,
                )
            )
        return groups, group

    def clusters(self, rows: Integers) -> Iterator[OpenCluster]:
        """The dated cases of some rows of a line list."""
        cases, table = self.table.records.cases, self.table
        assert cases is not None
        cases = cases.of_clusters(rows)
        types = table.label_types[cases.label_codes(table.case_labels)]
        for row, members in zip(rows, split_by(cases.cluster), strict=True):
            members = members[np.isfinite(cases.onset[members])]
            members = members[np.lexsort((~cases.is_index[members], cases.onset[members]))]
            place = np.full(len(cases) + 1, NO_INFECTOR)
            place[members] = np.arange(len(members))
            infector, is_index = place[cases.infector[members]], cases.is_index[members].copy()
            # Index cases that the file does not identify are the earliest that have no infector.
            unidentified = max(int(table.seeds[row]) - is_index.sum(), 0)
            is_index[np.flatnonzero(~is_index & (infector == NO_INFECTOR))[:unidentified]] = True
            onset = (cases.onset[members] - self.dates.as_of).astype(np.int64)
            if not self.observation.thinned:
                is_index |= (infector == NO_INFECTOR) & ~_has_possible_infector(
                    onset, self.timing.interval.pmf
                )
            generation = np.where(is_index, 0, 1)
            for _ in range(self.n_generations - 2):
                generation = np.where(infector == NO_INFECTOR, generation, generation[infector] + 1)
            is_generation = np.minimum(generation, self.n_generations - 1)[:, None] == np.arange(
                self.n_generations
            )
            states = (types[members, :, None] & is_generation[:, None]).reshape(len(members), -1)
            yield OpenCluster(onset, states, infector, is_index)


def _has_possible_infector(onset: Integers, interval: Floats) -> Flags:
    """Whether each case of a cluster follows another by a serial interval that can occur.

    One that does not must be a further introduction. A study's own warnings name those clusters.
    """
    day = onset - onset.min()
    return np.convolve(np.bincount(day), interval)[day] > 0
