"""What a fit concludes, in sentences that are never firmer than the fit. The terminal and the report lead with them.

Two words carry the firmness. "Very likely" means that the 95% interval excludes the alternative. "Probably" means
a posterior probability of at least 90%, and always comes with the reminder that the alternative is not ruled out.
A maximum-likelihood fit has no probabilities, and so never says "probably".
"""

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gwjax import formatting
from gwjax.display import Blocks, Text
from gwjax.messages import gathered, listed
from gwjax.results import curves, labels
from gwjax.results.record import Record
from gwjax.study import Study
from gwjax.study.formulas.design import Design, FixedTerm
from gwjax.study.formulas.syntax import PERIOD
from gwjax.study.formulas.variables import Category, Number, Variable
from gwjax.study.vectors import Quantity, scalars

#: The most probability that the other side may have, for "very likely" and for "probably".
_VERY_LIKELY, _PROBABLY = 0.025, 0.1
PROBABLE = 1 - _PROBABLY
#: Above this R-hat the chains describe different distributions (Vehtari et al. 2021 ask for 1.01).
_NOT_CONVERGED = 1.05
#: How many groups a sentence names before it counts them instead.
_MOST_NAMED = 4
_SUBJECTS = {"R": "Transmission", "k": "Superspreading", "detection": "Detection"}
_R_IS = "The reproduction number R is the average number of people that one case infects."
_THRESHOLD = "Transmission is self-sustaining only if R is above 1."


class Side(IntEnum):
    """On which side of 1 a quantity lies, and how surely."""

    BELOW = -2
    PROBABLY_BELOW = -1
    UNKNOWN = 0
    PROBABLY_ABOVE = 1
    ABOVE = 2

    @classmethod
    def of_probability(cls, above: float) -> "Side":
        firmness = 2 if min(above, 1 - above) < _VERY_LIKELY else int(min(above, 1 - above) < _PROBABLY)
        return cls(firmness if above > 0.5 else -firmness)


_HEADLINES = {
    Side.BELOW: "Transmission is very likely not self-sustaining.",
    Side.PROBABLY_BELOW: "Transmission is probably not self-sustaining, but the data do not rule it out.",
    Side.UNKNOWN: "These data do not show whether transmission is self-sustaining.",
    Side.PROBABLY_ABOVE: "Transmission is probably self-sustaining, but the data do not rule out an R below 1.",
    Side.ABOVE: "Transmission is very likely self-sustaining.",
}
_IN_GROUPS = {
    Side.BELOW: "R is very likely below 1",
    Side.PROBABLY_BELOW: "R is probably below 1, but a value above 1 is not ruled out",
    Side.UNKNOWN: "the data do not show whether R is above or below 1",
    Side.PROBABLY_ABOVE: "R is probably above 1, but a value below 1 is not ruled out",
    Side.ABOVE: "R is very likely above 1",
}


def blocks(fit: Record) -> Blocks:
    """The headline, and a paragraph for each of the other things that the fit says."""
    yield Text(headline(fit), "headline")
    varying = labels.varying(fit)
    paragraphs = [
        _early_generations(fit),
        _R_by_group(fit) if "R" in varying else _one_R(fit),
        " ".join(_threshold(fit, threshold) for threshold in curves.thresholds(fit)),
    ]
    if not disqualified(fit):
        paragraphs += [superspreading(fit), *(differences(fit, name) for name in varying if name != "R")]
    yield from (Text(paragraph, "lead") for paragraph in paragraphs if paragraph)


def headline(fit: Record) -> str:
    """Whether transmission is self-sustaining or, if R has a formula, how it differs, with each R."""
    if reason := disqualified(fit):
        return reason
    return f"{_verdict(fit)} {_early_and_later_R(fit)}".rstrip()


def _first_generations(fit: Record) -> str:
    count = fit.study.early_generations
    return "the index cases" if count == 1 else f"the first {count} generations"


def _early_and_later_R(fit: Record) -> str:
    if "R_early" not in fit.parameters:
        return ""
    early = f"{formatting.with_interval(*fit.parameters['R_early'])} for {_first_generations(fit)}"
    if "R" not in fit.parameters:
        return f"That is for the later generations; R is {early}."
    return f"R is {early}, and {formatting.with_interval(*fit.parameters['R'])} for the later generations."


def _early_generations(fit: Record) -> str:
    if not fit.study.early_generations:
        return ""
    return (
        f"In this model {_first_generations(fit)} have their own reproduction number, R_early. It affects how large "
        "clusters are, but only the R of the later generations decides whether transmission is sustained. From "
        "here on, R means that later one."
    )


