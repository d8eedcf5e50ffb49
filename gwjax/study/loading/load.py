"""From whatever a user has (a study file, data, or another study) to a Study."""

import warnings
from collections.abc import Container, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gwjax.errors import DataWarning, InputError
from gwjax.evidence.table import Evidence
from gwjax.io.bands import band_names
from gwjax.io.contacts import Contacts, read_contacts
from gwjax.io.contacts.options import ContactOptions
from gwjax.io.contacts.read import breaks_of
from gwjax.io.options import ReadOptions, option
from gwjax.study.changes import build_with_changes, changed_formulas
from gwjax.study.formulas.syntax import columns_of
from gwjax.study.loading.file import read_study_file
from gwjax.study.outline import input_files
from gwjax.study.reading import Entry, as_entries, read_sources
from gwjax.study.settings import CONTACT_OPTIONS, DEFAULTS, PER_SOURCE, READ_OPTIONS, SETTINGS
from gwjax.study.study import Study
from gwjax.study.values import suggest

Arguments = Mapping[str, object]

#: Reading options that can change the types, and so which parameters there are.
_SET_THE_TYPES = {"types", "breaks", "type_column", "classes"}


def load_study(source: object, **overrides: object) -> Study:
    """A study from a TOML study file, from data, or from another `Study`.

    Args:
        source: the study, or its data alone: a file, a DataFrame, a list of sizes or a table such as
            `Clusters`. A list of these is several sources for one model. In that list, a dict such as
            `{"file": "a.csv", "detection": 0.5}` gives a source its own reading and observation settings.
        **overrides: any argument of `Study`, `read_clusters` or `read_contacts`. They beat the source's own
            settings. `priors`, `fixed` and `formulas` are merged with the source's, parameter by parameter.

    Examples:
        >>> load_study([1, 1, 2, 5], family="poisson").parameters[0].label
        'R'
    """
    known = ("clusters", *SETTINGS, *CONTACT_OPTIONS, *READ_OPTIONS)
    for name in overrides:
        if name not in known:
            raise InputError(f"There is no setting {name!r}. {suggest(name, known)}")
    # The readers' warnings are issued with the model's, once each, when the study is complete.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        study = _from_source(source, overrides)
    if study is not source:
        issued = source.warnings if isinstance(source, Study | Evidence) else ()
        for message in study.warnings:
            if message not in issued:
                warnings.warn(message, DataWarning, stacklevel=2)
    return study


def _from_source(source: object, overrides: Arguments) -> Study:
    if isinstance(source, Study):
        settings = source.arguments() | {"saved_detail": source.detail_kept_under(overrides)}
        return _load(as_entries(source.sources), settings, overrides) if overrides else source
    entries = as_entries(source)
    paths = [entry["file"] for entry in entries if isinstance(entry["file"], Path)]
    if len(entries) > 1 or not paths or paths[0].suffix.lower() != ".toml":
        return _load(entries, {"name": " + ".join(path.stem for path in paths)} if paths else {}, overrides)
    entries, settings = read_study_file(paths[0])
    try:
        return _load(entries, settings | {"inputs": paths}, overrides)
    except InputError as error:
        raise type(error)(f"{paths[0]}: {error}") from None


