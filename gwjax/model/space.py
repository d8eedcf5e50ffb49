"""All of a model's parameters as one unconstrained point, with the prior on it.

A positive number is mapped to its log, a bounded one to its logit, and a simplex to its log ratios to the last share.
Each function takes arrays of JAX or of NumPy, with any leading axes, and answers in kind. That is why these
are not NumPyro's transforms: see `study.priors` for the measurements.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.model import priors
from gwjax.offspring.host import array_module
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Floats
from gwjax.study.parameters import Parameter
from gwjax.study.priors import DISTRIBUTIONS, AnyPrior, Prior, WithLogs
from gwjax.study.structure import Structure
from gwjax.study.vectors import Variation, Vector

Held = TypeVar("Held")
#: Which limits a number has: "positive" and "unit" are the usual cases of "above" and "between".
Range = Literal["real", "positive", "above", "below", "unit", "between"]
Values = dict[str, Float[PlanArray, "..."]]
Point = Float[PlanArray, "... size"]

#: About how much one observation says about log R: the inverse of the variance that it alone would leave.
_INFORMATION_ON_R = 0.25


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

    def constrain(self, free: Float[PlanArray, "... 0"]) -> Constrained:
        xp, batch = array_module(free), free.shape[:-1]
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

    def constrain(self, free: Float[PlanArray, "... size"]) -> Constrained:
        at, log_jacobian = self._at(free if self.log_units is None else free * self.log_units)
        if isinstance(self.prior, Opaque):
            log_density = self.prior.held.log_prob(at.x)
        else:
            log_density = DISTRIBUTIONS[self.prior].kernel(at, *self.arguments)
        return Constrained(
            at.x if self.log_units is None else at.log, (log_density + log_jacobian).sum(axis=-1)
        )

    def unconstrain(self, values: Floats) -> Floats:
        """NaN for a value outside the limits."""
        if self.log_units is None:
            return self._free(values)
        return (values if self.range == "positive" else self._free(np.exp(values))) / self.log_units

    def _at(self, free: Float[PlanArray, "... size"]) -> tuple[WithLogs, Float[PlanArray, "... size"]]:
        """The values, and the log of the transform's derivative."""
        xp = array_module(free)
        if self.range == "real":
            return WithLogs(free, None, None), xp.zeros_like(free)
        if self.range == "positive":
            return WithLogs(xp.exp(free), free, None), free
        if self.range == "below":
            return WithLogs(self.high - xp.exp(-free), None, None), -free
        if self.range == "above":
            x = self.low + xp.exp(free)
            return WithLogs(x, xp.log(x), None), free
        log_share, log_rest = -xp.logaddexp(0, -free), -xp.logaddexp(0, free)
        if self.range == "unit":
            return WithLogs(xp.exp(log_share), log_share, log_rest), log_share + log_rest
        x = self.low + (self.high - self.low) * xp.exp(log_share)
        return WithLogs(x, xp.log(xp.abs(x)), None), log_share + log_rest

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

    def constrain(self, free: Float[PlanArray, "... size"]) -> Constrained:
        xp = array_module(free)
        logs = log_softmax(xp.concatenate([free, xp.zeros_like(free[..., :1])], axis=-1), axis=-1)
        if isinstance(self.prior, Opaque):
            log_prior = self.prior.held.log_prob(xp.exp(logs)) + logs.sum(axis=-1)
        elif self.prior == "dirichlet":
            log_prior = (self.arguments * logs).sum(axis=-1)
        else:
            log_prior = (
                DISTRIBUTIONS["normal"].kernel(WithLogs(free, None, None), *self.arguments).sum(axis=-1)
            )
        return Constrained(xp.exp(logs), log_prior)

    def unconstrain(self, values: Floats) -> Floats:
        logs = np.log(np.maximum(values, np.finfo(float).tiny))
        return logs[..., :-1] - logs[..., -1:]


ParameterBlock = Constants | Scalars | Simplex


