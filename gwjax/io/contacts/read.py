"""Reading a contact matrix and its population for a study's types: its bands, their types, and its units."""

import math
import re
from collections.abc import Sequence

import numpy as np

from gwjax.errors import DataWarning, InputError
from gwjax.io.bands import band_names, parse_ages
from gwjax.io.contacts.countries import country_matrix, country_population
from gwjax.io.contacts.groups import (
    Ages,
    age_bands,
    ages_of,
    as_table,
    band_name,
    first_to_last,
    holder,
    is_file,
    is_first_age,
    positions,
    select,
    stated_labels,
)
from gwjax.io.contacts.layouts import Square, named_bands, read_long, read_square
from gwjax.io.contacts.matrix import Contacts, checked_contactor, imbalance
from gwjax.io.contacts.options import PER_CAPITA, PER_PERSON, TOTAL, ContactOptions, Where
from gwjax.io.contacts.population import Population, read_population
from gwjax.io.options import option
from gwjax.io.table import Table
from gwjax.messages import Message, announce, assumption, listed, note, warning
from gwjax.shapes import Floats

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
    elif ages and people and people.labels and len(people.labels) == size and not people.is_numbered:
        bands, doubtful = _bands_of(people.labels, people.name), False
    elif ages and size == len(FIVE_YEAR_BANDS):
        bands, doubtful = list(FIVE_YEAR_BANDS), False
    else:
        raise InputError(
            f"{table.name} has {size} unlabelled bands, but the types are {first_to_last(types)}. Give a matrix "
            f"with a band per type, or state its age bands with {option('contact_bands')}"
            + ("." if ages else f" and the ages of the types with {option('type_ages')}.")
        )
    finding = f"{table.name} has no labels; its bands were taken as {first_to_last(bands)}, in that order."
    remedy = f"To state them, use {option('contact_bands')}."
    if doubtful:
        table.warnings.append(warning("contact_bands_assumed", finding, remedy, bands=bands))
    else:
        table.notes.append(assumption("contact_bands_assumed", finding, remedy, bands=bands))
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
            f"The bands of {name} ({first_to_last(bands)}) do not match the types ({first_to_last(types)}): see "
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
                f"{name}: the band {band!r} does not lie within one of the types ({first_to_last(types)}). Cut the "
                f"types where its bands start: {', '.join(f'{low:g}' for low, _ in sorted(ages)[1:])}."
            )
        band_types.append(types[place])
    if missing := [type_name for type_name in types if type_name not in band_types]:
        raise InputError(f"{name} has no band for {listed(missing)}; its bands are {first_to_last(bands)}.")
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
    ages = age_bands(
        stated_labels("type_ages", stated, len(types), f"types ({first_to_last(types)})"), "type_ages"
    )
    if ages is None:
        raise InputError(f"type_ages is {list(stated)}; give ages, such as 0-19 and 20+.")
    return ages


# The most contacts that any group has, outside of which they are hardly one person's.
_FEWEST, _MOST = 0.05, 500
_ROUNDING, _CLEAR_IMBALANCE = 0.02, 0.1


def _units_warning(
    name: str, square: Square, people: tuple[float, ...] | None, from_file: bool
) -> Message | None:
    """A warning, if the entries seem to be rates per capita or totals, which would distort who meets whom."""
    sign = _sign(square, people, from_file) if len(square.values) > 1 else None
    if sign is None:
        return None
    return warning(
        "contact_units_doubtful",
        f"{name} may not hold contacts per person, as it was taken to: {sign}.",
        "If its entries are divided by "
        f"the size of the group met, set {option('contact_units', PER_CAPITA)}; if they are all the contacts "
        f"of a group, {option('contact_units', TOTAL)}; both need the population. If they are per person, "
        f"confirm it with {option('contact_units', PER_PERSON)}.",
    )


