"""Reading a line list, imports included."""

import csv
import random
import tempfile
from datetime import date, timedelta
from pathlib import Path

import gwjax
from benchmarks.measure import Baseline, Table, call, duration, verdict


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


def count_cases(path: str) -> int:
    return gwjax.read_clusters(path, breaks=[20]).n_cases


def table(_: Baseline) -> Table:
    yield "line list", "time", "peak memory", "target"
    for rows in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "cases.csv")
            write_line_list(path, rows)
            run = call(count_cases, str(path))
        met = run.result == rows and run.seconds < 10 and run.megabytes < 1500
        yield (
            f"{rows:,} rows",
            duration(run.seconds),
            f"{run.megabytes:,.0f} MB",
            verdict("10 s, 1.5 GB", met),
        )
