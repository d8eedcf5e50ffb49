"""What every table of evidence has, whether it holds final sizes, secondary cases or anything else.

Code outside a kind's folder never asks which kind it has. Whatever it needs to know is a method of `Evidence`, with
a default that suits a kind that says nothing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.records import Records
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.messages import Message, counted
from gwjax.shapes import Flags, Floats, Integers, unique_rows

if TYPE_CHECKING:
    from gwjax.evidence.generations import GenerationLabels
    from gwjax.evidence.sizes.table import Clusters

UNTYPED = "untyped"
LARGEST_EXACT_COUNT = 2**53

Untyped = Literal["weighted", "unweighted"]
#: Columns by their headers, as a file holds them.
Named = dict[str, NDArray[np.generic]]

_ABSENT = ("nan", "None", "<NA>", "NaT")
# A kind that states no cost is taken to need a few closed forms for each number in its table.
_WORK_PER_ENTRY, _MEGABYTES_PER_ENTRY = 50, 1e-4


@dataclass(frozen=True)
class Observation:
    """How one table was observed, as far as its rows do not say."""

    #: Whether cases can go undetected.
    thinned: bool = False
    untyped: Untyped = "weighted"
    condition_on_extinction: bool = False
    #: Clusters of more cases than this are counted in merged classes. None keeps every detail.
    detail: int | None = None
    #: Whether a censored cluster has at least its count of each type. Such events overlap, so a fit never asks this.
    bounds_each_type: bool = False
    #: Whether a cluster is recorded only if one of its detected cases brings it to notice.
    sentinel: bool = False
    #: How many of the first generations have an offspring distribution of their own.
    early_generations: int = 0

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


class LabelCounts(NamedTuple):
    """Cases by what is recorded of their type."""

    #: The types, and then any classes of types.
    names: tuple[str, ...]
    #: [labels, types]: the types that each label allows.
    types: Flags
    #: [rows, labels]
    cases: Integers


class Content(NamedTuple):
    """What a table records, in a form that is equal for two readings of the same data."""

    #: What holds for all the rows.
    shared: tuple[object, ...]
    #: [rows, values]: all that each row records, its covariates and frequency aside.
    rows: Integers


class Selection(NamedTuple):
    """What sentinel detection needs to know of a table of clusters, row for row."""

    #: The number of cases if it is known, infinity for a major outbreak, and otherwise 0.
    size: Floats
    seeds: Integers
    #: The rows as they would stand if every cluster were recorded.
    rows: "Evidence"
    #: The event of being recorded, in a table like `rows`; and whether it can fail to happen.
    rules: "Evidence"
    is_selected: Flags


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
    #: Whether an observation starts from index cases, and so says something of their types.
    has_index_cases: ClassVar[bool] = True
    #: Whether its rows are clusters that may still grow, which can be forecast if their dates are on record.
    has_open_clusters: ClassVar[bool] = False
    #: A fit pads a table to at least so many distinct rows, so that smaller ones share compiled code.
    least_rows: ClassVar[int] = 128
    #: The cases, dates and account of rows that a reader kept. A table made in Python has none.
    records: Records = Records()
    #: If transmission changes while a row is being observed: "start", then the first day of each later period.
    #: A row then has a stratum in each period.
    periods: tuple[str, ...] = ()
    #: The labels that leave a case's type open, each with the types that it could be.
    classes: Mapping[str, tuple[str, ...]] = MappingProxyType({})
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
        self.labels = labels
        self.notes = tuple(Message.of(message, "note") for message in notes)
        self.warnings = tuple(Message.of(message, "warning") for message in warnings)
        self.period = None if period is None else tuple(period)
        self.frequency = self.whole_numbers("frequency", frequency, (rows,), least=1)
        given = {} if covariates is None else dict(covariates)
        self._covariates = {str(name): self._covariate(name, values) for name, values in given.items()}

    # What a kind must define.

    @abstractmethod
    def columns(self) -> dict[str, NDArray[Any]]:
        """The arrays with a row for each row, `frequency` among them, by the argument that sets each."""

    @abstractmethod
    def outcomes(self) -> Outcomes:
        """The number that best sums up each row."""

    # What a kind may define: how it is fitted.

    def shared_arguments(self) -> dict[str, object]:
        """The constructor's arguments that are the same for all rows, as values that JSON can hold."""
        return {"types": self.types, "notes": self.notes, "warnings": self.warnings, "period": self.period}

    def default_priors(self) -> Mapping[str, str]:
        """The parameters of this kind's own, each with a default prior that sets its range, as in "beta(2, 2)".

        A study estimates them like any other. The likelihood and the simulator find them in `Process.parameters`.
        """
        return {}

    def check(self, observation: Observation) -> None:
        """Raise an `InputError` with the reason if the table has no right likelihood when observed so."""
        if observation.thinned or observation.condition_on_extinction:
            asked = "partial detection" if observation.thinned else "conditioning on extinction"
            raise InputError(f"There is no likelihood for {self.kind_in_words} under {asked}; remove it.")

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        """What one value of the likelihood of these distinct rows takes. Over the budget, raise a `BudgetError`."""
        entries = sum(column.size for column in self.columns().values())
        return Cost(work=entries * _WORK_PER_ENTRY, compiling=1.0, megabytes=entries * _MEGABYTES_PER_ENTRY)

    def left_unused(self, situation: Situation) -> Iterator[Message]:
        """Warnings of what the table records, but the likelihood cannot use under this model."""
        return iter(())

    def selection(self) -> Selection:
        """How the rows came to be recorded. A kind that defines this can be fitted under sentinel detection."""
        sizes = self.final_sizes()
        if sizes is None:
            raise InputError(
                f"There is no likelihood for {self.kind_in_words} under sentinel detection, which depends on the "
                f"whole of each cluster, once it has ended. Remove {option('sentinel')} for this source, or fit "
                "final sizes."
            )
        return sizes.selection()

    def by_generation(self, n_early: int) -> Self:
        """The same rows with the types of `Process.by_generation`. A kind that defines this has early generations."""
        raise InputError(
            f"There is no likelihood for {self.kind_in_words} with early generations; remove "
            f"{option('early_generations')}."
        )

    def without_generations(self, labels: "GenerationLabels") -> Self:
        """A table that was simulated with the types of `by_generation`, with the labels that those came from."""
        raise NotImplementedError

    def major_outbreaks(self) -> Flags:
        """The rows that are known never to end, which are possible only if R is above 1."""
        return np.zeros(len(self), bool)

    def final_sizes(self) -> "Clusters | None":
        """The same rows as clusters with their final sizes, if they are such clusters."""
        return None

    def as_checked(self) -> "Evidence":
        """The same rows as a model check takes them, in a form that can be pooled with the rest of their file."""
        return self.final_sizes() or self

    def is_completed_by(self, other: "Evidence") -> bool:
        """Whether `other` can be the rest of the same file, as the clusters without links are beside trees."""
        return False

    def censored_at(self, size: int) -> Self:
        """The table as it would be recorded if counting stopped at this many cases."""
        raise InputError(f"{option('censor_at')} is for final sizes; give it when the file is read.")

    def with_types(self, types: Sequence[str]) -> Self:
        """The same evidence in a study whose types are these: more of them, or in another order."""
        if tuple(types) != self.types:
            raise InputError(
                f"The {self.kind_in_words} have the types {', '.join(self.types)}, but the study has "
                f"{', '.join(types)}. Read every source with the same types, in the same order."
            )
        return self

    # What a kind may define: how it is described.

    @property
    def variable_name(self) -> str:
        """What ArviZ and exported files call the table."""
        return self.kind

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
        return counted(int(self.frequency.sum()), self.unit)

    def recording(self, observation: Observation) -> Iterator[str]:
        """Short phrases on how the rows were recorded, such as "clusters are recorded from size 2"."""
        if censored := int(self.frequency @ self.outcomes().is_lower_bound):
            yield f"{censored:,} censored (at least as large as given)"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        """The notes, assumptions and warnings that follow from fitting the table when observed so."""
        return iter(())

    def to_columns(self) -> Named | None:
        """The columns of a file that `read_evidence` reads back as this table, if there is such a file."""
        return None

    def counts_by_type(self) -> Integers | None:
        """[rows, types]: the counts that ArviZ's observed data hold beside the outcomes, if any."""
        return None

    # What a kind may define: how it is checked and compared.

    def upper_bounds(self) -> Floats:
        """The most that each row's outcome can be: infinity if it is censored."""
        _, values, is_lower_bound = self.outcomes()
        return np.where(is_lower_bound, np.inf, values)

    def labelled_cases(self) -> LabelCounts | None:
        """The cases whose labels are a fair sample of their rows' types, by which the mix of types is checked."""
        return None

    def log_reference(self) -> Floats:
        """Each row's log-probability under some fixed distribution over all that could have been observed.

        The outcomes that the model makes less than c times as probable as this have, together, a chance under c.
        That is how implausible rows are found. By default none is ever called so.
        """
        return np.full(len(self), -np.inf)

    def log_labellings(self, observation: Observation) -> Floats:
        """The log of the number of ways to lose labels that each row's likelihood adds up, and may exceed 1 by."""
        return np.zeros(len(self))

    def content(self) -> Content:
        """What the table records, by which fits are matched row for row."""
        columns = (column for name, column in self.columns().items() if name != "frequency")
        rows = np.hstack([column.reshape(len(self), -1) for column in columns])
        return Content((self.kind, self.types if len(self.types) > 1 else None), rows)

    def scored_otherwise(self, ours: Observation, other: Self, theirs: Observation) -> str | None:
        """Why two fits of this content score different events, as words that follow the two fits' names."""
        return None

    # What works for every kind.

    @property
    def kind_in_words(self) -> str:
        return self.kind.replace("_", " ")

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

    def followed_by(self, *others: Self) -> Self:
        """One table with these rows and then those of `others`, which must differ in nothing but their rows."""
        if not others:
            return self
        tables = (self, *others)
        is_labelled = any(table.labels is not None for table in tables)
        return self.replace(
            **self._stacked_columns(tables),
            covariates=stacked([table.covariates for table in tables]),
            labels=[table.label(row) for table in tables for row in range(len(table))]
            if is_labelled
            else None,
        )

    @classmethod
    def _stacked_columns(cls, tables: Sequence[Self]) -> Mapping[str, object]:
        return stacked([table.columns() for table in tables])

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
            raise InputError(
                f"{name} has shape {numbers.shape}, but the table calls for {shape} or one value."
            )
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
        if column.dtype.kind == "U" and not isinstance(values, np.ndarray):
            column = np.array(values, object)  # or a NaN among labels would become the label "nan"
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
            # NaN, NaT and pandas' NA are not text, but a label may be spelt like them.
            is_absent = [not isinstance(value, str) and str(value) in _ABSENT for value in column.tolist()]
            column = column.astype(str)
            missing = (column == "") | is_absent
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


def pooled_final_sizes(tables: Sequence[Evidence]) -> "Clusters | None":
    """The clusters of one file, whether their links are known or not, as one table; None if it has none."""
    parts = [sizes for table in tables if (sizes := table.final_sizes()) is not None]
    return parts[0].followed_by(*parts[1:]) if parts else None


def stacked(parts: Sequence[Mapping[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    """Like-named columns, end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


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
