"""From who meets whom to who infects whom."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from gwjax.kernels import add_up
from gwjax.offspring.checks import as_floats, non_negative, per_type, require, square_matrix

_SQUARINGS = 56


def mean_matrix(
    R: ArrayLike, contacts: ArrayLike, susceptibility: ArrayLike = 1.0, infectiousness: ArrayLike = 1.0
) -> Array:
    """The mean matrix with reproduction number R, proportional to B.

    B[i, j] = infectiousness[i] * contacts[i, j] * susceptibility[j], where `contacts[i, j]` is the contacts
    that one person of type i has with type j: rows are the person making contact. An array of R, or leading
    axes on the other arguments, gives a batch of matrices.

    Example:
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
def spectral_radius(matrix: Array) -> Array:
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

    def square(power: Array, _: None) -> tuple[Array, Array]:
        norm = power.sum()
        power = power / jnp.where(norm == 0, 1, norm)
        return add_up(power[:, :, None] * power[None], axis=1), norm

    _, norms = jax.lax.scan(square, matrix, length=_SQUARINGS)
    weights = 0.5 ** jnp.arange(_SQUARINGS, dtype=matrix.dtype)
    radius = jnp.exp((weights * jnp.log(jnp.where(norms == 0, 1, norms))).sum())
    # A nilpotent matrix vanishes by its n-th power. A later zero is underflow, too late to matter.
    return jnp.where(norms[len(matrix).bit_length()] == 0, 0, radius)
