"""Reading a study's data: files, frames and tables, each with the options that suit it."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from gwjax.declarations import is_number, suggest
from gwjax.errors import InputError
from gwjax.evidence.read import Reading, read_source
from gwjax.evidence.table import Evidence
from gwjax.io.options import ReadOptions, option
from gwjax.messages import assumption, listed
from gwjax.study.settings import PER_SOURCE, READ_OPTIONS
from gwjax.study.shared_options import FOR_ANY_TABLE, has_column, has_header, shared_out
from gwjax.study.sources import Source, naming, with_types

#: One `[[data]]` table: the data under "file", and perhaps a name, reading options and observation settings.
Entry = dict[str, object]
#: In a formula, the source that a row comes from, unless the data have a column of this name.
_SOURCE = "source"


def as_entries(data: object) -> list[Entry]:
    """An entry for each source in whatever `load_study` was given. A list of numbers is one source."""
    are_several = isinstance(data, list | tuple) and any(map(_is_source, data))
    entries = []
    for given in data if are_several else [data]:  # type: ignore[attr-defined]
        entry = dict(given) if isinstance(given, Mapping) and "file" in given else {"file": given}
        known = ("file", "name", *READ_OPTIONS, *PER_SOURCE)
        for key in entry.keys() - known:
            raise InputError(f"A source has no setting {key!r}. {suggest(key, known)}")
        if isinstance(entry["file"], str | os.PathLike):
            entry["file"] = Path(entry["file"]).expanduser()
        entries.append(entry)
    return entries


def read_sources(
    entries: Sequence[Entry],
    shared: Mapping[str, object],
    covariates: Sequence[str],
    labels: Collection[str] = (),
) -> tuple[Source, ...]:
    """The tables of all the entries.

    Args:
        shared: reading options for all of them. These beat an entry's own, where it can use them.
        covariates: the columns that the formulas name.
        labels: those of them that only tell groups apart, and so stay text.
    """
    files = [entry["file"] for entry in entries]
    per_file = [{name: entry[name] for name in READ_OPTIONS if name in entry} for entry in entries]
    options = [mine | ours for mine, ours in zip(per_file, shared_out(shared, files, per_file), strict=True)]
    is_by_source = (
        _SOURCE in covariates and len(files) > 1 and not any(map(has_column, files, repeat(_SOURCE), options))
    )
    columns = [
        f"C({name})" if name in labels else name
        for name in covariates
        if not (is_by_source and name == _SOURCE)
    ]

    names, readings = _names(entries), []
    for file, name, its_options in zip(files, names, options, strict=True):
        with naming(name, len(entries) > 1):
            readings.append(_read(file, its_options, columns))
    effective = [
        {name: value for name, value in given.items() if name not in reading.idle}
        for given, reading in zip(options, readings, strict=True)
    ]
    used_somewhere = set(shared) & set().union(*effective)

    sources: list[Source] = []
    for entry, name, reading, used in zip(entries, names, readings, effective, strict=True):
        with naming(name, len(entries) > 1):
            reading.check_options(excused=used_somewhere)
        tables, records = list(reading.tables), reading.tables[0].records
        stated = {key: value for key, value in entry.items() if key not in READ_OPTIONS} | used
        tables[0] = tables[0].with_records(replace(records, decisions={**records.decisions, **stated}))
        if unused := [option(left_out) for left_out in shared if left_out not in used]:
            finding = (
                f"It has nothing to which {listed(unused, last='or')} would apply, and was read without."
            )
            tables[0] = tables[0].replace(notes=(*tables[0].notes, assumption("option_not_applied", finding)))
        if is_by_source:
            tables = [table.replace(covariates={**table.covariates, _SOURCE: name}) for table in tables]
        sources += _sources(entry, name, tables)
    return _with_stated_types(sources, shared.get("types"))


def _sources(entry: Entry, name: str, tables: Sequence[Evidence]) -> Iterator[Source]:
    given = entry["file"]
    settings = dict(given.own) if isinstance(given, Source) else {}
    settings |= {setting: entry[setting] for setting in PER_SOURCE if setting in entry}
    for table in tables:
        yield Source(name if len(tables) == 1 else f"{name}, {table.kind_in_words}", table, settings)


def _is_source(given: object) -> bool:
    if isinstance(given, str):
        return not is_number(given)
    is_table = hasattr(given, "columns") or hasattr(given, "read")
    return is_table or isinstance(given, os.PathLike | Source | Mapping)


def _names(entries: Sequence[Entry]) -> list[str]:
    """What to call each source: its stated name, or its file's, with the folder if two files share a name."""
    paths = {entry["file"] for entry in entries if isinstance(entry["file"], Path)}
    names = []
    for place, entry in enumerate(entries, start=1):
        given = entry["file"]
        if isinstance(given, Path):
            is_unique = sum(path.name == given.name for path in paths) == 1
            default = given.name if is_unique else f"{given.parent.name}/{given.name}".lstrip("/")
        else:
            default = given.name if isinstance(given, Source) else f"source {place}"
        names.append(str(entry.get("name", default)))
    return names


def _read(data: object, options: Entry, covariates: Sequence[str]) -> Reading:
    if isinstance(data, Path) and data.suffix.lower() == ".toml":
        raise InputError(
            f"{data} is a study file, and cannot be one source among others; list their files in it, "
            "each under its own [[data]]."
        )
    if isinstance(data, Source | Evidence):
        return _reread(data.table if isinstance(data, Source) else data, options)
    checked = ReadOptions.from_mapping(options)
    if covariates and (has_header(data) or hasattr(data, "read")):
        checked = replace(
            checked, covariates=tuple(dict.fromkeys([*(checked.covariates or ()), *covariates]))
        )
    return _noting_overruled_minimum(read_source(cast("ArrayLike", data), checked), options)


def _reread(table: Evidence, options: Entry) -> Reading:
    """A table that is already read, under those reading options that can still be applied."""
    for name in sorted(options.keys() - FOR_ANY_TABLE):
        raise InputError(f"{name} is for reading a file, but these clusters are already read; remove it.")
    if "min_size" in options:
        table = _with_minimum(table, options["min_size"])
    if (size := ReadOptions.from_mapping({"censor_at": options.get("censor_at")}).censor_at) is not None:
        table = table.censored_at(size)
    return _noting_overruled_minimum(Reading((table,)), options)


def _noting_overruled_minimum(reading: Reading, options: Entry) -> Reading:
    """A reader cannot tell `min_size=1` from the default, but here it can be seen to have had no effect."""
    asked, minima = options.get("min_size"), [table.columns().get("min_size") for table in reading.tables]
    if asked is None or any(stated is None or (stated == asked).any() for stated in minima):
        return reading
    idle = tuple(dict.fromkeys([*reading.idle, "min_size"]))
    return reading._replace(idle=idle, read_as="these clusters, which each have their own minimum size")


def _with_minimum(table: Evidence, min_size: object) -> Evidence:
    """A table whose rows have this minimum size, unless they state their own."""
    stated = table.columns().get("min_size")
    if stated is None:
        raise InputError(f"{option('min_size')} does not apply to {table.kind_in_words}; remove it.")
    asked = table.whole_numbers("min_size", 1 if min_size is None else min_size, stated.shape, least=1)  # type: ignore[arg-type]
    return table.replace(min_size=np.where(stated > 1, stated, asked))


def _with_stated_types(sources: list[Source], types: object) -> tuple[Source, ...]:
    """The sources with all the types that were asked for, of which a file may have only some."""
    if types is None or len(sources) == 1:
        return tuple(sources)
    return with_types(sources, ReadOptions(types=types).types)  # type: ignore[arg-type]
