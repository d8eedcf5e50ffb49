"""Plots of a fit. Each draws on the matplotlib axes `ax`, or on new ones, and returns them.

`traces` and `pairs` are ArviZ's, which lays out a whole figure; they return its array of axes.
"""

from gwjax.plots.checks import cluster_sizes, two_type_table, type_mix
from gwjax.plots.data import epidemic_curve, observed_sizes, timeline, transmission_trees
from gwjax.plots.forecast import end_of_outbreak, forecast_curve, power_curve
from gwjax.plots.groups import forest, trend
from gwjax.plots.posterior import joint_posterior, pairs, prior_posterior, traces
from gwjax.plots.surface import likelihood_surface
from gwjax.plots.transmission import risk_curve, who_infects_whom

__all__ = [
    "cluster_sizes",
    "end_of_outbreak",
    "epidemic_curve",
    "forecast_curve",
    "forest",
    "joint_posterior",
    "likelihood_surface",
    "observed_sizes",
    "pairs",
    "power_curve",
    "prior_posterior",
    "risk_curve",
    "timeline",
    "traces",
    "transmission_trees",
    "trend",
    "two_type_table",
    "type_mix",
    "who_infects_whom",
]
