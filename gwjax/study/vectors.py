"""Parameters as arrays with named axes, their regressions on covariates, and the numbers that a fit reports."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.table import Evidence
from gwjax.shapes import Floats, Integers
from gwjax.study.formulas.design import Covariates, Design, Level, levels_of, require_columns
from gwjax.study.formulas.syntax import PERIOD
from gwjax.study.parameters import Choices, Parameter, label_of
from gwjax.study.priors import LIMITS, Prior, Support
from gwjax.study.sources import Source

if TYPE_CHECKING:
    from gwjax.study.study import Study

#: The labels along each axis of an array, by the axis's name.
Axes = Mapping[str, tuple[str, ...]]


class ReportedEntry(NamedTuple):
    """One estimated number in a vector's array."""

    element: tuple[str, ...]
    index: tuple[int, ...]  # type: ignore[assignment]
    limits: tuple[float, float]


@dataclass(frozen=True)
class Vector:
    #: Its name among a fit's values.
    name: str
    parameters: tuple[Parameter, ...]
    axes: Axes = field(default_factory=dict)
    #: [types, parameters]: how each type's value follows from fewer parameters. None if each has its own.
    spread: Floats | None = None
    #: Whether `spread` weighs the parameters' logs, and does not just pick one.
    is_smooth: bool = False
    #: If the array holds the parameters' logs, the size of each log that is neither large nor small.
    log_units: Floats | None = None

    @classmethod
    def of(cls, parameters: Sequence[Parameter], types: tuple[str, ...]) -> "Vector":
        """A scalar, a simplex, or a value for each type or for each pair of types."""
        first = parameters[0]
        depth = 1 if first.support == "simplex" else len(first.element)
        names = [(), ("type",), ("infector", "infectee")][depth]
        return cls(first.name, tuple(parameters), dict.fromkeys(names, types))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def is_simplex(self) -> bool:
        return self.parameters[0].support == "simplex"

    @property
    def is_fixed(self) -> bool:
        return all(parameter.fixed is not None for parameter in self.parameters)

    def chosen(self, choices: Choices) -> "Vector":
        return replace(self, parameters=tuple(map(choices.applied, self.parameters)))

    def index_of(self, number: int) -> tuple[int, ...]:
        """Where the value of a scalar parameter stands in the array."""
        if self.spread is not None:
            return (int(np.argmin(np.abs(self.spread - np.eye(len(self.parameters))[number]).sum(axis=1))),)
        return tuple(map(int, np.unravel_index(number, self.shape))) if self.shape else ()

    def entries(self) -> Iterator[ReportedEntry]:
        """What is reported of it: each free parameter, or each type's value on a simplex or a curve."""
        numbered = list(enumerate(self.parameters))
        if self.is_fixed:
            return
        if self.is_simplex or self.is_smooth:
            held = [self.index_of(number) for number, parameter in numbered if parameter.fixed is not None]
            limits = (0.0, 1.0 if self.is_simplex else np.inf)
            types = enumerate(self.axes["type"])
            yield from (
                ReportedEntry((name,), (place,), limits) for place, name in types if (place,) not in held
            )
            return
        for number, parameter in numbered:
            if parameter.fixed is None:
                yield ReportedEntry(parameter.element, self.index_of(number), parameter.limits)

    def middling(self) -> Floats:
        """The array with fixed values in place and 1/2 elsewhere: its zeros are those that are certain."""
        values = [0.5 if parameter.fixed is None else parameter.fixed for parameter in self.parameters]
        if self.is_simplex:
            return np.broadcast_to(values[0], self.shape)
        return np.reshape(values, self.shape) if self.spread is None else np.abs(self.spread) @ values


#: The default prior's standard deviation of the log ratio between two levels: 95% lie within a factor of 19.
RATIO_SIGMA = 1.5
#: The scale of the default half-normal prior on the standard deviation of random effects.
SD_SIGMA = 1.0
_LARGEST_LOG_UNIT = 50


