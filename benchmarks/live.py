"""Live outbreaks: whether R's interval has its coverage, and how long a fit takes.

The outbreaks come from the tests' simulator, which shares no code with gwjax. For coverage, the likelihood of every
distinct cluster in all the simulated studies is evaluated together on one grid, and each study's posterior, under the
default priors, is found by quadrature.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.special import gammaln

import gwjax
from benchmarks.measure import Baseline, Table, call, duration, fastest, python, verdict
from gwjax.evidence.live.delays import Delay
from gwjax.evidence.live.likelihood import SizeSoFarLikelihood
from gwjax.evidence.live.table import SizesSoFar
from gwjax.evidence.live.timing import Timing
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import Situation
from gwjax.offspring import Process, Strata
from gwjax.shapes import Floats
from tests.dated_outbreaks import World, introductions, line_list

K, STUDIES, CLUSTERS = 0.5, 400, 200
INTERVAL, DELAY = (7, 3.5), (5, 3)
DECEMBER = 31


class Scenario(NamedTuple):
    R: float
    days: int
    doubling: float = np.inf
    detection: float = 1.0
    delay: tuple[float, float] | None = None

    def __str__(self) -> str:
        doubling = f"introductions double every {self.doubling} days" * (self.doubling < np.inf)
        missed = f"detection {self.detection}, delay 5 days" * (self.delay is not None)
        return "; ".join(filter(None, [doubling, missed])) or "steady introductions"

    def world(self) -> World:
        interval, delay = Delay.serial_interval(INTERVAL).pmf[1:], Delay.report_delay(self.delay).pmf
        return World(self.R, K, interval, self.days - 1, detection=self.detection, report_delay=delay)

    def clusters(self, rng: np.random.Generator) -> pd.DataFrame:
        """Each recorded cluster's study, size, and the ages of its first and last known case."""
        per_study = round(CLUSTERS / self.detection)
        starts = introductions(STUDIES * per_study, self.days - 1, rng, self.doubling)
        onsets = line_list(self.world(), starts, rng).groupby("cluster").onset
        ages = {"age": self.days - 1 - onsets.min(), "quiet": self.days - 1 - onsets.max()}
        return pd.DataFrame({"cases": onsets.size(), **ages}).assign(
            study=lambda found: found.index // per_study
        )


SCENARIOS = (
    *(Scenario(R, days) for R, days in ((0.5, 365), (0.9, 365), (0.5, 60), (0.9, 60), (1.2, 60))),
    Scenario(0.9, 60, doubling=14),
    Scenario(1.2, 60, doubling=14),
    Scenario(0.9, 60, detection=0.4, delay=DELAY),
    Scenario(1.2, 60, detection=0.4, delay=DELAY),
    Scenario(0.9, 60, doubling=14, detection=0.4, delay=DELAY),
)


def log_likelihoods(
    clusters: pd.DataFrame, timing: Timing, detection: float, axes: Sequence[Floats]
) -> Floats:
    """[studies, *axes], for the axes log k, log R and, if transmission changes, the log of the ratio."""
    table, row = SizesSoFar(clusters.cases, age=clusters.age, timing=timing).distinct()
    stratum = np.tile(np.arange(len(axes) - 1), (len(table), 1))
    planned, _ = SizeSoFarLikelihood.plan(table, stratum, Observation(thinned=detection < 1), Situation())

    @jax.jit
    def at(planned: SizeSoFarLikelihood, point: jax.Array) -> jax.Array:
        def process(R: jax.Array) -> Process:
            seen = jnp.full(1, detection) if detection < 1 else None
            return Process(gwjax.NegativeBinomial(R, jnp.exp(point[0])), jnp.ones(1), seen)

        return planned.evaluate(Strata(jax.vmap(process)(jnp.exp(jnp.cumsum(point[1:]))))).log_p

    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    planned = jax.device_put(planned)
    by_row = np.array([at(planned, point)[: len(table)] for point in points.reshape(-1, len(axes))])
    # Far less than this may be lost in rounding, which would make the splines ring. Such a point has no weight anyway.
    by_row = np.maximum(by_row, -30)
    counts = csr_array((np.ones(len(row)), (clusters.study, row)))
    return (counts @ by_row.T).reshape(-1, *points.shape[:-1])


