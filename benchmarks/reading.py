"""Time and peak memory of reading a line list, at 100,000 and 1,000,000 rows.

    python benchmarks/reading.py

Each size is read in a fresh process, so that the time includes imports and the peak is that read's own.
"""

import csv
import random
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

READ = """
import resource, sys, gwjax
clusters = gwjax.read_clusters(sys.argv[1], breaks=[20])
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(clusters.n_cases, clusters.n_clusters, peak)
"""


def write_line_list(path: Path, rows: int) -> None:
    """Six columns: text IDs, ages with ranges and gaps, and day-first dates that pick the index cases."""
    rng = random.Random(0)
    ages = [*map(str, range(90)), "7-15", "60+", "<1", "NR"]
    days = [(date(2020, 1, 1) + timedelta(day)).strftime("%d/%m/%Y") for day in range(1500)]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Case ID", "Cluster ID", "Age", "Onset date", "Sex", "District"])
        cluster = 0
        for case in range(rows):
            cluster += rng.random() < 0.4
            place = f"District {rng.randrange(200)}"
            writer.writerow(
                [f"P{case}", f"C{cluster}", rng.choice(ages), rng.choice(days), rng.choice("MF"), place]
            )


def main() -> None:
    print(f"{'rows':>10} {'clusters':>9} {'file MB':>8} {'seconds':>8} {'peak MB':>8}")
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "cases.csv")
            write_line_list(path, rows)
            start = time.perf_counter()
            output = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
            seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
        cases, clusters, peak = map(int, output.split())
        assert cases == rows
        print(f"{rows:>10,} {clusters:>9,} {megabytes:>8.0f} {seconds:>8.2f} {peak / 1e6:>8.0f}")


if __name__ == "__main__":
    main()
