"""Whole commands, from the start of the process to its end."""

import tempfile
from pathlib import Path

from benchmarks import simulated
from benchmarks.kernel import METHODS
from benchmarks.measure import PROCESSES, ROOT, Baseline, Run, Table, call, duration, python, verdict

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
    for name, runs, calls in (("cold", cold, 600), ("cached", cached, 250)):
        yield (
            f"`fit`, {name}",
            *(baseline.calls(run.seconds) for run in runs),
            verdict(f"{calls:,} calls", runs[0].seconds <= calls * baseline.seconds),
        )
    rates = (run.result["diagnostics"]["min_ess_bulk"] / run.seconds for run in cached)
    yield "least bulk ESS per second, cached", *(f"{rate:,.0f}" for rate in rates), ""
    yield "peak memory, cold", *(f"{run.megabytes:,.0f} MB" for run in cold), ""
    for arguments, limit in ((["--help"], 0.3), (["check", STUDY], 1.5)):
        seconds = min(python("-m", "gwjax", *arguments).seconds for _ in PROCESSES)
        yield f"`{arguments[0]}`", duration(seconds), "", verdict(f"{limit} s", seconds < limit)


def first_time(warming: list[object], arguments: list[object]) -> tuple[float, float]:
    """Seconds to fit new data with a cache that other data warmed, and then to fit them again."""
    runs = []
    for _ in PROCESSES:
        with tempfile.TemporaryDirectory() as cache:
            fits = [
                python("-m", "gwjax", "fit", *own, cache=cache) for own in (warming, arguments, arguments)
            ]
            runs.append([run.seconds for run in fits[1:]])
    new, again = map(min, zip(*runs, strict=True))
    return new, again


def warm_table(_: Baseline) -> Table:
    yield "new data, the cache warmed by a different file", "whole command", "against", "target"
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        for name, count, cap in (
            ("measles", 165, 1000),
            ("300 clusters censored at 50", 300, 50),
            ("2,000 clusters", 2000, 1000),
        ):
            warming = call(simulated.one_type, one, count, 1, cap).result
            new = (
                ["models/measles.csv"]
                if name == "measles"
                else call(simulated.one_type, other, count, 2, cap).result
            )
            seconds, importing = (
                first_time(warming, new)[0],
                min(python("-c", "import jax").seconds for _ in PROCESSES),
            )
            yield (
                name,
                duration(seconds),
                f"{seconds / importing:.2f} x `import jax`",
                verdict("2 x", seconds <= 2 * importing),
            )

        line_list, shorter = ROOT / "models" / "line_list.csv", Path(one, "shorter.csv")
        shorter.write_text("".join(line_list.read_text().splitlines(keepends=True)[:-5]))
        seconds, again = first_time([line_list, "--breaks", 20], [shorter, "--breaks", 20])
        ratio = f"{seconds / again:.2f} x the same file again"
        yield (
            "the line list less five rows",
            duration(seconds),
            ratio,
            verdict("1.3 x", seconds <= 1.3 * again),
        )
