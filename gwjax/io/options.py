"""The options for reading clusters, declared once for Python, the study file and the command line.

Only the standard library is imported, so that `--help` can list them at once.
"""

import json
import math
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from itertools import pairwise
from typing import Any

from gwjax.errors import InputError


def _option(kind: str, help: str, *choices: str, default: int | None = None, **more: str | int) -> Any:
    about = {"kind": kind, "help": help, **more}
    return field(default=default, metadata={**about, "choices": choices} if choices else about)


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

    classes: tuple[str, ...] | None = _option(
        "assignments", "labels in the data that stand for several types or for ages, such as child=0-19"
    )
    where: tuple[str, ...] | None = _option(
        "conditions", "keep only the rows with these values, or with != only the others; repeatable"
    )
    censor_at: int | None = _option("integer", "censor every cluster that reaches this many cases")

    as_of: str | None = _option("text", "the day up to which cases are counted", metavar="DATE")
    quiet_days: int | None = _option(
        "integer",
        "a cluster with a case in this many days up to as_of is still open, and is censored",
        least=0,
    )
    covariates: tuple[str, ...] | None = _option(
        "texts", "columns to keep for formulas, besides those they name"
    )
    covariates_from: str | None = _option(
        "text",
        "line list: a covariate is shared by a cluster's cases, or is its index case's",
        "cluster",
        "index",
    )

    cluster_column: str | None = _option("text", "the column of cluster IDs")
    one_cluster: bool | None = _option(
        "switch", "line list: all the cases are one outbreak, so it needs no IDs"
    )
    introductions: int | None = _option(
        "integer",
        "line list with no cluster IDs: this many of the earliest cases without an infector are index cases",
    )
    cluster_within: tuple[str, ...] | None = _option(
        "repeated", "cluster IDs are unique only within this column, or 'none' if everywhere; repeatable"
    )
    index_column: str | None = _option(
        "text", "the column that flags index cases (line list) or gives their type (cluster table)"
    )
    date_column: str | None = _option("text", "line list: the dates whose earliest marks the index case")
    start_column: str | None = _option("text", "cluster table: the column with the date of each first case")
    count_column: str | None = _option("text", "line list: the column saying how many cases a row stands for")
    age_unit: str | None = _option(
        "text", "line list: the unit of the ages (years, months, weeks or days), or the column that gives it"
    )
    size_column: str | None = _option("text", "cluster table: the column of cluster sizes")
    untyped_column: str | None = _option("text", "cluster table: the column counting cases of unknown type")
    frequency_column: str | None = _option("text", "cluster table: the column counting each row's clusters")
    censored_column: str | None = _option("text", "the column that flags clusters which may still grow")
    major_column: str | None = _option("text", "the column that flags major outbreaks")
    min_size_column: str | None = _option("text", "the column of each cluster's minimum reported size")
    seeds_column: str | None = _option("text", "the column with each cluster's number of index cases")
    ignore_columns: tuple[str, ...] | None = _option("texts", "columns to leave unread, whatever their names")

    infector_column: str | None = _option("text", "the column with the ID of each case's infector")
    case_column: str | None = _option("text", "the column with each case's own ID")
    links_file: str | None = _option(
        "file", "line list: a second file, of pairs, that says who infected whom", metavar="FILE"
    )
    links_infector_column: str | None = _option("text", "the links file's column with each infector's ID")
    links_case_column: str | None = _option("text", "the links file's column with each infected case's ID")
    links: bool | None = _option(
        "switch", "use who infected whom, or only final sizes (default: links, unless there are cluster IDs)"
    )
    bad_links: str | None = _option(
        "text", "what to make of a cycle, a second infector or an absent one", "stop", "unknown"
    )
    secondary_column: str | None = _option("text", "the column counting each case's secondary cases")
    infectors_column: str | None = _option(
        "text", "the column counting the cases that caused a row's secondary cases between them"
    )
    generation_column: str | None = _option(
        "text", "secondary cases: the column with each infector's generation, in which index cases come first"
    )
    zero_truncated: bool | None = _option(
        "switch", "secondary cases: only cases who infected someone are listed"
    )
    generations_column: str | None = _option(
        "text", "the column with each chain's length in generations, the index case's being the first"
    )

    layout: str | None = _option(
        "text", "whether a row is a case, a cluster or a link", "line-list", "cluster-table", "pairs"
    )
    index_from: str | None = _option(
        "text",
        "what identifies the index case (default: a flag, else a line list's dates)",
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
        "text",
        "how to read a date such as 01/02/03",
        *("day-first", "month-first", "year-first", "day-numbers"),
    )
    missing_values: tuple[str, ...] | None = _option(
        "texts", "further ways in which the file says 'unknown', such as 999, or age=999 for one column"
    )
    keep_values: tuple[str, ...] | None = _option(
        "texts", "values that usually mean 'unknown' but do not here, such as NA, or region=NA for one column"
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
        if self.as_of is not None and self.quiet_days is None:
            raise InputError(
                f"{option('as_of')} needs {option('quiet_days')}: how long a cluster must go without a case to "
                "count as ended. Take about the longest usual serial interval."
            )

    def named_columns(self) -> dict[str, str]:
        """The columns that options such as `size_column` name, by role."""
        return {
            declared.name.removesuffix("_column"): getattr(self, declared.name)
            for declared in fields(self)
            if declared.name.endswith("_column") and getattr(self, declared.name)
        }

    @classmethod
    def from_mapping(cls, given: Mapping[str, object]) -> "ReadOptions":
        """Options from keyword arguments, with a misspelt one named."""
        known = [declared.name for declared in fields(cls)]
        for name in given:
            if name not in known:
                near = get_close_matches(name, known, n=1)
                advice = f"did you mean {near[0]}?" if near else f"the options are {', '.join(known)}."
                raise InputError(f"{name} is not an option for reading clusters; {advice}")
        return cls(**given)  # type: ignore[arg-type]


def option(name: str, value: object = None) -> str:
    """An option as messages name it: as typed in Python or a study file, then on the command line.

    >>> print(option("date_order", "day-first"))
    date_order="day-first" (--date-order day-first)
    """
    if value is None:
        return f"{name} (--{name.replace('_', '-')})"
    return f"{keyword(name, value)} ({flags(name, value)})"


def keyword(name: str, value: object) -> str:
    """An option as typed in Python or a study file."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"


def flags(name: str, value: object) -> str:
    """An option as typed in a shell."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    words = [str(word) for word in (value if isinstance(value, list) else [value])]
    if any(re.match(r"-(?!\d+$)", word) for word in words):  # it would be taken for another flag
        return " ".join(f"{flag}={shlex.quote(word)}" for word in words)
    separator = f" {flag} " if name in ("where", "cluster_within") else " "
    return f"{flag} {separator.join(map(shlex.quote, words))}"


def _series(items: list[str | float]) -> tuple[float, ...]:
    """Numbers, where 5, 10, ..., 75 stands for the steps between."""
    numbers: list[float] = []
    for item, after in pairwise([*items, math.nan]):
        if item not in ("...", ...):
            numbers.append(float(item))
            continue
        before, last = [0.0, 0.0, *numbers][-2:]
        steps = (float(after) - last) / (last - before) if last > before else math.nan
        if not (steps.is_integer() and 0 < steps <= 1000):
            raise ValueError
        numbers += [last + step * (last - before) for step in range(1, int(steps))]
    return tuple(numbers)


def _conditions(value: object) -> tuple[str, ...]:
    """Conditions as texts such as `country=Peru,"Korea, South"`, from texts or from values by column."""
    if isinstance(value, Mapping):
        value = [f"{column}={comma_separated(values)}" for column, values in value.items()]
    texts = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(text, str) and "=" in text[1:] for text in texts):
        raise ValueError
    return texts


