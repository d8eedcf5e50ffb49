"""Reading who infected whom: as trees where a cluster's links can be used, and as final sizes elsewhere.

The steps are to find each case's ID and infector (`_linked_rows`), to match the one with the other (`links.resolve`),
to tell the clusters and their index cases, and to count them. What a case without a known infector is taken for
depends on the option `bad_links`: under "missing" it was infected by someone in its cluster, unless it is shown to be
an introduction; otherwise it is an index case, or leaves only its cluster's size known.
"""

import re
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.labelled import index_arguments
from gwjax.evidence.reading.cases import Cases, index_flags
from gwjax.evidence.reading.columns import Columns, in_quotes
from gwjax.evidence.reading.line_list import count_cases, is_one_cluster, read_cases
from gwjax.evidence.reading.readers import Match, Reader
from gwjax.evidence.records import NO_INFECTOR
from gwjax.evidence.sizes.read import censored_as_asked
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.trees.links import (
    NONE_FOUND,
    BadLinks,
    CaseIds,
    Claim,
    Infector,
    Links,
    case_columns,
    check_unique,
    code_for_nobody,
    ids_in,
    infectors_in,
    is_pairs,
    names_no_case,
    resolve,
    rule_for_bad_links,
    settle,
    unlisted,
)
from gwjax.evidence.trees.membership import (
    choose_index_cases,
    clusters_by_links,
    complete_cluster_ids,
    find_introductions,
)
from gwjax.evidence.trees.pairs import (
    LinkedRows,
    cases_of_pairs,
    cases_with_pairs,
    id_scopes,
    is_of_infectee,
    is_of_infector,
    stem,
)
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY, UNKNOWN
from gwjax.io.column import Column, factorize
from gwjax.io.dates import looks_like_date
from gwjax.io.names import has_role, is_of_tracing, key, words
from gwjax.io.options import option
from gwjax.io.table import read_table
from gwjax.shapes import Flags, Integers, split_by

_TREE_IDS = ("tree", "treeid")
_WHY_DROPPED = {
    Infector.ABSENT: "the infector is not among the cases",
    Infector.SEVERAL: "several possible infectors",
    Infector.ON_A_CYCLE: "on a cycle",
    Infector.ELSEWHERE: "the infector is in another cluster or was left out",
}
#: Transmission before symptoms can put an onset some days before the infector's, but seldom two weeks.
_MOST_DAYS_EARLY = 14


class LinksReader(Reader):
    holds, role, priority = "who infected whom", "infector", 3

    def match(self, columns: Columns) -> Match:
        options = columns.options
        if options.infector_column or options.links_file or options.layout == "pairs":
            return Match.NAMED
        if columns.table.links is not None:
            return Match.CONTENT if options.links or not columns.matches("cluster") else Match.NONE
        if (infectors := _infector_column(columns)) is None:
            return Match.NONE
        is_asked = options.links or options.bad_links in ("missing", "unknown")
        return Match.CONTENT if is_asked or _holds_pairs(columns, infectors) else Match.COLUMN_NAME

    def read(self, columns: Columns) -> tuple[Trees | Clusters, ...]:
        linked = _read_linked(columns)
        return linked.tables(censored_as_asked(columns, linked.clusters))

    def read_sizes(self, columns: Columns) -> Clusters:
        return censored_as_asked(columns, _read_linked(columns).clusters)

    def note_unused(self, columns: Columns, clusters: Clusters) -> None:
        if columns.table.links is not None and columns.options.links is None:
            remedy = f"To use it, which says more about k than sizes do, set {option('links', True)}."
            columns.note("evidence_not_used", "The table of contacts was not used.", remedy)
        if (infectors := _infector_column(columns)) is None:
            return
        setting, listed = option("infector_column", infectors.name), case_columns(columns)
        sources = ids_in(infectors)
        are_pairs = [
            is_pairs(sources, ids_in(case_ids)) and unlisted(sources, ids_in(case_ids)) for case_ids in listed
        ]
        if listed and all(are_pairs) and is_of_tracing(infectors.name) and not columns.options.layout:
            columns.warn(
                "infectors_not_counted",
                f"{columns.table.name}: each row was counted as one case, but the index cases in {infectors.name!r} "
                "seem to have no rows, and so were not counted.",
                f"If each row is a link, set {setting} and {option('layout', 'pairs')}. If it is a case, set "
                f"{option('layout', 'line-list')}.",
            )
        elif columns.options.links is None:
            finding = f"{infectors.name!r} was not used, but it may hold who infected whom."
            columns.note(
                "evidence_not_used", finding, f"That says more about k than sizes do: set {setting}."
            )

    def case_attributes(self, columns: Columns) -> list[str]:
        sided = [
            stem(column) for column in columns.unread if stem(column) != "_".join(words(column.name).split())
        ]
        return [name for name in sided if has_role(name, "age", "type")]


