"""Which of a study's types each band of a contact matrix belongs to."""

import math
from collections.abc import Sequence

from gwjax.errors import InputError
from gwjax.io.bands import band_names, parse_ages
from gwjax.io.contacts.groups import (
    Ages,
    age_bands,
    ages_of,
    band_name,
    holder,
    is_first_age,
    listed,
    positions,
    stated_labels,
)
from gwjax.io.contacts.population import Population
from gwjax.io.options import option
from gwjax.io.table import Table

# The bands of Prem et al.'s matrices, which are usually passed around without labels.
FIVE_YEAR_BANDS = band_names(range(5, 80, 5))


def unlabelled_bands(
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
        bands, doubtful = _bands_of(people.labels, people.name), False
    elif ages and size == len(FIVE_YEAR_BANDS):
        bands, doubtful = list(FIVE_YEAR_BANDS), False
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


def _bands_of(labels: list[str], name: str) -> list[str]:
    """A population's groups, youngest first, with 0, 5, 10 written out as 0-4, 5-9, 10+."""
    if all(map(is_first_age, labels)) and (ages := age_bands(labels, name)):
        return [band_name(band) for band in sorted(ages)]
    return sorted(labels, key=lambda label: ages_of(label) or (0, 0))


def match_types(
    name: str, bands: list[str], types: tuple[str, ...], ages_of_types: list[Ages] | None
) -> tuple[tuple[str, ...], list[Ages] | None]:
    """The type of each band, and its ages if they are known."""
    if (places := positions(bands, types)) is not None:
        return tuple(types[n] for n in places), [ages_of_types[n] for n in places] if ages_of_types else None
    ages = age_bands(bands, name)
    if ages is None or ages_of_types is None:
        odd = [band for band in bands if band not in types and not (ages_of_types and ages_of(band))]
        raise InputError(
            f"The bands of {name} ({listed(bands)}) do not match the types ({listed(types)}): see "
            f"{listed(odd or [type_name for type_name in types if type_name not in bands] or bands)}. "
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
    if missing := [type_name for type_name in types if type_name not in band_types]:
        raise InputError(f"{name} has no band for {listed(missing)}; its bands are {listed(bands)}.")
    return tuple(band_types), ages


def ages_by_type(types: tuple[str, ...], stated: Sequence[str] | None) -> list[Ages] | None:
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
