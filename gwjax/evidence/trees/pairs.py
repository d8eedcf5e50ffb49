"""Files with a row for each link: on their own, or beside a line list as epicontacts and simulist have them."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from gwjax.errors import InputError
from gwjax.evidence.reading.cluster_ids import scopes
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.trees.links import Claim, case_columns, ids_in, means_nobody
from gwjax.io.column import Column, listed
from gwjax.io.names import key, words
from gwjax.io.options import ReadOptions, option
from gwjax.io.table import read_table
from gwjax.shapes import Flags

_OF_INFECTOR = re.compile(r"\b(infector|from|source|parent|donor)\b")
_OF_INFECTEE = re.compile(r"\b(infectee|to|target|recipient)\b")
_SHARE_OF_IDS = 0.7  # distinct IDs for each case, below which they are not meant to be unique
_SAYS_INFECTED = ("wascase", "iscase", "becamecase", "infected", "isinfected", "wasinfected", "transmission")


def id_scopes(columns: Columns, ids: list[str]) -> list[Hashable]:
    """What each row's IDs are unique within: `cluster_within`, and the cluster too if they start again in each."""
    within = scopes(columns)
    places: list[Hashable] = [0] * len(ids) if within is None else within[1].tolist()
    for clusters in columns.matches("cluster")[:1]:
        finer: list[Hashable] = list(zip(places, ids_in(clusters), strict=True))
        cases = {
            (place, cluster, name) for place, cluster, name in zip(places, finer, ids, strict=True) if name
        }
        # A case that is listed in two clusters is a fault, and must not pass for numbering that starts again.
        if len({(place, name) for place, _, name in cases}) < _SHARE_OF_IDS * len(cases):
            columns.notes.append(
                f"Case IDs repeat, so they were taken to start again in each {clusters.name!r}."
            )
            return finer
    return places


def cases_of_pairs(
    columns: Columns, infectors: Column, infectees: Column
) -> tuple[Columns, list[Hashable], list[Claim]]:
    """A line list of everyone in the pairs, with their IDs under `infectees`' name; their scopes; and the links."""
    table, sources, targets = columns.table, ids_in(infectors), ids_in(infectees)
    rows = np.flatnonzero(_are_transmissions(columns, infectors, infectees)).tolist()
    scope = id_scopes(columns, targets)
    as_infectee: dict[tuple[Hashable, str], int] = {}
    as_infector: dict[tuple[Hashable, str], int] = {}
    for row in rows:
        as_infectee.setdefault((scope[row], targets[row]), row)
    for row in rows:
        if (scope[row], sources[row]) not in as_infectee and means_nobody(sources[row], or_code=False):
            sources[row] = ""
        if sources[row]:
            as_infector.setdefault((scope[row], sources[row]), row)
    rows = [row for row in rows if sources[row]]
    linked = dict.fromkeys((scope[row], name) for row in rows for name in (sources[row], targets[row]))
    if not linked:
        raise InputError(f"{table.name} has no row with both an infector and a case that it infected.")
    _doubt_rows(
        columns,
        [row for case, row in as_infectee.items() if case not in linked],
        len(rows),
        len({(scope[row], sources[row], targets[row]) for row in rows}),
    )

    own_row = np.array([as_infectee.get(case, -1) for case in linked])
    infector_row = np.array([as_infector.get(case, -1) for case in linked])
    cases = table.select(np.where(own_row >= 0, own_row, infector_row))
    names, counterparts = _fill_in_infectors(
        columns, (infectors, infectees), cases.cells, own_row, infector_row
    )
    cases.cells[:, columns.all.index(infectees)] = [name for _, name in linked]
    line_list = columns.relaid(names, cases)
    for column in (infectors, *counterparts):
        line_list.take(line_list.all[columns.all.index(column)])
    for role, column in (("case", infectees), *(("cluster", ids) for ids in columns.matches("cluster")[:1])):
        line_list.assign(role, line_list.all[columns.all.index(column)])
    place = {case: at for at, case in enumerate(linked)}
    claims = [Claim(place[scope[row], targets[row]], sources[row], table.where(row)) for row in rows]
    return line_list, [case[0] for case in linked], claims


