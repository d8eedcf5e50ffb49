"""Who infected whom: the IDs of cases, the links between them, and the links that cannot be right."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.trees.tree import NOBODY, cycles
from gwjax.io.column import Column, listed
from gwjax.io.names import key, without_zero_fraction
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers

# Names for a case's own ID that mean nothing in a file without links.
_OTHER_NAMES = re.compile(
    r"(case|patient|person|individual|subject|participant)(id|name|code|no)?|name|idcase|uid"
)
_NO_INFECTOR = re.compile(
    r"none|nobody|no( infector| source)?|index( case)?|primary( case)?|seed|root|import(ed|ation)?( case)?"
    r"|introduction|external|outside|community|zoonotic|spillover|environment(al)?|travel|sporadic|unlinked",
    re.I,
)
_NO_INFECTOR_CODE = re.compile(r"0+|-\d+")


def ids_in(column: Column) -> list[str]:
    """Each row's ID, without the ".0" that a column with blanks is often given; "" if it has none."""
    texts, codes = column.distinct
    plain = ["" if column.is_missing(text) else without_zero_fraction(text) for text in texts]
    return [plain[code] for code in codes.tolist()]


def case_columns(columns: Columns) -> list[Column]:
    """The columns that may hold the cases' own IDs, the likeliest first."""
    if columns.options.case_column:
        return columns.matches("case")
    others = [column for column in columns.unread if _OTHER_NAMES.fullmatch(key(column.name))]
    return [*columns.matches("infectee"), *columns.matches("case"), *others]


def means_nobody(text: str, or_code: bool) -> bool:
    """Whether an infector who is no case is a way to say that there is none: a word, or a code such as 0."""
    return bool(_NO_INFECTOR.fullmatch(text) or (or_code and _NO_INFECTOR_CODE.fullmatch(text)))


def is_pairs(infectors: list[str], cases: list[str]) -> bool:
    """Whether the index cases mostly have no rows of their own, and so are known only as infectors."""
    listed = set(cases)
    rowless = {text for text in set(infectors) - listed if text and not means_nobody(text, or_code=False)}
    uninfected = sum(text not in listed and text not in rowless for text in infectors)
    return uninfected == 0 or len(rowless) > uninfected


def code_for_nobody(infectors: list[str], cases: list[str]) -> str | None:
    """The only infector who has no row, if that is a number such as 0, which may be a case or stand for none."""
    rowless = set(infectors) - set(cases) - {""}
    return min(rowless) if len(rowless) == 1 and _NO_INFECTOR_CODE.fullmatch(min(rowless)) else None


_SEVERAL = re.compile(r"\s*(?:[,;|/&+]|\bor\b|\band\b)\s*")
_MOST_NAMED = 5


class Claim(NamedTuple):
    """That a case was infected by the one with this ID."""

    case: int
    infector: str
    #: The file and row that say so.
    where: str


@dataclass(frozen=True)
class Links:
    """For each row of a line list."""

    #: The row of its infector, or NOBODY. If it is doubted, that of one of them.
    infector: Integers
    #: Its infector is one of several, or it is on a cycle.
    is_doubted: Flags
    #: The first index case, or else the first row, of all that its links join it to.
    origin: Integers


def resolve(
    columns: Columns, ids: Sequence[str], scopes: Sequence[Hashable], claims: Iterable[Claim]
) -> Links:
    """The links among cases with these IDs, each of which is unique within its scope."""
    row_of = {name: row for row, name in enumerate(zip(scopes, ids, strict=True)) if name[1]}
    sources: dict[int, dict[int, str]] = {}
    absent, outside = [], dict[str, None]()
    for claim in claims:
        scope = scopes[claim.case]
        named = [claim.infector] if (scope, claim.infector) in row_of else _SEVERAL.split(claim.infector)
        if all((scope, name) in row_of for name in named):
            for name in named:
                sources.setdefault(claim.case, {}).setdefault(row_of[scope, name], claim.where)
        elif means_nobody(claim.infector, or_code=True):
            outside[claim.infector] = None
        else:
            absent.append(claim)
    if outside:
        columns.notes.append(f"An infector of {listed(outside)} was read as none, which makes an index case.")

    infector = np.full(len(ids), NOBODY)
    infector[list(sources)] = [next(iter(rows)) for rows in sources.values()]
    contested = [case for case, rows in sources.items() if len(rows) > 1]
    circular = cycles(infector.tolist())
    problems = [
        *_name_absent(columns, ids, absent),
        *_name_contested(ids, sources, contested),
        *_name_cycles(ids, sources, circular),
    ]
    settle(columns, problems)
    is_doubted = np.zeros(len(ids), bool)
    is_doubted[[*contested, *(case for cycle in circular for case in cycle)]] = True
    return Links(infector, is_doubted, _origins(infector, sources))


