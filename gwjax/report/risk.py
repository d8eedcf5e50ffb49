"""What the next introduction may lead to, and what control would change."""

import math
from dataclasses import replace
from functools import partial

import pandas as pd

from gwjax import formatting, plots
from gwjax.analysis.risk.assess import Risk, assess_risk
from gwjax.analysis.risk.subjects import BASELINE
from gwjax.display import Blocks, Bullets, Card, Cards, Cell, Row, Table, Text, folded
from gwjax.report.draft import Draft, gap
from gwjax.results import findings, labels
from gwjax.results.fit import Fit

#: The size by which groups, types and measures are compared.
_LARGE = 10
_FEW_TYPES, _MOST_CURVES = 3, 6


def assessed(fit: Fit) -> Risk:
    """The risk under each of the report's measures, by their names. All its figures come from the same draws."""
    measures = {} if fit.study.structure.groups else _measures(fit.study.types)
    risk = assess_risk(fit, scenarios=list(measures.values()), draws=_draws(fit))
    names = dict(zip(risk.table.scenario.unique(), [BASELINE, *measures], strict=True))
    table = risk.table.assign(scenario=risk.table.scenario.map(names))
    alike = [table[key] for key in ("group", "scenario", "index_type") if key in table]
    of_largest_size = table.estimate.where(table.quantity == "size").groupby(alike).transform("min")
    return replace(risk, table=table.assign(of_largest_size=of_largest_size))


