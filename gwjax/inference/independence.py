"""Independence Metropolis-Hastings (Tierney 1994), which `--sampler batch` names.

A proposal y is drawn from a fixed distribution q, wherever the chain is. With the importance weight w = p / q, a
chain at x moves to it with probability min(1, w(y) / w(x)). So all the proposals can be evaluated together, on
every device and with no gradients, and the same values give the log-likelihood of each row.

The chains converge quickly if w is bounded, so q has heavy tails. It is fitted before the warm-up, by adaptive
multiple importance sampling (Cornuet et al. 2012), and is fixed from then on.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gwjax.inference.batch import concatenated, take
from gwjax.inference.diagnostics import MOST_PARETO_K, has_heavy_tail, normalised, pareto_k, weighted_size
from gwjax.inference.draws import Draws, until_converged
from gwjax.inference.evaluator import Evaluated, Evaluator
from gwjax.inference.modes import Mode
from gwjax.inference.progress import Progress
from gwjax.messages import Message, warning
from gwjax.model.model import Model
from gwjax.shapes import Floats, Integers
from gwjax.study import Study
from gwjax.study.budget import COORDINATES_PER_PROPOSAL

#: Few enough for tails that are heavier than those of any of gwjax's priors, and enough to have four moments.
_DEGREES_OF_FREEDOM = 5
#: Every mode gets at least this share of the proposals.
_LEAST_SHARE = 0.01
#: In many dimensions a Student t seldom goes far along one coordinate alone, as the posterior of k does. So this
#: share of the proposals is stretched by this factor along one, chosen at random.
_STRETCHED_SHARE, _STRETCH = 0.3, 3.0

_LEAST_PILOT, _PILOT_PER_COORDINATE, _MOST_PILOTS = 500, 100, 5
#: A proposal's efficiency is Kish's effective sample size over the number of draws. Pilots end when it is good, or
#: has grown by less than a factor. Below the least, NUTS is quicker.
_GOOD_EFFICIENCY, _WORTHWHILE_GAIN, _LEAST_EFFICIENCY = 0.5, 1.25, 0.04
#: The chains are thinned to give about this ESS for each draw that is kept.
_WANTED_ESS_PER_DRAW, _MOST_THINNING = 0.3, 16
#: How many log-likelihoods of rows are held for proposals that may yet be rejected: 64 MB.
_NUMBERS_HELD = 2**23
#: A chain is stuck if it stays at one position for this share of its length, and for this many draws.
_LONGEST_STAY = (0.1, 20)


@dataclass(frozen=True)
class Proposal:
    """A mixture with a multivariate Student t for each mode."""

    shares: Floats
    centres: Floats
    #: The Cholesky factors of the scale matrices.
    scales: Floats

    @classmethod
    def around(cls, modes: Sequence[Mode]) -> "Proposal":
        shares = _floored(normalised(np.array([mode.log_mass for mode in modes])))
        return cls(
            shares, np.array([mode.position for mode in modes]), np.array([mode.scale for mode in modes])
        )

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        components = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        positions = normal * np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)))
        for component, (centre, scale) in enumerate(zip(self.centres, self.scales, strict=True)):
            offsets = positions[components == component] @ scale.T
            positions[components == component] = centre + _some_stretched(offsets, scale @ scale.T, rng)
        return positions

    def logdensity(self, positions: Floats) -> Floats:
        return np.logaddexp.reduce(self._by_component(positions), axis=0)

    def refitted(self, positions: Floats, log_weights: Floats) -> "Proposal":
        """One step of weighted EM: each component takes the moments of the positions that it is responsible for."""
        size = positions.shape[1]
        by_component = self._by_component(positions)
        responsibility = np.exp(by_component - np.logaddexp.reduce(by_component, axis=0))
        weights = responsibility * _truncated(log_weights, least_ess=5 * size * len(self.shares))
        centres, scales = self.centres.copy(), self.scales.copy()
        for component, share in enumerate(weights.sum(axis=1)):
            if share < _LEAST_SHARE**2:
                continue
            within = weights[component] / share
            mean = within @ positions
            covariance = (within * (positions - mean).T) @ (positions - mean)
            trust = 1 / (1 + size * (within**2).sum())  # the old moments count as `size` draws
            centres[component] += trust * (mean - centres[component])
            before = scales[component] @ scales[component].T
            scales[component] = np.linalg.cholesky(trust * covariance + (1 - trust) * before)
        return Proposal(_floored(weights.sum(axis=1)), centres, scales)

    def _by_component(self, positions: Floats) -> Floats:
        """[components, positions]: the log of each one's share times its density, over all the ways to stretch it."""
        size, freedom = positions.shape[1], _DEGREES_OF_FREEDOM
        power = (freedom + size) / 2
        constant = math.lgamma(power) - math.lgamma(freedom / 2) - size / 2 * math.log(freedom * math.pi)
        log_chances = np.log([1 - _STRETCHED_SHARE, *[_STRETCHED_SHARE / size / _STRETCH] * size])
        components = []
        for share, centre, scale in zip(self.shares, self.centres, self.scales, strict=True):
            # The squared Mahalanobis distances: as drawn, and with the stretch along each coordinate undone.
            plain = (((positions - centre) @ np.linalg.inv(scale).T) ** 2).sum(axis=1, keepdims=True)
            unstretched = plain - (1 - _STRETCH**-2) * (positions - centre) ** 2 / (scale**2).sum(axis=1)
            kernels = log_chances - power * np.log1p(np.hstack([plain, unstretched]) / freedom)
            components.append(
                np.log(share) - np.log(np.diag(scale)).sum() + np.logaddexp.reduce(kernels, axis=1)
            )
        return constant + np.array(components)


