"""H on a parabola around its branch point (z*, h*), as v = log(H / h*).

Tilted to h*, the law is critical, and v = log(w / w*) + log G(exp v). Every term is then as small as v, so v
keeps its digits however close to the branch point a large count takes the parabola.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax import kernels
from gwjax.finalsize.contour.branch import find_branch, log_marks, pool, ripple
from gwjax.finalsize.contour.recording import Recording
from gwjax.finalsize.extinction import smallest_root
from gwjax.kernels import Complex, add_up, identity, solve
from gwjax.offspring import GammaPoisson, Process
from gwjax.pytrees import PlanArray

_MAX_STEPS = 30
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


class Solved(NamedTuple):
    """H on a parabola."""

    log_z: Float[Array, ""]
    h: Float[Array, " types"]
    #: H / h - 1: [types, points].
    rise: Complex
    extinction: Float[Array, " types"] | None
    is_found: Bool[Array, ""]
    is_converged: Bool[Array, " points"]
    #: The error of log z, and the rate at which any ripple dies away.
    rounding: Float[Array, ""]
    ripple: Float[Array, ""]


class Equation(NamedTuple):
    #: The tilted law.
    law: GammaPoisson
    #: log(w / w*): [types, points].
    log_marks: Complex

    def linearise(self, v: Complex) -> tuple[Complex, Complex]:
        """The right-hand side, and the matrix of Newton's step."""
        mean, k = self.law.mean[:, :, None], self.law.finite_dispersion[:, None]
        rise = kernels.expm1(v)
        excess = pool(self.law, rise[None] * (-mean / k[:, None]))
        image = self.log_marks + add_up(kernels.log1p(excess), axis=1) * -k
        return image, identity(self.law.n_types, v.re.dtype) - (1 + rise)[None] * (1 / (1 + excess)) * mean


def solve_on(parabola: Parabola, process: Process, tolerance: Float[Array, ""], has_tails: bool) -> Solved:
    """H on a parabola, which is placed to within `tolerance` in log z."""
    types = np.arange(process.offspring.n_types) if parabola.types is None else parabola.types
    record = np.ones(len(types), bool) if parabola.record is None else parabola.record
    if has_tails and parabola.record is not None:  # a tail sums over the cases that it does not count
        seen = jnp.ones_like(process.index_probs) if process.detection is None else process.detection
        process = process._replace(detection=jnp.where(record, seen, 0))
    recording = Recording.of(process, types, record[None])  # type: ignore[arg-type]
    branch = find_branch(recording, tolerance)
    h = jnp.exp(branch.log_h)
    law = cast(GammaPoisson, recording.law.tilted(h, np.arange(len(types))))  # type: ignore[arg-type]
    log_w, share = log_marks(recording, branch.log_z)
    if process.detection is None:
        log_ratio = (parabola.s * -1)[None] * np.ones((len(types), 1), h.dtype)
    else:
        log_ratio = kernels.log1p(parabola.offset[None] * share[:, None])
    # The parabola stays where it is as the parameters move, and h* is then no longer a root.
    image = log_w + recording.law.log_pgf(h)
    drift = image - jax.lax.stop_gradient(image)
    start = parabola.root_s[None] * -branch.steepness[:, None]
    v, is_converged = _root(Equation(law, log_ratio + drift[:, None]), start)

    rate = jnp.full_like(branch.log_z, jnp.inf)
    if len(types) > 1:
        rate = ripple(*jax.lax.stop_gradient((law, share)), branch.descendants).min()
    extinction = smallest_root(process.offspring) if has_tails else None
    rise = kernels.expm1(v)
    return Solved(branch.log_z, h, rise, extinction, branch.is_found, is_converged, branch.rounding, rate)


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
        return (state[0] < _MAX_STEPS) & ~state[2].all()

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
