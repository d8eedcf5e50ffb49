"""Clusters with dates, simulated a generation at a time, in NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gwjax.errors import BudgetError
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import RELATIVE_R, Timing
from gwjax.evidence.records import NO_INFECTOR
from gwjax.evidence.simulation import Transmission, until_enough
from gwjax.evidence.table import Observation
from gwjax.offspring import Process
from gwjax.shapes import Flags, Floats, Integers, split_by

_MOST_CASES = 20_000_000
#: A replicate is followed to twice the largest cluster in the data, and at least to this many known cases.
_LEAST_CAP = 250


class DatedCases(NamedTuple):
    """Cases up to today, each after its infector."""

    cluster: Integers
    age: Integers
    type: Integers
    #: A place in these arrays, or NO_INFECTOR.
    infector: Integers
    #: Whether it is in the data.
    is_known: Flags

    def counts(self, n_clusters: int, n_types: int) -> Integers:
        """[clusters, types]: the known cases."""
        cells = (self.cluster * n_types + self.type)[self.is_known]
        return np.bincount(cells, minlength=n_clusters * n_types).reshape(n_clusters, n_types)

    def first_known(self, n_clusters: int) -> Integers:
        """The age of each cluster's first known case, or -1 if it has none."""
        oldest = np.full(n_clusters, -1)
        np.maximum.at(oldest, self.cluster[self.is_known], self.age[self.is_known])
        return oldest


#: From each index case's cluster, in rising order, and its age, to all the cases and the clusters that were cut short.
Growth = Callable[[Integers, Integers], tuple[DatedCases, Flags]]


def growth(transmission: Transmission, timing: Timing, rng: np.random.Generator, max_size: float) -> Growth:
    """A cluster is cut short at the end of the generation in which it reaches `max_size` known cases."""
    index_probs, n_types = transmission.index_probs, len(transmission.index_probs)
    detection = np.ones(n_types) if transmission.detection is None else transmission.detection
    relative = relative_transmission(transmission.process)
    passed = timing.interval.cdf(np.arange(timing.interval.longest + 1))

    def simulate(cluster: Integers, age: Integers) -> tuple[DatedCases, Flags]:
        case_type = rng.choice(n_types, len(cluster), p=index_probs / index_probs.sum())
        infector, sizes = np.full(len(cluster), NO_INFECTOR), np.zeros(cluster[-1] + 1, np.int64)
        generations, so_far = [], 0
        while len(cluster):
            is_known = rng.random(len(cluster)) < detection[case_type] * timing.delay.cdf(age)
            generations.append(DatedCases(cluster, age, case_type, infector, is_known))
            sizes += np.bincount(cluster[is_known], minlength=len(sizes))

            caused = transmission.infect(rng, np.eye(n_types, dtype=np.int64)[case_type])
            caused[sizes[cluster] >= max_size] = 0
            if so_far + caused.sum() > _MOST_CASES:
                raise BudgetError(
                    f"These clusters have over {_MOST_CASES:,} cases; simulate fewer, or fewer days."
                )
            source, case_type = np.divmod(np.repeat(np.arange(caused.size), caused.ravel()), n_types)
            age = age[source] - np.searchsorted(passed, rng.random(len(source)), side="right")
            happened = (age >= 0) & (rng.random(len(age)) < relative[timing.period_at(age)])
            source, age, case_type = source[happened], age[happened], case_type[happened]
            infector, so_far, cluster = so_far + source, so_far + len(cluster), cluster[source]
        return DatedCases(*map(np.concatenate, zip(*generations, strict=True))), sizes >= max_size

    return simulate


def relative_transmission(process: Process) -> Floats:
    """Each period's R as a share of the process's own."""
    return np.asarray(process.parameters.get(RELATIVE_R, [1.0]), np.float64)


def replicate_sizes(
    table: SizesSoFar,
    process: Process,
    observation: Observation,
    rng: np.random.Generator,
    cap: int | None = None,
) -> SizesSoFar:
    """A typed cluster for each in `table`, of the same age, with as many index cases and the same minimum size."""
    cap = cap or max(_LEAST_CAP, 2 * int(max(table.sizes.max(), table.min_size.max())))
    simulate = growth(Transmission.of(process, only_ended=False), table.timing, rng, cap)
    row = np.repeat(np.arange(len(table)), table.frequency)
    if table.has_unknown_cases(observation):
        counts = np.zeros((len(row), len(table.types)), np.int64)
        for alike in split_by(np.column_stack([table.seeds, table.min_size])[row]):
            counts[alike] = _given_first_known(table, row[alike], observation.thinned, simulate, rng)
    else:
        counts = _given_start(table, row, simulate)
    is_capped = counts.sum(axis=1) >= cap
    return SizesSoFar(
        np.where(is_capped[:, None], 0, counts),
        table.types,
        untyped=np.where(is_capped, cap, 0),
        censored=is_capped,
        seeds=table.seeds[row],
        min_size=table.min_size[row],
        timing=table.timing,
        age=table.age[row],
        start_cases=table.start_cases[row],
        start_age=table.start_age[row],
    )


def _given_start(table: SizesSoFar, row: Integers, simulate: Growth) -> Integers:
    """Each row's cluster is tried again until it reaches its minimum size."""
    is_wanted = np.ones(len(row), bool)

    def attempt(count: int) -> tuple[Integers, Integers]:
        tried = np.resize(np.flatnonzero(is_wanted), max(count, is_wanted.sum()))
        cases = table.start_cases[row[tried]]
        cluster = np.repeat(np.arange(len(tried)), cases.sum(axis=1))
        found, _ = simulate(cluster, np.repeat(table.start_age[row[tried]], cases.ravel()))
        counts = found.counts(len(tried), len(table.types))
        recorded = np.flatnonzero(counts.sum(axis=1) >= table.min_size[row[tried]])
        served, first = np.unique(tried[recorded], return_index=True)
        is_wanted[served] = False
        return served, counts[recorded[first]]

    served, counts = until_enough(attempt, len(row))
    return counts[np.argsort(served)]


def _given_first_known(
    table: SizesSoFar, row: Integers, misses_cases: bool, simulate: Growth, rng: np.random.Generator
) -> Integers:
    """Clusters start at a steady rate, and each serves a row in whose window its first known case falls."""
    timing, seeds, min_size = table.timing, table.seeds[row[0]], table.min_size[row[0]]
    youngest, oldest = timing.windows(table.age)[row].T
    earliest = timing.earliest_start(oldest, misses_cases)
    is_wanted = np.ones(len(row), bool)

    def attempt(count: int) -> tuple[Integers, Integers]:
        starts = rng.integers(youngest[is_wanted].min(), earliest[is_wanted].max() + 1, count)
        found, _ = simulate(np.repeat(np.arange(count), seeds), np.repeat(starts, seeds))
        counts, first_known = found.counts(count, len(table.types)), found.first_known(count)
        is_recorded = counts.sum(axis=1) >= min_size
        served, chosen = [], []
        for start, end in set(zip(youngest[is_wanted].tolist(), oldest[is_wanted].tolist(), strict=True)):
            wanted = np.flatnonzero(is_wanted & (youngest == start))
            offered = np.flatnonzero(is_recorded & (start <= first_known) & (first_known <= end))
            served.append(wanted[: len(offered)])
            chosen.append(offered[: len(wanted)])
        is_wanted[np.concatenate(served)] = False
        return np.concatenate(served), counts[np.concatenate(chosen)]

    served, counts = until_enough(attempt, len(row))
    return counts[np.argsort(served)]
