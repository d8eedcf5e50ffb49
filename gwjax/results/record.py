"""What a fit found, as plain data: all that its file holds and its printing shows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version
from typing import Any, Literal, NamedTuple

import numpy as np

from gwjax.display import Displayed
from gwjax.shapes import Floats
from gwjax.study import Study

Arrays = Mapping[str, Floats]


class Interval(NamedTuple):
    """A posterior median and central 95% interval, or a maximum and its 95% profile-likelihood interval."""

    estimate: float
    lower: float
    upper: float


def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("gwjax", "jax", "jaxlib", "numpyro", "optax", "arviz", "numpy")}


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record(Displayed):
    """The fields of a `Fit`, which describes them."""

    study: Study
    algorithm: Literal["nuts", "mle"]
    parameters: Mapping[str, Interval]
    values: Arrays
    pointwise: Floats
    methods: Mapping[str, int]
    accuracy: Mapping[str, Any]
    accuracy_warnings: tuple[str, ...] = ()
    fit_warnings: tuple[str, ...] = ()
    prob_supercritical: float | None = None
    sampler: Literal["nuts", "batch"] | None = None
    probabilities: Mapping[str, float] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] | None = None
    sample_stats: Arrays = field(default_factory=dict)
    prior: Arrays = field(default_factory=dict)
    log_likelihood: float | None = None
    aic: float | None = None
    boundary: tuple[str, ...] = ()
    maxima: tuple[Mapping[str, float], ...] = ()
    likelihood_ratio: Mapping[str, float] | None = None
    versions: Mapping[str, str] = field(default_factory=_versions)
    created: str | None = field(default_factory=_now)

    def __post_init__(self) -> None:
        if self.algorithm == "nuts" and self.sampler is None:  # saved when there was no other
            object.__setattr__(self, "sampler", "nuts")
        if self.prob_supercritical is not None and not self.probabilities and "R" in self.parameters:
            object.__setattr__(self, "probabilities", {"R": self.prob_supercritical})
        intervals = {label: Interval(*numbers) for label, numbers in self.parameters.items()}
        object.__setattr__(self, "parameters", intervals)

    @property
    def notes(self) -> tuple[str, ...]:
        """The decisions taken about the data and the model."""
        return self.study.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every doubt about the data, the numerics and the estimates."""
        return (*self.study.warnings, *self.accuracy_warnings, *self.fit_warnings)

    @property
    def n_draws(self) -> int:
        """The draws of all chains together. A maximum is one."""
        return math.prod(self.pointwise.shape[:2])

    def draws(self, count: int | None = None) -> dict[str, Floats]:
        """The values with chains joined, as [draws, ...]; at most `count` of them, evenly spaced."""
        total = self.n_draws
        chosen = np.linspace(0, total, min(count or total, total), endpoint=False).astype(int)
        return {name: array.reshape(total, *array.shape[2:])[chosen] for name, array in self.values.items()}
