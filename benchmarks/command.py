"""Whole commands on MERS, from the start of the process to its end."""

import tempfile

from benchmarks.kernel import METHODS
from benchmarks.measure import PROCESSES, Baseline, Run, Table, duration, python, verdict

STUDY = "models/mers.toml"


def cold_and_cached(method: str) -> tuple[Run, Run]:
    arguments = ("-m", "gwjax", "fit", STUDY, "--json", "--method", method)
    pairs = []
    for _ in PROCESSES:
        with tempfile.TemporaryDirectory() as cache:
            pairs.append((python(*arguments, cache=cache), python(*arguments, cache=cache)))
    cold, cached = (min(runs, key=lambda run: run.seconds) for runs in zip(*pairs, strict=True))
    return cold, cached


def table(baseline: Baseline) -> Table:
    cold, cached = zip(*map(cold_and_cached, METHODS), strict=True)
    yield "MERS, whole command", *METHODS, "target"
    for name, runs, calls in (("cold", cold, 1000), ("cached", cached, 400)):
        yield (
            f"`fit`, 4 x (1000 + 1000), {name}",
            *(baseline.calls(run.seconds) for run in runs),
            verdict(f"{calls:,} calls", runs[0].seconds <= calls * baseline.seconds),
        )
    rates = (run.result["diagnostics"]["min_ess_bulk"] / run.seconds for run in cached)
    yield "least bulk ESS per second, cached", *(f"{rate:,.0f}" for rate in rates), ""
    yield "peak memory, cold", *(f"{run.megabytes:,.0f} MB" for run in cold), ""
    for arguments, limit in ((["--help"], 0.3), (["check", STUDY], 1.5)):
        seconds = min(python("-m", "gwjax", *arguments).seconds for _ in PROCESSES)
        yield f"`{arguments[0]}`", duration(seconds), "", verdict(f"{limit} s", seconds < limit)
