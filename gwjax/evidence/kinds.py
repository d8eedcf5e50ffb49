"""The likelihood and the simulator for a table, of whatever kind."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gwjax.evidence.generations import GenerationLabels, with_generations_as_types
from gwjax.evidence.lengths.likelihood import LengthLikelihood
from gwjax.evidence.likelihood import EvidenceT, Likelihood, likelihood_for
from gwjax.evidence.live.likelihood import SizeSoFarLikelihood
from gwjax.evidence.secondary.likelihood import SecondaryLikelihood
from gwjax.evidence.sentinel import SentinelLikelihood
from gwjax.evidence.simulation import SIMULATORS
from gwjax.evidence.sizes.likelihood import SizeLikelihood
from gwjax.evidence.table import Evidence, Observation
from gwjax.evidence.trees.likelihood import TreeLikelihood
from gwjax.finalsize.cells import Situation
from gwjax.offspring import Process
from gwjax.shapes import Integers

# Importing a likelihood is what makes it, and its simulator, known.
__all__ = [
    "SIMULATORS",
    "LengthLikelihood",
    "SecondaryLikelihood",
    "SizeLikelihood",
    "SizeSoFarLikelihood",
    "TreeLikelihood",
    "likelihood_for",
    "plan_likelihood",
    "replicate",
]


def plan_likelihood(
    table: Evidence, stratum: Integers, observation: Observation, situation: Situation
) -> tuple[Likelihood | SentinelLikelihood, Mapping[str, int]]:
    """`Likelihood.plan`, with early generations and sentinel detection. Evaluate it on `Strata.by_generation`."""
    table, observation, situation = with_generations_as_types(table, observation, situation)
    likelihood = SentinelLikelihood if observation.sentinel else likelihood_for(table)
    return likelihood.plan(table, stratum, observation, situation)


def replicate(
    table: EvidenceT,
    process: Process,
    observation: Observation,
    rng: np.random.Generator,
    **limits: int | None,
) -> EvidenceT:
    """`Likelihood.replicate`, with early generations."""
    if not process.early:
        return likelihood_for(table).replicate(table, process, observation, rng, **limits)
    n_early, plain = len(process.early), replace(observation, early_generations=0)
    drawn = replicate(table.by_generation(n_early), process.by_generation(), plain, rng, **limits)
    return drawn.without_generations(GenerationLabels(table.types, table.classes, n_early))
