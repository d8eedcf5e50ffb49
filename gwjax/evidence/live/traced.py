"""Links and secondary cases so far. Nothing here imports JAX.

By the age a, each of a case's infections has fallen ill and been reported with probability

    F[a] = sum over s <= a of w[s] * c[a - s] * P(delay <= a - s).

So what it has caused so far has its offspring distribution thinned by F[a]: for the negative binomial, the mean is
R F[a] with the same k. The likelihoods of finished trees and secondary cases then serve as they are, with a stratum
for each age.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.labelled import Classes, index_arguments
from gwjax.evidence.live.table import UNIDENTIFIED, SizesSoFar, arguments_as
from gwjax.evidence.live.timing import Timing, refuse_for_live_data
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.table import Content, Evidence, Named, Observation, Outcomes
from gwjax.evidence.trees.layout import tree_layout
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import UNKNOWN, standard_order
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.messages import Message, counted, warning
from gwjax.shapes import Flags, Floats, Integers, unique_rows

#: A cluster's cases in any order: each one's infector (a place, NOBODY or UNKNOWN), label and age.
DatedTree = tuple[Sequence[int], Sequence[int], Sequence[int]]


class Exposures(NamedTuple):
    """The distinct pairs of a stratum and an age among some infectors."""

    #: [pairs, periods]
    stratum: Integers
    #: [pairs, periods]: each period's part of F, before it is multiplied by that period's c.
    elapsed: Floats
    #: Each infector's pair.
    place: Integers

    @classmethod
    def of(cls, stratum: Integers, age: Integers, timing: Timing) -> Self:
        stratum = stratum.reshape(len(age), -1)
        # From this age on, F no longer changes.
        age = np.minimum(age, timing.interval.longest + max(timing.delay.longest, *timing.changes, 0) + 1)
        first, place = unique_rows(np.column_stack([stratum, age]))
        infected = age[first, None] - np.arange(timing.interval.longest + 1)
        chances = timing.interval.pmf * timing.delay.cdf(infected)
        in_period = timing.period_at(infected)[:, :, None] == np.arange(stratum.shape[1])
        return cls(stratum[first], (chances[:, :, None] * in_period).sum(axis=1), place)


class TreesSoFar(SizesSoFar):
    """Sizes so far, with who infected whom and every case's age. A cluster with an unknown infector counts by size.

    Args:
        dated_trees: some `DatedTree`s.
        tree: which of them each row is.
        **arguments: as for `SizesSoFar`, and in agreement with the trees.
    """

    kind = "trees_so_far"

    def __init__(self, *, dated_trees: Sequence[DatedTree], tree: ArrayLike, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.dated_trees = dated_trees
        self.tree = self.whole_numbers("tree", tree, (len(self),), most=len(dated_trees) - 1)

    @property
    def has_all_links(self) -> Flags:
        return np.array([UNKNOWN not in self.dated_trees[number][0] for number in self.tree.tolist()])

    def as_read(self) -> Trees:
        return self._in_standard_order()[0]

    def as_checked(self) -> SizesSoFar:
        """Which clusters have all their links depends on their sizes, so a check pools them with the others."""
        return SizesSoFar(**arguments_as(SizesSoFar, self)).with_records(self.records)

    def linked(self, stratum: Integers) -> tuple[Trees, list[Integers], Exposures]:
        """For rows that have all their links: their trees, and for each case its place among the exposures."""
        trees, ages = self._in_standard_order()
        exposures = Exposures.of(np.repeat(stratum, trees.sizes, axis=0), np.concatenate(ages), self.timing)
        by_case = np.split(exposures.place, np.cumsum(trees.sizes)[:-1])
        return trees, by_case, exposures

    def by_size(self) -> tuple[SizesSoFar | None, Integers]:
        """What needs the contour, and the rows that it is for: the clusters with an unknown infector, as they are,
        and for the others the event of reaching their minimum size."""
        is_linked = self.has_all_links
        rows = np.flatnonzero(~is_linked | (self.min_size > self.start_cases.sum(axis=1)))
        if not len(rows):
            return None, rows
        sizes, is_linked = self.as_checked().take(rows), is_linked[rows]
        index = sizes.index_by_label * ~is_linked[:, None]
        unlabelled = sizes.replace(**index_arguments(index, len(self.types)))
        return unlabelled.as_totals(is_linked, sizes.min_size).replace(
            censored=is_linked,
            min_size=np.where(is_linked, 1, sizes.min_size),
            start_label=np.where(is_linked[:, None], UNIDENTIFIED, sizes.start_label),
        ), rows

    def columns(self) -> dict[str, NDArray[Any]]:
        return super().columns() | {"tree": self.tree}

    def shared_arguments(self) -> dict[str, object]:
        return super().shared_arguments() | {"dated_trees": self.dated_trees}

    def check(self, observation: Observation) -> None:
        if self.has_unknown_cases(observation):
            raise InputError(
                "Links cannot be fitted if cases are missed or not yet reported: such a case breaks its tree, and "
                f"the links do not say where. Fit the sizes alone, with {option('links', False)}."
            )
        super().check(observation)

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        costs, (sizes, rows), is_linked = [], self.by_size(), self.has_all_links
        if is_linked.any():
            trees, by_case, _ = self.take(is_linked).linked(stratum[is_linked])
            costs.append(tree_layout(trees, by_case).cost(situation))
        if sizes is not None:
            costs.append(sizes.cost(stratum[rows], observation, situation, detail))
        return Cost.total(costs)

    def is_completed_by(self, other: Evidence) -> bool:
        return other.kind == SizesSoFar.kind and other.covariates.keys() == self.covariates.keys()

    def censored_at(self, size: int) -> Self:
        return Evidence.censored_at(self, size)

    def tally(self) -> dict[str, Any]:
        return self.as_read().tally()

    def summary(self) -> str:
        return f"{self.as_read().summary()} so far"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        yield from super().remarks(observation)
        if count := int(self.frequency @ ~self.has_all_links):
            yield warning(
                "missing_links_as_sizes",
                f"With a serial interval, missing links are not summed over. So for {counted(count, 'cluster')} "
                "with an unknown infector only the size so far is used. That is valid, but says less about k.",
                clusters=count,
            )

    def to_columns(self) -> Named | None:  # type: ignore[override]
        return None

    def log_reference(self) -> Floats:
        return self.as_read().log_reference()

    def log_labellings(self, observation: Observation) -> Floats:
        return super().log_labellings(observation) * ~self.has_all_links

    def content(self) -> Content:
        (shared, rows), (of_trees, links) = super().content(), self.as_read().content()
        return Content((*shared, *of_trees), np.hstack([rows, links]))

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        trees = [(links, new_code[list(labels)].tolist(), ages) for links, labels, ages in self.dated_trees]
        return super().relabelled(new_code, types, classes).replace(dated_trees=trees)

    def _in_standard_order(self) -> tuple[Trees, list[Integers]]:
        """The trees without their dates, and each row's ages in the order of its cases there."""
        infectors, labels, ages = zip(
            *(self.dated_trees[number] for number in self.tree.tolist()), strict=True
        )
        shared = {name: getattr(self, name) for name in ("classes", "notes", "warnings", "period")}
        per_row = {name: getattr(self, name) for name in ("min_size", "frequency", "covariates", "labels")}
        trees = Trees(infectors, self.types, case_types=labels, **shared, **per_row).with_records(
            self.records
        )
        orders = map(standard_order, infectors, labels)
        return trees, [np.array(days)[order] for days, order in zip(ages, orders, strict=True)]


