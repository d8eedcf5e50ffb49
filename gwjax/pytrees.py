"""Plans as a static layout plus arrays, so that like data sets share compiled code."""

from dataclasses import dataclass, field
from typing import Any, TypeVar, dataclass_transform

import jax

Class = TypeVar("Class", bound=type)


def static() -> Any:
    """Marks a field as layout: compiled in, so it must be hashable, and its repr must say all about it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: Class) -> Class:
    """A frozen dataclass that can be an argument of `jit`. Its fields are arrays, unless `static`."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
