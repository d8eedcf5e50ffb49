"""A contact matrix as its source wrote it, and what it means for a study's types."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError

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
    """

    table: tuple[tuple[float, ...], ...]
    contactor: str
    types: tuple[str, ...]
    band_types: tuple[str, ...]
    population: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "contactor", checked_contactor(self.contactor))
        object.__setattr__(self, "table", tuple(tuple(map(float, row)) for row in self.table))
        for name in ("types", "band_types", "population", "notes", "doubts"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def matrix(self) -> NDArray[np.float64]:
        """`matrix[i, j]`: the contacts that one person of type i has with people of type j."""
        member = np.array([[band == name for band in self.band_types] for name in self.types], dtype=float)
        people = member * (1.0 if self.population is None else np.array(self.population))
        # Contacts made are averaged over the people who make them; contacts received add up.
        return people / people.sum(axis=1, keepdims=True) @ self._oriented() @ member.T

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts raised while reading, and whether the population speaks for the other orientation."""
        if self.population is None:
            return self.doubts
        people = np.array(self.population)
        stated, transposed = _imbalance(self._oriented(), people), _imbalance(self._oriented().T, people)
        if stated <= _TOLERATED_IMBALANCE or transposed >= _MUCH_NEARER * stated:
            return self.doubts
        other = CONTACTORS[self.contactor == "rows"]
        return (
            *self.doubts,
            f"The contact matrix may be transposed. Total contacts between two groups should be reciprocal, "
            f"but the two directions differ by {stated:.0%} with contactor '{self.contactor}', and by "
            f"{transposed:.0%} with '{other}'. Check its source; if its {other} are the person making "
            f"contact, set contactor to '{other}' (--contactor {other}).",
        )

    def for_types(self, types: tuple[str, ...]) -> "Contacts":
        """The same contacts with the types in the order given."""
        if sorted(types) != sorted(self.types):
            raise InputError(
                f"The contacts are for the types {', '.join(self.types)}, but the clusters have "
                f"{', '.join(types)}; give a contact matrix for these."
            )
        return replace(self, types=types)

    def _oriented(self) -> NDArray[np.float64]:
        table = np.array(self.table)
        return table if self.contactor == "rows" else table.T


def checked_contactor(contactor: object) -> str:
    word = str(contactor).strip().casefold()
    if word not in CONTACTORS:
        raise InputError(
            (
                "The contact matrix needs a contactor"
                if contactor is None
                else f"contactor cannot be {contactor!r}"
            )
            + ": say which axis is the person making contact (--contactor). Use 'rows' if a row lists the "
            "contacts that one person of its group has, and 'columns' if a column does. There is no default, "
            "because sources differ and a transposed matrix changes the estimates."
        )
    return word


def _imbalance(contacts: NDArray[np.float64], people: NDArray[np.float64]) -> float:
    """How far the contacts of i with j are from those of j with i, relative to their mean, over all pairs."""
    totals = people[:, None] * contacts
    np.fill_diagonal(totals, 0)
    return float(np.abs(totals - totals.T).sum() / totals.sum()) if totals.any() else 0.0
