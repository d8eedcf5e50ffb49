"""The covariates at which a parameter with a formula is reported, and those that a user asks for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.shapes import Integers, split_by
from gwjax.study.formulas.design import Design, Rows
from gwjax.study.formulas.variables import Category, Column, Curve, Number, as_column, as_floats, texts_of
from gwjax.study.values import suggest

#: A value for each of some columns: a label, a number, or a date or its ISO text.
At = Mapping[str, object]

_MOST_GROUPS = 200


class Level(NamedTuple):
    """A group of clusters, or a point on a curve."""

    #: Such as "period=after,region=north".
    label: str
    at: At
    #: Whether it is one of the groups of a term such as (1|region), as opposed to a typical one.
    has_effect: bool = False


def levels_of(designs: Sequence[Design]) -> tuple[Level, ...]:
    """Each combination of categories that the data have, at each knot of a curve; then each group.

    A number is at its mean, unless it is all that varies: then it is also shown at both ends of its range.
    The designs must describe the same rows.
    """
    variables = list({variable.use: variable for design in designs for variable in design.variables}.values())
    covariates = {name: column for design in designs for name, column in design.covariates.items()}
    frequency = designs[0].frequency
    fixed = [variable for variable in variables if isinstance(variable, Category)]
    grouped = [by for design in designs for grouping in design.groupings for by in grouping.by]
    numbers = [variable.use.column for variable in variables if isinstance(variable, Number | Curve)]

    def combinations(categories: Sequence[Category], has_effect: bool) -> Iterator[Level]:
        categories = list({category.use: category for category in categories}.values())
        codes = np.zeros((len(frequency), 1 + len(categories)), np.int64)
        for number, category in enumerate(categories, start=1):
            codes[:, number] = category.codes(covariates[category.use.column])
        members = split_by(codes)
        # A number that describes the group itself, such as a region's density, keeps the group's value.
        own = [
            name
            for name in numbers
            if all(np.ptp(as_floats(covariates[name][rows])) == 0 for rows in members)
        ]
        for rows in members:
            parts = (by.labels[code] for by, code in zip(categories, codes[rows[0], 1:], strict=True))
            label = ",".join(dict.fromkeys(parts))  # two formulas may each code one column in their own way
            names = [*own, *(category.use.column for category in categories)]
            yield Level(label, {name: _middle(covariates[name][rows]) for name in names}, has_effect)

    typical = list(combinations(fixed, has_effect=False))
    curves = [(curve.use.column, curve.knots) for curve in variables if isinstance(curve, Curve)]
    if numbers and not curves and not fixed:
        column = covariates[numbers[0]]
        curves = [(numbers[0], np.unique([column.min(), _mean(column, frequency), column.max()]))]
    for name, points in curves:
        typical = [level for start in typical for level in _along(start, name, points)]
    if not grouped:
        return tuple(typical)
    names = dict.fromkeys(category.use.column for category in grouped)
    typical = [level._replace(label=level.label or f"typical {' and '.join(names)}") for level in typical]
    groups = list(combinations([*fixed, *grouped], has_effect=True))
    # Dates cannot be on a trend and yet in no particular month.
    if len(groups) <= _MOST_GROUPS and names.keys() & set(numbers):
        return tuple(groups)
    return (*typical, *groups) if len(groups) <= _MOST_GROUPS else tuple(typical)


def rows_at(design: Design, ats: Sequence[At]) -> Rows:
    """A design at some covariates. A number that is left out is at its mean, and a group is a typical one."""
    pieces = [design.rows(_completed(design, at), 1) for at in ats]
    return Rows(*map(np.concatenate, zip(*pieces, strict=True)))


def rows_or_centre(design: Design, at: At) -> Rows:
    """A design at some covariates, or at its centre if they leave one of its categories open."""
    if all(variable.use.column in at for variable in design.variables if isinstance(variable, Category)):
        return rows_at(design, [at])
    no_effects = np.zeros((1, len(design.groupings)))
    return Rows(np.zeros((1, len(design.labels))), no_effects.astype(np.int64), no_effects)


def check_names(at: At, designs: Sequence[Design], also: Sequence[str] = ()) -> None:
    known = [*(name for design in designs for name in design.covariates), *also]
    for name in at:
        if name not in known:
            advice = suggest(name, known) if known else "This study has no formulas; remove it."
            raise InputError(f"at names {name!r}, which no formula uses. {advice}")


def _completed(design: Design, at: At) -> dict[str, Column]:
    covariates = {name: _given(design, name, at[name]) for name in design.covariates if name in at}
    categories_first = sorted(design.variables, key=lambda variable: not isinstance(variable, Category))
    for variable in categories_first:
        name = variable.use.column
        if name in covariates:
            continue
        if isinstance(variable, Category):
            raise InputError(
                f"The fit differs by {name}, so say which is meant, as in at={{{name!r}: {variable.levels[0]!r}}}. "
                f"Its levels are: {', '.join(variable.levels)}."
            )
        covariates[name] = np.array([_mean(design.covariates[name], design.frequency)])
    return covariates


def _given(design: Design, name: str, value: object) -> Column:
    """A value as a column of one row. The name of a period, such as "from 2024-03-01", stands for its middle."""
    column = design.covariates[name]
    for category in (*design.variables, *(by for grouping in design.groupings for by in grouping.by)):
        if isinstance(category, Category) and category.use.column == name and str(value) in category.levels:
            value = _middle(column[category.codes(column) == category.levels.index(str(value))])
    return as_column(name, value, column.dtype)  # type: ignore[arg-type]


def _along(level: Level, name: str, points: Column) -> list[Level]:
    if name in level.at:
        return [level]
    return [
        Level(",".join(filter(None, [level.label, f"{name}={text}"])), {**level.at, name: _plain(point)})
        for text, point in zip(texts_of(points), points, strict=True)
    ]


def _mean(column: Column, frequency: Integers) -> np.generic:
    mean = np.average(as_floats(column), weights=frequency)
    return np.datetime64(round(mean), "D") if column.dtype.kind == "M" else mean


def _middle(column: Column) -> object:
    return _plain(np.sort(column)[len(column) // 2])


def _plain(value: np.generic) -> object:
    return float(value) if isinstance(value, np.floating) else str(value)
