"""Sums of cells, planned once in NumPy and then evaluated at many parameters."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Situation
from gwjax.finalsize.choice import Choice, choose
from gwjax.finalsize.estimate import Estimate, Part
from gwjax.finalsize.support import Support
from gwjax.finalsize.terms import Sums
from gwjax.kernels import add_up, safe_log, segment_max, segment_sum, take
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded

_LEAST_SUMS, _LEAST_TERMS = 128, 256


@pytree
class Plan:
    """The parts that answer the cells, and the terms that add their answers up."""

    parts: tuple[Part, ...]
    #: Where each term's cell is: in which part, and where in it. Part number `len(parts)` holds certainty.
    part: Int[PlanArray, " terms"]
    place: Int[PlanArray, " terms"]
    log_weight: Float[PlanArray, " terms"]
    sign: Float[PlanArray, " terms"]
    classes: Bool[PlanArray, "classes types"]
    start: Float[PlanArray, "terms classes"]
    stratum: Int[PlanArray, " terms"]
    #: Each term's sum; None if each term is a sum of its own.
    sum: Int[PlanArray, " terms"] | None
    support: Support | None
    #: An accurate plan, by which to judge a method that has no error estimate.
    reference: "Plan | None"
    n_sums: int = static()

    def evaluate(self, strata: Strata) -> Estimate:
        """The sums in order, then padding."""
        cells = self._cells(strata)
        logs = cells.log_p + self.log_weight + self._log_start(strata)
        errors = jnp.where(jnp.isnan(logs + cells.error), jnp.inf, cells.error)
        possible = logs != -jnp.inf
        if self.support is not None:
            possible &= self.support.is_possible(strata)
        if self.sum is None:
            sums = Estimate(jnp.where(possible, logs, -jnp.inf), jnp.where(possible, errors, 0))
        else:
            sums = self._add_up(logs, errors, possible)
        return sums if self.reference is None else _judged(sums, self.reference, strata)

    def _cells(self, strata: Strata) -> Estimate:
        """The estimate of each term's cell."""
        certainty = Estimate(jnp.zeros(1, strata.dtype), jnp.zeros(1, strata.dtype))
        answers = [*(part.evaluate(strata) for part in self.parts), certainty]
        offsets = np.cumsum([0, *(len(answer.log_p) for answer in answers[:-1])], dtype=np.int32)
        places = jnp.asarray(offsets)[self.part] + self.place
        log_p, error = (jnp.concatenate(column).astype(strata.dtype) for column in zip(*answers, strict=True))
        return Estimate(take(log_p, places), jax.lax.stop_gradient(error)[places])

    def _log_start(self, strata: Strata) -> Float[Array, " terms"] | Float[Array, ""]:
        """The log of the chance of each term's index cases."""
        if strata.n_types == 1:
            return jnp.zeros((), strata.dtype)
        by_class = add_up(jnp.where(self.classes[None], strata.stacked.index_probs[:, None], 0), axis=2)
        log_chances = strata.gather(safe_log(by_class), self.stratum)
        return add_up(jnp.where(self.start > 0, self.start * log_chances, 0), axis=1)

    def _add_up(self, logs: Array, errors: Array, possible: Array) -> Estimate:
        limits = np.finfo(logs.dtype)
        peak = segment_max(jnp.where(possible, logs, -jnp.inf), self.sum, self.n_sums)  # type: ignore[arg-type]
        # An impossible term adds nothing, but it does as soon as a zero of the mean matrix rises: keep its slope.
        has_slope = possible | (logs < peak[self.sum])
        shares = jnp.exp(jnp.where(has_slope, logs - peak[self.sum], -jnp.inf))
        shares -= jnp.where(possible, 0, jax.lax.stop_gradient(shares))
        totals = segment_sum(self.sign * shares, self.sum, self.n_sums)  # type: ignore[arg-type]
        log_sums = safe_log(totals) + peak

        shares, totals = jax.lax.stop_gradient((shares, totals))
        slack = jnp.where(possible, shares * (errors + limits.eps), 0)
        uncertainty = segment_sum(jnp.fmin(slack, limits.max**0.5), self.sum, self.n_sums)  # type: ignore[arg-type]
        relative = jnp.where(uncertainty < totals, uncertainty / (totals - uncertainty), jnp.inf)
        return Estimate(log_sums, jnp.where(uncertainty == 0, 0, relative))


def make_plan(sums: Sums, situation: Situation) -> tuple[Plan, dict[str, int]]:
    """The plan, and how many cells each method answers."""
    choice = choose(sums, situation)
    parts, part_of_cell, place_of_cell = _plan_parts(choice, situation)
    order = np.argsort(choice.terms.sum, kind="stable")
    terms, cell = choice.terms[order], choice.place[order]

    n_sums = situation.room_for(sums.count, _LEAST_SUMS)
    one_term_each = np.array_equal(terms.sum, np.arange(sums.count))
    length = n_sums if one_term_each else situation.room_for(len(terms), _LEAST_TERMS)
    is_paper = situation.method == "paper"
    plan = Plan(
        parts=parts,
        part=padded(part_of_cell[cell], length, len(parts)),
        place=padded(place_of_cell[cell], length, 0),
        log_weight=padded(terms.log_weight.astype(situation.dtype), length, -np.inf),
        sign=padded(terms.sign.astype(situation.dtype), length, 1),
        classes=terms.cells.classes,
        start=padded(terms.start.astype(situation.dtype), length, 0),
        stratum=padded(terms.cells.stratum.astype(np.int32), length, 0),
        sum=None if one_term_each else padded(terms.sum.astype(np.int32), length, n_sums - 1),
        support=Support.plan(terms.cells, length, situation) if len(terms) else None,
        reference=make_plan(sums, replace(situation, method="auto"))[0] if is_paper else None,
        n_sums=n_sums,
    )
    return plan, choice.methods


def _plan_parts(choice: Choice, situation: Situation) -> tuple[tuple[Part, ...], Integers, Integers]:
    """The parts, and for each cell its part and its place there. A last entry stands for the certain cells."""
    parts: list[Part] = []
    part_of_cell, place_of_cell = np.zeros((2, len(choice.cells) + 1), np.int32)
    for algorithm, rows in choice.rows_by_algorithm.items():
        for planned in algorithm.planner(choice.cells[rows], situation):
            part_of_cell[rows[planned.rows]] = len(parts)
            place_of_cell[rows[planned.rows]] = np.arange(len(planned.rows))
            parts.append(planned.part)
    part_of_cell[-1] = len(parts)
    return tuple(parts), part_of_cell, place_of_cell  # type: ignore[return-value]


def _judged(estimate: Estimate, reference: Plan, strata: Strata) -> Estimate:
    truth = reference.evaluate(jax.lax.stop_gradient(strata))
    distance = jnp.abs(jax.lax.stop_gradient(estimate.log_p) - truth.log_p) + truth.error
    error = jnp.where(estimate.log_p == truth.log_p, truth.error, distance)
    return Estimate(estimate.log_p, jnp.where(jnp.isnan(error), jnp.inf, error))
