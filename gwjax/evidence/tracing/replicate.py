"""Simulated tables like an observed one: as many rows, recorded under the same rules, with every case typed."""

import numpy as np
from numpy.typing import NDArray

from gwjax.evidence.lengths.table import ChainLengths
from gwjax.evidence.secondary.infectors import (
    as_seen,
    case_mix,
    infector_weights,
    infects_someone,
    typed_infectors,
)
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.simulation import count_generations, grow_trees, in_table_order, until_enough
from gwjax.evidence.table import Observation
from gwjax.evidence.trees.table import Trees
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.offspring import Process
from gwjax.shapes import Integers, split_by

_LEAST_SIZE_CAP, _LEAST_LENGTH_CAP = 1000, 50


def replicate_secondary_cases(
    table: SecondaryCases, process: Process, observation: Observation, rng: np.random.Generator
) -> SecondaryCases:
    """New secondary cases for the same infectors. None is a lower bound."""
    if observation.condition_on_extinction:
        process = process._replace(offspring=given_extinction(process.offspring))
    seen, weights = as_seen(process), table.label_types[table.infector] * 1.0
    if (weights.sum(axis=1) > 1).any():
        listed = np.where(table.zero_truncated[:, None], np.asarray(infects_someone(seen)), 1)
        typed, mix = (
            typed_infectors(table, np.zeros(len(table), np.int64)),
            np.asarray(case_mix(process))[None],
        )
        weights = np.asarray(infector_weights(weights > 0, typed, mix, listed), np.float64)  # type: ignore[arg-type]
    sampler = seen.offspring.make_sampler()

    def draw(rows: Integers) -> Integers:
        pool, probs, must_infect = table.infectors[rows[0]], weights[rows[0]], table.zero_truncated[rows[0]]

        def attempt(count: int) -> tuple[Integers]:
            counts = sampler(rng, rng.multinomial(pool, probs / probs.sum(), size=count))
            return (counts[counts.any(axis=1) | (not must_infect)],)

        return until_enough(attempt, int(table.frequency[rows].sum()))[0]

    alike = split_by(np.column_stack([table.infector, table.infectors, table.zero_truncated]))
    source = np.repeat(np.arange(len(table)), table.frequency)
    return SecondaryCases(
        in_table_order(table, alike, [draw(rows) for rows in alike]),
        table.types,
        infector=table.infector[source],
        infectors=table.infectors[source],
        zero_truncated=table.zero_truncated[source],
        classes=table.classes,
    )


def replicate_trees(
    table: Trees, process: Process, observation: Observation, rng: np.random.Generator
) -> Trees:
    """New trees with the same numbers of index cases and minimum sizes. As a tree has ended, so have these."""
    cap = max(_LEAST_SIZE_CAP, 10 * int(table.sizes.max()))
    probs = np.asarray(process.index_probs, np.float64)
    if not observation.condition_on_extinction:
        probs = probs * np.asarray(extinction_probability(process.offspring))
    sampler = given_extinction(process.offspring).make_sampler()

    def draw(rows: Integers) -> list[NDArray]:
        seeds, min_size = table.seeds[rows[0]], table.min_size[rows[0]]

        def attempt(count: int) -> tuple[NDArray, ...]:
            forest = grow_trees(sampler, rng, rng.multinomial(seeds, probs / probs.sum(), size=count), cap)
            recorded = ~forest.capped & (forest.sizes >= min_size)
            lists = forest.by_cluster(forest.infector, recorded), forest.by_cluster(forest.type, recorded)
            return *lists, np.full(recorded.sum(), min_size)

        return until_enough(attempt, int(table.frequency[rows].sum()))

    alike = split_by(np.column_stack([table.seeds, table.min_size]))
    columns = zip(*map(draw, alike), strict=True)
    infectors, case_types, min_size = (in_table_order(table, alike, pieces) for pieces in columns)
    return Trees(infectors, table.types, case_types=case_types, min_size=min_size)  # type: ignore[arg-type]


def replicate_chain_lengths(
    table: ChainLengths, process: Process, observation: Observation, rng: np.random.Generator
) -> ChainLengths:
    """New chains, followed well past the longest that was seen, and censored there."""
    cap = max(_LEAST_LENGTH_CAP, 2 * int(max(table.generations.max(), table.min_generations.max())))
    law = given_extinction(process.offspring) if observation.condition_on_extinction else process.offspring
    sampler, probs = law.make_sampler(), np.asarray(process.index_probs, np.float64)

    def draw(rows: Integers) -> Integers:
        seeds, shortest = table.seeds[rows[0]], table.min_generations[rows[0]]

        def attempt(count: int) -> tuple[Integers]:
            first = rng.multinomial(seeds, probs / probs.sum(), size=count)
            lengths = count_generations(sampler, rng, first, cap)
            return (lengths[lengths >= shortest],)

        return until_enough(attempt, int(table.frequency[rows].sum()))[0]

    alike = split_by(np.column_stack([table.seeds, table.min_generations]))
    lengths = in_table_order(table, alike, [draw(rows) for rows in alike])
    return ChainLengths(
        lengths,
        table.types,
        seeds=np.repeat(table.seeds, table.frequency),
        censored=lengths == cap,
        min_generations=np.repeat(table.min_generations, table.frequency),
    )
