"""Final sizes: the table of observed clusters."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import InputError
from gwjax.evidence.table import (
    LARGEST_EXACT_COUNT,
    UNTYPED,
    Evidence,
    Observation,
    Outcomes,
    as_numbers,
    checked_classes,
    type_names,
)
from gwjax.shapes import Flags, Integers

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["UNTYPED", "Clusters", "type_names"]

_COLUMNS = (
    *("counts", "untyped", "index_counts", "untyped_index", "seeds"),
    *("censored", "major", "min_size", "frequency"),
)
_CLASS_COLUMNS = ("class_counts", "class_index")


class Clusters(Evidence):
    """Outbreak clusters, a row each; `frequency` says how many clusters a row stands for.

    Args:
        counts: `[rows, types]` cases of each type, index cases included; or `[rows]` sizes, for one type.
        types: the types' names.
        index: each row's index case: a type's name or number, a class's name, `"untyped"` if it is one of the
            untyped cases, or None if it was not identified.
        untyped: further cases, whose type is not known.
        frequency: how many clusters each row stands for.
        seeds: how many index cases each cluster has. With `index`, all are of that type.
        index_counts: `[rows, types]` index cases of each type, in place of `index`.
        untyped_index: how many of the untyped cases are index cases, in place of `index`.
        censored: the cluster has at least these cases, and may never end.
        major: the cluster is known to be a major outbreak, one that does not die out.
        min_size: the cluster would not have been recorded with fewer cases than this.
        classes: labels that leave a case's type open, each with the types that it could be, such as
            `{"60+": ["45-64", "65+"]}`.
        class_counts: `[rows, classes]` further cases, known only by class; index cases included.
        class_index: `[rows, classes]` how many of those are index cases, in place of `index`.
        covariates: for formulas, columns of numbers, labels or dates, by name.
        labels: what to call each row in messages, such as "cluster 12".
        notes: decisions taken while reading.
        warnings: doubts raised while reading.
        period: the first and last date in the data.

    Per-row arguments may be single values. Index cases beyond those identified, up to `seeds`, are unidentified.

    Examples:
        >>> Clusters([[0, 3], [1, 2]], types=["child", "adult"], index=["adult", None]).n_cases
        6
    """

    kind, unit = "final_sizes", "cluster"

    def __init__(
        self,
        counts: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        index: object = None,
        untyped: ArrayLike = 0,
        frequency: ArrayLike = 1,
        seeds: ArrayLike | None = None,
        index_counts: ArrayLike | None = None,
        untyped_index: ArrayLike = 0,
        censored: ArrayLike = False,
        major: ArrayLike = False,
        min_size: ArrayLike = 1,
        classes: Mapping[str, Sequence[str]] | None = None,
        class_counts: ArrayLike = 0,
        class_index: ArrayLike = 0,
        covariates: Mapping[str, ArrayLike] | None = None,
        labels: Sequence[str] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        period: Sequence[str] | None = None,
    ) -> None:
        table = as_numbers("counts", counts)
        if table.ndim not in (1, 2) or table.size == 0:
            raise InputError(
                f"counts has shape {table.shape}; give at least one cluster, as a list of sizes or as a "
                "table with a row per cluster and a column per type."
            )
        table = table.reshape(len(table), -1)
        rows, n_types = table.shape
        super().__init__(
            rows,
            type_names(types, n_types),
            frequency=frequency,
            covariates=covariates,
            labels=labels,
            notes=notes,
            warnings=warnings,
            period=period,
        )
        self.classes = checked_classes(classes, self.types)
        self.counts = self.whole_numbers("counts", table, table.shape)
        self.class_counts = self.whole_numbers("class_counts", class_counts, (rows, len(self.classes)))
        self.untyped = self.whole_numbers("untyped", untyped, (rows,))
        self.min_size = self.whole_numbers("min_size", min_size, (rows,), least=1)
        self.censored, self.major = self.flags("censored", censored), self.flags("major", major)

        if index is not None:
            if index_counts is not None or np.any(untyped_index) or np.any(class_index):
                raise InputError("Give either index, or index_counts and untyped_index, not both.")
            per_row = self.whole_numbers("seeds", 1 if seeds is None else seeds, (rows,), least=1)
            by_label = per_row[:, None] * (
                self._index_codes(index)[:, None] == np.arange(len(self.case_labels))
            )
            index_counts, class_index, untyped_index = (
                by_label[:, :n_types],
                by_label[:, n_types:-1],
                by_label[:, -1],
            )
        self.index_counts = self.whole_numbers(
            "index_counts", 0 if index_counts is None else index_counts, table.shape
        )
        self.class_index = self.whole_numbers("class_index", class_index, self.class_counts.shape)
        self.untyped_index = self.whole_numbers("untyped_index", untyped_index, (rows,))
        identified = self.index_by_label.sum(axis=1)
        self.seeds = self.whole_numbers(
            "seeds", np.maximum(identified, 1) if seeds is None else seeds, (rows,), least=1
        )
        self._check_rows()

    @property
    def case_labels(self) -> tuple[str, ...]:
        """All that a case can be recorded as: the types, the classes, and "untyped"."""
        return (*self.types, *self.classes, UNTYPED)

    @property
    def label_types(self) -> Flags:
        """`[case_labels, types]`: the types that each label allows."""
        members = [*((name,) for name in self.types), *self.classes.values(), self.types]
        return np.array([[name in allowed for name in self.types] for allowed in members])

    @property
    def cases_by_label(self) -> Integers:
        """`[rows, case_labels]`"""
        return np.column_stack([self.counts, self.class_counts, self.untyped])

    @property
    def index_by_label(self) -> Integers:
        """`[rows, case_labels]`: the identified index cases."""
        return np.column_stack([self.index_counts, self.class_index, self.untyped_index])

    @property
    def sizes(self) -> Integers:
        """The cases in each row's cluster, typed or not."""
        return self.counts.sum(axis=1) + self.class_counts.sum(axis=1) + self.untyped

    @property
    def unidentified_index(self) -> Integers:
        """The index cases in each row that could be any of its cases."""
        return self.seeds - self.index_by_label.sum(axis=1)

    @property
    def n_clusters(self) -> int:
        return int(self.frequency.sum())

    @property
    def n_cases(self) -> int:
        return int(self.frequency @ self.sizes)

    def columns(self) -> dict[str, NDArray[Any]]:
        """The per-row arrays, by the name of the argument that sets each."""
        return {
            name: getattr(self, name) for name in (_COLUMNS + _CLASS_COLUMNS if self.classes else _COLUMNS)
        }

    def shared_arguments(self) -> dict[str, object]:
        return {**super().shared_arguments(), "classes": self.classes}

    def outcomes(self) -> Outcomes:
        return Outcomes("cluster size", self.sizes, self.censored | self.major)

    def describe(self, row: int) -> str:
        """A row as messages name it, such as "row 3 (1 child, 2 adult)" or "row 4 (0-4: 3, 5-19: 10)"."""
        counts = np.r_[self.counts[row], self.class_counts[row], self.untyped[row]]
        amounts = [(count, name) for count, name in zip(counts, self.case_labels, strict=True) if count]
        if len(self.types) == 1 or not amounts:
            cases = f"size {counts.sum()}"
        elif all(name[0].isalpha() for name in self.types):
            cases = ", ".join(f"{count} {name}" for count, name in amounts)
        else:  # "3 0-4" cannot be read
            cases = ", ".join(f"{name}: {count}" for count, name in amounts)
        return f"{self.label(row)} ({'at least ' if self.censored[row] else ''}{cases})"

    def tally(self) -> dict[str, Any]:
        def by_label(table: Integers) -> dict[str, int]:
            return dict(zip(self.case_labels, (self.frequency @ table).tolist(), strict=True))

        return {
            "clusters": self.n_clusters,
            "cases": self.n_cases,
            "largest": int(self.sizes.max()),
            "types": list(self.types),
            "classes": {name: list(members) for name, members in self.classes.items()},
            "cases_by_type": by_label(self.cases_by_label),
            "index_cases": int(self.frequency @ self.seeds),
            "index_cases_by_type": by_label(self.index_by_label),
            "unidentified_index_cases": int(self.frequency @ self.unidentified_index),
            "censored": int(self.frequency @ self.censored),
            "major": int(self.frequency @ self.major),
            "min_size": sorted(set(self.min_size.tolist())),
        }

    def summary(self) -> str:
        cases = "1 case" if self.n_cases == 1 else f"{self.n_cases:,} cases"
        return f"{super().summary()}, {cases}, largest {self.sizes.max():,}"

    def check(self, observation: Observation) -> None:
        if observation.condition_on_extinction and self.major.any():
            raise InputError(
                f"{self.describe(int(np.argmax(self.major)))} is a major outbreak, which conditioning on "
                "extinction rules out. Turn condition_on_extinction off, or remove the major outbreaks."
            )
        too_small = (self.seeds > self.sizes) & ~self.censored & ~self.major
        if too_small.any() and not observation.thinned:
            row = int(np.argmax(too_small))
            raise InputError(
                f"{self.describe(row)} has more index cases than cases: {self.seeds[row]} seeds, more than its "
                "cases. Sizes include the index cases: correct the row, or set detection if cases can go unseen."
            )

    def with_types(self, types: Sequence[str]) -> Self:
        """These clusters in a study with these types. If they have one type that it lacks, they are untyped."""
        if tuple(types) == self.types:
            return self
        if set(self.types) <= set(types):
            moved = np.array(self.types)[:, None] == np.array(types)
            return self.replace(
                types=types, counts=self.counts @ moved, index_counts=self.index_counts @ moved
            )
        if len(self.types) > 1:
            return super().with_types(types)
        return self.replace(
            types=types,
            counts=np.zeros((len(self), len(types))),
            untyped=self.sizes,
            index_counts=0,
            untyped_index=self.index_by_label.sum(axis=1),
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, such as `clusters.replace(min_size=2)`."""
        no_index = {"index_counts": None, "class_index": 0, "untyped_index": 0} if "index" in changes else {}
        return super().replace(**(no_index | changes))

    def to_frame(self) -> "pd.DataFrame":
        """The clusters as a cluster table, which `read_clusters` reads back unchanged."""
        import pandas as pd  # slow to import, and reading files does not need it

        from gwjax.evidence.sizes.write import to_columns

        return pd.DataFrame(to_columns(self))

    def __repr__(self) -> str:
        return f"Clusters({self.n_clusters} clusters, {self.n_cases} cases, types={self.types})"

    def _index_codes(self, index: object) -> Integers:
        """Each row's index case as a place in `case_labels`, or -1 if it is unidentified."""
        codes: dict[object, int] = {None: -1, **{number: number for number in range(len(self.types))}}
        codes |= {name: number for number, name in enumerate(self.case_labels)}
        given = np.asarray(index, dtype=object)
        if given.shape not in ((), (len(self),)):
            raise InputError(
                f"index has shape {given.shape}, but there are {len(self)} rows; give one per row."
            )
        given = np.broadcast_to(given, len(self))
        found = np.array([codes.get(entry, -2) for entry in given])
        if (found == -2).any():
            row = int(np.argmin(found))
            raise InputError(
                f"{self.label(row)}: the index type {given[row]!r} is not one of {', '.join(self.case_labels[:-1])}; "
                f"use one of these, '{UNTYPED}', or leave it out if unidentified."
            )
        return found

    def _check_rows(self) -> None:
        too_many = self.index_by_label > self.cases_by_label
        faults = [
            (self.sizes == 0, "has no cases; a cluster includes its index case, so its size is at least 1"),
            *(
                (
                    broken,
                    f"has more index cases of type {name!r} than cases of that type; counts include index cases",
                )
                for name, broken in zip(self.case_labels[:-1], too_many.T, strict=False)
            ),
            (too_many[:, -1], "has more untyped index cases than untyped cases; counts include index cases"),
            (self.unidentified_index < 0, "identifies more index cases than its seeds; raise seeds"),
            (
                (self.sizes < self.min_size) & ~self.censored & ~self.major,
                "is smaller than the minimum reported size; lower min_size or remove the cluster",
            ),
        ]
        for broken, message in faults:
            if broken.any():
                raise InputError(f"{self.describe(int(np.argmax(broken)))} {message}.")
        if self.frequency.astype(float) @ self.sizes > LARGEST_EXACT_COUNT:
            raise InputError("The clusters hold more cases than can be counted; check sizes and frequency.")