def log_softmax(logs: Float[Array, "..."], axis: int) -> Float[Array, "..."]:
    """The logs of weights, made to sum to 1 along an axis."""
    xp, logs = array_module(logs), logs - logs.max(axis=axis, keepdims=True)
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
) -> ParameterBlock:
    """The block of some parameters of one kind, in float64."""
    first = parameters[0]
    if first.fixed is not None:
        values = np.array([parameter.fixed for parameter in parameters], float).ravel()
        return Constants(values if log_units is None else np.log(values))
    is_text = isinstance(first.prior, Prior)
    prior = first.prior.name if is_text else Opaque(first.prior)
    arguments = np.array([parameter.prior.arguments if is_text else () for parameter in parameters], float).T
    if first.support == "simplex":
        entries = np.resize(arguments, n_types) if prior == "dirichlet" else arguments[:, 0]
        return Simplex(prior, n_types, entries)
    # An infinite limit is never used, and would only put a NaN in a gradient's way.
    low, high = np.nan_to_num(np.transpose(limits), posinf=0, neginf=0)
    return Scalars(prior, _range(*limits[0]), arguments, low, high, log_units)


def _range(low: float, high: float) -> Range:
    if math.isfinite(high - low):
        return "unit" if (low, high) == (0, 1) else "between"
    if math.isfinite(low):
        return "positive" if low == 0 else "above"
    return "below" if math.isfinite(high) else "real"


@pytree
class NamedArray:
    """One array of values: a `Vector`."""

    name: str = static()
    shape: tuple[int, ...] = static()
    is_smooth: bool = static()
    blocks: tuple[ParameterBlock, ...]
    spread: Float[PlanArray, "types parameters"] | None

    def shaped(self, entries: Float[PlanArray, "... parameters"]) -> Float[PlanArray, "..."]:
        if self.spread is None:
            return entries.reshape((*entries.shape[:-1], *self.shape))
        xp = array_module(entries)
        return xp.exp(xp.log(entries) @ self.spread.T) if self.is_smooth else entries @ self.spread.T


@pytree
class Correlated:
    """What makes the lognormal priors of one vector of ratios dependent."""

    name: str = static()
    depth: int = static()
    mu: Float[Array, " ratios"]
    sigma: Float[Array, " ratios"]
    excess_precision: Float[Array, "ratios ratios"]

    def log_factor(self, values: Mapping[str, PlanArray]) -> Float[Array, "..."]:
        logs = values[self.name]
        scores = (logs.reshape((*logs.shape[: -self.depth], -1)) - self.mu) / self.sigma
        return -0.5 * (scores @ self.excess_precision * scores).sum(axis=-1)


@pytree
class RandomEffects:
    """One parameter's random effects, each in units of roughly its standard deviation given the data.

    An effect u ~ normal(0, sd) has the coordinate u * sqrt(1 / sd^2 + I), where I guesses the information on it.
    A group with few clusters is thus sampled non-centred and one with many centred, which is what spares
    each of them a funnel. The guess at the information changes only the coordinates, never the posterior.
    """

    name: str = static()
    shape: tuple[int, ...] = static()
    grouping: Int[PlanArray, " effects"]
    information: Float[PlanArray, "*entries effects"]

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def scales(self, values: Mapping[str, PlanArray]) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """Each effect's prior standard deviation, and how many units of its coordinate that is."""
        xp = array_module(values)
        sd = xp.take(values[f"{self.name}_sd"], self.grouping, axis=-1)
        return sd, xp.sqrt(1 + self.information * sd**2)


