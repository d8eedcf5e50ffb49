"""A parameter that has a formula: group beside group, or as a curve over time or over a number."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gwjax.analysis.summaries import check_fit
from gwjax.errors import InputError
from gwjax.plots import style
from gwjax.results import curves, labels
from gwjax.results.fit import Fit
from gwjax.study.formulas.variables import as_column, as_floats
from gwjax.study.vectors import Quantity

_POINTS = 81


def _by_level(fit: Fit, parameter: str) -> list[Quantity]:
    """The values of a parameter in each group, and at each reported point of a curve."""
    check_fit(fit)
    found = [quantity for quantity in labels.quantities(fit).values() if quantity.level is not None]
    if not found:
        raise InputError("This fit has no groups to compare. Fit it with by (--by) or a formula (--formula).")
    style.one_of("parameter", parameter, dict.fromkeys(quantity.name for quantity in found))
    return [quantity for quantity in found if quantity.name == parameter]


def row_names(fit: Fit, found: Sequence[Quantity]) -> tuple[str, list[str]]:
    """A heading for some values of one parameter, and the name of each."""
    study, levels = fit.study, [quantity.level.label for quantity in found if quantity.level]
    heading, names = labels.level_names(levels, study)
    if len(found[0].index) == 1:
        return heading, names
    types = (
        " \N{RIGHTWARDS ARROW} ".join(
            labels.type_name(study.types[at], study.types) for at in quantity.index[:-1]
        )
        for quantity in found
    )
    return heading, [f"{kind}: {name}" for kind, name in zip(types, names, strict=True)]


def forest(fit: Fit, parameter: str = "R", *, ax: Axes | None = None) -> Axes:
    """A parameter in each group, with its 95% interval. An arrow marks an interval that runs off the axis."""
    reported = _by_level(fit, parameter)
    found = curves.off_curves(fit, parameter) or reported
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
    reported, columns = _by_level(fit, parameter), curves.columns(fit, parameter)
    if not columns:
        raise InputError(f"{parameter} has no curve over a date or a number in this fit; use forest.")
    column = columns[0] if column is None else style.one_of("column", column, columns)
    observed = np.unique(fit.study.structure.variations[parameter].design.covariates[column])
    first, last = as_floats(observed[[0, -1]])
    grid = np.linspace(first, last, _POINTS)
    is_date = observed.dtype.kind == "M"
    points = np.unique(grid.round().astype(np.int64)).astype(observed.dtype) if is_date else grid

    ax, lines = style.prepared(ax), curves.along(fit, parameter, column)
    names = labels.level_names([curve.label for curve in lines], fit.study)[1]
    for curve, name, colour in zip(lines, names, style.COLOURS, strict=False):
        lower, middle, upper = np.quantile(
            curves.values_at(fit, parameter, [{**curve.at, column: point} for point in points]),
            [0.025, 0.5, 0.975],
            axis=0,
        )
        ax.plot(points, middle, color=colour, label=style.literal(name) if len(lines) > 1 else None)
        if fit.algorithm == "nuts":
            ax.fill_between(points, lower, upper, color=colour, alpha=0.16, lw=0)
    for quantity in reported if fit.algorithm == "mle" else ():
        if quantity.level and curves.is_on(quantity.level, column, fit):
            at = as_column(column, [quantity.level.at[column]], observed.dtype)  # type: ignore[arg-type]
            ax.vlines(at, *np.minimum(fit.parameters[quantity.label][1:], 1e3), color=style.GREY)

    ax.plot(
        observed, np.zeros(len(observed)), "|", color=style.GREY, mew=0.5, transform=ax.get_xaxis_transform()
    )
    if parameter == "R":
        ax.axhline(1, **style.THRESHOLD)
    if is_date:
        style.date_ticks(ax.xaxis)
    ax.set(xlabel=style.literal(column), ylabel=_axis_label(fit, parameter), xlim=points[[0, -1]])
    ax.set_ylim(bottom=0)
    style.legend(ax)
    return ax


def _axis_label(fit: Fit, parameter: str) -> str:
    name = "reproduction number R" if parameter == "R" else labels.parameter_name(parameter, fit.study)
    return style.literal(textwrap.fill(name, 40))
