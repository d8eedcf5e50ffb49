"""The No-U-Turn sampler (Hoffman and Gelman 2014): NumPyro's kernel and warm-up, started at the mode.

NumPyro samples z, where position = mode + scale @ z, and `scale` is the Cholesky factor of the covariance of the
Laplace approximation. That is the same as giving it this covariance as a dense `inverse_mass_matrix`. The warm-up
then has only the step size to adapt, by dual averaging, and 150 steps are enough.

NumPyro also adapts the mass matrix if the warm-up is long enough to learn one. In a short warm-up it would replace
the curvature with an estimate from 25 or 50 draws of one chain: MERS then takes 7.8 gradients a draw in place of 6.4.

If there are several modes, each trajectory follows some Metropolis-Hastings steps that try to jump between them.

The seed, the scale, the target acceptance and the number of steps are all arguments of the compiled code, and
NumPyro is imported only if that code must be traced. Compiling its kernel is the price of a standard part: with an
empty cache, MERS takes 14 s, where a hand-written loop around NumPyro's trees took 9 to 10.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from gwjax.inference.batch import Batched, concatenated, is_cpu, take, with_keys, without_keys
from gwjax.inference.draws import Draws, thinned, until_converged
from gwjax.inference.evaluator import Evaluator
from gwjax.inference.mirror import MANY_GROUPS, Mirror
from gwjax.inference.modes import Jump, Mode, ValueAndGradient, jumps_between
from gwjax.inference.progress import Progress
from gwjax.messages import Message, counted, warning
from gwjax.model.density import Density
from gwjax.model.model import Model
from gwjax.pytrees import PlanArray
from gwjax.shapes import Floats, padded

if TYPE_CHECKING:
    from numpyro.infer import NUTS
    from numpyro.infer.hmc import HMCState

#: In the warm-up, where a poor step size would make long trajectories that tell little; and after it.
_MAX_TREE_DEPTH = (8, 10)
#: From this length on, NumPyro's last window for the mass matrix has at least 100 draws.
_WARMUP_FOR_MASS_MATRIX = 300
#: The most steps in one call of the compiled code. Divergences are looked for after so many.
_BLOCK = 100
_SECONDS_PER_CALL = 0.3

#: The chains start this many times as scattered as the posterior, so that they will disagree if they mix badly.
_OVERDISPERSION = 2.0
#: If `target_accept` was not given, a divergence starts the run again with the next of these.
_HIGHER_TARGETS = (0.9, 0.97, 0.995)
#: If `warmup` was not given, it is repeated while the draws are so many times wider or narrower than `scale` says.
_MOST_WARMUPS, _POOR_SCALE = 4, 2.0
#: In an estimate of the covariance, the one before it counts as so many draws for each coordinate.
_PRIOR_DRAWS = 3
_TOLERATED_SATURATION = 0.01

#: Room for so many jumps is compiled in, unless there are groups; and at most so many are tried at each step.
_FEW_JUMPS, _MOST_ATTEMPTS = 3, 12
#: Below 1, or a chain whose jumps all succeed would be on the same side at every second draw.
_CHANCE_OF_JUMP = 0.75


class Tuning(NamedTuple):
    """position = centre + scale @ z."""

    centre: Float[PlanArray, " size"]
    scale: Float[PlanArray, "size size"]
    inverse_scale: Float[PlanArray, "size size"]
    target_accept: Float[Array, ""] | float

    def position(self, z: Float[Array, " size"]) -> Float[Array, " size"]:
        return jnp.dot(self.scale, z) + self.centre

    def z(self, position: Float[PlanArray, " size"]) -> Float[Array, " size"]:
        return jnp.dot(self.inverse_scale, position - self.centre)


class Start(NamedTuple):
    """Where a chain begins. The log-density and its gradient come with it, or they would be compiled once more."""

    position: Float[PlanArray, "*chains size"]
    logdensity: Float[PlanArray, " *chains"] | float
    gradient: Float[PlanArray, "*chains size"]


class Jumps(NamedTuple):
    """Jumps stacked along a leading axis, of which the first `number` are real."""

    stacked: Jump
    number: Int[Array, ""] | int


class Trace(NamedTuple):
    """Where each step ended, and its statistics under ArviZ's names."""

    position: Float[Array, "*steps size"]
    lp: Float[Array, " *steps"]
    energy: Float[Array, " *steps"]
    acceptance_rate: Float[Array, " *steps"]
    step_size: Float[Array, " *steps"]
    n_steps: Int[Array, " *steps"]
    diverging: Bool[Array, " *steps"]


