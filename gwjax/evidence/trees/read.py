"""Cases with who infected whom, as trees where a cluster's links are all known and as final sizes elsewhere."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from gwjax.errors import InputError, UnsettledError
from gwjax.evidence.reading.cases import Cases, index_flags
from gwjax.evidence.reading.columns import Columns
from gwjax.evidence.reading.line_list import count_cases, read_cases
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.trees.links import (
    Claim,
    Links,
    case_columns,
    check_unique,
    code_for_nobody,
    ids_in,
    is_pairs,
    means_nobody,
    resolve,
    settle,
)
from gwjax.evidence.trees.pairs import cases_of_pairs, claims_of_file, id_scopes, with_pairs_minimum
from gwjax.evidence.trees.table import Trees
from gwjax.evidence.trees.tree import NOBODY
from gwjax.io.column import Column, listed
from gwjax.io.names import has_role, key
from gwjax.io.options import option
from gwjax.shapes import Flags, Integers, split_by

_TREE_IDS = ("tree", "treeid")
_SAYS_UNKNOWN = {"?", "??", "unk", "unknown", "not known", "nk"}


@dataclass(frozen=True)
class Linked:
    """A file's clusters as final sizes, with the links of their cases."""

    clusters: Clusters
    cases: Cases
    #: For each case, its infector's place among the cases, or NOBODY.
    infector: Integers
    #: For each cluster, whether its links are all known, and may be used.
    is_traced: Flags

    def split(self, clusters: Clusters) -> tuple[Trees | Clusters, ...]:
        """The trees and the other clusters. `clusters` are these, of which more may have been censored since."""
        is_tree = self.is_traced & ~clusters.censored & ~clusters.major
        if not is_tree.any():
            return (clusters,)
        members = split_by(self.cases.cluster)
        place = np.full(len(self.infector) + 1, NOBODY)  # the last entry is NOBODY's own
        for cases in members:
            place[cases] = np.arange(len(cases))
        chosen = [members[number] for number in np.flatnonzero(is_tree)]
        sizes = clusters.take(is_tree)
        trees = Trees(
            [place[self.infector[cases]].tolist() for cases in chosen],
            clusters.types,
            case_types=[self.cases.code[cases].tolist() for cases in chosen],
            classes=clusters.classes,
            min_size=sizes.min_size,
            covariates=sizes.covariates,
            labels=sizes.labels,
            notes=(*clusters.notes, *self._notes(is_tree)),
            warnings=clusters.warnings,
            period=clusters.period,
        )
        return (trees,) if is_tree.all() else (trees, clusters.take(~is_tree).replace(notes=(), warnings=()))

    def _notes(self, is_tree: Flags) -> list[str]:
        notes = [f"Clusters that count as trees, as all their links are known: {is_tree.sum():,}."]
        if (unfinished := self.is_traced & ~is_tree).any():
            notes.append(
                f"Clusters that count as final sizes, as they have not ended: {self.cases.name(unfinished)}."
            )
        if not self.is_traced.all():
            notes.append(
                f"Clusters that count as final sizes, as a link is unknown: {self.cases.name(~self.is_traced)}. "
                f"If some shapes of cluster are easier to trace, k is biased; compare with {option('links', False)}."
            )
        return notes


