"""Listing the matrices a[m, j], of type-j cases caused by type-m cases, that a cluster's forests can have.

Adding `SWAP` to a corner of such a matrix changes none of its row or column sums. So the matrices come in
runs, along which only one ratio of rates is raised to higher and higher powers.
"""

from typing import NamedTuple

import numpy as np

from gwjax.finalsize.exact.tables import ranges
from gwjax.shapes import Floats, Integers, log_factorial

SWAP = np.array([[1, -1], [-1, 1]])


class Runs(NamedTuple):
    cell: Integers
    #: [runs, types, types]
    first: Integers
    length: Integers
    #: [runs, width]: the log of the factors of each matrix's term that hold no parameter, and then -inf.
    log_weight: Floats


def swap_matrix(n_types: int) -> Integers:
    return np.pad(SWAP, (0, n_types - 2))


def list_runs(counts: Integers, seeds: Integers, width: int) -> Runs:
    """The runs, of at most `width` matrices, of cells [cells, types] of two or more types."""
    cell, first = _matrices(counts, counts - seeds)
    begins = np.minimum(first[:, 0, 0], first[:, 1, 1]) % width == 0
    cell, first = cell[begins], first[begins].astype(np.int64)
    length = np.minimum(np.minimum(first[:, 0, 1], first[:, 1, 0]) + 1, width)

    # The determinant, which counts forests, is linear along a run. So it can be 0 only at an end, or throughout.
    swap, sizes = swap_matrix(counts.shape[1]), np.maximum(counts, 1)[cell]
    laplacian = sizes[:, :, None] * np.eye(counts.shape[1]) - first
    ways = np.rint(np.linalg.det(laplacian))
    slope = np.rint(np.linalg.det(laplacian - swap)) - ways
    skipped = ways == 0
    first, ways, length = first + skipped[:, None, None] * swap, ways + skipped * slope, length - skipped
    length -= ways + (length - 1) * slope <= 0
    kept = (length > 0) & (ways > 0)
    cell, first, length, ways, slope, sizes = (x[kept] for x in (cell, first, length, ways, slope, sizes))

    log_factorials = log_factorial(np.arange(counts.max() + 1))
    corner = first[:, :2, :2].reshape(-1, 4)
    common = ((first.sum(axis=2) - 1) * np.log(sizes)).sum(axis=1)
    common += log_factorials[corner].sum(axis=1) - log_factorials[first].sum(axis=(1, 2))
    steps = np.minimum(np.arange(width), length[:, None] - 1)
    log_weight = common[:, None] + np.log(ways[:, None] + steps * slope[:, None])
    for entry, change in zip(corner.T, SWAP.ravel(), strict=True):
        log_weight -= log_factorials[entry[:, None] + change * steps]
    return Runs(cell, first, length, np.where(np.arange(width) < length[:, None], log_weight, -np.inf))


def _matrices(counts: Integers, caused: Integers) -> tuple[Integers, Integers]:
    """Every way to share out each type's `caused` cases among the types present: its cell, and its matrix."""
    n_types = counts.shape[1]
    present = counts > 0
    last_present = n_types - 1 - present[:, ::-1].argmax(axis=1)
    cell = np.flatnonzero((caused >= 0).all(axis=1))
    matrices = np.zeros((len(cell), n_types, n_types), np.int32)
    for infected in range(n_types):
        left = caused[cell, infected]
        for infector in range(n_types - 1):
            is_free = present[cell, infector] & (infector < last_present[cell])
            source, taken = ranges(np.where(is_free, left + 1, 1))
            cell, matrices, left = cell[source], matrices[source], left[source] - taken
            matrices[:, infector, infected] = taken
        matrices[np.arange(len(cell)), last_present[cell], infected] = left
    return cell, matrices  # type: ignore[return-value]
