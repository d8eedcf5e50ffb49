"""One column of a table: the counts and flags in it, and the rows that a condition on it keeps."""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import count, filterfalse, islice
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import BadValuesError, BudgetError, InputError, UnsettledError
from gwjax.io.names import fold
from gwjax.io.options import option
from gwjax.io.raw import UNCALCULATED
from gwjax.io.table import Table, is_number, tidy
from gwjax.messages import listed, warning
from gwjax.shapes import Flags, Floats, Integers

Item = TypeVar("Item", bound=Hashable)

MAX_COUNT = 10**9
BLANK = -1  # stands in an array of counts or flags for a cell that gave none

_TICKS = {"\u2713", "\u2714", "\u221a"}
YES = {"yes", "y", "true", "t", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sim", "verdadero", *_TICKS}
NO = {"no", "n", "false", "f", "nein", "falsch", "non", "faux", "não", "falso"}
_MOST_LISTED = 50
_SAMPLE = 1000


@dataclass(eq=False)
class Column:
    """One column. Each distinct text is parsed once, so cost follows the variety, not the rows."""

    table: Table
    name: str
    cells: NDArray[np.object_]
    missing: frozenset[str]  # the ways of saying "unknown", in lower case
    merged: NDArray[np.int8] | None = None  # as in `Table`

    @cached_property
    def distinct(self) -> tuple[list[str], Integers]:
        """The distinct texts in order of appearance, and which of them each row holds."""
        return factorize(self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers. One slip of typing must not turn counts into ignored text."""
        given = list(islice(filterfalse(self.is_missing, self.cells), _SAMPLE))
        numbers = sum(is_number(text) or text.endswith(UNCALCULATED) for text in given)
        return bool(given) and 2 * numbers >= len(given)

    @cached_property
    def words(self) -> set[str]:
        """The values in lower case, if they are few enough to be categories; otherwise none."""
        if len(set(self.cells[:_SAMPLE])) > _MOST_LISTED:
            return set()
        return {text.casefold() for text in set(self.cells)} - self.missing

    @cached_property
    def known(self) -> Flags:
        """Whether each row gives a value."""
        texts, codes = self.distinct
        return np.array([not self.is_missing(text) for text in texts])[codes]

    def is_missing(self, text: str) -> bool:
        return text.casefold() in self.missing

    def with_cells(self, cells: Iterable[str]) -> "Column":
        """A column of the same name and rows with other contents, such as ages joined to their units."""
        return replace(self, cells=np.fromiter(cells, object, len(self.cells)))

    def fault(self, text: str, problem: str) -> str:
        """A message about the first cell that holds `text`."""
        where = self.table.where(int(np.argmax(self.cells == text)))
        return f"{where}: {self.name!r} is {_shown(text)}; {problem}."

    def refuse(self, texts: Sequence[str], problem: str, may_be_unknown: bool = False) -> None:
        """Stop on bad values, all in one message, unless an earlier attempt has reported this column.

        With `may_be_unknown`, the message offers to read them as unknown.
        """
        if not texts or self.name in self.table.reported:
            return
        lines = [self.fault(texts[0], problem)]
        if others := texts[1:_MOST_LISTED]:
            rows = self.table.row_numbers[[int(np.argmax(self.cells == text)) for text in others]]
            named = [f"{_shown(text)} (row {row})" for text, row in zip(others, rows, strict=True)]
            if len(texts) > _MOST_LISTED:
                named.append(f"and {len(texts) - _MOST_LISTED:,} other values")
            lines.append(f"The same goes for {', '.join(named)}.")
        any_good = len(texts) < sum(not self.is_missing(text) for text in self.distinct[0])
        if not (may_be_unknown and any_good and len(texts) <= _MOST_LISTED):
            raise BadValuesError(" ".join(lines), self.name)
        unknown = [self._as_missing_value(text) for text in texts]
        lines.append(f"Correct the file, or read as unknown with {option('missing_values', unknown)}.")
        raise UnsettledError(" ".join(lines), missing_values=unknown)

    def parse(self, parser: Callable[[str], int], may_be_unknown: bool = False) -> Integers:
        """Every row's value under `parser`, which raises ValueError with the remedy for a bad text."""
        texts, codes = self.distinct
        values, problems = {}, {}
        for text in texts:
            try:
                values[text] = parser(text)
            except InputError:
                raise
            except ValueError as error:
                problems[text] = str(error)
        self.refuse(list(problems), next(iter(problems.values()), ""), may_be_unknown)
        stand_in = next(iter(values.values()), 1)  # for reported values, while other columns are checked
        return np.array([values.get(text, stand_in) for text in texts], np.int64)[codes]

    def numbers(self) -> Floats:
        """Each row's number, or NaN where it has none."""
        texts, codes = self.distinct
        found = [None if self.is_missing(text) else self.table.number(text) for text in texts]
        return np.array(found, np.float64)[codes]

    def counts(self, least: int = 0, blank: int | None = None, advice: str = "") -> Integers:
        """Whole numbers. An empty cell is an error unless `blank` gives its value."""

        def parser(text: str) -> int:
            if blank is not None and (not text or (blank == BLANK and self.is_missing(text))):
                return blank
            number = None if self.is_missing(text) else self.table.number(text)
            if number is not None and number > MAX_COUNT:
                raise BudgetError(self.fault(text, f"the limit is {MAX_COUNT:,}, so check the value"))
            if number is None or number < least or not number.is_integer():
                raise ValueError(f"it must be a whole number, {least} or more{advice}")
            return int(number)

        return self.parse(parser)

    def flags(self, yes: Iterable[str] = (), no: Iterable[str] = (), advice: str = "") -> Integers:
        """1, 0 or BLANK, from the usual ways of writing yes and no and any further words given."""
        words = dict.fromkeys([*YES, *yes], 1) | dict.fromkeys([*NO, *no], 0)
        if self.words & _TICKS:  # beside ticks, a cross means no
            words |= dict.fromkeys("x\u2717\u2718\u00d7", 0)
        elif self.words & (YES - {"x"}) and not self.words & {*NO, "0"}:
            crosses = [text for text in self.distinct[0] if text.casefold() == "x"]
            self.refuse(crosses, "beside a word for yes, it could mean yes or no. Write which is meant")

        def parser(text: str) -> int:
            if self.is_missing(text):
                return BLANK
            value = words.get(text.casefold(), self.table.number(text))
            if value not in (0, 1):
                raise ValueError(f"it must be 1 or 0, yes or no, or true or false{advice}")
            return int(value)

        return self.parse(parser)

    def check_calculated(self) -> None:
        """Stop if a cell holds a formula in place of its result."""
        if self.table.delimiter is not None or self.name in self.table.reported:
            return
        if any(text.endswith(UNCALCULATED) for text in set(self.cells)):
            row = next(row for row, text in enumerate(self.cells) if text.endswith(UNCALCULATED))
            raise BadValuesError(
                f"{self.table.where(row)} has a formula under {self.name!r} whose result was not calculated. "
                "Open the file in a spreadsheet program, recalculate and save it again; or, if the column is "
                f"not needed, set {option('ignore_columns', [self.name])}.",
                self.name,
            )

    def check_unmerged(self) -> None:
        """Stop if one count stands in a cell that was merged with others."""
        if self.merged is not None and self.merged.any() and self.name not in self.table.reported:
            row = int(np.argmax(self.merged > 0))
            raise BadValuesError(
                f"{self.table.where(row)}: {self.name!r} is {self.cells[row]} in merged cells, which may be "
                "the count for each of them or for all together. Unmerge them, and give each its own count.",
                self.name,
            )

    def _as_missing_value(self, text: str) -> str:
        """A number that stands for unknown here must not blank an ID or a count in another column."""
        elsewhere = is_number(text) and (self.table.cells == text).sum() > (self.cells == text).sum()
        return f"{self.name}={text}" if elsewhere else text


def factorize(items: Iterable[Item]) -> tuple[list[Item], Integers]:
    """The distinct items in order of appearance, and each item's place among them."""
    places: dict[Item, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, items), dtype=np.intp)
    return list(places), codes


def _shown(text: str) -> str:
    return repr(text[:60]) if text else "blank"


class Condition(NamedTuple):
    """Keep the rows whose column has one of the values, or if not `equal`, the other rows."""

    column: Column
    values: list[str]
    equal: bool


def parse_conditions(texts: Sequence[str], lookup: Callable[[str], Column]) -> list[Condition]:
    """Conditions such as `country=Peru,Chile`. Those on one column are joined, as no row could meet both."""
    joined: dict[tuple[Column, bool], list[str]] = {}
    for text in texts:
        name, sign, values = re.split(
            r"(!=|(?<![<>])==?)", text + "=" if "=" not in text else text, maxsplit=1
        )
        column, whole = lookup(name.strip()), tidy(values)
        is_one_value = "," in whole and whole in column.distinct[0]
        joined.setdefault((column, sign != "!="), []).extend(
            [whole] if is_one_value else split_values(values)
        )
    return [Condition(column, values, equal) for (column, equal), values in joined.items()]


def split_values(text: str) -> list[str]:
    """Values separated by commas, where quotes guard a comma inside one."""
    return [tidy(value) for value in next(csv.reader([text], skipinitialspace=True))] or [""]


def rows_that_meet(condition: Condition) -> Flags:
    """Values match whatever their case. One that no row has may be a slip, and is not passed over."""
    column, values, equal = condition
    texts, codes = column.distinct
    folded = [fold(text) for text in texts]
    wanted = set(map(fold, values))
    if absent := [value for value in values if fold(value) not in folded]:
        near = get_close_matches(absent[0], texts[:1000], n=1)
        advice = f"Did you mean {near[0]!r}?" if near else f"Its values are {listed(texts, 12, quoted=True)}."
        doubt = (
            f"{column.table.name} has no row whose {column.name!r} is {listed(absent, quoted=True)}, which "
            f"{option('where')} names. {advice}"
        )
        if equal and len(absent) == len(values):
            raise InputError(doubt)
        column.table.warnings.append(warning("where_value_absent", doubt, column=column.name, values=absent))
    return np.array([text in wanted for text in folded])[codes] == equal
