"""`gwjax simulate`: data from a known offspring distribution, in the form that `gwjax fit` reads."""

import argparse
import math
import sys
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gwjax.cli.offspring import add_law_arguments, law_from, numbers
from gwjax.cli.output import say
from gwjax.cli.parser import Commands, Names, Parser, Values
from gwjax.errors import InputError
from gwjax.writing import atomic

if TYPE_CHECKING:
    from gwjax.io.table import Table

#: The covariate that records a detection that differs by group.
DETECTION_COLUMN = "chance_seen"
_BY_GROUP = ("R", "k", "detection")


class Group(NamedTuple):
    #: The flags that it has its own value of.
    flags: dict[str, int | str]
    covariates: dict[str, object]


def add_group_arguments(parser: argparse.ArgumentParser) -> None:
    groups = parser.add_argument_group("groups to compare").add_mutually_exclusive_group()
    groups.add_argument(
        "--by",
        action=Names,
        metavar="COLUMN=LEVEL",
        help="as in --by period=before,after --R 0.9,0.4; with one type, --k and --detection can differ too",
    )
    groups.add_argument(
        "--groups",
        type=Path,
        metavar="FILE",
        help="a table with a row per group: any of R, k, detection and clusters, and its covariates",
    )


def groups_from(args: argparse.Namespace) -> list[Group]:
    """The groups that the flags ask for. With none, there is one, which has nothing of its own."""
    return _groups_in(args.groups) if args.groups else _groups_by(args)


def _groups_by(args: argparse.Namespace) -> list[Group]:
    column, _, typed = ",".join(args.by or ()).partition("=")
    levels = [level.strip() for level in typed.split(",")]
    if args.by and (not column or not all(levels) or len(set(levels)) < max(len(levels), 2)):
        raise InputError("--by needs a column and its different levels, as in --by period=before,after.")
    has_one_type = args.mean is None or ";" not in args.mean
    listed = {
        name: values
        for name in (_BY_GROUP if args.by and has_one_type else ("R",))
        if isinstance(values := numbers(f"--{name}", getattr(args, name)), list)
    }
    for name, values in listed.items():
        if len(values) != len(levels):
            raise InputError(f"--{name} has {len(values)} values; give one, or one for each level of --by.")
    covariates = {column.strip(): levels} if args.by else {}
    return _with_values(listed, len(levels), covariates)


def _groups_in(path: Path) -> list[Group]:
    from gwjax.io.table import read_table

    table = read_table(path)
    if len(table.cells) < 2:
        raise InputError(f"{table.name} needs a header, such as region,R,clusters, and a row for each group.")
    columns = {name: cells for name, *cells in table.cells.T.tolist()}
    values: dict[str, list[float]] = {}
    for name in (*_BY_GROUP, "clusters"):
        for row, text in enumerate(columns.get(name, ()), start=1):
            value = math.inf if text.casefold() == "inf" else table.number(text)
            if value is None or (name == "clusters" and not value.is_integer()):
                raise InputError(f"{table.where(row)}: {name} is {text!r}; it must be a number.")
            values.setdefault(name, []).append(value)
    others = {name: cells for name, cells in columns.items() if name not in values}
    return _with_values(
        values, len(table.cells) - 1, {name: _typed(table, own) for name, own in others.items()}
    )


def _typed(table: "Table", cells: list[str]) -> list[str] | list[float | None] | list[date]:
    """A covariate's cells as numbers, as ISO dates, or else as labels."""
    if None not in (values := [table.number(text) for text in cells]):
        return values
    try:
        return [date.fromisoformat(text) for text in cells]
    except ValueError:
        return cells


def _with_values(
    values: Mapping[str, list[float]], count: int, covariates: Mapping[str, Sequence[object]]
) -> list[Group]:
    known = {DETECTION_COLUMN: values["detection"]} if "detection" in values else {}
    return [
        Group(
            {
                name: int(own[group]) if name == "clusters" else repr(own[group])
                for name, own in values.items()
            },
            {name: column[group] for name, column in {**covariates, **known}.items()},
        )
        for group in range(count)
    ]


if TYPE_CHECKING:
    from gwjax.evidence.table import Evidence
    from gwjax.offspring import Offspring

SIZES = "final-sizes"
#: For each kind, the flags about recording that it can follow, besides those that all can.
_FOLLOWS = {
    SIZES: ("seeds", "min_size", "max_size", "detection", "mark_major"),
    "trees": ("seeds", "min_size", "max_size", "hide_links"),
    "secondary-cases": ("max_size", "detection", "zero_truncated"),
    "chain-lengths": ("seeds", "min_generations", "max_generations"),
}


def add_kind_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("contact tracing")
    group.add_argument(
        "--kind",
        choices=_FOLLOWS,
        default=SIZES,
        metavar="WORD",
        help=f"{', '.join(_FOLLOWS)}: what is recorded (default: {SIZES})",
    )
    group.add_argument(
        "--hide-links",
        type=float,
        default=0.0,
        metavar="P",
        help="the chance that a cluster's links are lost",
    )
    group.add_argument("--zero-truncated", action="store_true", help="list only cases who infected someone")
    group.add_argument(
        "--min-generations", type=int, default=1, metavar="N", help="record only chains this long"
    )
    group.add_argument(
        "--max-generations", type=int, default=50, metavar="N", help="censor chains here (default: 50)"
    )
    flags = {name for names in _FOLLOWS.values() for name in names}
    parser.set_defaults(recording_defaults={name: parser.get_default(name) for name in sorted(flags)})


def check_kind(args: argparse.Namespace) -> None:
    """Refuse a flag that would have no effect on this kind."""
    for name, default in args.recording_defaults.items():
        if name not in _FOLLOWS[args.kind] and getattr(args, name) != default:
            kinds = " or ".join(kind for kind, names in _FOLLOWS.items() if name in names)
            raise InputError(
                f"--{name.replace('_', '-')} does not apply to {args.kind}; it is for --kind {kinds}."
            )


def simulate_kind(
    args: argparse.Namespace, offspring: "Offspring", probs: Sequence[float], types: tuple[str, ...]
) -> tuple["Evidence", ...]:
    """The tables that the arguments ask for, of any kind but final sizes."""
    from gwjax.evidence.tracing import simulate

    names = ("seed", "hide_types", "condition_on_extinction", *_FOLLOWS[args.kind])
    settings = {"types": types, **{name: getattr(args, name) for name in names}}
    if args.kind == "trees":
        return simulate.simulate_trees(offspring, args.clusters, probs, **settings)
    if args.kind == "chain-lengths":
        return (simulate.simulate_chain_lengths(offspring, args.clusters, probs, **settings),)
    settings |= {"censor_at": settings.pop("max_size"), "detection": numbers("--detection", args.detection)}
    return (simulate.simulate_secondary_cases(offspring, args.clusters, probs, **settings),)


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

    from gwjax.evidence.simulation import generator, joined
    from gwjax.evidence.trees.write import line_list
    from gwjax.evidence.write import write_columns

    if args.out and args.out.exists() and not args.overwrite:
        raise InputError(f"{args.out} exists. Choose another name, or replace it with --overwrite.")
    if args.out and not args.out.parent.is_dir():
        raise InputError(f"There is no folder {args.out.parent}; make it, or choose another --out.")
    groups = groups_from(args)
    shared = vars(args) | {"seed": generator(args.seed)}
    tables = joined([table for group in groups for table in _simulated(shared, group)])
    if args.out:
        with atomic(args.out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_columns(tables[0].to_columns() or line_list(tables), file)
    else:
        write_columns(tables[0].to_columns() or line_list(tables), sys.stdout)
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
