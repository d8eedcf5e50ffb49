"""What a forecast starts from, and what each of its two methods gives for one cluster.

Days are counted from the day of the data, which is day 0. Known onsets are therefore 0 or negative.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from gwjax.offspring import Offspring
from gwjax.offspring.families import GammaPoisson


@dataclass(frozen=True, eq=False)
class Transmission:
    """Draws of how one group of clusters spreads and is seen.

    A *state* is what decides a case's offspring distribution: its type and, with early generations, its generation.
    """

    #: A batch of offspring distributions over the states, one for each draw, before `kept` is applied.
    offspring: Offspring
    index_probs: Float[np.ndarray, "draws states"]
    #: The chance that a case is ever found.
    detection: Float[np.ndarray, "draws states"]
    #: The days on which transmission changed, and the share of infections that happen before, between and after them.
    change_days: Int[np.ndarray, " changes"]
    kept: Float[np.ndarray, "draws periods"]
    #: The chance that an onset follows its infector's by 1, 2, ... days.
    serial_interval: Float[np.ndarray, " lags"]
    #: The chance that a case that is found is in the data within 0, 1, ... days of its onset. The last is 1.
    reported_by: Float[np.ndarray, " delays"]
    type_of_state: Int[np.ndarray, " states"]
    #: False if all the draws are the same, as they are for stated parameters or a maximum.
    is_uncertain: bool

    @property
    def n_draws(self) -> int:
        return len(self.index_probs)

    @property
    def is_fully_seen(self) -> bool:
        return bool((self.detection == 1).all() and self.reported_by[0] == 1)

    @property
    def is_gamma_poisson(self) -> bool:
        return isinstance(self.offspring, GammaPoisson)

    @cached_property
    def still_to_come(self) -> Float[np.ndarray, " ages"]:
        """The share of the serial interval that lies beyond each age, from 0 days. The last is 0."""
        return np.append(np.cumsum(self.serial_interval[::-1])[::-1], 0)

    def kept_on(self, days: Int[np.ndarray, " days"]) -> Float[np.ndarray, "draws days"]:
        """The share that happen, of the infections whose onset would be on each day."""
        return self.kept[:, np.searchsorted(self.change_days, days, side="right")]

    def offspring_at(self, draw: int) -> Offspring:
        return jax.tree.map(lambda leaf: leaf[draw], self.offspring)


@dataclass(frozen=True, eq=False)
class OpenCluster:
    """The known cases of one cluster, in order of onset."""

    onset: Int[np.ndarray, " cases"]
    #: The states that each case could be in.
    states: Bool[np.ndarray, "cases states"]
    #: The infector's place in these arrays, or `NO_INFECTOR` for an index case or if it is unknown.
    infector: Int[np.ndarray, " cases"]
    is_index: Bool[np.ndarray, " cases"]

    def __len__(self) -> int:
        return len(self.onset)


class Outlook(NamedTuple):
    """What is known of one cluster's future, before the infections that have yet to happen are simulated."""

    #: The probability that no onset comes after day d, given that no case appears until then. From day 0; after the
    #: last day here it is taken to be 1. NaN where it could not be computed.
    prob_over: Float[np.ndarray, "draws days"]
    #: Samples of the *pending* cases: those with an onset after day 0, whose infector's onset was not. They are by
    #: day from day 1, and the last day holds all the later ones.
    pending: Int[np.ndarray, "draws paths future_days states"]
    #: False if the Gibbs sampler was still drifting when it stopped.
    has_converged: bool = True


def by_future_day(values: Float[np.ndarray, "... lags"], days: int) -> Float[np.ndarray, "... future_days"]:
    """Values for days 1, 2, ... as `Outlook.pending` holds them: one for each of `days`, then the sum of the rest."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, max(days + 1 - values.shape[-1], 0))]
    values = np.pad(values, padding)
    return np.concatenate([values[..., :days], values[..., days:].sum(axis=-1, keepdims=True)], axis=-1)
