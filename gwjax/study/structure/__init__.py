"""What a study's settings make of its model, without JAX: parameters, axes, strata and what is reported."""

from gwjax.study.structure.build import structure_of
from gwjax.study.structure.whole import Structure

__all__ = ["Structure", "structure_of"]
