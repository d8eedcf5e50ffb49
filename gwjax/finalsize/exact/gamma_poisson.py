"""What the exact sums share: the pieces of a gamma-Poisson distribution, and the rounding that they suffer.

With detection d, the power series of H starts from h0 = (1 - d) * G(h0), the chance that no case of a cluster is
detected. `undetected` finds 1 - h0 from sums of positive terms, so that it keeps its digits when d is small.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from gwjax.kernels import log_rising_ratio, materialised, safe_log
from gwjax.offspring import GammaPoisson, Process
from gwjax.pytrees import PlanArray

#: The asymptotic series of digamma, highest power first. At 8 or more, these terms leave an error below 2e-15.
_SHIFT = 8
_DIGAMMA = [1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12]


def gamma_poisson(process: Process) -> GammaPoisson:
    if not isinstance(process.offspring, GammaPoisson):
        raise TypeError(f"An exact sum was planned, but {type(process.offspring).__name__} has none.")
    return process.offspring


def without_zeros(rate: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The rates, with a negligible one in place of each zero.

    A term that holds a zero rate once adds nothing to a probability, but does add to its derivative, which
    log(0) would lose. So a cell that zeros make impossible comes out merely negligible.
    """
    return rate + jnp.where(rate == 0, np.finfo(rate.dtype).tiny ** 0.45, 0).astype(rate.dtype)


def counting_terms(
    process: Process,
) -> tuple[Float[Array, " types"], Float[Array, "types types"], Float[Array, " types"]]:
    """log G(0), the log of its Jacobian, and k."""
    offspring = gamma_poisson(process)
    zero = jnp.zeros(offspring.n_types, offspring.dtype)
    return (
        offspring.log_pgf(zero),
        jnp.log(without_zeros(offspring.log_slope(zero))),
        offspring.finite_dispersion,
    )


