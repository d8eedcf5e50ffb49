"""The chance that a cluster has a detected case, and how strongly the process then magnifies small changes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.offspring import GammaPoisson

Vector = Float[Array, " types"]
Matrix = Float[Array, "types types"]

_MAX_STEPS = 200


class Unseen(NamedTuple):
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


def none_of(law: GammaPoisson, chance: Vector) -> tuple[Vector, Matrix]:
    """log G(1 - chance), and the Jacobian of log G there, without the loss of digits in 1 - chance."""
    k = law.finite_dispersion[:, None]
    excess = law.mean * chance[None]
    excess = (excess.sum(axis=1, keepdims=True) if law.shared_factor else excess) / k
    return -(k * jnp.log1p(excess)).sum(axis=1), law.mean / (1 + excess)


def unseen(law: GammaPoisson, detection: Vector) -> Unseen:
    return _at(law, detection, _seen(law, detection))


def _at(law: GammaPoisson, detection: Vector, seen: Vector) -> Unseen:
    log_none, rate = none_of(law, seen)
    missed = (1 - detection) * jnp.exp(log_none)
    return Unseen(seen, log_none, rate, _geometric_sum(missed[:, None] * rate))


def _next_generation(law: GammaPoisson, detection: Vector, seen: Vector) -> Vector:
    """1 - (1 - detection) G(1 - seen), as a sum of positive terms."""
    return detection - (1 - detection) * jnp.expm1(none_of(law, seen)[0])


@jax.custom_jvp
def _seen(law: GammaPoisson, detection: Vector) -> Vector:
    """Newton's method, which falls steadily from 1 to the root."""
    settled = np.finfo(detection.dtype).eps ** 0.5 / 4  # the error left is the square of the last step

    def advance(state: tuple[Array, Vector, Vector]) -> tuple[Array, Vector, Vector]:
        count, seen, _ = state
        step = dot(_at(law, detection, seen).chains, seen - _next_generation(law, detection, seen))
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
