"""Which cluster each case of a line list belongs to, and the IDs that leave this in doubt."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.reused_ids import scopes
from gwjax.io.column import Column, factorize, listed
from gwjax.io.options import option

LEFT_OUT = -1

_SPORADIC_WORD = re.compile(
    r"sporadic.*|single(ton)?( case)?s?|isolated|unlinked|unclustered|unique|none|no|no cluster|not linked",
    re.I,
)
_SPORADIC_NUMBER = re.compile(r"0+|-\d+|9{2,}")


def assign_clusters(columns: Columns, column: Column) -> tuple[NDArray[np.intp], list[str]]:
    """Each row's cluster, numbered in order of appearance or LEFT_OUT, and the clusters' labels.

    Raises:
        InputError: with every doubt at once, so that one more run settles them all.
    """
    options, (written, codes) = columns.options, column.distinct
    ids, same = factorize(_plain(written))
    codes = same[codes]
    spelling = np.array(written, dtype=object)[np.unique(same, return_index=True)[1]]
    named_sporadic = set(map(str.casefold, _plain(options.sporadic_ids) if options.sporadic_ids else ()))
    sporadic = np.array([text.casefold() in named_sporadic for text in ids])
    blank = np.array([column.is_missing(text) for text in ids]) & ~sporadic
    sizes = np.bincount(codes)
    doubts: list[str] = []
    remedy: dict[str, str | list[str]] = {}
    likely_sporadic: list[str] = []

    if absent := named_sporadic - {"none"} - {ids[at].casefold() for at in np.flatnonzero(sporadic)}:
        columns.warnings.append(
            f"No case has the ID {listed(sorted(absent))}, which {option('sporadic_ids')} names."
        )
    if sporadic.any():
        columns.notes.append(
            f"Cases with a sporadic ID were each read as a cluster: {sizes[sporadic].sum():,}."
        )
    elif options.sporadic_ids is None:
        for at in np.flatnonzero((sizes > 1) & ~blank).tolist():
            if sure := _stands_for_sporadic(ids, sizes, at):
                problem = (
                    f"its {sizes[at]:,} cases may be unrelated. Set {option('sporadic_ids', [ids[at]])} if "
                    f"each stands alone, or {option('sporadic_ids', ['none'])} if they are one cluster"
                )
                (doubts if sure == "likely" else columns.warnings).append(column.fault(spelling[at], problem))
                if sure == "likely":
                    likely_sporadic.append(ids[at])
                    remedy["sporadic_ids"] = likely_sporadic

    if blank.any() and options.blank_ids is None:
        problem = (
            f"cases with no cluster ID: {sizes[blank].sum():,}. Set {option('blank_ids', 'separate')} if "
            "each stands alone, 'above' if each belongs with the row above, or 'drop' to leave them out"
        )
        doubts.append(column.fault(spelling[int(np.argmax(blank))], problem))
        remedy["blank_ids"] = "separate"

    group = _first_similar(ids, blank | sporadic)
    twins = np.flatnonzero(group != np.arange(len(ids)))
    pairs = ", ".join(f"{ids[group[at]]} and {ids[at]}" for at in twins[:5]) + ", ..." * (len(twins) > 5)
    if len(twins) and options.similar_ids is None:
        problem = (
            f"some IDs differ only in marks, case, script or zeros: {pairs}. Set {option('similar_ids', 'merge')} if "
            f"such IDs are one cluster, or {option('similar_ids', 'separate')} if not"
        )
        doubts.append(column.fault(spelling[twins[0]], problem))
        remedy["similar_ids"] = "merge"
    elif len(twins):
        columns.notes.append(
            f"Similar IDs were {'merged' if options.similar_ids == 'merge' else 'kept apart'}: {pairs}."
        )
    if doubts:
        raise UnsettledError("\n".join(doubts), **remedy)
    if rounded := next(
        (text for text in written if "E+" in text and re.fullmatch(r"[\d.,]+E\+\d+", text)), None
    ):
        columns.warnings.append(column.fault(rounded, "a spreadsheet may have rounded different IDs to this"))

    if options.similar_ids == "merge":
        codes = group[codes]
    if blank.any():
        fate = {"separate": "each read as a cluster", "above": "joined to the row above", "drop": "left out"}
        columns.notes.append(
            f"Cases with no cluster ID were {fate[str(options.blank_ids)]}: {sizes[blank].sum():,}."
        )
    return _number(columns, ids, codes, blank, sporadic)


def _number(
    columns: Columns,
    ids: list[str],
    codes: NDArray[np.intp],
    blank: NDArray[np.bool_],
    alone: NDArray[np.bool_],
) -> tuple[NDArray[np.intp], list[str]]:
    table, rule, rows = columns.table, columns.options.blank_ids, np.arange(len(codes))
    if rule == "above":
        if blank[codes[0]]:
            raise InputError(f"{table.where(0)} has no cluster ID and no case above it; give it an ID.")
        codes = codes[np.maximum.accumulate(np.where(blank[codes], 0, rows))]
    kept = ~blank[codes] if rule == "drop" else np.ones(len(codes), bool)
    if not kept.any():
        raise InputError(f"{table.name} has no case with a cluster ID; check {option('cluster_column')}.")
    names, scope = scopes(columns) or ([], np.zeros_like(codes))
    # A case that stands alone takes a negative code of its own, made from its row.
    own = np.where((blank | alone)[codes], ~rows, scope * len(ids) + codes)[kept]
    distinct, first, numbers = np.unique(own, return_index=True, return_inverse=True)
    order = np.argsort(first)
    cluster = np.full(len(codes), LEFT_OUT)
    cluster[kept] = np.argsort(order)[numbers]
    within = [f" in {name}" for name in names] or [""]
    if names:
        columns.notes.append(f"Cluster IDs were taken to be unique only within {listed(columns.scoping)}.")
    return cluster, [
        table.where(~code) if code < 0 else f"cluster {ids[code % len(ids)]}{within[code // len(ids)]}"
        for code in distinct[order].tolist()
    ]


def _plain(ids: Sequence[str]) -> list[str]:
    """IDs without the ".0" that a spreadsheet adds. They are not parsed, since 1.1 and 1.10 differ."""
    text = "\n".join(ids)  # as one text, since a call for each ID costs seconds on a large file
    return re.sub(r"\n(-?\d+)[.,]00?(?=\n)", r"\n\1", f"\n{text}\n").split("\n")[1:-1]


def _stands_for_sporadic(ids: list[str], sizes: NDArray[np.intp], at: int) -> str | None:
    """Whether an ID with several cases is "likely" or "possibly" a code for having no cluster."""
    text = ids[at]
    if _SPORADIC_WORD.fullmatch(text):
        return "likely"
    if not _SPORADIC_NUMBER.fullmatch(text):
        return None
    # 99 after 98, or -2 beside -3, is ordinary numbering; so may 0 be, which no neighbour can show.
    if len(text) > 9 or (int(text) and str(int(text) - 1) in ids):
        return None
    return "likely" if sizes[at] == sizes.max() else "possibly"


def _first_similar(ids: list[str], exempt: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each ID, the first with the same words and numbers, whatever the marks around them."""
    text = "\n".join(ids)
    if not text.isascii():
        text = text.translate({ord(character): _usual_form(character) for character in set(text)})
    text = re.sub(r"[^\w\n]+", " ", text.casefold().replace("_", " "))
    text = re.sub(r"0(?<!\d0)0*(?=\d)", "", text)  # leading zeros
    text = re.sub(r" (?<!\d )| (?!\d)", "", text)  # a mark matters only between digits: 1-11 is not 11-1
    keys: list[str | int] = [*text.split("\n")]
    for at in np.flatnonzero(exempt | (np.array(keys, dtype=object) == "")).tolist():
        keys[at] = at
    _, group = factorize(keys)
    return np.unique(group, return_index=True)[1][group]


def _usual_form(character: str) -> str:
    """A character as another keyboard would type it: 4 for any script's four, and a mark for a footnote."""
    if character.isdecimal():
        return str(int(character))
    if unicodedata.decomposition(character).startswith("<super>"):
        return "*"
    return unicodedata.normalize("NFKC", character)
