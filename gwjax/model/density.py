"""A study's posterior as a pytree: a layout that like studies share, and arrays that hold all their numbers."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.evidence.likelihood import Likelihood
from gwjax.finalsize.estimate import Estimate
from gwjax.model.processes import Law, Predictor, View
from gwjax.model.space import Point, Space, Values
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
class Term:
    """One source's part of the likelihood."""

    view: View
    likelihood: Likelihood
    #: Of the distinct rows, and then 0.
    frequency: Float[PlanArray, " rows"]

    def evaluate(self, law: Law, values: Values) -> Estimate:
        def fitted(column: Float[Array, " planned"]) -> Float[Array, " rows"]:
            column = column[: len(self.frequency)]
            return jnp.where(self.frequency > 0, jnp.pad(column, (0, len(self.frequency) - len(column))), 0)

        return Estimate(*map(fitted, self.likelihood.evaluate(self.view.strata(law, values))))


@pytree
class Lift:
    """Coordinates that keep R above 1 wherever the data have a major outbreak.

    Below 1 the likelihood is 0, and a sampler that meets that wall diverges. So R is raised throughout until its
    least value among those strata has gone from r to 1 + r. The prior is the same, and so is the posterior.
    """

    #: 1 at the coordinates that together scale R.
    direction: Float[Array, " size"]
    #: For each source, the strata that have a major outbreak; None if none has.
    has_major: tuple[Bool[Array, " strata"] | None, ...]


@pytree
class Report:
    """How the reported values follow from the parameters."""

    #: Each parameter that has a formula, at its levels.
    levels: tuple[Predictor, ...]
    #: If R must be worked out from the law, those of the law's parameters that differ among R's levels.
    of_derived_R: tuple[Predictor, ...] | None
    renames_R: bool = static()
    #: Where each quantity stands when the values are flattened and joined, in the order of their names.
    places: Int[Array, " quantities"]

    def with_levels(self, values: Values, xp: ModuleType) -> Values:
        found = dict(values)
        for predictor in self.levels:
            found[predictor.name] = predictor(values, xp)
            if (logs := values.get(f"{predictor.name}_log_ratio")) is not None:
                found[f"{predictor.name}_ratio"] = xp.exp(logs)
        if self.renames_R:
            found[CUSTOM_R] = found.pop("R")
        return found

    def quantities(self, values: Values) -> Float[Array, " quantities"]:
        return jnp.concatenate([values[name].ravel() for name in sorted(values)])[self.places]

    def complete(self, law: Law, values: Values) -> Values:
        found = self.with_levels(values, jnp)
        if self.of_derived_R is None:
            return found
        if law.custom is None:
            return found | {"R": law.radius(values, jnp)}

        def R_at(own: Values) -> Float[Array, ""]:
            return law(values | own).reproduction_number

        varied = {predictor.name: predictor(values) for predictor in self.of_derived_R}
        return found | {"R": jax.vmap(R_at, in_axes=-1)(varied) if varied else R_at({})}


@pytree
class Density:
    """Functions of an unconstrained point. It holds no label, so pass it to `jit` as an argument."""

    space: Space
    law: Law
    terms: tuple[Term, ...]
    lift: Lift | None
    report: Report

    def log_prior(self, point: Point) -> Float[Array, ""]:
        """Up to a constant, on the coordinates."""
        return self.constrain(point)[1]

    def log_likelihood(self, point: Point) -> Float[Array, ""]:
        values, _ = self.constrain(point)
        totals = [(term.frequency * term.evaluate(self.law, values).log_p).sum() for term in self.terms]
        return sum(totals[1:], totals[0])

    def values(self, point: Point) -> Values:
        """`Evaluation.values`, without the likelihood."""
        return self.report.complete(self.law, self.constrain(point)[0])

    def evaluate(self, point: Point) -> Evaluation:
        parameters, log_prior = self.constrain(point)
        estimates = [term.evaluate(self.law, parameters) for term in self.terms]
        log_rows, error = map(jnp.concatenate, zip(*estimates, strict=True))
        values = self.report.complete(self.law, parameters)
        quantities = self.report.quantities(values)
        return Evaluation(values, quantities, values["R"].ravel(), log_prior, log_rows, error)

    def constrain(self, point: Point, xp: ModuleType = jnp) -> tuple[Values, Float[Array, "..."]]:
        """The parameters by name, and the log-prior."""
        point, log_slope = xp.asarray(point), 0
        if self.lift is not None:
            least = self.least_log_R(self.space.constrain(point, xp)[0], xp)
            rise = xp.logaddexp(0, -least)
            point, log_slope = point + rise[..., None] * self.lift.direction, -rise
        values, log_prior = self.space.constrain(point, xp)
        return self.with_centre(values, xp), log_prior + log_slope

    def with_centre(self, values: Values, xp: ModuleType) -> Values:
        """A formula for the R of a free mean matrix moves it from that matrix's spectral radius."""
        if "R_centre" in values or all(predictor.name != "R" for predictor in self.report.levels):
            return values
        return values | {"R_centre": self.law.radius(values, xp)}

    def least_log_R(self, values: Values, xp: ModuleType) -> Float[Array, "..."]:
        """Among the strata that have a major outbreak, as their sources see them."""
        assert self.lift is not None
        values, least = self.with_centre(values, xp), []
        for term, has_major in zip(self.terms, self.lift.has_major, strict=True):
            if has_major is None:
                continue
            varied = term.view.varied(values, xp)
            if "R" not in varied:
                varied["R"] = (values["R"] if self.law.is_scaled else self.law.radius(values, xp))[..., None]
            if kept := term.view.same_sequence:
                varied["R"] = varied["R"] * (varied[kept] if kept in varied else values[kept][..., None])
            least.append(xp.where(has_major, xp.log(varied["R"]), np.inf).min(axis=-1))
        return xp.stack(least).min(axis=0)
