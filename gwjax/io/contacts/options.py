"""The options for reading a contact matrix, declared once for Python, the study file and the command line.

The matrix itself and its `contactor` are settings of a study. Only the standard library is imported, so that
`--help` can list these at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from gwjax.declarations import (
    CELLS,
    DATA,
    NAMES,
    TEXT,
    Form,
    as_given,
    setting,
)
from gwjax.errors import InputError
from gwjax.io.options import check_options, option

PER_PERSON, PER_CAPITA, TOTAL = UNITS = ("per-person", "per-capita", "total")

Where = str | Sequence[str] | Mapping[str, object]


_option = partial(setting, section="mixing")
_UNITS = Form(lambda name, value, types: checked_units(value), metavar="WORD")
_WHERE = Form(as_given, "names", "COLUMN=VALUE")


@dataclass(frozen=True)
class ContactOptions:
    """How to read a contact matrix and its population. None means "work it out, and stop or warn if in doubt"."""

    country: str | None = _option(TEXT, "in place of --contacts: a country's published matrix", common=True)
    population: object = _option(DATA, "people by age, to merge bands and check the matrix")
    contact_bands: Sequence[str] | None = _option(
        NAMES, "the bands of an unlabelled matrix, as types or ages"
    )
    type_ages: Sequence[str] | None = _option(
        NAMES, "the ages of each type, such as 0-19 20+", metavar="AGES"
    )
    contact_units: str | None = _option(
        _UNITS, "what the matrix holds: per-person (default), per-capita or total"
    )
    contact_where: str | Sequence[str] | Mapping[str, object] | None = _option(
        _WHERE, "the rows of a contact table to use, such as setting=home"
    )
    population_where: str | Sequence[str] | Mapping[str, object] | None = _option(
        _WHERE, "the rows of the population to use, such as year=2020"
    )
    population_columns: str | Sequence[str] | None = _option(
        CELLS, "the population's column of people; several are added up"
    )

    def __post_init__(self) -> None:
        if self.country is not None and not (isinstance(self.country, str) and self.country.strip()):
            raise InputError(f"{option('country')} is {self.country!r}; give a name such as 'Kenya'.")
        check_options(self)


def checked_units(units: object) -> str:
    word = str(units).strip().casefold().replace("_", "-").replace(" ", "-").removesuffix("s")
    if word not in UNITS:
        raise InputError(f"{option('contact_units')} is {units!r}; it must be one of {', '.join(UNITS)}.")
    return word


def texts(given: object) -> list[str]:
    """A list of texts, for which one alone may stand."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return [str(item).strip() for item in given] if several else [str(given).strip()]  # type: ignore[attr-defined]


def conditions(name: str, where: Where | None) -> dict[str, str]:
    """What an option such as `population_where` asks of each column: a value, or several with commas."""
    if where is None:
        return {}
    if isinstance(where, Mapping):
        return {str(column): ",".join(texts(values)) for column, values in where.items()}
    asked = {}
    for text in texts(where):
        column, equals, values = (part.strip() for part in text.partition("="))
        if not (equals and values) or column in asked:
            raise InputError(
                f"{option(name)} has {text!r}; give each column once, as COLUMN=VALUE or COLUMN=VALUE,VALUE."
            )
        asked[column] = values
    return asked
