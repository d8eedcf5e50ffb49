"""From values on contours to log-probabilities with their errors."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.estimate import Estimate
from gwjax.kernels import Complex

Job = TypeVar("Job")
Result = TypeVar("Result")

_ENTRIES_AT_ONCE = 800_000  # of the Newton matrices


def map_contours(function: Callable[[Job], Result], jobs: Job, points: int, n_types: int) -> Result:
    """`function` over the leading axis of the arrays in `jobs`, as many at a time as memory comfortably holds."""
    jobs = jax.tree.map(jnp.asarray, jobs)
    count = len(jax.tree.leaves(jobs)[0])
    at_once = max(_ENTRIES_AT_ONCE // (points * max(n_types, 2) ** 2), 1)
    if count == 1:
        return jax.tree.map(lambda leaf: leaf[None], function(jax.tree.map(lambda leaf: leaf[0], jobs)))
    if count <= at_once:
        return jax.vmap(function)(jobs)
    # A remainder would be compiled a second time.
    at_once = max(size for size in range(1, at_once + 1) if count % size == 0)
    return jax.lax.map(jax.checkpoint(function), jobs, batch_size=at_once)


def inverse_fft(values: Complex, shape: tuple[int, ...]) -> Float[Array, "functions ..."]:
    """The coefficients of functions, from their values [functions, points] on half a torus of this shape."""
    spectrum = values.joined().reshape(-1, *shape[:-1], shape[-1] // 2 + 1)
    for axis in range(1, len(shape)):  # one at a time, since XLA's FFT stops at three axes
        spectrum = jnp.fft.ifft(spectrum, axis=axis)
    return jnp.fft.irfft(spectrum, shape[-1])


def from_coefficient(
    coefficient: Float[Array, "*cells"],
    uncertainty: Float[Array, "*cells"],
    log_scale: Float[Array, "*cells"],
) -> Estimate:
    """log(coefficient) + log_scale, for a coefficient that is only known to within `uncertainty`."""
    uncertainty = jax.lax.stop_gradient(uncertainty)
    limits = np.finfo(coefficient.dtype)
    # A coefficient can be zero, or be rounded below it. It keeps its derivative, which a sum of cells needs.
    floor = limits.tiny**0.25
    floored = jnp.maximum(coefficient - jax.lax.stop_gradient(coefficient), -floor) + floor
    log_p = jnp.log(jnp.where(coefficient < floor, floored, coefficient)) + log_scale
    margin = coefficient - uncertainty
    error = jnp.where(margin > floor, uncertainty / margin + 8 * limits.eps * jnp.abs(log_scale), jnp.inf)
    log_p = jnp.where((error == jnp.inf) & (log_p > 0), 0, log_p)  # noise must not attract a sampler
    return Estimate(log_p, jax.lax.stop_gradient(jnp.where(log_scale == -jnp.inf, 0, error)))