def _infector_column(columns: Columns) -> Column | None:
    """The column of infectors, if its name or its values leave no doubt that it is one."""
    for column in columns.matches("infector"):
        if is_of_tracing(column.name) and not has_role(column.name, "infectors"):
            return column
        named = {name for name in ids_in(column) if not names_no_case(name)}
        if columns.matches("infectee") and named and not all(map(looks_like_date, named)):
            return column
        if (
            has_role(column.name, "infectors") and column.known.all()
        ):  # every row says how many infectors it pools
            continue
        if any(2 * len(named & set(ids_in(cases))) > len(named) for cases in case_columns(columns)):
            return column
    return None


def _holds_pairs(columns: Columns, infectors: Column) -> bool:
    """Whether the rows are links although they have cluster IDs, so that counting rows would miss index cases."""
    if not (infectees := columns.matches("infectee")) or not columns.matches("cluster"):
        return False
    sources, targets = ids_in(infectors), ids_in(infectees[0])
    if not is_pairs(sources, targets) or code_for_nobody(sources, targets):
        return False
    if is_of_tracing(infectors.name) or stem(infectors).endswith("id"):
        return True
    # "from" and "to" may be places or days, unless they make one tree in most clusters.
    clusters = columns.matches("cluster")[0].cells.tolist()
    infected = set(zip(clusters, targets, strict=True))
    first = set(zip(clusters, sources, strict=True)) - infected
    return (
        not columns.matches("case")
        and len(infected) > 0.9 * len(targets)
        and len(first) < 1.1 * len(set(clusters))
    )


@dataclass(frozen=True)
class _Linked:
    """A file's clusters as final sizes, with the links of their cases."""

    columns: Columns
    clusters: Clusters
    cases: Cases
    #: For each case: its infector's place among the cases, NOBODY for an index case, or UNKNOWN.
    infector: Integers
    #: For each cluster, whether its links can be used.
    is_traced: Flags

    def tables(self, clusters: Clusters) -> tuple[Trees | Clusters, ...]:
        """The trees and the other clusters. `clusters` are these, of which more may have been censored since."""
        is_used = self.columns.options.links is not False
        is_tree = self.is_traced & ~clusters.censored & ~clusters.major & is_used
        is_link, ledger = self.infector >= 0, self.columns.ledger
        ledger.links_kept = int((is_link & is_tree[self.cases.cluster]).sum())
        ledger.links_dropped["the cluster counts by its size"] += int(is_link.sum()) - ledger.links_kept
        if is_used:
            self._note(is_tree)
        elif clusters.records.cases is not None:  # a forecast must not find them on record either
            listed = replace(clusters.records.cases, infector=np.full(len(is_link), NO_INFECTOR))
            clusters = clusters.with_records(replace(clusters.records, cases=listed))
        if not is_tree.any():
            return (clusters,)
        members = split_by(self.cases.cluster)
        place = np.zeros(len(self.infector), np.int64)
        for cases in members:
            place[cases] = np.arange(len(cases))
        within = np.where(is_link, place[np.maximum(self.infector, 0)], self.infector)
        chosen, sizes = [members[number] for number in np.flatnonzero(is_tree)], clusters.take(is_tree)
        trees = Trees(
            [within[cases].tolist() for cases in chosen],
            clusters.types,
            case_types=[self.cases.code[cases].tolist() for cases in chosen],
            classes=clusters.classes,
            min_size=sizes.min_size,
            covariates=sizes.covariates,
            labels=sizes.labels,
            notes=clusters.notes,
            period=clusters.period,
        ).with_records(sizes.records)
        return (trees,) if is_tree.all() else (trees, clusters.take(~is_tree).replace(notes=()))

    def _note(self, is_tree: Flags) -> None:
        columns, cases = self.columns, self.cases
        if is_tree.any():
            columns.note("trees", f"Clusters that count as trees: {is_tree.sum():,}.")
        if (unfinished := self.is_traced & ~is_tree).any():
            columns.assume(
                "unfinished_trees",
                f"Clusters that count as final sizes, as they have not ended: {cases.name(unfinished)}.",
            )
        if self.is_traced.all():
            return
        if rule_for_bad_links(columns) == "missing":
            cause, remedy = (
                "their index case is in doubt",
                "To keep their links, flag it in a column 'index'.",
            )
        else:
            cause, remedy = (
                "a link is unknown",
                f"To keep their other links, set {option('bad_links', 'missing')}.",
            )
        columns.assume(
            "trees_as_sizes",
            f"Clusters that count as final sizes, as {cause}: {cases.name(~self.is_traced)}. If some shapes of "
            "cluster are easier to trace, k is biased.",
            remedy,
            clusters=(~self.is_traced).sum(),
        )


