"""What a fit asks of each kind of evidence: a log-probability and an error for each row, and simulated tables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.errors import InputError
from gwjax.evidence.table import Evidence, Observation
from gwjax.finalsize.cells import Situation, tolerance
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.extinction import given_extinction
from gwjax.kernels import safe_log
from gwjax.offspring import Process, Strata
from gwjax.shapes import Integers

EvidenceT = TypeVar("EvidenceT", bound=Evidence)

#: The likelihood of each `Evidence.kind`. Defining a subclass of `Likelihood` enters it here.
LIKELIHOODS: dict[str, type["Likelihood"]] = {}


class Likelihood(ABC, Generic[EvidenceT]):
    """One table, planned for evaluation at many parameters.

    A subclass is a `pytree`, so that its arrays are arguments of compiled code and like tables share that code.
    """

    #: The `Evidence.kind` that it serves.
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        LIKELIHOODS[cls.kind] = cls

    @classmethod
    @abstractmethod
    def plan(
        cls, table: EvidenceT, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        """The plan for a table of distinct rows, each in its `stratum`, and how many values each method computes.

        This runs once, in NumPy. Floating-point arrays must have `situation.dtype`.
        """

    @abstractmethod
    def evaluate(self, strata: Strata) -> Estimate:
        """The log-probability of one observation from each row, then any padding, which must stay finite."""

    @staticmethod
    @abstractmethod
    def replicate(
        table: EvidenceT, process: Process, observation: Observation, rng: np.random.Generator
    ) -> EvidenceT:
        """A simulated row for each observation in `table`, in its order, recorded under the same rules.

        Every fit calls this, with a process held in NumPy, so it should compile nothing.
        """


def likelihood_for(table: Evidence) -> type[Likelihood]:
    if table.kind not in LIKELIHOODS:
        raise InputError(f"There is no likelihood for {table.kind!r}; define a subclass of gwjax.Likelihood.")
    return LIKELIHOODS[table.kind]


def log_sum(log_terms: Float[Array, "... types"]) -> Float[Array, " ..."]:
    """logsumexp over the last axis, whose gradient is 0 and not NaN if every term is 0."""
    largest = jax.lax.stop_gradient(log_terms.max(axis=-1))
    largest = jnp.where(jnp.isfinite(largest), largest, 0)
    return largest + safe_log(jnp.exp(log_terms - largest[..., None]).sum(axis=-1))


def with_errors(
    log_p: Callable[[Float[Array, ""]], Float[Array, " rows"]], dtype: np.dtype[np.floating]
) -> Estimate:
    """Values and their errors, from `log_p(t)`, which must add t times its error to every term that it uses.

    Only sums and products of positive terms follow, so the errors add up to the derivative at t = 0.
    """
    value, share = jax.jvp(log_p, (np.zeros((), dtype),), (np.ones((), dtype),))
    share = jax.lax.stop_gradient(jnp.abs(share))
    return Estimate(value, jnp.where(value == -jnp.inf, 0, -jnp.log1p(-jnp.minimum(share, 1))))


def given_extinction_in_each(strata: Strata) -> Strata:
    """The processes of the clusters that die out."""
    return Strata(strata.map(lambda process: process._replace(offspring=given_extinction(process.offspring))))


def conditional(joint: Estimate, given: Estimate) -> Estimate:
    """joint / given. A divisor lost in rounding is taken at its upper bound, or the noise would make a false peak."""
    margin = jnp.where(given.error > tolerance(given.error.dtype), given.error, 0)
    log_given = jnp.where(given.log_p == -jnp.inf, 0, given.log_p)
    log_divisor = jnp.where(margin > 0, jnp.minimum(log_given + margin, 0), log_given)
    return Estimate(joint.log_p - log_divisor, joint.error + given.error + margin)
