"""The risk from new introductions, with the posterior's uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gwjax.analysis import summaries
from gwjax.analysis.risk import spread
from gwjax.analysis.risk.scenarios import controlled, read_scenarios
from gwjax.analysis.sizes import size_tails
from gwjax.errors import AccuracyWarning, InputError
from gwjax.finalsize.extinction import extinction_probability
from gwjax.inference.batch import batch_evaluate
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.study.values import is_list, whole_number

ANY = "any"
_LARGEST = 10_000
_OFFSPRING_TABLES = (32, 1024, 32_768)
_NEGLIGIBLE_SHARE = 1e-3
_PROBABILITIES = ("major_outbreak", "size", "generations")
_QUANTITIES = {
    "R": "R",
    "major_outbreak": "Major outbreak",
    "size": "At least {at_least:,} cases",
    "generations": "At least {at_least:,} generations",
    "cases": "Expected cases",
    "top_share": "Cases causing 80% of spread",
}


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `assess_risk` found. `print(risk)` shows it.

    Attributes:
        table: a row for each `scenario`, number of `introductions`, `index_type` and `quantity`, with its
            `estimate` and the `lower` and `upper` ends of its 95% interval (NaN after `fit_mle`). The
            quantities are "R", "major_outbreak", "size" and "generations" (the chance of `at_least` so many),
            "cases" (expected in all, or of one `case_type`) and "top_share".
        notes, warnings: how to read the table, and doubts about it.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `gwjax risk --json` prints. An unbounded or missing value is None."""
        return {
            "risk": summaries.records(self.table),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        lines = []
        for (scenario, count), rows in self.table.groupby(["scenario", "introductions"], sort=False):
            starts = list(rows.index_type.unique())
            cells = [["index case", *starts]] if len(starts) > 1 else []
            for label, pairs in by_quantity(rows).items():
                cells.append([label, *(value + f" ({span})" * bool(span) for value, span in pairs)])
            lines += ["", f"{count} introduction{'s' * (count != 1)}, {scenario}", *printing.table(cells)]
        return "\n".join([*lines[1:], *summaries.remarks(self.notes, self.warnings)])

    __repr__ = __str__


def by_quantity(rows: pd.DataFrame) -> dict[str, list[tuple[str, str]]]:
    """Rows of a risk table in words: each quantity's estimates and intervals, in the order of the rows."""
    found: dict[str, list[tuple[str, str]]] = {}
    for row in rows.itertuples():
        label = _QUANTITIES[row.quantity].format(at_least=row.at_least)
        label += "" if pd.isna(row.case_type) else f": {row.case_type}"
        found.setdefault(label, []).append(summaries.with_interval(row))
    return found


def assess_risk(
    fit: Fit,
    *,
    sizes: int | Sequence[int] = (2, 5, 10, 20, 50, 100),
    generations: int | Sequence[int] = (3, 5, 10),
    introductions: int | Sequence[int] = 1,
    scenarios: Sequence[Mapping[str, float]] = (),
    draws: int = 4000,
) -> Risk:
    """How large and long-lived the next cluster may be, by the type of its index case.

    A probability's estimate is its posterior mean, which is the chance to plan by; the others are medians.

    Args:
        fit: a fitted study.
        sizes: give the chance of at least this many cases, index cases and undetected ones included.
        generations: give the chance of at least this many generations; the index case is the first.
        introductions: how many index cases start the cluster. For the index type "any", each draws its type
            from the fitted `index_probs`.
        scenarios: control measures to set beside the model as fitted. Each maps labels such as
            "susceptibility[child]" or "infectiousness" (of every type) to the fraction that remains.
        draws: the most posterior draws to use.
    """
    values = summaries.draws_of(fit, draws)
    types, measures = fit.study.types, read_scenarios(scenarios, fit.study.types)
    limits = _counts("sizes", sizes), _counts("generations", generations)
    counts = _counts("introductions", introductions)
    with full_precision():
        found = _evaluate(fit, values, np.stack([each.kept for each in measures]), counts, *limits)

    mixed = ANY if ANY not in types else f"{ANY} of {', '.join(types)}"
    starts = [mixed, *types] if len(types) > 1 else [ANY]
    rows = []
    for (s, scenario), (n, count), (i, start) in product(
        enumerate(measures), enumerate(counts), enumerate(starts)
    ):
        cases = count * found["cases"][s, :, i]
        quantities = [
            ("R", None, None, found["R"][s]),
            ("major_outbreak", None, None, _in_any(found["major"][s, :, i], count)),
            *(("size", at, None, found["size"][s, :, i, n, j]) for j, at in enumerate(limits[0])),
            *(
                ("generations", at, None, _in_any(found["lasting"][s, :, i, j], count))
                for j, at in enumerate(limits[1])
            ),
            ("cases", None, None, cases.sum(axis=1)),
            *(("cases", None, name, cases[:, j]) for j, name in enumerate(types) if len(types) > 1),
            ("top_share", None, None, found["top_share"][s, :, i]),
        ]
        for quantity, at, case_type, each in quantities:
            lower, median, upper = summaries.central(each)
            estimate = each.mean() if quantity in _PROBABILITIES else median
            interval = (lower, upper) if fit.algorithm == "nuts" else (np.nan, np.nan)
            rows.append((scenario.name, count, start, quantity, at, case_type, estimate, *interval))
    keys = ["scenario", "introductions", "index_type", "quantity", "at_least", "case_type"]
    table = pd.DataFrame(rows, columns=[*keys, "estimate", "lower", "upper"]).astype({"at_least": "Int64"})
    doubts = tuple(_doubts(found))
    summaries.announce(doubts, AccuracyWarning)
    return Risk(table, tuple(_notes(fit, len(values["R"]))), (*fit.warnings, *doubts))


def _counts(name: str, values: Any) -> NDArray[np.int64]:
    given = list(values) if is_list(values) or isinstance(values, range) else [values]
    if not given:
        raise InputError(f"{name} is empty; give at least one number.")
    return np.unique([whole_number(name, each, 1, _LARGEST) for each in given])


def _in_any(chance: NDArray[Any], introductions: int) -> NDArray[Any]:
    with np.errstate(divide="ignore"):
        return 0 - np.expm1(introductions * np.log1p(-np.clip(chance, 0, 1)))


def _evaluate(
    fit: Fit, values: Any, kept: NDArray[Any], introductions: Any, sizes: Any, generations: Any
) -> dict[str, NDArray[Any]]:
    """The quantities as [scenarios, draws, starts, ...]. Scenarios join the batch, so they compile once."""
    n_types, n_draws = len(fit.study.types), len(values["R"])
    batch = {
        "values": {name: np.concatenate([each] * len(kept)) for name, each in values.items()},
        "kept": np.repeat(kept, n_draws, axis=0),
    }

    def at(draw: Any) -> dict[str, Any]:
        process = fit.process(draw["values"])
        law, starts = controlled(process.offspring, draw["kept"]), process.index_probs[None]
        if n_types > 1:
            starts = jnp.vstack([starts, jnp.eye(n_types, dtype=starts.dtype)])
        size, error = size_tails(law, starts, introductions, sizes)
        return {
            "R": law.reproduction_number,
            "major": starts @ (1 - extinction_probability(law)),
            "size": size,
            "error": error,
            "lasting": starts @ spread.lasting(law, generations),
            "mean": law.mean,
            "starts": starts,
        }

    found = batch_evaluate(at, batch)
    mean, starts = found.pop("mean").astype(float), found.pop("starts").astype(float)
    weights = starts[..., None]
    found["cases"] = (weights * np.where(weights > 0, spread.expected_cases(mean)[:, None], 0)).sum(axis=2)
    found["top_share"] = _top_share(fit, batch | {"mix": spread.case_mix(mean, starts)})
    return {name: each.reshape(len(kept), n_draws, *each.shape[1:]) for name, each in found.items()}


def _top_share(fit: Fit, batch: dict[str, Any]) -> NDArray[np.float64]:
    def at(length: int, draw: Any) -> Any:
        return spread.top_share(
            controlled(fit.process(draw["values"]).offspring, draw["kept"]), draw["mix"], length
        )

    share, bounded = np.zeros(batch["mix"].shape[:2]), np.ones(batch["mix"].shape[:2], bool)
    for length in _OFFSPRING_TABLES:  # only draws with extreme superspreading need a long table
        if (left := bounded.any(axis=1)).any():
            share[left], bounded[left] = batch_evaluate(
                partial(at, length), jax.tree.map(itemgetter(left), batch)
            )
    return np.where(bounded & (share > _NEGLIGIBLE_SHARE), np.nan, share)


def _doubts(found: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    if any(np.isnan(found[name]).any() for name in ("major", "size", "lasting")):
        yield "Some probabilities could not be computed. Check that the offspring law is a PGF at every draw."
    elif (error := found["error"].max()) > summaries.TOLERANCE:
        yield (
            f"The chances of each size may be off by {error:.1g}. Use float64, and write a custom PGF so that it "
            "keeps its digits (with log1p, say)."
        )


def _notes(fit: Fit, n_draws: int) -> Iterator[str]:
    if fit.algorithm == "mle":
        yield summaries.POINT_VALUES
    else:
        yield (
            f"Chances are posterior means and the rest are medians, with 95% intervals, over {n_draws:,} draws. "
            "Expected cases are unbounded where R is 1 or more, and a major outbreak needs R above 1, so its mean "
            "chance can exceed its interval."
        )
    yield (
        "A major outbreak is one that does not die out by itself. The index cases are generation 1, and count "
        f"as cases{', as do those that go undetected' * fit.study.partial_detection}."
    )
    if "R" in fit.boundary:
        yield "The maximum of R is at the limit of its range, so these values are for an arbitrary point near it."
    if fit.study.condition_on_extinction:
        yield (
            "The fit is conditioned on extinction, so the data cannot tell R below 1 from R above 1: the chance "
            "of a major outbreak rests on the prior or the starting point, not on evidence."
        )
