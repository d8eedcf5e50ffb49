"""Forecasts and power calculations: their time, and whether forecasts come true as often as they say.

The outbreaks are simulated here, with nothing from gwjax.
"""

import itertools
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import gwjax
from benchmarks.measure import PROCESSES, Baseline, Table, python, verdict

R, K, INTERVAL = 0.9, 0.4, (7.0, 3.5)
TODAY, INTRODUCTIONS = 100, 4000
BANDS = (0, 0.25, 0.5, 0.75, 0.9, 0.97, 1)


def whole_days(mean: float, sd: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """The calendar days between two events a gamma time apart, the first at any time of day."""
    return (rng.random(count) + stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).rvs(count, rng)).astype(int)


def outbreaks(
    starts: np.ndarray,
    R: float,
    k: float,
    interval: tuple[float, float],
    until: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Every case whose infector fell ill by the day `until`."""
    generations = [pd.DataFrame({"cluster": np.arange(len(starts)), "onset": starts})]
    while len(infectors := generations[-1].query("onset <= @until")):
        cases = infectors.iloc[
            np.repeat(np.arange(len(infectors)), rng.negative_binomial(k, k / (k + R), len(infectors)))
        ]
        generations.append(
            cases.assign(onset=cases.onset + np.maximum(whole_days(*interval, len(cases), rng), 1))
        )
    return pd.concat(generations, ignore_index=True)


def outcomes(detection: float | None, delay: tuple[float, float] | None) -> pd.DataFrame:
    """For each cluster that was forecast, what was said and what happened."""
    rng = np.random.default_rng(0)
    cases = outbreaks(rng.integers(1, TODAY + 1, INTRODUCTIONS), R, K, INTERVAL, TODAY + 14, rng)
    reported = cases.onset + (0 if delay is None else whole_days(*delay, len(cases), rng))
    known = cases[(reported <= TODAY) & (rng.random(len(cases)) < (detection or 1))]
    with warnings.catch_warnings(action="ignore", category=gwjax.DataWarning):
        found = gwjax.forecast(
            known,
            R=R,
            k=K,
            serial_interval=INTERVAL,
            as_of=TODAY,
            detection=detection,
            report_delay=delay,
            days=14,
        )
    later = cases[cases.onset > TODAY]
    in_all = np.bincount(later.cluster, minlength=INTRODUCTIONS)
    soon = np.bincount(later.cluster[later.onset <= TODAY + 14], minlength=INTRODUCTIONS)
    rows = [
        (one.prob_over, in_all[int(one.cluster)] == 0, soon[int(one.cluster)], *one.further_cases[14][1:4])
        for one in found.clusters
    ]
    return pd.DataFrame(rows, columns=["said", "over", "soon", "lower", "upper", "mean"])


def calibration_table(_: Baseline) -> Table:
    designs = {"every case known": (None, None), "detection 0.4, delay 5 days": (0.4, (5.0, 3.0))}
    found = [outcomes(*design) for design in designs.values()]

    def by_band(clusters: pd.DataFrame) -> Iterator[str]:
        for _, band in clusters.groupby(pd.cut(clusters.said, BANDS, include_lowest=True), observed=False):
            yield f"{band.said.mean():.1%}; {band.over.mean():.1%} of {len(band):,}"

    yield "probability given", *(f"{name}: given; were over" for name in designs)
    labels = [f"{low:.0%} to {high:.0%}" for low, high in itertools.pairwise(BANDS)]
    yield from zip(labels, *map(by_band, found), strict=True)
    found = [clusters[clusters.said < 0.9] for clusters in found]
    yield (
        "cases in 14 days, below 90%: forecast; actual",
        *(f"{c['mean'].sum():,.0f}; {c.soon.sum():,}" for c in found),
    )
    yield "within the 95% interval", *(f"{c.soon.between(c.lower, c.upper).mean():.1%}" for c in found)


def one_outbreak(file: Path) -> int:
    """Write the first 150 cases of an outbreak with Ebola's serial interval, and give the day of the last."""
    rng = np.random.default_rng(0)
    while (
        len(cases := outbreaks(np.ones(1, int), 1.6, 0.18, (15.3, 9.3), 120, rng).query("onset <= 120")) < 150
    ):
        pass
    cases.nsmallest(150, "onset").assign(cluster="A").to_csv(file, index=False)
    return int(cases.onset.nsmallest(150).max())


def table(baseline: Baseline) -> Table:
    yield "whole command, cold", "time", "peak memory", "target"
    with tempfile.TemporaryDirectory() as folder:
        last = one_outbreak(file := Path(folder, "outbreak.csv"))
        live = "--R", 0.95, "--k", 0.18, "--serial-interval", "15.3,9.3", "--as-of", last + 7
        plan = "--R", 0.6, "--k", 0.3, "--clusters", "25,50,100", "--mle"
        for name, arguments, calls in (
            ("`forecast`, 150 cases without links", ("forecast", file, *live), 600),
            ("`power`, 3,000 studies", ("power", *plan), 1500),
        ):
            run = min((python("-m", "gwjax", *arguments) for _ in PROCESSES), key=lambda run: run.seconds)
            is_met = run.seconds <= calls * baseline.seconds and run.megabytes <= 2000
            yield (
                name,
                baseline.calls(run.seconds),
                f"{run.megabytes:,.0f} MB",
                verdict(f"{calls:,} calls", is_met),
            )
