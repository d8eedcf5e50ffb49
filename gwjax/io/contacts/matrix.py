"""A contact matrix as its source wrote it, and what it means for a study's types."""

from dataclasses import dataclass, replace

import numpy as np

from gwjax.errors import InputError
from gwjax.io.contacts.options import PER_CAPITA, PER_PERSON, checked_units
from gwjax.io.options import option
from gwjax.messages import warning
from gwjax.shapes import Floats

CONTACTORS = ("rows", "columns")
# Published matrices are never exactly reciprocal, so only a clear contrast counts against an orientation.
_MUCH_NEARER = 0.6
_TOLERATED_IMBALANCE = 0.05


@dataclass(frozen=True)
class Contacts:
    """Contacts between bands of a population, each band belonging to one type. Made by `read_contacts`.

    The table is kept as written, because merging bands does not commute with transposing: a change of
    `contactor` has to start again from it.

    Attributes:
        table: the square table, with rows and columns in the same order of bands.
        contactor: "rows" or "columns": the axis of the table that is the person making contact.
        types: the study's types.
        band_types: the type that each band belongs to.
        population: the people in each band; needed if a type has several bands.
        notes: decisions taken while reading.
        doubts: doubts raised while reading.
        units: "per-person", "per-capita" (further divided by the size of the band met), or "total".
        oriented_by: whatever says that the rows are the contactor, if the source itself does.
    """

    table: tuple[tuple[float, ...], ...]
    contactor: str
    types: tuple[str, ...]
    band_types: tuple[str, ...]
    population: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    units: str = PER_PERSON
    oriented_by: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "contactor", checked_contactor(self.contactor))
        object.__setattr__(self, "table", tuple(tuple(map(float, row)) for row in self.table))
        for name in ("types", "band_types", "population", "notes", "doubts"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))
        object.__setattr__(self, "units", checked_units(self.units))
        if self.units != PER_PERSON and self.population is None:
            raise InputError(
                f"To turn {self.units} contacts into contacts per person, gwjax needs the number of people in "
                f"each band; give a table of them as {option('population')}."
            )
        if self.oriented_by and self.contactor != "rows":
            raise InputError(
                f"contactor is {self.contactor!r}, but the person making contact is already given by "
                f"{self.oriented_by}. Leave out {option('contactor')}."
            )

    @property
    def matrix(self) -> Floats:
        """`matrix[i, j]`: the contacts that one person of type i has with people of type j."""
        member = np.array([[band == name for band in self.band_types] for name in self.types], dtype=float)
        people = member * (1.0 if self.population is None else np.array(self.population))
        # Contacts made are averaged over the people who make them; contacts received add up.
        return people / people.sum(axis=1, keepdims=True) @ self._per_person(self.contactor) @ member.T

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts raised while reading, and whether the population speaks for the other orientation."""
        if self.population is None:
            return self.doubts
        people, other = np.array(self.population), "columns" if self.contactor == "rows" else "rows"
        stated, transposed = (imbalance(self._per_person(axis), people) for axis in (self.contactor, other))
        if stated <= _TOLERATED_IMBALANCE or transposed >= _MUCH_NEARER * stated:
            return self.doubts
        if self.oriented_by:
            doubt = warning(
                "contacts_not_reciprocal",
                f"The contact matrix does not suit the population. Total contacts between two groups should be "
                f"reciprocal, but the two directions differ by {stated:.0%} with the contactor given by "
                f"{self.oriented_by}, and by {transposed:.0%} if it were transposed.",
                "Check both sources.",
            )
        else:
            doubt = warning(
                "contacts_transposed",
                f"The contact matrix may be transposed. Total contacts between two groups should be reciprocal, "
                f"but the two directions differ by {stated:.0%} with contactor '{self.contactor}', and by "
                f"{transposed:.0%} with '{other}'.",
                f"Check its source; if its {other} are the person making "
                f"contact, set contactor to '{other}' (--contactor {other}).",
            )
        return (*self.doubts, doubt)

    def for_types(self, types: tuple[str, ...]) -> "Contacts":
        """The same contacts with the types in the order given."""
        if sorted(types) != sorted(self.types):
            raise InputError(
                f"The contacts are for the types {', '.join(self.types)}, but the clusters have "
                f"{', '.join(types)}; give a contact matrix for these."
            )
        return replace(self, types=types)

    def _per_person(self, contactor: str) -> Floats:
        """[i, j]: the contacts of one person in band i with band j, if that axis of the table makes contact."""
        table = np.array(self.table) if contactor == "rows" else np.array(self.table).T
        if self.units == PER_PERSON:
            return table
        people = np.array(self.population)
        return table * people if self.units == PER_CAPITA else table / people[:, None]


def checked_contactor(contactor: object) -> str:
    word = str(contactor).strip().casefold()
    if word not in CONTACTORS:
        fault = (
            "The contact matrix needs a contactor"
            if contactor is None
            else f"contactor cannot be {contactor!r}"
        )
        raise InputError(
            f"{fault}: say which axis is the person making contact (--contactor). Use 'rows' if a row lists the "
            "contacts that one person of its group has, and 'columns' if a column does. There is no default, "
            "because sources differ and a transposed matrix changes the estimates."
        )
    return word


def imbalance(contacts: Floats, people: Floats) -> float:
    """How far the contacts of i with j are from those of j with i, relative to their mean, over all pairs."""
    totals = people[:, None] * contacts
    np.fill_diagonal(totals, 0)
    return float(np.abs(totals - totals.T).sum() / totals.sum()) if totals.any() else 0.0