def _verdict(fit: Record) -> str:
    if "R" in labels.varying(fit):
        return f"{differences(fit, 'R')} {_each_R(fit)}"
    if "R" not in fit.parameters:
        return "The reproduction number was not estimated."
    if is_mirrored(fit, "R"):
        return "These data cannot show whether transmission is self-sustaining."
    if _rests_on_the_prior(fit, "R"):
        return "Whether transmission is self-sustaining depends on the prior, not on these data alone."
    return _HEADLINES[side_of(fit, "R")]


def side_of(fit: Record, label: str) -> Side:
    """Where an R lies: the least that its interval, its probability and the other priors that were tried agree on."""
    _, lower, upper = fit.parameters[label]
    if is_mirrored(fit, label) or _rests_on_the_prior(fit, label) or _two_peaks(fit, label):
        return Side.UNKNOWN
    if upper < 1 or lower > 1:
        side = Side.BELOW if upper < 1 else Side.ABOVE
    else:
        side = Side(np.clip(Side.of_probability(fit.probabilities.get(label, 0.5)), -1, 1))
    other = _under_other_priors(fit, label)
    return side if other is None else min(side, other, key=abs)


def is_mirrored(fit: Record, label: str) -> bool:
    """Whether the data hold only clusters that died out, which look the same for an R on either side of 1."""
    sources = fit.study.sources
    if not all(source.observation.condition_on_extinction for source in sources):
        return False
    # Clusters of identical sequences mirror about a larger R, so both of their values can be above 1.
    return not (any(source.same_sequence for source in sources) and fit.parameters[label].lower > 1)


def disqualified(fit: Record) -> str:
    """The headline of a fit whose figures cannot be relied on at all."""
    if (fit.diagnostics or {}).get("max_r_hat", 1) > _NOT_CONVERGED:
        return "The sampler did not converge, so this fit supports no conclusion."
    if has_warning(fit, "clusters_still_growing"):
        return "Some clusters may still be growing, so this fit can misjudge R, and supports no conclusion."
    return ""


def has_warning(fit: Record, code: str) -> bool:
    return any(message.code == code for message in gathered((), fit.warnings))


def _under_other_priors(fit: Record, label: str) -> Side | None:
    """A fit records the probability under nbbp's priors only where it differs."""
    above = (fit.diagnostics or {}).get("under_nbbp_priors", {}).get(label)
    return None if above is None else Side.of_probability(above)


def _rests_on_the_prior(fit: Record, label: str) -> bool:
    """Whether other priors point to another side, or to none, than these do."""
    other = _under_other_priors(fit, label)
    return other is not None and np.sign(other) != np.sign(Side.of_probability(fit.probabilities[label]))


def _two_peaks(fit: Record, label: str) -> list[float]:
    """An R below 1 and one above it, if the fit has a peak on each side."""
    if label in (fit.diagnostics or {}).get("undecided", ()):
        values = scalars(fit.study, fit.values)[label].ravel()
    else:
        values = np.array([maximum[label] for maximum in fit.maxima if label in maximum])
    sides = values[values <= 1], values[values > 1]
    return [float(np.median(side)) for side in sides] if all(map(len, sides)) else []


def _prior_said_so(fit: Record, label: str, side: Side) -> str:
    """A sentence if the prior alone was as sure of this side as "very likely" asks."""
    draws = scalars(fit.study, fit.prior).get(label) if fit.prior else None
    if side == Side.UNKNOWN or draws is None or Side.of_probability((draws > 1).mean()) != 2 * np.sign(side):
        return ""
    return f" The prior already assumed that {label} is {'below' if side < 0 else 'above'} 1."


def _one_R(fit: Record) -> str:
    if "R" not in fit.parameters:
        return f"{_R_IS} This model assumes that it is {formatting.number(float(fit.values['R'].mean()))}."
    interval = fit.parameters["R"]
    if peaks := _two_peaks(fit, "R"):
        low, high = (formatting.number(peak, 2) for peak in peaks)
        estimate = f"It is either about {low} or about {high}: both fit these data."
    elif math.isinf(interval.estimate):
        estimate = (
            f"These data put no upper limit on it; it is at least {formatting.number(interval.lower, 2)}."
        )
    else:
        estimate = f"It is {labels.with_interval(interval, fit)}."
    said = f"{_R_IS} {estimate} {_THRESHOLD}"
    if is_mirrored(fit, "R"):
        return (
            f"{said} Only clusters that died out were counted, and those look the same on either side of 1."
        )
    if fit.prob_supercritical is not None and not disqualified(fit):
        chance = labels.posterior_probability(fit.prob_supercritical, fit)
        said += f" The probability that R is above 1 is {chance}."
    return said + _prior_said_so(fit, "R", side_of(fit, "R"))


