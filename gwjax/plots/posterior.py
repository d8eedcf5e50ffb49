"""The posterior of the parameters."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import special

from gwjax.analysis.summaries import check_fit
from gwjax.errors import InputError
from gwjax.model.priors import log_density
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.results.idata import import_arviz
from gwjax.shapes import Floats
from gwjax.study import Parameter
from gwjax.study.priors import Prior
from gwjax.study.vectors import Quantity, scalars

_SCALES: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
    "linear": (np.asarray, np.asarray),
}
#: The ticks of a logit axis, the roundest first.
_CHANCES = (
    0.5, 0.1, 0.9, 0.01, 0.99, 0.001, 0.999, 0.0001, 0.3, 0.7, 0.2, 0.8, 0.4, 0.6, 0.03, 0.97, 0.05, 0.95,
)  # fmt: skip
#: How far a log or logit axis reaches.
_FURTHEST = 30
_BINS = 800


def posterior_draws(fit: Fit) -> dict[str, Floats]:
    """Each estimated number's draws [chains, draws], without the last of two shares that sum to 1."""
    check_fit(fit)
    if fit.algorithm != "nuts":
        raise InputError(
            "A maximum-likelihood fit has no posterior to plot; use likelihood_surface, or fit_nuts."
        )
    types, draws = fit.study.types, scalars(fit.study, fit.values)
    for parameter in fit.study.parameters:
        if parameter.support == "simplex" and len(types) == 2:
            draws.pop(f"{parameter.name}[{types[1]}]", None)
    return draws


def is_positive(fit: Fit, label: str) -> bool:
    """Whether a parameter can be any positive number, and so belongs on a log axis."""
    return label in fit.parameters and _scale_of(fit, label) == "log"


def prior_posterior(fit: Fit, parameter: str = "R", *, ax: Axes | None = None) -> Axes:
    """The density of a parameter's posterior over that of its prior. `parameter` is a label of `fit.parameters`.

    Positive numbers are on a log axis and probabilities on a logit axis, and the densities are on that scale.
    """
    posterior_draws(fit)
    quantity = labels.quantities(fit)[style.one_of("parameter", parameter, fit.parameters)]
    scale = _scale_of(fit, parameter)
    forward, back = _SCALES[scale]

    def on_axis(values: Mapping[str, Floats]) -> Floats:
        with np.errstate(divide="ignore"):
            return np.clip(forward(scalars(fit.study, values)[parameter].ravel()), -1e300, 1e300)

    # A custom model's R has no prior draws of its own.
    after, before = on_axis(fit.values), on_axis(fit.prior) if quantity.name in fit.prior else None
    ends = [*np.quantile(after, [0.001, 0.999])]
    ends += [] if before is None else [*np.quantile(before, [0.15, 0.85])]
    ends += [forward(np.ones(()))] if quantity.name == "R" else []
    margin = 0.08 * np.ptp(ends) or 0.1
    with np.errstate(divide="ignore"):
        limits = forward(np.array([quantity.low, quantity.high], float))
    furthest = (-np.inf, np.inf) if scale == "linear" else (-_FURTHEST, _FURTHEST)
    first, last = np.clip([min(ends) - margin, max(ends) + margin], *np.clip(limits, *furthest))
    grid = np.linspace(first, last, 200)

    ax = style.prepared(ax)
    ax.fill_between(back(grid), smoothed(after, grid, limits), color=style.SHADES[0], lw=0, label="posterior")
    declared = _declared(fit, parameter)
    if declared is not None and isinstance(declared.prior, Prior) and not _is_derived(fit, quantity):
        slope = np.gradient(back(grid), grid, edge_order=2)
        density = np.exp(log_density(declared, np.clip(back(grid), *declared.limits))) * slope
        ax.plot(back(grid), density, color=style.INK, lw=1.2, label="prior")
    elif before is not None:
        ax.plot(back(grid), smoothed(before, grid, limits, 2), color=style.INK, lw=1.2, label="prior")
    if quantity.name == "R":
        ax.axvline(1, **style.THRESHOLD)
    _set_scale(ax, scale, *back(grid[[0, -1]]))
    ax.set(xlabel=style.shortened(labels.readable(parameter, fit.study), 32), yticks=[])
    ax.set_ylim(bottom=0)
    ax.spines["left"].set_visible(False)
    style.legend(ax)
    return ax


def smoothed(draws: Floats, grid: Floats, limits: Floats, widening: float = 1.2) -> Floats:
    """A Gaussian kernel density on a grid, with what would spill over a limit reflected back."""
    spread = np.ptp(np.quantile(draws, [0.25, 0.75])) / 1.35
    # Two narrow modes far apart have a wide spread, so the eighths of the draws bound it too.
    spread = min(spread, 2 * np.median(np.diff(np.quantile(draws, np.linspace(0, 1, 9)))) / 0.4)
    width = max(widening * spread * len(draws) ** -0.2, grid[1] - grid[0])
    near = draws[(draws > grid[0] - 5 * width) & (draws < grid[-1] + 5 * width)]
    centres = np.concatenate([near, *(2 * limit - near for limit in limits if np.isfinite(limit))])
    # The draws are gathered in bins far narrower than the kernel, so that there are few kernels to add.
    counts, edges = np.histogram(centres, _BINS, (grid[0] - 5 * width, grid[-1] + 5 * width))
    kernels = np.exp(-0.5 * ((grid[:, None] - (edges[1:] + edges[:-1]) / 2) / width) ** 2)
    return np.asarray(kernels @ counts / (len(draws) * width * np.sqrt(2 * np.pi)))


