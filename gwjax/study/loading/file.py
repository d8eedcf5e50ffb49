"""The study file: TOML whose sections hold the arguments of `load_study`."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path

from gwjax.errors import InputError
from gwjax.study.settings import CONTACT_OPTIONS, PER_SOURCE, READ_OPTIONS, SETTINGS
from gwjax.study.storage import check_version
from gwjax.study.values import suggest

VERSION = 1
_LARGEST_FILE = 10_000_000
_PATHS = ("file", "links_file", "contacts", "population")


def _sections() -> dict[str, dict[str, str]]:
    """For each section, the setting that each of its keys gives. The top of the file is the section ""."""
    sections = {"": {"version": "version"}, "data": {"file": "file", "name": "name"}}
    for name, declared in (READ_OPTIONS | SETTINGS | CONTACT_OPTIONS).items():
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
        settings[known[key]] = (
            _locate(path, key, value) if key in _PATHS and isinstance(value, str) else value
        )
    return settings


def _home_of(key: str) -> str | None:
    homes = [heading for heading, keys in SECTIONS.items() if key in keys and key not in SECTIONS]
    if "" in homes:
        return "It belongs at the top, before any section."
    return f"It belongs under [{homes[-1]}]." if homes else None


def _locate(study: Path, key: str, value: str) -> Path:
    target = study.parent / Path(value).expanduser()
    if not target.is_file():
        raise InputError(
            f"{study}: {key} = {value!r} was not found at {target}. Paths are relative to the study file."
        )
    return target
