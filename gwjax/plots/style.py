"""The look that all plots share. It is set on each axes, so that a user's own matplotlib settings are left alone."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.shapes import Floats

Choice = TypeVar("Choice")
#: Width and height, in inches.
Size = tuple[float, float]

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers differ too.
BLUE, VERMILION = "#0072B2", "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvP"
INK, GREY, FAINT = "#1f2933", "#7b8794", "#e4e7eb"
#: Nested regions, from the innermost out.
SHADES = ("#4292c6", "#9ecae1", "#deebf7")
#: The line R = 1.
THRESHOLD: dict[str, Any] = {"color": VERMILION, "linestyle": "--", "linewidth": 1.2, "label": "R = 1"}
SIZE = (4.8, 3.6)
_LEGEND: dict[str, Any] = {
    "loc": "lower left",
    "bbox_to_anchor": (0, 1),
    "alignment": "left",
    "frameon": False,
    "fontsize": "small",
    "borderaxespad": 0.4,
    "borderpad": 0,
    "columnspacing": 1.0,
    "handlelength": 1.5,
    "handletextpad": 0.5,
}


def prepared(ax: Axes | None, size: Size = SIZE) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here: the report draws without a window or global state

        ax = plt.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    return ax


def literal(text: str) -> str:
    """Text that matplotlib will show as it is, rather than as mathematics between dollar signs."""
    return text.replace("$", r"\$")


def shortened(text: str, width: int = 26) -> str:
    """A name that leaves room for the plot, on at most two lines."""
    return literal(textwrap.fill(text, width, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}"))


def size_for_rows(count: int) -> Size:
    return SIZE[0], 1.2 + count * (0.42 if count <= 6 else 0.24)


def intervals(ax: Axes, names: Sequence[str], rows: Floats, log: bool, threshold: bool) -> None:
    """A dot and a line for each row of estimate, lower and upper, from the top down."""
    estimates = rows[np.isfinite(rows[:, 0]) & (rows[:, 0] > 0), 0]
    centres = np.r_[estimates, 1] if threshold or not len(estimates) else estimates
    # One very wide interval must not squeeze all the others into a corner.
    reach = 30 if log else 3
    high = 1.08 * max(min(rows[:, 2].max(), reach * centres.max()), centres.max())
    low = min(max(rows[:, 1].min(), centres.min() / reach), centres.min()) / 1.08 if log else 0
    middle, lower, upper = np.clip(rows, low, high).T
    at = np.arange(len(rows))
    ax.hlines(at, lower, upper, color=BLUE, linewidth=2)
    ax.plot(middle, at, "o", color=BLUE, markersize=7 if len(rows) <= 6 else 5, clip_on=False, zorder=3)
    for is_cut, end, marker in ((rows[:, 1] < low, low, "<"), (rows[:, 2] > high, high, ">")):
        if is_cut.any():
            ax.plot(np.full(is_cut.sum(), end), at[is_cut], marker, color=BLUE, clip_on=False)
    if threshold:
        ax.axvline(1, **THRESHOLD)
    if log:
        ax.set_xscale("log")
        log_ticks(ax.xaxis, low, high)
    ax.set_yticks(at, [shortened(name) for name in names], fontsize="medium" if len(rows) <= 6 else "small")
    ax.set(xlim=(low, high), ylim=(len(rows) - 0.4, -0.6))
    ax.tick_params(axis="y", length=0)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax)


def legend(
    ax: Axes, handles: Sequence[Artist] | None = None, columns: int = 3, title: str | None = None
) -> None:
    """A legend above the axes, where it can hide no data, in as many of `columns` as fit."""
    if not (handles or ax.get_legend_handles_labels()[0]):
        return
    for count in range(columns, 0, -1):
        made = ax.legend(handles=handles, ncols=count, title=title, **_LEGEND)
        if made.get_window_extent().width <= ax.bbox.width:
            break


def log_ticks(axis: Axis, low: float, high: float, write: Callable[[float], str] = "{:g}".format) -> None:
    """Plain numbers on a log axis, as many as fit."""
    decades = np.log10(high / low)
    within = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.7 else (1,)
    axis.set_major_locator(LogLocator(subs=within, numticks=7 if decades > 6 else 20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))
    axis.set_minor_locator(NullLocator())  # dozens of ticks would take longer to draw than all the rest


def date_ticks(axis: Axis) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator, offset_formats=["", *["%Y"] * 5]))


def one_of(name: str, value: Choice, known: Iterable[object]) -> Choice:
    if value not in list(known):
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, map(str, known))}")
    return value
