"""Which columns of a cluster table count cases. A stray column of numbers must not become a type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.labels import Vocabulary, split_class, stated_classes
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import parse_ages
from gwjax.io.column import Column, listed
from gwjax.io.names import (
    CLASS_PREFIX,
    INDEX_PREFIX,
    TYPE_PREFIX,
    from_outside,
    from_within,
    is_bookkeeping,
    is_usual,
    names_a_type,
    seldom_a_type,
    words,
)
from gwjax.io.options import option

_AT_LEAST = " (for 'at least', give the number and a censored column)"
_SAYS_CASES = re.compile(r"\b(cases?|infect(ed|ions)|ill|count|persons|people|members|sizes?)\b")


@dataclass(frozen=True)
class Counts:
    """A cluster table's cases."""

    types: tuple[str, ...]
    cases: NDArray[np.int64]  # [rows, labels]: the types, then the classes, then untyped
    classes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    aliases: dict[str, int] = field(default_factory=dict)  # the file's own names for some labels

    @property
    def codes(self) -> dict[str, int]:
        """The place in `cases` of each name that a label goes by."""
        return self.aliases | {name: at for at, name in enumerate((*self.types, *self.classes, UNTYPED))}


def read_counts(columns: Columns) -> Counts:
    """Each row's cases, by type or class."""
    by_class = has_class_columns(columns)
    stated = None if by_class else _stated_types(columns)
    size, untyped = columns.find("size"), columns.find("untyped")
    sizes = read_sizes(columns, size) if size else None
    others = _cases_in(untyped) if untyped else np.zeros(len(columns.table.cells), np.int64)
    if by_class:
        return _by_class(columns, others)
    if stated is None:
        if (totals := _imported_and_local(columns, sizes)) is not None:
            return Counts(type_names(None, 1), np.column_stack([totals + others, 0 * others]))
        stated = _unaided_types(columns) if sizes is None else _parts_of_size(columns, sizes - others)
    columns.check_types(len(stated), f"merge some, or choose with {option('types')}")
    if stated:
        counts = [_type_counts(columns, column) for column in stated.values()]
        return Counts(type_names(list(stated), len(stated)), np.column_stack([*counts, others]))
    if sizes is None:
        raise InputError(
            f"{columns.table.name} has no column of sizes or counts among "
            f"{listed(column.name for column in columns.all)}. Name one with {option('size_column')}, or one "
            f"per type with {option('types')}; if each row is a case, name the cluster IDs with "
            f"{option('cluster_column')}."
        )
    return Counts(
        type_names(columns.options.types, 1), np.column_stack([np.maximum(sizes - others, 0), others])
    )


def read_sizes(columns: Columns, size: Column) -> NDArray[np.int64]:
    """The sizes. Where counting stops at `censor_at`, a cluster may have any larger one, even R's `Inf`."""
    if limit := columns.options.censor_at:
        size = size.with_cells(np.where(np.isin(size.cells, ["Inf", "inf"]), str(limit), size.cells))
    size.check_unmerged()
    return size.counts(least=1, advice=_AT_LEAST)


def has_class_columns(columns: Columns) -> bool:
    """Whether some columns count cases whose type is one of several."""
    if any(column.name.startswith(CLASS_PREFIX) for column in columns.all):
        return True
    named = [columns.lookup(label) for label, _ in stated_classes(columns.options)]
    if any(column and column.is_numeric for column in named):
        return True
    if columns.options.breaks is None or columns.matches("age") or columns.matches("type"):
        return False
    return sum(_is_age_range(column.name) for column in columns.unexplained()) > 1


def _is_age_range(name: str) -> bool:
    return not name.isdecimal() and parse_ages(name.removeprefix(TYPE_PREFIX)) is not None