def _read_linked(columns: Columns) -> _Linked:
    """A line list with infectors, a line list and its table of pairs, or pairs alone."""
    if not (columns.matches("cluster") or columns.options.one_cluster):
        for column in [column for column in columns.unread if key(column.name) in _TREE_IDS][:1]:
            columns.assign("cluster", column)
    columns.applies("links", "index_from")
    columns, ids, scopes, claims = _linked_rows(columns)
    links, are_missing = resolve(columns, ids, scopes, claims), rule_for_bad_links(columns) == "missing"

    has_ids = bool(columns.matches("cluster")) or is_one_cluster(columns)
    introduced = None if has_ids else find_introductions(columns, links, are_missing)
    if introduced is None:
        complete_cluster_ids(columns, ids, links)
    cases = read_cases(
        columns, None if introduced is None else clusters_by_links(columns, ids, links, introduced)
    )
    infector, status = _links_among(columns, ids, links, cases)

    is_root = np.isin(status, NONE_FOUND)
    _doubt_flags(columns, cases, status, only_flagged=has_ids or are_missing)
    if are_missing:
        is_index = (
            choose_index_cases(columns, cases, infector, status)
            if introduced is None
            else introduced[cases.row]
        )
        clusters, is_traced = count_cases(columns, cases, is_index), cases.any_by_cluster(is_index)
        if not (columns.matches("cluster") or columns.options.one_cluster):
            _check_pooling(columns, clusters, cases.any_by_cluster((infector == NOBODY) & ~is_index))
    else:
        # Under one cluster ID, a second case with no infector may be an index case or a lost link.
        n_roots = cases.tally(is_root).sum(axis=1)
        clusters = count_cases(columns, cases, is_root if not has_ids or (n_roots == 1).all() else None)
        is_traced = ~cases.any_by_cluster(~is_root & (infector == NOBODY)) & (n_roots == clusters.seeds)
        is_index = is_root & (is_traced | (not has_ids))[cases.cluster]
    clusters = _with_links(clusters, cases, infector, is_index, is_traced)

    _doubt_onsets(columns, ids, cases, infector)
    _doubt_infectors_attributes(columns)
    if columns.rowless is not None:
        _account_for_pairs(columns, clusters, columns.rowless[cases.row])
    infector = np.where((infector == NOBODY) & ~is_index, UNKNOWN, infector)
    return _Linked(columns, clusters, cases, infector, is_traced)


# Which columns hold the links.


