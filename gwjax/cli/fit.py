"""`gwjax fit`: estimate a study's parameters."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from gwjax.cli import report
from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import print_json, say
from gwjax.cli.parser import Commands, Parser
from gwjax.errors import InputError
from gwjax.writing import expand

if TYPE_CHECKING:
    from gwjax.results.fit import Fit
    from gwjax.study import Study

_WORTH_SAYING = 30  # seconds


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "fit",
        help="estimate R, k and the differences between types",
        description="Estimate R (the mean number of cases that one case causes) and k (the smaller it is, the "
        "more a few cases cause). A cluster is all the cases from one introduction. A type is a kind of case, "
        "such as an age band.",
        usage="%(prog)s SOURCE... [--out DIR] [options]",
        epilog="Lists take spaces or commas. To see how a file is read, use gwjax check.",
    )
    parser.add_argument(
        "--out", metavar="DIR", type=expand, help="save the fit, a summary and a report there"
    )
    parser.add_argument("--overwrite", action="store_true", help="let --out replace files that are there")
    parser.add_argument("--mle", action="store_true", help="maximum likelihood, in place of the posterior")
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    parser.keep_for_help_all(
        parser.add_argument("--no-report", action="store_true", help="let --out leave report.html for later"),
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
    if args.out:
        _check_outputs(study, args)
    if expected.seconds > _WORTH_SAYING:
        say(f"This fit will take {expected}.")

    import gwjax
    from gwjax.inference.fitting import devices_for
    from gwjax.runtime import split_cpu

    split_cpu(devices_for(study))
    gwjax.configure(precision="float32" if args.float32 else "float64")
    fit = gwjax.fit(study, mle=args.mle, progress=args.progress, chain_method=args.chain_method)
    try:
        if args.out:
            _save(fit, args.out, args.overwrite)
    finally:  # a full disk must not cost the estimates too
        if args.json:
            print_json(fit.to_dict())
        else:
            print(fit)
    if args.out:
        _write_beside(fit, args.out, with_report=not args.no_report)


def _check_outputs(study: "Study", args: argparse.Namespace) -> None:
    from gwjax.report.files import check_outputs
    from gwjax.results.storage import check_destination

    check_destination(args.out, study, args.overwrite)
    check_outputs(args.out, study, args.overwrite, report=not args.no_report)


def _save(fit: "Fit", folder: Path, overwrite: bool) -> None:
    from gwjax.report.files import remove_own
    from gwjax.results.storage import rescue

    try:
        say(f"Saved the fit as {fit.save(folder, overwrite=overwrite)}")
    except (OSError, InputError) as error:  # another program may have taken the folder while the fit ran
        cause = f"{error.filename}: {error.strerror}." if isinstance(error, OSError) else str(error)
        kept = rescue(fit)
        remedy = (
            f"The fit is safe in {kept}. Move that folder somewhere lasting; every command takes it as a saved fit."
            if kept
            else "The temporary folder could not take it either. Free some space; the same command gives the same fit."
        )
        raise InputError(f"{cause} {remedy}") from None
    remove_own(folder)  # an earlier fit's summary and report must not outlive it, whatever happens next


def _write_beside(fit: "Fit", folder: Path, with_report: bool) -> None:
    from gwjax.report.files import write_summary

    write_summary(fit, folder)
    if with_report:
        report.draw(fit, folder)
