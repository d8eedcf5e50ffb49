"""Who infects whom."""

import numpy as np
from matplotlib.axes import Axes

from gwjax.analysis.summaries import draws_of
from gwjax.errors import InputError
from gwjax.inference.batch import batch_evaluate
from gwjax.plots import labels, style
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats
from gwjax.study.formulas.levels import At

_MOST_WRITTEN = 6  # types for which each cell has room for its number


def mean_matrices(fit: Fit, at: At | None = None, draws: int = 4000) -> Floats:
    """[draws, infector, infectee]: the mean number of new cases of each type, per case of each type."""
    values = draws_of(fit, draws)
    with full_precision():
        return np.asarray(batch_evaluate(lambda draw: fit.process(draw, at).offspring.mean, values))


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
