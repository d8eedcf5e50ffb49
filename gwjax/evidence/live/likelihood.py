"""The likelihoods of what has been seen so far: counts given each cluster's start, links, and secondary cases."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Integer

from gwjax.evidence.likelihood import Likelihood, conditional
from gwjax.evidence.live.cells import rows_of
from gwjax.evidence.live.contour import Contour, with_changes
from gwjax.evidence.live.simulate import replicate_secondary_cases, replicate_sizes
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import SETTLED
from gwjax.evidence.live.traced import Exposures, SecondaryCasesSoFar, TreesSoFar
from gwjax.evidence.secondary.infectors import typed_infectors
from gwjax.evidence.secondary.likelihood import SecondaryLikelihood
from gwjax.evidence.table import Observation
from gwjax.evidence.trees.likelihood import CompleteTrees
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.offspring import Process, Strata
from gwjax.pytrees import PlanArray, pytree
from gwjax.shapes import Integers, padded

#: A case that fell ill today has had no time to infect anyone. This share keeps the log of its mean finite.
_NO_TIME = 1e-15
_LEAST_EXPOSURES = 128


@pytree
class SizeSoFarLikelihood(Likelihood[SizesSoFar]):
    """Each cluster's probability at its age, divided by the chance that it would have been recorded by then."""

    kind = SizesSoFar.kind

    contour: Contour
    #: Each row's place among the contour's values, and that of its divisor. -1 is certainty, which pads the rows.
    place: Integer[PlanArray, " rows"]
    condition: Integer[PlanArray, " rows"]
    log_orders: Float[PlanArray, " rows"]
    is_settled: Bool[PlanArray, " rows"]

    @classmethod
    def plan(
        cls, table: SizesSoFar, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        rows = rows_of(table, stratum, observation, situation)
        contour, place = Contour.plan(rows.layout)
        place = np.append(place, -1).astype(np.int32)
        length = situation.room_for(len(table), table.least_rows)
        planned = cls(
            contour,
            padded(place[rows.cell], length, -1),
            padded(place[rows.condition], length, -1),
            padded(rows.log_orders.astype(situation.dtype), length, 0),
            padded(rows.is_settled, length, False),
        )
        return planned, {"contour": len(rows.layout.cells)}

    def evaluate(self, strata: Strata) -> Estimate:
        log_p, error = _quotient(self.contour.evaluate(strata), self.place, self.condition)
        none = np.zeros(strata.n_types, strata.dtype)
        no_offspring = jax.lax.stop_gradient(strata).map(lambda process: process.offspring.pgf(none)).min()
        return Estimate(
            log_p + self.log_orders, error + jnp.where(self.is_settled, SETTLED / no_offspring, 0)
        )

    replicate = staticmethod(replicate_sizes)


class _Thinning(NamedTuple):
    """`Exposures`, planned."""

    stratum: Integer[PlanArray, "pairs periods"]
    elapsed: Float[PlanArray, "pairs periods"]

    @classmethod
    def plan(cls, exposures: Exposures, situation: Situation) -> Self:
        length = situation.room_for(len(exposures.stratum), _LEAST_EXPOSURES)
        stratum, elapsed = exposures.stratum.astype(np.int32), exposures.elapsed.astype(situation.dtype)
        return cls(padded(stratum, length), padded(elapsed, length))

    def of(self, strata: Strata) -> Strata:
        """A process for each pair, whose offspring are those so far."""

        def thinned(stratum: PlanArray, elapsed: PlanArray) -> Process:
            process, relative = with_changes(strata, stratum)
            kept = jnp.maximum((elapsed * relative).sum(), _NO_TIME)
            return process._replace(offspring=process.offspring.thinned(kept))

        return Strata(jax.vmap(thinned)(self.stratum, self.elapsed))


@pytree
class TreeSoFarLikelihood(Likelihood[TreesSoFar]):
    """A product over the cases, each with its thinned offspring, divided by the chance of being recorded."""

    kind = TreesSoFar.kind

    trees: CompleteTrees | None
    thinning: _Thinning | None
    #: See `TreesSoFar.by_size`.
    sizes: SizeSoFarLikelihood | None
    #: Each row's place among the trees' values and then the sizes', and that of its divisor. -1 is certainty.
    place: Integer[PlanArray, " rows"]
    condition: Integer[PlanArray, " rows"]

    @classmethod
    def plan(
        cls, table: TreesSoFar, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        table.check(observation)
        place, condition = np.full((2, situation.room_for(len(table), table.least_rows)), -1, np.int32)
        trees, thinning, sizes, methods = None, None, None, Counter[str]()
        is_linked = table.has_all_links
        if len(rows := np.flatnonzero(is_linked)):
            undated, by_case, exposures = table.take(rows).linked(stratum[rows])
            trees, of_trees = CompleteTrees.plan(undated, by_case, situation)
            thinning, place[rows] = _Thinning.plan(exposures, situation), np.arange(len(rows))
            methods.update(of_trees)
        by_size, rows = table.by_size()
        if by_size is not None:
            sizes, of_sizes = SizeSoFarLikelihood.plan(by_size, stratum[rows], observation, situation)
            places = np.arange(len(rows)) + (0 if trees is None else len(trees.log_orders))
            place[rows[~is_linked[rows]]] = places[~is_linked[rows]]
            condition[rows[is_linked[rows]]] = places[is_linked[rows]]
            methods.update(of_sizes)
        return cls(trees, thinning, sizes, place, condition), dict(methods)

    def evaluate(self, strata: Strata) -> Estimate:
        parts = []
        if self.trees is not None and self.thinning is not None:
            parts.append(self.trees.evaluate(self.thinning.of(strata)))
        if self.sizes is not None:
            parts.append(self.sizes.evaluate(strata))
        values = Estimate(*map(jnp.concatenate, zip(*parts, strict=True)))
        return _quotient(values, self.place, self.condition)

    replicate = staticmethod(replicate_sizes)  # type: ignore[assignment]  # only the sizes are checked


@pytree
class SecondarySoFarLikelihood(Likelihood[SecondaryCasesSoFar]):
    kind = SecondaryCasesSoFar.kind

    counts: SecondaryLikelihood
    thinning: _Thinning

    @classmethod
    def plan(
        cls, table: SecondaryCasesSoFar, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        exposures = Exposures.of(stratum, table.age, table.timing)
        counts, methods = SecondaryLikelihood.plan(table, exposures.place, observation, situation)
        if counts.typed is not None:  # an untyped infector is like the typed ones of any age
            typed = typed_infectors(table, exposures.stratum[exposures.place, 0])
            counts = replace(counts, typed=padded(typed, len(counts.typed), 0).astype(situation.dtype))
        return cls(counts, _Thinning.plan(exposures, situation)), methods

    def evaluate(self, strata: Strata) -> Estimate:
        return self.counts.evaluate(self.thinning.of(strata))

    replicate = staticmethod(replicate_secondary_cases)


def _quotient(
    values: Estimate, place: Integer[PlanArray, " rows"], condition: Integer[PlanArray, " rows"]
) -> Estimate:
    """The probability at each place, given that at each condition. Place -1 is certainty."""
    columns = [jnp.append(column, 0) for column in values]
    return conditional(*(Estimate(*(column[at] for column in columns)) for at in (place, condition)))
