"""`gwjax pmf`: the probability of each final size."""

import argparse
import csv
import sys

from gwjax.cli.offspring import add_offspring_arguments, numbers, offspring_from
from gwjax.cli.output import print_json
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.study.settings import METHODS


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "pmf",
        help="tabulate the probabilities of final sizes",
        description="Print, as CSV, the probability of each final count for each type of index case.",
        epilog="Example: gwjax pmf --R 0.8 --k 0.3 --max-counts 10",
    )
    parser.add_argument(
        "--max-counts",
        action=Values,
        metavar="N",
        default="20",
        help="one limit, or one per type (default: 20)",
    )
    parser.add_argument(
        "--method", choices=METHODS, default="auto", help="how they are computed (default: auto)"
    )
    parser.add_argument("--json", action="store_true", help="print the table as JSON, with R and q")
    add_offspring_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from gwjax import extinction_probability, final_size_pmf

    offspring, types = offspring_from(args)
    limits, detection = numbers("--max-counts", args.max_counts), numbers("--detection", args.detection)
    table = np.asarray(final_size_pmf(offspring, limits, args.method, detection=detection))  # type: ignore[arg-type]
    if args.json:
        print_json(
            {
                "types": types,
                "R": float(offspring.reproduction_number),
                "extinction_probability": extinction_probability(offspring).tolist(),
                "pmf": table.tolist(),
            }
        )
        return
    several = len(types) > 1
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["index", *types, "probability"] if several else ["size", "probability"])
    for index, *counts in np.argwhere(table > 0):
        started_by = [types[index]] if several else []
        writer.writerow([*started_by, *counts, f"{table[(index, *counts)]:.7g}"])
