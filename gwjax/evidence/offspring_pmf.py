"""The probability of one infector's secondary cases, for each type that the infector could be.

`offspring_counts` defines the counts c_g and weights w_g of a row's groups. For a gamma-Poisson distribution with one
gamma factor of shape k (the negative multinomial), write s_g = w_g @ grad log G(0) and n = sum c_g. Then

    P(c) = G(0) * Gamma(k + n) / (Gamma(k) k^n) * prod_g s_g^c_g / c_g!

and a pool of m infectors has G^m: that is, m k and m s_g. With a gamma factor for each type, the same holds type by
type, for the cases whose type is known. All else is a Cauchy integral of the PGF, by the trapezoidal rule.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Inexact, Int

from gwjax.evidence.offspring_counts import OffspringCounts
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.coefficients import Quadrature
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.grid import QuadratureRule
from gwjax.kernels import Complex, Number, log_rising_ratio, safe_log
from gwjax.offspring import GammaPoisson, Offspring, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, log_factorial, padded, rounded_up

Cell = TypeVar("Cell")

#: No custom PGF is evaluated further out than this. One that is entire gains little from more.
_LARGEST_RADIUS = 1000.0
_TRIAL_LOG_RADII = np.geomspace(0.005, np.log(_LARGEST_RADIUS), 24)
LEAST_ROWS = 32
_LEAST_GROUPS = 4
_ROUNDINGS = 8  # units in the last place that a closed form may lose


def _cauchy_integrals(
    quadrature: Quadrature,
    log_f: Callable[[Cell, Inexact[Array, " types"]], Inexact[Array, ""]],
    cells: Cell,
    group_weights: Float[Array, "cells groups types"],
    *,
    mean: Float[Array, "cells types"],
    limit: Float[Array, " cells"],
    rounding: Float[Array, " cells"],
) -> Estimate:
    """Each cell's coefficient of f(x @ group_weights), with its error as a share of it.

    Args:
        mean: about how the cases that f generates are shared among the types.
        limit: f converges where every |h_j| is below this.
        rounding: the relative rounding error of f.
    """
    counts = jnp.asarray(quadrature.powers)
    radii = jax.vmap(_relative_radii)(*jax.lax.stop_gradient((group_weights, mean)), counts)
    scaled_weights = radii[:, :, None] * group_weights

    def on_nodes(arguments: tuple[Cell, Array], x: Number) -> Number:
        cell, weights = arguments
        at_points = jax.vmap(lambda point: log_f(cell, point @ weights), in_axes=1)
        if isinstance(x, Complex):
            return Complex.of(at_points(x.joined()))
        return at_points(x)

    longest = scaled_weights.sum(axis=1).max(axis=1)
    limit = limit / jnp.where(longest > 0, longest, 1)
    value, uncertainty, log_scale = quadrature.coefficients(
        on_nodes, (cells, scaled_weights), rounding, limit
    )
    uncertainty = jax.lax.stop_gradient(uncertainty)
    value = jnp.where(value > uncertainty, value, uncertainty)
    log_scale -= (counts * jnp.log(jnp.where(counts > 0, radii, 1))).sum(axis=1)
    return Estimate(log_scale + jnp.log(value), jax.lax.stop_gradient(uncertainty / value))


def _relative_radii(
    group_weights: Float[Array, "groups types"], mean: Float[Array, " types"], counts: Float[Array, " groups"]
) -> Float[Array, " groups"]:
    """The groups' radii, but for a common factor: a group that would crowd out the others is shrunk."""
    largest = group_weights.max(axis=1)
    largest = jnp.where(largest > 0, largest, 1)
    expected, seen = group_weights @ mean / largest * counts.sum(), counts * mean.sum()
    shrinkage = jnp.where(expected > seen, seen / jnp.where(expected > seen, expected, 1), 1)
    return jnp.where(counts > 0, shrinkage / largest, 0)


class PgfCells(NamedTuple):
    """Pools of infectors, each of whom is of type i with chance `infector_probs[i]`: f = (infector_probs @ G)^pool.

    For a tail, the function is (1 - f(x)) / (1 - x), whose coefficient of x^(n - 1) is P(at least n cases).
    """

    stratum: Int[Array, " cells"]
    infector_probs: Float[Array, "cells types"]
    pool: Float[Array, " cells"]
    is_tail: Bool[PlanArray, " cells"]


