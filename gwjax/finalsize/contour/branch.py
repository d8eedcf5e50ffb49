"""H near its branch point (z*, h*), the largest real z at which H = w(z) * G(H) has a root.

There the offspring distribution, tilted by h*, is critical: diag(w) J(h*) has spectral radius 1. H has a square-root
singularity, log(H / h*) ~ -steepness * sqrt(log(z* / z)) (Flajolet and Sedgewick 2009, section VII.6).

`find_branch` has a closed form for one type, and for several follows the root upwards in z by predictor-corrector
continuation. It has no derivatives: the point only places the parabola, and a coefficient does not depend on that.

`solve_on` then finds v = log(H / h*) on the parabola, from v = log(w / w*) + log G(exp v) for the tilted G. Every
term is as small as v, so v keeps its digits however close to the branch point a large count takes the parabola.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax import kernels
from gwjax.finalsize.contour.equation import Recording
from gwjax.finalsize.extinction import smallest_root
from gwjax.kernels import Complex, Number, add_up, identity, solve
from gwjax.offspring import GammaPoisson, Process
from gwjax.pytrees import PlanArray

Vector = Float[Array, " types"]
Matrix = Float[Array, "types types"]

_MAX_STEPS = 300
#: A step of the continuation goes this share of the predicted distance, so each gains a digit without overshooting.
_LONGEST_LOG_Z_STEP, _SHARE_OF_DISTANCE = 3.0, 0.9


class Branch(NamedTuple):
    """A root of the equation, at the branch point or just short of it."""

    log_z: Float[Array, ""]
    log_h: Vector
    #: Nearby, log H(z exp(-s)) is log_h - steepness * sqrt(s).
    steepness: Vector
    #: How far rounding may have moved log z.
    rounding: Float[Array, ""]
    #: Of the distribution tilted to this root, the mean cases of each type that descend from one, itself included.
    descendants: Matrix
    is_found: Bool[Array, ""]


def pool(offspring: GammaPoisson, values: Number) -> Number:
    """Sum [types, types, ...] over the infected types that share a gamma factor."""
    return add_up(values, axis=1)[:, None] if offspring.shared_factor else values


def log_marks(recording: Recording, log_z: Float[Array, ""]) -> tuple[Vector, Vector]:
    """log w, and its derivative by log z: the share of a type's cases that are counted."""
    if recording.missed is None:
        return log_z + recording.log_gain, jnp.ones_like(recording.log_gain)
    seen = recording.weights(log_z[None])[0]
    # A type that is always detected, and is not counted, would have no log.
    marks = recording.missed + jnp.where(recording.record[0], seen, np.finfo(seen.dtype).tiny ** 0.25)
    return jnp.log(marks), seen / marks


def find_branch(recording: Recording, tolerance: Float[PlanArray, ""]) -> Branch:
    """The branch point to within `tolerance` in log z; if there is none, a harmless stand-in."""
    recording = jax.lax.stop_gradient(recording)
    branch = _one_type(recording) if recording.offspring.n_types == 1 else _follow_root(recording, tolerance)
    is_found = branch.is_found & jnp.isfinite(branch.log_z + (branch.log_h + branch.steepness).sum())
    return Branch(*(jnp.where(is_found, part, 0) for part in branch[:-1]), is_found)  # type: ignore[call-arg]


def _one_type(recording: Recording) -> Branch:
    offspring, eps = cast(GammaPoisson, recording.offspring), np.finfo(recording.offspring.dtype).eps
    mean, k = offspring.mean[0], offspring.finite_dispersion
    log_h = jnp.log1p((1 - mean) / (mean * (1 + 1 / k)))
    log_g = offspring.log_pgf(jnp.exp(log_h))
    log_w = log_h - log_g
    if recording.detection is None:
        log_z = (log_w - recording.log_gain)[0]
    else:
        log_z = jnp.log1p(jnp.expm1(log_w) / recording.detection)[0]
    share = log_marks(recording, log_z)[1]
    rounding = eps * ((1 + jnp.abs(log_h) + jnp.abs(log_g)) / share)[0]
    return Branch(log_z, log_h, jnp.sqrt(2 * share / (1 + 1 / k)), rounding, share[None], mean[0] > 0)


class _Continuation(NamedTuple):
    steps: Array
    log_z: Array
    log_h: Array
    #: The highest log z that is known to have a root, and log H and its derivative there.
    low: tuple[Array, Array, Array]
    #: The lowest that is known to have none.
    high: Array
    result: Branch


