"""Chain lengths: how many generations each cluster lasted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.labelled import Classes, Label, Labelled, RowArguments, log_reference_count
from gwjax.evidence.table import Named, Observation, Outcomes, Selection, as_numbers
from gwjax.evidence.write import covariate_columns, unusual_columns
from gwjax.finalsize.cells import Situation
from gwjax.messages import counted
from gwjax.shapes import Floats, Integers

_COLUMNS = ("generations", "index", "seeds", "censored", "min_generations", "frequency")
# One step of the recursion over generations, and in it each pair of types.
_WORK_PER_GENERATION, _WORK_PER_PAIR_OF_TYPES = 500, 240
_BYTES_PER_WORK = 2


class ChainLengths(Labelled):
    """The number of generations in each chain, of which the index case is the first.

    Args:
        generations: each chain's length; 1 if its index case infected nobody.
        types: the types' names.
        index: each row's index case: a type's name or number, a class's name, or None if it is not known.
        seeds: how many index cases the row has. `index` describes them all, and the length is the longest.
        censored: the chain has at least this many generations, and may never end.
        min_generations: the chain would not have been recorded with fewer generations than this.
        classes: labels that leave a case's type open, each with the types that it could be.
        **arguments: `frequency`, `covariates`, `labels` and the like, as for `Clusters`.

    Per-row arguments may be single values.

    Examples:
        >>> ChainLengths([1, 2, 5], frequency=[30, 8, 1], censored=[False, False, True])
        ChainLengths(39 chains, longest 5 generations, types=('case',))
    """

    kind, unit = "chain_lengths", "chain"

    def __init__(
        self,
        generations: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        index: Label | Sequence[Label] | Integers = None,
        seeds: ArrayLike = 1,
        censored: ArrayLike = False,
        min_generations: ArrayLike = 1,
        classes: Mapping[str, Sequence[str]] | None = None,
        **arguments: Unpack[RowArguments],
    ) -> None:
        lengths = as_numbers("generations", generations)
        if lengths.ndim != 1 or lengths.size == 0:
            raise InputError(f"generations has shape {lengths.shape}; give a list of at least one length.")
        super().__init__(len(lengths), types, classes, **arguments)
        self.generations = self.whole_numbers("generations", lengths, lengths.shape, least=1)
        self.index = self.label_column("index", index)
        self.seeds = self.whole_numbers("seeds", seeds, lengths.shape, least=1)
        self.censored = self.flags("censored", censored)
        self.min_generations = self.whole_numbers("min_generations", min_generations, lengths.shape, least=1)
        self.refuse_rows(
            (self.generations < self.min_generations) & ~self.censored,
            "is shorter than the shortest chain that would be recorded; lower the minimum or remove the chain",
        )

    def columns(self) -> dict[str, NDArray[np.generic]]:
        return {name: getattr(self, name) for name in _COLUMNS}

    def outcomes(self) -> Outcomes:
        return Outcomes("generations", self.generations, self.censored)

    def describe(self, row: int) -> str:
        """A row as messages name it, such as "row 3 (at least 4 generations)"."""
        bound = "at least " if self.censored[row] else ""
        return f"{self.label(row)} ({bound}{counted(self.generations[row], 'generation')})"

    def tally(self) -> dict[str, object]:
        index_cases = np.bincount(self.index, self.frequency * self.seeds, len(self.case_labels))
        return {
            **super().tally(),
            "longest": int(self.generations.max()),
            "classes": {name: list(members) for name, members in self.classes.items()},
            "index_cases": int(index_cases.sum()),
            "index_cases_by_type": self.by_label(index_cases.astype(np.int64)),
            "censored": int(self.frequency @ self.censored),
            "min_generations": sorted(set(self.min_generations.tolist())),
        }

    def summary(self) -> str:
        return f"{super().summary()}, longest {counted(int(self.generations.max()), 'generation')}"

    def check(self, observation: Observation) -> None:
        if observation.thinned:
            raise InputError(
                "Chain lengths cannot be fitted under partial detection: a missed case may hide a generation "
                "or split a chain, and the lengths do not say which. Fit the final sizes, or remove detection "
                "for this source."
            )

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        steps = float(max(self.generations.max(), self.min_generations.max())) * (stratum.max() + 1)
        work = steps * (_WORK_PER_GENERATION + _WORK_PER_PAIR_OF_TYPES * len(self.types) ** 2)
        cost = Cost(work=work, compiling=1.0, megabytes=work * _BYTES_PER_WORK / 1e6)
        return cost.within_budget("chain lengths", "censor the longest chains at fewer generations")

    def selection(self) -> Selection:
        rows = self.replace(generations=np.maximum(self.generations, self.min_generations), min_generations=1)
        rules = rows.replace(generations=self.min_generations, censored=True, index=None)
        return Selection(np.zeros(len(self)), self.seeds, rows, rules, self.min_generations > 1)

    def recording(self, observation: Observation) -> Iterator[str]:
        if self.min_generations.max() > 1:
            yield f"chains are recorded from {self.min_generations.max()} generations"
        yield from super().recording(observation)

    def to_columns(self) -> Named:
        lengths: Named = {"generations": self.generations}
        if (self.index < len(self.case_labels) - 1).any() and len(self.types) > 1:
            lengths["index"] = np.array(self.case_labels)[self.index]
        optional = unusual_columns(self, seeds=1, censored=0, min_generations=1, frequency=1)
        return lengths | optional | covariate_columns(self)

    def log_reference(self) -> Floats:
        return log_reference_count(self.generations) - self._log_mixes(self.seeds)

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        return self.replace(types=types, classes=classes, index=new_code[self.index])
