"""One column of a table, and the counts and flags in it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import count, filterfalse, islice
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gwjax.data.tabular.table import Table, is_number
from gwjax.errors import BudgetError, InputError

MAX_COUNT = 10**9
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


def factorize(items: Iterable[Any]) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct items in order of appearance, and each item's place among them."""
    places: dict[Any, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, items), dtype=np.intp)
    return list(places), codes


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quoted names for a message, cut short if there are many."""
    quoted = [repr(name[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")
