"""Bayesian inference for outbreak cluster sizes, on JAX.

Names are imported on first use, so that reading a file or printing help never waits for JAX.
Importing gwjax changes no JAX setting: `configure` does that.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["AccuracyWarning", "BudgetError", "DataWarning", "FitWarning", "GwjaxWarning", "InputError"],
    "runtime": ["configure"],
    "offspring": [
        "CustomOffspring",
        "Geometric",
        "IndependentNegativeBinomial",
        "NegativeMultinomial",
        "Offspring",
        "Poisson",
        "mean_matrix",
    ],
    "finalsize.pmf": ["final_size_estimate", "final_size_logpmf", "final_size_logtail", "final_size_pmf"],
    "finalsize.extinction": ["extinction_probability", "extinction_sensitivity"],
    "data.clusters": ["Clusters"],
    "data.tracing.secondary": ["SecondaryCases"],
    "data.tracing.trees": ["Trees"],
    "data.tracing.lengths": ["ChainLengths"],
    "data.read": ["read_clusters", "read_evidence"],
    "data.contacts": ["read_contacts"],
    "likelihood.evaluate": ["log_likelihood", "log_likelihood_estimate"],
    "likelihood.distribution": ["FinalSize"],
    "likelihood.simulate": ["simulate"],
    "likelihood.tracing.simulate": ["simulate_chain_lengths", "simulate_secondary_cases", "simulate_trees"],
    "study": ["Study", "load_study"],
    "inference.batch": ["batch_evaluate"],
    "results.fit": ["Fit", "load_fit"],
    "inference.fitting": ["fit", "fit_nuts"],
    "inference.mle.maximum": ["fit_mle"],
    "analysis.risk.assess": ["Risk", "assess_risk"],
    "analysis.predictive": ["PredictiveCheck", "predictive_check"],
    "analysis.comparison": ["Comparison", "compare"],
    "report.page": ["write_report"],
}
_SUBMODULES = ["datasets", "plots"]
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = [*_HOMES, *_SUBMODULES]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"gwjax.{name}")
    if name in _HOMES:
        return getattr(import_module(f"gwjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'gwjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
