"""The likelihood of final sizes."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from gwjax.data.clusters import Clusters
from gwjax.data.evidence import Observation
from gwjax.errors import InputError
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.first.plan import Setting
from gwjax.finalsize.parts import Estimate
from gwjax.likelihood import evaluate
from gwjax.likelihood.base import Likelihood
from gwjax.likelihood.sizes.replicate import replicate
from gwjax.offspring import Strata
from gwjax.pytrees import pytree, static
from gwjax.shapes import Integers


@pytree
class SizeLikelihood(Likelihood[Clusters]):
    kind = Clusters.kind
    compiled_in: evaluate.Likelihood = static()

    @classmethod
    def plan(
        cls, table: Clusters, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        if np.any(stratum) or table.classes:
            raise InputError("Final sizes cannot yet be fitted by group or by class.")
        shared = None if situation.factors is None else situation.factors == "shared"
        setting = Setting(situation.method, situation.dtype, situation.thinned, shared)  # type: ignore[arg-type]
        planned = evaluate.Likelihood(
            table, setting, observation.untyped, observation.condition_on_extinction
        )
        return cls(planned), planned.methods

    def evaluate(self, strata: Strata) -> Estimate:
        return self.compiled_in.evaluate(*strata.at(0))[0]

    replicate = staticmethod(replicate)
