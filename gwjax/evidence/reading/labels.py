"""What each case is recorded as: a type, a class of several types, or untyped; from a label or an age."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import pairwise
from math import inf

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.table import UNTYPED, type_names
from gwjax.io.bands import UNITS_A_YEAR, band_names, parse_ages
from gwjax.io.column import Column, factorize, split_values
from gwjax.io.names import fold, from_outside, from_within, has_role, key, without_zero_fraction, words
from gwjax.io.options import ReadOptions, option
from gwjax.shapes import Integers

Members = tuple[int, ...]  # types, by number

_OLDEST = 125


@dataclass(frozen=True)
class CaseLabels:
    """Some things sorted by label. `codes` count through the types, then the classes, then untyped."""

    types: tuple[str, ...]
    classes: dict[str, tuple[str, ...]]
    codes: Integers

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.types, *self.classes, UNTYPED)

    def note_classes(self, columns: Columns) -> None:
        """Say what the classes stand for, if there are any."""
        described = [
            f"{name} ({types[0]} to {types[-1]})"
            if self._are_neighbours(types)
            else f"{name} ({', '.join(types)})"
            for name, types in self.classes.items()
        ]
        if described:
            columns.note(
                "classes", f"Cases known only to be of one of several types: {'; '.join(described)}."
            )

    def _are_neighbours(self, types: tuple[str, ...]) -> bool:
        return len(types) > 3 and self.types.index(types[-1]) - self.types.index(types[0]) < len(types)


class Vocabulary:
    """The model's types, and which of them a text in the data allows."""

    def __init__(
        self, columns: Columns, types: Sequence[str] = (), classes: Sequence[tuple[str, list[str]]] = ()
    ) -> None:
        """The types are the age bands that `breaks` makes, or else those given. `classes` add to the option's."""
        options = columns.options
        columns.applies("types", "breaks", "classes")
        self._breaks = options.breaks
        if options.breaks is not None:
            bands = band_names(options.breaks)
            columns.check_types(len(bands), "give fewer breaks")
            self.types = type_names(options.types or bands, len(bands))
            self._ages = list(pairwise((0, *options.breaks, inf)))
        else:
            self.types = type_names(types, len(types))
            ages = [ages for name in self.types if not name.isdecimal() and (ages := parse_ages(name))]
            self._ages = ages if len(ages) == len(self.types) else []
        self._numbers = {fold(name): at for at, name in enumerate(self.types)}
        self._numbers |= {name: at for at, name in enumerate(self.types)}
        self._stated = {
            label: self._of_class(columns, label, parts)
            for label, parts in (*classes, *stated_classes(options))
        }
        self._folded = {fold(label): members for label, members in self._stated.items()}

    def members(self, text: str) -> Members | None:
        """The types that a label, an age or a range of ages allows; None if it is none of these."""
        if fold(text) == UNTYPED:
            return tuple(range(len(self.types)))
        if fold(text) in self._folded:
            return self._folded[fold(text)]
        is_age = self._breaks is not None and parse_ages(text) is not None
        number = None if is_age else self._numbers.get(text, self._numbers.get(fold(text)))
        return self._bands(text) if number is None else (number,)

    def sort(self, allowed: Sequence[Members]) -> CaseLabels:
        """The label of each of these sets of types. Only the classes among them are kept."""
        everyone = tuple(range(len(self.types)))
        found = {members for members in allowed if 1 < len(members) < len(everyone)}
        several = [
            members for members in dict.fromkeys([*self._stated.values(), *sorted(found)]) if members in found
        ]
        order = [*((number,) for number in everyone), *several]
        codes = {members: code for code, members in enumerate(order)}
        classes = {self._name(members): tuple(self.types[at] for at in members) for members in several}
        return CaseLabels(self.types, classes, np.array([codes.get(key, len(order)) for key in allowed]))

    def _bands(self, text: str) -> Members | None:
        ages = parse_ages(text)
        if ages is None or ages[0] > _OLDEST:
            return None
        return (
            tuple(at for at, (low, high) in enumerate(self._ages) if low < ages[1] and ages[0] < high) or None
        )

    def _of_class(self, columns: Columns, label: str, parts: list[str]) -> Members:
        members: set[int] = set()
        for part in parts:
            named = self._numbers.get(part, self._numbers.get(fold(part)))
            bands = self._bands(part) if named is None else (named,)
            if bands is None:
                raise InputError(
                    f"{option('classes')} gives {label!r} as {part!r}, which is neither one of the types, "
                    f"{in_quotes(self.types)}, nor ages that they cover."
                )
            ages = parse_ages(part) if named is None else None
            if (
                ages
                and len(bands) > 1
                and (self._ages[bands[0]][0] < ages[0] or ages[1] < self._ages[bands[-1]][1])
            ):
                columns.warn(
                    "class_ends_inside_band",
                    f"{option('classes')} gives {label!r} as {part}, which ends inside a band. It was taken to "
                    "cover that whole band, which overstates the band's cases.",
                    "Put a break where it ends.",
                )
            members.update(bands)
        if len(members) > 1 and fold(label) in self._numbers:
            raise InputError(f"{option('classes')} names {label!r}, which is already a type; rename one.")
        return tuple(sorted(members))

    def _name(self, members: Members) -> str:
        stated = [label for label, types in self._stated.items() if types == members]
        if stated:
            return stated[0]
        if self._breaks is None or self.types != band_names(self._breaks):
            return " or ".join(self.types[at] for at in members)
        low, high = self._ages[members[0]][0], self._ages[members[-1]][1]
        return band_names([limit for limit in (low, high) if 0 < limit < inf])[1 if low else 0]


