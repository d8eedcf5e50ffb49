"""How many observations fall in each band of outcomes: in the data, and in replicated data sets."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from gwjax.analysis.summaries import at_each_draw, central
from gwjax.checks.replicates import Dataset, Replicates
from gwjax.evidence.evaluate import log_likelihood_estimate
from gwjax.evidence.sentinel import unnoticed
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.finalsize.estimate import Estimate
from gwjax.finalsize.extinction import given_extinction
from gwjax.finalsize.totals import size_tails
from gwjax.inference.batch import evaluate_locally
from gwjax.model.processes import ProcessModel
from gwjax.model.space import Values
from gwjax.offspring import Process
from gwjax.shapes import Flags, Floats, Integers, unique_rows

TOLERANCE = 1e-4
_EDGES = np.array([1, 2, 3, 5, 10, 20, 50, 100, 200])
_LARGEST_TAIL = 256
_REPLICATES = 4000


class Tails(NamedTuple):
    #: P(at least this size | recorded). A rule is a number of index cases with a minimum size.
    chances: Float[np.ndarray, "parts draws rules sizes"]
    error: float


def recorded_tails(data: Dataset, rules: Integers, sizes: Integers) -> Tails:
    """`rules` has a row of (seeds, min_size) for each rule."""
    points: Values = {name: array.reshape(-1, *array.shape[2:]) for name, array in data.values.items()}
    chances, error = _to_decimal_places(data, points, rules, sizes)
    if not 2 * error <= TOLERANCE:  # few clusters reach the minimum size
        chances, error = _to_significant_digits(data, points, rules, sizes)
    return Tails(chances.reshape(data.n_parts, data.n_draws, len(rules), len(sizes)), error)


def _to_decimal_places(data: Dataset, points: Values, rules: Integers, sizes: Integers) -> Tails:
    seeds, of_rule = np.unique(rules[:, 0], return_inverse=True)
    asked = np.maximum(np.r_[1, sizes], rules[:, 1:])  # first, the condition itself
    needed, place = np.unique(asked, return_inverse=True)

    constants = {"observation": data.observation, "seeds": seeds, "sizes": needed}
    found, error = at_each_draw(
        _tails_at, data.model, points, keep=data.model.offspring.is_built_in, **constants
    )
    found = found[:, 0, of_rule[:, None], place.reshape(asked.shape)]
    recorded = found[:, :, :1]
    with np.errstate(divide="ignore", invalid="ignore"):
        return Tails(found[:, :, 1:] / recorded, float((error[:, None, None] / recorded).max()))


def _tails_at(
    model: ProcessModel, draw: Values, *, observation: Observation, seeds: Integers, sizes: Integers
) -> tuple[Array, Array]:
    def tails_of(process: Process) -> tuple[Array, Array]:
        return size_tails(process.offspring, process.index_probs[None], seeds, sizes, process.detection)

    process = model.observed(draw).by_generation()
    if observation.condition_on_extinction:
        process = process._replace(offspring=given_extinction(process.offspring))
    tails, error = tails_of(process)
    if not observation.sentinel:
        return tails, error
    chance, missed = unnoticed(process)
    missed_tails, missed_error = tails_of(missed)
    return tails - (chance**seeds)[None, :, None] * missed_tails, error + missed_error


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
        offspring, index_probs, detection = process = data.process(draw)
        return log_likelihood_estimate(
            offspring,
            censored,
            index_probs,
            detection=detection,
            condition_on_extinction=data.observation.condition_on_extinction,
            early=process.early,
            sentinel=process.parameters.get("sentinel"),
        )

    log_p, error = evaluate_locally(at, points)
    return Tails(np.exp(log_p), float(error.max()))


class Bands(ABC):
    """One data set's bands.

    Attributes:
        as_large: for each row, the chance of an outcome as large; NaN where that was not computed.
        error: of the chance of a band.
    """

    def __init__(self, data: Dataset, least: int, reached: Integers, is_endless: Flags) -> None:
        self._data, self._outcomes = data, data.table.outcomes()
        self._edges = edges = self._edges_from(least)
        self.as_large, self.error = np.full(len(data.table), np.nan), 0.0
        self._lowest = np.where(is_endless, len(edges) - 1, self._band_of(reached))
        self._highest = np.maximum(self._band_of(data.table.upper_bounds()), self._lowest)

    @abstractmethod
    def _predicted(self, chosen: Flags, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """For some rows of the table, the count to expect in each band, and the counts [replicates, bands]."""

    def table(self, chosen: Flags, rng: np.random.Generator) -> pd.DataFrame:
        expected, replicated = self._predicted(chosen, rng)
        lower, _, upper = central(replicated).round().astype(int)
        edges, frequency = self._edges, self._data.table.frequency * chosen
        bands, low, high = np.arange(len(edges)), self._lowest[:, None], self._highest[:, None]
        observed, at_most = (
            frequency @ ((low == bands) & (high == bands)),
            frequency @ ((low <= bands) & (bands <= high)),
        )
        names = [f"{a}" if b == a else f"{a}-{b}" for a, b in zip(edges[:-1], edges[1:] - 1, strict=True)]
        return pd.DataFrame(
            {
                "band": [*names, f"{edges[-1]}+"],
                "smallest": edges,
                "observed": observed,
                "observed_at_most": at_most,
                "expected": expected,
                "lower": lower,
                "upper": upper,
                "outside": (at_most < lower) | (observed > upper),
                "source": self._data.name,
                "outcome": self._outcomes.name,
            }
        )

    def _band_of(self, outcomes: Integers | Floats) -> Integers:
        return np.maximum(np.searchsorted(self._edges, outcomes, "right") - 1, 0)

    def _edges_from(self, least: int) -> Integers:
        """The least outcome in each band. The last starts past the data, unless censoring hides what is there."""
        edges = np.r_[least, _EDGES[least < _EDGES]] if least < 20 else least - 1 + _EDGES
        values, upper = self._outcomes.values, self._data.table.upper_bounds()
        is_binned = np.isfinite(upper) & (upper > values)
        if is_binned.any():  # no band begins inside a bin, and one begins after each
            edges = np.union1d(edges, upper[is_binned].astype(np.int64) + 1)
            splits_a_bin = (values[is_binned, None] < edges) & (edges <= upper[is_binned, None])
            edges = edges[~splits_a_bin.any(axis=0) | (edges == least)]
        is_hidden = (np.isinf(upper) & (values == values.max())).any()
        return edges[: max(np.searchsorted(edges, values.max(), "right") + (0 if is_hidden else 1), 2)]


class SizeBands(Bands):
    """Final sizes, whose chances can be computed."""

    def __init__(self, data: Dataset, clusters: Clusters) -> None:
        least = np.maximum(clusters.min_size, 1 if data.observation.thinned else clusters.seeds).min()
        super().__init__(data, least, np.maximum(clusters.sizes, clusters.min_size), clusters.major)
        rules = np.column_stack([clusters.seeds, clusters.min_size])
        first, self._rule = unique_rows(rules)
        is_known = ~clusters.major & (clusters.sizes <= max(self._edges[-1], _LARGEST_TAIL))
        sizes = np.unique(np.r_[self._edges, clusters.sizes[is_known]])
        tails, self.error = recorded_tails(data, rules[first], sizes)

        chances = -np.diff(tails[..., np.searchsorted(sizes, self._edges)].astype(float), axis=-1, append=0)
        self._chances = chances.clip(min=0) / chances.clip(min=0).sum(axis=-1, keepdims=True)
        place = np.searchsorted(sizes, np.where(is_known, clusters.sizes, 0))
        self.as_large = np.where(is_known, tails.mean(axis=1)[data.part, self._rule, place], np.nan)

    def _predicted(self, chosen: Flags, rng: np.random.Generator) -> tuple[Floats, Floats]:
        n_parts, n_draws, n_rules, _ = self._chances.shape
        counts = np.zeros((n_parts, n_rules), np.int64)
        np.add.at(counts, (self._data.part, self._rule), self._data.table.frequency * chosen)
        draws = np.resize(np.arange(n_draws), max(_REPLICATES, n_draws))
        replicated = [
            rng.multinomial(counts[part, rule], self._chances[part, draws, rule])
            for part, rule in np.argwhere(counts)
        ]
        return np.einsum("pr,prb->b", counts, self._chances.mean(axis=1)), np.sum(
            replicated, axis=0, dtype=float
        )


class SimulatedBands(Bands):
    """Any other evidence."""

    def __init__(self, data: Dataset, copies: Replicates) -> None:
        values = data.table.outcomes().values
        super().__init__(
            data, int(min(values.min(), copies.outcomes.min())), values, np.zeros(len(values), bool)
        )
        self._rows, self._bands = copies.rows, self._band_of(copies.outcomes)

    def _predicted(self, chosen: Flags, rng: np.random.Generator) -> tuple[Floats, Floats]:
        bands = self._bands[:, chosen[self._rows]]
        counts = np.array([np.bincount(drawn, minlength=len(self._edges)) for drawn in bands])
        # Only a sample of a very large table is simulated.
        scaled = counts * (self._data.table.frequency @ chosen) / max(bands.shape[1], 1)
        return scaled.mean(axis=0), scaled