def _by_class(columns: Columns, untyped: NDArray[np.int64]) -> Counts:
    """Cases from the columns that name a type, a class or a range of ages."""
    marked = {
        column: split_class(column.name.removeprefix(CLASS_PREFIX))
        for column in columns.unread
        if column.name.startswith(CLASS_PREFIX)
    }
    explained = [columns.lookup(label) for label, _ in stated_classes(columns.options)]
    headed = [column.name for column in columns.unread if column.name.startswith(TYPE_PREFIX)] or [
        column.name for column in columns.possible_types() if column not in (*explained, *marked)
    ]
    types = columns.options.types or [name.removeprefix(TYPE_PREFIX) for name in headed]
    vocabulary = Vocabulary(columns, types, list(marked.values()))
    names = {
        column: marked[column][0] if column in marked else column.name.removeprefix(TYPE_PREFIX)
        for column in columns.unexplained()
    }
    found = {column: members for column, name in names.items() if (members := vocabulary.members(name))}
    labels = vocabulary.sort(list(found.values()))
    cases = np.zeros((len(untyped), len(labels.names)), np.int64)
    cases[:, -1] = untyped
    for column, code in zip(found, labels.codes, strict=True):
        cases[:, code] += _type_counts(columns, column)
    _doubt_unused(columns, columns.possible_types(), "they are neither a type nor a class")
    columns.notes += labels.notes()
    aliases = {names[column]: int(code) for column, code in zip(found, labels.codes, strict=True)}
    return Counts(labels.types, cases, labels.classes, aliases)


def _stated_types(columns: Columns) -> dict[str, Column] | None:
    """The count columns that the options or the header point out; none at all for one type's sizes."""
    names = columns.options.types
    if names is None:
        marked = [column.name for column in columns.unread if column.name.startswith(TYPE_PREFIX)]
        if not marked:
            return None
        names = tuple(name.removeprefix(TYPE_PREFIX).strip() for name in marked)
        return {
            name: columns.take(columns.named(mark, "types")) for name, mark in zip(names, marked, strict=True)
        }
    type_names(names, len(names))
    found = {name: columns.lookup(TYPE_PREFIX + name) or columns.lookup(name) for name in names}
    if len(names) == 1 and not any(found.values()) and columns.matches("size"):
        return {}
    stated = {name: columns.take(column or columns.named(name, "types")) for name, column in found.items()}
    if left := columns.possible_types():
        columns.notes.append(
            f"The numbers in {listed(column.name for column in left)} were not counted as cases."
        )
    return stated


def _imported_and_local(columns: Columns, sizes: NDArray[np.int64] | None) -> NDArray[np.int64] | None:
    """Take a count of imported cases for the index cases. Gives the sizes, if the other counts are local."""
    stated = columns.matches("seeds")
    found = stated or [column for column in columns.unexplained() if from_outside(column.name)]
    if len(found) != 1 or not found[0].is_numeric:
        return None
    imported = found[0]
    parts = [column for column in columns.possible_types() if column is not imported]
    are_local = bool(parts) and all(from_within(column.name) for column in parts)
    if not are_local and (sizes is None or (imported.numbers() > sizes).any()):
        return None
    is_guess = not stated or (sizes is None and not columns.options.seeds_column)
    if is_guess:
        added = f", and added to {listed(column.name for column in parts)} for the size" if are_local else ""
        columns.warnings.append(
            f"{columns.table.name}: {imported.name!r} was read as each cluster's index cases{added}. Confirm "
            f"with {option('seeds_column', imported.name)}, or say what it is with {option('types')} or "
            f"{option('ignore_columns')}."
        )
    columns.assign("seeds", imported)
    if not is_usual(imported.name) and (none := imported.numbers() == 0).any():
        columns.notes.append(f"Clusters with 0 in {imported.name!r}, given one index case: {none.sum():,}.")
        columns.assign("seeds", imported.with_cells(np.where(none, "", imported.cells)))
    return sum(map(_cases_in, map(columns.take, parts)), _cases_in(imported)) if are_local else None


