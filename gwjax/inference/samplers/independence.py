"""The batch sampler: independence Metropolis-Hastings.

No proposal depends on where a chain is, so all are evaluated together on every device, with no gradients. The
result is ordinary chains, and the same values give the log-likelihood of each row.
"""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from gwjax.inference.convergence import MOST_PARETO_K, normalised, pareto_k, weighted_size
from gwjax.inference.evaluator import Evaluated, Evaluator, joined
from gwjax.inference.modes.climbing import Peak
from gwjax.inference.progress import Progress
from gwjax.inference.samplers.draws import Draws, until_converged
from gwjax.inference.samplers.proposal import Proposal
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers
from gwjax.study.budget import COORDINATES_PER_PROPOSAL

_LEAST_PILOT, _PILOT_PER_COORDINATE = 500, 100
_MOST_PILOTS = 5
_GOOD_EFFICIENCY, _LEAST_EFFICIENCY = 0.5, 0.04
_WORTHWHILE_GAIN = 1.25
_WANTED_WORTH = 0.3  # of a kept draw, in independent ones
_MOST_THINNING = 16
_NUMBERS_HELD = 2**23
_HEAVY_WEIGHT = 0.005  # as a share of all
_LONGEST_STAY = 0.1  # as a share of a chain


class Independence:
    """A study's chains, and the proposal that they share, which is fitted on making them."""

    name: Literal["nuts", "batch"] = "batch"

    def __init__(
        self,
        model: Model,
        evaluate: Evaluator,
        modes: list[Peak],
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self._model, self._evaluate, self._rng, self._progress = model, evaluate, rng, progress
        self._chains = model.study.chains
        self._proposal = Proposal.around(modes)
        self._efficiency = self._fit_proposal()
        self._current = evaluate(np.array([modes[chain % len(modes)].point for chain in range(self._chains)]))
        self._log_weights: list[Floats] = []

    @property
    def is_promising(self) -> bool:
        return self._efficiency >= _LEAST_EFFICIENCY

    def sample(self) -> Draws:
        study = self._model.study
        worth_of_a_step = self._efficiency / (2 - self._efficiency)
        # The more coordinates there are, the fewer proposals reach the tail of any one, which bulk ESS does not show.
        steps_per_draw = max(
            _WANTED_WORTH / max(worth_of_a_step, 1e-9), self._model.size / COORDINATES_PER_PROPOSAL
        )
        thinning = min(math.ceil(steps_per_draw), _MOST_THINNING)
        self._progress.begin("warming up", self._chains * study.warmup)
        for steps in self._blocks(study.warmup, 1):
            self._advance(steps, 1)
        return until_converged(self, study.draws, thinning)

    def draw(self, count: int, thinning: int) -> Draws:
        self._progress.begin("sampling", self._chains * count * thinning)
        pieces, rates = zip(
            *(self._advance(kept, thinning) for kept in self._blocks(count, thinning)), strict=True
        )
        evaluated = joined(pieces, axis=1)
        statistics = {
            "lp": evaluated.log_density,
            "acceptance_rate": np.hstack(rates),
            "diverging": np.zeros((self._chains, count), bool),
        }
        return Draws(self._model, evaluated, statistics, thinning)

    def diagnostics(self, draws: Draws) -> dict[str, float]:
        return {
            "warmup": self._model.study.warmup,
            "acceptance_rate": float(draws.statistics["acceptance_rate"].mean()),
            "pareto_k": pareto_k(np.concatenate(self._log_weights)),
        }

    def warnings(self, draws: Draws) -> Iterator[str]:
        shape, length = self.diagnostics(draws)["pareto_k"], draws.evaluated.error.shape[1]
        stay = max(np.unique(chain, return_counts=True)[1].max() for chain in draws.evaluated.points[..., 0])
        # A tail can look heavy that is too small to matter.
        if shape > MOST_PARETO_K and normalised(np.concatenate(self._log_weights)).max() > _HEAVY_WEIGHT:
            sign = f"Pareto k {shape:.2f}, above {MOST_PARETO_K}"
        elif stay > max(_LONGEST_STAY * length, 20):
            sign = f"a chain stayed at one point for {stay} draws"
        else:
            return
        yield (
            f"The batch sampler's proposal does not cover this posterior ({sign}), so part of it may have been "
            "missed. Use sampler 'nuts'."
        )

    def _fit_proposal(self) -> float:
        """Match the posterior's moments until that stops helping. Returns what a draw is worth, at most 1."""
        count = max(_LEAST_PILOT, _PILOT_PER_COORDINATE * self._model.size) * math.isqrt(
            len(self._proposal.shares)
        )
        proposals, points, log_density = [], np.empty((0, self._model.size)), np.empty(0)
        efficiency = 0.0
        for pilot in range(_MOST_PILOTS):
            self._progress.begin("fitting the proposal", count)
            new = self._proposal.sample(self._rng, count)
            blocks = np.array_split(new, len(list(self._blocks(count // self._chains + 1, 1))))
            found = np.concatenate([self._evaluate(block, self._progress).log_density for block in blocks])
            before, efficiency = efficiency, weighted_size(found - self._proposal.log_density(new)) / count
            proposals.append(self._proposal)
            points, log_density = np.vstack([points, new]), np.r_[log_density, found]
            if not np.isfinite(log_density).any():
                break
            # Together, the pilots are draws from the mixture of their proposals.
            mixture = np.logaddexp.reduce([proposal.log_density(points) for proposal in proposals], axis=0)
            self._proposal = self._proposal.refitted(points, log_density - mixture)
            has_stalled = pilot >= 2 and efficiency < _WORTHWHILE_GAIN * before
            if has_stalled or (pilot >= 1 and efficiency > _GOOD_EFFICIENCY):
                break
        return efficiency

    def _blocks(self, count: int, thinning: int) -> Iterator[int]:
        """Numbers of draws that add up to `count`, each few enough that their proposals' rows fit in memory."""
        most = max(_NUMBERS_HELD // (len(self._model.frequency) * self._chains * thinning), 1)
        return (min(most, count - done) for done in range(0, count, most))

    def _advance(self, count: int, thinning: int) -> tuple[Evaluated, Floats]:
        """The next draws [chains, count], and the share of proposals that were accepted on the way to each."""
        chains, steps = self._chains, count * thinning
        proposed = self._evaluate(self._proposal.sample(self._rng, chains * steps), self._progress)
        known = joined([self._current, proposed])
        log_weights = known.log_density - self._proposal.log_density(known.points)
        self._log_weights.append(log_weights[chains:])
        offers = chains + np.arange(chains * steps).reshape(chains, steps)
        visited = _walk(log_weights, offers, self._rng)
        self._current = known.take(visited[:, -1])
        accepted = (visited == offers).reshape(chains, count, thinning).mean(axis=2)
        return known.take(visited[:, thinning - 1 :: thinning]), accepted


def _walk(log_weights: Floats, offers: Integers, rng: np.random.Generator) -> Integers:
    """Where each chain is after each offer [chains, steps]. Chain c starts at place c of `log_weights`."""
    heights = log_weights.tolist()
    bids = log_weights[offers] + rng.standard_exponential(offers.shape)
    visited = np.empty_like(offers)
    for chain, (own_offers, own_bids) in enumerate(zip(offers.tolist(), bids.tolist(), strict=True)):
        here = chain
        for step, (offer, bid) in enumerate(zip(own_offers, own_bids, strict=True)):
            if bid > heights[here]:
                here = offer
            visited[chain, step] = here
    return visited
