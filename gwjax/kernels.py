"""Low-level arithmetic, shaped for XLA. Every trick that trades plainness for speed lives here.

* Complex numbers are pairs of real arrays. XLA's CPU back end vectorises real arithmetic but not complex,
  and its complex `pow` costs some forty times a real `exp`.
* Sine and cosine are polynomials, because XLA calls the C library for them an element at a time.
* Small linear systems are eliminated with array arithmetic, the grid on the last axis. A LAPACK call per
  grid point is slow on a CPU and does not exist on a TPU.
* Sums over types are spelled out term by term, so that they fuse with their neighbours.
* Small gathers and scatters are matrix products, which fuse with their neighbours: in a small likelihood, the
  time goes into launching kernels and not into arithmetic.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxprs_in_params
from numpy.typing import NDArray

from gwjax.pytrees import PlanArray


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Complex:
    """A complex array as its real and imaginary parts, which have the same shape."""

    re: Any
    im: Any

    __array_ufunc__ = None  # so that NumPy arrays defer to the reflected operators below

    @classmethod
    def of(cls, values: Any) -> "Complex":
        return cls(values.real, values.imag)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.re.shape

    def sum(self, axis: int) -> "Complex":
        return Complex(self.re.sum(axis=axis), self.im.sum(axis=axis))

    def joined(self) -> Array:
        return jax.lax.complex(self.re, self.im)

    def __getitem__(self, key: Any) -> "Complex":
        return Complex(self.re[key], self.im[key])

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        real = self.re + other
        return Complex(real, jnp.broadcast_to(self.im, real.shape))

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __rsub__(self, other: Any) -> "Complex":
        return Complex(-self.re, -self.im) + other

    def __mul__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re * other.re - self.im * other.im, self.re * other.im + self.im * other.re)
        return Complex(self.re * other, self.im * other)

    __radd__, __rmul__ = __add__, __mul__

    def __rtruediv__(self, numerator: Any) -> "Complex":
        scale = numerator / self.norm()
        return Complex(self.re * scale, -self.im * scale)

    def norm(self) -> Array:
        """The squared modulus."""
        return self.re * self.re + self.im * self.im


Number = TypeVar("Number", Array, Complex)

_SPELLED_OUT = 8  # a longer sum takes too long to compile term by term


def materialised(values: Any) -> Any:
    """The values, computed once. XLA would otherwise repeat their arithmetic inside everything that uses them."""
    return jax.lax.optimization_barrier(values)


def select(condition: Any, chosen: Number, otherwise: Number) -> Number:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


@overload
def add_up(values: Complex, axis: int) -> Complex: ...
@overload
def add_up(values: PlanArray, axis: int) -> Array: ...
def add_up(values: Complex | PlanArray, axis: int) -> Complex | PlanArray:
    """The sum along a short axis."""
    if values.shape[axis] > _SPELLED_OUT:
        return values.sum(axis=axis)
    before: tuple[Any, ...] = (slice(None),) * (axis % len(values.shape))
    return reduce(operator.add, (values[(*before, i)] for i in range(values.shape[axis])))


def log(x: Number) -> Number:
    return _log(x) if isinstance(x, Complex) else jnp.log(x)


def log1p(x: Number) -> Number:
    """log(1 + x), to full precision both near x = 0 and near x = -1."""
    return _log1p(x) if isinstance(x, Complex) else jnp.log1p(x)


def exp(x: Number) -> Number:
    return _exp(x) if isinstance(x, Complex) else jnp.exp(x)


def expm1(x: Number) -> Number:
    """exp(x) - 1, to full precision near x = 0."""
    return _expm1(x) if isinstance(x, Complex) else jnp.expm1(x)


@jax.custom_jvp
def _log(x: Complex) -> Complex:
    return materialised(Complex(0.5 * jnp.log(x.norm()), _angle(x)))


_log.defjvps(lambda tangent, _, x: tangent * (1 / x))


@jax.custom_jvp
def _log1p(x: Complex) -> Complex:
    norm = (1 + x).norm()
    # Near 1 the norm has rounded away digits that `excess` still holds; one Newton step puts them back.
    excess = x.re * (2 + x.re) + x.im * x.im
    correction = jnp.where(jnp.abs(excess) < 0.5, (excess - _opaque(norm - 1)) / norm, 0)
    return materialised(Complex(0.5 * (jnp.log(norm) + correction), _angle(1 + x)))


_log1p.defjvps(lambda tangent, _, x: tangent * (1 / (1 + x)))


def _angle(x: Complex) -> Array:
    """`arctan2`, which XLA leaves to the C library, from `arctan`, which it vectorises."""
    return jnp.arctan(x.im / x.re) + jnp.where(x.re < 0, jnp.where(x.im < 0, -math.pi, math.pi), 0)


def _opaque(x: Array) -> Array:
    """x, for x >= -1, but not to be merged with the subtraction around it."""
    return jnp.maximum(x, -1)


@jax.custom_jvp
def _exp(x: Complex) -> Complex:
    half_turns = jnp.floor(x.im * (1 / math.pi) + 0.5)
    angle = x.im - half_turns * math.pi
    divisor = jnp.exp(-x.re) * (1 - 2 * half_turns + 4 * jnp.floor(0.5 * half_turns))
    square = angle * angle
    cosine, sine = _horner(_COSINE, square), _horner(_SINE, square)
    # Older releases of XLA ignore `materialised`, but none repeats a division, nor so the series that lead up to it.
    return materialised(Complex(cosine / divisor, angle * sine / divisor))


_exp.defjvps(lambda tangent, value, _: tangent * value)


@jax.custom_jvp
def _expm1(x: Complex) -> Complex:
    half = exp(Complex(jnp.zeros_like(x.im), x.im / 2))
    rise = jnp.expm1(x.re)
    twice_sine = 2 * (1 + rise) * half.im
    return materialised(Complex(rise - twice_sine * half.im, twice_sine * half.re))


_expm1.defjvps(lambda tangent, value, _: tangent * (1 + value))

# Taylor series, highest power first; within 2e-17 for angles up to a quarter turn.
_COSINE, _SINE = ([(-1) ** n / math.factorial(2 * n + odd) for n in range(10, -1, -1)] for odd in (0, 1))


def _horner(coefficients: list[Any], x: Array) -> Array:
    return reduce(lambda total, term: total * x + term, coefficients)


def solve(matrix: Number, vector: Number) -> Number:
    """x with matrix @ x = vector, for shapes [n, n, ...] and [n, ...].

    There is no pivoting: callers pass positive definite matrices, or I - J with |J| of spectral radius below 1.
    """
    n = vector.shape[0]
    if n == 1:
        return vector * (1 / matrix[0])
    rows = np.arange(n).reshape(n, *[1] * (len(vector.shape) - 1))
    if n == 2:  # Cramer's rule, with one division
        inverse = 1 / (matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0])
        first, second = (
            matrix[1, 1] * vector[0] - matrix[0, 1] * vector[1],
            matrix[0, 0] * vector[1] - matrix[1, 0] * vector[0],
        )
        return select(rows == 0, (first * inverse)[None], (second * inverse)[None])

    def eliminate(i: Array, system: tuple[Number, Number]) -> tuple[Number, Number]:
        matrix, vector = system
        inverse = 1 / matrix[i, i]
        pivot_row, pivot_entry, column = matrix[i] * inverse[None], vector[i] * inverse, matrix[:, i]
        return (
            select(rows[:, None] == i, pivot_row[None], matrix - column[:, None] * pivot_row[None]),
            select(rows == i, pivot_entry[None], vector - column * pivot_entry[None]),
        )

    shape = np.broadcast_shapes(matrix.shape[1:], vector.shape)  # a loop's state must keep its shape
    vector = jax.tree.map(lambda part: jnp.broadcast_to(part, shape), vector)
    return jax.lax.fori_loop(0, n, eliminate, (matrix, vector))[1]


def determinant(matrix: Complex) -> Complex:
    """The determinant of [n, n, ...], by expansion in minors, which needs no pivot to be nonzero."""
    n = matrix.shape[0]
    minors = {frozenset([column]): matrix[0, column] for column in range(n)}
    for row in range(1, n):
        larger: dict[frozenset[int], Complex] = {}
        for columns, minor in minors.items():
            for column in set(range(n)) - columns:
                term = minor * matrix[row, column] * (-1) ** sum(other > column for other in columns)
                key = columns | {column}
                larger[key] = larger[key] + term if key in larger else term
        minors = larger
    return minors[frozenset(range(n))]


def identity(n: int, dtype: Any) -> NDArray[Any]:
    """The identity matrix, to broadcast over a grid."""
    return np.eye(n, dtype=dtype)[:, :, None]


#: Up to this many entries, a product with a matrix of zeros and ones is quicker than launching a scatter.
_DENSE_ENTRIES = 4096


def product(matrix: Any, vector: Array) -> Array:
    """matrix @ vector in full precision, which is not an accelerator's default."""
    return jnp.dot(jnp.asarray(matrix, vector.dtype), vector, precision="highest")


