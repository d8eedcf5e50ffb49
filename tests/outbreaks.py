"""Outbreaks simulated case by case, in order of onset, with the standard library alone.

Nothing here is shared with gwjax, so a test can record these cases as surveillance would and see whether a fit
recovers the truth.
"""

import heapq
import math
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Case(NamedTuple):
    type: int
    #: The place of its infector in the cluster, or None for an index case.
    infector: int | None
    #: 1 for an index case.
    generation: int
    #: Its day of onset. With no serial interval, the generations are a day apart.
    day: int


def poisson(rng: random.Random, mean: float) -> int:
    """The number of arrivals in a time of this length."""
    count, time = 0, rng.expovariate(1)
    while time < mean:
        count, time = count + 1, time + rng.expovariate(1)
    return count


def cluster(
    rng: random.Random,
    mean: float | Sequence[Sequence[float]],
    k: float | Sequence[float] = math.inf,
    index_probs: Sequence[float] = (1,),
    *,
    seeds: int = 1,
    stop_at: int = 1000,
    serial_interval: Sequence[float] = (1,),
    start: int = 0,
    last_day: float = math.inf,
    scale: Callable[[Case, int], float] = lambda infector, day: 1,
) -> list[Case]:
    """One cluster's cases in order of onset, until it ends, has `stop_at` cases, or passes `last_day`.

    Args:
        mean: R, or the mean number of cases of type j that one of type i causes, as mean[i][j].
        k: the shape of each case's gamma-distributed infectiousness; one, or one for each type.
        serial_interval: the chances of 1, 2, 3... days from an infector's onset to its case's.
        scale: what multiplies the mean, given the infector and its new case's day: for control measures.
    """
    rows = [[mean]] if isinstance(mean, int | float) else mean
    shapes = [k] * len(rows) if isinstance(k, int | float) else k
    index_types = rng.choices(range(len(rows)), index_probs, k=seeds)
    waiting = [(start, 0, rng.random(), Case(index_type, None, 1, start)) for index_type in index_types]
    heapq.heapify(waiting)
    cases: list[Case] = []
    while waiting and len(cases) < stop_at:
        case = heapq.heappop(waiting)[-1]
        shape = shapes[case.type]
        infectiousness = 1 if shape == math.inf else rng.gammavariate(shape, 1 / shape)
        for day, chance in enumerate(serial_interval, start=case.day + 1):
            for new_type, rate in enumerate(rows[case.type] if day <= last_day else ()):
                for _ in range(poisson(rng, infectiousness * rate * chance * scale(case, day))):
                    new = Case(new_type, len(cases), case.generation + 1, day)
                    heapq.heappush(waiting, (day, 1, rng.random(), new))
        cases.append(case)
    return cases


def clusters(count: int, *model, seed: int, **rules) -> list[list[Case]]:
    """So many independent clusters. The other arguments are those of `cluster`."""
    rng = random.Random(seed)
    return [cluster(rng, *model, **rules) for _ in range(count)]


def counts_by_type(cases: Sequence[Case], n_types: int) -> list[int]:
    return [sum(case.type == number for case in cases) for number in range(n_types)]
