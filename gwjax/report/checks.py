"""Whether the model explains the data, and how much the finding depends on the assumptions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import pandas as pd

from gwjax import plots
from gwjax.analysis.sensitivity import AS_FITTED, OTHER_PRIORS, Sensitivity
from gwjax.checks import predictive as result
from gwjax.checks.predictive import Cells, PredictiveCheck
from gwjax.display import Blocks, Bullets, Cell, Heading, Row, Table, Text, folded
from gwjax.plots import style
from gwjax.report import groups, numbers
from gwjax.report.draft import Draft
from gwjax.results import labels
from gwjax.results.fit import Fit, Interval
from gwjax.study import Study

_LARGEST_MINIMUM = 15  # of a size that a table of two types can show


def model_check(draft: Draft, check: PredictiveCheck) -> Blocks:
    yield Text(
        "The data are set beside data sets simulated from the fit. Marked figures lie outside 95% of those."
    )
    is_one = check.sizes.source.nunique() == 1
    for source, bands in check.sizes.groupby("source", sort=False):
        if not is_one:
            yield Heading(str(source))
        yield Text(adequacy(bands))
        draw = partial(plots.cluster_sizes, check, source=source)
        yield Row(
            [
                draft.picture(f"observed and predicted {bands.outcome.iloc[0]}", draw),
                _marked(result.band_cells(bands)),
            ]
        )
    if len(check.groups):
        yield from _by_group(draft.study, check.groups)
    if len(check.types):
        yield from _mix_of_types(draft, check)
    if len(check.sources):
        yield Heading("Do the sources agree?")
        yield Text(agreement(check.sources, check.types))
        yield _marked(result.source_cells(check.sources))


def details(draft: Draft, check: PredictiveCheck) -> Blocks:
    """For the appendix."""
    # A record's label may be a patient's ID, so only what follows it in brackets is shown.
    unnamed = check.clusters.cluster.str.replace(r"^.*\((.*)\)$", r"\1", regex=True)
    head, *rows = result.worst_cells(replace(check, clusters=check.clusters.assign(cluster=unnamed)))
    yield Table(head, [[numbers.reworded(row[0], draft.study), *row[1:]] for row in rows])
    yield Bullets(check.notes)
    study = draft.study
    if len(study.types) != 2 or len(study.sources) > 1 or study.structure.variations:
        return
    if study.sources[0].table.kind != "final_sizes":
        return
    clusters = study.clusters
    if clusters.min_size.min() <= _LARGEST_MINIMUM and (clusters.seeds == 1).any() and not clusters.classes:
        by_index = clusters.index_counts.any() and not study.partial_detection
        caption = "Shades hold 50, 80 and 95% of the clusters that the model predicts. Marks are the data."
        yield Row(
            [
                draft.picture(
                    f"the counts by type from {index or 'any'} index cases",
                    partial(plots.two_type_table, draft.fit, index),
                    caption,
                )
                for index in (study.types if by_index else [None])
            ]
        )


def adequacy(bands: pd.DataFrame) -> str:
    outcome, outside = bands.outcome.iloc[0], list(bands.band[bands.outside])
    if not outside:
        return f"By {outcome}, every count is within the range that the model predicts."
    return (
        f"By {outcome}, the count is outside the predicted range for {numbers.listed(outside)}. By chance alone, "
        "that happens to at most one band in twenty."
    )


def agreement(spreads: pd.DataFrame, mixes: pd.DataFrame) -> str:
    """Whether the joint fit suits each source, in how much it spreads and in its mix of cases."""
    misses = [
        f"{what} in {numbers.listed(list(table.source[table.outside].unique()))}"
        for what, table in (("the amount of spread", spreads), ("the mix of cases", mixes))
        if len(table) and table.outside.any()
    ]
    return f"The joint fit misses {', and '.join(misses)}." if misses else "The joint fit suits every source."


def _by_group(study: Study, groups: pd.DataFrame) -> Blocks:
    yield Heading("Group by group")
    yield Text(
        f"Within the groups, {groups.outside.sum()} of {len(groups)} counts are outside the predicted range. By "
        "chance alone, up to one in twenty would be."
    )
    head, *rows = result.group_cells(groups)
    if rows := [[labels.level_name(name, study), bands] for name, bands in rows if bands != "none"]:
        yield folded(Table(head, rows), "The groups with a count outside its range", 8)


def _mix_of_types(draft: Draft, check: PredictiveCheck) -> Blocks:
    types = draft.study.types
    for source, shares in check.types.groupby("source", sort=False):
        yield Heading("The mix of cases" + (f" in {source}" if check.sizes.source.nunique() > 1 else ""))
        rows: list[list[Cell | str]] = [
            [
                labels.type_name(row.type, types),
                Cell(
                    numbers.percent(row.observed) if row.cases else "0%",
                    f"{row.cases:,} of {row.labelled:,}",
                    row.outside,
                ),
                numbers.chance(row.expected, row.lower, row.upper),
            ]
            for row in shares.itertuples()
        ]
        picture = draft.picture(
            "the observed and predicted mix",
            partial(plots.type_mix, check, source=source),
            size=style.size_for_rows(len(rows)),
        )
        yield Row([picture, Table(["Cases", "Observed", "Expected"], rows)])


def _marked(cells: Cells) -> Table:
    """A check's table, whose last column says which observed figures to mark."""
    (*head, _), *rows = cells
    marked: list[list[Cell | str]] = [
        [name, Cell(seen, is_marked=bool(outside)), Cell(expected, span)]
        for name, seen, expected, span, outside in rows
    ]
    return Table(head[:3], marked)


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
