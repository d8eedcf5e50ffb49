"""The log-likelihood of observed clusters."""

from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from gwjax.data.clusters import Clusters
from gwjax.errors import InputError
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.finalsize.first.cells import Estimate, tolerance
from gwjax.finalsize.first.plan import Method, Plan, Setting
from gwjax.finalsize.pmf import warn_if_unreliable
from gwjax.kernels import add_up, one_kernel, product, safe_log, segment_max, segment_sum, take
from gwjax.likelihood.first_terms import Untyped, expand
from gwjax.offspring import Offspring, check_law
from gwjax.offspring.checks import detection_probs, type_probs
from gwjax.runtime import concrete, warn_if_float32


class Likelihood:
    """Clusters, planned once for evaluation at many parameters. Identical clusters are evaluated once."""

    def __init__(
        self, clusters: Clusters, setting: Setting, untyped: Untyped, condition_on_extinction: bool
    ) -> None:
        self.distinct, self.rows = clusters.distinct()
        if condition_on_extinction and clusters.major.any():
            raise InputError(
                f"{clusters.describe(int(np.argmax(clusters.major)))} is a major outbreak, which conditioning on "
                "extinction rules out. Drop the one or the other."
            )
        self._conditioned = condition_on_extinction
        self._terms = expand(self.distinct, untyped, setting.thinned)
        self._plan = Plan(self._terms.cells, setting) if len(self._terms.cells) else None
        self.methods = {} if self._plan is None else self._plan.methods
        self.evaluate = jax.jit(self._evaluate)
        #: The log-likelihood of all the clusters, without its error.
        self.value = one_kernel(lambda *process: self.total(self.evaluate(*process)[0]))

    def total(self, estimate: Estimate) -> Array:
        return product(self.distinct.frequency, estimate.log_p)

    def _evaluate(
        self, offspring: Offspring, index_probs: Array, detection: Array | None
    ) -> tuple[Estimate, Array]:
        """The log-likelihood of one cluster of each distinct kind, and whether counting had to stand in."""
        terms, dtype = self._terms, offspring.dtype
        (log_p, error), stood_in = self._sources(offspring, detection)
        log_start = jnp.where(terms.seeds > 0, terms.seeds.astype(dtype) * safe_log(index_probs)[None], 0)
        logs = take(log_p, terms.source) + add_up(log_start, axis=1) + terms.log_weight.astype(dtype)
        peak = segment_max(logs, terms.sum, terms.n_sums)
        shares = jnp.exp(logs - peak[terms.sum])
        totals = segment_sum(terms.sign.astype(dtype) * shares, terms.sum, terms.n_sums)
        log_sums = safe_log(totals) + peak

        shares, totals = jax.lax.stop_gradient((shares, totals))
        slack = jnp.where(logs == -jnp.inf, 0, shares * (error[terms.source] + np.finfo(dtype).eps))
        doubt = segment_sum(jnp.fmin(slack, np.finfo(dtype).max ** 0.5), terms.sum, terms.n_sums)
        errors = jnp.where(doubt == 0, 0, jnp.where(doubt < totals, doubt / (totals - doubt), jnp.inf))
        n_rows = len(terms.condition)
        if terms.n_sums == n_rows:
            return Estimate(log_sums, errors), stood_in
        log_given, error_given = (take(jnp.append(each, 0), terms.condition) for each in (log_sums, errors))
        # A divisor lost in rounding is taken at its upper bound, or the noise would make a peak to trap a fit.
        margin = jnp.where(error_given > tolerance(dtype), error_given, 0)
        log_given = jnp.where(log_given == -jnp.inf, 0, log_given)
        log_rows = log_sums[:n_rows] - jnp.where(margin > 0, jnp.minimum(log_given + margin, 0), log_given)
        return Estimate(log_rows, errors[:n_rows] + error_given + margin), stood_in

    def _sources(self, offspring: Offspring, detection: Array | None) -> tuple[Estimate, Array]:
        estimates, stood_in = [], jnp.bool_(False)
        if self._plan is not None:
            law = given_extinction(offspring) if self._conditioned else offspring
            estimate, stood_in = self._plan.evaluate(law, detection)
            estimates.append(estimate)
        if len(majors := self._terms.majors):
            log_q = safe_log(extinction_probability(offspring))
            endless = -jnp.expm1(jnp.where(majors > 0, majors * log_q[None], 0).sum(axis=1))
            rounding = 4 * offspring.pgf_rounding() * majors.sum(axis=1) / jax.lax.stop_gradient(endless)
            estimates.append(Estimate(safe_log(endless), jnp.where(endless == 0, 0, rounding)))
        return Estimate(*map(jnp.concatenate, zip(*estimates, strict=True))), stood_in


