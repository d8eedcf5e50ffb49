"""A formula, coded on a study's data: its design matrix, its default prior, and the levels at which it is reported."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.shapes import Floats, Integers, split_by, unique_rows
from gwjax.study.formulas.syntax import Term, parse
from gwjax.study.formulas.variables import (
    Category,
    Column,
    Curve,
    Number,
    Variable,
    as_column,
    as_floats,
    texts_of,
    variable_for,
)

Covariates = Mapping[str, Column]

_MOST_COEFFICIENTS = 200
#: A column is taken as implied by the others if less than this share of it is left over.
_ALIASED = 1e-7
_ROWS_PER_COEFFICIENT = 30


class Rows(NamedTuple):
    """A design at some covariates. The shift from the centre is fixed @ log_ratios + sum(weight * effects[effect])."""

    #: [rows, coefficients]
    fixed: Floats
    #: [rows, groupings]
    effect: Integers
    weight: Floats


class FixedTerm(NamedTuple):
    """A product of variables, each with whether it is reduced."""

    parts: tuple[tuple[Variable, bool], ...]

    def __str__(self) -> str:
        return ":".join(str(variable.use) for variable, _ in self.parts)

    @property
    def labels(self) -> list[str]:
        labels = [variable.reduced_labels if reduced else variable.labels for variable, reduced in self.parts]
        are_cells = all(isinstance(variable, Category) and not reduced for variable, reduced in self.parts)
        return [("," if are_cells else ":").join(names) for names in product(*labels)]

    def columns(self, covariates: Covariates) -> Floats:
        codings = [
            (variable.reduced if reduced else variable.full)(covariates[variable.use.column])
            for variable, reduced in self.parts
        ]
        return reduce(_row_products, codings)

    def even_columns(self, covariates: Covariates) -> Floats:
        """Columns on whose standard normal weights two levels differ with a standard deviation of 1."""
        codings = [
            variable.even(covariates[variable.use.column], reduced) for variable, reduced in self.parts
        ]
        columns = reduce(_row_products, codings)
        numbers = [reduced for variable, reduced in self.parts if isinstance(variable, Number)]
        if not all(numbers):
            columns = columns - columns.mean(axis=0)
        return columns if len(numbers) == len(self.parts) else columns / np.sqrt(2)


class Grouping:
    """Effects that differ from group to group, normal with one standard deviation: on the level, or on a slope."""

    def __init__(
        self, by: Sequence[Category], slopes: Sequence[Number], covariates: Covariates, frequency: Integers
    ) -> None:
        self.by, self.slopes = tuple(by), tuple(slopes)
        slope = "".join(f"{number.use}|" for number in slopes)
        self.label = slope + ":".join(category.use.column for category in by)
        codes = self._codes(covariates)
        first, group = unique_rows(codes)
        self._number_of = {tuple(row): number for number, row in enumerate(codes[first].tolist())}
        self.effect_labels = [slope + self._named(row) for row in self._number_of]
        #: The size of an effect that is as large as a difference of 1 between two levels.
        self.unit = 1 / float(np.prod([number.spread for number in slopes]))
        #: For each effect, the observations that bear on it, weighted by the square of their bearing.
        self.evidence = np.bincount(group, frequency * self._weights(covariates, len(group)) ** 2)

    def rows(self, covariates: Covariates, count: int) -> tuple[Integers, Floats]:
        """Each row's effect and its weight. With no group named, it is a typical one, whose effect is 0."""
        if any(category.use.column not in covariates for category in self.by):
            return np.zeros(count, np.int64), np.zeros(count)
        codes = [tuple(row) for row in self._codes(covariates).tolist()]
        if unseen := [row for row in codes if row not in self._number_of]:
            raise InputError(
                f"The data have nothing with {self._named(unseen[0])}; choose another combination."
            )
        return np.array([self._number_of[row] for row in codes]), self._weights(covariates, count)

    def _codes(self, covariates: Covariates) -> Integers:
        return np.column_stack([category.codes(covariates[category.use.column]) for category in self.by])

    def _named(self, codes: Sequence[int]) -> str:
        return ",".join(category.labels[code] for category, code in zip(self.by, codes, strict=True))

    def _weights(self, covariates: Covariates, count: int) -> Floats:
        slopes = (number.reduced(covariates[number.use.column])[:, 0] for number in self.slopes)
        return reduce(np.multiply, slopes, np.ones(count))


