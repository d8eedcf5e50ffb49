"""Reading a study's data: files, frames and tables, each with the options that suit it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from pathlib import Path

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.read import read_evidence
from gwjax.evidence.sizes.censoring import censor_at
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.options import ReadOptions, option
from gwjax.study.loading.sharing import FOR_ANY_TABLE, has_column, has_header, shared_out
from gwjax.study.settings import PER_SOURCE, READ_OPTIONS
from gwjax.study.sources import Source, naming, with_types
from gwjax.study.values import is_number, suggest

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
    entries: Sequence[Entry], shared: Mapping[str, object], covariates: Sequence[str]
) -> tuple[Source, ...]:
    """The tables of all the entries. The `shared` reading options beat an entry's own, where it can use them."""
    files = [entry["file"] for entry in entries]
    own = [{name: entry[name] for name in READ_OPTIONS if name in entry} for entry in entries]
    applied = shared_out(shared, files, own)
    options = [mine | ours for mine, ours in zip(own, applied, strict=True)]
    is_by_source = (
        _SOURCE in covariates and len(files) > 1 and not any(map(has_column, files, repeat(_SOURCE), options))
    )
    columns = [name for name in covariates if not (is_by_source and name == _SOURCE)]

    sources: list[Source] = []
    for entry, name, its_options in zip(entries, _names(entries), options, strict=True):
        with naming(name, len(entries) > 1):
            tables = _tables(entry["file"], its_options, columns)
        if unused := [option(left_out) for left_out in shared if left_out not in its_options]:
            note = f"It has nothing to which {' or '.join(unused)} would apply, and was read without."
            tables[0] = tables[0].replace(notes=(*tables[0].notes, note))
        if is_by_source:
            tables = [table.replace(covariates={**table.covariates, _SOURCE: name}) for table in tables]
        sources += _sources(entry, name, tables)
    return _with_stated_types(sources, shared.get("types"))


def _sources(entry: Entry, name: str, tables: Sequence[Evidence]) -> Iterator[Source]:
    given = entry["file"]
    own = dict(given.own) if isinstance(given, Source) else {}
    own |= {setting: entry[setting] for setting in PER_SOURCE if setting in entry}
    for table in tables:
        yield Source(name if len(tables) == 1 else f"{name}, {table.kind.replace('_', ' ')}", table, own)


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


def _tables(data: object, options: Entry, covariates: Sequence[str]) -> list[Evidence]:
    if isinstance(data, Path) and data.suffix.lower() == ".toml":
        raise InputError(
            f"{data} is a study file, and cannot be one source among others; list their files in it, "
            "each under its own [[data]]."
        )
    if isinstance(data, Source | Evidence):
        tables = [_reread(data.table if isinstance(data, Source) else data, options)]
    else:
        if covariates and (has_header(data) or hasattr(data, "read")):
            stated = ReadOptions.from_mapping(options).covariates or ()
            options = options | {"covariates": tuple(dict.fromkeys([*stated, *covariates]))}
        tables = list(read_evidence(data, **options))
    return [_doubting_minimum(table, options.get("min_size")) for table in tables]


def _reread(table: Evidence, options: Entry) -> Evidence:
    """A table that is already read, under those reading options that can still be applied."""
    for name in sorted(options.keys() - FOR_ANY_TABLE):
        raise InputError(f"{name} is for reading a file, but these clusters are already read; remove it.")
    if "min_size" in options:
        table = _with_minimum(table, options["min_size"])
    if (size := ReadOptions.from_mapping({"censor_at": options.get("censor_at")}).censor_at) is None:
        return table
    if not isinstance(table, Clusters):
        raise InputError(f"{option('censor_at')} is for final sizes; give it when the file is read.")
    return censor_at(table, size)


def _with_minimum(table: Evidence, min_size: object) -> Evidence:
    """A table whose rows have this minimum size, unless they state their own."""
    stated = table.columns().get("min_size")
    if stated is None:
        raise InputError(f"{option('min_size')} does not apply to {table.kind.replace('_', ' ')}; remove it.")
    asked = table.whole_numbers("min_size", 1 if min_size is None else min_size, stated.shape, least=1)  # type: ignore[arg-type]
    return table.replace(min_size=np.where(stated > 1, stated, asked))


def _doubting_minimum(table: Evidence, asked: object) -> Evidence:
    if not isinstance(table, Clusters) or asked is None or (table.min_size == asked).any():
        return table
    stated = option("min_size", np.asarray(asked, int).tolist())
    doubt = f"{stated} has no effect: every row states its own minimum size."
    return table.replace(warnings=(*table.warnings, doubt))


def _with_stated_types(sources: list[Source], types: object) -> tuple[Source, ...]:
    """The sources with all the types that were asked for, of which a file may have only some."""
    if types is None or len(sources) == 1:
        return tuple(sources)
    return with_types(sources, ReadOptions(types=types).types)  # type: ignore[arg-type]
