"""The parameters that share a name, as one array with named axes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gwjax.shapes import Floats
from gwjax.study.parameters import Choices, Parameter

#: The labels along each axis of an array, by the axis's name.
Axes = Mapping[str, tuple[str, ...]]


class Entry(NamedTuple):
    """One estimated number in a vector's array."""

    element: tuple[str, ...]
    index: tuple[int, ...]  # type: ignore[assignment]
    limits: tuple[float, float]


@dataclass(frozen=True)
class Vector:
    #: Its name among a fit's values.
    name: str
    parameters: tuple[Parameter, ...]
    axes: Axes = field(default_factory=dict)
    #: [types, parameters]: how each type's value follows from fewer parameters. None if each has its own.
    spread: Floats | None = None
    #: Whether `spread` weighs the parameters' logs, and does not just pick one.
    is_smooth: bool = False
    #: If the array holds the parameters' logs, the size of each log that is neither large nor small.
    log_units: Floats | None = None

    @classmethod
    def of(cls, parameters: Sequence[Parameter], types: tuple[str, ...]) -> "Vector":
        """A scalar, a simplex, or a value for each type or for each pair of types."""
        first = parameters[0]
        depth = 1 if first.support == "simplex" else len(first.element)
        names = [(), ("type",), ("infector", "infectee")][depth]
        return cls(first.name, tuple(parameters), dict.fromkeys(names, types))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def is_simplex(self) -> bool:
        return self.parameters[0].support == "simplex"

    @property
    def is_fixed(self) -> bool:
        return all(parameter.fixed is not None for parameter in self.parameters)

    def chosen(self, choices: Choices) -> "Vector":
        return replace(self, parameters=tuple(map(choices.applied, self.parameters)))

    def index_of(self, number: int) -> tuple[int, ...]:
        """Where the value of a scalar parameter stands in the array."""
        if self.spread is not None:
            return (int(np.argmin(np.abs(self.spread - np.eye(len(self.parameters))[number]).sum(axis=1))),)
        return tuple(map(int, np.unravel_index(number, self.shape))) if self.shape else ()

    def entries(self) -> Iterator[Entry]:
        """What is reported of it: each free parameter, or each type's value on a simplex or a curve."""
        numbered = list(enumerate(self.parameters))
        if self.is_fixed:
            return
        if self.is_simplex or self.is_smooth:
            held = [self.index_of(number) for number, parameter in numbered if parameter.fixed is not None]
            limits = (0.0, 1.0 if self.is_simplex else np.inf)
            types = enumerate(self.axes["type"])
            yield from (Entry((name,), (place,), limits) for place, name in types if (place,) not in held)
            return
        for number, parameter in numbered:
            if parameter.fixed is None:
                yield Entry(parameter.element, self.index_of(number), parameter.limits)

    def middling(self) -> Floats:
        """The array with fixed values in place and 1/2 elsewhere: its zeros are those that are certain."""
        own = [0.5 if parameter.fixed is None else parameter.fixed for parameter in self.parameters]
        if self.is_simplex:
            return np.broadcast_to(own[0], self.shape)
        return np.reshape(own, self.shape) if self.spread is None else np.abs(self.spread) @ own
