"""The likelihood and the simulator for a table, of whatever kind."""

from gwjax.errors import InputError
from gwjax.evidence.lengths.likelihood import LengthLikelihood
from gwjax.evidence.likelihood import LIKELIHOODS, Likelihood
from gwjax.evidence.live.likelihood import SizeSoFarLikelihood
from gwjax.evidence.secondary.likelihood import SecondaryLikelihood
from gwjax.evidence.simulation import SIMULATORS
from gwjax.evidence.sizes.likelihood import SizeLikelihood
from gwjax.evidence.table import Evidence
from gwjax.evidence.trees.likelihood import TreeLikelihood

# Importing a likelihood is what makes it, and its simulator, known.
__all__ = [
    "SIMULATORS",
    "LengthLikelihood",
    "SecondaryLikelihood",
    "SizeLikelihood",
    "SizeSoFarLikelihood",
    "TreeLikelihood",
    "likelihood_for",
]


def likelihood_for(table: Evidence) -> type[Likelihood]:
    if table.kind not in LIKELIHOODS:
        raise InputError(f"There is no likelihood for {table.kind!r}; define a subclass of gwjax.Likelihood.")
    return LIKELIHOODS[table.kind]
