"""Which algorithm answers each cell. Nothing here imports JAX.

Each algorithm states the work of each cell alone, and of any cells together. Each cell first takes the algorithm
that is cheapest for it alone. Then, as in backward elimination, algorithms are dropped one at a time while the
total falls: one that serves few cells may not be worth compiling, and one that shares work among cells is cheaper
than their separate costs suggest.

To add an algorithm, write its planner and its `MethodCost`, and list them in `ALGORITHMS`.
"""

import pkgutil
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np

from gwjax.cost import MOST_MEGABYTES, MOST_WORK
from gwjax.errors import BudgetError, InputError
from gwjax.finalsize.cells import (
    Cells,
    Method,
    Situation,
    has_no_transmission,
    is_certain,
    is_endless,
    is_impossible,
)
from gwjax.finalsize.contour import costs as contour
from gwjax.finalsize.cost import MethodCost
from gwjax.finalsize.exact import costs as exact
from gwjax.finalsize.published import costs as published
from gwjax.finalsize.terms import Sums, Terms, complete, count_completions, distinct_cells, join_cells
from gwjax.shapes import Flags, Floats, Integers

# A circle loses digits where types are nearly separate, and sums of positive terms never do.
_CIRCLE_CAUTION = 4


@dataclass(frozen=True, eq=False)
class Algorithm:
    """One way to compute cells. Several can share the name of a method."""

    #: The name by which users ask for it, and see it in `fit.methods`.
    method: str
    cost: MethodCost
    #: The planner, within this package: a function of the cells and the situation that returns `Planned` parts.
    planner_path: str
    takes_classes: bool = True
    takes_plain_cells_faster: bool = False
    #: Whether `auto` may take it.
    is_automatic: bool = True

    @property
    def planner(self) -> Callable[..., list]:
        return pkgutil.resolve_name(f"gwjax.finalsize.{self.planner_path}")

    @property
    def takes_completions(self) -> tuple[bool, ...]:
        """Whether to offer it cells as they are (False), their completions (True), or both."""
        if not self.takes_classes:
            return (True,)
        return (False, True) if self.takes_plain_cells_faster else (False,)

    def caution(self, situation: Situation) -> float:
        """How many times cheaper than a surer method it must be, to be taken."""
        return _CIRCLE_CAUTION if self.method == "contour" and situation.factors is not None else 1


_FREE = MethodCost(lambda cells, _: np.zeros(len(cells)), lambda *_: 0.0, 0.0)
NO_TRANSMISSION = Algorithm("closed form", _FREE, "exact.closed_forms:plan_no_transmission")
NEVER_ENDING = Algorithm("extinction probability", _FREE, "exact.closed_forms:plan_never_ending")

ALGORITHMS = (
    Algorithm("counting", exact.ONE_TYPE, "exact.closed_forms:plan_one_type"),
    Algorithm("counting", exact.FORESTS, "exact.forests:plan_forests", takes_classes=False),
    Algorithm("short sums", exact.SHORT_SUMS, "exact.closed_forms:plan_short_sums"),
    Algorithm("series", exact.SERIES, "exact.series:plan_series"),
    Algorithm("contour", contour.CIRCLE, "contour.circle:plan_circles", takes_plain_cells_faster=True),
    Algorithm("parabola", contour.PARABOLA, "contour.parabola:plan_parabolas"),
    Algorithm("proportionate", contour.PROPORTIONATE, "contour.proportionate:plan_proportionate"),
    Algorithm(
        "paper", published.PAPER, "published.paper:plan_paper", takes_classes=False, is_automatic=False
    ),
    Algorithm(
        "lagrange_good",
        published.LAGRANGE_GOOD,
        "published.lagrange_good:plan_lagrange_good",
        takes_classes=False,
        is_automatic=False,
    ),
)


_VALUES_PER_GRADIENT = 4  # in memory
#: The most completions of one cell and of all the cells: where a method needs them, and where they are a choice.
MAX_COMPLETIONS, _WORTH_COMPLETING = (50_000, 1_000_000), (500, 50_000)


@dataclass(frozen=True)
class Choice:
    """Sums of terms, with a method for every cell."""

    terms: Terms
    #: The distinct cells, and each term's place among them. Terms whose cell is certain are at -1.
    cells: Cells
    place: Integers
    rows_by_algorithm: dict[Algorithm, Integers]
    #: In the unit of `cost`, compiling included.
    work: float
    megabytes: float

    @property
    def methods(self) -> dict[str, int]:
        """How many cells each method answers."""
        counts: Counter[str] = Counter()
        for algorithm, rows in self.rows_by_algorithm.items():
            counts[algorithm.method] += len(rows)
        return dict(counts)


