"""The serial interval and the reporting delay, as probabilities of whole days. Nothing here imports JAX.

Two events a time x apart, the first at a uniform time of day, fall s calendar days apart with probability
max(1 - |x - s|, 0). A continuous distribution is weighed by that triangle, as in Cori et al. (2013) and Hart et al.
(2024). The result is the second difference, at s, of the integrated distribution function E[max(s - X, 0)].
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gwjax.declarations import is_list, is_number, number
from gwjax.errors import InputError
from gwjax.io.options import option
from gwjax.io.table import read_table
from gwjax.shapes import Floats

#: A distribution ends on the day by which this share of it has passed, and that day takes the rest.
_KEPT = 0.9999
#: The work for each day of data grows with the longest delay, and data that need more have a coarser unit.
_MOST_DAYS = 1500
#: Probabilities that were rounded to two or three digits may miss 1 by this much.
_ROUNDING = 0.02
#: The day of a list's first probability: a case cannot fall ill on its infector's day, but can be reported on its own.
_FIRST_DAY = {"serial_interval": 1, "report_delay": 0}

#: A delay as a study holds it: its mean and standard deviation, or daily probabilities, which sum to 1.
Stated = tuple[float, ...]
#: From days x, a mean and a standard deviation to P(X <= x) and E[X; X <= x] / E[X].
_Family = Callable[[Floats, float, float], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Delay:
    """The distribution of a whole number of days.

    Examples:
        >>> interval = Delay.serial_interval((7, 3.5))
        >>> round(interval.mean, 1), interval.longest
        (7.0, 28)
    """

    #: The probabilities of 0, 1, 2 and more days. They sum to 1, and the last is not 0.
    daily: Stated

    @classmethod
    def serial_interval(cls, stated: Stated, family: str = "gamma") -> Self:
        """From the infector's onset to the infectee's, which is at least a day later."""
        if is_daily(stated):
            return cls((0.0, *stated))
        same_day, next_day, *later = _discretised("serial_interval", family, *stated)
        return cls((0.0, same_day + next_day, *later))

    @classmethod
    def report_delay(cls, stated: Stated | None) -> Self:
        """From a case's onset to its being in the data."""
        if stated is None:
            return cls((1.0,))
        return cls(stated if is_daily(stated) else _discretised("report_delay", "gamma", *stated))

    @cached_property
    def pmf(self) -> Floats:
        """`daily` as an array, so that `pmf[s]` is the probability of s days."""
        return np.array(self.daily)

    @property
    def shortest(self) -> int:
        return int(np.argmax(self.pmf > 0))

    @property
    def longest(self) -> int:
        return len(self.daily) - 1

    @property
    def mean(self) -> float:
        return float(self.pmf @ np.arange(len(self.pmf)))

    @property
    def sd(self) -> float:
        return math.sqrt(self.pmf @ (np.arange(len(self.pmf)) - self.mean) ** 2)

    def cdf(self, days: ArrayLike) -> Floats:
        """The probability of at most so many days."""
        passed = np.r_[0, np.cumsum(self.pmf)[:-1], 1]
        return passed[np.clip(np.add(days, 1), 0, len(self.pmf)).astype(np.int64)]

    def quantile(self, share: float) -> int:
        """The first day by which this share has passed."""
        return min(int(np.searchsorted(np.cumsum(self.pmf), share)), self.longest)


def is_daily(stated: Stated) -> bool:
    """Whether these are daily probabilities. A mean and a standard deviation that sum to 1 are never accepted."""
    return len(stated) != 2 or math.isclose(sum(stated), 1)


def stretched(stated: Stated, factor: float) -> Stated:
    """A serial interval that is `factor` times as long. Daily probabilities are shared between the nearest days."""
    if not is_daily(stated):
        return max(stated[0] * factor, 1.0), stated[1] * factor
    moved = np.maximum(np.arange(1, len(stated) + 1) * factor, 1)
    days = np.arange(1, math.ceil(moved[-1]) + 1)
    return tuple((np.maximum(1 - np.abs(days[:, None] - moved), 0) @ stated).tolist())


def check_delay(name: str, value: object, types: tuple[str, ...] = ()) -> Stated:
    """The setting `name` from "MEAN,SD", two numbers, a file, or a list of daily probabilities."""
    if is_list(value):
        numbers = tuple(number(name, entry) for entry in value)
        is_pair = len(numbers) == 2 and abs(sum(numbers) - 1) > _ROUNDING
        return _mean_and_sd(name, *numbers) if is_pair else _probabilities(name, np.array(numbers))
    parts = str(value).split(",")
    if all(map(is_number, parts)):
        if len(parts) == 2:
            return _mean_and_sd(name, *map(float, parts))
    elif isinstance(value, str | os.PathLike) and Path(value).expanduser().is_file():
        return _read(name, Path(value))
    raise InputError(
        f"{option(name)} is {value!r}. Give its mean and standard deviation in days, as in "
        f"{option(name, '7,3.5')}, or an existing file with the probability of each day."
    )


