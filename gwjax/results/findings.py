"""What the fit concludes, as firmly as it can."""

import math

import numpy as np

from gwjax.display import Blocks, Text
from gwjax.report import groups, numbers
from gwjax.results.fit import Fit

_PROBABLY = 0.1


def finding(fit: Fit) -> Blocks:
    varying = groups.varying(fit)
    if "R" in varying:
        yield Text(groups.verdict(fit, "R"), "headline")
        yield Text(
            f"R is the number of new cases that a case causes on average. {_sustaining_by_group(fit)}", "lead"
        )
        return
    yield Text(headline(fit), "headline")
    yield Text(_about_R(fit), "lead")
    for name in varying:
        yield Text(groups.verdict(fit, name), "lead")


def headline(fit: Fit) -> str:
    """Whether transmission sustains itself, in a fit with one R."""
    if "R" not in fit.parameters:
        return "The reproduction number was not estimated."
    if fit.study.condition_on_extinction:
        return "These data cannot show whether transmission is self-sustaining."
    if _rests_on_the_prior(fit, "R"):
        return "Whether transmission is self-sustaining depends on the prior, not on these data alone."
    if firmness := _firmness(fit, "R"):
        return f"Transmission is {firmness} self-sustaining."
    return "These data leave open whether transmission is self-sustaining."


def _rests_on_the_prior(fit: Fit, label: str) -> bool:
    """Whether other priors leave it open, or decide it, where these do not."""
    if (theirs := (fit.diagnostics or {}).get("under_nbbp_priors", {}).get(label)) is None:
        return False
    verdicts = np.digitize([theirs, fit.probabilities[label]], [_PROBABLY, 1 - _PROBABLY])
    return bool(verdicts[0] != verdicts[1])


def _firmness(fit: Fit, label: str) -> str | None:
    _, lower, upper = fit.parameters[label]
    chance = fit.probabilities.get(label, 0.5)
    if upper < 1 or chance < _PROBABLY:
        return "very likely not" if upper < 1 else "probably not"
    if lower > 1 or chance > 1 - _PROBABLY:
        return "very likely" if lower > 1 else "probably"
    return None


def _about_R(fit: Fit) -> str:
    if "R" not in fit.parameters:
        return f"This model has R = {numbers.amount(float(fit.values['R'].mean()))}."
    interval = fit.parameters["R"]
    if sides := _two_sides(fit):
        return (
            f"Each case causes either about {sides[0]} or about {sides[1]} new cases on average (R). Clusters that "
            "died out look alike under both."
        )
    if math.isinf(interval.estimate):
        least = numbers.amount(interval.lower)
        return f"These data put no upper limit on R, the new cases per case; it is at least {least}."
    value, span, _ = numbers.estimate(interval)
    said = f"Each case causes {value} new cases on average (R{f'; 95% interval {span}' if span else ''})."
    if fit.study.condition_on_extinction:
        return f"{said} Only clusters that died out were counted, so an R above 1 could explain the data as well."
    if fit.prob_supercritical is None:
        return f"{said} An outbreak can keep growing only if R is above 1."
    chance = numbers.probability(fit.prob_supercritical, fit)
    return f"{said} The probability that R is above 1, so that an outbreak can keep growing, is {chance}."


def _two_sides(fit: Fit) -> list[str]:
    """R below 1 and above it, if the fit has a peak on each side."""
    is_undecided = "R" in (fit.diagnostics or {}).get("undecided", ())
    values = fit.values["R"].ravel() if is_undecided else np.array([top["R"] for top in fit.maxima])
    sides = values[values <= 1], values[values > 1]
    return [numbers.amount(float(np.median(side))) for side in sides] if all(map(len, sides)) else []


def _sustaining_by_group(fit: Fit) -> str:
    if fit.study.condition_on_extinction:
        return "These data cannot show where it is above 1, since only clusters that died out were counted."
    names: dict[str | None, list[str]] = {}
    for label, name in groups.names_of_R(fit).items():
        names.setdefault(None if _rests_on_the_prior(fit, label) else _firmness(fit, label), []).append(name)
    sentences = []
    for firmness, own in names.items():
        where = "In every group" if len(names) == 1 else f"For {numbers.listed(own, 4)}"
        if firmness is None:
            sentences.append(
                f"{where}, the data leave open whether transmission is self-sustaining (R above 1)."
            )
        else:
            side, does = ("below", "does not sustain") if firmness.endswith("not") else ("above", "sustains")
            sentences.append(
                f"{where}, R is {firmness.removesuffix(' not')} {side} 1, so transmission {does} itself."
            )
    return " ".join(sentences)
