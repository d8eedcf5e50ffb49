"""Simulated chain lengths."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gwjax.errors import InputError
from gwjax.evidence.lengths.table import ChainLengths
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
from gwjax.evidence.table import Observation
from gwjax.offspring import Offspring, Process
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Flags, Integers

_LEAST_CAP = 50
# A generation this large never dies out in practice, and a larger one would only take longer to draw.
_WIDEST_GENERATION = 100_000


@dataclass(frozen=True, kw_only=True)
class LengthSimulator(Simulator):
    """The fields are the arguments of `simulate_chain_lengths`."""

    kind, cap = ChainLengths.kind, "max_generations"
    allows_sentinel = True

    seeds: int = 1
    min_generations: int = 1
    max_generations: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        least, most = self.min_generations, self.max_generations
        check_counts(seeds=self.seeds, min_generations=least, max_generations=most)
        if most < least:
            raise InputError(f"max_generations is {most}; raise it to min_generations ({least}).")

    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[ChainLengths]:
        def attempt(count: int) -> tuple[Integers, Integers]:
            index = transmission.index_cases(self.seeds, count, rng)
            least = transmission.least_recorded(1, count, rng)
            lengths, is_noticed = count_generations(
                transmission.infect, rng, index, self.max_generations, least
            )
            recorded = is_noticed & (lengths >= self.min_generations)
            return lengths[recorded], index.argmax(axis=1)[recorded]

        lengths, index = until_enough(attempt, count)
        table = ChainLengths(
            lengths,
            types,
            index=self.hidden(index, len(types), rng) if self.seeds == 1 else None,
            seeds=self.seeds,
            censored=lengths == self.max_generations,
            min_generations=self.min_generations,
        )
        return (table,)

    @classmethod
    def replicate(
        cls,
        table: ChainLengths,
        process: Process,
        observation: Observation,
        rng: np.random.Generator,
        cap: int | None = None,
    ) -> ChainLengths:
        """New chains, censored at `cap` generations, which by default is well past the longest that was seen."""
        longest = int(max(table.generations.max(), table.min_generations.max()))
        shared = cls(
            max_generations=cap or max(_LEAST_CAP, 2 * longest),
            condition_on_extinction=observation.condition_on_extinction,
        )
        transmission = shared.prepare(process)

        def draw(row: int, count: int) -> ChainLengths:
            simulator = replace(
                shared, seeds=int(table.seeds[row]), min_generations=int(table.min_generations[row])
            )
            return simulator.draw(transmission, count, table.types, rng)[0]

        return replicate_by_rule(table, [table.seeds, table.min_generations], draw)


def count_generations(
    sampler: Sampler, rng: np.random.Generator, seeds: Integers, most: int, least_cases: Integers
) -> tuple[Integers, Flags]:
    """How many generations follow from `seeds` [chains, types], the first included, counted up to `most`.

    The second result is whether each chain ever has its `least_cases`, for which it may be followed further.
    """
    lengths, going, newest = np.ones(len(seeds), np.int64), np.arange(len(seeds)), seeds
    lacking = least_cases - seeds.sum(axis=1)
    while len(going):
        is_undecided = (lengths[going] < most) | (lacking[going] > 0)
        going, newest = going[is_undecided], sampler(rng, newest[is_undecided])
        cases = newest.sum(axis=1)
        lengths[going] += cases > 0
        lacking[going] -= cases
        endless = going[cases >= _WIDEST_GENERATION]
        lengths[endless], lacking[endless] = most, 0
        going, newest = going[cases > 0], newest[cases > 0]
    return np.minimum(lengths, most), lacking <= 0


def simulate_chain_lengths(
    offspring: Offspring,
    n_chains: int,
    index_probs: ArrayLike | None = None,
    *,
    seed: int | np.random.Generator,
    types: Sequence[str] | None = None,
    seeds: int = 1,
    min_generations: int = 1,
    hide_types: float = 0.0,
    max_generations: int = 50,
    condition_on_extinction: bool = False,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: float | None = None,
) -> ChainLengths:
    """Simulate how many generations each of some chains lasts, the index case's being the first.

    Args:
        seeds: the number of index cases in each chain. The types of several are not recorded.
        min_generations: the fewest generations with which a chain is recorded.
        max_generations: a chain that reaches this length is marked `censored` there. The other arguments are
            those of `simulate`.

    Examples:
        >>> from gwjax import Poisson
        >>> len(simulate_chain_lengths(Poisson(0.5), 100, seed=1))
        100
    """
    check_how_many("n_chains", n_chains)
    simulator = LengthSimulator(
        seeds=seeds,
        min_generations=min_generations,
        max_generations=max_generations,
        hide_types=hide_types,
        condition_on_extinction=condition_on_extinction,
    )
    process = stated_process(offspring, index_probs, early=early, sentinel=sentinel)
    return cast(ChainLengths, simulator.simulate(process, n_chains, types, generator(seed))[0])
