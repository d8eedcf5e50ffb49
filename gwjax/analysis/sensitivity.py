"""How much the finding depends on the assumptions: R under other priors and other chances of detection."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gwjax import formatting
from gwjax.analysis import summaries
from gwjax.declarations import is_list, number
from gwjax.display import Blocks, Displayed, Table, Text
from gwjax.errors import BudgetError, FitWarning, GwjaxWarning, InputError
from gwjax.inference.diagnostics import (
    accuracy_given,
)
from gwjax.inference.maximum import fit_mle
from gwjax.inference.progress import Progress
from gwjax.inference.reweighting import NBBP_PRIORS, importance_weights, with_priors
from gwjax.inference.sampling import sample
from gwjax.messages import Message, announce, assumption, for_json, listed, note, warning
from gwjax.model.model import Model
from gwjax.results.fit import Fit, Interval
from gwjax.runtime import full_precision
from gwjax.shapes import Floats
from gwjax.study import Source, Study
from gwjax.study.budget import affordable, sampler_for
from gwjax.study.vectors import scalars

AS_FITTED = "as fitted"
#: The priors that are tried unless others are given, by name.
OTHER_PRIORS = {
    "nbbp's priors": NBBP_PRIORS,
    "wider priors": {"R": "lognormal(0, 1.5)", "k": "lognormal(0, 3)"},
}
#: The kinds of assumption that can be varied, in words.
_VARIED = {"priors": "other priors", "detection": "other amounts of under-reporting"}
_DETECTION = (1.0, 0.75, 0.5, 0.25)
_LEVELS = [0.5, 0.025, 0.975]
#: A probability in the table is written as if it rested on so many independent draws: to 1%.
_DRAWS_SHOWN = 500
_MOST_R_HAT = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """What `sensitivity` found. `print(result)` shows it.

    Attributes:
        table: a row for each `assumption` and each R (`parameter`), with its `estimate`, the `lower` and `upper`
            ends of its 95% interval, `prob_supercritical` (NaN for a maximum), the `method` ("fit",
            "reweighted" or "refitted"), and what was `varied`, such as "priors" or "detection".
        left_out: the assumptions that were not tried, each with the reason.
        notes, warnings: how to read the table, and doubts about it.
    """

    table: pd.DataFrame
    left_out: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, object]:
        """What `gwjax sensitivity --json` prints."""
        tables = {"sensitivity": summaries.records(self.table), "left_out": dict(self.left_out)}
        return {**tables, **for_json(self.notes, self.warnings)}

    def _blocks(self, verbose: bool) -> Blocks:
        yield Text(" ".join(in_words(self.table)) or "No other assumption was tried.", "headline")
        for label, rows in self.table.groupby("parameter", sort=False):
            columns = {"assumption": rows.assumption}
            for name, column in {str(label): "estimate", "2.5%": "lower", "97.5%": "upper"}.items():
                columns[name] = rows[column].map(formatting.number)
            if rows.prob_supercritical.notna().any():
                columns["P(R > 1)"] = rows.prob_supercritical.map(
                    lambda p: formatting.probability(p, draws=_DRAWS_SHOWN)
                )
            if verbose:
                columns["method"] = rows.method
            yield Table(list(columns), list(zip(*columns.values(), strict=True)))


def in_words(table: pd.DataFrame) -> Iterator[str]:
    """For each kind of assumption in a `Sensitivity.table`, whether the conclusion depends on it."""
    for varied in table.varied[table.assumption != AS_FITTED].unique():
        rows = table[(table.varied == varied) | (table.assumption == AS_FITTED)]
        sides = pd.Series(np.where(rows.upper < 1, -1, rows.lower > 1), rows.index)
        if rows.parameter.nunique() > 1:
            changed = int((sides.groupby(rows.parameter).nunique() > 1).sum())
            verdict = (
                f"changes for {changed} of the {rows.parameter.nunique()}"
                if changed
                else "stays the same for all"
            )
            yield f"Under {_VARIED[varied]}, whether the interval of R includes 1 {verdict} groups."
            continue
        ends = dict.fromkeys(formatting.number(end, 2) for end in (rows.estimate.min(), rows.estimate.max()))
        verdict = {
            (-1,): "its interval stays below 1",
            (0,): "its interval always includes 1",
            (1,): "its interval stays above 1",
        }.get(tuple(sides.unique()), "where its interval lies, relative to 1, depends on the choice")
        yield f"Under {_VARIED[varied]}, the estimate of R is {' to '.join(ends)}, and {verdict}."


class _Alternative(NamedTuple):
    #: A key of `_VARIED`.
    varied: str
    study: Study


class _Answer(NamedTuple):
    method: str
    #: By the label of each R: its interval, and the probability that it is above 1.
    figures: Mapping[str, tuple[Interval, float]]
    doubts: Sequence[str] = ()


def sensitivity(
    fit: Fit,
    *,
    priors: Mapping[str, Mapping[str, object]] | None = None,
    detection: float | Sequence[float] | None = None,
    max_seconds: float = math.inf,
    progress: bool | None = None,
) -> Sensitivity:
    """R and P(R > 1) under other assumptions, changed one at a time.

    Other priors are tried by reweighting the draws where enough of their worth is left, and otherwise by fitting
    again. Another detection changes the likelihood, and is always fitted again.

    Args:
        fit: a fitted study.
        priors: sets of priors by name, as in `{"sceptical": {"R": "gamma(2, 4)"}}`. By default, those of CDC's
            nbbp and wider ones than gwjax's. A maximum has no priors to vary.
        detection: chances that a case is found. By default 1, 0.75, 0.5 and 0.25.
        max_seconds: leave out the fits that would take the forecast time beyond this.
        progress: show the time left. By default it appears if the run is long.
    """
    summaries.check_fit(fit)
    if not _R_labels(fit):
        raise InputError("This fit holds R fixed, so no assumption can move it.")
    answers, left_out = {AS_FITTED: _as_fitted(fit)}, dict[str, str]()
    alternatives = {
        name: _Alternative(varied, study)
        for varied, studies in (
            ("priors", _with_other_priors(fit, priors)),
            ("detection", _with_other_detection(fit.study, detection, left_out)),
        )
        for name, study in studies.items()
    }
    seconds_left = number("max_seconds", max_seconds)
    for name, (varied, study) in alternatives.items():
        if varied == "priors" and (answer := _reweighted(fit, study)):
            answers[name] = answer
            continue
        try:
            seconds_left -= _seconds_for(study, fit, seconds_left)
            answers[name] = _refitted(fit, study, progress)
        except InputError as error:
            left_out[name] = str(error)

    tried = {name: alternative for name, alternative in alternatives.items() if name in answers}
    rows = [
        (name, label, *interval, chance, answer.method, tried[name].varied if name in tried else None)
        for name, answer in answers.items()
        for label, (interval, chance) in answer.figures.items()
    ]
    columns = ["assumption", "parameter", *Interval._fields, "prob_supercritical", "method", "varied"]
    doubts = [
        Message.of(doubt, "warning").about(f"With {name}")
        for name, answer in answers.items()
        for doubt in answer.doubts
    ]
    announce(doubts, FitWarning)
    notes = tuple(_notes(fit, tried, left_out))
    return Sensitivity(pd.DataFrame(rows, columns=columns), left_out, notes, (*doubts, *fit.warnings))


def _R_labels(fit: Fit) -> list[str]:
    return [label for label in fit.parameters if label.partition("[")[0] == "R"]


def _with_other_priors(fit: Fit, priors: Mapping[str, Mapping[str, object]] | None) -> dict[str, Study]:
    study = fit.study
    if priors is None:
        if fit.algorithm == "mle" or study.offspring is not None:
            return {}
        others = {name: with_priors(study, own, only_free=True) for name, own in OTHER_PRIORS.items()}
        return {name: other for name, other in others.items() if _changed_priors(study, other)}
    if not isinstance(priors, Mapping) or not all(isinstance(own, Mapping) for own in priors.values()):
        raise InputError(
            f"priors is {priors!r}; give sets of priors by name, as in {{'mine': {{'k': 'gamma(2, 1)'}}}}."
        )
    if priors and fit.algorithm == "mle":
        raise InputError(
            "A maximum-likelihood fit has no priors to vary. Leave them out, or fit the posterior."
        )
    return {str(name): with_priors(study, own) for name, own in priors.items()}


def _with_other_detection(study: Study, detection: object, left_out: dict[str, str]) -> dict[str, Study]:
    given = _DETECTION if detection is None else list(detection) if is_list(detection) else [detection]
    chances = [number("detection", chance) for chance in given]
    for chance in chances:
        if not 0 < chance <= 1:
            raise InputError(
                f"detection is {chance:g}; give a probability above 0 and at most 1, such as 0.5."
            )
    found = {}
    for chance in chances:
        if "detection" not in study.formulas and all(
            (source.detection or 1) == chance for source in study.sources
        ):
            continue
        name = "every case found" if chance == 1 else f"{100 * chance:g}% of cases found"
        try:
            found[name] = _detected_with(study, chance)
        except InputError as error:
            left_out[name] = str(error)
    return found


def _detected_with(study: Study, chance: float) -> Study:
    """The study with this detection in every source."""
    sources = [
        Source(source.name, source.table, {key: own for key, own in source.own.items() if key != "detection"})
        for source in study.sources
    ]
    formulas = {name: side for name, side in study.formulas.items() if name != "detection"}
    return study.replace(
        clusters=sources, detection=None if chance == 1 else chance, formulas=formulas, method="auto"
    )


def _changed_priors(study: Study, other: Study) -> list[str]:
    return [
        f"{theirs.label} ~ {theirs.prior}"
        for ours, theirs in zip(study.parameters, other.parameters, strict=True)
        if theirs.fixed is None and theirs.prior != ours.prior
    ]


def _as_fitted(fit: Fit) -> _Answer:
    chances = {label: fit.probabilities.get(label, math.nan) for label in _R_labels(fit)}
    return _Answer("fit", {label: (fit.parameters[label], chance) for label, chance in chances.items()})


def _reweighted(fit: Fit, other: Study) -> _Answer | None:
    """None if the weights cannot be trusted."""
    if fit.diagnostics is None:
        return None
    every = scalars(fit.study, fit.values)
    by_label = {label: every[label] for label in _R_labels(fit)}
    if (weights := importance_weights(fit.study, other, fit.values, by_label.values())) is None:
        return None
    figures = {label: _summary(draws.ravel(), weights.ravel()) for label, draws in by_label.items()}
    return _Answer("reweighted", figures)


def _summary(draws: Floats, weights: Floats) -> tuple[Interval, float]:
    interval = np.quantile(draws, _LEVELS, weights=weights, method="inverted_cdf")
    return Interval(*interval.tolist()), float(np.average(draws > 1, weights=weights))


def _seconds_for(study: Study, fit: Fit, seconds_left: float) -> float:
    expected = affordable(study, mle=fit.algorithm == "mle")
    if expected.seconds > seconds_left:
        raise BudgetError("It needs a fit of its own, which would take too long here; run gwjax sensitivity.")
    return expected.seconds


def _refitted(fit: Fit, study: Study, progress: bool | None) -> _Answer:
    if fit.algorithm == "mle":
        with warnings.catch_warnings(action="ignore", category=GwjaxWarning):
            refit = fit_mle(study, progress=progress)
        return _as_fitted(refit)._replace(method="refitted", doubts=refit.accuracy_warnings)

    with full_precision(), Progress(progress) as shown:
        model = Model(study)
        draws = sample(model, sampler_for(study), None, np.random.default_rng(study.seed), shown).draws
    pooled = draws.evaluated.reshape(-1)
    _, doubts = accuracy_given(model, pooled.error, pooled.worst_row)
    labels = _R_labels(fit)
    if any(own.r_hat > _MOST_R_HAT for label, own in draws.convergence.items() if label in labels):
        doubts.append(
            warning(
                "refit_not_converged",
                "the chains disagree about R, so that row is rough.",
                "Fit it alone, with more draws.",
            )
        )
    weights = np.ones(len(pooled.R))
    return _Answer(
        "refitted", {label: _summary(draws.by_label[label].ravel(), weights) for label in labels}, doubts
    )


def _notes(fit: Fit, tried: Mapping[str, _Alternative], left_out: Mapping[str, str]) -> Iterator[Message]:
    for name, (varied, study) in tried.items():
        if varied == "priors":
            changed = _changed_priors(fit.study, study)
            yield note(
                "priors_tried", f"With {name}, {'; '.join(changed) or 'nothing changes'}.", priors=changed
            )
    if any(varied == "detection" for varied, _ in tried.values()):
        yield note(
            "detection_tried",
            "Cases are taken to be missed independently of each other. Cluster sizes say almost nothing about how "
            "many are missed, so choose among those rows by what is known of the surveillance.",
        )
    for reason in dict.fromkeys(left_out.values()):
        names = [name for name in left_out if left_out[name] == reason]
        yield assumption("assumptions_not_tried", f"Not tried: {listed(names)}.", reason, assumptions=names)
