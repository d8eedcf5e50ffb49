"""`gwjax fit`: estimate a study's parameters."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.cli import report
from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import add_output_arguments, say, say_warnings, show
from gwjax.cli.parser import Commands, Parser
from gwjax.errors import InputError
from gwjax.messages import listed
from gwjax.writing import expand

if TYPE_CHECKING:
    from gwjax.results.fit import Fit
    from gwjax.study import Study

_WORTH_SAYING = 30  # seconds


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "fit",
        help="estimate R, k and the differences between types",
        description="Estimate the reproduction number R (how many people one case infects, on average) and the "
        "dispersion k (the smaller it is, the more superspreading) from clusters of cases.",
        usage="%(prog)s SOURCE... [--out DIR] [options]",
        epilog="Lists take spaces or commas. To see how a file is read, use gwjax check.",
    )
    parser.add_argument(
        "--out", metavar="DIR", type=expand, help="save the fit, a summary and a report there"
    )
    parser.add_argument("--mle", action="store_true", help="maximum likelihood, in place of the posterior")
    add_output_arguments(parser)
    parser.keep_for_help_all(
        parser.add_argument(
            "--overwrite", action="store_true", help="let --out replace files that are there"
        ),
        parser.add_argument("--no-report", action="store_true", help="let --out leave report.html for later"),
        parser.add_argument("--save-draws", action="store_true", help=report.DRAWS_HELP),
        parser.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show the time left (default: if it is long)",
        ),
        parser.add_argument(
            "--chain-method", choices=("parallel", "vectorized"), help="vectorized suits accelerators"
        ),
        parser.add_argument(
            "--float32", action="store_true", help="for a TPU; keeps about three digits of log p"
        ),
    )
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    from gwjax.study.budget import affordable

    study = study_from(args)
    expected = affordable(study, args.mle)
    names = _checked_outputs(study, args)
    if expected.seconds > _WORTH_SAYING:
        say_warnings()  # while there is still time to stop
        say(f"This fit will take {expected}.")

    import gwjax
    from gwjax.inference.fitting import devices_for
    from gwjax.report.files import REFIT_SECONDS, REPORT
    from gwjax.runtime import split_cpu

    split_cpu(devices_for(study))
    gwjax.configure(precision="float32" if args.float32 else "float64")
    if REPORT in names and not args.mle:
        from gwjax.analysis.sensitivity import compile_refits

        compile_refits(study, REFIT_SECONDS)  # on the core that the fit leaves idle while it compiles
    fit = gwjax.fit(study, mle=args.mle, progress=args.progress, chain_method=args.chain_method)
    written: list[Path] = []
    try:
        if args.out:
            written.append(_save(fit, args.out, args.overwrite))
            written += report.write_outputs(fit, args.out, names)
    finally:  # a full disk or an interruption must not cost the estimates too
        show(fit, args)
        if written:
            say(f"Wrote {listed(written)}")


def _checked_outputs(study: "Study", args: argparse.Namespace) -> list[str]:
    """The files to write beside the fit. Whatever would stop them is raised now, and not after a long fit."""
    if args.save_draws and args.mle:
        raise InputError("A maximum-likelihood fit has no draws to save; remove --save-draws or --mle.")
    if not args.out:
        if args.save_draws:
            raise InputError("--save-draws needs a folder to save them in; add --out DIR.")
        return []
    from gwjax.report.files import check_outputs, names_asked
    from gwjax.results.storage import check_destination

    names = names_asked(report=not args.no_report, draws=args.save_draws)
    check_destination(args.out, study, args.overwrite)
    check_outputs(args.out, names, study, args.overwrite)
    return names


def _save(fit: "Fit", folder: Path, overwrite: bool) -> Path:
    from gwjax.report.files import remove_outputs
    from gwjax.results.storage import rescue

    try:
        file = fit.save(folder, overwrite=overwrite)
    except (OSError, InputError) as error:  # another program may have taken the folder while the fit ran
        cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else str(error)
        kept = rescue(fit)
        remedy = (
            f"The fit is safe in {kept}. Move that folder somewhere lasting; every command takes it as a saved fit."
            if kept
            else "The temporary folder could not take it either. Free some space; the same command gives the same fit."
        )
        raise InputError(f"{cause} {remedy}") from None
    remove_outputs(folder)  # an earlier fit's summary and report must not outlive it, whatever happens next
    return file
