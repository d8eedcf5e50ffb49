"""`gwjax check`: how the input was read, without fitting and without importing JAX."""

import argparse

from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import print_json
from gwjax.cli.parser import Commands, Parser


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "check",
        help="show how a study or data file is read, without fitting",
        description="Show the data as read, the model, and every decision taken on the way.",
        usage="%(prog)s SOURCE... [--json] [options]",
    )
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    study = study_from(args)
    if args.json:
        print_json(study.to_dict())
        return
    print(study.name, "", *study.describe(), sep="\n")
    if study.notes:
        print("\nNotes:", *(f"- {note}" for note in study.notes), sep="\n")
