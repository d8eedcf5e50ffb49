"""Observed clusters as weighted sums of cells. Nothing here imports JAX."""

from collections.abc import Iterator
from dataclasses import replace
from math import comb

import numpy as np

from gwjax.errors import BudgetError
from gwjax.evidence.sizes.coarsening import coarsened
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Observation
from gwjax.finalsize.cells import ENDLESS, Cells, overlaps, type_classes, within
from gwjax.finalsize.choice import MAX_COMPLETIONS
from gwjax.finalsize.terms import Sums, Terms, complete, count_completions, fillings
from gwjax.shapes import Flags, Integers, compositions, log_factorial, log_multinomial, ranges, unique_rows


def sums_of(clusters: Clusters, stratum: Integers, observation: Observation) -> tuple[Sums, Integers]:
    """A sum for each row, then one for each condition under which rows were recorded.

    The second result is the sum by which each row's is to be divided, or -1 for none.

    A censored cluster counts by its total and its index cases alone. "At least 2 children and 3 adults" and "at least
    3 children and 2 adults" overlap, so such events are not outcomes of one experiment: their chances sum to more
    than 1, and by more the larger R is. Which of them is recorded depends on the order of the cases, which a final
    size does not model.
    """
    clusters.check(observation)
    named = clusters
    is_bound = clusters.is_binned | (clusters.censored & (not observation.bounds_each_type))
    if is_bound.any():
        clusters = clusters.as_totals(
            is_bound, np.maximum(clusters.sizes, clusters.min_size * clusters.is_binned)
        )
    if observation.thinned:
        clusters = _without_index_cases(clusters)
    if observation.untyped == "unweighted":  # the published rule does not use that the index case was untyped
        clusters = clusters.replace(untyped_index=0)
    if observation.detail is not None:
        clusters = coarsened(clusters, observation.detail)

    recorded = _Recorded(clusters, stratum)
    is_censored = clusters.censored & ~clusters.major
    is_typed = recorded.thresholds.any(axis=1)
    pieces = [
        recorded.exact(np.flatnonzero(~named.outcomes().is_lower_bound), observation.untyped == "weighted"),
        recorded.totals_between(np.flatnonzero(named.is_binned), named.up_to),
        recorded.totals_reached(np.flatnonzero(clusters.major | (is_censored & ~is_typed))),
        *(
            terms
            for row in np.flatnonzero(is_censored & is_typed).tolist()
            for terms in recorded.counts_reached(row)
        ),
    ]

    selected = np.flatnonzero(clusters.min_size > (0 if observation.thinned else clusters.seeds))
    first, rule = unique_rows(np.column_stack([stratum, clusters.seeds, clusters.min_size])[selected])
    examples = selected[first]
    condition = np.full(len(clusters), -1)
    condition[selected] = len(clusters) + rule
    pieces.append(recorded.minimum_reached(examples, len(clusters) + np.arange(len(examples))))

    def name(number: int) -> str:
        if number < len(named):
            return named.describe(number)
        return f"the chance of reaching the minimum size {named.min_size[examples[number - len(named)]]}"

    return Sums(Terms.joined(pieces), len(clusters) + len(examples), name), condition


def _without_index_cases(clusters: Clusters) -> Clusters:
    """Under partial detection, the first case to be detected need not be an index case.

    A cluster censored at a total keeps only its first case's type, which then says nothing simple either.
    """
    only_first_typed = (clusters.cases_by_label == clusters.index_by_label)[:, :-1].all(axis=1)
    is_total = clusters.censored & only_first_typed & (clusters.untyped > 0)
    return clusters.replace(
        counts=np.where(is_total[:, None], 0, clusters.counts),
        class_counts=np.where(is_total[:, None], 0, clusters.class_counts),
        untyped=np.where(is_total, clusters.sizes, clusters.untyped),
        index=None,
    )


