"""A fit's types, groups, parameters and figures, in words that a reader can follow without the manual."""

import math
import re
from collections.abc import Sequence

from gwjax import formatting
from gwjax.io.bands import parse_ages
from gwjax.results.record import Interval, Record
from gwjax.study import Study
from gwjax.study.defaults import CHANCES
from gwjax.study.formulas.design import Level
from gwjax.study.formulas.syntax import PERIOD
from gwjax.study.formulas.variables import DAYS_IN_A_TREND, Category, Number
from gwjax.study.vectors import CUSTOM_R, Quantity

_PARAMETERS = {
    "susceptibility": "Susceptibility",
    "infectiousness": "Infectiousness",
    "index_probs": "Share of index cases",
    "share": "Share of new cases",
    "mean": "New cases",
    "detection": "Chance of detection",
    "same_sequence": "Chance of the same sequence",
    "sentinel": "Chance of bringing a cluster to notice",
    "R_early": "R of the early generations",
    "k_early": "k of the early generations",
}
_OF_ANY_MODEL = ("index_probs", "detection", "same_sequence", "sentinel", "R_early")
#: How the column of periods is shown, if transmission changes.
_ONSETS = "onsets"
_BAND = re.compile(r"[\d.<>=+\N{EN DASH} -]+")


def are_ages(types: Sequence[str]) -> bool:
    """Whether the types are age bands with no unit. Bare numbers alone could be codes for anything."""
    all_bands = all(_BAND.fullmatch(name) and parse_ages(name) for name in types)
    return all_bands and not all(name.isdigit() for name in types)


def type_name(name: str, types: Sequence[str], unit: bool = True) -> str:
    """A type, or a class of types. An age band says "years", unless its axis or column says so."""
    if not (are_ages(types) and _BAND.fullmatch(name)):
        return name
    band = re.sub("^<(?!=)", "under ", name).replace("-<", " to under ").replace("-", "\N{EN DASH}")
    if not unit:
        return band
    return f"{band} year" if band in ("1", "under 1") else f"{band} years"


def type_heading(types: Sequence[str]) -> str:
    return "age (years)" if are_ages(types) else "type"


def level_parts(label: str, study: Study) -> list[tuple[str, str]]:
    """The columns and values in "period=after,region=north". A part such as "typical region" has no column."""
    columns = {name for source in study.sources for name in source.table.covariates}
    columns |= {PERIOD} if study.change_on else set()
    start = "|".join(map(re.escape, sorted(columns, key=len, reverse=True)))
    first, *pieces = re.split(f"(?:^|[,:])({start})=", label) if columns else [label]
    named = [
        (_ONSETS, period_name(value, study)) if column == PERIOD and study.change_on else (column, value)
        for column, value in zip(pieces[::2], pieces[1::2], strict=True)
    ]
    return [("", first), *named] if first else named


def period_name(period: str, study: Study) -> str:
    """The onsets between two changes in transmission, such as "before 1 March 2025" for "start"."""
    periods = study.sources[0].table.periods
    place = periods.index(period)
    since = [f"from {formatting.day(period)}"] if place else []
    return ", ".join([*since, *(f"before {formatting.day(end)}" for end in periods[place + 1 : place + 2])])


def level_name(label: str, study: Study) -> str:
    """Such as "period: after, region: north"."""
    return ", ".join(f"{column}: {value}" if column else value for column, value in level_parts(label, study))


def level_phrase(label: str, study: Study) -> str:
    """A level in the middle of a sentence, such as "region “north” with coverage 0.88"."""
    designs = [variation.design for variation in study.structure.variations.values()]
    variables = [variable for design in designs for variable in design.variables]
    numbers = {variable.use.column for variable in variables if not isinstance(variable, Category)}

    def phrase(column: str, value: str) -> str:
        if not column:
            return f"a {value}"
        if column == _ONSETS and study.change_on:
            return f"{column} {value}"
        return f"{column} {formatting.day(value)}" if column in numbers else f"{column} “{value}”"

    return " with ".join(phrase(*part) for part in level_parts(label, study))


def level_names(labels: Sequence[str], study: Study) -> tuple[str, list[str]]:
    """A heading for some levels, and the name of each under that heading."""
    parts = [level_parts(label, study) for label in labels]
    columns = {tuple(column for column, _ in level if column) for level in parts} - {()}
    if len(columns) != 1:
        return "group", [level_name(label, study) for label in labels]
    return ", ".join(columns.pop()), [", ".join(value for _, value in level) for level in parts]


def quantities(fit: Record) -> dict[str, Quantity]:
    """What each label of `fit.parameters` stands for."""
    reported = fit.study.structure.quantities_in(fit.values)
    return {quantity.label: quantity for quantity in reported if quantity.label in fit.parameters}