def _one_hot(places: Array, count: int) -> Array:
    # Built in JAX, it is folded into the compiled code; a large NumPy constant is passed anew at every call.
    return places[:, None] == jnp.arange(count, dtype=places.dtype)[None]


def take(values: Array, places: PlanArray) -> Array:
    """values[places]. For few values, its gradient is a product rather than a scatter."""
    return values[places] if len(values) * len(places) > _DENSE_ENTRIES else _take_few(values, places)


@jax.custom_jvp
def _take_few(values: Array, places: PlanArray) -> Array:
    return jnp.asarray(values)[places]


_take_few.defjvps(lambda tangent, _, values, places: product(_one_hot(places, len(values)), tangent), None)


def segment_sum(values: Array, segments: Array, count: int) -> Array:
    """Sums of finite values by segment."""
    if count * len(segments) <= _DENSE_ENTRIES:
        return product(_one_hot(segments, count).T, values)
    return jax.ops.segment_sum(values, segments, count)


def segment_max(values: Array, segments: Array, count: int) -> Array:
    """Maxima by segment, finite even where every value is -inf, and without derivatives."""
    values = jax.lax.stop_gradient(values)
    if count * len(segments) <= _DENSE_ENTRIES:
        largest = jnp.where(_one_hot(segments, count).T, values[None], -jnp.inf).max(axis=1)
    else:
        largest = jax.ops.segment_max(values, segments, count)
    return jnp.where(largest == -jnp.inf, 0, largest)


