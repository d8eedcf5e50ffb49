"""Coefficients of a generating function from its values, by Cauchy's integral and the trapezoidal rule.

With N points on a circle of radius r, the rule gives not the coefficient c[n] but

    c[n] + c[n + N] r^N + c[n + 2N] r^2N + ...

The further terms are the *aliasing*. If no coefficient is negative and f converges at some r' > r, then
c[m] <= f(r') / r'^m, so the aliasing is at most (r / r')^N times f(r') / r'^n. The ratio r / r' is the *damping*,
and `grid` gives its value. That bound on c[n] is least at the *saddle point* r', where c[n] r'^n is a typical
term of f(r'). There the error is small relative to c[n], however small c[n] is.

There are two ways to take the sum:

* On a `Grid`, one FFT gives many coefficients of one function: see `inverse_fft` and `leading_coefficients`.
* `Quadrature` gives one coefficient of each of many functions, and finds each function's saddle point.

Either way the result is a `Coefficient`, which becomes a log-probability with its error.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from gwjax import kernels
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.grid import BLOCK, Grid, QuadratureRule
from gwjax.kernels import Complex
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, indices, padded, rounded_up

Job = TypeVar("Job")
Result = TypeVar("Result")
Parameters = TypeVar("Parameters")

#: The entries of Newton matrices that are held at once. With a gradient's workings that is about 100 MB.
_ENTRIES_AT_ONCE = 800_000
#: The search for a saddle point starts off r = 1, where the generating function of a tail is 0 / 0.
_FIRST_RADIUS = 0.7
#: It stops when the log of Cauchy's bound is within this of its least. The steps allow for radii down to 1e-30.
_SADDLE_TOLERANCE, _MAX_SADDLE_STEPS = 0.5, 128


class Coefficient(NamedTuple):
    """(value +- uncertainty) * exp(log_scale)."""

    value: Float[Array, "*cells"]
    uncertainty: Float[Array, "*cells"]
    log_scale: Float[Array, "*cells"]

    def estimate(self) -> Estimate:
        """Its log, as a log-probability. The error is infinite if the value does not exceed its uncertainty."""
        value, log_scale = self.value, self.log_scale
        uncertainty = jax.lax.stop_gradient(self.uncertainty)
        limits = np.finfo(value.dtype)
        # A coefficient can be zero, or be rounded below it. It keeps its derivative, which a sum of cells needs.
        floor = limits.tiny**0.25
        floored = jnp.maximum(value - jax.lax.stop_gradient(value), -floor) + floor
        log_p = jnp.log(jnp.where(value < floor, floored, value)) + log_scale
        margin = value - uncertainty
        error = jnp.where(margin > floor, uncertainty / margin + 8 * limits.eps * jnp.abs(log_scale), jnp.inf)
        log_p = jnp.where((error == jnp.inf) & (log_p > 0), 0, log_p)  # noise must not attract a sampler
        return Estimate(log_p, jax.lax.stop_gradient(jnp.where(log_scale == -jnp.inf, 0, error)))


def grid_points(grid: Grid, log_radii: Float[Array, " axes"] | None = None) -> Complex:
    """x [axes, points], damped from these radii, or from 1."""
    points = Complex(*(math.exp(grid.log_damping) * grid.phases()))
    return points if log_radii is None else points * jnp.exp(log_radii)[:, None]


def inverse_fft(values: Complex, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """The Fourier coefficients [..., *shape] of values [..., points] on half a torus of this shape."""
    spectrum = values.joined().reshape(*values.shape[:-1], *shape[:-1], shape[-1] // 2 + 1)
    for axis in range(-len(shape), -1):  # one at a time, since XLA's FFT stops at three axes
        spectrum = jnp.fft.ifft(spectrum, axis=axis)
    return jnp.fft.irfft(spectrum, shape[-1])


def leading_coefficients(
    values: Complex, grid: Grid, rounding: Float[Array, ""] | float
) -> tuple[Float[Array, "*functions degrees"], Float[Array, ""]]:
    """The coefficients up to `grid.degree` of series in one variable, and their absolute error.

    This is for results that need decimal places and not significant digits. No coefficient may exceed 1.

    Args:
        values: [..., points], at `grid_points(grid)`.
        rounding: the relative rounding error of the values.
    """
    growth = np.exp(-grid.log_damping * np.arange(grid.degree + 1))
    coefficients = inverse_fft(values, grid.shape)[..., : len(growth)]
    # A series of tails is as large as 1 / |1 - x|, whose mean square on the circle grows with the degree.
    error = 2 * grid.aliasing + 10 * rounding * float(growth[-1] * len(growth) ** 0.5)
    return coefficients * np.broadcast_to(growth.astype(grid.dtype), coefficients.shape), jnp.asarray(error)


@pytree
class Quadrature:
    """The nodes and weights for one coefficient of each of some functions: see `QuadratureRule`.

    Functions need different numbers of nodes, so those are cut into blocks of one length and laid end to end.
    """

    powers: Float[PlanArray, "functions axes"]
    log_damping: Float[PlanArray, " functions"]
    aliasing: Float[PlanArray, " functions"]
    function: Integer[PlanArray, " blocks"]
    #: [blocks, axes, points], as multiples of the saddle point.
    nodes: Complex
    #: [blocks, points]
    weights: Complex

    @classmethod
    def plan(
        cls,
        powers: Integers,
        dtype: np.dtype[np.floating],
        *,
        is_mixed_poisson: bool = False,
        n_functions: int | None = None,
        n_blocks: int | None = None,
    ) -> Self:
        """For the coefficient of x^powers[f] in function f, padded to these lengths, or to size classes."""
        if not len(powers):  # padding needs a row to repeat
            powers = np.zeros((1, powers.shape[1]), np.int64)
        rule = QuadratureRule(powers, dtype, is_mixed_poisson)
        function, nodes, weights = rule.blocks()
        n_functions = n_functions or rounded_up(len(powers), 4, exact_above=32)
        n_blocks = n_blocks or rounded_up(len(function), 4, exact_above=32)
        complex_dtype = np.result_type(dtype, np.complex64)
        return cls(
            powers=padded(powers.astype(dtype), n_functions),
            log_damping=padded(rule.log_damping.astype(dtype), n_functions),
            aliasing=padded(rule.aliasing.astype(dtype), n_functions),
            function=indices(function, n_blocks),
            nodes=Complex.of(padded(nodes.astype(complex_dtype), n_blocks)),
            weights=Complex.of(padded(weights.astype(complex_dtype), n_blocks, 0)),
        )

    def coefficients(
        self,
        log_f: Callable[..., Any],
        parameters: Parameters,
        rounding: Float[Array, " #functions"],
        limit: Float[Array, " #functions"] | float = math.inf,
    ) -> Coefficient:
        """Each function's coefficient. No function may have a negative one.

        Args:
            log_f: log f [points], from one function's parameters and x [axes, points], which is real or a
                `Complex`. Any branch of the log will do. All axes get one radius, so scale them beforehand.
            parameters: arrays with a leading axis of functions.
            rounding: the relative rounding error that each unit of degree, or of log f, adds to f.
            limit: a radius within which f converges. It is not needed if log f is NaN at real x beyond that.
        """
        degree = self.powers.sum(axis=1)
        limit = jnp.broadcast_to(jnp.asarray(limit, degree.dtype), degree.shape)
        fixed = jax.lax.stop_gradient((parameters, self.powers, limit))
        radius, log_peak = jax.lax.stop_gradient(jax.vmap(partial(_saddle_point, log_f))(*fixed))

        def add_block(function: PlanArray, nodes: Complex, weights: Complex) -> tuple[Array, Array]:
            logs = log_f(
                jax.tree.map(lambda leaf: jnp.asarray(leaf)[function], parameters), nodes * radius[function]
            )
            terms = kernels.exp(logs + -log_peak[function]) * weights
            return terms.re.sum(), jax.lax.stop_gradient(terms).norm().sum()

        by_block = jax.vmap(add_block)(self.function, self.nodes, self.weights)
        value, squares = (jax.ops.segment_sum(column, self.function, len(degree)) for column in by_block)
        log_damping = degree * self.log_damping
        # The nodes' own errors are independent, and add in squares. What they share moves the value in proportion.
        noise = (
            (2 * jnp.sqrt(squares) + jnp.abs(jax.lax.stop_gradient(value)))
            * rounding
            * (BLOCK + degree + jnp.abs(log_peak))
        )
        uncertainty = self.aliasing * jnp.exp(log_damping) + noise
        return Coefficient(value, uncertainty, log_peak - degree * jnp.log(radius) - log_damping)


class _Bracket(NamedTuple):
    steps: Array
    #: The largest radius that is known to lie below the saddle point, with log f and r f' / f there.
    low: Array
    log_value: Array
    mean_degree: Array
    #: The least that is known to lie beyond it.
    high: Array


def _saddle_point(
    log_f: Callable[[Parameters, Array], Array],
    parameters: Parameters,
    powers: Float[PlanArray, " axes"],
    limit: Float[Array, ""],
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """A radius just short of the saddle point, where r f'(r) / f(r) is the wanted degree; and log f there.

    That ratio rises with r, so the search is bisection. If the ratio were proportional to r, as for Poisson
    counts, one step would find the saddle point, and that step is taken instead wherever it is shorter.
    """
    degree = jnp.maximum(powers.sum(), 0.5)  # a constant term has its saddle point at 0
    direction = ((powers > 0) | (powers.sum() == 0)).astype(powers.dtype)[:, None]
    tiny = np.finfo(powers.dtype).tiny ** 0.5

    def narrow(bracket: _Bracket) -> _Bracket:
        steps, low, _, mean_degree, high = bracket
        proportional = jnp.where(low == 0, _FIRST_RADIUS, low * degree / jnp.maximum(mean_degree, tiny))
        radius = jnp.minimum(jnp.minimum(proportional, 1 / tiny), (low + high) / 2)
        x = radius * direction
        log_value, slope = jax.jvp(lambda x: log_f(parameters, x)[0], (x,), (x,))
        is_below = jnp.isfinite(log_value) & (slope <= degree + _SADDLE_TOLERANCE)
        raised, lowered = (
            _Bracket(steps + 1, radius, log_value, slope, high),
            bracket._replace(steps=steps + 1, high=radius),
        )
        return jax.tree.map(partial(jnp.where, is_below), raised, lowered)

    def can_gain(bracket: _Bracket) -> Array:
        # log f is convex in log r, so its tangent limits how far the bound can still fall.
        gain = (degree - bracket.mean_degree) * jnp.minimum(jnp.log(bracket.high / bracket.low), 4)
        return (bracket.steps < _MAX_SADDLE_STEPS) & (gain > _SADDLE_TOLERANCE)

    zero = jnp.zeros_like(degree)
    found = jax.lax.while_loop(can_gain, narrow, _Bracket(jnp.int32(0), zero, zero + jnp.nan, zero, limit))
    return found.low, found.log_value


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
