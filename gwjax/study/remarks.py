"""What a study decided for the user (notes), and what looks doubtful (warnings)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from gwjax.data.clusters import Clusters
from gwjax.data.evidence import Evidence
from gwjax.study.outline import Outline
from gwjax.study.settings import DEFAULTS
from gwjax.study.sources import Source

#: Clusters of one case are alike by chance, so only this many larger ones can show that two tables overlap.
_TELLING = 3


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
    if study.contacts and (study.offspring or study.mixing != "contacts"):
        instead = "a custom offspring law" if study.offspring else f"mixing {study.mixing!r}"
        yield f"The contact matrix is not used with {instead}."


def doubts(study: Outline) -> Iterator[str]:
    yield from by_source(study.sources, [source.table.warnings for source in study.sources])
    if study.contacts:
        yield from study.contacts.warnings
    yield from _unseen_types(study)
    for one, other in combinations(study.sources, 2):
        if shared := _shared(one.table, other.table):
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
            if cases:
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


def _shared(one: Evidence, other: Evidence) -> str | None:
    """What two tables have in common that chance would not explain."""
    if _are_identical(one, other):
        return "the same rows"
    if one.unit != other.unit:
        return None
    by_label, other_by_label = _sizes_by_label(one), _sizes_by_label(other)
    telling = [
        label
        for label in by_label
        if label in other_by_label and max(by_label[label], other_by_label[label]) > 1
    ]
    alike = [label for label in telling if by_label[label] == other_by_label[label]]
    if len(alike) >= _TELLING and len(alike) >= 0.8 * len(telling):
        return f"{one.unit}s of the same name and size, such as {alike[0]} and {alike[1]}"
    sizes = _size_counts(one)
    if sum(size > 1 for size in sizes) >= _TELLING and sizes == _size_counts(other):
        return f"the same number of {one.unit}s of every size"
    return None


def _are_identical(one: Evidence, other: Evidence) -> bool:
    if one.kind != other.kind or len(one) != len(other):
        return False
    mine, theirs = ({**table.columns(), **table.covariates} for table in (one, other))
    return mine.keys() == theirs.keys() and all(np.array_equal(mine[name], theirs[name]) for name in mine)


def _sizes_by_label(table: Evidence) -> dict[str, int]:
    """The size of each observation that has a name of its own, as opposed to a place in a file."""
    labelled = zip(table.labels or (), _sizes(table), strict=False)
    return {str(label): size for label, size in labelled if str(label).startswith(table.unit)}


def _size_counts(table: Evidence) -> Counter[int]:
    counts: Counter[int] = Counter()
    for size, frequency in zip(_sizes(table), table.frequency.tolist(), strict=True):
        counts[size] += frequency
    return counts


def _sizes(table: Evidence) -> list[int]:
    return table.outcomes().values.tolist()
