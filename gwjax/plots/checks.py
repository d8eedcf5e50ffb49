"""The data against what the model predicts."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from jax import Array
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from gwjax.analysis.summaries import at_each_draw, draws_of
from gwjax.checks.predictive import PredictiveCheck
from gwjax.declarations import one_per_type, whole_number
from gwjax.errors import AccuracyWarning, InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.finalsize.cells import Method
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.extinction import given_extinction
from gwjax.finalsize.pmf import final_size_estimate
from gwjax.model.priors import as_parameters
from gwjax.model.processes import ProcessModel
from gwjax.model.space import Values
from gwjax.offspring import GammaPoisson
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats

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
    ax.set_xticks(
        at, bands.band, fontsize="small" if len(at) > 7 else None, rotation=30 if len(at) > 8 else 0
    )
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


_MASSES = (0.5, 0.8, 0.95)
_FAINT = (-12, -9, -6, -4)
_LARGEST_DEFAULT, _LARGEST_COUNTED = 30, 41**2
_VISIBLE_ERROR = 1e-3
_DASHES = (0, (2, 1))
_CLUSTER_MARKS: dict[str, dict[str, Any]] = {
    "complete": {"color": style.INK, "marker": "o", "ls": ""},
    "censored": {"color": style.INK, "marker": "^", "ls": ""},
    "some untyped": {"color": style.VERMILION, "lw": 1.6},
    "index unknown": {
        "color": style.VERMILION,
        "ls": _DASHES,
        "marker": "o",
        "mec": style.INK,
        "mfc": "white",
    },
}


def two_type_table(
    fit: Fit,
    index: str | None = None,
    *,
    max_counts: int | Sequence[int] | Mapping[str, int] | None = None,
    draws: int = 200,
    ax: Axes | None = None,
) -> Axes:
    """The posterior mean probability of each final count, with its 50, 80 and 95% highest-mass regions.

    Complete clusters are dots, larger for more clusters, and censored ones are triangles. One with untyped cases
    is a segment through its possible counts. Hollow and dashed marks are clusters whose index type is unknown.
    The table is for one index case and the least minimum size; a line below counts the clusters not shown.
    Regions are made of the table's own cells, so raise `max_counts` if one reaches the edge.

    Args:
        fit: a fitted study of two types.
        index: the type of the index case; by default either, as often as fitted.
        max_counts: how far the table goes, for both types or for each; by default, past the data, up to 30.
        draws: the most posterior draws to use.
    """
    draws_of(fit, draws)
    if fit.study.structure.groups:
        raise InputError(
            "This plot is for one offspring distribution, and the fit has one for each group; use cluster_sizes."
        )
    types, kinds = fit.study.types, fit.study.clusters.distinct()[0]
    if len(types) != 2:
        raise InputError(f"This plot is for two types, and the fit has {len(types)}; use cluster_sizes.")
    start = None if index is None else types.index(style.one_of("index", index, types))
    if max_counts is None:
        max_counts = np.clip((kinds.counts + kinds.untyped[:, None]).max(axis=0) + 2, 15, _LARGEST_DEFAULT)  # type: ignore[assignment]
    each = one_per_type(
        "max_counts",
        max_counts if isinstance(max_counts, Mapping) or np.ndim(max_counts) else [max_counts] * 2,  # type: ignore[arg-type]
        types,
    )
    shape = (whole_number("max_counts", each[0], 1, 200) + 1, whole_number("max_counts", each[1], 1, 200) + 1)
    table = mean_tables(fit, shape, draws)[2 if start is None else start]

    ax = style.prepared(ax)
    regions = _regions(ax, table)
    marks = _clusters(ax, kinds, None if fit.study.partial_detection else start, shape)
    ax.set(xlim=(-0.5, shape[0] - 0.5), ylim=(-0.5, shape[1] - 0.5))
    for axis, name in zip((ax.xaxis, ax.yaxis), types, strict=True):
        axis.set_label_text(style.literal(f"cases: {labels.type_name(name, types)}") + axis.get_label_text())
        axis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    title = style.literal(f"index case: {'either type' if index is None else labels.type_name(index, types)}")
    # Three to a column, with blanks, so that panels side by side line up.
    regions += [Patch(visible=False, label=" ")] * (3 - len(regions))
    style.legend(ax, regions + marks, columns=1 + -(-len(marks) // 3), title=title)
    return ax


@lru_cache(maxsize=2)  # the panels for each index type come from one evaluation
def mean_tables(fit: Fit, shape: tuple[int, int], draws: int) -> Floats:
    """P(counts | recorded) [3, *shape], for an index case of each type and of either."""
    study = fit.study
    if study.early_generations or study.sources[0].observation.sentinel:
        raise InputError(
            "The table of two types is not drawn with early generations or sentinel detection; use predictive_check."
        )
    too_small = np.indices(shape).sum(axis=0) < (least := int(study.clusters.min_size.min()))
    if least > min(shape):
        raise InputError(f"Clusters are recorded from size {least}; raise max_counts to at least that.")

    model, values = (
        ProcessModel.of_strata(study.structure, 0),
        as_parameters(study.structure, fit.draws(draws)),
    )
    constants = {"shape": shape, "is_conditioned": study.sources[0].observation.condition_on_extinction}
    with full_precision():
        (log_p, error), index_probs = at_each_draw(
            _table_at, model, values, keep=model.offspring.is_built_in, **constants
        )
    tables = np.exp(log_p).reshape(-1, 2, *shape)
    tables = np.concatenate([tables, np.einsum("di,diab->dab", index_probs, tables)[:, None]], axis=1)
    recorded = 1 - (tables * too_small).sum(axis=(2, 3), keepdims=True)
    doubt = np.exp(log_p) * np.minimum(error, 1)
    if not (doubt.sum(axis=1) + 1e-15 <= _VISIBLE_ERROR * recorded.min(axis=(1, 2, 3))).all():
        message = "Some probabilities in the table of two types are unreliable. Lower max_counts."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return (tables * ~too_small / np.maximum(recorded, 1e-300)).mean(axis=0)


def _table_at(
    model: ProcessModel, draw: Values, *, shape: tuple[int, int], is_conditioned: bool
) -> tuple[Estimate, Array]:
    offspring, index_probs, detection = model.strata(draw).at(0)
    offspring = given_extinction(offspring) if is_conditioned else offspring
    # For a small table, counting compiles in a fraction of the time that the contours take.
    can_count = (
        isinstance(offspring, GammaPoisson) and detection is None and math.prod(shape) <= _LARGEST_COUNTED
    )
    index, *counts = np.indices((2, *shape)).reshape(3, -1)
    method: Method = "counting" if can_count else "auto"
    return final_size_estimate(
        offspring, index, np.column_stack(counts), method, detection=detection
    ), index_probs


def highest_mass(table: Floats) -> NDArray[np.intp]:
    """For each cell, the first of the regions that holds it; 3 if none does."""
    order = np.argsort(-table, axis=None, kind="stable")
    mass_above = np.empty(table.size)
    mass_above[order] = np.cumsum(table.flat[order]) - table.flat[order]
    return np.where(
        table > 0, np.searchsorted(_MASSES, mass_above.reshape(table.shape), "right"), len(_MASSES)
    )


def _regions(ax: Axes, table: Floats) -> list[Artist]:
    # A region that the table is too small to hold has no true outline, so it is left out.
    held = [mass for mass in _MASSES if mass <= table.sum()]
    regions = np.ma.masked_greater_equal(highest_mass(table), len(held))
    extent = (-0.5, table.shape[0] - 0.5, -0.5, table.shape[1] - 0.5)
    shades: dict[str, Any] = {"cmap": ListedColormap(style.SHADES), "vmin": 0, "vmax": len(_MASSES) - 1}
    ax.imshow(regions.T, origin="lower", extent=extent, aspect="auto", interpolation="none", **shades)
    logs = np.ma.log10(table)
    powers = (*_FAINT, -3, -2) if len(held) < len(_MASSES) else _FAINT
    if logs.count() and (levels := [power for power in powers if logs.min() < power < logs.max()]):
        lines = ax.contour(logs.T, levels, colors=style.GREY, linewidths=0.6, linestyles="solid")
        ax.clabel(lines, fontsize="x-small", fmt="1e%d")
    return [
        Patch(color=colour, label=f"{mass:.0%}") for colour, mass in zip(style.SHADES, held, strict=False)
    ]


def _clusters(ax: Axes, kinds: Clusters, start: int | None, shape: tuple[int, int]) -> list[Artist]:
    known = kinds.index_counts.any(axis=1)
    has_start = np.ones(len(known), bool)
    if start is not None:
        possible = (kinds.untyped_index > 0) | (kinds.counts[:, start] + kinds.untyped > 0)
        has_start = np.where(known, kinds.index_counts[:, start] > 0, possible)
    shown = has_start & (kinds.seeds == 1) & ~kinds.major & (kinds.counts < shape).all(axis=1)
    shown &= kinds.sizes <= sum(shape) - 2
    used = set()
    for row in np.flatnonzero(shown):
        (a, b), hidden, sure = kinds.counts[row], kinds.untyped[row], known[row] or start is None
        if start is not None and not sure and hidden and (kinds.untyped_index[row] or not (a, b)[start]):
            (a, b), hidden = (a + 1, b) if start == 0 else (a, b + 1), hidden - 1  # the index case has a type
        if hidden and not kinds.censored[row]:
            mark = "some untyped"
            ax.plot([a, a + hidden], [b + hidden, b], ls="-" if sure else _DASHES, **_CLUSTER_MARKS[mark])
        else:
            mark = "censored" if kinds.censored[row] else "complete"
            size = min(3.5 * kinds.frequency[row] ** 0.25, 10) + (0 if sure else 3)
            ax.plot(a, b, ms=size, zorder=3, mfc=style.INK if sure else "none", **_CLUSTER_MARKS[mark])
        used.add(mark if sure else "index unknown")
    left_out = int(kinds.frequency @ (has_start & ~shown))
    ax.set(xlabel=f"\n({left_out:,} of these clusters not shown)" if left_out else "", ylabel="")
    return [
        Line2D([], [], label=label, ms=4, **look) for label, look in _CLUSTER_MARKS.items() if label in used
    ]
