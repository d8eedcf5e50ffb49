"""The final-size equation H = w * G(H), solved at every point of a grid and differentiated implicitly.

The mark w says how a case is recorded: see `Recording`. With J the Jacobian of G, Newton's step is

    (I - diag(w) J(h)) step = w * G(h) - h.

Read as a step on power series in the marks' variables, it doubles the number of right coefficients (Brent and
Kung 1978). The number of steps therefore depends only on the degree that is wanted, and is fixed when compiling.
Derivatives come from the implicit function theorem, (I - diag(w) J(H)) dH = d(w * G) at fixed H, and so cost one
more linear solve however many steps were taken.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.estimate import start_weights
from gwjax.kernels import Complex, add_up, identity, safe_log, select, solve
from gwjax.offspring import Offspring, Process
from gwjax.pytrees import PlanArray

#: Takes the distribution, w [types, points] and a start, and returns H [types, points].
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
    settled = float(jnp.finfo(w.dtype).eps) ** 0.6  # the error left is the square of the last step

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


class Recording(NamedTuple):
    """A case of type j is marked w_j = missed_j + gain_j * (the sum of x over the axes that count j)."""

    #: The distribution of the types that take part, given that a case causes no other type.
    offspring: Offspring
    record: Bool[PlanArray, "axes types"]
    #: The log of the chance that a case is detected; or, if all are, that it causes no other type.
    log_gain: Float[Array, " types"]
    detection: Float[Array, " types"] | None

    @classmethod
    def of(
        cls, process: Process, types: Int[PlanArray, " types"], record: Bool[PlanArray, "axes types"]
    ) -> Self:
        offspring, _, detection = process
        if detection is not None:  # no type drops out
            return cls(offspring, record, safe_log(detection), detection)
        offspring, log_chance = restrict(offspring, types)
        return cls(offspring, record, log_chance, None)

    @property
    def missed(self) -> Float[Array, " types"] | None:
        return None if self.detection is None else 1 - self.detection

    def weights(self, log_x: Float[Array, " axes"]) -> Float[Array, "axes types"]:
        """What each axis adds to each type's mark."""
        return jnp.exp(jnp.where(self.record, log_x[:, None] + self.log_gain[None], -jnp.inf))

    def real_marks(self, log_x: Float[Array, " axes"]) -> Float[Array, " types"]:
        seen = add_up(self.weights(log_x), axis=0)
        return seen if self.missed is None else seen + self.missed

    def marks(self, log_radii: Float[Array, " axes"], phases: Complex) -> Complex:
        """w [types, points] at the points x = radii * phases."""
        seen = add_up(phases[:, None] * self.weights(log_radii)[:, :, None], axis=0)
        return seen if self.missed is None else seen + self.missed[:, None]


def restrict(
    offspring: Offspring, types: Int[PlanArray, " types"]
) -> tuple[Offspring, Float[Array, " types"]]:
    """The distribution of `types`, in rising order, given that a case causes no other, and the log of that chance."""
    if len(types) == offspring.n_types:
        return offspring, jnp.zeros(len(types), offspring.dtype)
    kept = _embedding(types, offspring.n_types).any(axis=1).astype(offspring.dtype)
    return offspring.tilted(kept, jnp.asarray(types)), offspring.log_pgf(kept)[types]


def _embedding(types: Int[PlanArray, " types"], n_types: int) -> Bool[Array, "all_types types"]:
    return jnp.arange(n_types)[:, None] == types[None]


class Starts(NamedTuple):
    """The generating function of what follows from one index case, for each of a few kinds of index case."""

    #: Of H, for the kinds that are among the counts.
    weights: Float[Array, "kinds types"]
    aside: "_SetAside | None"

    @classmethod
    def of(
        cls,
        process: Process,
        types: Int[PlanArray, " types"],
        classes: Bool[PlanArray, "kinds all_types"],
        is_aside: Bool[PlanArray, " kinds"] | None = None,
    ) -> Self:
        weights = start_weights(classes, process.index_probs)
        n_types = process.offspring.n_types
        involved = weights if len(types) == n_types else weights[:, types]
        if is_aside is None:
            return cls(involved, None)
        # Where the wanted G are finite the others need not be, so those types are made to infect nobody.
        is_wanted = (classes & is_aside[:, None]).any(axis=0)
        offspring = process.offspring.thinned(is_wanted[:, None].astype(weights.dtype))
        aside = _SetAside(offspring, _embedding(types, n_types), jnp.where(is_aside[:, None], weights, 0))
        return cls(jnp.where(is_aside[:, None], 0, involved), aside)

    def on_grid(self, h: Complex) -> Complex:
        """[kinds, points], from H [types, points]."""
        values = add_up(h[None] * self.weights[:, :, None], axis=1)
        if self.aside is None:
            return values
        offspring, embedding, weights = self.aside
        caused, _ = offspring.linearise(add_up(h[None] * embedding[:, :, None], axis=1))
        return values + add_up(caused[None] * weights[:, :, None], axis=1)

    def at(self, h: Float[Array, " types"]) -> Float[Array, " kinds"]:
        values = add_up(h[None] * self.weights, axis=1)
        if self.aside is None:
            return values
        return values + add_up(
            self.aside.offspring.pgf(self.aside.embed(h))[None] * self.aside.weights, axis=1
        )

    def converge(self, h: Float[Array, " types"]) -> Bool[Array, ""] | bool:
        return self.aside is None or self.aside.offspring.pgf_converges(self.aside.embed(h))

    def log_pgf(self, seeds: Float[PlanArray, " kinds"], log_h: Float[Array, " types"]) -> Float[Array, ""]:
        """The log of the generating function for so many index cases of each kind that can occur."""
        values = self.at(jnp.exp(log_h))
        return add_up(seeds * jnp.log(jnp.where(values == 0, 1, values)), axis=0)


class _SetAside(NamedTuple):
    """Index cases that are not counted give G(H), and may be of types that take no other part."""

    offspring: Offspring
    embedding: Bool[Array, "all_types types"]
    weights: Float[Array, "kinds all_types"]

    def embed(self, h: Float[Array, " types"]) -> Float[Array, " all_types"]:
        return add_up(h[None] * self.embedding, axis=1)


def products_of_powers(values: Complex, exponents: Int[PlanArray, "functions kinds"], bits: int) -> Complex:
    """prod_j values[j]^exponents[f, j] by repeated squaring, for exponents below 2^bits: [functions, points]."""
    product = Complex.of(jnp.ones((len(exponents), values.shape[1]), values.re.dtype))
    for bit in range(bits):
        has_bit = (exponents >> bit) & 1 == 1
        for kind in range(values.shape[0]):
            product = select(has_bit[:, kind, None], product * values[None, kind], product)
        values = values * values
    return product
