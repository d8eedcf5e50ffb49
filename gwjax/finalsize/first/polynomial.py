"""The sum over forests for three or more types, in far fewer steps, when a case has one gamma factor.

Given the types' gamma factors Y, offspring are Poisson and the sum has a closed form. With the force of
infection F_j = sum_m d_m rate[m, j] Y_m, and n_j the type-j cases that are not index cases, it is

    prod_j F_j^(n_j - 1) / n_j! * det(diag(d_j F_j) - [n_j d_m rate[m, j] Y_m]).

That is a homogeneous polynomial in Y with positive coefficients. Multiplying it out, one linear factor at a
time, and replacing each power of Y by its moment gives the probability without a subtraction.
"""

import itertools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy.special import gammaln

from gwjax.finalsize.first.cells import Cells, Estimate, Integers, Part, size_class, split_by
from gwjax.finalsize.first.counting import counting_error, counting_terms
from gwjax.kernels import add_up, log_rising_ratio

_MOST_TYPES = 5
_STEPS_PER_FOREST = 4


def polynomial_cost(cells: Cells, rows: Integers) -> NDArray[np.float64]:
    """The work for each cell, in forests; infinite where this form does not apply."""
    present = (cells.counts[rows] > 0).sum(axis=1).astype(float)
    degree = cells.totals[rows] - cells.seeds[rows].sum(axis=1)
    cost = (degree * (degree + 1) ** (present - 1)) / _STEPS_PER_FOREST + present**present
    return np.where((present >= 3) & (present <= _MOST_TYPES), cost, np.inf)


def plan_polynomials(cells: Cells, rows: Integers) -> list[Part]:
    parts = []
    present = (cells.counts[rows] > 0).sum(axis=1)
    for same in split_by(np.column_stack([present, size_class(cells.totals[rows], 1.5)])):
        chosen = rows[same]
        types = np.nonzero(cells.counts[chosen])[1].reshape(len(chosen), -1)
        counts, seeds = (np.take_along_axis(table[chosen], types, 1) for table in (cells.counts, cells.seeds))
        parts.append(Part("counting", chosen, partial(_expand, types, counts, counts - seeds)))
    return parts


def _expand(types: Integers, counts: Integers, caused: Integers, offspring: Any, _: None) -> Estimate:
    """Polynomials are arrays [cells, power of Y_1, ..., power of Y_(n-1)]; the degree fixes the last power."""
    dtype, (n_cells, n) = offspring.dtype, types.shape
    degrees = caused.sum(axis=1)
    width = int(degrees.max()) + 1
    log_none, rate = counting_terms(offspring)
    k = offspring.finite_dispersion[types]
    # Y is measured in units of its typical size, given d, to keep the coefficients within range.
    unit = jax.lax.stop_gradient(1 + 1 / k)
    force = (counts.astype(dtype) * unit)[:, :, None] * rate[types[:, :, None], types[:, None]]
    force = jnp.where(
        caused[:, None] == 0, np.eye(n, dtype=dtype)[None, -1, :, None], force
    )  # the constant 1
    norm = jax.lax.stop_gradient(jnp.maximum(force.sum(axis=1), np.finfo(dtype).tiny ** 0.25))
    force = force / norm[:, None]

    polynomial = _determinant(force, counts, caused, width)
    polynomial, _ = jax.lax.scan(_multiply, polynomial, _factors(force, caused))

    powers = np.arange(width, dtype=dtype)[None, None]
    moments = (
        log_rising_ratio((k * counts.astype(dtype))[:, :, None], powers) - powers * jnp.log(unit)[:, :, None]
    )
    places = np.indices((width,) * (n - 1)).reshape(n - 1, -1)
    last = degrees[:, None] - places.sum(axis=0)
    log_moment = jnp.where(last < 0, -jnp.inf, moments[np.arange(n_cells)[:, None], -1, np.maximum(last, 0)])
    log_moment = log_moment.reshape(polynomial.shape)
    for m in range(n - 1):
        log_moment += jnp.expand_dims(moments[:, m], [axis + 1 for axis in range(n - 1) if axis != m])
    log_moment = log_moment.reshape(n_cells, -1)
    peak = jax.lax.stop_gradient(log_moment.max(axis=1))
    total = (polynomial.reshape(n_cells, -1) * jnp.exp(log_moment - peak[:, None])).sum(axis=1)

    floor = np.finfo(dtype).tiny ** 0.9
    constant = -(gammaln(caused + 1) + np.log(counts)).sum(axis=1).astype(dtype)
    scale = (caused.astype(dtype) * jnp.log(norm) + counts.astype(dtype) * log_none[types]).sum(axis=1)
    log_p = jnp.log(jnp.where(total < floor, floor, total)) + peak + scale + constant
    underflowed = jax.lax.stop_gradient(total) < floor
    return Estimate(log_p, jnp.where(underflowed, jnp.inf, counting_error(log_p, counts.astype(dtype))))


def _determinant(force: Array, counts: Integers, caused: Integers, width: int) -> Array:
    """The determinant as a polynomial. It is linear in each column, so expand over each column's choice of Y."""
    n_cells, n = counts.shape
    choices = np.array(list(itertools.product(range(n), repeat=n)))
    chosen = choices[:, None, :] == np.arange(n)[:, None]
    matrices = counts[:, None, None] * np.eye(n) - caused[:, None, None] * chosen
    ways = np.rint(np.linalg.det(matrices)).astype(force.dtype)
    terms = ways * force[:, choices, np.arange(n)].prod(axis=2)
    places = tuple(np.minimum(chosen.sum(axis=2)[:, :-1].T, width - 1))  # only zero terms lie beyond
    return jnp.zeros((n_cells, *[width] * (n - 1)), force.dtype).at[(slice(None), *places)].add(terms)


def _factors(force: Array, caused: Integers) -> Array:
    """The remaining linear factors [steps, cells, types], padded with the constant 1."""
    n = caused.shape[1]
    ends = np.maximum(caused - 1, 0).cumsum(axis=1)
    column = (np.arange(ends.max())[:, None, None] >= ends).sum(axis=2)
    chosen = (column[:, :, None] == np.arange(n)).astype(force.dtype)
    padding = (column[:, :, None] == n) & (np.arange(n) == n - 1)
    return add_up(force[None] * chosen[:, :, None], axis=3) + padding.astype(force.dtype)


def _multiply(polynomial: Array, factor: Array) -> tuple[Array, None]:
    factor = factor.reshape(*factor.shape, *[1] * (polynomial.ndim - 1))
    product = polynomial * factor[:, -1]
    for axis in range(1, polynomial.ndim):
        shift = [(1, -1, 0) if other == axis else (0, 0, 0) for other in range(polynomial.ndim)]
        product += jax.lax.pad(polynomial, jnp.zeros((), polynomial.dtype), shift) * factor[:, axis - 1]
    return product, None
