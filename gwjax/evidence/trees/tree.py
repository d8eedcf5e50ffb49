"""One cluster's links, in a form that does not depend on the order in which its cases were listed."""

from collections.abc import Sequence
from typing import NamedTuple

#: The infector of an index case.
NOBODY = -1
#: The infector of a case who was infected by someone in the cluster, but it is not known by whom.
UNKNOWN = -2


class Tree(NamedTuple):
    """A cluster's cases, generation by generation.

    Each index case is the root of a tree, and after them so is each case whose infector is unknown.
    """

    #: The place of each case's infector, which comes before it; or NOBODY, or UNKNOWN.
    infector: tuple[int, ...]
    #: The code of each case's label.
    label: tuple[int, ...]


def infected_by(infector: Sequence[int]) -> list[list[int]]:
    """The cases that each case infected. Two more entries, at NOBODY and UNKNOWN, hold the roots."""
    infected: list[list[int]] = [[] for _ in range(len(infector) + 2)]
    for case, source in enumerate(infector):
        infected[source].append(case)
    return infected


def generations_of(infected: list[list[int]]) -> list[list[int]]:
    """The cases of each generation. Those on a cycle, or infected from one, are in none."""
    generations, newest = [], infected[NOBODY] + infected[UNKNOWN]
    while newest:
        generations.append(newest)
        newest = [case for source in newest for case in infected[source]]
    return generations


def cycles(infector: Sequence[int]) -> list[list[int]]:
    """The cases of each cycle, each the infector of the next."""
    found, visited = [], {NOBODY, UNKNOWN}
    for case in range(len(infector)):
        path = []
        while case not in visited:
            visited.add(case)
            path.append(case)
            case = infector[case]
        if case in path:
            found.append(path[path.index(case) :][::-1])
    return found


def in_standard_order(infector: Sequence[int], label: Sequence[int]) -> Tree:
    """The one `Tree` for all the ways of listing these cases, which must hold no cycle."""
    order = standard_order(infector, label)
    place = {case: at for at, case in enumerate(order)} | {NOBODY: NOBODY, UNKNOWN: UNKNOWN}
    return Tree(tuple(place[infector[case]] for case in order), tuple(label[case] for case in order))


def standard_order(infector: Sequence[int], label: Sequence[int]) -> list[int]:
    """The places of the cases, in the order in which their `Tree` lists them."""
    infected = infected_by(infector)
    rank = [0] * len(infector)
    for generation in reversed(generations_of(infected)):
        # Two cases of a generation have the same rank if all that descends from them is alike.
        descents = [(label[case], *sorted(rank[below] for below in infected[case])) for case in generation]
        ranks = {descent: place for place, descent in enumerate(sorted(set(descents)))}
        for case, descent in zip(generation, descents, strict=True):
            rank[case] = ranks[descent]
    ranked = [sorted(cases, key=rank.__getitem__) for cases in infected]
    return [case for generation in generations_of(ranked) for case in generation]