def posterior_quantiles(values: Floats, axes: Sequence[Floats], prior_sds: Sequence[float]) -> Floats:
    """[studies, 3]: the 2.5%, 50% and 97.5% points of the last parameter. The priors are normal about 0."""
    fine = [np.linspace(axis[0], axis[-1], 40 if axis is not axes[-1] else 200) for axis in axes]
    splines = [CubicSpline(axis, np.eye(len(axis)))(points) for axis, points in zip(axes, fine, strict=True)]
    log_prior = sum(-0.5 * (point / sd) ** 2 for point, sd in zip(np.ix_(*fine), prior_sds, strict=True))
    found = []
    for surface in values:
        for spline in splines:
            surface = np.tensordot(surface, spline, (0, 1))
        mass = (
            np.exp(surface + log_prior - (surface + log_prior).max()).reshape(-1, len(fine[-1])).sum(axis=0)
        )
        found.append(np.interp([0.025, 0.5, 0.975], (np.cumsum(mass) - mass / 2) / mass.sum(), fine[-1]))
    return np.exp(found)


def as_final_sizes(clusters: pd.DataFrame, quiet_days: int) -> float:
    """The maximum-likelihood R if the clusters with a case in the last days are censored, and the rest have ended."""
    counts = clusters.groupby([clusters.cases, clusters.quiet < quiet_days]).size()
    sizes, is_open = map(np.array, zip(*counts.index, strict=True))
    n = np.arange(1, sizes.max() + 1)

    def loss(point: Floats) -> float:
        R, k = np.exp(point)
        ways = gammaln(k * n + n - 1) - gammaln(k * n) - gammaln(n + 1)
        exactly = np.maximum(
            np.exp(ways + (n - 1) * np.log(R / k) - (k * n + n - 1) * np.log1p(R / k)), 1e-300
        )
        at_least = np.maximum(1 - np.cumsum(exactly) + exactly, 1e-300)
        return -float(counts.to_numpy() @ np.log(np.where(is_open, at_least[sizes - 1], exactly[sizes - 1])))

    return float(np.exp(minimize(loss, np.log([0.7, K]), method="Nelder-Mead").x[0]))


def coverage_row(scenario: Scenario) -> Sequence[str]:
    gwjax.configure()
    clusters = scenario.clusters(np.random.default_rng(SCENARIOS.index(scenario)))
    timing = Timing(
        Delay.serial_interval(INTERVAL),
        Delay.report_delay(scenario.delay),
        least_detection=scenario.detection,
    )
    reach = 0.5 if scenario.days > 100 and scenario.R > 0.7 else 0.9
    axes = np.log(K) + np.linspace(-2.5, 4.5, 11), np.log(scenario.R) + np.linspace(-reach, reach, 15)
    values = log_likelihoods(clusters, timing, scenario.detection, axes)
    lower, median, upper = posterior_quantiles(values, axes, (2, 1)).T
    covered = np.mean((lower <= scenario.R) & (upper >= scenario.R))
    naive = (f"{as_final_sizes(clusters, days):.2f}" if scenario.detection == 1 else "" for days in (0, 14))
    return (
        str(scenario.R),
        str(scenario.days),
        str(scenario),
        f"{median.mean():.3f}",
        f"{covered:.1%}",
        *naive,
    )


def false_changes() -> float:
    """The share of steady years in which the 95% interval for December's ratio of R leaves out 1."""
    gwjax.configure()
    clusters = Scenario(0.7, 365).clusters(np.random.default_rng(len(SCENARIOS)))
    timing = Timing(Delay.serial_interval(INTERVAL), changes=(DECEMBER - 1,), periods=("start", "December"))
    axes = (
        np.log(K) + np.linspace(-1.5, 2, 6),
        np.log(0.7) + np.linspace(-0.5, 0.4, 7),
        np.linspace(-4, 1.6, 15),
    )
    lower, _, upper = posterior_quantiles(log_likelihoods(clusters, timing, 1, axes), axes, (2, 1, 1.5)).T
    return float(np.mean((lower > 1) | (upper < 1)))


