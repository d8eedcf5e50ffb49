"""`gwjax report`: rebuild the report of a saved fit."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.cli.output import print_json, say
from gwjax.cli.parser import Commands, Parser
from gwjax.writing import expand

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

FIT_HELP = "a folder that `gwjax fit --out` wrote"


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "report",
        help="rebuild a saved fit's report.html and summary.csv",
        description="Write report.html and summary.csv again from a saved fit.",
    )
    parser.add_argument("fit", metavar="FIT", type=expand, help=FIT_HELP)
    parser.add_argument(
        "--out", metavar="DIR", type=expand, help="where to write them (default: beside the fit)"
    )
    parser.add_argument("--title", metavar="TEXT", help="of the report (default: the study's)")
    parser.add_argument(
        "--overwrite", action="store_true", help="replace files of those names that gwjax did not write"
    )
    parser.add_argument(
        "--refit-seconds",
        metavar="S",
        type=float,
        help="about the most time to spend on fitting again under other assumptions (default: 60)",
    )
    parser.add_argument("--json", action="store_true", help="print the paths written as JSON")
    return parser


def run(args: argparse.Namespace) -> None:
    import gwjax
    from gwjax.report.files import check_outputs, write_summary
    from gwjax.runtime import precision_of

    fit = gwjax.load_fit(args.fit)
    folder = args.out or (args.fit if args.fit.is_dir() else args.fit.parent)
    check_outputs(folder, fit.study, args.overwrite)
    gwjax.configure(precision=precision_of(fit.values["R"]))
    written = {
        "summary": write_summary(fit, folder),
        "report": draw(fit, folder, args.title, args.refit_seconds),
    }
    if args.json:
        print_json({name: str(file) for name, file in written.items()})


def draw(fit: "Fit", folder: Path, title: str | None = None, refit_seconds: float | None = None) -> Path:
    """Write the report into a folder that `check_outputs` has allowed."""
    from gwjax import write_report
    from gwjax.report.files import REFIT_SECONDS, REPORT

    say("Drawing the report...")
    seconds = REFIT_SECONDS if refit_seconds is None else refit_seconds
    file = write_report(fit, folder / REPORT, title=title, overwrite=True, refit_seconds=seconds)
    say(f"Wrote {file}")
    return file
