"""Secondary cases: how many people each case infected."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.generations import ANY_GENERATION, GenerationLabels
from gwjax.evidence.labelled import (
    Classes,
    Label,
    Labelled,
    RowArguments,
    count_arguments,
    log_reference_count,
)
from gwjax.evidence.table import LabelCounts, Named, Observation, Outcomes, as_numbers, type_names
from gwjax.evidence.write import covariate_columns, unusual_columns
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.messages import counted
from gwjax.shapes import Floats, Integers

_COLUMNS = ("counts", "class_counts", "untyped", "infector", "infectors", "censored", "zero_truncated")


class SecondaryCases(Labelled):
    """The cases that each infector caused directly, a row for each infector or pool of infectors.

    Args:
        counts: `[rows, types]` secondary cases of each type; or `[rows]` numbers, for one type.
        types: the types' names.
        infector: each row's infector: a type's name or number, a class's name, or None if it is not known.
        untyped: further secondary cases, whose type is not known.
        infectors: how many cases caused the row's secondary cases between them. `infector` describes them all.
        censored: the row has at least this many secondary cases in all. Their types are then not used.
        zero_truncated: the infector would not have been listed had it infected nobody.
        classes: labels that leave a case's type open, each with the types that it could be.
        class_counts: `[rows, classes]` further secondary cases, known only by class.
        generation: the infector's generation, of which index cases are the first; 0 if it is not known.
        **arguments: `frequency`, `covariates`, `labels` and the like, as for `Clusters`.

    Per-row arguments may be single values.

    Examples:
        >>> SecondaryCases([0, 1, 2, 6], frequency=[40, 8, 3, 1])
        SecondaryCases(52 cases with 20 secondary cases, at most 6, types=('case',))
    """

    kind, unit = "secondary_cases", "infector"
    has_index_cases = False

    def __init__(
        self,
        counts: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        infector: Label | Sequence[Label] | Integers = None,
        untyped: ArrayLike = 0,
        infectors: ArrayLike = 1,
        censored: ArrayLike = False,
        zero_truncated: ArrayLike = False,
        classes: Mapping[str, Sequence[str]] | None = None,
        class_counts: ArrayLike = 0,
        generation: ArrayLike = 0,
        **arguments: Unpack[RowArguments],
    ) -> None:
        table = as_numbers("counts", counts)
        if table.ndim not in (1, 2) or table.size == 0:
            raise InputError(
                f"counts has shape {table.shape}; give at least one row, as a list of numbers of secondary "
                "cases or as a table with a row per infector and a column per type."
            )
        table = table.reshape(len(table), -1)
        rows, n_types = table.shape
        super().__init__(rows, type_names(types, n_types), classes, **arguments)
        self.counts = self.whole_numbers("counts", table, table.shape)
        self.class_counts = self.whole_numbers("class_counts", class_counts, (rows, len(self.classes)))
        self.untyped = self.whole_numbers("untyped", untyped, (rows,))
        self.infector = self.label_column("infector", infector)
        self.infectors = self.whole_numbers("infectors", infectors, (rows,), least=1)
        self.generation = self.whole_numbers("generation", generation, (rows,))
        self.censored = self.flags("censored", censored)
        self.zero_truncated = self.flags("zero_truncated", zero_truncated)
        self.refuse_rows(
            self.zero_truncated & (self.totals == 0) & ~self.censored,
            "infected nobody, but is said to be listed only for infecting someone; turn zero_truncated off",
        )
        self.refuse_rows(
            self.zero_truncated & (self.infectors > 1),
            "pools several infectors, so zero_truncated could mean that each infected someone or that any "
            "did; give each infector a row",
        )

    @property
    def cases_by_label(self) -> Integers:
        """`[rows, case_labels]`: the secondary cases."""
        return np.column_stack([self.counts, self.class_counts, self.untyped])

    @property
    def totals(self) -> Integers:
        """The secondary cases in each row, typed or not."""
        return self.counts.sum(axis=1) + self.class_counts.sum(axis=1) + self.untyped

    @property
    def n_infectors(self) -> int:
        return int(self.frequency @ self.infectors)

    @property
    def n_secondary_cases(self) -> int:
        return int(self.frequency @ self.totals)

    @property
    def infectors_by_label(self) -> Integers:
        weights = self.frequency * self.infectors
        return np.bincount(self.infector, weights, len(self.case_labels)).astype(np.int64)

    def columns(self) -> dict[str, NDArray[np.generic]]:
        names = [name for name in _COLUMNS if self.classes or name != "class_counts"]
        names += ["generation"] * bool(self.generation.any())
        return {name: getattr(self, name) for name in (*names, "frequency")}

    def outcomes(self) -> Outcomes:
        return Outcomes("secondary cases", self.totals, self.censored)

    def describe(self, row: int) -> str:
        """A row as messages name it, such as "row 3 (adult with 2 secondary cases)"."""
        who = [counted(self.infectors[row], "infector")] if self.infectors[row] > 1 else []
        if len(self.types) > 1:
            who.append(self.case_labels[self.infector[row]])
        subject = f"{', '.join(who)} with " if who else ""
        bound = "at least " if self.censored[row] else ""
        return f"{self.label(row)} ({subject}{bound}{counted(self.totals[row], 'secondary case')})"

    def tally(self) -> dict[str, object]:
        return {
            "cases": self.n_infectors,
            "secondary_cases": self.n_secondary_cases,
            "largest": int(self.totals.max()),
            "types": list(self.types),
            "classes": {name: list(members) for name, members in self.classes.items()},
            "cases_by_type": self.by_label(self.infectors_by_label),
            "secondary_cases_by_type": self.by_label(self.frequency @ self.cases_by_label),
            "pooled": int(self.frequency @ (self.infectors > 1)),
            "censored": int(self.frequency @ self.censored),
            "zero_truncated": int(self.frequency @ self.zero_truncated),
        }

    def summary(self) -> str:
        caused = counted(self.n_secondary_cases, "secondary case")
        return f"{counted(self.n_infectors, 'case')} with {caused}, at most {self.totals.max():,}"

    def check(self, observation: Observation) -> None:
        if observation.untyped == "unweighted" and len(self.types) > 1:
            self.refuse_rows(
                self.totals > self.counts.sum(axis=1),
                "has secondary cases of unknown type, and the unweighted rule is for final sizes only; "
                'use untyped="weighted"',
            )

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        from gwjax.evidence.secondary.layout import secondary_layout  # which imports this module

        return secondary_layout(self, stratum).cost(situation)

    def recording(self, observation: Observation) -> Iterator[str]:
        yield from super().recording(observation)
        if truncated := int(self.frequency @ self.zero_truncated):
            yield f"{truncated:,} listed only because they infected someone"

    def to_columns(self) -> Named:
        counts: Named = {"secondary_cases": self.totals}
        if len(self.types) > 1:
            by_label = zip(self.case_labels, self.cases_by_label.T, strict=True)
            counts = {"type": np.array(self.case_labels)[self.infector]}
            counts |= {
                f"secondary_cases_{label}": cases
                for label, cases in by_label
                if label in self.types or cases.any()
            }
        optional = unusual_columns(self, infectors=1, censored=0, zero_truncated=0, generation=0, frequency=1)
        return counts | optional | covariate_columns(self)

    def labelled_cases(self) -> LabelCounts:
        return self._label_counts(self.cases_by_label)

    def log_reference(self) -> Floats:
        return log_reference_count(self.totals + 1) - self._log_mixes(self.totals) - np.log(len(self.types))

    def by_generation(self, n_early: int) -> Self:
        self.refuse_rows(
            self.generation == 0,
            f"does not say which generation its infector is of, and so which R applies. Name that column with "
            f"{option('generation_column')}, or remove {option('early_generations')}",
        )
        labels, rows = GenerationLabels(self.types, self.classes, n_early), np.arange(len(self))[:, None]
        cases = np.zeros((len(self), len(labels.types) + len(labels.classes) + 1), np.int64)
        # An untyped case can only be of the next generation, so it needs no class to say so.
        codes = labels.code[:, np.minimum(self.generation, n_early)].T
        codes[:, -1] = labels.code[-1, ANY_GENERATION]
        cases[rows, codes] = self.cases_by_label
        return self.replace(
            types=labels.types,
            classes=labels.classes,
            **count_arguments(cases, len(labels.types)),
            infector=labels.code[self.infector, np.minimum(self.generation - 1, n_early)],
        )

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        moved = self.cases_by_label @ (new_code[:, None] == np.arange(len(types) + len(classes) + 1))
        return self.replace(
            types=types,
            classes=classes,
            **count_arguments(moved, len(types)),
            infector=new_code[self.infector],
        )