def superspreading(fit: Record) -> str:
    """What one estimated k shows. Its interval is set against 1, the geometric distribution's, as is usual."""
    if "k" not in fit.parameters or fit.study.offspring is not None:
        return ""
    interval = fit.parameters["k"]
    side = Side.BELOW if interval.upper < 1 else Side.ABOVE if interval.lower > 1 else Side.UNKNOWN
    verdict = {
        Side.BELOW: "There is strong overdispersion (superspreading): a few cases cause most transmission.",
        Side.UNKNOWN: "These data do not show how much overdispersion (superspreading) there is.",
        Side.ABOVE: "Any overdispersion (superspreading) is mild.",
    }[side]
    if math.isinf(interval.estimate):
        value = f"at least {formatting.number(interval.lower, 2)}, with no upper limit"
    else:
        value = labels.with_interval(interval, fit)
    meaning = "values below 1 mean strong overdispersion"
    return f"{verdict} The dispersion k is {value}; {meaning}.{_prior_said_so(fit, 'k', side)}"


# Groups and curves


def _groups_of_R(fit: Record) -> dict[str, str]:
    """By its label, the phrase for each R that a sentence should give: the groups, or else the curve's points."""
    levels = labels.by_level(fit, "R")
    in_groups = [quantity.label for quantity in curves.off_curves(fit, "R")]
    with_effects = [label for label in in_groups if levels[label].has_effect]
    return {
        label: labels.level_phrase(levels[label].label, fit.study)
        for label in with_effects or in_groups or levels
    }


def _each_R(fit: Record) -> str:
    groups = _groups_of_R(fit)

    def value(label: str) -> str:
        return f"{formatting.with_interval(*fit.parameters[label])} for {groups[label]}"

    if len(groups) <= _MOST_NAMED:
        return f"R is {listed(map(value, groups))}."
    ranked = sorted(groups, key=lambda label: fit.parameters[label].estimate)
    return f"R ranges from {value(ranked[0])} to {value(ranked[-1])}."


def _R_by_group(fit: Record) -> str:
    if disqualified(fit):
        return f"{_R_IS} {_each_R(fit)}"
    said = f"{_R_IS} Its {labels.interval_name(fit)}s are in brackets. {_THRESHOLD}"
    groups = _groups_of_R(fit)
    if all(is_mirrored(fit, label) for label in groups):
        return f"{said} These data cannot show where it is, since only clusters that died out were counted."
    by_side: dict[Side, list[str]] = {}
    for label, phrase in groups.items():
        by_side.setdefault(side_of(fit, label), []).append(phrase)
    unit = "group" if curves.off_curves(fit, "R") else "reported value"
    for side, phrases in sorted(by_side.items()):
        if len(by_side) == 1:
            where = f"each {unit}"
        elif len(phrases) > _MOST_NAMED:
            where = f"{len(phrases)} of the {len(groups)} {unit}s"
        else:
            where = listed(phrases)
        said += f" For {where}, {_IN_GROUPS[side]}."
    return said


def _threshold(fit: Record, threshold: curves.Threshold) -> str:
    column, group, direction, estimate, lower, upper, is_extrapolated = threshold
    if isinstance(estimate, str):
        value, first, last = map(formatting.day, (estimate, lower, upper))
        where = f"on {value}"
    else:
        ends = (math.nan if end is None else float(end) for end in (lower, upper))
        value, first, last = formatting.rounded(estimate, *ends)
        where = f"at {column} {value}"
    if fit.algorithm == "mle":
        interval = "a maximum-likelihood fit gives this no interval"
    elif lower is None and upper is None:
        interval = "the data do not locate this point: the interval of R includes 1 throughout"
    else:
        span = (
            f"up to {last}"
            if lower is None
            else f"from {first} on"
            if upper is None
            else f"{first} to {last}"
        )
        interval = f"{labels.interval_name(fit)}: {span}"
    start = f"For {labels.level_phrase(group, fit.study)}, the" if group else "The"
    crosses = "falls below" if direction == "falls" else "rises above"
    said = f"{start} estimate of R {crosses} 1 {where} ({interval})."
    return (
        f"{said} That is outside the range of the data, so it is an extrapolation."
        if is_extrapolated
        else said
    )


class _Difference(NamedTuple):
    """What one term of a formula shows."""

    #: Such as "by region".
    topic: str
    #: Such as "differs by region", or "is lower for A than for B".
    claim: str
    firmness: str | None

    def __str__(self) -> str:
        if self.claim.startswith("is "):
            return f"is {self.firmness} {self.claim.removeprefix('is ')}"
        return f"{self.firmness} {self.claim}"


