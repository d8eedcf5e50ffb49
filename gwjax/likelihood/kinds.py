"""The likelihood for a table, of whatever kind."""

from gwjax.data.evidence import Evidence
from gwjax.errors import InputError
from gwjax.likelihood.base import LIKELIHOODS, Likelihood
from gwjax.likelihood.sizes.likelihood import SizeLikelihood

__all__ = ["SizeLikelihood", "likelihood_for"]  # importing a likelihood is what makes it known


def likelihood_for(table: Evidence) -> type[Likelihood]:
    if table.kind not in LIKELIHOODS:
        raise InputError(f"There is no likelihood for {table.kind!r}; define a subclass of gwjax.Likelihood.")
    return LIKELIHOODS[table.kind]
