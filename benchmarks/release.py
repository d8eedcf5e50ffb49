"""Whole commands, side by side with the last release, which is taken from git."""

import subprocess
import tempfile
from pathlib import Path

from benchmarks import simulated, studies
from benchmarks.measure import ROOT, Baseline, Run, Table, call, duration, python, verdict

RELEASE = "4c85489"
_MOST_SLOWER = 1.3
_LINE_LIST = "models/line_list.csv"
#: The arguments of `fit`, and how many times as fast it should be: with an empty cache, then with a warm one.
_COMMANDS = {
    "the README's command": ((_LINE_LIST, "--breaks", 20, "--overwrite", "--out"), (1.5, 2)),
    "the sample line list in six bands": ((_LINE_LIST, "--breaks", 5, 15, 25, 45, 65), (2,)),
    "41 clusters in sixteen bands": ((simulated.sixteen_bands, 41), (1.5,)),
    "MERS": (("models/mers.toml",), (1 / _MOST_SLOWER,) * 2),
    "measles": (("models/measles.csv",), (1 / _MOST_SLOWER,) * 2),
    "MERS, `--mle`": (("models/mers.toml", "--mle"), (1 / _MOST_SLOWER,)),
} | {
    name: (case.source, (1 / _MOST_SLOWER,))
    for name, case in studies.CASES.items()
    if simulated.sixteen_bands not in case.source
}


def _runs(checkout: Path, arguments: list[object], count: int) -> list[Run]:
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as results:
        command = [
            "-m",
            "gwjax",
            "fit",
            *arguments,
            *([results] if arguments[-1] == "--out" else []),
            "--json",
        ]
        return [python(*command, cache=cache, checkout=checkout) for _ in range(count)]


def _least_ess(run: Run) -> float:
    return (run.result.get("diagnostics") or {}).get("min_ess_bulk", 0)


def table(_: Baseline) -> Table:
    yield "study", "cache", RELEASE, "now", "times as fast", "least bulk ESS", "target"
    with tempfile.TemporaryDirectory() as released, tempfile.TemporaryDirectory() as data:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-xC", released], input=archive.stdout, check=True)
        for name, (source, targets) in _COMMANDS.items():
            arguments = call(source[0], data, *source[1:]).result if callable(source[0]) else list(source)
            pairs = [_runs(checkout, arguments, len(targets)) for checkout in (Path(released), ROOT)]
            for cache, target, old, new in zip(("empty", "warm"), targets, *pairs, strict=False):
                gain = old.seconds / new.seconds
                is_sound = studies.has_converged(new.result) and _least_ess(new) >= _least_ess(old) / 2
                yield (
                    *(name, cache, duration(old.seconds), duration(new.seconds), f"{gain:.2f}"),
                    f"{_least_ess(old):,.0f}; {_least_ess(new):,.0f}",
                    verdict(f"{target:.2f}", gain >= target and is_sound),
                )
