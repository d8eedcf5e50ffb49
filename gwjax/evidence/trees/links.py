"""Who infected whom: the IDs of cases, the links between them, and the links that cannot be right."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.trees.tree import NOBODY, cycles
from gwjax.io.column import Column
from gwjax.io.names import key, without_zero_fraction
from gwjax.io.options import option
from gwjax.messages import counted
from gwjax.shapes import Flags, Integers

# Names for a case's own ID that mean nothing in a file without links.
_OTHER_NAMES = re.compile(
    r"(case|patient|person|individual|subject|participant)(id|name|code|no|number|uuid)?|name|idcase"
    r"|u?uid|visualid|globalid"
)
_OUTSIDE = re.compile(
    r"index( case)?|primary( case)?|seed|root|import(ed|ation)?( case)?|introduction|external|outside|zoonotic"
    r"|spillover|environment(al)?|travel",
    re.I,
)
_NO_INFECTOR = re.compile(r"none|nobody|no( infector| source)?|community|sporadic|unlinked", re.I)
_NO_INFECTOR_CODE = re.compile(r"0+|-\d+")
_SAYS_UNKNOWN = re.compile(
    r"\?+|unk|nk|missing|not (known|found|identified)|unknown( source| infector| case)?", re.I
)
_SEPARATOR = re.compile(r"\s*([,;|/&+]|\bor\b|\band\b)\s*")
_BRACKETS = re.compile(r"^c?[(\[{]|[)\]}]$|['\"]")  # as R, Python and JSON write a list
_MOST_NAMED = 5


class Infector(IntEnum):
    """What a file says of a case's infector."""

    KNOWN = 0
    #: Nothing, or that there is none.
    BLANK = 1
    #: A word such as "imported".
    OUTSIDE = 2
    #: A word such as "unknown".
    UNKNOWN = 3
    #: An ID that no case has.
    ABSENT = 4
    SEVERAL = 5
    ON_A_CYCLE = 6
    #: A case in another cluster, or one that the options left out.
    ELSEWHERE = 7


#: The cases who may be introductions.
NONE_FOUND = (Infector.BLANK, Infector.OUTSIDE, Infector.UNKNOWN, Infector.ABSENT)


class Claim(NamedTuple):
    """That a case was infected by the one with this ID."""

    case: int
    infector: str
    #: The file and row that say so.
    where: str


@dataclass(frozen=True)
class Links:
    """For each row of a line list."""

    #: The row of its infector, or NOBODY. If there are several, that of the first.
    infector: Integers
    #: An `Infector`.
    status: Integers
    #: The first case with no infector, or else the first row, of all that its links join it to.
    origin: Integers


def ids_in(column: Column) -> list[str]:
    """Each row's ID, without the ".0" that a column with blanks is often given; "" if it has none."""
    texts, codes = column.distinct
    plain = ["" if column.is_missing(text) else without_zero_fraction(text) for text in texts]
    return [plain[code] for code in codes.tolist()]


def infectors_in(column: Column) -> list[str]:
    """As `ids_in`, but "unknown" is kept, since it says that there is an infector and a blank does not."""
    unknown = {text for text in column.distinct[0] if says_unknown(text)}
    return [
        text if text in unknown else name for text, name in zip(column.cells, ids_in(column), strict=True)
    ]


def case_columns(columns: Columns) -> list[Column]:
    """The columns that may hold the cases' own IDs, the likeliest first."""
    if columns.options.case_column and columns.lookup(columns.options.case_column):
        return columns.matches("case")
    others = [column for column in columns.unread if _OTHER_NAMES.fullmatch(key(column.name))]
    return [*columns.matches("infectee"), *columns.matches("case"), *others]


def says_unknown(text: str) -> bool:
    return bool(_SAYS_UNKNOWN.fullmatch(text))


def means_nobody(text: str, or_code: bool) -> bool:
    """Whether an infector who is no case is a way to say that there is none: a word, or a code such as 0."""
    is_word = _OUTSIDE.fullmatch(text) or _NO_INFECTOR.fullmatch(text)
    return bool(is_word or (or_code and _NO_INFECTOR_CODE.fullmatch(text)))


def names_no_case(text: str, or_code: bool = False) -> bool:
    return not text or says_unknown(text) or means_nobody(text, or_code)