class Chains:
    """A study's chains as compiled code, each device taking an equal share of them.

    Args:
        vectorized: step a device's chains together, and not one after another.
        can_jump: compile the jumps too, which hold a second copy of the likelihood.
    """

    def __init__(self, model: Model, vectorized: bool, can_jump: bool) -> None:
        study, size = model.study, model.size
        self.can_jump, self._count, self._steps_per_call = can_jump, study.chains, 1
        self._room_for_jumps = MANY_GROUPS if study.formulas else _FEW_JUMPS
        self._jumps = self._stacked([Jump.of(np.eye(size), *np.zeros((3, size)))]) if can_jump else None
        self._tuning = Tuning(np.zeros(size), np.eye(size), np.eye(size), study.target_accept)

        adapts_mass = study.warmup >= _WARMUP_FOR_MASS_MATRIX and not can_jump  # it would span the modes
        options = {"warmup": study.warmup, "adapts_mass": adapts_mass}
        start = Start(np.zeros(size), 0.0, np.zeros(size))
        devices = max(n for n in range(1, jax.local_device_count() + 1) if study.chains % n == 0)
        per_device = study.chains // devices
        self._begin = Batched(
            _begin,
            None,
            (self._tuning, start),
            capacity=4,
            devices=jax.local_devices()[:1],
            is_small=True,
            constants=options,
        )
        self._states = self._begin(self._for_each_chain((self._tuning, start)))
        self._advance = Batched(
            _advance,
            model.density,
            (take(self._states, 0), self._tuning, self._jumps, 0, np.zeros((_BLOCK, 2), np.uint32)),
            capacity=per_device,
            chunk=per_device if vectorized else 1,
            devices=jax.local_devices()[:devices],
            keep=model.is_portable,
            constants=options,
        )
        self.program = self._advance.program

    def begin(self, starts: Start, tuning: Tuning, jumps: Sequence[Jump]) -> None:
        """Put the chains at the start of a warm-up."""
        self._tuning = tuning
        self._states = self._begin((self._for_each_chain(tuning), starts))
        if self._jumps is not None:
            self._jumps = self._stacked(jumps) if jumps else self._jumps._replace(number=0)

    def advance(self, steps: int, rng: np.random.Generator, progress: Progress) -> Trace:
        """The next steps [chains, steps]. The clock cuts them into calls, but no result depends on where."""
        traces, seeds = [], rng.integers(2**32, size=(steps, self._count, 2), dtype=np.uint32)
        while steps:
            count, started = min(self._steps_per_call, steps), time.perf_counter()
            common = self._for_each_chain((self._tuning, self._jumps, count))
            self._states, trace = self._advance(
                (self._states, *common, padded(seeds[:count], _BLOCK).swapaxes(0, 1))
            )
            traces.append(take(trace, np.s_[:, :count]))
            affordable = count * _SECONDS_PER_CALL / max(time.perf_counter() - started, 1e-6)
            self._steps_per_call = int(max(1, min(affordable, 10 * self._steps_per_call, _BLOCK)))
            progress.advance(count)
            steps, seeds = steps - count, seeds[count:]
        return concatenated(traces, axis=1)

    def _stacked(self, jumps: Sequence[Jump]) -> Jumps:
        room = self._room_for_jumps
        stacked = jax.tree.map(lambda *leaves: padded(np.array(leaves), room), *jumps[:room])
        return Jumps(stacked, min(len(jumps), room))

    def _for_each_chain(self, tree: tuple) -> tuple:
        return jax.tree.map(lambda leaf: np.broadcast_to(leaf, (self._count, *np.shape(leaf))), tree)