def read_linked(columns: Columns) -> Linked:
    """A line list with infectors, a line list and its file of pairs, or pairs alone."""
    if not columns.matches("cluster"):
        for column in [column for column in columns.unread if key(column.name) in _TREE_IDS][:1]:
            columns.assign("cluster", column)
    given = columns
    columns, ids, scopes, claims = _read_claims(columns)
    links = resolve(columns, ids, scopes, claims)
    has_ids, are_pairs = bool(columns.matches("cluster")), columns is not given
    if not has_ids:
        _cluster_by_links(columns, ids, links)
    cases = read_cases(columns)
    if are_pairs:
        columns.notes[:] = [note for note in columns.notes if "read as a line list" not in note]

    place = np.full(len(ids) + 1, NOBODY)
    place[cases.row] = np.arange(len(cases.row))
    infector, is_root = place[links.infector[cases.row]], links.infector[cases.row] == NOBODY
    crosses = (infector != NOBODY) & (cases.cluster[infector] != cases.cluster)
    settle(columns, _name_crossing(columns, ids, cases, infector, crosses))
    is_lost = ~is_root & (infector == NOBODY)  # its infector was left out, as by `as_of`
    is_doubted = cases.any_by_cluster(links.is_doubted[cases.row] | crosses | is_lost)

    clusters = _count(columns, cases, is_root, has_ids)
    is_traced = ~is_doubted & (cases.tally(is_root).sum(axis=1) == clusters.seeds)
    clusters = _with_index_cases(clusters, cases.tally(is_root), is_traced)
    if are_pairs:
        clusters = _as_pairs(columns, clusters)
    return Linked(clusters, cases, infector, is_traced & (columns.options.links is not False))


def _read_claims(columns: Columns) -> tuple[Columns, list[str], list[Hashable], list[Claim]]:
    """A line list, its cases' IDs, what each is unique within, and who is said to have infected them."""
    options = columns.options
    if options.links_file:
        own, claims = claims_of_file(columns, options.links_file)
        ids = ids_in(columns.assign("case", own))
        anywhere: list[Hashable] = [0] * len(ids)
        check_unique(columns, own.name, ids, anywhere, [""] * len(ids))
        return columns, ids, anywhere, claims

    infectors, own = _id_columns(columns)
    sources, ids = ids_in(infectors), ids_in(own)
    if _rows_are_links(columns, infectors, own):
        with_pairs_minimum(columns)
        line_list, scopes, claims = cases_of_pairs(columns, infectors, own)
        return line_list, ids_in(line_list.matches("case")[0]), scopes, claims

    scopes = id_scopes(columns, ids)
    check_unique(columns, own.name, ids, scopes, sources)
    _doubt_unknown_infectors(columns, infectors)
    claims = [Claim(row, source, columns.table.where(row)) for row, source in enumerate(sources) if source]
    return columns, ids, scopes, claims


def _rows_are_links(columns: Columns, infectors: Column, own: Column) -> bool:
    """Whether this is a file of pairs, and not a line list."""
    options, sources, ids = columns.options, ids_in(infectors), ids_in(own)
    if options.layout or not is_pairs(sources, ids):
        return options.layout == "pairs"
    is_infectee = has_role(own.name, "infectee") or (options.case_column and not has_role(own.name, "case"))
    choice = f"Set {option('layout', 'pairs')} if a row is a link, or {option('layout', 'line-list')} if it is a case."
    if code := code_for_nobody(sources, ids):
        if is_infectee:
            problem = f"{columns.table.name}: the infector {code} may be a case, or stand for none."
            raise UnsettledError(f"{problem} {choice}", layout="line-list")
        return False
    absent = sorted(set(sources) - set(ids))
    has_index_rows = any(not name or means_nobody(name, or_code=True) for name in absent)
    if absent and not (is_infectee or has_index_rows):
        problem = f"every row has an infector, and these are not among the cases: {listed(absent, most=5)}"
        raise UnsettledError(f"{columns.table.name}: {problem}. {choice}", layout="pairs")
    return bool(is_infectee)


def _id_columns(columns: Columns) -> tuple[Column, Column]:
    """The infectors, and the cases' own IDs: of the likely columns, the one that names most infectors."""
    infectors, candidates = columns.find("infector"), case_columns(columns)
    if infectors is None or not candidates:
        what, role = ("infectors", "infector") if infectors is None else ("cases' own IDs", "case")
        raise InputError(
            f"{columns.table.name} has no column with the {what} among "
            f"{listed(column.name for column in columns.all)}; name it with {option(f'{role}_column')}."
        )
    named = set(ids_in(infectors)) - {""}
    own = candidates[0]
    if not has_role(own.name, "infectee"):
        own = max(candidates, key=lambda column: len(named.intersection(ids_in(column))))
    return infectors, columns.assign("case", own)