class Design:
    """A right-hand side, coded on the rows that it describes.

    Each coefficient is a log ratio that a reader would ask for: to the first level, or for one unit of a number.
    Their default prior comes from a coding that treats all levels alike, and so does the centre, which is the
    value midway between the levels and at the mean of each number.

    Attributes:
        labels: the coefficients' names, such as "period=before" or "coverage".
        covariance: that of the coefficients, if any two levels differ with a standard deviation of 1.
    """

    def __init__(self, text: str, covariates: Covariates, frequency: Integers) -> None:
        formula = parse(text)
        self.text, self.frequency = text, frequency
        self.covariates = {use.column: covariates[use.column] for use in formula.uses}
        self.terms = tuple(self._fixed(term, formula.fixed) for term in formula.fixed)
        groupings = [self._grouping(*pair) for pair in formula.grouped]
        self.groupings = tuple({grouping.label: grouping for grouping in groupings}.values())
        labels = [label for term in self.terms for label in term.labels]
        if len(labels) > _MOST_COEFFICIENTS:
            widest = max(self.terms, key=lambda term: len(term.labels))
            raise InputError(
                f"{widest} has too many levels to estimate one by one ({len(widest.labels):,} ratios). "
                f"Give it random effects: (1|{widest})."
            )
        columns = self._columns(self.covariates, len(frequency))
        self._kept = self._independent(columns)
        self.labels = tuple(labels[number] for number in self._kept)
        self._implied = self._regression(columns, columns)
        self._check_groupings(columns)

        even = np.hstack(
            [np.zeros((len(frequency), 0)), *(term.even_columns(covariates) for term in self.terms)]
        )
        level, ratios = np.split(self._regression(columns, even), [1])
        self.covariance = ratios @ ratios.T
        units = np.sqrt(np.diag(self.covariance))
        self._centre = -(level @ np.linalg.pinv(ratios / units[:, None]))[0] / units

    @property
    def variables(self) -> list[Variable]:
        """Those of the fixed terms, and the slopes that differ by group."""
        fixed = [variable for term in self.terms for variable, _ in term.parts]
        slopes = [number for grouping in self.groupings for number in grouping.slopes]
        return list({variable.use: variable for variable in (*fixed, *slopes)}.values())

    def rows(self, covariates: Covariates, count: int) -> Rows:
        columns = self._columns(covariates, count)
        implied = self._implied[0] + columns[:, self._kept] @ self._implied[1:]
        if not np.allclose(implied, columns, rtol=1e-6, atol=1e-6 * np.abs(columns).max(initial=1)):
            raise InputError(
                f"The data lack a combination of levels that {self.text!r} needs there. Choose one that they "
                "have, or remove the interaction."
            )
        effect, weight = (
            np.zeros((count, len(self.groupings)), np.int64),
            np.zeros((count, len(self.groupings))),
        )
        earlier = 0
        for number, grouping in enumerate(self.groupings):
            within, weight[:, number] = grouping.rows(covariates, count)
            effect[:, number] = earlier + within
            earlier += len(grouping.effect_labels)
        return Rows(columns[:, self._kept] - self._centre, effect, weight)

    def inestimable(self) -> list[str]:
        """The interactions that are left out because the data lack some combinations of levels.

        Others are left out because the coding repeats itself, and would be whatever the data. To tell which, the
        columns' values are combined at random, in so many rows that every combination occurs.
        """
        labels = [label for term in self.terms for label in term.labels]
        if len(self.labels) == len(labels):
            return []
        rng, count = np.random.default_rng(0), _ROWS_PER_COEFFICIENT * len(labels)
        crossed = {name: rng.choice(np.unique(column), count) for name, column in self.covariates.items()}
        together = {name: np.concatenate([self.covariates[name], crossed[name]]) for name in crossed}
        estimable = self._independent(self._columns(together, len(self.frequency) + count))
        return [labels[number] for number in estimable if number not in self._kept and ":" in labels[number]]

    def _variables(self, term: Term, makes_groups: bool = False) -> Iterator[Variable]:
        for use in term:
            if use.function == "known":
                raise InputError(f"{use} is only for detection and the like, and must stand alone.")
            yield variable_for(use, self.covariates[use.column], self.frequency, makes_groups)

    def _fixed(self, term: Term, terms: Sequence[Term]) -> FixedTerm:
        """A variable is reduced if the term without it is in the formula too, as in R."""
        margins = [tuple(other for other in term if other != use) for use in term]
        reduced = [not margin or margin in terms for margin in margins]
        return FixedTerm(tuple(zip(self._variables(term), reduced, strict=True)))

    def _grouping(self, varying: Term, groups: Term) -> Grouping:
        variables = [*self._variables(varying), *self._variables(groups, makes_groups=True)]
        by = [variable for variable in variables if isinstance(variable, Category)]
        slopes = [variable for variable in variables if isinstance(variable, Number)]
        if len(by) + len(slopes) < len(variables):
            raise InputError(
                "A smooth term cannot have random effects; write s(x) * group for a curve in each."
            )
        return Grouping(by, slopes, self.covariates, self.frequency)

    def _columns(self, covariates: Covariates, count: int) -> Floats:
        return np.hstack([np.zeros((count, 0)), *(term.columns(covariates) for term in self.terms)])

    def _independent(self, columns: Floats) -> Integers:
        """The columns that earlier ones do not imply. Only an interaction may lose some, to empty cells."""
        basis, kept, start = np.full((len(columns), 1), len(columns) ** -0.5), [], 0
        for position, term in enumerate(self.terms):
            of_term = range(start, start + len(term.labels))
            for number in reversed(of_term):  # so that the first level is the one to go
                rest = columns[:, number]
                for _ in range(2):  # once leaves rounding errors behind
                    rest = rest - basis @ (basis.T @ rest)
                if np.linalg.norm(rest) > _ALIASED * np.linalg.norm(columns[:, number]):
                    basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
                    kept.append(number)
            found, start = sum(number in of_term for number in kept), of_term.stop
            if found == 0 or (found < len(of_term) and len(term.parts) == 1):
                raise InputError(_collinear(term, self.terms[:position]))
        return np.array(sorted(kept), np.int64)

    def _regression(self, columns: Floats, targets: Floats) -> Floats:
        """[1 + coefficients, targets]: each target as a constant and a sum of the kept columns."""
        kept = np.column_stack([np.ones(len(columns)), columns[:, self._kept]])
        norms = np.linalg.norm(kept, axis=0)
        return np.asarray(np.linalg.lstsq(kept / norms, targets)[0] / norms[:, None])

    def _check_groupings(self, columns: Floats) -> None:
        kept = np.column_stack([np.ones(len(columns)), columns[:, self._kept]])
        for grouping in self.groupings:
            if len(grouping.effect_labels) > kept.shape[1]:
                continue
            effect, weight = grouping.rows(self.covariates, len(columns))
            effects = np.eye(len(grouping.effect_labels))[effect] * weight[:, None]
            if np.allclose(kept @ self._regression(columns, effects), effects):
                raise InputError(
                    f"The random effects of {grouping.label} are collinear with the other terms, which already "
                    "give each group its own value. Remove one or the other."
                )


def require_columns(text: str, available: Covariates, where: str) -> None:
    for use in parse(text).uses:
        if use.column not in available:
            advice = (
                suggest(use.column, available)
                if available
                else "Load the file again with the formula, so that the column is kept."
            )
            raise InputError(
                f"The formula {text!r} names {use.column!r}, which {where} does not have. {advice}"
            )


def _collinear(term: FixedTerm, earlier: Sequence[FixedTerm]) -> str:
    if not earlier:
        return f"{term} is the same throughout, so there is nothing to compare. Remove it."
    return (
        f"{term} is collinear with {' + '.join(map(str, earlier))}: the data cannot tell their effects apart. "
        "Remove one of them, or, if the levels of one lie within those of another, write the finer as (1|column)."
    )


def _row_products(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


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
        constant = [
            name
            for name in numbers
            if all(np.ptp(as_floats(covariates[name][rows])) == 0 for rows in members)
        ]
        for rows in members:
            parts = (by.labels[code] for by, code in zip(categories, codes[rows[0], 1:], strict=True))
            label = ",".join(dict.fromkeys(parts))  # two formulas may each code one column in their own way
            names = [*constant, *(category.use.column for category in categories)]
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
