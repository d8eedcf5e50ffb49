"""What a sampler gives, and running one for as long as the draws need."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from gwjax.inference.batch import concatenated, take
from gwjax.inference.diagnostics import LEAST_ESS, Convergence, convergence
from gwjax.inference.evaluator import Evaluated
from gwjax.messages import Message
from gwjax.model.model import Model
from gwjax.shapes import Floats

_MOST_DOUBLINGS = 3
#: Chains that still disagree this much after one doubling are stuck apart, and a longer run would not help.
_HOPELESS_R_HAT = 1.3


@dataclass(frozen=True)
class Draws:
    """Positions [chains, draws] from the posterior, one kept of every `thinning`, with the sampler's statistics."""

    model: Model
    evaluated: Evaluated
    statistics: Mapping[str, np.ndarray]
    thinning: int

    @cached_property
    def by_label(self) -> dict[str, Floats]:
        labels = [quantity.label for quantity in self.model.quantities]
        return dict(zip(labels, np.moveaxis(self.evaluated.quantities, -1, 0), strict=True))

    @cached_property
    def convergence(self) -> dict[str, Convergence]:
        """For each quantity that varies. One that fixed values determine has only its rounding errors to show."""
        noise = 100 * np.finfo(self.model.dtype).eps
        with np.errstate(invalid="ignore"):
            varying = {
                label: draws
                for label, draws in self.by_label.items()
                if not np.ptp(draws) <= noise * np.abs(draws).min()
            }
        return {label: convergence(draws) for label, draws in (varying or self.by_label).items()}

    @property
    def could_converge(self) -> bool:
        """False for a short trial, which could not pass the checks however far it were thinned."""
        return self.evaluated.error.size >= 3 * LEAST_ESS

    @property
    def have_converged(self) -> bool:
        return all(found.is_enough for found in self.convergence.values())

    def halved(self) -> "Draws":
        """Every second draw, ending with the last."""
        skipped = self.evaluated.error.shape[1] % 2
        statistics = {name: thinned(name, array[:, skipped:], 2) for name, array in self.statistics.items()}
        return Draws(
            self.model, take(self.evaluated, np.s_[:, skipped + 1 :: 2]), statistics, 2 * self.thinning
        )

    def followed_by(self, later: "Draws") -> "Draws":
        statistics = {
            name: np.hstack([array, later.statistics[name]]) for name, array in self.statistics.items()
        }
        return Draws(
            self.model, concatenated([self.evaluated, later.evaluated], axis=1), statistics, self.thinning
        )


def thinned(name: str, statistic: np.ndarray, thinning: int) -> np.ndarray:
    """A statistic [chains, steps] at the kept draws. Trouble at a step that is dropped must not go with it."""
    groups = statistic.reshape(len(statistic), -1, thinning)
    return groups.max(axis=2) if name in ("diverging", "n_steps") else groups[:, :, -1]


class Sampler(Protocol):
    name: Literal["nuts", "batch"]

    def draw(self, count: int, thinning: int) -> Draws:
        """The next `count` draws of each chain."""

    def diagnostics(self, draws: Draws) -> dict[str, float]:
        """Its own entries of `Fit.diagnostics`."""

    def warnings(self, draws: Draws) -> Iterator[Message]:
        """Signs of trouble that only this sampler can show."""


def until_converged(sampler: Sampler, count: int, thinning: int = 1) -> Draws:
    """`count` draws of each chain. If R-hat or an ESS falls short, the run is doubled and half of it is kept."""
    draws = sampler.draw(count, thinning)
    if not draws.could_converge:
        return draws
    for doublings in range(_MOST_DOUBLINGS):
        worst_r_hat = max(found.r_hat for found in draws.convergence.values())
        if draws.have_converged or (doublings and worst_r_hat > _HOPELESS_R_HAT):
            break
        draws = draws.halved()
        draws = draws.followed_by(sampler.draw(count - count // 2, draws.thinning))
    return draws