def _doubt_unknown_infectors(columns: Columns, infectors: Column) -> None:
    """With no cluster IDs, a case whose infector was not found would pass for a new introduction."""
    unknown = [text for text in infectors.distinct[0] if text.casefold() in _SAYS_UNKNOWN]
    if unknown and not columns.matches("cluster"):
        problem = (
            "such a case was read as an index case. If it may belong to another cluster, R is underestimated: "
            f"add a column of cluster IDs and set {option('infector_column', infectors.name)}. If not, leave it blank"
        )
        columns.warnings.append(infectors.fault(unknown[0], problem))


def _cluster_by_links(columns: Columns, ids: list[str], links: Links) -> None:
    """Give the line list cluster IDs, which then need none of the checks that typed ones do."""
    options, numbers = columns.options, columns.table.row_numbers
    names = [f"of {ids[row] or f'row {numbers[row]}'}" for row in links.origin.tolist()]
    columns.assign("cluster", replace(columns.all[0].with_cells(names), name="cluster", merged=None))
    within = options.cluster_within or ("none",)
    columns.options = replace(options, similar_ids="separate", sporadic_ids=None, cluster_within=within)
    columns.notes.append(
        "The clusters follow from the links, and each case with no infector is an index case."
    )


def _name_crossing(
    columns: Columns, ids: list[str], cases: Cases, infector: Integers, crosses: Flags
) -> list[str]:
    if not crosses.any():
        return []
    case = int(np.argmax(crosses))
    own, other = (
        f"{ids[cases.row[at]]!r}, in {cases.labels[cases.cluster[at]]}" for at in (case, infector[case])
    )
    where = columns.table.where(cases.row[case])
    return [f"{where}: {own}, was infected by {other}.{columns.table.likewise(cases.row[crosses])}"]


def _count(columns: Columns, cases: Cases, is_root: Flags, has_ids: bool) -> Clusters:
    """The final sizes. Under one cluster ID, a second case with no infector may be an index case or a lost link."""
    if flags := columns.find("index"):
        flagged = index_flags(flags)[cases.row]
        disputed = cases.row[((flagged == 1) & ~is_root) | ((flagged == 0) & is_root & (not has_ids))]
        if len(disputed):
            columns.warnings.append(
                f"{columns.table.where(disputed[0])}: {flags.name!r} and the links disagree on whether this is an "
                "index case, and the links were followed. Correct one, or set "
                f"{option('ignore_columns', [flags.name])}." + columns.table.likewise(disputed)
            )
    is_settled = not has_ids or (cases.tally(is_root).sum(axis=1) == 1).all()
    return count_cases(columns, cases, is_root if is_settled else None)


def _with_index_cases(clusters: Clusters, roots: Integers, is_traced: Flags) -> Clusters:
    """The links say best which cases are the index cases, wherever they are all known."""
    index, n_types = np.where(is_traced[:, None], roots, clusters.index_by_label), len(clusters.types)
    return clusters.replace(
        index_counts=index[:, :n_types], class_index=index[:, n_types:-1], untyped_index=index[:, -1]
    )


def _as_pairs(columns: Columns, clusters: Clusters) -> Clusters:
    """Pairs show an index case only if it infected someone, which for one index case is a minimum size."""
    if not (several := clusters.seeds > 1).any():
        return clusters
    doubt = (
        f"{columns.table.name}: {clusters.label(int(np.argmax(several)))} has several index cases (such clusters: "
        f"{several.sum():,}). Pairs cannot show those who infected nobody, and the fit does not allow for that, "
        "which overstates R. Give a line list with every case."
    )
    return clusters.replace(warnings=(*clusters.warnings, doubt))
