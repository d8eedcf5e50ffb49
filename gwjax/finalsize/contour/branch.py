"""The branch point of H(z) for one counted class: the largest real z at which H = w(z) * G(H) has a root.

Nothing here has derivatives. The point only places the parabola, and a coefficient does not depend on that.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.finalsize.contour.recording import Recording
from gwjax.kernels import Number, add_up, solve
from gwjax.offspring import GammaPoisson

Vector = Float[Array, " types"]
Matrix = Float[Array, "types types"]

_MAX_STEPS = 300
_LONGEST_STRIDE, _SHARE_OF_DISTANCE = 3.0, 0.9


class Branch(NamedTuple):
    """A root of the equation, at the branch point or just short of it."""

    log_z: Float[Array, ""]
    log_h: Vector
    #: Nearby, log H(z exp(-s)) is log_h - steepness * sqrt(s).
    steepness: Vector
    #: How far rounding may have moved log z.
    rounding: Float[Array, ""]
    #: Of the law tilted to this root, the mean cases of each type that descend from one, itself included.
    descendants: Matrix
    is_found: Bool[Array, ""]


def pool(law: GammaPoisson, values: Number) -> Number:
    """Sum [types, types, ...] over the infected types that share a gamma factor."""
    return add_up(values, axis=1)[:, None] if law.shared_factor else values


def log_marks(recording: Recording, log_z: Float[Array, ""]) -> tuple[Vector, Vector]:
    """log w, and its derivative by log z: the share of a type's cases that are counted."""
    if recording.missed is None:
        return log_z + recording.log_gain, jnp.ones_like(recording.log_gain)
    seen = recording.weights(log_z[None])[0]
    # A type that is always detected, and is not counted, would have no log.
    marks = recording.missed + jnp.where(recording.record[0], seen, np.finfo(seen.dtype).tiny ** 0.25)
    return jnp.log(marks), seen / marks


def find_branch(recording: Recording, tolerance: Float[Array, ""]) -> Branch:
    """The branch point to within `tolerance` in log z; if there is none, a harmless stand-in."""
    recording = jax.lax.stop_gradient(recording)
    branch = _one_type(recording) if recording.law.n_types == 1 else _climb(recording, tolerance)
    is_found = branch.is_found & jnp.isfinite(branch.log_z + (branch.log_h + branch.steepness).sum())
    return Branch(*(jnp.where(is_found, part, 0) for part in branch[:-1]), is_found)  # type: ignore[call-arg]


def _one_type(recording: Recording) -> Branch:
    law, eps = cast(GammaPoisson, recording.law), np.finfo(recording.law.dtype).eps
    mean, k = law.mean[0], law.finite_dispersion
    log_h = jnp.log1p((1 - mean) / (mean * (1 + 1 / k)))
    log_g = law.log_pgf(jnp.exp(log_h))
    log_w = log_h - log_g
    if recording.detection is None:
        log_z = (log_w - recording.log_gain)[0]
    else:
        log_z = jnp.log1p(jnp.expm1(log_w) / recording.detection)[0]
    share = log_marks(recording, log_z)[1]
    rounding = eps * ((1 + jnp.abs(log_h) + jnp.abs(log_g)) / share)[0]
    return Branch(log_z, log_h, jnp.sqrt(2 * share / (1 + 1 / k)), rounding, share[None], mean[0] > 0)


class _Climb(NamedTuple):
    steps: Array
    log_z: Array
    log_h: Array
    #: The highest log z that is known to have a root, and log H and its derivative there.
    low: tuple[Array, Array, Array]
    #: The lowest that is known to have none.
    high: Array
    result: Branch


