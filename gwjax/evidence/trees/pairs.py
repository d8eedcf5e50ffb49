"""Files with a row for each link: on their own, or beside a line list as epicontacts and simulist have them."""

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gwjax.errors import InputError
from gwjax.evidence.reading.cluster_ids import scopes
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.rows import doubt_non_cases
from gwjax.evidence.trees.links import (
    CaseIds,
    Claim,
    case_columns,
    check_unique,
    ids_in,
    infectors_in,
    names_no_case,
    rule_for_bad_links,
    says_unknown,
)
from gwjax.io.column import Column
from gwjax.io.names import has_role, key, words
from gwjax.io.options import ReadOptions, option
from gwjax.io.table import Table
from gwjax.shapes import Flags, Integers

_OF_INFECTOR = re.compile(r"\b(infector|from|source|parent|donor)\b")
_OF_INFECTEE = re.compile(r"\b(infectee|to|target|recipient)\b")
_SHARE_OF_IDS = 0.7  # distinct IDs for each case, below which they are not meant to be unique
_SAYS_INFECTED = ("wascase", "iscase", "becamecase", "infected", "isinfected", "wasinfected", "transmission")
_NOT_INFECTED = "a contact who was not infected"


class LinkedRows(NamedTuple):
    """A line list, its cases' IDs, what each ID is unique within, and who is said to have infected them."""

    columns: Columns
    ids: list[str]
    scopes: list[Hashable]
    claims: list[Claim]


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
            columns.note(
                "case_ids_within_clusters",
                f"Case IDs repeat, so they were taken to start again in each {clusters.name!r}.",
            )
            return finer
    return places


def cases_of_pairs(columns: Columns, infectors: Column, infectees: Column) -> LinkedRows:
    """A line list of everyone in the pairs, with their IDs under `infectees`' name."""
    table, targets = columns.table, ids_in(infectees)
    columns.read_as("a link", "pairs")
    _condition_on_two_cases(columns)
    rows = np.flatnonzero(_are_transmissions(columns, infectors, infectees)).tolist()
    doubt_non_cases(columns)
    scope, listed = id_scopes(columns, targets), CaseIds(targets)
    as_infectee: dict[tuple[Hashable, str], int] = {}
    for row in rows:
        as_infectee.setdefault((scope[row], targets[row]), row)

    # One row may name several possible infectors, each of whom is then a case.
    said, keeps_unknown = infectors_in(infectors), rule_for_bad_links(columns) == "missing"
    as_infector: dict[tuple[Hashable, str], int] = {}
    linked: dict[tuple[Hashable, str], None] = {}
    links: dict[tuple[Hashable, str, str], int] = {}
    repeats, onward = [], set(said)
    for row in rows:
        for name in listed.named_in(said[row]):
            if name in listed or not names_no_case(name):
                as_infector.setdefault((scope[row], name), row)
                linked[scope[row], name] = None
            elif not (says_unknown(name) and (keeps_unknown or targets[row] in onward)):
                continue
            linked[scope[row], targets[row]] = None
            if links.setdefault((scope[row], name, targets[row]), row) != row:
                repeats.append(row)
    if not as_infector:
        raise InputError(f"{table.name} has no row with both an infector and a case that it infected.")
    _leave_out_rows(columns, [row for case, row in as_infectee.items() if case not in linked], repeats)

    place = {case: at for at, case in enumerate(linked)}
    own_row = np.array([as_infectee.get(case, -1) for case in linked])
    cases = table.select(np.where(own_row >= 0, own_row, [as_infector.get(case, -1) for case in linked]))
    infector_of_row = np.array([place.get(case, -1) for case in zip(scope, said, strict=True)])
    names, counterparts = _fill_in_infectors(
        columns, (infectors, infectees), cases.cells, own_row, infector_of_row
    )
    cases.cells[:, columns.all.index(infectees)] = [name for _, name in linked]
    line_list = columns.relaid(names, cases)
    line_list.rowless = own_row < 0
    for column in (
        infectors,
        *counterparts,
        *(taken for taken in columns.all if taken not in columns.unread),
    ):
        line_list.take(line_list.all[columns.all.index(column)])
    for role, column in (("case", infectees), *(("cluster", ids) for ids in columns.matches("cluster")[:1])):
        line_list.assign(role, line_list.all[columns.all.index(column)])
    claims = [
        Claim(place[within, case], name, table.where(row)) for (within, name, case), row in links.items()
    ]
    return LinkedRows(line_list, [case[1] for case in linked], [case[0] for case in linked], claims)


