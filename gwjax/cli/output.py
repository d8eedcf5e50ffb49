"""How commands print: the result on standard output, and then each warning, once, on standard error.

A command writes its files before it prints, and nothing that it says on the way can fail. So a reader that has
gone, as with `2>&1 | head -1`, costs no work.
"""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, suppress
from pathlib import Path
from typing import Any, Protocol, TextIO, cast

from gwjax.errors import GwjaxWarning
from gwjax.messages import Message, gathered

#: The running command's warnings, each with whether it has been shown.
_warnings: dict[Message, bool] = {}


class Result(Protocol):
    """A `display.Displayed` that has JSON too."""

    @property
    def warnings(self) -> Iterable[str]: ...

    def to_text(self, *, verbose: bool, warnings: bool) -> str: ...

    def to_dict(self) -> Mapping[str, Any]: ...


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `show` follows."""
    parser.add_argument("--json", action="store_true", help="print JSON alone on standard output")
    parser.add_argument(
        "--verbose", action="store_true", help="also print the methods, error bounds and routine notes"
    )


def show(result: Result, args: argparse.Namespace) -> None:
    """Print a result as the flags ask, and then the warnings."""
    _hold(result.warnings)
    try:
        if args.json:
            print_json(result.to_dict())
        else:
            print(result.to_text(verbose=args.verbose, warnings=False), flush=True)
    finally:
        say_warnings()


def print_json(result: Mapping[str, Any], also: Iterable[Message] = ()) -> None:
    """Print a result, with all its notes and all the command's warnings as `messages`."""
    found = gathered(result.get("notes", ()), [*result.get("warnings", ()), *_warnings, *also])
    with_messages = {**result, "messages": [message.to_dict() for message in found]}
    print(json.dumps(with_messages, indent=2, allow_nan=False), flush=True)


def say(text: str) -> None:
    """Tell the user something that is not part of the result."""
    print(text, file=sys.stderr)


@contextmanager
def status(text: str) -> Iterator[None]:
    """In a terminal, say what is being done, on a line that is wiped afterwards."""
    if is_watched := sys.stderr.isatty():
        print(text, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        if is_watched:
            print(" " * len(text), end="\r", file=sys.stderr, flush=True)


def say_warnings() -> None:
    """Show the warnings so far, as before long work. Otherwise they wait until the result has been printed."""
    for message, is_shown in _warnings.items():
        if not is_shown:
            say(f"warning: {message}")
            _warnings[message] = True


def _hold(doubts: Iterable[str]) -> None:
    for doubt in doubts:
        _warnings.setdefault(Message.of(doubt, "warning"), False)


@contextmanager
def held_warnings() -> Iterator[None]:
    """Keep gwjax's warnings for `say_warnings`, and show any that are left at the end, even after an error."""
    _warnings.clear()
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def hold(raised: Warning | str, category: type[Warning], *where: Any, **named: Any) -> None:
            if isinstance(raised, GwjaxWarning):
                _hold(raised.args[:1])
            else:
                show_others(raised, category, *where, **named)

        warnings.simplefilter("always", GwjaxWarning)
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")  # it costs only time
        warnings.showwarning = hold  # type: ignore[assignment]
        try:
            yield
        finally:
            with suppress(OSError):  # `main` meets the same error again, and answers it
                sys.stdout.flush()
            say_warnings()


@contextmanager
def safe_streams() -> Iterator[None]:
    """Both streams exist, whatever was closed, and writing to standard error never fails."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # closed before Python started, as by `>&-`
            setattr(sys, name, Path(os.devnull).open("w", encoding="utf-8"))  # noqa: SIM115
    if hasattr(sys.stdout, "reconfigure"):  # a type's name may be beyond the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    with redirect_stderr(cast(TextIO, _Unfailing(sys.stderr))):
        try:
            yield
        finally:
            _Unfailing(sys.stdout).flush()  # or Python would complain when it flushes on exit


class _Unfailing:
    """A stream that discards whatever it cannot deliver."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError:
            self._discard()
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError:
            self._discard()

    def _discard(self) -> None:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
