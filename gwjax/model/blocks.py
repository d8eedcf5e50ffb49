"""Runs of like parameters as unconstrained coordinates, with their prior on those.

Everything here takes the array module `xp`, and any leading axes. A sampler gives `jax.numpy`; the host gives
NumPy, and so never waits for a compilation.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float

from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Floats
from gwjax.study.distributions import DISTRIBUTIONS, At
from gwjax.study.parameters import Parameter
from gwjax.study.priors import AnyPrior, Prior

Held = TypeVar("Held")
#: Which limits a number has: "positive" and "unit" are the usual cases of "above" and "between".
Range = Literal["real", "positive", "above", "below", "unit", "between"]


@dataclass(frozen=True, eq=False)
class Opaque(Generic[Held]):
    """A user's Python object as layout. It equals only itself, so code compiled for it never serves another."""

    held: Held


class Constrained(NamedTuple):
    values: Float[Array, "... values"]
    #: The prior's log-density on the coordinates, up to a constant.
    log_prior: Float[Array, "..."]


@pytree
class Constants:
    """Fixed parameters, which take no coordinates."""

    values: Float[PlanArray, " values"]

    size = 0

    @property
    def length(self) -> int:
        return len(self.values)

    def constrain(self, free: Float[Array, "... 0"], xp: ModuleType) -> Constrained:
        batch = free.shape[:-1]
        return Constrained(xp.broadcast_to(self.values, (*batch, self.length)), xp.zeros(batch, free.dtype))

    def unconstrain(self, values: Floats) -> Floats:
        return values[..., :0]


@pytree
class Scalars:
    """Numbers with priors of one family: the log of a positive one, the logit of a bounded one."""

    prior: str | Opaque[AnyPrior] = static()
    range: Range = static()
    arguments: Float[PlanArray, "arguments size"]
    low: Float[PlanArray, " size"]
    high: Float[PlanArray, " size"]
    #: For ratios, whose values are their logs: how much of a log one unit of the coordinate is.
    log_units: Float[PlanArray, " size"] | None

    @property
    def size(self) -> int:
        return len(self.low)

    length = size

    def constrain(self, free: Float[Array, "... size"], xp: ModuleType) -> Constrained:
        at, log_slope = self._at(free if self.log_units is None else free * self.log_units, xp)
        if isinstance(self.prior, Opaque):
            log_density = self.prior.held.log_prob(at.x)
        else:
            log_density = DISTRIBUTIONS[self.prior].kernel(at, *self.arguments)
        return Constrained(at.x if self.log_units is None else at.log, (log_density + log_slope).sum(axis=-1))

    def unconstrain(self, values: Floats) -> Floats:
        """NaN for a value outside the limits."""
        if self.log_units is None:
            return self._free(values)
        return (values if self.range == "positive" else self._free(np.exp(values))) / self.log_units

    def _at(self, free: Float[Array, "... size"], xp: ModuleType) -> tuple[At, Float[Array, "... size"]]:
        """The values, and the log of their slope."""
        if self.range == "real":
            return At(free, None, None), xp.zeros_like(free)
        if self.range == "positive":
            return At(xp.exp(free), free, None), free
        if self.range == "below":
            return At(self.high - xp.exp(-free), None, None), -free
        if self.range == "above":
            x = self.low + xp.exp(free)
            return At(x, xp.log(x), None), free
        log_share, log_rest = -xp.logaddexp(0, -free), -xp.logaddexp(0, free)
        if self.range == "unit":
            return At(xp.exp(log_share), log_share, log_rest), log_share + log_rest
        x = self.low + (self.high - self.low) * xp.exp(log_share)
        return At(x, xp.log(xp.abs(x)), None), log_share + log_rest

    def _free(self, values: Floats) -> Floats:
        above = np.log(values - self.low) if self.range not in ("real", "below") else 0
        below = np.log(self.high - values) if self.range in ("below", "unit", "between") else 0
        return values if self.range == "real" else above - below  # type: ignore[return-value]


@pytree
class Simplex:
    """Probabilities that sum to 1, as the log of each one's ratio to the last."""

    prior: str | Opaque[AnyPrior] = static()
    length: int = static()
    arguments: Float[PlanArray, " arguments"]

    @property
    def size(self) -> int:
        return self.length - 1

    def constrain(self, free: Float[Array, "... size"], xp: ModuleType) -> Constrained:
        logs = log_shares(xp.concatenate([free, xp.zeros_like(free[..., :1])], axis=-1), -1, xp)
        if isinstance(self.prior, Opaque):
            log_prior = self.prior.held.log_prob(xp.exp(logs)) + logs.sum(axis=-1)
        elif self.prior == "dirichlet":
            log_prior = (self.arguments * logs).sum(axis=-1)
        else:
            log_prior = DISTRIBUTIONS["normal"].kernel(At(free, None, None), *self.arguments).sum(axis=-1)
        return Constrained(xp.exp(logs), log_prior)

    def unconstrain(self, values: Floats) -> Floats:
        logs = np.log(np.maximum(values, np.finfo(float).tiny))
        return logs[..., :-1] - logs[..., -1:]


Block = Constants | Scalars | Simplex


def log_shares(logs: Float[Array, "..."], axis: int, xp: ModuleType) -> Float[Array, "..."]:
    """The logs of weights, made to sum to 1 along an axis."""
    logs = logs - logs.max(axis=axis, keepdims=True)
    return logs - xp.log(xp.exp(logs).sum(axis=axis, keepdims=True))


def kind_of(parameter: Parameter, limits: tuple[float, float]) -> object:
    """Neighbours of the same kind make one block."""
    if parameter.fixed is not None:
        return None
    prior = parameter.prior
    return prior.name if isinstance(prior, Prior) else id(prior), _range(*limits)


def block_of(
    parameters: Sequence[Parameter],
    limits: Sequence[tuple[float, float]],
    n_types: int,
    log_units: Floats | None,
) -> Block:
    """The block of some parameters of one kind, in float64."""
    first = parameters[0]
    if first.fixed is not None:
        values = np.array([parameter.fixed for parameter in parameters], float).ravel()
        return Constants(values if log_units is None else np.log(values))
    is_text = isinstance(first.prior, Prior)
    prior = first.prior.name if is_text else Opaque(first.prior)
    arguments = np.array([parameter.prior.arguments if is_text else () for parameter in parameters], float).T
    if first.support == "simplex":
        own = np.resize(arguments, n_types) if prior == "dirichlet" else arguments[:, 0]
        return Simplex(prior, n_types, own)
    # An infinite limit is never used, and would only put a NaN in a gradient's way.
    low, high = np.nan_to_num(np.transpose(limits), posinf=0, neginf=0)
    return Scalars(prior, _range(*limits[0]), arguments, low, high, log_units)


def _range(low: float, high: float) -> Range:
    if math.isfinite(high - low):
        return "unit" if (low, high) == (0, 1) else "between"
    if math.isfinite(low):
        return "positive" if low == 0 else "above"
    return "below" if math.isfinite(high) else "real"