Potential = Callable[[Float[Array, " size"]], Float[Array, ""]]


def _key(seed: UInt32[Array, "2"]) -> PRNGKeyArray:
    """The key of one step. With JAX's Philox generator NUTS compiles in 1.4 s, and with its default in 2.5.

    Its keys have only 32 bits, so a long chain of them would repeat. Each step therefore gets a new one.
    """
    if jax.__version_info__ >= (0, 12) and is_cpu():  # older releases fail to compile it for several devices
        return jax.random.wrap_key_data(seed[:1], impl="philox2x32")
    return jax.random.wrap_key_data(seed, impl="threefry2x32")


def _initialized(
    potential: Potential, tuning: Tuning, start: Start, warmup: int, adapts_mass: bool
) -> tuple["NUTS", "HMCState"]:
    from numpyro.infer import NUTS
    from numpyro.infer.util import ParamInfo

    kernel = NUTS(
        potential_fn=potential,
        step_size=len(start.position) ** -0.25,  # about right for a standard normal distribution
        target_accept_prob=tuning.target_accept,
        adapt_mass_matrix=adapts_mass,
        max_tree_depth=_MAX_TREE_DEPTH,
    )
    known = ParamInfo(tuning.z(start.position), -start.logdensity, -start.gradient @ tuning.scale)
    return kernel, kernel.init(_key(jnp.zeros(2, jnp.uint32)), warmup, known)


def _begin(_: None, chain: tuple[Tuning, Start], *, warmup: int, adapts_mass: bool) -> list[Array]:
    """The leaves of NumPyro's first state, for which it never calls the potential."""
    return jax.tree.leaves(without_keys(_initialized(jnp.sum, *chain, warmup, adapts_mass)[1]))


def _advance(
    density: Density,
    chain: tuple[list[Array], Tuning, Jumps | None, Int[Array, ""], UInt32[Array, "block 2"]],
    *,
    warmup: int,
    adapts_mass: bool,
) -> tuple[list[Array], Trace]:
    """One chain, some steps further on. NumPyro counts the steps, and ends the warm-up itself."""
    leaves, tuning, jumps, steps, seeds = chain

    def potential(z: Float[Array, " size"]) -> Float[Array, ""]:
        return -density.logdensity(tuning.position(z))

    # A kernel must be initialised before it can sample. Of the state that this gives, only the layout is used.
    anywhere = Start(tuning.centre, tuning.target_accept, tuning.centre)
    kernel, layout = _initialized(potential, tuning, anywhere, warmup, adapts_mass)

    def record(state: "HMCState") -> Trace:
        return Trace(
            position=tuning.position(state.z),
            lp=-state.potential_energy,
            energy=state.energy,
            acceptance_rate=state.accept_prob,
            step_size=state.adapt_state.step_size,
            n_steps=state.num_steps,
            diverging=state.diverging,
        )

    def step(number: Int[Array, ""], carry: tuple["HMCState", Trace]) -> tuple["HMCState", Trace]:
        state, trace = carry
        key = _key(seeds[number])
        if jumps is not None:
            key, jump_key = jax.random.split(key)
            state = _try_jumps(jump_key, state, potential, tuning, jumps)
        state = kernel.sample(state._replace(rng_key=key), (), {})
        return state, jax.tree.map(lambda whole, new: whole.at[number].set(new), trace, record(state))

    state = with_keys(jax.tree.unflatten(jax.tree.structure(without_keys(layout)), leaves))
    empty = jax.tree.map(lambda entry: jnp.zeros((_BLOCK, *entry.shape), entry.dtype), record(state))
    state, trace = jax.lax.fori_loop(0, steps, step, (state, empty))
    return jax.tree.leaves(without_keys(state)), trace


