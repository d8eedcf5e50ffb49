"""How much the finding depends on the assumptions."""

from collections.abc import Iterator

import pandas as pd

from gwjax.analysis.sensitivity import AS_FITTED, OTHER_PRIORS, Sensitivity
from gwjax.report import numbers
from gwjax.report.blocks import Blocks, Bullets, Cell, Table, Text, folded
from gwjax.report.sections import groups
from gwjax.results.fit import Fit, Interval

_NAMES = {AS_FITTED: "as in this report", "nbbp's priors": "the priors of the US CDC's package nbbp"}


def other_assumptions(fit: Fit, found: Sensitivity) -> Blocks:
    table, names = found.table, groups.names_of_R(fit)
    if table.assumption.nunique() > 1:
        if table.parameter.nunique() == 1:
            yield Text(" ".join(_in_words(table)))
        has_posterior = fit.algorithm == "nuts"
        rows: list[list[Cell | str]] = []
        for label, own in table.groupby("parameter", sort=False):
            for row in own.itertuples():
                name = _NAMES.get(row.assumption, row.assumption)
                chance = [numbers.probability(row.prob_supercritical, fit)] if has_posterior else []
                R = numbers.estimate(Interval(row.estimate, row.lower, row.upper))
                rows.append([Cell(name, names.get(label, "")), R, *chance])
        head = ["Assumption", "R", *(["Probability of R above 1"] if has_posterior else [])]
        yield folded(Table(head, rows), "The figures for each group")
    if found.left_out:
        yield Bullets([f"Not tried: {numbers.listed(list(found.left_out))}. The appendix says why."])


def methods(found: Sensitivity) -> Iterator[str]:
    yield from found.notes
    for method, rows in found.table[found.table.assumption != AS_FITTED].groupby("method", sort=False):
        yield f"{str(method).capitalize()}: {numbers.listed(list(rows.assumption.unique()))}."
    for reason in dict.fromkeys(found.left_out.values()):
        names = [name for name, own in found.left_out.items() if own == reason]
        yield f"Not tried: {numbers.listed(names)}. {reason}"


def _in_words(table: pd.DataFrame) -> Iterator[str]:
    is_fitted, of_priors = table.assumption == AS_FITTED, table.assumption.isin(OTHER_PRIORS)
    for what, chosen in (
        ("other priors", of_priors),
        ("other shares of cases found", ~of_priors & ~is_fitted),
    ):
        if not chosen.any():
            continue
        rows = table[chosen | is_fitted]
        ends = dict.fromkeys(map(numbers.amount, (rows.estimate.min(), rows.estimate.max())))
        said = f"Under {what}, the estimate of R is {' to '.join(ends)}"
        if (rows.upper < 1).all() or (rows.lower > 1).all():
            yield f"{said}, and its interval stays {'below' if rows.upper.max() < 1 else 'above'} 1."
        elif ((rows.lower <= 1) & (rows.upper >= 1)).all():
            yield f"{said}, and its interval always includes 1."
        else:
            yield f"{said}, and whether its interval includes 1 depends on the choice."
