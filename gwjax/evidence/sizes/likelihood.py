"""The likelihood of final sizes."""

from collections.abc import Mapping
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from gwjax.evidence.likelihood import Likelihood, conditional, given_extinction_in_each
from gwjax.evidence.sizes.simulate import SizeSimulator
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.sizes.terms import sums_of
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.plan import Plan, make_plan
from gwjax.kernels import take
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded


@pytree
class SizeLikelihood(Likelihood[Clusters]):
    """Each cluster's probability, divided by the chance that such a cluster would have been recorded."""

    kind = Clusters.kind

    sums: Plan
    #: The sums are the rows, then the chances of being recorded, then padding.
    is_row: Bool[PlanArray, " sums"]
    #: The sum by which each is divided, or one past the last for none. None if no row is divided.
    condition: Int[PlanArray, " sums"] | None
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: Clusters, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        sums, condition = sums_of(table, stratum, observation)
        plan, methods = make_plan(sums, situation)
        divisors = padded(
            np.where(condition < 0, plan.n_sums, condition).astype(np.int32), plan.n_sums, plan.n_sums
        )
        is_row = np.arange(plan.n_sums) < len(table)
        any_divided = sums.count > len(table)
        return cls(
            plan, is_row, divisors if any_divided else None, observation.condition_on_extinction
        ), methods

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        estimate = self.sums.evaluate(strata)
        if self.condition is not None:
            given = Estimate(*(take(jnp.append(column, 0), self.condition) for column in estimate))
            estimate = conditional(estimate, given)
        return Estimate(*(jnp.where(self.is_row, column, 0) for column in estimate))

    replicate = staticmethod(SizeSimulator.replicate)
