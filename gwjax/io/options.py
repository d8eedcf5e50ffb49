"""The options for reading clusters, declared once for Python, the study file and the command line.

Only the standard library is imported, so that `--help` can list them at once.
"""

import json
import math
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import partial
from itertools import pairwise

from gwjax.declarations import (
    CELLS,
    NAMES,
    NUMBERS,
    PATH,
    REPEATED,
    SWITCH,
    TEXT,
    declarations,
    flag_of,
    one_of,
    pairs,
    setting,
    whole,
)
from gwjax.errors import InputError

_option = partial(setting, section="data")
_CONDITIONS = pairs(
    "a column and the values to keep, such as classification=confirmed,probable", "repeated", "COLUMN=VALUE"
)
_CLASSES = pairs("labels with their types or ages, such as child=0-19", "names", "LABEL=TYPES")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file of clusters. None means "work it out, and stop or warn if in doubt"."""

    types: tuple[str, ...] | None = _option(
        NAMES,
        "the types, in order: a table's count columns, a line list's labels, or names for the age bands",
    )
    type_column: str | None = _option(TEXT, "the column with each case's type or age", common=True)
    breaks: tuple[float, ...] | None = _option(
        NUMBERS, "cut the ages into types at these: 20 gives 0-19 and 20+", common=True
    )
    min_size: int = _option(whole(1), "the smallest cluster that would be recorded", default=1, common=True)

    classes: tuple[str, ...] | None = _option(
        _CLASSES, "labels in the data that stand for several types or for ages, such as child=0-19"
    )
    where: tuple[str, ...] | None = _option(
        _CONDITIONS, "keep only these rows, as in status=confirmed or status!=discarded", common=True
    )
    censor_at: int | None = _option(whole(1), "censor every cluster that reaches this many cases")

    as_of: str | None = _option(TEXT, "the day up to which cases are counted", metavar="DATE")
    quiet_days: int | None = _option(
        whole(0), "a cluster with a case in this many days up to as_of is still open, and is censored"
    )
    covariates: tuple[str, ...] | None = _option(
        CELLS, "columns to keep for formulas, besides those they name"
    )
    covariates_from: str | None = _option(
        one_of(("cluster", "index")),
        "line list: a covariate is shared by a cluster's cases, or is its index case's",
    )

    cluster_column: str | None = _option(TEXT, "the column of cluster IDs")
    one_cluster: bool | None = _option(
        SWITCH, "line list: all the cases are one outbreak, so it needs no IDs"
    )
    introductions: int | None = _option(
        whole(1),
        "line list with no cluster IDs: this many of the earliest cases without an infector are index cases",
    )
    cluster_within: tuple[str, ...] | None = _option(
        REPEATED,
        "cluster IDs are unique only within this column, or 'none' if everywhere; repeatable",
        metavar="COLUMN",
    )
    index_column: str | None = _option(
        TEXT, "the column that flags index cases (line list) or gives their type (cluster table)"
    )
    date_column: str | None = _option(TEXT, "the column with each case's onset date")
    start_column: str | None = _option(TEXT, "cluster table: the column with the date of each first case")
    count_column: str | None = _option(TEXT, "line list: the column saying how many cases a row stands for")
    age_unit: str | None = _option(
        TEXT, "line list: the unit of the ages (years, months, weeks or days), or the column that gives it"
    )
    size_column: str | None = _option(TEXT, "cluster table: the column of cluster sizes")
    untyped_column: str | None = _option(TEXT, "cluster table: the column counting cases of unknown type")
    frequency_column: str | None = _option(TEXT, "cluster table: the column counting each row's clusters")
    censored_column: str | None = _option(TEXT, "the column that flags clusters which may still grow")
    major_column: str | None = _option(TEXT, "the column that flags major outbreaks")
    min_size_column: str | None = _option(TEXT, "the column of each cluster's minimum reported size")
    seeds_column: str | None = _option(TEXT, "the column with each cluster's number of index cases")
    ignore_columns: tuple[str, ...] | None = _option(CELLS, "columns to leave unread, whatever their names")
    expected_columns: tuple[str, ...] | None = _option(
        CELLS, "stop unless the file has exactly these columns"
    )

    infector_column: str | None = _option(TEXT, "the column with the ID of each case's infector")
    case_column: str | None = _option(TEXT, "the column with each case's own ID")
    links_file: str | None = _option(PATH, "line list: a second file, of pairs, that says who infected whom")
    links_infector_column: str | None = _option(TEXT, "the links file's column with each infector's ID")
    links_case_column: str | None = _option(TEXT, "the links file's column with each infected case's ID")
    links: bool | None = _option(
        SWITCH, "use who infected whom, or only final sizes (default: links, unless there are cluster IDs)"
    )
    bad_links: str | None = _option(
        one_of(("stop", "missing", "unknown")),
        "a case whose infector is absent or in doubt: stop; take it as infected by someone in its cluster (missing); "
        "or drop the link (unknown)",
    )
    secondary_column: str | None = _option(TEXT, "the column counting each case's secondary cases")
    infectors_column: str | None = _option(
        TEXT, "the column counting the cases that caused a row's secondary cases between them"
    )
    generation_column: str | None = _option(
        TEXT, "secondary cases: the column with each infector's generation, in which index cases come first"
    )
    zero_truncated: bool | None = _option(
        SWITCH, "secondary cases: only cases who infected someone are listed"
    )
    generations_column: str | None = _option(
        TEXT, "the column with each chain's length in generations, the index case's being the first"
    )

    layout: str | None = _option(
        one_of(("line-list", "cluster-table", "pairs")), "whether a row is a case, a cluster or a link"
    )
    index_from: str | None = _option(
        one_of(("flag", "date", "none")),
        "what identifies the index case (default: a flag, else a line list's dates)",
    )
    several_index: str | None = _option(
        one_of(("seeds", "unidentified")), "line list: what several index flags in one cluster mean"
    )
    blank_ids: str | None = _option(
        one_of(("separate", "above", "drop")),
        "line list: a case with no cluster ID stands alone, joins the row above, or is left out",
    )
    sporadic_ids: tuple[str, ...] | None = _option(
        CELLS, "line list: cluster IDs, such as 0, whose cases each stand alone; 'none' if there are none"
    )
    similar_ids: str | None = _option(
        one_of(("merge", "separate")), "line list: whether IDs such as 4 and 4*, or A and a, are one cluster"
    )
    date_order: str | None = _option(
        one_of(("day-first", "month-first", "year-first", "day-numbers")),
        "how to read a date such as 01/02/03",
    )
    missing_values: tuple[str, ...] | None = _option(
        CELLS, "further ways in which the file says 'unknown', such as 999, or age=999 for one column"
    )
    keep_values: tuple[str, ...] | None = _option(
        CELLS, "values that usually mean 'unknown' but do not here, such as NA, or region=NA for one column"
    )
    decimal: str | None = _option(
        one_of(("point", "comma")), "the decimal mark, which settles 1,234 and 1.234"
    )
    sheet: str | None = _option(
        TEXT, "which of a file's tables: a worksheet (default: the first), or an object in an R or JSON file"
    )
    encoding: str | None = _option(TEXT, "the text encoding, such as cp1251 (default: detected)")

    def __post_init__(self) -> None:
        check_options(self)
        if self.breaks is not None and not (
            self.breaks and all(low < high for low, high in pairwise((0, *self.breaks, math.inf)))
        ):
            raise InputError(
                f"breaks is {list(self.breaks)}; give the ages at which a new band starts, above 0 and "
                f"increasing, such as {option('breaks', [20, 60])}."
            )

    def named_columns(self) -> dict[str, str]:
        """The columns that options such as `size_column` name, by role."""
        return {
            declared.name.removesuffix("_column"): getattr(self, declared.name)
            for declared in fields(self)
            if declared.name.endswith("_column")
            and not declared.name.startswith("links_")
            and getattr(self, declared.name)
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


_REPEATED = {
    name for name, declared in declarations(ReadOptions).items() if declared.form.typed == "repeated"
}


def check_options(options: object) -> None:
    """Put each field of a frozen dataclass of options in canonical form. None stands for the default."""
    for name, declared in declarations(type(options)).items():
        value = getattr(options, name)
        checked = declared.default if value is None else declared.checked(option(name), value)
        object.__setattr__(options, name, checked)


def option(name: str, value: object = None) -> str:
    """An option as messages name it: as typed in Python or a study file, then on the command line.

    >>> print(option("date_order", "day-first"))
    date_order="day-first" (--date-order day-first)
    """
    if value is None:
        return f"{name} ({flag_of(name)})"
    return f"{keyword(name, value)} ({flags(name, value)})"


def keyword(name: str, value: object) -> str:
    """An option as typed in Python or a study file."""
    return f"{name}={json.dumps(value, ensure_ascii=False)}"


def flags(name: str, value: object) -> str:
    """An option as typed in a shell."""
    flag = flag_of(name)
    if isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    words = [str(word) for word in (value if isinstance(value, list) else [value])]
    if any(re.match(r"-(?!\d+$)", word) for word in words):  # it would be taken for another flag
        return " ".join(f"{flag}={quoted(word)}" for word in words)
    separator = f" {flag} " if name in _REPEATED else " "
    return f"{flag} {separator.join(map(quoted, words))}"


def quoted(word: str) -> str:
    """A word as every shell takes it. Windows' cmd knows only double quotes, and PowerShell parts at commas.

    A word that holds ", $ or ` has no spelling that suits all of them, and gets that of POSIX shells.
    """
    if re.fullmatch(r"[\w+=:./-]+", word):
        return word
    return shlex.quote(word) if re.search('["$`]', word) else f'"{word}"'
