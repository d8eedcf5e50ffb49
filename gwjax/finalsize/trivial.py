"""The cells that need no method, because their counts alone settle them."""

import numpy as np

from gwjax.finalsize.cells import Cells, Situation
from gwjax.shapes import Flags, Integers

#: A tail with this total is the chance of never ending.
ENDLESS = 2**60


def overlaps(cells: Cells) -> Integers:
    """[classes, classes]: 1 where two classes share a type."""
    return (cells.classes @ cells.classes.T).astype(np.int64)


def within(cells: Cells) -> Integers:
    """[classes, classes]: 1 where all of the first class's types are in the second."""
    return (~(cells.classes @ ~cells.classes.T)).astype(np.int64)


def lacks_room(cells: Cells) -> Flags:
    """[cells, classes]: the counts cannot hold the class's index cases, if all of those are detected."""
    return ~cells.is_tail[:, None] & (cells.seeds @ within(cells) > cells.counts @ overlaps(cells))


def is_impossible(cells: Cells, situation: Situation) -> Flags:
    return lacks_room(cells).any(axis=1) & (not situation.thinned)


def is_certain(cells: Cells, situation: Situation) -> Flags:
    """Whether the index cases alone are sure to meet a tail's thresholds."""
    sure_cases = 0 if situation.thinned else cells.seeds @ within(cells)
    return cells.is_tail & (cells.counts <= sure_cases).all(axis=1)


def is_endless(cells: Cells) -> Flags:
    return cells.counts[:, -1] == ENDLESS


def has_no_transmission(cells: Cells, situation: Situation) -> Flags:
    """Whether a plain cell holds nothing but its index cases."""
    only_index_cases = ~cells.is_tail & cells.is_plain & (cells.counts == cells.seeds).all(axis=1)
    return only_index_cases & (not situation.thinned)
