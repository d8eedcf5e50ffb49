"""`gwjax report`: rebuild the report of a saved fit."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gwjax.cli.output import print_json, say

if TYPE_CHECKING:
    from gwjax.results.fit import Fit

FIT_HELP = "a folder that `gwjax fit --out` wrote"


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "report",
        help="rebuild a saved fit's report.html and summary.csv",
        description="Write report.html and summary.csv again from a saved fit, without fitting again.",
    )
    parser.add_argument("fit", metavar="FIT", type=Path, help=FIT_HELP)
    parser.add_argument(
        "--out", metavar="DIR", type=Path, help="where to write them (default: beside the fit)"
    )
    parser.add_argument("--json", action="store_true", help="print the paths written as JSON")
    return parser


def run(args: argparse.Namespace) -> None:
    import gwjax
    from gwjax.report.files import write_summary

    gwjax.configure()
    fit, source = gwjax.load_fit(args.fit), args.fit.expanduser()
    folder = args.out.expanduser() if args.out else source if source.is_dir() else source.parent
    folder.mkdir(parents=True, exist_ok=True)
    written = {"summary": str(write_summary(fit, folder)), "report": str(draw(fit, folder))}
    if args.json:
        print_json(written)


def draw(fit: "Fit", folder: Path) -> Path:
    from gwjax import write_report

    say("Drawing the report...")
    file = write_report(fit, folder)
    say(f"Wrote {file}")
    return file