def stated_classes(options: ReadOptions) -> list[tuple[str, list[str]]]:
    """Each label that `classes` explains, with the types or ages that it stands for."""
    return [split_class(text) for text in options.classes or ()]


def split_class(text: str) -> tuple[str, list[str]]:
    """`label=type,type`, where a name may itself hold ">=" or "<="."""
    signs = [at for at, sign in enumerate(text) if sign == "=" and at and text[at - 1] not in "<>"]
    if not signs:
        raise InputError(f"{text!r} must be a label, '=' and its types or ages, as in child=0-19.")
    return text[: signs[0]].strip(), split_values(text[signs[0] + 1 :])


_CLASSIFICATIONS = {"confirmed", "probable", "suspected", "suspect", "possible"}


def assign_types(columns: Columns) -> CaseLabels:
    """The types and classes, and which of them each row has."""
    options, name = columns.options, columns.table.name
    by_age = options.breaks is not None and options.type_column is None and columns.matches("age")
    column = columns.find("age" if by_age else "type")
    if column is None:
        if options.breaks is not None or options.classes or len(options.types or ()) > 1:
            raise InputError(
                f"{name} has no column of types or ages among {in_quotes(column.name for column in columns.all)}; "
                f"name it with {option('type_column')}, and give {option('breaks')} if it holds ages."
            )
        columns.applies("types")
        ages = columns.matches("age")
        how = (
            f"cut {ages[0].name!r} with {option('breaks', [20])}" if ages else f"set {option('type_column')}"
        )
        columns.note("one_type", f"All cases are of one type; for several, {how}.")
        return CaseLabels(type_names(options.types, 1), {}, np.zeros(len(columns.table.cells), np.int64))
    labels = read_labels(columns, column)
    recorded = {labels.names[code] for code in np.flatnonzero(np.bincount(labels.codes))}
    possible = recorded.union(*labels.classes.values())
    if empty := [label for label in labels.types if label not in possible]:
        columns.warn(
            "type_without_cases",
            f"{name} has no case of type {in_quotes(empty)}.",
            "Check the types or breaks.",
        )
    return labels


