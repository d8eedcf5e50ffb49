"""Secondary cases: a row for each case, or a frequency table."""

import re
from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.labels import CaseLabels, Vocabulary, assign_types, read_labels, stated_classes
from gwjax.evidence.reading.rows import (
    counts_or_bounds,
    doubt_non_cases,
    frequencies,
    note_inapplicable,
    observation,
)
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import parse_ages
from gwjax.io.column import BLANK, Column, listed
from gwjax.io.names import fold, key
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_TYPED = re.compile(r"secondary(?:[ _.]?cases)?[ _.:]+(?!cases$|case[ _.]?count$|infections$)(.+)", re.I)
_OF_INFECTOR = {"type": ("infectortype", "infectoragegroup", "infectorageband"), "age": ("infectorage",)}
_NO_TYPE = (UNTYPED, "unknown")


def typed_columns(columns: Columns) -> dict[str, Column]:
    """The columns that count secondary cases of one type or class, such as secondary_child, by their label."""
    found = ((_TYPED.fullmatch(column.name), column) for column in columns.unexplained())
    return {match[1]: column for match, column in found if match and column.is_numeric}


def read_secondary_cases(columns: Columns) -> SecondaryCases:
    name, options = columns.table.name, columns.options
    if options.quiet_days is not None:
        raise InputError(
            f"{option('quiet_days')} does not apply to the secondary cases in {name}. Leave out the cases who may "
            f"still infect others, as with {option('where')}, or flag their counts in a column 'censored'."
        )
    columns.notes.append(f"{name} was read as secondary cases: the cases that each infector caused directly.")
    total = columns.find("secondary")
    typed = typed_columns(columns) or {
        label: found for label in options.types or () if (found := columns.lookup(label))
    }
    labels, header_codes = _labels(columns, typed)
    counts, is_bound = _counts(columns, total, list(typed.values()), header_codes, labels)
    pool = found.counts(least=1) if (found := columns.find("infectors")) else np.ones(len(counts), np.int64)
    censored = is_bound | (observation(columns, "censored") == 1)
    if len(labels.types) > 1 and counts[censored, :-1].any():
        columns.notes.append("In rows that are lower bounds, the secondary cases count by their total alone.")
    frequency = frequencies(columns, counts.sum(axis=1), "cases")
    rows, n_types = np.flatnonzero(frequency), len(labels.types)
    truncated = _zero_truncated(
        columns, bool((counts.any(axis=1) | (pool > 1))[rows].all() and (pool[rows] == 1).any())
    )
    values = covariates.of_rows(columns, rows)
    doubt_non_cases(columns)
    note_inapplicable(columns, "secondary cases")
    if options.min_size > 1:
        columns.warnings.append(
            f"{option('min_size')} does not apply to the secondary cases in {name}. Cases taken only from larger "
            "clusters overstate R; give their links, which can be conditioned on the size."
        )
    columns.note_columns()
    return SecondaryCases(
        counts[rows, :n_types],
        labels.types,
        classes=labels.classes,
        class_counts=counts[rows, n_types:-1],
        untyped=counts[rows, -1],
        infector=labels.codes[rows],
        infectors=pool[rows],
        censored=censored[rows],
        zero_truncated=truncated[rows],
        frequency=frequency[rows],
        covariates=values,
        labels=[columns.table.where(row) for row in rows.tolist()],
        notes=columns.notes,
        warnings=columns.warnings,
        period=period_of(columns, rows),
    )


