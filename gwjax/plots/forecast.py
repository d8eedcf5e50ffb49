"""Plots of a forecast, and of a power calculation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from gwjax.analysis.forecast.result import LEVELS, Forecast
from gwjax.analysis.power.result import WANTED, Power
from gwjax.errors import InputError
from gwjax.plots import data, style

#: The clusters that get a line of their own, from the least likely to be over.
_MOST_LINES = 5
#: The axis stops at this many times the highest bar or median, so that a long tail does not flatten the data.
_HEADROOM = 3


def forecast_curve(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The epidemic curve, and the further cases of the known clusters with 50% and 95% prediction intervals."""
    _check(forecast, Forecast, "gwjax.forecast")
    dates, paths = forecast.question.dates, forecast.daily_cases
    width = min(data.default_bin_days(forecast.study), paths.shape[1])
    ax = data.epidemic_curve(forecast.study, bin_days=width, ax=ax)

    n_bins = paths.shape[1] // width
    counts = paths[:, : n_bins * width].reshape(len(paths), n_bins, width).sum(axis=2)
    bands = np.quantile(counts, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="inverted_cdf")
    tallest_bar, finite = ax.get_ylim()[1], bands[np.isfinite(bands)]
    top = max(tallest_bar, 1.08 * min(finite.max(initial=0), _HEADROOM * max(tallest_bar, bands[2, 0])))
    lowest, low, median, high, highest = np.minimum(bands, 2 * top)

    edges = data.on_axis(dates.as_of + 0.5 + width * np.arange(n_bins + 1), dates.on_calendar)
    # The colours are the types'.
    shade: dict[str, Any] = {"fill": True, "color": style.INK, "linewidth": 0}
    ax.stairs(median, edges, baseline=None, color=style.INK, linewidth=2, label="forecast", zorder=3)
    ax.stairs(high, edges, baseline=low, alpha=0.2, label="50%", **shade)
    ax.stairs(highest, edges, baseline=lowest, alpha=0.08, label="95%", **shade)
    if changes := forecast.question.changes:
        days = data.on_axis(dates.as_of + np.array(changes) - 0.5, dates.on_calendar)
        ax.vlines(days, 0, top, color=style.INK, linestyle="--", linewidth=1, label="change in R")
    ax.set_ylim(0, top)
    style.legend(ax, columns=4)
    return ax


def end_of_outbreak(forecast: Forecast, *, ax: Axes | None = None) -> Axes:
    """The probability that all the clusters are over, and that each open one is, if no new case appears."""
    _check(forecast, Forecast, "gwjax.forecast")
    ax, dates, together = style.prepared(ax), forecast.question.dates, forecast.together.prob_over_by_day
    # A little past the day on which it is all but certain.
    days = np.arange(max(int(1.15 * np.count_nonzero(together < LEVELS[-1])), 7) + 1)
    x = data.on_axis(dates.as_of + days, dates.on_calendar)

    def draw(curve: np.ndarray, **how: Any) -> None:
        ax.plot(
            x, np.interp(days, np.arange(len(curve)), curve, right=1 if curve[-1] == 1 else np.nan), **how
        )

    several = forecast.open_clusters if len(forecast.clusters) > 1 else ()
    draw(together, color=style.INK, linewidth=2.4, label="all clusters" if several else None, zorder=3)
    for cluster, colour in zip(several[:_MOST_LINES], style.COLOURS, strict=False):
        draw(
            cluster.prob_over_by_day,
            color=colour,
            linewidth=1.3,
            label=style.shortened(str(cluster.cluster), 14),
        )
    for cluster in several[_MOST_LINES:]:
        draw(cluster.prob_over_by_day, color=style.GREY, linewidth=0.6, alpha=0.4, zorder=1)
    ax.axhline(LEVELS[0], color=style.GREY, linestyle="--", linewidth=1, label=f"{LEVELS[0]:.0%}")

    if dates.on_calendar:
        style.date_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(x[0], x[-1]), ylim=(0, 1.02), ylabel="probability of being over")
    ax.set_xlabel(f"{'date' if dates.on_calendar else 'day'}, if no new case appears")
    style.legend(ax, columns=4)
    return ax


def power_curve(power: Power, *, ax: Axes | None = None) -> Axes:
    """The power against the size of the study, with bars of two Monte Carlo standard errors."""
    _check(power, Power, "gwjax.power")
    ax = style.prepared(ax)
    sizes, chance, error = np.array([row[:3] for row in power.rows]).T
    bars = np.minimum(2 * error, [chance, 1 - chance])
    ax.errorbar(sizes, chance, bars, fmt="o", color=style.BLUE, markersize=4, capsize=3, clip_on=False)
    between = np.linspace(sizes[0], sizes[-1], 200)
    ax.plot(between, power.interpolated(between), color=style.BLUE)
    if not power.aim.is_false:
        needed = "" if power.clusters_needed is None else f", at about {power.clusters_needed:,}"
        ax.axhline(WANTED, **{**style.THRESHOLD, "label": f"{WANTED:.0%} power{needed}"})
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 2.5, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlim=(0, 1.05 * sizes[-1]), ylim=(0, 1.02), xlabel=power.counted_as)
    ax.set_ylabel(f"chance of showing that\n{power.aim}")
    style.legend(ax)
    return ax


def _check(result: object, wanted: type, maker: str) -> None:
    if not isinstance(result, wanted):
        raise InputError(f"This plot takes what {maker} returns, not a {type(result).__name__}.")
