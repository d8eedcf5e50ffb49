"""The numbers that a fit reports, and where each stands among its values."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from gwjax.shapes import Floats
from gwjax.study.formulas.levels import Level
from gwjax.study.parameters import label_of
from gwjax.study.priors import LIMITS
from gwjax.study.structure.variation import Variation
from gwjax.study.structure.vectors import Entry, Vector

#: What a custom law's own parameter "R" is called in a fit, if it is not the reproduction number.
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


class _Reporter(Protocol):
    def quantities_in(self, values: Mapping[str, object]) -> tuple[Quantity, ...]: ...


class _Structured(Protocol):
    @property
    def structure(self) -> _Reporter: ...


def scalars(study: _Structured, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The draws of each reported quantity, by label. One that `values` lacks, such as a derived R, is left out."""
    return {
        quantity.label: values[quantity.name][(..., *quantity.index)]  # type: ignore[arg-type]
        for quantity in study.structure.quantities_in(values)
        if quantity.name in values
    }


def of_vector(vector: Vector) -> Iterator[Quantity]:
    for element, index, limits in vector.entries():
        yield Quantity(label_of(vector.name, element), vector.name, index, *limits)


def of_derived_R(levels: Sequence[Level]) -> Iterator[Quantity]:
    if not levels:
        yield Quantity("R", "R", ())
    for number, level in enumerate(levels):
        yield Quantity(f"R[{level.label}]", "R", (number,), level=level)


def of_variation(variation: Variation, vectors: Mapping[str, Vector]) -> Iterator[Quantity]:
    """Its value at each level, then its ratios, then the spread of its groups."""
    name, limits = variation.name, LIMITS[variation.support]
    entries = [Entry((), (), limits)] if variation.centre is None else variation.centre.entries()
    for element, index, _ in entries:
        for number, level in enumerate(variation.levels):
            yield Quantity(
                label_of(name, (*element, level.label)), name, (*index, number), *limits, level=level
            )
    if (ratios := vectors.get(f"{name}_log_ratio")) and ratios.log_units is not None:
        units = ratios.log_units.reshape(ratios.shape)
        for element, index, own in ratios.entries():
            label = label_of(f"{name}_ratio", element)
            yield Quantity(label, f"{name}_ratio", index, *own, "ratio", unit=float(units[index]))
    if sds := vectors.get(f"{name}_sd"):
        yield from (quantity._replace(role="sd") for quantity in of_vector(sds))
