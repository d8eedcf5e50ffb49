"""The one optimiser: L-BFGS from Optax, with a Wolfe line search. It finds modes, maxima and profiles.

It maximises, and it works in preconditioned coordinates u, where position = start + preconditioner @ u. Given a
square root of the covariance that is expected at the maximum, the objective is nearly spherical in u, and a
tolerance on the gradient is in units of standard deviations.

Each iteration takes the direction d = H g from `optax.scale_by_lbfgs`, where g is the gradient and H the L-BFGS
estimate of the inverse curvature. It then looks along d for a step t that meets the weak Wolfe conditions
(Nocedal and Wright, Numerical Optimization, chapters 3 and 7):

    f(u + t d) >= f(u) + c1 t g.d       sufficient increase; failing that, the step is shortened
    g(u + t d).d <= c2 g.d              curvature; failing that, it is lengthened

The second guarantees that the objective curved downwards along the step, so H stays positive definite.

The line search is not Optax's, because that calls the objective from compiled code, and so compiles the likelihood
again.

Here a `Search` only asks for the positions that it wants, and `run_together` evaluates those of many as one batch.
"""

import math
from collections.abc import Callable, Generator, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Array, Float

from gwjax.inference.batch import Batched
from gwjax.inference.progress import Progress
from gwjax.shapes import Floats

if TYPE_CHECKING:
    import optax

#: Whatever is known at a position; and what a search ends with.
Found = TypeVar("Found")
Result = TypeVar("Result")
#: A search yields each position that it wants, and is sent what was found there.
Search = Generator[Floats, Found, Result]
#: The value to maximise, which is -inf wherever it or its gradient is not finite; and its gradient.
Objective = Callable[[Found], tuple[float, Floats]]

#: c1 and c2, at the usual values for quasi-Newton methods.
_SUFFICIENT_INCREASE, _CURVATURE = 1e-4, 0.9
#: The pairs that are remembered: for each coordinate, and at most. For most models that is as good as full BFGS.
_MEMORY_PER_COORDINATE, _MOST_MEMORY = 3, 40
#: One step moves a coordinate by at most this, or by half its size. Far away, a likelihood can be flat or slow.
_LONGEST_MOVE = 3.0
_EXPANSION, _MOST_TRIALS, _MOST_ITERATIONS = 4.0, 16, 500
#: The search has stalled after so many iterations that gained no more than rounding. It has still converged if the
#: increase that L-BFGS predicted for the last was negligible.
_MOST_IDLE, _NEGLIGIBLE_INCREASE = 4, 0.01


def run_together(
    searches: Sequence[Search[Found, Result]],
    evaluate: Callable[[Floats], Sequence[Found]],
    progress: Progress | None = None,
) -> list[Result]:
    """The result of each search. They keep in step, so that the devices get the positions of all of them at once."""
    results: dict[int, Result] = {}
    found: dict[int, Found | None] = dict.fromkeys(range(len(searches)))
    while True:
        wanted = {}
        for number, answer in found.items():
            try:
                wanted[number] = next(searches[number]) if answer is None else searches[number].send(answer)
            except StopIteration as finished:
                results[number] = finished.value
                if progress:
                    progress.advance(1)
        if not wanted:
            return [results[number] for number in range(len(searches))]
        found = dict(zip(wanted, evaluate(np.array(list(wanted.values()))), strict=True))


class Solution(NamedTuple, Generic[Found]):
    position: Floats
    value: float
    found: Found
    has_converged: bool


class _Iterate(NamedTuple, Generic[Found]):
    u: Floats
    position: Floats
    value: float
    #: With respect to u.
    gradient: Floats
    found: Found


