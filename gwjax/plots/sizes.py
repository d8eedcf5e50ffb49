"""Cluster sizes: those seen against those predicted, and the risk of large ones."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gwjax.analysis.predictive import PredictiveCheck
from gwjax.analysis.risk.assess import Risk
from gwjax.analysis.risk.scenarios import BASELINE
from gwjax.errors import InputError
from gwjax.plots import style

_LEAST_RISK = 1e-5


def cluster_sizes(check: PredictiveCheck, *, ax: Axes | None = None) -> Axes:
    """The number of clusters in each band of sizes, against the range in replicated data sets."""
    if not isinstance(check, PredictiveCheck):
        raise InputError(f"check is a {type(check).__name__}; give what gwjax.predictive_check(fit) returns.")
    ax, bands = style.prepared(ax), check.sizes
    at = np.arange(len(bands))
    ax.bar(at, bands.upper - bands.lower, 0.6, bands.lower, color=style.SHADES[1], label="95% of replicates")
    ax.hlines(bands.expected, at - 0.3, at + 0.3, color=style.BLUE, label="expected")
    for outside, colour, marker, label in (
        (False, style.INK, "o", "observed"),
        (True, style.VERMILION, "D", "observed, outside"),
    ):
        if (chosen := bands.outside.to_numpy() == outside).any():
            ax.plot(
                at[chosen], bands.observed[chosen], marker, color=colour, label=label, clip_on=False, zorder=3
            )
    if (bands.observed_at_most > bands.observed).any():
        ax.vlines(at, bands.observed, bands.observed_at_most, color=style.INK, label="if censored ones grew")

    # A square-root scale shows the few large clusters beside the many small ones, and evens out their noise.
    ax.set_yscale("function", functions=(lambda y: np.sign(y) * np.abs(y) ** 0.5, lambda y: y * np.abs(y)))
    top = 1.1 * max(bands.upper.max(), bands.observed_at_most.max())
    ticks = [
        step * 10**power for power in range(16) for step in (1, 2, 5) if top / 70 <= step * 10**power <= top
    ]
    ax.set_yticks([0, *ticks], [f"{tick:,}" for tick in (0, *ticks)])
    ax.set_xticks(at, bands.band, fontsize="small" if len(at) > 7 else None)
    ax.set(ylim=(0, top), xlabel="cluster size", ylabel="clusters (square-root scale)")
    style.legend(ax)
    return ax


def risk_curve(
    risk: Risk, *, index: str | None = None, introductions: int | None = None, ax: Axes | None = None
) -> Axes:
    """The chance that a cluster reaches each size, with its 95% interval.

    There is a curve for each index type or, if `index` names one ("any" included), for each scenario.
    `introductions` defaults to the fewest that were assessed.
    """
    if not isinstance(risk, Risk):
        raise InputError(f"risk is a {type(risk).__name__}; give what gwjax.assess_risk(fit) returns.")
    rows = risk.table[risk.table.quantity == "size"]
    counts, starts = rows.introductions.unique(), rows.index_type.unique()
    count = counts[0] if introductions is None else style.one_of("introductions", introductions, counts)
    rows = rows[rows.introductions == count]
    if index is None:
        rows = rows[(rows.scenario == BASELINE) & rows.index_type.isin(starts[len(starts) > 1 :])]
    else:
        rows = rows[rows.index_type == style.one_of("index", index, starts)]

    ax, lines = style.prepared(ax), []
    for number, (name, curve) in enumerate(rows.groupby("scenario" if index else "index_type", sort=False)):
        colour, marker = (
            style.COLOURS[number % len(style.COLOURS)],
            style.MARKERS[number % len(style.MARKERS)],
        )
        sizes, floor = curve.at_least.to_numpy(float), _LEAST_RISK / 100
        label = style.literal(name if index else f"index case: {name}")
        hollow: dict[str, Any] = {"markerfacecolor": "none", "markersize": 5}
        lines += ax.plot(
            sizes, curve.estimate.clip(floor), color=colour, marker=marker, label=label, **hollow
        )
        if curve.lower.notna().all() and (
            number == 0 or not index
        ):  # many scenarios' bands would hide each other
            ax.fill_between(
                sizes, curve.lower.clip(floor), curve.upper.clip(floor), color=colour, alpha=0.13, lw=0
            )
    lowest = np.clip(rows.estimate.min() / 3, _LEAST_RISK, 0.05)
    ax.set(xscale="log", yscale="log", ylim=(lowest, 1.1), xlabel="cluster size")
    ax.set_ylabel("chance of at least this size" + f"\nfrom {count} introductions" * int(count > 1))
    style.log_ticks(ax.xaxis, *ax.get_xlim())
    style.log_ticks(ax.yaxis, lowest, 1, lambda chance: f"{100 * chance:g}%")
    ax.grid(color="#e4e7eb", linewidth=0.6)
    ax.set_axisbelow(True)
    if len(lines) > 1:
        style.legend(ax, lines)
    return ax
