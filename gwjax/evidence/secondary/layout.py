"""A table of secondary cases as its likelihood takes it, in NumPy, so that it can be costed without JAX."""

from typing import NamedTuple

import numpy as np

from gwjax.cost import Cost
from gwjax.evidence.offspring_counts import OffspringCounts, torus_cost
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.finalsize.cells import Situation
from gwjax.shapes import Flags, Integers


class SecondaryLayout(NamedTuple):
    #: The counts of each row, to be evaluated for each type of infector. Those of the `mixed` rows are 0.
    by_infector: OffspringCounts
    #: The rows that need the PGF mixed over the infector's types: lower bounds, and pools of uncertain type.
    mixed: Integers
    #: What those rows hold. A lower bound of n is one group of n - 1 untyped cases: see `PgfCells`.
    mixed_counts: OffspringCounts
    #: Lower bounds that say nothing.
    is_certain: Flags

    def cost(self, situation: Situation) -> Cost:
        n_types = self.by_infector.allowed.shape[1]
        cost = Cost.total([self.by_infector.cost(situation), torus_cost(self.mixed_counts.count, n_types**2)])
        return cost.within_budget(
            "secondary cases",
            "use the family negative_multinomial and give each pool of infectors a type, lower the largest lower "
            "bounds, or count the secondary cases without their types",
        )


def secondary_layout(table: SecondaryCases, stratum: Integers) -> SecondaryLayout:
    is_open = table.label_types.sum(axis=1) > 1
    counts = table.cases_by_label
    counts[table.censored] = 0
    counts[table.censored, -1] = np.maximum(table.totals[table.censored] - 1, 0)
    is_certain = table.censored & (table.totals <= table.zero_truncated)
    is_mixed = (table.censored | (is_open[table.infector] & (table.infectors > 1))) & ~is_certain

    def in_groups(counts: Integers) -> OffspringCounts:
        n_groups = max(np.count_nonzero(counts, axis=1).max(), 1)
        label = np.argsort(counts == 0, axis=1, kind="stable")[:, :n_groups]
        label[table.censored, 0] = len(is_open) - 1
        count = np.take_along_axis(counts, label, axis=1)
        return OffspringCounts(
            stratum, table.label_types[table.infector], table.infectors, label, count, is_open[label]
        )

    by_infector = in_groups(counts * ~is_mixed[:, None])
    return SecondaryLayout(by_infector, np.flatnonzero(is_mixed), in_groups(counts)[is_mixed], is_certain)
