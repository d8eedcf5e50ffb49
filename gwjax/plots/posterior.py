"""The posterior of the parameters."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from gwjax.analysis.summaries import check_fit
from gwjax.errors import InputError
from gwjax.plots import style
from gwjax.results.fit import Fit
from gwjax.results.labelled import import_arviz
from gwjax.study.structure.quantities import scalars

_BINS = 36


def posterior_draws(fit: Fit) -> dict[str, NDArray[Any]]:
    """Each estimated number's draws [chains, draws], without the last of two shares that sum to 1."""
    check_fit(fit)
    if fit.algorithm != "nuts":
        raise InputError(
            "A maximum-likelihood fit has no posterior to plot; use likelihood_surface, or fit_nuts."
        )
    types, draws = fit.study.types, scalars(fit.study, fit.values)
    for each in fit.study.parameters:
        if each.support == "simplex" and len(types) == 2:
            draws.pop(f"{each.name}[{types[1]}]", None)
    return draws


def is_positive(fit: Fit, label: str) -> bool:
    """Whether a parameter can be any positive number, and so belongs on a log axis."""
    return {each.label: each.support == "positive" for each in fit.study.parameters}.get(label, label == "R")


def prior_posterior(fit: Fit, parameter: str = "R", *, ax: Axes | None = None) -> Axes:
    """A parameter's posterior over its prior. `parameter` is a label of `fit.parameters`."""
    posterior_draws(fit)
    after = scalars(fit.study, fit.values)[style.one_of("parameter", parameter, fit.parameters)].ravel()
    # Where R follows from other parameters, it has no prior draws of its own.
    has_prior = parameter != "R" or "R" in fit.prior
    before = scalars(fit.study, {"R": after, **fit.prior})[parameter].ravel() if has_prior else after
    positive = is_positive(fit, parameter)
    ends = np.r_[
        np.quantile(after, [0.002, 0.998]), np.quantile(before, [0.1, 0.9]), [1] * (parameter == "R")
    ]
    edges = (np.geomspace if positive else np.linspace)(ends.min(), ends.max(), _BINS + 1)

    ax = style.prepared(ax)
    ax.stairs(
        np.histogram(after, edges)[0] / len(after), edges, fill=True, color=style.SHADES[0], label="posterior"
    )
    if has_prior:
        ax.stairs(
            np.histogram(before, edges)[0] / len(before), edges, color=style.INK, label="prior", baseline=None
        )
    if parameter == "R":
        ax.axvline(1, **style.THRESHOLD)
    if positive:
        ax.set_xscale("log")
        style.log_ticks(ax.xaxis, edges[0], edges[-1])
    ax.set(xlabel=style.literal(parameter), yticks=[])
    ax.spines["left"].set_visible(False)
    style.legend(ax)
    return ax


def joint_posterior(fit: Fit, x: str = "R", y: str = "k", *, ax: Axes | None = None) -> Axes:
    """The draws of two parameters against each other, which shows any ridge. Divergences are marked."""
    posterior_draws(fit)
    draws = scalars(fit.study, fit.values)
    across, up = (draws[style.one_of(name, label, draws)].ravel() for name, label in (("x", x), ("y", y)))
    ax = style.prepared(ax)
    ax.scatter(across, up, s=7, color=style.BLUE, alpha=0.2, linewidths=0, rasterized=True)
    if (diverging := np.ravel(fit.sample_stats.get("diverging", False)).astype(bool)).any():
        ax.plot(across[diverging], up[diverging], "x", color=style.INK, markersize=4, label="divergences")
    if x == "R":
        ax.axvline(1, **style.THRESHOLD)
    for name, label, axis in (("x", x, ax.xaxis), ("y", y, ax.yaxis)):
        axis.set_label_text(style.literal(label))
        if is_positive(fit, label):
            ax.set(**{f"{name}scale": "log"})
            style.log_ticks(axis, *axis.get_view_interval())
    style.legend(ax)
    return ax


def traces(fit: Fit) -> NDArray[Any]:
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


def pairs(fit: Fit) -> NDArray[Any]:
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


def _axes(collection: Any) -> NDArray[Any]:
    return np.array(collection.viz["figure"].item().axes)
