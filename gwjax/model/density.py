"""A study's posterior as a pytree: a layout that like studies share, and arrays that hold all their numbers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.likelihood import Likelihood
from gwjax.evidence.sentinel import SentinelLikelihood
from gwjax.finalsize.estimate import Estimate
from gwjax.model.processes import OffspringModel, Predictor, ProcessModel
from gwjax.model.space import Point, Space, Values
from gwjax.offspring.host import array_module
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.study.vectors import CUSTOM_R


class Evaluation(NamedTuple):
    """All that a fit records at a point; the leading axes are those of the points."""

    #: Every parameter by name, and R. One with a formula has its levels as its last axis.
    values: Values
    #: The value of each of `Model.quantities`.
    quantities: Float[PlanArray, "... quantities"]
    #: R in each group, or the one R.
    R: Float[PlanArray, "... groups"]
    log_prior: Float[PlanArray, "..."]
    #: The log-likelihood of one observation from each distinct row of each source, and its error.
    log_rows: Float[PlanArray, "... rows"]
    error: Float[PlanArray, "... rows"]


@pytree
class SourceLikelihood:
    """One source's factor of the likelihood, as a function of the parameters."""

    model: ProcessModel
    likelihood: Likelihood | SentinelLikelihood
    #: Of the distinct rows, and then 0 as padding.
    frequency: Float[PlanArray, " rows"]
    condition_on_extinction: bool = static()

    def evaluate(self, values: Values) -> Estimate:
        def resized(column: Float[Array, " planned"]) -> Float[Array, " rows"]:
            column = column[: len(self.frequency)]
            return jnp.where(self.frequency > 0, jnp.pad(column, (0, len(self.frequency) - len(column))), 0)

        return Estimate(*map(resized, self.likelihood.evaluate(self.model.strata(values).by_generation())))


@pytree
class SupercriticalShift:
    """A change of coordinates that keeps R above 1 wherever the data have a major outbreak.

    Below 1 the likelihood is 0, and a sampler that meets that wall diverges. Let r be the least R among those
    strata. Adding log(1 + 1 / r) to log R in all strata takes r to 1 + r, with the Jacobian r / (1 + r). The prior
    is the same, and so is the posterior.
    """

    #: 1 at the coordinates that together scale R.
    direction: Float[PlanArray, " size"]
    #: For each source, the strata that have a major outbreak; None if none has.
    has_major: tuple[Bool[PlanArray, " strata"] | None, ...]


@pytree
class Reporting:
    """How the reported values follow from the parameters."""

    #: Each parameter that has a formula, at its levels.
    levels: tuple[Predictor, ...]
    #: If R must be worked out from the offspring distribution, those of its parameters that differ among R's levels.
    of_derived_R: tuple[Predictor, ...] | None
    renames_R: bool = static()
    #: Where each quantity stands when the values are flattened and joined, in the order of their names.
    places: Int[PlanArray, " quantities"]

    def with_levels(self, values: Values) -> Values:
        found = dict(values)
        for predictor in self.levels:
            found[predictor.name] = predictor(values)
            if (logs := values.get(f"{predictor.name}_log_ratio")) is not None:
                found[f"{predictor.name}_ratio"] = array_module(logs).exp(logs)
        if self.renames_R:
            found[CUSTOM_R] = found.pop("R")
        return found

    def quantities(self, values: Values) -> Float[Array, " quantities"]:
        return jnp.concatenate([values[name].ravel() for name in sorted(values)])[self.places]

    def complete(self, offspring: OffspringModel, values: Values) -> Values:
        """`with_levels`, and R if it is not a parameter."""
        found = self.with_levels(values)
        if self.of_derived_R is None:
            return found
        if offspring.custom is None:
            return found | {"R": offspring.radius(values)}

        def R_at(level: Values) -> Float[Array, ""]:
            return offspring(values | level).reproduction_number

        varied = {predictor.name: predictor(values) for predictor in self.of_derived_R}
        return found | {"R": jax.vmap(R_at, in_axes=-1)(varied) if varied else R_at({})}


