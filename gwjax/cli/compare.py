"""`gwjax compare`: which saved fit predicts the data best."""

import argparse

from gwjax.cli.output import print_json
from gwjax.cli.parser import Commands, Parser
from gwjax.cli.report import FIT_HELP


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "compare",
        help="rank saved fits of the same data by leave-one-out",
        description="Rank two or more posterior fits of the same data by Pareto-smoothed leave-one-out.",
    )
    parser.add_argument("fits", metavar="FIT", nargs="+", help=FIT_HELP)
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    return parser


def run(args: argparse.Namespace) -> None:
    import gwjax

    comparison = gwjax.compare({folder: gwjax.load_fit(folder) for folder in args.fits})
    if args.json:
        print_json(comparison.to_dict())
    else:
        print(comparison)
