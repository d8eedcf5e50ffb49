"""Secondary cases: a row for each case, or a frequency table."""

import re
from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.labelled import count_arguments
from gwjax.evidence.reading import covariates
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.dates import period_of
from gwjax.evidence.reading.labels import CaseLabels, Vocabulary, assign_types, read_labels, stated_classes
from gwjax.evidence.reading.open_clusters import dates_of_rows
from gwjax.evidence.reading.readers import Match, Reader
from gwjax.evidence.reading.rows import (
    counts_or_bounds,
    doubt_non_cases,
    frequencies,
    kind_of_count,
    observation,
)
from gwjax.evidence.records import Records
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import parse_ages
from gwjax.io.column import BLANK, Column
from gwjax.io.names import fold, from_outside, has_role, key, names_a_type
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

_TYPED = re.compile(r"secondary(?:[ _.]?cases)?[ _.:]+(?!cases$|case[ _.]?count$|infections$)(.+)", re.I)
_OF_INFECTOR = {"type": ("infectortype", "infectoragegroup", "infectorageband"), "age": ("infectorage",)}
_NO_TYPE = (UNTYPED, "unknown")
_PLAINLY_SECONDARY = re.compile("secondary(case|infection)|(n|num|of)(secondary|offspring)|offspringcount")


class SecondaryReader(Reader):
    holds, role, priority = "secondary cases", "secondary", 2

    def match(self, columns: Columns) -> Match:
        options = columns.options
        if options.secondary_column or options.infectors_column or options.generation_column:
            return Match.NAMED
        if options.seeds_column:  # then "secondary" counts all the later cases of a cluster
            return Match.NONE
        if _counts_cases_by_secondary_cases(columns):
            return Match.CONTENT
        return Match.COLUMN_NAME if _holds_secondary_cases(columns) else Match.NONE

    def read(self, columns: Columns) -> tuple[SecondaryCases]:
        return (read_secondary_cases(columns),)

    def case_attributes(self, columns: Columns) -> list[str]:
        return list(typed_columns(columns))


def _holds_secondary_cases(columns: Columns) -> bool:
    """A column called "offspring" or "secondary_school" may instead count one type of case among several."""
    totals, typed = columns.matches("secondary"), list(typed_columns(columns).values())
    if not (counting := totals or typed):
        return False
    other_types = [column.name for column in columns.possible_types() if column not in (*totals, *typed)]
    if any(names_a_type(name) or key(name).startswith("tertiary") for name in other_types):
        return False
    if any(_PLAINLY_SECONDARY.search(key(column.name)) for column in counting):
        return True
    if other_types or _first_cases(columns) or not all(column.is_numeric for column in counting):
        return False
    return bool(len(typed) > 1 or np.any(sum(column.numbers() for column in counting) == 0))


def _first_cases(columns: Columns) -> list[Column]:
    """The columns that count a cluster's primary or imported cases."""
    return [
        column
        for column in columns.unexplained()
        if (has_role(column.name, "seeds") or from_outside(column.name) or key(column.name) == "primary")
        and column.is_numeric
    ]


def _counts_cases_by_secondary_cases(columns: Columns) -> bool:
    """Whether a column such as "cases" says how many had each number of secondary cases, and so is no size."""
    sizes, secondary = columns.matches("size"), columns.matches("secondary")
    if columns.matches("cluster") or not (
        sizes and secondary and sizes[0].is_numeric and secondary[0].is_numeric
    ):
        return False
    counts = secondary[0].numbers()
    is_ascending = not (np.diff(counts) <= 0).any()
    return "size" not in key(sizes[0].name) and is_ascending and bool((counts > sizes[0].numbers()).any())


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
    columns.note(
        "read_as_secondary_cases",
        f"{name} was read as secondary cases: the cases that each infector caused directly.",
    )
    columns.read_as("an infector")
    columns.applies("types", "zero_truncated", "case_column", "layout")
    if kinds := kind_of_count(columns):
        columns.take(kinds)
    if not (options.secondary_column or options.infectors_column) and (first := _first_cases(columns)):
        raise InputError(
            f"{name} has secondary cases beside {first[0].name!r}. If they are the cases that those infected "
            f"directly, set {option('infectors_column', first[0].name)}. If they are all the later cases of a "
            f"cluster, set {option('seeds_column', first[0].name)}."
        )
    if options.min_size > 1:
        raise InputError(
            f"{option('min_size')} does not apply to the secondary cases in {name}. Cases taken only from larger "
            "clusters overestimate R; give their links, which can be conditioned on the size."
        )
    total = columns.find("secondary")
    typed = typed_columns(columns) or {
        label: found for label in options.types or () if (found := columns.lookup(label))
    }
    labels, header_codes = _labels(columns, typed)
    counts, is_bound = _counts(columns, total, list(typed.values()), header_codes, labels)
    pool = found.counts(least=1) if (found := columns.find("infectors")) else np.ones(len(counts), np.int64)
    censored = is_bound | (observation(columns, "censored") == 1)
    if len(labels.types) > 1 and counts[censored, :-1].any():
        columns.note(
            "lower_bounds_untyped",
            "In rows that are lower bounds, the secondary cases count by their total alone.",
        )
    frequency = frequencies(columns, counts.sum(axis=1), "cases")
    rows, n_types = np.flatnonzero(frequency), len(labels.types)
    truncated = _zero_truncated(
        columns, bool((counts.any(axis=1) | (pool > 1))[rows].all() and (pool[rows] == 1).any())
    )
    generation = _generations(columns)
    records = Records(dates=dates_of_rows(columns)[0]).take(rows)
    columns.ledger.cases = int(frequency @ pool)
    values = covariates.of_rows(columns, rows)
    doubt_non_cases(columns)
    columns.note_columns()
    return SecondaryCases(
        **count_arguments(counts[rows], n_types),
        types=labels.types,
        classes=labels.classes,
        infector=labels.codes[rows],
        infectors=pool[rows],
        censored=censored[rows],
        zero_truncated=truncated[rows],
        generation=generation[rows],
        frequency=frequency[rows],
        covariates=values,
        labels=[columns.table.where(row) for row in rows.tolist()],
        period=period_of(records.dates),
    ).with_records(records)


