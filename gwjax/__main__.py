"""The `gwjax` program, which is also `python -m gwjax`."""

import atexit
import gc

from gwjax.cli import main


def program() -> int:
    # Importing and tracing JAX make millions of objects that live to the end. Searching them for garbage, as
    # they are made and again on the way out, would take a tenth of a short fit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    return main()


if __name__ == "__main__":
    raise SystemExit(program())
