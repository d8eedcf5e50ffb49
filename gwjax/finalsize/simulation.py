"""Branching processes run forwards, many at once and a generation at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwjax.offspring.tabulate import Sampler
from gwjax.shapes import Integers


def grow(
    sampler: Sampler,
    rng: np.random.Generator,
    seeds: Integers,
    max_size: int,
    detection: NDArray[Any] | None = None,
) -> tuple[Integers, NDArray[np.bool_]]:
    """The detected cases [clusters, types] that follow from `seeds`, and which clusters were capped.

    A cluster is capped, and followed no further, once `max_size` of its cases have been detected.
    """
    counts, growing, newest = np.zeros_like(seeds), np.arange(len(seeds)), seeds
    while len(growing):
        counts[growing] += newest if detection is None else rng.binomial(newest, detection)
        going_on = newest.any(axis=1) & (counts[growing].sum(axis=1) < max_size)
        growing, newest = growing[going_on], sampler(rng, newest[going_on])
    return counts, counts.sum(axis=1) >= max_size
