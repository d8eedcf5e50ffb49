"""One type, every case seen: Dwass's formula.

A cluster of n cases from s index cases has probability (s / n) P(n cases cause n - s), and what n cases
cause is negative binomial, with mean n R and dispersion n k.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.exact.tables import indices
from gwjax.finalsize.exact.terms import counting_error, counting_terms, log_rising
from gwjax.finalsize.parts import Estimate, Planned
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, log_factorial, padded, rounded_up

_LEAST_CELLS = 128


@pytree
class OneType:
    """Each array is [cells]."""

    stratum: PlanArray
    size: PlanArray
    caused: PlanArray
    #: The log of the factors that hold no parameter.
    log_weight: PlanArray

    @classmethod
    def of(
        cls, size: Integers, seeds: Integers, stratum: Integers, length: int, dtype: np.dtype
    ) -> "OneType":
        possible = size >= seeds
        size = np.maximum(size, seeds)
        caused = size - seeds
        log_weight = np.log(seeds / size) + caused * np.log(size) - log_factorial(caused)
        columns = (size, caused, np.where(possible, log_weight, -np.inf))
        return cls(indices(stratum, length), *(padded(column.astype(dtype), length) for column in columns))

    def evaluate(self, strata: Strata) -> Estimate:
        def by_cell(values: Float[Array, "strata ..."]) -> Float[Array, " #cells"]:
            return values.ravel() if strata.n_strata == 1 else values.ravel()[self.stratum]

        log_none, log_rate, k = map(by_cell, strata.map(counting_terms))
        log_factorial_ratio = log_rising(k * self.size, self.caused)
        log_p = self.log_weight + self.size * log_none + self.caused * log_rate + log_factorial_ratio
        return Estimate(log_p, counting_error(log_p, jnp.asarray(self.size)))


def plan_one_type(cells: Cells, situation: Situation) -> list[Planned]:
    if len(cells) == 0:
        return []
    size = cells.totals + cells.set_aside[:, 0]
    length = rounded_up(len(cells), _LEAST_CELLS, exact_above=4096)
    part = OneType.of(size, cells.n_index_cases, cells.stratum, length, situation.dtype)
    return [Planned(part, np.arange(len(cells)))]
