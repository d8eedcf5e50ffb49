"""Which columns of a cluster table count cases. A stray column of numbers must not become a type."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.labels import Vocabulary, split_class, stated_classes
from gwjax.evidence.reading.rows import lower_bound
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import parse_ages
from gwjax.io.column import Column
from gwjax.io.dates import looks_like_date
from gwjax.io.names import (
    CLASS_PREFIX,
    INDEX_PREFIX,
    TYPE_PREFIX,
    describes_one_person,
    from_outside,
    from_within,
    has_role,
    is_bookkeeping,
    key,
    names_a_type,
    says_cases,
    seldom_a_type,
    words,
)
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_BIN = re.compile(r"(\d+) ?(?:[-\u2010-\u2014]|to) ?(\d+)(?: cases)?", re.I)
_AT_MOST = re.compile(r"(<=?|\u2264) ?(\d+)")
#: Rows with more imported cases than this are a year's or a country's totals, and not single clusters.
_MOST_SEEDS_OF_A_CLUSTER = 5
_SHARE = re.compile(r"%|\b(percent(age)?|pct|prop(ortion)?|share|fraction|cum(ulative)?)\b")


class Sizes(NamedTuple):
    """A column of sizes, as `Clusters` holds them."""

    least: Integers
    up_to: Integers
    is_lower_bound: Flags


@dataclass(frozen=True)
class Counts:
    """A cluster table's cases."""

    types: tuple[str, ...]
    cases: Integers  # [rows, labels]: the types, then the classes, then untyped
    classes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    aliases: dict[str, int] = field(default_factory=dict)  # the file's own names for some labels
    up_to: Integers | int = 0  # the upper end of a size in a bin
    is_lower_bound: Flags | bool = False

    @property
    def codes(self) -> dict[str, int]:
        """The place in `cases` of each name that a label goes by."""
        return self.aliases | {name: at for at, name in enumerate((*self.types, *self.classes, UNTYPED))}


def read_counts(columns: Columns) -> Counts:
    """Each row's cases, by type or class."""
    by_class = has_class_columns(columns)
    stated = None if by_class else _stated_types(columns)
    size, untyped = columns.find("size"), columns.find("untyped")
    written = read_sizes(columns, size) if size else None
    sizes = None if written is None else written.least
    columns.applies("types")
    others = _cases_in(untyped) if untyped else np.zeros(len(columns.table.cells), np.int64)
    if by_class:
        return _by_class(columns, others)
    if stated is None:
        if (totals := _imported_and_local(columns, sizes)) is not None:
            return Counts(type_names(None, 1), np.column_stack([totals + others, 0 * others]))
        stated = _unaided_types(columns) if sizes is None else _parts_of_size(columns, sizes - others)
    columns.check_types(len(stated), f"merge some, or choose with {option('types')}")
    if written and (stated or others.any()) and (written.up_to.any() or written.is_lower_bound.any()):
        raise InputError(
            f"{columns.table.name} has sizes in bins beside counts by type, and only one can be used. Set "
            f"{option('ignore_columns')} to hide the one or the other."
        )
    if stated:
        counts = [_type_counts(columns, column) for column in stated.values()]
        return Counts(type_names(list(stated), len(stated)), np.column_stack([*counts, others]))
    if written is None:
        raise InputError(
            f"{columns.table.name} has no column of sizes or counts among "
            f"{in_quotes(column.name for column in columns.all)}. Name one with {option('size_column')}, or one "
            f"per type with {option('types')}; if each row is a case, name the cluster IDs with "
            f"{option('cluster_column')} or the infectors with {option('infector_column')}, or set "
            f"{option('one_cluster', True)} if the cases are all one outbreak."
        )
    cases = np.column_stack([np.maximum(written.least - others, 0), others])
    types = type_names(columns.options.types, 1)
    return Counts(types, cases, up_to=written.up_to, is_lower_bound=written.is_lower_bound)


def read_sizes(columns: Columns, size: Column) -> Sizes:
    """Sizes, bins of sizes such as 2-4, and lower bounds such as 10+.

    Where counting stops at `censor_at`, a cluster may have any larger size, even R's `Inf`.
    """
    size.check_unmerged()
    texts, codes = size.distinct
    limit = columns.options.censor_at
    bounds = [lower_bound(text) for text in texts]
    bins = [_bin(text) for text in texts]
    least = [
        str(limit if limit and text in ("Inf", "inf") else bound or (ends[0] if ends else text))
        for text, bound, ends in zip(texts, bounds, bins, strict=True)
    ]
    advice = ", a bin such as 2-4, or a lower bound such as 10+"
    if "0" in texts:
        name = columns.written_name(size)
        advice += f". If these are the cases that each case caused, set {option('secondary_column', name)}"
    elif any(map(looks_like_date, texts[:100])):
        advice += ". A spreadsheet may have turned a bin into a date; write it as '2 to 4'"
    values = size.with_cells(np.array(least, object)[codes]).counts(least=1, advice=advice)
    _doubt_overlap(columns, size, sorted({*filter(None, bins), *((bound, inf) for bound in bounds if bound)}))
    up_to = np.array([ends[1] if ends else 0 for ends in bins])
    return Sizes(values, up_to[codes], np.array([bool(bound) for bound in bounds])[codes])


