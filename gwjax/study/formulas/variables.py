"""A column as a category, a number or a smooth curve. Each learns its coding from the data, and then keeps it."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.shapes import Floats, Integers
from gwjax.study.formulas.syntax import FIRST_PERIOD, FUNCTIONS, PERIOD, Use

#: Text, numbers or dates.
Column = NDArray[np.generic]

DAYS_IN_A_TREND = 30
_CALENDAR = ("year", "month", "week")
_DEFAULT_DF = 4
_DAY = np.timedelta64(1, "D")


class Variable(ABC):
    """One use of a column.

    In a term it is coded in full, or else `reduced`: without the part that a lower term of the formula has.
    """

    #: What each column of the full coding is called.
    labels: tuple[str, ...]

    def __init__(self, use: Use, column: Column) -> None:
        self.use, self.dtype = use, column.dtype

    @abstractmethod
    def full(self, column: Column) -> Floats:
        """[rows, labels]"""

    def reduced(self, column: Column) -> Floats:
        return self.full(column)[:, 1:]

    @property
    def reduced_labels(self) -> tuple[str, ...]:
        return self.labels[1:]

    @abstractmethod
    def even(self, column: Column, reduced: bool) -> Floats:
        """A coding that singles out no level and has no unit: the default prior is the same on all its columns."""


class Category(Variable):
    def __init__(self, use: Use, column: Column) -> None:
        super().__init__(use, column)
        keys, first = np.unique(self._keys(column), return_index=True)
        self.levels = self._reference_first(self._names(column[first]))
        self.labels = tuple(f"{use.column}={level}" for level in self.levels)
        if use.function == "cut" and len(keys) <= len(use.arguments):
            raise InputError(
                f"{use} leaves a period with no data: {use.column} runs from {text_of(column.min())} to "
                f"{text_of(column.max())}. Move or remove a cut."
            )

    def codes(self, column: Column) -> Integers:
        """The number of each row's level."""
        distinct, place = np.unique(column, return_inverse=True)
        number_of = {level: number for number, level in enumerate(self.levels)}
        names = self._names(distinct)
        if unseen := [name for name in names if name not in number_of]:
            raise InputError(
                f"The data have no {self.use.column} {unseen[0]!r}. {suggest(unseen[0], self.levels)}"
            )
        return np.array([number_of[name] for name in names])[place]

    def full(self, column: Column) -> Floats:
        return (self.codes(column)[:, None] == np.arange(len(self.levels))).astype(float)

    def even(self, column: Column, reduced: bool) -> Floats:
        return self.full(column) - (1 / len(self.levels) if reduced else 0)

    def _reference_first(self, levels: list[str]) -> tuple[str, ...]:
        """Ratios are to the first level, which C(period, 'before') chooses."""
        if self.use == Use(PERIOD) and FIRST_PERIOD in levels:
            return tuple(sorted(levels, key=lambda level: level != FIRST_PERIOD))
        if self.use.function != "C" or not self.use.arguments:
            return tuple(levels)
        reference = text_of(self.use.arguments[0], digits=15)
        if reference not in levels:
            raise InputError(
                f"The data have no {self.use.column} {reference!r} to compare with. {suggest(reference, levels)}"
            )
        return (reference, *(level for level in levels if level != reference))

    def _keys(self, column: Column) -> Column:
        """Values that are equal within a level, and put the levels in order."""
        match self.use.function:
            case "cut":
                return np.searchsorted(self._cuts(), column, side="right")
            case "week":  # its Monday; day 0 was a Thursday
                return column - (column.astype(np.int64) + 3) % 7 * _DAY  # type: ignore[operator]
            case "year" | "month":
                return column.astype(f"datetime64[{self.use.function[0].upper()}]")
        return column

    def _names(self, column: Column) -> list[str]:
        if self.use.function != "cut":
            return [text_of(key, digits=15) for key in self._keys(column)]
        cuts = self._cuts()
        if self.dtype.kind == "M":
            between = [f"{start} to {end - _DAY}" for start, end in pairwise(cuts)]
            names = [f"before {cuts[0]}", *between, f"from {cuts[-1]}"]
        else:
            between = [f"{start:g} to under {end:g}" for start, end in pairwise(cuts)]
            names = [f"under {cuts[0]:g}", *between, f"from {cuts[-1]:g}"]
        return [names[period] for period in self._keys(column)]

    def _cuts(self) -> Column:
        return np.unique(as_column(f"A cut of {self.use.column}", self.use.arguments, self.dtype))