def _some_stretched(offsets: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """Some offsets [draws, size] with one coordinate enlarged, and the others following their regression on it."""
    count, size = offsets.shape
    chosen, is_stretched = rng.integers(size, size=count), rng.random(count) < _STRETCHED_SHARE
    gain = (_STRETCH - 1) * is_stretched * offsets[np.arange(count), chosen]
    return offsets + gain[:, None] * (covariance / np.diag(covariance)[:, None])[chosen]


def _floored(shares: Floats) -> Floats:
    shares = np.maximum(shares, _LEAST_SHARE)
    return shares / shares.sum()


def _truncated(log_weights: Floats, least_ess: int) -> Floats:
    """Normalised weights, with the largest cut down if need be, so that a few draws cannot decide a covariance."""
    if weighted_size(log_weights) >= least_ess:
        return normalised(log_weights)
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    return normalised(np.minimum(log_weights, finite[-min(least_ess // 2, len(finite))]))


class Independence:
    """A run of the sampler. Making one fits the proposal that its chains share.

    Args:
        study: its settings give the number of chains and their length.
    """

    name: Literal["nuts", "batch"] = "batch"

    def __init__(
        self,
        model: Model,
        study: Study,
        evaluate: Evaluator,
        modes: Sequence[Mode],
        rng: np.random.Generator,
        progress: Progress,
    ) -> None:
        self._model, self._study, self._evaluate = model, study, evaluate
        self._rng, self._progress = rng, progress
        self._proposal, self._efficiency = self._fitted(Proposal.around(modes))
        self._current = evaluate(
            np.array([modes[chain % len(modes)].position for chain in range(study.chains)])
        )
        self._log_weights: list[Floats] = []

    @property
    def is_promising(self) -> bool:
        return self._efficiency >= _LEAST_EFFICIENCY

    def sample(self) -> Draws:
        study = self._study
        # A chain that moves with probability a, and then forgets where it was, has an ESS of a / (2 - a) a step.
        ess_per_step = max(self._efficiency / (2 - self._efficiency), 1e-9)
        # The more coordinates there are, the fewer proposals reach the tail of any one.
        steps_per_draw = max(_WANTED_ESS_PER_DRAW / ess_per_step, self._model.size / COORDINATES_PER_PROPOSAL)
        self._progress.begin("warming up", study.chains * study.warmup)
        for steps in self._blocks(study.warmup, study.chains):
            self._advance(steps, 1)
        return until_converged(self, study.draws, thinning=min(math.ceil(steps_per_draw), _MOST_THINNING))

    def draw(self, count: int, thinning: int) -> Draws:
        proposals_per_draw = self._study.chains * thinning
        self._progress.begin("sampling", count * proposals_per_draw)
        pieces = [self._advance(kept, thinning) for kept in self._blocks(count, proposals_per_draw)]
        evaluated, acceptance_rate = concatenated(pieces, axis=1)
        statistics = {
            "lp": evaluated.logdensity,
            "acceptance_rate": acceptance_rate,
            "diverging": np.zeros(acceptance_rate.shape, bool),
        }
        return Draws(self._model, evaluated, statistics, thinning)

    def diagnostics(self, draws: Draws) -> dict[str, float]:
        return {
            "warmup": self._study.warmup,
            "acceptance_rate": float(draws.statistics["acceptance_rate"].mean()),
            "pareto_k": pareto_k(np.concatenate(self._log_weights)),
        }

    def warnings(self, draws: Draws) -> Iterator[Message]:
        log_weights, chains = np.concatenate(self._log_weights), draws.evaluated.position[..., 0]
        stay = max(np.unique(chain, return_counts=True)[1].max() for chain in chains)
        if has_heavy_tail(log_weights):
            sign = f"Pareto k {pareto_k(log_weights):.2f}, above {MOST_PARETO_K}"
        elif stay > max(_LONGEST_STAY[0] * chains.shape[1], _LONGEST_STAY[1]):
            sign = f"a chain did not move for {stay} draws"
        else:
            return
        yield warning(
            "poor_proposal",
            f"The proposal of the independence sampler does not cover this posterior ({sign}), so part of it may "
            "have been missed.",
            "Use sampler 'nuts'.",
        )

    def _fitted(self, proposal: Proposal) -> tuple[Proposal, float]:
        """The proposal after matching the posterior's moments until that stops helping, and its efficiency."""
        size = self._model.size
        count = max(_LEAST_PILOT, _PILOT_PER_COORDINATE * size) * math.isqrt(len(proposal.shares))
        tried, positions, logdensity, efficiency = [], np.empty((0, size)), np.empty(0), 0.0
        for pilot in range(_MOST_PILOTS):
            self._progress.begin("fitting the proposal", count)
            new = proposal.sample(self._rng, count)
            blocks = np.array_split(new, len(self._blocks(count, 1)))
            found = np.concatenate([self._evaluate(block, self._progress).logdensity for block in blocks])
            before, efficiency = efficiency, weighted_size(found - proposal.logdensity(new)) / count
            tried.append(proposal)
            positions, logdensity = np.vstack([positions, new]), np.r_[logdensity, found]
            if not np.isfinite(logdensity).any():
                break
            # Together, the pilots are draws from the mixture of their proposals.
            mixture = np.logaddexp.reduce([earlier.logdensity(positions) for earlier in tried], axis=0)
            proposal = proposal.refitted(positions, logdensity - mixture)
            has_stalled = pilot >= 2 and efficiency < _WORTHWHILE_GAIN * before
            if has_stalled or (pilot >= 1 and efficiency > _GOOD_EFFICIENCY):
                break
        return proposal, efficiency

    def _blocks(self, count: int, proposals_each: int) -> list[int]:
        """Numbers that add up to `count`, each small enough that the rows of its proposals fit in memory."""
        most = max(_NUMBERS_HELD // (len(self._model.frequency) * proposals_each), 1)
        return [min(most, count - done) for done in range(0, count, most)]

    def _advance(self, count: int, thinning: int) -> tuple[Evaluated, Floats]:
        """The next draws [chains, count], and the share of proposals that were accepted on the way to each."""
        chains, steps = self._study.chains, count * thinning
        proposed = self._evaluate(self._proposal.sample(self._rng, chains * steps), self._progress)
        known = concatenated([self._current, proposed])
        log_weights = known.logdensity - self._proposal.logdensity(known.position)
        self._log_weights.append(log_weights[chains:])
        proposals = chains + np.arange(chains * steps).reshape(chains, steps)
        visited = _accept_or_reject(log_weights, proposals, self._rng)
        self._current = take(known, visited[:, -1])
        accepted = (visited == proposals).reshape(chains, count, thinning).mean(axis=2)
        return take(known, visited[:, thinning - 1 :: thinning]), accepted


def _accept_or_reject(log_weights: Floats, proposals: Integers, rng: np.random.Generator) -> Integers:
    """Where each chain is after each of its proposals [chains, steps], as places in `log_weights`.

    Chain c starts at place c. A move is accepted if u < w(y) / w(x) for a uniform u, and -log u is exponential.
    """
    log_w = log_weights.tolist()
    thresholds = log_weights[proposals] + rng.standard_exponential(proposals.shape)
    visited = np.empty_like(proposals)
    for chain in range(len(proposals)):
        current = chain
        for step, threshold in enumerate(thresholds[chain].tolist()):
            if log_w[current] < threshold:
                current = proposals[chain, step]
            visited[chain, step] = current
    return visited
