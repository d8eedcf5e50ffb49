"""`gwjax report`: rebuild the report of a saved fit."""

import argparse
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.cli.output import print_json, say, status
from gwjax.cli.parser import Commands, Parser
from gwjax.messages import listed
from gwjax.writing import expand

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

FIT_HELP = "a folder that `gwjax fit --out` wrote"
DRAWS_HELP = "also write the posterior draws as draws.csv, for R"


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
    parser.add_argument("--save-draws", action="store_true", help=DRAWS_HELP)
    parser.add_argument("--json", action="store_true", help="print the paths written as JSON")
    return parser


def run(args: argparse.Namespace) -> None:
    from gwjax.report.files import check_outputs, names_asked

    fit = open_fit(args.fit)
    folder = args.out or (args.fit if args.fit.is_dir() else args.fit.parent)
    names = names_asked(report=True, draws=args.save_draws)
    check_outputs(folder, names, fit.study, args.overwrite)
    written = list(write_outputs(fit, folder, names, args.title, args.refit_seconds))
    if args.json:
        print_json({file.stem: str(file) for file in written}, also=fit.messages)
    say(f"Wrote {listed(written)}")


def open_fit(path: str | Path) -> "Fit":
    """A saved fit, with JAX set to the precision in which it was made."""
    import gwjax
    from gwjax.runtime import precision_of

    fit = gwjax.load_fit(path)
    gwjax.configure(precision=precision_of(fit.values["R"]))
    return fit


def write_outputs(
    fit: "Fit",
    folder: Path,
    names: Collection[str],
    title: str | None = None,
    refit_seconds: float | None = None,
) -> Iterator[Path]:
    """Write the files that `check_outputs` has allowed, the quickest first."""
    from gwjax.report.files import DRAWS, REFIT_SECONDS, REPORT, write_summary

    yield write_summary(fit, folder)
    if DRAWS in names:
        yield fit.save_draws(folder / DRAWS, overwrite=True)
    if REPORT in names:
        with status("Drawing the report..."):
            from gwjax import write_report

            seconds = REFIT_SECONDS if refit_seconds is None else refit_seconds
            file = write_report(fit, folder / REPORT, title=title, overwrite=True, refit_seconds=seconds)
        yield file