def _bin(text: str) -> tuple[int, int] | None:
    """The least and the greatest size in a bin such as 2-4 or <5."""
    if match := _BIN.fullmatch(text):
        ends = int(match[1]), int(match[2])
    elif match := _AT_MOST.fullmatch(text):
        ends = 1, int(match[2]) - (match[1] == "<")
    else:
        return None
    return ends if 1 <= ends[0] <= ends[1] else None


def _doubt_overlap(columns: Columns, size: Column, bins: list[tuple[int, float]]) -> None:
    for (low, high), (next_low, _) in pairwise(bins):
        if low < next_low == high:
            columns.warn(
                "bins_overlap",
                f"{columns.table.name}: two bins of {size.name!r} both hold the size {next_low}, and each was read "
                "with both of its ends.",
                "Write the bins so that each size is in one.",
            )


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


def _by_class(columns: Columns, untyped: Integers) -> Counts:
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
    labels.note_classes(columns)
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
        columns.note(
            "numbers_not_counted",
            f"The numbers in {in_quotes(column.name for column in left)} were not counted as cases.",
        )
    return stated


def _imported_and_local(columns: Columns, sizes: Integers | None) -> Integers | None:
    """Take a count of imported or primary cases for the index cases. Gives the sizes, if the others are local."""
    stated = columns.matches("seeds")
    found = stated or [column for column in columns.unexplained() if from_outside(column.name)]
    if not found and sizes is None:
        found = [column for column in columns.matches("index") if not columns.options.index_column]
    if len(found) != 1 or not found[0].is_numeric:
        return None
    imported = found[0]
    parts = [column for column in columns.possible_types() if column is not imported]
    are_local = bool(parts) and all(from_within(column.name) for column in parts)
    if not are_local and (sizes is None or (imported.numbers() > sizes).any()):
        return None
    if not stated or (sizes is None and not columns.options.seeds_column):
        added = (
            f", and added to {in_quotes(column.name for column in parts)} for the size" if are_local else ""
        )
        are_totals = are_local and np.nanmedian(imported.numbers()) > _MOST_SEEDS_OF_A_CLUSTER
        is_plain = [key(column.name) for column in (imported, *parts)] == ["imported", "local"]
        (columns.assume if are_totals or is_plain else columns.warn)(
            "index_cases_guessed",
            f"{columns.table.name}: {imported.name!r} was read as each {'row' if are_totals else 'cluster'}'s index "
            f"cases{added}.",
            f"Confirm with {option('seeds_column', imported.name)}, or say what it is with {option('types')} or "
            f"{option('ignore_columns')}.",
        )
    columns.assign("seeds", imported)
    if not has_role(imported.name, "seeds") and (none := imported.numbers() == 0).any():
        columns.warn(
            "index_cases_assumed",
            f"{columns.table.name}: clusters with 0 in {imported.name!r}, in which one of the other cases was taken "
            f"for the index case: {none.sum():,}.",
            f"If their index cases were missed, add them, or allow for that with {option('detection')}.",
            clusters=none.sum(),
            assumed=True,
        )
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
    _check_rows_are_clusters(columns, names)
    advice = f"; if it does not count cases, choose the columns that do with {option('types')}"
    counts = np.column_stack([columns.take(column).counts(blank=0, advice=advice) for column in found])
    for at, name in enumerate(names):
        if look := stray_look(counts, at):
            raise InputError(
                f"{columns.table.name}: {name!r} would be read as the cases of a type, but looks like "
                f"{look}. List the types with {option('types')}, or name {option('size_column')}."
            )
    columns.note(
        "types_from_columns",
        f"The types are the columns {in_quotes(names)}; choose others with {option('types')}.",
    )
    if guessed := [
        name for name in unproven_types(names, counts) if not _is_vouched_for(columns, name, names)
    ]:
        columns.warn(
            "types_guessed",
            f"{columns.table.name}: the numbers in {in_quotes(guessed)} were counted as cases, each column a "
            "type, which is a guess.",
            f"Confirm with {option('types', names)}, or name {option('size_column')} or "
            f"{option('ignore_columns')}.",
        )
    left = [
        column
        for column in columns.unexplained()
        if not is_bookkeeping(column.name) and any(map(str.isdigit, column.cells))
    ]
    for column in left:
        columns.warn(
            "numbers_not_a_type",
            f"{columns.table.name}: {column.name!r} holds numbers, but was not read as a type.",
            f"List the types with {option('types')}, or set {option('seeds_column')} or "
            f"{option('ignore_columns', [column.name])}.",
        )
    return dict(zip(names, found, strict=True))


