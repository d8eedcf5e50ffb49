"""Tables as lists of broods, in NumPy, so that they can be costed before JAX is imported."""

import math
from collections import Counter
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, Tree, infected_by
from gwjax.finalsize.cells import Situation
from gwjax.shapes import Flags, Floats, Integers, log_multinomial, rounded_up

_LEAST_POINTS = 64
_POINTS_PER_CASE = 3


@dataclass(frozen=True)
class BroodList:
    """Broods, a row each, with a column for each group. A group that a brood lacks has the count 0."""

    stratum: Integers
    #: [broods, types]: the types that the infector could be.
    allowed: Flags
    #: How many infectors are pooled.
    pool: Integers
    #: [broods, groups]: a label's code, or the number of labels plus the place of the group's own brood.
    mark: Integers
    count: Integers
    #: [broods, groups]: whether the group's cases could be of more than one type.
    is_open: Flags

    def __len__(self) -> int:
        return len(self.stratum)

    def __getitem__(self, rows: Integers | Flags) -> "BroodList":
        return BroodList(*(getattr(self, column.name)[rows] for column in fields(self)))

    def without_closed_form(self, situation: Situation) -> tuple[Integers, Integers, Integers]:
        """What must be read off a torus: each such brood and type of infector, and the counts [cells, groups]."""
        if situation.factors is None:
            counts, is_needed = self.count, np.ones(len(self), bool)
        else:
            counts = self.count * (self.is_open & (situation.factors == "independent"))
            is_needed = counts.any(axis=1)
        brood, infector = np.nonzero(self.allowed & is_needed[:, None])
        return brood, infector, counts[brood]


def circles_for(counts: Integers) -> Floats:
    """How many circles make up each cell's torus. One is enough if all its cases are in one group."""
    return np.where(np.count_nonzero(counts, axis=1) > 1, np.prod(counts + 1.0, axis=1), 1)


def points_for(counts: Integers) -> int:
    """The points on a circle that serves all these cells."""
    return rounded_up(_POINTS_PER_CASE * int(counts.sum(axis=1).max(initial=0)), _LEAST_POINTS)


class SecondaryLayout(NamedTuple):
    #: A brood for each row. Those of the `whole` rows are empty.
    broods: BroodList
    #: Rows that cannot be split by the infector's type: lower bounds, and pools of uncertain type.
    whole: Integers
    #: What those rows hold. A lower bound of n is one group of n - 1 untyped cases: see `PgfCells`.
    whole_broods: BroodList
    #: Lower bounds that say nothing.
    is_certain: Flags


def secondary_layout(table: SecondaryCases, stratum: Integers) -> SecondaryLayout:
    is_open = table.label_types.sum(axis=1) > 1
    counts = table.cases_by_label
    counts[table.censored] = 0
    counts[table.censored, -1] = np.maximum(table.totals[table.censored] - 1, 0)
    is_certain = table.censored & (table.totals <= table.zero_truncated)
    is_whole = (table.censored | (is_open[table.infector] & (table.infectors > 1))) & ~is_certain

    def broods_of(counts: Integers) -> BroodList:
        n_groups = max(np.count_nonzero(counts, axis=1).max(), 1)
        mark = np.argsort(counts == 0, axis=1, kind="stable")[:, :n_groups]
        mark[table.censored, 0] = len(is_open) - 1
        count = np.take_along_axis(counts, mark, axis=1)
        return BroodList(
            stratum, table.label_types[table.infector], table.infectors, mark, count, is_open[mark]
        )

    split = broods_of(counts * ~is_whole[:, None])
    return SecondaryLayout(split, np.flatnonzero(is_whole), broods_of(counts)[is_whole], is_certain)


class TreeLayout(NamedTuple):
    #: The distinct broods. Each comes after those that it takes a mark from.
    broods: BroodList
    #: For each brood, the longest line of cases of uncertain type below it.
    level: Integers
    #: [entries, 3]: a row, a brood in its tree, and how many times.
    factors: Integers
    #: [entries, 3]: a row, the mark of an index case in its tree, and how many times.
    index_cases: Integers
    #: For each row, the log of the number of orders of its cases that their labels do not tell apart.
    log_orders: Floats


class _Brood(NamedTuple):
    stratum: int
    label: int
    groups: tuple[tuple[int, int], ...]  # each group's mark and count


def tree_layout(table: Trees, stratum: Integers) -> TreeLayout:
    label_types = table.label_types
    is_open = (label_types.sum(axis=1) > 1).tolist()
    places: dict[_Brood, int] = {}
    # As for final sizes, which of several index cases lost its label is taken as given.
    factors, index_cases, log_orders = [], [], log_multinomial(table.index_by_label[:, :-1])
    for row, (number, group) in enumerate(zip(table.tree.tolist(), stratum.tolist(), strict=True)):
        broods, index_marks, log_order = _split_tree(table.trees[number], group, is_open, places)
        factors += [(row, *entry) for entry in Counter(broods).items()]
        index_cases += [(row, *entry) for entry in Counter(index_marks).items()]
        log_orders[row] += log_order

    n_labels = len(is_open)
    groups = np.zeros((len(places), max(max(len(brood.groups) for brood in places), 1), 2), np.int64)
    level = np.zeros(len(places), np.int64)
    for brood, place in places.items():
        groups[place, : len(brood.groups)] = np.reshape(brood.groups, (-1, 2))
        below = [level[mark - n_labels] for mark, _ in brood.groups if mark >= n_labels]
        level[place] = 1 + max(below, default=-1)
    mark, count = groups[..., 0], groups[..., 1]
    listed = BroodList(
        stratum=np.array([brood.stratum for brood in places]),
        allowed=label_types[[brood.label for brood in places]],
        pool=np.ones(len(places), np.int64),
        mark=mark,
        count=count,
        is_open=mark >= n_labels,
    )
    return TreeLayout(listed, level, np.array(factors), np.array(index_cases), log_orders)


def _split_tree(
    tree: Tree, stratum: int, is_open: list[bool], places: dict[_Brood, int]
) -> tuple[list[int], list[int], float]:
    """Each case's brood, by its place in `places`, which grows; the index cases' marks; and the log orders."""
    infected = infected_by(tree.infector)
    broods, marks, log_orders = [], list(tree.label), 0.0
    for case in reversed(range(len(marks))):
        groups = Counter(marks[below] for below in infected[case])
        place = places.setdefault(
            _Brood(stratum, tree.label[case], tuple(sorted(groups.items()))), len(places)
        )
        broods.append(place)
        if is_open[tree.label[case]]:
            marks[case] = len(is_open) + place
        if len(groups) > 1:
            # A brood's probability counts every way to deal its cases into the groups, but a tree fixes which
            # of the cases with one label is which.
            labels = Counter(tree.label[below] for below in infected[case])
            log_orders += _log_factorials(groups) - _log_factorials(labels)
    return broods, [marks[case] for case in infected[NOBODY]], log_orders


def _log_factorials(counts: Counter[int]) -> float:
    return sum(math.lgamma(count + 1) for count in counts.values())
