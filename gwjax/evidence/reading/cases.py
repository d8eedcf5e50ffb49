"""A line list's cases, once each has been given its cluster and its label."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gwjax.io.column import BLANK, listed


@dataclass(frozen=True)
class Cases:
    """The row, cluster and label of each case. `code` counts through the types, the classes, and untyped."""

    row: NDArray[np.intp]
    cluster: NDArray[np.intp]
    code: NDArray[np.int64]
    types: tuple[str, ...]
    classes: dict[str, tuple[str, ...]]
    # For each cluster: its name, and whether on the day `as_of` it was open, and had cases to come.
    labels: list[str]
    is_open: NDArray[np.bool_]
    grew_later: NDArray[np.bool_]

    @cached_property
    def sizes(self) -> NDArray[np.int64]:
        return np.bincount(self.cluster, minlength=len(self.labels))

    def tally(self, chosen: NDArray[np.bool_] | slice = slice(None)) -> NDArray[np.int64]:
        """`[clusters, codes]` counts of the chosen cases."""
        shape = len(self.labels), len(self.types) + len(self.classes) + 1
        cells = (self.cluster * shape[1] + self.code)[chosen]
        return np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape)

    def any_by_cluster(self, chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether each cluster has any of the chosen cases."""
        return np.bincount(self.cluster[chosen], minlength=len(self.labels)) > 0

    def extremes(
        self, values: NDArray[np.int64], chosen: NDArray[np.bool_]
    ) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each cluster's least and greatest value, 0 or more, among the chosen cases; BLANK if it has none."""
        high = np.full(len(self.labels), BLANK)
        np.maximum.at(high, self.cluster[chosen], values[chosen])
        low = high.copy()
        np.minimum.at(low, self.cluster[chosen], values[chosen])
        return low, high

    def take(self, chosen: NDArray[np.bool_]) -> "Cases":
        """The chosen cases, and the clusters that have any."""
        kept, cluster = np.unique(self.cluster[chosen], return_inverse=True)
        return replace(
            self,
            row=self.row[chosen],
            cluster=cluster,
            code=self.code[chosen],
            labels=[self.labels[at] for at in kept.tolist()],
            is_open=self.is_open[kept],
            grew_later=self.grew_later[kept],
        )

    def name(self, clusters: NDArray[np.bool_]) -> str:
        """How many and which clusters, for a message."""
        return f"{clusters.sum():,} ({listed((self.labels[at] for at in np.flatnonzero(clusters)), most=3)})"
