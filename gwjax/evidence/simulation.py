"""What the simulators of all kinds share.

Each kind has one `Simulator`. Its fields are the rules by which observations are recorded. The public function that
simulates the kind, `gwjax simulate`, and the replicates of a model check all set those fields and call its `draw`.
Everything is drawn in NumPy: clusters end after very different numbers of generations and would
keep a compiled loop waiting.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral, Real
from typing import ClassVar, Self, TypeVar

import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike, NDArray

from gwjax.errors import BudgetError, InputError
from gwjax.evidence.generations import GenerationLabels
from gwjax.evidence.table import Evidence, Named, type_names
from gwjax.finalsize.extinction import extinction_probability, given_extinction
from gwjax.offspring import Offspring, Process, check_offspring
from gwjax.offspring.checks import as_floats, detection_probs, require, type_probs
from gwjax.offspring.generations import early_generations
from gwjax.offspring.sampling import Sampler
from gwjax.shapes import Floats, Integers, split_by

EvidenceT = TypeVar("EvidenceT", bound=Evidence)

#: The simulator of each `Evidence.kind` that has one. Defining a subclass of `Simulator` enters it here.
SIMULATORS: dict[str, type["Simulator"]] = {}

_MAX_CLUSTERS = 20_000_000
_MAX_ATTEMPTS = 100_000_000
_AT_ONCE = 1_000_000
_LARGEST = 10**9
_attempts_left: ContextVar[float] = ContextVar("attempts_left", default=math.inf)


@dataclass(frozen=True)
class Transmission:
    """A process, ready to be drawn from. Making one can be slow for a custom distribution, so it is made once."""

    process: Process
    #: Draws the cases that are caused by [clusters, types] cases.
    infect: Sampler
    index_probs: Floats
    detection: Floats | None
    #: If only chains that end are drawn, the chance that a chain of each type is such. Otherwise 1.
    extinction: Floats

    @classmethod
    def of(cls, process: Process, only_ended: bool) -> Self:
        assert not process.early, "early generations are drawn as types: see `Process.by_generation`"
        offspring, extinction = process.offspring, np.ones(process.offspring.n_types)
        if only_ended:
            offspring, extinction = given_extinction(offspring), np.asarray(extinction_probability(offspring))
        detection = None if process.detection is None else np.asarray(process.detection, np.float64)
        index_probs = np.asarray(process.index_probs, np.float64)
        return cls(process, offspring.make_sampler(), index_probs, detection, extinction)

    def index_cases(self, seeds: int, count: int, rng: np.random.Generator) -> Integers:
        """[count, types]: the index cases of so many clusters."""
        return rng.multinomial(seeds, self.index_probs / self.index_probs.sum(), size=count)

    def least_recorded(self, min_size: int, count: int, rng: np.random.Generator) -> Integers:
        """How many detected cases each of so many clusters must reach, to be in the data.

        Under sentinel detection that includes the first case to bring it to notice, whose place is geometric.
        """
        if "sentinel" not in self.process.parameters:
            return np.full(count, min_size)
        return np.maximum(rng.geometric(float(self.process.parameters["sentinel"]), count), min_size)


@dataclass(frozen=True, kw_only=True)
class Simulator(ABC):
    """How one kind of evidence is recorded. A subclass is a frozen dataclass, whose fields are like-named flags."""

    #: The `Evidence.kind` that it draws.
    kind: ClassVar[str]
    #: The field at which observations are censored.
    cap: ClassVar[str] = "max_size"
    #: Whether it can follow a process in which cases go undetected.
    allows_detection: ClassVar[bool] = False
    #: Whether it draws whole clusters, which sentinel detection can select.
    allows_sentinel: ClassVar[bool] = False

    #: The chance that a case's type goes unrecorded.
    hide_types: float = 0.0
    #: Whether only clusters that die out are recorded.
    condition_on_extinction: bool = False

    def __init_subclass__(cls) -> None:
        SIMULATORS[cls.kind] = cls

    def __post_init__(self) -> None:
        check_chances(hide_types=self.hide_types)

    @abstractmethod
    def draw(
        self, transmission: Transmission, count: int, types: tuple[str, ...], rng: np.random.Generator
    ) -> tuple[Evidence, ...]:
        """So many recorded observations, a row each, as the tables that `read_evidence` would give."""

    def prepare(self, process: Process) -> Transmission:
        return Transmission.of(process, self.condition_on_extinction)

    def simulate(
        self, process: Process, count: int, types: Sequence[str] | None, rng: np.random.Generator
    ) -> tuple[Evidence, ...]:
        """`draw`, for a process that a user has stated."""
        if process.early:
            labels = GenerationLabels(type_names(types, len(process.index_probs)), {}, len(process.early))
            tables = self.simulate(process.by_generation(), count, labels.types, rng)
            return tuple(table.without_generations(labels) for table in tables)
        transmission = self.prepare(process)
        if (
            self.condition_on_extinction
            and (transmission.extinction[transmission.index_probs > 0] == 0).any()
        ):
            raise InputError(
                "condition_on_extinction is set, but some index cases start clusters that never end."
            )
        return self.draw(transmission, count, type_names(types, len(transmission.index_probs)), rng)

    def to_columns(self, tables: Sequence[Evidence]) -> Named:
        """What `draw` gave, as the columns of one file."""
        columns = tables[0].to_columns()
        assert columns is not None, "a kind whose table has no columns defines them in its simulator"
        return columns

    def advice(self) -> Iterator[str]:
        """What someone who fits that file must be told."""
        return iter(())

    def hidden(self, case_types: Integers, n_types: int, rng: np.random.Generator) -> Integers:
        """The codes of the cases' labels, some of them untyped. With one type there is no type to lose."""
        if n_types == 1 or not self.hide_types:
            return case_types
        return np.where(rng.random(len(case_types)) < self.hide_types, n_types, case_types)