class CaseIds:
    """The IDs that a file's cases have, against which an infector's cell is read."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._ids = set(ids) - {""}
        # A mark that some ID holds, as in 2020/14, does not part one ID from the next.
        self._marks_in_ids = set(_SEPARATOR.findall("\n".join(self._ids)))

    def __contains__(self, name: str) -> bool:
        return name in self._ids

    def named_in(self, text: str) -> list[str]:
        """The one ID in a cell, or the several in one such as "102, 104"."""
        if not text or text in self._ids:
            return [text] * bool(text)
        bare = _BRACKETS.sub("", text)
        pieces = _SEPARATOR.split(bare)
        names, marks = [without_zero_fraction(name) for name in pieces[::2] if name], set(pieces[1::2])
        if names and (self._ids.issuperset(names) or (marks and marks - self._marks_in_ids)):
            return names
        return bare.split() if bare.strip() and self._ids.issuperset(bare.split()) else [text]


def unlisted(infectors: list[str], cases: list[str]) -> set[str]:
    """The infectors who have no row of their own."""
    listed = CaseIds(cases)
    names = {name for text in set(infectors) for name in listed.named_in(text)}
    return {name for name in names if name not in listed and not names_no_case(name)}


def is_pairs(infectors: list[str], cases: list[str]) -> bool:
    """Whether the index cases mostly have no rows of their own, and so are known only as infectors."""
    listed = set(cases)
    uninfected = sum(
        rows for text, rows in Counter(infectors).items() if text not in listed and names_no_case(text)
    )
    return uninfected == 0 or len(unlisted(infectors, cases)) > uninfected


def code_for_nobody(infectors: list[str], cases: list[str]) -> str | None:
    """The only infector who has no row, if that is a number such as 0, which may be a case or stand for none."""
    rowless = set(infectors) - set(cases) - {""}
    return min(rowless) if len(rowless) == 1 and _NO_INFECTOR_CODE.fullmatch(min(rowless)) else None


def rule_for_bad_links(columns: Columns) -> str:
    """To give the number of introductions is to say that the other cases have infectors."""
    columns.applies("bad_links")
    return columns.options.bad_links or ("missing" if columns.options.introductions else "stop")


def resolve(
    columns: Columns, ids: Sequence[str], scopes: Sequence[Hashable], claims: Sequence[Claim]
) -> Links:
    """The links among cases with these IDs, each of which is unique within its scope."""
    row_of = {name: row for row, name in enumerate(zip(scopes, ids, strict=True)) if name[1]}
    listed, status = CaseIds(ids), np.full(len(ids), Infector.BLANK.value)
    sources: dict[int, dict[int, str]] = {}  # for each case, its infectors' rows and where each is named
    absent, outside = [], dict[str, None]()
    for claim in claims:
        for name in listed.named_in(claim.infector):
            if (row := row_of.get((scopes[claim.case], name))) is not None:
                sources.setdefault(claim.case, {}).setdefault(row, claim.where)
            elif says_unknown(name):
                status[claim.case] = Infector.UNKNOWN
            elif means_nobody(name, or_code=True):
                outside[name] = None
                status[claim.case] = Infector.OUTSIDE if _OUTSIDE.fullmatch(name) else Infector.BLANK
            else:
                absent.append(claim._replace(infector=name))
    if absent and not sources:
        raise _no_link_matches(columns, ids, absent[0])
    if outside:
        columns.note("infector_is_nobody", f"An infector of {in_quotes(outside)} was read as none.")

    infector = np.full(len(ids), NOBODY)
    infector[list(sources)] = [next(iter(rows)) for rows in sources.values()]
    contested, circular = [case for case, rows in sources.items() if len(rows) > 1], cycles(infector.tolist())
    status[list(sources)] = Infector.KNOWN
    for claim in absent:
        status[claim.case] = Infector.SEVERAL if claim.case in sources else Infector.ABSENT
    status[contested] = Infector.SEVERAL
    status[[case for cycle in circular for case in cycle]] = Infector.ON_A_CYCLE

    problems = {
        Infector.ABSENT: _name_absent(columns, ids, absent),
        Infector.SEVERAL: _name_contested(ids, sources, contested),
        Infector.ON_A_CYCLE: _name_cycles(ids, sources, circular),
    }
    affected = {cause: status == cause for cause in problems}
    affected[Infector.ABSENT][[claim.case for claim in absent]] = True
    settle(columns, [BadLinks(cause, lines, affected[cause]) for cause, lines in problems.items() if lines])
    return Links(infector, status, _origins(infector, sources))


class BadLinks(NamedTuple):
    """Links that cannot be right, all for one cause."""

    cause: Infector
    examples: list[str]
    #: Whose infector is in doubt, among all the cases.
    affected: Flags


def settle(columns: Columns, problems: Sequence[BadLinks]) -> None:
    """Stop on links that cannot be right, or say what was made of them."""
    rule, as_missing = rule_for_bad_links(columns), option("bad_links", "missing")
    has_ids = columns.matches("cluster") or columns.options.one_cluster
    count = (
        "" if has_ids else f" If you know how many cases came from outside, add {option('introductions')}."
    )
    if problems and rule == "stop":
        remedy = (
            f"Correct the links; or set {as_missing}, which keeps the other links and takes each such case to have "
            f"been infected by someone in its cluster.{count} Or set {option('bad_links', 'unknown')}: a case whose "
            "infector is absent then has none, and a cluster with any other doubt counts as its final size."
        )
        lines = [line for problem in problems for line in problem.examples]
        raise UnsettledError("\n".join([*lines, remedy]), bad_links="missing")
    for cause, examples, affected in problems:
        remedy = f"To keep the other links, and infer these, set {as_missing}.{count}"
        if rule == "missing":
            fate, remedy = (
                "Each of these cases counts as infected by someone unknown",
                "Correct the links if you can.",
            )
        elif cause is Infector.ABSENT and not has_ids:
            fate = "Each of these cases counts as a new introduction, which makes R too low if it is not"
        else:
            fate = "The links were taken as unknown"
        columns.warn(
            "links_dropped",
            f"{' '.join(examples)} Such links were dropped for {affected.sum():,} of "
            f"{counted(len(affected), 'case')}. {fate}.",
            remedy,
            cause=cause.name.lower(),
            cases=affected.sum(),
            assumed=True,
        )


def check_unique(
    columns: Columns,
    case_ids: Column,
    scopes: Sequence[Hashable],
    said: Sequence[str],
    linked: Collection[str],
) -> None:
    """Stop on a case ID that has two rows, unless no link depends on which is meant and bad links are allowed."""
    ids, row_of, table = ids_in(case_ids), dict[tuple[Hashable, str], int](), columns.table
    firsts = [
        (row_of.setdefault(case, row), row)
        for row, case in enumerate(zip(scopes, ids, strict=True))
        if case[1]
    ]
    if not (repeats := [(first, row) for first, row in firsts if first != row]):
        return
    harmful = [(first, row) for first, row in repeats if ids[row] in linked or said[first] != said[row]]
    first, row = (harmful or repeats)[0]
    problem = f"{table.where(row)}: {case_ids.name} {ids[row]!r} is also in row {table.row_numbers[first]}"
    if said[first] and said[row] and said[first] != said[row]:
        problem += f", so it has two infectors, {said[first]!r} and {said[row]!r}"
    others = table.likewise(np.array(harmful or repeats)[:, 1])
    remedy = (
        "Give each case one row and its own ID; if IDs start again in each place, name that column with "
        f"{option('cluster_within')}."
    )
    if harmful and any(said) and rule_for_bad_links(columns) == "stop":
        remedy += (
            f" With {option('bad_links', 'missing')}, rows that differ only in the infector are one case."
        )
    if harmful:
        raise InputError(f"{problem}. {remedy}{others}")
    if rule_for_bad_links(columns) == "stop":
        allow = f"No link names this ID, so with {option('bad_links', 'missing')} rows that differ are each a case."
        raise UnsettledError(f"{problem}. {remedy} {allow}{others}", bad_links="missing")
    columns.warn(
        "case_id_repeated",
        f"{problem}. No link names such an ID, so each row was counted as a case (such rows: {len(repeats):,}).",
        "Delete any duplicates.",
        rows=len(repeats),
        assumed=True,
    )


def _no_link_matches(columns: Columns, ids: Sequence[str], first: Claim) -> InputError:
    """No option can mend this: without any link, every case would pass for an introduction."""
    by_digits = {re.sub(r"\D", "", name).lstrip("0"): name for name in ids if name}
    alike = by_digits.get(re.sub(r"\D", "", first.infector).lstrip("0") or "none")
    example = f"Is it {alike!r}? Write the IDs alike in both columns" if alike else "Correct the IDs"
    return InputError(
        f"{first.where}: the infector {first.infector!r} is not among the cases of {columns.table.name}, and nor is "
        f"any other. {example}, or name the column with the cases' own IDs with {option('case_column')}. If each "
        f"row is a link, set {option('layout', 'pairs')}."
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
        problem += f" Other such infectors: {in_quotes(others, _MOST_NAMED)}."
    return [problem]


def _name_contested(
    ids: Sequence[str], sources: dict[int, dict[int, str]], contested: list[int]
) -> list[str]:
    if not contested:
        return []
    case, rows = contested[0], sources[contested[0]]
    count = "two" if len(rows) == 2 else len(rows)
    problem = (
        f"{[*rows.values()][1]}: {ids[case]!r} has {count} infectors, {in_quotes(ids[row] for row in rows)}."
    )
    if others := contested[1:]:
        problem += f" Other cases with several: {in_quotes((ids[case] for case in others), _MOST_NAMED)}."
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
