"""Final sizes as a NumPyro distribution, for models written by hand."""

from numbers import Integral
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution, constraints

from gwjax.errors import InputError
from gwjax.finalsize.first.plan import Method
from gwjax.finalsize.pmf import final_size_logpmf, table_shape, whole_numbers
from gwjax.finalsize.simulation import grow
from gwjax.kernels import safe_log
from gwjax.offspring import Offspring, check_law
from gwjax.offspring.checks import type_probs
from gwjax.runtime import concrete


class FinalSize(Distribution):
    """The final counts by type, [..., types], of clusters that each start from one index case.

    If R > 1 the probabilities sum to less than one. `sample` gives -1 for every type of a cluster that
    reaches `max_size`, so that a capped cluster cannot pass for a finished one. For untyped cases, censoring and
    the like, use `numpyro.factor` with `gwjax.log_likelihood`.

    Args:
        offspring: the offspring law.
        index_probs: the chance that the index case is of each type, where it is not known.
        index: the known index type of each cluster, in place of `index_probs`. Its shape is the batch shape.
        method: as for `final_size_logpmf`.
        max_counts: lets `log_prob` take traced values, by looking them up in a table that goes this far. A
            value beyond the table gives NaN.
        max_size: where `sample` gives up on a cluster.

    Example:
        >>> from gwjax import Poisson
        >>> float(FinalSize(Poisson(0.5)).log_prob(np.array([1])))
        -0.5
    """

    arg_constraints: ClassVar[dict[str, Any]] = {"index_probs": constraints.simplex}
    support = constraints.independent(constraints.nonnegative_integer, 1)
    pytree_data_fields = ("offspring", "index_probs")
    pytree_aux_fields = ("method", "_box", "max_size")
    offspring: Offspring
    method: Method
    max_size: int
    _box: tuple[int, ...] | None

    def __init__(
        self,
        offspring: Offspring,
        index_probs: ArrayLike | None = None,
        *,
        index: ArrayLike | None = None,
        method: Method = "auto",
        max_counts: int | tuple[int, ...] | None = None,
        max_size: int = 10_000,
        validate_args: bool | None = None,
    ) -> None:
        check_law(offspring)
        n_types = offspring.n_types
        if index is None:
            self.index_probs = type_probs("index_probs", index_probs, n_types)
        elif index_probs is not None:
            raise InputError("Give index_probs or index, not both.")
        else:
            if concrete(index) is not None and (whole_numbers("index", index) >= n_types).any():
                raise InputError(f"index has the type {np.max(index)}, but the {n_types} types count from 0.")
            self.index_probs = jax.nn.one_hot(jnp.asarray(index, int), n_types, dtype=offspring.dtype)
        if not (isinstance(max_size, Integral) and 2 <= max_size < 2**31):
            raise InputError(f"max_size is {max_size!r}; it must be a whole number, from 2 to 2^31 - 1.")
        self.offspring, self.method, self.max_size = offspring, method, max_size
        self._box = None if max_counts is None else table_shape(max_counts, n_types)[1:]
        super().__init__(self.index_probs.shape[:-1], (n_types,), validate_args=validate_args)

    def log_prob(self, value: ArrayLike) -> Array:
        (n_types,) = self.event_shape
        if np.shape(value)[-1:] != (n_types,):
            raise InputError(
                f"value has shape {np.shape(value)}; its last axis must hold the {n_types} types."
            )
        known = concrete(value)
        by_index = self._look_up(jnp.asarray(value)) if known is None else self._by_index(known)
        logs = jnp.add(*jnp.broadcast_arrays(by_index, safe_log(self.index_probs)))
        impossible = (logs == -jnp.inf).all(axis=-1)
        return jnp.where(
            impossible, -jnp.inf, jax.nn.logsumexp(jnp.where(impossible[..., None], 0, logs), axis=-1)
        )

    def _by_index(self, counts: Any) -> Array:
        """log p [..., index type]; off the support, that of the impossible cell with no cases."""
        (n_types,) = self.event_shape
        valid = (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all(
            axis=-1, keepdims=True
        )
        cells = np.repeat(np.where(valid, counts, 0).reshape(-1, n_types), n_types, axis=0)
        index = np.arange(len(cells)) % n_types
        return final_size_logpmf(self.offspring, index, cells, self.method).reshape(counts.shape)

    def _look_up(self, counts: Array) -> Array:
        if self._box is None:
            raise InputError(
                "value is traced, but it sets the grid's shape. Pass NumPy data, or give max_counts."
            )
        limits = np.broadcast_to(self._box, counts.shape) - 1
        table = self._by_index(np.moveaxis(np.indices(self._box), 0, -1))
        found = table[tuple(jnp.moveaxis(jnp.clip(counts, 0, limits).astype(int), -1, 0))]
        found = jnp.where((counts > limits).any(axis=-1, keepdims=True), jnp.nan, found)
        return jnp.where(((counts < 0) | (counts % 1 != 0)).any(axis=-1, keepdims=True), -jnp.inf, found)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = self.shape(sample_shape)
        index_key, growth_key = jax.random.split(key)
        index = jax.random.categorical(index_key, safe_log(self.index_probs), shape=shape[:-1])
        leaves, structure = jax.tree.flatten(self.offspring)

        def run(bits: Any, index: Any, *leaves: Any) -> Any:
            sampler = jax.tree.unflatten(structure, leaves).make_sampler()
            seeds = np.eye(shape[-1], dtype=np.int64)[np.ravel(index)]
            counts, capped = grow(sampler, np.random.default_rng(np.asarray(bits)), seeds, self.max_size)
            return np.where(capped[:, None], -1, counts).reshape(shape).astype(np.int32)

        # Clusters end after very different numbers of generations, which suits NumPy and not a compiled loop.
        arguments = jax.lax.stop_gradient((jax.random.bits(growth_key, (4,), jnp.uint32), index, *leaves))
        if all(concrete(argument) is not None for argument in arguments):
            return jnp.asarray(run(*arguments))
        return jax.pure_callback(
            run, jax.ShapeDtypeStruct(shape, np.int32), *arguments, vmap_method="sequential"
        )