@jax.custom_jvp
def log_rising(x: Float[Array, "*shape"], count: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`log_rising_ratio`, with a derivative by x that is one short formula, and so quick to compile and run."""
    return log_rising_ratio(x, count)


@log_rising.defjvp
def _log_rising_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The slope is digamma(x + count) - digamma(x) - count / x, by the asymptotic series at x + 8."""
    x, count = primals

    def remainder(y: Array) -> Array:
        square = 1 / (y * y)
        return square * reduce(lambda total, term: total * square + term, _DIGAMMA)  # type: ignore[arg-type, return-value]

    low = x + _SHIFT
    high = low + count
    unshift = sum(count / ((x + i) * (x + i + count)) for i in range(_SHIFT))
    shifted = jnp.log1p(count / low) + count / (2 * low * high) + remainder(low) - remainder(high)
    return log_rising(x, count), materialised(shifted - count / x + unshift) * tangents[0]


def counting_error(log_p: Float[Array, " cells"], totals: Float[Array, " cells"]) -> Float[Array, " cells"]:
    """Rounding in the logs of factorials, which cancel."""
    log_p = jax.lax.stop_gradient(log_p)
    size = totals * jnp.log(totals + 20) + jnp.abs(log_p)
    return jnp.where(log_p == -jnp.inf, 0, 8 * np.finfo(log_p.dtype).eps * size)


def log_sums(
    logs: Float[Array, " terms"], sums: Integer[PlanArray, " terms"], count: int
) -> Float[Array, " sums"]:
    """The log of the total of the terms that belong to each of `count` sums. It is -inf for an empty one."""
    peak = jax.ops.segment_max(jax.lax.stop_gradient(logs), sums, count, mode="promise_in_bounds")
    peak = jnp.where(peak == -jnp.inf, 0, peak)
    shares = jnp.exp(logs - peak[sums])
    return safe_log(jax.ops.segment_sum(shares, sums, count, mode="promise_in_bounds")) + peak


Vector = Float[Array, " types"]
Matrix = Float[Array, "types types"]

_MAX_STEPS = 200


class Undetected(NamedTuple):
    """The process at h0 = (1 - detection) * G(h0), the chance that no case of a cluster is detected."""

    #: 1 - h0, to its own last digit.
    seen: Vector
    #: log G(h0), and the Jacobian of log G there.
    log_none: Vector
    rate: Matrix
    #: (I - diag(h0) rate)^-1: the sum over chains of unseen cases.
    chains: Matrix

    @property
    def magnification(self) -> Float[Array, ""]:
        """The most that a relative rounding error grows on its way into any of these."""
        seen, chains = jax.lax.stop_gradient((self.seen, self.chains))
        return jnp.abs(dot(chains, seen) / jnp.maximum(seen, np.finfo(seen.dtype).tiny)).max()


def dot(matrix: Array, other: Array) -> Array:
    """A matrix product in full precision, which is not an accelerator's default."""
    return jnp.matmul(matrix, other, precision="highest")


def log_pgf_of_complement(offspring: GammaPoisson, chance: Vector) -> tuple[Vector, Matrix]:
    """log G(1 - chance), and the Jacobian of log G there, without the loss of digits in 1 - chance."""
    k = offspring.finite_dispersion[:, None]
    excess = offspring.mean * chance[None]
    excess = (excess.sum(axis=1, keepdims=True) if offspring.shared_factor else excess) / k
    return -(k * jnp.log1p(excess)).sum(axis=1), offspring.mean / (1 + excess)


def undetected(offspring: GammaPoisson, detection: Vector) -> Undetected:
    return _at(offspring, detection, _seen(offspring, detection))


def _at(offspring: GammaPoisson, detection: Vector, seen: Vector) -> Undetected:
    log_none, rate = log_pgf_of_complement(offspring, seen)
    missed = (1 - detection) * jnp.exp(log_none)
    return Undetected(seen, log_none, rate, _geometric_sum(missed[:, None] * rate))


def _next_generation(offspring: GammaPoisson, detection: Vector, seen: Vector) -> Vector:
    """1 - (1 - detection) G(1 - seen), as a sum of positive terms."""
    return detection - (1 - detection) * jnp.expm1(log_pgf_of_complement(offspring, seen)[0])


@jax.custom_jvp
def _seen(offspring: GammaPoisson, detection: Vector) -> Vector:
    """Newton's method, which falls steadily from 1 to the root."""
    settled = np.finfo(detection.dtype).eps ** 0.5 / 4  # the error left is the square of the last step

    def advance(state: tuple[Array, Vector, Vector]) -> tuple[Array, Vector, Vector]:
        count, seen, _ = state
        step = dot(
            _at(offspring, detection, seen).chains, seen - _next_generation(offspring, detection, seen)
        )
        return count + 1, jnp.maximum(seen - step, detection), step

    def moving(state: tuple[Array, Vector, Vector]) -> Array:
        count, seen, step = state
        return (count < _MAX_STEPS) & (jnp.abs(step) > settled * seen).any()

    ones = jnp.ones_like(detection)
    return jax.lax.while_loop(moving, advance, (jnp.int32(0), ones, ones))[1]


@_seen.defjvp
def _seen_jvp(
    primals: tuple[GammaPoisson, Vector], tangents: tuple[GammaPoisson, Vector]
) -> tuple[Vector, Vector]:
    seen = _seen(*primals)
    _, change = jax.jvp(lambda *process: _next_generation(*process, seen), primals, tangents)  # type: ignore[call-arg]
    return seen, dot(_at(*primals, seen).chains, change)


@jax.custom_jvp
def _geometric_sum(matrix: Matrix) -> Matrix:
    """(I - matrix)^-1, by Kleene's elimination. It subtracts only in pivots, so tiny entries keep their digits."""

    def admit(middle: Array, paths: Matrix) -> Matrix:
        return paths + paths[:, middle, None] * paths[None, middle] / (1 - paths[middle, middle])

    if len(matrix) == 1:
        return 1 / (1 - matrix)
    return jax.lax.fori_loop(0, len(matrix), admit, matrix) + jnp.eye(len(matrix), dtype=matrix.dtype)


_geometric_sum.defjvps(lambda tangent, total, _: dot(dot(total, tangent), total))
