"""`predictive_check`: all the checks of a fit, as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gwjax.analysis import summaries
from gwjax.analysis.summaries import records
from gwjax.checks.bands import TOLERANCE, Bands, SimulatedBands, SizeBands
from gwjax.checks.features import Feature
from gwjax.checks.replicates import Dataset, datasets
from gwjax.checks.rows import scored
from gwjax.checks.verdict import Checks
from gwjax.declarations import whole_number
from gwjax.display import Blocks, Displayed, Heading, Table, Text
from gwjax.errors import AccuracyWarning, FitWarning, InputError
from gwjax.formatting import probability
from gwjax.messages import Message, announce, for_json, note, warning
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Flags, Floats
from gwjax.study import Study
from gwjax.study.formulas.variables import Category, as_floats, text_of

_SHOWN = 5
# With many strata or many types, each gets fewer draws.
_WORK_IN_ALL, _FEWEST_DRAWS = 16_000, 100


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Displayed):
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
        return {**tables, **for_json(self.notes, self.warnings)}

    def _blocks(self, verbose: bool) -> Blocks:
        # Every table counts, since the sizes can fit well where the types or the groups do not.
        tables = [table for table in (self.sizes, self.groups, self.types, self.sources) if len(table)]
        outside, figures = sum(int(table.outside.sum()) for table in tables), sum(map(len, tables))
        yield Text(
            f"{outside or 'None'} of the {figures} observed figures {'lie' if outside > 1 else 'lies'} outside the "
            "95% range of data simulated from the fit.",
            "headline",
        )
        has_several_sources = self.sizes.source.nunique() > 1
        for source, bands in self.sizes.groupby("source", sort=False):
            if has_several_sources:
                yield Heading(str(source))
            yield band_table(bands)
        if len(self.groups):
            yield group_table(self.groups)
        for source, types in self.types.groupby("source", sort=False) if len(self.types) else ():
            if has_several_sources:
                yield Heading(str(source))
            yield type_table(types)
        if len(self.sources):
            yield source_table(self.sources)
        yield worst_table(self)


def band_table(bands: pd.DataFrame) -> Table:
    """Of one source's bands."""
    head, rows = (
        [
            bands.outcome.iloc[0].removeprefix("cluster ").capitalize(),
            "Observed",
            "Expected",
            "95% range",
            "",
        ],
        [],
    )
    for row in bands.itertuples():
        observed, span = (
            _span(f"{row.observed:,}", f"{row.observed_at_most:,}"),
            f"{row.lower:,} to {row.upper:,}",
        )
        rows.append([row.band, observed, f"{row.expected:,.1f}", span, "outside" if row.outside else ""])
    return Table(head, rows)


def group_table(groups: pd.DataFrame) -> Table:
    head, rows = ["Group", "Bands outside the 95% range"], []
    for (source, group), bands in groups.groupby(["source", "group"], sort=False):
        name = f"{source}: {group}" if groups.source.nunique() > 1 else group
        rows.append([name, ", ".join(bands.band[bands.outside]) or "none"])
    return Table(head, rows)


def type_table(types: pd.DataFrame) -> Table:
    """Of one source's types."""
    head, rows = ["Type", "Share of cases", "Expected", "95% range", ""], []
    for row in types.itertuples():
        observed = _span(probability(row.observed), probability(row.observed_at_most))
        span = f"{probability(row.lower)} to {probability(row.upper)}"
        rows.append([row.type, observed, probability(row.expected), span, "outside" if row.outside else ""])
    return Table(head, rows)


def source_table(sources: pd.DataFrame) -> Table:
    head, rows = ["Source", "Observed", "Expected", "95% range", ""], []
    for row in sources.itertuples():
        observed = _span(f"{row.observed:.2f}", f"{row.observed_at_most:.2f}")
        span, verdict = f"{row.lower:.2f} to {row.upper:.2f}", "outside" if row.outside else ""
        rows.append([f"{row.source}: {row.measure}", observed, f"{row.expected:.2f}", span, verdict])
    return Table(head, rows)


def worst_table(check: PredictiveCheck) -> Table:
    head, rows = ["Worst explained", "How many", "Log probability", "Chance of one as large"], []
    for row in check.clusters.head(_SHOWN).itertuples():
        as_large = "not computed" if np.isnan(row.as_large) else probability(max(row.as_large, 1e-12))
        is_unplaced = check.clusters.source.nunique() > 1 and row.source not in row.cluster
        name = f"{row.source}: {row.cluster}" if is_unplaced else row.cluster
        rows.append([name, f"{row.frequency:,}", f"{row.log_probability:.1f}", as_large])
    shown = len(head) if check.clusters.as_large.notna().any() else -1
    return Table(head[:shown], [row[:shown] for row in rows])


def _span(least: str, most: str) -> str:
    return least if least == most else f"{least} to {most}"


