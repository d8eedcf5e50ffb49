"""The data themselves, before any model: when cases fell ill, who infected whom, and how large clusters grew."""

import datetime
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from gwjax.declarations import whole_number
from gwjax.errors import InputError
from gwjax.evidence.records import NO_INFECTOR, CaseRecords, Dates
from gwjax.evidence.table import Evidence
from gwjax.messages import counted
from gwjax.plots import style
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.shapes import Floats
from gwjax.study import Study

#: The widths of the bars of an epidemic curve, in days. The narrowest that needs no more than so many is used.
_BIN_DAYS, _MOST_BINS = (
    {1: "day", 7: "week", 14: "2 weeks", 28: "4 weeks", 91: "13 weeks", 364: "52 weeks"},
    70,
)
_MOST_IN_TIMELINE = 20
#: Each band of sizes starts at one of these, times a power of ten, after the first few sizes alone.
_BAND_STARTS, _SIZES_ALONE = (1, 2, 5), 5


def _study_of(data: Study | Fit) -> Study:
    if not isinstance(data, Study | Fit):
        raise InputError(f"data is a {type(data).__name__}; give a fit, or what gwjax.load_study returns.")
    return data if isinstance(data, Study) else data.study


def _colours(study: Study) -> dict[str, str]:
    """By the name of each type, if there are few enough to tell apart. Any other label is grey."""
    return (
        dict(zip(study.types, style.COLOURS, strict=False)) if len(study.types) < len(style.COLOURS) else {}
    )


def _write_beside(ax: Axes, text: str, x: float, y: float, *, gap: float) -> None:
    ax.annotate(
        text, (x, y), (gap, 0), textcoords="offset points", va="center", fontsize="small", color=style.INK
    )


# Dates


def dated_tables(study: Study) -> list[tuple[Evidence, Dates]]:
    """The tables with dates that can share an axis: day numbers cannot be placed on the calendar."""
    dated = [
        (source.table, days)
        for source in study.sources
        if (days := source.table.records.dates) is not None and np.isfinite(days.first).any()
    ]
    return [(table, days) for table, days in dated if days.on_calendar == dated[0][1].on_calendar]


def on_axis(days: ArrayLike, on_calendar: bool) -> Floats:
    """Days, as `Records` holds them, as places on the time axis of `epidemic_curve` and `timeline`."""
    origin = datetime.date(2000, 1, 1)
    return np.asarray(days, float) + (dates.date2num(origin) - origin.toordinal() if on_calendar else 0)


def last_day(study: Study) -> float:
    """The day up to which cases were counted or, if that is not stated, the last in the data."""
    return max(
        float(np.nanmax(np.r_[days.first, days.last, math.nan if days.as_of is None else days.as_of]))
        for _, days in _dated_or_refuse(study)
    )


def default_bin_days(study: Study) -> int:
    span = last_day(study) - min(np.nanmin(days.first) for _, days in dated_tables(study))
    return next((width for width in _BIN_DAYS if span < width * _MOST_BINS), max(_BIN_DAYS))


def epidemic_curve(data: Study | Fit, *, bin_days: int | None = None, ax: Axes | None = None) -> Axes:
    """The cases by the date of their onset and by type; or, if only clusters have dates, those by their start.

    Args:
        data: a study or a fit, read from a file with dates.
        bin_days: the width of a bar. The last bar ends on the `as_of` day, or else on the last day in the data.
    """
    study = _study_of(data)
    dated = _dated_or_refuse(study)
    width = default_bin_days(study) if bin_days is None else whole_number("bin_days", bin_days, 1, 10**5)
    unit, days, names, weights = _events(dated)
    is_dated, end = np.isfinite(days), last_day(study)
    n_bins = int((end - days[is_dated].min()) // width) + 1
    edges = end + 0.5 - width * np.arange(n_bins, -1, -1)

    ax, colours, on_calendar = style.prepared(ax), _colours(study), dated[0][1].on_calendar
    series = {
        labels.type_name(name, study.types): (names == name, colour) for name, colour in colours.items()
    }
    series["unknown"] = (~np.isin(names, list(colours)), style.GREY)
    if len(colours) < 2 or series["unknown"][0].all():
        series = {"": (is_dated, style.BLUE)}
    x, below = on_axis(edges, on_calendar), np.zeros(n_bins)
    for name, (chosen, colour) in series.items():
        counts = np.histogram(days[chosen & is_dated], edges, weights=weights[chosen & is_dated])[0]
        if counts.any():
            ax.stairs(below + counts, x, baseline=below, fill=True, color=colour, label=style.literal(name))
            below = below + counts
    ax.vlines(
        x, 0, np.maximum(np.r_[0, below], np.r_[below, 0]), color="white", linewidth=0.6
    )  # part the bars
    undated = int(weights[~is_dated].sum())
    start = "onset" if unit == "case" else "first onset"
    _time_axis(
        ax, dated, start + (f" ({counted(undated, unit)} without a date not shown)" if undated else "")
    )
    ax.set(ylabel=f"{unit}s per {_BIN_DAYS.get(width, f'{width} days')}", ylim=(0, 1.08 * below.max()))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax)
    return ax


