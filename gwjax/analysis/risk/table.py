"""The result of a risk assessment, and its wording."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from gwjax.analysis.summaries import percent, records
from gwjax.results import printing

#: The quantities that are chances.
PROBABILITIES = ("major_outbreak", "size", "generations")
_LABELS = {
    "R": "R",
    "major_outbreak": "Major outbreak",
    "size": "At least {at_least:,} cases",
    "generations": "At least {at_least:,} generations",
    "cases": "Expected cases",
    "top_share": "Cases causing {share:.10g}% of spread",
}
_BOUNDS = (0.001, 0.01, 0.05, 0.1)
_MOST_COLUMNS = 4


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `assess_risk` found. `print(risk)` shows it.

    Attributes:
        table: a row for each `scenario`, number of `introductions`, `index_type` and `quantity`, and for each
            `group` if the fit has groups. It has the `estimate`, and the `lower` and `upper` ends of its 95%
            interval (NaN with no posterior). The quantities are "R", "major_outbreak", "size" and "generations"
            (the chance of `at_least` so many), "cases" (expected in all, or of one `case_type`) and "top_share".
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
        return {
            "risk": records(self.table),
            "share": self.share,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        lines = []
        keys = [key for key in ("group", "scenario", "introductions") if key in self.table]
        for (*names, count), rows in self.table.groupby(keys, sort=False):
            introductions = "1 introduction" if count == 1 else f"{count} introductions"
            lines += ["", ", ".join([*names[:-1], introductions, names[-1]]), *self._block(rows)]
        return "\n".join([*lines[1:], *printing.remarks(self.notes, self.warnings)])

    __repr__ = __str__

    def _block(self, rows: pd.DataFrame) -> Iterator[str]:
        starts = list(rows.index_type.unique())
        if len(starts) <= _MOST_COLUMNS:
            header = [["index case", *starts]] if len(starts) > 1 else []
            yield from printing.table([*header, *self._cells(rows)])
            return
        # Too many types for a column each: all of it for any type, and then the gist with a row for each.
        yield from printing.table(
            [["index case", starts[0]], *self._cells(rows[rows.index_type == starts[0]])]
        )
        is_gist = rows.quantity.isin(["R", "major_outbreak", "cases"]) & rows.case_type.isna()
        gist = self._cells(rows[is_gist & (rows.index_type != starts[0])])
        yield ""
        yield from printing.table(list(zip(["index case", *starts[1:]], *gist, strict=True)))

    def _cells(self, rows: pd.DataFrame) -> list[list[str]]:
        cells = [
            [label, *(f"{value} ({span})" if span else value for value, span in pairs)]
            for label, pairs in by_quantity(rows, self.share).items()
        ]
        if len(by_chance := rows.by_chance[rows.quantity == "top_share"]):
            cells.append(
                ["  by chance alone", *("" if math.isnan(one) else percent(one) for one in by_chance)]
            )
        largest = rows[rows.quantity == "size"].query("at_least == at_least.max()")
        if largest.prob_best.notna().any():
            label = f"P(best at averting {largest.at_least.iloc[0]:,} cases)"
            cells.append([label, *(_whole_percent(one) for one in largest.prob_best)])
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

    def write(value: float) -> str:
        if quantity in ("R", "cases"):
            return printing.number(value)
        # These are computed to so many decimal places, so a zero may only be very small.
        return percent(max(value, 1e-12) if quantity in ("size", "generations") else value)

    if math.isnan(estimate):
        return "undefined", ""
    if math.isnan(lower):
        return write(estimate), ""
    if quantity in PROBABILITIES:
        # A mean above its own interval comes from a few draws, and does not deserve its digits. Nor does no
        # draw above R = 1 prove that a major outbreak is impossible.
        is_from_few_draws = estimate > upper * (1 + 1e-9) or (quantity == "major_outbreak" and upper == 0)
        if is_from_few_draws and estimate < _BOUNDS[-1]:
            return f"<{100 * next(bound for bound in _BOUNDS if estimate < bound):g}%", ""
        if write(upper).startswith("<") or estimate < lower * (1 - 1e-9):
            return write(estimate), ""
    return write(estimate), f"{write(lower)} to {write(upper)}"


def _whole_percent(probability: float) -> str:
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"
