"""`gwjax risk`: what the next introduction may lead to."""

import argparse
from typing import Any

from gwjax.cli.law import numbers
from gwjax.cli.options import assignments
from gwjax.cli.output import print_json
from gwjax.cli.parser import Values
from gwjax.cli.report import FIT_HELP

_LISTS = {
    "sizes": "give the chance of at least so many cases (default: 2,5,10,20,50,100)",
    "generations": "give the chance of at least so many generations (default: 3,5,10)",
    "introductions": "how many index cases start the cluster (default: 1)",
}


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "risk",
        help="the chance of large or long clusters, from a saved fit",
        description="The risk from new introductions, by the type of the index case, with its uncertainty.",
        epilog="Example: gwjax risk my-fit --introductions 1,5 --scenario 'susceptibility[child]=0.5'",
    )
    parser.add_argument("fit", metavar="FIT", help=FIT_HELP)
    for name, text in _LISTS.items():
        parser.add_argument(f"--{name}", action=Values, metavar="N", help=text)
    parser.add_argument(
        "--scenario",
        metavar="LABEL=FRACTION",
        nargs="+",
        action="append",
        default=[],
        help="a control measure: the fraction that remains of susceptibility or infectiousness, of all types or "
        "of one, as in 'infectiousness[adult]=0.7'. Several after one flag apply together; repeat it for more",
    )
    parser.add_argument(
        "--draws", metavar="N", type=int, help="the most posterior draws to use (default: 4000)"
    )
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    return parser


def run(args: argparse.Namespace) -> None:
    given = {name: numbers(f"--{name}", getattr(args, name)) for name in _LISTS} | {"draws": args.draws}
    scenarios = [assignments("--scenario", texts, "'susceptibility[child]=0.5'") for texts in args.scenario]

    import gwjax

    gwjax.configure()
    settings = {name: value for name, value in given.items() if value is not None}
    risk = gwjax.assess_risk(gwjax.load_fit(args.fit), scenarios=scenarios, **settings)
    if args.json:
        print_json(risk.to_dict())
    else:
        print(risk)
