"""The risk from new introductions, with the posterior's uncertainty."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from gwjax import formatting
from gwjax.analysis import summaries
from gwjax.analysis.risk import subjects
from gwjax.analysis.risk.outcomes import Question, RiskFigures, outcomes_of, top_share_by_chance
from gwjax.analysis.risk.subjects import Scenario, read_scenarios
from gwjax.analysis.summaries import records
from gwjax.declarations import is_list, number, whole_number
from gwjax.display import Blocks, Displayed, Heading, Table
from gwjax.errors import AccuracyWarning, InputError
from gwjax.messages import Message, announce, assumption, counted, for_json, note, warning
from gwjax.offspring import Offspring
from gwjax.offspring.generations import early_generations
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Floats, Integers
from gwjax.study.formulas.design import At

#: The quantities that are chances.
PROBABILITIES = ("major_outbreak", "size", "generations")
_LABELS = {
    "R": "R",
    "R_early": "R of the index cases",
    "major_outbreak": "Major outbreak",
    "size": "At least {at_least:,} cases",
    "generations": "At least {at_least:,} generations",
    "cases": "Expected cases",
    "top_share": "Cases causing {share:.10g}% of spread",
}
#: Ten times the error that a chance may have without a warning.
_LEAST_CHANCE = 10 * summaries.TOLERANCE
_MOST_COLUMNS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Risk(Displayed):
    """What `assess_risk` found. `print(risk)` shows it.

    Attributes:
        table: a row for each `scenario`, number of `introductions`, `index_type` and `quantity`, and for each
            `group` if the fit has groups. It has the `estimate`, and the `lower` and `upper` ends of its 95%
            interval (NaN with no posterior). The quantities are "R", "major_outbreak", "size" and "generations"
            (the chance of `at_least` so many), "cases" (expected in all, or of one `case_type`) and "top_share";
            with early generations, "R" is that of the later ones, and "R_early" follows it.
            `by_chance` is the top share if all cases were equally infectious. `prob_best` is the probability
            that this scenario, of two or more, makes the quantity smallest.
        notes, warnings: how to read the table, and doubts about it.
        share: of transmission, which "top_share" refers to.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    share: float = 0.8

    def to_dict(self) -> dict[str, object]:
        """What `gwjax risk --json` prints. An unbounded or missing value is None."""
        return {"risk": records(self.table), "share": self.share, **for_json(self.notes, self.warnings)}

    def _blocks(self, verbose: bool) -> Blocks:
        keys = [key for key in ("group", "scenario", "introductions") if key in self.table]
        for (*names, count), rows in self.table.groupby(keys, sort=False):
            yield Heading(", ".join([*names[:-1], counted(count, "introduction"), names[-1]]))
            yield from self._tables(rows)

    def _tables(self, rows: pd.DataFrame) -> Blocks:
        starts = list(rows.index_type.unique())
        if len(starts) <= _MOST_COLUMNS:
            yield Table(["index case", *starts] if len(starts) > 1 else ["", ""], self._cells(rows))
            return
        # Too many types for a column each: all of it for any type, and then the gist with a row for each.
        yield Table(["index case", starts[0]], self._cells(rows[rows.index_type == starts[0]]))
        is_gist = rows.quantity.isin(["R", "major_outbreak", "cases"]) & rows.case_type.isna()
        gist = self._cells(rows[is_gist & (rows.index_type != starts[0])])
        head, *by_type = zip(["index case", *starts[1:]], *gist, strict=True)
        yield Table(head, by_type)

    def _cells(self, rows: pd.DataFrame) -> list[list[str]]:
        cells = [
            [label, *(f"{value} ({span})" if span else value for value, span in pairs)]
            for label, pairs in by_quantity(rows, self.share).items()
        ]
        if len(by_chance := rows.by_chance[rows.quantity == "top_share"]):
            cells.append(
                [
                    "  by chance alone",
                    *("" if math.isnan(one) else formatting.probability(one) for one in by_chance),
                ]
            )
        largest = rows[rows.quantity == "size"].query("at_least == at_least.max()")
        if largest.prob_best.notna().any():
            label = f"P(best at averting {largest.at_least.iloc[0]:,} cases)"
            cells.append([label, *(formatting.probability(one, draws=500) for one in largest.prob_best)])
        return cells


def by_quantity(rows: pd.DataFrame, share: float = 0.8) -> dict[str, list[tuple[str, str]]]:
    """Rows of a risk table in words: each quantity's estimates and intervals, in the order of the rows."""
    found: dict[str, list[tuple[str, str]]] = {}
    for row in rows.itertuples():
        label = _LABELS[row.quantity].format(at_least=row.at_least, share=100 * share)
        label += "" if pd.isna(row.case_type) else f": {row.case_type}"
        found.setdefault(label, []).append(in_words(row.quantity, row.estimate, row.lower, row.upper))
    return found


