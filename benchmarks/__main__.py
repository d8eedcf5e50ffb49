"""Print every benchmark, or those named, as Markdown tables."""

import argparse
import os
import platform
from importlib.metadata import version

from benchmarks import command, device, forecasts, growth, kernel, live, reading, release, studies
from benchmarks.measure import Baseline

SECTIONS = {
    "kernel": kernel.table,
    "batch": kernel.batch_table,
    "device": device.table,
    "command": command.table,
    "warm": command.warm_table,
    "growth": growth.table,
    "studies": studies.table,
    "scaling": studies.scaling_table,
    "reading": reading.table,
    "release": release.table,
    "live": live.speed_table,
    "live_days": live.days_table,
    "live_coverage": live.coverage_table,
    "forecast": forecasts.table,
    "forecast_calibration": forecasts.calibration_table,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of: {', '.join(SECTIONS)}")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}; choose from {', '.join(SECTIONS)}")
    print(f"Python {platform.python_version()}, JAX {version('jax')}, {os.cpu_count()} cores")
    for name in names:
        baseline = Baseline.measure()
        print(f"\n## {name} (one call of the baseline: {baseline.seconds * 1e3:.1f} ms)\n")
        for number, row in enumerate(SECTIONS[name](baseline)):
            print("|", " | ".join(row), "|", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


main()
