"""The pieces of which exact sums are made, and the rounding that they suffer."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from gwjax.kernels import log_rising_ratio, safe_log, stored
from gwjax.offspring import GammaPoisson, Process

_SHIFT = 8
_DIGAMMA = [1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12]


def gamma_poisson(process: Process) -> GammaPoisson:
    if not isinstance(process.offspring, GammaPoisson):
        raise TypeError(f"An exact sum was planned, but {type(process.offspring).__name__} has none.")
    return process.offspring


def nudged(rate: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The rates, with a negligible one in place of each zero.

    A term that holds a zero rate once adds nothing to a probability, but does add to its derivative, which
    log(0) would lose. So a cell that zeros make impossible comes out merely negligible.
    """
    return rate + jnp.where(rate == 0, np.finfo(rate.dtype).tiny ** 0.45, 0).astype(rate.dtype)


def counting_terms(
    process: Process,
) -> tuple[Float[Array, " types"], Float[Array, "types types"], Float[Array, " types"]]:
    """log G(0), the log of its Jacobian, and k."""
    law = gamma_poisson(process)
    zero = jnp.zeros(law.n_types, law.dtype)
    return law.log_pgf(zero), jnp.log(nudged(law.log_slope(zero))), law.finite_dispersion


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
    return log_rising(x, count), stored(shifted - count / x + unshift) * tangents[0]


def counting_error(log_p: Float[Array, " cells"], totals: Float[Array, " cells"]) -> Float[Array, " cells"]:
    """Rounding in the logs of factorials, which cancel."""
    log_p = jax.lax.stop_gradient(log_p)
    size = totals * jnp.log(totals + 20) + jnp.abs(log_p)
    return jnp.where(log_p == -jnp.inf, 0, 8 * np.finfo(log_p.dtype).eps * size)


def log_sums(
    logs: Float[Array, " terms"], sums: Integer[Array, " terms"], count: int
) -> Float[Array, " sums"]:
    """The log of the total of the terms that belong to each of `count` sums. It is -inf for an empty one."""
    peak = jax.ops.segment_max(jax.lax.stop_gradient(logs), sums, count, mode="promise_in_bounds")
    peak = jnp.where(peak == -jnp.inf, 0, peak)
    shares = jnp.exp(logs - peak[sums])
    return safe_log(jax.ops.segment_sum(shares, sums, count, mode="promise_in_bounds")) + peak
