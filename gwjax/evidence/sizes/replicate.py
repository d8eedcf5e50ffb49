"""Simulated clusters like those of a table."""

import numpy as np

from gwjax.evidence.drawing import in_table_order
from gwjax.evidence.sizes.simulate import Rules, recorded_clusters
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.offspring import Process
from gwjax.shapes import Flags, Integers, split_by

_LEAST_CAP = 1000


def replicate(
    table: Clusters, process: Process, observation: Observation, rng: np.random.Generator
) -> Clusters:
    """A typed cluster for each in `table`, with as many index cases and the same minimum size.

    Clusters are followed well past the largest that was seen, and censored there.
    """
    cap = max(_LEAST_CAP, 2 * int(max(table.sizes.max(), table.seeds.max(), table.min_size.max())))
    probs = np.asarray(process.index_probs, np.float64)
    detection = None if process.detection is None else np.asarray(process.detection, np.float64)

    def draw(rows: Integers) -> tuple[Integers, Flags]:
        seeds, min_size = int(table.seeds[rows[0]]), int(table.min_size[rows[0]])
        rules = Rules(probs, seeds, min_size, cap, False, observation.condition_on_extinction)
        wanted = int(table.frequency[rows].sum())
        _, counts, capped, *_ = recorded_clusters(process.offspring, wanted, detection, rules, rng)
        return counts, capped

    alike = split_by(np.column_stack([table.seeds, table.min_size]))
    counts, capped = (in_table_order(table, alike, pieces) for pieces in zip(*map(draw, alike), strict=True))
    return Clusters(
        np.where(capped[:, None], 0, counts),
        table.types,
        untyped=np.where(capped, cap, 0),
        censored=capped,
        seeds=np.repeat(table.seeds, table.frequency),
        min_size=np.repeat(table.min_size, table.frequency),
    )
