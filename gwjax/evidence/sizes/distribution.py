"""Final sizes as a NumPyro distribution, for models written by hand."""

from dataclasses import replace
from numbers import Integral
from operator import itemgetter
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution, MaskedDistribution, constraints

from gwjax.errors import InputError
from gwjax.finalsize import arguments
from gwjax.finalsize.cells import Method
from gwjax.finalsize.pmf import cells_by_type, estimate_cells
from gwjax.kernels import safe_log
from gwjax.offspring import Offspring, Strata, check_law
from gwjax.offspring.checks import type_probs
from gwjax.offspring.sampling import grow
from gwjax.runtime import concrete
from gwjax.shapes import Integers, split_by

CAPPED = -1


class _CountsOrCapped(constraints.ParameterFreeConstraint):
    """Whole numbers of each type, or the mark of a cluster that reached the cap."""

    is_discrete, event_dim = True, 1

    def __call__(self, x: Array) -> Array:
        return ((x >= 0) & (x % 1 == 0)).all(axis=-1) | (x == CAPPED).all(axis=-1)

    def feasible_like(self, prototype: ArrayLike) -> Integers:
        return np.ones(np.shape(prototype), int)


class _KeepsValuesKnown(Distribution):
    """NumPyro's own mask would trace the values, which set the compiled shapes."""

    def mask(self, mask: ArrayLike | list[bool]) -> Distribution:
        return self if mask is True else _Masked(self, np.asarray(mask) if isinstance(mask, list) else mask)


