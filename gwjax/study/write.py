"""Writing a study file that states every decision taken in reading, so that the next export is read the same way."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from gwjax.errors import DataWarning, InputError
from gwjax.io.options import ReadOptions
from gwjax.study.load import SECTIONS, VERSION, load_study, read_study_file
from gwjax.study.settings import CONTACT_OPTIONS, DEFAULTS, OPTIONS, READ_OPTIONS, SETTINGS
from gwjax.study.storage import plain
from gwjax.study.study import Study
from gwjax.writing import PathLike, atomic, check_replaceable

_HEADING = """\
# Written by gwjax check. It states how the data were read, so a later export is read in the same way, and
# one with other columns stops. Paths are relative to this file. Fit it with: gwjax fit {name}
"""
#: What a study's summary says of how it came about, and not of its data or its model.
_INCIDENTAL = ("notes", "warnings", "messages", "name")


def write_study(
    path: PathLike,
    study: Study,
    sources: Sequence[Path],
    given: Mapping[str, object],
    overwrite: bool = False,
) -> Path:
    """Write the study that `load_study(sources, **given)` made, after checking that the file loads as the same."""
    file = check_replaceable(path, inputs=study.inputs, overwrite=overwrite)
    if file.suffix.lower() != ".toml":
        raise InputError(f"{file} must end in .toml to be taken for a study file.")
    if sources[0].suffix.lower() == ".toml":
        entries, settings = read_study_file(sources[0])
        given = {**(entries[0] if len(entries) == 1 else {}), **settings, **given}
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic(file) as draft:
        lines = _lines(study, given, file.resolve().parent)
        draft.write_text("\n".join([_HEADING.format(name=file.name), *lines, ""]), encoding="utf-8")
        _check_same(study, draft)
    return file


def _lines(study: Study, given: Mapping[str, object], folder: Path) -> Iterator[str]:
    # A study holds what it read from a file, such as a contact matrix, and not the file's name.
    settings = {
        name: given.get(name) if OPTIONS[name].form.is_path else plain(value)
        for name, value in study.arguments().items()
        if name in SETTINGS and value is not None and value != DEFAULTS[name]
    }
    # `by` is now among the formulas, but it also says that its columns are labels.
    settings |= {name: given.get(name) for name in ("by", *CONTACT_OPTIONS)} | {"version": VERSION}
    entries = [_checked(entry) for source in study.sources if (entry := source.table.records.decisions)]

    for heading, keys in SECTIONS.items():
        if heading == "data":
            for entry in entries:
                yield from ("", "[data]" if len(entries) == 1 else "[[data]]")
                yield from _assignments(keys, entry, folder)
        elif assignments := list(_assignments(keys, settings, folder)):
            yield from ["", f"[{heading}]", *assignments] if heading else assignments


def _checked(entry: Mapping[str, object]) -> dict[str, object]:
    """An entry with its reading options as numbers and lists, where flags gave them as text."""
    options = ReadOptions.from_mapping({name: value for name, value in entry.items() if name in READ_OPTIONS})
    return {name: getattr(options, name, value) for name, value in entry.items()}


def _assignments(keys: Mapping[str, str], values: Mapping[str, object], folder: Path) -> Iterator[str]:
    for key, name in keys.items():
        if (value := values.get(name)) is None or key in SECTIONS:
            continue
        is_path = name == "file" or (name in OPTIONS and OPTIONS[name].form.is_path)
        if is_path and isinstance(value, str | os.PathLike) and Path(value).expanduser().is_file():
            value = _relative(Path(value).expanduser().resolve(), folder)
        yield f"{key} = {_toml(value)}"


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another of Windows' drives
        return file.as_posix()


def _toml(value: object) -> str:
    """A value in TOML, which writes text, numbers and true or false as JSON does."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(entry)}' for key, entry in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return json.dumps(plain(value), ensure_ascii=False, default=str)


def _check_same(study: Study, file: Path) -> None:
    entries, settings = read_study_file(file)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        again = load_study(entries, **cast(dict[str, Any], settings))
    if _content(again) != _content(study):
        raise InputError(
            "These options cannot all be stated in a study file, so none was written; keep the command."
        )


def _content(study: Study) -> object:
    summary: dict[str, Any] = {key: value for key, value in study.to_dict().items() if key not in _INCIDENTAL}
    tables = [
        {name: column.tolist() for name, column in source.table.columns().items()} for source in study.sources
    ]
    return summary, tables
