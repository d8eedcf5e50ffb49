"""`gwjax example`: copy a bundled study, with its data, to edit."""

import argparse
from pathlib import Path

from gwjax.cli.parser import Commands, Parser
from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.io.options import quoted


def add_parser(subparsers: Commands) -> Parser:
    parser = subparsers.add_parser(
        "example",
        help="copy a bundled study and its data, to edit",
        description="Copy a bundled study and its data into a folder. No existing file is overwritten.",
    )
    parser.add_argument(
        "name", metavar="NAME", help="such as mers, measles, plague, tracing, before_after or live"
    )
    parser.add_argument("folder", metavar="DIR", type=Path, help="where to put it; made if need be")
    return parser


def run(args: argparse.Namespace) -> None:
    from gwjax.datasets import models_folder
    from gwjax.study.load import files_named_in

    studies = {path.stem: path for path in sorted(models_folder().glob("*.toml"))}
    study = studies.get(args.name.casefold().removesuffix(".toml"))
    if study is None:
        raise InputError(f"There is no example {args.name!r}. {suggest(args.name, studies)}")
    folder = args.folder.expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder for the example.")
    copies = {folder / path.name: path.read_bytes() for path in (study, *files_named_in(study))}
    # Examples share data files, so an identical copy is no obstacle.
    for target, content in copies.items():
        if target.exists() and not (target.is_file() and target.read_bytes() == content):
            raise InputError(
                f"{target} exists and differs from the example; move it, or name another folder."
            )

    folder.mkdir(parents=True, exist_ok=True)
    new = [target for target in copies if not target.exists()]
    for target in new:
        with target.open("xb") as file:
            file.write(copies[target])
    for target in copies:
        print(f"{'Wrote' if target in new else 'Kept'} {target}")
    print(f"\nNext: gwjax fit {quoted(str(folder / study.name))}")
