"""The likelihood over two parameters."""

import warnings
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gwjax.analysis.summaries import check_fit
from gwjax.declarations import whole_number
from gwjax.errors import AccuracyWarning, InputError
from gwjax.inference.batch import evaluate_locally
from gwjax.model.model import Model
from gwjax.model.priors import as_parameters, draws_by_parameter
from gwjax.model.space import Values
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats
from gwjax.study import Parameter
from gwjax.study.vectors import Vector

_LEVELS = (0.5, 0.8, 0.95)
_FURTHER_DROPS = (40, 20, 10, 5)
_VISIBLE_ERROR = 0.05
_WIDEST = 30.0  # how far an unbounded interval is followed, as a factor


def likelihood_surface(
    fit: Fit,
    x: str | None = None,
    y: str | None = None,
    *,
    limits: Mapping[str, tuple[float, float]] | None = None,
    points: int = 41,
    ax: Axes | None = None,
) -> Axes:
    """The log-likelihood over two parameters, with the others held at their estimates, and R = 1 marked.

    Shades are the 50, 80 and 95% likelihood-ratio regions, and lines show how far the rest lies below the highest
    point. A model with one parameter gets a curve. With groups, the line is where the largest R is 1.

    Args:
        fit: a fitted study.
        x, y: the parameters' labels; by default the first two, usually R and k.
        limits: the range of either, by label; by default, somewhat more than its interval.
        points: the number of grid points along each axis.
    """
    check_fit(fit)
    chosen, limits = _chosen(fit, x, y), limits or {}
    for label in limits:
        style.one_of("A key of limits", label, [each.label for each in chosen])
    points = whole_number("points", points, 3, 1000)
    grids = [_grid(fit, each, limits.get(each.label), points) for each in chosen]
    height, R = evaluate_surface(fit, chosen, grids)

    ax, drop = style.prepared(ax), height - np.nanmax(height)
    # The scales come first, since contour labels cut their gaps to fit them.
    for name, axis, parameter, grid in zip("xy", (ax.xaxis, ax.yaxis), chosen, grids, strict=False):
        ax.set(**{f"{name}label": _axis_label(fit, parameter), f"{name}lim": (grid[0], grid[-1])})
        if parameter.support == "positive":
            ax.set(**{f"{name}scale": "log"})
            style.log_ticks(axis, grid[0], grid[-1])
    if len(chosen) == 1:
        ax.plot(grids[0], drop, color=style.BLUE)
        handles: list[Artist] = [
            ax.axhline(-1.92, color=style.GREY, linewidth=0.8, label="95% confidence limit")
        ]
        for at in np.flatnonzero(np.diff(R > 1)):
            share = (1 - R[at]) / (R[at + 1] - R[at])
            ax.axvline(grids[0][at] + share * (grids[0][at + 1] - grids[0][at]), **style.THRESHOLD)
        ax.set(ylim=(-10, 0.5), ylabel="log-likelihood, from its maximum")
    else:
        handles = _contours(ax, grids, drop)
        if R.min() < 1 < R.max():
            ax.contour(*grids, R, [1], colors=style.VERMILION, linestyles="--", linewidths=1.2)
    if R.min() < 1 < R.max():
        handles.append(Line2D([], [], **style.THRESHOLD))
    style.legend(ax, handles, columns=5)
    return ax


def _contours(ax: Axes, grids: list[Floats], drop: Floats) -> list[Artist]:
    drop = np.maximum(drop, -1e6)  # impossible points are low ground, not holes
    # With two degrees of freedom, the region of level p reaches down to log(1 - p).
    ax.contourf(*grids, drop, [*np.log1p(-np.array(_LEVELS[::-1])), 0], colors=style.SHADES[::-1])
    if further := [-each for each in _FURTHER_DROPS if -each > np.nanmin(drop)]:
        lines = ax.contour(*grids, drop, further, colors=style.GREY, linewidths=0.6, linestyles="solid")
        ax.clabel(lines, fontsize="x-small", fmt="%g")
    row, column = np.unravel_index(np.nanargmax(drop), drop.shape)
    peak = ax.plot(
        grids[0][column], grids[1][row], "+", color=style.INK, ms=9, label="highest", clip_on=False
    )
    return [*(Patch(color=c, label=f"{p:.0%}") for c, p in zip(style.SHADES, _LEVELS, strict=True)), *peak]


def _chosen(fit: Fit, x: str | None, y: str | None) -> list[Parameter]:
    free = {
        each.label: each for each in fit.study.parameters if each.fixed is None and each.support != "simplex"
    }
    if not free:
        raise InputError(
            "This fit estimates only shares, which cannot vary one at a time; there is no surface."
        )
    if x is not None and x == y:
        raise InputError(f"x and y are both {x!r}; choose two parameters.")
    rest = (label for label in free if label not in (x, y))
    named = {"x": x or next(rest, None), "y": y or next(rest, None)}
    return [free[style.one_of(name, label, free)] for name, label in named.items() if label is not None]


def _axis_label(fit: Fit, parameter: Parameter) -> str:
    name = labels.readable(parameter.label, fit.study)
    is_centre = parameter.name in fit.study.structure.variations
    return style.shortened(f"{name}, midway between the groups" if is_centre else name, 44)