def _unaided_types(columns: Columns) -> dict[str, Column]:
    """Every column of numbers with no other meaning, in a table without sizes."""
    found = [columns.named(column.name, "types") for column in columns.possible_types()]  # refuses twins
    if not found:
        return {}
    likelier = [column for column in found if not seldom_a_type(column.name)]
    if likelier and np.any([column.numbers() > 0 for column in likelier], axis=0).all():
        found = likelier  # no cluster needs the others to have any cases
    names = [column.name for column in found]
    advice = f"; if it does not count cases, choose the columns that do with {option('types')}"
    counts = np.column_stack([columns.take(column).counts(blank=0, advice=advice) for column in found])
    for at, name in enumerate(names):
        if look := stray_look(counts, at):
            raise InputError(
                f"{columns.table.name}: {name!r} would be read as the cases of a type, but looks like "
                f"{look}. List the types with {option('types')}, or name {option('size_column')}."
            )
    columns.notes.append(f"The types are the columns {listed(names)}; choose others with {option('types')}.")
    if guessed := [
        name for name in unproven_types(names, counts) if not _is_vouched_for(columns, name, names)
    ]:
        columns.warnings.append(
            f"{columns.table.name}: the numbers in {listed(guessed)} were counted as cases, each column a type, "
            f"which is a guess. Confirm with {option('types', names)}, or name {option('size_column')} or "
            f"{option('ignore_columns')}."
        )
    left = [
        column
        for column in columns.unexplained()
        if not is_bookkeeping(column.name) and any(map(str.isdigit, column.cells))
    ]
    for column in left:
        columns.warnings.append(
            f"{columns.table.name}: {column.name!r} holds numbers, but was not read as a type. List the types "
            f"with {option('types')}, or set {option('seeds_column')} or "
            f"{option('ignore_columns', [column.name])}."
        )
    return dict(zip(names, found, strict=True))


def _is_vouched_for(columns: Columns, name: str, names: list[str]) -> bool:
    """Whether another column shows that this one counts cases."""
    in_index = any(name.casefold() in column.words for column in columns.matches("index"))
    is_tabulated = len(names) == 1 and bool(columns.matches("frequency"))
    return in_index or is_tabulated or bool(columns.lookup(INDEX_PREFIX + name))


def _parts_of_size(columns: Columns, sizes: NDArray[np.int64]) -> dict[str, Column]:
    """The other columns of numbers, if they add up to the sizes."""
    parts = {}
    for column in columns.possible_types():
        try:
            parts[column] = column.counts(blank=0)
        except InputError:
            continue
    within = {column: counts for column, counts in parts.items() if (counts <= sizes).all()}
    if len(within) > 1 and np.array_equal(sum(within.values()), sizes):
        names = listed(column.name for column in within)
        columns.notes.append(f"The types are the columns {names}, which add up to the sizes.")
        return {column.name: column for column in within}
    _doubt_unused(columns, columns.possible_types(), "the sizes were read as one type")
    return {}


def _doubt_unused(columns: Columns, unused: list[Column], reason: str) -> None:
    if unused:
        columns.warnings.append(
            f"{columns.table.name}: the numbers in {listed(column.name for column in unused)} were not used, as "
            f"{reason}. Say what they are with {option('types')}, {option('frequency_column')}, "
            f"{option('seeds_column')} or {option('ignore_columns')}."
        )


def _type_counts(columns: Columns, column: Column) -> NDArray[np.int64]:
    if "" in column.distinct[0]:
        columns.warnings.append(column.fault("", "blank counts were read as 0, so write 0 if that is meant"))
    return _cases_in(columns.take(column), advice=" (cases of unknown type go in an 'untyped' column)")


def _cases_in(column: Column, advice: str = "") -> NDArray[np.int64]:
    column.check_unmerged()
    return column.counts(blank=0, advice=advice)


def stray_look(counts: NDArray[np.int64], column: int) -> str | None:
    """What one of several columns of counts looks like, if not the cases of a type."""
    values, rows = counts[:, column], len(counts)
    if ((values >= 1900) & (values <= 2100)).all():
        return "years"
    if counts.shape[1] > 1 and rows >= 5 and (np.diff(values) == 1).all():
        return "row numbers"
    if counts.shape[1] > 2 and rows >= 3 and (2 * values == counts.sum(axis=1)).all():
        return "the total of the others"
    if counts.shape[1] > 1 and rows >= 5 and values.min() > 5:
        return "something else, as it is never small"
    return None


def unproven_types(names: Sequence[str], counts: NDArray[np.int64]) -> list[str]:
    """The columns that neither their name nor their numbers show to be a type.

    Most clusters are small, so a true type has one to itself; a period, a code or a flag never does.
    """
    if len(names) == 1:
        return [name for name in names if not (names_a_type(name) or _SAYS_CASES.search(words(name)))]
    if len(counts) < 3:
        return list(filter(seldom_a_type, names))
    alone = (counts == counts.sum(axis=1, keepdims=True)).any(axis=0)
    return [name for name, proven in zip(names, alone, strict=True) if not (proven or names_a_type(name))]
