"""The log-likelihood of observed clusters."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from gwjax.errors import DataWarning, InputError
from gwjax.evidence.kinds import plan_likelihood
from gwjax.evidence.likelihood import Likelihood
from gwjax.evidence.sentinel import SentinelLikelihood
from gwjax.evidence.simulation import sentinel_chance
from gwjax.evidence.table import Evidence, Observation, Untyped
from gwjax.finalsize import arguments
from gwjax.finalsize.cells import Method, Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import product
from gwjax.offspring import Offspring, Strata, check_offspring
from gwjax.offspring.checks import type_probs
from gwjax.offspring.generations import early_generations
from gwjax.runtime import warn_if_float32
from gwjax.shapes import Integers


def log_likelihood(
    offspring: Offspring,
    clusters: Evidence,
    index_probs: ArrayLike | None = None,
    untyped: Untyped = "weighted",
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    condition_on_extinction: bool = False,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """The log-likelihood of all the clusters, with whatever was not recorded summed out.

    A cluster with typed counts c and M untyped cases has L = sum_i index_probs[i] sum_m w p_i(c + m), over the
    index types i that it could have and the m with |m| = M. Its censoring, minimum size and index cases are
    read from `clusters`. Outside `jit` and `vmap` an unreliable value raises an `AccuracyWarning`.

    A censored cluster counts here as at least its cases of each type. Such events overlap, so before estimating
    anything from this, give a censored cluster's other cases as `untyped`. `fit` does so itself.

    Args:
        offspring: the offspring distribution, its types in the order of `clusters.types`; or a batch of them, one for
            each row of `clusters`.
        clusters: the data: `Clusters`, or any other kind of evidence.
        index_probs: the chance that an index case is of each type; not needed for one type.
        untyped: "weighted" makes w the number of ways in which the labels could have gone missing, which is
            right when they are missing at random. "unweighted" makes w = 1, as Okada and Nishiura do.
        method: "auto", "contour", "counting", "series", "parabola", "proportionate", "lagrange_good" or "paper".
        detection: the chance that a case is detected, one or one per type. Clusters are then conditioned on
            being seen, and recorded index types are ignored.
        condition_on_extinction: take the clusters as a sample of only those that die out.
        early: the offspring distribution of the index cases, or a list with one for each early generation.
            `offspring` is then that of the later generations.
        sentinel: the chance that a detected case brings its cluster to notice.
        parameters: the values of the parameters that the kind of evidence declares, if any.

    Examples:
        >>> from gwjax import Clusters, Poisson
        >>> float(log_likelihood(Poisson(0.5), Clusters([1, 1])))
        -1.0
    """
    request = _Request.checked(
        offspring,
        clusters,
        index_probs,
        untyped,
        method,
        detection,
        condition_on_extinction,
        early,
        sentinel,
        parameters or {},
    )
    if arguments.is_traced(request.strata):
        planned = request.plan(request.situation)
        return planned.total(_evaluate(planned.likelihood, request.strata))
    planned, estimate = request.estimate()
    arguments.warn_if_unreliable(estimate.error[: len(planned.table)], planned.table.describe, method)
    return planned.total(estimate)


def log_likelihood_estimate(
    offspring: Offspring,
    clusters: Evidence,
    index_probs: ArrayLike | None = None,
    untyped: Untyped = "weighted",
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    condition_on_extinction: bool = False,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
) -> Estimate:
    """The log-likelihood of one cluster from each row of `clusters`, with its error, under `jit` too.

    The arguments are those of `log_likelihood`, which is `clusters.frequency @ estimate.log_p`.
    """
    request = _Request.checked(
        offspring,
        clusters,
        index_probs,
        untyped,
        method,
        detection,
        condition_on_extinction,
        early,
        sentinel,
        parameters or {},
    )
    planned, estimate = request.estimate()
    return Estimate(*(column[planned.rows] for column in estimate))


@jax.jit
def _evaluate(likelihood: Likelihood | SentinelLikelihood, strata: Strata) -> Estimate:
    return likelihood.evaluate(strata.by_generation())


class _Planned(NamedTuple):
    """A table's distinct rows, which are each evaluated once, and which of them each of its rows is."""

    likelihood: Likelihood | SentinelLikelihood
    methods: Mapping[str, int]
    table: Evidence
    rows: Integers

    def total(self, estimate: Estimate) -> Array:
        return product(self.table.frequency, estimate.log_p[: len(self.table)])


