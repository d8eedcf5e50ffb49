"""`gwjax forecast`: whether open clusters are over, and their further cases."""

import argparse
from pathlib import Path
from typing import Any

from gwjax.cli.offspring import numbers, stated_parameters
from gwjax.cli.options import add_settings, settings_from
from gwjax.cli.output import add_output_arguments, show
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.cli.report import open_fit
from gwjax.declarations import flag_of
from gwjax.errors import InputError
from gwjax.study.settings import OPTIONS
from gwjax.writing import expand

#: The settings that `--help` shows.
_COMMON = ("serial_interval", "as_of", "one_cluster", "detection", "report_delay")
#: Those of a fit that a forecast has no use for.
_UNUSED = ("title", "priors", "by", "formula", "change_on")
#: The help for the flags that state a parameter. Any other parameter of a family has a flag too.
_HELP = {
    "R": "the reproduction number",
    "k": "the dispersion",
    "R_early": "the R of the early generations",
    "k_early": "their k, if it differs",
}


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "forecast",
        help="whether open clusters are over, and their further cases",
        description="For each open cluster and for all together: the probability that it is over, its further cases, "
        "and the dates on which that probability will reach 95% and 99% if no case appears.",
        epilog="Examples: gwjax forecast my-fit; "
        'gwjax forecast cases.csv --R 0.9 --k 0.3 --serial-interval "7,3.5" --as-of 2025-03-31',
    )
    parser.add_argument(
        "sources",
        metavar="FIT|FILE",
        nargs="+",
        help="a folder that `gwjax fit --serial-interval ... --out` wrote; or data with dates, with --R and --k",
    )
    parser.add_argument(
        "--days", action=Values, metavar="N", help="give the cases within so many days (default: 7,14,28)"
    )
    parser.add_argument("--draws", type=int, metavar="N", help="how many posterior draws to use")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)")
    add_output_arguments(parser)
    stated = parser.add_argument_group("with a data file")
    for name in ("R", *stated_parameters()):
        text = _HELP.get(name, "for a family that has it")
        stated.add_argument(flag_of(name), dest=name, type=float, metavar="X", help=text)
    usable = [
        name for name, declared in OPTIONS.items() if declared.section != "inference" and name not in _UNUSED
    ]
    add_settings(parser, usable, _COMMON)
    return parser


def run(args: argparse.Namespace) -> None:
    settings = settings_from(args)
    stated = {
        name: value for name in ("R", *stated_parameters()) if (value := getattr(args, name)) is not None
    }
    if twice := stated.keys() & settings.get("fixed", {}).keys():
        raise InputError(f"{min(twice)} is given both by its own flag and by --fix; keep one.")
    arguments: dict[str, Any] = {name: stated.pop(name) for name in ("R", "k") if name in stated}
    if stated.keys() & {"R_early", "k_early"}:
        settings.setdefault("early_generations", 1)
    if stated:
        settings["fixed"] = settings.get("fixed", {}) | stated
    if args.days is not None:
        arguments["days"] = numbers("--days", args.days)

    import gwjax

    paths = [expand(path) for path in args.sources]
    gwjax.configure()
    source = open_fit(paths[0]) if _is_fit(paths) else paths
    show(gwjax.forecast(source, draws=args.draws, seed=args.seed, **arguments, **settings), args)


def _is_fit(paths: list[Path]) -> bool:
    """A path that does not exist is taken for a fit unless it has a file's ending, so that its error suits it."""
    fits = [
        path for path in paths if path.is_dir() or path.suffix == ".nc" or not (path.suffix or path.exists())
    ]
    if fits and len(paths) > 1:
        raise InputError(f"{fits[0]} is a saved fit, which holds its own data; give it alone.")
    return bool(fits)
