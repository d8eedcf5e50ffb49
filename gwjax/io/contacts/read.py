"""Reading a contact matrix and its population for a study's types."""

import warnings
from collections.abc import Sequence

from gwjax.errors import DataWarning, InputError
from gwjax.io.contacts.countries import country_matrix, country_population
from gwjax.io.contacts.groups import (
    age_bands,
    as_table,
    is_file,
    listed,
)
from gwjax.io.contacts.long import read_long
from gwjax.io.contacts.matching import FIVE_YEAR_BANDS, ages_by_type, match_types, unlabelled_bands
from gwjax.io.contacts.matrix import Contacts, checked_contactor
from gwjax.io.contacts.options import PER_PERSON, ContactOptions, Where
from gwjax.io.contacts.population import Population
from gwjax.io.contacts.population_table import read_population
from gwjax.io.contacts.rows import select
from gwjax.io.contacts.square import Square, named_bands, read_square
from gwjax.io.contacts.units import units_doubt
from gwjax.io.options import option
from gwjax.io.table import Table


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
        source: a CSV, TSV or xlsx file, a DataFrame or an array: square, with or without labels, or with a row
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
    for message in contacts.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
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
            f"The {len(bands)} bands of {table.name} were merged into {listed(types)}, weighted by {people.name}."
        )
    by_band = None if people is None else tuple(people.by_band(bands, ages))
    if units != PER_PERSON:
        table.notes.append(f"The {units} contacts of {table.name} were turned into contacts per person.")
    elif options.contact_units is None and (doubt := units_doubt(table.name, square, by_band)):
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
