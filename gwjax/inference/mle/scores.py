"""Each reported quantity as a score with no limits: its log, its logit, or for a real number its arcsinh."""

import math
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.study.vectors import Quantity


class Scales(NamedTuple):
    """The limits of some quantities, as arrays. One that is infinite is held as 0, to keep NaN out of gradients."""

    low: Float[Array, " quantities"]
    high: Float[Array, " quantities"]
    has_low: Bool[Array, " quantities"]
    has_high: Bool[Array, " quantities"]
    unit: Float[Array, " quantities"]

    @classmethod
    def of(cls, quantities: Sequence[Quantity]) -> "Scales":
        limits = np.array([(quantity.low, quantity.high) for quantity in quantities], float).T
        units = np.array([quantity.unit for quantity in quantities])
        return cls._make([*np.nan_to_num(limits, posinf=0, neginf=0), *np.isfinite(limits), units])

    def scores(self, values: Float[Array, " quantities"], xp: ModuleType) -> Float[Array, " quantities"]:
        least = np.finfo(values.dtype).tiny
        above = xp.log(xp.where(self.has_low, xp.maximum(values - self.low, least), 1))
        below = xp.log(xp.where(self.has_high, xp.maximum(self.high - values, least), 1))
        return xp.where(self.has_low | self.has_high, (above - below) / self.unit, xp.arcsinh(values))


def value_at(quantity: Quantity, score: float) -> float:
    """The value that has a score. An infinite score gives the limit itself."""
    low, high, score = quantity.low, quantity.high, score * quantity.unit
    with np.errstate(over="ignore"):
        if math.isfinite(high - low):
            return float(high if score == math.inf else low + (high - low) / (1 + np.exp(-score)))
        if math.isfinite(low):
            return float(low + np.exp(score))
        return float(high - np.exp(-score) if math.isfinite(high) else np.sinh(score))
