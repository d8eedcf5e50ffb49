"""The arguments that state an offspring law outright, shared by `pmf` and `simulate`."""

import argparse
from typing import TYPE_CHECKING, Any

from gwjax.errors import InputError
from gwjax.study.settings import CHOICES

if TYPE_CHECKING:
    from gwjax.offspring import Offspring


def add_law_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("offspring law")
    group.add_argument(
        "-R", "--R", type=float, help="the reproduction number; with --mean, rescales the matrix"
    )
    group.add_argument(
        "--mean", metavar="'A,B;C,D'", help="the mean matrix by rows: a row is the type that infects"
    )
    group.add_argument("-k", "--k", metavar="K[,K...]", help="the dispersion: one, or one per type")
    group.add_argument(
        "--family",
        choices=CHOICES["family"],
        default="negative_multinomial",
        metavar="WORD",
        help=", ".join(CHOICES["family"]),
    )
    group.add_argument("--types", metavar="NAME[,NAME...]", help="the types' names")
    group.add_argument(
        "--detection", metavar="P[,P...]", help="the chance that a case is seen: one, or one per type"
    )


def numbers(flag: str, text: str | None) -> Any:
    """None, one number, or a list of them, from "1,2"."""
    if text is None:
        return None
    try:
        values = [float(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give numbers separated by commas.") from None
    return values[0] if len(values) == 1 else values


def law_from(args: argparse.Namespace) -> tuple["Offspring", tuple[str, ...]]:
    """The law that the arguments state, and the names of its types."""
    from gwjax import configure, mean_matrix
    from gwjax.data.clusters import type_names
    from gwjax.model.laws import FAMILIES

    configure(cpu_devices=None)
    if args.mean is None and args.R is None:
        raise InputError("Give --R for one type, or --mean for several, as in --mean '0.4,0.2;0.1,0.3'.")
    rows = [numbers("--mean", row) for row in (args.mean or "1").split(";")]
    mean = rows[0] if len(rows) == 1 else rows
    needs_k = args.family not in ("poisson", "geometric")
    if needs_k != (args.k is not None):
        raise InputError(f"The family {args.family} {'needs --k' if needs_k else 'has no k; remove --k'}.")
    dispersion = [numbers("--k", args.k)] if needs_k else []
    offspring = FAMILIES[args.family](mean if args.R is None else mean_matrix(args.R, mean), *dispersion)
    return offspring, type_names(args.types and args.types.split(","), offspring.n_types)