def read_labels(columns: Columns, column: Column) -> CaseLabels:
    """The label of each row of a column of ages or of labels."""
    options = columns.options
    if options.breaks is None:
        vocabulary = Vocabulary(columns, options.types or _labels(columns, column))
        problem = (
            f"it is not one of the types, {in_quotes(vocabulary.types)}. Add it to {option('types')} or "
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
        columns.note("types_from_labels", f"The types are the labels in {column.name!r}: {in_quotes(types)}.")
        typed = [text for text, code in zip(texts, labels.codes, strict=True) if code < len(types)]
        if respelt := [text for text in typed if text not in types]:
            columns.note(
                "labels_respelt", f"Labels read as another spelling of a type: {in_quotes(respelt)}."
            )
        doubt_labels(columns, column, types)
    else:
        bands = zip(types, band_names(breaks), strict=True)
        described = (band if name == band else f"{name} ({band})" for name, band in bands)
        columns.note("types_from_ages", f"The types are bands of {column.name!r}: {', '.join(described)}.")
    labels.note_classes(columns)
    untyped = labels.codes == len(labels.names) - 1
    if untyped.any():
        unknown = in_quotes(texts[at] for at in np.flatnonzero(untyped))
        columns.assume(
            "cases_untyped",
            f"Cases left untyped, where {column.name!r} is {unknown}: {untyped[codes].sum():,}.",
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
            columns.warn(
                "label_may_be_slip",
                f"{columns.table.name}: the label {label!r} was read as a type of its own, but may be a slip "
                f"for {meant!r}.",
                f"Correct it, or list the types in {option('types')}.",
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


def doubt_labels(columns: Columns, column: Column, types: tuple[str, ...]) -> None:
    """Warn of labels that give a case's place in its cluster or how sure its diagnosis is, not its kind."""
    if columns.options.types:
        return
    labels = {words(name) for name in types}
    confirm = f"If they are the types, list them in {option('types')}"
    read = (
        f"{columns.table.name}: the labels in {column.name!r}, {in_quotes(types)}, were read as types of case"
    )
    first = any(from_outside(label) or label in ("index", "index case", "primary") for label in labels)
    if first and any(from_within(label) or label == "contact" for label in labels):
        columns.warn(
            "labels_mark_index_cases",
            f"{read}, but seem to tell index cases from the others.",
            f"If so, set {option('index_column', column.name)}. {confirm}.",
        )
    elif len(labels) > 1 and labels <= _CLASSIFICATIONS and columns.options.type_column is None:
        columns.warn(
            "labels_mark_certainty",
            f"{read}, but seem to say how sure each diagnosis is.",
            f"If so, set {option('ignore_columns', [column.name])}. {confirm}.",
        )


_UNIT_COLUMN = re.compile(r"age(units?|type|in|measure|scale)|units?(of|d)?age|uniteage")
_AGE_IN = re.compile(r"age(?:in)?(months?|mths?|mo|m|weeks?|wks?|days?)")


def with_units(columns: Columns, ages: Column) -> Column:
    """The ages, each with its unit written after it if that is not years."""
    columns.applies("age_unit")
    stated = columns.options.age_unit
    if stated is not None and _unit(stated) and not columns.lookup(stated):
        return _join(columns, ages, ages.with_cells([stated] * len(ages.cells)))
    units = columns.named(stated, "age_unit") if stated else _unit_column(columns, ages)
    if units is not None:
        columns.take(units)
        columns.note("age_units", f"The ages in {ages.name!r} are in the units that {units.name!r} gives.")
        return _join(columns, ages, units)
    if unit := _unit_in_name(ages.name):
        columns.warn(
            "age_unit_in_name",
            f"{columns.table.name}: {ages.name!r} was cut as it stands, as if it held years.",
            f"Set {option('age_unit', unit)} if the breaks are in years, or {option('age_unit', 'years')} if "
            "they are in the column's own unit.",
        )
        return ages
    for other in columns.unread:
        if (named := _AGE_IN.fullmatch(key(other.name))) and other.is_numeric:
            ages = _fill_in(columns, ages, other, named[1])
    return ages


def _unit(text: str) -> str | None:
    plain = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    plain = plain.replace("(s)", "").rstrip(".")
    return plain if plain and plain in UNITS_A_YEAR else None


def _unit_in_name(name: str) -> str | None:
    found = re.search(r"\b(month|mth|week|day)s?\b", words(name))
    return found[1].replace("mth", "month") + "s" if found else None


def _unit_column(columns: Columns, ages: Column) -> Column | None:
    """One named for the units of age, or one that holds only units and is called "unit" or comes next."""
    if re.search(r"\b(years?|yrs?|y)\b", words(ages.name)):
        return None
    after = columns.all[columns.all.index(ages) + 1 :][:1]
    for column in columns.unread:
        units = [unit for word in column.words if (unit := _unit(word))]
        if _UNIT_COLUMN.fullmatch(key(column.name)) and (units or "unit" in key(column.name)):
            return column
        # A lone letter may be a sex or a yes.
        only_units = len(units) == len(column.words) and any(len(unit) > 1 for unit in units)
        if (units and key(column.name) in ("unit", "units")) or (only_units and column in after):
            return column
    return None


def _join(columns: Columns, ages: Column, units: Column) -> Column:
    bad = [text for text in units.distinct[0] if not units.is_missing(text) and not _unit(text)]
    units.refuse(bad, "it must be the unit of the age: years, months, weeks, days or hours")
    pairs, codes = factorize(zip(ages.cells, units.cells, strict=True))
    joined, unitless = [], []
    for age, written in pairs:
        is_bare = not ages.is_missing(age) and parse_ages(age) and not re.search(r"[a-df-z]", age.casefold())
        unit = _unit(written)
        if is_bare and unit is None:
            unitless.append(age)
        joined.append(f"{age} {unit}" if is_bare and unit and UNITS_A_YEAR[unit] != 1 else age)
    if unitless and any(UNITS_A_YEAR[unit] != 1 for word in units.words if (unit := _unit(word))):
        columns.warn(
            "age_without_unit",
            f"{ages.table.name}: {units.name!r} gives no unit for the ages {in_quotes(unitless)}, which were "
            "read as years.",
            "Fill it in.",
        )
    return ages.with_cells(np.array(joined, object)[codes])


def _fill_in(columns: Columns, ages: Column, other: Column, unit: str) -> Column:
    """Infants' ages are often in a column of their own, with the years left blank."""
    blank = ~ages.known
    filled = np.where(blank, _join(columns, other, other.with_cells([unit] * len(blank))).cells, ages.cells)
    if all(map(other.is_missing, set(filled[blank]))):
        return ages
    columns.take(other)
    columns.note(
        "ages_from_other_column", f"Where {ages.name!r} gives no age, it was taken from {other.name!r}."
    )
    return ages.with_cells(filled)
