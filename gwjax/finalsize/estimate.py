"""What a method gives a plan: parts, each of one compiled shape, which estimate their own errors."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray
from gwjax.shapes import Integers


class Estimate(NamedTuple):
    """Log-probabilities, each with an estimate of its absolute error that is meant to err on the high side.

    An impossible event has `log_p` -inf and `error` 0. A value with no correct digit has `error` inf.
    """

    log_p: Float[Array, "*shape"]
    error: Float[Array, "*shape"]


class Part(Protocol):
    """Some cells, planned for one method. It is a `pytree`: sizes are rounded up and static, and data are arrays."""

    def evaluate(self, strata: Strata) -> Estimate:
        """The cells in order, then any padding, whose values are ignored but must not make a gradient NaN."""


class Planned(NamedTuple):
    part: Part
    #: The cell that each of the part's first `len(rows)` values answers.
    rows: Integers


def start_weights(
    classes: Bool[PlanArray, "... types"], index_probs: Float[Array, "... types"]
) -> Float[Array, "... types"]:
    """The weight of each type for an index case of each class: see `Cells`."""
    is_one_type = classes.sum(axis=-1, keepdims=True) == 1
    return jnp.where(classes, jnp.where(is_one_type, 1, index_probs), 0)
