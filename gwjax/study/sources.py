"""A study's tables of evidence, each with how it was observed, brought to one set of types."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from gwjax.declarations import suggest
from gwjax.errors import InputError
from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import Evidence, Observation, pooled_final_sizes, type_names
from gwjax.io.bands import parse_ages
from gwjax.messages import assumption, listed
from gwjax.study.settings import PER_SOURCE

_NO_TYPES = type_names(None, 1)


@dataclass(frozen=True, eq=False)
class Source:
    """One table of a study. Give it a name, a table and perhaps `own`; the study works out the rest.

    Attributes:
        name: what messages and results call it, such as its file's name.
        table: the evidence, with the study's types.
        own: observation settings for this table alone, such as `{"detection": 0.5}`. They beat the study's.
        settings: all its observation settings, its own and the study's.
        observation: those settings as the likelihood needs them.
    """

    name: str
    table: Evidence
    own: Mapping[str, object] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    observation: Observation = field(default_factory=Observation)

    @property
    def origin(self) -> str:
        """The name of its file, which a file's trees and final sizes share."""
        return self.name.removesuffix(f", {self.table.kind_in_words}")

    @property
    def detection(self) -> str | float | tuple[float, ...] | None:
        """None if every case is seen; a probability, one per type, "estimated" or "estimated_per_type"."""
        return self.settings.get("detection")

    @property
    def same_sequence(self) -> str | float | None:
        """None unless its clusters are of identical sequences; a probability, or "estimated"."""
        return self.settings.get("same_sequence")


def as_sources(data: object) -> tuple[Source, ...]:
    """The first argument of `Study` as sources with different names and the same types."""
    entries = data if isinstance(data, list | tuple) and data else [data]
    sources: list[Source] = []
    for place, entry in enumerate(entries, start=1):
        if isinstance(entry, Evidence):
            entry = Source(f"source {place}", entry)
        if not isinstance(entry, Source):
            raise InputError(
                f"clusters is a {type(data).__name__}; give a Clusters, or use load_study for a file, "
                "a DataFrame or a list of sizes."
            )
        for name in entry.own.keys() - PER_SOURCE:
            raise InputError(f"{entry.name} cannot have its own {name!r}. {suggest(name, PER_SOURCE)}")
        taken = any(entry.name == earlier.name for earlier in sources)
        sources.append(replace(entry, name=f"{entry.name} ({place})") if taken else entry)
    return with_types(sources, common_types(sources))


def common_types(sources: Sequence[Source]) -> tuple[str, ...]:
    """All the types that the sources name, in the order of the one that names most."""
    typed = [source for source in sources if source.table.types != _NO_TYPES] or list(sources)
    fullest = max(typed, key=lambda source: len(source.table.types))
    types = fullest.table.types
    for source in typed:
        added = tuple(name for name in source.table.types if name not in types)
        is_foreign = len(added) == len(source.table.types) and len(fullest.table.types) > 1
        if added and (is_foreign or any(_overlap(*pair) for pair in combinations(types + added, 2))):
            raise InputError(
                f"{source.name} has the types {', '.join(source.table.types)}, but {fullest.name} has "
                f"{', '.join(fullest.table.types)}. Sources are matched by the names of their types: spell them "
                "alike, list all of them with types (--types), or say which types a label stands for with "
                "classes (--classes)."
            )
        types += added
    ages = {name: span for name in types if (span := parse_ages(name))}
    if types != fullest.table.types and len(ages) == len(types):
        return tuple(sorted(types, key=ages.__getitem__))
    return types


def with_types(sources: Sequence[Source], types: tuple[str, ...]) -> tuple[Source, ...]:
    """The sources with these types, and a note in each that had others."""
    aligned = []
    for source in sources:
        with naming(source.name, len(sources) > 1):
            table = source.table.with_types(types)
        if lacking := [name for name in types if name not in source.table.types]:
            finding = (
                "No types are recorded, so every case counts as untyped."
                if source.table.types == _NO_TYPES
                else f"There is no {listed(lacking, last='or')}, which is taken to mean that no such case occurred."
            )
            table = table.replace(notes=(*table.notes, assumption("types_absent", finding, types=lacking)))
        aligned.append(replace(source, table=table))
    return tuple(aligned)


def pooled_clusters(sources: Sequence[Source]) -> Clusters | None:
    """The final sizes of all the sources as one table, if all have them and were recorded and observed alike."""
    tables = [sizes for source in sources if (sizes := source.table.final_sizes()) is not None]
    recording = [(table.case_labels, table.classes, table.covariates.keys()) for table in tables]
    if len(tables) < len(sources) or any(way != recording[0] for way in recording):
        return None
    if any(source.settings != sources[0].settings for source in sources):
        return None
    return pooled_final_sizes(tables)


@contextmanager
def naming(name: str, among_several: bool) -> Iterator[None]:
    """Say which source an error is about, if it could be another."""
    try:
        yield
    except InputError as error:
        if among_several and name not in str(error):
            error.args = (f"{name}: {error}",)
        raise


def _overlap(one: str, other: str) -> bool:
    """Whether a case could be of both types, for all that their names say."""
    ages, other_ages = parse_ages(one), parse_ages(other)
    if ages and other_ages:
        return max(ages[0], other_ages[0]) < min(ages[1], other_ages[1])
    return one.casefold() == other.casefold()
