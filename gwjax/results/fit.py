"""The result of a fit."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import AccuracyWarning, FitWarning
from gwjax.model.laws import process
from gwjax.offspring import Process
from gwjax.results import printing, storage
from gwjax.study import Study

if TYPE_CHECKING:
    import pandas as pd

Arrays = Mapping[str, NDArray[Any]]


class Interval(NamedTuple):
    """A posterior median and central 95% interval, or a maximum and its 95% profile-likelihood interval."""

    estimate: float
    lower: float
    upper: float


def _versions() -> dict[str, str]:
    return {name: version(name) for name in ("gwjax", "jax", "jaxlib", "numpyro", "optax", "arviz", "numpy")}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A fitted study. `print(fit)` shows it; `fit_nuts`, `fit_mle` and `load_fit` make one.

    Attributes:
        study: the data, model and settings, seed included.
        algorithm: "nuts" for a posterior, whichever sampler drew it, or "mle".
        sampler: "nuts" or "batch"; None for a maximum.
        parameters: an `Interval` for each estimated quantity, by label: "R", "susceptibility[adult]", ...
        values: every parameter by name, fixed ones too, as [chains, draws, ...]; a maximum is one draw.
        pointwise: the log-likelihood [chains, draws, kinds] of each kind in `study.clusters.distinct()`.
        methods: how many final-size probabilities each method computed.
        accuracy: the largest error in a cluster's log-likelihood, over the points checked.
        prob_supercritical: the posterior probability that R > 1; None if R differs between groups.
        probabilities: by label, the posterior probability that an R is above 1, or that a ratio is below 1.
        diagnostics: a posterior's "max_r_hat", "min_ess_bulk", "divergences" and more.
        sample_stats, prior: the sampler's statistics, and draws from the prior (NUTS).
        log_likelihood, aic: at the maximum (MLE).
        boundary: the labels whose maximum is at the limit of their range (MLE).
    """

    study: Study
    algorithm: Literal["nuts", "mle"]
    parameters: Mapping[str, Interval]
    values: Arrays
    pointwise: NDArray[np.float64]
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
    versions: Mapping[str, str] = field(default_factory=_versions)

    def __post_init__(self) -> None:
        if self.algorithm == "nuts" and self.sampler is None:  # saved when there was no other
            object.__setattr__(self, "sampler", "nuts")
        if self.prob_supercritical is not None and not self.probabilities and "R" in self.parameters:
            object.__setattr__(self, "probabilities", {"R": self.prob_supercritical})
        object.__setattr__(
            self, "parameters", {label: Interval(*each) for label, each in self.parameters.items()}
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every doubt about the data, the numerics and the estimates."""
        return (*self.study.warnings, *self.accuracy_warnings, *self.fit_warnings)

    def announced(self) -> "Fit":
        for category, messages in (
            (AccuracyWarning, self.accuracy_warnings),
            (FitWarning, self.fit_warnings),
        ):
            for message in messages:
                warnings.warn(message, category, stacklevel=3)
        return self

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ, with a log-likelihood for every cluster: `InferenceData`, or from 1.0 a `DataTree`."""
        return storage.to_arviz(self)

    def draws(self, count: int | None = None) -> dict[str, NDArray[Any]]:
        """The values with chains joined, as [draws, ...]; at most `count` of them, evenly spaced."""
        total = math.prod(self.pointwise.shape[:2])
        chosen = np.linspace(0, total, min(count or total, total), endpoint=False).astype(int)
        return {name: each.reshape(total, *each.shape[2:])[chosen] for name, each in self.values.items()}

    def process(self, values: Mapping[str, Any], at: Mapping[str, object] | None = None) -> Process:
        """The offspring law, index probabilities and detection at one draw; with formulas, `at` some covariates.

        It can be traced, as in `batch_evaluate(lambda draw: f(fit.process(draw).offspring), fit.draws())`.
        """
        return process(self.study, values, at)

    def summary(self) -> "pd.DataFrame":
        """The estimates and intervals, a row for each."""
        import pandas as pd

        return pd.DataFrame(list(self.parameters.values()), pd.Index(list(self.parameters), name="parameter"))

    def to_dict(self) -> dict[str, Any]:
        """What `gwjax fit --json` prints. An unbounded value is None."""
        own = (
            ("sampler", "prob_supercritical", "probabilities", "diagnostics")
            if self.algorithm == "nuts"
            else ("log_likelihood", "aic", "boundary")
        )
        return jsonable(
            {
                "name": self.study.name,
                "algorithm": self.algorithm,
                "parameters": {label: each._asdict() for label, each in self.parameters.items()},
                **{name: getattr(self, name) for name in (*own, "methods", "accuracy", "warnings")},
                "data": self.study.clusters.tally(),
                "notes": self.study.notes,
                "seed": self.study.seed,
                "versions": self.versions,
            }
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `folder/fit.nc`, whole or not at all, for `load_fit` or ArviZ to open."""
        return storage.save(self, Path(folder).expanduser(), overwrite)

    def __str__(self) -> str:
        return printing.describe(self)

    __repr__ = __str__


def load_fit(path: str | os.PathLike[str], **objects: Any) -> Fit:
    """The fit that `Fit.save` or `gwjax fit --out` wrote to a folder.

    Python objects cannot be saved. To compute anything new from a fit that had them, pass its `offspring`
    function and NumPyro `priors` again.
    """
    return Fit(**storage.load(Path(path).expanduser(), objects))


def jsonable(value: Any) -> Any:
    """Plain lists and dicts, with None for what JSON has no number for."""
    if isinstance(value, Mapping):
        return {key: jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