@pytree
class Density:
    """Functions of an unconstrained point. It holds no label, so pass it to `jit` as an argument."""

    space: Space
    offspring: OffspringModel
    terms: tuple[SourceLikelihood, ...]
    shift: SupercriticalShift | None
    report: Reporting

    def logdensity(self, point: Point) -> Float[Array, ""]:
        """The log of the posterior's density on the coordinates, up to a constant."""
        values, log_prior = self.constrain(jnp.asarray(point))
        return log_prior + self.log_likelihood_of(values)

    def log_prior(self, point: Point) -> Float[Array, ""]:
        """Up to a constant, on the coordinates."""
        return self.constrain(jnp.asarray(point))[1]

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        return self.log_likelihood_of(self.constrain(jnp.asarray(point))[0])

    def log_likelihood_of(self, parameters: Values) -> Float[Array, ""]:
        totals = [(term.frequency * term.evaluate(parameters).log_p).sum() for term in self.terms]
        return sum(totals[1:], totals[0])

    def values(self, point: Point) -> Values:
        """`Evaluation.values`, without the likelihood."""
        return self.report.complete(self.offspring, self.constrain(jnp.asarray(point))[0])

    def evaluate(self, point: Point) -> Evaluation:
        return self.evaluate_at(*self.constrain(jnp.asarray(point)))

    def evaluate_at(self, parameters: Values, log_prior: Float[Array, ""]) -> Evaluation:
        estimates = [term.evaluate(parameters) for term in self.terms]
        log_rows, error = map(jnp.concatenate, zip(*estimates, strict=True))
        values = self.report.complete(self.offspring, parameters)
        quantities = self.report.quantities(values)
        return Evaluation(values, quantities, values["R"].ravel(), log_prior, log_rows, error)

    def log_R_of_strata(self, point: Point) -> Float[Array, " strata"]:
        """log R as each source that is conditioned on extinction sees it, in each of its strata.

        Such a source cannot tell a process from its dual, which lies on the other side of R = 1.
        """
        values, _ = self.constrain(jnp.asarray(point))
        by_source = [
            term.model.strata(values).map(lambda process: process.offspring.reproduction_number)
            for term in self.terms
            if term.condition_on_extinction
        ]
        return jnp.log(jnp.concatenate(by_source))

    def constrain(self, point: Point) -> tuple[Values, Float[Array, "..."]]:
        """The parameters by name, and the log-prior. In NumPy, the point may have leading axes."""
        log_jacobian = 0
        if self.shift is not None:
            rise = array_module(point).logaddexp(0, -self.least_log_R(self.space.constrain(point)[0]))
            point, log_jacobian = point + rise[..., None] * self.shift.direction, -rise
        values, log_prior = self.space.constrain(point)
        return self.with_centre(values), log_prior + log_jacobian

    def with_centre(self, values: Values) -> Values:
        """A formula for the R of a free mean matrix moves it from that matrix's spectral radius."""
        if "R_centre" in values or all(predictor.name != "R" for predictor in self.report.levels):
            return values
        return values | {"R_centre": self.offspring.radius(values)}

    def least_log_R(self, values: Values) -> Float[PlanArray, "..."]:
        """Among the strata that have a major outbreak, as their sources see them."""
        assert self.shift is not None
        values, xp, least = self.with_centre(values), array_module(values), []
        for term, has_major in zip(self.terms, self.shift.has_major, strict=True):
            if has_major is None:
                continue
            varied = term.model.varied(values)
            R = varied.get("R")
            if R is None:
                R = (values["R"] if self.offspring.is_scaled else self.offspring.radius(values))[..., None]
            if kept := dict(term.model.bindings).get("same_sequence"):
                R = R * (varied[kept] if kept in varied else values[kept][..., None])
            least.append(xp.where(has_major, xp.log(R), np.inf).min(axis=-1))
        return xp.stack(least).min(axis=0)
