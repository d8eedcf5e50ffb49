"""What every simulation needs: a generator, checked settings, and drawing until enough are recorded."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.table import Trees
from gwjax.shapes import Integers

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