def _events(dated: Sequence[tuple[Evidence, Dates]]) -> tuple[str, Floats, NDArray[np.str_], Floats]:
    """What is counted, and the day, label and number of each."""
    cases = [table.records.cases for table, _ in dated if table.records.cases is not None]
    if cases := [records for records in cases if np.isfinite(records.onset).any()]:
        onsets = np.concatenate([records.onset for records in cases])
        return "case", onsets, np.concatenate([records.label for records in cases]), np.ones(len(onsets))
    alike = [(table, days) for table, days in dated if table.unit == dated[0][0].unit]
    starts = np.concatenate([days.first for _, days in alike])
    frequency = np.concatenate([table.frequency for table, _ in alike])
    return dated[0][0].unit, starts, np.full(len(starts), ""), frequency.astype(float)


class _Span(NamedTuple):
    """A cluster in time."""

    size: int
    first: float
    last: float
    onsets: Floats


def lasting_clusters(study: Study) -> list[_Span]:
    """The largest of the clusters that lasted more than a day, in the order of their starts."""
    spans = []
    for table, days in dated_tables(study):
        if (cases := table.records.cases) is not None:
            sizes, rows = (
                np.bincount(cases.cluster, minlength=len(table)),
                np.flatnonzero(days.last > days.first),
            )
            for row in rows[np.argsort(-sizes[rows], kind="stable")][:_MOST_IN_TIMELINE]:
                onsets = cases.onset[cases.cluster == row]
                spans.append(_Span(int(sizes[row]), days.first[row], days.last[row], onsets))
    largest = sorted(spans, key=lambda span: -span.size)[:_MOST_IN_TIMELINE]
    return sorted(largest, key=lambda span: span.first)


def timeline(data: Study | Fit, *, ax: Axes | None = None) -> Axes:
    """The 20 largest clusters, each as a line from its first case to its last, with a dot for each onset."""
    study = _study_of(data)
    dated, spans = _dated_or_refuse(study), lasting_clusters(study)
    if not spans:
        raise InputError(
            "No cluster has cases on two different days, so there is no timeline; use epidemic_curve."
        )
    ax, on_calendar, rows = style.prepared(ax), dated[0][1].on_calendar, np.arange(len(spans))
    sizes, first, last, onsets = zip(*spans, strict=True)
    ax.hlines(
        rows, on_axis(first, on_calendar), on_axis(last, on_calendar), color=style.SHADES[1], linewidth=2
    )
    days = on_axis(np.concatenate(onsets), on_calendar)
    ax.plot(days, np.repeat(rows, sizes), "o", color=style.BLUE, markersize=3.5, markeredgewidth=0, alpha=0.8)
    for row, size, day in zip(rows, sizes, on_axis(last, on_calendar), strict=True):
        _write_beside(ax, f"{size:,}", day, int(row), gap=4)
    _time_axis(ax, dated, "onset")
    ax.set(ylim=(len(spans) - 0.3, -0.7), yticks=[], ylabel="largest clusters, with their sizes")
    ax.spines["left"].set_visible(False)
    style.legend(ax)
    return ax


def _dated_or_refuse(study: Study) -> list[tuple[Evidence, Dates]]:
    if dated := dated_tables(study):
        return dated
    raise InputError("These data have no dates to plot; read a file with onset dates, or use observed_sizes.")


def _time_axis(ax: Axes, dated: Sequence[tuple[Evidence, Dates]], event: str) -> None:
    on_calendar = dated[0][1].on_calendar
    if stated := [days.as_of for _, days in dated if days.as_of is not None]:
        end = float(on_axis(max(stated) + 0.5, on_calendar))
        ax.axvline(end, color=style.INK, linewidth=0.8, linestyle=":", label="end of the data")
    if on_calendar:
        style.date_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    ax.set_xlabel(f"{'date' if on_calendar else 'day'} of {event}")


# Transmission trees


class _Tree(NamedTuple):
    """The cases that descend from one root, each after its infector, in an order that only its shape decides."""

    infector: tuple[int, ...]
    label: tuple[str, ...]
    root_is_index: bool


class TreeLayout(NamedTuple):
    """A study's trees in rows. A unit across is the room for one case, and a unit down one generation."""

    #: Each distinct tree, how many there are of it, and the places [cases, 2] of its cases.
    trees: list[tuple[_Tree, int, Floats]]
    #: The cases in trees that there was no room for.
    cases_left_out: int
    width: float
    height: float

    @property
    def size(self) -> style.Size:
        """A figure in which a case has about a third of an inch, or less if the page would not hold that."""
        return float(np.clip(self.width / 3, 4.8, 9.6)), float(np.clip(0.5 + self.height / 3, 1.8, 9))