def in_words(quantity: str, estimate: float, lower: float, upper: float) -> tuple[str, str]:
    """An estimate, and its interval if it has one that says more."""
    if math.isnan(estimate):
        return "undefined", ""
    if quantity in ("R", "R_early", "cases"):
        if math.isnan(lower):
            return formatting.number(estimate), ""
        return formatting.rounded(estimate, lower, upper)[0], formatting.span(estimate, lower, upper)
    if quantity == "major_outbreak" and estimate == 0:
        # That no draw has R above 1 does not prove a major outbreak impossible. That a stated R is below 1 does.
        return ("0%", "") if math.isnan(lower) else formatting.chance(estimate, lower, upper)
    return formatting.chance(estimate, lower, upper, least=_LEAST_CHANCE)


ANY = "any"
_LARGEST = 10_000
_KEYS = ("group", "scenario", "introductions", "index_type", "quantity", "at_least", "case_type")
_FIGURES = ("estimate", "lower", "upper", "by_chance", "prob_best")


def assess_risk(
    fit: Fit | Offspring,
    *,
    sizes: int | Sequence[int] = (2, 5, 10, 20, 50, 100),
    generations: int | Sequence[int] = (3, 5, 10),
    introductions: int | Sequence[int] = 1,
    scenarios: Sequence[Mapping[str, float]] = (),
    draws: int = 4000,
    at: At | Sequence[At] | None = None,
    share: float = 0.8,
    types: Sequence[str] | None = None,
    early: Offspring | Sequence[Offspring] = (),
) -> Risk:
    """How large and long-lived the next cluster may be, by the type of its index case.

    A probability's estimate is its posterior mean, which is the chance to plan by; the others are medians.

    Args:
        fit: a fitted study, or any offspring distribution. A batch of them is taken as draws of one.
        sizes: give the chance of at least this many cases, index cases and undetected ones included.
        generations: give the chance of at least this many generations; the index case is the first.
        introductions: how many index cases start the cluster. For the index type "any", each draws its type
            from the fitted `index_probs`.
        scenarios: control measures to set beside the model as it is. Each maps labels such as
            "susceptibility[child]" or "infectiousness" (of every type) to the fraction that remains, or
            "isolation" and "isolation[adult]" to the share of cases that infect nobody.
        draws: the most posterior draws to use.
        at: for a fit with formulas, covariates such as `{"coverage": 0.9}`, or a list of them. By default the
            risk is given for each group.
        share: "top_share" is the smallest share of cases that causes this share of transmission.
        types: the names of an offspring distribution's types.
        early: beside an offspring distribution, that of the index cases, or a list with one for each early generation.

    Examples:
        >>> from gwjax import Geometric
        >>> table = assess_risk(Geometric(2.0)).table
        >>> round(table.query("quantity == 'major_outbreak'").estimate.item(), 6)  # 1 - 1 / R
        0.5
    """
    if not 0 < (share := number("share", share)) < 1:
        raise InputError(f"share is {share:g}; give a fraction between 0 and 1, such as 0.8 for 80%.")
    question = Question(
        _counts("sizes", sizes),
        _counts("generations", generations),
        _counts("introductions", introductions),
        share,
    )
    subject = _subject(fit, at, types, early, whole_number("draws", draws, 1, 10**9))
    measures = read_scenarios(scenarios, subject.types, subject.baseline)
    with full_precision():
        found = outcomes_of(subject, measures, question)

    table = pd.DataFrame(_rows(subject, measures, question, found), columns=[*_KEYS, *_FIGURES])
    table = table.astype({"at_least": "Int64"}).drop(columns=[] if any(subject.groups) else "group")
    doubts = tuple(_doubts(found))
    announce(doubts, AccuracyWarning)
    return Risk(table, (*subject.notes, *_notes(subject)), (*subject.warnings, *doubts), share)


def _subject(
    fit: object,
    at: At | Sequence[At] | None,
    types: Sequence[str] | None,
    early: Offspring | Sequence[Offspring],
    draws: int,
) -> subjects.Subject:
    if isinstance(fit, Offspring):
        if at is not None:
            raise InputError(
                "at chooses among a fit's groups, and an offspring distribution has none; remove it."
            )
        return subjects.of_offspring(fit, types, early_generations(early, fit))
    if not isinstance(fit, Fit):
        raise InputError(
            f"fit is a {type(fit).__name__}; give what gwjax.fit or load_fit returns, or an offspring distribution."
        )
    if types is not None:
        raise InputError(
            "types names the types of an offspring distribution, and a fit has names already; remove it."
        )
    if early:
        raise InputError(
            "early goes with an offspring distribution; a fit has the early generations that it was given."
        )
    return subjects.of_fit(fit, at, draws)


def _counts(name: str, values: object) -> Integers:
    given = list(values) if is_list(values) or isinstance(values, range) else [values]
    if not given:
        raise InputError(f"{name} is empty; give at least one number.")
    return np.unique([whole_number(name, each, 1, _LARGEST) for each in given])


