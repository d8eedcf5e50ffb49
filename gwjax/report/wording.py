"""A fit and its risk in plain sentences."""

import math

import pandas as pd

from gwjax.analysis.predictive import PredictiveCheck
from gwjax.analysis.risk.table import in_words
from gwjax.analysis.summaries import percent
from gwjax.results.fit import Fit
from gwjax.results.printing import number

_MEANINGS = {
    "R": "new cases per case",
    "k": "dispersion: smaller means more superspreading",
    "susceptibility": "relative to {reference}",
    "infectiousness": "relative to {reference}",
    "index_probs": "share of index cases",
    "share": "share of new cases",
    "mean": "cases of the second type per case of the first",
    "detection": "chance that a case is seen",
}


def meaning(fit: Fit, label: str) -> str:
    name = label.partition("[")[0]
    if fit.study.offspring is not None and name not in ("index_probs", "detection"):
        return ""  # a custom law's parameters mean whatever its author meant
    return _MEANINGS.get(name, "").format(reference=fit.study.reference)


def headline(fit: Fit) -> str:
    """Whether transmission sustains itself, as firmly as the fit allows."""
    if "R" not in fit.parameters:
        return "The reproduction number was not estimated."
    if fit.study.condition_on_extinction:
        return "These data cannot show whether transmission is self-sustaining."
    _, lower, upper = fit.parameters["R"]
    chance = 0.5 if fit.prob_supercritical is None else fit.prob_supercritical
    if upper < 1 or chance < 0.1:
        return f"Transmission is {'very likely' if upper < 1 else 'probably'} not self-sustaining."
    if lower > 1 or chance > 0.9:
        return f"Transmission is {'very likely' if lower > 1 else 'probably'} self-sustaining."
    return "These data leave open whether transmission is self-sustaining."


def finding(fit: Fit) -> str:
    if "R" not in fit.parameters:
        return f"This model has R = {number(float(fit.values['R'].mean()))}."
    estimate, lower, upper = map(number, fit.parameters["R"])
    kind = "credible" if fit.algorithm == "nuts" else "confidence"
    said = f"Each case causes {estimate} new cases on average (R; 95% {kind} interval {lower} to {upper})."
    if math.isinf(fit.parameters["R"].estimate):
        said = (
            f"These data put no upper limit on R, the new cases per case; its 95% interval starts at {lower}."
        )
    if fit.study.condition_on_extinction:
        return f"{said} The fit is conditioned on extinction, so an R above 1 could explain the data as well."
    if (chance := fit.prob_supercritical) is None:
        return said
    if 0 < chance < 1:
        return f"{said} The probability that R is above 1, so that an outbreak can keep growing, is {percent(chance)}."
    return f"{said} R is above 1 in {'all' if chance else 'none'} of {fit.pointwise[..., 0].size:,} posterior draws."


def cards(rows: pd.DataFrame, size: int) -> list[tuple[str, str, str]]:
    """The three figures to remember from one column of a risk table: each value, meaning and interval."""
    meanings = {
        "size": f"chance that one introduction leads to {size} or more cases",
        "major_outbreak": "chance that it leads to an outbreak that does not die out",
        "top_share": "of cases cause 80% of transmission",
    }
    found = {
        row.quantity: row for row in rows[rows.at_least.isna() | rows.at_least.isin([size])].itertuples()
    }
    made = []
    for quantity, text in meanings.items():
        value, span = in_words(
            quantity, found[quantity].estimate, found[quantity].lower, found[quantity].upper
        )
        if quantity == "major_outbreak" and 0 in (found[quantity].upper, found[quantity].estimate):
            made.append(("≈0%" if value == "0%" else value, text, "none unless R is above 1"))
        else:
            made.append((value, text, span and f"95% interval {span}"))
    return made


def halving(types: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """The report's scenarios, by name."""
    if len(types) == 1:
        return {"half as infectious": {"infectiousness": 0.5}}
    traits = {"susceptible": "susceptibility", "infectious": "infectiousness"}
    return {
        f"half as {word}: {name}": {f"{trait}[{name}]": 0.5}
        for name in types
        for word, trait in traits.items()
    }


def best_measure(large: pd.DataFrame, R: pd.DataFrame) -> str:
    """Which scenario most lowers the chance of a large cluster, and R. Each table has a row per scenario."""
    fitted, best = large.iloc[0], large.iloc[1 + large.estimate.iloc[1:].argmin()]
    if fitted.estimate < 1e-5:
        return ""
    change = f"from {percent(fitted.estimate)} to {percent(max(best.estimate, 1e-12))}"
    if len(large) == 2:
        return f"That takes the chance of at least {best.at_least} cases {change}."
    said = f"The chance of at least {best.at_least} cases falls most with “{best.scenario}”, {change}."
    # A type's susceptibility and infectiousness have the same effect on R, so rounding must not decide.
    lowest = R.scenario[R.estimate <= R.estimate.min() * (1 + 1e-6)]
    if best.scenario not in list(lowest):
        said += f" R falls most with “{lowest.iloc[0]}”."
    return f"{said} Allow for the uncertainty in the estimates before relying on the ranking."


def adequacy(check: PredictiveCheck) -> str:
    outside = list(check.sizes.band[check.sizes.outside])
    if not outside:
        return "In every band of sizes, the number of clusters is within the range that the model predicts."
    return (
        f"The number of clusters is outside the predicted range for size{'s' * (len(outside) > 1)} "
        f"{', '.join(outside)}. By chance alone, that happens to at most one band in twenty."
    )