def check_method(situation: Situation) -> None:
    method = situation.method
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}; use one of {', '.join(get_args(Method))}.")
    if method in ("counting", "series", "parabola", "proportionate") and situation.factors is None:
        raise InputError(f"method {method!r} needs a built-in family; use 'contour' for a custom PGF.")
    if situation.thinned and method in ("counting", "paper", "lagrange_good"):
        raise InputError(f"method {method!r} cannot model partial detection; use 'auto' or 'contour'.")


def choose(sums: Sums, situation: Situation) -> Choice:
    """The cheapest way to compute the sums. What would be too large is refused, before anything is allocated."""
    check_method(situation)
    terms = sums.terms[~is_impossible(sums.terms.cells, situation)]
    is_open = ~_is_settled(terms.cells, situation)
    open_terms = terms[is_open]
    cells, place = distinct_cells(open_terms.cells)

    candidates = _Candidates(cells, situation)
    least = candidates.alone.min(axis=0, initial=np.inf)
    if not (least <= MOST_WORK).all():
        raise _refusal(sums, open_terms, least[place], situation)
    taken = candidates.cheapest()
    works = candidates.works(taken)
    work, megabytes = (
        sum(works.values()),
        sum(w * algorithm.cost.bytes_per_unit for algorithm, w in works.items()) / 1e6,
    )
    if work > MOST_WORK or _least_megabytes(works, candidates, taken) > MOST_MEGABYTES:
        raise _refusal(sums, open_terms, least[place], situation)

    pieces: list[tuple[Algorithm | None, Terms]] = [(None, terms[~is_open])]
    for number, (algorithm, completed) in enumerate(candidates.options):
        assigned = open_terms[taken[place] == number]
        pieces.append((algorithm, complete(assigned) if completed else assigned))
    return _gather(pieces, situation, work, megabytes)


def _least_megabytes(works: dict[Algorithm, float], candidates: "_Candidates", taken: Integers) -> float:
    """The memory below which nothing can be computed. A fit needs more, and has a budget of its own."""

    def needed(algorithm: Algorithm) -> float:
        if not algorithm.cost.takes_turns:
            return works[algorithm]
        assigned = [
            candidates.alone[at, taken == at]
            for at, option in enumerate(candidates.options)
            if option.algorithm is algorithm
        ]
        return float(np.concatenate([[0], *assigned]).max()) / _VALUES_PER_GRADIENT

    return sum(needed(algorithm) * algorithm.cost.bytes_per_unit for algorithm in works) / 1e6


def _is_settled(cells: Cells, situation: Situation) -> Flags:
    return is_certain(cells, situation) | is_endless(cells) | _is_alone(cells, situation)


def _is_alone(cells: Cells, situation: Situation) -> Flags:
    # The published recipe tabulates even these.
    return has_no_transmission(cells, situation) & (situation.method != "paper")


class _Option(NamedTuple):
    algorithm: Algorithm
    #: Whether cells in classes are first turned into plain ones.
    completed: bool