def claims_of_file(columns: Columns, path: str) -> tuple[Column, list[Claim]]:
    """The line list's column that a file of pairs refers to, and the links among its cases."""
    options = columns.options
    table = read_table(path, encoding=options.encoding)
    pairs = Columns(table, ReadOptions(missing_values=options.missing_values))
    infectors, infectees = (
        pairs.find("infector"),
        pairs.find("infectee") or next(iter(case_columns(pairs)), None),
    )
    if infectors is None or infectees is None:
        raise InputError(
            f"{table.name} has the columns {listed(column.name for column in pairs.all)}; head those with the "
            "infectors and the cases that they infected 'from' and 'to'."
        )
    rows = np.flatnonzero(_are_transmissions(pairs, infectors, infectees)).tolist()
    sources, targets = ids_in(infectors), ids_in(infectees)
    named = {*sources, *targets} - {""}
    shared = {column: len(named.intersection(ids_in(column))) for column in case_columns(columns)}
    if not any(shared.values()):
        raise InputError(
            f"{columns.table.name} has no column with the IDs of {table.name}, such as {targets[0]!r}; name it "
            f"with {option('case_column')}."
        )
    ids = max(shared, key=shared.__getitem__)
    row_of = {name: row for row, name in enumerate(ids_in(ids))}
    if strangers := [row for row in rows if targets[row] not in row_of]:
        pairs.warnings.append(
            f"{pairs.table.where(strangers[0])}: {targets[strangers[0]]!r} is not in {columns.table.name}, and was "
            f"taken for a contact who was not infected (such rows: {len(strangers):,}). Add any who are cases to "
            "the line list, or mark the others in a column 'was_case'."
        )
    columns.notes += [f"The links are those of {table.name}, matched to {ids.name!r}.", *pairs.notes]
    columns.warnings += pairs.warnings
    kept = [row for row in rows if sources[row] and targets[row] in row_of]
    return ids, [Claim(row_of[targets[row]], sources[row], pairs.table.where(row)) for row in kept]


def _are_transmissions(columns: Columns, infectors: Column, infectees: Column) -> Flags:
    """The rows in which someone was infected. A table of contacts also has those who were not."""
    kept = np.ones(len(infectees.cells), bool)
    for column in columns.unexplained():
        if key(column.name) in _SAYS_INFECTED:
            flags = columns.take(column).flags(yes=["case", "infected"], no=["contact", "not infected"])
            unsure = [text for text in column.distinct[0] if column.is_missing(text)]
            column.refuse(
                unsure,
                f"it must say whether the contact was infected. Fill it in, or choose rows with {option('where')}",
            )
            kept &= flags == 1
            columns.notes.append(
                f"Contacts who were not infected, by {column.name!r}, were left out: {(flags != 1).sum():,}."
            )
    if len(nameless := np.flatnonzero(kept & ~infectees.known)):
        raise InputError(
            f"{columns.table.where(nameless[0])}: {infectors.cells[nameless[0]]!r} has no one under "
            f"{infectees.name!r}. Name the case; or, to record cases who infected nobody, give a line list with a "
            "row for each case and a column 'infector'." + columns.table.likewise(nameless)
        )
    return kept


def _doubt_rows(columns: Columns, alone: list[int], n_links: int, n_distinct: int) -> None:
    if alone:
        columns.warnings.append(
            f"{columns.table.where(alone[0])} has a case with no infector who infected nobody (such cases: "
            f"{len(alone):,}). They were left out, as pairs are fitted as clusters of two or more; if every case "
            f"has a row, set {option('layout', 'line-list')}."
        )
    if n_distinct < n_links:
        columns.notes.append(f"Rows that repeat a link, which was counted once: {n_links - n_distinct:,}.")


def _fill_in_infectors(
    columns: Columns,
    ids: tuple[Column, Column],
    cells: np.ndarray,
    own_row: np.ndarray,
    infector_row: np.ndarray,
) -> tuple[list[str], list[Column]]:
    """Give each case what columns such as infector_age say of it, and nothing that a row says of another case.

    Returns the columns' new names, infectee_age becoming age, and the columns that were about infectors.
    """
    attributes = [column for column in columns.all if column not in ids]
    of_infector = {stem(column): column for column in attributes if _OF_INFECTOR.search(words(column.name))}
    of_cluster = [*columns.matches("cluster"), *columns.scoping.values()]
    in_options = [*columns.selecting, *columns.scoping.values(), *columns.covariates.values()]
    names, counterparts = [column.name for column in columns.all], []
    for column in attributes:
        at = columns.all.index(column)
        if column in of_cluster or column in of_infector.values():
            continue
        cells[own_row < 0, at] = ""
        if counterpart := of_infector.get(stem(column)):
            unknown = (infector_row >= 0) & ((own_row < 0) | ~column.known[own_row])
            cells[unknown, at] = counterpart.cells[infector_row[unknown]]
            counterparts.append(counterpart)
        is_free = column in columns.unread and column not in in_options and not columns.lookup(stem(column))
        if _OF_INFECTEE.search(words(column.name)) and is_free:
            names[at] = stem(column)
    for column in of_infector.values():
        if (
            column not in counterparts
        ):  # such as infector_type alone: it is known of those who infected someone
            cells[:, columns.all.index(column)] = np.where(infector_row >= 0, column.cells[infector_row], "")
    return names, counterparts


def stem(column: Column) -> str:
    """A column's name without the word for whose it is."""
    return "_".join(_OF_INFECTEE.sub("", _OF_INFECTOR.sub("", words(column.name))).split())


def with_pairs_minimum(columns: Columns) -> None:
    columns.options = replace(columns.options, min_size=max(columns.options.min_size, 2))
    columns.notes.append(
        f"{columns.table.name} was read as pairs, with a row per link. Pairs cannot show a cluster of one, so the "
        "fit is conditioned on at least two cases. A line list with the single cases would say more about R."
    )
