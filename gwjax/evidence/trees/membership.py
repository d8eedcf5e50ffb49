"""Where a file has links: which cluster each case is in, and which cases are introductions."""

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.cases import Cases, index_flags
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.line_list import Membership, is_one_cluster, stated_seeds
from gwjax.evidence.trees.links import (
    NONE_FOUND,
    Infector,
    Links,
    rule_for_bad_links,
)
from gwjax.evidence.trees.tree import NOBODY
from gwjax.io.column import BLANK, factorize
from gwjax.io.options import option
from gwjax.shapes import Flags, Floats, Integers, split_by


def find_introductions(columns: Columns, links: Links, are_missing: bool) -> Flags:
    """With no cluster IDs: the rows of the cases that were infected outside the data."""
    status, name = links.status, columns.table.name
    is_root = np.isin(status, NONE_FOUND)
    advice = (
        f"If only some came from outside, flag them in a column 'index', or set {option('introductions')}."
    )
    if not are_missing:
        if (unknown := np.flatnonzero(status == Infector.UNKNOWN)).size:
            columns.warn(
                "unknown_infectors_as_introductions",
                f"{columns.table.where(unknown[0])} has an unknown infector, and such a case was read as an index case "
                f"(such cases: {len(unknown):,}). If it belongs to another cluster, R is underestimated.",
                f"If someone in the file infected it, set {option('bad_links', 'missing')}. If not, leave it blank.",
                cases=len(unknown),
                assumed=True,
            )
        finding = f"The clusters follow from the links. Cases with no infector, each an index case: {is_root.sum():,}."
        columns.assume(
            "clusters_from_links", finding, advice if is_root.sum() > 1 and columns.rowless is None else ""
        )
        return is_root

    if flags := columns.find("index"):
        introduced, sign = is_root & (index_flags(flags) == 1), f"flagged in {flags.name!r}"
    elif (status == Infector.OUTSIDE).any():
        introduced, sign = status == Infector.OUTSIDE, "whose infector is a word such as 'imported'"
    else:
        introduced, sign = status == Infector.BLANK, "whose infector is blank"
        if introduced.sum() > 1 and columns.rowless is None and not (status == Infector.UNKNOWN).any():
            columns.warn(
                "blank_infectors_as_introductions",
                f"{name}: each case whose infector is blank was taken for an introduction: {introduced.sum():,} of "
                f"{len(status):,}. That makes R too low if their infectors were only not found.",
                advice,
                cases=introduced.sum(),
                assumed=True,
            )
            return introduced
    if not introduced.any():
        raise InputError(
            f"{name} shows no case that was infected outside it. Flag such cases in a column 'index', or give their "
            f"number with {option('introductions')}."
        )
    columns.assume("introductions", f"The introductions are the cases {sign}: {introduced.sum():,}.")
    return introduced


def clusters_by_links(columns: Columns, ids: list[str], links: Links, introduced: Flags) -> Membership:
    """The sets of linked cases. If some set has no introduction, its infector may be anyone of its group."""
    origins, cluster = factorize(links.origin.tolist())
    is_attached = np.bincount(cluster, introduced) > 0
    is_stray = np.isin(links.status, NONE_FOUND) & ~introduced
    if rule_for_bad_links(columns) != "missing" or (is_attached.all() and not is_stray.any()):
        return cluster, [
            f"cluster of {ids[row] or f'row {columns.table.row_numbers[row]}'}" for row in origins
        ]

    by_group = [*columns.scoping.values(), *columns.covariates.values()]
    groups, cluster = factorize(
        tuple(column.cells[row] for column in by_group) for row in links.origin.tolist()
    )
    labels = [f"the cases with {', '.join(group)}" if group else "the outbreak" for group in groups]
    if len(lacking := np.flatnonzero(np.bincount(cluster, introduced) == 0)):
        raise InputError(
            f"{columns.table.name}: {labels[lacking[0]]} include no introduction, so who infected them cannot be "
            f"inferred. Give cluster IDs with {option('cluster_column')}, or set {option('bad_links', 'unknown')}."
        )
    return cluster, labels


