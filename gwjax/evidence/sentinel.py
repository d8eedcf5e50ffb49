"""Sentinel detection: a cluster is in the data only if one of its detected cases brings it to notice.

Each does so with the chance s, so larger clusters are likelier to be noticed (Blumberg and Lloyd-Smith 2013). Let L(E)
be the likelihood of a row E as it would be without that, given the rule R by which it was recorded, such as a minimum
size. By Bayes' rule,

    P(E | R, noticed) = L(E) * (1 - P(unnoticed | E)) / (1 - P(unnoticed | R)).

For a row of exactly n detected cases, P(unnoticed | E) is (1 - s)^n. For any other event, such as a censored size or a
chain's length, we use that the unnoticed clusters are a branching process themselves. With detection d, a case passes
unnoticed with the chance w = 1 - s d, and all that descends from it with the chance q that solves q = w G(q). Given
that, its offspring have the PGF G(q h) / G(q), it is detected with the chance d (1 - s) / w, and the index cases' types
are weighted by q. If L' is the likelihood under that process, then for m index cases

    P(unnoticed | E) = b * L'(E) / L(E),    b = P(unnoticed | some case is detected) = (Q^m - Z^m) / (1 - Z^m),

where Q = index_probs @ q, and Z is the same for s = 1: the chance that no case is detected.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.evidence.likelihood import Likelihood, given_extinction_in_each, likelihood_for
from gwjax.evidence.table import Evidence, Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import solve
from gwjax.offspring import Offspring, Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded

#: Newton's method rises to q from below. It halves the distance at worst, near a double root, and so gains a bit.
_MOST_STEPS = 60
#: The rounding of q, in units of the last place, for an R that is not within about 1% of 1.
_ROUNDINGS = 100
_LEAST_ROWS = 128


@pytree
class SentinelLikelihood:
    """A kind's likelihood, for clusters that had to be noticed."""

    unselected: Likelihood
    #: The rows whose size is not exact, and the rules by which rows were recorded. None if there are none.
    events: Likelihood | None
    #: Each row's place among the events, and that of its rule; -1 for an exact size, and for a rule that is sure.
    event: Int[PlanArray, " rows"]
    rule: Int[PlanArray, " rows"]
    #: Each row's exact size, or infinity for a major outbreak; its index cases; and its stratum.
    size: Float[PlanArray, " rows"]
    seeds: Float[PlanArray, " rows"]
    stratum: Int[PlanArray, " rows"]
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: Evidence, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        plain = replace(observation, sentinel=False, condition_on_extinction=False)
        unselected, methods = likelihood_for(table).plan(table, stratum, plain, situation)
        found = table.selection()
        place = np.full(2 * len(table), -1, np.int32)
        needed, events = np.flatnonzero(np.r_[found.size == 0, found.is_selected]), None
        if len(needed):
            strata = {"stratum": np.tile(stratum, 2)[needed]}
            listed = found.rows.followed_by(found.rules).take(needed).replace(covariates=strata)
            listed, place[needed] = listed.distinct()
            its_strata = listed.covariates["stratum"].astype(np.int64)
            events, more = likelihood_for(listed).plan(listed, its_strata, plain, situation)
            methods = dict(Counter(methods) + Counter(more))
        length = situation.room_for(len(table), _LEAST_ROWS)
        event, rule = (padded(half, length, -1) for half in np.split(place, 2))
        size, seeds = (
            padded(column.astype(situation.dtype), length, 1) for column in (found.size, found.seeds)
        )
        stratum = padded(stratum.astype(np.int32), length, 0)
        planned = cls(
            unselected, events, event, rule, size, seeds, stratum, observation.condition_on_extinction
        )
        return planned, methods

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        eps, length = np.finfo(strata.dtype).eps, len(self.size)
        q, never_detected = strata.map(_unnoticed_and_undetected)
        Q, Z = (
            (strata.stacked.index_probs * chance).sum(axis=1)[self.stratum] for chance in (q, never_detected)
        )
        Q, Z = Q**self.seeds, jnp.where(Z > 0, jnp.where(Z > 0, Z, 1) ** self.seeds, 0)
        b = (Q - Z) / (1 - Z)
        rounding = _ROUNDINGS * eps * self.seeds / (1 - Z)

        ratio = doubt = jnp.zeros(1, strata.dtype)
        if self.events is not None:
            ratio, doubt = _likelihood_ratio(self.events, strata, q)
        ratio, doubt = jnp.append(ratio, 1), jnp.append(doubt, 0)
        is_endless = jnp.isinf(self.size)
        by_size = jnp.exp(jnp.where(is_endless, 1, self.size) * jnp.log1p(-strata.map(_chance)[self.stratum]))
        given_row = jnp.where(self.event >= 0, b * ratio[self.event], jnp.where(is_endless, 0, by_size))
        given_rule = b * ratio[self.rule]

        noticed = [jnp.maximum(1 - chance, eps) for chance in (given_row, given_rule)]
        error = (b * doubt[self.event] + jnp.where(self.event >= 0, rounding, eps)) / noticed[0]
        error += (b * doubt[self.rule] + rounding) / noticed[1]
        log_p, its_error = (
            jnp.pad(column[:length], (0, max(length - len(column), 0)))
            for column in self.unselected.evaluate(strata)
        )
        return Estimate(log_p + jnp.log(noticed[0] / noticed[1]), its_error + jax.lax.stop_gradient(error))