def settle(columns: Columns, problems: list[str]) -> None:
    """Stop on links that cannot be right, or say that they were taken as unknown."""
    if not problems:
        return
    if columns.options.bad_links == "unknown":
        columns.notes += [f"{problem} Such links were taken as unknown." for problem in problems]
        return
    remedy = (
        f"Correct the links, or set {option('bad_links', 'unknown')}: a case whose infector is absent then has "
        "none, and a cluster with any other doubt counts as its final size."
    )
    raise UnsettledError("\n".join([*problems, remedy]), bad_links="unknown")


def check_unique(
    columns: Columns, name: str, ids: Sequence[str], scopes: Sequence[Hashable], said: Sequence[str]
) -> None:
    """Stop on a case that has two rows, naming the infectors that they give it."""
    row_of: dict[tuple[Hashable, str], int] = {}
    repeats = [
        (row_of.setdefault(case, row), row)
        for row, case in enumerate(zip(scopes, ids, strict=True))
        if case[1]
    ]
    if not (repeats := [(first, row) for first, row in repeats if first != row]):
        return
    (first, row), table = repeats[0], columns.table
    problem = f"{name} {ids[row]!r} is also in row {table.row_numbers[first]}"
    if said[first] and said[row] and said[first] != said[row]:
        problem += f", so it has two infectors, {said[first]!r} and {said[row]!r}"
    raise InputError(
        f"{table.where(row)}: {problem}. Give each case one row and its own ID; if IDs start again in each place, "
        f"name that column with {option('cluster_within')}." + table.likewise(np.array(repeats)[:, 1])
    )


def _name_absent(columns: Columns, ids: Sequence[str], absent: list[Claim]) -> list[str]:
    if not absent:
        return []
    first = absent[0]
    spellings = {name.casefold(): name for name in ids}
    near = get_close_matches(first.infector.casefold(), spellings, n=1, cutoff=0.85)
    problem = f"{first.where}: the infector {first.infector!r} is not among the cases of {columns.table.name}"
    if columns.options.where:
        problem += f" that {option('where')} keeps"
    problem += (
        f" (did you mean {spellings[near[0]]!r}?)." if near and spellings[near[0]] != first.infector else "."
    )
    if others := dict.fromkeys(claim.infector for claim in absent if claim.infector != first.infector):
        problem += f" Nor are {listed(others, _MOST_NAMED)}."
    return [problem]


def _name_contested(
    ids: Sequence[str], sources: dict[int, dict[int, str]], contested: list[int]
) -> list[str]:
    if not contested:
        return []
    case, rows = contested[0], sources[contested[0]]
    count = "two" if len(rows) == 2 else len(rows)
    problem = (
        f"{[*rows.values()][1]}: {ids[case]!r} has {count} infectors, {listed(ids[row] for row in rows)}."
    )
    if others := contested[1:]:
        problem += f" Other cases with several: {listed((ids[case] for case in others), _MOST_NAMED)}."
    return [problem]


def _name_cycles(
    ids: Sequence[str], sources: dict[int, dict[int, str]], circular: list[list[int]]
) -> list[str]:
    problems = []
    for cycle in circular[:_MOST_NAMED]:
        where = next(iter(sources[cycle[0]].values()))
        if len(cycle) == 1:
            problems.append(f"{where}: {ids[cycle[0]]!r} is its own infector, which makes a cycle.")
        else:
            shown = [ids[case] for case in cycle[:10]] + (["..."] if len(cycle) > 10 else [])
            problems.append(f"{where}: the links form a cycle, {' -> '.join([*shown, ids[cycle[0]]])}.")
    if len(circular) > _MOST_NAMED:
        problems.append(f"Other cycles: {len(circular) - _MOST_NAMED:,}.")
    return problems


def _origins(infector: Integers, sources: dict[int, dict[int, str]]) -> Integers:
    neighbours: list[list[int]] = [[] for _ in infector]
    for case, rows in sources.items():
        for source in rows:
            neighbours[case].append(source)
            neighbours[source].append(case)
    origin = [NOBODY] * len(infector)
    for start in np.argsort(infector != NOBODY, kind="stable").tolist():
        pending = [start]
        while pending:
            if origin[case := pending.pop()] == NOBODY:
                origin[case] = start
                pending += neighbours[case]
    return np.array(origin)