def _check_rows_are_clusters(columns: Columns, counted: list[str]) -> None:
    """Stop before ages or IDs are added up as cases, merely because nothing else could be."""
    personal = [
        column.name
        for column in columns.all
        if describes_one_person(column.name) and not columns.is_ignored(column)
    ]
    are_types = len(counted) > 1 and all(names_a_type(name) and not seldom_a_type(name) for name in counted)
    if personal and not columns.options.layout and not (are_types and set(personal).isdisjoint(counted)):
        raise InputError(
            f"{columns.table.name} seems to have a row per case or per link, as it has {in_quotes(personal, 3)}; but "
            f"no cluster IDs or infectors were found in it. Name them with {option('cluster_column')}, or with "
            f"{option('infector_column')} and {option('case_column')}; or set {option('one_cluster', True)} if all "
            f"the cases are one outbreak. If each row is a cluster, name its counts with {option('types')} or "
            f"{option('size_column')}."
        )


def _is_vouched_for(columns: Columns, name: str, names: list[str]) -> bool:
    """Whether another column shows that this one counts cases."""
    in_index = any(name.casefold() in column.words for column in columns.matches("index"))
    is_tabulated = len(names) == 1 and bool(columns.matches("frequency"))
    return in_index or is_tabulated or bool(columns.lookup(INDEX_PREFIX + name))


def _parts_of_size(columns: Columns, sizes: Integers) -> dict[str, Column]:
    """The other columns of numbers, if they add up to the sizes."""
    parts = {}
    for column in columns.possible_types():
        try:
            parts[column] = column.counts(blank=0)
        except InputError:
            continue
    within = {column: counts for column, counts in parts.items() if (counts <= sizes).all()}
    if len(within) > 1 and np.array_equal(sum(within.values()), sizes):
        names = in_quotes(column.name for column in within)
        columns.note("types_add_up", f"The types are the columns {names}, which add up to the sizes.")
        return {column.name: column for column in within}
    _doubt_unused(columns, columns.possible_types(), "the sizes were read as one type")
    return {}


def _could_count(column: Column) -> bool:
    """Shares, and any numbers with fractions, count neither cases nor clusters."""
    has_fractions = any(
        re.fullmatch(r"\d*\.(?!\d{3}$)\d*[1-9]\d*|0,\d+", text) for text in column.distinct[0]
    )
    return not (has_fractions or _SHARE.search(words(column.name)))


def _doubt_unused(columns: Columns, unused: list[Column], reason: str) -> None:
    unused = [column for column in unused if _could_count(column)]
    if unused:
        columns.warn(
            "numbers_not_used",
            f"{columns.table.name}: the numbers in {in_quotes(column.name for column in unused)} were not "
            f"used, as {reason}.",
            f"Say what they are with {option('types')}, {option('frequency_column')}, {option('seeds_column')} "
            f"or {option('ignore_columns')}.",
        )


def _type_counts(columns: Columns, column: Column) -> Integers:
    if "" in column.distinct[0]:
        columns.warn(
            "blank_counts", column.fault("", "blank counts were read as 0, so write 0 if that is meant")
        )
    return _cases_in(columns.take(column), advice=" (cases of unknown type go in an 'untyped' column)")


def _cases_in(column: Column, advice: str = "") -> Integers:
    column.check_unmerged()
    return column.counts(blank=0, advice=advice)


def stray_look(counts: Integers, column: int) -> str | None:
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


def unproven_types(names: Sequence[str], counts: Integers) -> list[str]:
    """The columns that neither their name nor their numbers show to be a type.

    Most clusters are small, so a true type has one to itself; a period, a code or a flag never does.
    """
    if len(names) == 1:
        return [name for name in names if not (names_a_type(name) or says_cases(name))]
    if len(counts) < 3:
        return list(filter(seldom_a_type, names))
    alone = (counts == counts.sum(axis=1, keepdims=True)).any(axis=0)
    return [name for name, proven in zip(names, alone, strict=True) if not (proven or names_a_type(name))]