@dataclass(frozen=True)
class Variation:
    """link(value) = link(centre) + the design's rows @ log ratios + random effects, for each free entry."""

    name: str
    design: Design
    #: The numbers of the sources that it applies to.
    sources: tuple[int, ...]
    #: None for the R of a free mean matrix, whose centre is the spectral radius of that matrix.
    centre: Vector | None

    @property
    def support(self) -> Support:
        return "positive" if self.centre is None else self.centre.parameters[0].support

    @property
    def axes(self) -> Axes:
        return {} if self.centre is None else self.centre.axes

    @property
    def elements(self) -> list[tuple[str, ...]]:
        """The entries that have ratios of their own. A simplex's are odds against its first type."""
        if self.centre is None:
            return [()]
        if self.centre.is_simplex:
            return [(name,) for name in self.axes["type"][1:]]
        return [parameter.element for parameter in self.centre.parameters if parameter.fixed is None]

    @property
    def loadings(self) -> Floats | None:
        """[types, elements]: how far each type moves with each of those entries. None for a scalar."""
        if self.centre is None or not self.axes:
            return None
        whole = np.eye(len(self.axes["type"])) if self.centre.spread is None else self.centre.spread
        if self.centre.is_simplex:
            return whole[:, 1:]
        return whole[:, [parameter.fixed is None for parameter in self.centre.parameters]]

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        return levels_of([self.design])

    @property
    def effect_axes(self) -> Axes:
        labels = [label for grouping in self.design.groupings for label in grouping.effect_labels]
        return self._axes("group", labels)

    def vectors(self) -> Iterator[Vector]:
        """Its ratios and its standard deviations, with their default priors."""
        design, repeats = self.design, len(self.elements)
        if design.labels:
            units = np.sqrt(np.diag(design.covariance))
            if units.max() > _LARGEST_LOG_UNIT:
                label = design.labels[int(np.argmax(units))]
                raise InputError(
                    f"{label} varies so little that the ratio for one unit of it would be astronomical. State a "
                    f"smaller unit, as in per({label}, {1 / units.max():.0e})."
                )
            priors = [Prior("lognormal", (0, _rounded(RATIO_SIGMA * unit))) for unit in units]
            parameters, axes = (
                self._parameters("ratio", design.labels, priors),
                self._axes("term", design.labels),
            )
            yield Vector(f"{self.name}_log_ratio", parameters, axes, log_units=np.tile(units, repeats))
        if design.groupings:
            labels = [grouping.label for grouping in design.groupings]
            priors = [
                Prior("halfnormal", (_rounded(SD_SIGMA * grouping.unit),)) for grouping in design.groupings
            ]
            yield Vector(
                f"{self.name}_sd", self._parameters("sd", labels, priors), self._axes("grouping", labels)
            )

    def correlation(self, ratios: Vector, choices: Choices) -> Floats:
        """[ratios, ratios]: the prior's correlation of the log ratios, which makes it treat the levels alike.

        A ratio that has a prior or a value under its own label is independent of the others.
        """
        units = np.sqrt(np.diag(self.design.covariance))
        whole = np.kron(np.eye(len(self.elements)), self.design.covariance / np.outer(units, units))
        joint = [
            getattr(ratio.prior, "name", None) == "lognormal" and "[" not in (choices.key_for(ratio) or "")
            for ratio in ratios.parameters
        ]
        return np.where(np.outer(joint, joint), whole, np.eye(len(whole)))

    def _parameters(self, kind: str, labels: Sequence[str], priors: Sequence[Prior]) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(f"{self.name}_{kind}", (*element, label), "positive", prior)
            for element in self.elements
            for label, prior in zip(labels, priors, strict=True)
        )

    def _axes(self, axis: str, labels: Sequence[str]) -> Axes:
        entries = {f"{self.name}_type": tuple(name for (name,) in self.elements)} if self.axes else {}
        return {**entries, f"{self.name}_{axis}": tuple(labels)}


