"""What a reader should be told about a study's formulas."""

from collections.abc import Iterator

import numpy as np

from gwjax.study.formulas.variables import DAYS_IN_A_TREND, Category, Number, text_of
from gwjax.study.structure.variation import Variation

_FEW_GROUPS, _FEW_VALUES, _MOST_LISTED = 5, 12, 5
_TINY_LOG_UNIT = 0.005


def notes(variation: Variation) -> Iterator[str]:
    name, design = variation.name, variation.design
    for number in (variable for variable in design.variables if isinstance(variable, Number)):
        yield from _of_number(number, variation)
    if variation.support != "positive" and design.labels:
        yield f"{name}_ratio is a ratio of odds, not of probabilities."
    for grouping in design.groupings:
        if (count := len(grouping.effect_labels)) < _FEW_GROUPS:
            yield (
                f"{grouping.label} has only {count} groups, which say little about their spread: "
                f"{name}_sd[{grouping.label}] will follow its prior."
            )


def doubts(variation: Variation, unit: str) -> Iterator[str]:
    """`unit` is what one observation is called."""
    design = variation.design
    for category in (variable for variable in design.variables if isinstance(variable, Category)):
        column = category.use.column
        counts = np.bincount(category.codes(design.covariates[column]), design.frequency)
        if lone := [label for label, count in zip(category.labels, counts, strict=True) if count == 1]:
            yield (
                f"There is only one {unit} with {_listed(lone)}, which is too little to estimate a level from. "
                f"Check the spelling, merge levels, or share information among them with (1|{category.use})."
            )
        spellings = [" ".join(level.casefold().split()) for level in category.levels]
        if alike := [
            level
            for level, plain in zip(category.levels, spellings, strict=True)
            if spellings.count(plain) > 1
        ]:
            yield f"{column} has levels that differ only in case or spaces ({_listed(alike)}); spell them alike."
    if design.left_out and any(":" in label for label in design.left_out):
        yield (
            f"The data lack some combinations of levels, so the interactions {_listed(list(design.left_out))} "
            f"cannot be estimated and are taken as absent. Read {variation.name} at each level, not its ratios."
        )


def _of_number(number: Number, variation: Variation) -> Iterator[str]:
    name, use = variation.name, number.use
    values = np.unique(variation.design.covariates[use.column])
    if values.dtype.kind == "M":
        days = use.arguments[0] if use.function == "per" else DAYS_IN_A_TREND
        yield f"{use.column} is taken as a steady trend: {name}_ratio[{use}] is the change in {days:g} days."
    elif not use.function and 2 < len(values) <= _FEW_VALUES:
        yield (
            f"{use.column} ({', '.join(map(text_of, values))}) is taken as a number, with the same ratio for "
            f"each unit. To compare its values as groups, write C({use.column})."
        )
    elif 1 / number.spread < _TINY_LOG_UNIT and not use.function:
        step = 10.0 ** np.floor(np.log10(number.spread))
        yield f"One unit of {use} is a small step, so its ratio will be near 1; per({use}, {step:.0f}) reads better."
    if any(use.column not in level.at for level in variation.levels):
        yield f"Each level's {name} is given at the mean of {use.column}."


def _listed(labels: list[str]) -> str:
    more = f" and {len(labels) - _MOST_LISTED} more" if len(labels) > _MOST_LISTED else ""
    return "; ".join(labels[:_MOST_LISTED]) + more
