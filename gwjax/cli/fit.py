"""`gwjax fit`: estimate a study's parameters."""

import argparse

from gwjax.cli import report
from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import print_json, say
from gwjax.cli.parser import Commands, Parser
from gwjax.writing import expand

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
    parser.add_argument("--overwrite", action="store_true", help="let --out replace an earlier fit")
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
    from gwjax.study.forecast import affordable

    study = study_from(args)
    expected = affordable(study, args.mle)
    if expected.seconds > _WORTH_SAYING:
        say(f"This fit will take {expected}.")

    import gwjax
    from gwjax.inference.fitting import devices_for
    from gwjax.report.files import REPORT, SUMMARY, write_summary
    from gwjax.results.storage import check_destination
    from gwjax.runtime import split_cpu

    if args.out:
        check_destination(args.out, args.overwrite)
    split_cpu(devices_for(study))
    gwjax.configure(precision="float32" if args.float32 else "float64")
    fit = gwjax.fit(study, mle=args.mle, progress=args.progress, chain_method=args.chain_method)
    try:
        if args.out:
            say(f"Saved the fit as {fit.save(args.out, overwrite=args.overwrite)}")
            for name in (SUMMARY, REPORT):  # an earlier fit's must not outlive it, whatever happens next
                (args.out / name).unlink(missing_ok=True)
    finally:  # a full disk must not cost the estimates too
        if args.json:
            print_json(fit.to_dict())
        else:
            print(fit)
    if args.out:
        write_summary(fit, args.out)
        if not args.no_report:
            report.draw(fit, args.out)
