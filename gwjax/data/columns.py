"""A table's columns under their header: finding them by role, and reading counts and flags from them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import count, filterfalse, islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gwjax.data.header import split_header
from gwjax.data.names import USUAL, could_be_type, key
from gwjax.data.options import ReadOptions, option
from gwjax.data.table import MISSING, Table, is_number
from gwjax.errors import BudgetError, InputError

MAX_COUNT = 10**9
MAX_TYPES = 100
BLANK = -1  # stands in an array of counts or flags for a cell that gave none

_YES = {"yes", "y", "true", "t", "x", "ja", "wahr", "oui", "vrai", "si", "sí", "sim", "verdadero", "\u2713"}
_NO = {"no", "n", "false", "f", "nein", "falsch", "non", "faux", "não", "falso"}


class Column:
    """One column. Each distinct text is parsed once, so cost follows the variety, not the rows."""

    def __init__(self, table: Table, name: str, cells: NDArray[np.object_], missing: frozenset[str]) -> None:
        self.table, self.name, self.cells, self._missing = table, name, cells, missing

    @cached_property
    def distinct(self) -> tuple[list[str], NDArray[np.intp]]:
        """The distinct texts in order of appearance, and which of them each row holds."""
        return factorize(self.cells)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers. One slip of typing must not turn counts into ignored text."""
        given = list(islice(filterfalse(self.is_missing, self.cells), 1000))
        return bool(given) and 2 * sum(map(is_number, given)) >= len(given)

    def is_missing(self, text: str) -> bool:
        return text.casefold() in self._missing

    def fault(self, text: str, problem: str) -> str:
        """A message about the first cell that holds `text`."""
        where = self.table.where(int(np.argmax(self.cells == text)))
        return f"{where}: {self.name!r} is {repr(text[:60]) if text else 'blank'}; {problem}."

    def parse(self, parser: Callable[[str], Any], dtype: DTypeLike = np.int64) -> NDArray[Any]:
        """Every row's value under `parser`, which raises ValueError with the remedy for a bad text."""
        texts, codes = self.distinct
        values = []
        for text in texts:
            try:
                values.append(parser(text))
            except InputError:
                raise
            except ValueError as error:
                raise InputError(self.fault(text, str(error))) from None
        return np.array(values, dtype=dtype)[codes]

    def counts(self, least: int = 0, blank: int | None = None, advice: str = "") -> NDArray[np.int64]:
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

    def flags(self, yes: Iterable[str] = (), no: Iterable[str] = (), advice: str = "") -> NDArray[np.int64]:
        """1, 0 or BLANK, from the usual ways of writing yes and no and any further words given."""
        words = dict.fromkeys([*_YES, *yes], 1) | dict.fromkeys([*_NO, *no], 0)

        def parser(text: str) -> int:
            if self.is_missing(text):
                return BLANK
            value = words.get(text.casefold(), self.table.number(text))
            if value not in (0, 1):
                raise ValueError(f"it must be 1 or 0, yes or no, or true or false{advice}")
            return int(value)

        return self.parse(parser)


class Columns:
    """The named columns of a table, with the options in force and a record of which columns were read."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        names, self.table = split_header(table, options)
        self.options = options
        self.notes, self.warnings = table.notes, table.warnings
        missing = MISSING | {text.casefold() for text in options.missing_values or ()}
        self.all = [
            Column(self.table, name, self.table.cells[:, at], missing) for at, name in enumerate(names)
        ]
        self.unread = list(self.all)
        self._check_overflow()
        self._ignored = [
            self.take(self.named(name, "ignore_columns")) for name in options.ignore_columns or ()
        ]
        # Named columns are set aside first, so that a usual name cannot claim one for another role.
        chosen = {role: getattr(options, f"{role}_column", None) for role in USUAL}
        self._roles = {
            role: self.take(self.named(name, f"{role}_column")) for role, name in chosen.items() if name
        }

    def lookup(self, name: str) -> Column | None:
        """The column of this name: as typed if there is one, or else whatever its case and spaces."""
        # Signs stay, since "<5" and "5+" are different types.
        for form in (str, lambda text: re.sub(r"[\s_]", "", text.casefold())):
            found = [column for column in self.all if form(column.name) == form(name)]
            if len(found) > 1:
                raise InputError(f"{self.table.name} has {len(found)} columns named {name!r}; rename one.")
            if found:
                return found[0]
        return None

    def named(self, name: str, setting: str) -> Column:
        """The column that an option names."""
        if (column := self.lookup(name)) is None:
            raise InputError(
                f"{self.table.name} has no column {name!r}, which {option(setting)} names. "
                f"Its columns are {listed(column.name for column in self.all)}."
            )
        return column

    def matches(self, role: str) -> list[Column]:
        """The columns that best fit a role, without reading any."""
        if role in self._roles:
            return [self._roles[role]]
        groups = ([column for column in self.unread if key(column.name) in group] for group in USUAL[role])
        return next(filter(None, groups), [])

    def find(self, role: str) -> Column | None:
        """The column that plays a role, if any does; it then counts as read."""
        found = self.matches(role)
        if len(found) > 1:
            setting = option("type_column" if role == "age" else f"{role}_column")
            raise InputError(
                f"{self.table.name} has more than one {role} column: {listed(c.name for c in found)}. "
                f"Rename one, or choose with {setting}."
            )
        if found:
            self._roles[role] = self.take(found[0])
        return self._roles.get(role)

    def take(self, column: Column) -> Column:
        """Record a column as read."""
        self.unread = [other for other in self.unread if other is not column]
        return column

    def possible_types(self) -> list[Column]:
        """The unread columns that might count the cases of a type."""
        return [column for column in self.unread if could_be_type(column.name) and column.is_numeric]

    def check_types(self, n_types: int, advice: str) -> None:
        if n_types > MAX_TYPES:
            raise BudgetError(
                f"{self.table.name} has {n_types:,} types, and the limit is {MAX_TYPES}; {advice}."
            )

    def note_columns(self) -> None:
        """Say which columns were read under another name than their own, and which were not read."""
        renamed = [f"{c.name!r} as {role}" for role, c in self._roles.items() if key(c.name) != key(role)]
        if renamed:
            self.notes.append(f"Columns read: {', '.join(renamed)}.")
        if left := [*self.unread, *self._ignored]:
            self.notes.append(f"Columns not used: {listed(column.name for column in left)}.")

    def _check_overflow(self) -> None:
        """Cells beyond the header mean that a delimiter inside a cell has shifted its row."""
        last = self.all[-1]
        if not last.name and (text := next(filter(None, last.cells), None)):
            raise InputError(
                f"{self.table.where(int(np.argmax(last.cells == text)))} has more cells than the header has "
                f"names, ending in {text!r}. Name every column, and quote any cell that holds the delimiter."
            )


def factorize(items: Iterable[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct items in order of appearance, and each item's place among them."""
    places: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, items), dtype=np.intp)
    return list(places), codes


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quoted names for a message, cut short if there are many."""
    quoted = [repr(name[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")
