"""Compiled programs that outlive a fit, so that a like data set needs no tracing and no compiling."""

from gwjax.inference.programs.program import Program

__all__ = ["Program"]
