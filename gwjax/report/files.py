"""The files that stand beside a saved fit. Nothing here draws or computes, so it can be asked before a fit."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.study import Study
from gwjax.writing import check_replaceable, is_signed, write_file

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

SUMMARY, REPORT = "summary.csv", "report.html"
#: About the most that a report spends on fitting again under other assumptions.
REFIT_SECONDS = 60.0

#: How gwjax knows its own files, of any version. A table that a spreadsheet has saved again loses the quotes.
_SUMMARY_SIGNATURE = rb'\Aparameter,estimate,lower,upper\r?\n("[^\n]+"(,[-+.\deinfa]+){3}\r?\n|\Z)'
_REPORT_SIGNATURE = rb'<meta name="generator" content="gwjax|<p class="kicker">Cluster-size analysis</p>'


def check_outputs(folder: Path, study: Study, overwrite: bool = False, report: bool = True) -> None:
    """Raise an `InputError` if the summary, or the report, may not take the place of a file in `folder`."""
    check_replaceable(
        folder / SUMMARY, inputs=study.inputs, overwrite=overwrite, signature=_SUMMARY_SIGNATURE
    )
    if report:
        check_report(folder / REPORT, study, overwrite)


def check_report(file: Path, study: Study, overwrite: bool) -> Path:
    return check_replaceable(file, inputs=study.inputs, overwrite=overwrite, signature=_REPORT_SIGNATURE)


def remove_own(folder: Path) -> None:
    """Remove a summary and a report, if gwjax wrote them."""
    for name, signature in ((SUMMARY, _SUMMARY_SIGNATURE), (REPORT, _REPORT_SIGNATURE)):
        if is_signed(folder / name, signature):
            (folder / name).unlink()


def write_summary(fit: "Fit", folder: Path) -> Path:
    """The estimates as CSV, once `check_outputs` has allowed it.

    A label starts with a parameter's name and is quoted, so no spreadsheet takes a type's name for a formula.
    """
    text = io.StringIO()
    text.write("parameter,estimate,lower,upper\n")
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows((label, *map(float, interval)) for label, interval in fit.parameters.items())
    return write_file(folder / SUMMARY, text.getvalue())
