"""What is integrated on a parabola.

For the generating function F of a cluster's count, P(n) is the coefficient of z^n in F. P(at least n) is that in
z (F(1) - F(z)) / (1 - z), which has no pole, plus the chance of never ending.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax import kernels
from gwjax.finalsize.contour.critical import Parabola, Solved
from gwjax.finalsize.parts import start_weights
from gwjax.kernels import Complex, add_up, select
from gwjax.offspring import Process
from gwjax.pytrees import PlanArray


class Function(NamedTuple):
    """The counts or the tails of clusters with one set of index cases."""

    parabola: Int[PlanArray, ""]
    #: None if no function is a tail.
    is_tail: Bool[PlanArray, ""] | None
    classes: Bool[PlanArray, "kinds all_types"]
    seeds: Float[PlanArray, " kinds"]


class Integrand(NamedTuple):
    """A function's values divided by exp(log_height), their rounding, and what a tail adds to the integral."""

    values: Complex
    rounding: Float[Array, " points"]
    log_height: Float[Array, ""]
    endless: Float[Array, ""]


def integrand(
    function: Function, parabola: Parabola, solved: Solved, process: Process, has_powers: bool
) -> Integrand:
    weights = start_weights(function.classes, process.index_probs)
    weights = weights if parabola.types is None else weights[:, parabola.types]
    limits = np.finfo(weights.dtype)

    def by_kind(h: Float[Array, " types"]) -> Float[Array, " kinds"]:
        return jnp.maximum(add_up(weights * h[None], axis=1), limits.tiny**0.5)

    def log_product(h: Float[Array, " types"]) -> Float[Array, ""]:
        return add_up(function.seeds * jnp.log(by_kind(h)), axis=0)

    shares = weights * solved.h[None] / by_kind(solved.h)[:, None]
    rises = add_up(solved.rise[None] * shares[:, :, None], axis=1)
    values = rises[0]  # F / F(z*) - 1
    if has_powers:
        values = kernels.expm1(add_up(kernels.log1p(rises) * function.seeds[:, None], axis=0))
    log_height = log_product(solved.h)
    rounding = 8 * limits.eps * function.seeds.sum() * (1 + jnp.sqrt(jax.lax.stop_gradient(values).norm()))
    # Newton's method can fail at the far points, which is harmless if their weights are small enough.
    unknown = 10 * jnp.exp(function.seeds.sum() * jnp.abs(parabola.s.re))
    rounding = jnp.where(solved.is_converged, rounding, unknown)
    if function.is_tail is None:
        return Integrand(values, rounding, log_height, jnp.zeros_like(log_height))

    log_ends, log_whole = log_product(solved.extinction), log_product(jnp.ones_like(solved.h))  # type: ignore[arg-type]
    pole = 1 / kernels.expm1(parabola.s + -solved.log_z)  # z / (1 - z)
    tails = (jnp.expm1(log_ends - log_height) - values) * pole
    # A constant adds nothing to the integral but error.
    tails += -tails.re[0]
    size = jnp.sqrt(pole.norm()) * (1 + jnp.abs(log_height))
    return Integrand(
        values=select(function.is_tail, tails, values),
        rounding=rounding * jnp.where(function.is_tail, size, 1),
        log_height=log_height,
        endless=jnp.where(function.is_tail, -jnp.exp(log_whole) * jnp.expm1(log_ends - log_whole), 0),
    )
