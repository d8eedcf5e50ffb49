"""NumPyro's No-U-Turn transitions, compiled once for every seed, length of run, step size and mass matrix.

All of those are arguments, and the host does the tuning. There is no host callback, which would stop the code
from being kept, and NumPyro is imported only if the code must be traced.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from gwjax.inference.compile import Program
from gwjax.inference.evaluator import in_rounds, log_posterior
from gwjax.inference.modes.jumps import Jump
from gwjax.inference.modes.mirror import has_mirror
from gwjax.inference.progress import Pace
from gwjax.inference.samplers.splitmix import key_from
from gwjax.model.density import Density
from gwjax.model.model import Model
from gwjax.pytrees import PlanArray
from gwjax.shapes import Floats, padded

MOST_DOUBLINGS = 10
_STEPS_PER_CALL = 128
_TRAJECTORY = -1
_JUMPS, _JUMPS_WITH_GROUPS, _JUMPS_PER_TRAJECTORY = 3, 40, 12
# Below 1, or a chain whose jumps all succeed would be on the same side at every second draw.
_CHANCE_OF_JUMP = 0.75


class State(NamedTuple):
    """Where the chains are, with the log-density and its gradient there."""

    point: Floats
    height: Floats
    gradient: Floats


class Tuning(NamedTuple):
    """The step size, the inverse of the mass matrix, and how often a trajectory may double."""

    step_size: float
    covariance: Floats
    doublings: int = MOST_DOUBLINGS


class Path(NamedTuple):
    """The chains' states after each step [chains, steps, ...], and how they got there."""

    states: State
    energy: PlanArray
    acceptance_rate: PlanArray
    n_steps: PlanArray
    diverging: PlanArray

    @property
    def end(self) -> State:
        return State(*(array[:, -1] for array in self.states))


def chained(paths: list[Path]) -> Path:
    return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=1), *paths)


class _Moves(NamedTuple):
    """What each step [chains, steps] does: the jump of this number, or else a trajectory from this momentum."""

    jump: PlanArray
    momentum: PlanArray
    key: PlanArray


class Kernel:
    """Steps a study's chains, each device taking an equal share of them."""

    def __init__(self, model: Model, vectorized: bool) -> None:
        self._chains, self._size, self._dtype = model.study.chains, model.size, model.dtype
        self._devices = max(n for n in range(1, jax.local_device_count() + 1) if self._chains % n == 0)
        self._pace = Pace(_STEPS_PER_CALL)
        self._room_for_jumps = _JUMPS_WITH_GROUPS if has_mirror(model) and model.study.formulas else _JUMPS
        self.use_jumps([])
        self.program = Program(
            _transitions,
            model.density,
            *self._arguments(*self._standing_still(np.zeros((self._chains, self._size)))),
            portable=model.is_portable,
            devices=jax.local_devices()[: self._devices],
            vectorized=vectorized,
        )

    def use_jumps(self, jumps: list[Jump]) -> None:
        """Try some of these before every trajectory."""
        self._n_jumps = min(len(jumps), self._room_for_jumps)
        spare = [Jump.nowhere(self._size)] * (self._room_for_jumps + 1 - self._n_jumps)
        self._jumps = Jump(*map(np.array, zip(*jumps[: self._n_jumps], *spare, strict=True)))  # type: ignore[arg-type]

    def run(self, state: State, tuning: Tuning, trajectories: int, rng: np.random.Generator) -> Path:
        tries = min(self._n_jumps, _JUMPS_PER_TRAJECTORY)
        shape = self._chains, trajectories * (tries + 1)
        jump = np.where(
            rng.random(shape) < _CHANCE_OF_JUMP, rng.integers(self._n_jumps or 1, size=shape), self._n_jumps
        )
        jump[:, tries :: tries + 1] = _TRAJECTORY
        momentum = rng.standard_normal((*shape, self._size)) @ np.linalg.inv(
            np.linalg.cholesky(tuning.covariance)
        )
        moves = _Moves(jump, momentum, rng.integers(2**32, size=(*shape, 2), dtype=np.uint32))
        paths = []
        for block in self._pace.blocks(shape[1]):
            paths.append(self._call(state, tuning, _Moves(*(array[:, block] for array in moves))))
            state = paths[-1].end
        return jax.tree.map(lambda array: array[:, tries :: tries + 1], chained(paths))

    def slope(self, points: Floats) -> tuple[Floats, Floats]:
        """The log-density and its gradient, by a step of length 0, which spares compiling them a second time."""

        def at_each_chain(points: Floats) -> tuple[Floats, Floats]:
            path = self._call(*self._standing_still(points))
            return np.where(path.diverging[:, 0], -np.inf, path.end.height), path.end.gradient

        return in_rounds(at_each_chain, points, self._chains)

    def _standing_still(self, points: Floats) -> tuple[State, Tuning, _Moves]:
        # From a state that is said to be this low, any step is taken unless its density is not finite.
        low = np.full(self._chains, -np.finfo(self._dtype).max / 4)
        one_step = self._chains, 1
        moves = _Moves(
            np.full(one_step, _TRAJECTORY),
            np.ones((*one_step, self._size)),
            np.zeros((*one_step, 2), np.uint32),
        )
        return State(points, low, np.zeros_like(points)), Tuning(0.0, np.eye(self._size), 1), moves

    def _arguments(self, state: State, tuning: Tuning, moves: _Moves) -> tuple[State, _Moves, "_Common"]:
        steps = moves.jump.shape[1]
        with_room = _Moves(
            *(padded(array.swapaxes(0, 1), _STEPS_PER_CALL, 0).swapaxes(0, 1) for array in moves)
        )
        common = jax.tree.map(lambda leaf: np.array([leaf] * self._devices), (tuning, self._jumps, steps))
        return state, with_room, common

    def _call(self, state: State, tuning: Tuning, moves: _Moves) -> Path:
        path = self.program(*self._arguments(state, tuning, moves))
        return jax.tree.map(lambda array: array[:, : moves.jump.shape[1]], path)


