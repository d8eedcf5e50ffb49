"""Sizes so far: clusters that may still grow, each with its age."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.generations import GenerationLabels
from gwjax.evidence.labelled import Classes
from gwjax.evidence.live.dates import EXPLAINED_BY_MISSED_CASES
from gwjax.evidence.live.timing import Timing, refuse_for_live_data
from gwjax.evidence.records import CaseRecords, Records
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Content, Evidence, Observation, Outcomes, Selection, stacked
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.messages import Message, assumption, counted
from gwjax.shapes import Integers

#: The label of an index case that could be any of its cluster's cases.
UNIDENTIFIED = -1
#: So few clusters, one of them so large, are in effect one epidemic curve.
_FEW_CLUSTERS, _LARGE = 3, 20

Table = TypeVar("Table", bound=Evidence)


class Starts(NamedTuple):
    """The like-named columns of `SizesSoFar`. A row's oldest index cases come first, and its spare places hold 0."""

    start_cases: Integers
    start_age: Integers
    start_label: Integers

    @classmethod
    def of_cases(cls, n_rows: int, row: Integers, cases: Integers, age: Integers, label: Integers) -> Self:
        """From a list of index cases, in any order."""
        kinds, kind = np.unique(np.column_stack([row, -age, label]), axis=0, return_inverse=True)
        row = kinds[:, 0]
        place = np.arange(len(row)) - np.searchsorted(row, row)
        columns = np.zeros((3, n_rows, place.max() + 1), np.int64)
        columns[:, row, place] = np.bincount(kind, cases), -kinds[:, 1], kinds[:, 2]
        return cls(*columns)

    @classmethod
    def on_one_day(cls, index_by_label: Integers, seeds: Integers, age: Integers) -> Self:
        cases = np.column_stack([index_by_label, seeds - index_by_label.sum(axis=1)])
        row, place = np.nonzero(cases)
        label = np.where(place == index_by_label.shape[1], UNIDENTIFIED, place)
        return cls.of_cases(len(age), row, cases[row, place], age[row], label)