def _linked_rows(columns: Columns) -> LinkedRows:
    options = columns.options
    has_own_infectors = options.infector_column and columns.lookup(options.infector_column)
    if options.links_file:
        if has_own_infectors:
            raise InputError(
                f"{option('infector_column')} and {option('links_file')} both say who infected whom; leave one out. "
                f"To name a column of the links file, use {option('links_infector_column')}."
            )
        return cases_with_pairs(columns, read_table(options.links_file, encoding=options.encoding))
    if columns.table.links is not None and not has_own_infectors:
        columns.decide(links=options.links is not False)
        return cases_with_pairs(columns, columns.table.links)

    infectors, case_ids = _id_columns(columns)
    if _rows_are_links(columns, infectors, case_ids):
        return cases_of_pairs(columns, infectors, case_ids)
    return _cases_with_infectors(columns, infectors, case_ids)


def _cases_with_infectors(columns: Columns, infectors: Column, case_ids: Column) -> LinkedRows:
    """A line list with a column of infectors. Rows that differ in nothing else are one case, listed again."""
    table, sources, ids = columns.table, infectors_in(infectors), ids_in(case_ids)
    scopes, first_row = id_scopes(columns, ids), np.arange(len(ids))
    if len(case_ids.distinct[0]) < len(ids) and rule_for_bad_links(columns) != "stop":
        others = np.delete(table.cells, columns.all.index(infectors), axis=1)
        alike = factorize(tuple(cells) if ids[row] else row for row, cells in enumerate(others))[1]
        first_row = np.unique(alike, return_index=True)[1][alike]
    is_first = first_row == np.arange(len(ids))
    place = (np.cumsum(is_first) - 1)[first_row].tolist()
    claims = [Claim(place[row], source, table.where(row)) for row, source in enumerate(sources) if source]
    if not claims:
        columns.warn(
            "no_links",
            f"{table.name}: {infectors.name!r} gives no case an infector.",
            f"Check that this is the right column, or name another with {option('infector_column')}.",
        )
    if len(repeats := np.flatnonzero(~is_first)):
        columns.leave_out(repeats, "a case listed again")
        columns.warn(
            "case_listed_again",
            f"{table.where(repeats[0])} lists {ids[repeats[0]]!r} again, and the case was counted once (such rows: "
            f"{len(repeats):,}).",
            "If these are different people, give each an ID of their own.",
            rows=len(repeats),
            assumed=True,
        )
        columns = columns.with_rows(is_first)
        ids, scopes = list(compress(ids, is_first)), list(compress(scopes, is_first))
        sources = list(compress(sources, is_first))
    listed = CaseIds(ids)
    linked = {name for claim in claims for name in listed.named_in(claim.infector)}
    check_unique(columns, columns.matches("case")[0], scopes, sources, linked)
    return LinkedRows(columns, ids, scopes, claims)


def _id_columns(columns: Columns) -> tuple[Column, Column]:
    """The infectors, and the cases' own IDs: of the likely columns, the one that names most infectors."""
    infectors, candidates = columns.find("infector"), case_columns(columns)
    if infectors is None or not candidates:
        what, role = ("infectors", "infector") if infectors is None else ("cases' own IDs", "case")
        raise InputError(
            f"{columns.table.name} has no column with the {what} among "
            f"{in_quotes(column.name for column in columns.all)}; name it with {option(f'{role}_column')}."
        )
    case_ids, named = candidates[0], set(ids_in(infectors)) - {""}
    if not has_role(case_ids.name, "infectee"):
        case_ids = max(candidates, key=lambda column: len(named.intersection(ids_in(column))))
    elif not columns.options.case_column:  # target_uuid goes with source_uuid, and not with source_visualid
        twins = [column for column in columns.unread if stem(column) == stem(infectors)]
        case_ids = next((column for column in twins if has_role(column.name, "infectee")), case_ids)
    return infectors, columns.assign("case", case_ids)


