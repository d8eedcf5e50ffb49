"""`load_study`: from whatever a user has (a TOML study file, data, or another study) to a Study."""

import codecs
import re
import tomllib
import warnings
from collections.abc import Container, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from gwjax.declarations import suggest, texts
from gwjax.errors import DataWarning, InputError
from gwjax.evidence.table import Evidence
from gwjax.io.bands import band_names
from gwjax.io.contacts import Contacts, read_contacts
from gwjax.io.contacts.options import ContactOptions
from gwjax.io.contacts.read import breaks_of
from gwjax.io.options import ReadOptions, option
from gwjax.messages import announce
from gwjax.study.changes import Arguments, build_with_changes, changed_formulas
from gwjax.study.formulas.syntax import PERIOD, columns_of, label_columns
from gwjax.study.keywords import Keywords
from gwjax.study.reading import Entry, as_entries, read_sources
from gwjax.study.settings import CONTACT_OPTIONS, DEFAULTS, OPTIONS, PER_SOURCE, READ_OPTIONS, takes_settings
from gwjax.study.storage import check_version
from gwjax.study.study import Study, input_files

VERSION = 1
_LARGEST_FILE = 10_000_000


def _sections() -> dict[str, dict[str, str]]:
    """For each section, the setting that each of its keys gives. The top of the file is the section ""."""
    sections = {"": {"version": "version"}, "data": {"file": "file", "name": "name"}}
    for name, declared in OPTIONS.items():
        if declared.section is not None:
            sections.setdefault(declared.section, {})[declared.key or name] = name
    sections["data"] |= {name: name for name in PER_SOURCE}
    sections[""] |= {heading: heading for heading in sections if heading}
    return sections


SECTIONS = _sections()


def read_study_file(path: Path) -> tuple[list[dict[str, object]], dict[str, object]]:
    """A study file's `[data]` tables and its other settings, with paths resolved."""
    document = _parse(path)
    check_version(document.pop("version", None), VERSION, str(path))
    data: list[dict[str, object]] = []
    settings: dict[str, object] = {"name": path.stem}
    for heading, content in _read_section(path, "", document).items():
        if heading == "data":
            tables = content if isinstance(content, list) else [content]
            data = [_read_section(path, heading, table) for table in tables]
        elif heading in SECTIONS:
            settings |= _read_section(path, heading, content)
        else:
            settings[heading] = content
    if not data or not all(isinstance(table.get("file"), Path) for table in data):
        heading = "each [[data]]" if len(data) > 1 else "[data]"
        raise InputError(f'{path} names no data; under {heading}, add a line such as file = "clusters.csv".')
    return data, settings


def files_named_in(path: Path) -> list[Path]:
    """The data, contacts and population that a study file refers to."""
    data, settings = read_study_file(path)
    values = [value for table in (*data, settings) for value in table.values()]
    return list(dict.fromkeys(value for value in values if isinstance(value, Path)))


def _parse(path: Path) -> dict[str, object]:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"{path} is too large to be a study file; keep the data in a file of their own.")
    raw = path.read_bytes()
    try:
        text = raw.decode(
            "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
        )
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Text and keys such as "k[child]" need straight quotes, '
            "and paths need forward slashes."
        ) from None


def _read_section(path: Path, heading: str, content: object) -> dict[str, object]:
    if not isinstance(content, Mapping):
        raise InputError(f"{path}: {heading} must be a section, [{heading}], with its settings below it.")
    known, settings = SECTIONS[heading], {}
    for key, value in content.items():
        if key not in known:
            place = f"[{heading}]" if heading else "the top level"
            raise InputError(f"{path}: {place} has no key {key!r}. {_home_of(key) or suggest(key, known)}")
        settings[known[key]] = _locate(path, key, value) if _names_a_file(known[key], value) else value
    return settings


def _home_of(key: str) -> str | None:
    homes = [heading for heading, keys in SECTIONS.items() if key in keys and key not in SECTIONS]
    if "" in homes:
        return "It belongs at the top, before any section."
    return f"It belongs under [{homes[-1]}]." if homes else None


def _names_a_file(name: str, value: object) -> bool:
    is_path = name == "file" or (name in OPTIONS and OPTIONS[name].form.is_path)
    return is_path and isinstance(value, str) and not re.fullmatch(r"[\d.,\s]+|none", value)


def _locate(study: Path, key: str, value: object) -> Path:
    target = study.parent / Path(str(value)).expanduser()
    if not target.is_file():
        raise InputError(
            f"{study}: {key} = {value!r} was not found at {target}. Paths are relative to the study file."
        )
    return target


#: Reading options that can change the types, and so which parameters there are.
_SET_THE_TYPES = {"types", "breaks", "type_column", "classes"}


@takes_settings
def load_study(source: object, **overrides: Unpack[Keywords]) -> Study:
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
    known = ("clusters", *OPTIONS)
    for name in overrides:
        if name not in known:
            raise InputError(f"There is no setting {name!r}. {suggest(name, known)}")
    # The readers' warnings are issued with the model's, once each, when the study is complete.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        study = _from_source(source, overrides)
    if study is not source:
        issued = source.warnings if isinstance(source, Study | Evidence) else ()
        announce((message for message in study.warnings if message not in issued), DataWarning)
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
    formulas = changed_formulas(base, changes, merge=True)
    columns = columns_of(formulas)
    if (base | changes).get("change_on"):
        columns = tuple(name for name in columns if name != PERIOD)
    labels = label_columns(formulas) | set(texts("by", (base | changes)["by"] or ()))
    base["clusters"] = read_sources(entries, reading, columns, labels)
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