def predictive_check(fit: Fit, *, draws: int = 1000, seed: int = 0) -> PredictiveCheck:
    """The data beside data sets replicated from the fit: by size, group, type and source; and what fits worst.

    Each observation is replicated with its own covariates, number of index cases and minimum size, and with its
    source's detection and conditioning on extinction. Sizes count typed and untyped cases alike.

    Args:
        fit: a fitted study.
        draws: the most posterior draws to use.
        seed: the random seed of the replicates.
    """
    summaries.check_fit(fit)
    study, rng = fit.study, np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    checks = Checks(study, fit.values, fit.pointwise, seed)
    affordable = _WORK_IN_ALL // sum(data.n_parts * len(study.types) ** 2 for data in checks.datasets)
    data_sets = datasets(study, summaries.draws_of(fit, draws, at_most=max(affordable, _FEWEST_DRAWS)))
    with full_precision():
        banded = [(data, _bands(data, checks, number)) for number, data in enumerate(data_sets)]
        misfits = list(checks.warnings())

    sizes = [bands.table(np.ones(len(data.table), bool), rng) for data, bands in banded]
    groups = [
        bands.table(chosen, rng).assign(group=group)
        for data, bands in banded
        for group, chosen in _groups(study, data)
    ]
    types = [
        _figures(mix.feature, "type") | {"cases": mix.cases, "labelled": mix.labelled} for mix in checks.mixes
    ]
    doubts = list(_doubts(max(bands.error for _, bands in banded)))
    announce(doubts, AccuracyWarning)
    announce(misfits, FitWarning)
    return PredictiveCheck(
        pd.concat(sizes, ignore_index=True),
        _observations(fit, banded),
        tuple(_notes(fit, data_sets, checks)),
        (*doubts, *misfits),
        groups=pd.concat(groups, ignore_index=True) if groups else pd.DataFrame(),
        types=pd.DataFrame(types),
        sources=pd.DataFrame([_figures(feature, "measure") for feature in checks.spreads]),
    )


def _bands(data: Dataset, checks: Checks, number: int) -> Bands:
    if (clusters := data.table.final_sizes()) is not None:
        return SizeBands(data, clusters)
    if (copies := checks.replicates(number)) is None:
        raise InputError(
            f"The model would so seldom record data like {data.name} that they cannot be simulated."
        )
    return SimulatedBands(data, copies)


def _groups(study: Study, data: Dataset) -> Iterator[tuple[str, Flags]]:
    """The rows in each level of each category in a formula, and in each quarter of each number."""
    designs = [
        variation.design
        for variation in study.structure.variations.values()
        if data.sources[0] in variation.sources
    ]
    used = [variable for design in designs for variable in design.variables]
    used += [by for design in designs for grouping in design.groupings for by in grouping.by]
    found: dict[str, Flags] = {}
    for variable in used:
        if variable.use.column not in data.table.covariates:  # a period of change, which a cluster can span
            continue
        name, column = variable.use.column, data.table.covariates[variable.use.column]
        if isinstance(variable, Category):
            codes = variable.codes(column)
            found |= {variable.labels[code]: codes == code for code in np.unique(codes)}
            continue
        numbers = as_floats(column)
        cuts = np.quantile(numbers, [0.25, 0.5, 0.75], weights=data.table.frequency, method="inverted_cdf")
        quarters = np.searchsorted(cuts, numbers)
        for rows in (quarters == quarter for quarter in np.unique(quarters)):
            ends = dict.fromkeys(text_of(end, 3) for end in (column[rows].min(), column[rows].max()))
            found[f"{name}={' to '.join(ends)}"] = rows
    yield from found.items()


def _figures(feature: Feature, heading: str) -> dict[str, object]:
    return {
        "source": feature.source,
        heading: feature.name,
        "observed": feature.observed,
        "observed_at_most": feature.observed_at_most,
        "expected": feature.expected,
        "lower": feature.range[0],
        "upper": feature.range[1],
        "outside": feature.is_outside,
    }


def _observations(fit: Fit, banded: Sequence[tuple[Dataset, Bands]]) -> pd.DataFrame:
    sources, frames = fit.study.sources, []
    as_large: list[Floats] = np.split(
        np.concatenate([bands.as_large for _, bands in banded]),
        np.cumsum([len(source.table) for source in sources]),
    )
    for source, of_rows, (table, log_p, is_implausible) in zip(
        sources, as_large, scored(fit.study, fit.pointwise), strict=False
    ):
        of_distinct = np.empty(len(table))
        of_distinct[source.table.distinct()[1]] = of_rows
        columns = {
            "cluster": [table.describe(row) for row in range(len(table))],
            "size": table.outcomes().values,
            "frequency": table.frequency,
            "log_probability": log_p,
            "as_large": of_distinct,
            "implausible": is_implausible,
            "source": source.origin,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).sort_values("log_probability", kind="stable", ignore_index=True)


def _doubts(error: float) -> Iterator[Message]:
    if not error <= TOLERANCE:
        yield warning(
            "check_inaccurate",
            f"The predicted chance of each size may be off by {error:.1g}, so trust this check less.",
        )


def _notes(fit: Fit, data_sets: Sequence[Dataset], checks: Checks) -> Iterator[str]:
    if fit.algorithm == "mle":
        yield summaries.POINT_VALUES
    if any((np.isinf(data.table.upper_bounds()) & ~data.table.major_outbreaks()).any() for data in data_sets):
        yield note(
            "censored_counts_are_ranges",
            "A censored count may end in its own band or any later one, so some observed counts are ranges.",
        )
    if any(data.table.final_sizes() is not None for data in data_sets):
        yield note(
            "large_sizes_are_improbable",
            "Any one large size is improbable even under the right model.",
            "Judge it by the chance of one as large.",
        )
        if len(fit.study.types) > 1:
            yield note(
                "improbable_mix_of_types",
                "A very improbable cluster of a plausible size has a mix of types that the model does not expect.",
            )
    for name in checks.unsimulated:
        yield note(
            "not_simulated",
            f"The model would so seldom record data like {name} that only their sizes are checked.",
        )
