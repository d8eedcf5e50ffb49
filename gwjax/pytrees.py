"""Plans as a static layout plus arrays, so that like data sets share compiled code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import numpy as np

Instance = TypeVar("Instance")
#: An array that passes in or out of compiled code, as a plan's do: NumPy's on the host, and JAX's inside.
PlanArray: TypeAlias = jax.Array | np.ndarray


def on_host(values: Mapping[str, PlanArray]) -> dict[str, np.ndarray]:
    return {name: np.asarray(array) for name, array in values.items()}


def static() -> Any:
    """Marks a field as layout: compiled in, so it must be hashable, and its repr must say all about it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[Instance]) -> type[Instance]:
    """A frozen dataclass that can be an argument of `jit`. Its fields are arrays, unless `static`."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