#: What all the chains of a device share: the tuning, the jumps, and the number of steps to take.
_Common = tuple[Tuning, Jump, Int[Array, "..."]]


def _transitions(
    density: Density, states: State, moves: _Moves, common: _Common, *, vectorized: bool
) -> Path:
    tuning, jumps, steps = jax.tree.map(lambda leaf: leaf[0], common)

    def one_chain(chain: tuple[State, _Moves]) -> Path:
        start, moves = chain

        def step(number: Int[Array, ""], carried: tuple[State, Path]) -> tuple[State, Path]:
            state, path = carried
            record = _move(density, state, _Moves(*(array[number] for array in moves)), tuning, jumps)
            return record.states, jax.tree.map(lambda whole, new: whole.at[number].set(new), path, record)

        blank = Path(start, start.height, start.height, steps, jnp.array(False))
        empty = jax.tree.map(lambda entry: jnp.zeros((_STEPS_PER_CALL, *entry.shape), entry.dtype), blank)
        return jax.lax.fori_loop(0, steps, step, (start, empty))[1]

    return jax.vmap(one_chain)((states, moves)) if vectorized else jax.lax.map(one_chain, (states, moves))


def _move(density: Density, state: State, move: _Moves, tuning: Tuning, jumps: Jump) -> Path:
    """A trajectory or a jump, through one copy of the likelihood.

    A jump is a trajectory of one step, of length 0, from the point where it lands but with the height that it
    left. NUTS takes that step with just the probability that Metropolis and Hastings would give the jump.
    """
    from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy, velocity_verlet

    is_jump = move.jump != _TRAJECTORY
    landed, log_jacobian = Jump(*(array[move.jump] for array in jumps)).from_point(state.point)  # type: ignore[arg-type, index]
    point = jnp.where(is_jump, landed, state.point)
    potential = jnp.where(is_jump, log_jacobian, 0) - state.height
    _, leapfrog = velocity_verlet(lambda point: -log_posterior(density, point), euclidean_kinetic_energy)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        IntegratorState(point, move.momentum, potential, -state.gradient),
        tuning.covariance,
        jnp.where(is_jump, 0, tuning.step_size),
        key_from(move.key),
        max_tree_depth=(jnp.where(is_jump, 1, tuning.doublings), MOST_DOUBLINGS),
    )
    reached = State(tree.z_proposal, -tree.z_proposal_pe, -tree.z_proposal_grad)
    is_refused = is_jump & (tree.z_proposal_pe == potential)
    state = jax.tree.map(lambda old, new: jnp.where(is_refused, old, new), state, reached)
    acceptance_rate = tree.sum_accept_probs / tree.num_proposals
    return Path(state, tree.z_proposal_energy, acceptance_rate, tree.num_proposals, tree.diverging)