def _rows_are_links(columns: Columns, infectors: Column, case_ids: Column) -> bool:
    """Whether this is a file of pairs, and not a line list."""
    options, sources, ids = columns.options, ids_in(infectors), ids_in(case_ids)
    if options.layout or not is_pairs(sources, ids):
        return options.layout == "pairs"
    is_infectee = has_role(case_ids.name, "infectee") or (
        is_of_infectee(case_ids) and not has_role(case_ids.name, "case")
    )
    choice = f"Set {option('layout', 'pairs')} if a row is a link, or {option('layout', 'line-list')} if it is a case."
    if code := code_for_nobody(sources, ids):
        if is_infectee:
            problem = f"{columns.table.name}: the infector {code} may be a case, or stand for none."
            raise UnsettledError(f"{problem} {choice}", layout="line-list")
        return False
    absent, listed = sorted(unlisted(sources, ids)), set(ids)
    has_index_rows = any(name not in listed and names_no_case(name, or_code=True) for name in set(sources))
    if is_infectee or has_index_rows or not absent:
        return is_infectee
    if options.case_column and not has_role(case_ids.name, "case"):
        return True
    problem = f"every row has an infector, and these are not among the cases: {in_quotes(absent, most=5)}"
    raise UnsettledError(f"{columns.table.name}: {problem}. {choice}", layout="pairs")


# The links among the cases.


def _links_among(columns: Columns, ids: list[str], links: Links, cases: Cases) -> tuple[Integers, Integers]:
    """For each case: its known infector's place among the cases, or NOBODY; and what was said of its infector."""
    place = np.full(len(ids) + 1, NOBODY)  # the last entry is NOBODY's own
    place[cases.row] = np.arange(len(cases.row))
    infector, status = place[links.infector[cases.row]], links.status[cases.row]
    is_lost = (status == Infector.KNOWN) & (infector == NOBODY)  # its infector was left out, as by `as_of`
    if (crosses := (status == Infector.KNOWN) & ~is_lost & (cases.cluster[infector] != cases.cluster)).any():
        case = int(np.argmax(crosses))
        infectee, other = (
            f"{ids[cases.row[at]]!r}, in {cases.labels[cases.cluster[at]]}" for at in (case, infector[case])
        )
        example = f"{columns.table.where(cases.row[case])}: {infectee}, was infected by {other}."
        settle(
            columns,
            [BadLinks(Infector.ELSEWHERE, [example + columns.table.likewise(cases.row[crosses])], crosses)],
        )
    if is_lost.any():
        columns.warn(
            "links_dropped",
            f"{columns.table.where(cases.row[np.argmax(is_lost)])} has an infector who was left out, so the link was "
            f"dropped (such cases: {is_lost.sum():,}).",
            "Check the infector's date and cluster ID.",
            cause="left_out",
            cases=is_lost.sum(),
            assumed=True,
        )
    status[crosses | is_lost] = Infector.ELSEWHERE
    for cause, reason in _WHY_DROPPED.items():
        columns.ledger.links_dropped[reason] += int((status == cause).sum())
    return np.where(status == Infector.KNOWN, infector, NOBODY), status


def _doubt_flags(columns: Columns, cases: Cases, status: Integers, only_flagged: bool) -> None:
    """Warn where a column of index flags disagrees with the links."""
    if not (flags := columns.find("index")):
        return
    flagged, is_root = index_flags(flags)[cases.row], np.isin(status, NONE_FOUND)
    has_infector = ~is_root & (status != Infector.ELSEWHERE)
    disputed = cases.row[((flagged == 1) & has_infector) | ((flagged == 0) & is_root & (not only_flagged))]
    if len(disputed):
        columns.warn(
            "index_flags_disagree",
            f"{columns.table.where(disputed[0])}: {flags.name!r} and the links disagree on whether this is an index "
            f"case, and the links were followed.{columns.table.likewise(disputed)}",
            f"If a case with no infector was infected by someone in the file, set {option('bad_links', 'missing')}. "
            f"Otherwise correct one, or set {option('ignore_columns', [flags.name])}.",
            cases=len(disputed),
        )


def _with_links(
    clusters: Clusters, cases: Cases, infector: Integers, is_index: Flags, is_traced: Flags
) -> Clusters:
    """The clusters with their links on record. Where those can be used, they say best which are the index cases."""
    index = np.where(is_traced[:, None], cases.tally(is_index), clusters.index_by_label)
    records = clusters.records
    assert records.cases is not None, "a line list keeps its cases"
    listed = replace(
        records.cases,
        infector=np.where(infector == NOBODY, NO_INFECTOR, infector),
        is_index=np.where(is_traced[cases.cluster], is_index, records.cases.is_index & (infector == NOBODY)),
    )
    return clusters.replace(**index_arguments(index, len(clusters.types))).with_records(
        replace(records, cases=listed)
    )


