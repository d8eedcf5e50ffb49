"""The study file: TOML whose sections hold the arguments of `load_study`."""

import codecs
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from gwjax.data.contacts.options import ContactOptions
from gwjax.data.options import ReadOptions
from gwjax.errors import InputError
from gwjax.study.settings import suggest
from gwjax.study.storage import check_version

READ_OPTIONS = tuple(each.name for each in fields(ReadOptions))
CONTACT_OPTIONS = tuple(declared.name for declared in fields(ContactOptions))
SECTIONS = {
    "data": ("file", *READ_OPTIONS),
    "offspring": ("family", "dispersion"),
    "mixing": (
        "model",
        "contacts",
        "contactor",
        *CONTACT_OPTIONS,
        "susceptibility",
        "infectiousness",
        "reference",
    ),
    "observation": ("detection", "untyped", "condition_on_extinction"),
    "inference": ("method", "chains", "warmup", "draws", "seed", "target_accept"),
}
_TOP_LEVEL = ("version", "name", *SECTIONS, "priors", "fixed")
_PATHS = ("file", "contacts", "population")
_LARGEST_FILE = 10_000_000


def read_study_file(path: Path) -> tuple[Path, dict[str, Any]]:
    """The data file that a study file names, and its other settings, with paths resolved."""
    document = _parse(path)
    check_version(document.get("version"), str(path))
    settings = {"name": path.stem}
    for heading, content in document.items():
        _check_key(path, heading, None)
        if heading not in SECTIONS:
            settings[heading] = content
            continue
        if not isinstance(content, dict):
            raise InputError(f"{path}: {heading} must be a section, [{heading}], with its settings below it.")
        for key, value in content.items():
            _check_key(path, key, heading)
            if key in _PATHS and isinstance(value, str):
                value = _locate(path, key, value)
            settings["mixing" if key == "model" else key] = value
    del settings["version"]
    data = settings.pop("file", None)
    if not isinstance(data, Path):
        raise InputError(f'{path} names no data; under [data], add a line such as file = "clusters.csv".')
    return data, settings


def _parse(path: Path) -> dict[str, Any]:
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


def _check_key(path: Path, key: str, section: str | None) -> None:
    known = SECTIONS[section] if section else _TOP_LEVEL
    if key in known:
        return
    home = next((f"under [{name}]" for name, keys in SECTIONS.items() if key in keys), None)
    if key in ("version", "name"):
        home = "at the top, before any section"
    advice = f"It belongs {home}." if home else suggest(key, known)
    raise InputError(f"{path}: {f'[{section}]' if section else 'the top level'} has no key {key!r}. {advice}")


def _locate(study: Path, key: str, value: str) -> Path:
    target = study.parent / Path(value).expanduser()
    if not target.is_file():
        raise InputError(
            f"{study}: {key} = {value!r} was not found at {target}. Paths are relative to the study file."
        )
    return target