def log_likelihood(
    offspring: Offspring,
    clusters: Clusters,
    index_probs: ArrayLike | None = None,
    untyped: Untyped = "weighted",
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    condition_on_extinction: bool = False,
) -> Array:
    """The log-likelihood of all the clusters, with whatever was not recorded summed out.

    A cluster with typed counts c and M untyped cases has L = sum_i index_probs[i] sum_m w p_i(c + m), over the
    index types i that it could have and the m with |m| = M. Its censoring, minimum size and index cases are
    read from `clusters`. Outside `jit` and `vmap` an unreliable value raises an `AccuracyWarning`.

    Args:
        offspring: the offspring law, its types in the order of `clusters.types`.
        clusters: the data.
        index_probs: the chance that an index case is of each type; not needed for one type.
        untyped: "weighted" makes w the number of ways in which the labels could have gone missing, which is
            right when they are missing at random. "unweighted" makes w = 1, as Okada and Nishiura do.
        method: "auto", "contour", "counting", "lagrange_good" or "paper".
        detection: the chance that a case is detected, one or one per type. Clusters are then conditioned on
            being seen, and recorded index types are ignored.
        condition_on_extinction: take the clusters as a sample of only those that die out.

    Example:
        >>> from gwjax import Poisson
        >>> float(log_likelihood(Poisson(0.5), Clusters([1, 1])))
        -1.0
    """
    likelihood, process = _prepare(
        offspring, clusters, index_probs, untyped, method, detection, condition_on_extinction
    )
    if any(concrete(leaf) is None for leaf in jax.tree.leaves(process)):
        return likelihood.value(*process)
    estimate, _ = likelihood.evaluate(*process)
    warn_if_unreliable(estimate.error, likelihood.distinct.describe, method)
    return likelihood.total(estimate)


def log_likelihood_estimate(
    offspring: Offspring,
    clusters: Clusters,
    index_probs: ArrayLike | None = None,
    untyped: Untyped = "weighted",
    method: Method = "auto",
    *,
    detection: ArrayLike | None = None,
    condition_on_extinction: bool = False,
) -> Estimate:
    """The log-likelihood of one cluster from each row of `clusters`, with its error, under `jit` too.

    The arguments are those of `log_likelihood`, which is `clusters.frequency @ estimate.log_p`.
    """
    likelihood, process = _prepare(
        offspring, clusters, index_probs, untyped, method, detection, condition_on_extinction
    )
    return Estimate(*(column[likelihood.rows] for column in likelihood.evaluate(*process)[0]))


_planned = lru_cache(maxsize=32)(Likelihood)


def _prepare(
    offspring: Offspring,
    clusters: Clusters,
    index_probs: Any,
    untyped: Untyped,
    method: Method,
    detection: Any,
    condition_on_extinction: bool,
) -> tuple[Likelihood, tuple[Offspring, Array, Array | None]]:
    check_law(offspring)
    if not isinstance(clusters, Clusters):
        raise InputError(
            f"clusters is a {type(clusters).__name__}; make one with gwjax.read_clusters or Clusters."
        )
    if len(clusters.types) != offspring.n_types:
        raise InputError(
            f"offspring has {offspring.n_types} types, but clusters has {len(clusters.types)} "
            f"({', '.join(clusters.types)}); give the mean matrix a row and column for each."
        )
    warn_if_float32(offspring.dtype)
    index_probs = type_probs("index_probs", index_probs, offspring.n_types)
    detection = detection_probs(detection, offspring.n_types)
    likelihood = _planned(
        clusters, Setting.of(offspring, method, detection), untyped, condition_on_extinction
    )
    return likelihood, (offspring, index_probs, detection)
