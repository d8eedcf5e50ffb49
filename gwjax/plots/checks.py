"""The data against replicated data sets."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gwjax.analysis.predictive.result import PredictiveCheck
from gwjax.errors import InputError
from gwjax.plots import labels, style

_MARKS = ((False, style.INK, "o", "observed"), (True, style.VERMILION, "D", "observed, outside"))
_COUNTED = {"cluster size": "clusters", "secondary cases": "infectors", "generations": "chains"}


def cluster_sizes(check: PredictiveCheck, *, source: str | None = None, ax: Axes | None = None) -> Axes:
    """The number of clusters in each band of sizes, against the range in replicated data sets.

    It shows the first source, or the one named; and secondary cases or generations, if that is what it holds.
    """
    bands = _of_source(check, "sizes", source)
    ax, at, outcome = style.prepared(ax), np.arange(len(bands)), bands.outcome.iloc[0]
    ax.bar(at, bands.upper - bands.lower, 0.6, bands.lower, color=style.SHADES[1], label="95% of replicates")
    ax.hlines(bands.expected, at - 0.3, at + 0.3, color=style.BLUE, label="expected")
    for outside, colour, marker, label in _MARKS:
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
    ax.set(ylim=(0, top), xlabel=outcome, ylabel=f"{_COUNTED.get(outcome, 'count')} (square-root scale)")
    style.legend(ax)
    return ax


def type_mix(check: PredictiveCheck, *, source: str | None = None, ax: Axes | None = None) -> Axes:
    """Each type's share of the labelled cases in a source, against the range in replicated data sets."""
    shares = _of_source(check, "types", source)
    ax, at, types = (
        style.prepared(ax, style.size_for_rows(len(shares))),
        np.arange(len(shares)),
        list(shares.type),
    )
    ax.barh(
        at, shares.upper - shares.lower, 0.6, shares.lower, color=style.SHADES[1], label="95% of replicates"
    )
    ax.vlines(shares.expected, at - 0.3, at + 0.3, color=style.BLUE, label="expected")
    ax.hlines(at, shares.observed, shares.observed_at_most, color=style.INK)
    for outside, colour, marker, label in _MARKS:
        if (chosen := shares.outside.to_numpy() == outside).any():
            ax.plot(
                shares.observed[chosen],
                at[chosen],
                marker,
                color=colour,
                label=label,
                clip_on=False,
                zorder=3,
            )
    ax.set_yticks(at, [style.shortened(labels.type_name(name, types)) for name in types], fontsize="small")
    ax.set(xlabel="share of cases", ylim=(len(at) - 0.5, -0.5))
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.legend(ax)
    return ax


def _of_source(check: PredictiveCheck, table: str, source: str | None) -> pd.DataFrame:
    if not isinstance(check, PredictiveCheck):
        raise InputError(f"check is a {type(check).__name__}; give what gwjax.predictive_check(fit) returns.")
    rows = getattr(check, table)
    if rows.empty:
        raise InputError("This check has no mix of types: the fit has one type, or no case has a label.")
    return rows[
        rows.source
        == (rows.source.iloc[0] if source is None else style.one_of("source", source, rows.source))
    ]
