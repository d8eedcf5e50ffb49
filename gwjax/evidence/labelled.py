"""Tables that record single cases, each by a label: a type, a class of types, or "untyped"."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from gwjax.errors import InputError
from gwjax.evidence.generations import ANY_GENERATION, GenerationLabels
from gwjax.evidence.table import UNTYPED, Content, Evidence, LabelCounts, checked_classes, type_names
from gwjax.shapes import Flags, Floats, Integers, log_factorial

#: A type's name or number, a class's name, or None or "untyped" for a case of unknown type.
Label = str | int | None
#: For each class, the types that a case so recorded could be.
Classes = Mapping[str, Sequence[str]]


class RowArguments(TypedDict, total=False):
    """The arguments of `Evidence`, which every table takes."""

    frequency: ArrayLike
    covariates: Mapping[str, ArrayLike] | None
    labels: Sequence[str] | None
    notes: Sequence[str]
    warnings: Sequence[str]
    period: Sequence[str] | None


class Labelled(Evidence):
    """Evidence whose cases are coded by their place in `case_labels`."""

    def __init__(
        self,
        rows: int,
        types: Sequence[str] | None,
        classes: Mapping[str, Sequence[str]] | None,
        **arguments: Unpack[RowArguments],
    ) -> None:
        n_types = 1 if types is None or isinstance(types, str) else len(types)
        super().__init__(rows, type_names(types, n_types), **arguments)
        self.classes = checked_classes(classes, self.types)

    @abstractmethod
    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        """The table with these types and classes, and with `new_code[c]` for the label that had the code c."""

    def recoded(self, new_code: Integers, types: Sequence[str]) -> Self:
        """`relabelled`, with the same classes."""
        return self.relabelled(new_code, types, self.classes)

    @property
    def case_labels(self) -> tuple[str, ...]:
        """All that a case can be recorded as: the types, the classes, and "untyped"."""
        return (*self.types, *self.classes, UNTYPED)

    @property
    def label_types(self) -> Flags:
        """`[case_labels, types]`: the types that each label allows."""
        members = [*((name,) for name in self.types), *self.classes.values(), self.types]
        return np.array([[name in allowed for name in self.types] for allowed in members])

    def shared_arguments(self) -> dict[str, object]:
        return {**super().shared_arguments(), "classes": self.classes}

    def with_types(self, types: Sequence[str]) -> Self:
        """This evidence in a study with these types. If it has one type that the study lacks, it is untyped."""
        if tuple(types) == self.types:
            return self
        new_labels = (*types, *self.classes, UNTYPED)
        if set(self.types) <= set(types):
            new_code = np.array([new_labels.index(name) for name in self.case_labels])
        elif len(self.types) == 1 and not self.classes:
            new_code = np.full(len(self.case_labels), 0 if len(types) == 1 else len(types))
        else:
            return super().with_types(types)
        return self.recoded(new_code, types)

    def by_generation(self, n_early: int) -> Self:
        labels = GenerationLabels(self.types, self.classes, n_early)
        return self.relabelled(labels.code[:, ANY_GENERATION], labels.types, labels.classes)

    def without_generations(self, labels: GenerationLabels) -> Self:
        old_code = np.array([labels.old_code[name] for name in self.case_labels])
        return self.relabelled(old_code, labels.old_types, labels.old_classes)

    def content(self) -> Content:
        shared, rows = super().content()
        return Content((*shared, self.classes), rows)

    def _log_mixes(self, counts: Integers) -> Floats:
        """The log of the number of ways to divide so many cases among the types."""
        return log_arrangements(counts, np.full(len(counts), len(self.types) - 1))

    def _label_counts(self, cases: Integers, index_cases: Integers | int = 0) -> LabelCounts:
        """`labelled_cases` from [rows, case_labels]. A row cut short, or with only index labels, says nothing."""
        others = cases - index_cases
        labels_only_its_index = (others[:, -1] > 0) & ~others[:, :-1].any(axis=1)
        is_fair = ~(self.outcomes().is_lower_bound | labels_only_its_index)
        return LabelCounts(self.case_labels[:-1], self.label_types[:-1], cases[:, :-1] * is_fair[:, None])

    def by_label(self, totals: Integers) -> dict[str, int]:
        return dict(zip(self.case_labels, totals.astype(np.int64).tolist(), strict=True))

    def label_code(self, name: str, label: Label, row: int) -> int:
        """A label's place in `case_labels`. With one type, a case of no stated type is of that type."""
        known = self.case_labels
        if label is None:
            return 0 if len(self.types) == 1 else len(known) - 1
        if label in known:
            return known.index(label)
        if isinstance(label, int | np.integer) and 0 <= label < len(known):
            return int(label)
        raise InputError(
            f"{self.label(row)}: {name} is {label!r}, which is not one of {', '.join(known)}; use one of "
            "these, or list it in types."
        )

    def label_column(self, name: str, labels: Label | Sequence[Label] | Integers) -> Integers:
        """A checked, read-only column of codes. One label stands for all."""
        given = np.asarray(labels, dtype=object)
        if given.shape not in ((), (len(self),)):
            raise InputError(
                f"{name} has shape {given.shape}, but there are {len(self)} rows; give one per row."
            )
        column = np.broadcast_to(given, len(self)).tolist()
        a_row_with = {label: row for row, label in enumerate(column)}
        codes = {label: self.label_code(name, label, row) for label, row in a_row_with.items()}
        return self.whole_numbers(name, [codes[label] for label in column], (len(self),))

    def refuse_rows(self, broken: Flags, problem: str) -> None:
        if broken.any():
            raise InputError(f"{self.describe(int(np.argmax(broken)))} {problem}.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.summary()}, types={self.types})"


def count_arguments(cases: Integers, n_types: int) -> dict[str, Any]:
    """Cases as [rows, case_labels], in the three arguments that a table's constructor takes them in."""
    return {"counts": cases[:, :n_types], "class_counts": cases[:, n_types:-1], "untyped": cases[:, -1]}


def index_arguments(index: Integers, n_types: int) -> dict[str, Any]:
    """Likewise for identified index cases."""
    return {
        "index_counts": index[:, :n_types],
        "class_index": index[:, n_types:-1],
        "untyped_index": index[:, -1],
    }


def log_reference_count(counts: Integers) -> Floats:
    """A distribution over 1, 2, 3, ... with a heavy tail: 1 / (n (n + 1)) sums to 1."""
    return -np.log(counts * (counts + 1.0))


def log_arrangements(these: Integers, those: Integers) -> Floats:
    """The log of the binomial coefficient C(these + those, these)."""
    return log_factorial(these + those) - log_factorial(these) - log_factorial(those)
