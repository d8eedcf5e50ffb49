"""Trees as their likelihood takes them, in NumPy, so that they can be costed without JAX.

A row is computed in one of three ways. With all its links, it is a product over its cases. With some missing, it is a
sum over all the ways to attach them (see `missing_links`), where the model allows that; and otherwise its final size.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from gwjax.cost import Cost, Detail
from gwjax.evidence.offspring_counts import OffspringCounts
from gwjax.evidence.table import Observation
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, Tree, infected_by
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.shapes import (
    Flags,
    Floats,
    Integers,
    log_multinomial,
    rounded_up,
    split_by,
)

#: The points on the circle for each missing link. See `missing_links` for why.
POINTS_PER_MISSING_LINK = 4
#: The steps by which the circle's radius is found.
BISECTIONS = 24
# For each kind of case in a row: a closed form; and for each missing link, an exponential in each bisection, a share
# of two FFTs, and a complex logarithm at half the points.
_WORK_PER_CLOSED_FORM, _WORK_PER_MISSING_LINK = 30, 8 * BISECTIONS + 50 * POINTS_PER_MISSING_LINK
_BYTES_PER_WORK = 2


class Routes(NamedTuple):
    """The rows that are computed in each way."""

    complete: Integers
    summed: Integers
    by_size: Integers


def routes_of(table: Trees, situation: Situation) -> Routes:
    can_sum = table.can_sum_over_links(situation)
    is_complete = table.missing_links == 0
    return Routes(*map(np.flatnonzero, (is_complete, ~is_complete & can_sum, ~is_complete & (not can_sum))))


def cost_of_trees(
    table: Trees, stratum: Integers, observation: Observation, situation: Situation, detail: Detail
) -> Cost:
    """`Trees.cost`."""
    complete, summed, by_size = routes_of(table, situation)
    costs = []
    if len(complete):
        costs.append(tree_layout(table.take(complete), stratum[complete]).cost(situation))
    if len(summed):
        costs.append(incomplete_layout(table.take(summed), stratum[summed]).cost(situation))
    if len(by_size):
        costs.append(table.take(by_size).final_sizes().cost(stratum[by_size], observation, situation, detail))
    return Cost.total([Cost(notes=tuple(table.left_unused(situation))), *costs])


class TreeLayout(NamedTuple):
    """Trees whose links are all known. Each case is a node, and nodes with like secondary cases are listed once."""

    #: The distinct nodes. Each comes after those that it takes weights from.
    nodes: OffspringCounts
    #: For each node, the longest line of cases of uncertain type below it.
    level: Integers
    #: [entries, 3]: a row, a node in its tree, and how many times.
    factors: Integers
    #: [entries, 3]: a row, the row of weights of an index case in its tree, and how many times.
    index_cases: Integers
    #: For each row, the log of the number of orders of its cases that their labels do not tell apart.
    log_orders: Floats

    def cost(self, situation: Situation) -> Cost:
        cost = self.nodes.cost(situation)
        if self.level.max() > 0:  # the later levels are compiled apart from the first
            cost = cost._replace(compiling=2 * cost.compiling)
        return cost.within_budget(
            "trees",
            f"use the family negative_multinomial, merge types, or fit the final sizes with {option('links', False)}",
        )


class _Node(NamedTuple):
    stratum: int
    label: int
    groups: tuple[tuple[int, int], ...]  # each group's row of weights and its count


def tree_layout(table: Trees, stratum: Integers | Sequence[Integers]) -> TreeLayout:
    """Each row has one stratum, or one for each of its tree's cases."""
    label_types = table.label_types
    is_open = (label_types.sum(axis=1) > 1).tolist()
    places: dict[_Node, int] = {}
    # As for final sizes, which of several index cases lost its label is taken as given.
    factors, index_cases, log_orders = [], [], log_multinomial(table.index_by_label[:, :-1])
    for row, (number, strata) in enumerate(zip(table.tree.tolist(), stratum, strict=True)):
        tree = table.trees[number]
        by_case = strata.tolist() if strata.ndim else [int(strata)] * len(tree.label)
        nodes, index_rows, log_order = _split_tree(tree, by_case, is_open, places)
        factors += [(row, *entry) for entry in Counter(nodes).items()]
        index_cases += [(row, *entry) for entry in Counter(index_rows).items()]
        log_orders[row] += log_order

    n_labels = len(is_open)
    groups = np.zeros((len(places), max(max(len(node.groups) for node in places), 1), 2), np.int64)
    level = np.zeros(len(places), np.int64)
    for node, place in places.items():
        groups[place, : len(node.groups)] = np.reshape(node.groups, (-1, 2))
        below = [level[weight_row - n_labels] for weight_row, _ in node.groups if weight_row >= n_labels]
        level[place] = 1 + max(below, default=-1)
    weight_row, count = groups[..., 0], groups[..., 1]
    listed = OffspringCounts(
        stratum=np.array([node.stratum for node in places]),
        allowed=label_types[[node.label for node in places]],
        pool=np.ones(len(places), np.int64),
        weight_row=weight_row,
        count=count,
        is_open=weight_row >= n_labels,
    )
    return TreeLayout(listed, level, np.array(factors), np.array(index_cases), log_orders)


