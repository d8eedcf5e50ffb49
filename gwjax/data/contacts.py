"""Reading a contact matrix and matching its bands to a study's types."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from gwjax.data.bands import band_names, parse_ages
from gwjax.data.contact_layout import read_square
from gwjax.data.contact_matrix import Contacts, checked_contactor
from gwjax.data.groups import (
    Ages,
    age_bands,
    as_table,
    holder,
    is_file,
    listed,
    positions,
    stated_labels,
)
from gwjax.data.options import option
from gwjax.data.population import Population, read_population
from gwjax.data.tabular.table import Table
from gwjax.errors import DataWarning, InputError

# The bands of Prem et al.'s matrices, which are usually passed around without labels.
_FIVE_YEAR_BANDS = band_names(range(5, 80, 5))


def read_contacts(
    source: Any,
    types: Sequence[str],
    *,
    contactor: str | None = None,
    population: Any = None,
    contact_bands: Sequence[str] | None = None,
    type_ages: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Contacts:
    """Read a contact matrix for the given types. The result's `notes` and `warnings` say how.

    A labelled matrix is matched to the types by name or by age, never by position. Where a type spans
    several bands, the contacts it makes are averaged over its people, and those it receives are summed.

    Args:
        source: a CSV, TSV or xlsx file, with or without labels; a DataFrame; or a square array.
        types: the study's types.
        contactor: "rows" or "columns": the axis that is the person making contact. It must be given.
        population: people by age or band: a file, DataFrame or dict, or a list with a number per band.
            It is needed to merge bands, and is used to check the orientation.
        contact_bands: the matrix's bands in order, as type names or ages ("0-4"), if it has no usable labels.
        type_ages: the ages of each type, such as `["0-19", "20+"]`, if their names do not say.
        encoding: the files' text encoding; detected by default.
        decimal: "point" or "comma", for numbers such as 1,234 in a file that does not show which.

    Example:
        >>> read_contacts([[4.3, 3.0], [1.3, 2.7]], ["child", "adult"], contactor="columns").matrix.tolist()
        [[4.3, 1.3], [3.0, 2.7]]
    """
    contactor, types = checked_contactor(contactor), tuple(types)
    table = as_table(source, "contacts", encoding)
    people = None if population is None else read_population(population, encoding, decimal)
    ages_of_types = _ages_of_types(types, type_ages)

    values, bands = read_square(table, types, contact_bands, decimal)
    if bands is None:
        bands = _unlabelled_bands(table, len(values), types, ages_of_types, people, is_file(source))
    band_types, ages = _match_types(table.name, bands, types, ages_of_types)

    if len(bands) > len(types):
        if people is None:
            raise InputError(
                f"{table.name} has {len(bands)} bands to be merged into {len(types)} types, which needs the "
                f"number of people in each; give a table of them as {option('population')}."
            )
        table.notes.append(
            f"The {len(bands)} bands of {table.name} were merged into {listed(types)}, "
            f"weighted by {people.name}."
        )
    by_band = None if people is None else tuple(people.by_band(bands, ages))
    notes = (*table.notes, *(people.notes if people else ()))
    doubts = (*table.warnings, *(people.warnings if people else ()))
    contacts = Contacts(tuple(map(tuple, values)), contactor, types, band_types, by_band, notes, doubts)
    for message in contacts.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return contacts


def _unlabelled_bands(
    table: Table,
    size: int,
    types: tuple[str, ...],
    ages: list[Ages] | None,
    people: Population | None,
    from_file: bool,
) -> list[str]:
    if size == len(types):
        bands = [name for _, name in sorted(zip(ages, types, strict=True))] if ages else list(types)
        # Ages have a natural order, and a matrix typed into a study is written for that study's order.
        doubtful = from_file and not ages and size > 1
    elif ages and people and people.labels and len(people.labels) == size:
        bands, doubtful = sorted(people.labels, key=lambda label: parse_ages(label) or (0, 0)), False
    elif ages and size == len(_FIVE_YEAR_BANDS):
        bands, doubtful = list(_FIVE_YEAR_BANDS), False
    else:
        raise InputError(
            f"{table.name} has {size} unlabelled bands, but the types are {listed(types)}. Give a matrix "
            f"with a band per type, or state its age bands with {option('contact_bands')}"
            + ("." if ages else f" and the ages of the types with {option('type_ages')}.")
        )
    (table.warnings if doubtful else table.notes).append(
        f"{table.name} has no labels; its bands were taken as {listed(bands)}, in that order. "
        f"To state them, use {option('contact_bands')}."
    )
    return bands


def _match_types(
    name: str, bands: list[str], types: tuple[str, ...], ages_of_types: list[Ages] | None
) -> tuple[tuple[str, ...], list[Ages] | None]:
    """The type of each band, and its ages if they are known."""
    if (places := positions(bands, types)) is not None:
        return tuple(types[n] for n in places), [ages_of_types[n] for n in places] if ages_of_types else None
    ages = age_bands(bands, name)
    if ages is None or ages_of_types is None:
        odd = [band for band in bands if band not in types and not (ages_of_types and parse_ages(band))]
        raise InputError(
            f"The bands of {name} ({listed(bands)}) do not match the types ({listed(types)}): see "
            f"{listed(odd or [each for each in types if each not in bands] or bands)}. "
            + (
                f"Give the ages of each type with {option('type_ages')}."
                if ages
                else f"Correct the labels, or rename them in order with {option('contact_bands')}."
            )
        )
    if min(ages)[0] > min(ages_of_types)[0]:
        raise InputError(
            f"{name} starts at age {min(ages)[0]:g}; its bands must cover the youngest type too. "
            f"If its labels mean something else, state the bands with {option('contact_bands')}."
        )
    band_types = []
    for band, band_ages in zip(bands, ages, strict=True):
        if (place := holder(band_ages, ages_of_types)) is None:
            raise InputError(
                f"{name}: the band {band!r} does not lie within one of the types ({listed(types)}). Cut the "
                f"types where its bands start: {', '.join(f'{low:g}' for low, _ in sorted(ages)[1:])}."
            )
        band_types.append(types[place])
    if missing := [each for each in types if each not in band_types]:
        raise InputError(f"{name} has no band for {listed(missing)}; its bands are {listed(bands)}.")
    return tuple(band_types), ages


def _ages_of_types(types: tuple[str, ...], stated: Sequence[str] | None) -> list[Ages] | None:
    if stated is None:
        # Types named 1, 2 and 3 are codes. Age bands end with an open one, or are written as ranges.
        spans = [ages[1] - ages[0] for ages in map(parse_ages, types) if ages]
        if len(types) == 1 and not spans:
            return [(0, math.inf)]
        try:
            return age_bands(types, "The types") if max(spans, default=0) > 1 else None
        except InputError:  # ages with a gap between them can still be matched by name
            return None
    ages = age_bands(stated_labels("type_ages", stated, len(types), f"types ({listed(types)})"), "type_ages")
    if ages is None:
        raise InputError(f"type_ages is {list(stated)}; give ages, such as 0-19 and 20+.")
    return ages
