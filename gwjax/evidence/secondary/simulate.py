"""Simulated counts of secondary cases."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gwjax.evidence.secondary.infectors import (
    as_seen,
    case_mix,
    infector_weights,
    infects_someone,
    typed_infectors,
)
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.simulation import (
    Simulator,
    Transmission,
    check_counts,
    check_how_many,
    generator,
    replicate_by_rule,
    stated_process,
    until_enough,
)
from gwjax.evidence.table import Evidence, Observation
from gwjax.finalsize.extinction import given_extinction
from gwjax.offspring import Offspring, Process
from gwjax.shapes import Floats, Integers


@dataclass(frozen=True, kw_only=True)
class SecondarySimulator(Simulator):
    """The infectors draw their types from the process's `index_probs`."""

    kind = SecondaryCases.kind
    allows_detection = True

    zero_truncated: bool = False
    #: Where counting an infector's cases stops, if it does.
    max_size: int | None = None
    #: How many infectors each row pools.
    infectors: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_counts(max_size=1 if self.max_size is None else self.max_size)

    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[SecondaryCases]:
        def attempt(count: int) -> tuple[Integers, Integers]:
            infectors = transmission.index_cases(self.infectors, count, rng)
            counts = transmission.infect(rng, infectors)
            if transmission.detection is not None:
                counts = rng.binomial(counts, transmission.detection)
            recorded = counts.any(axis=1) | (not self.zero_truncated)
            return infectors.argmax(axis=1)[recorded], counts[recorded]

        infector, counts = until_enough(attempt, count)
        lost = rng.binomial(counts, self.hide_types if len(types) > 1 else 0)
        counts, untyped = counts - lost, lost.sum(axis=1)
        censored = np.zeros(count, bool)
        if (cap := self.max_size) is not None:
            censored = counts.sum(axis=1) + untyped >= cap
            counts[censored], untyped[censored] = (cap, 0) if len(types) == 1 else (0, cap)
        table = SecondaryCases(
            counts,
            types,
            infector=self.hidden(infector, len(types), rng),
            untyped=untyped,
            infectors=self.infectors,
            censored=censored,
            zero_truncated=self.zero_truncated,
        )
        return (table,)

    def simulate(
        self, process: Process, count: int, types: Sequence[str] | None, rng: np.random.Generator
    ) -> tuple[Evidence, ...]:
        """With early generations, the infectors are spread evenly over those and the first later one."""
        if not process.early:
            return super().simulate(process, count, types, rng)
        generations, tables = [*process.early, process.offspring], []
        for number, offspring in enumerate(generations):
            if share := len(range(number, count, len(generations))):
                (table,) = self.simulate(process._replace(offspring=offspring, early=()), share, types, rng)
                tables.append(table.replace(generation=number + 1))
        return (tables[0].followed_by(*tables[1:]),)

    @classmethod
    def replicate(
        cls,
        table: SecondaryCases,
        process: Process,
        observation: Observation,
        rng: np.random.Generator,
        cap: int | None = None,
    ) -> SecondaryCases:
        """New secondary cases for the same infectors. None is a lower bound, unless there is a `cap`."""
        if observation.condition_on_extinction:
            process = process._replace(offspring=given_extinction(process.offspring))
        transmission, probs = Transmission.of(process, only_ended=False), infector_probs(table, process)

        def draw(row: int, count: int) -> SecondaryCases:
            simulator = cls(
                zero_truncated=bool(table.zero_truncated[row]),
                infectors=int(table.infectors[row]),
                max_size=cap,
            )
            return simulator.draw(replace(transmission, index_probs=probs[row]), count, table.types, rng)[0]

        drawn = replicate_by_rule(table, [table.infector, table.infectors, table.zero_truncated], draw)
        return drawn.replace(
            infector=np.repeat(table.infector, table.frequency),
            classes=table.classes,
            class_counts=0,
            generation=np.repeat(table.generation, table.frequency),
        )


def infector_probs(table: SecondaryCases, process: Process) -> Floats:
    """[rows, types]: the chance of each type for a row's infector, as the likelihood has it."""
    allowed = table.label_types[table.infector]
    if (allowed.sum(axis=1) == 1).all():
        return allowed.astype(np.float64)
    listed = np.where(table.zero_truncated[:, None], np.asarray(infects_someone(as_seen(process))), 1)
    typed, mix = typed_infectors(table, np.zeros(len(table), np.int64)), np.asarray(case_mix(process))[None]
    return np.asarray(infector_weights(allowed, typed, mix, listed), np.float64)  # type: ignore[arg-type]


def simulate_secondary_cases(
    offspring: Offspring,
    n_cases: int,
    infector_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    detection: ArrayLike | None = None,
    zero_truncated: bool = False,
    hide_types: float = 0.0,
    censor_at: int | None = None,
    condition_on_extinction: bool = False,
    early: Offspring | Sequence[Offspring] = (),
) -> SecondaryCases:
    """Simulate how many people each of some cases infected, a row for each case.

    Args:
        offspring: the offspring distribution.
        n_cases: how many infectors to record.
        infector_probs: the chance that an infector is of each type; not needed for one type.
        seed: the random seed, or a NumPy generator.
        types: the types' names.
        detection: the chance that a secondary case is detected, one or one per type.
        zero_truncated: record only cases who infected someone.
        hide_types: the chance that the type of an infector or a secondary case goes unrecorded.
        censor_at: stop counting an infector's cases here, and mark the row `censored`.
        condition_on_extinction: draw the cases from clusters that die out.
        early: as for `simulate`. The infectors are then spread evenly over those generations and the next.

    Examples:
        >>> from gwjax import Poisson
        >>> simulate_secondary_cases(Poisson(0.5), 100, seed=1).n_infectors
        100
    """
    check_how_many("n_cases", n_cases)
    check_counts(censor_at=1 if censor_at is None else censor_at)
    simulator = SecondarySimulator(
        zero_truncated=zero_truncated,
        max_size=censor_at,
        hide_types=hide_types,
        condition_on_extinction=condition_on_extinction,
    )
    process = stated_process(offspring, infector_probs, detection, "infector_probs", early=early)
    return cast(SecondaryCases, simulator.simulate(process, n_cases, types, generator(seed))[0])
