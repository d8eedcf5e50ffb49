"""`gwjax risk`: what the next introduction may lead to."""

import argparse

from gwjax.cli.offspring import (
    DEFAULT_FAMILY,
    add_early_arguments,
    add_offspring_arguments,
    early_from,
    numbers,
    offspring_from,
    shape_parameters,
)
from gwjax.cli.options import assignments
from gwjax.cli.output import add_output_arguments, show
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.cli.report import FIT_HELP, open_fit
from gwjax.declarations import flag_of
from gwjax.errors import InputError

_LISTS = {
    "sizes": "give the chance of at least so many cases (default: 2,5,10,20,50,100)",
    "generations": "give the chance of at least so many generations (default: 3,5,10)",
    "introductions": "how many index cases start the cluster (default: 1)",
}


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "risk",
        help="the chance of large or long clusters, from a saved fit or from R and k",
        description="The risk from new introductions, by the type of the index case, with its uncertainty.",
        epilog='Examples: gwjax risk my-fit --introductions 1 5 --scenario "susceptibility[child]=0.5"; '
        "gwjax risk --R 1.5 --k 0.5 --scenario isolation=0.4",
    )
    parser.add_argument("fit", metavar="FIT", nargs="?", help=f"{FIT_HELP}; or give --R and --k")
    for name, text in _LISTS.items():
        parser.add_argument(f"--{name}", action=Values, metavar="N", help=text)
    parser.add_argument(
        "--scenario",
        metavar="LABEL=FRACTION",
        nargs="+",
        action="append",
        default=[],
        help="a control measure: the fraction that remains of susceptibility or infectiousness, of all types or "
        'of one, as in "infectiousness[adult]=0.7"; or the share of cases that infect nobody, as in isolation=0.4. '
        "Several after one flag apply together; repeat it for more",
    )
    parser.add_argument(
        "--at",
        metavar="COLUMN=VALUE",
        nargs="+",
        action="append",
        help="for a fit with formulas, the covariates to give the risk at; repeat it for more (default: each group)",
    )
    parser.add_argument(
        "--share",
        metavar="P",
        type=float,
        help="give the cases that cause this share of spread (default: 0.8)",
    )
    parser.add_argument(
        "--draws", metavar="N", type=int, help="the most posterior draws to use (default: 4000)"
    )
    add_output_arguments(parser)
    add_offspring_arguments(parser, with_detection=False)
    add_early_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    given: dict[str, object] = {name: numbers(f"--{name}", getattr(args, name)) for name in _LISTS}
    given |= {"draws": args.draws, "share": args.share}
    given["scenarios"] = [
        assignments("--scenario", texts, '"susceptibility[child]=0.5"') for texts in args.scenario
    ]
    given["at"] = args.at and [assignments("--at", texts, "period=after") for texts in args.at]
    _check_subject(args)

    import gwjax

    subject: gwjax.Fit | gwjax.Offspring
    if args.fit is None:
        subject, given["types"] = offspring_from(args)
        given["early"] = early_from(args)
    else:
        subject = open_fit(args.fit)
    settings = {name: value for name, value in given.items() if value is not None}
    risk = gwjax.assess_risk(subject, **settings)  # type: ignore[arg-type]
    show(risk, args)


def _check_subject(args: argparse.Namespace) -> None:
    names = ("R", *shape_parameters(), "mean", "types", "R_early", "k_early", "early_generations")
    stated = [flag_of(name) for name in names if getattr(args, name) is not None]
    stated += ["--family"] if args.family != DEFAULT_FAMILY else []
    if args.fit is None and not stated:
        raise InputError(
            "Give a saved fit, as in gwjax risk my-fit, or R and k, as in gwjax risk --R 1.5 --k 0.5."
        )
    if args.fit is not None and stated:
        raise InputError(f"{args.fit} is a saved fit; give either that fit or {' and '.join(stated)}.")
