"""Susceptibility and infectiousness by type: each type's own value, values shared among ages, or a smooth curve."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gwjax.declarations import type_named
from gwjax.errors import InputError
from gwjax.io.bands import band_names, parse_ages
from gwjax.shapes import Floats
from gwjax.study.formulas.variables import spline_weights
from gwjax.study.parameters import Parameter
from gwjax.study.priors import Prior
from gwjax.study.vectors import Vector

_MOST_KNOTS, _TYPES_PER_KNOT = 5, 2


def effect_vector(
    name: str, kind: str, breaks: Sequence[str] | None, types: tuple[str, ...], reference: str
) -> Vector:
    """An effect relative to the reference type. `breaks` start its shared values, or are the knots of its curve."""

    def parameter(label: str, is_reference: bool) -> Parameter:
        free = (
            Parameter(name, (label,), "unit", Prior("logitnormal", (0, 5)))
            if kind == "bounded"
            else Parameter(name, (label,), "positive", Prior("lognormal", (0, 1)))
        )
        return replace(free, prior=None, fixed=1.0) if is_reference else free

    if kind != "smooth" and not breaks:
        return Vector.of([parameter(label, label == reference) for label in types], types)
    ordered = sorted(types, key=lambda label: parse_ages(label) or ()) if _are_ages(types) else list(types)
    starts = sorted({0, *(_place(f"{name}_breaks", text, ordered) for text in breaks or ())})
    if kind == "smooth":
        knots = _knots(starts if breaks else None, ordered, reference)
        ages = _middle_ages(name, ordered)
        weights = spline_weights(ages[knots], ages)[[ordered.index(label) for label in types]]
        parameters = tuple(parameter(ordered[knot], ordered[knot] == reference) for knot in knots)
        return Vector(name, parameters, {"type": types}, weights.round(14), is_smooth=True)
    runs = [ordered[start:end] for start, end in zip(starts, [*starts[1:], len(types)], strict=True)]
    parameters = tuple(parameter(_run_name(run), reference in run) for run in runs)
    return Vector(
        name, parameters, {"type": types}, np.array([[t in run for run in runs] for t in types], float)
    )


def _are_ages(types: Sequence[str]) -> bool:
    return all(map(parse_ages, types))


def _place(setting: str, text: str, ordered: Sequence[str]) -> int:
    """The type that a break names, or that starts at its age."""
    ages = parse_ages(str(text))
    if text in ordered or ages is None or not _are_ages(ordered):
        return ordered.index(type_named(setting, text, ordered))
    lows = [span[0] for span in map(parse_ages, ordered) if span]
    if ages[0] not in lows:
        raise InputError(
            f"{setting} has {text}, but no age band starts there. Choose from: "
            f"{', '.join(f'{low:g}' for low in lows[1:])}."
        )
    return lows.index(ages[0])


def _knots(starts: Sequence[int] | None, ordered: Sequence[str], reference: str) -> list[int]:
    """The types at which a curve is free: both ends, the reference type, and some between."""
    last, anchor = len(ordered) - 1, ordered.index(reference)
    if starts is None:
        count = min(max(len(ordered) // _TYPES_PER_KNOT, 3), _MOST_KNOTS)
        between = np.linspace(0, last, count).round().astype(int)[1:-1].tolist()
        if 0 < anchor < last:
            between.remove(min(between, key=lambda knot: abs(knot - anchor)))
        starts = between
    return sorted({0, *starts, anchor, last})


def _middle_ages(name: str, ordered: Sequence[str]) -> Floats:
    spans = [span for span in map(parse_ages, ordered) if span]
    if len(spans) < len(ordered) or len({low for low, _ in spans}) < len(spans):
        raise InputError(
            f"{name} is 'smooth' in age, but the types ({', '.join(ordered)}) are not age bands such as 20-24. "
            f"Make them with breaks (--breaks), or share values with {name}_breaks."
        )
    lows, highs = np.transpose(spans)
    # The last band has no end, and is taken to be as wide as the one before.
    highs[-1] = highs[-1] if math.isfinite(highs[-1]) else 2 * lows[-1] - lows[-2]
    return (lows + np.minimum(highs, highs[-1])) / 2


def _run_name(run: Sequence[str]) -> str:
    first, last = parse_ages(run[0]), parse_ages(run[-1])
    if len(run) == 1:
        return run[0]
    if first is None or last is None:
        return "+".join(run)
    low, high = first[0], last[1]
    return band_names([low, high])[1] if math.isfinite(high) else band_names([low])[-1]
