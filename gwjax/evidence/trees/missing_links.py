"""The likelihood of trees in which some local cases have an unknown infector, summed over who that could be.

Let case i have x_i known secondary cases, and let m local cases have an unknown infector. Links are missing at random.
A new case is of type a with the chance s_a, whoever infects it (one type, or proportionate mixing), and a case of type
a infects n people in all with the chance p_a(n). Then each case has the series

    f_i(t) = sum_a s_a sum_y p_a(x_i + y) C(x_i + y, x_i) t^y,

where a runs over the types that its label allows, y counts its secondary cases whose link is missing, and an index
case has `index_probs` in place of s. The known links make m + 1 pieces: one hangs from the index cases, and one from
each case without an infector. By Cayley's formula, (m - 1)! d_0 / prod d_c! trees join the pieces so that piece c has
d_c pieces below it. Summing over them, as in Lagrange's inversion,

    L = 1/m [t^m] (sum over i in piece 0 of t f_i'(t) / f_i(t)) prod over all i of f_i(t),

times the number of orders of the cases that their labels do not tell apart. With no link known, this is the final
size's probability. For one negative binomial type, f_i(t) = p(x_i) (1 - t R / (R + k))^-(k + x_i), and so

    L = prod p(x_i) * W_0 / W * Gamma(W + m) / (Gamma(W) m!) * (R / (R + k))^m,

with W the sum of k + x_i over all the cases, and W_0 that over piece 0.

Otherwise the coefficient is a Cauchy integral, by the trapezoidal rule with N > 4 m points. Each f_i is cut off after
t^m, so there is no pole. On the saddle point's circle, f_i(r t) / f_i(r) is the PGF of a count, and the counts add up
to m on average; so the coefficient is a likely value of a distribution, and rounding is harmless. The rule also picks
up the terms m + N, m + 2 N and so on. Shrinking the radius by exp(-d / m) damps those by exp(-4 d), and magnifies
rounding by at most exp(d). The two errors are equal at d = -log(eps) / 5.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.likelihood import log_sum
from gwjax.evidence.offspring_pmf import OffspringPmf
from gwjax.evidence.trees.layout import BISECTIONS, POINTS_PER_MISSING_LINK, IncompleteLayout
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import log_rising_ratio, safe_log
from gwjax.offspring import GammaPoisson, Process, Strata
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Integers, padded, rounded_up

#: The log of the radius is sought within this of 0, which covers any R or k from 1e-20 up.
_LOG_RADIUS_RANGE = 50
_ROUNDINGS = 8  # units in the last place that each case's factor may lose


class _Row(NamedTuple):
    """One row of an `IncompleteLayout`, or several along a leading axis. Padding has no cases."""

    stratum: Int[PlanArray, "*rows"]
    missing: Float[PlanArray, "*rows"]
    log_orders: Float[PlanArray, "*rows"]
    allowed: Bool[PlanArray, "*rows kinds types"]
    is_index: Bool[PlanArray, "*rows kinds"]
    infected: Int[PlanArray, "*rows kinds"]
    cases: Float[PlanArray, "*rows kinds"]
    rooted: Float[PlanArray, "*rows kinds"]


@pytree
class IncompleteTrees:
    """Rows with missing links, in blocks of like size."""

    blocks: tuple[_Row, ...]
    #: Where each row is among the padded blocks, end to end.
    place: Int[PlanArray, " rows"]
    label_weights: Float[PlanArray, "labels types"]
    #: p_a(n), for `length` values of n in each stratum.
    totals: OffspringPmf
    length: int = static()
    #: For each block, the degree at which its series are cut off; 0 for the closed form.
    degrees: tuple[int, ...] = static()

    @classmethod
    def plan(cls, layout: IncompleteLayout, situation: Situation) -> Self:
        blocks, place, start = [], np.zeros(rounded_up(len(layout.missing), 32), np.int32), 0
        for rows, degree in layout.blocks(situation):
            blocks.append(_block(layout, rows, least_rows=1 if degree else 32, dtype=situation.dtype))
            place[rows] = start + np.arange(len(rows))
            start += len(blocks[-1].missing)
        counts, length = layout.totals(situation)
        (totals,) = OffspringPmf.plan([counts], len(counts), situation)
        degrees = tuple(degree for _, degree in layout.blocks(situation))
        return cls(tuple(blocks), place, layout.label_types.astype(situation.dtype), totals, length, degrees)

    def evaluate(self, strata: Strata) -> Estimate:
        """The rows in order, then padding."""
        found = self.totals.evaluate(strata, self.label_weights)
        totals = Estimate(*(column.reshape(-1, self.length, strata.n_types) for column in found))

        def one_row(row: _Row, degree: int) -> Estimate:
            process, pmf = strata.at(row.stratum), Estimate(*(column[row.stratum] for column in totals))
            return _by_contour(row, process, pmf, degree) if degree else _closed_form(row, process, pmf)

        by_block = [
            jax.vmap(one_row, in_axes=(0, None))(block, degree)
            for block, degree in zip(self.blocks, self.degrees, strict=True)
        ]
        return Estimate(*(jnp.concatenate(columns)[self.place] for columns in zip(*by_block, strict=True)))


def _block(layout: IncompleteLayout, rows: Integers, least_rows: int, dtype: np.dtype[np.floating]) -> _Row:
    """Rows are padded with copies of the first, which keeps every value finite."""
    rows = padded(rows, rounded_up(len(rows), least_rows, exact_above=8 * least_rows))
    n_kinds = rounded_up(int(np.count_nonzero(layout.cases[rows], axis=1).max()), 4, exact_above=16)

    def by_kind(column: np.ndarray) -> np.ndarray:
        return np.pad(column[rows], ((0, 0), (0, n_kinds)))[:, :n_kinds]

    return _Row(
        stratum=layout.stratum[rows].astype(np.int32),
        missing=layout.missing[rows].astype(dtype),
        log_orders=layout.log_orders[rows].astype(dtype),
        allowed=layout.label_types[by_kind(layout.label)],
        is_index=by_kind(layout.is_index),
        infected=by_kind(layout.infected).astype(np.int32),
        cases=by_kind(layout.cases).astype(dtype),
        rooted=by_kind(layout.rooted).astype(dtype),
    )


def _closed_form(row: _Row, process: Process, pmf: Estimate) -> Estimate:
    """For one negative binomial type. `pmf` is [numbers, 1]."""
    offspring, m = process.offspring, row.missing
    assert isinstance(offspring, GammaPoisson), "the situation must describe the offspring distribution"
    k, R = offspring.finite_dispersion[0], offspring.mean[0, 0]
    log_known, error = (row.cases @ jnp.where(row.cases > 0, column[row.infected, 0], 0) for column in pmf)
    W, W_0 = row.cases @ (k + row.infected), row.rooted @ (k + row.infected)
    # Gamma(W + m) / Gamma(W) is taken over W^m, so that nothing cancels in the Poisson limit of a large k.
    terms = jnp.stack(
        [
            jnp.log(W_0 / W),
            log_rising_ratio(W, m),
            m * safe_log(R * (W / (R + k))),
            -gammaln(m + 1),
            row.log_orders,
        ]
    )
    log_p = log_known + terms.sum()
    error += _ROUNDINGS * np.finfo(m.dtype).eps * jnp.abs(terms).sum()
    return Estimate(log_p, jax.lax.stop_gradient(jnp.where(log_p == -jnp.inf, 0, error)))


def _by_contour(row: _Row, process: Process, pmf: Estimate, degree: int) -> Estimate:
    """For any offspring distribution. `pmf` is [numbers, types]."""
    eps, m = np.finfo(row.missing.dtype).eps, row.missing
    y = np.arange(degree + 1, dtype=m.dtype)
    log_series, series_error = _case_series(row, process, pmf, degree)
    # A case that is impossible makes the row so. Until then, the constant 1 stands in for it, as for padding.
    is_void = (log_series == -jnp.inf).all(axis=1)
    log_series = jnp.where(
        (is_void | (row.cases == 0))[:, None], jnp.where(y == 0, 0, -jnp.inf)[None], log_series
    )

    damping = -np.log(eps).item() / (POINTS_PER_MISSING_LINK + 1)
    log_radius = _log_saddle(jax.lax.stop_gradient(log_series), row.cases, m) - damping / degree
    log_terms = log_series + log_radius * y[None]
    log_values = log_sum(log_terms)
    chances = jnp.exp(log_terms - log_values[:, None])

    # An odd number of points leaves out t = -1, where a PGF such as ((1 + t) / 2)^n is 0.
    points = _odd_fft_length(POINTS_PER_MISSING_LINK * degree + 1)
    values, slopes = jnp.fft.rfft(jnp.stack([chances, chances * y[None]]), points)
    # The FFT turns clockwise, and gives half the circle; the other half holds the conjugates.
    turn = np.arange(points // 2 + 1, dtype=np.int32)
    angles = (m.astype(np.int32) * turn % points).astype(m.dtype) * (2 * np.pi / points)
    integrand = (row.rooted @ (slopes / values)) * jnp.exp(row.cases @ jnp.log(values) + 1j * angles)
    coefficient = (2 * integrand.real.sum() - integrand[0].real) / points

    rounding = _ROUNDINGS * eps * row.cases.sum() * jnp.abs(integrand).mean()
    # Cauchy's inequality on the saddle point's circle, where the slopes add up to at most m, bounds what is aliased.
    log_growth = row.cases @ (log_sum(log_terms + damping / degree * y[None]) - log_values)
    aliasing = m * jnp.exp(log_growth - damping * (m + points) / degree)
    bound = jax.lax.stop_gradient(rounding + aliasing)
    coefficient = jnp.where(coefficient > bound, coefficient, bound)
    log_scale = row.cases @ log_values - m * log_radius
    log_p = log_scale + jnp.log(coefficient / m) + row.log_orders
    error = bound / coefficient + row.cases @ (
        (chances * series_error).sum(axis=1) + eps * jnp.abs(log_values)
    )
    is_impossible = (is_void & (row.cases > 0)).any() | (integrand[0].real == 0)
    return Estimate(
        jnp.where(is_impossible, -jnp.inf, log_p), jax.lax.stop_gradient(jnp.where(is_impossible, 0, error))
    )


def _case_series(
    row: _Row, process: Process, pmf: Estimate, degree: int
) -> tuple[Float[Array, "kinds terms"], Float[Array, "kinds terms"]]:
    """The log of each kind's coefficients of f_i up to t^m, and their relative errors."""
    dtype, y = row.missing.dtype, np.arange(degree + 1, dtype=np.int32)[None]
    x = row.infected[:, None]
    new_cases = process.offspring.mean.sum(axis=0)
    shares = new_cases / jnp.where(new_cases.sum() > 0, new_cases.sum(), 1)
    type_probs = jnp.where(row.is_index[:, None], process.index_probs[None], shares[None]) * row.allowed
    log_chances = log_sum(safe_log(type_probs)[:, None] + pmf.log_p[x + y])
    log_factorials = gammaln(jnp.arange(1, len(pmf.log_p) + 1, dtype=dtype))
    log_choices = log_factorials[x + y] - log_factorials[x] - log_factorials[y]
    return jnp.where(y <= row.missing, log_chances + log_choices, -jnp.inf), pmf.error[x + y].max(axis=-1)


def _log_saddle(
    log_series: Float[Array, "kinds terms"], cases: Float[PlanArray, " kinds"], m: Float[PlanArray, ""]
) -> Float[Array, ""]:
    """The log of the radius at which the cases' counts add up to m on average. That sum rises with the radius."""
    y = np.arange(log_series.shape[1], dtype=m.dtype)

    def halve(step: Array, log_radius: Array) -> Array:
        mean = cases @ (jax.nn.softmax(log_series + log_radius * y[None], axis=1) @ y)
        return log_radius + jnp.where(mean < m, 1, -1) * _LOG_RADIUS_RANGE * 0.5 ** (step + 1).astype(m.dtype)

    return jax.lax.fori_loop(0, BISECTIONS, halve, jnp.zeros_like(m))


def _odd_fft_length(least: int) -> int:
    """The least product of 3s, 5s and 7s that is so large, for which an FFT is quick."""
    powers = range(least.bit_length())
    return min(
        length for a in powers for b in powers for c in range(3) if (length := 3**a * 5**b * 7**c) >= least
    )
