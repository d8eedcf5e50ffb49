"""Which cluster each case of a line list belongs to, and the IDs that leave this in doubt."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.cases import Cases
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.io.column import Column, factorize
from gwjax.io.dates import Days, read_days, years_of
from gwjax.io.names import fold, words
from gwjax.io.options import option
from gwjax.shapes import Flags, Floats, Integers

LEFT_OUT = -1

_SPORADIC_WORD = re.compile(
    r"sporadic.*|single(ton)?( case)?s?|isolated|unlinked|unclustered|unique|none|no|no cluster|not linked",
    re.I,
)
_SPORADIC_NUMBER = re.compile(r"0+|-\d+|9{2,}")


def assign_clusters(columns: Columns, column: Column) -> tuple[Integers, list[str]]:
    """Each row's cluster, numbered in order of appearance or LEFT_OUT, and the clusters' labels.

    Raises:
        InputError: with every doubt at once, so that one more run settles them all.
    """
    columns.applies("blank_ids", "sporadic_ids", "similar_ids", "cluster_within")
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
        columns.warn(
            "sporadic_id_absent",
            f"No case has the ID {in_quotes(sorted(absent))}, which {option('sporadic_ids')} names.",
        )
    if sporadic.any():
        columns.assume(
            "sporadic_ids",
            f"Cases with a sporadic ID were each read as a cluster: {sizes[sporadic].sum():,}.",
        )
    elif options.sporadic_ids is None:
        for at in np.flatnonzero((sizes > 1) & ~blank).tolist():
            if sure := _stands_for_sporadic(ids, sizes, at):
                finding = column.fault(spelling[at], f"its {sizes[at]:,} cases may be unrelated")
                advice = (
                    f"Set {option('sporadic_ids', [ids[at]])} if each stands alone, or "
                    f"{option('sporadic_ids', ['none'])} if they are one cluster."
                )
                if sure == "likely":
                    doubts.append(f"{finding} {advice}")
                    likely_sporadic.append(ids[at])
                    remedy["sporadic_ids"] = likely_sporadic
                else:
                    columns.warn("cluster_id_may_be_sporadic", finding, advice)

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
        columns.assume(
            "similar_ids",
            f"Similar IDs were {'merged' if options.similar_ids == 'merge' else 'kept apart'}: {pairs}.",
        )
    if doubts:
        raise UnsettledError("\n".join(doubts), **remedy)
    if rounded := next(
        (text for text in written if "E+" in text and re.fullmatch(r"[\d.,]+E\+\d+", text)), None
    ):
        columns.warn(
            "id_rounded", column.fault(rounded, "a spreadsheet may have rounded different IDs to this")
        )

    if options.similar_ids == "merge":
        codes = group[codes]
    if blank.any():
        fate = {"separate": "each read as a cluster", "above": "joined to the row above", "drop": "left out"}
        columns.assume(
            "blank_ids",
            f"Cases with no cluster ID were {fate[str(options.blank_ids)]}: {sizes[blank].sum():,}.",
        )
    return _number(columns, ids, codes, blank, sporadic)


def _number(
    columns: Columns,
    ids: list[str],
    codes: Integers,
    blank: Flags,
    alone: Flags,
) -> tuple[Integers, list[str]]:
    table, rule, rows = columns.table, columns.options.blank_ids, np.arange(len(codes))
    if rule == "above":
        if blank[codes[0]]:
            raise InputError(f"{table.where(0)} has no cluster ID and no case above it; give it an ID.")
        codes = codes[np.maximum.accumulate(np.where(blank[codes], 0, rows))]
    kept = ~blank[codes] if rule == "drop" else np.ones(len(codes), bool)
    columns.leave_out(~kept, "no cluster ID")
    if not kept.any():
        raise InputError(f"{table.name} has no case with a cluster ID; check {option('cluster_column')}.")
    names, scope = scopes(columns) or ([], np.zeros_like(codes))
    # A case that stands alone takes a negative code of its own, made from its row.
    cluster_codes = np.where((blank | alone)[codes], ~rows, scope * len(ids) + codes)[kept]
    distinct, first, numbers = np.unique(cluster_codes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    cluster = np.full(len(codes), LEFT_OUT)
    cluster[kept] = np.argsort(order)[numbers]
    within = [f" in {name}" for name in names] or [""]
    if names:
        columns.note(
            "cluster_ids_within",
            f"Cluster IDs were taken to be unique only within {in_quotes(columns.scoping)}.",
        )
    return cluster, [
        table.where(~code) if code < 0 else f"cluster {ids[code % len(ids)]}{within[code // len(ids)]}"
        for code in distinct[order].tolist()
    ]


def _plain(ids: Sequence[str]) -> list[str]:
    """IDs without the ".0" that a spreadsheet adds. They are not parsed, since 1.1 and 1.10 differ."""
    text = "\n".join(ids)  # as one text, since a call for each ID costs seconds on a large file
    return re.sub(r"\n(-?\d+)[.,]00?(?=\n)", r"\n\1", f"\n{text}\n").split("\n")[1:-1]


def _stands_for_sporadic(ids: list[str], sizes: Integers, at: int) -> str | None:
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


def _first_similar(ids: list[str], exempt: Flags) -> Integers:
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


# Hardly any cluster spans two of the first kind; many may span two of the second.
_APART = re.compile(
    r"\b(country|nation|pays|pais|iso3?|study|dataset"
    r"|pathogen|disease|virus|subtype|outbreak|epidemic)\b"
)
_PLACE_OR_TIME = re.compile(
    r"\b(state|province|region|district|county|city|town|village|site|hospital|facility|school|area|zone"
    r"|location|place|prefecture|governorate|jurisdiction|adm(in)? ?\d|year|yr|season|wave|period|phase|month)\b"
)
_ABOUT_A_PERSON = re.compile(
    r"\b(birth|born|origin|travel(led)?|visited"
    r"|exposure|citizenship|sex|gender|age|outcome)\b"
)
_YEAR = re.compile(r"((onset|report(ing)?|calendar|epi) )?(year|yr)( of (onset|report))?")
_CLOSE, _FAR = 60, 180  # days between one case of a cluster and the next
_DENSE = 0.8


def scopes(columns: Columns) -> tuple[list[str], Integers] | None:
    """The places or times within which IDs are unique, as `cluster_within` says, and each row's."""
    parts = [_levels(columns, name, column) for name, column in columns.scoping.items()]
    if not parts:
        return None
    columns.applies("cluster_within", "date_order")
    distinct, codes = factorize(zip(*parts, strict=True))
    return [", ".join(levels) for levels in distinct], codes