#: Limits that keep the cases apart on a page.
_MOST_TREES, _MOST_CASES = 80, 2000
#: The room between two trees, the least width of a row, and the room below one for its counts.
_GAP, _LEAST_ROW, _ROW_GAP = 2.0, 14.0, 1.6


def tree_layout(study: Study) -> TreeLayout | None:
    """The trees from the largest down, packed in rows. None if the study has no links."""
    counts = Counter(tree for source in study.sources for tree in _trees_in(source.table))
    if not counts:
        return None
    ranked = sorted(counts, key=lambda tree: (-len(tree.label), -counts[tree], tree))
    has_room = np.cumsum([len(tree.label) for tree in ranked]) <= _MOST_CASES
    shown = ranked[: int(np.clip(has_room.sum(), 1, _MOST_TREES))]
    places = [_tidy(tree.infector) for tree in shown]
    extents = np.array([place.max(axis=0) for place in places])
    # About four times as many units across as down, since a generation needs more room than a case.
    area = ((extents[:, 0] + _GAP) * (extents[:, 1] + _ROW_GAP)).sum()
    width = max(extents[:, 0].max(), math.sqrt(4 * area), _LEAST_ROW)
    x = y = row_depth = widest = 0.0
    trees = []
    for tree, place, (across, down) in zip(shown, places, extents, strict=True):
        if x + across > width:
            x, y, row_depth = 0.0, y + row_depth + _ROW_GAP, 0.0
        trees.append((tree, counts[tree], place + np.array([x, y])))
        widest, row_depth = max(widest, x + across), max(row_depth, down)
        x += across + max(_GAP, width / 25) * (1 + len(str(counts[tree])) / 4 * (counts[tree] > 1))
    left_out = sum(counts[tree] * len(tree.label) for tree in ranked[len(shown) :])
    return TreeLayout(trees, left_out, widest, y + row_depth)


