"""What a reader keeps beside a table's counts: its cases, its dates, and an account of the file's rows.

A likelihood of final sizes needs none of this. Fits with a serial interval, forecasts and a report's pictures of the
data do, and so it is saved with a fit.

A day is a whole number in a float, or NaN if it is unknown. On the calendar it counts as `date.toordinal` does;
otherwise it is the file's own day number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gwjax.messages import counted, listed
from gwjax.shapes import Flags, Floats, Integers

#: The infector of an index case, and of a case whose infector is not known.
NO_INFECTOR = -1


@dataclass(frozen=True, eq=False)
class CaseRecords:
    """The cases of a line list or of pairs, in the order of the file. Each array has an entry for each case."""

    #: The table's row that holds the case's cluster, whose name is `table.label(row)`.
    cluster: Integers
    #: The case's ID, or its place in the file, as in "row 12".
    id: NDArray[np.str_]
    #: Its type, its class or "untyped", by name.
    label: NDArray[np.str_]
    #: The day on which it fell ill.
    onset: Floats
    #: Its infector's place in these arrays, or NO_INFECTOR. An infector is always in the same cluster.
    infector: Integers
    #: Whether a flag or the links show it to be an index case. Being the earliest does not.
    is_index: Flags

    def __len__(self) -> int:
        return len(self.cluster)

    def label_codes(self, case_labels: Sequence[str]) -> Integers:
        """Each case's place in a table's `case_labels`. A type that the study lacks is untyped, the last."""
        names, places = np.unique(self.label, return_inverse=True)
        codes = {name: code for code, name in enumerate(case_labels)}
        return np.array([codes.get(name, len(case_labels) - 1) for name in names], np.int64)[places]

    @classmethod
    def joined(cls, parts: Sequence["CaseRecords"]) -> "CaseRecords":
        """The cases of tables that stand end to end."""
        moved, n_rows, n_cases = [], 0, 0
        for part in parts:
            infector = np.where(part.infector == NO_INFECTOR, NO_INFECTOR, part.infector + n_cases)
            moved.append(vars(replace(part, cluster=part.cluster + n_rows, infector=infector)))
            n_rows, n_cases = n_rows + int(part.cluster.max()) + 1, n_cases + len(part)
        return cls(**{name: np.concatenate([part[name] for part in moved]) for name in moved[0]})

    def of_clusters(self, rows: Integers) -> "CaseRecords":
        """The cases in some distinct rows of the table, which become its rows 0, 1, 2 and so on."""
        new_row = np.full(max(self.cluster.max(initial=0), rows.max(initial=0)) + 1, -1)
        new_row[rows] = np.arange(len(rows))
        kept = new_row[self.cluster] >= 0
        new_place = np.append(np.cumsum(kept) - 1, NO_INFECTOR)
        return CaseRecords(
            new_row[self.cluster[kept]],
            self.id[kept],
            self.label[kept],
            self.onset[kept],
            new_place[self.infector[kept]],
            self.is_index[kept],
        )


@dataclass(frozen=True, eq=False)
class Dates:
    """When each row of a table began and was last active, and the day up to which its cases were counted."""

    #: A cluster's first known onset or stated start; for secondary cases, the infector's onset.
    first: Floats
    #: A cluster's last known onset.
    last: Floats
    on_calendar: bool
    #: The day that the option `as_of` gave, if it was given. Later cases are not in the table.
    as_of: float | None = None
    #: The option `quiet_days`, if it was given. Clusters that it found open are censored in the table.
    quiet_days: int | None = None

    def show(self, day: float) -> str:
        """Such as "2024-03-01" or "day 12"."""
        return date.fromordinal(int(day)).isoformat() if self.on_calendar else f"day {day:g}"


@dataclass(frozen=True)
class Account:
    """From the rows of a file to what is fitted, so that nothing is lost or made up unseen."""

    #: The rows of data in the file, and what each stands for, such as "case" or "link".
    rows: int
    row_is: str
    #: The rows that were not used, by the reason.
    rows_left_out: Mapping[str, int] = field(default_factory=dict)
    #: The cases that are fitted, if the table counts cases, and how many of them have no row of their own.
    cases: int | None = None
    cases_without_a_row: int = 0
    #: The stated links that are fitted, and those that are not, by the reason.
    links_kept: int = 0
    links_dropped: Mapping[str, int] = field(default_factory=dict)

    def lines(self) -> Iterator[tuple[str, str]]:
        """The account as one or two headings, each with its text."""
        steps = [f"{self.rows:,} in the file (each is {self.row_is})"]
        steps.append(f"left out: {_by_reason(self.rows_left_out)}" if self.rows_left_out else "none left out")
        if self.cases is not None:
            rowless = f", of which {self.cases_without_a_row:,} have no row of their own"
            steps.append(f"{counted(self.cases, 'case')} fitted{rowless if self.cases_without_a_row else ''}")
        yield "Rows", "; ".join(steps)
        if self.links_kept or self.links_dropped:
            dropped = f"dropped: {_by_reason(self.links_dropped)}" if self.links_dropped else "none dropped"
            yield "Links", f"{self.links_kept:,} kept; {dropped}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def _by_reason(counts: Mapping[str, int]) -> str:
    return listed(f"{count:,} ({reason})" for reason, count in counts.items())


@dataclass(frozen=True, eq=False)
class Records:
    """All that a reader keeps. Of the tables from one file, the first has the account."""

    cases: CaseRecords | None = None
    dates: Dates | None = None
    account: Account | None = None
    #: The reading options that state what was worked out from the file. They are not saved with a fit.
    decisions: Mapping[str, object] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self._parts())

    def take(self, rows: Integers) -> Self:
        """The records of some of the table's rows. If a row is taken twice, its cases would be, so none are kept."""
        cases, dates = self.cases, self.dates
        are_distinct = len(np.unique(rows)) == len(rows)
        return type(self)(
            cases.of_clusters(rows) if cases is not None and are_distinct else None,
            dates and replace(dates, first=dates.first[rows], last=dates.last[rows]),
        )

    def to_stored(self) -> dict[str, Any]:
        """The records as values that JSON can hold."""
        return {
            name: {key: _stored(value) for key, value in vars(part).items()}
            for name, part in self._parts().items()
        }

    def _parts(self) -> dict[str, object]:
        parts = {"cases": self.cases, "dates": self.dates, "account": self.account}
        return {name: part for name, part in parts.items() if part is not None}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        def restored(name: str) -> dict[str, Any]:
            return {
                key: np.array(value, _DTYPES[key]) if isinstance(value, list) else value
                for key, value in stored[name].items()
            }

        return cls(
            CaseRecords(**restored("cases")) if "cases" in stored else None,
            Dates(**restored("dates")) if "dates" in stored else None,
            Account(**stored["account"]) if "account" in stored else None,
        )


_DTYPES: dict[str, type] = {
    **dict.fromkeys(("cluster", "infector"), np.int64),
    **dict.fromkeys(("id", "label"), str),
    **dict.fromkeys(("onset", "first", "last"), np.float64),
    "is_index": bool,
}


def _stored(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind == "f":  # days, and JSON has no NaN
        return [None if day != day else int(day) for day in value.tolist()]
    return value.tolist()
