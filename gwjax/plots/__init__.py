"""Plots of a fit. Each draws on the matplotlib axes `ax`, or on new ones, and returns them.

`traces` and `pairs` are ArviZ's, which lays out a whole figure; they return its array of axes.
"""

from gwjax.plots.posterior import joint_posterior, pairs, prior_posterior, traces
from gwjax.plots.sizes import cluster_sizes, risk_curve
from gwjax.plots.surface import likelihood_surface
from gwjax.plots.table import two_type_table

__all__ = [
    "cluster_sizes",
    "joint_posterior",
    "likelihood_surface",
    "pairs",
    "prior_posterior",
    "risk_curve",
    "traces",
    "two_type_table",
]
