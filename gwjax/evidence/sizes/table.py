"""Final sizes: the table of observed clusters."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.labelled import (
    Classes,
    Labelled,
    count_arguments,
    index_arguments,
    log_arrangements,
    log_reference_count,
)
from gwjax.evidence.table import (
    LARGEST_EXACT_COUNT,
    UNTYPED,
    Content,
    LabelCounts,
    Named,
    Observation,
    Outcomes,
    Selection,
    as_numbers,
    stacked,
    type_names,
)
from gwjax.finalsize.cells import Situation
from gwjax.messages import Message, assumption, counted, note
from gwjax.shapes import Flags, Floats, Integers

if TYPE_CHECKING:
    import pandas as pd


_COLUMNS = (
    *("counts", "untyped", "index_counts", "untyped_index", "seeds"),
    *("censored", "major", "min_size", "frequency"),
)
_CLASS_COLUMNS = ("class_counts", "class_index")
#: The chance of a bin is the sum over its sizes. One that is wider than this says no more than a lower bound.
_WIDEST_BIN = 10_000


class Clusters(Labelled):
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
        censored: the cluster has at least this many cases, and may never end. A fit then uses only its total
            and its index cases.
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
        up_to: for a size in a bin, such as 2-4, the bin's upper end; the counts give its lower end. Only the total
            and the index cases are used. 0 for a size that is exact or censored.

    Per-row arguments may be single values. Index cases beyond those identified, up to `seeds`, are unidentified.
    Bare totals of imported and local cases are one row, of all the cases, with the imported ones as its `seeds`.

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
        up_to: ArrayLike = 0,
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
            classes,
            frequency=frequency,
            covariates=covariates,
            labels=labels,
            notes=notes,
            warnings=warnings,
            period=period,
        )
        self.counts = self.whole_numbers("counts", table, table.shape)
        self.class_counts = self.whole_numbers("class_counts", class_counts, (rows, len(self.classes)))
        self.untyped = self.whole_numbers("untyped", untyped, (rows,))
        self.min_size = self.whole_numbers("min_size", min_size, (rows,), least=1)
        self.censored, self.major = self.flags("censored", censored), self.flags("major", major)
        self.up_to = self.whole_numbers("up_to", up_to, (rows,))

        if index is not None:
            if index_counts is not None or np.any(untyped_index) or np.any(class_index):
                raise InputError("Give either index, or index_counts and untyped_index, not both.")
            per_row = self.whole_numbers("seeds", 1 if seeds is None else seeds, (rows,), least=1)
            by_label = per_row[:, None] * (
                self._index_codes(index)[:, None] == np.arange(len(self.case_labels))
            )
            index_counts, class_index, untyped_index = index_arguments(by_label, n_types).values()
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

    @property
    def is_binned(self) -> Flags:
        """The rows whose size is known only to lie between `sizes` and `up_to`."""
        return self.up_to > self.sizes

    def columns(self) -> dict[str, NDArray[Any]]:
        """The per-row arrays, by the name of the argument that sets each."""
        names = _COLUMNS + _CLASS_COLUMNS * bool(self.classes) + ("up_to",) * bool(self.up_to.any())
        return {name: getattr(self, name) for name in names}

    def outcomes(self) -> Outcomes:
        return Outcomes("cluster size", self.sizes, self.censored | self.major | self.is_binned)

    def upper_bounds(self) -> Floats:
        return np.where(self.is_binned, self.up_to, super().upper_bounds())

    def describe(self, row: int) -> str:
        """A row as messages name it, such as "row 3 (1 child, 2 adult)" or "row 4 (0-4: 3, 5-19: 10)"."""
        counts = np.r_[self.counts[row], self.class_counts[row], self.untyped[row]]
        amounts = [(count, name) for count, name in zip(counts, self.case_labels, strict=True) if count]
        if self.up_to[row] > counts.sum():
            cases = f"size {counts.sum()} to {self.up_to[row]}"
        elif len(self.types) == 1 or not amounts:
            cases = f"size {counts.sum()}"
        elif all(name[0].isalpha() for name in self.types):
            cases = ", ".join(f"{count} {name}" for count, name in amounts)
        else:  # "3 0-4" cannot be read
            cases = ", ".join(f"{name}: {count}" for count, name in amounts)
        return f"{self.label(row)} ({'at least ' if self.censored[row] else ''}{cases})"

    def tally(self) -> dict[str, Any]:
        return {
            "clusters": self.n_clusters,
            "cases": self.n_cases,
            "largest": int(self.sizes.max()),
            "types": list(self.types),
            "classes": {name: list(members) for name, members in self.classes.items()},
            "cases_by_type": self.by_label(self.frequency @ self.cases_by_label),
            "index_cases": int(self.frequency @ self.seeds),
            "index_cases_by_type": self.by_label(self.frequency @ self.index_by_label),
            "unidentified_index_cases": int(self.frequency @ self.unidentified_index),
            "censored": int(self.frequency @ self.censored),
            "major": int(self.frequency @ self.major),
            "min_size": sorted(set(self.min_size.tolist())),
            **({"binned": int(self.frequency @ self.is_binned)} if self.is_binned.any() else {}),
        }

    def summary(self) -> str:
        cases = counted(self.n_cases, "case")
        if self.is_binned.any():
            return f"{super().summary()}, at least {cases}, with sizes in bins"
        return f"{super().summary()}, {cases}, largest {self.sizes.max():,}"

    def recording(self, observation: Observation) -> Iterator[str]:
        least, most = self.min_size.min(), self.min_size.max()
        if most > least:
            yield f"clusters are recorded from size {least} to {most}, by cluster"
        elif least > 1:
            yield f"clusters are recorded from size {least}"
        if censored := int(self.frequency @ self.censored):
            yield f"{counted(censored, 'cluster')} censored (at least as large as given)"
        if binned := int(self.frequency @ self.is_binned):
            yield f"{counted(binned, 'cluster')} with a size known only to lie in a bin"
        if major := int(self.frequency @ self.major):
            yield counted(major, "major outbreak")
        if len(self.types) > 1 and self.untyped.any():
            yield f"untyped cases are summed over, {observation.untyped}"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        if len(self.types) > 1 and observation.thinned and self.index_by_label.any():
            yield note(
                "index_types_ignored",
                "The recorded index types are ignored: when cases go unseen, the first case detected need not "
                "be the index case.",
            )
        if observation.thinned and (self.seeds > 1).any():
            yield assumption(
                "all_index_cases_counted",
                "The stated numbers of index cases are taken to include those who were missed.",
                "If they count only those who were found, R is overestimated.",
            )
        typed = (self.cases_by_label - self.index_by_label)[:, :-1].sum(axis=1)
        unused = typed * ((self.censored & ~self.major) | self.is_binned)
        if len(self.types) > 1 and unused.any():
            clusters, cases = int(self.frequency @ (unused > 0)), int(self.frequency @ unused)
            yield assumption(
                "censored_types_unused",
                f"Of {counted(clusters, 'cluster')} without an exact size, only the total and the index cases are "
                f"used, and not the types of {counted(cases, 'other case')}. Counts by type that were cut short "
                "depend on the order of the cases, and would bias R upwards.",
                clusters=clusters,
                cases=cases,
            )

    def check(self, observation: Observation) -> None:
        if observation.condition_on_extinction and self.major.any():
            raise InputError(
                f"{self.describe(int(np.argmax(self.major)))} is a major outbreak, which conditioning on "
                "extinction rules out. Turn condition_on_extinction off, or remove the major outbreaks."
            )
        too_small = self.seeds > self.upper_bounds()
        if too_small.any() and not observation.thinned:
            row = int(np.argmax(too_small))
            raise InputError(
                f"{self.describe(row)} has more index cases than cases: {self.seeds[row]} seeds, more than its "
                "cases. Sizes include the index cases: correct the row, or set detection if cases can go unseen."
            )

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        from gwjax.evidence.sizes.cost import cost_of_sizes  # which imports this module

        return cost_of_sizes(self, stratum, observation, situation, detail)

    def selection(self) -> Selection:
        is_exact = ~self.outcomes().is_lower_bound
        rows = self.as_totals(self.censored & (self.sizes < self.min_size), self.min_size)
        rows = rows.as_totals(self.is_binned, np.maximum(self.sizes, self.min_size))
        rows = rows.replace(min_size=1, up_to=self.up_to)
        rules = self.replace(
            counts=0 * self.counts,
            class_counts=0,
            index=None,
            untyped=self.min_size,
            censored=True,
            major=False,
            min_size=1,
            up_to=0,
        )
        return Selection(
            np.where(self.major, np.inf, self.sizes * is_exact), self.seeds, rows, rules, self.min_size > 1
        )

    def major_outbreaks(self) -> Flags:
        return self.major

    def final_sizes(self) -> Self:
        return self

    def censored_at(self, size: int) -> Self:
        """The clusters as they would be recorded if counting stopped at `size` cases.

        The likelihood stays exact only if what is kept depends on the total alone. So a cluster that reaches the
        size keeps the types of its index cases and no others, and a major outbreak, which reaches any size, is
        treated like the rest. Counting cannot stop below a cluster's index cases or its minimum reported size.

        >>> Clusters([1, 4, 60]).censored_at(10).sizes.tolist()
        [1, 4, 10]
        """
        limit = np.maximum(size, np.maximum(self.seeds, self.min_size))
        reached = (self.sizes >= limit) | self.major
        self.refuse_rows(
            ~reached & (self.up_to >= limit),
            f"may or may not reach {size:,} cases; censor where a bin begins",
        )
        count = int(self.frequency @ reached)
        said = f"Clusters that reached {size:,} cases, and were censored there: {count:,}."
        if len(self.types) > 1 and reached.any():
            said += " Only their index cases keep their types."
        if self.major.any():
            said += f" Major outbreaks among them: {self.frequency @ self.major:,}."
        return self.as_totals(reached, limit).replace(
            censored=self.censored | reached,
            major=False,
            notes=(*self.notes, note("censored_at", said, size=size, clusters=count)),
        )

    def as_totals(self, rows: Flags, sizes: Integers) -> Self:
        """The table in which these rows have exactly their `sizes`, and only their index cases have labels."""
        cases = np.where(rows[:, None], self.index_by_label, self.cases_by_label)
        no_label = -1 if len(self.types) > 1 else 0  # with one type there is no type to lose
        cases[:, no_label] += np.where(rows, sizes - cases.sum(axis=1), 0)
        return self.replace(**count_arguments(cases, len(self.types)), up_to=self.up_to * ~rows)

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        moved = new_code[:, None] == np.arange(len(types) + len(classes) + 1)
        index = self.index_by_label @ moved
        return self.replace(
            types=types,
            classes=classes,
            **count_arguments(self.cases_by_label @ moved, len(types)),
            **index_arguments(index, len(types)),
        )

    @property
    def variable_name(self) -> str:
        return "clusters"

    def to_columns(self) -> Named:
        from gwjax.evidence.sizes.write import cluster_table  # which imports this module

        return cluster_table(self)

    def counts_by_type(self) -> Integers:
        return self.counts

    def labelled_cases(self) -> LabelCounts:
        return self._label_counts(self.cases_by_label, self.index_by_label)

    def log_reference(self) -> Floats:
        return log_reference_count(self.sizes) - self._log_mixes(self.sizes) - self._log_mixes(self.seeds)

    def log_labellings(self, observation: Observation) -> Floats:
        from gwjax.evidence.sizes.coarsening import coarsened  # which imports this module

        if observation.untyped == "unweighted" or len(self.types) == 1:
            return np.zeros(len(self))
        table = coarsened(self, observation.detail) if observation.detail else self
        cases = table.cases_by_label - (0 if observation.thinned else table.index_by_label)
        ways = log_arrangements(cases[:, :-1].sum(axis=1), cases[:, -1])
        return np.where(self.outcomes().is_lower_bound, 0, ways)

    def content(self) -> Content:
        """The order of the types does not matter."""
        if list(self.types) != sorted(self.types):
            return self.with_types(sorted(self.types)).content()
        return super().content()

    def scored_otherwise(self, ours: Observation, other: Self, theirs: Observation) -> str | None:
        if len(self.types) == 1:
            return None
        if ours.detail != theirs.detail:
            details = ours.detail, theirs.detail
            return (
                f"count large clusters at different detail ({details[0] or 'full'} and {details[1] or 'full'}), "
                f"so their scores are of different data. Fit both with --detail {min(filter(None, details))}"
            )
        if ours.detail and self.types != other.types:
            return "list the types in different orders, so their large clusters are merged differently. Use one order"
        if ours.untyped != theirs.untyped and self.untyped.any():
            return "weight untyped cases differently, which shifts the scores. Give both the same `untyped`"
        if ours.thinned != theirs.thinned and self.index_by_label.any():
            return (
                "do not score the same data: partial detection ignores index types. Leave those out of both"
            )
        return None

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, such as `clusters.replace(min_size=2)`."""
        no_index = {"index_counts": None, "class_index": 0, "untyped_index": 0} if "index" in changes else {}
        return super().replace(**(no_index | changes))

    def to_frame(self) -> "pd.DataFrame":
        """The clusters as a cluster table, which `read_clusters` reads back unchanged."""
        import pandas as pd  # slow to import, and reading files does not need it

        return pd.DataFrame(self.to_columns())

    def __repr__(self) -> str:
        return f"Clusters({self.n_clusters} clusters, {self.n_cases} cases, types={self.types})"

    @classmethod
    def _stacked_columns(cls, tables: Sequence[Self]) -> Mapping[str, object]:
        return stacked([table.columns() | {"up_to": table.up_to} for table in tables])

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
            ((self.up_to > 0) & (self.up_to < self.sizes), "has more cases than its up_to; raise that"),
            (
                self.is_binned & (self.censored | self.major),
                "is both in a bin and without an upper bound; keep one",
            ),
            (self.up_to - self.sizes > _WIDEST_BIN, "is in a bin too wide to add up; give it as censored"),
            (self.unidentified_index < 0, "identifies more index cases than its seeds; raise seeds"),
            (
                self.upper_bounds() < self.min_size,
                "is smaller than the minimum reported size; lower min_size or remove the cluster",
            ),
        ]
        for broken, problem in faults:
            self.refuse_rows(broken, problem)
        if self.frequency.astype(float) @ self.sizes > LARGEST_EXACT_COUNT:
            raise InputError("The clusters hold more cases than can be counted; check sizes and frequency.")
