"""All of a model's parameters as one unconstrained point, with the prior on it."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from types import ModuleType

import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.model import priors
from gwjax.model.blocks import Block, block_of, kind_of
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Floats
from gwjax.study.structure import Structure
from gwjax.study.structure.variation import Variation
from gwjax.study.structure.vectors import Vector

Values = dict[str, Float[PlanArray, "..."]]
Point = Float[Array, "... size"]

#: About how much one observation says about log R: the inverse of the variance that it alone would leave.
_INFORMATION_ON_R = 0.25


@pytree
class Named:
    """One array of values: a `Vector`."""

    name: str = static()
    shape: tuple[int, ...] = static()
    is_smooth: bool = static()
    blocks: tuple[Block, ...]
    spread: Float[PlanArray, "types parameters"] | None

    def shaped(self, own: Float[Array, "... parameters"], xp: ModuleType) -> Float[Array, "..."]:
        if self.spread is None:
            return own.reshape((*own.shape[:-1], *self.shape))
        return xp.exp(xp.log(own) @ self.spread.T) if self.is_smooth else own @ self.spread.T


@pytree
class Correlated:
    """What makes the lognormal priors of one vector of ratios dependent."""

    name: str = static()
    depth: int = static()
    mu: Float[Array, " ratios"]
    sigma: Float[Array, " ratios"]
    excess_precision: Float[Array, "ratios ratios"]

    def log_factor(self, values: Values) -> Float[Array, "..."]:
        logs = values[self.name]
        scores = (logs.reshape((*logs.shape[: -self.depth], -1)) - self.mu) / self.sigma
        return -0.5 * (scores @ self.excess_precision * scores).sum(axis=-1)


@pytree
class Effects:
    """One parameter's group effects, each in units of roughly its standard deviation given the data.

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

    def scales(self, values: Values, xp: ModuleType) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
        """Each effect's prior standard deviation, and how many units of its coordinate that is."""
        sd = xp.take(values[f"{self.name}_sd"], self.grouping, axis=-1)
        return sd, xp.sqrt(1 + self.information * sd**2)


@pytree
class Space:
    """The coordinates are those of the free parameters in order, and then those of the group effects."""

    arrays: tuple[Named, ...]
    correlated: tuple[Correlated, ...]
    effects: tuple[Effects, ...]

    @classmethod
    def of(cls, structure: Structure, limits: Mapping[str, tuple[float, float]]) -> "Space":
        """`limits` narrows the range of some parameters, by label."""
        n_types = len(structure.outline.types)
        arrays = [
            Named(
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

    def constrain(self, point: Point, xp: ModuleType) -> tuple[Values, Float[Array, "..."]]:
        """The parameters by name, and the prior's log-density on the coordinates, up to a constant."""
        values, terms, start = {}, [], 0
        for named in self.arrays:
            pieces = []
            for block in named.blocks:
                own, log_prior = block.constrain(point[..., start : start + block.size], xp)
                pieces.append(own)
                terms.append(log_prior)
                start += block.size
            values[named.name] = named.shaped(xp.concatenate(pieces, axis=-1), xp)
        terms += [correlated.log_factor(values) for correlated in self.correlated]
        for effects in self.effects:
            sd, width = effects.scales(values, xp)
            scores = point[..., start : start + effects.size].reshape(sd.shape) / width
            values[f"{effects.name}_effect"] = sd * scores
            terms.append((-0.5 * scores**2 - xp.log(width)).reshape((*point.shape[:-1], -1)).sum(axis=-1))
            start += effects.size
        return values, sum(terms[1:], terms[0])

    def unconstrain(self, structure: Structure, values: Mapping[str, Floats]) -> Floats:
        """The points [draws, size] of values [draws, ...]. A value outside its limits gives NaN."""
        columns = []
        for named, vector in zip(self.arrays, structure.vectors.values(), strict=True):
            own = np.column_stack(priors.own_values(vector, values))
            if vector.log_units is not None:
                own = values[named.name].reshape(own.shape)
            pieces = np.split(own, np.cumsum([block.length for block in named.blocks])[:-1], axis=1)
            columns += [block.unconstrain(piece) for block, piece in zip(named.blocks, pieces, strict=True)]
        for effects in self.effects:
            sd, width = effects.scales(values, np)  # type: ignore[arg-type]
            columns.append((values[f"{effects.name}_effect"] / sd * width).reshape(len(sd), -1))
        return np.hstack(columns)

    def draw(self, structure: Structure, rng: np.random.Generator, count: int) -> dict[str, Floats]:
        """Draws [count, ...] of the parameters from their prior, whatever the limits."""
        n_types, values = len(structure.outline.types), {}
        correlations = {ratios.name: matrix for ratios, matrix in priors.correlations(structure)}
        for named, vector in zip(self.arrays, structure.vectors.values(), strict=True):
            own = np.column_stack(
                [priors.draw(parameter, n_types, rng, count) for parameter in vector.parameters]
            )
            own = own if vector.log_units is None else np.log(own)
            if named.name in correlations:
                mu, sigma = priors.log_moments(vector)
                own = mu + sigma * (((own - mu) / sigma) @ np.linalg.cholesky(correlations[named.name]).T)
            values[named.name] = named.shaped(own, np)  # type: ignore[arg-type]
        for effects in self.effects:
            values[f"{effects.name}_effect"] = rng.normal(0, effects.scales(values, np)[0])  # type: ignore[assignment]
        return values  # type: ignore[return-value]


def _blocks(vector: Vector, limits: Mapping[str, tuple[float, float]], n_types: int) -> Iterator[Block]:
    ranges = [limits.get(parameter.label, parameter.limits) for parameter in vector.parameters]
    for _, run in groupby(
        range(len(ranges)), key=lambda number: kind_of(vector.parameters[number], ranges[number])
    ):
        numbers = list(run)
        units = None if vector.log_units is None else vector.log_units[numbers]
        yield block_of([vector.parameters[n] for n in numbers], [ranges[n] for n in numbers], n_types, units)


def _effects(variation: Variation) -> Effects:
    evidence = np.concatenate([grouping.evidence for grouping in variation.design.groupings])
    information = evidence * (_INFORMATION_ON_R if variation.name == "R" else 0)
    shape = tuple(map(len, variation.effect_axes.values()))
    return Effects(variation.name, shape, priors.grouping_of(variation), np.resize(information, shape))
