"""The sum over forests for three or more types, in far fewer steps, when a case has one gamma factor.

Given the types' gamma factors Y, offspring are Poisson and the sum has a closed form. With the force of
infection F_j = sum_m d_m rate[m, j] Y_m, and n_j the type-j cases that are not index cases, it is

    prod_j F_j^(n_j - 1) / n_j! * det(diag(d_j F_j) - [n_j d_m rate[m, j] Y_m]).

That is a homogeneous polynomial in Y with positive coefficients. Multiplying it out, one linear factor at a
time, and replacing each power of Y by its moment gives the probability without a subtraction.

A polynomial is an array [power of Y_1, ..., power of Y_(n-1)]; its degree fixes the power of Y_n. So the
constant 1 is written as Y_n is.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.finalsize.cells import Cells, Situation
from gwjax.finalsize.exact.costs import polynomial_groups
from gwjax.finalsize.exact.tables import indices
from gwjax.finalsize.exact.terms import counting_error, counting_terms, log_rising
from gwjax.finalsize.parts import Estimate, Planned
from gwjax.offspring import Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, log_factorial, padded

Polynomial = Float[Array, "*powers"]


@pytree
class Polynomials:
    """Each array leads with the cells, and its "types" are each cell's own."""

    stratum: PlanArray
    types: PlanArray
    counts: PlanArray
    caused: PlanArray
    #: The log of the factors that hold no parameter.
    log_weight: PlanArray
    #: [cells, types ** types]: the determinant's integer for each of `_choices`.
    ways: PlanArray
    #: [cells, width - 1]: the j of each remaining factor F_j, and then the number of types, for the constant 1.
    factors: PlanArray

    def evaluate(self, strata: Strata) -> Estimate:
        terms = strata.map(counting_terms)
        log_p, underflowed = jax.vmap(lambda cell: cell._log_p(*terms))(self)
        error = counting_error(log_p, jnp.sum(self.counts, axis=1))
        return Estimate(log_p, jnp.where(underflowed, jnp.inf, error))

    def _log_p(
        self,
        log_none: Float[Array, "strata types"],
        log_rate: Float[Array, "strata types types"],
        k: Float[Array, "strata types"],
    ) -> tuple[Array, Array]:
        """For one cell: log p, and whether it fell out of range."""
        n_types, width = len(self.types), len(self.factors) + 1
        log_none, k = log_none[self.stratum, self.types], k[self.stratum, self.types]
        rate = jnp.exp(log_rate[self.stratum][self.types][:, self.types])
        one = np.eye(n_types, dtype=rate.dtype)[:, -1:]

        # Y is measured in units of its typical size, given d, to keep the coefficients within range.
        unit = jax.lax.stop_gradient(1 + 1 / k)
        force = jnp.where(self.caused[None] == 0, one, (self.counts * unit)[:, None] * rate)
        norm = jax.lax.stop_gradient(force.sum(axis=0))
        force = force / norm[None]
        factors = jnp.hstack([force, one]).T[self.factors]
        polynomial, _ = jax.lax.scan(_multiply, _determinant(force, self.ways, width), factors)

        powers = np.arange(width, dtype=rate.dtype)[None]
        shapes = jnp.broadcast_to((k * self.counts)[:, None], (n_types, width))
        log_moments = (
            log_rising(shapes, jnp.broadcast_to(powers, shapes.shape)) - powers * jnp.log(unit)[:, None]
        )
        log_moment = _of_each_term(log_moments, self.caused.sum().astype(np.int32))
        peak = jax.lax.stop_gradient(log_moment.max())
        total = (polynomial * jnp.exp(log_moment - peak)).sum()

        floor = np.finfo(rate.dtype).tiny ** 0.9
        scale = (self.caused * jnp.log(norm) + self.counts * log_none).sum()
        return jnp.log(jnp.where(total < floor, floor, total)) + peak + scale + self.log_weight, total < floor


def _choices(n_types: int) -> Integers:
    """Every way to choose a Y for each column of the determinant, which is linear in each."""
    return np.array(list(itertools.product(range(n_types), repeat=n_types)))


def _determinant(
    force: Float[Array, "types types"], ways: Float[Array, " choices"], width: int
) -> Polynomial:
    n_types = len(force)
    products = force[:, 0]
    for column in range(1, n_types):
        products = jnp.outer(products, force[:, column]).ravel()
    powers = tuple((_choices(n_types) == chosen).sum(axis=1) for chosen in range(n_types - 1))
    return jnp.zeros((width,) * (n_types - 1), force.dtype).at[powers].add(ways * products)


def _multiply(polynomial: Polynomial, factor: Float[Array, " types"]) -> tuple[Polynomial, None]:
    product = polynomial * factor[-1]
    for axis in range(polynomial.ndim):
        shift = [(1, -1, 0) if other == axis else (0, 0, 0) for other in range(polynomial.ndim)]
        product += jax.lax.pad(polynomial, jnp.zeros((), polynomial.dtype), shift) * factor[axis]
    return product, None


def _of_each_term(log_moments: Float[Array, "types width"], degree: Array) -> Polynomial:
    """The log of the moment of each product of powers of Y, or -inf where they exceed the degree."""
    powers = np.indices((log_moments.shape[1],) * (len(log_moments) - 1), np.int32, sparse=True)
    last = degree - sum(map(jnp.asarray, powers))
    others = sum(moments.reshape(power.shape) for moments, power in zip(log_moments, powers, strict=False))
    return jnp.where(last < 0, -jnp.inf, log_moments[-1][jnp.maximum(last, 0)] + others)


def plan_polynomials(cells: Cells, situation: Situation) -> list[Planned]:
    return [
        Planned(_polynomials(cells[group.rows], group.n_cells, group.width, situation.dtype), group.rows)
        for group in polynomial_groups(cells)
    ]


def _polynomials(cells: Cells, n_cells: int, width: int, dtype: np.dtype) -> Polynomials:
    types = np.nonzero(cells.counts)[1].reshape(len(cells), -1)
    n_types = types.shape[1]
    counts, seeds = (np.take_along_axis(table, types, axis=1) for table in (cells.counts, cells.seeds))
    caused = np.maximum(counts - seeds, 0)
    log_weight = -(log_factorial(caused) + np.log(counts)).sum(axis=1)
    log_weight[(cells.counts < cells.seeds).any(axis=1)] = -np.inf

    is_chosen = _choices(n_types)[:, None, :] == np.arange(n_types)[:, None]
    ways = np.rint(np.linalg.det(counts[:, None, None] * np.eye(n_types) - caused[:, None, None] * is_chosen))
    ends = np.maximum(caused - 1, 0).cumsum(axis=1)
    factors = (np.arange(width - 1)[:, None] >= ends[:, None]).sum(axis=2)
    numbers = (padded(table.astype(dtype), n_cells) for table in (counts, caused, log_weight, ways))
    return Polynomials(  # type: ignore[call-arg]
        indices(cells.stratum, n_cells), indices(types, n_cells), *numbers, indices(factors, n_cells)
    )
