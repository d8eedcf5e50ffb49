"""Who infects whom, and the risk of large clusters."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gwjax.analysis.risk.assess import Risk
from gwjax.analysis.summaries import draws_of
from gwjax.errors import InputError
from gwjax.inference.batch import evaluate_locally
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats
from gwjax.study.formulas.design import At

_MOST_WRITTEN = 6  # types for which each cell has room for its number


def mean_matrices(fit: Fit, at: At | None = None, draws: int = 4000) -> Floats:
    """[draws, infector, infectee]: the mean number of new cases of each type, per case of each type."""
    values = draws_of(fit, draws)
    with full_precision():
        return np.asarray(evaluate_locally(lambda draw: fit.process(draw, at).offspring.mean, values))


def who_infects_whom(fit: Fit, at: At | None = None, *, ax: Axes | None = None) -> Axes:
    """The new cases of each type that one case of each type causes, as posterior medians or at the maximum.

    Args:
        fit: a fitted study of two or more types.
        at: with formulas, the group, as in `{"period": "after"}`.
    """
    draws_of(fit, 1)
    if len(fit.study.types) == 1:
        raise InputError("This fit has one type of case, so there is no matrix of who infects whom.")
    return matrix(np.median(mean_matrices(fit, at), axis=0), fit.study.types, ax=ax)


def matrix(mean: Floats, types: tuple[str, ...], most: float | None = None, ax: Axes | None = None) -> Axes:
    """A mean matrix in shades that reach to `most`, so that several can share a scale."""
    ax, most = style.prepared(ax, (4.8, 4.2)), most or mean.max()
    edges = np.arange(len(types) + 1) - 0.5
    cells = ax.pcolormesh(edges, edges, mean, cmap="Blues", vmin=0, vmax=most, edgecolors="white", lw=0.4)
    is_roomy = len(types) <= _MOST_WRITTEN
    if is_roomy:
        for (infector, infectee), value in np.ndenumerate(mean):
            text = f"{value:.2f}" if value >= 0.005 or value == 0 else "<0.01"
            colour = "white" if value > 0.6 * most else style.INK
            ax.text(infectee, infector, text, ha="center", va="center", color=colour)
    else:
        ax.figure.colorbar(cells, ax=ax, label="new cases per case", shrink=0.8).outline.set_visible(False)
    names = [style.shortened(labels.type_name(name, types, unit=False)) for name in types]
    is_crowded = sum(len(name) + 2 for name in names) > 40
    size = "medium" if is_roomy else "x-small"
    ax.set_xticks(range(len(types)), names, rotation=90 if is_crowded else 0, fontsize=size)
    ax.set_yticks(range(len(types)), names, fontsize=size)
    heading = labels.type_heading(types)
    ax.set(xlabel=f"new cases, by {heading}", ylabel=f"infector, by {heading}", ylim=edges[[-1, 0]])
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    return ax


_LEAST_RISK = 1e-5


def risk_curve(
    risk: Risk,
    *,
    index: str | None = None,
    introductions: int | None = None,
    group: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The chance that a cluster reaches each size, with its 95% interval.

    There is a curve for each index type or, if `index` names one ("any" included), for each scenario. With
    groups there is one for each, unless `group` names one. `introductions` defaults to the fewest assessed.
    """
    if not isinstance(risk, Risk):
        raise InputError(f"risk is a {type(risk).__name__}; give what gwjax.assess_risk(fit) returns.")
    rows = risk.table[risk.table.quantity == "size"]
    count = rows.introductions.iloc[0] if introductions is None else introductions
    rows = rows[rows.introductions == style.one_of("introductions", count, rows.introductions.unique())]
    curves = _curves(rows, index, group)

    ax, lines, floor = style.prepared(ax), [], _LEAST_RISK / 100
    for number, (name, curve) in enumerate(curves.items()):
        colour, marker = (choices[number % len(choices)] for choices in (style.COLOURS, style.MARKERS))
        sizes = curve.at_least.to_numpy(float)
        lines += ax.plot(
            sizes,
            curve.estimate.clip(floor),
            color=colour,
            marker=marker,
            ms=5,
            mfc="none",
            label=style.literal(name),
        )
        # Many scenarios' bands would hide each other.
        if curve.lower.notna().all() and (number == 0 or not index):
            ax.fill_between(
                sizes, curve.lower.clip(floor), curve.upper.clip(floor), color=colour, alpha=0.13, lw=0
            )
    lowest = np.clip(min(curve.estimate.min() for curve in curves.values()) / 3, _LEAST_RISK, 0.05)
    ax.set(xscale="log", yscale="log", ylim=(lowest, 1.1), xlabel="cluster size")
    ax.set_ylabel("chance of at least this size" + (f"\nfrom {count} introductions" if count > 1 else ""))
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.log_ticks(ax.yaxis, lowest, 1, lambda chance: f"{100 * chance:g}%")
    ax.grid(color=style.FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    if len(lines) > 1:
        style.legend(ax, lines)
    return ax


def _curves(rows: pd.DataFrame, index: str | None, group: str | None) -> dict[str, pd.DataFrame]:
    """Each curve's rows, by its name."""
    starts, groups = list(rows.index_type.unique()), list(rows.get("group", pd.Series()).unique())
    if group is not None:
        rows = rows[rows.get("group") == style.one_of("group", group, groups)]
    is_baseline = rows.scenario == rows.scenario.iloc[0]
    if group is None and groups:
        rows = rows[is_baseline & (rows.index_type == style.one_of("index", index or starts[0], starts))]
        return {str(name).replace("=", ": "): curve for name, curve in rows.groupby("group", sort=False)}
    if index is not None:
        rows = rows[rows.index_type == style.one_of("index", index, starts)]
        return {str(name): curve for name, curve in rows.groupby("scenario", sort=False)}
    types = starts[1:] or starts
    return {
        f"index case: {labels.type_name(name, types)}": rows[is_baseline & (rows.index_type == name)]
        for name in types
    }
