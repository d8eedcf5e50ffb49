"""A model at many points, on every device, with code that like data sets share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gwjax.inference.batch import fitting_chunk
from gwjax.inference.compile import Program
from gwjax.inference.diagnostics import worst_errors
from gwjax.inference.progress import Pace, Progress
from gwjax.model.density import Density, Evaluation
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers, padded

#: Points [n, coordinates] -> the log-density [n], which is -inf wherever it is not finite, and its gradient.
Slope = Callable[[Floats], tuple[Floats, Floats]]

_POINTS_PER_DEVICE = 256
_MANY_ROWS, _POINTS_WITH_MANY_ROWS = 2048, 16
_WIDEST_ON_CPU = 16
_DIFFERENCE_STEP = 1e-4


class Evaluated(NamedTuple):
    """What a fit keeps of some points. Every array starts with their axes."""

    points: Floats
    log_density: Floats
    values: dict[str, Floats]
    quantities: Floats
    R: Floats
    log_rows: Floats
    #: The largest error in a row's log-likelihood, and that row.
    error: Floats
    worst_row: Integers

    def take(self, places: Integers | slice | tuple[slice, slice]) -> "Evaluated":
        return jax.tree.map(lambda array: array[places], self)

    def reshape(self, *shape: int) -> "Evaluated":
        axes = self.log_density.ndim
        return jax.tree.map(lambda array: array.reshape(*shape, *array.shape[axes:]), self)


def joined(pieces: Sequence[Evaluated], axis: int = 0) -> Evaluated:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *pieces)


class Evaluator:
    """`model.density.evaluate` at any number of points.

    Args:
        vectorized: take several points at a step. On a CPU that repays its longer compilation only in the
            batch sampler.
    """

    def __init__(self, model: Model, vectorized: bool = False) -> None:
        self._model = model
        self._devices = jax.local_devices()
        self._room = _POINTS_PER_DEVICE if len(model.frequency) <= _MANY_ROWS else _POINTS_WITH_MANY_ROWS
        self._pace = Pace(self._room * len(self._devices))
        self.program = Program(
            _evaluate_first,
            model.density,
            np.zeros((len(self._devices), self._room, model.size), model.dtype),
            np.zeros(len(self._devices), np.int32),
            portable=model.is_portable,
            devices=self._devices,
            vectorized=vectorized,
        )

    def __call__(self, points: Floats, progress: Progress | None = None) -> Evaluated:
        pieces = []
        for block in self._pace.blocks(len(points)):
            pieces.append(self._summary(points[block], self.in_full(points[block])))
            if progress:
                progress.advance(block.stop - block.start)
        return joined(pieces)

    def in_full(self, points: Floats) -> Evaluation:
        """The trimmed evaluation of as many points as one call holds, which is at least 16."""
        devices = len(self._devices)
        share = -(-len(points) // devices)
        dealt = padded(points, devices * self._room).reshape(self._room, devices, -1).swapaxes(0, 1)
        evaluation = self.program(dealt, np.full(devices, share))

        def collected(array: Floats) -> Floats:
            return array[:, :share].swapaxes(0, 1).reshape(share * devices, *array.shape[2:])[: len(points)]

        return self._model.trim(jax.tree.map(collected, evaluation))

    def _summary(self, points: Floats, evaluation: Evaluation) -> Evaluated:
        with np.errstate(invalid="ignore", over="ignore"):
            log_density = evaluation.log_rows @ self._model.frequency.astype(float) + evaluation.log_prior
        error, worst_row = worst_errors(evaluation)
        return Evaluated(
            points=points,
            log_density=np.where(np.isfinite(log_density), log_density, -np.inf),
            values=evaluation.values,
            quantities=evaluation.quantities,
            R=evaluation.R,
            log_rows=evaluation.log_rows,
            error=error,
            worst_row=worst_row,
        )


def _evaluate_first(
    density: Density, points: Float[Array, "1 room size"], count: Int[Array, "1"], *, vectorized: bool
) -> Evaluation:
    """One device's first `count` points. The count is an argument, so one program serves every batch."""
    evaluate = jax.jit(density.evaluate)
    room = points.shape[1]
    traced = evaluate.trace(points[0, 0])
    widest = _WIDEST_ON_CPU if jax.default_backend() == "cpu" else room
    width = min(fitting_chunk(traced.jaxpr), widest) if vectorized else 1

    def step(number: Int[Array, ""], results: Evaluation) -> Evaluation:
        chunk = jax.lax.dynamic_slice_in_dim(points[0], number * width, width)
        new = jax.vmap(evaluate)(chunk) if width > 1 else evaluate(chunk[0])
        return jax.tree.map(
            lambda whole, part: jax.lax.dynamic_update_slice_in_dim(
                whole, part.reshape(1, width, *whole.shape[2:]), number * width, axis=1
            ),
            results,
            new,
        )

    empty = jax.tree.map(lambda result: jnp.zeros((1, room, *result.shape), result.dtype), traced.out_info)
    return jax.lax.fori_loop(0, (count[0] + width - 1) // width, step, empty)


class Gradients:
    """The posterior's `Slope`, for a sampler that has no compiled gradient of its own."""

    def __init__(self, model: Model) -> None:
        devices = jax.local_devices()
        self._width = len(devices)
        example = np.zeros((self._width, model.size), model.dtype)
        self.program = Program(_slope, model.density, example, portable=model.is_portable, devices=devices)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        return in_rounds(self.program, points, self._width)


def by_differences(evaluate: Evaluator) -> Slope:
    """The `Slope` from central differences, which is good enough to find a mode, and needs no compiling."""

    def slope(points: Floats) -> tuple[Floats, Floats]:
        size = points.shape[1]
        offsets = _DIFFERENCE_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        heights = evaluate((points[:, None] + offsets).reshape(-1, size)).log_density.reshape(len(points), -1)
        finite = np.isfinite(heights).all(axis=1)
        ahead, behind = np.split(np.where(finite[:, None], heights[:, 1:], 0), 2, axis=1)
        return np.where(finite, heights[:, 0], -np.inf), (ahead - behind) / (2 * _DIFFERENCE_STEP)

    return slope


def log_posterior(density: Density, point: Float[Array, " size"]) -> Float[Array, ""]:
    return density.log_likelihood(point) + density.log_prior(point)


def _slope(
    density: Density, points: Float[Array, "1 size"]
) -> tuple[Float[Array, "1"], Float[Array, "1 size"]]:
    height, gradient = jax.value_and_grad(log_posterior, argnums=1)(density, points[0])
    return height[None], gradient[None]


def in_rounds(slope: Slope, points: Floats, width: int) -> tuple[Floats, Floats]:
    """The slope at any number of points, from a function that takes exactly `width`."""
    rounds = [slope(padded(points[start : start + width], width)) for start in range(0, len(points), width)]
    heights, gradients = (
        np.concatenate(part, dtype=float)[: len(points)] for part in zip(*rounds, strict=True)
    )
    finite = np.isfinite(heights) & np.isfinite(gradients).all(axis=1)
    return np.where(finite, heights, -np.inf), np.where(finite[:, None], gradients, 0)