def _levels(columns: Columns, name: str, column: Column) -> NDArray[np.object_]:
    texts, codes = column.distinct
    if not columns.lookup(name):  # year(onset)
        from_dates = years_of(read_days(column, columns.options.date_order))
        column = column.with_cells("" if np.isnan(year) else f"{year:.0f}" for year in from_dates)
        texts, codes = column.distinct
    are_codes = all(len(text) == 2 and text.isupper() for text in texts if text)  # NA may be Namibia
    unknown = [text for text in texts if column.is_missing(text) and not (text and are_codes)]
    column.refuse(unknown, f"{option('cluster_within')} needs it to tell which cluster the case is in")
    spellings = {fold(text): text for text in reversed(texts)}
    return np.array([spellings[fold(text)] for text in texts], object)[codes]


def doubt_reused_ids(columns: Columns, cases: Cases) -> None:
    """Warn if the cases that share an ID are too far apart in place or time to be one cluster."""
    if columns.options.cluster_within == ("none",) or len(cases.labels) == len(cases.row):
        return
    dates, days = cases.onsets if cases.onsets and cases.onsets.days.on_calendar else (None, None)
    gaps = np.full(len(cases.labels), np.nan) if days is None else _longest_gaps(cases, days)
    suspects = {}
    for column in columns.all:
        if _could_scope(columns, column) and (spanning := _reused_across(column, cases, gaps)).any():
            suspects[column.name] = spanning
    if dates and days and not suspects and (spanning := _reused_over_time(cases, days, gaps)).any():
        suspects[f"year({dates.name})"] = spanning
    if not suspects:
        return
    name, spanning = next(iter(suspects.items()))
    example = int(np.argmax(spanning))
    if column_named := columns.lookup(name):
        values = dict.fromkeys(column_named.cells[cases.row[cases.cluster == example]])
        evidence = f"spans several values of {in_quotes(suspects)} ({in_quotes(values, most=3)})"
    else:
        evidence = f"has {gaps[example]:,.0f} days between one case and the next"
    columns.warn(
        "cluster_ids_reused",
        f"{columns.table.name}: {cases.labels[example]} {evidence}, so one ID may have been used for different "
        f"clusters. Such IDs, each read as one cluster: {cases.name(spanning)}.",
        f"Set {option('cluster_within', [name])} to split them, or {option('cluster_within', ['none'])} if "
        "they are right.",
    )


