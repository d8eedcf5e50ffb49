"""The chance that an outbreak dies out."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.errors import InputError
from gwjax.finalsize.support import may_never_end
from gwjax.kernels import solve
from gwjax.offspring import GammaPoisson, Offspring, check_offspring, map_over_batch
from gwjax.offspring.host import NumPyGammaPoisson
from gwjax.runtime import warn_if_float32

_MAX_STEPS = 200


def extinction_probability(offspring: Offspring) -> Array:
    """q [types]: the chance that a cluster started by one case of each type ends.

    It is the smallest root of q = G(q), and exactly 1 for a type that reaches no supercritical group of types.
    At R = 1, q has a corner, and its derivative is that of the subcritical side: zero. (A custom distribution in which
    every case causes exactly one more has R = 1 and never ends. It is not recognised.)

    Examples:
        >>> from gwjax import Geometric
        >>> float(extinction_probability(Geometric(2.0))[0].round(6))  # 1 / R
        0.5
    """
    check_offspring(offspring)
    warn_if_float32(offspring.dtype)
    return map_over_batch(_root, offspring)


def extinction_sensitivity(offspring: GammaPoisson) -> dict[str, Array]:
    """The derivatives of q: "mean" [i, m, j] is dq_i / dmean[m, j], and "dispersion" [i, m] is dq_i / dk_m.

    For one k shared by all types, sum "dispersion" over its last axis. For a custom distribution, use
    `jax.jacobian(extinction_probability)`.
    """
    if not isinstance(offspring, GammaPoisson):
        raise InputError(
            "offspring has no mean and k to vary; use jax.jacobian(gwjax.extinction_probability)."
        )
    slopes = map_over_batch(jax.jacfwd(extinction_probability), offspring)
    return {"mean": slopes.mean, "dispersion": slopes.finite_dispersion}


def given_extinction(offspring: Offspring) -> Offspring:
    """The distribution of the clusters that die out, which is a branching process too: G(q h) / q."""
    return offspring.tilted(_root(offspring), np.arange(offspring.n_types))  # type: ignore[arg-type]


def _root(offspring: Offspring) -> Float[Array, " types"]:
    if isinstance(offspring, NumPyGammaPoisson):
        return offspring.extinction_probability()  # type: ignore[return-value]
    return smallest_root(offspring)


def _newton_matrix(offspring: Offspring, q: Array, free: Array) -> Array:
    return jnp.eye(len(q), dtype=q.dtype) - jnp.where(free[:, None], jax.jacfwd(offspring.pgf)(q), 0)


@jax.custom_jvp
@jax.jit
def smallest_root(offspring: Offspring) -> Float[Array, " types"]:
    """q for one distribution, unchecked.

    G is convex and increasing, so from 0 Newton's method rises to the smallest root of q = G(q) without
    overshooting (Etessami and Yannakakis 2009). Near R = 1 it gains only a bit a step, hence the many steps allowed.
    """
    eps = np.finfo(offspring.dtype).eps
    # Newton only creeps up to a double root, so types for which q = 1 are recognised from the mean matrix.
    free = may_never_end(offspring.mean)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, q, _ = state
        log_image = offspring.log_pgf(q)
        # G(q) - q, in the form that keeps its digits at each end of [0, 1].
        residual = jnp.where(q > 0.5, jnp.expm1(log_image) + (1 - q), jnp.exp(log_image) - q)
        step = solve(_newton_matrix(offspring, q, free), jnp.where(free, residual, 0))
        return count + 1, jnp.minimum(q + step, 1), step

    def moving(state: tuple[Array, ...]) -> Array:
        count, q, step = state
        return (count < _MAX_STEPS) & (step > 2 * eps * q).any()

    start = jnp.where(free, 0, 1).astype(offspring.dtype)
    return jax.lax.while_loop(moving, advance, (jnp.int32(0), start, jnp.ones_like(start)))[1]  # type: ignore[arg-type]


@smallest_root.defjvp
def _root_jvp(primals: tuple[Offspring], tangents: tuple[Offspring]) -> tuple[Array, Array]:
    q = smallest_root(*primals)
    _, change = jax.jvp(lambda offspring: offspring.pgf(q), primals, tangents)
    return q, solve(_newton_matrix(*primals, q, q < 1), jnp.where(q < 1, change, 0))