def varying(fit: Record) -> list[str]:
    """The parameters that are reported by group, R first."""
    return list(dict.fromkeys(quantity.name for quantity in quantities(fit).values() if quantity.level))


def by_level(fit: Record, name: str) -> dict[str, Level]:
    """By its label, the group or the point on a curve of each reported value of a parameter."""
    found = [quantity for quantity in quantities(fit).values() if quantity.name == name]
    return {quantity.label: quantity.level for quantity in found if quantity.level}


def ratios(fit: Record, name: str) -> list[Quantity]:
    return [quantity for quantity in quantities(fit).values() if quantity.name == f"{name}_ratio"]


def is_R(label: str) -> bool:
    return label.partition("[")[0] == "R"


def interval_name(fit: Record) -> str:
    return "95% credible interval" if fit.algorithm == "nuts" else "95% confidence interval"


def with_interval(interval: Interval, fit: Record) -> str:
    """Such as "0.63 (95% credible interval: 0.43 to 0.93)"."""
    return formatting.with_interval(*interval, name=interval_name(fit))


def posterior_probability(share_of_draws: float, fit: Record, draws_used: float = math.inf) -> str:
    """A probability that was counted among a fit's draws, written no more finely than they allow."""
    draws = min(fit.n_draws, draws_used, (fit.diagnostics or {}).get("min_ess_bulk", math.inf))
    return formatting.probability(share_of_draws, draws=draws)


def parameter_name(name: str, study: Study) -> str:
    """Such as "Share of index cases" for "index_probs". A custom model's parameters keep their names."""
    if name == CUSTOM_R:
        return "The offspring distribution's parameter R"
    for kind in CHANCES:
        if name.startswith(f"{kind}_"):  # one source's own
            return f"{_PARAMETERS[kind]} in {name.removeprefix(f'{kind}_')}"
    return _PARAMETERS.get(name, name) if study.offspring is None or name in _OF_ANY_MODEL else name


def subject(name: str, study: Study) -> str:
    """A parameter's name in the middle of a sentence."""
    text = parameter_name(name, study)
    return text if text == name or text.startswith("R ") else text[0].lower() + text[1:]


def readable(label: str, study: Study) -> str:
    """Such as "Share of index cases, 20+ years" for "index_probs[20+]"."""
    name, _, inside = label.removesuffix("]").partition("[")
    varied, _, role = name.rpartition("_")
    if varied not in study.structure.variations:
        varied, role = name, ""
    types, rest = _leading_types(inside, study.types)
    named = parameter_name(varied, study)
    if types:
        named += ", " + " \N{RIGHTWARDS ARROW} ".join(type_name(kind, study.types) for kind in types)
    if role == "ratio":
        is_odds = study.structure.variations[varied].support != "positive"
        return f"{named}: {'odds ratio' if is_odds else 'ratio'} {contrast(varied, rest, study)}"
    if role == "sd":
        slope, _, grouping = rest.rpartition("|")
        return f"{named}: spread by {grouping}" + (f" of the effect of {slope}" if slope else "")
    return f"{named} ({level_name(rest, study)})" if rest else named


def contrast(name: str, coefficient: str, study: Study) -> str:
    """What a ratio compares, such as "of “before” to “after”" or "per 30 days"."""
    for term in study.structure.variations[name].design.terms:
        if coefficient not in term.labels:
            continue
        (variable, is_reduced), *others = term.parts
        if others or not is_reduced:
            break
        if isinstance(variable, Number):
            return _per(variable)
        column = variable.use.column
        level, first = (label.removeprefix(f"{column}=") for label in (coefficient, variable.labels[0]))
        if column == PERIOD and study.change_on:
            return f"of onsets {period_name(level, study)} to those {period_name(first, study)}"
        return f"of “{level}” to “{first}” ({column})"
    return f"for {level_name(coefficient, study)}"


def _per(number: Number) -> str:
    column, function, arguments = number.use
    if number.dtype.kind == "M":
        return f"per {arguments[0] if function == 'per' else DAYS_IN_A_TREND:g} days"
    return f"per {arguments[0]:g} of {column}" if function == "per" else f"per unit of {number.use}"


def _leading_types(inside: str, types: Sequence[str]) -> tuple[list[str], str]:
    """The types with which a label's brackets start, and the rest. A type's name may hold a comma."""
    found: list[str] = []
    while matches := [name for name in types if f"{inside},".startswith(f"{name},")]:
        found.append(max(matches, key=len))
        inside = inside[len(found[-1]) + 1 :]
    return found, inside