class _Quantity(NamedTuple):
    name: str
    values: Float[np.ndarray, "scenarios draws"]
    at_least: int | None = None
    case_type: str | None = None


def _quantities(
    found: RiskFigures, question: Question, introductions: int, subject: subjects.Subject
) -> Iterator[_Quantity]:
    """From the outcomes for one group and start, which have leading axes [scenarios, draws]."""
    types = subject.types
    yield _Quantity("R", found.R)
    if subject.n_early:
        yield _Quantity("R_early", found.R_early)
    yield _Quantity("major_outbreak", _in_any(found.major, introductions))
    size = found.size[:, :, question.introductions.searchsorted(introductions)]
    for column, at_least in enumerate(question.sizes):
        yield _Quantity("size", size[..., column], at_least)
    for column, at_least in enumerate(question.generations):
        yield _Quantity("generations", _in_any(found.lasting[..., column], introductions), at_least)
    yield _Quantity("cases", introductions * found.cases.sum(axis=-1))
    for column, name in enumerate(types if len(types) > 1 else ()):
        yield _Quantity("cases", introductions * found.cases[..., column], case_type=name)
    yield _Quantity("top_share", found.top_share)


def _rows(
    subject: subjects.Subject, scenarios: Sequence[Scenario], question: Question, found: RiskFigures
) -> Iterator[tuple[object, ...]]:
    types = subject.types
    mixed = ANY if ANY not in types else f"{ANY} of {', '.join(types)}"
    starts = [mixed, *types] if len(types) > 1 else [ANY]
    for group_number, group in enumerate(subject.groups):
        by_scenario: list[list[tuple[object, ...]]] = [[] for _ in scenarios]
        for introductions, (start_number, start) in product(question.introductions, enumerate(starts)):
            outcomes = found.of(group_number, start_number)
            for quantity in _quantities(outcomes, question, introductions, subject):
                keys = introductions, start, quantity.name, quantity.at_least, quantity.case_type
                figures = _figures(quantity, outcomes, question.share, subject.is_uncertain)
                for rows, scenario, numbers in zip(by_scenario, scenarios, figures.tolist(), strict=True):
                    rows.append((group, scenario.name, *keys, *numbers))
        yield from (row for rows in by_scenario for row in rows)


def _figures(
    quantity: _Quantity, found: RiskFigures, share: float, is_uncertain: bool
) -> Float[np.ndarray, "scenarios figures"]:
    values = quantity.values
    lower, median, upper = summaries.central(values.T)
    estimate = values.mean(axis=1) if quantity.name in PROBABILITIES else median
    by_chance, prob_best = np.full((2, len(values)), np.nan)
    if quantity.name == "top_share":
        by_chance[:] = [top_share_by_chance(mean, share) for mean in np.median(found.per_case, axis=1)]
    elif is_uncertain and len(values) > 2:
        prob_best[1:] = _prob_smallest(values[1:])
    if not is_uncertain:
        lower = upper = np.full(len(values), np.nan)
    return np.column_stack([estimate, lower, upper, by_chance, prob_best])


def _prob_smallest(values: Float[np.ndarray, "scenarios draws"]) -> Floats:
    """The share of draws in which each scenario does best. Those that tie, to rounding, share the draw."""
    is_best = np.isclose(values, values.min(axis=0), rtol=1e-9, atol=0)
    return (is_best / np.maximum(is_best.sum(axis=0), 1)).mean(axis=1)


def _in_any(chance: Floats, introductions: int) -> Floats:
    with np.errstate(divide="ignore"):
        return 0 - np.expm1(introductions * np.log1p(-np.clip(chance, 0, 1)))


def _doubts(found: RiskFigures) -> Iterator[Message]:
    if any(np.isnan(each).any() for each in (found.major, found.size, found.lasting)):
        yield warning(
            "risk_not_computed",
            "Some probabilities could not be computed.",
            "Check that the offspring distribution's generating function is a PGF at every draw.",
        )
    elif (error := found.size_error.max()) > summaries.TOLERANCE:
        yield warning(
            "risk_inaccurate",
            f"The chances of each size may be off by {error:.1g}.",
            "Use float64, and write a custom PGF so that it keeps its digits (with log1p, say).",
            error=error,
        )


def _notes(subject: subjects.Subject) -> Iterator[Message]:
    if subject.n_early:
        first = (
            "The index cases transmit"
            if subject.n_early == 1
            else f"The first {subject.n_early} generations transmit"
        )
        yield assumption(
            "risk_early_generations",
            f"{first} with R_early, and all later cases with R. A major outbreak needs R above 1.",
        )
    if len(subject.types) > 1:
        yield note(
            "risk_R_by_type",
            "Under a type's name, R is the mean number of new cases that one case of that type causes. Under "
            f'"{ANY}" it is the reproduction number of all types together.',
        )
    yield note(
        "risk_by_chance",
        '"By chance alone" is the same share of cases if every case were equally infectious.',
    )
