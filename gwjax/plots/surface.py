"""The likelihood over two parameters."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from gwjax.analysis.summaries import check_fit
from gwjax.errors import AccuracyWarning, InputError
from gwjax.inference.batch import batch_evaluate
from gwjax.likelihood.evaluate import log_likelihood_estimate
from gwjax.plots import style
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.study import Parameter
from gwjax.study.values import whole_number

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
    point. A model with one parameter gets a curve.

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
        ax.set(**{f"{name}label": style.literal(parameter.label), f"{name}lim": (grid[0], grid[-1])})
        if parameter.support == "positive":
            ax.set(**{f"{name}scale": "log"})
            style.log_ticks(axis, grid[0], grid[-1])
    if len(chosen) == 1:
        ax.plot(grids[0], drop, color=style.BLUE)
        handles: list[Any] = [ax.axhline(-1.92, color=style.GREY, linewidth=0.8, label="95% interval")]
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


def _contours(ax: Axes, grids: list[NDArray[Any]], drop: NDArray[Any]) -> list[Any]:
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
    labels = {"x": x or next(rest, None), "y": y or next(rest, None)}
    return [free[style.one_of(name, label, free)] for name, label in labels.items() if label is not None]


def _grid(fit: Fit, parameter: Parameter, given: Any, points: int) -> NDArray[np.float64]:
    positive, unit = parameter.support == "positive", parameter.support == "unit"
    if given is not None:
        least, most = 0 if positive or unit else -np.inf, 1 if unit else np.inf
        if np.shape(given) != (2,) or not least < given[0] < given[1] <= most or np.isinf(given[1]):
            raise InputError(
                f"The limits of {parameter.label} are {given}; give (low, high) within its range."
            )
        return (np.geomspace if positive else np.linspace)(given[0], given[1], points)
    ends = np.array([*fit.parameters[parameter.label], *[1] * (parameter.label == "R")], float)
    if positive:
        with np.errstate(divide="ignore"):
            ends = np.log(np.where((ends > 1e-4) & (ends < 1e4), ends, np.where(ends < 1, 0, np.inf)))
    finite = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    ends = np.clip(ends, finite.min() - np.log(_WIDEST), finite.max() + np.log(_WIDEST))
    margin = 0.3 * np.ptp(ends) + 0.01
    low, high = ends.min() - margin, ends.max() + margin
    grid = np.linspace(max(low, 1e-3), min(high, 1), points) if unit else np.linspace(low, high, points)
    return np.exp(grid) if positive else grid


def evaluate_surface(fit: Fit, chosen: list[Parameter], grids: list[NDArray[Any]]) -> tuple[Any, Any]:
    """The log-likelihood and R, as [y, x]. Where the likelihood is unreliable, it is NaN."""
    study, mesh = fit.study, np.meshgrid(*grids)
    shares = {each.name for each in study.parameters if each.support == "simplex"}
    values = {}
    for name, draws in fit.draws().items():
        centre = (np.mean if name in shares else np.median)(draws, axis=0)  # medians would not sum to 1
        values[name] = np.repeat(centre[None], mesh[0].size, axis=0)
    for parameter, each in zip(chosen, mesh, strict=True):
        entry: Any = (..., *map(study.types.index, parameter.element))
        values[parameter.name][entry] = each.ravel()
    kinds = study.clusters.distinct()[0]

    def at(point: Any) -> Any:
        law, index_probs, detection = fit.process(point)
        observation = {"detection": detection, "condition_on_extinction": study.condition_on_extinction}
        method: Any = study.method
        rows = log_likelihood_estimate(law, kinds, index_probs, study.untyped, method, **observation)  # type: ignore[arg-type]
        return rows, law.reproduction_number

    with full_precision():
        rows, R = batch_evaluate(at, values)
    height, unreliable = rows.log_p @ kinds.frequency, ~(rows.error @ kinds.frequency <= _VISIBLE_ERROR)
    if unreliable.any():
        # The paper's method is drawn as it is: to show what it gives is its whole purpose.
        blank = study.method != "paper" and not unreliable.all()
        warnings.warn(
            f"The likelihood is unreliable at {unreliable.sum()} of {unreliable.size} points of the surface"
            f"{', which are left blank' * blank}. Narrow the limits, or use method 'auto'.",
            AccuracyWarning,
            stacklevel=3,
        )
        height[unreliable & blank] = np.nan
    return height.reshape(mesh[0].shape), R.reshape(mesh[0].shape)
