"""Who infected whom: clusters with their links."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gwjax.cost import Cost, Detail
from gwjax.errors import InputError
from gwjax.evidence.generations import ANY_GENERATION, GenerationLabels
from gwjax.evidence.labelled import (
    Classes,
    Label,
    Labelled,
    RowArguments,
    count_arguments,
    index_arguments,
    log_reference_count,
)
from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Content, Evidence, LabelCounts, Observation, Outcomes
from gwjax.evidence.trees.tree import NOBODY, UNKNOWN, Tree, cycles, in_standard_order
from gwjax.finalsize.cells import Situation
from gwjax.io.options import option
from gwjax.messages import Message, assumption, counted, warning
from gwjax.shapes import Floats, Integers


class Trees(Labelled):
    """Clusters that have ended, with the links that are known, a row each.

    Args:
        infectors: a list for each cluster, which gives each case's infector by its place in that list,
            counting from 0; or None for an index case; or "unknown" for a case who was infected by someone in
            the cluster, if it is not known by whom. A whole file with no cluster IDs can be one such cluster.
        types: the types' names.
        case_types: a list for each cluster, which gives each case's type: a name or number, a class's name, or
            None if it is not known.
        min_size: the cluster would not have been recorded with fewer cases than this.
        tree: which of the lists each row stands for. By default each list is a row.
        classes: labels that leave a case's type open, each with the types that it could be.
        **arguments: `frequency`, `covariates`, `labels` and the like, as for `Clusters`.

    The order of a cluster's cases is not kept: `trees` holds each distinct tree once, in a standard order.

    Examples:
        >>> Trees([[None, 0, 0, 2], [None]], ["child", "adult"], case_types=[[1, 0, None, 1], ["adult"]])
        Trees(2 clusters with all their links, 5 cases, largest 4, types=('child', 'adult'))
    """

    kind, unit = "trees", "cluster"

    def __init__(
        self,
        infectors: Sequence[Sequence[int | str | None]],
        types: Sequence[str] | None = None,
        *,
        case_types: Sequence[Sequence[Label]] | None = None,
        min_size: ArrayLike = 1,
        tree: ArrayLike | None = None,
        classes: Mapping[str, Sequence[str]] | None = None,
        **arguments: Unpack[RowArguments],
    ) -> None:
        _check_lists(infectors, case_types)
        chosen = np.arange(len(infectors)) if tree is None else np.atleast_1d(tree)
        super().__init__(len(chosen), types, classes, **arguments)
        chosen = self.whole_numbers("tree", chosen, (len(self),), most=len(infectors) - 1)
        used, first_row, place = np.unique(chosen, return_index=True, return_inverse=True)

        standard: dict[object, Tree] = {}  # most clusters are small, and listed alike
        found = []
        for at, row in zip(used.tolist(), first_row.tolist(), strict=True):
            links = tuple(infectors[at])
            listed = links, (None,) * len(links) if case_types is None else tuple(case_types[at])
            if listed not in standard:
                standard[listed] = self._checked_tree(*listed, row)
            found.append(standard[listed])
        self.trees = tuple(sorted(set(found), key=lambda tree: (len(tree.label), tree)))
        number = {tree: at for at, tree in enumerate(self.trees)}
        self.tree = self.whole_numbers(
            "tree", np.array([number[tree] for tree in found])[place], (len(self),)
        )
        self.min_size = self.whole_numbers("min_size", min_size, (len(self),), least=1)
        self.refuse_rows(
            self.sizes < self.min_size,
            "is smaller than the minimum reported size; lower min_size or remove the cluster",
        )

    @property
    def cases_by_label(self) -> Integers:
        """`[rows, case_labels]`"""
        return self._tallies[0][self.tree]

    @property
    def index_by_label(self) -> Integers:
        """`[rows, case_labels]`: the index cases."""
        return self._tallies[1][self.tree]

    @property
    def sizes(self) -> Integers:
        return self.cases_by_label.sum(axis=1)

    @property
    def seeds(self) -> Integers:
        """The number of index cases in each row's cluster."""
        return self.index_by_label.sum(axis=1)

    @property
    def missing_links(self) -> Integers:
        """The number of cases in each row's cluster whose infector is unknown."""
        return np.array([tree.infector.count(UNKNOWN) for tree in self.trees])[self.tree]

    @property
    def n_clusters(self) -> int:
        return int(self.frequency.sum())

    @property
    def n_cases(self) -> int:
        return int(self.frequency @ self.sizes)

    def final_sizes(self) -> Clusters:
        """The same clusters without their links."""
        cases, index, n_types = self.cases_by_label, self.index_by_label, len(self.types)
        return Clusters(
            **count_arguments(cases, n_types),
            types=self.types,
            **index_arguments(index, n_types),
            min_size=self.min_size,
            classes=self.classes,
            frequency=self.frequency,
            covariates=self.covariates,
            labels=self.labels,
            notes=self.notes,
            warnings=self.warnings,
            period=self.period,
        ).with_records(self.records)

    def secondary_cases(self) -> SecondaryCases:
        """What each case caused, as a frequency table to look at. It forgets `min_size`, so fit the trees."""
        self.refuse_rows(
            self.missing_links > 0, "has unknown infectors, so its secondary cases cannot be counted"
        )
        caused = []
        for infector, label in self.trees:
            counts = np.zeros((len(label) + 1, len(self.case_labels)), np.int64)
            np.add.at(counts, (list(infector), list(label)), 1)
            caused.append(counts[:NOBODY])
        cases, n_types = np.concatenate(caused), len(self.types)
        copies = np.bincount(self.tree, self.frequency)
        return SecondaryCases(
            **count_arguments(cases, n_types),
            types=self.types,
            infector=np.concatenate([tree.label for tree in self.trees]),
            classes=self.classes,
            frequency=np.repeat(copies, [len(tree.label) for tree in self.trees]),
        ).distinct()[0]

    def columns(self) -> dict[str, NDArray[np.generic]]:
        return {"tree": self.tree, "min_size": self.min_size, "frequency": self.frequency}

    def shared_arguments(self) -> dict[str, object]:
        return {
            **super().shared_arguments(),
            "infectors": [tree.infector for tree in self.trees],
            "case_types": [tree.label for tree in self.trees],
        }

    def outcomes(self) -> Outcomes:
        return Outcomes("cluster size", self.sizes, np.zeros(len(self), bool))

    def describe(self, row: int) -> str:
        return f"{self.label(row)} (a tree of {counted(len(self.trees[self.tree[row]].label), 'case')})"

    def tally(self) -> dict[str, object]:
        missing = int(self.frequency @ self.missing_links)
        known = int(self.frequency @ (self.sizes - self.seeds)) - missing
        return {
            **self.final_sizes().tally(),
            "links": known,
            **({"missing_links": missing} if missing else {}),
        }

    def summary(self) -> str:
        whose, account = "its" if self.n_clusters == 1 else "their", self.records.account
        is_whole = not (self.missing_links.any() or (account and account.links_dropped))
        links = f"all {whose} links" if is_whole else f"{whose} known links"
        return (
            f"{super().summary()} with {links}, {counted(self.n_cases, 'case')}, largest {self.sizes.max():,}"
        )

    def check(self, observation: Observation) -> None:
        if observation.thinned:
            raise InputError(
                "Trees cannot be fitted under partial detection: a missed case breaks its tree or makes a false "
                f"link, and the links do not say where. Fit the final sizes alone, with {option('links', False)}, "
                "or remove detection for this source."
            )
        if observation.untyped == "unweighted" and len(self.types) > 1:
            self.refuse_rows(
                self.cases_by_label[:, len(self.types) :].any(axis=1),
                'has cases of unknown type, and the unweighted rule is for final sizes only; use untyped="weighted"',
            )

    def cost(self, stratum: Integers, observation: Observation, situation: Situation, detail: Detail) -> Cost:
        from gwjax.evidence.trees.layout import cost_of_trees  # which imports this module

        return cost_of_trees(self, stratum, observation, situation, detail)

    def can_sum_over_links(self, situation: Situation) -> bool:
        """The sum needs a new case's type to be independent of its infector's type, and of its siblings' types."""
        return len(self.types) == 1 or situation.has_one_unknown

    def left_unused(self, situation: Situation) -> Iterator[Message]:
        weights = self.frequency * (self.missing_links > 0)
        if weights.any() and not self.can_sum_over_links(situation):
            clusters, links = (
                int(weights.sum()),
                int(weights @ (self.sizes - self.seeds - self.missing_links)),
            )
            yield warning(
                "missing_links_as_sizes",
                f"This model cannot sum over missing links. So for {counted(clusters, 'cluster')} with an unknown "
                f"infector it uses only the final size, and leaves out {counted(links, 'known link')}. That is "
                "valid, but says less about k.",
                f"To use every known link, fit one type, or {option('mixing', 'proportionate')} with "
                f"{option('family', 'negative_multinomial')}.",
                clusters=clusters,
                links_unused=links,
            )

    def is_completed_by(self, other: Evidence) -> bool:
        return (
            isinstance(other, Clusters)
            and other.classes == self.classes
            and other.covariates.keys() == self.covariates.keys()
        )

    def recording(self, observation: Observation) -> Iterator[str]:
        if self.min_size.max() > 1:
            yield f"clusters are recorded from size {self.min_size.max()}"
        if missing := int(self.frequency @ self.missing_links):
            yield f"{counted(missing, 'case')} with an unknown infector"

    def remarks(self, observation: Observation) -> Iterator[Message]:
        if missing := int(self.frequency @ self.missing_links):
            local = int(self.frequency @ (self.sizes - self.seeds))
            yield assumption(
                "links_missing_at_random",
                f"The infector of {missing:,} of {counted(local, 'local case')} is unknown. Each is taken to be "
                "another of the recorded cases, and every link to be equally likely to be missing.",
                "If the links of large spreading events are easier to find, k is underestimated.",
                missing=missing,
                local_cases=local,
            )

    def labelled_cases(self) -> LabelCounts:
        return self._label_counts(self.cases_by_label, self.index_by_label)

    def log_reference(self) -> Floats:
        # There are fewer than 4^n forests of n cases.
        return log_reference_count(self.sizes) - self.sizes * np.log(4 * len(self.types))

    def content(self) -> Content:
        shared, rows = super().content()
        return Content((*shared, self.trees), rows)

    def by_generation(self, n_early: int) -> Self:
        """The links give each case's generation, unless one of its cluster's is missing."""
        labels, case_types = GenerationLabels(self.types, self.classes, n_early), []
        for infectors, codes in self.trees:
            generations: list[int] = []
            for infector in infectors:  # which comes before its cases
                generations.append(0 if infector < 0 else min(generations[infector] + 1, n_early))
            case_types.append(
                labels.code[codes, ANY_GENERATION if UNKNOWN in infectors else generations].tolist()
            )
        return self.replace(types=labels.types, classes=labels.classes, case_types=case_types)

    def relabelled(self, new_code: Integers, types: Sequence[str], classes: Classes) -> Self:
        return self.replace(
            types=types,
            classes=classes,
            case_types=[new_code[list(tree.label)].tolist() for tree in self.trees],
        )

    @classmethod
    def _stacked_columns(cls, tables: Sequence[Self]) -> Mapping[str, object]:
        """Each table numbers its distinct trees by itself, so they are listed afresh."""
        infectors, case_types = zip(*(table.trees[at] for table in tables for at in table.tree), strict=True)
        afresh = {"infectors": infectors, "case_types": case_types, "tree": None}
        return {**super()._stacked_columns(tables), **afresh}

    @cached_property
    def _tallies(self) -> tuple[Integers, Integers]:
        """`[trees, case_labels]`: the cases and the index cases of each distinct tree."""
        width = len(self.case_labels)
        cases = [np.bincount(tree.label, minlength=width) for tree in self.trees]
        index = [np.bincount(label[: links.count(NOBODY)], minlength=width) for links, label in self.trees]
        return np.array(cases), np.array(index)

    def _checked_tree(
        self, infectors: Sequence[int | str | None], case_types: Sequence[Label], row: int
    ) -> Tree:
        if not infectors or len(case_types) != len(infectors):
            raise InputError(
                f"{self.label(row)} has {len(infectors)} infectors and {len(case_types)} case_types; give at "
                "least one case, and one of each for every case."
            )
        links = []
        for case, given in enumerate(infectors):
            source = NOBODY if given is None else UNKNOWN if given == "unknown" else given
            if not (isinstance(source, int | np.integer) and UNKNOWN <= source < len(infectors)):
                raise InputError(
                    f"{self.label(row)}: the infector of case {case} is {given!r}; give a case's place, from 0 "
                    f'to {len(infectors) - 1}, None for an index case, or "unknown".'
                )
            links.append(int(source))
        for cycle in cycles(links):
            raise InputError(
                f"{self.label(row)}: the links form a cycle, {' -> '.join(map(str, [*cycle, cycle[0]]))}; "
                "every case must descend from an index case."
            )
        if NOBODY not in links:
            raise InputError(f"{self.label(row)} has no index case; give one of its cases the infector None.")
        codes = {label: self.label_code("a case's type", label, row) for label in set(case_types)}
        return in_standard_order(links, [codes[label] for label in case_types])


def _check_lists(infectors: Sequence[object], case_types: Sequence[object] | None) -> None:
    for name, lists in {
        "infectors": infectors,
        "case_types": infectors if case_types is None else case_types,
    }.items():
        is_nested = isinstance(lists, Sequence | np.ndarray) and all(
            isinstance(entry, list | tuple | np.ndarray) for entry in lists
        )
        if not is_nested or len(lists) == 0 or len(lists) != len(infectors):
            raise InputError(
                f"{name} must hold one list for each cluster, with an entry for each of its cases, as in "
                "Trees([[None, 0, 0], [None]])."
            )
