"""How the cost of a log-likelihood with its gradient grows with cluster size, types and number of clusters."""

from typing import Any

import numpy as np

import gwjax
from benchmarks.measure import Baseline, Table, call, compile_and_time, duration

METHODS = ("contour", "counting", "auto")
ONE_CLUSTER = [(100,), (10_000,), (5, 5), (20, 20), (80, 80), (4, 4, 4), (12, 12, 12), (3, 3, 3, 3)]
SIMULATED = [100, 1000, 10_000]


def mean_of(n_types: int) -> Any:
    return 0.7 * (np.eye(n_types) + 1) / (n_types + 1)


def cost(data: tuple[int, ...] | int, method: str) -> tuple[float, float] | None:
    """For one cluster with these counts, or this many two-type clusters; None if the method refuses them."""
    import jax

    gwjax.configure()
    n_types = 2 if isinstance(data, int) else len(data)
    index_probs = np.full(n_types, 1 / n_types)
    if isinstance(data, int):
        clusters = gwjax.simulate(gwjax.NegativeMultinomial(mean_of(2), 0.3), data, index_probs, seed=1)
    else:
        clusters = gwjax.Clusters([data])

    def log_likelihood(parameters: Any) -> Any:
        return gwjax.log_likelihood(
            gwjax.NegativeMultinomial(*parameters), clusters, index_probs, method=method
        )

    try:
        return compile_and_time(jax.value_and_grad(log_likelihood), jax.device_put((mean_of(n_types), 0.3)))
    except gwjax.BudgetError:
        return None


def table(_: Baseline) -> Table:
    yield "value and gradient (first call)", *METHODS
    for data in (*ONE_CLUSTER, *SIMULATED):
        costs = [call(cost, data, method).result for method in METHODS]
        yield (
            f"{data:,} two-type clusters" if isinstance(data, int) else f"one cluster of {list(data)}",
            *(f"{duration(each[1])} ({duration(each[0])})" if each else "refused" for each in costs),
        )
