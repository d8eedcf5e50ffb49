"""The likelihood of secondary cases, given what is recorded of their infectors.

With u_i the chance that the infector is of type i, and p_i(c) the chance that such a case causes the detected counts c,

    L = sum_i u_i p_i(c) / P(listed),

where P(listed) is sum_i u_i (1 - p_i(0)) if only those who infected someone are listed, and else 1. Under partial
detection p_i has the PGF G_i(1 - d + d h).
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.likelihood import Likelihood, given_extinction_in_each, log_sum, with_errors
from gwjax.evidence.offspring_pmf import (
    LEAST_ROWS,
    OffspringPmf,
    PgfCells,
    from_pgf,
    group_slots,
    plan_quadratures,
    widened,
)
from gwjax.evidence.secondary.infectors import (
    as_seen,
    case_mix,
    infector_weights,
    infects_someone,
    typed_infectors,
)
from gwjax.evidence.secondary.layout import SecondaryLayout, secondary_layout
from gwjax.evidence.secondary.simulate import SecondarySimulator
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.coefficients import Quadrature
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import safe_log
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up


class _MixedRows(NamedTuple):
    """The rows that are read from the PGF mixed over the infector's types."""

    #: Past the last row for padding.
    row: Int[PlanArray, " cells"]
    is_tail: Bool[PlanArray, " cells"]
    type_weights: Float[PlanArray, "cells groups types"]
    quadrature: Quadrature


@pytree
class SecondaryLikelihood(Likelihood[SecondaryCases]):
    kind = SecondaryCases.kind
    by_infector: OffspringPmf
    label_weights: Float[PlanArray, "labels types"]
    mixed: _MixedRows | None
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
        layout.cost(situation)  # which refuses what is over the budget
        length = rounded_up(len(table), LEAST_ROWS, exact_above=1024)
        typed = None
        if (layout.by_infector.allowed.sum(axis=1) > 1).any():
            typed = padded(typed_infectors(table, stratum), length, 0).astype(situation.dtype)
        planned = cls(
            by_infector=OffspringPmf.plan([layout.by_infector], length, situation)[0],
            label_weights=table.label_types.astype(situation.dtype),
            mixed=_plan_mixed_rows(table, layout, length, situation),
            is_certain=padded(layout.is_certain, length, True),
            zero_truncated=padded(table.zero_truncated, length, False),
            typed=typed,
            condition_on_extinction=observation.condition_on_extinction,
        )
        on_torus = len(layout.mixed) + len(
            set(layout.by_infector.without_closed_form(situation)[0]) - {*layout.mixed}
        )
        methods = {"closed form": len(table) - on_torus, "contour": on_torus}
        return planned, {name: count for name, count in methods.items() if count}

    def evaluate(self, strata: Strata) -> Estimate:
        if self.condition_on_extinction:
            strata = given_extinction_in_each(strata)
        stratum, allowed = self.by_infector.stratum, self.by_infector.allowed
        mix = None if self.typed is None else strata.map(case_mix)[stratum]
        strata = Strata(strata.map(as_seen))
        listed = jnp.where(self.zero_truncated[:, None], strata.map(infects_someone)[stratum], 1)
        weights = jnp.asarray(allowed, strata.dtype)
        if self.typed is not None and mix is not None:
            weights = infector_weights(allowed, self.typed, mix, listed)
        chance_listed = (weights * listed).sum(axis=1)
        log_listed = jnp.log(jnp.where(chance_listed > 0, chance_listed, 1))
        by_type = self.by_infector.evaluate(strata, self.label_weights)
        mixed = None if self.mixed is None else self._mixed_rows(strata, weights, self.mixed)

        def log_p(t: Float[Array, ""]) -> Float[Array, " rows"]:
            values = log_sum(safe_log(weights) + by_type.log_p + t * by_type.error)
            if mixed is not None and self.mixed is not None:
                values = values.at[self.mixed.row].set(mixed.log_p + t * mixed.error, mode="drop")
            return jnp.where(self.is_certain, 0, values - log_listed)

        return with_errors(log_p, strata.dtype)

    replicate = staticmethod(SecondarySimulator.replicate)

    def _mixed_rows(self, strata: Strata, weights: Float[Array, "rows types"], mixed: _MixedRows) -> Estimate:
        row = jnp.minimum(mixed.row, len(weights) - 1)
        stratum, pool = jnp.asarray(self.by_infector.stratum)[row], jnp.asarray(self.by_infector.pool)[row]
        cells = PgfCells(stratum, weights[row], pool, mixed.is_tail)
        found = from_pgf(strata, mixed.quadrature, cells, jnp.asarray(mixed.type_weights))
        # A lower bound on the cases of an infector who can infect nobody is impossible, and not merely small.
        can_infect = (weights[row] * jax.lax.stop_gradient(strata).map(infects_someone)[stratum]).sum(
            axis=1
        ) > 0
        return Estimate(jnp.where(mixed.is_tail & ~can_infect, -jnp.inf, found.log_p), found.error)


def _plan_mixed_rows(
    table: SecondaryCases, layout: SecondaryLayout, length: int, situation: Situation
) -> _MixedRows | None:
    counts, n_groups = layout.mixed_counts, group_slots(layout.mixed_counts)
    (quadrature,) = plan_quadratures([counts.count], n_groups, situation)
    if quadrature is None:
        return None
    n_cells = len(quadrature.powers)
    return _MixedRows(
        row=padded(layout.mixed, n_cells, length).astype(np.int32),
        is_tail=padded(table.censored[layout.mixed], n_cells, False),
        type_weights=padded(table.label_types[widened(counts.weight_row, n_groups)], n_cells).astype(
            situation.dtype
        ),
        quadrature=quadrature,
    )
