"""Observed clusters as weighted sums of cells: one term for each way to fill in what was not recorded."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import comb
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from gwjax.data.clusters import Clusters
from gwjax.errors import BudgetError, InputError
from gwjax.finalsize.first.cells import Cells, Event, Integers, compositions

Untyped = Literal["weighted", "unweighted"]

MAX_COMPLETIONS, MAX_COMPLETIONS_TOTAL = 50_000, 1_000_000
_MAJOR = len(Event)  # an event that the extinction probability answers, not the engine


class _Block(NamedTuple):
    seeds: Integers
    counts: Integers
    event: int
    log_weight: Any
    sign: int = 1


@dataclass(frozen=True)
class Terms:
    """Sums of terms, each sign * weight * prod_i index_probs[i]^seeds[i] * P(source).

    There is a sum for each cluster, and then one for each condition under which clusters were recorded.
    """

    cells: Cells
    #: The index cases of each major outbreak. As sources, these follow the cells.
    majors: Integers
    n_sums: int
    sum: Integers
    source: Integers
    seeds: Integers
    log_weight: NDArray[np.float64]
    sign: Integers
    #: For each cluster, the sum that it is divided by; `n_sums` if there is none.
    condition: Integers


def expand(clusters: Clusters, untyped: Untyped, thinned: bool) -> Terms:
    """The terms for each row of `clusters`. If `thinned`, cases can go undetected."""
    if untyped not in ("weighted", "unweighted"):
        raise InputError(f"untyped is {untyped!r}; use 'weighted' or 'unweighted'.")
    if thinned:  # the first case to be detected need not be an index case
        clusters = clusters.replace(index_counts=0, untyped_index=0)
    if untyped == "unweighted":  # the published rule does not use that the index case was an untyped one
        clusters = clusters.replace(untyped_index=0)
    selected = clusters.min_size > (0 if thinned else clusters.seeds)
    _refuse_too_many(clusters, selected)
    rows = range(len(clusters.counts))
    sums = [list(_cluster(clusters, row, untyped == "weighted", thinned)) for row in rows]
    names = [clusters.describe(row) for row in rows]
    for name, blocks in zip(names, sums, strict=True):
        if not any(len(block.counts) for block in blocks):
            raise InputError(
                f"{name} has more index cases than cases; lower its seeds, or model partial detection."
            )

    rules, rule = np.unique(
        np.column_stack([clusters.seeds, clusters.min_size])[selected], axis=0, return_inverse=True
    )
    for n_seeds, min_size in rules:
        seeds = compositions(n_seeds, len(clusters.types))
        sums.append([_total_at_least(seeds, min_size, _log_multinomial(seeds))])
        names.append(f"the chance of reaching the minimum size {min_size}")
    condition = np.full(len(rows), len(sums))
    condition[selected] = len(rows) + rule.ravel()
    return _gather(sums, names, condition)


def _refuse_too_many(clusters: Clusters, selected: NDArray[np.bool_]) -> None:
    n, total = len(clusters.types), 0

    def spread(cases: Any, places: int = n) -> int:
        return comb(int(cases) + places - 1, places - 1)

    only_total = clusters.censored & (clusters.counts <= clusters.index_counts).all(axis=1)
    open_cases = np.maximum(clusters.sizes, clusters.min_size) - clusters.counts.sum(axis=1)
    open_cases = np.where(clusters.major | only_total | (n == 1), 0, open_cases - clusters.untyped_index)
    for row, unidentified in enumerate(clusters.unidentified_index):
        # A censored cluster is completed to every smaller size too, which is one more place to put a case.
        ways = spread(open_cases[row], n + int(clusters.censored[row]))
        ways *= spread(clusters.untyped_index[row]) * spread(unidentified)
        ways = max(ways, spread(clusters.seeds[row] * selected[row]))
        total += ways
        for need, budget in ((ways, MAX_COMPLETIONS), (total, MAX_COMPLETIONS_TOTAL)):
            if need > budget:
                raise BudgetError(
                    f"With {clusters.describe(row)} there are {need:,} ways to complete the missing types, over "
                    f"the budget of {budget:,}. Merge types, or censor the cluster at its typed cases."
                )


def _cluster(clusters: Clusters, row: int, weighted: bool, thinned: bool) -> Iterator[_Block]:
    n = len(clusters.types)
    typed, known = clusters.counts[row], clusters.index_counts[row]
    for hidden in compositions(clusters.untyped_index[row], n):
        for unidentified in compositions(clusters.unidentified_index[row], n):
            seeds = known + hidden + unidentified
            log_orders = _log_multinomial(np.stack([known, hidden, unidentified])).sum()
            certain = seeds * (not thinned)
            if clusters.major[row]:
                yield _Block(seeds, 0 * seeds[None], _MAJOR, log_orders)
            elif clusters.censored[row]:
                total = max(clusters.sizes[row], clusters.min_size[row])
                yield from _at_least(seeds, certain, np.maximum(typed + hidden, certain), total, log_orders)
            else:
                others = compositions(clusters.untyped[row] - hidden.sum(), n)
                others = others[(typed + hidden + others >= certain).all(axis=1)]
                # The ways to choose which cases lost their labels; an identified index case is not a choice.
                log_ways = _log_multinomial(np.stack(np.broadcast_arrays(others, typed - known), axis=2)).sum(
                    axis=1
                )
                yield _Block(seeds, typed + hidden + others, Event.EXACTLY, log_orders + weighted * log_ways)


def _at_least(
    seeds: Integers, certain: Integers, least: Integers, total: int, log_weight: Any
) -> Iterator[_Block]:
    """At least `least` of each type and `total` in all, when `certain` cases are bound to be counted."""
    known = int(least.sum())
    if len(seeds) == 1 or (least == certain).all():
        yield _total_at_least(seeds[None], max(total, known), log_weight)
        return
    yield _Block(seeds, np.where(least > certain, least, 0)[None], Event.AT_LEAST, log_weight)
    if total > known:
        too_few = least + compositions(total - known - 1, len(seeds) + 1)[:, :-1]
        yield _Block(seeds, too_few, Event.EXACTLY, log_weight, sign=-1)


def _total_at_least(seeds: Integers, total: int, log_weight: Any) -> _Block:
    counts = np.zeros_like(seeds)
    counts[:, 0] = total
    return _Block(seeds, counts, Event.TOTAL_AT_LEAST, log_weight)


def _log_multinomial(counts: Integers) -> Any:
    return gammaln(counts.sum(axis=-1) + 1) - gammaln(counts + 1).sum(axis=-1)


def _gather(sums: list[list[_Block]], names: list[str], condition: Integers) -> Terms:
    """Flatten the sums, so that a cell which several of them need is evaluated once."""
    blocks = [block for blocks in sums for block in blocks]
    lengths = [len(block.counts) for block in blocks]
    sum_of = np.repeat([number for number, blocks in enumerate(sums) for _ in blocks], lengths)
    seeds = np.concatenate([np.broadcast_to(block.seeds, block.counts.shape) for block in blocks])
    events = np.repeat([int(block.event) for block in blocks], lengths)
    keys = np.column_stack([events, seeds, np.concatenate([block.counts for block in blocks])])
    sources, first, source = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    n, is_cell = seeds.shape[1], sources[:, 0] != _MAJOR
    cells = sources[is_cell]
    return Terms(
        cells=Cells(
            cells[:, 1 : n + 1], cells[:, n + 1 :], cells[:, 0], [names[i] for i in sum_of[first[is_cell]]]
        ),
        majors=sources[~is_cell, 1 : n + 1],
        n_sums=len(sums),
        sum=sum_of,
        source=source.ravel(),
        seeds=seeds,
        log_weight=np.concatenate([np.broadcast_to(block.log_weight, len(block.counts)) for block in blocks]),
        sign=np.repeat([block.sign for block in blocks], lengths),
        condition=condition,
    )
