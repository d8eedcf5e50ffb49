"""The bias that comes of censoring open clusters, in simulated outbreaks that have a time between cases."""

import io
import warnings

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln

import gwjax
from benchmarks.measure import Baseline, Table
from gwjax.shapes import Floats

K = 0.5
INTRODUCTIONS = 100_000
GENERATION_SHAPE, GENERATION_MEAN = 4, 7.0  # a gamma law, in days
QUIET_DAYS = (0, 7, 14, 21, 28)


def line_list(R: float, days: int, rng: np.random.Generator) -> str:
    """The cases so far, of introductions spread evenly over `days`."""
    cluster, onset = np.arange(INTRODUCTIONS), rng.uniform(0, days, INTRODUCTIONS)
    rows = ["cluster,onset"]
    while len(cluster):
        rows += [f"C{one},{int(day) + 1}" for one, day in zip(cluster.tolist(), onset.tolist(), strict=True)]
        infected = rng.negative_binomial(K, K / (K + R), len(cluster))
        waits = rng.gamma(GENERATION_SHAPE, GENERATION_MEAN / GENERATION_SHAPE, infected.sum())
        cluster, onset = np.repeat(cluster, infected), np.repeat(onset, infected) + waits
        cluster, onset = cluster[onset < days], onset[onset < days]
    return "\n".join(rows)


def maximum(clusters: gwjax.Clusters) -> Floats:
    """R and k at the maximum of the one-type likelihood, in closed form."""
    table, _ = clusters.distinct()
    n = np.arange(1, table.sizes.max() + 1)

    def loss(point: Floats) -> float:
        R, k = np.exp(point)
        ways = gammaln(k * n + n - 1) - gammaln(k * n) - gammaln(n + 1)
        exactly = np.exp(ways + (n - 1) * np.log(R / k) - (k * n + n - 1) * np.log1p(R / k))
        at_least = np.maximum(1 - np.cumsum(exactly) + exactly, 1e-300)
        chances = np.where(table.censored, at_least[table.sizes - 1], exactly[table.sizes - 1])
        return -float(table.frequency @ np.log(chances))

    return np.exp(minimize(loss, np.log([0.7, K]), method="Nelder-Mead").x)


def estimates(R: float, days: int) -> list[Floats]:
    """R and k under each of the `QUIET_DAYS`."""
    text = line_list(R, days, np.random.default_rng(0))
    with warnings.catch_warnings(
        action="ignore", category=gwjax.DataWarning
    ):  # of the very bias that is measured
        return [maximum(gwjax.read_clusters(io.StringIO(text), as_of=days, quiet_days=n)) for n in QUIET_DAYS]


def table(_: Baseline) -> Table:
    yield "true R", "days of data", *(f"R (k), {quiet} quiet days" for quiet in QUIET_DAYS)
    for R, days in ((0.5, 365), (0.9, 365), (0.5, 60), (0.9, 60), (1.2, 60)):
        yield str(R), str(days), *(f"{fit[0]:.2f} ({fit[1]:.2f})" for fit in estimates(R, days))
