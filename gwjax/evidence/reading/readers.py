"""What the reader for a kind of evidence provides. To define a subclass of `Reader` registers it."""

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import ClassVar

from gwjax.errors import InputError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence
from gwjax.io.options import option


class Match(IntEnum):
    """How strongly a file points to a reader. The strongest match reads it.

    So beside cluster IDs or sizes, a column of links, secondary cases or generations is used only when it is named.
    """

    NONE = 0
    #: Nothing else fits.
    FALLBACK = 1
    #: A column has the usual name for this kind of evidence.
    COLUMN_NAME = 2
    #: The file has cluster IDs or sizes.
    CLUSTERS = 3
    #: The cells show that to count the rows as cases or clusters would be wrong.
    CONTENT = 4
    #: An option says what a row is.
    LAYOUT = 5
    #: An option names this kind's column. Only one reader may be named.
    NAMED = 6


class Reader(ABC):
    """Reads one kind of evidence from a file's columns."""

    #: What such a file holds, as in "secondary cases".
    holds: ClassVar[str]
    #: The role of the column that holds it. The option `<role>_column` names that column.
    role: ClassVar[str]
    #: Among equal matches the highest wins. It is higher for evidence that says more.
    priority: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        READERS[cls.holds] = cls()

    @abstractmethod
    def match(self, columns: Columns) -> Match:
        """How strongly the options and the columns point to this reader. It reads no column."""

    @abstractmethod
    def read(self, columns: Columns) -> tuple[Evidence, ...]:
        """The tables. Notes, warnings and the account of rows go to `columns`, and are added to the first."""

    def read_sizes(self, columns: Columns) -> Clusters:
        """Only the final sizes, for `read_clusters`."""
        raise InputError(
            f"{columns.table.name} holds {self.holds}, not cluster sizes; read it with read_evidence or "
            f"load_study. If a column holds sizes, name it with {option('size_column')}."
        )

    def note_unused(self, columns: Columns, clusters: Clusters) -> None:
        """Once a file has been read as final sizes, say if it seems to hold this kind of evidence too."""
        for column in columns.matches(self.role)[:1]:
            finding = f"{column.name!r} was not used, but it may hold {self.holds}."
            remedy = f"To fit those in place of the sizes, set {option(f'{self.role}_column', column.name)}."
            if (clusters.sizes == 1).all() and column.is_numeric and (column.numbers() > 1).any():
                finding = f"{columns.table.name}: every cluster has one case, and {finding}"
                columns.warn("evidence_not_used", finding, remedy)
            else:
                columns.note("evidence_not_used", finding, remedy)

    def case_attributes(self, columns: Columns) -> list[str]:
        """What this kind's own columns say of cases' types: "age" for infectee_age, "child" for secondary_child."""
        return []


#: One reader of each kind, by what it holds.
READERS: dict[str, Reader] = {}


def reader_for(columns: Columns) -> Reader:
    matches = {reader: reader.match(columns) for reader in READERS.values()}
    named = [reader for reader, match in matches.items() if match is Match.NAMED]
    if len(named) > 1:
        raise InputError(
            f"{columns.table.name} cannot count in two ways, as its cases would then count twice; choose one of "
            f"{' and '.join(option(f'{reader.role}_column') for reader in named)}."
        )
    return max(matches, key=lambda reader: (matches[reader], reader.priority))
