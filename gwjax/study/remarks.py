"""What a study decided for the user (notes), and what looks doubtful (warnings)."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from gwjax.evidence.table import UNTYPED, Evidence
from gwjax.io.names import has_role
from gwjax.io.options import option
from gwjax.messages import Message, Severity, assumption, listed, note, warning
from gwjax.shapes import Flags
from gwjax.study.defaults import EARLY, known_column
from gwjax.study.formulas.syntax import PERIOD
from gwjax.study.formulas.variables import DAYS_IN_A_TREND, Category, Number, text_of
from gwjax.study.growth import growth_warnings
from gwjax.study.mixing import MIXINGS
from gwjax.study.settings import DEFAULTS
from gwjax.study.sources import Source
from gwjax.study.vectors import Variation

if TYPE_CHECKING:
    from gwjax.study.study import Study

#: Types that never meet are a doubt only if free mixing would give that less often than this.
_CHANCE_OF_NO_MIXING = 0.001
#: From this size, a cluster that ended may well have met control measures or run short of people.
_LARGE_CLUSTER = 50
_FEW_GROUPS, _FEW_VALUES = 5, 12
#: A ratio for one unit whose log is smaller than this prints as 1.00.
_TINY_LOG_UNIT = 0.005
#: Clusters of one case are alike by chance, so it takes this many larger ones to show that two tables overlap.
_TELLING = 3
#: Totals below this agree by chance too often.
_TELLING_TOTAL = 10
_ABOUT_A_TABLE = ("notes", "warnings", "labels", "period", "records")


def notes(study: Study) -> Iterator[str]:
    yield from by_source(study.sources, [_source_notes(source, study) for source in study.sources])
    yield from _one_cluster_decides(study)
    yield from _of_early_generations(study)
    if column := known_column(study, "same_sequence"):
        yield assumption(
            "same_sequence_column",
            "Clusters are of identical sequences, so they break at each mutation. The chance that a case has its "
            f"infector's sequence is in the column {column!r}.",
        )
    if study.contacts:
        yield from study.contacts.notes
    if len(study.types) > 1 and not (study.offspring or study.contacts) and "mixing" in study.defaulted:
        estimated = "share of new cases"
        if study.infectiousness != "equal":
            estimated += " and its infectiousness"
        yield assumption(
            "proportionate_mixing",
            "There is no contact matrix, so proportionate mixing is assumed: every type infects the same mix of "
            f"types. The fit estimates each type's {estimated}.",
            f"To use a matrix, give {option('contacts')} or {option('country')}.",
        )
    if study.contacts and (study.offspring or not MIXINGS[str(study.mixing)].needs_contacts):
        instead = "a custom offspring distribution" if study.offspring else f"mixing {study.mixing!r}"
        yield assumption("contacts_unused", f"The contact matrix is not used with {instead}.")
    is_unshared = study.susceptibility == "free" and not study.susceptibility_breaks
    recorded = _recorded_labels(study) if is_unshared else set()
    if any(len(members) > 1 for members in recorded) and len(recorded) < len(study.types) / 2:
        yield assumption(
            "susceptibility_from_prior",
            f"Each of the {len(study.types)} types has its own susceptibility, but the data tell only "
            f"{len(recorded)} kinds of case apart, so most of these depend on their prior.",
            f"To share them, set {option('susceptibility_breaks')}.",
        )
    variations = study.structure.variations.values()
    yield from dict.fromkeys(text for variation in variations for text in _formula_notes(variation))


def doubts(study: Study) -> Iterator[str]:
    yield from by_source(study.sources, [source.table.warnings for source in study.sources], "warning")
    if study.contacts:
        yield from study.contacts.warnings
    designs = [variation.design for variation in study.structure.variations.values()]
    categories = [found for design in designs for found in design.variables if isinstance(found, Category)]
    yield from growth_warnings(study.sources, categories)
    yield from _unseen_types(study)
    yield from _unmixed_types(study)
    yield from _generations_as_groups(study)
    for one, other in combinations(study.sources, 2):
        if shared := in_common(one.table, other.table):
            yield warning(
                "sources_overlap",
                f"{one.name} and {other.name} have {shared}. Sources count as independent evidence, so a "
                "cluster that is in both makes the intervals too narrow.",
                "Keep each cluster in one source.",
                sources=[one.name, other.name],
            )
    unit, variations = study.sources[0].table.unit, study.structure.variations.values()
    yield from dict.fromkeys(text for variation in variations for text in _formula_doubts(variation, unit))


def by_source(
    sources: Sequence[Source], messages: Iterable[Iterable[str]], severity: Severity = "note"
) -> Iterator[str]:
    """Each source's messages. Among several files, they say which one they are about."""
    is_one_file = len({source.origin for source in sources}) == 1
    for source, its_messages in zip(sources, messages, strict=False):
        for message in its_messages:
            is_clear = is_one_file or source.origin in message
            yield message if is_clear else Message.of(message, severity).about(source.name)