def _mean_and_sd(name: str, mean: float, sd: float) -> Stated:
    if not (0 < mean < math.inf and 0 < sd < math.inf):
        raise InputError(
            f"{option(name)} has mean {mean:g} and standard deviation {sd:g}; both must be above 0."
        )
    if (mean < 1 and name == "serial_interval") or abs(mean + sd - 1) <= _ROUNDING:
        raise InputError(
            f"{option(name)} has a mean of {mean:g}, which is a day or less. Give it in days, not in weeks "
            "or months, or give a file with the probability of each day."
        )
    return mean, sd


def _read(name: str, path: Path) -> Stated:
    """A column or a row of probabilities, or two columns: the day and its probability."""
    table = read_table(path)
    if not any(table.number(cell) is not None for cell in table.cells[0]):
        table = table.select(slice(1, None))
    numbers = np.array([[table.number(cell) for cell in row] for row in table.cells], float)
    if not numbers.size or (numbers.shape[1] > 2 and len(numbers) > 1):
        raise InputError(
            f"{table.name} must have one column, of probabilities, or two: the day and its probability."
        )
    if len(unread := np.flatnonzero(np.isnan(numbers).any(axis=1))):
        raise InputError(f"{table.where(unread[0])} has a cell that is not a number; correct it.")
    if numbers.shape[1] != 2 or (len(numbers) == 1 and numbers[0, 0] % 1):
        return _probabilities(table.name, numbers.ravel())

    days, chances = numbers.T
    is_repeat = np.r_[False, np.diff(days) <= 0]
    if len(wrong := np.flatnonzero((days % 1 != 0) | (days < 0) | (days > _MOST_DAYS) | is_repeat)):
        raise InputError(
            f"{table.where(wrong[0])}: the day is {days[wrong[0]]:g}. The first column must hold whole days from "
            f"0 to {_MOST_DAYS:,} in rising order, and the second their probabilities."
        )
    # As for a continuous serial interval, day 0 goes to day 1.
    place = np.maximum(days - _FIRST_DAY[name], 0).astype(int)
    return _probabilities(table.name, np.bincount(place, chances).astype(float))


def _probabilities(source: str, chances: Floats) -> Stated:
    if (chances < 0).any():
        raise InputError(f"{source} has a probability of {chances.min():g}; none can be below 0.")
    if not abs(chances.sum() - 1) <= _ROUNDING:
        raise InputError(
            f"The daily probabilities in {source} sum to {chances.sum():.4g}, not to 1. Give the probability of "
            "each day: not percentages, counts or cumulative probabilities. If days are missing, add them."
        )
    chances = np.trim_zeros(chances, "b")
    if len(chances) > _MOST_DAYS:
        raise InputError(
            f"{source} has {len(chances):,} daily probabilities, and the limit is {_MOST_DAYS:,}."
        )
    # Probabilities that were checked before stay as they are, to the last digit.
    total = 1 if math.isclose(chances.sum(), 1, rel_tol=1e-13) else chances.sum()
    return tuple((chances / total).tolist())


@lru_cache(maxsize=64)
def _discretised(name: str, family: str, mean: float, sd: float) -> Stated:
    """The probabilities of 0, 1, 2 and more days."""
    days = np.arange(1.0, _MOST_DAYS + 2)
    passed, share_of_mean = FAMILIES[family](days, mean, sd)
    if not passed[-2] >= _KEPT:
        raise InputError(
            f"{option(name)} with mean {mean:g} and standard deviation {sd:g} can be longer than {_MOST_DAYS:,} "
            "days. Check that it is in days. If it is, number the onsets in weeks or months, and give it in those."
        )
    integrated = np.r_[0, 0, days * passed - mean * share_of_mean]
    last = int(days[np.argmax(passed >= _KEPT)])
    daily = np.maximum(np.diff(integrated, 2)[:last], 0).tolist()
    return (*daily, 1 - math.fsum(daily))


def _gamma(days: Floats, mean: float, sd: float) -> tuple[Floats, Floats]:
    from scipy.special import gammainc  # slow to import, and only needed with a serial interval

    shape, rate = (mean / sd) ** 2, mean / sd**2
    return gammainc(shape, rate * days), gammainc(shape + 1, rate * days)


def _lognormal(days: Floats, mean: float, sd: float) -> tuple[Floats, Floats]:
    from scipy.special import ndtr

    sigma = math.sqrt(math.log1p((sd / mean) ** 2))
    score = np.log(days / mean) / sigma
    return ndtr(score + sigma / 2), ndtr(score - sigma / 2)


def _weibull(days: Floats, mean: float, sd: float) -> tuple[Floats, Floats]:
    from scipy.optimize import brentq
    from scipy.special import gammainc

    def excess_variation(inverse_shape: float) -> float:
        """log(E[X^2] / E[X]^2), less what it should be."""
        log_ratio = math.lgamma(1 + 2 * inverse_shape) - 2 * math.lgamma(1 + inverse_shape)
        return log_ratio - math.log1p((sd / mean) ** 2)

    inverse_shape = brentq(excess_variation, 1e-12, 1e3, xtol=1e-15)
    log_scale = math.log(mean) - math.lgamma(1 + inverse_shape)
    with np.errstate(over="ignore"):
        hazard = np.exp((np.log(days) - log_scale) / inverse_shape)
    return -np.expm1(-hazard), gammainc(1 + inverse_shape, hazard)


FAMILIES: dict[str, _Family] = {"gamma": _gamma, "lognormal": _lognormal, "weibull": _weibull}