def _climb(recording: Recording, tolerance: Float[Array, ""]) -> Branch:
    """Follow the root upwards in z, each stride most of the distance that its curvature says is left.

    In logs the equation is convex, so tangents and Newton's steps stay below the root while there is one. Past
    the branch point, they come to a tilted law that is supercritical, and the stride is halved.
    """
    law = cast(GammaPoisson, recording.law)
    eps, eye = np.finfo(law.dtype).eps, jnp.eye(law.n_types, dtype=law.dtype)

    def advance(state: _Climb) -> _Climb:
        steps, log_z, log_h, low, high, _ = state
        h, (log_w, share) = jnp.exp(log_h), log_marks(recording, log_z)
        residual = log_w + law.log_pgf(h) - log_h
        mean = law.log_slope(h) * h[None]
        descendants = solve((eye - mean)[:, :, None], eye)
        step, slope = _apply(descendants, residual), _apply(descendants, share)
        curvature = _apply(descendants, _variance(law, mean, slope))
        distance = jnp.where(curvature > 0, slope / (2 * curvature), jnp.inf).min()
        distance = jnp.minimum(distance, high - log_z)
        noise = eps * (jnp.abs(log_w) + _apply(eye + mean, 1 + jnp.abs(log_h)))

        is_sound = (add_up(descendants, axis=1) > 0).all() & jnp.isfinite(step).all()
        is_exact = jnp.abs(residual) <= 4 * noise
        stride = jnp.minimum(_SHARE_OF_DISTANCE * distance, _LONGEST_STRIDE)
        has_root = is_sound & (is_exact | (jnp.abs(step) <= 0.1 * stride * slope)).all()
        has_arrived = distance < jnp.maximum(tolerance, 16 * eps * (1 + jnp.abs(log_z)))
        low = jax.tree.map(lambda new, old: jnp.where(has_root, new, old), (log_z, log_h + step, slope), low)
        stride = jnp.where(has_root & ~has_arrived, jnp.minimum(stride, (high - log_z) / 2), 0)
        retreat = (log_z - low[0]) / 2

        rounding = _apply(descendants, noise).sum() / slope.sum()
        is_found = has_root & has_arrived & is_exact.all()
        return _Climb(
            steps=steps + 1,
            log_z=jnp.where(is_sound, log_z + stride, low[0] + retreat),
            log_h=jnp.where(is_sound, log_h + step + stride * slope, low[1] + retreat * low[2]),
            low=low,
            high=jnp.where(is_sound, high, log_z),
            result=Branch(
                log_z, log_h + step, 2 * slope * jnp.sqrt(distance), rounding, descendants, is_found
            ),
        )

    def is_climbing(state: _Climb) -> Array:
        return (state.steps < _MAX_STEPS) & ~state.result.is_found

    zeros, log_z = (
        jnp.zeros(law.n_types, law.dtype),
        jnp.asarray(-0.25, law.dtype),
    )  # z <= 1 always has a root
    log_h = log_marks(recording, log_z)[0] + law.log_pgf(zeros)
    nothing = Branch(log_z, zeros, zeros, log_z, eye, jnp.bool_(False))
    start = _Climb(jnp.int32(0), log_z, log_h, (log_z, log_h, zeros), jnp.full_like(log_z, jnp.inf), nothing)
    return jax.lax.while_loop(is_climbing, advance, start).result


def _apply(matrix: Matrix, vector: Vector) -> Vector:
    return add_up(matrix * vector[None], axis=1)


def _variance(law: GammaPoisson, mean: Matrix, values: Vector) -> Vector:
    """For each type of infector, the variance of the sum of `values` over the cases that it causes."""
    terms = mean * values[None]
    return _apply(terms, values) + add_up(pool(law, terms) ** 2, axis=1) / law.finite_dispersion


def ripple(law: GammaPoisson, share: Vector, descendants: Matrix) -> Vector:
    """For each type, the rate by count at which a ripple that it makes in the probabilities dies away.

    If the cases between one of this type and the next come in lumps of nearly one size, counts near multiples of
    that size are the likeliest. The ripple comes from complex branch points, which the parabola does not see.
    Its rate is taken from a gamma distribution with the lumps' mean and variance under `law`, the tilted law.
    """

    def rate(kind: Array) -> Array:
        cases = descendants[kind] / descendants[kind, kind]
        counted = _apply(descendants, share)
        size = counted[kind] / descendants[kind, kind]
        worth = counted - size * descendants[:, kind]
        variance = (cases * (_variance(law, law.mean, worth) + share * (1 - share))).sum()
        spread = variance / size**2
        has_ripple = (size > 1.5) & (spread < 0.4)
        return jnp.where(has_ripple, (1 - jnp.cos(2 * np.pi * spread)) / (spread * size), jnp.inf)

    return jax.vmap(rate)(jnp.arange(law.n_types))
