"""The likelihood of secondary cases, given what is recorded of their infectors."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.likelihood import Likelihood
from gwjax.evidence.offspring_counts import SecondaryLayout, secondary_layout
from gwjax.evidence.offspring_pmf import (
    LEAST_ROWS,
    Broods,
    PgfCells,
    among_ended,
    from_pgf,
    group_slots,
    log_sum,
    plan_tori,
    widened,
    with_errors,
)
from gwjax.evidence.secondary.infectors import (
    as_seen,
    case_mix,
    infector_weights,
    infects_someone,
    typed_infectors,
)
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.table import Observation
from gwjax.evidence.tracing.costs import secondary_expense
from gwjax.evidence.tracing.replicate import replicate_secondary_cases
from gwjax.evidence.tracing.torus import Torus
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import safe_log
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up


class _WholeRows(NamedTuple):
    """The rows that cannot be split by the infector's type."""

    #: Past the last row for padding.
    row: Int[PlanArray, " cells"]
    is_tail: Bool[PlanArray, " cells"]
    marks: Float[PlanArray, "cells groups types"]
    torus: Torus


@pytree
class SecondaryLikelihood(Likelihood[SecondaryCases]):
    kind = SecondaryCases.kind
    broods: Broods
    label_marks: Float[PlanArray, "labels types"]
    whole: _WholeRows | None
    is_certain: Bool[PlanArray, " rows"]
    zero_truncated: Bool[PlanArray, " rows"]
    #: For each row, the typed infectors that are like it. None if every infector is typed.
    typed: Float[PlanArray, "rows types"] | None
    condition_on_extinction: bool = static()

    @classmethod
    def plan(
        cls, table: SecondaryCases, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        layout = secondary_layout(table, stratum)
        secondary_expense(layout.broods, layout.whole_broods, situation)
        length = rounded_up(len(table), LEAST_ROWS, exact_above=1024)
        typed = None
        if (layout.broods.allowed.sum(axis=1) > 1).any():
            typed = padded(typed_infectors(table, stratum), length, 0).astype(situation.dtype)
        planned = cls(
            broods=Broods.plan([layout.broods], length, situation)[0],
            label_marks=table.label_types.astype(situation.dtype),
            whole=_plan_whole_rows(table, layout, length, situation),
            is_certain=padded(layout.is_certain, length, True),
            zero_truncated=padded(table.zero_truncated, length, False),
            typed=typed,
            condition_on_extinction=observation.condition_on_extinction,
        )
        on_torus = len(layout.whole) + len(
            set(layout.broods.without_closed_form(situation)[0]) - {*layout.whole}
        )
        methods = {"closed form": len(table) - on_torus, "contour": on_torus}
        return planned, {name: count for name, count in methods.items() if count}

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = among_ended(strata)
        stratum, allowed = self.broods.stratum, self.broods.allowed
        mix = None if self.typed is None else strata.map(case_mix)[stratum]
        strata = Strata(strata.map(as_seen))
        listed = jnp.where(self.zero_truncated[:, None], strata.map(infects_someone)[stratum], 1)
        weights = jnp.asarray(allowed, strata.dtype)
        if self.typed is not None and mix is not None:
            weights = infector_weights(allowed, self.typed, mix, listed)
        chance_listed = (weights * listed).sum(axis=1)
        log_listed = jnp.log(jnp.where(chance_listed > 0, chance_listed, 1))
        by_type = self.broods.evaluate(strata, self.label_marks)
        whole = None if self.whole is None else self._whole_rows(strata, weights, self.whole)

        def log_p(t: Float[Array, ""]) -> Float[Array, " rows"]:
            values = log_sum(safe_log(weights) + by_type.log_p + t * by_type.error)
            if whole is not None and self.whole is not None:
                values = values.at[self.whole.row].set(whole.log_p + t * whole.error, mode="drop")
            return jnp.where(self.is_certain, 0, values - log_listed)

        return with_errors(log_p, strata.dtype)

    replicate = staticmethod(replicate_secondary_cases)

    def _whole_rows(self, strata: Strata, weights: Float[Array, "rows types"], whole: _WholeRows) -> Estimate:
        row = jnp.minimum(whole.row, len(weights) - 1)
        stratum, pool = jnp.asarray(self.broods.stratum)[row], jnp.asarray(self.broods.pool)[row]
        cells = PgfCells(stratum, weights[row], pool, whole.is_tail)
        found = from_pgf(strata, whole.torus, cells, jnp.asarray(whole.marks))
        # A lower bound on the cases of an infector who can infect nobody is impossible, and not merely small.
        can_infect = (weights[row] * jax.lax.stop_gradient(strata).map(infects_someone)[stratum]).sum(
            axis=1
        ) > 0
        return Estimate(jnp.where(whole.is_tail & ~can_infect, -jnp.inf, found.log_p), found.error)


def _plan_whole_rows(
    table: SecondaryCases, layout: SecondaryLayout, length: int, situation: Situation
) -> _WholeRows | None:
    broods, n_groups = layout.whole_broods, group_slots(layout.whole_broods)
    (torus,) = plan_tori([broods.count], n_groups, situation)
    if torus is None:
        return None
    n_cells = len(torus.counts)
    return _WholeRows(
        row=padded(layout.whole, n_cells, length).astype(np.int32),
        is_tail=padded(table.censored[layout.whole], n_cells, False),
        marks=padded(table.label_types[widened(broods.mark, n_groups)], n_cells).astype(situation.dtype),
        torus=torus,
    )
