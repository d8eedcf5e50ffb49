"""Outbreaks with dates, simulated one case at a time. This shares no code with gwjax."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass
class World:
    """The truth. Days are whole numbers, and the data are taken at the end of the day `today`."""

    #: R, or mean[i][j]: the type-j cases that one type-i case causes.
    mean: object
    k: object
    #: The probabilities of a serial interval of 1, 2, 3 and more days.
    interval: object
    today: int
    index_probs: object = (1.0,)
    detection: float = 1.0
    #: The probabilities of a report 0, 1, 2 and more days after onset.
    report_delay: object = (1.0,)
    #: From this day of onset on, there are `ratio` times as many infections.
    change_on: float = np.inf
    ratio: float = 1.0
    #: The mean of the index cases, if it is not that of later cases.
    index_mean: object = None


def cluster(world, starts, rng, until=None, most=100_000):
    """Every case up to the day `until`, as (onset, type, infector's place or -1, day of report or inf)."""
    mean = np.atleast_2d(world.mean)
    k = np.broadcast_to(world.k, len(mean))
    interval, delay, index = map(np.cumsum, (world.interval, world.report_delay, world.index_probs))
    until = world.today if until is None else until
    highest = max(world.ratio, 1)

    def draw(cumulative):
        return int(cumulative.searchsorted(rng.random() * cumulative[-1]))

    def case(onset, kind, infector):
        return onset, kind, infector, onset + draw(delay) if rng.random() < world.detection else np.inf

    cases = [case(start, draw(index), -1) for start in starts]
    for place, (onset, kind, infector, _) in enumerate(cases):  # the list grows as it is read
        is_special = infector < 0 and world.index_mean is not None
        rates = np.atleast_2d(world.index_mean)[kind] if is_special else mean[kind]
        infectiousness = 1 if np.isinf(k[kind]) else rng.gamma(k[kind], 1 / k[kind])
        for infected, rate in enumerate(rates):
            for _ in range(rng.poisson(infectiousness * rate * highest)):
                day = onset + 1 + draw(interval)
                if day <= until and rng.random() * highest < (world.ratio if day >= world.change_on else 1):
                    cases.append(case(day, infected, place))
        if len(cases) > most:
            break
    return cases


def line_list(world, starts, rng, min_size=1, types=None):
    """The cases that are known today, of a cluster for each start: a day, or a list of its index cases' days."""
    rows = []
    for number, start in enumerate(starts):
        cases = cluster(world, np.atleast_1d(start).tolist(), rng)
        known = [
            (number, f"{number}-{place}", onset, kind, f"{number}-{infector}" if infector >= 0 else "")
            for place, (onset, kind, infector, report) in enumerate(cases)
            if report <= world.today
        ]
        rows += known if len(known) >= min_size else []
    table = pd.DataFrame(rows, columns=["cluster", "case", "onset", "type", "infector"])
    return table.drop(columns="type") if types is None else table.assign(type=np.array(types)[table.type])


def introductions(count, today, rng, doubling=np.inf, first=0):
    """Days from `first` to `today`, at a rate that is steady or doubles every so many days."""
    days = np.arange(first, today + 1)
    rate = 2.0 ** ((days - today) / doubling)
    return rng.choice(days, count, p=rate / rate.sum())
