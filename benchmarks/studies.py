"""Whole studies, fitted by the command with its defaults and an empty cache."""

import tempfile
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from benchmarks import simulated
from benchmarks.measure import Baseline, Run, Table, call, python, verdict


class Case(NamedTuple):
    #: The command's arguments; or a function of `simulated`, and its arguments after the folder.
    source: tuple[Any, ...]
    calls: int
    gigabytes: float = 4
    truth: Mapping[str, float] = {}


CASES = {
    "plague": Case(("models/plague.toml",), 800),
    "20,000 clusters of up to 1,500 cases, detection 0.05": Case(
        (simulated.rarely_detected, 20_000), 800, truth={"R": 0.97, "k": 0.3}
    ),
    "the sample line list in six bands, at full detail": Case(
        ("models/line_list.csv", "--breaks", 5, 15, 25, 45, 65, "--detail", "full"), 3000, 2
    ),
    "290 untyped cases, `--mle`": Case((simulated.large_cluster, "untyped"), 2000),
    "a censored cluster of (6, 13, 11), `--mle`": Case((simulated.large_cluster, "censored"), 2000),
    "a cluster of (45, 70, 75), `--mle`": Case((simulated.large_cluster, "typed"), 2000),
    "900 clusters in three bands, 2% untyped, one of 186": Case((simulated.three_bands, 900), 4000),
    "10,000 two-type clusters": Case(
        (simulated.two_types, 10_000), 2500, truth={"R": 0.7, "k": 0.3, "susceptibility[b]": 0.5}
    ),
    "41 clusters in sixteen bands, one of 26": Case((simulated.sixteen_bands, 41), 12_000, 3),
    "1,500 clusters, `R ~ coverage + (1\\|region)`": Case(
        (simulated.regions, 1500), 4000, truth={"R_ratio[coverage]": 0.5, "R_sd[region]": 0.2, "k": 0.5}
    ),
    "1,000 two-type clusters, `R ~ (1\\|month)`": Case(
        (simulated.months, 1000), 8000, truth={"R_sd[month]": 0.2, "k": 0.5, "susceptibility[b]": 0.5}
    ),
}
#: Those that are also run at ten times their size.
SCALED = {
    "one type, detection 0.05": (simulated.rarely_detected, 20_000),
    "three bands": (simulated.three_bands, 900),
    "two types": (simulated.two_types, 10_000),
    "regions": (simulated.regions, 1500),
}


def fit(source: tuple[Any, ...], command: str = "fit") -> Run:
    with tempfile.TemporaryDirectory() as folder:
        writer: Callable[..., Any] | str = source[0]
        arguments = call(writer, folder, *source[1:]).result if callable(writer) else source
        return python("-m", "gwjax", command, *arguments, "--json")


def has_converged(result: Any) -> bool:
    found = result.get("diagnostics")
    return not found or (
        found["max_r_hat"] <= 1.01 and found["min_ess_bulk"] >= 400 and not found["divergences"]
    )


def how(result: Any) -> str:
    if not (found := result.get("diagnostics")):
        return "maximum"
    return (
        f"{result['sampler']}: R-hat {found['max_r_hat']:.3f}, ESS {found['min_ess_bulk']:,.0f}, "
        f"{found['divergences']} divergences"
    )


def recovery(truth: Mapping[str, float], estimates: Any) -> str:
    """Each true value beside its 95% interval."""
    return "; ".join(
        f"{label} {value:g} {'in' if estimates[label]['lower'] <= value <= estimates[label]['upper'] else 'NOT in'} "
        f"({estimates[label]['lower']:.3f}, {estimates[label]['upper']:.3f})"
        for label, value in truth.items()
    )


def table(baseline: Baseline) -> Table:
    yield "study", "whole command, cold", "peak memory", "fit", "truth and 95% interval", "target"
    for name, case in CASES.items():
        run = fit(case.source)
        met = run.seconds <= case.calls * baseline.seconds and run.megabytes < 1000 * case.gigabytes
        yield (
            name,
            baseline.calls(run.seconds),
            f"{run.megabytes:,.0f} MB",
            how(run.result),
            recovery(case.truth, run.result["parameters"]),
            verdict(f"{case.calls:,} calls, {case.gigabytes} GB", met and has_converged(run.result)),
        )


def scaling_table(baseline: Baseline) -> Table:
    yield "study", "clusters", "whole command, cold", "peak memory", "target"
    for name, (writer, count) in SCALED.items():
        small, large = fit((writer, count)), fit((writer, 10 * count))
        yield (
            name,
            f"{count:,}; {10 * count:,}",
            f"{small.seconds:.0f} s; {large.seconds:.0f} s",
            f"{small.megabytes:,.0f} MB; {large.megabytes:,.0f} MB",
            verdict("at most 10 times", large.seconds <= 10 * small.seconds and large.megabytes < 4000),
        )
