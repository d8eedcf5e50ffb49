"""A table's columns under their header, found by the role that each plays; and the record of reading them."""

import re
from collections import Counter
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import numpy as np

from gwjax.errors import BudgetError, InputError, UnsettledError
from gwjax.evidence.records import Account
from gwjax.io.column import Column, parse_conditions, rows_that_meet
from gwjax.io.header import split_header
from gwjax.io.names import (
    CATEGORY_PREFIX,
    COVARIATE_PREFIX,
    USUAL,
    could_be_type,
    has_role,
    key,
    names_a_type,
)
from gwjax.io.options import ReadOptions, option
from gwjax.io.raw import MAX_CELLS
from gwjax.io.table import MISSING, Table
from gwjax.messages import assumption, listed, note, warning
from gwjax.shapes import Flags, Floats, Integers

MAX_TYPES = 100
_NEVER_A_COVARIATE = ("type", "size", "frequency", "untyped")


@dataclass
class Ledger:
    """What has become of a file's rows and links so far, and of the options with which it is read."""

    #: The columns' names and the number of rows of data, as the file has them.
    header: list[str]
    rows: int
    #: What a row stands for, such as "a case".
    row_is: str = ""
    #: Why rows were left out, by their numbers in the file.
    left_out: dict[int, str] = field(default_factory=dict)
    cases: int | None = None
    cases_without_a_row: int = 0
    links_kept: int = 0
    links_dropped: Counter[str] = field(default_factory=Counter)
    #: The names of the columns whose dates were read, even if nothing gave them that role.
    dated: set[str] = field(default_factory=set)
    #: The options that bear on this file. To give any other is an error.
    applicable: set[str] = field(default_factory=set)
    #: The options that would state what was worked out from the file.
    decisions: dict[str, object] = field(default_factory=dict)

    def account(self) -> Account:
        return Account(
            self.rows,
            self.row_is,
            dict(Counter(self.left_out.values())),
            self.cases,
            self.cases_without_a_row,
            self.links_kept,
            {reason: int(count) for reason, count in self.links_dropped.items() if count},
        )


