"""Features of a data set beside the same in its replicates: its mix of types, and how much it spreads."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gwjax.checks.replicates import Dataset, Replicates
from gwjax.checks.rows import FALSE_ALARMS
from gwjax.shapes import Flags, Floats, Integers

#: An outcome counts up to this much above the least, so that one huge cluster cannot decide a mean.
_REACH = 20


class Feature(NamedTuple):
    source: str
    name: str
    #: Censoring and wide labels can leave its observed value open.
    observed: float
    observed_at_most: float
    replicated: Floats
    #: How many cases or observations it is taken over.
    size: int
    is_share: bool = True

    @property
    def expected(self) -> float:
        return float(np.mean(self.replicated))

    @property
    def nearest(self) -> float:
        """Of the values that the data allow, the nearest to what is expected."""
        return float(np.clip(self.expected, self.observed, self.observed_at_most))

    @property
    def range(self) -> tuple[float, float]:
        """Of 95% of the replicates."""
        lower, upper = np.quantile(self.replicated, [0.025, 0.975], method="inverted_cdf")
        return float(lower), float(upper)

    @property
    def is_outside(self) -> bool:
        lower, upper = self.range
        return self.observed_at_most < lower - 1e-9 or self.observed > upper + 1e-9

    def surprise(self, n_features: int) -> float:
        """Above 1 if, among so many features, none should lie so far from its replicates."""
        if self.replicated.min() <= self.nearest <= self.replicated.max():
            return 0.0
        # On these scales, the noise of a count is about the same whatever is expected.
        roots = np.sqrt(np.r_[self.nearest, self.replicated])
        observed, replicated = np.split(np.arcsin(roots.clip(max=1)) if self.is_share else roots, [1])
        noise = max(replicated.std(), 0.5 / np.sqrt(self.size))
        # Few replicates give a rough spread, which takes a wider margin (the first term of Student's t).
        normal = NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * n_features))
        margin = normal + (normal**3 + normal) / (4 * len(replicated))
        return float(abs(observed.item() - replicated.mean()) / (margin * noise))


class Mix(NamedTuple):
    """The share of one type, or of one class of types, among the cases that have a label."""

    feature: Feature
    cases: int
    labelled: int


def mix_of_types(data: Dataset, copies: Replicates, rng: np.random.Generator) -> list[Mix]:
    table, counts = data.table, data.table.labelled_cases()
    if copies.cases is None or counts is None:
        return []
    names, allowed, by_label = counts
    observed = table.frequency @ by_label
    is_labelled = rng.random(copies.outcomes.shape) < _share_labelled(data, by_label, copies.outcomes)
    cases = (copies.cases * is_labelled[..., None]).sum(axis=1)
    cases = cases[cases.any(axis=1)]
    if not observed.any() or len(cases) < len(copies.outcomes) / 2:
        return []
    found, labelled = [], int(observed.sum())
    for name, members in _kinds_recorded(names, allowed, observed):
        surely, perhaps = observed @ ~(allowed @ ~members), observed @ (allowed @ members)
        shares = cases @ members / cases.sum(axis=1)
        feature = Feature(data.name, name, int(surely) / labelled, int(perhaps) / labelled, shares, labelled)
        found.append(Mix(feature, int(surely), labelled))
    return found


def spread(data: Dataset, copies: Replicates) -> Iterator[Feature]:
    """The mean outcome, which shows R, and the share that have the least, which shows k as well."""
    name, values, _ = data.table.outcomes()
    least, weights = int(min(values.min(), copies.outcomes.min())), data.table.frequency
    most = least + _REACH

    def observed(outcomes: Integers | Floats | Flags) -> float:
        return float(np.average(outcomes, weights=weights))

    low, high = np.minimum(values, most), np.minimum(data.table.upper_bounds(), most)
    size = len(copies.rows)
    means = np.minimum(copies.outcomes, most).mean(axis=1)
    yield Feature(
        data.name, f"mean {name} (counted up to {most})", observed(low), observed(high), means, size, False
    )
    shares = (copies.outcomes == least).mean(axis=1)
    yield Feature(
        data.name, f"share with {name} {least}", observed(high == least), observed(low == least), shares, size
    )


def _share_labelled(data: Dataset, by_label: Integers, outcomes: Integers) -> Floats:
    """For each of `outcomes`, the share of cases with a label in the observations of about that size.

    Large clusters have other types than small ones, and often fewer labels.
    """
    sizes, frequency = data.table.outcomes().values, data.table.frequency
    bands = np.log2(np.maximum(sizes, 1)).round().astype(int)
    cases, labelled = (np.bincount(bands, frequency * count) for count in (sizes, by_label.sum(axis=1)))
    if not (seen := np.flatnonzero(cases)).size:
        return np.zeros(outcomes.shape)
    return np.interp(np.log2(np.maximum(outcomes, 1)).round(), seen, labelled[seen] / cases[seen])


def _kinds_recorded(
    names: tuple[str, ...], allowed: Flags, observed: Integers
) -> Iterator[tuple[str, Flags]]:
    """The types, but a class in place of those that are only ever recorded as that class."""
    n_types = allowed.shape[1]
    is_class = np.arange(len(names)) >= n_types
    stands_in = is_class & (observed > 0) & ~(allowed @ (observed[:n_types] > 0))
    is_shown = np.r_[~allowed[stands_in].any(axis=0), stands_in[n_types:]]
    for label in sorted(np.flatnonzero(is_shown), key=lambda label: allowed[label].argmax()):
        yield names[label], allowed[label]