def _try_jumps(
    key: PRNGKeyArray, state: "HMCState", potential: Potential, tuning: Tuning, jumps: Jumps
) -> "HMCState":
    """Metropolis-Hastings steps, each with a jump chosen at random."""
    uniforms = jax.random.uniform(key, (_MOST_ATTEMPTS, 2), state.z.dtype)

    def attempt(number: Int[Array, ""], state: "HMCState") -> "HMCState":
        for_choice, for_acceptance = uniforms[number]
        choice = (for_choice * jumps.number / _CHANCE_OF_JUMP).astype(int)  # past the last, the chain stays
        jump = jax.tree.map(lambda stacked: stacked[jnp.minimum(choice, jumps.number - 1)], jumps.stacked)
        proposal, log_jacobian = jump.propose(tuning.position(state.z))
        z = tuning.z(proposal)
        energy, gradient = jax.value_and_grad(potential)(z)
        log_ratio = state.potential_energy - energy + log_jacobian
        is_possible = (choice < jumps.number) & jnp.isfinite(energy) & jnp.isfinite(gradient).all()
        is_accepted = is_possible & (jnp.log(for_acceptance) < log_ratio)
        return state._replace(
            z=jnp.where(is_accepted, z, state.z),
            z_grad=jnp.where(is_accepted, gradient, state.z_grad),
            potential_energy=jnp.where(is_accepted, energy, state.potential_energy),
        )

    return jax.lax.fori_loop(0, jnp.minimum(jumps.number, _MOST_ATTEMPTS), attempt, state)


class _DivergedError(Exception):
    """A trajectory diverged, and a higher target is still to be tried."""


