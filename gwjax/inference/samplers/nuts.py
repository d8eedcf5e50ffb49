"""The No-U-Turn sampler, started around the modes with their curvature as its mass matrix."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

import numpy as np

from gwjax.inference.draws import Draws, thinned, until_converged
from gwjax.inference.evaluator import Evaluator
from gwjax.inference.modes.climbing import Peak
from gwjax.inference.modes.jumps import jumps_between
from gwjax.inference.progress import Progress
from gwjax.inference.samplers import tuning
from gwjax.inference.samplers.kernel import MOST_DOUBLINGS, Kernel, Path, State, Tuning, chained
from gwjax.model.model import Model

# Starts are this many times as scattered as the posterior, so that chains which mix badly will disagree.
_DISPERSION = 2.0
# The shares of the warm-up after which the mass matrix is learned again. The rest settles the step size.
_WINDOW_ENDS = (0.1, 0.25, 0.45, 0.75)
_SHORTEST_WINDOW = 10
_UNSETTLED, _EXTRA_WINDOWS = 1.7, (75, 150)
_EARLY_DOUBLINGS = 6
_STEPS_PER_NUDGE = 5
_STEPS_PER_CHECK = 100
_CAREFUL_TARGETS = (0.97, 0.99, 0.998)
_RETUNING_STEPS = 50
_TOLERATED_SATURATION = 0.01


class _DivergedError(Exception):
    """A trajectory diverged, and smaller steps are still to be tried."""


class Nuts:
    """A study's chains. Left to its defaults, it lengthens the warm-up and shortens the steps as they need."""

    name: Literal["nuts", "batch"] = "nuts"

    def __init__(
        self,
        model: Model,
        kernel: Kernel,
        evaluate: Evaluator,
        modes: list[Peak],
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        study = model.study
        self._model, self._kernel, self._evaluate = model, kernel, evaluate
        self._rng, self._progress = rng, progress
        self._has_one_mode = len(modes) == 1
        kernel.use_jumps(jumps_between(model, modes, lambda points: evaluate(points).R))
        self._state = self._scattered(modes)
        self._target = study.target_accept
        self._tuning = Tuning(tuning.first_step_size(model.size, self._target), modes[0].covariance)
        self._further_targets = list(_CAREFUL_TARGETS) if "target_accept" in study.defaulted else []
        self._extra_windows = _EXTRA_WINDOWS if "warmup" in study.defaulted else ()
        self._steps_taken = self._warmup = 0

    def sample(self) -> Draws:
        study = self._model.study
        self._progress.begin("warming up", study.warmup + study.draws)
        self._warm_up(study.warmup)
        while True:
            self._warmup = self._steps_taken
            try:
                return until_converged(self, study.draws)
            except _DivergedError:  # all that went before becomes warm-up
                self._take_more_care()

    def draw(self, count: int, thinning: int) -> Draws:
        steps = count * thinning
        if thinning > 1:
            self._progress.begin("sampling further", steps)
        else:
            self._progress.label = "sampling"
        paths = []
        for done in range(0, steps, _STEPS_PER_CHECK):
            paths.append(self._advance(min(_STEPS_PER_CHECK, steps - done)))
            if self._further_targets and paths[-1].diverging.any():
                raise _DivergedError
        path = chained(paths)
        statistics = {name: array for name, array in path._asdict().items() if name != "states"}
        statistics |= {
            "lp": path.states.height,
            "step_size": np.full_like(path.energy, self._tuning.step_size),
        }
        points = path.states.point[:, thinning - 1 :: thinning].reshape(-1, self._model.size)
        self._progress.begin("checking the draws", len(points))
        return Draws(
            self._model,
            self._evaluate(points, self._progress).reshape(-1, count),
            {name: thinned(name, array, thinning) for name, array in statistics.items()},
            thinning,
        )

    def diagnostics(self, draws: Draws) -> dict[str, float]:
        saturated = draws.statistics["n_steps"] >= 2**MOST_DOUBLINGS - 1
        return {"warmup": self._warmup, "target_accept": self._target, "saturated": int(saturated.sum())}

    def warnings(self, draws: Draws) -> Iterator[str]:
        diverging, saturated = draws.statistics["diverging"], self.diagnostics(draws)["saturated"]
        if diverging.any():
            remedy = "Raise target_accept towards 0.99, or tighten" if self._target < 0.99 else "Tighten"
            yield (
                f"{diverging.sum()} draws ended in a divergence, so part of the posterior may have been missed. "
                f"{remedy} the priors."
            )
        if saturated > _TOLERATED_SATURATION * diverging.size:
            yield (
                f"{saturated} of {diverging.size} draws reached the greatest tree depth ({MOST_DOUBLINGS}), so the "
                "chains move slowly and may have missed the ends of a long ridge. Raise warmup, tighten the "
                "priors, or fix a parameter that the data cannot tell from another."
            )

    def _scattered(self, modes: list[Peak]) -> State:
        """A start for each chain, taking the modes in turn, and drawn in until it is not far down a cliff."""
        homes = [modes[chain % len(modes)] for chain in range(self._model.study.chains)]
        centres, tops = np.array([home.point for home in homes]), np.array([home.height for home in homes])
        offsets = np.array(
            [_DISPERSION * home.root @ self._rng.standard_normal(len(home.point)) for home in homes]
        )
        deepest = _DISPERSION**2 * (self._model.size + 4)
        while True:
            state = State(centres + offsets, *self._kernel.slope(centres + offsets))
            too_low = state.height < tops - deepest
            if not offsets[too_low].any():
                return state
            offsets[too_low] /= 2

    def _warm_up(self, steps: int) -> None:
        ends = [0, *(round(share * steps) for share in _WINDOW_ENDS)]
        # Until the mass matrix is learned, long trajectories would cost more than they tell.
        self._tuning = self._tuning._replace(doublings=_EARLY_DOUBLINGS)
        self._tune_step_size(ends[1])  # the chains are still on their way in
        change = 1.0
        for start, end in pairwise(ends[1:]):
            change = self._tune_both(end - start)
            self._tuning = self._tuning._replace(doublings=self._tuning.doublings + 1)
        self._tuning = self._tuning._replace(doublings=MOST_DOUBLINGS)
        for window in self._extra_windows:
            if change > _UNSETTLED:
                self._progress.lengthen(window)
                change = self._tune_both(window)
        self._tune_step_size(steps - ends[-1])

    def _tune_both(self, steps: int) -> float:
        """Returns the factor by which the mass matrix changed."""
        paths, before = self._tune_step_size(steps), self._tuning.covariance
        if steps >= _SHORTEST_WINDOW:
            after = tuning.learned_covariance(before, chained(paths).states, self._has_one_mode)
            self._tuning = self._tuning._replace(covariance=after)
        return tuning.change_of_scale(before, self._tuning.covariance)

    def _tune_step_size(self, steps: int) -> list[Path]:
        paths = []
        for nudges, done in enumerate(range(0, steps, _STEPS_PER_NUDGE)):
            paths.append(self._advance(min(_STEPS_PER_NUDGE, steps - done)))
            acceptance = float(paths[-1].acceptance_rate.mean())
            step_size = tuning.nudged(self._tuning.step_size, acceptance, self._target, nudges)
            self._tuning = self._tuning._replace(step_size=step_size)
        return paths

    def _take_more_care(self) -> None:
        before, self._target = self._target, self._further_targets.pop(0)
        ceiling = tuning.step_size_for(self._target, self._tuning.step_size, before)
        self._tuning = self._tuning._replace(step_size=ceiling)
        self._progress.begin("tuning smaller steps", _RETUNING_STEPS + self._model.study.draws)
        self._tune_step_size(_RETUNING_STEPS)
        # A short run may not meet the rare place where the divergence was.
        self._tuning = self._tuning._replace(step_size=min(self._tuning.step_size, ceiling))

    def _advance(self, steps: int) -> Path:
        path = self._kernel.run(self._state, self._tuning, steps, self._rng)
        self._state = path.end
        self._steps_taken += steps
        self._progress.advance(steps)
        return path
