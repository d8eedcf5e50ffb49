"""Data sets replicated from a fit, as the group that ArviZ calls posterior_predictive."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gwjax.checks.dataset import datasets
from gwjax.checks.replicates import simulated
from gwjax.errors import BudgetError
from gwjax.results.labelled import observed
from gwjax.results.record import Record
from gwjax.study.values import whole_number

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 100_000_000


def posterior_predictive(fit: Record, draws: int, seed: int) -> "xr.Dataset":
    """Each observation's outcome in a replicate from each of some draws, which keep their numbers."""
    import xarray as xr

    chains, length = fit.pointwise.shape[:2]
    per_chain = min(math.ceil(whole_number("draws", draws, 1, 10**9) / chains), length)
    kept = np.arange(per_chain) * length // per_chain
    variables = observed(fit.study)
    n_observations = sum(len(variable.rows) for variable in variables)
    if chains * len(kept) * n_observations > _MOST_VALUES:
        raise BudgetError(
            f"So many replicates would not fit in memory; set draws to {_MOST_VALUES // n_observations}."
        )

    values = {name: own[:, kept].reshape(-1, *own.shape[2:]) for name, own in fit.values.items()}
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**63))
    copies = [
        simulated(data, np.arange(data.n_draws), rng, with_cases=False)
        for data in datasets(fit.study, values)
    ]
    outcomes = np.hstack([own.outcomes for own in copies]).reshape(chains, len(kept), -1)
    by_source = np.split(outcomes, np.cumsum([len(variable.rows) for variable in variables])[:-1], axis=-1)
    return xr.Dataset(
        {
            own.name: (("chain", "draw", own.axis), array)
            for own, array in zip(variables, by_source, strict=True)
        },
        {"chain": np.arange(chains), "draw": kept}
        | {own.axis: np.arange(len(own.rows)) for own in variables},
    )
