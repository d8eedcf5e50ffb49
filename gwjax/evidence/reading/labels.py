"""What a case can be recorded as: a type, a class of several types, or untyped."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import band_names, parse_ages
from gwjax.io.column import listed, split_values
from gwjax.io.names import fold
from gwjax.io.options import ReadOptions, option

Members = tuple[int, ...]  # types, by number

_OLDEST = 125


@dataclass(frozen=True)
class CaseLabels:
    """Some things sorted by label. `codes` count through the types, then the classes, then untyped."""

    types: tuple[str, ...]
    classes: dict[str, tuple[str, ...]]
    codes: NDArray[np.int64]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.types, *self.classes, UNTYPED)

    def notes(self) -> list[str]:
        """What the classes stand for, if there are any."""
        described = [
            f"{name} ({types[0]} to {types[-1]})"
            if self._are_neighbours(types)
            else f"{name} ({', '.join(types)})"
            for name, types in self.classes.items()
        ]
        return (
            [f"Cases known only to be of one of several types: {'; '.join(described)}."] if described else []
        )

    def _are_neighbours(self, types: tuple[str, ...]) -> bool:
        return len(types) > 3 and self.types.index(types[-1]) - self.types.index(types[0]) < len(types)


class Vocabulary:
    """The model's types, and which of them a text in the data allows."""

    def __init__(
        self, columns: Columns, types: Sequence[str] = (), classes: Sequence[tuple[str, list[str]]] = ()
    ) -> None:
        """The types are the age bands that `breaks` makes, or else those given. `classes` add to the option's."""
        options = columns.options
        self._breaks = options.breaks
        if options.breaks is not None:
            bands = band_names(options.breaks)
            columns.check_types(len(bands), "give fewer breaks")
            self.types = type_names(options.types or bands, len(bands))
            self._ages = list(pairwise((0, *options.breaks, inf)))
        else:
            self.types = type_names(types, len(types))
            ages = [ages for name in self.types if not name.isdecimal() and (ages := parse_ages(name))]
            self._ages = ages if len(ages) == len(self.types) else []
        self._numbers = {fold(name): at for at, name in enumerate(self.types)}
        self._numbers |= {name: at for at, name in enumerate(self.types)}
        self._stated = {
            label: self._of_class(columns, label, parts)
            for label, parts in (*classes, *stated_classes(options))
        }
        self._folded = {fold(label): members for label, members in self._stated.items()}

    def members(self, text: str) -> Members | None:
        """The types that a label, an age or a range of ages allows; None if it is none of these."""
        if fold(text) == UNTYPED:
            return tuple(range(len(self.types)))
        if fold(text) in self._folded:
            return self._folded[fold(text)]
        is_age = self._breaks is not None and parse_ages(text) is not None
        number = None if is_age else self._numbers.get(text, self._numbers.get(fold(text)))
        return self._bands(text) if number is None else (number,)

    def sort(self, allowed: Sequence[Members]) -> CaseLabels:
        """The label of each of these sets of types. Only the classes among them are kept."""
        everyone = tuple(range(len(self.types)))
        found = {members for members in allowed if 1 < len(members) < len(everyone)}
        several = [
            members for members in dict.fromkeys([*self._stated.values(), *sorted(found)]) if members in found
        ]
        order = [*((number,) for number in everyone), *several]
        codes = {members: code for code, members in enumerate(order)}
        classes = {self._name(members): tuple(self.types[at] for at in members) for members in several}
        return CaseLabels(self.types, classes, np.array([codes.get(key, len(order)) for key in allowed]))

    def _bands(self, text: str) -> Members | None:
        ages = parse_ages(text)
        if ages is None or ages[0] > _OLDEST:
            return None
        return (
            tuple(at for at, (low, high) in enumerate(self._ages) if low < ages[1] and ages[0] < high) or None
        )

    def _of_class(self, columns: Columns, label: str, parts: list[str]) -> Members:
        members: set[int] = set()
        for part in parts:
            named = self._numbers.get(part, self._numbers.get(fold(part)))
            bands = self._bands(part) if named is None else (named,)
            if bands is None:
                raise InputError(
                    f"{option('classes')} gives {label!r} as {part!r}, which is neither one of the types, "
                    f"{listed(self.types)}, nor ages that they cover."
                )
            ages = parse_ages(part) if named is None else None
            if ages and (self._ages[bands[0]][0] < ages[0] or ages[1] < self._ages[bands[-1]][1]):
                columns.warnings.append(
                    f"{option('classes')} gives {label!r} as {part}, which ends inside a band. It was taken to "
                    "cover that whole band, which overstates the band's cases; put a break where it ends."
                )
            members.update(bands)
        if len(members) > 1 and fold(label) in self._numbers:
            raise InputError(f"{option('classes')} names {label!r}, which is already a type; rename one.")
        return tuple(sorted(members))

    def _name(self, members: Members) -> str:
        stated = [label for label, types in self._stated.items() if types == members]
        if stated:
            return stated[0]
        if self._breaks is None or self.types != band_names(self._breaks):
            return " or ".join(self.types[at] for at in members)
        low, high = self._ages[members[0]][0], self._ages[members[-1]][1]
        return band_names([limit for limit in (low, high) if 0 < limit < inf])[1 if low else 0]


def stated_classes(options: ReadOptions) -> list[tuple[str, list[str]]]:
    """Each label that `classes` explains, with the types or ages that it stands for."""
    return [split_class(text) for text in options.classes or ()]


def split_class(text: str) -> tuple[str, list[str]]:
    """`label=type,type`, where a name may itself hold ">=" or "<="."""
    signs = [at for at, sign in enumerate(text) if sign == "=" and at and text[at - 1] not in "<>"]
    if not signs:
        raise InputError(f"{text!r} must be a label, '=' and its types or ages, as in child=0-19.")
    return text[: signs[0]].strip(), split_values(text[signs[0] + 1 :])