class _Recorded:
    """A table's cases by class. Labels that allow the same types are one class."""

    def __init__(self, clusters: Clusters, stratum: Integers) -> None:
        self._clusters = clusters
        label_types, others = clusters.label_types, clusters.cases_by_label - clusters.index_by_label
        threshold_labels = _threshold_labels(label_types, others * clusters.censored[:, None])
        unconstrained = ~(threshold_labels[threshold_labels.any(axis=1)] @ label_types)
        classes = _classes_among(np.vstack([label_types[clusters.cases_by_label.any(axis=0)], unconstrained]))
        of_label = (label_types[:, None] == classes).all(axis=2).astype(np.int64)

        #: The identified index cases, and all the others: [rows, classes].
        self._index, self._others = clusters.index_by_label @ of_label, others @ of_label
        #: For censored rows, the least number of those others in each of some disjoint classes.
        self.thresholds = (others * threshold_labels) @ of_label
        self._in_all = (np.arange(len(classes)) == len(classes) - 1).astype(np.int64)
        self._unidentified = clusters.unidentified_index[:, None] * self._in_all
        self._log_orders = log_multinomial(clusters.index_by_label[:, :-1])
        self._log_labellings = log_factorial(self._others).sum(axis=1) - log_factorial(others).sum(axis=1)
        none = np.zeros_like(self._index)
        self._blank = Cells(classes, none, none, none, np.zeros(len(clusters), bool), stratum)

    def exact(self, rows: Integers, weighted: bool) -> Terms:
        index, others, unidentified = self._index[rows], self._others[rows], self._unidentified[rows]
        if weighted:
            cells = replace(self._blank[rows], counts=others, seeds=unidentified, set_aside=index)
            terms = Terms.of(cells, rows, self._log_orders[rows] + self._log_labellings[rows])
            return replace(terms, cells=_count_index_cases(cells))
        cells = replace(self._blank[rows], counts=others + index, seeds=index + unidentified)
        ways = count_completions(cells)
        if len(rows):
            self._refuse_past_budget(rows[np.argmax(ways)], ways.max(), ways.sum())
        return complete(Terms.of(cells, rows, self._log_orders[rows]), weighted=False)

    def totals_between(self, rows: Integers, up_to: Integers) -> Terms:
        """Sizes in bins, as a term for each size. A difference of two tails would lose digits where R is above 1."""
        least = self._clusters.sizes
        place, excess = ranges((up_to - least + 1)[rows])
        row = rows[place]
        size = least[row] + excess
        others = (size - self._index[row].sum(axis=1))[:, None] * self._in_all
        cells = replace(
            self._blank[row], counts=others, seeds=self._unidentified[row], set_aside=self._index[row]
        )
        return replace(Terms.of(cells, row, self._log_orders[row]), cells=_count_index_cases(cells))

    def totals_reached(self, rows: Integers) -> Terms:
        """Major outbreaks, and censored clusters of which only the index cases and the total say anything."""
        clusters = self._clusters
        totals = np.where(clusters.major, ENDLESS, np.maximum(clusters.sizes, clusters.min_size))[rows]
        seeds = self._index[rows] + self._unidentified[rows]
        return Terms.of(
            self._tails(rows, totals[:, None] * self._in_all, seeds), rows, self._log_orders[rows]
        )

    def minimum_reached(self, rows: Integers, sums: Integers) -> Terms:
        totals, seeds = (
            column[rows, None] * self._in_all for column in (self._clusters.min_size, self._clusters.seeds)
        )
        return Terms.of(self._tails(rows, totals, seeds), sums)

    def counts_reached(self, row: int) -> Iterator[Terms]:
        """A censored cluster meets its typed cases' thresholds, less the ways to do so with too few in all."""
        blank, thresholds = self._blank, self.thresholds[row]
        counted = thresholds > 0
        unconstrained = (blank.classes == ~blank.classes[counted].any(axis=0)).all(axis=1)
        axes = np.flatnonzero(counted | unconstrained)
        total = max(self._clusters.sizes[row], self._clusters.min_size[row])

        # An index case that might or might not count towards a threshold is given each type in turn.
        on_axis = within(blank)[:, axes]
        undecided = self._index[row] * ~on_axis.any(axis=1)
        missing = int(total - thresholds.sum() - self._index[row].sum())
        ways = count_completions(replace(blank[np.array([row])], seeds=undecided[None]))[0]
        self._refuse_past_budget(row, ways * comb(missing + len(axes), len(axes)))
        for typed, log_orders in zip(*fillings(blank, undecided), strict=True):
            index = self._index[row] - undecided + typed
            least = thresholds.copy()
            least[axes] += index @ on_axis
            seeds, log_weight = index + self._unidentified[row], self._log_orders[row] + log_orders
            yield Terms.of(
                self._tails([row], (least * counted)[None], seeds[None]), np.array([row]), log_weight
            )
            if missing:
                extra = compositions(missing - 1, len(axes) + 1)[:, :-1]
                rows = np.full(len(extra), row)
                counts = np.tile(least, (len(extra), 1))
                counts[:, axes] += extra
                too_few = replace(blank[rows], counts=counts, seeds=np.tile(seeds, (len(extra), 1)))
                yield Terms.of(too_few, rows, log_weight, sign=-1)

    def _tails(self, rows: Integers | list[int], counts: Integers, seeds: Integers) -> Cells:
        return replace(
            self._blank[np.asarray(rows)], counts=counts, seeds=seeds, is_tail=np.ones(len(rows), bool)
        )

    def _refuse_past_budget(self, row: int, ways: float, ways_in_all: float = 0) -> None:
        for need, budget in zip((ways, ways_in_all), MAX_COMPLETIONS, strict=True):
            if need > budget:
                raise BudgetError(
                    f"With {self._clusters.describe(row)} there are {need:,.0f} ways to complete the missing types, "
                    f"over the budget of {budget:,}. Merge types, or censor the cluster at its typed cases."
                )


def _classes_among(sets: Flags) -> Flags:
    """The engine's classes, for these sets of types."""
    n_types, sizes = sets.shape[1], sets.sum(axis=1)
    wider = sets[(sizes > 1) & (sizes < n_types)]
    return type_classes(n_types, wider[unique_rows(wider)[0]])


def _threshold_labels(label_types: Flags, cases: Integers) -> Flags:
    """[rows, labels]: for each row, the narrowest of its labels that do not overlap.

    The cases with any other label count only towards a censored cluster's total, as untyped cases do.
    """
    chosen, covered = np.zeros(cases.shape, bool), np.zeros((len(cases), label_types.shape[1]), bool)
    for label in np.argsort(label_types.sum(axis=1), kind="stable"):
        if not label_types[label].all():
            chosen[:, label] = (cases[:, label] > 0) & ~(covered @ label_types[label])
            covered |= chosen[:, label, None] & label_types[label]
    return chosen


def _count_index_cases(cells: Cells) -> Cells:
    """Move index cases into the counts wherever just one class could hold them, which more methods can then serve."""
    counts, seeds, set_aside = cells.counts.copy(), cells.seeds.copy(), cells.set_aside.copy()
    meets, is_within = overlaps(cells) > 0, within(cells) > 0
    for number in np.flatnonzero(set_aside.any(axis=0)):
        holders = (counts > 0) & meets[number]
        holders[~holders.any(axis=1), number] = True
        movable = (holders.sum(axis=1) == 1) & (holders & is_within[number]).any(axis=1)
        moved = set_aside[:, number] * movable
        counts += holders * moved[:, None]
        seeds[:, number] += moved
        set_aside[:, number] -= moved
    return replace(cells, counts=counts, seeds=seeds, set_aside=set_aside)
