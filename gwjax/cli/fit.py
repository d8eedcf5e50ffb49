"""`gwjax fit`: estimate a study's parameters."""

import argparse
from pathlib import Path
from typing import Any

from gwjax.cli import report
from gwjax.cli.options import add_study_arguments, study_from
from gwjax.cli.output import print_json, say

_SAMPLER: dict[str, tuple[type, str]] = {
    "seed": (int, "the random seed (default: 0)"),
    "chains": (int, "how many chains (default: 4)"),
    "warmup": (int, "steps that each chain spends adapting (default: 1000)"),
    "draws": (int, "draws kept from each chain (default: 1000)"),
    "target_accept": (float, "raise it towards 0.99 against divergences (default: 0.9)"),
}


def add_parser(subparsers: Any) -> argparse.ArgumentParser:
    parser = subparsers.add_parser(
        "fit",
        help="estimate R, k and the differences between types",
        description="Fit a study or a data file: by NUTS, or with --mle by maximum likelihood.",
        usage="%(prog)s SOURCE [--mle] [--json] [--out DIR] [options]",
    )
    parser.add_argument("--mle", action="store_true", help="find the maximum and profile intervals")
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    parser.add_argument("--out", metavar="DIR", type=Path, help="save the fit, a summary and a report there")
    parser.add_argument("--overwrite", action="store_true", help="let --out replace an earlier fit")
    parser.add_argument("--no-report", action="store_true", help="let --out leave report.html for later")
    group = parser.add_argument_group("sampling")
    for name, (kind, text) in _SAMPLER.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar="N", help=text)
    group.add_argument(
        "--chain-method", choices=("parallel", "vectorized"), help="vectorized suits accelerators"
    )
    group.add_argument("--float32", action="store_true", help="for a TPU; keeps about three digits of log p")
    group.add_argument("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add_study_arguments(parser)
    return parser


def run(args: argparse.Namespace) -> None:
    study = study_from(args, **{name: getattr(args, name) for name in _SAMPLER})

    import gwjax
    from gwjax.report.files import REPORT, SUMMARY, write_summary
    from gwjax.results.storage import check_destination
    from gwjax.runtime import split_cpu

    if args.out:
        check_destination(args.out, args.overwrite)
    split_cpu(study.chains)
    gwjax.configure(precision="float32" if args.float32 else "float64")
    if args.mle:
        fit = gwjax.fit_mle(study)
    else:
        fit = gwjax.fit_nuts(study, progress=args.progress, chain_method=args.chain_method)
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