def stated_process(
    offspring: Offspring,
    probs: ArrayLike | None,
    detection: ArrayLike | None = None,
    name: str = "index_probs",
    *,
    early: Offspring | Sequence[Offspring] = (),
    sentinel: float | None = None,
) -> Process:
    """The process that a user's arguments state, checked. `name` is what they call the chances of the first types."""
    check_offspring(offspring)
    n_types = offspring.n_types
    return Process(
        offspring,
        type_probs(name, probs, n_types),
        detection_probs(detection, n_types),
        parameters=sentinel_chance(sentinel),
        early=early_generations(early, offspring),
    )


def sentinel_chance(sentinel: ArrayLike | None) -> dict[str, Array]:
    """The `Process.parameters` for a user's argument `sentinel`, checked."""
    if sentinel is None:
        return {}
    chance = as_floats("sentinel", sentinel)
    if chance.ndim:
        raise InputError(f"sentinel has shape {chance.shape}; give one probability.")
    return {"sentinel": require("sentinel", chance, lambda s: (s > 0) & (s <= 1), "above 0 and at most 1")}


def replicate_by_rule(
    table: EvidenceT, rules: Sequence[NDArray], draw: Callable[[int, int], EvidenceT]
) -> EvidenceT:
    """A simulated row for each observation in `table`, in its order.

    Rows that agree in the columns `rules` are drawn together, by `draw(one of those rows, how many)`.
    """
    parts = split_by(np.column_stack(rules))
    first, *others = (draw(int(rows[0]), int(table.frequency[rows].sum())) for rows in parts)
    if not others:
        return first
    rows, joined = np.concatenate(parts), first.followed_by(*others)
    order = np.argsort(np.repeat(rows, table.frequency[rows]), kind="stable")
    return joined.replace(**{name: column[order] for name, column in joined.columns().items()})


def generator(seed: int | np.random.Generator) -> np.random.Generator:
    if not (isinstance(seed, np.random.Generator) or (isinstance(seed, Integral) and seed >= 0)):
        raise InputError(f"seed is {seed!r}; give a whole number, 0 or more.")
    return np.random.default_rng(seed)


def check_counts(**counts: int) -> None:
    for name, value in counts.items():
        if not isinstance(value, Integral) or not 1 <= value <= _LARGEST:
            raise InputError(f"{name} is {value!r}; it must be a whole number, from 1 to {_LARGEST:,}.")


def check_how_many(name: str, wanted: int) -> None:
    check_counts(**{name: wanted})
    if wanted > _MAX_CLUSTERS:
        raise BudgetError(f"{name} is {wanted:,}, over the budget of {_MAX_CLUSTERS:,}; simulate in parts.")


def check_chances(**chances: float) -> None:
    for name, value in chances.items():
        if not (isinstance(value, Real) and 0 <= value <= 1):
            raise InputError(f"{name} is {value}; it must be a probability, from 0 to 1.")


def check_sizes(seeds: int, min_size: int, max_size: int) -> None:
    check_counts(seeds=seeds, min_size=min_size, max_size=max_size)
    if max_size <= seeds or max_size < min_size:
        raise InputError(
            f"max_size is {max_size}; raise it above seeds ({seeds}) and to min_size ({min_size})."
        )


@contextmanager
def attempts_limited_to(count: int) -> Iterator[None]:
    """Raise a `BudgetError` once the simulations inside have, together, tried so many observations."""
    token = _attempts_left.set(count)
    try:
        yield
    finally:
        _attempts_left.reset(token)


def until_enough(attempt: Callable[[int], tuple[NDArray, ...]], wanted: int) -> list[NDArray]:
    """The first `wanted` rows of the columns that `attempt(count)` gives for those recorded out of `count`."""
    pieces, tried, found = [], 0, 0
    while found < wanted:
        likely = (wanted - found) * (tried + 1) / (found + 1)
        if tried >= _AT_ONCE and tried + likely > _MAX_ATTEMPTS:
            raise BudgetError(
                f"Only {found:,} of {tried:,} simulated clusters were recorded, too few to reach {wanted:,}. "
                "Lower min_size or n_clusters, or raise detection."
            )
        count = min(int(np.ceil(likely)), _AT_ONCE)
        _attempts_left.set(_attempts_left.get() - count)
        if _attempts_left.get() < 0:
            raise BudgetError("The model records too few of its clusters for them to be simulated in time.")
        pieces.append(attempt(count))
        tried, found = tried + count, found + len(pieces[-1][0])
    return [np.concatenate(column)[:wanted] for column in zip(*pieces, strict=True)]
