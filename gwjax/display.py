"""How results are shown: as blocks of text, tables and pictures, which know nothing of fits.

A result states its content once, as blocks. `as_text` sets them for a terminal, and `templates/blocks.html.jinja`
for a notebook and the report, where it escapes every text.
"""

import base64
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from gwjax import formatting
from gwjax.messages import Message, Severity, gathered

if TYPE_CHECKING:
    import jinja2


class Text(NamedTuple):
    text: str
    style: Literal["", "headline", "lead", "muted", "gap"] = ""


class Heading(NamedTuple):
    text: str


class Bullets(NamedTuple):
    items: Sequence[str]
    style: Literal["", "notes"] = "notes"


class Cell(NamedTuple):
    """A figure or a name, with what qualifies it in small print."""

    text: str
    small: str = ""
    is_marked: bool = False


class Table(NamedTuple):
    """The first cell names its row. Whatever there can be many of goes in rows, so that a phone has room."""

    head: Sequence[str]
    rows: Sequence[Sequence[Cell | str]]


class Card(NamedTuple):
    figure: str
    meaning: str
    small: str = ""


class Cards(NamedTuple):
    cards: Sequence[Card]


class Picture(NamedTuple):
    title: str
    address: str
    caption: str = ""
    #: Whether it takes the whole width of the page, rather than about half.
    is_wide: bool = False


class Facts(NamedTuple):
    """Topics, and what is said of each."""

    pairs: Sequence[tuple[str, str]]


class Code(NamedTuple):
    text: str


class Downloads(NamedTuple):
    """Files that the page holds: each one's name and address."""

    files: Sequence[tuple[str, str]]


class Row(NamedTuple):
    """Blocks side by side where there is room: in two columns, or as small tiles."""

    blocks: Sequence["Block"]
    style: Literal["pair", "tiles"] = "pair"


class Fold(NamedTuple):
    """Blocks that stay hidden until the reader asks for them."""

    summary: str
    blocks: Sequence["Block"]


Block = Text | Heading | Bullets | Table | Cards | Picture | Facts | Code | Downloads | Row | Fold
Blocks = Iterator[Block]


class Section(NamedTuple):
    anchor: str
    heading: str
    blocks: Sequence[Block]


def estimate_cell(estimate: float, lower: float, upper: float) -> Cell:
    """An estimate, with its interval in small print."""
    return Cell(formatting.rounded(estimate, lower, upper)[0], formatting.span(estimate, lower, upper))


def folded(table: Table, summary: str, most_rows: int = 30) -> Block:
    """The table itself, unless it is long."""
    return table if len(table.rows) <= most_rows else Fold(summary, [table])


def data_address(kind: str, text: str) -> str:
    """An address that holds its own file."""
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"


class Displayed:
    """A result that prints as text, and shows as tables in a notebook.

    A subclass has `notes` and `warnings`, and defines `_blocks`. If it is a dataclass, it sets `repr=False`.
    """

    if TYPE_CHECKING:

        @property
        def notes(self) -> Sequence[str]: ...

        @property
        def warnings(self) -> Sequence[str]: ...

    def _blocks(self, verbose: bool) -> Iterable[Block]:
        """The content, its finding first, without the messages. Methods and error bounds are `verbose`."""
        raise NotImplementedError

    @property
    def messages(self) -> tuple[Message, ...]:
        """The warnings and notes, each once, with its `code`, `severity`, `finding`, `remedy` and `fields`."""
        return gathered(self.notes, self.warnings)

    def to_text(self, *, verbose: bool = False, warnings: bool = True) -> str:
        """What `print` shows. `verbose` adds the methods, error bounds and routine notes."""
        return as_text(
            [
                *self._blocks(verbose),
                *self._listed("assumption", "Assumptions"),
                *(self._listed("note", "Notes") if verbose else ()),
                *(self._listed("warning", "Warnings") if warnings else ()),
            ]
        )

    def __str__(self) -> str:
        return self.to_text()

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        blocks = [
            *self._blocks(verbose=False),
            *self._listed("warning", "Warnings"),
            *self._listed("assumption", "Assumptions"),
        ]
        if notes := self._listed("note", "Notes"):
            blocks.append(Fold("Notes", notes[1:]))
        return as_html("notebook.html.jinja", blocks=blocks)

    def _listed(self, severity: Severity, heading: str) -> list[Block]:
        chosen = [message for message in self.messages if message.severity == severity]
        return [Heading(heading), Bullets(chosen, "")] if chosen else []


def as_html(template: str, **content: object) -> str:
    """One of the files in `templates/`, filled in."""
    return _templates().get_template(template).render(**content)


@cache
def _templates() -> "jinja2.Environment":
    import jinja2  # only here, so that a command which prints text does not wait for it

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gwjax"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["kind_of"] = lambda block: type(block).__name__
    return environment


def as_text(blocks: Iterable[Block]) -> str:
    """Blocks for a terminal, with an empty line between them. Pictures and downloads are left out."""
    lines: list[str] = []
    follows_heading = True
    for block in blocks:
        if new_lines := _lines(block):
            lines += new_lines if follows_heading else ["", *new_lines]
            follows_heading = isinstance(block, Heading)
    return "\n".join(lines)


def _lines(block: Block) -> list[str]:
    match block:
        case Text() | Code():
            return [block.text]
        case Heading():
            return [f"{block.text}:"]
        case Bullets():
            return [f"- {item}" for item in block.items]
        case Facts():
            return [f"{topic}: {text}" for topic, text in block.pairs]
        case Cards():
            return [f"{card.figure} {card.meaning}" for card in block.cards]
        case Table():
            rows = [block.head, *block.rows] if any(block.head) else block.rows
            return aligned([[_cell_text(cell) for cell in row] for row in rows])
        case Row() | Fold():
            return as_text(block.blocks).splitlines()
    return []


def _cell_text(cell: Cell | str) -> str:
    if isinstance(cell, str):
        return cell
    return cell.text + (f" ({cell.small})" if cell.small else "") + (" *" if cell.is_marked else "")


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]
