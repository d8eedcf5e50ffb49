"""Final sizes as a NumPyro distribution, for models written by hand."""

from dataclasses import replace
from functools import partial
from numbers import Integral
from operator import itemgetter
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpy.typing import ArrayLike
from numpyro.distributions import Distribution, Independent, MaskedDistribution, constraints

from gwjax.errors import InputError
from gwjax.evidence.likelihood import log_sum
from gwjax.finalsize import arguments
from gwjax.finalsize.cells import Method
from gwjax.finalsize.pmf import cells_by_type, estimate_cells
from gwjax.kernels import safe_log
from gwjax.offspring import Offspring, Strata, check_offspring
from gwjax.offspring.checks import type_probs
from gwjax.offspring.sampling import grow
from gwjax.runtime import concrete
from gwjax.shapes import Integers, split_by

CAPPED = -1
#: The entries of the table for traced values, unless `max_counts` is given. So many take a few milliseconds.
_USUAL_TABLE = 1024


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

    def to_event(self, reinterpreted_batch_ndims: int | None = None) -> Distribution:
        axes = len(self.batch_shape) if reinterpreted_batch_ndims is None else reinterpreted_batch_ndims
        return _Independent(self, axes) if axes else self


class FinalSize(_KeepsValuesKnown):
    """The final counts by type, [..., types], of clusters that each start from one index case.

    If R > 1 the probabilities of finite counts sum to less than one. A cluster that reaches `max_size` has -1 for
    every type, so that it cannot pass for a finished one: `sample` gives that, and `log_prob` knows its chance. For
    untyped cases, censoring and the like, use `numpyro.factor` with `gwjax.log_likelihood`.

    Args:
        offspring: the offspring distribution, or a batch of them, such as one for each cluster.
        index_probs: the chance that the index case is of each type, where it is not known.
        index: the known index type of each cluster, in place of `index_probs`.
        method: as for `final_size_logpmf`.
        max_counts: how far the table goes in which `log_prob` looks up traced values, such as a mixture passes
            under `jit`. A value beyond it gives NaN. By default the table goes to 1,023 cases for one type, 31 of
            each for two and 9 for three, and a value beyond it raises an error.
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
        check_offspring(offspring)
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
        # `vmap` puts its axes in front of both arrays' own, so the offspring's shape alone cannot place them.
        n_axes = len(self.offspring.batch_shape)
        self._shared_axes = (len(batch_shape) - n_axes, n_axes)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        # A stored shape would miss the axes that `vmap` adds.
        return self.index_probs.shape[:-1]

    def expand(self, batch_shape: tuple[int, ...]) -> "FinalSize":
        wider = jax.tree.map(lambda leaf: leaf, self)
        wider.offspring = jax.tree.map(
            lambda leaf: leaf.reshape(
                *self._offspring_shape(), *leaf.shape[len(self.offspring.batch_shape) :]
            ),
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
        strata, stratum = self._strata(shape)
        known = concrete(value)
        if known is None:
            by_index = self._look_up(
                strata, stratum, jnp.broadcast_to(jnp.asarray(value), (*shape, n_types)).reshape(-1, n_types)
            )
        else:
            by_index = self._by_index(
                strata, stratum, np.broadcast_to(known, (*shape, n_types)).reshape(-1, n_types)
            )
        logs = jnp.add(*jnp.broadcast_arrays(by_index.reshape(*shape, n_types), safe_log(self.index_probs)))
        return log_sum(logs)

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Int[Array, "*batch types"]:
        shape = self.shape(sample_shape)
        index_key, growth_key = jax.random.split(key)
        index = jax.random.categorical(index_key, safe_log(self.index_probs), shape=shape[:-1])
        strata, stratum = self._strata(shape[:-1])

        def run(bits: Array, index: Array, stacked: Offspring) -> np.ndarray:
            rng, seeds = (
                np.random.default_rng(np.asarray(bits)),
                np.eye(shape[-1], dtype=np.int64)[np.ravel(index)],
            )
            stacked, counts = jax.tree.map(np.asarray, stacked), np.empty_like(seeds)
            for rows in split_by(stratum):
                sampler = jax.tree.map(itemgetter(stratum[rows[0]]), stacked).make_sampler()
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

    def _offspring_shape(self) -> tuple[int, ...]:
        """The offspring's batch shape, with a 1 for each axis of the distribution's along which it is shared."""
        batch, (n_shared, n_unmapped) = self.offspring.batch_shape, self._shared_axes
        n_mapped = len(batch) - n_unmapped
        return (*batch[:n_mapped], *[1] * n_shared, *batch[n_mapped:]) if n_mapped else batch

    def _strata(self, shape: tuple[int, ...]) -> tuple[Strata, Integers]:
        """The batch as strata, and the stratum of each entry of an array of this shape, in a flat list."""
        (n_types,) = self.event_shape
        strata = arguments.as_strata(self.offspring, jnp.full(n_types, 1 / n_types), None)
        return strata, np.broadcast_to(
            np.arange(strata.n_strata).reshape(self._offspring_shape()), shape
        ).ravel()

    def _by_index(
        self, strata: Strata, stratum: Integers, counts: np.ndarray
    ) -> Float[Array, "values types"]:
        """log p for each type of index case; off the support, that of the impossible cell with no cases."""
        valid = (np.isfinite(counts) & (counts >= 0) & (counts == np.floor(counts))).all(
            axis=1, keepdims=True
        )
        found = self._for_each_index_type(strata, stratum, np.where(valid, counts, 0).astype(np.int64))
        capped = np.flatnonzero((counts == CAPPED).all(axis=1))
        return found.at[capped].set(self._reaches_cap(strata, stratum[capped])) if len(capped) else found

    def _look_up(self, strata: Strata, stratum: Integers, counts: Array) -> Float[Array, "values types"]:
        box = self._box or (max(int(_USUAL_TABLE ** (1 / strata.n_types) + 1e-9), 2),) * strata.n_types
        if self._box is None:
            arguments.table_shape(box[0] - 1, strata.n_types)  # which refuses too many types
            jax.debug.callback(partial(_refuse_beyond, box[0] - 1), counts.max())
        table_shape = (strata.n_strata, *box)
        table_stratum, *table_counts = np.indices(table_shape).reshape(len(table_shape), -1)
        table = self._by_index(strata, table_stratum, np.column_stack(table_counts)).reshape(*table_shape, -1)
        limits = np.array([box]) - 1
        found = table[(stratum, *jnp.clip(counts, 0, limits).astype(int).T)]
        found = jnp.where((counts > limits).any(axis=1, keepdims=True), jnp.nan, found)
        found = jnp.where(((counts < 0) | (counts % 1 != 0)).any(axis=1, keepdims=True), -jnp.inf, found)
        capped = (counts == CAPPED).all(axis=1, keepdims=True)
        return jax.lax.cond(
            capped.any(), lambda: jnp.where(capped, self._reaches_cap(strata, stratum), found), lambda: found
        )

    def _reaches_cap(self, strata: Strata, stratum: Integers) -> Float[Array, "values types"]:
        log_p = self._for_each_index_type(strata, stratum, np.full(len(stratum), self.max_size))
        # A cap too rare ever to be drawn is more likely a mistake in the data, and must not pass for evidence.
        return jnp.where(log_p < np.log(np.finfo(log_p.dtype).tiny), -jnp.inf, log_p)

    def _for_each_index_type(
        self, strata: Strata, stratum: Integers, counts: Integers
    ) -> Float[Array, "values types"]:
        """log P(exactly counts [values, types]), or log P(at least totals [values])."""
        value, index = np.indices((len(counts), strata.n_types)).reshape(2, -1)
        cells = cells_by_type(np.eye(strata.n_types, dtype=np.int64)[index], counts[value], counts.ndim == 1)
        estimate = estimate_cells(replace(cells, stratum=stratum[value]), strata, self.method)
        arguments.warn_if_unreliable(
            estimate.error, lambda row: f"the value {counts[value[row]]}", self.method
        )
        return estimate.log_p.reshape(len(counts), -1)


def _refuse_beyond(limit: int, largest: np.ndarray) -> None:
    if largest > limit:
        raise InputError(f"A traced value has {largest} cases of one type, over {limit}; give max_counts.")


class _Independent(_KeepsValuesKnown, Independent):
    pass


class _Masked(_KeepsValuesKnown, MaskedDistribution):
    def expand(self, batch_shape: tuple[int, ...]) -> Distribution:
        return self.base_dist.expand(batch_shape).mask(self._mask)

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Float[Array, "*batch"]:
        known, mask = concrete(value), concrete(self._mask)
        if known is not None and mask is not None:  # what is masked may be anything, and should cost nothing
            value = np.where(mask.reshape(mask.shape + (1,) * self.event_dim), known, 0)
        return jnp.where(self._mask, self.base_dist.log_prob(value), 0.0)


def _broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = " and ".join(f"{name} has {shape}" for name, shape in shapes.items())
        raise InputError(f"The batch shapes do not match: {listed}. Give one for all, or one each.") from None