class Nuts:
    """A run of NUTS. Left to its defaults, it starts again if the curvature was misleading or a trajectory diverges."""

    name: Literal["nuts", "batch"] = "nuts"

    def __init__(
        self,
        model: Model,
        chains: Chains,
        evaluate: Evaluator,
        value_and_gradient: ValueAndGradient,
        modes: Sequence[Mode],
        mirror: Mirror | None,
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        study = model.study
        self._model, self._chains, self._rng, self._progress = model, chains, rng, progress
        self._evaluate, self._value_and_gradient = evaluate, value_and_gradient
        self._modes, self._jumps = modes, jumps_between(modes, mirror)
        # One step size must serve all the modes, so their curvatures are averaged.
        self._covariance = np.linalg.inv(np.mean([np.linalg.inv(mode.covariance) for mode in modes], axis=0))
        self._target = study.target_accept
        self._higher_targets = list(_HIGHER_TARGETS) if "target_accept" in study.defaulted else []
        #: Where the chains have been since they last began: [chains, steps, size].
        self._visited = self._scattered_starts()[:, None]
        self._steps_taken = self._warmup = 0

    def sample(self) -> Draws:
        study = self._model.study
        for repeats_left in reversed(range(_MOST_WARMUPS if "warmup" in study.defaulted else 1)):
            self._warm_up()
            covariance = self._learned_covariance()
            if not repeats_left or _change_of_scale(self._covariance, covariance) < _POOR_SCALE:
                break
            self._covariance = covariance
        while True:
            try:
                return until_converged(self, study.draws)
            except _DivergedError:  # all that went before becomes warm-up
                self._target, self._covariance = self._higher_targets.pop(0), self._learned_covariance()
                self._warm_up()

    def draw(self, count: int, thinning: int) -> Draws:
        steps, traces = count * thinning, []
        self._progress.begin("sampling" if thinning == 1 else "sampling further", steps)
        for done in range(0, steps, _BLOCK):
            traces.append(self._advance(min(_BLOCK, steps - done)))
            if self._higher_targets and traces[-1].diverging.any():
                raise _DivergedError
        statistics = concatenated(traces, axis=1)._asdict()
        positions = statistics.pop("position")[:, thinning - 1 :: thinning].reshape(-1, self._model.size)
        self._progress.begin("checking the draws", len(positions))
        return Draws(
            self._model,
            self._evaluate(positions, self._progress).reshape(-1, count),
            {name: thinned(name, array, thinning) for name, array in statistics.items()},
            thinning,
        )

    def diagnostics(self, draws: Draws) -> dict[str, float]:
        saturated = draws.statistics["n_steps"] >= 2 ** _MAX_TREE_DEPTH[1] - 1
        return {"warmup": self._warmup, "target_accept": self._target, "saturated": int(saturated.sum())}

    def warnings(self, draws: Draws) -> Iterator[Message]:
        diverging, saturated = draws.statistics["diverging"], int(self.diagnostics(draws)["saturated"])
        if divergences := int(diverging.sum()):
            first = "Raise target_accept towards 0.99, or use" if self._target < 0.99 else "Use"
            yield warning(
                "divergences",
                f"{counted(divergences, 'draw')} ended in a divergence, so the sampler may have missed part of the "
                "posterior.",
                f"{first} narrower priors.",
                divergences=divergences,
            )
        if saturated > _TOLERATED_SATURATION * diverging.size:
            yield warning(
                "max_tree_depth",
                f"{saturated:,} of {diverging.size:,} draws reached the maximum tree depth ({_MAX_TREE_DEPTH[1]}), so "
                "the chains move slowly and may have missed the tails of the posterior.",
                "Raise warmup, use narrower priors, or fix a parameter that the data cannot tell from another.",
                draws=saturated,
            )

    def _scattered_starts(self) -> Floats:
        """A start for each chain, taking the modes in turn, and drawn in until its density is not extremely low."""
        modes = [self._modes[chain % len(self._modes)] for chain in range(self._model.study.chains)]
        centres, size = np.array([mode.position for mode in modes]), self._model.size
        offsets = np.array([_OVERDISPERSION * mode.scale @ self._rng.standard_normal(size) for mode in modes])
        # Were the posterior normal, the log-density would fall by about half of this.
        lowest = np.array([mode.logdensity for mode in modes]) - _OVERDISPERSION**2 * (size + 4)
        while offsets[is_too_low := self._value_and_gradient(centres + offsets)[0] < lowest].any():
            offsets[is_too_low] /= 2
        return centres + offsets

    def _warm_up(self) -> None:
        """Begin NumPyro's warm-up from where the chains are, and run it to its end."""
        study, positions = self._model.study, self._visited[:, -1].astype(float)
        scale = np.linalg.cholesky(self._covariance)
        tuning = Tuning(self._modes[0].position, scale, np.linalg.inv(scale), self._target)
        self._chains.begin(Start(positions, *self._value_and_gradient(positions)), tuning, self._jumps)
        self._visited = positions[:, None]
        self._progress.begin("warming up again" if self._steps_taken else "warming up", study.warmup)
        if study.warmup:
            self._advance(study.warmup)
        self._warmup = self._steps_taken

    def _advance(self, steps: int) -> Trace:
        trace = self._chains.advance(steps, self._rng, self._progress)
        self._visited = np.concatenate([self._visited, trace.position], axis=1)[:, -10 * _BLOCK :]
        self._steps_taken += steps
        return trace

    def _learned_covariance(self) -> Floats:
        """That of all the chains' draws, shrunk towards the one in use. With several modes it would span them."""
        if self._jumps:
            return self._covariance
        settled = self._visited[:, self._visited.shape[1] // 5 :]
        offsets = (settled - settled.mean(axis=1, keepdims=True)).reshape(-1, self._model.size).astype(float)
        prior_draws = _PRIOR_DRAWS * self._model.size
        return (offsets.T @ offsets + prior_draws * self._covariance) / (len(offsets) + prior_draws)


def _change_of_scale(before: Floats, after: Floats) -> float:
    """The largest factor by which the standard deviation in any direction has grown or shrunk."""
    ratios = np.linalg.eigvals(np.linalg.solve(before, after)).real
    return float(np.sqrt(max(ratios.max(), 1 / ratios.min())))