def _labels(columns: Columns, typed: dict[str, Column]) -> tuple[CaseLabels, Integers]:
    """The infectors' labels, and in the same terms the label of each typed column."""
    options = columns.options
    for role, names in _OF_INFECTOR.items():
        for column in columns.unread:
            if key(column.name) in names and not columns.matches(role):
                columns.assign(role, column)
    if not typed:
        return assign_types(columns), np.zeros(0, np.int64)
    if options.types is None and options.breaks is None:
        not_types = {*_NO_TYPE, *(fold(label) for label, _ in stated_classes(options))}
        named = [label for label in typed if fold(label) not in not_types]
        in_order = sorted(named, key=lambda label: (parse_ages(label) or (np.inf,), label.casefold()))
        columns.options = options = replace(options, types=tuple(in_order) or type_names(None, 1))
    vocabulary = Vocabulary(columns, options.types or ())
    by_age = options.breaks and not options.type_column and columns.matches("age")
    if of_types := columns.find("age" if by_age else "type"):
        infectors = read_labels(columns, of_types)
    else:
        infectors = CaseLabels(vocabulary.types, {}, np.full(len(columns.table.cells), len(vocabulary.types)))
        columns.notes.append(f"The infectors are untyped; {option('type_column')} would give their types.")
    of_headers = [vocabulary.members(UNTYPED if fold(label) in _NO_TYPE else label) for label in typed]
    for column, members in zip(typed.values(), of_headers, strict=True):
        if members is None:
            raise InputError(
                f"{columns.table.name}: {column.name!r} does not name one of the types, {listed(vocabulary.types)}. "
                f"Rename it, or add it to {option('types')}, {option('classes')} or {option('ignore_columns')}."
            )
    allowed = [*((name,) for name in infectors.types), *infectors.classes.values(), infectors.types]
    of_infectors = [tuple(map(vocabulary.types.index, names)) for names in allowed]
    merged = vocabulary.sort([*of_infectors, *(members or () for members in of_headers)])
    columns.notes.append(
        f"Secondary cases by type are in {listed(column.name for column in typed.values())}."
    )
    return replace(merged, codes=merged.codes[infectors.codes]), merged.codes[len(allowed) :]


def _counts(
    columns: Columns, total: Column | None, typed: list[Column], codes: Integers, labels: CaseLabels
) -> tuple[Integers, Flags]:
    """`[rows, labels]` secondary cases, and which rows are lower bounds. A total's remainder is untyped."""
    table = columns.table
    if total is None and not typed:
        raise InputError(
            f"{table.name} has no column of secondary cases among {listed(column.name for column in columns.all)}; "
            f"name it with {option('secondary_column')}."
        )
    counts, is_bound = (
        np.zeros((len(table.cells), len(labels.names)), np.int64),
        np.zeros(len(table.cells), bool),
    )
    for column, code in zip(typed, codes, strict=True):
        values, bounds = counts_or_bounds(columns.take(column), least=0)
        counts[:, code] += values
        is_bound |= bounds
    if total is None:
        return counts, is_bound
    values, bounds = counts_or_bounds(total, least=0)
    rest = values - counts.sum(axis=1)
    if len(wrong := np.flatnonzero(rest < 0)):
        raise InputError(
            f"{table.where(wrong[0])}: {total.name!r} is {values[wrong[0]]}, but the secondary cases by type add up "
            f"to {counts[wrong[0]].sum()}; correct the row." + table.likewise(wrong)
        )
    counts[:, -1 if len(labels.types) > 1 else 0] += rest
    return counts, bounds


def _zero_truncated(columns: Columns, lacks_zeros: bool) -> Flags:
    """Which rows would not be there had they no secondary case: as a column says, or else the option."""
    stated = columns.options.zero_truncated
    column = columns.lookup("zero_truncated")
    flags = np.full(len(columns.table.cells), BLANK) if column is None else columns.take(column).flags()
    truncated = np.where(flags == BLANK, bool(stated), flags == 1)
    if truncated.any():
        columns.notes.append("The fit is conditioned on each listed case having infected someone.")
    elif lacks_zeros and stated is None and column is None:
        columns.warnings.append(
            f"{columns.table.name} has no case with zero secondary cases, though most cases usually infect nobody. "
            f"If only those who infected someone are listed, R and k are overstated: add the others, or set "
            f"{option('zero_truncated', True)}. If all are listed, set {option('zero_truncated', False)}."
        )
    return truncated