class Columns:
    """The named columns of a table, with the options in force and a record of which columns were read.

    It holds only the rows that `where` keeps, each as many times as `count_column` says.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.options = options
        self.notes, self.warnings = table.notes, table.warnings
        names, body = split_header(table, options)
        self._body = body
        self.ledger = _open_ledger(table, names, body)
        #: Where these are the cases of a file of pairs: those who are known only as infectors.
        self.rowless: Flags | None = None
        self._check_header()
        self._lay_out(names, body)
        if options.where:
            self._lay_out(names, self._selected())
        if options.count_column:
            self._lay_out(names, self._repeated())

    def _lay_out(self, names: list[str], table: Table) -> None:
        options, self.table = self.options, table
        merged = [None] * len(names) if table.merged is None else table.merged.T
        self.all = [
            Column(table, name, table.cells[:, at], self._missing(name), merged[at])
            for at, name in enumerate(names)
        ]
        self._check_overflow()
        self._ignored = [self.named(name, "ignore_columns") for name in options.ignore_columns or ()]
        if options.one_cluster:
            self._ignored += [column for column in self.all if has_role(column.name, "cluster")]
        self.unread = [column for column in self.all if column not in self._ignored]
        # Named columns are set aside first, so that a usual name cannot claim one for another role.
        of_links = ("infector", "case") if options.links_file or table.links else ()
        self._roles = {
            role: self.take(self.named(name, f"{role}_column"))
            for role, name in options.named_columns().items()
            if role not in of_links or self.lookup(name)
        }
        self._conditions = parse_conditions(options.where or (), lambda name: self.named(name, "where"))
        self.selecting = [condition.column for condition in self._conditions]
        self.scoping = {name: self._scope(name) for name in options.cluster_within or () if name != "none"}
        self.covariates, self.categories = self._covariates()

    def note(self, code: str, finding: str, remedy: str = "", **fields: object) -> None:
        self.notes.append(note(code, finding, remedy, **fields))

    def assume(self, code: str, finding: str, remedy: str = "", **fields: object) -> None:
        self.notes.append(assumption(code, finding, remedy, **fields))

    def warn(self, code: str, finding: str, remedy: str = "", **fields: object) -> None:
        """Raise a doubt. With `assumed=True`, data were dropped or made up, and reports list it as an assumption."""
        self.warnings.append(warning(code, finding, remedy, **fields))

    def applies(self, *options: str) -> None:
        """Record that these options bear on this file, whether or not they were given."""
        self.ledger.applicable.update(options)

    def decide(self, **options: object) -> None:
        """Record the options that would lead to this reading without a guess."""
        self.ledger.decisions |= options

    def read_as(self, row_is: str, layout: str | None = None) -> None:
        """Record what a row stands for, and the `layout` that says so."""
        self.ledger.row_is = row_is
        if layout:
            self.applies("layout")
            self.decide(layout=layout)

    def leave_out(self, rows: Flags | Integers, reason: str) -> None:
        """Record that these rows are not fitted."""
        chosen = np.arange(len(self.table.cells))[rows]
        if self.rowless is not None:
            chosen = chosen[~self.rowless[chosen]]
        self.ledger.left_out |= dict.fromkeys(self.table.row_numbers[chosen].tolist(), reason)

    def written_name(self, column: Column) -> str:
        """A column's name in the file: that of a lone column is replaced by "size", and pairs rename others."""
        return self.ledger.header[self.all.index(column)]

    def before_selection(self, column: Column) -> Column:
        """A column with the rows that `where` left out."""
        return Column(self._body, column.name, self._body.cells[:, self.all.index(column)], column.missing)

    def lookup(self, name: str) -> Column | None:
        """The column of this name: as typed if there is one, or else whatever its case and spaces."""
        for form in (str, _loosely):
            found = [column for column in self.all if form(column.name) == form(name)]
            if len(found) > 1:
                raise InputError(f"{self.table.name} has {len(found)} columns named {name!r}; rename one.")
            if found:
                return found[0]
        return None

    def named(self, name: str, setting: str) -> Column:
        """The column that an option names."""
        if (column := self.lookup(name)) is None:
            asker = "a formula" if setting == "covariates" else option(setting)
            names = [column.name for column in self.all]
            near = get_close_matches(name, names, n=1)
            raise InputError(
                f"{self.table.name} has no column {name!r}, which {asker} names. "
                + (f"Did you mean {near[0]!r}? " if near else "")
                + f"Its columns are {in_quotes(names)}."
            )
        return column

    def matches(self, role: str) -> list[Column]:
        """The columns that best fit a role, without reading any."""
        if role in self._roles:
            return [self._roles[role]]
        barred = self.covariates.values() if role in _NEVER_A_COVARIATE else ()
        free = [column for column in self.unread if column not in barred]
        groups = ([column for column in free if key(column.name) in group] for group in USUAL.get(role, ()))
        return next(filter(None, groups), [])

    def find(self, role: str) -> Column | None:
        """The column that plays a role, if any does; it then counts as read."""
        found = self.matches(role)
        if len(found) > 1:
            setting = "type_column" if role == "age" else f"{role}_column"
            problem = (
                f"{self.table.name} has more than one {role} column: {in_quotes(column.name for column in found)}. "
                f"Rename one, or choose with {option(setting)}."
            )
            if hasattr(self.options, setting) and found[0].name != found[1].name:
                raise UnsettledError(problem, **{setting: found[0].name})
            raise InputError(problem)
        return self.assign(role, found[0]) if found else None

    def assign(self, role: str, column: Column) -> Column:
        """Give a column a role; it then counts as read."""
        self._roles[role] = self.take(column)
        setting = "type_column" if role == "age" else f"{role}_column"
        self.applies(setting)
        if hasattr(self.options, setting) and column in self.all:
            self.decide(**{setting: self.written_name(column)})
        return column

    def take(self, column: Column) -> Column:
        """Record a column as read."""
        column.check_calculated()
        self.unread = [other for other in self.unread if other is not column]
        return column

    def is_ignored(self, column: Column) -> bool:
        return column in self._ignored

    def unexplained(self) -> list[Column]:
        """The unread columns that no option has given a use."""
        selecting = [column for column in self.selecting if not names_a_type(column.name)]
        used = [*selecting, *self.scoping.values(), *self.covariates.values()]
        return [column for column in self.unread if column not in used]

    def possible_types(self) -> list[Column]:
        """The unread columns that might count the cases of a type."""
        return [column for column in self.unexplained() if could_be_type(column.name) and column.is_numeric]

    def check_types(self, n_types: int, advice: str) -> None:
        if n_types > MAX_TYPES:
            raise BudgetError(
                f"{self.table.name} has {n_types:,} types, and the limit is {MAX_TYPES}; {advice}."
            )

    def aside(self) -> "Columns":
        """A copy for trying a reading, which leaves no note, doubt or record of columns read in this one."""
        other = copy(self)
        other.table = replace(self.table, notes=[], warnings=[], reported=frozenset())
        other.notes, other.warnings, other._roles = other.table.notes, other.table.warnings, dict(self._roles)
        return other

    def relaid(self, names: list[str], table: Table) -> "Columns":
        """Other rows and names, read under the same options, such as the cases that a file of pairs holds."""
        other = copy(self)
        other._lay_out(names, table)
        return other

    def with_rows(self, rows: Flags) -> "Columns":
        """Some of the rows, in which the same columns have been read."""
        other = self.relaid([column.name for column in self.all], self.table.select(rows))
        twin = dict(zip(self.all, other.all, strict=True))
        other.unread = [twin[column] for column in self.unread]
        other._roles = {role: twin[column] for role, column in self._roles.items()}
        return other

    def note_columns(self) -> None:
        """Say which columns were read under another name than their own, and which were not read."""
        renamed = [
            f"{column.name!r} as {role}"
            for role, column in self._roles.items()
            if key(column.name) != key(role)
        ]
        if renamed:
            self.note("columns_read", f"Columns read: {', '.join(renamed)}.")
        unread = [column for column in self.unexplained() if column.name not in self.ledger.dated]
        if left := [*unread, *self._ignored]:
            self.note("columns_not_used", f"Columns not used: {in_quotes(column.name for column in left)}.")

    def _check_header(self) -> None:
        expected, header = self.options.expected_columns, self.ledger.header
        if expected is None:
            return
        changes = {
            "are new": [name for name in header if name not in expected],
            "are gone": [name for name in expected if name not in header],
        }
        if found := [f"these {change}: {in_quotes(names)}" for change, names in changes.items() if names]:
            raise InputError(
                f"The columns of {self._body.name} are not those of {option('expected_columns')}; "
                f"{'; '.join(found)}. Check that the file is the right one. If it is, write the study file again."
            )

    def _missing(self, name: str) -> frozenset[str]:
        """The ways of saying "unknown" in a column: the usual ones, the user's, and any such as age=999."""
        kept = _values_for(name, self.options.keep_values) - {""}
        return (MISSING - kept) | _values_for(name, self.options.missing_values)

    def _scope(self, name: str) -> Column:
        of_dates = re.fullmatch(r"year\((.+)\)", name) if not self.lookup(name) else None
        return self.named(of_dates[1] if of_dates else name, "cluster_within")

    def _covariates(self) -> tuple[dict[str, Column], set[str]]:
        """Those that the header marks or the options name; and which of them are named as labels, by C(name)."""
        marked = {
            column.name.partition(":")[2]: column
            for column in self.unread
            if column.name.startswith((COVARIATE_PREFIX, CATEGORY_PREFIX))
        }
        named, categories = {}, set()
        for name in self.options.covariates or ():
            if (inner := re.fullmatch(r"C\((.+)\)", name)) and not self.lookup(name):
                categories.add(name := inner[1])
            if name not in marked:
                named[name] = self.named(name, "covariates")
        return marked | named, categories

    def _selected(self) -> Table:
        """The rows that meet every condition."""
        table = self.table
        kept = np.all([rows_that_meet(condition) for condition in self._conditions], axis=0)
        conditions = " and ".join(self.options.where or ())
        if not kept.any():
            raise InputError(f"{table.name} has no row with {conditions}; check {option('where')}.")
        self.leave_out(~kept, f"not {conditions}")
        self.assume(
            "rows_selected",
            f"Only rows with {conditions} were read: {kept.sum():,} of {len(kept):,}.",
            rows=(~kept).sum(),
        )
        for ids in self.matches("cluster")[:1]:
            texts, codes = ids.distinct
            known = ids.known
            if self.options.blank_ids == "above":  # the row above may be one that is left out
                above = np.maximum.accumulate(np.where(known, np.arange(len(kept)), 0))
                table = replace(table, cells=table.cells.copy())
                table.cells[:, self.all.index(ids)] = ids.cells[above]
                codes, known = codes[above], known[above]
            cut = np.intersect1d(codes[known & kept], codes[known & ~kept])
            if len(cut) and not self.scoping:
                self.assume(
                    "clusters_cut_by_selection",
                    f"Clusters that lost some of their rows, and so are smaller: {len(cut):,} "
                    f"({in_quotes((texts[at] for at in cut), most=3)}).",
                )
        return table.select(kept)

    def _repeated(self) -> Table:
        """A row for each case, from rows that count alike cases."""
        table, column = self.table, self._roles["count"]
        if self.options.layout not in (None, "line-list"):
            raise InputError(
                f"{option('count_column')} is for line lists. A row that stands for several clusters takes "
                f"{option('frequency_column')}."
            )
        column.check_unmerged()
        counts = column.counts()
        if not counts.any():
            raise InputError(f"{table.name} has no cases: {column.name!r} is 0 in every row.")
        if counts.sum() * len(self.all) > MAX_CELLS:
            raise BudgetError(
                f"{table.name}: {column.name!r} adds up to {counts.sum():,} cases, too many to list one by one. "
                "Give a row per cluster, with a column of counts for each type."
            )
        self.applies("count_column")
        self.leave_out(counts == 0, "a count of 0")
        self.note(
            "counted_rows",
            f"Each row stands for as many cases as {column.name!r} says: {counts.sum():,} in all.",
        )
        return table.select(np.repeat(np.arange(len(counts)), counts))

    def _check_overflow(self) -> None:
        """Cells beyond the header mean that a delimiter inside a cell has shifted its row."""
        last = self.all[-1]
        if not last.name and len(rows := np.flatnonzero(last.cells != "")):
            raise InputError(
                f"{self.table.where(rows[0])} has more cells than the header has names, ending in "
                f"{last.cells[rows[0]]!r}. Name every column, and quote any cell that holds the delimiter."
                + self.table.likewise(rows)
            )