def cases_with_pairs(columns: Columns, table: Table) -> LinkedRows:
    """A line list, with the links that a table of pairs gives among its cases."""
    options = columns.options
    columns.applies("links_file", "links_infector_column", "links_case_column", "infector_column")
    pairs = Columns(
        table, ReadOptions(missing_values=options.missing_values, keep_values=options.keep_values)
    )
    infectors, infectees, case_ids = _matching_columns(columns, pairs)
    columns.assign("case", case_ids)
    columns.decide(links_infector_column=infectors.name, links_case_column=infectees.name)
    are_infections = _are_transmissions(pairs, infectors, infectees)
    rows, sources, targets = (
        np.flatnonzero(are_infections).tolist(),
        infectors_in(infectors),
        ids_in(infectees),
    )
    ids, unselected = ids_in(case_ids), set(ids_in(columns.before_selection(case_ids)))
    row_of = {name: row for row, name in enumerate(ids)}
    if strangers := [row for row in rows if targets[row] not in unselected]:
        pairs.warn(
            "links_dropped",
            f"{pairs.table.where(strangers[0])}: {targets[strangers[0]]!r} is not in {columns.table.name}, and was "
            f"taken for a contact who was not infected (such rows: {len(strangers):,}).",
            "Add any who are cases to the line list, or mark the others in a column 'was_case'.",
            cause="not_a_case",
            links=len(strangers),
            assumed=True,
        )
    columns.note("links_from_file", f"The links are those of {table.name}, matched to {case_ids.name!r}.")
    columns.notes += pairs.notes
    columns.warnings += pairs.warnings
    dropped = columns.ledger.links_dropped
    dropped[_NOT_INFECTED] += int((~are_infections).sum())
    dropped["to someone who is not among the cases"] += sum(targets[row] not in row_of for row in rows)
    kept = [row for row in rows if sources[row] and targets[row] in row_of]
    anywhere: list[Hashable] = [0] * len(ids)
    check_unique(columns, case_ids, anywhere, [""] * len(ids), {*sources, *targets})
    claims = [Claim(row_of[targets[row]], sources[row], pairs.table.where(row)) for row in kept]
    return LinkedRows(columns, ids, anywhere, claims)


def _matching_columns(columns: Columns, pairs: Columns) -> tuple[Column, Column, Column]:
    """The pairs' infectors and infectees, and the line list's IDs: of the likely columns, those that agree best."""
    options = columns.options

    def likely(setting: str, role: str) -> list[Column]:
        # The options for a single file serve too, unless the line list has that column.
        for name in (f"links_{setting}", setting):
            if (stated := getattr(options, name)) and (name != setting or not columns.lookup(stated)):
                return [pairs.named(stated, name)]
        return [*pairs.matches(role), *(column for column in pairs.unread if has_role(column.name, role))]

    infectors = likely("infector_column", "infector")
    infectees = likely("case_column", "infectee") or case_columns(pairs)
    if not (infectors and infectees):
        raise InputError(
            f"{pairs.table.name} has the columns {in_quotes(column.name for column in pairs.all)}. Name that of the "
            f"infectors with {option('links_infector_column')}, and that of the cases that they infected with "
            f"{option('links_case_column')}; or head them 'from' and 'to'."
        )
    # Any column whose texts all differ may hold IDs. Not so one of numbers, as ages could match by chance.
    unusual = [
        column
        for column in columns.unread
        if len(column.distinct[0]) == len(column.cells) and not column.is_numeric
    ]
    owns = case_columns(columns) + (
        [] if options.case_column and columns.lookup(options.case_column) else unusual
    )
    ids = {column: set(ids_in(column)) - {""} for column in (*infectors, *infectees, *owns)}

    def agreement(choice: tuple[Column, Column, Column]) -> int:
        return len(ids[choice[0]] & ids[choice[2]]) + len(ids[choice[1]] & ids[choice[2]])

    best = max(product(infectors, infectees, owns), key=agreement, default=None)
    if best is None or not agreement(best):
        raise InputError(
            f"{columns.table.name} has no column with the IDs of {pairs.table.name}, such as "
            f"{infectees[0].cells[0]!r}; name it with {option('case_column')}."
        )
    return pairs.take(best[0]), pairs.take(best[1]), best[2]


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
            columns.leave_out(flags != 1, _NOT_INFECTED)
            columns.assume(
                "contacts_left_out",
                f"Contacts who were not infected, by {column.name!r}, were left out: {(flags != 1).sum():,}.",
            )
    if len(nameless := np.flatnonzero(kept & ~infectees.known)):
        raise InputError(
            f"{columns.table.where(nameless[0])}: {infectors.cells[nameless[0]]!r} has no one under "
            f"{infectees.name!r}. Name the case; or, to record cases who infected nobody, give a line list with a "
            "row for each case and a column 'infector'." + columns.table.likewise(nameless)
        )
    return kept