def _source_notes(source: Source, study: Study) -> Iterator[str]:
    table = source.table
    yield from table.notes
    if source.observation.sentinel:
        several = (
            " A row with several index cases is noticed as a whole."
            if table.selection().seeds.max() > 1
            else ""
        )
        yield assumption(
            "sentinel_detection",
            "Larger clusters are likelier to be in the data: each detected case brings its cluster to notice with "
            f"the same chance, and then the others are traced.{several}",
        )
    for name, value in source.own.items():
        if getattr(study, name) not in (value, DEFAULTS[name]):
            finding = f"It keeps its own {name}, {value}, in place of the study's {getattr(study, name)}."
            yield assumption("source_setting", finding, setting=name)


def _of_early_generations(study: Study) -> Iterator[Message]:
    if not study.early_generations:
        return
    structure = study.structure
    shared = [
        name for name in structure.of_offspring if name != "R" and name + EARLY not in structure.of_early
    ]
    if "k" in shared:
        yield assumption(
            "early_k_shared",
            "The early generations have the same dispersion k as the later ones.",
            "To let it differ, give k_early a prior or a value.",
        )
    if "R" in structure.variations and f"R{EARLY}" not in structure.variations:
        yield assumption(
            "early_R_pooled",
            "R differs between groups in the later generations only; R_early is the same in all.",
            f"To let it differ too, add {option('formula', 'R_early ~ ' + study.formulas['R'])}.",
        )


def _one_cluster_decides(study: Study) -> Iterator[str]:
    """In an ended cluster of n cases, they caused n - 1 between them, however fast it grew at first."""
    tables = [source.table.final_sizes() for source in study.sources]
    sized = [table for table in tables if table is not None]
    cases = sum(table.n_cases for table in sized)
    for table in sized:
        # Totals over many introductions are large too, without any one chain being so.
        has_ended = ~table.outcomes().is_lower_bound & (table.sizes > _LARGE_CLUSTER * table.seeds)
        caused = np.where(has_ended, table.sizes - table.seeds, 0)
        if caused.max(initial=0) >= max(_LARGE_CLUSTER, cases / 2):
            yield assumption(
                "one_cluster_decides",
                f"One cluster has {table.sizes[caused.argmax()]:,} of the {cases:,} cases. As it ended, it pulls R "
                "towards 1, however fast it grew at first.",
                f"If control or a lack of susceptible people ended it, censor it with {option('censor_at')}.",
                size=table.sizes[caused.argmax()],
                cases=cases,
            )


def _recorded_labels(study: Study) -> set[tuple[str, ...]]:
    """For each type or class that some case is recorded as, the types that it could be."""
    recorded = set()
    for tally in (source.table.tally() for source in study.sources):
        for counted in ("cases_by_type", "index_cases_by_type", "secondary_cases_by_type"):
            labels = [label for label, cases in tally.get(counted, {}).items() if cases and label != UNTYPED]
            recorded |= {tuple(tally.get("classes", {}).get(label, [label])) for label in labels}
    return recorded


