"""`gwjax simulate`: data from a known offspring distribution, in the form that `gwjax fit` reads."""

import argparse
import io
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gwjax.cli.offspring import (
    add_early_arguments,
    add_offspring_arguments,
    early_from,
    numbers,
    offspring_from,
)
from gwjax.cli.output import say
from gwjax.cli.parser import Commands, Names, Parser, Values
from gwjax.declarations import flag_of
from gwjax.errors import InputError
from gwjax.writing import atomic, check_replaceable, expand

if TYPE_CHECKING:
    import numpy as np

    from gwjax.evidence.simulation import Simulator
    from gwjax.evidence.table import Evidence
    from gwjax.io.table import Table

#: The kinds that have a simulator. They are listed here so that `--help` need not import them.
KINDS = ("final-sizes", "trees", "secondary-cases", "chain-lengths", "sizes-so-far", "trees-so-far")
#: What a serial interval makes of the first two.
_WITH_DATES = {"final-sizes": "sizes-so-far", "trees": "trees-so-far"}


def _count(default: int, about: str) -> dict[str, Any]:
    return {"type": int, "default": default, "metavar": "N", "help": about}


def _chance(about: str) -> dict[str, Any]:
    return {"type": float, "default": 0.0, "metavar": "P", "help": about}


def _switch(about: str) -> dict[str, Any]:
    return {"action": "store_true", "default": False, "help": about}


#: A flag for each field of a simulator. A kind follows those that its simulator has, and refuses the others.
RECORDING = {
    "seeds": _count(1, "index cases in each cluster"),
    "min_size": _count(1, "record only clusters this large"),
    "max_size": _count(1000, "censor clusters here (default: 1000)"),
    "hide_types": _chance("the chance that a type is lost"),
    "mark_major": _switch("mark clusters that never end as major outbreaks"),
    "condition_on_extinction": _switch("record only clusters that die out"),
    "hide_links": _chance("for trees, the chance that all of a cluster's links are lost"),
    "hide_infectors": _chance("for trees, the chance that any one case's infector is unknown"),
    "zero_truncated": _switch("for secondary cases, list only those who infected someone"),
    "min_generations": _count(1, "record only chains this long"),
    "max_generations": _count(50, "censor chains here (default: 50)"),
}
#: Likewise, for the kinds that have dates.
DATES: dict[str, dict[str, Any]] = {
    "serial_interval": {
        "default": None,
        "metavar": "MEAN,SD|FILE",
        "help": "in days; the cases then have onset dates",
    },
    "serial_interval_family": {
        "default": None,
        "choices": ("gamma", "lognormal", "weibull"),
        "metavar": "WORD",
        "help": "gamma (the default), lognormal or weibull",
    },
    "report_delay": {
        "default": None,
        "metavar": "MEAN,SD|FILE",
        "help": "the days from onset to being in the data",
    },
    "days": _count(90, "the days over which clusters begin (default: 90)"),
    "as_of": {
        "default": None,
        "metavar": "DATE",
        "help": "the last of those days (default: they are numbered from 1)",
    },
    "doubling_time": {
        "default": None,
        "type": float,
        "metavar": "DAYS",
        "help": "of the rate of introductions (default: it is steady)",
    },
    "change_on": {"default": None, "metavar": "DATE", "help": "R changes for the onsets from this day on"},
    "R_ratio": {
        "default": None,
        "type": float,
        "metavar": "X",
        "help": "R after that change, as a multiple of R before",
    },
}
#: The covariate that records a detection that differs by group.
DETECTION_COLUMN = "chance_seen"
_BY_GROUP = ("R", "k", "detection")


