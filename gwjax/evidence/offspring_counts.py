"""The secondary cases of single infectors, which tables of secondary cases and trees are both made of.

An infector's cases fall into groups, and each group g has a weight w_gj for every type j that its cases could be.
The probability of the counts c is the coefficient of prod_g x_g^c_g in G(sum_g x_g w_g), where G is the infector's
probability generating function (PGF). A label's weights are 1 on the types that it allows. In a tree, a case of
uncertain type also weighs each type by the probability of all that descends from the case.

This module lists such counts in NumPy and costs them; `offspring_pmf` evaluates them in JAX.
"""

from dataclasses import dataclass, fields

import numpy as np

from gwjax.cost import Cost
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.grid import BLOCK, QuadratureRule
from gwjax.shapes import Flags, Integers

# The work of a closed form: for each row and type of infector, and in that for each group and type of case.
_WORK_PER_ROW_AND_TYPE, _WORK_PER_TERM = 100, 5
_WORK_PER_TORUS_TERM = 60  # complex, and often a logarithm
_BYTES_PER_WORK = 2


@dataclass(frozen=True)
class OffspringCounts:
    """A row for each infector, and a column for each group. A group that a row lacks has the count 0."""

    stratum: Integers
    #: [rows, types]: the types that the infector could be.
    allowed: Flags
    #: How many infectors are pooled.
    pool: Integers
    #: [rows, groups]: where the group's weights are: a label's code, or the number of labels plus
    #: the row in which the group's cases are themselves infectors.
    weight_row: Integers
    count: Integers
    #: [rows, groups]: whether the group's cases could be of more than one type.
    is_open: Flags

    def __len__(self) -> int:
        return len(self.stratum)

    def __getitem__(self, rows: Integers | Flags) -> "OffspringCounts":
        return OffspringCounts(*(getattr(self, column.name)[rows] for column in fields(self)))

    def without_closed_form(self, situation: Situation) -> tuple[Integers, Integers, Integers]:
        """What must be read off a torus: each such row and type of infector, and the counts [cells, groups]."""
        if situation.factors is None:
            counts, is_needed = self.count, np.ones(len(self), bool)
        else:
            counts = self.count * (self.is_open & (situation.factors == "independent"))
            is_needed = counts.any(axis=1)
        row, infector = np.nonzero(self.allowed & is_needed[:, None])
        return row, infector, counts[row]

    def cost(self, situation: Situation) -> Cost:
        n_types, n_groups = self.allowed.shape[1], self.count.shape[1]
        work = len(self) * n_types * (_WORK_PER_ROW_AND_TYPE + _WORK_PER_TERM * n_types * n_groups)
        _, _, counts = self.without_closed_form(situation)
        on_torus = torus_cost(counts, n_types**2 if situation.factors is None else n_types)
        return Cost.total([_one_part(work), on_torus])


def torus_cost(counts: Integers, terms: int) -> Cost:
    """Of reading these cells from a PGF that has so many terms."""
    points = BLOCK * float(QuadratureRule(counts, np.dtype(np.float64)).n_blocks.sum())
    return _one_part(points * (terms + 2) * _WORK_PER_TORUS_TERM)


def _one_part(work: float) -> Cost:
    """Each part of a likelihood takes about a second to compile."""
    return Cost(work=work, compiling=float(work > 0), megabytes=work * _BYTES_PER_WORK / 1e6)
