"""The `gwjax` command: argument parsing and printing only.

A command is a module with `add_parser(subparsers)`, which returns the parser it adds, and `run(args)`, which
may return an exit status. Heavy imports, NumPy included, belong inside `run`, so that help is instant.
List it in `COMMANDS`. It writes its files first, and then prints with `output.show`.
"""

import sys
from collections.abc import Sequence

from gwjax import __version__
from gwjax.cli import check, compare, example, fit, forecast, pmf, power, report, risk, sensitivity, simulate
from gwjax.cli.output import held_warnings, safe_streams, say
from gwjax.cli.parser import Parser
from gwjax.errors import InputError
from gwjax.io.options import quoted

COMMANDS = (fit, check, forecast, risk, sensitivity, compare, report, power, example, pmf, simulate)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, 2 for bad input, 130 if interrupted, 141 for a closed pipe."""
    with safe_streams():
        try:
            status = _run(argv)
            sys.stdout.flush()
        except BrokenPipeError:  # the reader has gone, as with `| head`
            return 141
        except KeyboardInterrupt:
            say("interrupted")
            return 130
        except InputError as error:
            say(f"error: {error}")
            return 2
        except OSError as error:
            say(f"error: {error.filename}: {error.strerror}." if error.filename else f"error: {error}")
            return 2
    return status


def build_parser() -> Parser:
    parser = Parser(
        prog="gwjax",
        description="Bayesian inference for outbreak cluster sizes.",
        epilog="To start: gwjax example mers my-study. For a command's options: gwjax COMMAND --help.",
    )
    parser.add_argument("--version", action="version", version=f"gwjax {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        command.add_parser(subparsers).set_defaults(run=command.run)
    return parser


def _run(argv: Sequence[str] | None) -> int:
    parser = build_parser()
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:  # argparse has printed its help, version or complaint
        return int(stop.code or 0)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    args.command_line = " ".join(map(quoted, ["gwjax", *(sys.argv[1:] if argv is None else argv)]))
    with held_warnings():
        return args.run(args) or 0
