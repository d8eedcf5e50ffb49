"""The log-likelihood as a surface to explore: one compiled function of a point, and tasks that share it."""

import math
import os
from collections import deque
from collections.abc import Generator, Iterable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.inference.compile import Program
from gwjax.inference.mle.scores import Scales
from gwjax.inference.progress import Progress
from gwjax.model.density import Density, Evaluation
from gwjax.model.model import Model
from gwjax.shapes import Floats, padded

#: Below so much work for a value, handing points to several devices takes longer than it saves.
_WORTH_SHARING = 2e5
_TURNS_PER_DEVICE = 5


class Spot(NamedTuple):
    """What is known at a point."""

    point: Floats
    #: The log-likelihood, which is -inf wherever it or its gradient is not finite.
    height: float
    gradient: Floats
    #: The score of each reported quantity, and its gradient: [quantities], [quantities, size].
    scores: Floats
    score_slopes: Floats
    evaluation: Evaluation


Result = TypeVar("Result")
#: A search that yields each point that it wants, and is sent what is there. Many can then share the devices.
Task = Generator[Floats, Spot, Result]


class Surface:
    """A model's log-likelihood. Its points are the model's, but with each real parameter as its arcsinh.

    A real parameter has no natural scale, and in that form it is no further from infinity than a log is.

    Attributes:
        highest: the highest spot that any task has come upon.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.highest: Spot | None = None
        real = [own.label for own in model.study.parameters if own.limits == (-math.inf, math.inf)]
        self._is_real = np.isin(model.coordinates, real)
        self._frequency = np.concatenate([term.frequency for term in model.density.terms], dtype=float)
        devices = _devices_for(model)
        self._width = len(devices)
        self._program = Program(
            _survey,
            (model.density, Scales.of(model.quantities), self._is_real),
            np.zeros((self._width, model.size), model.dtype),
            portable=model.is_portable,
            devices=devices,
        )

    def scattered(self, rng: np.random.Generator, count: int) -> Floats:
        points = self.model.starting_points(rng, count).astype(float)
        return np.where(self._is_real, np.arcsinh(points), points)

    def rounding(self, height: float) -> float:
        """About the most that rounding changes a log-likelihood of this size."""
        return float(np.finfo(self.model.dtype).eps) ** 0.8 * (1 + abs(height))

    def at(self, points: Floats) -> list[Spot]:
        rounds = (points[start : start + self._width] for start in range(0, len(points), self._width))
        return [spot for some in rounds for spot in self._one_round(some)]

    def slope(self, points: Floats) -> tuple[Floats, Floats]:
        spots = self.at(points)
        return np.array([spot.height for spot in spots]), np.array([spot.gradient for spot in spots])

    def run(self, tasks: Iterable[Task[Result]], progress: Progress | None = None) -> list[Result]:
        """The result of each task, in order.

        Each device keeps to one task until that is done. The last few take turns, or a long one would be left
        to run alone.
        """
        waiting, results = deque(enumerate(tasks)), {}
        running: deque[tuple[int, Task[Result], Floats]] = deque()
        last_few = _TURNS_PER_DEVICE * (self._width - 1)

        def resume(number: int, task: Task[Result], spot: Spot | None) -> None:
            try:
                running.append((number, task, next(task) if spot is None else task.send(spot)))
            except StopIteration as finished:
                results[number] = finished.value
                if progress:
                    progress.advance(1)

        while waiting or running:
            if waiting and (len(running) < self._width or len(waiting) <= last_few):
                resume(*waiting.popleft(), None)
                continue
            served = [running.popleft() for _ in range(min(self._width, len(running)))]
            numbers, paused, points = zip(*served, strict=True)
            for number, task, spot in zip(numbers, paused, self.at(np.array(points)), strict=True):
                resume(number, task, spot)
        return [results[number] for number in sorted(results)]

    def _one_round(self, points: Floats) -> Iterable[Spot]:
        leaves, structure = jax.tree.flatten(self._program(padded(points, self._width)))
        for row, point in enumerate(points):
            *arrays, evaluation = jax.tree.unflatten(structure, [leaf[row] for leaf in leaves])
            gradient, scores, score_slopes = (array.astype(float) for array in arrays)
            height = float(self._frequency @ evaluation.log_rows)  # in float64, whatever the rows are in
            if not (math.isfinite(height) and np.isfinite(gradient).all() and not np.isnan(scores).any()):
                height, gradient = -math.inf, np.zeros_like(gradient)
            spot = Spot(point, height, gradient, scores, score_slopes, evaluation)
            if self.highest is None or height > self.highest.height:
                self.highest = spot
            yield spot


def _devices_for(model: Model) -> list[jax.Device]:
    devices = jax.local_devices()
    if model.study.workload.work < _WORTH_SHARING:
        return devices[:1]
    return devices[: os.cpu_count()] if jax.default_backend() == "cpu" else devices


def _survey(
    shared: tuple[Density, Scales, Bool[Array, " size"]], points: Float[Array, "1 size"]
) -> tuple[
    Float[Array, "1 size"], Float[Array, "1 quantities"], Float[Array, "1 quantities size"], Evaluation
]:
    density, scales, is_real = shared

    def of_model(point: Float[Array, " size"]) -> Float[Array, " size"]:
        return jnp.where(is_real, jnp.sinh(jnp.where(is_real, point, 0)), point)

    def height(point: Float[Array, " size"]) -> tuple[Float[Array, ""], Evaluation]:
        evaluation = density.evaluate(of_model(point))
        frequency = jnp.concatenate([term.frequency for term in density.terms])
        return (frequency * evaluation.log_rows).sum(), evaluation

    def scores(point: Float[Array, " size"]) -> Float[Array, " quantities"]:
        return scales.scores(density.report.quantities(density.values(of_model(point))), jnp)

    gradient, evaluation = jax.grad(height, has_aux=True)(points[0])
    score_slopes = jnp.nan_to_num(jax.jacrev(scores)(points[0]), posinf=0, neginf=0)
    found = gradient, scales.scores(evaluation.quantities, jnp), score_slopes, evaluation
    return jax.tree.map(lambda array: array[None], found)
