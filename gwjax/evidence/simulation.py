"""What the simulators of all kinds share."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Flags, Integers

_MAX_CLUSTERS = 20_000_000
_MAX_ATTEMPTS = 100_000_000
_AT_ONCE = 1_000_000
_LARGEST = 10**9
_attempts_left: ContextVar[float] = ContextVar("attempts_left", default=math.inf)


def generator(seed: int | np.random.Generator) -> np.random.Generator:
    if not (isinstance(seed, np.random.Generator) or (isinstance(seed, Integral) and seed >= 0)):
        raise InputError(f"seed is {seed!r}; give a whole number, 0 or more.")
    return np.random.default_rng(seed)


def check_counts(**counts: int) -> None:
    """Whole numbers by name. The first is how many to simulate."""
    for name, value in counts.items():
        if not isinstance(value, Integral) or not 1 <= value <= _LARGEST:
            raise InputError(f"{name} is {value!r}; it must be a whole number, from 1 to {_LARGEST:,}.")
    name, wanted = next(iter(counts.items()))
    if wanted > _MAX_CLUSTERS:
        raise BudgetError(f"{name} is {wanted:,}, over the budget of {_MAX_CLUSTERS:,}; simulate in parts.")


def check_chances(**chances: float) -> None:
    for name, value in chances.items():
        if not (isinstance(value, Real) and 0 <= value <= 1):
            raise InputError(f"{name} is {value}; it must be a probability, from 0 to 1.")


def check_settings(n_clusters: int, seeds: int, min_size: int, max_size: int, hide_types: float) -> None:
    check_counts(n_clusters=n_clusters, seeds=seeds, min_size=min_size, max_size=max_size)
    if max_size <= seeds or max_size < min_size:
        raise InputError(
            f"max_size is {max_size}; raise it above seeds ({seeds}) and to min_size ({min_size})."
        )
    check_chances(hide_types=hide_types)


@contextmanager
def attempts_limited_to(count: int) -> Iterator[None]:
    """Raise a `BudgetError` once the simulations inside have, together, tried so many observations."""
    token = _attempts_left.set(count)
    try:
        yield
    finally:
        _attempts_left.reset(token)


def until_enough(attempt: Callable[[int], tuple[NDArray, ...]], wanted: int) -> list[NDArray]:
    """The first `wanted` rows of the columns that `attempt(count)` gives for those recorded out of `count`."""
    pieces, tried, found = [], 0, 0
    while found < wanted:
        likely = (wanted - found) * (tried + 1) / (found + 1)
        if tried >= _AT_ONCE and tried + likely > _MAX_ATTEMPTS:
            raise BudgetError(
                f"Only {found:,} of {tried:,} simulated clusters were recorded, too few to reach {wanted:,}. "
                "Lower min_size or n_clusters, or raise detection."
            )
        count = min(int(np.ceil(likely)), _AT_ONCE)
        _attempts_left.set(_attempts_left.get() - count)
        if _attempts_left.get() < 0:
            raise BudgetError("The model records too few of its clusters for them to be simulated in time.")
        pieces.append(attempt(count))
        tried, found = tried + count, found + len(pieces[-1][0])
    return [np.concatenate(column)[:wanted] for column in zip(*pieces, strict=True)]


def in_table_order(table: Evidence, parts: Sequence[Integers], pieces: Sequence[NDArray]) -> NDArray:
    """Values that were drawn for the observations in each of the `parts` of a table's rows, as one column."""
    rows = np.concatenate(parts)
    return np.concatenate(pieces)[np.argsort(np.repeat(rows, table.frequency[rows]), kind="stable")]


def joined(tables: Sequence[Evidence]) -> tuple[Evidence, ...]:
    """Tables that were simulated alike, as one of each kind, with final sizes last."""
    by_kind: dict[str, list[Evidence]] = {}
    for table in sorted(tables, key=lambda table: table.kind == "final_sizes"):
        by_kind.setdefault(table.kind, []).append(table)
    return tuple(alike[0] if len(alike) == 1 else _end_to_end(alike) for alike in by_kind.values())


