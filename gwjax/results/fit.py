"""The result of a fit, and opening a saved one."""

import math
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from gwjax.display import Blocks
from gwjax.errors import AccuracyWarning, FitWarning, InputError
from gwjax.messages import for_json
from gwjax.model.processes import process
from gwjax.offspring import Process
from gwjax.results import curves, findings, printing, storage
from gwjax.results.idata import posterior_predictive, to_arviz
from gwjax.results.record import Interval, Record
from gwjax.runtime import full_precision
from gwjax.study import Study, load_study
from gwjax.study.describe import totals
from gwjax.study.priors import describe_object
from gwjax.writing import check_replaceable, expand, write_file

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Fit", "Interval", "jsonable", "load_fit"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Record):
    """A fitted study. `fit`, `fit_nuts`, `fit_mle` and `load_fit` make one.

    `print(fit)` shows its finding, estimates and warnings, and `fit.to_text(verbose=True)` adds the methods.

    Attributes:
        study: the data, model and settings, seed included.
        algorithm: "nuts" for a posterior, whichever sampler drew it, or "mle".
        sampler: "nuts" or "batch"; None for a maximum.
        parameters: an `Interval` for each estimated quantity, by label: "R", "susceptibility[adult]", ...
        values: every parameter by name, fixed ones too, as [chains, draws, ...]; a maximum is one draw.
        pointwise: the log-likelihood [chains, draws, rows] of each row of each source's `table.distinct()`.
        methods: how many final-size probabilities each method computed.
        accuracy: the largest error in a cluster's log-likelihood, over the points checked.
        prob_supercritical: the posterior probability that R > 1; None if R differs between groups.
        probabilities: by label, the posterior probability that an R is above 1, or that a ratio is below 1.
        diagnostics: a posterior's "max_r_hat", "min_ess_bulk", "divergences" and more.
        sample_stats, prior: the sampler's statistics, and draws from the prior (NUTS).
        log_likelihood, aic: at the maximum (MLE).
        boundary: the labels whose maximum is at the limit of their range (MLE).
        maxima: if several fit equally well, each one's estimates by label and its "log_likelihood" (MLE).
        likelihood_ratio: with formulas, the test against the pooled model: "statistic", "degrees_of_freedom",
            "p_value" and "pooled_log_likelihood" (MLE).
        messages: every warning and note, each with its `code`, `severity`, `finding`, `remedy` and `fields`.
        versions: of gwjax and the libraries that made it.
        created: when it was made, in ISO 8601; None if gwjax 0.1 saved it.
    """

    def announced(self) -> "Fit":
        """The fit itself, after issuing its warnings."""
        for category, messages in (
            (AccuracyWarning, self.accuracy_warnings),
            (FitWarning, self.fit_warnings),
        ):
            for message in messages:
                warnings.warn(message, category, stacklevel=3)
        return self

    @cached_property
    def idata(self) -> Any:
        """The fit for ArviZ, with a log-likelihood for every cluster: `InferenceData`, or from 1.0 a `DataTree`."""
        return to_arviz(self, storage.attributes_of(self))

    def add_predictions(self, draws: int = 1000, *, seed: int = 0) -> Any:
        """Give `idata` a posterior_predictive group, for ArviZ's predictive plots, and return it.

        The group has a replicate of each observation's size (or secondary cases, or generations) at about this many
        draws. A cluster that would never end stops at 1,000 cases, or twice the largest that was seen. The
        counts by type move to the group constant_data.
        """
        predicted = posterior_predictive(self, draws, seed)
        vars(self)["idata"] = to_arviz(self, storage.attributes_of(self), posterior_predictive=predicted)
        return self.idata

    def process(self, values: Mapping[str, ArrayLike], at: Mapping[str, object] | None = None) -> Process:
        """The offspring distribution, index probabilities and detection at one draw, `at` some covariates.

        It can be traced, as in `batch_evaluate(lambda draw: f(fit.process(draw).offspring), fit.draws())`.
        """
        return process(self.study, values, at)

    def summary(self) -> "pd.DataFrame":
        """The estimates and intervals, a row for each."""
        import pandas as pd

        return pd.DataFrame(list(self.parameters.values()), pd.Index(list(self.parameters), name="parameter"))

    @cached_property
    def thresholds(self) -> tuple[curves.Threshold, ...]:
        """With a formula such as "R ~ coverage", each value of that number at which R crosses 1."""
        return tuple(curves.thresholds(self))

    def to_dict(self) -> dict[str, Any]:
        """What `gwjax fit --json` prints. An unbounded value is None."""
        of_algorithm = (
            ("sampler", "prob_supercritical", "probabilities", "diagnostics")
            if self.algorithm == "nuts"
            else ("log_likelihood", "aic", "boundary", "maxima", "likelihood_ratio")
        )
        return jsonable(
            {
                "name": self.study.name,
                "finding": findings.headline(self),
                "algorithm": self.algorithm,
                "parameters": {label: interval._asdict() for label, interval in self.parameters.items()},
                "thresholds": [threshold._asdict() for threshold in self.thresholds],
                **{name: getattr(self, name) for name in (*of_algorithm, "methods", "accuracy")},
                "data": totals(self.study),
                **for_json(self.notes, self.warnings),
                "seed": self.study.seed,
                "versions": self.versions,
            }
        )

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write `folder/fit.nc`, whole or not at all, for `load_fit` or ArviZ to open."""
        return storage.save(self, expand(folder), overwrite)

    def save_draws(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the posterior draws as CSV, a row each, in the form that R's `posterior::as_draws_df` takes."""
        if self.algorithm == "mle":
            raise InputError("A maximum-likelihood fit has no draws to save; fit the posterior.")
        file = check_replaceable(path, inputs=self.study.inputs, overwrite=overwrite)
        return write_file(file, storage.draws_as_csv(self))

    def _blocks(self, verbose: bool) -> Blocks:
        return printing.blocks(self, verbose)


