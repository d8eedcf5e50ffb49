"""Telling the user how far a long run has got."""

import contextlib
import sys
import threading
import time
from typing import Self

_REDRAW_SECONDS = 0.25
_QUIET_ON_TERMINAL = 1.0
_FIRST_PLAIN_LINE, _BETWEEN_PLAIN_LINES = 15.0, 30.0


class Progress:
    """The stage of a run and the time left, on standard error.

    On a terminal or in a notebook this is one line that is redrawn. Elsewhere a long run writes a plain line
    now and then. A thread does the writing, so the time moves on while code compiles.

    Args:
        wanted: True shows progress from the start, and False never. By default it appears if the run is long.
    """

    def __init__(self, wanted: bool | None = False) -> None:
        self._wanted = wanted
        self._redraws = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self._started = self._counting_since = time.monotonic()
        self.label = "preparing"
        self._done = self._total = self._width = 0
        self._finished = threading.Event()
        self._lock = threading.Lock()
        self._writer = threading.Thread(target=self._keep_writing, name="gwjax progress", daemon=True)

    def __enter__(self) -> Self:
        if self._wanted is not False and sys.stderr is not None:
            self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._finished.set()
            if self._width:
                _show("\r" + " " * self._width + "\r")

    def begin(self, label: str, total: int = 0) -> None:
        """Start a stage of `total` steps, or of unknown length."""
        self.label, self._done, self._total = label, 0, total
        self._counting_since = time.monotonic()
        if self._wanted:
            self._write()

    def advance(self, steps: int) -> None:
        self._done += steps

    def line(self) -> str:
        now, done, total = time.monotonic(), self._done, self._total
        if not total:
            return f"{self.label}, {duration(now - self._started)} so far"
        if not 0 < done < total:
            return f"{self.label} {done}/{total}"
        left = (now - self._counting_since) * (total - done) / done
        return f"{self.label} {done}/{total}, about {duration(left)} left"

    def _keep_writing(self) -> None:
        if self._redraws:
            pause, interval = _QUIET_ON_TERMINAL, _REDRAW_SECONDS
        else:
            pause, interval = _FIRST_PLAIN_LINE, _BETWEEN_PLAIN_LINES
        while not self._finished.wait(pause):
            self._write()
            pause = interval

    def _write(self) -> None:
        with self._lock:
            if self._finished.is_set():
                return
            line = self.line()
            if self._redraws:
                _show("\r" + line.ljust(self._width))
                self._width = len(line)
            else:
                _show(line + "\n")


def _show(text: str) -> None:
    if sys.stderr is not None:
        with contextlib.suppress(OSError, ValueError):  # a closed pipe must not end the run
            print(text, end="", file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
