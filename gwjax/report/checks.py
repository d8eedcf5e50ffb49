"""Whether the model explains the data, and how much the finding depends on the assumptions."""

import math
from dataclasses import replace
from functools import partial

import pandas as pd

from gwjax import formatting, plots
from gwjax.analysis.sensitivity import AS_FITTED, Sensitivity, in_words, sensitivity
from gwjax.checks import predictive as result
from gwjax.checks.predictive import PredictiveCheck, predictive_check
from gwjax.display import Blocks, Bullets, Cell, Heading, Row, Table, Text, estimate_cell, folded
from gwjax.messages import listed
from gwjax.plots import style
from gwjax.report.draft import Draft, gap
from gwjax.results import labels
from gwjax.study import Study

_LARGEST_MINIMUM = 15  # of a size that a table of two types can show


def _check(draft: Draft) -> PredictiveCheck | None:
    return draft.shared("the model check", predictive_check)


def model_check(draft: Draft) -> Blocks:
    if (check := _check(draft)) is None:
        yield gap("the model check")
        return
    yield Text(
        "The data are compared with data sets simulated from the fit. A figure is marked if it lies outside the range "
        "of 95% of those."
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
                _marked(result.band_table(bands)),
            ]
        )
    if len(check.groups):
        yield from _by_group(draft.study, check.groups)
    if len(check.types):
        yield from _mix_of_types(draft, check)
    if len(check.sources):
        yield Heading("Do the sources agree?")
        yield Text(agreement(check.sources, check.types))
        yield _marked(result.source_table(check.sources))


def details(draft: Draft) -> Blocks:
    """For the appendix."""
    if (check := _check(draft)) is None:
        return
    # A record's label may be a patient's ID, so only what follows it in brackets is shown.
    unnamed = check.clusters.cluster.str.replace(r"^.*\((.*)\)$", r"\1", regex=True)
    yield result.worst_table(replace(check, clusters=check.clusters.assign(cluster=unnamed)))
    yield Bullets(check.notes)
    study = draft.study
    if len(study.types) != 2 or len(study.sources) > 1 or study.structure.variations:
        return
    if (clusters := study.sources[0].table.final_sizes()) is None:
        return
    if study.early_generations or study.sources[0].observation.sentinel:  # the table cannot show either
        return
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
        f"By {outcome}, the count is outside the predicted range for {listed(outside)}. "
        f"{beyond_chance(len(outside), len(bands))}"
    )


def beyond_chance(outside: int, checked: int) -> str:
    """Whether so many counts would often miss their 95% ranges under the right model, were they independent."""
    as_few = sum(math.comb(checked, n) * 0.05**n * 0.95 ** (checked - n) for n in range(outside))
    if 1 - as_few < 0.05:
        return "That is more than chance explains, so the model does not describe these data well."
    return f"Among {checked} counts, that can happen by chance."


def agreement(spreads: pd.DataFrame, mixes: pd.DataFrame) -> str:
    """Whether the joint fit suits each source, in how much it spreads and in its mix of cases."""
    misses = [
        f"{what} in {listed(list(table.source[table.outside].unique()))}"
        for what, table in (("the amount of spread", spreads), ("the mix of cases", mixes))
        if len(table) and table.outside.any()
    ]
    return (
        f"The joint fit misses {', and '.join(misses)}."
        if misses
        else "These checks find no disagreement between the sources."
    )


def _by_group(study: Study, groups: pd.DataFrame) -> Blocks:
    yield Heading("Group by group")
    outside = int(groups.outside.sum())
    said = (
        f"Within the groups, {outside or 'none'} of the {len(groups)} counts are outside the predicted range."
    )
    yield Text(f"{said} {beyond_chance(outside, len(groups))}" if outside else said)
    head, rows = result.group_table(groups)
    if rows := [[labels.level_name(str(name), study), bands] for name, bands in rows if bands != "none"]:
        yield folded(Table(head, rows), "The groups with a count outside its range", 8)


def _mix_of_types(draft: Draft, check: PredictiveCheck) -> Blocks:
    types = draft.study.types
    for source, shares in check.types.groupby("source", sort=False):
        yield Heading("The mix of cases" + (f" in {source}" if check.sizes.source.nunique() > 1 else ""))
        rows: list[list[Cell | str]] = [
            [
                labels.type_name(row.type, types),
                Cell(
                    formatting.probability(row.observed),
                    f"{row.cases:,} of {row.labelled:,}",
                    row.outside,
                ),
                Cell(*formatting.chance(row.expected, row.lower, row.upper)),
            ]
            for row in shares.itertuples()
        ]
        picture = draft.picture(
            "the observed and predicted mix",
            partial(plots.type_mix, check, source=source),
            size=style.size_for_rows(len(rows)),
        )
        yield Row([picture, Table(["Cases", "Observed", "Expected"], rows)])


def _marked(table: Table) -> Table:
    """A check's table, whose last column says which observed figures to mark."""
    marked: list[list[Cell | str]] = [
        [name, Cell(str(seen), is_marked=bool(outside)), Cell(str(expected), str(span))]
        for name, seen, expected, span, outside in table.rows
    ]
    return Table(table.head[:3], marked)


_NAMES = {AS_FITTED: "as in this report", "nbbp's priors": "the priors of the US CDC's package nbbp"}


def _sensitivity(draft: Draft) -> Sensitivity | None:
    if not any(map(labels.is_R, draft.fit.parameters)):
        return None
    return draft.shared("the other assumptions", partial(sensitivity, max_seconds=draft.refit_seconds))


def other_assumptions(draft: Draft) -> Blocks:
    if (found := _sensitivity(draft)) is None:
        return
    fit, table = draft.fit, found.table
    groups = {
        label: labels.level_name(level.label, fit.study) for label, level in labels.by_level(fit, "R").items()
    }
    if table.assumption.nunique() > 1:
        yield Text(" ".join(in_words(table)))
        has_posterior = fit.algorithm == "nuts"
        rows: list[list[Cell | str]] = []
        for label, of_R in table.groupby("parameter", sort=False):
            for row in of_R.itertuples():
                name = Cell(_NAMES.get(row.assumption, row.assumption), groups.get(label, ""))
                chance = [labels.posterior_probability(row.prob_supercritical, fit)] if has_posterior else []
                rows.append([name, estimate_cell(row.estimate, row.lower, row.upper), *chance])
        head = ["Assumption", "R", *(["Probability of R above 1"] if has_posterior else [])]
        yield folded(Table(head, rows), "The figures for each group")
    if found.left_out:
        yield Bullets([f"Not tried: {listed(found.left_out)}. The appendix says why."])


def methods(draft: Draft) -> Blocks:
    """For the appendix."""
    if (found := _sensitivity(draft)) is None:
        return
    tried = found.table[found.table.assumption != AS_FITTED]
    by_method = [
        f"{str(method).capitalize()}: {listed(rows.assumption.unique())}."
        for method, rows in tried.groupby("method", sort=False)
    ]
    if said := [*found.notes, *by_method]:
        yield Bullets(said)