def _open_ledger(table: Table, names: list[str], body: Table) -> Ledger:
    """A ledger for a table whose header and body have been told apart."""
    above = np.flatnonzero(table.row_numbers < body.row_numbers[0])
    if names == ["size"] and len(above):
        names = [table.cells[above[-1], -1]]
    skipped = np.setdiff1d(table.row_numbers[len(above) :], body.row_numbers, assume_unique=True).tolist()
    left_out = dict.fromkeys(skipped, "a total, a remark or the header again")
    return Ledger(names, len(body.cells) + len(skipped), left_out=left_out)


def _values_for(name: str, stated: Iterable[str] | None) -> set[str]:
    """Of values such as 999 and age=999, those that hold in this column, in lower case."""
    scoped = [text.partition("=") for text in stated or ()]
    of_column = [value for column, sign, value in scoped if sign and _loosely(column) == _loosely(name)]
    return {text.casefold() for text in (*(stated or ()), *of_column)}


def in_quotes(names: Iterable[str], most: int = 12) -> str:
    """Names or cells as messages list them."""
    return listed(names, most, quoted=True)


def numbers_the_rows(values: Floats) -> bool:
    """Whether numbers count up through the rows, though some may be skipped or repeated."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if len(values) < 5:
        return len(values) > 2 and bool((steps == 1).all())
    all_differ = len(np.unique(values)) == len(values)
    return bool((steps > 0).mean() >= 0.75 or (all_differ and values.max() == len(values)))


def _loosely(name: str) -> str:
    """A name without case or spaces. Signs stay, since "<5" and "5+" are different types."""
    return re.sub(r"[\s_]", "", name.casefold())
