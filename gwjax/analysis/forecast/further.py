"""The cases to come: a cluster's pending cases and all that follow from them, by simulation.

Transmission is taken to stay as it is today, and nobody runs short of people to infect.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gwjax.analysis.forecast.outlook import Transmission, by_future_day
from gwjax.offspring.families import GammaPoisson
from gwjax.shapes import Floats, Integers, split_by

#: A path is followed no further once it has this many cases, and then counts as unbounded. A custom PGF is sampled
#: case by case, which is slower.
MOST_CASES, MOST_CASES_OF_CUSTOM_PGF = 100_000, 10_000

#: Draws the cases that [paths, states] cases cause, given the draw of the parameters that each path has.
_Sampler = Callable[[Integers, Integers], Integers]


class Paths(NamedTuple):
    """Simulated futures, infinite from the day on which one is followed no further. Clusters' paths can be added."""

    daily: Float[np.ndarray, "paths days types"]
    in_all: Float[np.ndarray, "paths types"]


class Simulator:
    """Follows the pending cases of any cluster in one group."""

    def __init__(self, transmission: Transmission, rng: np.random.Generator) -> None:
        self._transmission, self._rng = transmission, rng
        if transmission.is_gamma_poisson:
            self._sample, self.most_cases = _gamma_poisson_sampler(transmission, rng), MOST_CASES
        else:
            self._sample, self.most_cases = _custom_sampler(transmission, rng), MOST_CASES_OF_CUSTOM_PGF

    def __call__(self, pending: Int[np.ndarray, "draws paths future_days states"]) -> Paths:
        n_draws, n_paths, n_bins, n_states = pending.shape
        onsets, draw = pending.reshape(-1, n_bins, n_states).copy(), np.repeat(np.arange(n_draws), n_paths)
        daily, so_far = np.zeros((len(draw), n_bins - 1, n_states)), np.zeros((len(draw), n_states))

        def caused_by(cases: Integers, rows: Integers) -> tuple[Integers, Integers]:
            """Count the new cases of some paths, and draw their offspring in those that are still followed."""
            so_far[rows] += cases
            is_large = so_far[rows].sum(axis=1) > self.most_cases
            so_far[rows[is_large]] = np.where(so_far[rows[is_large]] > 0, np.inf, 0)
            going_on = ~is_large & cases.any(axis=1)
            return self._sample(cases[going_on], draw[rows[going_on]]), rows[going_on]

        for day in range(n_bins - 1):
            daily[:, day] = np.where(np.isinf(so_far), np.inf, onsets[:, day])
            rows = np.flatnonzero(onsets[:, day].any(axis=1))
            caused, rows = caused_by(onsets[rows, day], rows)
            timing = by_future_day(self._transmission.serial_interval, n_bins - 2 - day)
            onsets[rows, day + 1 :] += self._spread(caused, timing / timing.sum()).swapaxes(1, 2)

        # Beyond the last day, dates no longer matter, and a generation is taken at a time.
        cases, rows = onsets[:, -1], np.arange(len(draw))
        while len(rows):
            cases, rows = caused_by(cases, rows)

        def by_type(counts: Float[np.ndarray, "... states"]) -> Float[np.ndarray, "... types"]:
            states_of_types = split_by(self._transmission.type_of_state)
            return np.stack([counts[..., states].sum(axis=-1) for states in states_of_types], axis=-1)

        return Paths(by_type(daily), by_type(so_far))

    def _spread(self, cases: Integers, chances: Floats) -> Integers:
        """A multinomial sample for each count. Most are small, and then it is quicker to place each case."""
        n_cells = cases.size * len(chances)
        if cases.sum() > n_cells:
            return self._rng.multinomial(cases, chances)
        first_cell = np.repeat(np.arange(cases.size) * len(chances), cases.ravel())
        cell = first_cell + self._rng.choice(len(chances), len(first_cell), p=chances)
        return np.bincount(cell, minlength=n_cells).reshape(*cases.shape, len(chances))


def _gamma_poisson_sampler(transmission: Transmission, rng: np.random.Generator) -> _Sampler:
    """As `GammaPoisson.make_sampler`, but with every draw of the parameters at once."""
    offspring = transmission.offspring
    assert isinstance(offspring, GammaPoisson)
    mean = np.asarray(offspring.mean, float) * transmission.kept[:, -1, None, None]
    k = np.asarray(offspring.finite_dispersion, float)[..., None]
    n_factors = 1 if offspring.shared_factor else offspring.n_types

    def sample(cases: Integers, draw: Integers) -> Integers:
        force = rng.gamma(cases[..., None] * k[draw], 1 / k[draw], size=(*cases.shape, n_factors))
        return rng.poisson(np.minimum((force * mean[draw]).sum(axis=1), 1e15))

    return sample


def _custom_sampler(transmission: Transmission, rng: np.random.Generator) -> _Sampler:
    sampler_at = cache(lambda draw: transmission.offspring_at(draw).make_sampler())

    def sample(cases: Integers, draw: Integers) -> Integers:
        distinct, caused = draw * transmission.is_uncertain, np.zeros_like(cases)
        for rows in split_by(distinct):
            caused[rows] = sampler_at(int(distinct[rows[0]]))(rng, cases[rows])
        return rng.binomial(caused, transmission.kept[draw, -1, None])

    return sample
