"""`gwjax sensitivity`: how much a saved fit's finding depends on its assumptions."""

import argparse

from gwjax.cli.offspring import numbers
from gwjax.cli.options import assignments
from gwjax.cli.output import add_output_arguments, show
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.cli.report import FIT_HELP, open_fit


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "sensitivity",
        help="R and P(R > 1) under other priors and under-reporting",
        description="How much the finding depends on the assumptions. With no options it tries the priors of "
        "CDC's nbbp, wider priors, finding 100%, 75%, 50% and 25% of cases, sentinel detection, and other serial "
        "intervals.",
        epilog='Example: gwjax sensitivity my-fit --prior "R=gamma(2,4)" "k=gamma(2,1)" --detection 0.3 0.6',
    )
    parser.add_argument("fit", metavar="FIT", help=FIT_HELP)
    parser.add_argument(
        "--prior",
        metavar="NAME=PRIOR",
        nargs="+",
        action="append",
        help="priors to try. Several after one flag apply together; repeat it for more",
    )
    parser.add_argument("--detection", metavar="P", action=Values, help="chances that a case is found")
    add_output_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    priors = {" ".join(texts): assignments("--prior", texts, '"k=gamma(2,1)"') for texts in args.prior or ()}
    detection = numbers("--detection", args.detection)

    import gwjax

    fit = open_fit(args.fit)
    if priors or detection is not None:
        found = gwjax.sensitivity(fit, priors=priors, detection=[] if detection is None else detection)
    else:
        found = gwjax.sensitivity(fit)
    show(found, args)
