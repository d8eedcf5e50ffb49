"""The files that stand beside a saved fit. Nothing here draws, so a summary does not wait for matplotlib."""

import csv
from pathlib import Path

from gwjax.results.fit import Fit
from gwjax.writing import atomic

SUMMARY, REPORT = "summary.csv", "report.html"


def write_summary(fit: Fit, folder: Path) -> Path:
    """The estimates as CSV.

    A label starts with a parameter's name and is quoted, so no spreadsheet takes a type's name for a formula.
    """
    with atomic(folder / SUMMARY) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write("parameter,estimate,lower,upper\n")
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        writer.writerows((label, *map(float, interval)) for label, interval in fit.parameters.items())
    return folder / SUMMARY