def _split_tree(
    tree: Tree, strata: list[int], is_open: list[bool], places: dict[_Node, int]
) -> tuple[list[int], list[int], float]:
    """Each case's node, by its place in `places`, which grows; the index cases' rows of weights; and the log orders."""
    infected = infected_by(tree.infector)
    nodes, weight_rows, log_orders = [], list(tree.label), 0.0
    for case in reversed(range(len(weight_rows))):
        groups = Counter(weight_rows[below] for below in infected[case])
        place = places.setdefault(
            _Node(strata[case], tree.label[case], tuple(sorted(groups.items()))), len(places)
        )
        nodes.append(place)
        if is_open[tree.label[case]]:
            weight_rows[case] = len(is_open) + place
        if len(groups) > 1:
            # A node's probability counts every way to deal its cases into the groups, but a tree fixes which
            # of the cases with one label is which.
            labels = Counter(tree.label[below] for below in infected[case])
            log_orders += _log_factorials(groups) - _log_factorials(labels)
    return nodes, [weight_rows[case] for case in infected[NOBODY]], log_orders


def _log_factorials(counts: Counter[int]) -> float:
    return sum(math.lgamma(count + 1) for count in counts.values())


class IncompleteLayout(NamedTuple):
    """Trees with missing links. A row's cases count only by kind: their label, role and known secondary cases."""

    stratum: Integers
    #: For each row, the number of cases whose infector is unknown.
    missing: Integers
    #: For each row, the log of the number of orders of its cases that their labels do not tell apart.
    log_orders: Floats
    #: [labels, types]
    label_types: Flags
    #: [rows, kinds]: the label, whether it is an index case, and how many cases it is known to have infected.
    label: Integers
    is_index: Flags
    infected: Integers
    #: [rows, kinds]: how many such cases there are, and how many of them are known to descend from an index case.
    cases: Integers
    rooted: Integers

    def has_closed_form(self, situation: Situation) -> bool:
        return self.label_types.shape[1] == 1 and situation.factors is not None

    def blocks(self, situation: Situation) -> list[tuple[Integers, int]]:
        """Rows that are evaluated together, and their most missing links, rounded up. One large row is kept apart."""
        if self.has_closed_form(situation):
            return [(np.arange(len(self.missing)), 0)]
        size_class = np.ceil(np.log(self.missing.clip(min=8)) / np.log(8) - 1e-9)
        return [
            (rows, rounded_up(int(self.missing[rows].max()), 4, exact_above=32))
            for rows in split_by(size_class)
        ]

    def totals(self, situation: Situation) -> tuple[OffspringCounts, int]:
        """In each stratum, each total of secondary cases that is needed; and how many totals that is."""
        reach = max(int(self.infected[rows].max()) + most for rows, most in self.blocks(situation))
        length = rounded_up(reach + 1, 16, exact_above=64)
        stratum, count = np.indices((int(self.stratum.max()) + 1, length)).reshape(2, -1)
        n_labels, n_types = self.label_types.shape
        counts = OffspringCounts(
            stratum,
            allowed=np.ones((len(count), n_types), bool),
            pool=np.ones_like(count),
            weight_row=np.full((len(count), 1), n_labels - 1),
            count=count[:, None],
            is_open=np.full((len(count), 1), n_types > 1),
        )
        return counts, length

    def cost(self, situation: Situation) -> Cost:
        blocks, n_types = self.blocks(situation), self.label_types.shape[1]
        work = sum(
            len(rows)
            * np.count_nonzero(self.cases[rows], axis=1).max()
            * (_WORK_PER_CLOSED_FORM + most * (_WORK_PER_MISSING_LINK + 10 * n_types))
            for rows, most in blocks
        )
        sums = Cost(work=float(work), compiling=0.7 * len(blocks), megabytes=work * _BYTES_PER_WORK / 1e6)
        return Cost.total([sums, self.totals(situation)[0].cost(situation)]).within_budget(
            "trees with missing links",
            f"give cluster IDs, or fit the final sizes with {option('links', False)}",
        )


def incomplete_layout(table: Trees, stratum: Integers) -> IncompleteLayout:
    by_tree = [_kinds_of_case(tree) for tree in table.trees]
    kinds = np.zeros((len(by_tree), max(len(listed) for listed, _ in by_tree), 5), np.int64)
    for number, (listed, _) in enumerate(by_tree):
        kinds[number, : len(listed)] = listed
    log_orders = np.array([orders for _, orders in by_tree])[table.tree]
    label, is_index, infected, cases, rooted = np.moveaxis(kinds[table.tree], -1, 0)
    return IncompleteLayout(
        stratum,
        table.missing_links,
        log_orders + log_multinomial(table.index_by_label[:, :-1]),
        table.label_types,
        label,
        is_index > 0,
        infected,
        cases,
        rooted,
    )


def _kinds_of_case(tree: Tree) -> tuple[list[tuple[int, ...]], float]:
    """The kinds of case in a tree, as the last five columns of an `IncompleteLayout`; and its log orders."""
    infected = infected_by(tree.infector)
    is_rooted: list[bool] = []
    for source in tree.infector:  # which comes before its cases
        is_rooted.append(source == NOBODY if source < 0 else is_rooted[source])
    kinds = [
        (label, source == NOBODY, len(below))
        for label, source, below in zip(tree.label, tree.infector, infected, strict=False)
    ]
    rooted = Counter(compress(kinds, is_rooted))
    # Each set of siblings could be in any order, and so could the cases whose infector is unknown.
    log_orders = sum(
        math.lgamma(len(cases) + 1) - _log_factorials(Counter(tree.label[case] for case in cases))
        for cases in infected[:NOBODY]
        if len(cases) > 1
    )
    return [(*kind, count, rooted[kind]) for kind, count in Counter(kinds).items()], log_orders
