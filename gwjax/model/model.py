"""The one model that both kinds of fit use: a study as functions of an unconstrained vector."""

from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.finalsize.first.plan import Setting
from gwjax.likelihood.evaluate import Likelihood
from gwjax.model.laws import Process, assemble, process
from gwjax.model.priors import Unknown
from gwjax.study import Study


class Evaluation(NamedTuple):
    """All that a fit records at a point; the leading axes are those of the points."""

    values: dict[str, Any]
    R: Any
    log_prior: Any
    #: The log-likelihood of one cluster of each distinct kind, and its error.
    log_rows: Any
    error: Any
    stood_in: Any


class Model:
    """A study, planned. Making one refuses data that would be too large to compute."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.unknowns = [Unknown(each, len(study.types)) for each in study.parameters if each.fixed is None]
        ends = np.cumsum([0, *(unknown.size for unknown in self.unknowns)])
        self.places = [slice(start, end) for start, end in pairwise(ends)]
        self.size = int(ends[-1])
        self.dtype = np.dtype(jnp.result_type(float))
        if self.size == 0:
            raise InputError("Every parameter is fixed, so there is nothing to fit. Leave one free.")
        if study.offspring is not None:  # once outside `jit`, where a faulty PGF can be refused
            self.process(
                np.median(self.prior_points(np.random.default_rng(0), 101), axis=0).astype(self.dtype)
            )
        if (
            study.contact_matrix is not None
            and not np.linalg.matrix_power(study.contact_matrix, len(study.types)).any()
        ):
            raise InputError(
                "The contact matrix allows no lasting transmission, so it has no R to scale. Check it."
            )
        shapes = jax.eval_shape(self.process, np.zeros(self.size, self.dtype))
        setting = Setting.of(shapes.offspring, study.method, shapes.detection)  # type: ignore[arg-type]
        self.likelihood = Likelihood(study.clusters, setting, study.untyped, study.condition_on_extinction)  # type: ignore[arg-type]

    def values(self, point: Any) -> dict[str, Array]:
        free = (
            unknown.constrain(point[place]) for unknown, place in zip(self.unknowns, self.places, strict=True)
        )
        entries = [
            next(free) if each.fixed is None else jnp.asarray(each.fixed, self.dtype)
            for each in self.study.parameters
        ]
        return assemble(self.study.parameters, entries, len(self.study.types), jnp.stack)

    def process(self, point: Any) -> Process:
        return process(self.study, self.values(point))

    def log_likelihood(self, point: Array) -> Array:
        return self.likelihood.value(*self.process(point))

    def log_prior(self, point: Array) -> Array:
        terms = [
            unknown.log_prior(point[place]) for unknown, place in zip(self.unknowns, self.places, strict=True)
        ]
        return sum(terms[1:], terms[0])

    def evaluate(self, point: Array) -> Evaluation:
        values = self.values(point)
        laws = process(self.study, values)
        estimate, stood_in = self.likelihood.evaluate(*laws)
        R = laws.offspring.reproduction_number
        return Evaluation(values, R, self.log_prior(point), estimate.log_p, estimate.error, stood_in)

    def prior_points(self, rng: np.random.Generator, count: int) -> NDArray[np.float64]:
        return np.hstack([unknown.unconstrain(unknown.sample(rng, count)) for unknown in self.unknowns])

    def starting_points(self, rng: np.random.Generator, count: int) -> NDArray[Any]:
        """Points spread about the prior's centre: far enough apart to disagree, and short of its wild tails."""
        lower, centre, upper = np.quantile(self.prior_points(rng, 400), [0.1, 0.5, 0.9], axis=0)
        spread = np.minimum((upper - lower) / 2, 1.5)
        return (centre + spread * rng.uniform(-1, 1, (count, self.size))).astype(self.dtype)

    def usable(self, starts: Evaluation) -> NDArray[np.intp]:
        """Which starting points have a finite likelihood and prior; if none has, the reason is raised."""
        finite = np.isfinite(starts.log_rows)
        good = finite.all(axis=1) & np.isfinite(starts.log_prior)
        if good.any():
            return np.flatnonzero(good)
        if np.isnan(starts.log_rows).any() or finite.all():
            raise InputError(
                "The model gave NaN at every starting point. Check the priors and the fixed values."
            )
        raise InputError(
            f"{self.likelihood.distinct.describe(int(np.argmin(finite.sum(axis=0))))} is impossible under this model. "
            "Check for zeros in the contact matrix or the fixed values, and for a major outbreak with R held below 1."
        )
