"""The one optimiser: L-BFGS from Optax, with a Wolfe line search. It finds modes, maxima and profiles.

It maximises, and it works in preconditioned coordinates u, where position = origin + preconditioner @ u. Given a
square root of the covariance that is expected at the maximum, the objective is nearly spherical in u, and a
tolerance on the gradient is in units of standard deviations.

Each iteration takes the direction d = H g from `optax.scale_by_lbfgs`, where g is the gradient and H the L-BFGS
estimate of the inverse curvature. It then looks along d for a step t that meets the weak Wolfe conditions
(Nocedal and Wright, Numerical Optimization, chapters 3 and 7):

    f(u + t d) >= f(u) + c1 t g.d       sufficient increase; failing that, the step is shortened
    g(u + t d).d <= c2 g.d              curvature; failing that, the search moves there and goes further

The second guarantees that the objective curved downwards along the step, so H stays positive definite.

The optimiser never calls the objective. `step` is told the value and gradient at `State.trial`, and names the next
trial. So `maximize` holds a single copy of the objective, and `Optimizer` none: it uses code that is compiled
already. Optax's own line searches call the objective themselves. MEASURED
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.inference.batch import Batched, take
from gwjax.shapes import Floats, Integers

if TYPE_CHECKING:
    import optax

Found = TypeVar("Found")

#: c1 and c2, at the usual values for quasi-Newton methods.
_SUFFICIENT_INCREASE, _CURVATURE = 1e-4, 0.9
#: Enough pairs that for most models this is full BFGS. They cost little beside a likelihood.
_MEMORY = 40
#: One trial moves a coordinate by at most this, or by half its size. Far away, a likelihood can be flat or slow.
_LONGEST_MOVE = 3.0
_EXPANSION = 4.0
_MOST_TRIALS_PER_LINE, _MOST_EVALUATIONS = 16, 1000
#: The search has stalled after so many lines that gained no more than rounding. It has still converged if the
#: increase that L-BFGS predicted for the last was negligible.
_MOST_IDLE_LINES, _NEGLIGIBLE_INCREASE = 4, 0.01
_PROBLEMS_PER_CALL = 8


class Line(NamedTuple):
    """A line search in progress. Lengths are multiples of `direction`, from the current point."""

    direction: Float[Array, " size"]
    #: The objective, and its slope along `direction`, where the line began.
    first_value: Float[Array, ""]
    first_slope: Float[Array, ""]
    #: How far away the trial is, and the nearest point that has failed.
    step_size: Float[Array, ""]
    bound: Float[Array, ""]
    trials: Int[Array, ""]


class State(NamedTuple):
    #: The best position so far, the objective there, and its gradient in the preconditioned coordinates.
    position: Float[Array, " size"]
    value: Float[Array, ""]
    gradient: Float[Array, " size"]
    #: Where the objective is wanted next.
    trial: Float[Array, " size"]
    #: Whether the last trial became `position`.
    has_moved: Bool[Array, ""]
    is_done: Bool[Array, ""]
    has_converged: Bool[Array, ""]

    preconditioner: Float[Array, "size size"]
    tolerance: Float[Array, ""]
    #: `position` in the preconditioned coordinates.
    u: Float[Array, " size"]
    line: Line
    #: The leaves of Optax's state. As plain arrays they can be held without importing Optax.
    memory: list[Array]
    idle_lines: Int[Array, ""]
    evaluations: Int[Array, ""]


def rounding_error(value: Float[Array, ""] | float, dtype: np.dtype) -> Float[Array, ""] | float:
    """About the most that rounding changes a log-likelihood of this size, which is a sum of many long sums."""
    return float(np.finfo(dtype).eps) ** 0.8 * (1 + abs(value))


def init(
    position: Float[Array, " size"], preconditioner: Float[Array, "size size"], tolerance: float
) -> State:
    zeros, zero, count, no = (
        jnp.zeros_like(position),
        jnp.zeros((), position.dtype),
        jnp.int32(0),
        jnp.bool_(0),
    )
    return State(
        position=position,
        value=zero - jnp.inf,
        gradient=zeros,
        trial=position,
        has_moved=no,
        is_done=no,
        has_converged=no,
        preconditioner=preconditioner,
        tolerance=zero + tolerance,
        u=zeros,
        line=Line(zeros, zero - jnp.inf, zero, zero, zero + jnp.inf, count),
        memory=jax.tree.leaves(_lbfgs().init(zeros)),
        idle_lines=count,
        evaluations=count,
    )


def step(state: State, value: Float[Array, ""], gradient: Float[Array, " size"]) -> State:
    """The next state, given the objective and its gradient at `state.trial`."""
    is_finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    value = jnp.where(is_finite, value, -jnp.inf)
    gradient = jnp.where(is_finite, gradient, 0) @ state.preconditioner
    line, noise = state.line, rounding_error(value, value.dtype)

    # The first trial is the start itself. With a value of -inf before it and no direction, it meets both conditions.
    promised = line.step_size * state.gradient @ line.direction
    has_increased = is_finite & (value + noise >= state.value + _SUFFICIENT_INCREASE * promised)
    meets_wolfe = has_increased & (gradient @ line.direction <= _CURVATURE * line.first_slope)

    further = state._replace(
        position=state.trial,
        value=value,
        gradient=gradient,
        u=state.u + line.step_size * line.direction,
        line=_extended(line),
    )
    shorter = state._replace(line=_shortened(line, promised, value - state.value))
    state = _choose(has_increased, further, shorter)

    has_failed = ~meets_wolfe & (state.line.trials >= _MOST_TRIALS_PER_LINE)
    state = _choose(meets_wolfe | has_failed, _on_new_line(state, forget=has_failed), state)

    is_possible = jnp.isfinite(state.value)
    is_stationary = jnp.abs(state.gradient).max() < state.tolerance
    has_stalled = state.idle_lines >= _MOST_IDLE_LINES
    return _with_trial(state)._replace(
        has_moved=has_increased,
        is_done=is_stationary | has_stalled | (state.evaluations + 1 >= _MOST_EVALUATIONS),
        has_converged=is_possible
        & (is_stationary | (has_stalled & (line.first_slope < _NEGLIGIBLE_INCREASE))),
        evaluations=state.evaluations + 1,
    )


def _extended(line: Line) -> Line:
    """The search from a trial that increased the objective, but where it still rises steeply."""
    bound = line.bound - line.step_size
    step_size = jnp.minimum(_EXPANSION * line.step_size, bound / 2)
    # Nothing has gone wrong while there is no bound, so those trials do not count against the line.
    return line._replace(step_size=step_size, bound=bound, trials=line.trials + jnp.isfinite(bound))


def _shortened(line: Line, promised: Float[Array, ""], gained: Float[Array, ""]) -> Line:
    """The search after a failed trial: next is the top of the parabola that has this slope and this gain."""
    share = jnp.clip(jnp.nan_to_num(promised / (2 * (promised - gained))), 0.1, 0.7)
    return line._replace(step_size=share * line.step_size, bound=line.step_size, trials=line.trials + 1)


def _on_new_line(state: State, forget: Bool[Array, ""]) -> State:
    """Turn in the L-BFGS direction. After a failed line search the memory is dropped, which leaves the gradient."""
    lbfgs = _lbfgs()
    empty = lbfgs.init(state.u)
    memory = _choose(forget, empty, jax.tree.unflatten(jax.tree.structure(empty), state.memory))
    descent, memory = lbfgs.update(-state.gradient, memory, state.u)  # Optax minimises
    slope = -descent @ state.gradient
    is_uphill = (slope > 0) & jnp.isfinite(slope)  # rounding can spoil H
    direction = jnp.where(is_uphill, -descent, state.gradient)

    has_gained = state.value > state.line.first_value + rounding_error(state.value, state.value.dtype)
    one = jnp.ones_like(slope)
    return state._replace(
        line=Line(direction, state.value, direction @ state.gradient, one, one * jnp.inf, jnp.int32(0)),
        memory=jax.tree.leaves(_choose(is_uphill, memory, empty)),
        idle_lines=jnp.where(has_gained, 0, state.idle_lines + 1 + forget),
    )


def _with_trial(state: State) -> State:
    move = state.preconditioner @ state.line.direction
    allowed = jnp.maximum(_LONGEST_MOVE, jnp.abs(state.position) / 2)
    step_size = jnp.minimum(state.line.step_size, (allowed / jnp.abs(move)).min())
    return state._replace(
        trial=state.position + step_size * move, line=state.line._replace(step_size=step_size)
    )


def _choose(condition: Bool[Array, ""], if_true: Found, if_false: Found) -> Found:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), if_true, if_false)


def _lbfgs() -> "optax.GradientTransformation":
    import optax  # only while tracing: a fit whose code is kept does not wait for the import

    # The coordinates are scaled already, so Optax is not to guess a scale.
    return optax.scale_by_lbfgs(memory_size=_MEMORY, scale_init_precond=False)


def maximize(
    objective: Callable[[Float[Array, " size"]], Float[Array, ""]],
    start: Float[Array, " size"],
    tolerance: float = 1e-4,
    preconditioner: Float[Array, "size size"] | None = None,
) -> State:
    """The local maximum above `start`, in pure JAX: it can be compiled, and mapped over many data sets.

    Read `position`, `value` and `has_converged` from the result. A row of zeros in `preconditioner` holds that
    coordinate at its start.

    Examples:
        >>> maximize(lambda x: -((x - 3.0) ** 2).sum(), jnp.zeros(2)).position.round(3).tolist()
        [3.0, 3.0]
    """
    if preconditioner is None:
        preconditioner = jnp.eye(len(start), dtype=start.dtype)
    return jax.lax.while_loop(
        lambda state: ~state.is_done,
        lambda state: step(state, *jax.value_and_grad(objective)(state.trial)),
        init(start, preconditioner, tolerance),
    )


class Problem(NamedTuple):
    """The arguments of `init`."""

    start: Floats
    preconditioner: Floats
    tolerance: float


class Solution(NamedTuple, Generic[Found]):
    position: Floats
    value: float
    has_converged: bool
    #: What else the objective gave there.
    found: Found


#: Given some problems' numbers and a position for each: the values, the gradients, and anything else for each.
Objectives = Callable[[Integers, Floats], tuple[Floats, Floats, Sequence[Found]]]


class Optimizer:
    """Solves many problems of one size in step, so that the devices get the trials of all of them as one batch."""

    def __init__(self, size: int) -> None:
        device, problem = jax.local_devices()[:1], Problem(np.zeros(size), np.eye(size), 0.0)
        self._init = Batched(_init, None, problem, capacity=_PROBLEMS_PER_CALL, devices=device)
        told = take(self._init(_stacked([problem])), 0), 0.0, np.zeros(size)
        self._step = Batched(_step, None, told, capacity=_PROBLEMS_PER_CALL, devices=device)

    def solve(self, objectives: Objectives[Found], problems: Sequence[Problem]) -> list[Solution[Found]]:
        states, unsolved = self._init(_stacked(problems)), np.arange(len(problems))
        solutions: dict[int, Solution[Found]] = {}
        while len(unsolved):
            trials = states.trial.astype(float)
            values, gradients, found = objectives(unsolved, trials)
            states = self._step((states, values, gradients))
            for row, number in enumerate(unsolved.tolist()):
                if states.has_moved[row] or number not in solutions:
                    solutions[number] = Solution(trials[row], float(states.value[row]), False, found[row])
                if states.has_converged[row]:
                    solutions[number] = solutions[number]._replace(has_converged=True)
            if states.is_done.any():
                states, unsolved = take(states, ~states.is_done), unsolved[~states.is_done]
        return [solutions[number] for number in range(len(problems))]


def _stacked(problems: Sequence[Problem]) -> list[Floats]:
    return [np.array(field) for field in zip(*problems, strict=True)]


def _init(_: None, problem: Problem) -> State:
    return init(*problem)


def _step(_: None, told: tuple[State, Float[Array, ""], Float[Array, " size"]]) -> State:
    return step(*told)
