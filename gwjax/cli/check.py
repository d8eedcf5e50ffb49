"""`gwjax check`: how the input was read, without fitting and without importing JAX."""

import argparse
from typing import Any

from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import print_json


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "check",
        help="show how a study or data file is read, without fitting",
        description="Show the data as read, the model, and every decision taken on the way.",
        usage="%(prog)s SOURCE [--json] [options]",
    )
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from gwjax.study.describe import summary

    study = study_from(args)
    if args.json:
        print_json(summary(study))
        return
    print(study.name, "", *study.describe(), sep="\n")
    if study.notes:
        print("\nNotes:", *(f"- {note}" for note in study.notes), sep="\n")