class Optimizer:
    """L-BFGS in so many coordinates, for objectives that are computed in this dtype."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self._dtype, zeros, device = dtype, np.zeros(size), jax.local_devices()[:1]
        self._no_memory = Batched(_init, None, zeros, capacity=1, devices=device, is_small=True)(zeros[None])
        example = [leaf[0] for leaf in self._no_memory], zeros, zeros
        self._update = Batched(_update, None, example, capacity=1, devices=device, is_small=True)

    def rounding_error(self, value: float) -> float:
        """About the most that rounding changes a log-likelihood of this size, which is a sum of many long sums."""
        return float(np.finfo(self._dtype).eps) ** 0.8 * (1 + abs(value))

    def maximize(
        self, objective: Objective[Found], start: Floats, preconditioner: Floats, tolerance: float
    ) -> Search[Found, Solution[Found]]:
        """Go uphill from `start` until no derivative with respect to u is above `tolerance`.

        A row of zeros in `preconditioner` holds that coordinate at its start.
        """

        def visit(u: Floats) -> Search[Found, _Iterate[Found]]:
            position = start + preconditioner @ u
            found = yield position
            value, gradient = objective(found)
            return _Iterate(u, position, value, gradient @ preconditioner, found)

        here = yield from visit(np.zeros(len(start)))
        memory, idle, has_converged = self._no_memory, 0, False
        for _ in range(_MOST_ITERATIONS if math.isfinite(here.value) else 0):
            if has_converged := np.abs(here.gradient).max() < tolerance:
                break
            direction, memory = self._direction(memory, here)
            with np.errstate(divide="ignore", over="ignore"):
                allowed = np.maximum(_LONGEST_MOVE, np.abs(here.position) / 2)
                longest = float((allowed / np.abs(preconditioner @ direction)).min())
            before, here = here, (yield from self._line_search(visit, here, direction, longest))

            idle = 0 if here.value > before.value + self.rounding_error(before.value) else idle + 1
            if not (before.gradient - here.gradient) @ direction > 0:  # no step, or one that would spoil H
                memory, idle = self._no_memory, idle + (here is before)
            if idle >= _MOST_IDLE:
                has_converged = float(before.gradient @ direction) < _NEGLIGIBLE_INCREASE
                break
        return Solution(here.position, here.value, here.found, bool(has_converged))

    def _direction(self, memory: list[np.ndarray], here: _Iterate[Found]) -> tuple[Floats, list[np.ndarray]]:
        descent, memory = self._update((memory, -here.gradient[None], here.u[None]))  # Optax minimises
        direction = -descent[0].astype(float)
        if 0 < direction @ here.gradient < math.inf:
            return direction, memory
        return here.gradient, self._no_memory  # rounding has spoilt H

    def _line_search(
        self,
        visit: Callable[[Floats], Search[Found, _Iterate[Found]]],
        here: _Iterate[Found],
        direction: Floats,
        longest: float,
    ) -> Search[Found, _Iterate[Found]]:
        """A point that meets the Wolfe conditions; failing that, the furthest with a sufficient increase, or `here`."""
        slope, least = here.gradient @ direction, here.value - self.rounding_error(here.value)
        too_short, at_short, too_long, at_long = 0.0, here, math.inf, here
        step = min(1.0, longest)
        for _ in range(_MOST_TRIALS):
            trial = yield from visit(here.u + step * direction)
            if not trial.value >= least + _SUFFICIENT_INCREASE * step * slope:
                too_long, at_long = step, trial
            elif trial.gradient @ direction > _CURVATURE * slope and step < longest:
                too_short, at_short = step, trial
            else:
                return trial
            if too_long == math.inf:
                step = min(_EXPANSION * step, longest)
            else:
                promised = (too_long - too_short) * float(at_short.gradient @ direction)
                step = too_short + (too_long - too_short) * _vertex(promised, at_long.value - at_short.value)
        return at_short


def _vertex(promised: float, gained: float) -> float:
    """The top of a parabola, as a share of a step, from the gain that its first slope promised and the real one."""
    return min(max(promised / (2 * (promised - gained)), 0.1), 0.7) if promised > gained else 0.5


def _lbfgs(size: int) -> "optax.GradientTransformation":
    import optax  # only while tracing: a fit whose code is kept does not wait for the import

    # The coordinates are scaled already, so Optax is not to guess a scale.
    return optax.scale_by_lbfgs(
        memory_size=min(_MEMORY_PER_COORDINATE * size, _MOST_MEMORY), scale_init_precond=False
    )


def _init(_: None, u: Float[Array, " size"]) -> list[Array]:
    """The leaves of Optax's state. As plain arrays, they can be held without importing Optax."""
    return jax.tree.leaves(_lbfgs(len(u)).init(u))


def _update(
    _: None, arguments: tuple[list[Array], Float[Array, " size"], Float[Array, " size"]]
) -> tuple[Float[Array, " size"], list[Array]]:
    memory, gradient, u = arguments
    lbfgs = _lbfgs(len(u))
    preconditioned, state = lbfgs.update(
        gradient, jax.tree.unflatten(jax.tree.structure(lbfgs.init(u)), memory), u
    )
    return preconditioned, jax.tree.leaves(state)
