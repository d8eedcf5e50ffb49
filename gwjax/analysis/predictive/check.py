"""`predictive_check`: all the checks of a fit, as tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gwjax.analysis import summaries
from gwjax.analysis.predictive.bands import Bands, SimulatedBands, SizeBands
from gwjax.analysis.predictive.result import PredictiveCheck
from gwjax.analysis.predictive.tails import TOLERANCE
from gwjax.checks.dataset import Dataset, datasets
from gwjax.checks.features import Feature
from gwjax.checks.rows import scored
from gwjax.checks.verdict import Checks
from gwjax.errors import AccuracyWarning, FitWarning, InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision
from gwjax.shapes import Flags, Floats
from gwjax.study import Study
from gwjax.study.formulas.variables import Category, as_floats, text_of
from gwjax.study.values import whole_number

# With many strata or many types, each gets fewer draws.
_WORK_IN_ALL, _FEWEST_DRAWS = 16_000, 100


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
    summaries.announce(doubts, AccuracyWarning)
    summaries.announce(misfits, FitWarning)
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
    if isinstance(data.table, Clusters):
        return SizeBands(data, data.table)
    if (copies := checks.replicates(number)) is None:
        raise InputError(
            f"The model would so seldom record data like {data.name} that they cannot be simulated."
        )
    return SimulatedBands(data, copies)


def _groups(study: Study, data: Dataset) -> Iterator[tuple[str, Flags]]:
    """The rows in each level of each category in a formula, and in each quarter of each number."""
    designs = [own.design for own in study.structure.variations.values() if data.sources[0] in own.sources]
    used = [variable for design in designs for variable in design.variables]
    used += [by for design in designs for grouping in design.groupings for by in grouping.by]
    found: dict[str, Flags] = {}
    for variable in used:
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
        np.cumsum([len(own.table) for own in sources]),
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


def _doubts(error: float) -> Iterator[str]:
    if not error <= TOLERANCE:
        yield f"The predicted chance of each size may be off by {error:.1g}, so trust this check less."


def _notes(fit: Fit, data_sets: Sequence[Dataset], checks: Checks) -> Iterator[str]:
    if fit.algorithm == "mle":
        yield summaries.POINT_VALUES
    if any(
        (data.table.outcomes().is_lower_bound & ~getattr(data.table, "major", np.False_)).any()
        for data in data_sets
    ):
        yield "A censored count may end in its own band or any later one, so some observed counts are ranges."
    if any(isinstance(data.table, Clusters) for data in data_sets):
        yield "Any one large size is improbable even under the right model, so judge it by the chance of one as large."
        if len(fit.study.types) > 1:
            yield "A very improbable cluster of a plausible size has a mix of types that the model does not expect."
    for name in checks.unsimulated:
        yield f"The model would so seldom record data like {name} that only their sizes are checked."
