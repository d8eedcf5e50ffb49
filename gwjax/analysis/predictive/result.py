"""The result of a predictive check, and its wording."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gwjax.analysis.summaries import percent, records
from gwjax.results import printing

Cells = list[list[str]]

_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """What `predictive_check` found. `print(check)` shows it.

    In each table but `clusters`, the data have `observed` for certain, and may have `observed_at_most` if censored
    counts grew or a label is wide. Replicated data sets have `expected`, 95% of them between `lower` and `upper`.
    `outside` marks the rows that miss that range.

    Attributes:
        sizes: for each `source`, how many observations have an `outcome` (cluster size, secondary cases or
            generations) in each `band`, from `smallest` up to the next.
        clusters: each distinct observation, worst explained first, with its `log_probability` and the chance
            `as_large` that a cluster reaches its size (NaN far beyond the last band). It is `implausible` if the
            model would give one so improbable in under 1% of data sets.
        notes, warnings: how to read the tables, and doubts about them.
        groups: with formulas, the same as `sizes` within each `group`: a level, or a quarter of a number's range.
        types: the share of each `type` among the `labelled` cases, of which it has `cases`.
        sources: with several files, a `measure` of spread in each, which shows whether they disagree.
    """

    sizes: pd.DataFrame
    clusters: pd.DataFrame
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    groups: pd.DataFrame = field(default_factory=pd.DataFrame)
    types: pd.DataFrame = field(default_factory=pd.DataFrame)
    sources: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_dict(self) -> dict[str, object]:
        """The check as values that JSON can hold."""
        tables = {
            name: records(getattr(self, name)) for name in ("sizes", "clusters", "groups", "types", "sources")
        }
        return {**tables, "notes": list(self.notes), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        titled = [(name, band_cells(rows)) for name, rows in self.sizes.groupby("source", sort=False)]
        titled = titled if len(titled) > 1 else [("", titled[0][1])]
        if len(self.groups):
            titled.append(("", group_cells(self.groups)))
        if len(self.types):
            titled += [(name, type_cells(rows)) for name, rows in self.types.groupby("source", sort=False)]
        if len(self.sources):
            titled.append(("", source_cells(self.sources)))
        lines = []
        for title, cells in (*titled, ("", worst_cells(self))):
            lines += ["", *filter(None, [title]), *printing.table(cells)]
        return "\n".join([*lines[1:], *printing.remarks(self.notes, self.warnings)])

    __repr__ = __str__


def band_cells(bands: pd.DataFrame) -> Cells:
    """Of one source's bands."""
    cells = [
        [bands.outcome.iloc[0].removeprefix("cluster ").capitalize(), "Observed", "Expected", "95% range", ""]
    ]
    for row in bands.itertuples():
        observed, span = (
            _span(f"{row.observed:,}", f"{row.observed_at_most:,}"),
            f"{row.lower:,} to {row.upper:,}",
        )
        cells.append([row.band, observed, f"{row.expected:,.1f}", span, "outside" if row.outside else ""])
    return cells


def group_cells(groups: pd.DataFrame) -> Cells:
    cells = [["Group", "Bands outside the 95% range"]]
    for (source, group), bands in groups.groupby(["source", "group"], sort=False):
        name = f"{source}: {group}" if groups.source.nunique() > 1 else group
        cells.append([name, ", ".join(bands.band[bands.outside]) or "none"])
    return cells


def type_cells(types: pd.DataFrame) -> Cells:
    """Of one source's types."""
    cells = [["Type", "Share of cases", "Expected", "95% range", ""]]
    for row in types.itertuples():
        observed = _span(percent(row.observed), percent(row.observed_at_most))
        span = f"{percent(row.lower)} to {percent(row.upper)}"
        cells.append([row.type, observed, percent(row.expected), span, "outside" if row.outside else ""])
    return cells


def source_cells(sources: pd.DataFrame) -> Cells:
    cells = [["Source", "Observed", "Expected", "95% range", ""]]
    for row in sources.itertuples():
        observed = _span(f"{row.observed:.2f}", f"{row.observed_at_most:.2f}")
        span, verdict = f"{row.lower:.2f} to {row.upper:.2f}", "outside" if row.outside else ""
        cells.append([f"{row.source}: {row.measure}", observed, f"{row.expected:.2f}", span, verdict])
    return cells


def worst_cells(check: PredictiveCheck) -> Cells:
    cells = [["Worst explained", "How many", "Log probability", "Chance of one as large"]]
    for row in check.clusters.head(_SHOWN).itertuples():
        as_large = "not computed" if np.isnan(row.as_large) else percent(max(row.as_large, 1e-12))
        is_unplaced = check.clusters.source.nunique() > 1 and row.source not in row.cluster
        name = f"{row.source}: {row.cluster}" if is_unplaced else row.cluster
        cells.append([name, f"{row.frequency:,}", f"{row.log_probability:.1f}", as_large])
    return cells if check.clusters.as_large.notna().any() else [row[:-1] for row in cells]


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"
