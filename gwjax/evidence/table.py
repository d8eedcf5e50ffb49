"""What every table of evidence has, whether it holds final sizes, secondary cases or anything else."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import InputError
from gwjax.evidence.records import Records
from gwjax.shapes import Flags, Floats, Integers, unique_rows

UNTYPED = "untyped"
LARGEST_EXACT_COUNT = 2**53

Untyped = Literal["weighted", "unweighted"]


@dataclass(frozen=True)
class Observation:
    """How one table was observed, as far as its rows do not say."""

    #: Whether cases can go undetected.
    thinned: bool = False
    untyped: Untyped = "weighted"
    condition_on_extinction: bool = False
    #: Clusters of more cases than this are counted in merged classes. None keeps every detail.
    detail: int | None = None

    def __post_init__(self) -> None:
        if self.untyped not in ("weighted", "unweighted"):
            raise InputError(f"untyped is {self.untyped!r}; use 'weighted' or 'unweighted'.")


class Outcomes(NamedTuple):
    """One number for each row, by which a table is set beside simulated ones."""

    #: What the number is, such as "cluster size".
    name: str
    values: Integers
    #: The true value is at least this.
    is_lower_bound: Flags


class Evidence(ABC):
    """A table of independent observations, a row each; `frequency` says how many a row stands for.

    A kind of evidence sets `kind` and `unit`, calls this constructor, makes each of its own columns with
    `whole_numbers`, and defines `columns` and `outcomes`. The other methods then work for it as they are.

    Args:
        rows: the number of rows.
        types: the names of the types of case.
        frequency: how many observations each row stands for.
        covariates: for formulas, columns of numbers, labels or dates, by name.
        labels: what to call each row in messages, such as "cluster 12".
        notes: decisions taken while reading.
        warnings: doubts raised while reading.
        period: the first and last date in the data, as in "2024-01-31".
    """

    #: The name under which such a table is stored and reported, such as "final_sizes".
    kind: ClassVar[str]
    #: What one observation is, such as "cluster".
    unit: ClassVar[str]
    #: The cases, dates and account of rows that a reader kept. A table made in Python has none.
    records: Records = Records()
    _kinds: ClassVar[dict[str, type["Evidence"]]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            Evidence._kinds[cls.kind] = cls

    def __init__(
        self,
        rows: int,
        types: Sequence[str],
        *,
        frequency: ArrayLike = 1,
        covariates: Mapping[str, ArrayLike] | None = None,
        labels: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        period: Sequence[str] | None = None,
    ) -> None:
        if labels is not None and len(labels) != rows:
            raise InputError(f"labels has {len(labels)} entries for {rows} rows; give one per row.")
        self.types = tuple(types)
        self.labels, self.notes, self.warnings = labels, tuple(notes), tuple(warnings)
        self.period = None if period is None else tuple(period)
        self.frequency = self.whole_numbers("frequency", frequency, (rows,), least=1)
        given = {} if covariates is None else dict(covariates)
        self._covariates = {str(name): self._covariate(name, values) for name, values in given.items()}

    @abstractmethod
    def columns(self) -> dict[str, NDArray[Any]]:
        """The arrays with a row for each row, `frequency` among them, by the argument that sets each."""

    @abstractmethod
    def outcomes(self) -> Outcomes:
        """The number that best sums up each row."""

    def shared_arguments(self) -> dict[str, object]:
        """The constructor's arguments that are the same for all rows, as values that JSON can hold."""
        return {"types": self.types, "notes": self.notes, "warnings": self.warnings, "period": self.period}

    def check(self, observation: Observation) -> None:
        """Raise an `InputError` with the reason if the table has no right likelihood when observed so."""
        if observation.thinned or observation.condition_on_extinction:
            asked = "partial detection" if observation.thinned else "conditioning on extinction"
            raise InputError(
                f"There is no likelihood for {self.kind.replace('_', ' ')} under {asked}; remove it."
            )

    def describe(self, row: int) -> str:
        """A row as messages name it."""
        outcomes = self.outcomes()
        bound = "at least " if outcomes.is_lower_bound[row] else ""
        return f"{self.label(row)} ({outcomes.name} {bound}{outcomes.values[row]})"

    def tally(self) -> dict[str, Any]:
        """The totals by which a reader can tell that the data were read as meant."""
        return {f"{self.unit}s": int(self.frequency.sum()), "types": list(self.types)}

    def summary(self) -> str:
        """The table in a few words."""
        count = int(self.frequency.sum())
        return f"{count:,} {self.unit if count == 1 else self.unit + 's'}"

    def with_types(self, types: Sequence[str]) -> Self:
        """The same evidence in a study whose types are these: more of them, or in another order."""
        if tuple(types) != self.types:
            raise InputError(
                f"The {self.kind.replace('_', ' ')} have the types {', '.join(self.types)}, but the study has "
                f"{', '.join(types)}. Read every source with the same types, in the same order."
            )
        return self

    @property
    def covariates(self) -> Mapping[str, NDArray[Any]]:
        return MappingProxyType(self._covariates)

    def __len__(self) -> int:
        return len(self.frequency)

    def label(self, row: int) -> str:
        return f"row {row + 1}" if self.labels is None else str(self.labels[row])

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed."""
        per_row = {**self.columns(), "covariates": self.covariates, "labels": self.labels}
        table = type(self)(**{**self.shared_arguments(), **per_row, **changes})
        return table.with_records(self.records) if len(table) == len(self) else table

    def with_records(self, records: Records) -> Self:
        table = copy(self)
        table.records = records
        return table

    def take(self, rows: Integers | Flags) -> Self:
        """Some of the rows, which keep their labels."""
        chosen = np.arange(len(self))[rows]
        return self.replace(
            **{name: column[chosen] for name, column in self.columns().items()},
            covariates={name: column[chosen] for name, column in self.covariates.items()},
            labels=[self.label(row) for row in chosen],
        ).with_records(self.records.take(chosen))

    def distinct(self) -> tuple[Self, Integers]:
        """Identical rows merged into one, in a fixed order, and the merged row that each row went to."""
        recorded = [column for name, column in self.columns().items() if name != "frequency"]
        levels = [np.unique(column, return_inverse=True)[1] for column in self.covariates.values()]
        first, merged = unique_rows(
            np.hstack([column.reshape(len(self), -1) for column in recorded + levels])
        )
        frequency = np.zeros(len(first), np.int64)
        np.add.at(frequency, merged, self.frequency)
        return self.with_records(Records()).take(first).replace(frequency=frequency), merged

    def to_stored(self) -> dict[str, Any]:
        """The whole table, as values that JSON can hold."""
        columns = {name: _stored_column(column) for name, column in self.columns().items()}
        covariates = {name: _stored_covariate(column) for name, column in self.covariates.items()}
        labels = None if self.labels is None else [str(label) for label in self.labels]
        return {
            "kind": self.kind,
            **self.shared_arguments(),
            **columns,
            "covariates": covariates,
            "labels": labels,
            **({"records": self.records.to_stored()} if self.records else {}),
        }

    @staticmethod
    def from_stored(stored: Mapping[str, Any]) -> "Evidence":
        """The table that `to_stored` gave. One that names no kind holds final sizes."""
        arguments = dict(stored)
        kind = arguments.pop("kind", "final_sizes")
        records = Records.from_stored(arguments.pop("records", {}))
        if kind not in Evidence._kinds:
            raise InputError(
                f"The saved study has evidence of the kind {kind!r}; import the code that defines it."
            )
        for name, column in arguments.items():
            if isinstance(column, Mapping) and column.keys() == {"every", "shape"}:
                arguments[name] = np.full(column["shape"], column["every"])
        arguments["covariates"] = {
            name: np.array(column["values"], column["dtype"])
            for name, column in arguments.get("covariates", {}).items()
        }
        return Evidence._kinds[kind](**arguments).with_records(records)

    def whole_numbers(
        self,
        name: str,
        values: ArrayLike,
        shape: tuple[int, ...],
        least: int = 0,
        most: int = LARGEST_EXACT_COUNT,
    ) -> Integers:
        """A checked, read-only column. One value stands for all."""
        numbers = as_numbers(name, values)
        if numbers.shape not in ((), shape):
            raise InputError(f"{name} has shape {numbers.shape}, but counts calls for {shape} or one value.")
        numbers = np.broadcast_to(numbers, shape)
        bad = ~((numbers >= least) & (numbers <= most) & (numbers == np.floor(numbers)))
        if bad.any():
            where = tuple(np.argwhere(bad)[0])
            wanted = "true or false" if most == 1 else f"a whole number, {least} or more"
            raise InputError(f"{self.label(where[0])}: {name} is {numbers[where]:g}; it must be {wanted}.")
        return _read_only(numbers.astype(np.int64))

    def flags(self, name: str, values: ArrayLike) -> Flags:
        """A checked, read-only column of true or false."""
        return _read_only(self.whole_numbers(name, values, (len(self),), most=1).astype(bool))

    def _covariate(self, name: str, values: ArrayLike) -> NDArray[Any]:
        """Numbers as float64, dates as days, and anything else as text."""
        column = np.array(values)
        if column.shape not in ((), (len(self),)):
            raise InputError(f"The covariate {name} has shape {column.shape}; give one value a row.")
        column = np.broadcast_to(column, len(self))
        if column.dtype == object and all(hasattr(value, "toordinal") for value in column):
            column = np.array([str(value)[:10] for value in column], "datetime64[D]")
        if column.dtype.kind in "iuf":
            column = column.astype(np.float64)
            missing = ~np.isfinite(column)
        elif column.dtype.kind == "M":
            column = column.astype("datetime64[D]")
            missing = np.isnat(column)
        else:
            column = column.astype(str)
            missing = np.isin(column, ("", "nan", "None", "<NA>", "NaT"))
        if missing.any():
            raise InputError(
                f"{self.label(int(np.argmax(missing)))} has no {name}; fill it in, or leave the row out."
            )
        return _read_only(column)

    # Plans are kept for as long as a table lives, so its columns must never change, in a copy either.
    def __setattr__(self, name: str, value: object) -> None:
        if isinstance(vars(self).get(name), np.ndarray):
            raise AttributeError(f"{name} cannot be changed; make a copy with .replace({name}=...).")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for column in (*self.columns().values(), *self.covariates.values()):
            _read_only(column)


def type_names(types: Sequence[str] | None, n_types: int) -> tuple[str, ...]:
    """Checked names for `n_types` types; made up if none are given."""
    if types is None:
        return ("case",) if n_types == 1 else tuple(f"type{number}" for number in range(n_types))
    names = (types,) if isinstance(types, str) else tuple(str(name) for name in types)
    if len(names) != n_types:
        raise InputError(f"types has {len(names)} names for {n_types} types; give one name for each.")
    if len(set(names)) < n_types or UNTYPED in names or "" in names:
        raise InputError(f"types is {names}; the names must differ, and none may be empty or '{UNTYPED}'.")
    return names


def checked_classes(
    classes: Mapping[str, Sequence[str]] | None, types: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """Checked classes: for each name, the types that a case so recorded could be."""
    checked = {}
    for name, members in (classes or {}).items():
        if name in (*types, UNTYPED, ""):
            raise InputError(f"A class cannot be called {name!r}, which names a type or no type; rename it.")
        listed = [members] if isinstance(members, str) else list(members)
        if not listed or not set(listed) <= set(types):
            raise InputError(f"The class {name} has the types {listed}; choose from {', '.join(types)}.")
        checked[str(name)] = tuple(member for member in types if member in listed)
    return checked


def as_numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, in rows of equal length: {error}") from None


def _read_only(column: NDArray[Any]) -> NDArray[Any]:
    column.flags.writeable = False
    return column


def _stored_column(column: NDArray[Any]) -> object:
    """Most columns hold one value throughout, which is then stored once."""
    if column.size and (column == column.flat[0]).all():
        return {"every": column.flat[0].item(), "shape": column.shape}
    return column.tolist()


def _stored_covariate(column: NDArray[Any]) -> dict[str, object]:
    values = column.astype(str) if column.dtype.kind == "M" else column
    return {
        "dtype": {"f": "float64", "M": "datetime64[D]"}.get(column.dtype.kind, "str"),
        "values": values.tolist(),
    }