def _follow_root(recording: Recording, tolerance: Float[PlanArray, ""]) -> Branch:
    """Follow the root upwards in z, each step most of the distance that its curvature says is left.

    In logs the equation is convex, so tangents and Newton's steps stay below the root while there is one. Past
    the branch point, they come to a tilted distribution that is supercritical, and the step is halved.
    """
    offspring = cast(GammaPoisson, recording.offspring)
    eps, eye = np.finfo(offspring.dtype).eps, jnp.eye(offspring.n_types, dtype=offspring.dtype)

    def advance(state: _Continuation) -> _Continuation:
        steps, log_z, log_h, low, high, _ = state
        h, (log_w, share) = jnp.exp(log_h), log_marks(recording, log_z)
        residual = log_w + offspring.log_pgf(h) - log_h
        mean = offspring.log_slope(h) * h[None]
        descendants = solve((eye - mean)[:, :, None], eye)
        step, slope = _apply(descendants, residual), _apply(descendants, share)
        curvature = _apply(descendants, _variance(offspring, mean, slope))
        distance = jnp.where(curvature > 0, slope / (2 * curvature), jnp.inf).min()
        distance = jnp.minimum(distance, high - log_z)
        noise = eps * (jnp.abs(log_w) + _apply(eye + mean, 1 + jnp.abs(log_h)))

        is_sound = (add_up(descendants, axis=1) > 0).all() & jnp.isfinite(step).all()
        is_exact = jnp.abs(residual) <= 4 * noise
        log_z_step = jnp.minimum(_SHARE_OF_DISTANCE * distance, _LONGEST_LOG_Z_STEP)
        has_root = is_sound & (is_exact | (jnp.abs(step) <= 0.1 * log_z_step * slope)).all()
        has_arrived = distance < jnp.maximum(tolerance, 16 * eps * (1 + jnp.abs(log_z)))
        low = jax.tree.map(lambda new, old: jnp.where(has_root, new, old), (log_z, log_h + step, slope), low)
        log_z_step = jnp.where(has_root & ~has_arrived, jnp.minimum(log_z_step, (high - log_z) / 2), 0)
        retreat = (log_z - low[0]) / 2

        rounding = _apply(descendants, noise).sum() / slope.sum()
        is_found = has_root & has_arrived & is_exact.all()
        return _Continuation(
            steps=steps + 1,
            log_z=jnp.where(is_sound, log_z + log_z_step, low[0] + retreat),
            log_h=jnp.where(is_sound, log_h + step + log_z_step * slope, low[1] + retreat * low[2]),
            low=low,
            high=jnp.where(is_sound, high, log_z),
            result=Branch(
                log_z, log_h + step, 2 * slope * jnp.sqrt(distance), rounding, descendants, is_found
            ),
        )

    def is_searching(state: _Continuation) -> Array:
        return (state.steps < _MAX_STEPS) & ~state.result.is_found

    zeros = jnp.zeros(offspring.n_types, offspring.dtype)
    log_z = jnp.asarray(-0.25, offspring.dtype)  # z <= 1 always has a root
    log_h = log_marks(recording, log_z)[0] + offspring.log_pgf(zeros)
    nothing = Branch(log_z, zeros, zeros, log_z, eye, jnp.bool_(False))
    start = _Continuation(
        jnp.int32(0), log_z, log_h, (log_z, log_h, zeros), jnp.full_like(log_z, jnp.inf), nothing
    )
    return jax.lax.while_loop(is_searching, advance, start).result


def _apply(matrix: Matrix, vector: Vector) -> Vector:
    return add_up(matrix * vector[None], axis=1)


def _variance(offspring: GammaPoisson, mean: Matrix, values: Vector) -> Vector:
    """For each type of infector, the variance of the sum of `values` over the cases that it causes."""
    terms = mean * values[None]
    return _apply(terms, values) + add_up(pool(offspring, terms) ** 2, axis=1) / offspring.finite_dispersion


def oscillation(offspring: GammaPoisson, share: Vector, descendants: Matrix) -> Vector:
    """For each type, the rate by count at which an oscillation that it makes in the probabilities dies away.

    If the cases between one of this type and the next come in lumps of nearly one size, counts near multiples of
    that size are the likeliest. The oscillation comes from complex branch points, which the parabola does not see.
    Its rate is taken from a gamma distribution with the lumps' mean and variance under the tilted `offspring`.
    """

    def rate(kind: Array) -> Array:
        cases = descendants[kind] / descendants[kind, kind]
        counted = _apply(descendants, share)
        size = counted[kind] / descendants[kind, kind]
        worth = counted - size * descendants[:, kind]
        variance = (cases * (_variance(offspring, offspring.mean, worth) + share * (1 - share))).sum()
        spread = variance / size**2
        oscillates = (size > 1.5) & (spread < 0.4)
        return jnp.where(oscillates, (1 - jnp.cos(2 * np.pi * spread)) / (spread * size), jnp.inf)

    return jax.vmap(rate)(jnp.arange(offspring.n_types))


_MAX_NEWTON_STEPS = 30
#: Of Newton's method, in v. A longer step could land on another branch of the logarithm.
_LONGEST_STEP = 1.0


class Parabola(NamedTuple):
    stratum: Int[PlanArray, ""]
    #: The types that take part, and those of them that are counted; None if all do, or are.
    types: Int[PlanArray, " types"] | None
    record: Bool[PlanArray, " types"] | None
    s: Complex
    root_s: Complex
    #: z / z* - 1 at each point.
    offset: Complex


