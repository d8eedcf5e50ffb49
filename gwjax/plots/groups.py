"""A parameter that has a formula: group beside group, or as a curve over time or over a number."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes

from gwjax.analysis.summaries import check_fit
from gwjax.errors import InputError
from gwjax.model.priors import as_parameters
from gwjax.model.processes import Predictor
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.shapes import Floats
from gwjax.study.formulas.design import At, Level, rows_at
from gwjax.study.formulas.variables import Category, as_column, as_floats
from gwjax.study.vectors import Quantity

_POINTS = 81
_MOST_CURVES = 6


class Curve(NamedTuple):
    """A parameter along one column, at the categories in `at`."""

    label: str
    at: At


def by_level(fit: Fit, parameter: str) -> list[Quantity]:
    """The values of a parameter in each group, and at each reported point of a curve."""
    check_fit(fit)
    found = [quantity for quantity in labels.quantities(fit).values() if quantity.level is not None]
    if not found:
        raise InputError("This fit has no groups to compare. Fit it with by (--by) or a formula (--formula).")
    style.one_of("parameter", parameter, dict.fromkeys(quantity.name for quantity in found))
    return [quantity for quantity in found if quantity.name == parameter]


def trend_columns(fit: Fit, parameter: str) -> list[str]:
    """The numbers and dates over which `trend` can draw a parameter."""
    structure = fit.study.structure.of_fit(fit.values)
    variation = structure.variations.get(parameter)
    if variation is None or variation.axes or (parameter == "R" and structure.renames_R):
        return []
    numbers = [own.use.column for own in variation.design.variables if not isinstance(own, Category)]
    return [
        column
        for column in dict.fromkeys(numbers)
        if 0 < len(_curves(fit, parameter, column)) <= _MOST_CURVES
    ]


def in_groups(fit: Fit, parameter: str) -> list[Quantity]:
    """Those of `by_level` that are not just points on one of its curves."""
    found, columns = by_level(fit, parameter), trend_columns(fit, parameter)
    return [own for own in found if own.level and not any(_is_on(own.level, name, fit) for name in columns)]


def row_names(fit: Fit, found: Sequence[Quantity]) -> tuple[str, list[str]]:
    """A heading for some values of one parameter, and the name of each."""
    study, levels = fit.study, [quantity.level.label for quantity in found if quantity.level]
    heading, names = labels.level_names(levels, study)
    if len(found[0].index) == 1:
        return heading, names
    types = (
        " \N{RIGHTWARDS ARROW} ".join(labels.type_name(study.types[at], study.types) for at in own.index[:-1])
        for own in found
    )
    return heading, [f"{own}: {name}" for own, name in zip(types, names, strict=True)]


def forest(fit: Fit, parameter: str = "R", *, ax: Axes | None = None) -> Axes:
    """A parameter in each group, with its 95% interval. An arrow marks an interval that runs off the axis."""
    found = in_groups(fit, parameter) or by_level(fit, parameter)
    heading, names = row_names(fit, found)
    ax = style.prepared(ax, style.size_for_rows(len(found)))
    style.intervals(
        ax,
        names,
        np.array([fit.parameters[quantity.label] for quantity in found]),
        log=parameter != "R" and found[0].high > 1,
        threshold=parameter == "R",
    )
    ax.set(xlabel=_axis_label(fit, parameter), ylabel=style.literal(heading))
    return ax


def trend(fit: Fit, parameter: str = "R", column: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A parameter over the range of a date or number in its formula, with its 95% interval.

    There is a curve for each combination of categories. Other numbers are at their means, and a group is a typical
    one. A maximum has intervals only at the points that the fit reports. Ticks show where there are data.

    Args:
        fit: a study fitted with a formula such as "R ~ onset" or "R ~ s(onset)".
        parameter: the left-hand side of that formula.
        column: the date or number; by default the first.
    """
    reported, columns = by_level(fit, parameter), trend_columns(fit, parameter)
    if not columns:
        raise InputError(f"{parameter} has no curve over a date or a number in this fit; use forest.")
    column = columns[0] if column is None else style.one_of("column", column, columns)
    observed = np.unique(fit.study.structure.variations[parameter].design.covariates[column])
    first, last = as_floats(observed[[0, -1]])
    grid = np.linspace(first, last, _POINTS)
    is_date = observed.dtype.kind == "M"
    points = np.unique(grid.round().astype(np.int64)).astype(observed.dtype) if is_date else grid

    ax, curves = style.prepared(ax), _curves(fit, parameter, column)
    names = labels.level_names([curve.label for curve in curves], fit.study)[1]
    for curve, name, colour in zip(curves, names, style.COLOURS, strict=False):
        lower, middle, upper = np.quantile(
            values_along(fit, parameter, [{**curve.at, column: point} for point in points]),
            [0.025, 0.5, 0.975],
            axis=0,
        )
        ax.plot(points, middle, color=colour, label=style.literal(name) if len(curves) > 1 else None)
        if fit.algorithm == "nuts":
            ax.fill_between(points, lower, upper, color=colour, alpha=0.16, lw=0)
    for quantity in reported if fit.algorithm == "mle" else ():
        if quantity.level and _is_on(quantity.level, column, fit):
            at = as_column(column, [quantity.level.at[column]], observed.dtype)  # type: ignore[arg-type]
            ax.vlines(at, *np.minimum(fit.parameters[quantity.label][1:], 1e3), color=style.GREY)

    ax.plot(
        observed, np.zeros(len(observed)), "|", color=style.GREY, mew=0.5, transform=ax.get_xaxis_transform()
    )
    if parameter == "R":
        ax.axhline(1, **style.THRESHOLD)
    if is_date:
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=["", *["%Y"] * 5]))
    ax.set(xlabel=style.literal(column), ylabel=_axis_label(fit, parameter), xlim=points[[0, -1]])
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def values_along(fit: Fit, parameter: str, ats: Sequence[At]) -> Floats:
    """[draws, ats]: a scalar parameter at some covariates."""
    structure = fit.study.structure
    variation = structure.variations[parameter]
    predictor = Predictor.of(variation, rows_at(variation.design, ats))
    return np.asarray(predictor(as_parameters(structure, fit.draws())))


def _curves(fit: Fit, parameter: str, column: str) -> list[Curve]:
    """The combinations of fixed categories that the data have."""
    variation = fit.study.structure.variations[parameter]
    categories = {own.use.column for own in variation.design.variables if isinstance(own, Category)}
    if column in categories:
        return []
    curves = {}
    for level in variation.levels:
        parts = labels.level_parts(level.label, fit.study)
        label = ",".join(f"{name}={value}" for name, value in parts if name in categories)
        curves[label] = Curve(label, {name: level.at[name] for name in categories})
    return list(curves.values())


def _is_on(level: Level, column: str, fit: Fit) -> bool:
    return not level.has_effect and column in dict(labels.level_parts(level.label, fit.study))


def _axis_label(fit: Fit, parameter: str) -> str:
    name = "R (new cases per case)" if parameter == "R" else labels.parameter_name(parameter, fit.study)
    return style.literal(textwrap.fill(name, 40))
