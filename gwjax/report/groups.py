"""The comparison of groups, and of times: whatever a formula lets differ."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from gwjax import formatting, plots
from gwjax.display import Blocks, Bullets, Cell, Heading, Row, Table, Text, estimate_cell, folded
from gwjax.plots import style
from gwjax.plots.groups import row_names
from gwjax.report.draft import Draft
from gwjax.results import curves, findings, labels
from gwjax.results.fit import Fit, Interval
from gwjax.study.formulas.variables import Category, Number
from gwjax.study.vectors import Quantity

_MOST_IN_SENTENCES = 3


def comparisons(draft: Draft) -> Blocks:
    fit, varying = draft.fit, labels.varying(draft.fit)
    for name in varying:
        if len(varying) > 1:
            yield Heading(labels.parameter_name(name, fit.study))
        yield from _comparison(draft, name)
    if test := fit.likelihood_ratio:
        p = formatting.p_value(test["p_value"])
        yield Bullets([f"A likelihood-ratio test against the same model with no differences gives {p}."])


def _comparison(draft: Draft, name: str) -> Blocks:
    """A parameter's ratios in words, its plots, and its value in each group."""
    fit = draft.fit
    ratios = _plain_ratios(fit, name)
    sentences = [_ratio_in_words(fit, name, ratio) for ratio in ratios if len(ratios) <= _MOST_IN_SENTENCES]
    if sentences := [*sentences, *_spread_in_words(fit, name)]:
        yield Text(" ".join(sentences))

    in_groups, quantities = curves.off_curves(fit, name), labels.quantities(fit)
    on_curve = [
        quantities[label] for label in labels.by_level(fit, name) if quantities[label] not in in_groups
    ]
    for place, column in enumerate(curves.columns(fit, name)):
        draw = partial(plots.trend, fit, name, column)
        curve = draft.picture(f"{name} by {column}", draw, _trend_caption(fit, name), (4.8, 3))
        yield Row([curve, _values(fit, on_curve)] if on_curve and place == 0 else [curve])
    if in_groups:
        caption = f"Dots are estimates, and lines are {labels.interval_name(fit)}s."
        if any(quantity.level and quantity.level.has_effect for quantity in in_groups):
            caption += " These are random effects: a group with few data is drawn towards the others."
        size = style.size_for_rows(len(in_groups))
        forest = draft.picture(f"{name} in each group", partial(plots.forest, fit, name), caption, size)
        yield Row([forest, folded(_values(fit, in_groups), "The figures for each group")])
    if len(ratios) > _MOST_IN_SENTENCES:
        yield folded(_ratio_table(fit, ratios), "The ratios between groups")


def _plain_ratios(fit: Fit, name: str) -> list[Quantity]:
    """The ratios that mean something alone, which a spline's coefficients do not."""
    if (variation := fit.study.structure.variations.get(name)) is None:
        return []
    plain = {
        label
        for term in variation.design.terms
        if all(isinstance(variable, Category | Number) for variable, _ in term.parts)
        for label in term.labels
    }
    return [
        ratio for ratio in labels.ratios(fit, name) if findings.coefficient(variation.design, ratio) in plain
    ]


def _ratio_in_words(fit: Fit, name: str, ratio: Quantity) -> str:
    interval = fit.parameters[ratio.label]
    subject, _, compared = labels.readable(ratio.label, fit.study).partition(": ")
    subject = subject if subject == name else subject.lower()
    said = f"For {subject}, the {compared} is {labels.with_interval(interval, fit)}."
    if fit.algorithm == "nuts":
        below = findings.probability_below_one(fit, ratio)
        side, chance = ("below", below) if below > 0.5 else ("above", 1 - below)
        said += f" The probability that it is {side} 1 is {labels.posterior_probability(chance, fit)}."
    if " to “" in compared and 1 < interval.estimate < math.inf and interval.lower > 0:
        inverse = formatting.with_interval(1 / interval.estimate, 1 / interval.upper, 1 / interval.lower)
        said += f" The other way round, the ratio is {inverse}."
    return said


def _spread_in_words(fit: Fit, name: str) -> Iterator[str]:
    variation = fit.study.structure.variations.get(name)
    if variation is None or variation.support != "positive":
        return
    for grouping in variation.design.groupings:
        if (sd := fit.parameters.get(f"{name}_sd[{grouping.label}]")) and not grouping.slopes:
            factor = labels.with_interval(Interval(*np.exp(sd)), fit)
            # Within one standard deviation of a normal distribution.
            yield (
                f"From one {grouping.label} to another, {name} lies two times in three within a factor of {factor} "
                "of its typical value."
            )


def _trend_caption(fit: Fit, name: str) -> str:
    design, interval = fit.study.structure.variations[name].design, labels.interval_name(fit)
    shown = f"shaded over its {interval}" if fit.algorithm == "nuts" else f"with {interval}s at a few points"
    typical = "".join(f" for a typical {each.label}" for each in design.groupings[:1] if not each.slopes)
    return f"The estimate{typical}, {shown}. Ticks show where there are data."


def _values(fit: Fit, found: Sequence[Quantity]) -> Table:
    heading, names = row_names(fit, found)
    name = found[0].name
    with_chance = name == "R" and fit.algorithm == "nuts"
    rows = []
    for row_name, quantity in zip(names, found, strict=True):
        value, span, _ = estimate_cell(*fit.parameters[quantity.label])
        above = [labels.posterior_probability(fit.probabilities[quantity.label], fit)] if with_chance else []
        rows.append([row_name, value, span, *above])
    head = [
        heading[0].upper() + heading[1:],
        labels.parameter_name(name, fit.study),
        labels.interval_name(fit),
    ]
    return Table([*head, "Probability of R above 1"] if with_chance else head, rows)


def _ratio_table(fit: Fit, ratios: Sequence[Quantity]) -> Table:
    rows: list[list[Cell | str]] = [
        [labels.readable(ratio.label, fit.study), estimate_cell(*fit.parameters[ratio.label])]
        for ratio in ratios
    ]
    if fit.algorithm == "mle":
        return Table(["Comparison", "Ratio"], rows)
    for row, ratio in zip(rows, ratios, strict=True):
        row.append(labels.posterior_probability(findings.probability_below_one(fit, ratio), fit))
    return Table(["Comparison", "Ratio", "Probability below 1"], rows)