class Solution(NamedTuple):
    """H on a parabola."""

    log_z: Float[Array, ""]
    h: Float[Array, " types"]
    #: H / h - 1: [types, points].
    rise: Complex
    extinction: Float[Array, " types"] | None
    is_found: Bool[Array, ""]
    is_converged: Bool[Array, " points"]
    #: The error of log z, and the rate at which any oscillation dies away.
    rounding: Float[Array, ""]
    oscillation: Float[Array, ""]


class Equation(NamedTuple):
    #: The tilted distribution.
    offspring: GammaPoisson
    #: log(w / w*): [types, points].
    log_marks: Complex

    def linearise(self, v: Complex) -> tuple[Complex, Complex]:
        """The right-hand side, and the matrix of Newton's step."""
        mean, k = self.offspring.mean[:, :, None], self.offspring.finite_dispersion[:, None]
        rise = kernels.expm1(v)
        excess = pool(self.offspring, rise[None] * (-mean / k[:, None]))
        image = self.log_marks + add_up(kernels.log1p(excess), axis=1) * -k
        return image, identity(self.offspring.n_types, v.re.dtype) - (1 + rise)[None] * (
            1 / (1 + excess)
        ) * mean


def solve_on(
    parabola: Parabola, process: Process, tolerance: Float[PlanArray, ""], has_tails: bool
) -> Solution:
    """H on a parabola, which is placed to within `tolerance` in log z."""
    types = np.arange(process.offspring.n_types) if parabola.types is None else parabola.types
    record = np.ones(len(types), bool) if parabola.record is None else parabola.record
    if has_tails and parabola.record is not None:  # a tail sums over the cases that it does not count
        seen = jnp.ones_like(process.index_probs) if process.detection is None else process.detection
        process = process._replace(detection=jnp.where(record, seen, 0))
    recording = Recording.of(process, types, record[None])
    branch = find_branch(recording, tolerance)
    h = jnp.exp(branch.log_h)
    offspring = cast(GammaPoisson, recording.offspring.tilted(h, np.arange(len(types))))  # type: ignore[arg-type]
    log_w, share = log_marks(recording, branch.log_z)
    if process.detection is None:
        log_ratio = (parabola.s * -1)[None] * np.ones((len(types), 1), h.dtype)
    else:
        log_ratio = kernels.log1p(parabola.offset[None] * share[:, None])
    # The parabola stays where it is as the parameters move, and h* is then no longer a root.
    image = log_w + recording.offspring.log_pgf(h)
    drift = image - jax.lax.stop_gradient(image)
    start = parabola.root_s[None] * -branch.steepness[:, None]
    v, is_converged = _root(Equation(offspring, log_ratio + drift[:, None]), start)

    rate = jnp.full_like(branch.log_z, jnp.inf)
    if len(types) > 1:
        rate = oscillation(*jax.lax.stop_gradient((offspring, share)), branch.descendants).min()
    extinction = smallest_root(process.offspring) if has_tails else None
    rise = kernels.expm1(v)
    return Solution(branch.log_z, h, rise, extinction, branch.is_found, is_converged, branch.rounding, rate)


def _root(equation: Equation, start: Complex) -> tuple[Complex, Bool[Array, " points"]]:
    """v [types, points] for points with Im s > 0, and whether Newton's method converged at each."""
    v, converged = _newton(*jax.lax.stop_gradient((equation, start)))
    # A point that failed is only flagged, and must not make a gradient NaN.
    v = kernels.select(converged[None], v, Complex(-1, -1))
    return _implicit(equation, v), converged


def _newton(equation: Equation, start: Complex) -> tuple[Complex, Bool[Array, " points"]]:
    eps = float(np.finfo(start.re.dtype).eps)

    def advance(state: tuple[Array, Complex, Array]) -> tuple[Array, Complex, Array]:
        steps, v, _ = state
        image, matrix = equation.linearise(v)
        step = solve(matrix, image - v)
        length = add_up(step.norm(), axis=0)
        v += step * jnp.minimum(1, _LONGEST_STEP * jax.lax.rsqrt(length))[None]
        # The root that is wanted has Im v < 0. The other, which meets it at the branch point, is its mirror.
        # A phase past pi fails on purpose: other singularities are then near, and the error estimate misses them.
        v = Complex(v.re, -jnp.minimum(jnp.abs(v.im), np.pi))
        return steps + 1, v, length <= eps**0.9 * add_up(v.norm(), axis=0) + (16 * eps) ** 2

    def is_moving(state: tuple[Array, Complex, Array]) -> Array:
        return (state[0] < _MAX_NEWTON_STEPS) & ~state[2].all()

    return jax.lax.while_loop(is_moving, advance, (jnp.int32(0), start, jnp.zeros(start.shape[1], bool)))[1:]


@jax.custom_jvp
def _implicit(equation: Equation, v: Complex) -> Complex:
    """The root v, with derivatives of every order from the equation."""
    return v


@_implicit.defjvp
def _implicit_jvp(
    primals: tuple[Equation, Complex], tangents: tuple[Equation, Complex]
) -> tuple[Complex, Complex]:
    v = _implicit(*primals)
    _, change, matrix = jax.jvp(
        lambda equation: equation.linearise(v), primals[:1], tangents[:1], has_aux=True
    )
    return v, solve(matrix, change)
