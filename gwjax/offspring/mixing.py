"""From who meets whom to who infects whom."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from gwjax.offspring.checks import as_floats, non_negative, per_type, require, square_matrix

Matrix = Float[Array, "types types"]

#: Enough for the slowest case, a defective matrix, whose error after n squarings is about n / 2^n.
_SQUARINGS = 56


def mean_matrix(
    R: ArrayLike, contacts: ArrayLike, susceptibility: ArrayLike = 1.0, infectiousness: ArrayLike = 1.0
) -> Float[Array, "*batch types types"]:
    """The mean matrix with reproduction number R, proportional to B.

    B[i, j] = infectiousness[i] * contacts[i, j] * susceptibility[j], where `contacts[i, j]` is the contacts
    that one person of type i has with type j: rows are the person making contact. An array of R, or leading
    axes on the other arguments, gives a batch of matrices.

    Examples:
        >>> mean_matrix(0.8, [[3.0, 1.0], [1.0, 3.0]]).round(2).tolist()
        [[0.6, 0.2], [0.2, 0.6]]
    """
    contacts = square_matrix("contacts", contacts)
    R, n_types = non_negative("R", as_floats("R", R)), contacts.shape[-1]
    susceptibility = non_negative("susceptibility", per_type("susceptibility", susceptibility, n_types))
    infectiousness = non_negative("infectiousness", per_type("infectiousness", infectiousness, n_types))
    shape = math.prod(jnp.broadcast_arrays(infectiousness[..., None], contacts, susceptibility[..., None, :]))
    radius = jnp.vectorize(spectral_radius, signature="(n,n)->()")(shape)
    radius = require("the spectral radius of the contacts", radius, lambda x: x > 0, "above 0")
    return jnp.multiply(*jnp.broadcast_arrays(R[..., None, None], shape / radius[..., None, None]))


@jax.jit
def spectral_radius(matrix: Matrix) -> Float[Array, ""]:
    """The largest eigenvalue of a non-negative matrix: R, for a mean matrix.

    `eig` is slow, has no second derivative and does not exist on a TPU. Gelfand's formula, the limit of
    |M^n|^(1/n), needs only repeated squaring and holds for reducible and periodic matrices too.
    """
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        gap = (a - d) ** 2 + 4 * b * c
        return (a + d + jnp.where(gap == 0, 0, jnp.sqrt(jnp.where(gap == 0, 1, gap)))) / 2
    return _radius(matrix * 1.0)


class _Powers(NamedTuple):
    """M^(2^squarings), scaled so that its entries sum to 1."""

    squarings: Int[Array, ""]
    power: Matrix
    #: The log of the sum before scaling, over 2^squarings; and what the last squaring added to that.
    log_rate: Float[Array, ""]
    last_gain: Float[Array, ""]
    is_growing: Bool[Array, ""]


def _scaled(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    total = matrix.sum()
    return matrix / jnp.where(total == 0, 1, total), total


def _squared(power: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    return _scaled(jnp.matmul(power, power, precision="highest"))


def _square_until_settled(matrix: Matrix) -> _Powers:
    """Most matrices settle in under ten squarings: once no entry grows, each further one would gain the same."""
    slack = 1 + 4 * len(matrix) * np.finfo(matrix.dtype).eps

    def square(state: _Powers) -> _Powers:
        count, (power, total) = state.squarings + 1, _squared(state.power)
        # A nilpotent matrix vanishes by its n-th power. A later zero is underflow, too late to matter.
        is_underflow = (total == 0) & (count > len(matrix).bit_length())
        gain = jnp.where(is_underflow, 0, jnp.log(total)) * 0.5 ** count.astype(matrix.dtype)
        return _Powers(count, power, state.log_rate + gain, gain, (power > slack * state.power).any())

    power, total = _scaled(matrix)
    start = _Powers(jnp.int32(0), power, jnp.log(total), jnp.zeros_like(total), jnp.bool_(True))
    return jax.lax.while_loop(lambda state: state.is_growing & (state.squarings < _SQUARINGS), square, start)


@jax.custom_jvp
def _radius(matrix: Matrix) -> Float[Array, ""]:
    settled = _square_until_settled(matrix)
    # The gains still to come halve, and so sum to the last.
    return jnp.exp(settled.log_rate + settled.last_gain)


@_radius.defjvp
def _radius_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The change is u dM v / (u v), for the eigenvectors u and v, whose product is the limit of M's powers."""
    (matrix,), (change,) = primals, tangents
    radius = _radius(matrix)
    # The shift keeps the eigenvectors, and makes the powers of a periodic matrix converge.
    limit = _limit_of_powers(matrix + radius * jnp.eye(len(matrix), dtype=matrix.dtype))
    overlap = jnp.trace(limit)
    return radius, (limit.T / jnp.where(overlap == 0, 1, overlap) * change).sum()


@jax.custom_jvp
def _limit_of_powers(matrix: Matrix) -> Matrix:
    return _square_until_settled(matrix).power


@_limit_of_powers.defjvp
def _limit_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    """Only second derivatives come here. A loop of fixed length has derivatives of every order."""

    def limit(matrix: Matrix) -> Matrix:
        return jax.lax.scan(lambda power, _: _squared(power), _scaled(matrix)[0], length=_SQUARINGS)[0]

    return jax.jvp(limit, primals, tangents)
