"""All that the probability of an observation depends on: for one group of clusters, and for several."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Integer

from gwjax.offspring.base import Offspring
from gwjax.offspring.generations import chained
from gwjax.offspring.host import array_module
from gwjax.pytrees import PlanArray

Result = TypeVar("Result")


class _Triple(NamedTuple):
    offspring: Offspring
    index_probs: Float[Array, " types"]
    detection: Float[Array, " types"] | None


@jax.tree_util.register_pytree_node_class
class Process(_Triple):
    """How clusters start, grow and are seen. It unpacks as its first three attributes, and `_replace` keeps the rest.

    Attributes:
        offspring: the offspring distribution; with `early`, that of the later generations.
        index_probs: the chance that an index case is of each type.
        detection: the chance that a case of each type is seen, or None if every case is.
        parameters: the source's other observation parameters by name, such as those of its `default_priors`.
        early: the offspring distribution of each of the first generations, if they transmit differently.
    """

    parameters: Mapping[str, Array] = MappingProxyType({})
    early: tuple[Offspring, ...] = ()

    def __new__(
        cls,
        offspring: Offspring,
        index_probs: Float[Array, " types"],
        detection: Float[Array, " types"] | None,
        *,
        parameters: Mapping[str, Array] | None = None,
        early: Sequence[Offspring] = (),
    ) -> Self:
        process = super().__new__(cls, offspring, index_probs, detection)
        process.parameters, process.early = dict(parameters or {}), tuple(early)
        return process

    def by_generation(self) -> Self:
        """The same process without `early`, whose types are pairs of a type and a generation: see `generations`."""
        if not self.early:
            return self
        xp, count = array_module(self), len(self.early) + 1
        return self._replace(
            offspring=chained([*self.early, self.offspring]),
            index_probs=xp.pad(self.index_probs[:, None], ((0, 0), (0, count - 1))).ravel(),
            detection=None if self.detection is None else xp.repeat(self.detection, count),
            early=(),
        )

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**(self._asdict() | vars(self) | changes))

    def tree_flatten(self) -> tuple[tuple[object, ...], None]:
        return (*self, vars(self)), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> Self:
        return cls(*children[:3], **children[3])


class Strata(NamedTuple):
    """A process for each stratum: each set of clusters that share their covariates."""

    #: Every array in it has a leading axis of strata. Take one out with `at` before using its distribution.
    stacked: Process

    @classmethod
    def single(cls, process: Process) -> "Strata":
        return cls(jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], process))

    @property
    def n_strata(self) -> int:
        return self.stacked.index_probs.shape[0]

    @property
    def n_types(self) -> int:
        return self.stacked.index_probs.shape[1]

    @property
    def dtype(self) -> np.dtype[np.floating]:
        return self.stacked.index_probs.dtype

    def at(self, stratum: Integer[PlanArray, ""] | int) -> Process:
        """One stratum's process. If there is only one, work on it is not repeated under `vmap`."""
        return jax.tree.map(lambda leaf: leaf[0 if self.n_strata == 1 else stratum], self.stacked)

    def gather(self, by_stratum: Result, stratum: Integer[PlanArray, " rows"]) -> Result:
        """Each row's entry of what `map` gave. With one stratum, that entry is left to broadcast."""
        return by_stratum if self.n_strata == 1 else jax.tree.map(lambda leaf: leaf[stratum], by_stratum)

    def map(self, function: Callable[[Process], Result]) -> Result:
        """`function` of each stratum's process, stacked along a leading axis."""
        if self.n_strata == 1:
            return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], function(self.at(0)))
        return jax.vmap(function)(self.stacked)

    def by_generation(self) -> "Strata":
        """`Process.by_generation` in each stratum."""
        return Strata(self.map(Process.by_generation)) if self.stacked.early else self
