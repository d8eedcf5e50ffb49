"""Climbing the likelihood, freely or with one quantity held near a value."""

import math
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import expit

from gwjax.inference.batch import Batched
from gwjax.inference.mle.lbfgs import minimise
from gwjax.model.density import Evaluation
from gwjax.model.model import Model

_WALL = 30.0
_RESPONSIVE = 7.0  # beyond this, a coordinate's gradient is too faint to lead it back


class Start(NamedTuple):
    """Where a climb begins, and which quantity, if any, a spring pulls towards the score `target`.

    Wherever the spring lets it settle, the point is the best with that value of the quantity, and so lies exactly
    on its profile. This serves derived quantities, such as R, just as it serves coordinates.
    """

    point: Any
    held: Any = -1
    target: Any = 0.0


class Climb(NamedTuple):
    point: Any
    height: Any
    #: Each reported quantity, on its unbounded scale.
    scores: Any
    evaluation: Evaluation
    converged: Any


class Surface:
    """The log-likelihood, and the quantities to be reported, each as a log or logit "score"."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.labels = [quantity.label for quantity in model.quantities]
        # A real parameter has no natural scale, so it is climbed, and scored, as its arcsinh.
        real = [own.label for own in model.study.parameters if own.limits == (-math.inf, math.inf)]
        self._real = np.isin(model.coordinates, real)
        self._stiffness = 20.0 + model.frequency.sum()
        self._climbs = Batched(self._climb, Start(np.zeros(model.size)), jax.device_count(), chunk_size=1)

    def climb(self, starts: Sequence[Start]) -> list[Climb]:
        """The maximum nearest to each start, with the climbs shared among the devices."""
        batch = self._climbs(stack(starts))
        return [jax.tree.map(itemgetter(row), batch) for row in range(len(starts))]

    def value(self, number: int, score: float) -> float:
        quantity = self._model.quantities[number]
        low, high, score = quantity.low, quantity.high, score * quantity.unit
        if math.isfinite(high - low):
            return high if score == math.inf else low + (high - low) * float(expit(score))
        if math.isfinite(low):
            return low + math.exp(score)
        return high - math.exp(-score) if math.isfinite(high) else math.sinh(score)

    def _climb(self, start: Start) -> Climb:
        model = self._model
        frequency = np.concatenate([term.frequency for term in model.density.terms])

        def objective(free: Array) -> tuple[Array, Any]:
            inside = jnp.clip(free, -_WALL, _WALL)
            point = jnp.where(self._real, jnp.sinh(inside), inside)
            evaluation = model.density.evaluate(point)
            height = frequency @ evaluation.log_rows
            scores = jnp.stack(list(self._scores(evaluation.quantities)))
            stretch = jnp.where(start.held < 0, 0, scores[start.held] - start.target)
            energy = 0.5 * self._stiffness * stretch**2 + ((free - inside) ** 2).sum()
            return energy - height, (
                point,
                jnp.where(jnp.isfinite(height), height, -jnp.inf),
                scores,
                evaluation,
            )

        free = jnp.where(
            self._real, jnp.arcsinh(start.point), jnp.clip(start.point, -_RESPONSIVE, _RESPONSIVE)
        )
        _, summit, converged = minimise(objective, free)
        return Climb._make((*summit, converged))

    def _scores(self, values: Array) -> Iterator[Array]:
        least = np.finfo(values.dtype).tiny
        for value, quantity in zip(values, self._model.quantities, strict=True):
            above = jnp.log(jnp.maximum(value - quantity.low, least)) if math.isfinite(quantity.low) else 0
            below = jnp.log(jnp.maximum(quantity.high - value, least)) if math.isfinite(quantity.high) else 0
            is_real = quantity.high == math.inf == -quantity.low
            yield jnp.arcsinh(value) if is_real else (above - below) / quantity.unit


def highest(climbs: Iterable[Climb]) -> Climb:
    return max(climbs, key=lambda climb: climb.height)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
