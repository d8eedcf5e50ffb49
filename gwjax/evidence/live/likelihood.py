"""The likelihood of each cluster's counts so far, given its start."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Integer

from gwjax.evidence.likelihood import Likelihood, conditional
from gwjax.evidence.live.cells import rows_of
from gwjax.evidence.live.contour import Contour
from gwjax.evidence.live.simulate import replicate_sizes
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import SETTLED
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, padded


@pytree
class SizeSoFarLikelihood(Likelihood[SizesSoFar]):
    """Each cluster's probability at its age, divided by the chance that it would have been recorded by then."""

    kind = SizesSoFar.kind

    contour: Contour
    #: Each row's place among the contour's values, and that of its divisor. -1 is certainty, which pads the rows.
    place: Integer[PlanArray, " rows"]
    condition: Integer[PlanArray, " rows"]
    log_orders: Float[PlanArray, " rows"]
    is_settled: Bool[PlanArray, " rows"]

    @classmethod
    def plan(
        cls, table: SizesSoFar, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        rows = rows_of(table, stratum, observation, situation)
        contour, place = Contour.plan(rows.layout, table.timing)
        place, length = (
            np.append(place, -1).astype(np.int32),
            situation.room_for(len(table), table.least_rows),
        )
        planned = cls(
            contour,
            padded(place[rows.cell], length, -1),
            padded(place[rows.condition], length, -1),
            padded(rows.log_orders.astype(situation.dtype), length, 0),
            padded(rows.is_settled, length, False),
        )
        return planned, {"contour": len(rows.layout.cells)}

    def evaluate(self, strata: Strata) -> Estimate:
        cells = [jnp.append(column, 0) for column in self.contour.evaluate(strata)]
        joint, given = (Estimate(*(column[at] for column in cells)) for at in (self.place, self.condition))
        log_p, error = conditional(joint, given)
        none = np.zeros(strata.n_types, strata.dtype)
        no_offspring = jax.lax.stop_gradient(strata).map(lambda process: process.offspring.pgf(none)).min()
        return Estimate(
            log_p + self.log_orders, error + jnp.where(self.is_settled, SETTLED / no_offspring, 0)
        )

    replicate = staticmethod(replicate_sizes)
