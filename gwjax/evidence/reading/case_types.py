"""Each case's type in a line list, from a label or from an age and breaks."""

from collections import Counter
from difflib import get_close_matches

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.ages import with_units
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.doubts import doubt_labels
from gwjax.evidence.reading.labels import CaseLabels, Vocabulary, stated_classes
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import band_names, parse_ages
from gwjax.io.column import Column, listed
from gwjax.io.names import fold, has_role, without_zero_fraction
from gwjax.io.options import option


def assign_types(columns: Columns) -> CaseLabels:
    """The types and classes, and which of them each row has."""
    options, name = columns.options, columns.table.name
    by_age = options.breaks is not None and options.type_column is None and columns.matches("age")
    column = columns.find("age" if by_age else "type")
    if column is None:
        if options.breaks is not None or options.classes or len(options.types or ()) > 1:
            raise InputError(
                f"{name} has no column of types or ages among {listed(column.name for column in columns.all)}; "
                f"name it with {option('type_column')}, and give {option('breaks')} if it holds ages."
            )
        ages = columns.matches("age")
        how = (
            f"cut {ages[0].name!r} with {option('breaks', [20])}" if ages else f"set {option('type_column')}"
        )
        columns.notes.append(f"All cases are of one type; for several, {how}.")
        return CaseLabels(type_names(options.types, 1), {}, np.zeros(len(columns.table.cells), np.int64))
    labels = read_labels(columns, column)
    recorded = {labels.names[code] for code in np.flatnonzero(np.bincount(labels.codes))}
    possible = recorded.union(*labels.classes.values())
    if empty := [label for label in labels.types if label not in possible]:
        columns.warnings.append(f"{name} has no case of type {listed(empty)}; check the types or breaks.")
    return labels


def read_labels(columns: Columns, column: Column) -> CaseLabels:
    """The label of each row of a column of ages or of labels."""
    options = columns.options
    if options.breaks is None:
        vocabulary = Vocabulary(columns, options.types or _labels(columns, column))
        problem = (
            f"it is not one of the types, {listed(vocabulary.types)}. Add it to {option('types')} or "
            f"{option('classes')}; for ages, give {option('breaks')}"
        )
    else:
        vocabulary, column = Vocabulary(columns), with_units(columns, column)
        problem = (
            "it must be an age such as 7, 7-15, 60+, <1 or 6 months, or a label that "
            f"{option('classes')} explains"
        )
    texts, codes = column.distinct
    allowed = {text: vocabulary.members(text) for text in texts}
    if options.breaks is not None:  # 99 is an age, unless it was said to stand for unknown
        allowed |= dict.fromkeys(filter(column.is_missing, texts))
    bad = [text for text in texts if allowed[text] is None and not column.is_missing(text)]
    column.refuse(bad, problem, may_be_unknown=True)
    labels = vocabulary.sort([allowed[text] or () for text in texts])
    _note_labels(columns, column, labels)
    return CaseLabels(labels.types, labels.classes, labels.codes[codes])


def _note_labels(columns: Columns, column: Column, labels: CaseLabels) -> None:
    """Say how a column's distinct texts were sorted."""
    breaks, types, (texts, codes) = columns.options.breaks, labels.types, column.distinct
    if breaks is None:
        columns.notes.append(f"The types are the labels in {column.name!r}: {listed(types)}.")
        typed = [text for text, code in zip(texts, labels.codes, strict=True) if code < len(types)]
        if respelt := [text for text in typed if text not in types]:
            columns.notes.append(f"Labels read as another spelling of a type: {listed(respelt)}.")
        doubt_labels(columns, column, types)
    else:
        bands = zip(types, band_names(breaks), strict=True)
        described = (band if name == band else f"{name} ({band})" for name, band in bands)
        columns.notes.append(f"The types are bands of {column.name!r}: {', '.join(described)}.")
    columns.notes += labels.notes()
    untyped = labels.codes == len(labels.names) - 1
    if untyped.any():
        unknown = listed(texts[at] for at in np.flatnonzero(untyped))
        columns.notes.append(
            f"Cases left untyped, where {column.name!r} is {unknown}: {untyped[codes].sum():,}."
        )


def _labels(columns: Columns, column: Column) -> tuple[str, ...]:
    """The labels in their commonest spellings, sorted so that the order of the rows does not matter."""
    spellings: dict[str, str] = {}
    totals: Counter[str] = Counter()
    not_types = {UNTYPED, *(fold(label) for label, _ in stated_classes(columns.options))}
    for text, total in sorted(Counter(column.cells).items(), key=lambda item: (-item[1], item[0])):
        if not column.is_missing(text) and fold(text) not in not_types:
            totals[spellings.setdefault(fold(text), without_zero_fraction(text))] += total
    if not totals:
        raise InputError(
            f"{columns.table.name}: {column.name!r} gives no case a type; choose another with "
            f"{option('type_column')}, or list it in {option('ignore_columns')}."
        )
    if column.is_numeric and (len(totals) > 10 or has_role(column.name, "age")):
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
        shorter, longer = sorted([fold(label), fold(other)], key=len)
        if not longer.endswith(shorter):  # a prefix makes another word, as in "unvaccinated" and "female"
            return other
    return None
