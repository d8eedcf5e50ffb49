"""What a fit asks of each kind of evidence: a log-probability and an error for each row, and simulated tables."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, Generic, Self, TypeVar

import numpy as np

from gwjax.evidence.table import Evidence, Observation
from gwjax.finalsize.cells import Situation
from gwjax.finalsize.estimate import Estimate
from gwjax.offspring import Process, Strata
from gwjax.shapes import Integers

Table = TypeVar("Table", bound=Evidence)

#: The likelihood of each `Evidence.kind`. Defining a subclass of `Likelihood` enters it here.
LIKELIHOODS: dict[str, type["Likelihood"]] = {}


class Likelihood(ABC, Generic[Table]):
    """One table, planned for evaluation at many parameters.

    A subclass is a `pytree`, so that its arrays are arguments of compiled code and like tables share that code.
    """

    #: The `Evidence.kind` that it serves.
    kind: ClassVar[str]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        LIKELIHOODS[cls.kind] = cls

    @classmethod
    @abstractmethod
    def plan(
        cls, table: Table, stratum: Integers, observation: Observation, situation: Situation
    ) -> tuple[Self, Mapping[str, int]]:
        """The plan for a table of distinct rows, each in its `stratum`, and how many values each method computes.

        This runs once, in NumPy. Floating-point arrays must have `situation.dtype`.
        """

    @abstractmethod
    def evaluate(self, strata: Strata) -> Estimate:
        """The log-probability of one observation from each row, then any padding, which must stay finite."""

    @staticmethod
    @abstractmethod
    def replicate(
        table: Table, process: Process, observation: Observation, rng: np.random.Generator
    ) -> Table:
        """A simulated row for each observation in `table`, in its order, recorded under the same rules.

        Every fit calls this, with a process held in NumPy, so it should compile nothing.
        """
