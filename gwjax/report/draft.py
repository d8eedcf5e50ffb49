"""A report in the making, in which a part that fails costs only that part, and is named."""

import io
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from gwjax.display import Block, Fold, Picture, Row, Text, data_address
from gwjax.errors import InputError
from gwjax.messages import Message, listed, warning
from gwjax.plots import style
from gwjax.results.fit import Fit

Result = TypeVar("Result")


class Draft:
    def __init__(self, fit: Fit, refit_seconds: float) -> None:
        self.fit, self.study, self.refit_seconds = fit, fit.study, refit_seconds
        self._left_out: dict[str, list[str]] = {}
        self._made: dict[str, Any] = {}
        # One thread only, as matplotlib's settings are global.
        self._artist = ThreadPoolExecutor(1, "gwjax artist")
        self._drawings: dict[str, Future[str]] = {}

    def failures(self) -> list[Message]:
        return [
            warning("report_incomplete", f"The report leaves out {listed(parts)}: {why}", parts=parts)
            for why, parts in self._left_out.items()
        ]

    def shared(self, part: str, make: Callable[[Fit], Result]) -> Result | None:
        """An analysis that several sections use, made once. None if it failed."""
        if part not in self._made:
            self._made[part] = self.attempt(part, lambda: make(self.fit))
        return self._made[part]

    def attempt(self, part: str, make: Callable[[], Result]) -> Result | None:
        try:
            return make()
        except Exception as error:  # whatever went wrong, the rest is still worth handing over
            why = str(error) if isinstance(error, InputError) else f"{error!r}."
            self._left_out.setdefault(why, []).append(part)
            return None

    def collect(self, part: str, blocks: Iterable[Block]) -> list[Block]:
        """A generator's blocks. If it fails, those that it has made are kept, and the gap is marked."""
        made: list[Block] = []

        def gather() -> bool:
            for block in blocks:
                made.append(block)  # one at a time, so that an error loses none
            return True

        return made if self.attempt(part, gather) else [*made, gap(part)]

    def picture(
        self, title: str, draw: Callable[..., object], caption: str = "", size: style.Size = style.SIZE
    ) -> Block:
        """What `draw(ax=...)` draws. Its address is only a key until the block has been `finished`.

        It is drawn on another thread, while this one waits for JAX to compile and run the next analysis.
        """
        key = str(len(self._drawings))
        self._drawings[key] = self._artist.submit(_as_svg, draw, size)
        return Picture(title, key, caption, size[0] > style.SIZE[0])

    def finished(self, block: Block) -> Block:
        """A block with its pictures in place, once they are drawn."""
        if isinstance(block, Row | Fold):
            return block._replace(blocks=[self.finished(inner) for inner in block.blocks])
        if not isinstance(block, Picture):
            return block
        part = f"the plot of {block.title}"
        svg = self.attempt(part, self._drawings[block.address].result)
        return gap(part) if svg is None else block._replace(address=data_address("image/svg+xml", svg))

    def close(self) -> None:
        """Drop any pictures that are not yet begun, as after Ctrl-C."""
        self._artist.shutdown(wait=False, cancel_futures=True)


def gap(part: str) -> Text:
    return Text(f"Something is missing here: {part} could not be made. The warnings say why.", "gap")


def _as_svg(draw: Callable[..., object], size: style.Size) -> str:
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rc("font", size=10.5)
        # Text stays text, for the browser to set in its own fonts, which cover every script.
        matplotlib.rc("svg", fonttype="none", hashsalt="gwjax")
        figure, svg = Figure(size), io.StringIO()
        draw(ax=figure.subplots())
        # Laid out once, here. A figure with an engine of its own is measured twice and drawn twice.
        TightLayoutEngine(pad=0.3).execute(figure)
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return svg.getvalue().replace("'DejaVu Sans'", "system-ui, sans-serif")