def _leave_out_rows(columns: Columns, alone: list[int], repeats: list[int]) -> None:
    if alone:
        columns.leave_out(np.array(alone), "a case with no link")
        columns.warn(
            "cases_without_links_left_out",
            f"{columns.table.where(alone[0])} has a case with no infector who infected nobody (such cases: "
            f"{len(alone):,}). They were left out, as pairs are fitted as clusters of two or more.",
            f"If every case has a row, set {option('layout', 'line-list')}.",
            cases=len(alone),
            assumed=True,
        )
    if repeats:
        columns.leave_out(np.array(repeats), "a repeat of a link")
        columns.assume(
            "links_repeated", f"Rows that repeat a link, which was counted once: {len(repeats):,}."
        )


def _fill_in_infectors(
    columns: Columns,
    ids: tuple[Column, Column],
    cells: NDArray[np.object_],
    own_row: Integers,
    infector_of_row: Integers,
) -> tuple[list[str], list[Column]]:
    """Give each case what columns such as infector_age say of it, and nothing that a row says of another case.

    `cells` has a row for each case, and is changed in place. `own_row` is the row of the file in which each case is
    the infectee, and `infector_of_row` the case that each row names as its one infector; -1 if there is none.

    Returns the columns' new names, infectee_age becoming age, and the columns that were about infectors.
    """

    def as_infector(column: Column) -> NDArray[np.object_]:
        """Each case's value in the first of its rows as an infector that gives one."""
        rows = np.flatnonzero((infector_of_row >= 0) & column.known)
        cases, first = np.unique(infector_of_row[rows], return_index=True)
        values = np.full(len(own_row), "", object)
        values[cases] = column.cells[rows[first]]
        return values

    attributes = [column for column in columns.all if column not in ids]
    of_infector = {stem(column): column for column in attributes if is_of_infector(column)}
    of_cluster = [*columns.matches("cluster"), *columns.scoping.values()]
    in_options = [*columns.selecting, *columns.scoping.values(), *columns.covariates.values()]
    names, counterparts = [column.name for column in columns.all], []
    for column in attributes:
        at = columns.all.index(column)
        if column in of_cluster or column in of_infector.values():
            continue
        cells[own_row < 0, at] = ""
        if counterpart := of_infector.get(stem(column)):
            unknown = (own_row < 0) | ~column.known[own_row]
            cells[unknown, at] = as_infector(counterpart)[unknown]
            # An option may name either column, and means each case's own value.
            cells[:, columns.all.index(counterpart)] = cells[:, at]
            counterparts.append(counterpart)
        is_free = column in columns.unread and column not in in_options and not columns.lookup(stem(column))
        if is_of_infectee(column) and is_free:
            names[at] = stem(column)
    for column in of_infector.values():
        if column not in counterparts:  # infector_type alone is known of those who infected someone
            cells[:, columns.all.index(column)] = as_infector(column)
    return names, counterparts


def stem(column: Column) -> str:
    """A column's name without the word for whose it is."""
    return "_".join(_OF_INFECTEE.sub("", _OF_INFECTOR.sub("", words(column.name))).split())


def is_of_infector(column: Column) -> bool:
    """Whether a column, such as infector_age, is about a row's infector and not its own case."""
    return bool(_OF_INFECTOR.search(words(column.name)))


def is_of_infectee(column: Column) -> bool:
    return bool(_OF_INFECTEE.search(words(column.name)))


def _condition_on_two_cases(columns: Columns) -> None:
    columns.options = replace(columns.options, min_size=max(columns.options.min_size, 2))
    columns.assume(
        "read_as_pairs",
        f"{columns.table.name} was read as pairs, with a row per link. Pairs cannot show a cluster of one, so the "
        "fit is conditioned on at least two cases.",
        "A line list with the single cases would say more about R.",
    )
