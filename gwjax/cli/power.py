"""`gwjax power`: how many clusters a study needs."""

import argparse
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gwjax.cli.offspring import numbers, stated_parameters
from gwjax.cli.options import add_settings, assignments, settings_from
from gwjax.cli.output import add_output_arguments, say, show
from gwjax.cli.parser import Commands, Parser, Values
from gwjax.cli.simulate import DATES, KINDS, RECORDING
from gwjax.declarations import flag_of
from gwjax.errors import InputError
from gwjax.writing import check_replaceable, expand, write_file

if TYPE_CHECKING:
    from gwjax import Power

_SETTINGS = (
    "family",
    "priors",
    "fixed",
    "detection",
    "sentinel",
    "early_generations",
    "same_sequence",
    "method",
)
#: Rules of recording that a plan has no use for.
_NOT_PLANNED = ("hide_types", "condition_on_extinction", "as_of", "change_on", "R_ratio")
_PICTURES = (".png", ".svg", ".pdf")


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "power",
        help="how many clusters a study needs",
        description="The chance that a study of so many clusters shows that R is below 1, or that two groups differ, "
        "and how wide its intervals will be.",
        epilog="Examples: gwjax power --R 0.6 --k 0.3 --clusters 25 50 100; "
        "gwjax power --R 0.8 0.4 --k 0.3 --detection 0.5 --mle --plot power.png",
    )
    parser.add_argument(
        "-R",
        "--R",
        action=Values,
        required=True,
        metavar="R",
        help="the true R, or that of each of two groups",
    )
    for name in stated_parameters():
        parser.add_argument(flag_of(name), dest=name, type=float, metavar="X", help=f"the true {name}")
    parser.add_argument(
        "--truth",
        action="append",
        metavar="NAME=VALUE",
        help="the true value of any other estimated parameter",
    )
    parser.add_argument(
        "--clusters",
        action=Values,
        metavar="N",
        help="the sizes to try, in each group (default: 25,50,100,200)",
    )
    parser.add_argument(
        "--threshold",
        type=float,
        metavar="X",
        help="the value that the interval is to leave out: of R, or of the second R over the first (default: 1)",
    )
    parser.add_argument(
        "--mle", action="store_true", help="use profile likelihood, in place of the posterior"
    )
    parser.add_argument(
        "--studies", type=int, metavar="N", help="how many to simulate of each size (default: 1000)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    parser.add_argument(
        "--plot", type=expand, metavar="FILE", help=f"draw the power, as {', '.join(_PICTURES)}"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    add_output_arguments(parser)
    add_settings(parser, _SETTINGS, _SETTINGS[:-2])

    recording = parser.add_argument_group("what is recorded")
    kinds = ", ".join(kind for kind in KINDS if not kind.endswith("so-far"))
    recording.add_argument("--kind", metavar="WORD", help=f"{kinds} (default: the first)")
    live = parser.add_argument_group("clusters that may still be growing")
    for group, flags in ((recording, RECORDING), (live, DATES)):
        for name, how in flags.items():
            if name not in _NOT_PLANNED:
                group.add_argument(flag_of(name), **{**how, "default": None})
    return parser


def run(args: argparse.Namespace) -> None:
    given: dict[str, Any] = {name: numbers(f"--{name}", getattr(args, name)) for name in ("R", "clusters")}
    given |= {
        name: vars(args).get(name) for name in ("threshold", "studies", "seed", "kind", *RECORDING, *DATES)
    }
    truth: dict[str, Any] = assignments("--truth", args.truth or [], "detection=0.5")
    truth |= {name: value for name in stated_parameters() if (value := getattr(args, name)) is not None}
    if args.plot is not None:
        if args.plot.suffix.lower() not in _PICTURES:
            raise InputError(f"--plot is {args.plot}; give a name that ends in {', '.join(_PICTURES)}.")
        check_replaceable(args.plot, overwrite=args.overwrite)

    import gwjax

    gwjax.configure()
    arguments = {name: value for name, value in given.items() if value is not None} | settings_from(args)
    result = gwjax.power(**arguments, truth=truth, mle=args.mle)
    if args.plot is not None:
        say(f"Wrote {_draw(result, args.plot)}")
    show(result, args)


def _draw(result: "Power", file: Path) -> Path:
    from matplotlib.figure import Figure

    from gwjax import plots

    figure, picture = Figure(plots.style.SIZE, layout="constrained"), io.BytesIO()
    plots.power_curve(result, ax=figure.subplots())
    figure.savefig(picture, format=file.suffix[1:].lower(), dpi=200)
    return write_file(file, picture.getvalue())