class Number(Variable):
    def __init__(self, use: Use, column: Column, frequency: Integers) -> None:
        super().__init__(use, column)
        self.labels = (str(use),)
        values = self._values(column)
        self.mean = np.average(values, weights=frequency)
        # Two standard deviations are as far as the two halves of a category are apart (Gelman 2008).
        self.spread = 2 * np.sqrt(np.average((values - self.mean) ** 2, weights=frequency))

    @property
    def reduced_labels(self) -> tuple[str, ...]:
        return self.labels

    def full(self, column: Column) -> Floats:
        return self.reduced(column) if self.dtype.kind == "M" else self._values(column)[:, None]

    def reduced(self, column: Column) -> Floats:
        return self._values(column)[:, None] - self.mean

    def even(self, column: Column, reduced: bool) -> Floats:
        return (self.reduced(column) if reduced else self.full(column)) / self.spread

    def _values(self, column: Column) -> Floats:
        values, (name, function, arguments) = as_floats(column), self.use
        if function == "per":
            if isinstance(arguments[0], str) or arguments[0] <= 0:
                raise InputError(f"{self.use} needs a number above 0, as in {FUNCTIONS['per'][0]}.")
            return values / arguments[0]
        if function in ("log", "sqrt"):
            if values.min() < 0 or (function == "log" and values.min() == 0):
                raise InputError(
                    f"{self.use} does not exist where {name} is {values.min():g}; use {name} as it is."
                )
            return np.log(values) if function == "log" else np.sqrt(values)
        return values / DAYS_IN_A_TREND if self.dtype.kind == "M" else values


class Curve(Variable):
    """A natural cubic spline, stated by its height at each knot: a category whose levels shade into each other."""

    def __init__(self, use: Use, column: Column) -> None:
        super().__init__(use, column)
        distinct = np.unique(column)
        df = use.arguments[0] if use.arguments else float(min(_DEFAULT_DF, len(distinct) - 1))
        if isinstance(df, str) or not df.is_integer() or not 1 <= df < len(distinct):
            raise InputError(
                f"{use} needs a whole number of degrees of freedom, from 1 to {len(distinct) - 1}: "
                f"{use.column} has {len(distinct)} different values."
            )
        self.knots = distinct[np.linspace(0, len(distinct) - 1, int(df) + 1).round().astype(int)]
        self.labels = tuple(f"{use.column}={text}" for text in texts_of(self.knots))

    def full(self, column: Column) -> Floats:
        return spline_weights(as_floats(self.knots), as_floats(column))

    def even(self, column: Column, reduced: bool) -> Floats:
        knots = as_floats(self.knots)
        # Heights at near knots are alike: a Matern (3/2) correlation that reaches over half the range.
        distance = np.sqrt(3) * np.abs(knots[:, None] - knots) / (np.ptp(knots) / 2)
        root = np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-9 * np.eye(len(knots)))
        return self.full(column) @ (root - root.mean(axis=0) if reduced else root)


def variable_for(use: Use, column: Column, frequency: Integers, makes_groups: bool) -> Variable:
    is_text, is_date = column.dtype.kind == "U", column.dtype.kind == "M"
    if use.function in _CALENDAR and not is_date:
        raise InputError(f"{use} needs dates, but {use.column} has values such as {text_of(column[0])!r}.")
    if (is_text and use.function not in ("", "C")) or (is_date and use.function in ("log", "sqrt")):
        raise InputError(f"{use} needs numbers, but {use.column} has values such as {text_of(column[0])!r}.")
    if (column == column[0]).all():
        raise InputError(
            f"{use.column} is {text_of(column[0])} throughout, so there is nothing to compare. Remove it."
        )
    if is_text or use.function in ("C", "cut", *_CALENDAR) or (makes_groups and not use.function):
        return Category(use, column)
    if makes_groups:
        raise InputError(f"{use} cannot make groups; put a column of labels after the |.")
    return Curve(use, column) if use.function == "s" else Number(use, column, frequency)


def spline_weights(knots: Floats, points: Floats) -> Floats:
    """[points, knots]: the natural cubic spline through heights at the knots, straight beyond the outer ones."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = np.clip(points, knots[0], knots[-1])
    return np.asarray(spline(inside) + spline(inside, 1) * (points - inside)[:, None])


def as_floats(column: Column) -> Floats:
    """Numbers as they are, and dates as days."""
    return (column.astype(np.int64) if column.dtype.kind == "M" else column).astype(float)


def as_column(name: str, values: ArrayLike, dtype: np.dtype[np.generic]) -> Column:
    """Values that a user gave, as the kind of column that the data have."""
    given = np.atleast_1d(values)
    if dtype.kind == "U":
        return np.array([text_of(value, digits=15) for value in given])
    try:
        if dtype.kind == "M" and given.dtype.kind not in "iuf":
            days = np.array([str(value)[:10] for value in given], dtype)
            if not np.isnat(days).any():
                return days
        elif dtype.kind != "M" and np.isfinite(given.astype(float)).all():
            return given.astype(float)
    except (TypeError, ValueError):
        pass
    wanted = "a date in quotes, as in '2024-03-01'" if dtype.kind == "M" else "a number"
    raise InputError(f"{name} is {', '.join(map(str, given))}; it must be {wanted}.")


def text_of(value: object, digits: int = 4) -> str:
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def texts_of(distinct: Column) -> list[str]:
    """Short texts for different values, which differ too."""
    spellings = ([text_of(value, digits) for value in distinct] for digits in (4, 7, 17))
    return next(texts for texts in spellings if len(set(texts)) == len(texts))