def differences(fit: Record, name: str) -> str:
    """What a parameter with a formula depends on."""
    subject = _SUBJECTS.get(name, labels.parameter_name(name, fit.study))
    variation = fit.study.structure.variations.get(name)
    found = (
        [*_of_terms(fit, name, variation.design), *_of_groupings(fit, name, variation.design)]
        if variation
        else []
    )
    if not found:
        return f"{subject} is estimated for each group."
    claims = {
        firmness: listed(dict.fromkeys(str(each) for each in found if each.firmness == firmness))
        for firmness in ("very likely", "probably")
    }
    sentences = [f"{subject} {claims['very likely']}."] if claims["very likely"] else []
    if claims["probably"]:
        sentences.append(f"{subject} {claims['probably']}, but the data do not rule out the opposite.")
    if sentences:
        return " ".join(sentences)
    topics = listed(dict.fromkeys(each.topic for each in found), last="or")
    return (
        f"These data do not show whether {subject if subject == name else subject.lower()} differs {topics}."
    )


def coefficient(design: Design, ratio: Quantity) -> str:
    return design.labels[ratio.index[-1]]


def probability_below_one(fit: Record, ratio: Quantity) -> float:
    return float((scalars(fit.study, fit.values)[ratio.label] < 1).mean())


def _of_terms(fit: Record, name: str, design: Design) -> Iterator[_Difference]:
    for term in design.terms:
        ratios = [ratio for ratio in labels.ratios(fit, name) if coefficient(design, ratio) in term.labels]
        if not ratios:
            continue
        variables = [variable for variable, _ in term.parts]
        topic = _topic(variables, fit.study)
        below = [_share_below_one(fit, ratio) for ratio in ratios]
        # Bonferroni's bound: one contrast of many must not stand out by luck.
        doubt = len(ratios) * min(min(below), 1 - max(below))
        directed = _directed_claim(fit.study, term, name, below[0] > 0.5) if len(ratios) == 1 else None
        if doubt < _VERY_LIKELY:
            firmness: str | None = "very likely"
        else:  # with no difference at all, one fit in five is 90% sure of some direction, so the claim must name it
            firmness = "probably" if directed and doubt < _PROBABLY and fit.algorithm == "nuts" else None
        yield _Difference(topic, directed or _undirected_claim(topic), firmness)


def _share_below_one(fit: Record, ratio: Quantity) -> float:
    """The posterior probability or, for a maximum, the one-sided level of the profile interval that reaches 1."""
    if fit.algorithm == "nuts":
        return probability_below_one(fit, ratio)
    estimate, lower, upper = fit.parameters[ratio.label]
    near = upper if estimate < 1 else lower
    if not (0 < estimate < math.inf and 0 < near < math.inf and near != estimate):
        return 0.98 if upper < 1 else 0.02 if lower > 1 else 0.5
    normal = NormalDist()
    return normal.cdf(normal.inv_cdf(_VERY_LIKELY) * math.log(estimate) / abs(math.log(near / estimate)))


def _directed_claim(study: Study, term: FixedTerm, name: str, is_below_one: bool) -> str | None:
    """Which way one ratio goes, if that holds whatever the other covariates are."""
    (variable, _), *others = term.parts
    column, design = variable.use.column, study.structure.variations[name].design
    uses = sum(any(part.use.column == column for part, _ in other.parts) for other in design.terms)
    if others or uses > 1:  # with an interaction or a curve, it holds only at one value of the other term
        return None
    is_less = is_below_one != (name == "k")  # a smaller k is more superspreading
    if isinstance(variable, Number):
        when = "over time" if variable.dtype.kind == "M" else f"as {column} rises"
        return f"{'falls' if is_less else 'rises'} {when}"
    if isinstance(variable, Category) and _is_period(variable, study):
        return f"{'fell' if is_less else 'rose'} on {formatting.day(variable.levels[-1])}"
    if isinstance(variable, Category):
        lower, higher = variable.levels[::-1] if is_less else variable.levels
        return f"is lower for “{lower}” than for “{higher}”"
    return None


def _undirected_claim(topic: str) -> str:
    return f"{'changes' if topic == 'over time' else 'differs'} {topic}"


def _topic(variables: Sequence[Variable], study: Study) -> str:
    if all(variable.dtype.kind == "M" or _is_period(variable, study) for variable in variables):
        return "over time"
    names = ("period" if _is_period(variable, study) else variable.use.column for variable in variables)
    return f"by {' and '.join(names)}"


def _is_period(variable: Variable, study: Study) -> bool:
    return bool(study.change_on) and variable.use.column == PERIOD


def _of_groupings(fit: Record, name: str, design: Design) -> Iterator[_Difference]:
    """Random effects differ if some group very likely lies off their mean. Shrinkage allows for their number."""
    start = 0
    for grouping in design.groupings:
        end = start + len(grouping.effect_labels)
        effects, start = fit.draws()[f"{name}_effect"][..., start:end], end
        below_mean = (effects < effects.mean(axis=-1, keepdims=True)).mean(axis=0)
        is_clear = np.minimum(below_mean, 1 - below_mean).min() < _VERY_LIKELY
        topic = _topic(grouping.by, fit.study)
        yield _Difference(topic, _undirected_claim(topic), "very likely" if is_clear else None)