class SecondaryCasesSoFar(SecondaryCases):
    """The cases that each infector has caused so far.

    Args:
        counts, types, **arguments: as for `SecondaryCases`.
        timing: the serial interval, and what else is assumed about time.
        age: the days since each row's infector fell ill.
        doubts: those that the dates raise under this timing.
    """

    kind = "secondary_cases_so_far"
    least_rows = SizesSoFar.least_rows

    def __init__(
        self,
        counts: ArrayLike,
        types: Sequence[str] | None = None,
        *,
        timing: Timing | Mapping[str, Any],
        age: ArrayLike,
        doubts: Sequence[Message] = (),
        **arguments: Any,
    ) -> None:
        super().__init__(counts, types, **arguments)
        self.timing, self.doubts = Timing.of(timing), tuple(doubts)
        self.periods = self.timing.periods
        self.age = self.whole_numbers("age", age, (len(self),))

    def as_read(self) -> SecondaryCases:
        return SecondaryCases(**arguments_as(SecondaryCases, self)).with_records(self.records)

    def columns(self) -> dict[str, NDArray[Any]]:
        return super().columns() | {"age": self.age}

    def shared_arguments(self) -> dict[str, object]:
        return super().shared_arguments() | {"timing": self.timing.to_stored(), "doubts": self.doubts}

    def outcomes(self) -> Outcomes:
        return super().outcomes()._replace(name="secondary cases so far")

    def check(self, observation: Observation) -> None:
        refuse_for_live_data(observation)
        super().check(observation)

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        return super().cost(
            Exposures.of(stratum, self.age, self.timing).place, observation, situation, detail
        )

    def summary(self) -> str:
        return f"{super().summary()} so far"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        yield from super().remarks(observation)
        yield from self.timing.assumptions(has_unknown_starts=False)
        yield from self.doubts

    def to_columns(self) -> Named:
        """The days are numbered so that the data were taken on day 0."""
        return super().to_columns() | {"onset": -self.age}
