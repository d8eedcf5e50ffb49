"""The chance that a recorded cluster reaches each size, computed and not simulated."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from gwjax.analysis.sizes import size_tails
from gwjax.checks.dataset import Dataset
from gwjax.evidence.evaluate import log_likelihood_estimate
from gwjax.evidence.sizes.table import Clusters
from gwjax.finalsize.extinction import given_extinction
from gwjax.finalsize.parts import Estimate
from gwjax.inference.batch import batch_evaluate
from gwjax.model.space import Values
from gwjax.shapes import Integers

TOLERANCE = 1e-4


class Tails(NamedTuple):
    #: P(at least this size | recorded). A rule is a number of index cases with a minimum size.
    chances: Float[np.ndarray, "parts draws rules sizes"]
    error: float


def recorded_tails(data: Dataset, rules: Integers, sizes: Integers) -> Tails:
    """`rules` has a row of (seeds, min_size) for each rule."""
    points = {name: own.reshape(-1, *own.shape[2:]) for name, own in data.values.items()}
    chances, error = _to_decimal_places(data, points, rules, sizes)
    if not 2 * error <= TOLERANCE:  # few clusters reach the minimum size
        chances, error = _to_significant_digits(data, points, rules, sizes)
    return Tails(chances.reshape(data.n_parts, data.n_draws, len(rules), len(sizes)), error)


def _to_decimal_places(data: Dataset, points: Values, rules: Integers, sizes: Integers) -> Tails:
    seeds, of_rule = np.unique(rules[:, 0], return_inverse=True)
    asked = np.maximum(np.r_[1, sizes], rules[:, 1:])  # first, the condition itself
    needed, place = np.unique(asked, return_inverse=True)

    def at(draw: Values) -> tuple[Array, Array]:
        law, index_probs, detection = data.process(draw)
        law = given_extinction(law) if data.observation.condition_on_extinction else law
        return size_tails(law, index_probs[None], seeds, needed, detection)

    found, error = batch_evaluate(at, points)
    found = found[:, 0, of_rule[:, None], place.reshape(asked.shape)]
    recorded = found[:, :, :1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return Tails(found[:, :, 1:] / recorded, float((error[:, None, None] / recorded).max()))


def _to_significant_digits(data: Dataset, points: Values, rules: Integers, sizes: Integers) -> Tails:
    """As the likelihood of censored clusters."""
    seeds, min_size = np.repeat(rules, len(sizes), axis=0).T
    censored = Clusters(
        np.zeros((len(min_size), len(data.table.types))),
        untyped=np.maximum(np.tile(sizes, len(rules)), 1 if data.observation.thinned else seeds),
        seeds=seeds,
        min_size=min_size,
        censored=True,
    )

    def at(draw: Values) -> Estimate:
        law, index_probs, detection = data.process(draw)
        conditioned = data.observation.condition_on_extinction
        return log_likelihood_estimate(
            law, censored, index_probs, detection=detection, condition_on_extinction=conditioned
        )

    log_p, error = batch_evaluate(at, points)
    return Tails(np.exp(log_p), float(error.max()))
