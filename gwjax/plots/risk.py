"""The risk of large clusters."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gwjax.analysis.risk.table import Risk
from gwjax.errors import InputError
from gwjax.plots import labels, style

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