class SizesSoFar(Clusters):
    """Clusters as they stood on one day, a row each. An age is a number of days before that day.

    Args:
        counts, types, **arguments: as for `Clusters`. A censored row has at least so many cases so far.
        timing: the serial interval, and what else is assumed about time.
        age: that of each cluster's first known case.
        start_cases, start_age, start_label: `[rows, kinds]`: how the cluster started if every case is known: the
            number of index cases of each age and label. A label is a place in `case_labels`, or `UNIDENTIFIED`.
            By default they are the table's index cases, all of the cluster's age.
        doubts: those that the dates raise under this timing.

    Examples:
        >>> from gwjax.evidence.live.delays import Delay
        >>> SizesSoFar([1, 4], age=[2, 30], timing=Timing(Delay.serial_interval((7, 3.5)))).describe(1)
        'row 2 (size 4 after 30 days)'
    """

    kind = "sizes_so_far"
    has_open_clusters = True
    #: Next week's file has more rows, and should not need compiling again.
    least_rows = 512

    def __init__(
        self,
        counts: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        timing: Timing | Mapping[str, Any],
        age: ArrayLike,
        start_cases: ArrayLike | None = None,
        start_age: ArrayLike = 0,
        start_label: ArrayLike = UNIDENTIFIED,
        doubts: Sequence[Message] = (),
        **arguments: Any,
    ) -> None:
        self.timing, self.doubts = Timing.of(timing), tuple(doubts)
        self.periods = self.timing.periods
        super().__init__(counts, types, **arguments)
        self.age = self.whole_numbers("age", age, (len(self),))
        if start_cases is None:
            start_cases, start_age, start_label = Starts.on_one_day(self.index_by_label, self.seeds, self.age)
        shape = len(self), np.shape(start_cases)[-1]
        self.start_cases = self.whole_numbers("start_cases", start_cases, shape)
        self.start_age = self.whole_numbers("start_age", start_age, shape)
        self.start_label = self.whole_numbers("start_label", start_label, shape, least=UNIDENTIFIED)

    def has_unknown_cases(self, observation: Observation) -> bool:
        """Whether a case can be missed or not yet reported, and so an index case too."""
        return observation.thinned or self.timing.has_delay

    def index_cases(self, observation: Observation) -> Integers:
        """Each row's number. Unless their infector may have been missed, all the cases of its first day count."""
        return self.seeds if observation.thinned else self.start_cases.sum(axis=1)

    def without_dates(self) -> Clusters:
        """The same counts as final sizes."""
        return Clusters(**arguments_as(Clusters, self)).with_records(self.records)

    def as_read(self) -> Evidence:
        """The table that a serial interval turned into this one."""
        return self.without_dates()

    def columns(self) -> dict[str, NDArray[Any]]:
        return super().columns() | {name: getattr(self, name) for name in ("age", *Starts._fields)}

    def shared_arguments(self) -> dict[str, object]:
        return super().shared_arguments() | {"timing": self.timing.to_stored(), "doubts": self.doubts}

    def outcomes(self) -> Outcomes:
        return super().outcomes()._replace(name="size so far")

    def final_sizes(self) -> None:  # type: ignore[override]
        return None

    def selection(self) -> Selection:
        raise InputError(
            "There is no likelihood for sentinel detection of clusters that may still grow. Remove "
            f"{option('sentinel')}, or fit only clusters that have ended, without {option('serial_interval')}."
        )

    def check(self, observation: Observation) -> None:
        refuse_for_live_data(observation)
        self.refuse_rows(
            self.major | self.is_binned,
            "is given as a major outbreak or in a bin. With a serial interval, give its number of cases so far",
        )
        if not self.timing.has_delay:
            super().check(observation)

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        from gwjax.evidence.live.cells import cost_of_sizes_so_far  # which imports this module

        return cost_of_sizes_so_far(self, stratum, observation, situation, detail)

    def describe(self, row: int) -> str:
        described = super().describe(row)
        # The age is not there yet while the counts are checked.
        return (
            f"{described[:-1]} after {counted(self.age[row], 'day')})" if "age" in vars(self) else described
        )

    def summary(self) -> str:
        return f"{super().summary()} so far"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        has_unknown_cases = self.has_unknown_cases(observation)
        yield from super().remarks(Observation(thinned=has_unknown_cases))
        yield from self.timing.assumptions(has_unknown_cases)
        if self.kind == SizesSoFar.kind and self.n_clusters <= _FEW_CLUSTERS and self.sizes.max() >= _LARGE:
            yield assumption(
                "one_outbreak_says_little",
                "Only each cluster's start and its count are fitted, so one large outbreak without links says little "
                "about R. If it came to notice because it was large, R is overestimated.",
                "Give any links that are known. For R from an epidemic curve, use EpiEstim or EpiNow2.",
            )
        explained = EXPLAINED_BY_MISSED_CASES if observation.thinned else ()
        yield from (doubt for doubt in self.doubts if doubt.code not in explained)

    def to_columns(self) -> dict[str, NDArray[Any]]:
        """The days are numbered so that the data were taken on day 0."""
        return self.without_dates().to_columns() | {"start_date": -self.age}

    def content(self) -> Content:
        """Fits with different serial intervals score the same data."""
        shared, rows = self.without_dates().content()
        return Content((self.kind, *shared), np.column_stack([rows, self.age]))

    def scored_otherwise(self, ours: Observation, other: Self, theirs: Observation) -> str | None:
        if self.has_unknown_cases(ours) != other.has_unknown_cases(theirs):
            return (
                "do not score the same data: one takes each cluster's start as known, and the other does not"
            )
        if (self.start_cases.sum(axis=1) != other.start_cases.sum(axis=1)).any():
            return "take different cases as index cases, since their serial intervals differ so much"
        return super().scored_otherwise(ours, other, theirs)

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        recoded = self.without_dates().relabelled(new_code, types, classes)
        no_classes = {"class_counts": 0, "class_index": 0}
        start_label = np.append(new_code, UNIDENTIFIED)[self.start_label]
        return self.replace(
            types=types, classes=classes, **no_classes | recoded.columns(), start_label=start_label
        )

    def without_generations(self, labels: GenerationLabels) -> Self:
        table = super().without_generations(labels)
        if (cases := self.records.cases) is None:
            return table
        names = np.array([table.case_labels[labels.old_code[name]] for name in self.case_labels])
        cases = replace(cases, label=names[cases.label_codes(self.case_labels)])
        return table.with_records(replace(self.records, cases=cases))

    def followed_by(self, *others: Self) -> Self:
        """Their cases are kept, if all have them."""
        tables = (self, *others)
        listed = [table.records.cases for table in tables if table.records.cases is not None]
        if not others or len(listed) < len(tables):
            return super().followed_by(*others)
        return super().followed_by(*others).with_records(Records(CaseRecords.joined(listed)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n_clusters} clusters, {self.n_cases} cases, types={self.types})"

    @classmethod
    def _stacked_columns(cls, tables: Sequence[Self]) -> Mapping[str, object]:
        kinds = max(table.start_cases.shape[1] for table in tables)

        def widened(table: Self) -> dict[str, Integers]:
            spare = [(0, 0), (0, kinds - table.start_cases.shape[1])]
            return {name: np.pad(getattr(table, name), spare) for name in Starts._fields}

        return stacked([table.columns() | widened(table) for table in tables])


def arguments_as(kind: type[Table], table: Table) -> dict[str, Any]:
    """The arguments with which `kind`, which is the table's class or a base of it, would hold the same rows."""
    return {
        **kind.shared_arguments(table),
        **kind.columns(table),
        "covariates": table.covariates,
        "labels": table.labels,
    }
