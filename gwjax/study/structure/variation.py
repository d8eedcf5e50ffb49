"""A parameter with a formula: its centre, its ratios, the spread of its group effects, and its levels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwjax.errors import InputError
from gwjax.shapes import Floats
from gwjax.study.distributions import Support
from gwjax.study.formulas.design import Design, require_columns
from gwjax.study.formulas.levels import Level, levels_of
from gwjax.study.parameters import Choices, Parameter
from gwjax.study.priors import Prior
from gwjax.study.sources import Source
from gwjax.study.structure.vectors import Axes, Vector

#: The default prior's standard deviation of the log ratio between two levels: 95% lie within a factor of 19.
RATIO_SIGMA = 1.5
#: The scale of the default half-normal prior on the standard deviation of group effects.
SD_SIGMA = 1.0
_LARGEST_LOG_UNIT = 50


@dataclass(frozen=True)
class Variation:
    """link(value) = link(centre) + the design's rows @ log ratios + group effects, for each free entry."""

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
    def carry(self) -> Floats | None:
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


def design_for(text: str, sources: Sequence[Source], among_several: bool) -> Design:
    """A right-hand side, coded on the rows of these sources together."""
    for source in sources:
        require_columns(text, source.table.covariates, source.name if among_several else "the table")
    tables = [source.table for source in sources]
    columns = {}
    for name in tables[0].covariates:
        parts = [table.covariates[name] for table in tables if name in table.covariates]
        if len({part.dtype.kind for part in parts}) > 1:
            raise InputError(
                f"{name} holds numbers, labels or dates in one source and another of these in the next. "
                "Write it alike in all of them."
            )
        columns[name] = np.concatenate(parts)
    return Design(text, columns, np.concatenate([table.frequency for table in tables]))


def _rounded(scale: float) -> float:
    return float(f"{scale:.3g}")