def _sign(square: Square, people: tuple[float, ...] | None, from_file: bool) -> str | None:
    values = square.values
    if people is not None and _is_oddly_symmetric(values, np.array(people)):
        return "it is symmetric, though the groups differ in size"
    if people is None and from_file and _is_exactly_symmetric(values):
        return "it is exactly symmetric, which contacts per person are only if all groups are of one size"
    if re.search(r"capita|total", square.heading, re.IGNORECASE):
        return f"its entries are headed {square.heading!r}"
    most = max(values.sum(axis=0).max(), values.sum(axis=1).max())
    if 0 < most < _FEWEST:
        return f"no one would have more than {most:.2g} contacts"
    if most > _MOST:
        return f"one person would have up to {most:,.0f} contacts"
    return None


def _is_exactly_symmetric(values: Floats) -> bool:
    """More so than a matrix that someone made up, with one round number for all contacts between groups."""
    between_groups = values[~np.eye(len(values), dtype=bool)]
    is_round = float(f"{between_groups[0]:.2g}") == between_groups[0]
    is_made_up = np.ptp(between_groups) == 0 and (is_round or len(values) > 2)
    return not is_made_up and np.allclose(values, values.T, rtol=1e-3, atol=0)


def _is_oddly_symmetric(values: Floats, people: Floats) -> bool:
    """Per person, a small group has more contacts with a large one than the large has with the small."""
    between_groups = values[~np.eye(len(values), dtype=bool)]
    if len(values) > 2 and np.ptp(between_groups) == 0:  # an assumption, which no survey would give
        return False
    return (
        imbalance(values, np.ones_like(people)) <= _ROUNDING and imbalance(values, people) > _CLEAR_IMBALANCE
    )


