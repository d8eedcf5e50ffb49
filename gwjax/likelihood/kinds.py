"""The likelihood for a table, of whatever kind."""

from gwjax.data.evidence import Evidence
from gwjax.errors import InputError
from gwjax.likelihood.base import LIKELIHOODS, Likelihood
from gwjax.likelihood.sizes.likelihood import SizeLikelihood
from gwjax.likelihood.tracing.lengths import LengthLikelihood
from gwjax.likelihood.tracing.secondary import SecondaryLikelihood
from gwjax.likelihood.tracing.trees import TreeLikelihood

# Importing a likelihood is what makes it known.
__all__ = ["LengthLikelihood", "SecondaryLikelihood", "SizeLikelihood", "TreeLikelihood", "likelihood_for"]


def likelihood_for(table: Evidence) -> type[Likelihood]:
    if table.kind not in LIKELIHOODS:
        raise InputError(f"There is no likelihood for {table.kind!r}; define a subclass of gwjax.Likelihood.")
    return LIKELIHOODS[table.kind]