def _draws(fit: Fit) -> int:
    """More types mean more measures, and dearer ones."""
    versions = len(fit.study.structure.groups) or 1 + len(_measures(fit.study.types))
    return min(max(100_000 // (versions * len(fit.study.types) ** 2), 150), 4000)


def _measures(types: tuple[str, ...]) -> dict[str, dict[str, float]]:
    if len(types) == 1:
        return {
            "every case half as infectious": {"infectiousness": 0.5},
            "half of cases isolated": {"isolation": 0.5},
        }
    traits = {"susceptible": "susceptibility"} | (
        {"infectious": "infectiousness"} if len(types) <= _FEW_TYPES else {}
    )
    return {
        f"{labels.type_name(name, types)}: half as {word}": {f"{trait}[{name}]": 0.5}
        for name in types
        for word, trait in traits.items()
    }


def _risk(draft: Draft) -> Risk | None:
    return draft.shared("the risk", assessed)


def cards(draft: Draft) -> Blocks:
    """The three figures to remember."""
    fit, risk = draft.fit, _risk(draft)
    if risk is None or "group" in risk.table or findings.disqualified(fit):
        return
    rows = _of_any_index(risk).query("scenario == @BASELINE")
    large, major, top = (
        _large(rows).iloc[0],
        _of(rows, "major_outbreak").iloc[0],
        _of(rows, "top_share").iloc[0],
    )
    made = [
        _card(fit, large, _chance(large), f"chance that one introduction leads to {_LARGE} or more cases"),
        _card(
            fit,
            major,
            major_outbreak(major, fit),
            "chance that it leads to an outbreak that does not die out",
        ),
    ]
    if not math.isnan(top.estimate):
        share = _card(fit, top, _chance(top), "of cases cause 80% of transmission")
        alike = f"If all cases were equally infectious, it would be {formatting.probability(top.by_chance)}."
        if fit.study.offspring is None and not any(
            label.partition("[")[0] == "k" for label in fit.parameters
        ):
            alike = "This follows from the offspring distribution that was assumed."
        made.append(share._replace(small=f"{share.small}. {alike}" if share.small else alike))
    yield Cards(made)


def next_introduction(draft: Draft) -> Blocks:
    if (risk := _risk(draft)) is None:
        yield gap("the risk")
        return
    fit, table = draft.fit, risk.table[risk.table.scenario == BASELINE]
    if "group" in table:
        rows = _of_any_index(risk)
        heading, names = labels.level_names(list(rows.group.unique()), fit.study)
        yield from _side_by_side(draft, risk, _gist(heading, names, rows, fit), len(names))
    else:
        yield from _side_by_side(
            draft, risk, _all_chances(_of_any_index(risk).query("scenario == @BASELINE"), fit), 1
        )
        if len(types := fit.study.types) > 1:
            names = [labels.type_name(name, types) for name in types]
            yield Row(
                [
                    folded(
                        _gist("index case", names, table[table.index_type.isin(types)], fit), "By index case"
                    )
                ]
            )
    notes = [
        "Sizes include the index case"
        + (", and cases that go unnoticed." if fit.study.partial_detection else ".")
    ]
    if fit.algorithm == "mle":
        notes.append(
            "These are point values at the maximum of the likelihood. They leave out its uncertainty."
        )
    else:
        notes.append(
            "Each chance allows for the uncertainty in the estimates. Its 95% credible interval is in small print."
        )
    if any(findings.is_mirrored(fit, label) for label in fit.parameters if labels.is_R(label)):
        notes.append(
            "These data cannot tell an R below 1 from one above it, so these chances rest on an assumption."
        )
    yield Bullets(notes)


def control(draft: Draft) -> Blocks:
    if (risk := _risk(draft)) is None:
        return
    fit, rows = draft.fit, _of_any_index(risk)
    large, R = _large(rows), _of(rows, "R").estimate.to_numpy()
    if large.scenario.nunique() == 1 or not large.estimate.iloc[0] > 1e-5:
        return
    yield Text(best_measure(large, fit))
    has_posterior = fit.algorithm == "nuts"
    head = [
        "Measure",
        f"Chance of {_LARGE} or more cases",
        "R falls by",
        *(["Probability best"] if has_posterior else []),
    ]
    cells = []
    for (_, row), fall in zip(large.iterrows(), 1 - R / R[0], strict=True):
        is_baseline = row.scenario == BASELINE
        best = (
            ["" if is_baseline else labels.posterior_probability(row.prob_best, fit, _draws(fit))]
            if has_posterior
            else []
        )
        cells.append(
            [
                "none" if is_baseline else row.scenario,
                _chance(row),
                "" if is_baseline else formatting.probability(fall),
                *best,
            ]
        )
    yield Table(head, cells)
    yield Bullets(
        [
            f"“Best” is for the chance of {_LARGE} or more cases, which also depends on who starts clusters.",
            "The measures are illustrations. They take no account of cost, or of how many people each must reach.",
        ]
    )


def best_measure(large: pd.DataFrame, fit: Fit) -> str:
    """Which measure most lowers the chance of a large cluster, if that is known. There is a row for each."""
    measures, aim = large.iloc[1:], f"do most to lower the chance of {_LARGE} or more cases"
    if fit.algorithm == "mle":
        best = measures.loc[measures.estimate.idxmin()]
        return (
            f"At the estimates, “{best.scenario}” would {aim}. This fit cannot say how sure that ranking is."
        )
    best = measures.loc[measures.prob_best.idxmax()]
    chance = labels.posterior_probability(best.prob_best, fit, _draws(fit))
    if best.prob_best < findings.PROBABLE:
        likeliest = f"The likeliest is “{best.scenario}”, with probability {chance}."
        return f"The data do not show which measure would {aim}. {likeliest}"
    said = f"“{best.scenario[0].upper()}{best.scenario[1:]}” would {aim} (probability {chance})."
    runner_up = measures.drop(best.name).estimate.min()
    is_close = runner_up - best.estimate < 0.1 * (large.estimate.iloc[0] - best.estimate)
    return f"{said} Its lead over the next best is small." if is_close else said


def _side_by_side(draft: Draft, risk: Risk, table: Table, n_groups: int) -> Blocks:
    if n_groups > _MOST_CURVES:
        yield folded(table, "The risk in each group")
        return
    shown = risk.table[risk.table.scenario == BASELINE]
    if n_groups > 1 or len(draft.study.types) > _MOST_CURVES:
        shown = shown[shown.index_type == shown.index_type.iloc[0]]
    caption = "Shading shows 95% credible intervals." if draft.fit.algorithm == "nuts" else ""
    yield Row(
        [
            draft.picture(
                "the risk of each size", partial(plots.risk_curve, replace(risk, table=shown)), caption
            ),
            table,
        ]
    )


def _all_chances(rows: pd.DataFrame, fit: Fit) -> Table:
    cells: list[list[Cell | str]] = [
        [f"{row.at_least} or more {unit}", _chance(row)]
        for quantity, unit in (("size", "cases"), ("generations", "generations"))
        for _, row in _of(rows, quantity).iterrows()
    ]
    cells.append(
        ["an outbreak that does not die out", major_outbreak(_of(rows, "major_outbreak").iloc[0], fit)]
    )
    return Table(["One introduction leads to", "Chance"], cells)


def _gist(heading: str, names: list[str], rows: pd.DataFrame, fit: Fit) -> Table:
    pairs = zip(_large(rows).iterrows(), _of(rows, "major_outbreak").iterrows(), strict=True)
    cells: list[list[Cell | str]] = [
        [name, _chance(large), major_outbreak(major, fit)]
        for name, ((_, large), (_, major)) in zip(names, pairs, strict=True)
    ]
    return Table(
        [heading[0].upper() + heading[1:], f"Chance of {_LARGE} or more cases", "Chance of not dying out"],
        cells,
    )


def _of_any_index(risk: Risk) -> pd.DataFrame:
    return risk.table[risk.table.index_type == risk.table.index_type.iloc[0]]


def _of(rows: pd.DataFrame, quantity: str) -> pd.DataFrame:
    return rows[rows.quantity == quantity]


def _large(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows.quantity == "size") & rows.at_least.isin([_LARGE])]


def _chance(row: pd.Series) -> Cell:
    return Cell(*formatting.chance(row.estimate, row.lower, row.upper))


def major_outbreak(row: pd.Series, fit: Fit) -> Cell:
    """The chance of an outbreak that does not die out, which hangs on whether R is above 1."""
    label = f"R[{row['group']}]" if f"R[{row.get('group')}]" in fit.parameters else "R"
    if label not in fit.parameters:
        return Cell("none", "as R is assumed to be at most 1") if row.estimate == 0 else _chance(row)
    if findings.is_mirrored(fit, label):
        return Cell("not known", "only clusters that died out were counted")
    if fit.algorithm == "mle":
        if findings.side_of(fit, label) == findings.Side.UNKNOWN:
            at_estimate = "none" if row.estimate == 0 else _chance(row).text
            return Cell("not known", f"{at_estimate} at the estimate, but R may be on either side of 1")
        return Cell("none", "while R is below 1") if row.estimate == 0 else _chance(row)
    # It comes from the few draws that have R above 1, so it is called tiny only if a surer figure bounds it.
    could_be_more = row.estimate < 0.01 and min(fit.probabilities.get(label, 0), row.of_largest_size) > 0.001
    return Cell("under 1%") if could_be_more else _chance(row)


def _card(fit: Fit, row: pd.Series, figure: Cell, meaning: str) -> Card:
    is_interval = figure.small and figure == _chance(row)
    return Card(
        figure.text, meaning, f"{labels.interval_name(fit)}: {figure.small}" if is_interval else figure.small
    )