@lru_cache(maxsize=32)
def _plan(
    table: Evidence, one_for_each_row: bool, observation: Observation, situation: Situation
) -> _Planned:
    table.check(observation)
    if one_for_each_row:
        distinct, rows = table, np.arange(len(table))
    else:
        distinct, rows = table.replace(covariates=None).distinct()
    stratum = rows if one_for_each_row else np.zeros(len(distinct), np.int64)
    return _Planned(*plan_likelihood(distinct, stratum, observation, situation), distinct, rows)


class _Request(NamedTuple):
    """The arguments of `log_likelihood`, checked and in the form that a plan takes."""

    table: Evidence
    strata: Strata
    observation: Observation
    situation: Situation

    @classmethod
    def checked(
        cls,
        offspring: Offspring,
        table: Evidence,
        index_probs: ArrayLike | None,
        untyped: Untyped,
        method: Method,
        detection: ArrayLike | None,
        condition_on_extinction: bool,
        early: Offspring | Sequence[Offspring],
        sentinel: ArrayLike | None,
        parameters: Mapping[str, ArrayLike],
    ) -> "_Request":
        check_offspring(offspring)
        if not isinstance(table, Evidence):
            raise InputError(
                f"clusters is a {type(table).__name__}; make one with gwjax.read_clusters or Clusters."
            )
        if len(table.types) != offspring.n_types:
            raise InputError(
                f"offspring has {offspring.n_types} types, but clusters has {len(table.types)} "
                f"({', '.join(table.types)}); give the mean matrix a row and column for each."
            )
        if set(parameters) != set(declared := table.default_priors()):
            wanted = f"a value for each of {', '.join(declared)}" if declared else "nothing"
            raise InputError(f"For {table.kind_in_words}, parameters must give {wanted}.")
        warn_if_float32(offspring.dtype)
        if index_probs is None and not table.has_index_cases:
            index_probs = np.full(offspring.n_types, 1 / offspring.n_types)
        strata = arguments.as_strata(
            offspring, type_probs("index_probs", index_probs, offspring.n_types), detection
        )
        arguments.stratum_of_each(strata, len(table), "rows in clusters")
        situation = arguments.situation_of(strata, method)
        for doubt in table.left_unused(situation):
            warnings.warn(doubt, DataWarning, stacklevel=3)
        generations, values = jax.tree.map(  # which are the same in every stratum
            lambda leaf: jnp.broadcast_to(
                jnp.asarray(leaf, strata.dtype), (strata.n_strata, *np.shape(leaf))
            ),
            (early_generations(early, offspring), {**parameters, **sentinel_chance(sentinel)}),
        )
        observation = Observation(
            situation.thinned,
            untyped,
            bool(condition_on_extinction),
            bounds_each_type=True,
            sentinel=sentinel is not None,
            early_generations=len(generations),
        )
        return cls(
            table,
            Strata(strata.stacked._replace(early=generations, parameters=values)),
            observation,
            situation,
        )

    def plan(self, situation: Situation) -> _Planned:
        return _plan(self.table, self.strata.n_strata > 1, self.observation, situation)

    def estimate(self) -> tuple[_Planned, Estimate]:
        def estimate_with(situation: Situation) -> tuple[Estimate, Mapping[str, int]]:
            planned = self.plan(situation)
            return _evaluate(planned.likelihood, self.strata), planned.methods

        return self.plan(self.situation), arguments.with_second_try(estimate_with, self.situation)
