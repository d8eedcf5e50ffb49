"""The log-likelihood as the optimiser sees it, with every reported quantity on a scale that has no limits."""

import math
import os
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.inference.batch import Batched, is_cpu, take
from gwjax.inference.evaluator import total_log_likelihood
from gwjax.inference.optimize import Optimizer
from gwjax.model.density import Density, Evaluation
from gwjax.model.model import Model
from gwjax.offspring.host import array_module
from gwjax.pytrees import PlanArray
from gwjax.shapes import Floats, rounded_up
from gwjax.study.vectors import Quantity

#: Below so much work for a value, handing positions to several cores takes longer than it saves.
_WORTH_SHARING = 2e5
_POSITIONS_PER_CORE = 8
#: Towards a boundary the likelihood is flat, and a coordinate that ran on would take up every step. Beyond this, a
#: log or a logit is infinite to every digit, so a weak quadratic penalty draws it back.
_FURTHEST, _WEAK_PENALTY = 40.0, 0.01


class Transform(NamedTuple):
    """Some quantities' maps to the whole real line: the log, the logit, or for a real number the arcsinh.

    A limit that is infinite is held as 0, to keep NaN out of gradients.
    """

    low: Float[Array, " quantities"]
    high: Float[Array, " quantities"]
    has_low: Bool[Array, " quantities"]
    has_high: Bool[Array, " quantities"]
    unit: Float[Array, " quantities"]

    @classmethod
    def of(cls, quantities: Sequence[Quantity]) -> "Transform":
        limits = np.array([(quantity.low, quantity.high) for quantity in quantities], float).T
        units = np.array([quantity.unit for quantity in quantities])
        return cls._make([*np.nan_to_num(limits, posinf=0, neginf=0), *np.isfinite(limits), units])

    def __call__(self, values: Float[PlanArray, " quantities"]) -> Float[Array, " quantities"]:
        xp, least = array_module(values), np.finfo(values.dtype).tiny
        above = xp.log(xp.where(self.has_low, xp.maximum(values - self.low, least), 1))
        below = xp.log(xp.where(self.has_high, xp.maximum(self.high - values, least), 1))
        return xp.where(self.has_low | self.has_high, (above - below) / self.unit, xp.arcsinh(values))


def untransformed(quantity: Quantity, transformed: float) -> float:
    """The inverse of `Transform`. An infinite argument gives the limit itself."""
    low, high, x = quantity.low, quantity.high, transformed * quantity.unit
    with np.errstate(over="ignore"):
        if math.isfinite(high - low):
            return float(high if x == math.inf else low + (high - low) / (1 + np.exp(-x)))
        if math.isfinite(low):
            return float(low + np.exp(x))
        return float(high - np.exp(-x) if math.isfinite(high) else np.sinh(x))


class Point(NamedTuple):
    """What is known at a position."""

    position: Floats
    #: It is -inf wherever it or its gradient is not finite.
    log_likelihood: float
    gradient: Floats
    #: Each reported quantity after its `Transform`, and the derivatives of those: [quantities], [quantities, size].
    transformed: Floats
    jacobian: Floats
    evaluation: Evaluation


def log_likelihood_at(point: Point) -> tuple[float, Floats]:
    """The optimiser's objective, with its gradient."""
    beyond = point.position - np.clip(point.position, -_FURTHEST, _FURTHEST)
    penalty = _WEAK_PENALTY * float(beyond @ beyond) / 2
    return point.log_likelihood - penalty, point.gradient - _WEAK_PENALTY * beyond


class Surface:
    """A model's log-likelihood. Its positions are the model's, but with each real parameter as its arcsinh.

    A real parameter has no natural scale, and in that form it is no further from infinity than a log is.

    Attributes:
        highest: the best point that any search has come upon.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.highest: Point | None = None
        real = [one.label for one in model.study.parameters if one.limits == (-math.inf, math.inf)]
        self._is_real = np.isin(model.coordinates, real)
        self._frequency = np.concatenate([term.frequency for term in model.density.terms], dtype=float)
        devices = jax.local_devices()
        if is_cpu():
            devices = devices[: os.cpu_count() if model.study.workload.work >= _WORTH_SHARING else 1]
            capacity = _POSITIONS_PER_CORE
        else:  # both ends of every interval are sought at once
            capacity = rounded_up(2 * len(model.quantities) // len(devices), least=_POSITIONS_PER_CORE)
        self._batched = Batched(
            _evaluate,
            (model.density, Transform.of(model.quantities), self._is_real),
            np.zeros(model.size, model.dtype),
            capacity=capacity,
            chunk=1 if is_cpu() else capacity,
            fit_chunk=not is_cpu(),
            devices=devices,
            keep=model.is_portable,
        )
        self.optimizer = Optimizer(model.size, model.dtype)

    def scattered(self, rng: np.random.Generator, count: int) -> Floats:
        positions = self.model.starting_points(rng, count).astype(float)
        return np.where(self._is_real, np.arcsinh(positions), positions)

    def of_model(self, positions: Floats) -> Floats:
        return np.asarray(_of_model(positions, self._is_real))

    def resolution(self, log_likelihood: float) -> float:
        """Log-likelihoods that are closer than this are equally good."""
        return max(2e-4, 10 * self.optimizer.rounding_error(log_likelihood))

    def at(self, positions: Floats) -> list[Point]:
        *arrays, evaluation = self._batched(positions)
        gradients, transformed, jacobians = (array.astype(float) for array in arrays)
        with np.errstate(invalid="ignore", over="ignore"):
            totals = evaluation.log_rows @ self._frequency  # in float64, whatever the rows are in
        is_finite = (
            np.isfinite(totals) & np.isfinite(gradients).all(axis=1) & ~np.isnan(transformed).any(axis=1)
        )
        totals[~is_finite], gradients[~is_finite], transformed[~is_finite] = -np.inf, 0, 0
        points = [
            Point(*fields, take(evaluation, row))
            for row, fields in enumerate(
                zip(positions, totals.tolist(), gradients, transformed, jacobians, strict=True)
            )
        ]
        self.highest = max([self.highest or points[0], *points], key=lambda point: point.log_likelihood)
        return points

    def value_and_gradient(self, positions: Floats) -> tuple[Floats, Floats]:
        values, gradients = zip(*map(log_likelihood_at, self.at(positions)), strict=True)
        return np.array(values), np.array(gradients)


def _of_model(
    position: Float[PlanArray, "*rows size"], is_real: Bool[PlanArray, " size"]
) -> Float[Array, "*rows size"]:
    xp = array_module(position)
    return xp.where(is_real, xp.sinh(xp.where(is_real, position, 0)), position)


def _evaluate(
    shared: tuple[Density, Transform, Bool[Array, " size"]], position: Float[Array, " size"]
) -> tuple[Float[Array, " size"], Float[Array, " quantities"], Float[Array, "quantities size"], Evaluation]:
    density, transform, is_real = shared

    def log_likelihood(position: Float[Array, " size"]) -> tuple[Float[Array, ""], Evaluation]:
        evaluation = density.evaluate(_of_model(position, is_real))
        return total_log_likelihood(density, evaluation), evaluation

    def transformed(position: Float[Array, " size"]) -> Float[Array, " quantities"]:
        return transform(density.report.quantities(density.values(_of_model(position, is_real))))

    gradient, evaluation = jax.grad(log_likelihood, has_aux=True)(position)
    jacobian = jnp.nan_to_num(jax.jacrev(transformed)(position), posinf=0, neginf=0)
    return gradient, transform(evaluation.quantities), jacobian, evaluation