@pytree
class Space:
    """The coordinates are those of the free parameters in order, and then those of the random effects."""

    arrays: tuple[NamedArray, ...]
    correlated: tuple[Correlated, ...]
    effects: tuple[RandomEffects, ...]

    @classmethod
    def of(cls, structure: Structure, limits: Mapping[str, tuple[float, float]]) -> "Space":
        """`limits` narrows the range of some parameters, by label."""
        n_types = len(structure.study.types)
        arrays = [
            NamedArray(
                name, vector.shape, vector.is_smooth, tuple(_blocks(vector, limits, n_types)), vector.spread
            )
            for name, vector in structure.vectors.items()
        ]
        correlated = [
            Correlated(  # type: ignore[call-arg]
                ratios.name, len(ratios.shape), *priors.log_moments(ratios), priors.excess_precision(matrix)
            )
            for ratios, matrix in priors.correlations(structure)
        ]
        effects = [_effects(varied) for varied in structure.variations.values() if varied.design.groupings]
        return cls(tuple(arrays), tuple(correlated), tuple(effects))

    def constrain(self, point: Point) -> tuple[Values, Float[Array, "..."]]:
        """The parameters by name, and the prior's log-density on the coordinates, up to a constant."""
        xp, values, terms, start = array_module(point), Values(), [], 0
        for named in self.arrays:
            pieces = []
            for block in named.blocks:
                entries, log_prior = block.constrain(point[..., start : start + block.size])
                pieces.append(entries)
                terms.append(log_prior)
                start += block.size
            values[named.name] = named.shaped(xp.concatenate(pieces, axis=-1))
        terms += [correlated.log_factor(values) for correlated in self.correlated]
        for effects in self.effects:
            sd, width = effects.scales(values)
            scores = point[..., start : start + effects.size].reshape(sd.shape) / width
            values[f"{effects.name}_effect"] = sd * scores
            terms.append((-0.5 * scores**2 - xp.log(width)).reshape((*point.shape[:-1], -1)).sum(axis=-1))
            start += effects.size
        return values, sum(terms[1:], terms[0])

    def unconstrain(self, structure: Structure, values: Mapping[str, Floats]) -> Floats:
        """The points [draws, size] of values [draws, ...]. A value outside its limits gives NaN."""
        columns = []
        for named, vector in zip(self.arrays, structure.vectors.values(), strict=True):
            entries = np.column_stack(priors.draws_by_parameter(vector, values))
            if vector.log_units is not None:
                entries = values[named.name].reshape(entries.shape)
            pieces = np.split(entries, np.cumsum([block.length for block in named.blocks])[:-1], axis=1)
            columns += [block.unconstrain(piece) for block, piece in zip(named.blocks, pieces, strict=True)]
        for effects in self.effects:
            sd, width = effects.scales(values)
            columns.append((values[f"{effects.name}_effect"] / sd * width).reshape(len(sd), -1))
        return np.hstack(columns)

    def draw(self, structure: Structure, rng: np.random.Generator, count: int) -> dict[str, Floats]:
        """Draws [count, ...] of the parameters from their prior, whatever the limits."""
        n_types, values = len(structure.study.types), {}
        correlations = {ratios.name: matrix for ratios, matrix in priors.correlations(structure)}
        for named, vector in zip(self.arrays, structure.vectors.values(), strict=True):
            entries = np.column_stack(
                [priors.draw(parameter, n_types, rng, count) for parameter in vector.parameters]
            )
            entries = entries if vector.log_units is None else np.log(entries)
            if named.name in correlations:
                mu, sigma = priors.log_moments(vector)
                entries = mu + sigma * (
                    ((entries - mu) / sigma) @ np.linalg.cholesky(correlations[named.name]).T
                )
            values[named.name] = named.shaped(entries)
        for effects in self.effects:
            values[f"{effects.name}_effect"] = rng.normal(0, effects.scales(values)[0])
        return values  # type: ignore[return-value]


def _blocks(
    vector: Vector, limits: Mapping[str, tuple[float, float]], n_types: int
) -> Iterator[ParameterBlock]:
    ranges = [limits.get(parameter.label, parameter.limits) for parameter in vector.parameters]
    for _, run in groupby(
        range(len(ranges)), key=lambda number: kind_of(vector.parameters[number], ranges[number])
    ):
        numbers = list(run)
        units = None if vector.log_units is None else vector.log_units[numbers]
        yield block_of([vector.parameters[n] for n in numbers], [ranges[n] for n in numbers], n_types, units)


def _effects(variation: Variation) -> RandomEffects:
    evidence = np.concatenate([grouping.evidence for grouping in variation.design.groupings])
    information = evidence * (_INFORMATION_ON_R if variation.name == "R" else 0)
    shape = tuple(map(len, variation.effect_axes.values()))
    return RandomEffects(variation.name, shape, priors.grouping_of(variation), np.resize(information, shape))
