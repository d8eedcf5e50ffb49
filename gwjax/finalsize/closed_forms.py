"""Two events with a formula under any law: that nobody is infected, and that a cluster never ends."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.extinction import smallest_root
from gwjax.finalsize.parts import Estimate, Planned, start_weights
from gwjax.kernels import add_up, safe_log
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import padded

_LEAST_CELLS = 8


@pytree
class NoTransmission:
    seeds: Float[PlanArray, "cells types"]
    stratum: Int[PlanArray, " cells"]

    def evaluate(self, strata: Strata) -> Estimate:
        def no_cases(process: Process) -> tuple[Array, Array]:
            law = process.offspring
            return law.log_pgf(jnp.zeros(strata.n_types, strata.dtype)), jnp.asarray(law.pgf_rounding())

        log_none, rounding = strata.gather(strata.map(no_cases), self.stratum)
        log_p = add_up(jnp.where(self.seeds > 0, self.seeds * log_none, 0), axis=1)
        return Estimate(log_p, 4 * rounding * add_up(self.seeds, axis=1))


@pytree
class NeverEnding:
    classes: Bool[PlanArray, "classes types"]
    seeds: Float[PlanArray, "cells classes"]
    stratum: Int[PlanArray, " cells"]

    def evaluate(self, strata: Strata) -> Estimate:
        def by_class(process: Process) -> tuple[Array, Array, Array]:
            weights = start_weights(self.classes, process.index_probs)
            chance = weights.sum(axis=1)
            escapes = (weights * (1 - smallest_root(process.offspring))[None]).sum(axis=1)
            log_ends = safe_log(1 - escapes / jnp.where(chance > 0, chance, 1))
            return safe_log(chance), log_ends, jnp.asarray(process.offspring.pgf_rounding())

        def for_all_seeds(logs: Array) -> Array:
            return jnp.where(self.seeds > 0, self.seeds * logs, 0).sum(axis=1)

        log_chance, log_ends, rounding = strata.gather(strata.map(by_class), self.stratum)
        endless = -jnp.expm1(for_all_seeds(log_ends))
        error = 4 * rounding * self.seeds.sum(axis=1) / jax.lax.stop_gradient(endless)
        return Estimate(safe_log(endless) + for_all_seeds(log_chance), jnp.where(endless == 0, 0, error))


def plan_no_transmission(cells: Cells, situation: Situation) -> list[Planned]:
    seeds, stratum = _padded(cells, situation)
    return [Planned(NoTransmission(seeds[:, : cells.n_types], stratum), np.arange(len(cells)))]


def plan_never_ending(cells: Cells, situation: Situation) -> list[Planned]:
    return [Planned(NeverEnding(cells.classes, *_padded(cells, situation)), np.arange(len(cells)))]


def _padded(cells: Cells, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
    length = situation.room_for(len(cells), max(_LEAST_CELLS, 2 * cells.n_types))
    return padded(cells.seeds.astype(situation.dtype), length), padded(cells.stratum.astype(np.int32), length)
