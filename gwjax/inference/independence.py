"""Independence Metropolis-Hastings.

No proposal depends on where a chain is, so all are evaluated together on every device, with no gradients. The
result is ordinary chains, and the same values give the log-likelihood of each row.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gwjax.inference.diagnostics import MOST_PARETO_K, normalised, pareto_k, weighted_size
from gwjax.inference.draws import Draws, until_converged
from gwjax.inference.evaluator import Evaluated, Evaluator, joined
from gwjax.inference.modes.climbing import Peak
from gwjax.inference.progress import Progress
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers
from gwjax.study.budget import COORDINATES_PER_PROPOSAL

_DEGREES = 5
_LEAST_SHARE = 0.01
# In many dimensions a Student t seldom goes far along one coordinate alone, as the posterior of k does. So some
# proposals are stretched along one, chosen at random.
_STRETCHED_SHARE, _STRETCH = 0.3, 3.0


@dataclass(frozen=True)
class Proposal:
    """A mixture with a Student t for each mode. Its tails are heavier than those of any of gwjax's priors."""

    shares: Floats
    centres: Floats
    #: The Cholesky factors of the scale matrices.
    roots: Floats

    @classmethod
    def around(cls, modes: list[Peak]) -> "Proposal":
        shares = _floored(normalised(np.array([mode.log_mass for mode in modes])))
        return cls(shares, np.array([mode.point for mode in modes]), np.array([mode.root for mode in modes]))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        points = normal * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            offsets = points[parts == part] @ root.T
            points[parts == part] = centre + _some_stretched(offsets, root @ root.T, rng)
        return points

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self._log_parts(points), axis=0)

    def refitted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """The proposal with the moments of weighted points, each part taking those that it is likely to make."""
        size = points.shape[1]
        log_parts = self._log_parts(points)
        belonging = np.exp(log_parts - np.logaddexp.reduce(log_parts, axis=0))
        weights = belonging * _flattened(log_weights, worth=5 * size * len(self.shares))
        centres, roots = self.centres.copy(), self.roots.copy()
        for part, own in enumerate(weights):
            if own.sum() < _LEAST_SHARE**2:
                continue
            own = own / own.sum()
            trust = 1 / (1 + size * (own**2).sum())  # few points move a part only some of the way
            mean = own @ points
            covariance = (own * (points - mean).T) @ (points - mean)
            centres[part] += trust * (mean - centres[part])
            roots[part] = np.linalg.cholesky(trust * covariance + (1 - trust) * roots[part] @ roots[part].T)
        return Proposal(_floored(weights.sum(axis=1)), centres, roots)

    def _log_parts(self, points: Floats) -> Floats:
        size = points.shape[1]
        power = (_DEGREES + size) / 2
        constant = math.lgamma(power) - math.lgamma(_DEGREES / 2) - size / 2 * math.log(_DEGREES * math.pi)
        log_shapes = np.log([1 - _STRETCHED_SHARE, *[_STRETCHED_SHARE / size / _STRETCH] * size])
        parts = []
        for share, centre, root in zip(self.shares, self.centres, self.roots, strict=True):
            plain = (((points - centre) @ np.linalg.inv(root).T) ** 2).sum(axis=1, keepdims=True)
            stretched = plain - (1 - _STRETCH**-2) * (points - centre) ** 2 / (root**2).sum(axis=1)
            kernels = log_shapes - power * np.log1p(np.hstack([plain, stretched]) / _DEGREES)
            parts.append(np.log(share) - np.log(np.diag(root)).sum() + np.logaddexp.reduce(kernels, axis=1))
        return constant + np.array(parts)


def _some_stretched(offsets: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
    """Some offsets [points, size] with one coordinate enlarged, and the others following as they go with it."""
    count, size = offsets.shape
    chosen, is_stretched = rng.integers(size, size=count), rng.random(count) < _STRETCHED_SHARE
    gain = (_STRETCH - 1) * is_stretched * offsets[np.arange(count), chosen]
    return offsets + gain[:, None] * (scale / np.diag(scale)[:, None])[chosen]


def _floored(shares: Floats) -> Floats:
    shares = np.maximum(shares, _LEAST_SHARE)
    return shares / shares.sum()


def _flattened(log_weights: Floats, worth: int) -> Floats:
    """Weights with the largest cut down, so that a few points cannot decide a covariance."""
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    if weighted_size(log_weights) >= worth:
        return normalised(log_weights)
    return normalised(np.minimum(log_weights, finite[-min(worth // 2, len(finite))]))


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