def _generations_as_groups(study: Study) -> Iterator[Message]:
    """A group's risk takes its R to hold for ever, which that of the first generation does not."""
    if (variation := study.structure.variations.get("R")) is None:
        return
    for column in variation.design.covariates:
        if has_role(column, "generation"):
            yield warning(
                "generations_as_groups",
                f"R differs by {column}, and each group is taken as a kind of cluster in which that R holds for "
                "every case. If these are generations of the same clusters, the risk for the first is far too high.",
                f"Use {option('early_generations', 1)} in place of the formula.",
                column=column,
            )


def _unseen_types(study: Study) -> Iterator[str]:
    """One doubt about all the types that no case is recorded as, by name or by class."""
    if not any("cases_by_type" in source.table.tally() for source in study.sources):
        return
    seen = {name for members in _recorded_labels(study) for name in members}
    unseen = [name for name in study.types if name not in seen]
    if unseen and len(study.types) > 1:
        those, them = (
            ("that type", "it with another") if len(unseen) == 1 else ("those types", "them with others")
        )
        yield warning(
            "types_unseen",
            f"No case is known to be of type {listed(unseen, len(unseen), quoted=True, last='or')}, "
            f"so the data say little about {those}.",
            f"Check how the types were read, or merge {them}.",
            types=unseen,
        )


def _unmixed_types(study: Study) -> Iterator[str]:
    """A doubt if the types fall into sets that each spread, but never share a cluster."""
    tables = [sizes for source in study.sources if (sizes := source.table.final_sizes()) is not None]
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
    yield warning(
        "types_unmixed",
        f"No cluster mixes these types: {apart}. They seem to be groups of clusters, each with its own R, but "
        "types are taken to infect each other and share one R.",
        f"To compare them, name their column with {option('by')} and not as the types. To keep them as types, set "
        f"{option('mixing', 'free')}.",
    )


def _sets_that_meet(present: Flags) -> Flags:
    """[sets, types]: the types that a chain of shared clusters joins. A type with no cases is in no set."""
    joined = present.T.astype(float) @ present > 0
    for _ in range(len(joined).bit_length()):
        joined = joined @ joined
    return np.array(list(dict.fromkeys(map(tuple, joined[joined.any(axis=1)]))), bool).reshape(
        -1, len(joined)
    )


def _formula_notes(variation: Variation) -> Iterator[Message]:
    name, design = variation.name, variation.design
    for number in (variable for variable in design.variables if isinstance(variable, Number)):
        yield from _of_number(number, variation)
    if variation.support != "positive" and design.labels:
        yield assumption(
            "odds_ratio", f"{name}_ratio is a ratio of odds, not of probabilities.", parameter=name
        )
    for grouping in design.groupings:
        if (count := len(grouping.effect_labels)) < _FEW_GROUPS:
            yield assumption(
                "few_groups",
                f"{grouping.label} has only {count} groups, which say little about their spread: "
                f"{name}_sd[{grouping.label}] will follow its prior.",
                grouping=grouping.label,
                groups=count,
            )


def _formula_doubts(variation: Variation, unit: str) -> Iterator[Message]:
    """`unit` is what one observation is called."""
    design = variation.design
    for category in (variable for variable in design.variables if isinstance(variable, Category)):
        column = category.use.column
        if column == PERIOD:  # every row stands in every period
            continue
        counts = np.bincount(category.codes(design.covariates[column]), design.frequency)
        if lone := [label for label, count in zip(category.labels, counts, strict=True) if count == 1]:
            yield warning(
                "level_of_one",
                f"There is only one {unit} with {listed(lone)}, which is too little to estimate a level from.",
                f"Check the spelling, merge levels, or share information among them with (1|{category.use}).",
                levels=lone,
            )
        spellings = {level: " ".join(level.casefold().split()) for level in category.levels}
        uses = Counter(spellings.values())
        if alike := [level for level, plain in spellings.items() if uses[plain] > 1]:
            yield warning(
                "levels_alike",
                f"{column} has levels that differ only in case or spaces ({listed(alike)}).",
                "Spell them alike.",
                levels=alike,
            )
    if missing := design.inestimable():
        yield warning(
            "interactions_absent",
            f"The data lack some combinations of levels, so the interactions {listed(missing)} cannot be "
            "estimated and are taken as absent.",
            f"Read {variation.name} at each level, not its ratios.",
            terms=missing,
        )