def complete_cluster_ids(columns: Columns, ids: list[str], links: Links) -> None:
    """Cases with no cluster ID take that of the cases to which they are linked; or, if `separate`, a new one."""
    options = columns.options
    if (
        is_one_cluster(columns)
        or options.blank_ids in ("above", "drop")
        or not (column := columns.find("cluster"))
    ):
        return
    is_sporadic = np.isin(column.cells, [text for text in options.sporadic_ids or () if text != "none"])
    lacking, cells, filled = ~column.known | is_sporadic, column.cells.copy(), 0
    for rows in split_by(factorize(links.origin.tolist())[1]) if lacking.any() else ():
        stated = set(cells[rows[~lacking[rows]]])
        if len(rows) > 1 and not stated and (options.blank_ids == "separate" or is_sporadic[rows].all()):
            stated = {f"of {ids[links.origin[rows[0]]]}"}
        if len(stated) == 1:
            cells[rows[lacking[rows]]] = stated.pop()
            filled += int(lacking[rows].sum())
    if filled:
        columns.assign("cluster", column.with_cells(cells))
        columns.assume(
            "cluster_ids_from_links", f"Cases with no cluster ID, placed by their links: {filled:,}."
        )


def choose_index_cases(columns: Columns, cases: Cases, infector: Integers, status: Integers) -> Flags:
    """Where links are missing: in each cluster the marked cases without an infector, or else the earliest.

    A cluster in which that leaves a choice has none.
    """
    is_candidate = (infector == NOBODY) & (status != Infector.SEVERAL)
    is_marked = is_candidate & (status == Infector.OUTSIDE)
    if flags := columns.find("index"):
        is_flagged = is_candidate & (index_flags(flags)[cases.row] == 1)
        is_marked = np.where(cases.any_by_cluster(is_flagged)[cases.cluster], is_flagged, is_marked)
    stated = stated_seeds(columns, cases)
    wanted = np.where(stated == BLANK, np.maximum(cases.tally(is_marked).sum(axis=1), 1), stated)
    days, is_index = _onsets_or_bounds(cases, infector), np.zeros(len(status), bool)
    is_by_number = bool(columns.options.introductions and is_one_cluster(columns))
    for members, count in zip(split_by(cases.cluster), wanted.tolist(), strict=True):
        found = members[is_candidate[members]]
        # Without all the dates, a blank is likelier an index case than a case with an absent or unknown infector.
        order = (
            days[found]
            if not np.isnan(days[found]).any() or is_by_number
            else status[found] > Infector.OUTSIDE
        )
        ranked = sorted(zip(~is_marked[found], np.nan_to_num(order, nan=np.inf), found, strict=True))
        is_tied = len(ranked) > count and ranked[count - 1][:2] == ranked[count][:2]
        if len(ranked) >= count and (is_by_number or not is_tied):
            is_index[[case for *_, case in ranked[:count]]] = True
        if is_by_number:
            _note_introductions(columns, cases.row[is_index], len(ranked), count, is_tied)
    return is_index


def _onsets_or_bounds(cases: Cases, infector: Integers) -> Floats:
    """Each case's onset; for one with no date, just before that of the first case that it infected."""
    first_infected = np.full(len(infector) + 1, np.nan)
    np.fmin.at(first_infected, infector, cases.days)
    return np.where(np.isnan(cases.days), first_infected[:NOBODY] - 0.5, cases.days)


def _note_introductions(columns: Columns, rows: Integers, candidates: int, count: int, is_tied: bool) -> None:
    if candidates < count:
        raise InputError(
            f"{option('introductions', count)} is more than the cases of {columns.table.name} that have no "
            f"infector: {candidates:,}. Lower it."
        )
    named = in_quotes(columns.matches("case")[0].cells[rows], most=5)
    finding = f"The introductions are the earliest of the {candidates:,} cases with no infector: {named}."
    if is_tied:
        finding += " The dates do not settle that, so the order of the rows did."
    remedy = "To choose others, flag them in a column 'index'." if is_tied else ""
    (columns.warn if is_tied else columns.assume)("introductions", finding, remedy, cases=count, assumed=True)
