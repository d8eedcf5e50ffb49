"""The options for reading clusters, declared once for Python, the study file and the command line.

Only the standard library is imported, so that `--help` can list them at once.
"""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from gwjax.errors import InputError


def _option(kind: str, help: str, *choices: str, default: Any = None) -> Any:
    return field(
        default=default, metadata={"kind": kind, "help": help} | ({"choices": choices} if choices else {})
    )


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file of clusters. None means "work it out, and stop or warn if in doubt"."""

    types: tuple[str, ...] | None = _option(
        "texts",
        "the types, in order: a table's count columns, a line list's labels, or names for the age bands",
    )
    type_column: str | None = _option("text", "line list: the column with each case's type or age")
    breaks: tuple[float, ...] | None = _option("numbers", "line list: the ages at which a new band starts")
    min_size: int = _option(
        "integer", "the smallest cluster that would be recorded, for rows that do not say", default=1
    )

    cluster_column: str | None = _option("text", "the column of cluster IDs")
    index_column: str | None = _option(
        "text", "the column that flags index cases (line list) or gives their type (cluster table)"
    )
    date_column: str | None = _option("text", "line list: the dates whose earliest marks the index case")
    size_column: str | None = _option("text", "cluster table: the column of cluster sizes")
    untyped_column: str | None = _option("text", "cluster table: the column counting cases of unknown type")
    frequency_column: str | None = _option("text", "cluster table: the column counting each row's clusters")
    censored_column: str | None = _option("text", "the column that flags clusters which may still grow")
    major_column: str | None = _option("text", "the column that flags major outbreaks")
    min_size_column: str | None = _option("text", "the column of each cluster's minimum reported size")
    seeds_column: str | None = _option("text", "the column with each cluster's number of index cases")
    ignore_columns: tuple[str, ...] | None = _option("texts", "columns to leave unread, whatever their names")

    layout: str | None = _option("text", "whether a row is a case or a cluster", "line-list", "cluster-table")
    index_from: str | None = _option(
        "text",
        "line list: what identifies the index case (default: a flag, else a date)",
        "flag",
        "date",
        "none",
    )
    several_index: str | None = _option(
        "text", "line list: what several index flags in one cluster mean", "seeds", "unidentified"
    )
    blank_ids: str | None = _option(
        "text",
        "line list: a case with no cluster ID stands alone, joins the row above, or is left out",
        *("separate", "above", "drop"),
    )
    sporadic_ids: tuple[str, ...] | None = _option(
        "texts", "line list: cluster IDs, such as 0, whose cases each stand alone; 'none' if there are none"
    )
    similar_ids: str | None = _option(
        "text", "line list: whether IDs such as 4 and 4*, or A and a, are one cluster", "merge", "separate"
    )
    date_order: str | None = _option(
        "text", "how to read a date such as 01/02/03", "day-first", "month-first", "year-first"
    )
    missing_values: tuple[str, ...] | None = _option(
        "texts", "further ways in which the file says 'unknown', such as 999"
    )
    decimal: str | None = _option("text", "the decimal mark, which settles 1,234 and 1.234", "point", "comma")
    sheet: str | None = _option("text", "the worksheet of an xlsx file (default: the first)")
    encoding: str | None = _option("text", "the text encoding, such as cp1251 (default: detected)")

    def __post_init__(self) -> None:
        for declared in fields(self):
            value = getattr(self, declared.name)
            checked = declared.default if value is None else _checked(declared, value)
            object.__setattr__(self, declared.name, checked)
        if self.breaks is not None and not (
            self.breaks and all(low < high for low, high in pairwise((0, *self.breaks, math.inf)))
        ):
            raise InputError(
                f"breaks is {list(self.breaks)}; give the ages at which a new band starts, above 0 and "
                f"increasing, such as {option('breaks', [20, 60])}."
            )

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "ReadOptions":
        """Options from keyword arguments, with a misspelt one named."""
        known = [declared.name for declared in fields(cls)]
        for name in given:
            if name not in known:
                near = get_close_matches(name, known, n=1)
                advice = f"did you mean {near[0]}?" if near else f"the options are {', '.join(known)}."
                raise InputError(f"{name} is not an option for reading clusters; {advice}")
        return cls(**given)


def option(name: str, value: Any = None) -> str:
    """An option as messages name it: as typed in Python or a study file, then on the command line.

    >>> print(option("date_order", "day-first"))
    date_order="day-first" (--date-order day-first)
    """
    flag = "--" + name.replace("_", "-")
    if value is None:
        return f"{name} ({flag})"
    words = [str(word) for word in (value if isinstance(value, list) else [value])]
    typed = " ".join(
        word if word.replace("-", "").replace("_", "").isalnum() else repr(word) for word in words
    )
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({flag} {typed})"


def _checked(declared: Field[Any], value: Any) -> Any:
    """A value in its option's own form. One item may stand for a list of one."""
    kind, choices = declared.metadata["kind"], declared.metadata.get("choices")
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if several else [value]
    try:
        if any(isinstance(item, bool) for item in items) or (several and kind in ("text", "integer")):
            raise ValueError
        if kind == "numbers":
            return tuple(float(item) for item in items)
        if kind == "texts":
            return tuple(str(item).strip() for item in items)
        if kind == "integer" and value == int(value) >= 1:
            return int(value)
        if kind == "text" and (choices is None or value in choices):
            return str(value)
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = {
        "text": f"one of {', '.join(choices)}" if choices else "one name",
        "texts": "a list of names",
        "numbers": "a list of numbers",
        "integer": "a whole number, 1 or more",
    }
    raise InputError(f"{option(declared.name)} is {value!r}; it must be {wanted[kind]}.")
