"""`gwjax simulate --by` and `--groups`: several groups in one table, each with its own flags and covariates."""

import argparse
import math
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gwjax.cli.law import numbers
from gwjax.cli.parser import Names
from gwjax.errors import InputError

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
