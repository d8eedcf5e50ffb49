"""What a study decided for the user (notes), and what looks doubtful (warnings)."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np

from gwjax.evidence.sizes.table import Clusters
from gwjax.evidence.table import UNTYPED
from gwjax.evidence.trees.table import Trees, all_final_sizes
from gwjax.io.options import option
from gwjax.shapes import Flags
from gwjax.study.mixing import MIXINGS
from gwjax.study.outline import Outline
from gwjax.study.overlap import in_common
from gwjax.study.settings import DEFAULTS
from gwjax.study.sources import Source

#: Types that never meet are a doubt only if free mixing would give that less often than this.
_CHANCE_OF_NO_MIXING = 0.001
#: From this size, a cluster that ended may well have met control measures or run short of people.
_LARGE_CLUSTER = 50


def notes(study: Outline) -> Iterator[str]:
    yield from by_source(study.sources, [_source_notes(source, study) for source in study.sources])
    yield from _one_cluster_decides(study)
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
    is_unshared = study.susceptibility == "free" and not study.susceptibility_breaks
    recorded = _recorded_labels(study) if is_unshared else set()
    if any(len(members) > 1 for members in recorded) and len(recorded) < len(study.types) / 2:
        yield (
            f"Each of the {len(study.types)} types has its own susceptibility, but the data tell only "
            f"{len(recorded)} kinds of case apart, so most of these rest on their prior. To share them, set "
            f"{option('susceptibility_breaks')}."
        )


def doubts(study: Outline) -> Iterator[str]:
    yield from by_source(study.sources, [source.table.warnings for source in study.sources])
    if study.contacts:
        yield from study.contacts.warnings
    yield from _unseen_types(study)
    yield from _unmixed_types(study)
    for one, other in combinations(study.sources, 2):
        if shared := in_common(one.table, other.table):
            yield (
                f"{one.name} and {other.name} have {shared}. Sources count as independent evidence, so a "
                "cluster that is in both makes the intervals too narrow. Keep each cluster in one source."
            )


def by_source(sources: Sequence[Source], messages: Iterable[Iterable[str]]) -> Iterator[str]:
    """Each source's messages. Among several files, they say which one they are about."""
    is_one_file = len({source.origin for source in sources}) == 1
    for source, its_messages in zip(sources, messages, strict=False):
        for message in its_messages:
            is_clear = is_one_file or source.origin in message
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


def _one_cluster_decides(study: Outline) -> Iterator[str]:
    """In an ended cluster of n cases, they caused n - 1 between them, however fast it grew at first."""
    tables = [all_final_sizes([source.table]) for source in study.sources]
    sized = [table for table in tables if table is not None]
    cases = sum(table.n_cases for table in sized)
    for table in sized:
        has_ended = ~(table.censored | table.major)
        caused = np.where(has_ended, table.sizes - table.seeds, 0)
        if caused.max(initial=0) >= max(_LARGE_CLUSTER, cases / 2):
            yield (
                f"One cluster has {table.sizes[caused.argmax()]:,} of the {cases:,} cases. As it ended, it pulls R "
                "towards 1, however fast it grew at first. If control or a lack of susceptible people ended it, "
                f"censor it with {option('censor_at')}."
            )


def _recorded_labels(study: Outline) -> set[tuple[str, ...]]:
    """For each type or class that some case is recorded as, the types that it could be."""
    recorded = set()
    for tally in (source.table.tally() for source in study.sources):
        for counted in ("cases_by_type", "index_cases_by_type", "secondary_cases_by_type"):
            labels = [label for label, cases in tally.get(counted, {}).items() if cases and label != UNTYPED]
            recorded |= {tuple(tally.get("classes", {}).get(label, [label])) for label in labels}
    return recorded


def _unseen_types(study: Outline) -> Iterator[str]:
    """One doubt about all the types that no case is recorded as, by name or by class."""
    if not any("cases_by_type" in source.table.tally() for source in study.sources):
        return
    seen = {name for members in _recorded_labels(study) for name in members}
    unseen = [name for name in study.types if name not in seen]
    if unseen and len(study.types) > 1:
        those, them = (
            ("that type", "it with another") if len(unseen) == 1 else ("those types", "them with others")
        )
        yield (
            f"No case is known to be of type {' or '.join(map(repr, unseen))}, so the data say little about "
            f"{those}. Check how the types were read, or merge {them}."
        )


def _unmixed_types(study: Outline) -> Iterator[str]:
    """A doubt if the types fall into sets that each spread, but never share a cluster."""
    tables = [source.table for source in study.sources if isinstance(source.table, Clusters | Trees)]
    can_keep_apart = study.offspring is not None or study.mixing == "free"
    if len(tables) < len(study.sources) or len(study.types) == 1 or can_keep_apart:
        return
    counts = np.vstack([table.cases_by_label[:, : len(study.types)] for table in tables])
    frequency = np.concatenate([table.frequency for table in tables])
    sets = _sets_that_meet(counts > 0)
    cases = counts @ sets.T
    caused = np.maximum(cases - 1, 0)
    if (frequency @ caused >= 2).sum() < 2:
        return
    # Were the types to mix freely, each case after a cluster's first would be in its set by that set's share.
    shares = frequency @ cases / (frequency @ cases).sum()
    # The sets were found in the data, so allow for all the other ways in which the types might have parted.
    log_ways = (sets.sum() - len(sets)) * np.log(len(sets))
    if frequency @ caused @ np.log(shares) + log_ways > np.log(_CHANCE_OF_NO_MIXING):
        return
    apart = "; ".join(", ".join(np.array(study.types)[members]) for members in sets)
    yield (
        f"No cluster mixes these types: {apart}. They seem to be groups of clusters, each with its own R, but "
        "types are taken to infect each other and share one R. To compare them, name their column with "
        f"{option('by')} and not as the types. To keep them as types, set {option('mixing', 'free')}."
    )


def _sets_that_meet(present: Flags) -> Flags:
    """[sets, types]: the types that a chain of shared clusters joins. A type with no cases is in no set."""
    joined = present.T.astype(float) @ present > 0
    for _ in range(len(joined).bit_length()):
        joined = joined @ joined
    return np.array(list(dict.fromkeys(map(tuple, joined[joined.any(axis=1)]))), bool).reshape(
        -1, len(joined)
    )
