"""Measuring. Everything runs in a fresh process, so that no figure owes anything to an earlier one."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[1]
#: Timings differ from one process to the next, so the baseline and what is set against it take the best of these.
PROCESSES = range(3)

#: A header, then rows.
Table = Iterator[Sequence[str]]


class Run(NamedTuple):
    output: str
    seconds: float
    megabytes: float

    @property
    def result(self) -> Any:
        return json.loads(self.output)


def python(*arguments: object, cache: str | Path | None = None, checkout: Path = ROOT) -> Run:
    """Run Python to its end, with the compilation cache given or else an empty one."""
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=checkout,
            env=os.environ | {"GWJAX_CACHE": str(cache or empty)},
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        ) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            errors.seek(0)
            raise RuntimeError(f"python {arguments} failed:\n{errors.read()}")
    return Run(output, seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def call(function: Callable[..., Any], *arguments: object) -> Run:
    """Call a function of this package, whose result must suit JSON."""
    name = function.__name__
    return python(
        "-c",
        f"import json; from {function.__module__} import {name}; print(json.dumps({name}(*{arguments!r})))",
    )


def fastest(action: Callable[[], object], seconds: float = 3) -> float:
    """The least time per call over many short spells, as the baseline takes its own: noise only ever adds."""
    once = min(timeit.repeat(action, number=1, repeat=2))
    number = max(round(0.02 / once), 1)  # spells as long as one call of the baseline
    return min(timeit.repeat(action, number=number, repeat=max(round(seconds / once / number), 2))) / number


def compile_and_time(function: Callable[[Any], Any], argument: Any) -> tuple[float, float]:
    """Seconds for the first call under `jit`, and for each later one, dispatch from Python included."""
    import jax

    compiled = jax.jit(function)
    first = timeit.timeit(lambda: jax.block_until_ready(compiled(argument)), number=1)
    return first, fastest(lambda: jax.block_until_ready(compiled(argument)))


def duration(seconds: float) -> str:
    unit, scale = ("µs", 1e6) if seconds < 1e-3 else ("ms", 1e3) if seconds < 0.1 else ("s", 1)
    return f"{seconds * scale:.{0 if seconds * scale >= 100 else 1 if seconds * scale >= 1 else 2}f} {unit}"


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else 'MISSED'}"


class Baseline(NamedTuple):
    """The time of one call of baseline.py."""

    seconds: float

    @classmethod
    def measure(cls) -> "Baseline":
        from benchmarks import baseline

        return cls(min(call(baseline.seconds).result for _ in PROCESSES))

    def faster(self, seconds: float) -> str:
        return f"{duration(seconds)}, {self.seconds / seconds:,.0f}x faster"

    def calls(self, seconds: float) -> str:
        return f"{duration(seconds)}, {seconds / self.seconds:,.0f} calls"
