# The public API. `__init__.py` reads this file, so a name is made public here alone. Keep to `from .x import y as y`.

from . import datasets as datasets, plots as plots
from .analysis.comparison import Comparison as Comparison, compare as compare
from .analysis.forecast.predict import forecast as forecast
from .analysis.forecast.result import Forecast as Forecast
from .analysis.power.design import power as power
from .analysis.power.result import Power as Power
from .analysis.risk.assess import Risk as Risk, assess_risk as assess_risk
from .analysis.sensitivity import Sensitivity as Sensitivity, sensitivity as sensitivity
from .checks.predictive import PredictiveCheck as PredictiveCheck, predictive_check as predictive_check
from .errors import (
    AccuracyWarning as AccuracyWarning,
    BudgetError as BudgetError,
    DataWarning as DataWarning,
    FitWarning as FitWarning,
    GwjaxWarning as GwjaxWarning,
    InputError as InputError,
)
from .evidence.evaluate import (
    log_likelihood as log_likelihood,
    log_likelihood_estimate as log_likelihood_estimate,
)
from .evidence.lengths.simulate import simulate_chain_lengths as simulate_chain_lengths
from .evidence.lengths.table import ChainLengths as ChainLengths
from .evidence.likelihood import Likelihood as Likelihood
from .evidence.read import read_clusters as read_clusters, read_evidence as read_evidence
from .evidence.secondary.simulate import simulate_secondary_cases as simulate_secondary_cases
from .evidence.secondary.table import SecondaryCases as SecondaryCases
from .evidence.sizes.distribution import FinalSize as FinalSize
from .evidence.sizes.simulate import simulate as simulate
from .evidence.sizes.table import Clusters as Clusters
from .evidence.table import Evidence as Evidence, Observation as Observation, Outcomes as Outcomes
from .evidence.trees.simulate import simulate_trees as simulate_trees
from .evidence.trees.table import Trees as Trees
from .finalsize.cells import Situation as Situation
from .finalsize.estimate import Estimate as Estimate
from .finalsize.extinction import (
    extinction_probability as extinction_probability,
    extinction_sensitivity as extinction_sensitivity,
)
from .finalsize.pmf import (
    final_size_estimate as final_size_estimate,
    final_size_logpmf as final_size_logpmf,
    final_size_logtail as final_size_logtail,
    final_size_pmf as final_size_pmf,
)
from .inference.batch import batch_evaluate as batch_evaluate
from .inference.fitting import fit as fit, fit_nuts as fit_nuts
from .inference.maximum import fit_mle as fit_mle
from .io.contacts import Contacts as Contacts, read_contacts as read_contacts
from .model.numpyro_model import numpyro_model as numpyro_model
from .offspring import (
    CustomOffspring as CustomOffspring,
    Geometric as Geometric,
    IndependentNegativeBinomial as IndependentNegativeBinomial,
    NegativeBinomial as NegativeBinomial,
    NegativeMultinomial as NegativeMultinomial,
    Offspring as Offspring,
    Poisson as Poisson,
    Process as Process,
    Strata as Strata,
    mean_matrix as mean_matrix,
)
from .report.page import write_report as write_report
from .results.fit import Fit as Fit, Interval as Interval, load_fit as load_fit
from .runtime import configure as configure
from .study import (
    Parameter as Parameter,
    Prior as Prior,
    Source as Source,
    Study as Study,
    load_study as load_study,
)

__version__: str