def _could_scope(columns: Columns, column: Column) -> bool:
    """A column named for a place or a time, or one by which the rows come in blocks."""
    name = words(column.name)
    is_free = column in columns.unread or _YEAR.fullmatch(name) or column in columns.covariates.values()
    if not is_free or columns.is_ignored(column) or _ABOUT_A_PERSON.search(name):
        return False
    if _APART.search(name) or _PLACE_OR_TIME.search(name):
        return True
    sample = column.cells[:2000]
    blocks = 1 + int((sample[1:] != sample[:-1]).sum())
    return blocks == len(set(sample)) and 3 * blocks <= len(sample)


def _reused_across(column: Column, cases: Cases, gaps: Floats) -> Flags:
    """The clusters that span values of a column, if that is suspect; otherwise none."""
    texts, codes = column.distinct
    known = column.known[cases.row]
    levels = factorize(map(fold, texts))[1][codes][cases.row]
    low, high = cases.extremes(levels, known)
    spanning, name = low != high, words(column.name)
    if not spanning.any() or _starts_again(cases, levels, known):
        return spanning
    if _YEAR.fullmatch(name) and column.is_numeric:
        years = np.nan_to_num(column.numbers()[cases.row]).astype(np.int64)
        first, last = cases.extremes(years, years > 0)
        distinct_years = np.bincount(
            np.unique(np.c_[cases.cluster, years][years > 0], axis=0)[:, 0], minlength=len(gaps)
        )
        skips_a_year = (last - first >= distinct_years) & (distinct_years > 0)
        return skips_a_year & (not _is_slow(gaps))
    if _APART.search(name):
        return spanning & ~(gaps <= _CLOSE)
    return spanning & (gaps > _FAR) & (not _is_slow(gaps))


def _reused_over_time(cases: Cases, days: Days, gaps: Floats) -> Flags:
    years = years_of(days)[cases.row]
    known = ~np.isnan(years)
    levels = np.where(known, years - np.nanmin(years), 0).astype(np.int64)
    first, last = cases.extremes(levels, known)
    suspect = (gaps > _FAR) & (first != last)
    if suspect.any() and (not _is_slow(gaps) or _starts_again(cases, levels, known)):
        return suspect
    return np.zeros_like(suspect)


def _starts_again(cases: Cases, levels: Integers, known: Flags) -> bool:
    """Whether at least two levels each number their clusters from the first ID, with few gaps."""
    labels = np.array(cases.labels)
    ranks = np.argsort(np.lexsort((labels, np.strings.str_len(labels))))[cases.cluster]
    if len(set(levels[known & (ranks == 0)])) < 2:
        return False
    level, rank = np.divmod(np.unique((levels * len(labels) + ranks)[known]), len(labels))
    _, first, count = np.unique(level, return_index=True, return_counts=True)
    from_the_start = (rank[first] == 0) & (count >= _DENSE * (rank[first + count - 1] + 1))
    return int((from_the_start & (count > 1)).sum()) > 1


def _longest_gaps(cases: Cases, days: Days) -> Floats:
    """Each cluster's longest wait between cases; NaN unless two of them have dates."""
    values = days.values[cases.row]
    order = np.lexsort((values, cases.cluster))
    same = np.diff(cases.cluster[order]) == 0
    gaps = np.full(len(cases.labels), np.nan)
    np.fmax.at(gaps, cases.cluster[order][1:][same], np.diff(values[order])[same])
    return gaps


def _is_slow(gaps: Floats) -> bool:
    """Whether long waits are usual, as they are in tuberculosis."""
    known = gaps[~np.isnan(gaps)]
    return len(known) >= 5 and bool(np.median(known) > _CLOSE)
