"""`gwjax simulate`: clusters from a known law, in the form that `gwjax fit` reads."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gwjax.cli.law import add_law_arguments, law_from, numbers
from gwjax.cli.output import say
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.cli.simulate_groups import DETECTION_COLUMN, Group, add_group_arguments, groups_from
from gwjax.cli.simulate_tracing import SIZES, add_kind_arguments, check_kind, simulate_kind
from gwjax.errors import InputError
from gwjax.writing import atomic

if TYPE_CHECKING:
    from gwjax.evidence.table import Evidence

_RECORDING: dict[str, dict[str, Any]] = {
    "seed": {"type": int, "default": 0, "metavar": "N", "help": "the random seed (default: 0)"},
    "seeds": {"type": int, "default": 1, "metavar": "N", "help": "index cases in each cluster"},
    "min_size": {"type": int, "default": 1, "metavar": "N", "help": "record only clusters this large"},
    "max_size": {
        "type": int,
        "default": 1000,
        "metavar": "N",
        "help": "censor clusters here (default: 1000)",
    },
    "hide_types": {"type": float, "default": 0.0, "metavar": "P", "help": "the chance that a type is lost"},
    "mark_major": {"action": "store_true", "help": "mark clusters that never end as major outbreaks"},
    "condition_on_extinction": {"action": "store_true", "help": "record only clusters that die out"},
}


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "simulate",
        help="simulate clusters, as a table that fit reads",
        description="Simulate recorded clusters and print them as a cluster table.",
        epilog="Example: gwjax simulate --R 0.8 --k 0.3 --clusters 200 --out sizes.csv",
    )
    parser.add_argument(
        "-n", "--clusters", type=int, default=100, metavar="N", help="how many, in each group (default: 100)"
    )
    parser.add_argument("--out", metavar="FILE", type=Path, help="write there, not to standard output")
    parser.add_argument("--overwrite", action="store_true", help="let --out replace a file")
    add_law_arguments(parser, R_by_group=True)
    add_group_arguments(parser)
    group = parser.add_argument_group("how clusters start and are recorded")
    group.add_argument(
        "--index-probs", action=Values, metavar="P", help="each type's share of index cases (default: equal)"
    )
    for name, options in _RECORDING.items():
        group.add_argument("--" + name.replace("_", "-"), **options)
    add_kind_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from gwjax.evidence.drawing import generator, joined
    from gwjax.evidence.tracing.write import write_tables

    if args.out and args.out.exists() and not args.overwrite:
        raise InputError(f"{args.out} exists. Choose another name, or replace it with --overwrite.")
    if args.out and not args.out.parent.is_dir():
        raise InputError(f"There is no folder {args.out.parent}; make it, or choose another --out.")
    groups = groups_from(args)
    shared = vars(args) | {"seed": generator(args.seed)}
    tables = joined([table for group in groups for table in _simulated(shared, group)])
    if args.out:
        with atomic(args.out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_tables(tables, file)
    else:
        write_tables(tables, sys.stdout)
    if capped := int(np.sum(tables[-1].columns().get("censored", 0))):
        limit = (
            f"--max-generations {args.max_generations}"
            if args.kind == "chain-lengths"
            else f"--max-size {args.max_size}"
        )
        total = sum(table.frequency.sum() for table in tables)
        say(f"{capped} of {total} {tables[-1].unit}s reached {limit}, and are marked as censored.")
    if DETECTION_COLUMN in groups[0].covariates:
        say(f"Each row's detection is in the table: fit it with --detection {DETECTION_COLUMN}.")
    elif args.detection is not None:
        say(f"The table does not record detection: fit it with --detection {','.join(args.detection)}.")


def _simulated(shared: dict[str, object], group: Group) -> list["Evidence"]:
    from gwjax import simulate

    args = argparse.Namespace(**shared | group.flags)
    check_kind(args)
    offspring, types = law_from(args)
    index_probs = numbers("--index-probs", args.index_probs) if len(types) > 1 else None
    probs = [1 / len(types)] * len(types) if index_probs is None else index_probs
    if args.kind == SIZES:
        recording = {name: getattr(args, name) for name in _RECORDING}
        detection = numbers("--detection", args.detection)
        tables: tuple[Evidence, ...] = (
            simulate(offspring, args.clusters, probs, types=types, detection=detection, **recording),
        )
    else:
        tables = simulate_kind(args, offspring, probs, types)  # type: ignore[arg-type]
    return [table.replace(covariates=group.covariates) if group.covariates else table for table in tables]
