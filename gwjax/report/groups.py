"""The comparison of groups, and of times: whatever a formula lets differ."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from statistics import NormalDist

import numpy as np

from gwjax import plots
from gwjax.display import Blocks, Bullets, Cell, Row, Table, Text, folded
from gwjax.plots import groups, style
from gwjax.report import numbers
from gwjax.report.draft import Draft
from gwjax.results import labels
from gwjax.results.fit import Fit, Interval
from gwjax.study.formulas.design import FixedTerm
from gwjax.study.formulas.variables import Category, Number
from gwjax.study.vectors import Quantity, scalars

_SUBJECTS = {"R": "Transmission", "k": "Superspreading", "detection": "Detection"}
_MOST_IN_SENTENCES = 3
#: How firmly a difference is stated, by the chance of its other sign.
_FIRMNESS = ((0.025, "very likely"), (0.1, "probably"))


def varying(fit: Fit) -> list[str]:
    """The parameters that are reported by group, R first."""
    return list(dict.fromkeys(own.name for own in labels.quantities(fit).values() if own.level is not None))


def names_of_R(fit: Fit) -> dict[str, str]:
    """By its label, the name of each group that has an R of its own."""
    found = [own for own in labels.quantities(fit).values() if own.name == "R" and own.level is not None]
    return {own.label: labels.level_name(own.level.label, fit.study) for own in found if own.level}


def verdict(fit: Fit, name: str) -> str:
    """What a parameter depends on, as firmly as the fit allows."""
    subject = _SUBJECTS.get(name, labels.parameter_name(name, fit.study))
    claims: dict[str, list[str]] = {}
    unclear = []
    for doubt, claim, topic in _differences(fit, name):
        if firmness := next((word for limit, word in _FIRMNESS if doubt < limit), None):
            claims.setdefault(firmness, []).append(claim)
        else:
            unclear.append(topic)
    if claims:
        phrases = (f"{firmness} {numbers.listed([*dict.fromkeys(own)])}" for firmness, own in claims.items())
        return re.sub(r"\b(very likely|probably) is\b", r"is \1", f"{subject} {', and '.join(phrases)}.")
    if not unclear:
        return f"{subject} is estimated for each group."
    subject = subject if subject == name else subject.lower()
    return f"These data show no clear difference in {subject} {' or '.join(dict.fromkeys(unclear))}."


def comparison(draft: Draft, name: str) -> Blocks:
    """A parameter's ratios in words, its plots, and its value in each group."""
    fit = draft.fit
    ratios = [own for own in labels.quantities(fit).values() if own.name == f"{name}_ratio"]
    on_curves = {label for term in _terms(fit, name) if _is_curve(term) for label in term.labels}
    ratios = [ratio for ratio in ratios if _coefficient(fit, name, ratio) not in on_curves]
    sentences = [_ratio_in_words(fit, name, ratio) for ratio in ratios if len(ratios) <= _MOST_IN_SENTENCES]
    if sentences := [*sentences, *_spread_in_words(fit, name)]:
        yield Text(" ".join(sentences), "lead" if name == "R" else "")

    in_groups, reported = groups.in_groups(fit, name), groups.by_level(fit, name)
    on_curve = [own for own in reported if own not in in_groups]
    for place, column in enumerate(groups.trend_columns(fit, name)):
        curve = draft.picture(
            f"{name} by {column}",
            partial(plots.trend, fit, name, column),
            _trend_caption(fit, name),
            (4.8, 3),
        )
        yield Row([curve, _values(fit, on_curve)] if on_curve and place == 0 else [curve])
    if in_groups:
        caption = "Dots are estimates, and lines are 95% intervals."
        if any(own.level and own.level.has_effect for own in in_groups):
            caption += " A group with few data is drawn towards the others."
        size = style.size_for_rows(len(in_groups))
        forest = draft.picture(f"{name} in each group", partial(plots.forest, fit, name), caption, size)
        yield Row([forest, folded(_values(fit, in_groups), "The figures for each group")])
    if len(ratios) > _MOST_IN_SENTENCES:
        yield folded(_ratio_table(fit, ratios), "The ratios between groups")


def pooling_test(fit: Fit) -> Blocks:
    if test := fit.likelihood_ratio:
        p = test["p_value"]
        yield Bullets(
            [
                "A likelihood-ratio test against the same model with no differences gives "
                + ("p < 0.001." if p < 0.001 else f"p = {p:.2g}.")
            ]
        )


def _terms(fit: Fit, name: str) -> Sequence[FixedTerm]:
    variation = fit.study.structure.variations.get(name)
    return variation.design.terms if variation else ()


def _is_curve(term: FixedTerm) -> bool:
    return any(not isinstance(variable, Category | Number) for variable, _ in term.parts)


def _coefficient(fit: Fit, name: str, ratio: Quantity) -> str:
    return fit.study.structure.variations[name].design.labels[ratio.index[-1]]