def from_pgf(
    strata: Strata, quadrature: Quadrature, cells: PgfCells, group_weights: Float[Array, "cells groups types"]
) -> Estimate:
    """Each cell's log-probability, with its error as a share of the probability."""

    def log_f(cell: PgfCells, h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
        log_power = cell.pool * _log_mixed_pgf(strata.at(cell.stratum).offspring, cell, h)
        # Where there is no tail, harmless numbers stand in, so that no gradient is NaN.
        log_tails = _log_tails(jnp.where(cell.is_tail, log_power, -1), jnp.where(cell.is_tail, h[0], 0))
        return jnp.where(cell.is_tail, log_tails, log_power)

    fixed = jax.lax.stop_gradient(strata)
    mean, limits, rounding = (
        values[cells.stratum] for values in fixed.map(lambda process: _describe(process.offspring))
    )
    if not isinstance(strata.stacked.offspring, GammaPoisson):
        # A custom PGF has few digits left in 1 - f near x = 1, and the nodes come within about 1 / degree of that.
        steps = 8 + quadrature.powers.sum(axis=1)
        nearest = jnp.broadcast_to(1 - 1 / steps[:, None], cells.infector_probs.shape)
        one_less_f = jnp.exp(jax.lax.stop_gradient(jax.vmap(log_f)(cells, nearest))) / steps
        rounding *= jnp.where(cells.is_tail, 1 + 2 / (one_less_f * steps), 1)
    return _cauchy_integrals(
        quadrature,
        log_f,
        cells,
        group_weights,
        mean=jnp.einsum("ci,cij->cj", cells.infector_probs, mean),
        limit=jnp.where(cells.infector_probs > 0, limits, jnp.inf).min(axis=1),
        rounding=rounding * cells.pool,
    )


def _log_mixed_pgf(offspring: Offspring, cell: PgfCells, h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
    """log(infector_probs @ G(h)). For a tail, it keeps the digits that log G has near 0."""
    is_possible = cell.infector_probs > 0
    if isinstance(offspring, GammaPoisson):
        log_g = jnp.where(is_possible, offspring.log_pgf(h), 0)
    else:
        g = jnp.where(is_possible, offspring.pgf(h), 1)
        log_g = jnp.log(jnp.where(g == 0, np.finfo(g.dtype).tiny, g))
    peak = jax.lax.stop_gradient(jnp.where(is_possible, log_g.real, -jnp.inf).max())
    peak = jnp.where(peak == -jnp.inf, 0, peak)
    mixed = cell.infector_probs @ jnp.exp(jnp.where(is_possible, log_g - peak, 0))
    log_mixed = peak + jnp.log(jnp.where(mixed == 0, np.finfo(mixed.dtype).tiny, mixed))
    is_near_zero = cell.is_tail & (jnp.abs(log_mixed) < 0.5)
    near_zero = jnp.log1p(cell.infector_probs @ jnp.expm1(jnp.where(is_near_zero, log_g, 0)))
    return jnp.where(is_near_zero, near_zero, log_mixed)


def _log_tails(log_f: Inexact[Array, ""], x: Inexact[Array, ""]) -> Inexact[Array, ""]:
    """log((1 - f) / (1 - x)), with no overflow where f is huge and no cancellation where it is near 1."""
    is_large = log_f.real > 0
    ratio = jnp.expm1(jnp.where(is_large, -log_f, log_f)) / jnp.where(is_large, 1 - x, x - 1)
    return jnp.where(is_large, log_f, 0) + jnp.log(jnp.where(ratio == 0, np.finfo(ratio.dtype).tiny, ratio))


def _describe(
    offspring: Offspring,
) -> tuple[Float[Array, "types types"], Float[Array, " types"], Float[Array, ""]]:
    """The mean, a radius within which each G_i converges, and the rounding error of G."""
    if isinstance(offspring, GammaPoisson):
        slopes = offspring.log_slope(jnp.zeros(offspring.n_types, offspring.dtype))
        limits = offspring.finite_dispersion / (
            slopes.sum(axis=1) if offspring.shared_factor else slopes.max(axis=1)
        )
    else:
        radii = np.exp(_TRIAL_LOG_RADII).astype(offspring.dtype)
        converges = jax.vmap(offspring.pgf_converges)(np.repeat(radii[:, None], offspring.n_types, axis=1))  # type: ignore[arg-type]
        if offspring.pgf_radius is not None:
            converges &= radii < offspring.pgf_radius.min()
        limit = jnp.where(jnp.cumsum(~converges) == 0, radii, 1).max()
        limits = jnp.full(offspring.n_types, limit)
    return offspring.mean, limits, jnp.asarray(offspring.pgf_rounding(), offspring.dtype)


class _Pending(NamedTuple):
    """The cells that have no closed form."""

    #: Past the last row for padding.
    row: Int[PlanArray, " cells"]
    infector: Int[PlanArray, " cells"]
    quadrature: Quadrature


@pytree
class OffspringPmf:
    """`OffspringCounts`, padded and planned."""

    stratum: Int[PlanArray, " rows"]
    allowed: Bool[PlanArray, "rows types"]
    pool: Float[PlanArray, " rows"]
    weight_row: Int[PlanArray, "rows groups"]
    #: The counts that the closed form covers; the rest are the quadrature's.
    count: Float[PlanArray, "rows groups"]
    log_factorials: Float[PlanArray, " rows"]
    pending: _Pending | None
    factors: str | None = static()

    @classmethod
    def plan(
        cls, blocks: Sequence[OffspringCounts], length: int, situation: Situation
    ) -> list["OffspringPmf"]:
        """Each block padded to `length` rows, and all to the same shapes."""
        n_groups = group_slots(blocks[0])
        found = [block.without_closed_form(situation) for block in blocks]
        quadratures = plan_quadratures([counts for _, _, counts in found], n_groups, situation)

        def planned(
            block: OffspringCounts, row: Integers, infector: Integers, quadrature: Quadrature | None
        ) -> "OffspringPmf":
            count = block.count * ~(block.is_open & (situation.factors == "independent"))
            pending = None
            if quadrature is not None:
                cells = (
                    padded(row, len(quadrature.powers), length),
                    padded(infector, len(quadrature.powers), 0),
                )
                pending = _Pending(*(column.astype(np.int32) for column in cells), quadrature)  # type: ignore[arg-type, call-arg]
            return cls(
                stratum=padded(block.stratum, length, 0).astype(np.int32),
                allowed=padded(block.allowed, length, True),
                pool=padded(block.pool, length, 1).astype(situation.dtype),
                weight_row=padded(widened(block.weight_row, n_groups), length, 0).astype(np.int32),
                count=padded(widened(count, n_groups), length, 0).astype(situation.dtype),
                log_factorials=padded(log_factorial(count).sum(axis=1), length, 0).astype(situation.dtype),
                pending=pending,
                factors=situation.factors,
            )

        return [
            planned(block, row, infector, quadrature)
            for block, (row, infector, _), quadrature in zip(blocks, found, quadratures, strict=True)
        ]

    def evaluate(self, strata: Strata, type_weights: Float[PlanArray, "weight_rows types"]) -> Estimate:
        """[rows, types], with errors as shares of the probabilities; -inf for a type that is ruled out."""
        group_weights = jnp.asarray(type_weights)[self.weight_row]
        if self.factors is None:
            log_p = error = jnp.zeros(self.allowed.shape, strata.dtype)
        else:
            log_p, error = jax.vmap(
                lambda stratum, *row: _closed_form(_gamma_poisson(strata, stratum), *row)
            )(self.stratum, self.pool, group_weights, self.count, self.log_factorials)
        if self.pending is not None:
            rest = (self._from_pgf if self.factors is None else self._open_groups)(
                strata, group_weights, self.pending
            )
            cells = self.pending.row, self.pending.infector
            log_p = log_p.at[cells].add(rest.log_p, mode="drop")
            error = error.at[cells].add(rest.error, mode="drop")
        is_possible = self.allowed & (log_p != -jnp.inf)
        return Estimate(jnp.where(is_possible, log_p, -jnp.inf), jnp.where(is_possible, error, 0))

    def _from_pgf(
        self, strata: Strata, group_weights: Float[Array, "rows groups types"], pending: _Pending
    ) -> Estimate:
        row = jnp.minimum(pending.row, len(group_weights) - 1)
        cells = PgfCells(
            stratum=jnp.asarray(self.stratum)[row],
            infector_probs=jax.nn.one_hot(pending.infector, strata.n_types, dtype=strata.dtype),
            pool=jnp.asarray(self.pool)[row],
            is_tail=jnp.zeros(len(row), bool),
        )
        return from_pgf(strata, pending.quadrature, cells, group_weights[row])

    def _open_groups(
        self, strata: Strata, group_weights: Float[Array, "rows groups types"], pending: _Pending
    ) -> Estimate:
        """With a gamma factor for each type, the typed cases leave prod_j (1 - slope_j h_j / k)^-(k + cases_j)."""
        row = jnp.minimum(pending.row, len(group_weights) - 1)

        def describe(row: Int[Array, ""], infector: Int[PlanArray, ""]) -> tuple[Array, Array, Array]:
            offspring = _gamma_poisson(strata, jnp.asarray(self.stratum)[row])
            k = offspring.finite_dispersion[infector]
            shapes = k * jnp.asarray(self.pool)[row] + jnp.asarray(self.count)[row] @ group_weights[row]
            return k, shapes, group_weights[row] * _slopes_at_zero(offspring)[infector][None]

        def log_f(cell: tuple[Array, Array], h: Inexact[Array, " types"]) -> Inexact[Array, ""]:
            k, shapes = cell
            return -shapes @ jnp.log1p(-h / k)

        k, shapes, scaled_weights = jax.vmap(describe)(row, pending.infector)
        rounding = jnp.full(len(k), _ROUNDINGS * np.finfo(strata.dtype).eps)
        return _cauchy_integrals(
            pending.quadrature,
            log_f,
            (k, shapes),
            scaled_weights,
            mean=shapes / k[:, None],
            limit=k,
            rounding=rounding,
        )


def _gamma_poisson(strata: Strata, stratum: Int[Array, ""]) -> GammaPoisson:
    offspring = strata.at(stratum).offspring
    assert isinstance(offspring, GammaPoisson), "the situation must describe the offspring"
    return offspring


def _slopes_at_zero(offspring: GammaPoisson) -> Float[Array, "types types"]:
    return offspring.log_slope(jnp.zeros(offspring.n_types, offspring.dtype))


def _closed_form(
    offspring: GammaPoisson,
    pool: Float[Array, ""],
    group_weights: Float[Array, "groups types"],
    counts: Float[Array, " groups"],
    log_factorials: Float[Array, ""],
) -> Estimate:
    """One row, for each type of infector: Poisson counts, times the moments of the gamma factors."""
    shape = pool * offspring.finite_dispersion
    log_none = pool * offspring.log_pgf(jnp.zeros(offspring.n_types, offspring.dtype))
    rates = pool * (group_weights[:, None] * _slopes_at_zero(offspring)[None]).sum(axis=2)
    log_rates = (counts[:, None] * safe_log(jnp.where(counts[:, None] > 0, rates, 1))).sum(axis=0)
    if offspring.shared_factor:
        log_moments = log_rising_ratio(shape, counts.sum())
    else:
        log_moments = log_rising_ratio(shape[:, None], (counts @ group_weights)[None]).sum(axis=1)
    magnitude = 1 + counts.sum() - log_none + jnp.abs(log_rates) + jnp.abs(log_moments) + log_factorials
    error = _ROUNDINGS * np.finfo(offspring.dtype).eps * magnitude
    return Estimate(log_none + log_rates + log_moments - log_factorials, jax.lax.stop_gradient(error))


def group_slots(counts: OffspringCounts) -> int:
    """The padded number of groups."""
    return rounded_up(counts.count.shape[1], 1 if counts.allowed.shape[1] == 1 else _LEAST_GROUPS)


def widened(table: Integers, columns: int) -> Integers:
    return np.pad(table, ((0, 0), (0, columns - table.shape[1])))


def plan_quadratures(
    counts: Sequence[Integers], n_groups: int, situation: Situation
) -> list[Quadrature | None]:
    """A quadrature for each table of counts, all of one shape; or None for each, if no table has a cell."""
    n_cells = max(map(len, counts))
    if n_cells == 0:
        return [None] * len(counts)
    n_blocks = max(int(QuadratureRule(table, situation.dtype).n_blocks.sum()) for table in counts)
    n_cells, n_blocks = rounded_up(n_cells, 4, exact_above=64), rounded_up(n_blocks, 16, exact_above=256)
    return [
        Quadrature.plan(widened(table, n_groups), situation.dtype, n_functions=n_cells, n_blocks=n_blocks)
        for table in counts
    ]
