"""Checks on numerical arguments that may be traced."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from gwjax.errors import InputError
from gwjax.kernels import add_up
from gwjax.runtime import concrete


def as_floats(name: str, value: object) -> Array:
    try:
        return jnp.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length: {error}") from None


def require(name: str, values: Array, is_valid: Callable[[Array], Array], wanted: str) -> Array:
    """Raise on an invalid entry. Under `jit` nothing can be raised, so it becomes NaN, never a wrong number."""
    known = concrete(values)
    if known is None:
        return values + jnp.where(is_valid(values), 0, jnp.nan)
    valid = np.asarray(is_valid(known))  # type: ignore[arg-type]
    if not valid.all():
        where = np.unravel_index(np.argmin(valid), valid.shape)
        position = f"[{', '.join(map(str, where))}]" if where else ""
        raise InputError(f"{name}{position} is {known[where]:g}; it must be {wanted}.")
    return values


def square_matrix(name: str, value: ArrayLike) -> Float[Array, "*batch types types"]:
    """A matrix of finite entries, 0 or more, or a batch of them; a single number is the matrix of one type."""
    matrix = as_floats(name, value)
    matrix = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
    if matrix.ndim < 2 or matrix.shape[-2] != matrix.shape[-1] or matrix.size == 0:
        raise InputError(
            f"{name} has shape {matrix.shape}; give a square matrix, with a row and column per type. "
            "A batch of them is [batch, types, types]: for one type, R[:, None, None]."
        )
    return non_negative(name, matrix)


def non_negative(name: str, values: Array) -> Array:
    return require(name, values, lambda x: (x >= 0) & (x < np.inf), "finite, and 0 or more")


def per_type(
    name: str, value: ArrayLike, n_types: int, batch: tuple[int, ...] = ()
) -> Float[Array, "*batch types"]:
    """One value, or one for each type. For a `batch` of distributions, also either of those for each distribution."""
    values = as_floats(name, value)
    if batch and values.shape == batch:
        if batch == (n_types,) and n_types > 1:
            raise InputError(
                f"{name} has {n_types} values, which could be one for each type or for each distribution. "
                f"Give it the shape (1, {n_types}) for types, or ({n_types}, 1) for distributions."
            )
        values = values[..., None]
    leading = values.shape[:-1]
    fits_batch = not batch or leading in ((), batch, (1,) * len(batch))
    if not fits_batch or values.shape[-1:] not in ((), (n_types,), (1,) if leading else ()):
        of_batch = f", or either for each of a batch of shape {batch}" if batch else ""
        raise InputError(
            f"{name} has shape {values.shape}; give one value, or one for each of {n_types} types{of_batch}."
        )
    return jnp.broadcast_to(values, (*(batch or leading), n_types))


def detection_probs(value: ArrayLike | None, n_types: int, batch: tuple[int, ...] = ()) -> Array | None:
    """Checked detection probabilities, or None if every case is certainly detected."""
    if value is None:
        return None
    values = per_type("detection", value, n_types, batch)
    values = require("detection", values, lambda p: (p > 0) & (p <= 1), "above 0, and at most 1")
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    return None if not traced and (np.asarray(value) == 1).all() else values


def type_probs(name: str, value: ArrayLike | None, n_types: int) -> Array:
    """Checked probabilities of the types, which may be left out if there is only one."""
    if value is None and n_types > 1:
        raise InputError(f"{name} is missing; give the probability of each of the {n_types} types.")
    values = as_floats(name, [1.0] if value is None else value)
    if values.shape != (n_types,):
        raise InputError(
            f"{name} has shape {values.shape}; give one probability for each of {n_types} types."
        )
    total = require(f"the sum of {name}", add_up(values, 0), lambda x: abs(x - 1) < 1e-5, "1")
    return non_negative(name, values) + 0 * jax.lax.stop_gradient(total)
