"""Cluster IDs that start again in each place or year, and so would join unrelated cases."""

import re

import numpy as np
from numpy.typing import NDArray

from gwjax.evidence.reading.cases import Cases
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.onsets import onsets_if_clear
from gwjax.io.column import Column, factorize, listed
from gwjax.io.dates import Days, read_days, years_of
from gwjax.io.names import fold, words
from gwjax.io.options import option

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


def scopes(columns: Columns) -> tuple[list[str], NDArray[np.intp]] | None:
    """The places or times within which IDs are unique, as `cluster_within` says, and each row's."""
    parts = [_levels(columns, name, column) for name, column in columns.scoping.items()]
    if not parts:
        return None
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
    found = onsets_if_clear(columns)
    dates, days = found if found and found[1].on_calendar else (None, None)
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
        evidence = f"spans several values of {listed(suspects)} ({listed(values, most=3)})"
    else:
        evidence = f"has {gaps[example]:,.0f} days between one case and the next"
    columns.warnings.append(
        f"{columns.table.name}: {cases.labels[example]} {evidence}, so one ID may have been used for different "
        f"clusters. Such IDs, each read as one cluster: {cases.name(spanning)}. Set "
        f"{option('cluster_within', [name])} to split them, or {option('cluster_within', ['none'])} if they "
        "are right."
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


def _reused_across(column: Column, cases: Cases, gaps: NDArray[np.float64]) -> NDArray[np.bool_]:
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


def _reused_over_time(cases: Cases, days: Days, gaps: NDArray[np.float64]) -> NDArray[np.bool_]:
    years = years_of(days)[cases.row]
    known = ~np.isnan(years)
    levels = np.where(known, years - np.nanmin(years), 0).astype(np.int64)
    first, last = cases.extremes(levels, known)
    suspect = (gaps > _FAR) & (first != last)
    if suspect.any() and (not _is_slow(gaps) or _starts_again(cases, levels, known)):
        return suspect
    return np.zeros_like(suspect)


def _starts_again(cases: Cases, levels: NDArray[np.int64], known: NDArray[np.bool_]) -> bool:
    """Whether at least two levels each number their clusters from the first ID, with few gaps."""
    labels = np.array(cases.labels)
    ranks = np.argsort(np.lexsort((labels, np.strings.str_len(labels))))[cases.cluster]
    if len(set(levels[known & (ranks == 0)])) < 2:
        return False
    level, rank = np.divmod(np.unique((levels * len(labels) + ranks)[known]), len(labels))
    _, first, count = np.unique(level, return_index=True, return_counts=True)
    from_the_start = (rank[first] == 0) & (count >= _DENSE * (rank[first + count - 1] + 1))
    return int((from_the_start & (count > 1)).sum()) > 1


def _longest_gaps(cases: Cases, days: Days) -> NDArray[np.float64]:
    """Each cluster's longest wait between cases; NaN unless two of them have dates."""
    values = days.values[cases.row]
    order = np.lexsort((values, cases.cluster))
    same = np.diff(cases.cluster[order]) == 0
    gaps = np.full(len(cases.labels), np.nan)
    np.fmax.at(gaps, cases.cluster[order][1:][same], np.diff(values[order])[same])
    return gaps


def _is_slow(gaps: NDArray[np.float64]) -> bool:
    """Whether long waits are usual, as they are in tuberculosis."""
    known = gaps[~np.isnan(gaps)]
    return len(known) >= 5 and bool(np.median(known) > _CLOSE)
