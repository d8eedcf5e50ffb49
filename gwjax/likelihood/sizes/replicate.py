"""Simulated clusters like those of a table."""

import numpy as np

from gwjax.data.clusters import Clusters
from gwjax.data.evidence import Observation
from gwjax.likelihood.simulate import simulate
from gwjax.offspring import Process
from gwjax.shapes import split_by

_LEAST_CAP = 1000


def replicate(
    table: Clusters, process: Process, observation: Observation, rng: np.random.Generator
) -> Clusters:
    """A typed cluster for each in `table`, with as many index cases and the same minimum size.

    Clusters are followed well past the largest that was seen, and censored there.
    """
    cap = max(_LEAST_CAP, 2 * int(max(table.sizes.max(), table.seeds.max(), table.min_size.max())))
    pieces = [
        simulate(
            process.offspring,
            int(table.frequency[rows].sum()),
            process.index_probs,
            seed=rng,
            types=table.types,
            seeds=int(table.seeds[rows[0]]),
            detection=process.detection,
            min_size=int(table.min_size[rows[0]]),
            max_size=cap,
            condition_on_extinction=observation.condition_on_extinction,
        ).columns()
        for rows in split_by(np.column_stack([table.seeds, table.min_size]))
    ]
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return Clusters(types=table.types, **columns)
