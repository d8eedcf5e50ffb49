"""`gwjax simulate --kind`: what contact tracing would record, in place of final sizes."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from gwjax.cli.law import numbers
from gwjax.errors import InputError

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
