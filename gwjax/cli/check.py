"""`gwjax check`: how the input was read and what a fit will take, without fitting and without importing JAX."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.cli.options import add_study_arguments, settings_from, study_from
from gwjax.cli.output import print_json, say
from gwjax.cli.parser import Commands, Parser
from gwjax.errors import BudgetError

if TYPE_CHECKING:
    from gwjax.study import Study
    from gwjax.study.budget import FitCost


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "check",
        help="show how a study or data file is read, and what a fit will take",
        description="Show the data as read, the model, every decision taken on the way, and roughly the time "
        "and memory that gwjax fit will take with the same options. Nothing is fitted.",
        usage="%(prog)s SOURCE... [--json] [--write-study FILE] [options]",
        epilog="Lists take spaces or commas.",
    )
    parser.add_argument("--mle", action="store_true", help="give the time of a fit by maximum likelihood")
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    parser.add_argument(
        "--write-study", metavar="FILE", help="write a study file (.toml) that states every decision taken"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from gwjax.study.budget import affordable

    study = study_from(args)
    if args.write_study:
        from gwjax.study.write import write_study

        sources = [Path(source) for source in args.sources]
        say(f"Wrote {write_study(args.write_study, study, sources, settings_from(args), args.overwrite)}.")
    try:
        expected = affordable(study, args.mle)
    except BudgetError:
        # How the data were read is often the cause, as when a column of IDs was taken for types.
        if not args.json:
            _print(study, [])
        raise
    if args.json:
        print_json({**study.to_dict(), "forecast": _as_json(expected)})
        return
    is_full = all(source.observation.detail is None for source in study.sources)
    _print(study, [*(["Detail: full"] if is_full else []), f"Time and memory: {expected}"])


def _print(study: "Study", further: list[str]) -> None:
    print(study.name, "", *study.describe(), *further, sep="\n")
    if study.notes:
        print("\nNotes:", *(f"- {note}" for note in study.notes), sep="\n")


def _as_json(expected: "FitCost") -> dict[str, object]:
    return expected._asdict() | {"seconds": round(expected.seconds), "megabytes": round(expected.megabytes)}
