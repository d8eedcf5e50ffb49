"""A parameter as a curve over a number or a date in its formula, and where the curve of R crosses 1."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gwjax.model.priors import as_parameters
from gwjax.model.processes import Predictor
from gwjax.results import labels
from gwjax.results.record import Record
from gwjax.shapes import Floats
from gwjax.study.formulas.design import At, Design, Level, rows_at
from gwjax.study.formulas.variables import Category, Number, as_floats
from gwjax.study.vectors import Quantity

#: More curves than this cannot be told apart in one plot.
_MOST_CURVES = 6
#: The points at which a crossing is looked for within the data: many more than a spline has knots.
_POINTS = 61
#: And beyond each end of the data, as multiples of their range.
_BEYOND = np.geomspace(0.05, 10, 12)


class Curve(NamedTuple):
    """A parameter along one column, at the categories in `at`."""

    label: str
    at: At


class Threshold(NamedTuple):
    """A value of a covariate at which R crosses 1. A date is ISO text.

    Attributes:
        column: the covariate. Any other number is at its mean, and a random effect at 0.
        group: the categories for which it holds, such as "region=north"; empty if the formula has none.
        direction: whether R "falls" or "rises" through 1 as the covariate grows.
        estimate: where the estimate of R is 1.
        lower, upper: the ends of the values around it at which the 95% interval of R includes 1. An end is None if
            the data do not bound it, and both are None for a maximum-likelihood fit.
        is_extrapolated: whether the estimate lies outside the range of the data.
    """

    column: str
    group: str
    direction: Literal["falls", "rises"]
    estimate: float | str
    lower: float | str | None
    upper: float | str | None
    is_extrapolated: bool


def columns(fit: Record, parameter: str) -> list[str]:
    """The numbers and dates over which a parameter has a curve."""
    structure = fit.study.structure.of_fit(fit.values)
    variation = structure.variations.get(parameter)
    if variation is None or variation.axes or (parameter == "R" and structure.renames_R):
        return []
    variables = variation.design.variables
    numbers = dict.fromkeys(
        variable.use.column for variable in variables if not isinstance(variable, Category)
    )
    return [column for column in numbers if 0 < len(along(fit, parameter, column)) <= _MOST_CURVES]


def along(fit: Record, parameter: str, column: str) -> list[Curve]:
    """A curve for each combination of fixed categories that the data have."""
    variation = fit.study.structure.variations[parameter]
    variables = variation.design.variables
    categories = {variable.use.column for variable in variables if isinstance(variable, Category)}
    if column in categories:
        return []
    found = {}
    for level in variation.levels:
        parts = labels.level_parts(level.label, fit.study)
        label = ",".join(f"{name}={value}" for name, value in parts if name in categories)
        found[label] = Curve(label, {name: level.at[name] for name in categories})
    return list(found.values())


def is_on(level: Level, column: str, fit: Record) -> bool:
    """Whether a reported level is just a point on a curve over this column."""
    return not level.has_effect and column in dict(labels.level_parts(level.label, fit.study))


def off_curves(fit: Record, parameter: str) -> list[Quantity]:
    """The values of a parameter in its groups, without those that are just points on its curves."""
    quantities, drawn = labels.quantities(fit), columns(fit, parameter)
    return [
        quantities[label]
        for label, level in labels.by_level(fit, parameter).items()
        if not any(is_on(level, column, fit) for column in drawn)
    ]


def values_at(fit: Record, parameter: str, ats: Sequence[At]) -> Floats:
    """[draws, ats]: a scalar parameter at some covariates."""
    structure = fit.study.structure
    variation = structure.variations[parameter]
    predictor = Predictor.of(variation, rows_at(variation.design, ats))
    return np.asarray(predictor(as_parameters(structure, fit.draws())))


def thresholds(fit: Record) -> Iterator[Threshold]:
    """Where each curve of R crosses 1.

    With log R = a + b x that is x = -a / b, a ratio, whose draws have no useful quantiles when the sign of b is in
    doubt. So the interval is found as in Fieller's method, by inverting that of R: it is the stretch of x over which
    R's interval includes 1. Where the sign of b is certain, its ends are the 2.5% and 97.5% points of -a / b.
    """
    for column in columns(fit, "R"):
        design = fit.study.structure.variations["R"].design
        if not any(by.use.column == column for grouping in design.groupings for by in grouping.by):
            for curve in along(fit, "R", column):
                yield from _crossings(fit, design, column, curve)


def _crossings(fit: Record, design: Design, column: str, curve: Curve) -> Iterator[Threshold]:
    from scipy.optimize import brentq  # slow to import, and few fits need it

    observed = design.covariates[column]
    is_date = observed.dtype.kind == "M"
    first, last = as_floats(np.array([observed.min(), observed.max()]))

    def value(x: float) -> float | str:
        return str(np.datetime64(round(x), "D")) if is_date else float(x)

    def log_R(points: Sequence[float] | Floats) -> Floats:
        """[3, points]: the median, and the lower and upper ends of the interval."""
        with np.errstate(all="ignore"):  # far beyond the data, R may overflow
            R = values_at(fit, "R", [{**curve.at, column: value(x)} for x in points])
            return np.quantile(np.log(np.clip(R, 1e-300, 1e300)), [0.5, 0.025, 0.975], axis=0)

    def clearance(points: Sequence[float] | Floats) -> Floats:
        """Positive where the interval of R excludes 1."""
        _, lower, upper = log_R(points)
        return np.maximum(lower, -upper)

    def root(function: Callable[[list[float]], Floats], start: float, end: float) -> float:
        return float(brentq(lambda x: function([x]).flat[0], start, end, xtol=1e-7 * (last - first)))

    def end_of_interval(crossing: float, outwards: Floats) -> float | str | None:
        if fit.algorithm == "mle" or not len(outwards):
            return None
        points = np.r_[crossing, outwards]
        is_clear = clearance(points) > 0
        if not is_clear.any():
            return None
        place = int(is_clear.argmax())
        return value(root(clearance, points[place - 1], points[place]) if place else crossing)

    grid = _search_grid(design, column, first, last)
    is_above = log_R(grid)[0] > 0
    for place in np.flatnonzero(np.diff(is_above)):
        crossing = root(log_R, grid[place], grid[place + 1])
        lower, upper = (end_of_interval(crossing, side) for side in (grid[place::-1], grid[place + 1 :]))
        # Any slope, however doubtful, reaches 1 somewhere. Only one that reaches it near the data is worth giving.
        distance = max(first - crossing, crossing - last, 0)
        if distance <= (last - first if fit.algorithm == "mle" or None in (lower, upper) else math.inf):
            direction: Literal["falls", "rises"] = "falls" if is_above[place] else "rises"
            yield Threshold(column, curve.label, direction, value(crossing), lower, upper, bool(distance > 0))


def _search_grid(design: Design, column: str, first: float, last: float) -> Floats:
    """The range of the data and, for a straight line, beyond it. A spline says nothing there."""
    within = np.linspace(first, last, _POINTS)
    uses = [variable for variable in design.variables if variable.use.column == column]
    if len(uses) > 1 or not isinstance(uses[0], Number):
        return within
    below, above = first - (last - first) * _BEYOND[::-1], last + (last - first) * _BEYOND
    if uses[0].use.function in ("log", "sqrt"):  # which exist only above 0
        below = first / (1 + 10 * _BEYOND[::-1])
    return np.unique(np.r_[below, within, above])