def read_contacts(
    source: object = None,
    types: Sequence[str] = (),
    *,
    contactor: str | None = None,
    country: str | None = None,
    population: object = None,
    contact_bands: Sequence[str] | None = None,
    type_ages: Sequence[str] | None = None,
    contact_units: str | None = None,
    contact_where: Where | None = None,
    population_where: Where | None = None,
    population_columns: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Contacts:
    """Read a contact matrix for the given types. The result's `notes` and `warnings` say how.

    A labelled matrix is matched to the types by name or by age, never by position. Where a type spans
    several bands, the contacts it makes are averaged over its people, and those it receives are summed.

    Args:
        source: a data file, a DataFrame or an array: square, with or without labels, or with a row
            for each pair of groups. Leave it out for the published matrix of `country`.
        types: the study's types.
        contactor: "rows" or "columns": the axis that is the person making contact. It must be given, unless the
            header of a long table says.
        country: a name or ISO code. It supplies the matrix and the population, where those are not given
            (`pip install 'gwjax[countries]'`), and picks its own rows from tables of many countries.
        population: people by age or band: a file, DataFrame or dict, or a list with a number per band.
            It is needed to merge bands, and is used to check the orientation.
        contact_bands: the matrix's bands in order, as type names or ages ("0-4"), if it has no usable labels.
        type_ages: the ages of each type, such as `["0-19", "20+"]`, if their names do not say.
        contact_units: "per-person" (the default), "per-capita" or "total". The last two need the population.
        contact_where: the rows of the contact table to use, as `{"setting": "home"}` or `["setting=home"]`.
            Several values, as in "home,school", are added up.
        population_where: likewise for the population, as in `{"year": 2020}`.
        population_columns: the population's column of people, if it has several; a list is added up.
        encoding: the files' text encoding; detected by default.
        decimal: "point" or "comma", for numbers such as 1,234 in a file that does not show which.

    Examples:
        >>> read_contacts([[4.3, 3.0], [1.3, 2.7]], ["child", "adult"], contactor="columns").matrix.tolist()
        [[4.3, 1.3], [3.0, 2.7]]
    """
    options = ContactOptions(
        country=country,
        population=population,
        contact_bands=contact_bands,
        type_ages=type_ages,
        contact_units=contact_units,
        contact_where=contact_where,
        population_where=population_where,
        population_columns=population_columns,
    )
    if isinstance(types, str) or not len(types):
        raise InputError(f"types is {types!r}; give a list of the study's types, such as ['0-19', '20+'].")
    contacts = _read(source, tuple(types), contactor, options, encoding, decimal)
    announce(contacts.warnings, DataWarning)
    return contacts


def breaks_of(
    source: object, options: ContactOptions, encoding: str | None, decimal: str | None
) -> list[float] | None:
    """The ages at which a matrix's bands start, after the first; None unless its bands are ages."""
    table, square, _ = _read_matrix(source, (), options, encoding, decimal)
    bands = named_bands(table, square, (), options.contact_bands)
    if bands is None and len(square.values) == len(FIVE_YEAR_BANDS):
        bands = list(FIVE_YEAR_BANDS)
    ages = age_bands(bands, table.name) if bands else None
    return sorted(low for low, _ in ages)[1:] if ages else None


def _read(
    source: object,
    types: tuple[str, ...],
    contactor: str | None,
    options: ContactOptions,
    encoding: str | None,
    decimal: str | None,
) -> Contacts:
    table, square, by_country = _read_matrix(source, types, options, encoding, decimal)
    contactor = checked_contactor("rows" if contactor is None and square.oriented_by else contactor)
    units = options.contact_units or PER_PERSON
    must_merge = len(square.values) > len(types)

    needed = must_merge or units != PER_PERSON or options.population_where is not None
    people = None
    if options.population is not None:
        people = read_population(options, types, encoding, decimal)
    elif options.country and (needed or not by_country):
        people = country_population(options)
    _check_all_used(options, people, country_used=source is None or by_country)

    ages_of_types = ages_by_type(types, options.type_ages)
    bands = named_bands(table, square, types, options.contact_bands)
    if bands is None:
        bands = unlabelled_bands(table, len(square.values), types, ages_of_types, people, is_file(source))
    band_types, ages = match_types(table.name, bands, types, ages_of_types)
    if must_merge:
        if people is None:
            raise InputError(
                f"{table.name} has {len(bands)} bands to be merged into {len(types)} types, which needs the "
                f"number of people in each; give a table of them as {option('population')}, or name the "
                f"{option('country')}."
            )
        table.notes.append(
            note(
                "contact_bands_merged",
                f"The {len(bands)} bands of {table.name} were merged into {first_to_last(types)}, "
                f"weighted by {people.name}.",
            )
        )
    by_band = None if people is None else tuple(people.by_band(bands, ages))
    if units != PER_PERSON:
        table.notes.append(
            note(
                "contact_units_converted",
                f"The {units} contacts of {table.name} were turned into contacts per person.",
            )
        )
    elif options.contact_units is None and (
        doubt := _units_warning(table.name, square, by_band, is_file(source))
    ):
        table.warnings.append(doubt)
    notes = (*table.notes, *(people.notes if people else ()))
    doubts = (*table.warnings, *(people.warnings if people else ()))
    entries = tuple(map(tuple, square.values))
    return Contacts(entries, contactor, types, band_types, by_band, notes, doubts, units, square.oriented_by)


def _read_matrix(
    source: object, types: tuple[str, ...], options: ContactOptions, encoding: str | None, decimal: str | None
) -> tuple[Table, Square, bool]:
    """The table, its matrix, and whether the study's country chose its rows."""
    if source is None:
        if options.country is None:
            raise InputError(f"There is no contact matrix; give one, or name a {option('country')}.")
        if options.contact_bands is not None or options.contact_units not in (None, PER_PERSON):
            raise InputError(
                f"A country's matrix has its own bands and units; leave out {option('contact_bands')} and "
                f"{option('contact_units')}."
            )
        return *country_matrix(options), False
    table = as_table(source, "contacts", encoding)
    selection = select(table, "contact_where", options.contact_where, options.country)
    square = read_long(selection, types, decimal) or read_square(
        selection.without_chosen_columns(), types, options.contact_bands is not None, decimal
    )
    return table, square, selection.by_country


def _check_all_used(options: ContactOptions, people: Population | None, country_used: bool) -> None:
    """An option that changes nothing was meant to change something."""
    if options.country and not (country_used or (people and people.by_country)):
        raise InputError(
            f"{option('country')} has no use, since the contacts and the population are both given and "
            "neither has a column of countries; leave out one of the three."
        )
    unused = {
        "population_where": options.population_where is not None and people is None,
        "population_columns": options.population_columns is not None and options.population is None,
    }
    for name in filter(unused.get, unused):
        raise InputError(f"{option(name)} serves to read a population; give {option('population')} with it.")