def _declared(fit: Fit, label: str) -> Parameter | None:
    return next((parameter for parameter in fit.study.parameters if parameter.label == label), None)


def _is_derived(fit: Fit, quantity: Quantity) -> bool:
    """Whether it is the reproduction number of a custom model that has another parameter called R."""
    return quantity.name == "R" and fit.study.structure.of_fit(fit.values).derives_R


def _scale_of(fit: Fit, label: str) -> str:
    quantity = labels.quantities(fit)[label]
    declared = _declared(fit, label)
    if quantity.low < 0 or (
        declared is not None and declared.support == "real" and not _is_derived(fit, quantity)
    ):
        return "linear"
    is_unbounded = quantity.high > 1 or (declared is not None and declared.support == "positive")
    return "log" if is_unbounded else "logit"


def _set_scale(ax: Axes, scale: str, low: float, high: float) -> None:
    ax.set(xscale=scale, xlim=(low, high))
    if scale == "log":
        style.log_ticks(ax.xaxis, low, high)
    elif scale == "logit":
        ticks: list[float] = []
        for tick in _CHANCES:  # the roundest first, and then any that has room
            gaps = np.abs(special.logit(ticks) - special.logit(tick))
            if low <= tick <= high and (gaps > np.ptp(special.logit([low, high])) / 6.5).all():
                ticks.append(tick)
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)


def joint_posterior(fit: Fit, x: str = "R", y: str = "k", *, ax: Axes | None = None) -> Axes:
    """The draws of two parameters against each other, which shows any ridge. Divergences are marked."""
    posterior_draws(fit)
    draws = scalars(fit.study, fit.values)
    across, up = (draws[style.one_of(name, label, draws)].ravel() for name, label in (("x", x), ("y", y)))
    ax = style.prepared(ax)
    ax.scatter(across, up, s=7, color=style.BLUE, alpha=0.2, linewidths=0, rasterized=True)
    if (diverging := np.ravel(fit.sample_stats.get("diverging", False)).astype(bool)).any():
        ax.plot(across[diverging], up[diverging], "x", color=style.INK, markersize=4, label="divergences")
    if x.partition("[")[0] == "R":
        ax.axvline(1, **style.THRESHOLD)
    for name, label, axis in (("x", x, ax.xaxis), ("y", y, ax.yaxis)):
        axis.set_label_text(style.shortened(labels.readable(label, fit.study), 44))
        if is_positive(fit, label):
            ax.set(**{f"{name}scale": "log"})
            style.log_ticks(axis, *axis.get_view_interval())
    style.legend(ax)
    return ax


def traces(fit: Fit) -> NDArray[np.object_]:
    """ArviZ's trace plot of every estimated parameter, the positive ones as logs."""
    arviz, data, count = _for_arviz(fit)
    size, layout = {"figsize": (9, 1.8 * count)}, {"layout": "constrained"}
    # A colour for each chain or, if there is only one, for each parameter.
    colours = {"color": list(np.resize(style.COLOURS, max(len(fit.pointwise), count)))}
    with arviz.rc_context({"plot.max_subplots": None}):
        if arviz.__version__.startswith("0."):
            return arviz.plot_trace(data, compact=False, chain_prop=colours, backend_kwargs=layout, **size)
        return _axes(
            arviz.plot_trace_dist(
                data, compact=False, backend="matplotlib", figure_kwargs=size | layout, **colours
            )
        )


def pairs(fit: Fit) -> NDArray[np.object_]:
    """ArviZ's plot of every estimated parameter against every other, the positive ones as logs."""
    arviz, data, count = _for_arviz(fit)
    if count < 2:
        raise InputError("This fit estimates one parameter, so it has no pairs; use prior_posterior.")
    figure = {"figsize": (2 * count, 2 * count), "layout": "constrained"}
    dots = {"alpha": 0.15, "rasterized": True}
    if arviz.__version__.startswith("0."):
        with arviz.rc_context({"plot.max_subplots": None}):
            return arviz.plot_pair(
                data, marginals=True, scatter_kwargs=dots, textsize=9, backend_kwargs=figure
            )
    with arviz.rc_context({"plot.max_subplots": None}):
        return _axes(
            arviz.plot_pair(data, backend="matplotlib", visuals={"scatter": dots}, figure_kwargs=figure)
        )


def _for_arviz(fit: Fit) -> tuple[Any, Any, int]:
    variables = {}
    for label, draws in posterior_draws(fit).items():
        name, draws = (f"log {label}", np.log(draws)) if is_positive(fit, label) else (label, draws)
        # A tree keeps "/" for its paths, so a look-alike stands in.
        variables[style.literal(name).replace("/", "\N{DIVISION SLASH}")] = (("chain", "draw"), draws)
    chains, draws = fit.pointwise.shape[:2]
    arviz, posterior = import_arviz(), xr.Dataset(variables, {"chain": range(chains), "draw": range(draws)})
    if arviz.__version__.startswith("0."):
        return arviz, arviz.InferenceData(posterior=posterior), len(variables)
    return arviz, xr.DataTree.from_dict({"posterior": posterior}), len(variables)


def _axes(collection: Any) -> NDArray[np.object_]:
    return np.array(collection.viz["figure"].item().axes)
