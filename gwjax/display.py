"""What a page is made of. The template has a macro for each class of block, and knows nothing of fits."""

import base64
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple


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


def folded(table: Table, summary: str, most_rows: int = 30) -> Block:
    """The table itself, unless it is long."""
    return table if len(table.rows) <= most_rows else Fold(summary, [table])


def data_address(kind: str, text: str) -> str:
    """An address that holds its own file."""
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"