class Group(NamedTuple):
    #: The flags that it has its own value of.
    flags: dict[str, int | str]
    covariates: dict[str, object]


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
    parser.add_argument("--out", metavar="FILE", type=expand, help="write there, not to standard output")
    parser.add_argument("--overwrite", action="store_true", help="let --out replace a file")
    add_offspring_arguments(parser, R_by_group=True)
    add_early_arguments(parser)
    add_group_arguments(parser)
    group = parser.add_argument_group("how clusters start and are recorded")
    group.add_argument(
        "--index-probs", action=Values, metavar="P", help="each type's share of index cases (default: equal)"
    )
    group.add_argument(
        "--sentinel", type=float, metavar="P", help="the chance that a case brings its cluster to notice"
    )
    group.add_argument("--seed", **_count(0, "the random seed (default: 0)"))
    about_kind = f"what is recorded: {', '.join(KINDS)} (default: the first)"
    group.add_argument("--kind", choices=KINDS, default=KINDS[0], metavar="WORD", help=about_kind)
    for name, options in RECORDING.items():
        group.add_argument(flag_of(name), **options)
    dated = parser.add_argument_group("a live outbreak, with onset dates")
    for name, options in DATES.items():
        dated.add_argument(flag_of(name), **options)
    return parser


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from gwjax.evidence.simulation import generator
    from gwjax.evidence.write import write_columns

    if args.out and not args.out.parent.is_dir():
        raise InputError(f"There is no folder {args.out.parent}; make it, or choose another --out.")
    if args.out:
        check_replaceable(args.out, inputs=[args.groups] if args.groups else (), overwrite=args.overwrite)
    if args.serial_interval is not None:
        args.kind = _WITH_DATES.get(args.kind, args.kind)
    groups, rng = groups_from(args), generator(args.seed)
    flags_by_group = [argparse.Namespace(**vars(args) | group.flags) for group in groups]
    simulator = _simulator_from(flags_by_group[0])
    tables = _joined(
        [
            table.replace(covariates=group.covariates)
            for group, flags in zip(groups, flags_by_group, strict=True)
            for table in _simulated(simulator, flags, rng)
        ]
    )

    if args.out:
        with atomic(args.out) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_columns(simulator.to_columns(tables), file)
    else:
        # This is a file of data, whatever the console's code page.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_columns(simulator.to_columns(tables), sys.stdout)

    if capped := sum(
        int((np.isinf(table.upper_bounds()) & ~table.major_outbreaks()).sum()) for table in tables
    ):
        limit, total = f"{flag_of(simulator.cap)} {vars(args)[simulator.cap]}", sum(map(len, tables))
        say(f"{capped} of {total} {tables[0].unit}s reached {limit}, and are marked as censored.")
    if DETECTION_COLUMN in groups[0].covariates:
        say(f"Each row's detection is in the table: fit it with --detection {DETECTION_COLUMN}.")
    elif args.detection is not None:
        say(f"The table does not record detection: fit it with --detection {','.join(args.detection)}.")
    if args.sentinel is not None:
        say(f"The table holds only the clusters that were noticed: fit it with --sentinel {args.sentinel:g}.")
    if args.R_early is not None or args.k_early is not None:
        say(
            f"Its first cases transmit differently: fit it with --early-generations {args.early_generations or 1}."
        )
    for advice in simulator.advice():
        say(advice)


def _simulator_from(args: argparse.Namespace) -> "Simulator":
    """The kind's simulator, with its fields from the flags. A flag that would have no effect is refused."""
    from gwjax.evidence.kinds import SIMULATORS

    simulators = {kind: SIMULATORS[kind.replace("-", "_")] for kind in KINDS}
    follows = {
        kind: {field.name for field in fields(simulator)}
        | ({"detection"} if simulator.allows_detection else set())
        | ({"sentinel"} if simulator.allows_sentinel else set())
        for kind, simulator in simulators.items()
    }
    defaults = {name: options["default"] for name, options in (RECORDING | DATES).items()} | {
        "detection": None,
        "sentinel": None,
    }
    given, followed = vars(args), follows[args.kind]
    for name, default in defaults.items():
        if name not in followed and given[name] != default:
            kinds = " or ".join(kind for kind, names in follows.items() if name in names)
            raise InputError(f"{flag_of(name)} does not apply to {args.kind}; it is for --kind {kinds}.")
    return simulators[args.kind](**{name: given[name] for name in RECORDING | DATES if name in followed})


def _simulated(
    simulator: "Simulator", args: argparse.Namespace, rng: "np.random.Generator"
) -> tuple["Evidence", ...]:
    from gwjax.evidence.simulation import check_how_many, stated_process

    check_how_many("--clusters", args.clusters)
    offspring, types = offspring_from(args)
    index_probs = numbers("--index-probs", args.index_probs) if len(types) > 1 else None
    probs = [1 / len(types)] * len(types) if index_probs is None else index_probs
    process = stated_process(
        offspring,
        probs,
        numbers("--detection", args.detection),
        early=early_from(args),
        sentinel=args.sentinel,
    )
    return simulator.simulate(process, args.clusters, types, rng)


def _joined(tables: Sequence["Evidence"]) -> list["Evidence"]:
    """The groups' tables as one of each kind."""
    by_kind: dict[str, list[Evidence]] = {}
    for table in tables:
        by_kind.setdefault(table.kind, []).append(table)
    return [first.followed_by(*others) for first, *others in by_kind.values()]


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
        values, len(table.cells) - 1, {name: _typed(table, cells) for name, cells in others.items()}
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
                name: int(column[group]) if name == "clusters" else repr(column[group])
                for name, column in values.items()
            },
            {name: column[group] for name, column in {**covariates, **known}.items()},
        )
        for group in range(count)
    ]