def _labels(columns: Columns, typed: dict[str, Column]) -> tuple[CaseLabels, Integers]:
    """The infectors' labels, and in the same terms the label of each typed column."""
    options = columns.options
    for role, names in _OF_INFECTOR.items():
        for column in columns.unread:
            if key(column.name) in names and not columns.matches(role) and (role == "type" or options.breaks):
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
        columns.note(
            "infectors_untyped", f"The infectors are untyped; {option('type_column')} would give their types."
        )
    of_headers = [vocabulary.members(UNTYPED if fold(label) in _NO_TYPE else label) for label in typed]
    for column, members in zip(typed.values(), of_headers, strict=True):
        if members is None:
            raise InputError(
                f"{columns.table.name}: {column.name!r} does not name one of the types, {in_quotes(vocabulary.types)}. "
                f"Rename it, or add it to {option('types')}, {option('classes')} or {option('ignore_columns')}."
            )
    allowed = [*((name,) for name in infectors.types), *infectors.classes.values(), infectors.types]
    of_infectors = [tuple(map(vocabulary.types.index, names)) for names in allowed]
    merged = vocabulary.sort([*of_infectors, *(members or () for members in of_headers)])
    columns.note(
        "secondary_cases_by_type",
        f"Secondary cases by type are in {in_quotes(column.name for column in typed.values())}.",
    )
    return replace(merged, codes=merged.codes[infectors.codes]), merged.codes[len(allowed) :]


def _counts(
    columns: Columns, total: Column | None, typed: list[Column], codes: Integers, labels: CaseLabels
) -> tuple[Integers, Flags]:
    """`[rows, labels]` secondary cases, and which rows are lower bounds. A total's remainder is untyped."""
    table = columns.table
    if total is None and not typed:
        raise InputError(
            f"{table.name} has no column of secondary cases among {in_quotes(column.name for column in columns.all)}; "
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


def _generations(columns: Columns) -> Integers:
    """Each infector's generation, counted from 1, or 0 where the file does not give it as a number."""
    found = columns.matches("generation")
    if not columns.options.generation_column:
        numbers = found[0].numbers() if len(found) == 1 else np.array([np.nan])
        if not ((numbers >= 0) & (numbers % 1 == 0)).all():
            return np.zeros(len(columns.table.cells), np.int64)
    column = columns.assign("generation", found[0])
    stated = column.counts(least=0)
    first = min(int(stated.min()), 1)
    columns.note(
        "generations", f"{column.name!r} gives each infector's generation; that of index cases is {first}."
    )
    return stated + 1 - first


def _zero_truncated(columns: Columns, lacks_zeros: bool) -> Flags:
    """Which rows would not be there had they no secondary case: as a column says, or else the option."""
    stated = columns.options.zero_truncated
    column = columns.lookup("zero_truncated")
    flags = np.full(len(columns.table.cells), BLANK) if column is None else columns.take(column).flags()
    truncated = np.where(flags == BLANK, bool(stated), flags == 1)
    if truncated.any():
        columns.assume(
            "zero_truncated", "The fit is conditioned on each listed case having infected someone."
        )
    elif lacks_zeros and stated is None and column is None:
        columns.warn(
            "no_zero_counts",
            f"{columns.table.name} has no case with zero secondary cases, though most cases usually infect "
            "nobody. If only those who infected someone are listed, R and k are overstated: add the others, "
            f"or set {option('zero_truncated', True)}. If all are listed, set "
            f"{option('zero_truncated', False)}.",
        )
    return truncated