def _differences(fit: Fit, name: str) -> Iterator[tuple[float, str, str]]:
    """For each term of a formula: the doubt that it matters, the claim that it does, and its topic.

    The doubt is that of its clearest contrast, times their number, so that one of many cannot stand out by luck.
    """
    ratios = [own for own in labels.quantities(fit).values() if own.name == f"{name}_ratio"]
    for term in _terms(fit, name):
        own = [ratio for ratio in ratios if _coefficient(fit, name, ratio) in term.labels]
        if not own:
            continue
        below = [_chance_below_one(fit, ratio) for ratio in own]
        doubt = len(own) * min(min(below), 1 - max(below))
        variable, columns = term.parts[0][0], [variable.use.column for variable, _ in term.parts]
        is_time = len(columns) == 1 and variable.dtype.kind == "M"
        topic = "over time" if is_time else f"by {' and '.join(columns)}"
        if len(columns) == 1 and len(own) == 1 and isinstance(variable, Number):
            falls = (below[0] > 0.5) != (name == "k")  # a smaller k is more superspreading
            when = topic if is_time else f"as {columns[0]} rises"
            yield doubt, f"{'falls' if falls else 'rises'} {when}", topic
        elif len(columns) == 1 and len(own) == 1 and isinstance(variable, Category) and name == "R":
            lower, higher = variable.levels[::-1] if below[0] > 0.5 else variable.levels
            yield doubt, f"is lower for “{lower}” than for “{higher}” ({columns[0]})", topic
        else:
            yield doubt, f"{'changes' if is_time else 'differs'} {topic}", topic
    variation, earlier = fit.study.structure.variations.get(name), 0
    for grouping in variation.design.groupings if variation else ():
        effects = fit.draws()[f"{name}_effect"][..., earlier : earlier + len(grouping.effect_labels)]
        earlier += len(grouping.effect_labels)
        below_mean = (effects < effects.mean(axis=-1, keepdims=True)).mean(axis=0)
        # Partial pooling has already allowed for the number of groups.
        doubt = float(np.minimum(below_mean, 1 - below_mean).min())
        is_time = all(category.dtype.kind == "M" for category in grouping.by)
        topic = "over time" if is_time else f"by {' and '.join(own.use.column for own in grouping.by)}"
        yield doubt, f"{'changes' if is_time else 'differs'} {topic}", topic


def _chance_below_one(fit: Fit, ratio: Quantity) -> float:
    """From the posterior or, for a maximum, from how far 1 lies along the profile interval's near side."""
    if fit.algorithm == "nuts":
        return float((scalars(fit.study, fit.draws())[ratio.label] < 1).mean())
    estimate, lower, upper = fit.parameters[ratio.label]
    near = upper if estimate < 1 else lower
    if not (0 < estimate < math.inf and 0 < near < math.inf and near != estimate):
        return 0.98 if upper < 1 else 0.02 if lower > 1 else 0.5
    return NormalDist().cdf(-1.96 * math.log(estimate) / abs(math.log(near / estimate)))


def _ratio_in_words(fit: Fit, name: str, ratio: Quantity) -> str:
    interval = fit.parameters[ratio.label]
    subject, _, compared = labels.readable(ratio.label, fit.study).partition(": ")
    said = f"For {subject if subject == name else subject.lower()}, the {compared} is {numbers.in_a_sentence(interval)}"
    if " to “" in compared and 1 < interval.estimate < math.inf and interval.lower > 0:
        inverse = Interval(1 / interval.estimate, 1 / interval.upper, 1 / interval.lower)
        turned = f" The other way round, it is {numbers.in_a_sentence(inverse)}."
    else:
        turned = ""
    if fit.algorithm == "mle":
        return f"{said}.{turned}"
    below = _chance_below_one(fit, ratio)
    side, chance = ("below", below) if below > 0.5 else ("above", 1 - below)
    return f"{said}; the probability that it is {side} 1 is {numbers.probability(chance, fit)}.{turned}"


def _spread_in_words(fit: Fit, name: str) -> Iterator[str]:
    variation = fit.study.structure.variations.get(name)
    if variation is None or variation.support != "positive":
        return
    for grouping in variation.design.groupings:
        if (sd := fit.parameters.get(f"{name}_sd[{grouping.label}]")) and not grouping.slopes:
            factor = numbers.in_a_sentence(Interval(*np.exp(sd)))
            yield (
                f"From one {grouping.label} to another, {name} typically lies within a factor of {factor} of the "
                "usual value."
            )


def _trend_caption(fit: Fit, name: str) -> str:
    design = fit.study.structure.variations[name].design
    intervals = (
        "shaded over its 95% interval" if fit.algorithm == "nuts" else "with 95% intervals at a few points"
    )
    typical = "".join(f" for a typical {own.label}" for own in design.groupings[:1] if not own.slopes)
    return f"The estimate{typical}, {intervals}. Ticks show where there are data."


def _values(fit: Fit, found: Sequence[Quantity]) -> Table:
    heading, names = groups.row_names(fit, found)
    name = found[0].name
    with_chance = name == "R" and fit.algorithm == "nuts"
    rows = []
    for row_name, quantity in zip(names, found, strict=True):
        value, span, _ = numbers.estimate(fit.parameters[quantity.label])
        above = [numbers.probability(fit.probabilities[quantity.label], fit)] if with_chance else []
        rows.append([row_name, value, span, *above])
    head = [heading[0].upper() + heading[1:], labels.parameter_name(name, fit.study), "95% interval"]
    return Table([*head, "Probability of R above 1"] if with_chance else head, rows)


def _ratio_table(fit: Fit, ratios: Sequence[Quantity]) -> Table:
    rows: list[list[Cell | str]] = [
        [labels.readable(ratio.label, fit.study), numbers.estimate(fit.parameters[ratio.label])]
        for ratio in ratios
    ]
    if fit.algorithm == "mle":
        return Table(["Comparison", "Ratio"], rows)
    for row, ratio in zip(rows, ratios, strict=True):
        row.append(numbers.probability(_chance_below_one(fit, ratio), fit))
    return Table(["Comparison", "Ratio", "Probability below 1"], rows)