# What may still be wrong.


def _check_pooling(columns: Columns, clusters: Clusters, has_missing_links: Flags) -> None:
    """Clusters that were pooled for want of IDs cannot each be conditioned on their size, or censored."""
    needs_sizes = (clusters.min_size > 1) | clusters.censored | clusters.major
    if (has_missing_links & (clusters.seeds > 1) & needs_sizes).any():
        raise InputError(
            f"{columns.table.name} has missing links and no cluster IDs, so its clusters cannot be told apart. But "
            "pairs, a minimum size and open clusters all need each cluster's size. Give cluster IDs with "
            f"{option('cluster_column')}, or set {option('bad_links', 'unknown')}."
        )


def _doubt_onsets(columns: Columns, ids: list[str], cases: Cases, infector: Integers) -> None:
    """Warn if cases fell ill long before their infectors, or if most did so before them at all."""
    linked = np.flatnonzero(infector != NOBODY)
    intervals = cases.days[linked] - cases.days[infector[linked]]
    if cases.onsets is None or not (is_early := intervals < 0).any():
        return
    column = cases.onsets.column
    is_reversed = is_early.sum() > max(int((intervals > 0).sum()), 2)
    # A case that was found by tracing back is reported long after those that it infected.
    are_onsets = not re.search("report|notif|diagnos|confirm", column.name.casefold())
    case = linked[np.nanargmin(intervals)]
    finding = (
        f"{columns.table.where(cases.row[case])}: by {column.name!r}, {ids[cases.row[case]]!r} fell ill "
        f"{-np.nanmin(intervals):,.0f} days before its infector, {ids[cases.row[infector[case]]]!r}. Cases that "
        f"fell ill before their infectors: {is_early.sum():,} of {len(linked):,}."
    )
    if is_reversed or (are_onsets and np.nanmin(intervals) < -_MOST_DAYS_EARLY):
        remedy = (
            f"Check these links and dates, the {option('date_order')}, and that infectors and infectees are not "
            f"swapped. If the dates are no onsets, set {option('ignore_columns', [columns.written_name(column)])}."
        )
        columns.warn("onset_before_infector", finding, remedy, cases=is_early.sum())
    else:
        columns.note("onset_before_infector", finding, cases=is_early.sum())


def _doubt_infectors_attributes(columns: Columns) -> None:
    """Warn if each case's type or date came from a column about its infector, with none about itself."""
    for setting in ("type_column", "date_column"):
        name = getattr(columns.options, setting)
        if not name or not is_of_infector(column := columns.named(name, setting)) or not stem(column):
            continue
        if columns.rowless is None:
            problem = "but each case was given the value in its own row"
        elif not any(other is not column and stem(other) == stem(column) for other in columns.all):
            problem = "so it is known only of cases who infected someone, which biases the fit"
        else:
            continue
        columns.warn(
            "attribute_of_infector",
            f"{columns.table.name}: {name!r} seems to describe the infector, {problem}.",
            f"Give {option(setting)} a column that describes the infected case.",
        )


def _account_for_pairs(columns: Columns, clusters: Clusters, is_rowless: Flags) -> None:
    """Pairs show an index case only if it infected someone, which for one index case is a minimum size."""
    columns.ledger.cases_without_a_row = int(is_rowless.sum())
    if is_rowless.any():
        columns.assume(
            "cases_without_a_row",
            f"Infectors with no row of their own, each counted as a case: {is_rowless.sum():,}.",
            cases=is_rowless.sum(),
        )
    if (several := clusters.seeds > 1).any():
        columns.warn(
            "pairs_with_several_index_cases",
            f"{columns.table.name}: {clusters.label(int(np.argmax(several)))} has several index cases (such clusters: "
            f"{several.sum():,}). Pairs cannot show those who infected nobody, and the fit does not allow for that, "
            "which overstates R.",
            "Give a line list with every case.",
        )