def _interval(fit: Fit, parameter: Parameter) -> Sequence[float]:
    """Its estimate and interval or, for one that the fit does not report, a range about its values."""
    if parameter.label in fit.parameters:
        return fit.parameters[parameter.label]
    vector, number = _place(fit, parameter)
    draws = draws_by_parameter(vector, as_parameters(fit.study.structure, fit.draws()))[number]
    centre, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975])
    return (centre, lower, upper) if lower < upper else (centre, centre / 2, centre * 2)


def _grid(fit: Fit, parameter: Parameter, given: tuple[float, float] | None, points: int) -> Floats:
    positive, unit = parameter.support == "positive", parameter.support == "unit"
    if given is not None:
        least, most = 0 if positive or unit else -np.inf, 1 if unit else np.inf
        if np.shape(given) != (2,) or not least < given[0] < given[1] <= most or np.isinf(given[1]):
            raise InputError(
                f"The limits of {parameter.label} are {given}; give (low, high) within its range."
            )
        return (np.geomspace if positive else np.linspace)(given[0], given[1], points)
    ends = np.array([*_interval(fit, parameter), *([1] if parameter.label == "R" else [])], float)
    if positive:
        with np.errstate(divide="ignore"):
            ends = np.log(np.where((ends > 1e-4) & (ends < 1e4), ends, np.where(ends < 1, 0, np.inf)))
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    ends = np.clip(ends, finite.min() - np.log(_WIDEST), finite.max() + np.log(_WIDEST))
    margin = 0.3 * np.ptp(ends) + 0.01
    low, high = ends.min() - margin, ends.max() + margin
    grid = np.linspace(max(low, 1e-3), min(high, 1), points) if unit else np.linspace(low, high, points)
    return np.exp(grid) if positive else grid


def _at_estimates(fit: Fit) -> dict[str, Floats]:
    """One value of each of the model's arrays."""
    shares = [vector.name for vector in fit.study.structure.vectors.values() if vector.is_simplex]
    return {  # medians of shares would not sum to 1
        name: np.asarray(draws.mean(axis=0) if name in shares else np.median(draws, axis=0))
        for name, draws in as_parameters(fit.study.structure, fit.draws()).items()
    }


def _place(fit: Fit, parameter: Parameter) -> tuple[Vector, int]:
    vectors = fit.study.structure.vectors.values()
    vector = next(vector for vector in vectors if any(entry is parameter for entry in vector.parameters))
    return vector, [entry.label for entry in vector.parameters].index(parameter.label)


def _on_mesh(fit: Fit, chosen: list[Parameter], mesh: Sequence[Floats]) -> dict[str, Floats]:
    """The model's arrays at each point of the mesh."""
    values = {name: np.repeat(one[None], mesh[0].size, axis=0) for name, one in _at_estimates(fit).items()}
    for parameter, coordinates in zip(chosen, mesh, strict=True):
        vector, number = _place(fit, parameter)
        new = coordinates.ravel() if vector.log_units is None else np.log(coordinates.ravel())
        array, entry = values[vector.name], np.s_[:, *vector.index_of(number)]
        if vector.spread is None:
            array[entry] = new  # type: ignore[index]
        elif vector.is_smooth:
            array *= (new / array[entry])[:, None] ** vector.spread[:, number]  # type: ignore[index]
        else:
            array[:, vector.spread[:, number] > 0] = new[:, None]
    return values


def evaluate_surface(fit: Fit, chosen: list[Parameter], grids: list[Floats]) -> tuple[Floats, Floats]:
    """The log-likelihood and the largest R of any group, as [y, x]. An unreliable likelihood is NaN."""
    study, mesh = fit.study, np.meshgrid(*grids)
    with full_precision():
        density = Model(study).density

        def at(point: Values) -> tuple[Array, Array, Array]:
            values = density.with_centre({name: point[name] for name in parameters})
            rows = [term.evaluate(values) for term in density.terms]
            frequency = np.concatenate([term.frequency for term in density.terms])
            log_p, error = (jnp.concatenate(column) @ frequency for column in zip(*rows, strict=True))
            return log_p, error, density.report.complete(density.offspring, values)["R"].max()

        points = _on_mesh(fit, chosen, mesh)
        parameters = [name for name in points if name in study.structure.vectors or name.endswith("_effect")]
        height, error, R = map(np.array, evaluate_locally(at, points))
    unreliable = ~(error <= _VISIBLE_ERROR) & ~np.isneginf(height)
    if unreliable.any():
        # The paper's method is drawn as it is: to show what it gives is its whole purpose.
        blank = study.method != "paper" and not unreliable.all()
        warnings.warn(
            f"The likelihood is unreliable at {unreliable.sum()} of {unreliable.size} points of the surface"
            f"{', which are left blank' if blank else ''}. Narrow the limits, or use method 'auto'.",
            AccuracyWarning,
            stacklevel=3,
        )
        height[unreliable & blank] = np.nan
    return height.reshape(mesh[0].shape), R.reshape(mesh[0].shape)