def coverage_table(_: Baseline) -> Table:
    yield "true R", "days", "outbreak", "mean estimate", "coverage", "as ended", "14 quiet days"
    yield from map(coverage_row, SCENARIOS)
    yield "0.7", "365", "steady; a change in December is significant", "", f"{false_changes():.1%}", "", ""


def year_of_clusters(path: Path, today: int, types: int = 1, detection: float = 1.0) -> None:
    """The line list on one day, of an outbreak with R = 0.8 that has 300 known clusters by day 364."""
    delay = DELAY if detection < 1 else None
    world = Scenario(0.8, 372, detection=detection, delay=delay).world()
    if types > 1:
        world.index_probs = shares = [0.2, 0.5, 0.3]
        world.mean = 0.8 * np.tile(shares, (3, 1))
    rng = np.random.default_rng(1)
    starts = introductions(round(306 / detection**0.75), world.today, rng)
    cases = line_list(world, starts, rng, types=["child", "adult", "older"] if types > 1 else None)
    cases[cases.onset <= today].drop(columns=["case", "infector"]).to_csv(path, index=False)


#: The arguments of `year_of_clusters`, the fit's further flags, and the most calls of the baseline.
_TIMED = {
    "one type": ({"today": 364}, (), 1500),
    "the same, a week later": ({"today": 371}, (), 500),
    "detection 0.4, delay 5 days": (
        {"today": 364, "detection": 0.4},
        ("--detection", 0.4, "--report-delay", "5,3"),
        8000,
    ),
    "three types": ({"today": 364, "types": 3}, (), 8000),
}
_MOST_MEGABYTES = 2000


def speed_table(baseline: Baseline) -> Table:
    yield "300 clusters over a year", "whole command, no report", "memory", "target"
    with tempfile.TemporaryDirectory() as folder:
        for name, (arguments, flags, most) in _TIMED.items():
            year_of_clusters(path := Path(folder, "cases.csv"), **arguments)
            timing = "--serial-interval", "7,3.5", "--as-of", arguments["today"]
            run = python("-m", "gwjax", "fit", path, *timing, *flags, "--json", cache=Path(folder, "cache"))
            is_met = run.seconds / baseline.seconds <= most and run.megabytes <= _MOST_MEGABYTES
            yield (
                name,
                baseline.calls(run.seconds),
                f"{run.megabytes:,.0f} MB",
                verdict(f"{most:,} calls", is_met),
            )


def seconds_per_value(days: int, detection: float) -> float:
    """Of the likelihood of 300 clusters of 1 to 30 cases, whose starts are spread evenly over so many days."""
    gwjax.configure(cpu_devices=1)
    delay = Delay.report_delay(DELAY if detection < 1 else None)
    timing = Timing(Delay.serial_interval(INTERVAL), delay, least_detection=detection)
    table = SizesSoFar(np.arange(300) % 30 + 1, age=np.linspace(14, days, 300).astype(int), timing=timing)
    seen = detection if detection < 1 else None
    value = jax.jit(lambda R: gwjax.log_likelihood(gwjax.NegativeBinomial(R, K), table, detection=seen))
    return fastest(lambda: value(0.8).block_until_ready(), seconds=1)


def days_table(_: Baseline) -> Table:
    spans = (91, 365, 1460)
    yield "one value of the likelihood", *(f"{days:,} days" for days in spans), "target"
    for name, detection in (("every case known", 1.0), ("detection 0.4, delay 5 days", 0.4)):
        seconds = np.array([call(seconds_per_value, days, detection).result for days in spans])
        yield (
            name,
            *map(duration, seconds),
            verdict("no faster than the days", (np.diff(seconds / spans) <= 0).all()),
        )