def _of_number(number: Number, variation: Variation) -> Iterator[Message]:
    name, use = variation.name, number.use
    values = np.unique(variation.design.covariates[use.column])
    if values.dtype.kind == "M":
        days = use.arguments[0] if use.function == "per" else DAYS_IN_A_TREND
        yield assumption(
            "date_as_trend",
            f"{use.column} is taken as a steady trend: {name}_ratio[{use}] is the change in {days:g} days.",
            column=use.column,
        )
    elif not use.function and 2 < len(values) <= _FEW_VALUES:
        yield assumption(
            "column_as_number",
            f"{use.column} ({', '.join(map(text_of, values))}) is taken as a number, with the same ratio for "
            "each unit.",
            f"To compare its values as groups, write C({use.column}).",
            column=use.column,
        )
    elif 1 / number.spread < _TINY_LOG_UNIT and not use.function:
        step = 10.0 ** np.floor(np.log10(number.spread))
        yield note(
            "small_unit",
            f"One unit of {use} is a small step, so its ratio will be near 1.",
            f"The ratio of per({use}, {step:.0f}) is easier to read.",
            column=use.column,
        )
    if any(use.column not in level.at for level in variation.levels):
        yield assumption(
            "at_mean", f"Each level's {name} is given at the mean of {use.column}.", column=use.column
        )


def in_common(one: Evidence, other: Evidence) -> str | None:
    """What two tables share that chance would not explain, in words."""
    if one.kind == other.kind and len(one) == len(other) and _content(one) == _content(other):
        return "the same rows"
    if one.outcomes().name == other.outcomes().name:
        return _same_names(one, other) or _same_outcomes(one, other)
    return _same_totals(one, other) or _same_totals(other, one)


def _content(table: Evidence) -> dict[str, object]:
    return {name: value for name, value in table.to_stored().items() if name not in _ABOUT_A_TABLE}


def _same_names(one: Evidence, other: Evidence) -> str | None:
    # IDs such as 1, 2 and 3 recur in unrelated files, so the clusters must also agree in size.
    mine, theirs = _outcomes_by_name(one), _outcomes_by_name(other)
    telling = [name for name in mine if name in theirs and max(mine[name], theirs[name]) > 1]
    alike = [name for name in telling if mine[name] == theirs[name]]
    if len(alike) >= _TELLING and len(alike) >= 0.75 * len(telling):
        return f"{one.unit}s in common, such as {alike[0]} and {alike[1]}"
    return None


def _same_outcomes(one: Evidence, other: Evidence) -> str | None:
    counts = _histogram(one)
    if sum(outcome > 1 for outcome in counts) >= _TELLING and counts == _histogram(other):
        return f"the same distribution of {one.outcomes().name}"
    return None


def _same_totals(clusters: Evidence, other: Evidence) -> str | None:
    """Whether a table of another kind adds up as if it had been made from these clusters."""
    mine, theirs = clusters.tally(), other.tally()
    if "clusters" not in mine or mine["cases"] < _TELLING_TOTAL:
        return None
    caused = mine["cases"] - mine["index_cases"]
    if (theirs.get("cases"), theirs.get("secondary_cases")) == (mine["cases"], caused):
        return "the same numbers of cases and of secondary cases"
    is_as_many = theirs.get("chains") == mine["clusters"] >= _TELLING_TOTAL
    if is_as_many and _histogram(clusters)[1] == _histogram(other)[1]:
        return "as many chains as clusters, and as many of them with one case"
    return None


def _outcomes_by_name(table: Evidence) -> dict[str, int]:
    """The outcome of each observation that has a name of its own, as opposed to a place in a file."""
    labelled = zip(map(str, table.labels or ()), table.outcomes().values.tolist(), strict=False)
    return {label: outcome for label, outcome in labelled if label.startswith(table.unit)}


def _histogram(table: Evidence) -> Counter[int]:
    counts: Counter[int] = Counter()
    for outcome, frequency in zip(table.outcomes().values.tolist(), table.frequency.tolist(), strict=True):
        counts[outcome] += frequency
    return counts