def load_fit(path: str | os.PathLike[str], **objects: object) -> Fit:
    """The fit that `Fit.save` or `gwjax fit --out` wrote to a folder.

    Python objects cannot be saved. To compute anything new from a fit that had them, pass its `offspring`
    function and NumPyro `priors` again. Any that differ from those that were fitted are refused.
    """
    fit = Fit(**storage.load(expand(path)))
    return replace(fit, study=_study_with(objects, fit))


def jsonable(value: Any) -> Any:
    """Plain lists and dicts, with None for what JSON has no number for."""
    if isinstance(value, Mapping):
        return {key: jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _study_with(objects: Mapping[str, object], fit: Record) -> Study:
    """The fit's study with its objects in place. Any others would relabel draws that never came from them."""
    if extra := objects.keys() - {"offspring", "priors"}:
        raise InputError(
            f"load_fit takes only offspring and priors, not {min(extra)}; fit again to change that."
        )
    given: dict[str, Any] = {name: value for name, value in objects.items() if value is not None}
    if "offspring" in given and fit.study.offspring is None:
        raise InputError(
            f"This fit used the family {fit.study.family}, not an offspring function; fit again to change that."
        )
    study = load_study(fit.study, **given)
    _check_priors(fit.study, study)
    if "offspring" in given:
        _check_offspring(fit, study)
    return study


def _check_priors(saved: Study, restored: Study) -> None:
    used, offered = (
        {
            parameter.label: describe_object(parameter.prior)
            for parameter in study.parameters
            if parameter.prior
        }
        for study in (saved, restored)
    )
    for label, prior in offered.items():
        if prior != used.get(label):
            raise InputError(
                f"This fit used {f'the prior {used[label]}' if label in used else 'no prior'} for {label}, not "
                f"{prior}. load_fit only gives a fit its own priors back; to try others, fit again or use "
                "gwjax.sensitivity."
            )


def _check_offspring(fit: Record, study: Study) -> None:
    """A function cannot be compared with its description, but it must give the R that the fit recorded."""
    draw = {name: values[0] for name, values in fit.draws(1).items()}
    if study.structure.variations or not {"R", *study.structure.of_offspring} <= draw.keys():
        return
    with full_precision():
        R = float(process(study, draw).offspring.reproduction_number)
    if not math.isclose(R, draw["R"], rel_tol=1e-4):
        raise InputError(
            f"This offspring function is not the one that was fitted ({describe_object(fit.study.offspring)}): at "
            "the same parameters it gives another R. Pass the original, or fit again."
        )
