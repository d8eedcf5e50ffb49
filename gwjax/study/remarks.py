"""What a study decided for the user (notes), and what looks doubtful (warnings)."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

from gwjax.data.clusters import Clusters
from gwjax.study.mixing import MIXINGS
from gwjax.study.outline import Outline
from gwjax.study.overlap import in_common
from gwjax.study.settings import DEFAULTS
from gwjax.study.sources import Source


def notes(study: Outline) -> Iterator[str]:
    yield from by_source(study.sources, [_source_notes(source, study) for source in study.sources])
    if study.contacts:
        yield from study.contacts.notes
    if len(study.types) > 1 and not (study.offspring or study.contacts) and "mixing" in study.defaulted:
        estimated = "share of new cases"
        if study.infectiousness != "equal":
            estimated += " and infectiousness"
        yield (
            f"There is no contact matrix, so proportionate mixing is assumed, and each type's {estimated} "
            "estimated. To use a matrix, give contacts and contactor."
        )
    if study.contacts and (study.offspring or not MIXINGS[str(study.mixing)].needs_contacts):
        instead = "a custom offspring law" if study.offspring else f"mixing {study.mixing!r}"
        yield f"The contact matrix is not used with {instead}."


def doubts(study: Outline) -> Iterator[str]:
    yield from by_source(study.sources, [source.table.warnings for source in study.sources])
    if study.contacts:
        yield from study.contacts.warnings
    yield from _unseen_types(study)
    for one, other in combinations(study.sources, 2):
        if shared := in_common(one.table, other.table):
            yield (
                f"{one.name} and {other.name} have {shared}. Sources count as independent evidence, so a "
                "cluster that is in both makes the intervals too narrow. Keep each cluster in one source."
            )


def by_source(sources: Sequence[Source], messages: Iterable[Iterable[str]]) -> Iterator[str]:
    """Each source's messages. Among several sources, they say which one they are about."""
    for source, its_messages in zip(sources, messages, strict=False):
        for message in its_messages:
            is_clear = len(sources) == 1 or source.name in message
            yield message if is_clear else f"{source.name}: {message}"


def _source_notes(source: Source, study: Outline) -> Iterator[str]:
    table = source.table
    yield from table.notes
    has_index_types = isinstance(table, Clusters) and len(table.types) > 1 and table.index_by_label.any()
    if has_index_types and source.observation.thinned:
        yield (
            "The recorded index types are ignored: when cases go unseen, the first case detected need not "
            "be the index case."
        )
    for name, value in source.own.items():
        if getattr(study, name) not in (value, DEFAULTS[name]):
            yield f"It keeps its own {name}, {value}, in place of the study's {getattr(study, name)}."


def _unseen_types(study: Outline) -> Iterator[str]:
    """One doubt about all the types that no case is recorded as, by name or by class."""
    seen: set[str] = set()
    for source in study.sources:
        tally = source.table.tally()
        if "cases_by_type" not in tally:
            return
        for label, cases in tally["cases_by_type"].items():
            if cases or tally.get("secondary_cases_by_type", {}).get(label):
                seen.update(tally.get("classes", {}).get(label, [label]))
    unseen = [name for name in study.types if name not in seen]
    if unseen and len(study.types) > 1:
        those, them = (
            ("that type", "it with another") if len(unseen) == 1 else ("those types", "them with others")
        )
        yield (
            f"No case is known to be of type {' or '.join(map(repr, unseen))}, so the data say little about "
            f"{those}. Check how the types were read, or merge {them}."
        )
