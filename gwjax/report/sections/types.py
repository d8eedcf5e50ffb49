"""What the types are for: who infects whom."""

from functools import partial

import numpy as np

from gwjax.plots import labels, types as drawing
from gwjax.report import numbers
from gwjax.report.blocks import Blocks, Cell, Heading, Row, Table, Text
from gwjax.report.draft import Draft
from gwjax.results.fit import Fit, Interval
from gwjax.shapes import Floats
from gwjax.study.formulas.levels import Level

_PATTERNS = {
    "proportionate": " Every row has the same pattern by assumption.",
    "contacts": " The pattern is largely that of the contact matrix.",
}
_MOST_GROUPS = 3
_ALIKE = 0.1  # a relative difference too small to name a winner by


def who_infects_whom(draft: Draft) -> Blocks:
    fit, types = draft.fit, draft.study.types
    if len(types) == 1:
        return
    groups = draft.study.structure.groups or (Level("", {}),)
    if len(groups) > _MOST_GROUPS:
        yield Text(f"This shows the first of {len(groups)} groups.", "muted")
        groups = groups[:1]
    means = [drawing.mean_matrices(fit, group.at) for group in groups]
    medians = [np.median(mean, axis=0) for mean in means]
    for group, mean, median in zip(groups, means, medians, strict=True):
        if group.label:
            yield Heading(labels.level_name(group.label, draft.study))
        caused = mean.sum(axis=2)
        yield Text(_most_infectious(fit, caused))
        draw = partial(drawing.matrix, median, types, np.max(medians))
        caption = "The new cases of each kind that one case causes, on average, as the model estimates them."
        caption += _PATTERNS.get(str(draft.study.mixing), "")
        yield Row([draft.picture("who infects whom", draw, caption, (4.8, 4.2)), _new_cases(fit, caused)])


def _most_infectious(fit: Fit, caused: Floats) -> str:
    names = [labels.type_name(name, fit.study.types) for name in fit.study.types]
    if np.quantile(np.ptp(caused, axis=1) - _ALIKE * caused.max(axis=1), 0.95) <= 0:
        return "In this model, every kind of case causes about as many new cases as any other."
    firsts = np.bincount(caused.argmax(axis=1), minlength=len(names)) / len(caused)
    name = names[firsts.argmax()]
    if fit.algorithm == "mle":
        return f"At the maximum, a case in “{name}” causes the most new cases."
    chance = numbers.probability(firsts.max(), fit)
    said = f"The probability that a case in “{name}” causes the most new cases is {chance}."
    return f"{said} That rests largely on the contact matrix." if fit.study.mixing == "contacts" else said


def _new_cases(fit: Fit, caused: Floats) -> Table:
    types, figures = fit.study.types, np.quantile(caused, [0.5, 0.025, 0.975], axis=0).T
    if fit.algorithm == "mle":
        figures[:, 1:] = np.nan
    rows: list[list[Cell | str]] = [
        [labels.type_name(name, types), numbers.estimate(Interval(*own))]
        for name, own in zip(types, figures, strict=True)
    ]
    return Table(["One case in", "causes, on average"], rows)
