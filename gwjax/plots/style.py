"""The look that all plots share. It is set on each axes, so that a user's own matplotlib settings are left alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gwjax.errors import InputError
from gwjax.study.values import suggest

# Okabe and Ito's palette, which colour-blind readers can tell apart; markers differ too.
BLUE, VERMILION = "#0072B2", "#D55E00"
COLOURS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvP"
INK, GREY = "#1f2933", "#7b8794"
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


def prepared(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt  # only here: the report draws without a window or global state

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY)
    return ax


def literal(text: str) -> str:
    """Text that matplotlib will show as it is, rather than as mathematics between dollar signs."""
    return text.replace("$", r"\$")


def legend(ax: Axes, handles: Any = None, columns: int = 3, title: str | None = None) -> None:
    """A legend above the axes, where it can hide no data, in as many of `columns` as fit."""
    if not (handles or ax.get_legend_handles_labels()[0]):
        return
    for count in range(columns, 0, -1):
        made = ax.legend(handles=handles, ncols=count, title=title, **_LEGEND)
        if made.get_window_extent().width <= ax.bbox.width:
            break


def log_ticks(axis: Axis, low: float, high: float, write: Any = "{:g}".format) -> None:
    """Plain numbers on a log axis, as many as fit."""
    decades = np.log10(high / low)
    within = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.7 else (1,)
    axis.set_major_locator(LogLocator(subs=within, numticks=7 if decades > 6 else 20))
    axis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))
    axis.set_minor_formatter(NullFormatter())


def one_of(name: str, value: Any, known: Any) -> Any:
    if value not in list(known):
        raise InputError(f"{name} cannot be {value!r}. {suggest(value, map(str, known))}")
    return value