class FinalSize(_KeepsValuesKnown):
    """The final counts by type, [..., types], of clusters that each start from one index case.

    If R > 1 the probabilities of finite counts sum to less than one. A cluster that reaches `max_size` has -1 for
    every type, so that it cannot pass for a finished one: `sample` gives that, and `log_prob` knows its chance. For
    untyped cases, censoring and the like, use `numpyro.factor` with `gwjax.log_likelihood`.

    Args:
        offspring: the offspring law, or a batch of laws, such as one for each cluster.
        index_probs: the chance that the index case is of each type, where it is not known.
        index: the known index type of each cluster, in place of `index_probs`.
        method: as for `final_size_logpmf`.
        max_counts: lets `log_prob` take traced values, by looking them up in a table that goes this far. A
            value beyond the table gives NaN.
        max_size: where `sample` gives up on a cluster.

    Examples:
        >>> from gwjax import Poisson
        >>> float(FinalSize(Poisson(0.5)).log_prob(np.array([1])))
        -0.5
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {"index_probs": constraints.simplex}
    support = _CountsOrCapped()
    pytree_data_fields = ("offspring", "index_probs")
    pytree_aux_fields = ("method", "_box", "max_size", "_shared_axes")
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
            probs = type_probs("index_probs", index_probs, n_types)
        elif index_probs is not None:
            raise InputError("Give index_probs or index, not both.")
        else:
            if concrete(index) is not None and (arguments.whole_numbers("index", index) >= n_types).any():
                raise InputError(
                    f"index has the type {np.asarray(index).max()}, but the {n_types} types count from 0."
                )
            probs = jax.nn.one_hot(jnp.asarray(index, int), n_types, dtype=offspring.dtype)
        if not (isinstance(max_size, Integral) and 2 <= max_size < 2**31):
            raise InputError(f"max_size is {max_size!r}; it must be a whole number, from 2 to 2^31 - 1.")
        self.offspring, self.method, self.max_size = offspring, method, max_size
        self._box = None if max_counts is None else arguments.table_shape(max_counts, n_types)[1:]
        self._spread(probs, _broadcast(index=probs.shape[:-1], offspring=offspring.batch_shape))
        super().__init__(self.batch_shape, (n_types,), validate_args=validate_args)

    def _spread(self, index_probs: Array, batch_shape: tuple[int, ...]) -> None:
        self.index_probs = jnp.broadcast_to(index_probs, (*batch_shape, index_probs.shape[-1]))
        # `vmap` puts its axes in front of both arrays' own, so the law's shape alone cannot place them.
        own = self.offspring.batch_shape
        self._shared_axes = (len(batch_shape) - len(own), len(own))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.index_probs.shape[
            :-1
        ]  # and not a stored shape, which would miss the axes that `vmap` adds

    def expand(self, batch_shape: tuple[int, ...]) -> "FinalSize":
        wider = jax.tree.map(lambda leaf: leaf, self)
        wider.offspring = jax.tree.map(
            lambda leaf: leaf.reshape(*self._laws_shape(), *leaf.shape[len(self.offspring.batch_shape) :]),
            self.offspring,
        )
        wider._spread(self.index_probs, _broadcast(plate=tuple(batch_shape), distribution=self.batch_shape))
        return wider

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Float[Array, "*batch"]:
        (n_types,) = self.event_shape
        if np.shape(value)[-1:] != (n_types,):
            raise InputError(
                f"value has shape {np.shape(value)}; its last axis must hold the {n_types} types."
            )
        shape = _broadcast(value=np.shape(value)[:-1], distribution=self.batch_shape)
        strata, law = self._laws(shape)
        known = concrete(value)
        if known is None:
            by_index = self._look_up(
                strata, law, jnp.broadcast_to(jnp.asarray(value), (*shape, n_types)).reshape(-1, n_types)
            )
        else:
            by_index = self._by_index(
                strata, law, np.broadcast_to(known, (*shape, n_types)).reshape(-1, n_types)
            )
        logs = jnp.add(*jnp.broadcast_arrays(by_index.reshape(*shape, n_types), safe_log(self.index_probs)))
        impossible = (logs == -jnp.inf).all(axis=-1)
        return jnp.where(
            impossible, -jnp.inf, jax.nn.logsumexp(jnp.where(impossible[..., None], 0, logs), axis=-1)
        )

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Int[Array, "*batch types"]:
        shape = self.shape(sample_shape)
        index_key, growth_key = jax.random.split(key)
        index = jax.random.categorical(index_key, safe_log(self.index_probs), shape=shape[:-1])
        strata, law = self._laws(shape[:-1])

        def run(bits: Array, index: Array, laws: Offspring) -> np.ndarray:
            rng, seeds = (
                np.random.default_rng(np.asarray(bits)),
                np.eye(shape[-1], dtype=np.int64)[np.ravel(index)],
            )
            laws, counts = jax.tree.map(np.asarray, laws), np.empty_like(seeds)
            for rows in split_by(law):
                sampler = jax.tree.map(itemgetter(law[rows[0]]), laws).make_sampler()
                grown, capped = grow(sampler, rng, seeds[rows], self.max_size)
                counts[rows] = np.where(capped[:, None], CAPPED, grown)
            return counts.reshape(shape).astype(np.int32)

        # Clusters end after very different numbers of generations, which suits NumPy and not a compiled loop.
        inputs = jax.lax.stop_gradient(
            (jax.random.bits(growth_key, (4,), jnp.uint32), index, strata.stacked.offspring)
        )
        if all(concrete(leaf) is not None for leaf in jax.tree.leaves(inputs)):
            return jnp.asarray(run(*inputs))
        return jax.pure_callback(
            run, jax.ShapeDtypeStruct(shape, np.int32), *inputs, vmap_method="sequential"
        )

    def _laws_shape(self) -> tuple[int, ...]:
        """The law's batch shape, with a 1 for each axis of the distribution's along which it is shared."""
        batch, (n_shared, n_own) = self.offspring.batch_shape, self._shared_axes
        n_mapped = len(batch) - n_own
        return (*batch[:n_mapped], *[1] * n_shared, *batch[n_mapped:]) if n_mapped else batch

    def _laws(self, shape: tuple[int, ...]) -> tuple[Strata, Integers]:
        """The laws, and which of them each entry of an array of this shape follows, in a flat list."""
        (n_types,) = self.event_shape
        strata = arguments.as_strata(self.offspring, jnp.full(n_types, 1 / n_types), None)
        return strata, np.broadcast_to(np.arange(strata.n_strata).reshape(self._laws_shape()), shape).ravel()

    def _by_index(self, strata: Strata, law: Integers, counts: np.ndarray) -> Float[Array, "values types"]:
        """log p for each type of index case; off the support, that of the impossible cell with no cases."""
        valid = (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all(
            axis=1, keepdims=True
        )
        found = self._for_each_index_type(strata, law, np.where(valid, counts, 0).astype(np.int64))
        capped = np.flatnonzero((counts == CAPPED).all(axis=1))
        return found.at[capped].set(self._reaches_cap(strata, law[capped])) if len(capped) else found

    def _look_up(self, strata: Strata, law: Integers, counts: Array) -> Float[Array, "values types"]:
        if self._box is None:
            raise InputError(
                "value is traced, but it sets the grid's shape. Pass NumPy data, or give max_counts."
            )
        table_shape = (strata.n_strata, *self._box)
        table_law, *table_counts = np.indices(table_shape).reshape(len(table_shape), -1)
        table = self._by_index(strata, table_law, np.column_stack(table_counts)).reshape(*table_shape, -1)
        limits = np.array([self._box]) - 1
        found = table[(law, *jnp.clip(counts, 0, limits).astype(int).T)]
        found = jnp.where((counts > limits).any(axis=1, keepdims=True), jnp.nan, found)
        found = jnp.where(((counts < 0) | (counts % 1 != 0)).any(axis=1, keepdims=True), -jnp.inf, found)
        capped = (counts == CAPPED).all(axis=1, keepdims=True)
        return jax.lax.cond(
            capped.any(), lambda: jnp.where(capped, self._reaches_cap(strata, law), found), lambda: found
        )

    def _reaches_cap(self, strata: Strata, law: Integers) -> Float[Array, "values types"]:
        log_p = self._for_each_index_type(strata, law, np.full(len(law), self.max_size))
        # A cap too rare ever to be drawn is more likely a mistake in the data, and must not pass for evidence.
        return jnp.where(log_p < np.log(np.finfo(log_p.dtype).tiny), -jnp.inf, log_p)

    def _for_each_index_type(
        self, strata: Strata, law: Integers, counts: Integers
    ) -> Float[Array, "values types"]:
        """log P(exactly counts [values, types]), or log P(at least totals [values])."""
        value, index = np.indices((len(counts), strata.n_types)).reshape(2, -1)
        cells = cells_by_type(np.eye(strata.n_types, dtype=np.int64)[index], counts[value], counts.ndim == 1)
        estimate = estimate_cells(replace(cells, stratum=law[value]), strata, self.method)
        arguments.warn_if_unreliable(
            estimate.error, lambda row: f"the value {counts[value[row]]}", self.method
        )
        return estimate.log_p.reshape(len(counts), -1)


class _Masked(_KeepsValuesKnown, MaskedDistribution):
    def expand(self, batch_shape: tuple[int, ...]) -> Distribution:
        return self.base_dist.expand(batch_shape).mask(self._mask)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Float[Array, "*batch"]:
        known, mask = concrete(value), concrete(self._mask)
        if known is not None and mask is not None:  # what is masked may be anything, and should cost nothing
            value = np.where(mask[..., None], known, 0)
        return jnp.where(self._mask, self.base_dist.log_prob(value), 0.0)


def _broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise InputError(f"The batch shapes do not match: {listed}. Give one for all, or one each.") from None
