"""How much the finding depends on the assumptions: R under other priors, and other models of observation."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from gwjax import formatting
from gwjax.analysis import summaries
from gwjax.declarations import is_list, number
from gwjax.display import Blocks, Displayed, Table, Text
from gwjax.errors import BudgetError, FitWarning, InputError
from gwjax.evidence.live.delays import stretched
from gwjax.inference.diagnostics import accuracy_given
from gwjax.inference.maximum import maximum_of
from gwjax.inference.progress import Progress
from gwjax.inference.reweighting import NBBP_PRIORS, importance_weights, with_priors
from gwjax.inference.sampling import FEW_COORDINATES, SamplerName, evaluators, sample
from gwjax.messages import Message, announce, assumption, for_json, listed, note, warning
from gwjax.model.model import Model
from gwjax.results.fit import Fit, Interval
from gwjax.results.labels import is_R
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
_VARIED = {
    "priors": "other priors",
    "serial_interval": "other serial intervals",
    "detection": "other amounts of under-reporting",
    "sentinel": "another rule for which clusters are noticed",
}
#: Half of the single cases then go unnoticed, and one cluster of ten in a thousand.
_SENTINEL, _NOTICED_BY_SIZE = 0.5, "small clusters less often noticed"
#: By how much the serial interval is shortened and lengthened.
_STRETCH = 0.25
#: A refit gives two digits of R, for which an ESS of some hundreds is enough.
_DRAWS_OF_A_REFIT = 300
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
    varied_by_changes: dict[int, list[str]] = {}
    for varied in table.varied[table.assumption != AS_FITTED].unique():
        rows = table[(table.varied == varied) | (table.assumption == AS_FITTED)]
        sides = pd.Series(np.where(rows.upper < 1, -1, rows.lower > 1), rows.index)
        if rows.parameter.nunique() > 1:
            changed = int((sides.groupby(rows.parameter).nunique() > 1).sum())
            varied_by_changes.setdefault(changed, []).append(_VARIED[varied])
            continue
        ends = dict.fromkeys(formatting.number(end, 2) for end in (rows.estimate.min(), rows.estimate.max()))
        verdict = {
            (-1,): "its interval stays below 1",
            (0,): "its interval always includes 1",
            (1,): "its interval stays above 1",
        }.get(tuple(sides.unique()), "the conclusion on whether R is below 1 depends on the choice")
        yield f"Under {_VARIED[varied]}, the estimate of R is {' to '.join(ends)}, and {verdict}."
    for changed, kinds in varied_by_changes.items():
        verdict = (
            f"changes for {changed} of the {table.parameter.nunique()} groups"
            if changed
            else "does not change"
        )
        yield f"The conclusion on whether R is below 1 {verdict} under {listed(kinds, last='or')}."


class _Alternative(NamedTuple):
    name: str
    #: A key of `_VARIED`.
    varied: str
    #: It raises an `InputError`, with the reason, if the data cannot be fitted so.
    study: Callable[[], Study]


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

    With neither `priors` nor `detection` it tries the defaults of both, sentinel detection, and a shorter and a
    longer serial interval if the fit has one. Other priors are tried by reweighting the draws where that can be
    trusted. Anything else is fitted again, with at most 300 draws from each chain.

    Args:
        fit: a fitted study.
        priors: sets of priors by name, as in `{"sceptical": {"R": "gamma(2, 4)"}}`. By default, those of CDC's
            nbbp and wider ones than gwjax's. A maximum has no priors to vary.
        detection: chances that a case is found. By default 1, 0.75, 0.5 and 0.25.
        max_seconds: leave out the fits that would take the expected time beyond this.
        progress: show the time left. By default it appears if the run is long.
    """
    summaries.check_fit(fit)
    if not _R_labels(fit):
        raise InputError("This fit holds R fixed, so no assumption can move it.")
    alternatives = [
        *_other_priors(fit, priors),
        *(
            _default_observations(fit.study)
            if priors is None and detection is None
            else _other_detection(fit.study, detection)
        ),
    ]
    budget = _Budget(number("max_seconds", max_seconds), mle=fit.algorithm == "mle")
    answers, left_out, notes = {AS_FITTED: _as_fitted(fit)}, dict[str, str](), list[Message]()
    for name, varied, make_study in alternatives:
        try:
            study = make_study()
            reweighted = _reweighted(fit, study) if varied == "priors" else None
            answers[name] = reweighted or _refitted(fit, budget.shortened(study), progress)
        except InputError as error:
            left_out[name] = str(error)
            continue
        if varied == "priors":
            changed = _changed_priors(fit.study, study)
            notes.append(
                note(
                    "priors_tried", f"With {name}, {'; '.join(changed) or 'nothing changes'}.", priors=changed
                )
            )

    varied_by = {name: varied for name, varied, _ in alternatives if name in answers}
    rows = [
        (name, label, *interval, chance, answer.method, varied_by.get(name))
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
    notes += _notes(varied_by, left_out)
    return Sensitivity(pd.DataFrame(rows, columns=columns), left_out, tuple(notes), (*doubts, *fit.warnings))


def compile_refits(study: Study, max_seconds: float) -> None:
    """Start to compile, on other threads, the code that `sensitivity` will need for a posterior of this study."""
    budget = _Budget(max_seconds, mle=False)
    for alternative in _default_observations(study):
        with suppress(Exception), full_precision():  # `sensitivity` will say what is wrong
            refit = budget.shortened(alternative.study())
            if _sampler_of_refit(refit) == "batch" and (model := Model(refit)).is_portable:
                evaluators(model, "batch")


@dataclass
class _Budget:
    """The time that is left for refits, by their forecasts."""

    seconds: float
    mle: bool

    def shortened(self, study: Study) -> Study:
        """The study with as few draws as a refit needs, once its time is deducted."""
        if not self.mle:
            study = study.replace(draws=min(study.draws, _DRAWS_OF_A_REFIT))
        as_run = study if self.mle else study.replace(sampler=_sampler_of_refit(study))
        if (needed := affordable(as_run, self.mle).seconds) > self.seconds:
            raise BudgetError("It needs another fit, which would take too long here; run gwjax sensitivity.")
        self.seconds -= needed
        return study


def _notes(varied_by: Mapping[str, str], left_out: Mapping[str, str]) -> Iterator[Message]:
    if "detection" in varied_by.values():
        yield note(
            "detection_tried",
            "Cases are taken to be missed independently of each other. Cluster sizes say almost nothing about how "
            "many are missed, so choose among those rows by what is known of the surveillance.",
        )
    if _NOTICED_BY_SIZE in varied_by:
        yield note(
            "sentinel_tried",
            f"With {_NOTICED_BY_SIZE}, each case has a {_SENTINEL:.0%} chance of bringing its whole cluster to "
            "notice (sentinel detection).",
            sentinel=_SENTINEL,
        )
    for reason in dict.fromkeys(left_out.values()):
        names = [name for name in left_out if left_out[name] == reason]
        yield assumption("assumptions_not_tried", f"Not tried: {listed(names)}.", reason, assumptions=names)


def _R_labels(fit: Fit) -> list[str]:
    return list(filter(is_R, fit.parameters))


def _other_priors(fit: Fit, priors: Mapping[str, Mapping[str, object]] | None) -> Iterator[_Alternative]:
    study = fit.study
    if priors is None:
        if fit.algorithm == "mle" or study.offspring is not None:
            return
        others = {name: with_priors(study, stated, only_free=True) for name, stated in OTHER_PRIORS.items()}
        others = {name: other for name, other in others.items() if _changed_priors(study, other)}
    elif not isinstance(priors, Mapping) or not all(
        isinstance(stated, Mapping) for stated in priors.values()
    ):
        raise InputError(
            f"priors is {priors!r}; give sets of priors by name, as in {{'mine': {{'k': 'gamma(2, 1)'}}}}."
        )
    elif priors and fit.algorithm == "mle":
        raise InputError(
            "A maximum-likelihood fit has no priors to vary. Leave them out, or fit the posterior."
        )
    else:  # made now, since a mistake in them is the caller's to mend, and no reason to leave a row out
        others = {str(name): with_priors(study, stated) for name, stated in priors.items()}
    for name in others:
        yield _Alternative(name, "priors", partial(others.__getitem__, name))


def _default_observations(study: Study) -> list[_Alternative]:
    return [*_other_serial_intervals(study), *_other_detection(study, None), *_other_sentinel(study)]


def _other_detection(study: Study, detection: object) -> Iterator[_Alternative]:
    given = _DETECTION if detection is None else list(detection) if is_list(detection) else [detection]
    for chance in (number("detection", chance) for chance in given):
        if not 0 < chance <= 1:
            raise InputError(
                f"detection is {chance:g}; give a probability above 0 and at most 1, such as 0.5."
            )
        if "detection" in study.formulas or any(
            (source.detection or 1) != chance for source in study.sources
        ):
            name = "every case found" if chance == 1 else f"{100 * chance:g}% of cases found"
            yield _Alternative(
                name, "detection", partial(_observed_with, study, "detection", chance if chance < 1 else None)
            )


def _other_sentinel(study: Study) -> Iterator[_Alternative]:
    """It moves R the other way from cases that are missed at random. Only clusters can be noticed by their size."""
    if any(source.observation.sentinel for source in study.sources):
        yield _Alternative(
            "every cluster noticed", "sentinel", partial(_observed_with, study, "sentinel", None)
        )
    elif all(source.table.has_index_cases for source in study.sources):
        yield _Alternative(
            _NOTICED_BY_SIZE, "sentinel", partial(_observed_with, study, "sentinel", _SENTINEL)
        )


def _other_serial_intervals(study: Study) -> Iterator[_Alternative]:
    def stretched_by(factor: float) -> Study:
        sources = [
            Source(source.name, source.table, {**source.own, "serial_interval": stretched(stated, factor)})
            if (stated := source.settings.get("serial_interval"))
            else source
            for source in study.sources
        ]
        return study.replace(clusters=sources)

    if any(source.settings.get("serial_interval") for source in study.sources):
        for word, sign in (("shorter", -1), ("longer", 1)):
            name = f"a serial interval {_STRETCH:.0%} {word}"
            yield _Alternative(name, "serial_interval", partial(stretched_by, 1 + sign * _STRETCH))


def _observed_with(study: Study, setting: str, chance: float | None) -> Study:
    """The study with this value of an observation setting in every source."""
    sources = [
        Source(source.name, source.table, {key: value for key, value in source.own.items() if key != setting})
        for source in study.sources
    ]
    formulas = {name: side for name, side in study.formulas.items() if name != setting}
    return study.replace(clusters=sources, formulas=formulas, method="auto", **{setting: chance})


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


def _sampler_of_refit(study: Study) -> SamplerName:
    """A small model goes to the independence sampler, which compiles no gradient, and gives way to NUTS if it fails."""
    is_small = study.structure.size <= FEW_COORDINATES and not study.structure.has_random_effects
    return "batch" if is_small and study.sampler == "auto" else sampler_for(study)


def _refitted(fit: Fit, study: Study, progress: bool | None) -> _Answer:
    if fit.algorithm == "mle":
        refit = maximum_of(study, progress=progress)
        return _as_fitted(refit)._replace(method="refitted", doubts=refit.accuracy_warnings)
    with full_precision(), Progress(progress) as shown:
        model, labels = Model(study), _R_labels(fit)
        draws = sample(model, _sampler_of_refit(study), None, np.random.default_rng(study.seed), shown).draws
    pooled = draws.evaluated.reshape(-1)
    _, doubts = accuracy_given(model, pooled.error, pooled.worst_row)
    if any(draws.convergence[label].r_hat > _MOST_R_HAT for label in labels):
        finding = "the chains disagree about R, so that row is rough."
        doubts.append(warning("refit_not_converged", finding, "Fit it alone, with more draws."))
    weights = np.ones(len(pooled.R))
    return _Answer(
        "refitted", {label: _summary(draws.by_label[label].ravel(), weights) for label in labels}, doubts
    )
