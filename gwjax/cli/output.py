"""How commands print: results on standard output, and everything else on standard error."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gwjax.errors import GwjaxWarning


def say(message: str) -> None:
    """Tell the user something that is not part of the result."""
    print(message, file=sys.stderr)


def print_json(result: object) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each of gwjax's warnings once, as a `warning: ...` line without Python's file and line number."""
    shown: set[str] = set()
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *args: object, **kwargs: object) -> None:
            if not issubclass(category, GwjaxWarning):
                show_others(message, category, *args, **kwargs)  # type: ignore[arg-type]
            elif str(message) not in shown:
                shown.add(str(message))
                say(f"warning: {message}")

        warnings.simplefilter("always", GwjaxWarning)
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")  # it costs only time
        warnings.showwarning = show
        yield
