"""The probability of one infector's secondary cases."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from gwjax.evidence.offspring_counts import BroodList, circles_for, points_for
from gwjax.evidence.tracing.torus import LARGEST_RADIUS, Series, Torus
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.extinction import given_extinction
from gwjax.kernels import log_rising_ratio, safe_log
from gwjax.offspring import GammaPoisson, Offspring, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, log_factorial, padded, rounded_up

_TRIAL_LOG_RADII = np.geomspace(0.005, np.log(LARGEST_RADIUS), 24)


class PgfCells(NamedTuple):
    """Pools of infectors, each of whom is of type i with chance `weights[i]`: f = (weights @ G)^pool.

    For a tail, the function is (1 - f(x)) / (1 - x), whose coefficient of x^(n - 1) is P(at least n cases).
    """

    stratum: Int[Array, " cells"]
    weights: Float[Array, "cells types"]
    pool: Float[Array, " cells"]
    is_tail: Bool[Array, " cells"]


def from_pgf(
    strata: Strata, torus: Torus, cells: PgfCells, marks: Float[Array, "cells groups types"]
) -> Estimate:
    """Each cell's log-probability, with its error as a share of the probability."""

    def log_f(cell: PgfCells, h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
        values = jnp.where(cell.weights > 0, strata.at(cell.stratum).offspring.pgf(h), 0)
        mixed = cell.weights @ values
        log_power = cell.pool * jnp.log(jnp.where(mixed == 0, np.finfo(strata.dtype).tiny, mixed))
        # Where there is no tail, harmless numbers stand in, so that no gradient is NaN.
        power, x = jnp.exp(jnp.where(cell.is_tail, log_power, -1)), jnp.where(cell.is_tail, h[0], 0)
        return jnp.where(cell.is_tail, jnp.log((1 - power) / (1 - x)), log_power)

    fixed = jax.lax.stop_gradient(strata)
    mean, limits, rounding = (
        values[cells.stratum] for values in fixed.map(lambda process: _describe(process.offspring))
    )
    # Beside x = 1, a tail's function is a ratio of differences as small as the gap between points.
    cancellation = jnp.where(cells.is_tail, torus.points, 1)
    series = Series(
        marks=marks,
        mix=jnp.einsum("ci,cij->cj", cells.weights, mean),
        limit=jnp.where(cells.weights > 0, limits, jnp.inf).min(axis=1),
        rounding=rounding * cells.pool * cancellation,
    )
    return torus.coefficients(log_f, cells, series)


def _describe(law: Offspring) -> tuple[Float[Array, "types types"], Float[Array, " types"], Float[Array, ""]]:
    """The mean, a radius within which each G_i converges, and the rounding error of G."""
    if isinstance(law, GammaPoisson):
        slopes = law.log_slope(jnp.zeros(law.n_types, law.dtype))
        limits = law.finite_dispersion / (slopes.sum(axis=1) if law.shared_factor else slopes.max(axis=1))
    else:
        radii = np.exp(_TRIAL_LOG_RADII).astype(law.dtype)
        converges = jax.vmap(law.pgf_converges)(np.repeat(radii[:, None], law.n_types, axis=1))  # type: ignore[arg-type]
        if law.pgf_radius is not None:
            converges &= radii < law.pgf_radius.min()
        limit = jnp.where(jnp.cumsum(~converges) == 0, radii, 1).max()
        limits = jnp.full(law.n_types, limit)
    return law.mean, limits, jnp.asarray(law.pgf_rounding(), law.dtype)


LEAST_ROWS = 32
_LEAST_GROUPS = 4
_ROUNDINGS = 8  # units in the last place that a closed form may lose


class _Pending(NamedTuple):
    """The cells that have no closed form."""

    #: Past the last brood for padding.
    brood: Int[PlanArray, " cells"]
    infector: Int[PlanArray, " cells"]
    torus: Torus


@pytree
class Broods:
    """A `BroodList`, padded."""

    stratum: Int[PlanArray, " broods"]
    allowed: Bool[PlanArray, "broods types"]
    pool: Float[PlanArray, " broods"]
    mark: Int[PlanArray, "broods groups"]
    #: The counts that the closed form covers; the rest are the torus's.
    count: Float[PlanArray, "broods groups"]
    log_factorials: Float[PlanArray, " broods"]
    pending: _Pending | None
    factors: str | None = static()

    @classmethod
    def plan(cls, blocks: Sequence[BroodList], length: int, situation: Situation) -> list[Self]:
        """Each block padded to `length` broods, and all to the same shapes."""
        n_groups = group_slots(blocks[0])
        found = [block.without_closed_form(situation) for block in blocks]
        tori = plan_tori([counts for _, _, counts in found], n_groups, situation)

        def planned(block: BroodList, brood: Integers, infector: Integers, torus: Torus | None) -> Self:  # type: ignore[type-var]
            count = block.count * ~(block.is_open & (situation.factors == "independent"))
            pending = None
            if torus is not None:
                cells = (padded(brood, len(torus.counts), length), padded(infector, len(torus.counts), 0))
                pending = _Pending(*(column.astype(np.int32) for column in cells), torus)  # type: ignore[arg-type, call-arg]
            return cls(
                stratum=padded(block.stratum, length, 0).astype(np.int32),
                allowed=padded(block.allowed, length, True),
                pool=padded(block.pool, length, 1).astype(situation.dtype),
                mark=padded(widened(block.mark, n_groups), length, 0).astype(np.int32),
                count=padded(widened(count, n_groups), length, 0).astype(situation.dtype),
                log_factorials=padded(log_factorial(count).sum(axis=1), length, 0).astype(situation.dtype),
                pending=pending,
                factors=situation.factors,
            )

        return [
            planned(block, brood, infector, torus)
            for block, (brood, infector, _), torus in zip(blocks, found, tori, strict=True)
        ]

    def evaluate(self, strata: Strata, all_marks: Float[Array, "marks types"]) -> Estimate:
        """[broods, types], with errors as shares of the probabilities; -inf for a type that is ruled out."""
        marks = jnp.asarray(all_marks)[self.mark]
        if self.factors is None:
            log_p = error = jnp.zeros(self.allowed.shape, strata.dtype)
        else:
            log_p, error = jax.vmap(
                lambda stratum, *brood: _closed_form(_gamma_poisson(strata, stratum), *brood)
            )(self.stratum, self.pool, marks, self.count, self.log_factorials)
        if self.pending is not None:
            rest = (self._from_pgf if self.factors is None else self._open_groups)(
                strata, marks, self.pending
            )
            cells = self.pending.brood, self.pending.infector
            log_p = log_p.at[cells].add(rest.log_p, mode="drop")
            error = error.at[cells].add(rest.error, mode="drop")
        is_possible = self.allowed & (log_p != -jnp.inf)
        return Estimate(jnp.where(is_possible, log_p, -jnp.inf), jnp.where(is_possible, error, 0))

    def _from_pgf(
        self, strata: Strata, marks: Float[Array, "broods groups types"], pending: _Pending
    ) -> Estimate:
        brood = jnp.minimum(pending.brood, len(marks) - 1)
        cells = PgfCells(
            stratum=jnp.asarray(self.stratum)[brood],
            weights=jax.nn.one_hot(pending.infector, strata.n_types, dtype=strata.dtype),
            pool=jnp.asarray(self.pool)[brood],
            is_tail=jnp.zeros(len(brood), bool),
        )
        return from_pgf(strata, pending.torus, cells, marks[brood])

    def _open_groups(
        self, strata: Strata, marks: Float[Array, "broods groups types"], pending: _Pending
    ) -> Estimate:
        """With a gamma factor for each type, the typed cases leave prod_j (1 - slope_j h_j / k)^-(k + cases_j)."""
        brood = jnp.minimum(pending.brood, len(marks) - 1)

        def describe(row: Int[Array, ""], infector: Int[Array, ""]) -> tuple[Array, Array, Array]:
            law = _gamma_poisson(strata, jnp.asarray(self.stratum)[row])
            k = law.finite_dispersion[infector]
            shapes = k * jnp.asarray(self.pool)[row] + jnp.asarray(self.count)[row] @ marks[row]
            return k, shapes, marks[row] * _slopes_at_zero(law)[infector][None]

        def log_f(cell: tuple[Array, Array], h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
            k, shapes = cell
            return -shapes @ jnp.log1p(-h / k)

        k, shapes, scaled_marks = jax.vmap(describe)(brood, pending.infector)
        rounding = jnp.full(len(k), _ROUNDINGS * np.finfo(strata.dtype).eps)
        return pending.torus.coefficients(
            log_f, (k, shapes), Series(scaled_marks, shapes / k[:, None], k, rounding)
        )


def _gamma_poisson(strata: Strata, stratum: Int[Array, ""]) -> GammaPoisson:
    law = strata.at(stratum).offspring
    assert isinstance(law, GammaPoisson), "the situation must describe the law"
    return law


def _slopes_at_zero(law: GammaPoisson) -> Float[Array, "types types"]:
    return law.log_slope(jnp.zeros(law.n_types, law.dtype))


def _closed_form(
    law: GammaPoisson,
    pool: Float[Array, ""],
    marks: Float[Array, "groups types"],
    counts: Float[Array, " groups"],
    log_factorials: Float[Array, ""],
) -> Estimate:
    """One brood, for each type of infector: Poisson counts, times the moments of the gamma factors."""
    shape = pool * law.finite_dispersion
    log_none = pool * law.log_pgf(jnp.zeros(law.n_types, law.dtype))
    rates = pool * (marks[:, None] * _slopes_at_zero(law)[None]).sum(axis=2)
    log_rates = (counts[:, None] * safe_log(jnp.where(counts[:, None] > 0, rates, 1))).sum(axis=0)
    if law.shared_factor:
        log_moments = log_rising_ratio(shape, counts.sum())
    else:
        log_moments = log_rising_ratio(shape[:, None], (counts @ marks)[None]).sum(axis=1)
    magnitude = 1 + counts.sum() - log_none + jnp.abs(log_rates) + jnp.abs(log_moments) + log_factorials
    error = _ROUNDINGS * np.finfo(law.dtype).eps * magnitude
    return Estimate(log_none + log_rates + log_moments - log_factorials, jax.lax.stop_gradient(error))


def group_slots(broods: BroodList) -> int:
    """The padded number of groups."""
    return rounded_up(broods.count.shape[1], 1 if broods.allowed.shape[1] == 1 else _LEAST_GROUPS)


def widened(table: Integers, columns: int) -> Integers:
    return np.pad(table, ((0, 0), (0, columns - table.shape[1])))


def plan_tori(counts: Sequence[Integers], n_groups: int, situation: Situation) -> list[Torus | None]:
    """A torus for each table of counts, all of one shape; or None for each, if no table has a cell."""
    n_cells = max(map(len, counts))
    if n_cells == 0:
        return [None] * len(counts)
    n_circles = max(int(circles_for(table).sum()) for table in counts)
    sizes = rounded_up(n_cells, 4, exact_above=64), rounded_up(n_circles, 4, exact_above=64)
    points = max(map(points_for, counts))
    return [Torus.plan(widened(table, n_groups), *sizes, points, situation.dtype) for table in counts]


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


def among_ended(strata: Strata) -> Strata:
    """The processes of the clusters that die out."""
    return Strata(strata.map(lambda process: process._replace(offspring=given_extinction(process.offspring))))
