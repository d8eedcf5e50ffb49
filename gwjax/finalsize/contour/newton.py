"""The final-size equation H = w * G(H), solved at every point of a grid and differentiated implicitly."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gwjax.kernels import Complex, add_up, identity, select, solve
from gwjax.offspring import Offspring

#: Takes the law, w [types, points] and a start, and returns H [types, points].
Solver = Callable[[Offspring, Complex, Complex], Complex]
_Arguments = tuple[Offspring, Complex, Complex]

_ZERO = Complex(0, 0)


def newton_matrix(w: Complex, jacobian: Complex) -> Complex:
    return identity(w.shape[0], w.re.dtype) - w[:, None] * jacobian


def newton_step(offspring: Offspring, w: Complex, h: Complex) -> Complex:
    value, jacobian = offspring.linearise(h)
    present = (w.re != 0) | (w.im != 0)  # an absent type's G may overflow where the others are fine
    matrix = newton_matrix(w, select(present[:, None], jacobian, _ZERO))
    return h + solve(matrix, w * select(present, value, _ZERO) - h)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def root(solver: Solver, offspring: Offspring, w: Complex, start: Complex) -> Complex:
    """The solver's H, with derivatives of every order from the equation rather than from the iteration."""
    return solver(offspring, w, start)


@root.defjvp
def _root_jvp(solver: Solver, primals: _Arguments, tangents: _Arguments) -> tuple[Complex, Complex]:
    offspring, w, _ = primals
    h = root(solver, *primals)

    def image(offspring: Offspring, w: Complex) -> tuple[Complex, Complex]:
        value, jacobian = offspring.linearise(h)
        return w * value, jacobian

    _, change, jacobian = jax.jvp(image, (offspring, w), tangents[:2], has_aux=True)
    return h, solve(newton_matrix(w, jacobian), change)


def _iterate(steps: int, offspring: Offspring, w: Complex, start: Complex) -> Complex:
    return jax.lax.fori_loop(0, steps, lambda _, h: newton_step(offspring, w, h), start)


def _linearise_real(
    offspring: Offspring, h: Float[Array, " types"]
) -> tuple[Float[Array, " types"], Float[Array, "types types"]]:
    jacobian, value = jax.jacfwd(lambda x: (offspring.pgf(x),) * 2, has_aux=True)(h)
    return value, jacobian


def _first_two_generations(offspring: Offspring, w: Complex) -> Complex:
    """H's terms of degree 1 and 2, which need G only at 0."""
    none, jacobian = _linearise_real(offspring, jnp.zeros(w.shape[0], w.re.dtype))
    return w * (add_up(w[None] * (jacobian * none[None])[:, :, None], axis=1) + none[:, None])


def series_root(
    offspring: Offspring, w: Complex, degree: int, w_at_zero: Float[Array, " types"] | None = None
) -> Complex:
    """H(w(x)) [types, points] on a grid, its power series in x exact up to `degree`.

    Each Newton step squares the error, and so doubles the degree at which it first appears. A fixed number of
    steps therefore settles every wanted coefficient, whether or not the values have converged point by point.
    """
    if w_at_zero is not None:
        at_zero = real_root(*jax.lax.stop_gradient((offspring, w_at_zero[:, None])))
        return series_root_from(offspring, w, degree, jnp.broadcast_to(at_zero, w.shape))
    # G's curvature enters multiplied by w, which is 0 at x = 0: the first wrong degree runs 3, 7, 15, 31, ...
    start = _first_two_generations(*jax.lax.stop_gradient((offspring, w)))
    steps = max(math.ceil(math.log2(degree + 2)) - 2, 0)
    return root(partial(_iterate, steps), offspring, w, start)


def series_root_from(
    offspring: Offspring, w: Complex, degree: int, h_at_zero: Float[Array, "types points"]
) -> Complex:
    """`series_root`, given the constant term of each point's series."""
    steps = math.ceil(math.log2(degree + 1))
    return root(partial(_iterate, steps), offspring, w, Complex.of(h_at_zero))


def real_root(
    offspring: Offspring, w: Float[Array, "types points"], max_steps: int = 60
) -> Float[Array, "types points"]:
    """The smallest solution for real w, without derivatives; NaN where there is none.

    From 0, Newton rises to it monotonically, so a step downwards shows that it does not exist.
    """
    radius = offspring.pgf_radius
    settled = float(jnp.finfo(w.dtype).eps) ** 0.6

    def moving(state: tuple[int, Array, Array]) -> Array:
        count, h, step = state
        return (count < max_steps) & (step > settled * h).any()

    def advance(state: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
        count, h, _ = state
        step = jax.vmap(partial(_real_step, offspring), in_axes=1, out_axes=1)(w, h)
        sound = step >= -(settled**0.5) * h.max(axis=0, keepdims=True)
        if radius is not None:
            sound &= h + step <= radius[:, None]
        return count + 1, jnp.where(sound.all(axis=0, keepdims=True), h + step, jnp.nan), step

    _, h, step = jax.lax.while_loop(moving, advance, (0, jnp.zeros_like(w), jnp.ones_like(w)))
    return jnp.where((step <= settled**0.5 * h).all(axis=0, keepdims=True), h, jnp.nan)


def _real_step(offspring: Offspring, w: Float[Array, " types"], h: Float[Array, " types"]) -> Array:
    value, jacobian = _linearise_real(offspring, h)
    return solve(jnp.eye(len(h), dtype=h.dtype) - w[:, None] * jacobian, w * value - h)
