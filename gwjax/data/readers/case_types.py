"""Each case's type in a line list, from a label or from an age and breaks."""

import re
import unicodedata
from collections import Counter
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from gwjax.data.bands import band_names, band_of, parse_ages
from gwjax.data.clusters import UNTYPED, type_names
from gwjax.data.options import option
from gwjax.data.readers.columns import Columns
from gwjax.data.tabular.column import Column, listed
from gwjax.data.tabular.names import USUAL, key
from gwjax.errors import InputError

_OLDEST = 125


def assign_types(columns: Columns) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    """The types, and each row's type by number; one past the last if it is untyped."""
    options, name = columns.options, columns.table.name
    by_age = options.breaks is not None and options.type_column is None and columns.matches("age")
    column = columns.find("age" if by_age else "type")
    if column is None:
        if options.breaks is not None or len(options.types or ()) > 1:
            raise InputError(
                f"{name} has no column of types or ages among {listed(c.name for c in columns.all)}; name it "
                f"with {option('type_column')}, and give {option('breaks')} if it holds ages."
            )
        ages = columns.matches("age")
        how = (
            f"cut {ages[0].name!r} with {option('breaks', [20])}" if ages else f"set {option('type_column')}"
        )
        columns.notes.append(f"All cases are of one type; for several, {how}.")
        return type_names(options.types, 1), np.zeros(len(columns.table.cells), np.int64)

    types, codes = (
        _by_label(columns, column) if options.breaks is None else _by_age(columns, column, options.breaks)
    )
    totals = np.bincount(codes, minlength=len(types) + 1)
    if totals[-1]:
        unknown = dict.fromkeys(column.cells[codes == len(types)])
        columns.notes.append(
            f"Cases left untyped, where {column.name!r} is {listed(unknown)}: {totals[-1]:,}."
        )
    if empty := [name for name, total in zip(types, totals, strict=False) if not total]:
        columns.warnings.append(f"{name} has no case of type {listed(empty)}; check the types or breaks.")
    return types, codes


def _by_age(
    columns: Columns, column: Column, breaks: tuple[float, ...]
) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    bands = band_names(breaks)
    columns.check_types(len(bands), "give fewer breaks")
    types = type_names(columns.options.types or bands, len(bands))

    def parser(text: str) -> int:
        if column.is_missing(text) or text.casefold() == UNTYPED:
            return len(types)
        ages = parse_ages(text)
        if ages is None or ages[0] > _OLDEST:
            raise ValueError(
                "it must be an age such as 7, 7-15, 60+, <1 or 6 months. If it stands for unknown, "
                f"set {option('missing_values', [text])}"
            )
        band = band_of(ages, breaks)
        return len(types) if band is None else band

    described = (
        band if name == band else f"{name} ({band})" for name, band in zip(types, bands, strict=True)
    )
    columns.notes.append(f"The types are bands of {column.name!r}: {', '.join(described)}.")
    return types, column.parse(parser)


def _by_label(columns: Columns, column: Column) -> tuple[tuple[str, ...], NDArray[np.int64]]:
    given = columns.options.types
    types = type_names(given, len(given)) if given else _labels(columns, column)
    codes = {_fold(name): at for at, name in enumerate(types)} | {name: at for at, name in enumerate(types)}

    def parser(text: str) -> int:
        code = codes.get(text, codes.get(_fold(text), len(types)))
        if code == len(types) and not (column.is_missing(text) or _fold(text) == UNTYPED):
            raise ValueError(
                f"it is not one of the types, {listed(types)}. Correct it, or add it to {option('types')} or "
                f"{option('missing_values')}; for ages, give {option('breaks')}"
            )
        return code

    numbers = column.parse(parser)
    columns.notes.append(f"The types are the labels in {column.name!r}: {listed(types)}.")
    if respelt := [text for text in column.distinct[0] if text not in types and parser(text) < len(types)]:
        columns.notes.append(f"Labels read as another spelling of a type: {listed(respelt)}.")
    return types, numbers


def _labels(columns: Columns, column: Column) -> tuple[str, ...]:
    """The labels in their commonest spellings, sorted so that the order of the rows does not matter."""
    spellings: dict[str, str] = {}
    totals: Counter[str] = Counter()
    for text, total in sorted(Counter(column.cells).items(), key=lambda item: (-item[1], item[0])):
        if not column.is_missing(text) and _fold(text) != UNTYPED:
            totals[spellings.setdefault(_fold(text), _whole(text))] += total
    if not totals:
        raise InputError(
            f"{columns.table.name}: {column.name!r} gives no case a type; choose another with "
            f"{option('type_column')}, or list it in {option('ignore_columns')}."
        )
    if column.is_numeric and (len(totals) > 10 or key(column.name) in USUAL["age"][0]):
        raise InputError(
            f"{columns.table.name}: {column.name!r} holds numbers, each of which would be a type. Cut them "
            f"into bands, as with {option('breaks', [20])}, or list them in {option('types')}."
        )
    columns.check_types(len(totals), f"merge labels, or choose another {option('type_column')}")
    for label in totals:
        if meant := _slip_for(label, totals):
            columns.warnings.append(
                f"{columns.table.name}: the label {label!r} was read as a type of its own, but may be a "
                f"slip for {meant!r}. Correct it, or list the types in {option('types')}."
            )
    return tuple(sorted(totals, key=lambda label: (parse_ages(label) or (np.inf,), label.casefold())))


def _slip_for(label: str, totals: Counter[str]) -> str | None:
    """Another label that this one is with a mark added, or a far commoner one that it nearly spells."""
    bare = label.strip(".,;:*?'\"")
    if bare != label and bare in totals:
        return bare
    if totals[label] > 2 or not label.isalpha():
        return None
    common = [other for other, total in totals.items() if total >= 5 * totals[label]]
    for other in get_close_matches(label, common, cutoff=0.8):
        shorter, longer = sorted([_fold(label), _fold(other)], key=len)
        if not longer.endswith(shorter):  # a prefix makes another word, as in "unvaccinated" and "female"
            return other
    return None


def _whole(text: str) -> str:
    return re.sub(r"^(\d+)[.,]00?$", r"\1", text)


def _fold(text: str) -> str:
    """What two spellings of one label share."""
    return unicodedata.normalize("NFKC", _whole(text)).casefold().replace("\u2013", "-")