def transmission_trees(data: Study | Fit, *, ax: Axes | None = None) -> Axes:
    """Who infected whom: each case is a dot below its infector. Trees that are alike are drawn once, with a count."""
    study = _study_of(data)
    if (layout := tree_layout(study)) is None:
        raise InputError(
            "These data do not say who infected whom, so there are no trees; use observed_sizes."
        )
    ax, colours = style.prepared(ax, layout.size), _colours(study)
    unknown = style.GREY if len(colours) > 1 else style.BLUE
    # Points for each unit, across or down, whichever is tighter.
    room = 72 * min(np.divide(ax.figure.bbox.size, (layout.width + 2, layout.height + 2))) / ax.figure.dpi
    diameter = float(np.clip(0.75 * room, 1.5, 8))

    links = [
        place[[infector, case]]
        for tree, _, place in layout.trees
        for case, infector in enumerate(tree.infector)
        if case
    ]
    ax.add_collection(LineCollection(links, colors=style.GREY, linewidths=min(diameter / 8, 1)))
    edges = [colours.get(name, unknown) for tree, _, _ in layout.trees for name in tree.label]
    is_filled = [case or tree.root_is_index for tree, _, _ in layout.trees for case in range(len(tree.label))]
    faces = [colour if filled else "white" for colour, filled in zip(edges, is_filled, strict=True)]
    x, y = np.concatenate([place for _, _, place in layout.trees]).T
    ax.scatter(x, y, diameter**2, faces, edgecolors=edges, linewidths=diameter / 8, zorder=3, clip_on=False)
    for _, count, place in layout.trees:
        if count > 1:
            _write_beside(
                ax, f"\N{MULTIPLICATION SIGN}{count:,}", place[0, 0], place[0, 1], gap=diameter / 2 + 2
            )

    spare = max(_LEAST_ROW - layout.width, 0) / 2 + 0.5  # so that one small tree is not stretched
    ax.set(xlim=(-spare, layout.width + spare + 1), ylim=(layout.height + 0.5, -0.5), xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    if layout.cases_left_out:
        ax.set_xlabel(
            f"{counted(layout.cases_left_out, 'case')} in smaller trees not shown", fontsize="small"
        )
    key = {labels.type_name(name, study.types): (colour, colour) for name, colour in colours.items()}
    key = key | ({"type unknown": (unknown, unknown)} if unknown in edges else {}) if len(colours) > 1 else {}
    key |= {} if all(is_filled) else {"infector unknown": (style.INK, "white")}
    handles = [
        Line2D([], [], ls="", marker="o", mec=edge, mfc=face, label=style.literal(name))
        for name, (edge, face) in key.items()
    ]
    style.legend(ax, handles, columns=6)
    return ax


def linked_cases(table: Evidence) -> CaseRecords | None:
    """A table's cases, if the infector of any of them is known."""
    cases = table.records.cases
    return cases if cases is not None and (cases.infector >= 0).any() else None


def _trees_in(table: Evidence) -> Iterator[_Tree]:
    if (cases := linked_cases(table)) is None:
        return
    infector, label = np.maximum(cases.infector, NO_INFECTOR).tolist(), cases.label.tolist()
    infected: list[list[int]] = [[] for _ in range(len(infector) + 1)]
    for case, source in enumerate(infector):
        infected[source].append(case)  # the roots are last, at NO_INFECTOR
    order = list(infected[NO_INFECTOR])
    for case in order:
        order += infected[case]
    # Number the distinct subtrees from the leaves up (Aho, Hopcroft and Ullman), to put siblings in a fixed order.
    size, shape, shapes = [1] * len(infector), [0] * len(infector), dict[object, int]()
    for case in reversed(order):
        infected[case].sort(key=lambda child: (-size[child], label[child], shape[child]))
        size[case] += sum(size[child] for child in infected[case])
        shape[case] = shapes.setdefault(
            (label[case], *(shape[child] for child in infected[case])), len(shapes)
        )
    for root in infected[NO_INFECTOR]:
        members, sources = [root], [NO_INFECTOR]
        for place, case in enumerate(members):
            members += infected[case]
            sources += [place] * len(infected[case])
        yield _Tree(tuple(sources), tuple(label[case] for case in members), bool(cases.is_index[root]))


def _tidy(infector: Sequence[int]) -> Floats:
    """[cases, 2]: across and down, by Reingold and Tilford's (1981) layout.

    From the leaves up, each case's subtrees are pushed together until they are one unit apart in some generation,
    and the case is centred above them. So a tree is about as wide as its largest generation.
    """
    infected: list[list[int]] = [[] for _ in infector]
    for case, source in enumerate(infector[1:], start=1):
        infected[source].append(case)
    offset = np.zeros(len(infector))  # from its infector
    outlines: dict[int, Floats] = {}  # [generations, 2]: a subtree's left and right edges, from its root
    for case in reversed(range(len(infector))):
        joined = np.empty((0, 2))
        for child in infected[case]:
            outline = outlines.pop(child)
            shared = min(len(joined), len(outline))
            offset[child] = (joined[:shared, 1] - outline[:shared, 0]).max(initial=-1) + 1
            outline = outline + offset[child]
            both = np.column_stack([joined[:shared, 0], outline[:shared, 1]])
            joined = np.vstack([both, joined[shared:], outline[shared:]])
        centre = joined[0].mean() if len(joined) else 0
        offset[infected[case]] -= centre
        outlines[case] = np.vstack([np.zeros(2), joined - centre])
    places = np.zeros((len(infector), 2))
    for case, source in enumerate(infector[1:], start=1):
        places[case] = places[source] + (offset[case], 1)
    return places - places.min(axis=0)


# Sizes


def observed_sizes(data: Study | Fit, *, source: str | None = None, ax: Axes | None = None) -> Axes:
    """How many clusters have each size, in the first source or the one named.

    For a source that holds secondary cases or the lengths of chains, it shows those.
    """
    tables = {each.name: each.table for each in _study_of(data).sources}
    table = tables[next(iter(tables)) if source is None else style.one_of("source", source, tables)]
    outcome, values, is_lower_bound = table.outcomes()
    round_starts = [step * 10**power for power in range(16) for step in _BAND_STARTS]
    starts = np.unique([*range(_SIZES_ALONE), *round_starts])
    band = np.searchsorted(starts, values, side="right") - 1
    bands = np.arange(band.min(initial=1), band.max(initial=_SIZES_ALONE) + 1)
    exact, censored = (
        np.bincount(band, table.frequency * chosen, len(starts))[bands]
        for chosen in (~is_lower_bound, is_lower_bound)
    )

    ax = style.prepared(ax)
    bars = ax.bar(bands, exact, color=style.BLUE)
    if censored.any():
        bars = ax.bar(bands, censored, bottom=exact, color=style.SHADES[1], label="at least this (censored)")
    ax.bar_label(bars, [f"{count:,.0f}" if count else "" for count in exact + censored], padding=2)
    ends = zip(starts[bands], starts[bands + 1] - 1, strict=True)
    names = [f"{low:,}" if low == high else f"{low:,}\N{EN DASH}{high:,}" for low, high in ends]
    ax.set_xticks(bands, names, fontsize="small", rotation=45 if len(bands) > 8 else 0)
    ax.set(xlabel=outcome, ylabel=f"{table.unit}s", ylim=(0, 1.1 * (exact + censored).max()))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.legend(ax)
    return ax