def _load(entries: Sequence[Entry], settings: Arguments, overrides: Arguments) -> Study:
    reading = {name: value for name, value in overrides.items() if name in READ_OPTIONS}
    changes = {name: value for name, value in overrides.items() if name not in READ_OPTIONS}
    if len(entries) == 1:  # what is said of the only source is said of the study, and so a flag can change it
        settings = {**settings, **_only(PER_SOURCE, entries[0])}
        entries = [{key: value for key, value in entries[0].items() if key not in PER_SOURCE}]
    base: dict[str, Any] = {**DEFAULTS, **dict.fromkeys(CONTACT_OPTIONS), **settings}
    base |= dict.fromkeys(_void_contact_settings(base, changes))

    if "clusters" in changes:
        kept = _only(READ_OPTIONS, entries[0]) if len(entries) == 1 else {}
        entries = [kept | entry for entry in as_entries(changes["clusters"])]
    entries, reading = _with_bands(entries, reading, base | changes)
    base["clusters"] = read_sources(entries, reading, columns_of(changed_formulas(base, changes, merge=True)))
    files = [given.get(key) for given in (*entries, reading) for key in ("file", "links_file")]
    base["inputs"] = input_files(*base["inputs"], *files)
    if "clusters" in changes or _SET_THE_TYPES & reading.keys():
        changes["clusters"] = base["clusters"]

    options = [ReadOptions.from_mapping(_only(READ_OPTIONS, entry) | reading) for entry in entries]
    banded = next((given for given in options if given.breaks), options[0])
    return build_with_changes(partial(_build, banded), base, changes, merge=True)


def _with_bands(
    entries: Sequence[Entry], shared: Entry, settings: Arguments
) -> tuple[Sequence[Entry], Entry]:
    """Data that are in classes, with no word on the finer types, take the bands of another source or the matrix."""

    def needs_bands(options: Entry) -> bool:
        return options.get("classes") is not None and all(
            options.get(name) is None for name in ("breaks", "types")
        )

    stated = [entry | shared for entry in entries]
    if not any(map(needs_bands, stated)):
        return entries, shared
    breaks = next((options["breaks"] for options in stated if options.get("breaks") is not None), None)
    if breaks is None:
        breaks = _matrix_breaks(settings, ReadOptions.from_mapping(_only(("encoding", "decimal"), stated[0])))
    if breaks is None:  # the reader will say what is missing
        return entries, shared
    if all(map(needs_bands, [shared, *stated])):
        return entries, shared | {"breaks": breaks}
    return [entry | {"breaks": breaks} if needs_bands(entry | shared) else entry for entry in entries], shared


def _matrix_breaks(settings: Arguments, reading: ReadOptions) -> list[float] | None:
    matrix, given = settings["contacts"], {name: settings[name] for name in CONTACT_OPTIONS}
    if isinstance(matrix, Contacts) or (matrix is None and given["country"] is None):
        return None
    return breaks_of(matrix, ContactOptions(**given), reading.encoding, reading.decimal)  # type: ignore[arg-type]


def _void_contact_settings(base: Arguments, changes: Arguments) -> set[str]:
    """The settings that described the study's own contact matrix, if another takes its place."""
    void: set[str] = set()
    if changes.get("country") is not None and base["country"] is None:
        void |= {"contacts", "contactor", *CONTACT_OPTIONS} - {"type_ages"}
    if "contacts" in changes and (base["contacts"] is not None or base["country"] is not None):
        void |= {"contact_bands", "contact_units", "contact_where"}
        if changes["contacts"] is None:
            void |= set(CONTACT_OPTIONS)
    return void


def _build(reading: ReadOptions, **arguments: Any) -> Study:
    """A study, once its contact matrix has been read for its types."""
    given = {name: value for name in CONTACT_OPTIONS if (value := arguments.pop(name)) is not None}
    matrix = arguments["contacts"]
    if (matrix is not None or "country" in given) and not isinstance(matrix, Contacts):
        if reading.breaks:
            given.setdefault("type_ages", band_names(reading.breaks))
        arguments["inputs"] = input_files(*arguments["inputs"], matrix, given.get("population"))
        arguments["contacts"] = read_contacts(
            matrix,
            arguments["clusters"][0].table.types,
            contactor=arguments["contactor"],
            encoding=reading.encoding,
            decimal=reading.decimal,
            **given,
        )
    elif given:
        raise InputError(
            f"{option(min(given))} serves to read a contact matrix; give {option('contacts')} with it."
        )
    return Study(**arguments)


def _only(names: Container[str], entry: Entry) -> Entry:
    return {name: value for name, value in entry.items() if name in names}