def safe_log(x: Array) -> Array:
    """log x, but -inf with a zero derivative for x <= 0, so that an impossible event poisons no gradient."""
    return jnp.where(x <= 0, -jnp.inf, jnp.log(jnp.where(x <= 0, 1, x)))


#: Stirling's series, highest power first. At 8 or more, these terms leave an error below 1e-15.
_STIRLING_SHIFT = 8
_STIRLING = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]


def log_rising_ratio(x: PlanArray, count: Any) -> Array:
    """log(x (x + 1) ... (x + count - 1) / x^count), which tends to 0 as x grows.

    A difference of two `gammaln` loses half its digits by x = 1e8 and is slow to differentiate. Stirling's
    series at x + 8, differenced on paper, has neither fault.
    """

    def remainder(y: PlanArray) -> Array:
        inverse = 1 / jnp.asarray(y)
        return inverse * _horner(_STIRLING, inverse * inverse)

    low = x + _STIRLING_SHIFT
    high = low + count
    # Each factor is near 1 for large x, and only the first can be tiny, so the product stays in range.
    unshift = math.prod((x + i) / (x + i + count) for i in range(_STIRLING_SHIFT))
    stirling = (high - 0.5) * jnp.log1p(count / low) - count + remainder(high) - remainder(low)
    return stirling + count * jnp.log1p(_STIRLING_SHIFT / x) + jnp.log(unshift)


def largest_array(jaxpr: Any) -> int:
    """The most numbers that any one intermediate array of a traced function holds."""
    shapes = (getattr(each.aval, "shape", ()) for equation in _equations(jaxpr) for each in equation.outvars)
    return max(map(math.prod, shapes), default=1) or 1


def _equations(jaxpr: Any) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from _equations(inner)
