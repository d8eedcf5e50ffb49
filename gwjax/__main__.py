"""The `gwjax` program, which is also `python -m gwjax`."""

import atexit
import contextlib
import gc
import os
import sys
import threading

from gwjax.cli import main


def program() -> int:
    # Importing and tracing JAX make millions of objects that live to the end. Searching them for garbage, as
    # they are made and again on the way out, would take a tenth of a short fit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    status = main()
    if status and any(not thread.daemon for thread in threading.enumerate()[1:]):
        _leave_now(status)
    return status


def _leave_now(status: int) -> None:
    """After Ctrl-C or an error, Python would wait for a compilation that nobody wants and nothing can stop."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)


if __name__ == "__main__":
    raise SystemExit(program())