def comma_separated(values: object) -> str:
    """One value or several, with quotes around any that holds a comma."""
    items = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    texts = ["" if item is None else str(item) for item in items]
    return ",".join(
        '"' + text.replace('"', '""') + '"' if re.search('[,"]', text) else text for text in texts
    )


def _checked(declared: Field[Any], value: Any) -> Any:
    """A value in its option's own form. One item may stand for a list of one."""
    kind, choices = declared.metadata["kind"], declared.metadata.get("choices")
    least = declared.metadata.get("least", 1)
    several = isinstance(value, Iterable) and not isinstance(value, str)
    items = list(value) if several else [value]
    try:
        if kind in ("conditions", "assignments"):
            return _conditions(value)
        if kind == "switch" and isinstance(value, bool):
            return value
        if kind == "file" and isinstance(value, str | os.PathLike):
            return os.fspath(value)
        if any(isinstance(item, bool) for item in items) or (several and kind in ("text", "integer")):
            raise ValueError
        if kind == "numbers":
            return _series(items)
        if kind in ("texts", "repeated"):
            return tuple(str(item).strip() for item in items)
        if kind == "integer" and value == int(value) >= least:
            return int(value)
        if kind == "text" and (choices is None or value in choices):
            return str(value)
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = {
        "text": f"one of {', '.join(choices)}" if choices else "one name",
        "switch": "true or false",
        "file": "the path of a file",
        "texts": "a list of names",
        "repeated": "a name or a list of names",
        "conditions": "a column and the values to keep, such as classification=confirmed,probable",
        "assignments": "labels with their types or ages, such as child=0-19",
        "numbers": "a list of numbers, which may be cut short as in 5, 10, ..., 75",
        "integer": f"a whole number, {least} or more",
    }
    raise InputError(f"{option(declared.name)} is {value!r}; it must be {wanted[kind]}.")
