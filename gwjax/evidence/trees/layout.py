"""Trees as their likelihood takes them, in NumPy, so that they can be costed without JAX."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from gwjax.cost import Cost
from gwjax.evidence.offspring_counts import OffspringCounts
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, Tree, infected_by
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.shapes import Floats, Integers, log_multinomial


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


def tree_layout(table: Trees, stratum: Integers) -> TreeLayout:
    label_types = table.label_types
    is_open = (label_types.sum(axis=1) > 1).tolist()
    places: dict[_Node, int] = {}
    # As for final sizes, which of several index cases lost its label is taken as given.
    factors, index_cases, log_orders = [], [], log_multinomial(table.index_by_label[:, :-1])
    for row, (number, group) in enumerate(zip(table.tree.tolist(), stratum.tolist(), strict=True)):
        nodes, index_rows, log_order = _split_tree(table.trees[number], group, is_open, places)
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
    tree: Tree, stratum: int, is_open: list[bool], places: dict[_Node, int]
) -> tuple[list[int], list[int], float]:
    """Each case's node, by its place in `places`, which grows; the index cases' rows of weights; and the log orders."""
    infected = infected_by(tree.infector)
    nodes, weight_rows, log_orders = [], list(tree.label), 0.0
    for case in reversed(range(len(weight_rows))):
        groups = Counter(weight_rows[below] for below in infected[case])
        place = places.setdefault(
            _Node(stratum, tree.label[case], tuple(sorted(groups.items()))), len(places)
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