def _end_to_end(tables: Sequence[Evidence]) -> Evidence:
    def stacked(parts: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    columns: dict[str, object] = {**stacked([table.columns() for table in tables])}
    if trees := [
        table.trees[number] for table in tables if isinstance(table, Trees) for number in table.tree
    ]:
        # Each table numbers its own distinct trees, so they are listed afresh.
        infectors, case_types = zip(*trees, strict=True)
        columns |= {"infectors": infectors, "case_types": case_types, "tree": None}
    return tables[0].replace(
        **columns, covariates=stacked([table.covariates for table in tables]), labels=None
    )


_MOST_CASES = 20_000_000
# A generation this large never dies out in practice, and a larger one would only take longer to draw.
_WIDEST_GENERATION = 100_000


class Forest(NamedTuple):
    """The cases of some clusters, a cluster after a cluster and a generation after a generation."""

    #: For each cluster, the cases that it has here.
    sizes: Integers
    #: The clusters that were cut short. Their last generations are left out.
    capped: Flags
    #: For each case, its infector's place within its cluster, or NOBODY.
    infector: Integers
    type: Integers

    def by_cluster(self, values: Integers, chosen: Flags) -> NDArray[np.object_]:
        """A list of `values` for each chosen cluster."""
        listed, ends = values.tolist(), np.cumsum(self.sizes)[chosen].tolist()
        lists = (
            listed[end - size : end] for end, size in zip(ends, self.sizes[chosen].tolist(), strict=True)
        )
        return np.fromiter(lists, object, len(ends))


def grow_trees(sampler: Sampler, rng: np.random.Generator, seeds: Integers, max_size: int) -> Forest:
    """What follows from `seeds` [clusters, types]. A cluster that reaches `max_size` is capped."""
    n_clusters, n_types = seeds.shape
    reached, so_far = seeds.sum(axis=1), 0
    cluster, case_type = _one_by_one(seeds)
    generations = [(cluster, np.full(len(cluster), NOBODY), case_type)]
    while len(cluster):
        caused = sampler(rng, np.eye(n_types, dtype=np.int64)[case_type])
        np.add.at(reached, cluster, np.minimum(caused.sum(axis=1), max_size))
        caused[reached[cluster] >= max_size] = 0
        if so_far + caused.sum() > _MOST_CASES:
            raise BudgetError(
                f"These trees have over {_MOST_CASES:,} cases; lower max_size, or simulate fewer."
            )
        source, case_type = _one_by_one(caused)
        generations.append((cluster[source], so_far + source, case_type))
        so_far, cluster = so_far + len(cluster), cluster[source]

    cluster, infector, case_type = map(np.concatenate, zip(*generations, strict=True))
    order, sizes = np.argsort(cluster, kind="stable"), np.bincount(cluster, minlength=n_clusters)
    place = np.argsort(order) - (np.cumsum(sizes) - sizes)[cluster]
    infector = np.where(infector == NOBODY, NOBODY, place[infector])
    return Forest(sizes, reached >= max_size, infector[order], case_type[order])


def count_generations(sampler: Sampler, rng: np.random.Generator, seeds: Integers, most: int) -> Integers:
    """How many generations follow from `seeds` [chains, types], the first included, counted up to `most`."""
    lengths, going, newest = np.ones(len(seeds), np.int64), np.arange(len(seeds)), seeds
    for length in range(2, most + 1):
        newest = sampler(rng, newest)
        is_endless = newest.sum(axis=1) >= _WIDEST_GENERATION
        goes_on = newest.any(axis=1) & ~is_endless
        lengths[going[goes_on]], lengths[going[is_endless]] = length, most
        going, newest = going[goes_on], newest[goes_on]
        if not len(going):
            break
    return lengths


def _one_by_one(counts: Integers) -> tuple[Integers, Integers]:
    """The row and the column of each item that a table counts."""
    row, column = np.nonzero(counts)
    return np.repeat(row, counts[row, column]), np.repeat(column, counts[row, column])