class _Candidates:
    """The options, and the work of each for each cell."""

    def __init__(self, cells: Cells, situation: Situation) -> None:
        self._cells, self._situation = cells, situation
        self._known: dict[tuple[Algorithm, bytes], float] = {}
        self._plain, self._parent, completable = self._completions()
        self.options = [
            _Option(algorithm, completed)
            for algorithm in ALGORITHMS
            if algorithm.method == situation.method or algorithm.is_automatic
            for completed in algorithm.takes_completions
            if len(cells) and (not completed or not algorithm.takes_classes or not cells.is_plain.all())
        ]
        self.alone = np.full((len(self.options), len(cells)), np.inf)
        for number, (algorithm, completed) in enumerate(self.options):
            if completed:
                of_plain = algorithm.cost.alone(self._plain, situation) if len(self._plain) else np.zeros(0)
                totals = np.bincount(self._parent, of_plain, len(cells))
                self.alone[number] = np.where(completable, totals, np.inf)
            else:
                self.alone[number] = algorithm.cost.alone(cells, situation)
        self._honour_the_method_asked_for()

    def _completions(self) -> tuple[Cells, Integers, Flags]:
        """The plain cells that need a method, the cell that each completes, and which cells were completed."""
        cells, situation = self._cells, self._situation
        needed = situation.method in ("counting", "paper", "lagrange_good")
        most, most_in_all = MAX_COMPLETIONS if needed else _WORTH_COMPLETING
        counts = np.where(cells.is_tail, np.inf, count_completions(cells))
        order = np.argsort(counts, kind="stable")
        completable = np.zeros(len(cells), bool)
        completable[order] = (counts[order] <= most) & (np.cumsum(counts[order] - 1) <= most_in_all)
        terms = complete(Terms.of(cells[completable], np.flatnonzero(completable)))
        terms = terms[~is_impossible(terms.cells, situation) & ~_is_alone(terms.cells, situation)]
        return terms.cells, terms.sum, completable

    def _honour_the_method_asked_for(self) -> None:
        method = self._situation.method
        if method == "auto" or not self.options:
            return
        asked = np.array([option.algorithm.method == method for option in self.options])
        if method in ("series", "parabola", "proportionate"):  # these serve where they can
            bound = (self.alone[asked] <= MOST_WORK).any(axis=0)
        else:  # only the contour has tails
            bound = ~self._cells.is_tail | (method == "contour")
        self.alone[~asked[:, None] & bound] = np.inf

    def cheapest(self) -> Integers:
        """An option for each cell, by backward elimination."""
        if not self.options:
            return np.zeros(0, np.int64)
        weighted = self.alone * np.array(
            [[option.algorithm.caution(self._situation)] for option in self.options]
        )
        while True:
            taken = weighted.argmin(axis=0)
            best, least_work = None, self._weighted_work(taken)
            for number in np.unique(taken):
                without = np.where(np.arange(len(weighted))[:, None] == number, np.inf, weighted)
                stranded = ~(without.min(axis=0) < least_work)
                without[:, stranded] = weighted[:, stranded]
                if not np.array_equal(trial := without.argmin(axis=0), taken):
                    work = self._weighted_work(trial)
                    if work < least_work:
                        best, least_work = without, work
            if best is None:
                return taken
            weighted = best

    def works(self, taken: Integers) -> dict[Algorithm, float]:
        """Each method's work, when each cell takes this option."""
        works = {}
        for algorithm in dict.fromkeys(self.options[number].algorithm for number in np.unique(taken)):
            direct, completed = (self._assigned(taken, _Option(algorithm, how)) for how in (False, True))
            key = (algorithm, direct.tobytes() + completed.tobytes())
            if key not in self._known:
                cells, _ = distinct_cells(
                    join_cells([self._cells[direct], self._plain[completed[self._parent]]])
                )
                self._known[key] = algorithm.cost.together(cells, self._situation) if len(cells) else 0.0
            works[algorithm] = self._known[key]
        return works

    def _assigned(self, taken: Integers, option: _Option) -> Flags:
        return taken == (self.options.index(option) if option in self.options else -1)

    def _weighted_work(self, taken: Integers) -> float:
        return sum(work * algorithm.caution(self._situation) for algorithm, work in self.works(taken).items())


def _gather(
    pieces: list[tuple[Algorithm | None, Terms]], situation: Situation, work: float, megabytes: float
) -> Choice:
    """Join the terms of each method, so that a cell which several sums need is evaluated once."""
    algorithms = [NO_TRANSMISSION, NEVER_ENDING, *ALGORITHMS]
    terms = Terms.joined([piece for _, piece in pieces])
    algorithm_of = np.repeat(
        [-1 if algorithm is None else algorithms.index(algorithm) for algorithm, _ in pieces],
        [len(p) for _, p in pieces],
    )
    algorithm_of[_is_alone(terms.cells, situation)] = algorithms.index(NO_TRANSMISSION)
    algorithm_of[is_endless(terms.cells)] = algorithms.index(NEVER_ENDING)
    possible = ~is_impossible(terms.cells, situation)
    terms, algorithm_of = terms[possible], algorithm_of[possible]

    certain = algorithm_of < 0
    # No method weighs a certain cell's index cases, so its term must, in the wider classes too.
    is_wider = np.arange(len(terms.cells.classes)) >= terms.cells.n_types
    terms = replace(terms, start=terms.start + terms.cells.seeds * (certain[:, None] & is_wider))
    cells, open_place = distinct_cells(terms.cells[~certain])
    place, algorithm_of_cell = np.full(len(terms), -1), np.zeros(len(cells), np.int64)
    place[~certain], algorithm_of_cell[open_place] = open_place, algorithm_of[~certain]
    rows_by_algorithm = {
        algorithms[number]: np.flatnonzero(algorithm_of_cell == number)
        for number in np.unique(algorithm_of_cell)
    }
    return Choice(terms, cells, place, rows_by_algorithm, work, megabytes)


def _refusal(sums: Sums, terms: Terms, work: Floats, situation: Situation) -> BudgetError:
    costliest = int(np.lexsort((terms.cells.totals, work))[-1])
    remedy = "Merge types, or censor the cluster at a smaller size"
    if situation.method != "auto":
        remedy += "; method 'auto' reaches furthest"
    return BudgetError(
        f"Computing {sums.name(int(terms.sum[costliest]))} with method {situation.method!r} is over the budget of "
        f"time and memory. {remedy}."
    )
