"""Low-level arithmetic, shaped for XLA. Every trick that trades plainness for speed lives here.

* Complex numbers are pairs of real arrays. XLA's CPU back end vectorises real arithmetic but not complex,
  and its complex `pow` costs some forty times a real `exp`.
* Sine and cosine are polynomials, because XLA calls the C library for them an element at a time.
* Small linear systems are eliminated with array arithmetic, the grid on the last axis. A LAPACK call per
  grid point is slow on a CPU and does not exist on a TPU.
* Sums over types are spelled out term by term, so that they fuse with their neighbours.
"""

import math
import operator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray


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

    def joined(self) -> Array:
        return jax.lax.complex(self.re, self.im)

    def __getitem__(self, key: Any) -> "Complex":
        return Complex(self.re[key], self.im[key])

    def __add__(self, other: Any) -> "Complex":
        if isinstance(other, Complex):
            return Complex(self.re + other.re, self.im + other.im)
        re = self.re + other
        return Complex(re, jnp.broadcast_to(self.im, re.shape))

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


def select(condition: Any, chosen: Number, otherwise: Number) -> Number:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def add_up(values: Number, axis: int) -> Number:
    """The sum along a short axis."""
    before = (slice(None),) * (axis % len(values.shape))
    return reduce(operator.add, (values[(*before, i)] for i in range(values.shape[axis])))


@jax.custom_jvp
def log1p(x: Complex) -> Complex:
    """log(1 + x) for Re x > -1, to full precision both near x = 0 and near x = -1."""
    norm = (1 + x).norm()
    # Near 1 the norm has rounded away digits that `excess` still holds; one Newton step puts them back.
    excess = x.re * (2 + x.re) + x.im * x.im
    correction = jnp.where(jnp.abs(excess) < 0.5, (excess - _opaque(norm - 1)) / norm, 0)
    return Complex(0.5 * (jnp.log(norm) + correction), jnp.arctan(x.im / (1 + x.re)))


log1p.defjvps(lambda tangent, _, x: tangent * (1 / (1 + x)))


def _opaque(x: Array) -> Array:
    """x, for x >= -1, but not to be merged with the subtraction around it."""
    return jnp.maximum(x, -1)


@jax.custom_jvp
def exp(x: Complex) -> Complex:
    half_turns = jnp.floor(x.im * (1 / math.pi) + 0.5)
    angle = x.im - half_turns * math.pi
    modulus = jnp.exp(x.re) * (1 - 2 * half_turns + 4 * jnp.floor(0.5 * half_turns))
    square = angle * angle
    cosine, sine = (reduce(lambda total, term: total * square + term, series) for series in (_COSINE, _SINE))
    return Complex(modulus * cosine, modulus * angle * sine)


exp.defjvps(lambda tangent, value, _: tangent * value)

# Taylor series, highest power first; within 2e-17 for angles up to a quarter turn.
_COSINE, _SINE = ([(-1) ** n / math.factorial(2 * n + odd) for n in range(10, -1, -1)] for odd in (0, 1))


def solve(matrix: Number, vector: Number) -> Number:
    """x with matrix @ x = vector, for shapes [n, n, ...] and [n, ...].

    There is no pivoting: callers pass positive definite matrices, or I - J with |J| of spectral radius below 1.
    """
    n = vector.shape[0]
    if n == 1:
        return vector * (1 / matrix[0])
    rows = np.arange(n).reshape(n, *[1] * (len(vector.shape) - 1))
    for i in range(n):
        inverse = 1 / matrix[i, i]
        pivot_row, pivot_entry, column = matrix[i] * inverse[None], vector[i] * inverse, matrix[:, i]
        vector = select(rows == i, pivot_entry[None], vector - column * pivot_entry[None])
        matrix = select(rows[:, None] == i, pivot_row[None], matrix - column[:, None] * pivot_row[None])
    return vector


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


_DENSE_ENTRIES = 4096


def segment_sum(values: Array, segments: NDArray[np.intp], count: int) -> Array:
    """Sums by static segment. For few values, a mask fuses where a scatter would be a kernel of its own."""
    if count * len(segments) <= _DENSE_ENTRIES:
        return jnp.where(segments == np.arange(count)[:, None], values[None], 0).sum(axis=1)
    return jax.ops.segment_sum(values, segments, count)


def segment_max(values: Array, segments: NDArray[np.intp], count: int) -> Array:
    """Maxima by static segment, finite even where every value is -inf, and without derivatives."""
    values = jax.lax.stop_gradient(values)
    if count * len(segments) <= _DENSE_ENTRIES:
        largest = jnp.where(segments == np.arange(count)[:, None], values[None], -jnp.inf).max(axis=1)
    else:
        largest = jax.ops.segment_max(values, segments, count)
    return jnp.where(largest == -jnp.inf, 0, largest)


def safe_log(x: Array) -> Array:
    """log x, but -inf with a zero derivative for x <= 0, so that an impossible event poisons no gradient."""
    return jnp.where(x <= 0, -jnp.inf, jnp.log(jnp.where(x <= 0, 1, x)))


_STIRLING_SHIFT = 8
_STIRLING = [1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12]


def log_rising_ratio(x: Array, count: Any) -> Array:
    """log(x (x + 1) ... (x + count - 1) / x^count), which tends to 0 as x grows.

    A difference of two `gammaln` loses half its digits by x = 1e8 and is slow to differentiate. Stirling's
    series at x + 8, differenced on paper, has neither fault.
    """

    def remainder(y: Array) -> Array:
        inverse = 1 / y
        return inverse * reduce(lambda total, term: total * (inverse * inverse) + term, _STIRLING)

    low = x + _STIRLING_SHIFT
    high = low + count
    # Each factor is near 1 for large x, and only the first can be tiny, so the product stays in range.
    unshift = math.prod((x + i) / (x + i + count) for i in range(_STIRLING_SHIFT))
    stirling = (high - 0.5) * jnp.log1p(count / low) - count + remainder(high) - remainder(low)
    return stirling + count * jnp.log1p(_STIRLING_SHIFT / x) + jnp.log(unshift)
