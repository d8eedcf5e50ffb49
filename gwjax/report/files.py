"""The files that stand beside a saved fit. Nothing here draws or computes, so it can be asked before a fit."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.study import Study
from gwjax.writing import check_replaceable, is_signed, write_file

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

SUMMARY, DRAWS, REPORT = "summary.csv", "draws.csv", "report.html"
#: About the most that a report spends on fitting again under other assumptions.
REFIT_SECONDS = 60.0

#: How gwjax knows its own files, of any version. A table that a spreadsheet has saved again loses the quotes.
_SIGNATURES = {
    SUMMARY: rb'\Aparameter,estimate,lower,upper\r?\n("[^\n]+"(,[-+.\deinfa]+){3}\r?\n|\Z)',
    DRAWS: rb'\A"\.chain","\.iteration","\.draw","[^\n]+\n1,1,1,',
    REPORT: rb'<meta name="generator" content="gwjax|<p class="kicker">Cluster-size analysis</p>',
}


def names_asked(report: bool, draws: bool) -> list[str]:
    return [SUMMARY, *[DRAWS] * draws, *[REPORT] * report]


def check_outputs(folder: Path, names: Iterable[str], study: Study, overwrite: bool) -> None:
    """Raise an `InputError` if one of these files may not take the place of one in `folder`."""
    for name in names:
        check_output(folder / name, name, study, overwrite)


def check_output(file: Path, name: str, study: Study, overwrite: bool) -> None:
    """Likewise for one, which is to be written as `file` in place of its usual `name`."""
    check_replaceable(file, inputs=study.inputs, overwrite=overwrite, signature=_SIGNATURES[name])


def remove_outputs(folder: Path) -> None:
    """Remove those of the files that gwjax wrote."""
    for name, signature in _SIGNATURES.items():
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