def unnoticed(process: Process) -> tuple[Float[Array, ""], Process]:
    """Q, the chance that a cluster with one index case goes unnoticed; and the process of such clusters."""
    q, _ = _unnoticed_and_undetected(process)
    return process.index_probs @ q, _tilted(process, q, _chance(process))


def _tilted(process: Process, weights: Float[Array, " types"], s: Float[Array, ""]) -> Process:
    offspring, index_probs, d = process
    return process._replace(
        offspring=offspring.tilted(weights, jnp.arange(offspring.n_types)),
        index_probs=index_probs * weights / (index_probs @ weights),
        detection=None if d is None else d * (1 - s) / (1 - s * d),
    )


def _chance(process: Process) -> Float[Array, ""]:
    """s, kept just below 1, where there would be no unnoticed clusters to condition on."""
    chance = process.parameters["sentinel"]
    return jnp.minimum(chance, 1 - np.finfo(chance.dtype).eps ** 0.75)


def _unnoticed_and_undetected(process: Process) -> tuple[Float[Array, " types"], Float[Array, " types"]]:
    """For a case of each type, the chance that neither it nor any descendant is noticed; and is detected."""
    ones = jnp.ones_like(process.index_probs)
    if process.detection is None:
        return _fixed_point(process.offspring, ones - _chance(process)), 0 * ones
    passed_over = 1 - jnp.stack([_chance(process) * process.detection, process.detection])
    q, never_detected = jax.vmap(lambda w: _fixed_point(process.offspring, w))(passed_over)
    return q, never_detected


def _fixed_point(offspring: Offspring, w: Float[Array, " types"]) -> Float[Array, " types"]:
    """The least root of q = w G(q), by Newton's method from 0. Its derivatives are implicit."""

    def newton(residual, start):  # type: ignore[no-untyped-def]
        def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            count, q, _ = state
            rise = solve(jax.jacfwd(residual)(q), -residual(q))
            return count + 1, jnp.minimum(q + rise, 1), rise

        def is_rising(state: tuple[Array, Array, Array]) -> Array:
            count, q, rise = state
            return (count < _MOST_STEPS) & (rise > 4 * np.finfo(q.dtype).eps * q).any()

        return jax.lax.while_loop(is_rising, step, (jnp.int32(0), start, jnp.ones_like(start)))[1]

    return jax.lax.custom_root(
        lambda q: q - w * offspring.pgf(q),
        jnp.zeros_like(w),
        newton,
        tangent_solve=lambda linear, change: solve(jax.jacfwd(linear)(change), change),
    )


def _likelihood_ratio(
    events: Likelihood, strata: Strata, q: Float[Array, "strata types"]
) -> tuple[Float[Array, " events"], Float[Array, " events"]]:
    """L' / L for each event, and its absolute error. Both are one mapped computation, which is compiled once."""

    def evaluate(case: tuple[Float[Array, "strata types"], Float[Array, " strata"]]) -> Estimate:
        return events.evaluate(Strata(jax.vmap(_tilted)(strata.stacked, *case)))

    s = strata.map(_chance)
    (log_p, log_unnoticed), errors = jax.lax.map(
        evaluate, (jnp.stack([jnp.ones_like(q), q]), jnp.stack([0 * s, s]))
    )
    is_possible = (log_p > -jnp.inf) & (log_unnoticed > -jnp.inf)
    ratio = jnp.where(is_possible, jnp.exp(jnp.where(is_possible, log_unnoticed - log_p, 0)), 0)
    # A value that is lost in rounding is known only to be about as small as it came out.
    return ratio, ratio * jnp.minimum(errors.sum(axis=0), 1)
