"""The arguments that state an offspring distribution outright, shared by `pmf`, `simulate` and `risk`."""

import argparse
import math
import re
from typing import TYPE_CHECKING

from gwjax.cli.parser import Names, Values
from gwjax.declarations import flag_of, whole_number
from gwjax.errors import InputError
from gwjax.study.families import FAMILIES
from gwjax.study.priors import LIMITS, support_of
from gwjax.study.settings import MOST_EARLY_GENERATIONS, SETTINGS, checked

if TYPE_CHECKING:
    from gwjax.offspring import Offspring

DEFAULT_FAMILY = "negative_multinomial"


def add_offspring_arguments(
    parser: argparse.ArgumentParser, R_by_group: bool = False, with_detection: bool = True
) -> None:
    group = parser.add_argument_group("offspring distribution")
    about_R = "the reproduction number; with --mean, rescales the matrix"
    if R_by_group:
        group.add_argument("-R", "--R", action=Values, metavar="R", help=about_R)
    else:
        group.add_argument("-R", "--R", type=float, help=about_R)
    group.add_argument(
        "--mean", metavar="'A,B;C,D'", help="the mean matrix by rows: a row is the type that infects"
    )
    group.add_argument("-k", "--k", action=Values, metavar="K", help="the dispersion: one, or one per type")
    for name in shape_parameters():
        if name != "k":
            group.add_argument(
                flag_of(name), dest=name, action=Values, metavar="X", help="for a family that has it"
            )
    group.add_argument(
        "--family",
        default=DEFAULT_FAMILY,
        metavar="WORD",
        help=f"{', '.join(SETTINGS['family'].form.choices)} (default: the first)",
    )
    group.add_argument("--types", action=Names, metavar="NAME", help="the types' names")
    if with_detection:
        about = "the chance that a case is seen: one, or one per type"
        group.add_argument("--detection", action=Values, metavar="P", help=about)


def add_early_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("early generations that transmit differently")
    group.add_argument(
        "--R-early", type=float, metavar="R", help="their R; --R is then that of the later ones"
    )
    group.add_argument(
        "--k-early", action=Values, metavar="K", help="their k (default: that of the later ones)"
    )
    group.add_argument(
        "--early-generations", type=int, metavar="N", help="how many there are (default: 1, the index cases)"
    )


def early_from(args: argparse.Namespace) -> list["Offspring"]:
    """The offspring distribution of each early generation that the arguments state."""
    if args.R_early is None and args.k_early is None:
        if args.early_generations:
            raise InputError("--early-generations needs --R-early, the R of those generations.")
        return []
    count = 1 if args.early_generations is None else args.early_generations
    count = whole_number("--early-generations", count, 1, MOST_EARLY_GENERATIONS)
    if args.R_early is not None and not 0 <= args.R_early < math.inf:
        raise InputError(f"--R-early is {args.R_early}; it must be 0 or more, and finite.")
    changed = {name: value for name, value in (("R", args.R_early), ("k", args.k_early)) if value is not None}
    return [offspring_from(argparse.Namespace(**vars(args) | changed))[0]] * count


def shape_parameters() -> list[str]:
    """The parameters of all families besides their means. Each has a flag."""
    return list(dict.fromkeys(name for family in FAMILIES.values() for name in family.parameters))


def stated_parameters() -> list[str]:
    """The parameters besides R that `forecast` and `power` take one value of, each by a flag."""
    return [*shape_parameters(), "R_early", "k_early"]


def numbers(flag: str, typed: str | list[str] | float | None) -> float | list[float] | None:
    """None, one number, or a list of them, from a flag's list or from a text such as "1,2"."""
    if typed is None or isinstance(typed, float):
        return typed
    text = typed if isinstance(typed, str) else ",".join(typed)
    try:
        values = [float(item) for item in re.split(r"\s*[,\s]\s*", text.strip())]
    except ValueError:
        raise InputError(f"{flag} is {text!r}; give numbers separated by commas or spaces.") from None
    return values[0] if len(values) == 1 else values


def offspring_from(args: argparse.Namespace) -> tuple["Offspring", tuple[str, ...]]:
    """The offspring distribution that the arguments state, and the names of its types."""
    from gwjax import configure, mean_matrix
    from gwjax.evidence.table import type_names
    from gwjax.model.processes import offspring_of

    configure(cpu_devices=None)
    if args.mean is None and args.R is None:
        raise InputError("Give --R for one type, or --mean for several, as in --mean '0.4,0.2;0.1,0.3'.")
    rows = [numbers("--mean", row) for row in (args.mean or "1").split(";")]
    mean = rows[0] if len(rows) == 1 else rows
    family = str(checked("family", args.family, ()))
    shape = _shape(args, family)
    if isinstance(R := numbers("--R", args.R), list):
        raise InputError(f"--R has {len(R)} values; give one.")
    offspring = offspring_of(family, mean if R is None else mean_matrix(R, mean), *shape)  # type: ignore[arg-type]
    return offspring, type_names(args.types, offspring.n_types)


def _shape(args: argparse.Namespace, family: str) -> list[float | list[float]]:
    """The values of a family's parameters, each within the range that a fit would allow it."""
    priors, shape = FAMILIES[family].parameters, []
    for name in shape_parameters():
        if name not in priors and getattr(args, name) is not None:
            raise InputError(f"The family {family} has no {name}; remove {flag_of(name)}.")
    for name, prior in priors.items():
        if (given := numbers(flag_of(name), getattr(args, name))) is None:
            raise InputError(f"The family {family} needs {flag_of(name)}.")
        low, high = LIMITS[support_of(prior)]
        if not all(low <= value <= high for value in (given if isinstance(given, list) else [given])):
            raise InputError(f"{flag_of(name)} is {given}; it must lie between {low:g} and {high:g}.")
        shape.append(given)
    return shape
