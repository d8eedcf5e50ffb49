"""A table's columns under their header, found by the role that each plays."""

import re

import numpy as np

from gwjax.data.options import ReadOptions, option
from gwjax.data.tabular.column import Column, listed
from gwjax.data.tabular.header import split_header
from gwjax.data.tabular.names import USUAL, could_be_type, key
from gwjax.data.tabular.table import MISSING, Table
from gwjax.errors import BudgetError, InputError

MAX_TYPES = 100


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
