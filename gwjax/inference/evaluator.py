"""A model's posterior at many positions, on every device, with code that like data sets share."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.cost import SECONDS_PER_WORK
from gwjax.inference.batch import Batched, chunk_numbers, is_cpu, power_of_two_within
from gwjax.inference.progress import Progress
from gwjax.model.density import Density, Evaluation
from gwjax.model.model import Model
from gwjax.model.priors import log_prior_at
from gwjax.pytrees import on_host
from gwjax.shapes import Floats, Integers, rounded_up
from gwjax.study import Study

#: How many positions a device takes in one call: a CPU core at most the first, and any device at least the second.
_MOST_ON_CPU, _FEWEST = 256, 16
_SECONDS_PER_CALL = 0.2
#: Central differences err by about step^2 from truncation and 1e-12 / step from rounding.
_DIFFERENCE_STEP = 1e-4


class Evaluated(NamedTuple):
    """What a fit keeps of some positions. Every array starts with their axes; the rest is as in `Evaluation`."""

    position: Floats
    #: It is -inf wherever it is not finite.
    logdensity: Floats
    values: dict[str, Floats]
    quantities: Floats
    R: Floats
    log_rows: Floats
    #: The largest error in a row's log-likelihood, and that row.
    error: Floats
    worst_row: Integers

    def reshape(self, *shape: int) -> "Evaluated":
        axes = self.logdensity.ndim
        return jax.tree.map(lambda array: array.reshape(*shape, *array.shape[axes:]), self)


class Evaluator:
    """`model.density.evaluate` at any number of positions.

    Args:
        gradient: compile the gradient too. Otherwise it is found by differences, which is good enough to find a mode.
        prior: a study whose prior takes the place of the model's in `logdensity`, with nothing more compiled.
    """

    def __init__(self, model: Model, *, gradient: bool = False, prior: Study | None = None) -> None:
        assert prior is None or not gradient
        self._model, self._has_gradient, self._prior = model, gradient, prior
        capacity, devices = _capacity(model, gradient), jax.local_device_count()
        # A CPU takes positions one by one. Vectorised, most likelihoods compile twice as long and run no faster.
        chunk = 1 if is_cpu() else capacity
        self._batched = Batched(
            _evaluate_with_gradient if gradient else _evaluate,
            model.density,
            np.zeros(model.size, model.dtype),
            capacity=capacity,
            chunk=chunk,
            fit_chunk=chunk > 1,
            keep=model.is_portable,
        )
        self.program = self._batched.program
        if is_cpu():
            affordable = _SECONDS_PER_CALL / max(model.study.workload.work * SECONDS_PER_WORK, 1e-9)
            self._batched.rows_per_call = devices * min(power_of_two_within(affordable), capacity)

    @property
    def positions_per_call(self) -> int:
        return self._batched.rows_per_call

    def __call__(self, positions: Floats, progress: Progress | None = None) -> Evaluated:
        return self._summary(positions, self._batched(positions, progress)[0])

    def in_full(self, positions: Floats) -> Evaluation:
        return self._model.trim(self._batched(positions)[0])

    def value_and_gradient(self, positions: Floats) -> tuple[Floats, Floats]:
        """The log-density [n], which is -inf wherever it or its gradient is not finite, and the gradient [n, size]."""
        if self._has_gradient:
            evaluation, gradients = self._batched(positions)
            values = self._summary(positions, evaluation).logdensity
        else:
            values, gradients = self._by_differences(positions)
        is_finite = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(is_finite, values, -np.inf), np.where(is_finite[:, None], gradients, 0).astype(float)

    def _by_differences(self, positions: Floats) -> tuple[Floats, Floats]:
        count, size = positions.shape
        offsets = _DIFFERENCE_STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        values = self((positions[:, None] + offsets).reshape(-1, size)).logdensity.reshape(count, -1)
        ahead, behind = np.split(values[:, 1:], 2, axis=1)
        with np.errstate(invalid="ignore"):
            return values[:, 0], (ahead - behind) / (2 * _DIFFERENCE_STEP)

    def _summary(self, positions: Floats, evaluation: Evaluation) -> Evaluated:
        evaluation = self._model.trim(evaluation)
        values = on_host(evaluation.values)
        with np.errstate(invalid="ignore", over="ignore"):
            logdensity = evaluation.log_rows @ self._model.frequency.astype(float) + evaluation.log_prior
            if self._prior is not None:
                logdensity += log_prior_ratio(self._prior, self._model.study, values)
        return Evaluated(
            positions,
            np.where(np.isfinite(logdensity), logdensity, -np.inf),
            values,
            np.asarray(evaluation.quantities),
            np.asarray(evaluation.R),
            np.asarray(evaluation.log_rows),
            *worst_errors(evaluation),
        )


def worst_errors(evaluation: Evaluation) -> tuple[Floats, Integers]:
    """At each position of a trimmed evaluation, the largest error in a row's log-likelihood, and that row."""
    error = np.where(np.isnan(evaluation.error), np.inf, evaluation.error)
    return error.max(axis=1), error.argmax(axis=1)


def log_prior_ratio(study: Study, baseline: Study, values: dict[str, Floats]) -> Floats:
    """The log of one study's prior over another's at some draws, up to a constant; -inf where either has no mass."""
    with np.errstate(all="ignore"):
        ratio = log_prior_at(study, values) - log_prior_at(baseline, values)
    return np.where(np.isfinite(ratio), ratio, -np.inf)


def _capacity(model: Model, gradient: bool) -> int:
    """As many positions as there is room for, given that each returns the log-likelihood of every row."""
    rows = sum(len(term.frequency) for term in model.density.terms)
    if is_cpu():
        wanted = _MOST_ON_CPU
    else:  # a call takes as long however few of its positions are real
        most_at_once = 2 * model.size if gradient else model.study.chains * model.study.draws
        wanted = rounded_up(most_at_once // jax.local_device_count())
    return max(min(power_of_two_within(chunk_numbers() / rows), wanted), _FEWEST)


def _evaluate(density: Density, position: Float[Array, " size"]) -> tuple[Evaluation, None]:
    return density.evaluate(position), None


def _evaluate_with_gradient(
    density: Density, position: Float[Array, " size"]
) -> tuple[Evaluation, Float[Array, " size"]]:
    def logdensity(position: Float[Array, " size"]) -> tuple[Float[Array, ""], Evaluation]:
        evaluation = density.evaluate(position)
        return total_log_likelihood(density, evaluation) + evaluation.log_prior, evaluation

    gradient, evaluation = jax.grad(logdensity, has_aux=True)(position)
    return evaluation, gradient


def total_log_likelihood(density: Density, evaluation: Evaluation) -> Float[Array, ""]:
    return (jnp.concatenate([term.frequency for term in density.terms]) * evaluation.log_rows).sum()
