"""Offspring distributions: what one case causes. They are JAX pytrees, and know nothing of clusters."""

from gwjax.offspring.base import CustomOffspring, Offspring, check_offspring, map_over_batch
from gwjax.offspring.families import (
    GammaPoisson,
    Geometric,
    IndependentNegativeBinomial,
    NegativeBinomial,
    NegativeMultinomial,
    Poisson,
)
from gwjax.offspring.mixing import mean_matrix, spectral_radius
from gwjax.offspring.process import Process, Strata

__all__ = [
    "CustomOffspring",
    "GammaPoisson",
    "Geometric",
    "IndependentNegativeBinomial",
    "NegativeBinomial",
    "NegativeMultinomial",
    "Offspring",
    "Poisson",
    "Process",
    "Strata",
    "check_offspring",
    "map_over_batch",
    "mean_matrix",
    "spectral_radius",
]
