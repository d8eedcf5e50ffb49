"""Clusters with dates, simulated a generation at a time, in NumPy."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.declarations import whole_number
from gwjax.errors import BudgetError, InputError
from gwjax.evidence.live.dates import Snapshot
from gwjax.evidence.live.delays import check_delay
from gwjax.evidence.live.read import changes_on, timing_of
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import RELATIVE_R, Timing, refuse_for_live_data
from gwjax.evidence.live.traced import Exposures, SecondaryCasesSoFar, TreesSoFar
from gwjax.evidence.records import NO_INFECTOR, CaseRecords, Dates, Records
from gwjax.evidence.secondary.simulate import infector_probs
from gwjax.evidence.simulation import Simulator, Transmission, check_counts, until_enough
from gwjax.evidence.table import UNTYPED, Evidence, Named, Observation
from gwjax.evidence.write import covariate_columns, unusual_columns
from gwjax.io.dates import read_day
from gwjax.io.options import flags, option
from gwjax.offspring import GammaPoisson, Process
from gwjax.shapes import Flags, Floats, Integers, split_by

_MOST_CASES, _MOST_DAYS = 20_000_000, 50_000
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
        for alike in split_by(np.column_stack([table.index_cases(observation), table.min_size])[row]):
            counts[alike] = _given_first_known(table, row[alike], observation, simulate, rng)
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
    def attempt(tried: Integers) -> tuple[Integers, Flags]:
        cases = table.start_cases[tried]
        cluster = np.repeat(np.arange(len(tried)), cases.sum(axis=1))
        found, _ = simulate(cluster, np.repeat(table.start_age[tried], cases.ravel()))
        counts = found.counts(len(tried), len(table.types))
        return counts, counts.sum(axis=1) >= table.min_size[tried]

    return _until_recorded(row, attempt)


def _until_recorded(row: Integers, attempt: Callable[[Integers], tuple[Integers, Flags]]) -> Integers:
    """Counts for each entry of `row`. `attempt(rows)` gives counts, and which of them would have been recorded."""
    is_wanted = np.ones(len(row), bool)

    def serve(count: int) -> tuple[Integers, Integers]:
        tried = np.resize(np.flatnonzero(is_wanted), max(count, is_wanted.sum()))
        counts, is_recorded = attempt(row[tried])
        served, first = np.unique(tried[is_recorded], return_index=True)
        is_wanted[served] = False
        return served, counts[is_recorded][first]

    served, counts = until_enough(serve, len(row))
    return counts[np.argsort(served)]


def _given_first_known(
    table: SizesSoFar, row: Integers, observation: Observation, simulate: Growth, rng: np.random.Generator
) -> Integers:
    """Clusters start at a steady rate, and each serves a row in whose window its first known case falls."""
    timing, seeds, min_size = table.timing, table.index_cases(observation)[row[0]], table.min_size[row[0]]
    youngest, oldest = timing.windows(table.age)[row].T
    earliest = timing.earliest_start(oldest, observation.thinned)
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


def replicate_secondary_cases(
    table: SecondaryCasesSoFar,
    process: Process,
    observation: Observation,
    rng: np.random.Generator,
    cap: int | None = None,
) -> SecondaryCasesSoFar:
    """New secondary cases so far for the same infectors."""
    transmission = Transmission.of(process, only_ended=False)
    row = np.repeat(np.arange(len(table)), table.frequency)
    relative = relative_transmission(process)
    exposures = Exposures.of(np.zeros((len(table), len(relative)), np.int64), table.age, table.timing)
    seen = (exposures.elapsed @ relative)[exposures.place, None].clip(max=1)
    seen = seen if transmission.detection is None else seen * transmission.detection
    probs = infector_probs(table, process)

    def attempt(tried: Integers) -> tuple[Integers, Flags]:
        infectors = rng.multinomial(table.infectors[tried], probs[tried])
        counts = rng.binomial(transmission.infect(rng, infectors), seen[tried])
        return counts, counts.any(axis=1) | ~table.zero_truncated[tried]

    counts = _until_recorded(row, attempt)
    mirrored = table.take(row).replace(frequency=1, counts=counts, class_counts=0, untyped=0, censored=False)
    return mirrored.with_records(Records())


@dataclass(frozen=True, kw_only=True)
class LineListSimulator(Simulator):
    """Clusters that begin over the last `days` days, and their cases that are known on the day `as_of`."""

    kind = SizesSoFar.kind
    allows_detection = True
    #: Whether the line list says who infected whom.
    has_links: ClassVar[bool] = False

    seeds: int = 1
    min_size: int = 1
    #: As the settings of a study.
    serial_interval: str | None = None
    serial_interval_family: str | None = None
    report_delay: str | None = None
    change_on: str | None = None
    #: R from `change_on` on, as a multiple of R before.
    R_ratio: float | None = None
    #: A date or a day number. By default the days are numbered from 1.
    as_of: str | None = None
    days: int = 90
    #: The days in which the rate of introductions doubles. If None, it is steady.
    doubling_time: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_counts(seeds=self.seeds, min_size=self.min_size)
        whole_number("days", self.days, 1, _MOST_DAYS)
        if self.serial_interval is None:
            raise InputError(
                f"Dates need {option('serial_interval')}, as in {option('serial_interval', '7,3.5')}."
            )
        if (self.change_on is None) != (self.R_ratio is None):
            raise InputError(f"Give both {option('change_on')} and {option('R_ratio')}, or neither.")
        for name in ("R_ratio", "doubling_time"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{option(name)} is {value}; it must be above 0.")
        if self.has_links and self.report_delay is not None:
            raise InputError(
                f"Links cannot be fitted with {option('report_delay')}; simulate the sizes alone."
            )
        refuse_for_live_data(Observation(condition_on_extinction=self.condition_on_extinction))

    def prepare(self, process: Process) -> Transmission:
        if self.R_ratio is not None:
            highest = max(self.R_ratio, 1.0)
            if highest > 1 and not isinstance(process.offspring, GammaPoisson):
                raise InputError(f"For this family, {option('R_ratio')} can be at most 1.")
            relative = {RELATIVE_R: np.array([1, self.R_ratio]) / highest}
            process = process._replace(
                offspring=process.offspring.thinned(highest), parameters={**process.parameters, **relative}
            )
        return super().prepare(process)

    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[SizesSoFar]:
        timing, today = self._timing()
        grow, n_types = growth(transmission, timing, rng, math.inf), len(types)
        rate = 0.5 ** (np.arange(self.days) / (self.doubling_time or math.inf))

        def attempt(count: int) -> tuple[NDArray[np.object_]]:
            starts = rng.choice(self.days, count, p=rate / rate.sum())
            cases, _ = grow(np.repeat(np.arange(count), self.seeds), np.repeat(starts, self.seeds))
            known = np.flatnonzero(cases.is_known)
            known = known[np.argsort(-cases.age[known], kind="stable")]
            clusters = [known[members] for members in split_by(cases.cluster[known])]
            place = np.full(len(cases.age) + 1, NO_INFECTOR)
            for members in clusters:
                place[members] = np.arange(len(members))
            listed = np.column_stack([cases.age, cases.type, place[cases.infector]])
            recorded = [listed[members] for members in clusters if len(members) >= self.min_size]
            return (np.fromiter(recorded, object, len(recorded)),)

        (clusters,) = until_enough(attempt, count)
        sizes = np.array([len(cluster) for cluster in clusters])
        age, case_type, infector = np.vstack(clusters.tolist()).T
        cluster, first = np.repeat(np.arange(count), sizes), np.cumsum(sizes) - sizes
        label = self.hidden(case_type, n_types, rng)
        counts = np.bincount(cluster * (n_types + 1) + label, minlength=count * (n_types + 1)).reshape(
            count, -1
        )
        cases = CaseRecords(
            cluster,
            np.arange(1, len(age) + 1).astype(str),
            np.array([*types, UNTYPED])[label],
            today.as_of - age,
            np.where((infector >= 0) & self.has_links, first[cluster] + infector, NO_INFECTOR),
            (infector < 0) & self.has_links,
        )
        dates = replace(today.read, first=cases.onset[first], last=cases.onset[first + sizes - 1])
        table = SizesSoFar(
            counts[:, :-1],
            types,
            untyped=counts[:, -1],
            seeds=self.seeds,
            min_size=self.min_size,
            timing=timing,
            age=age[first],
        )
        return (table.with_records(Records(cases, dates)),)

    def to_columns(self, tables: Sequence[Evidence]) -> Named:
        (table,), today = tables, self._timing()[1]
        cases = table.records.cases
        assert cases is not None, "`draw` keeps them"
        days, day = np.unique(cases.onset, return_inverse=True)
        number = np.arange(1, len(cases) + 1)
        # A file that has cluster IDs is read as sizes, whatever links it has.
        columns: Named = {"case": number} if self.has_links else {"cluster": cases.cluster + 1}
        columns["onset"] = (np.array([*map(today.show, days)]) if today.on_calendar else days.astype(int))[
            day
        ]
        if len(table.types) > 1:
            columns["type"] = np.where(cases.label == UNTYPED, "", cases.label)
        if self.has_links:
            columns["infector"] = np.where(cases.infector < 0, "", number[cases.infector].astype(str))
        if self.has_links and self.seeds > 1:
            columns |= {"tree": cases.cluster + 1, "index": cases.is_index.astype(np.int64)}
        by_cluster = unusual_columns(table, seeds=1, min_size=1) | covariate_columns(table)
        return columns | {name: column[cases.cluster] for name, column in by_cluster.items()}

    def advice(self) -> Iterator[str]:
        names = ("serial_interval", "serial_interval_family", "report_delay", "change_on")
        stated = {name: getattr(self, name) for name in names} | {"as_of": self.as_of or str(self.days)}
        typed = " ".join(flags(name, value) for name, value in stated.items() if value is not None)
        yield f"Fit the line list with {typed}"

    def _timing(self) -> tuple[Timing, Snapshot]:
        today = read_day(self.as_of or str(self.days), None)
        as_of = float(np.floor(today.values[0]))
        if np.isnan(as_of):
            raise InputError(
                f"{option('as_of')} is {self.as_of!r}; give a date such as 2024-12-31, or a day number."
            )
        ends = np.array([as_of - self.days + 1, as_of])
        dates = Snapshot(Dates(ends, ends, today.on_calendar, as_of), as_of)
        settings = {
            name: None if (value := getattr(self, name)) is None else check_delay(name, value)
            for name in ("serial_interval", "report_delay")
        }
        others = {"serial_interval_family": self.serial_interval_family, "detection": None}
        changes = changes_on([] if self.change_on is None else [self.change_on], dates)
        return timing_of(settings | others, *changes), dates


@dataclass(frozen=True, kw_only=True)
class LinkedLineListSimulator(LineListSimulator):
    kind = TreesSoFar.kind
    allows_detection = False
    has_links = True
