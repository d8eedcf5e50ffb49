"""`gwjax compare`: which saved fit predicts the data best."""

import argparse

from gwjax.cli.output import add_output_arguments, show
from gwjax.cli.parser import Commands, Parser
from gwjax.cli.report import FIT_HELP


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "compare",
        help="rank saved fits of the same data by leave-one-out",
        description="Rank two or more posterior fits of the same data by Pareto-smoothed leave-one-out.",
    )
    parser.add_argument("fits", metavar="FIT", nargs="+", help=FIT_HELP)
    add_output_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    import gwjax

    show(gwjax.compare({folder: gwjax.load_fit(folder) for folder in args.fits}), args)