def design_rows(table: Evidence) -> tuple[Covariates, Integers]:
    """A table's covariates and frequencies as a formula sees them. With periods, each row stands once in each."""
    if not (n_periods := len(table.periods)):
        return table.covariates, table.frequency
    repeated = {name: np.repeat(column, n_periods) for name, column in table.covariates.items()}
    return repeated | {PERIOD: np.tile(table.periods, len(table))}, np.repeat(table.frequency, n_periods)


def design_for(text: str, sources: Sequence[Source], among_several: bool) -> Design:
    """A right-hand side, coded on the rows of these sources together."""
    covariates, frequencies = zip(*(design_rows(source.table) for source in sources), strict=True)
    for source, available in zip(sources, covariates, strict=True):
        require_columns(text, available, source.name if among_several else "the table")
    columns = {}
    for name in covariates[0]:
        parts = [available[name] for available in covariates if name in available]
        if len({part.dtype.kind for part in parts}) > 1:
            raise InputError(
                f"{name} holds numbers, labels or dates in one source and another of these in the next. "
                "Write it alike in all of them."
            )
        columns[name] = np.concatenate(parts)
    return Design(text, columns, np.concatenate(frequencies))


def _rounded(scale: float) -> float:
    return float(f"{scale:.3g}")


#: What a custom offspring function's parameter "R" is called in a fit, if it is not the reproduction number.
CUSTOM_R = "R_parameter"


class Quantity(NamedTuple):
    """A reported number, whose draws are `values[name][..., *index]`."""

    label: str
    name: str
    index: tuple[int, ...]  # type: ignore[assignment]
    low: float = 0.0
    high: float = math.inf
    role: Literal["value", "ratio", "sd"] = "value"
    #: For the value of a parameter that has a formula, where it holds.
    level: Level | None = None
    #: A change in its log (or logit) that is neither large nor small. Only a number's ratio has any but 1.
    unit: float = 1.0


def scalars(study: "Study", values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The draws of each reported quantity, by label. One that `values` lacks, such as a derived R, is left out."""
    return {
        quantity.label: values[quantity.name][(..., *quantity.index)]  # type: ignore[arg-type]
        for quantity in study.structure.quantities_in(values)
        if quantity.name in values
    }


def quantities_of_vector(vector: Vector) -> Iterator[Quantity]:
    for element, index, limits in vector.entries():
        yield Quantity(label_of(vector.name, element), vector.name, index, *limits)


def quantities_of_derived_R(levels: Sequence[Level]) -> Iterator[Quantity]:
    if not levels:
        yield Quantity("R", "R", ())
    for number, level in enumerate(levels):
        yield Quantity(f"R[{level.label}]", "R", (number,), level=level)


def quantities_of_variation(variation: Variation, vectors: Mapping[str, Vector]) -> Iterator[Quantity]:
    """Its value at each level, then its ratios, then the spread of its groups."""
    name, limits = variation.name, LIMITS[variation.support]
    entries = [ReportedEntry((), (), limits)] if variation.centre is None else variation.centre.entries()
    for element, index, _ in entries:
        for number, level in enumerate(variation.levels):
            yield Quantity(
                label_of(name, (*element, level.label)), name, (*index, number), *limits, level=level
            )
    if (ratios := vectors.get(f"{name}_log_ratio")) and ratios.log_units is not None:
        units = ratios.log_units.reshape(ratios.shape)
        for element, index, bounds in ratios.entries():
            label = label_of(f"{name}_ratio", element)
            yield Quantity(label, f"{name}_ratio", index, *bounds, "ratio", unit=float(units[index]))
    if sds := vectors.get(f"{name}_sd"):
        yield from (quantity._replace(role="sd") for quantity in quantities_of_vector(sds))
