"""A study in plain words, and as JSON: what it holds, and how that is modelled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gwjax.evidence.table import UNTYPED
from gwjax.messages import counted
from gwjax.study.families import FAMILIES
from gwjax.study.mixing import EFFECT_KINDS, EFFECTS, MIXINGS
from gwjax.study.parameters import Parameter
from gwjax.study.priors import describe_object
from gwjax.study.settings import DEFAULTS, SETTINGS
from gwjax.study.sources import Source
from gwjax.study.storage import plain

if TYPE_CHECKING:
    from gwjax.study.study import Study

#: A contact matrix of more types than this is too large to read in a description.
_MOST_ROWS = 6
_MOST_LEVELS = 12
_NOT_IN_SUMMARY = ("name", "command", "inputs", "contacts", "offspring", "priors", "fixed", "formula", "by")

#: A topic and what is said of it. Nothing is printed for an empty text.
Statements = Iterator[tuple[str, str]]


def facts(study: Study) -> list[tuple[str, str]]:
    """Each topic, and what is said of it."""
    parameters = study.parameters
    estimated = [parameter for parameter in parameters if parameter.fixed is None]
    fixed = [parameter for parameter in parameters if parameter.fixed is not None]
    statements = [
        *(statement for source in study.sources for statement in _of(source, study, _data(source))),
        *_model(study),
        *(statement for source in study.sources for statement in _of(source, study, _observation(source))),
        ("Priors", _listed((parameter, f"~ {describe_object(parameter.prior)}") for parameter in estimated)),
        ("Fixed", _listed((parameter, f"= {_value(parameter.fixed)}") for parameter in fixed)),
        *_declared({name: getattr(study, name) for name in SETTINGS if not SETTINGS[name].per_source}),
        ("Method", study.method),
    ]
    by_topic: dict[str, list[str]] = {}
    for topic, text in statements:
        if text:
            by_topic.setdefault(topic, []).append(text)
    return [(topic, "; ".join(texts)) for topic, texts in by_topic.items()]


def summary(study: Study) -> dict[str, object]:
    """What `facts` says, as values that JSON can hold."""
    matrix = study.contact_matrix
    return {
        "name": study.name,
        **totals(study),
        "sources": [source_summary(source) for source in study.sources],
        "detail": min(filter(None, (source.observation.detail for source in study.sources)), default="full"),
        "model": {name: plain(getattr(study, name)) for name in SETTINGS if name not in _NOT_IN_SUMMARY},
        "contact_matrix": None if matrix is None else matrix.tolist(),
        "parameters": {
            parameter.label: {"prior": describe_object(parameter.prior)}
            if parameter.fixed is None
            else {"fixed": plain(parameter.fixed)}
            for parameter in study.parameters
        },
    }


def totals(study: Study) -> dict[str, object]:
    """The tally of the only table, or of several together. Where some hold clusters, the counts are theirs."""
    tallies = [source.table.tally() for source in study.sources]
    if len(tallies) == 1:
        return tallies[0]
    of_clusters = [tally for tally in tallies if "clusters" in tally]
    return _added(tallies) | _added(of_clusters) | {"types": list(study.types)}


def _added(tallies: Sequence[Mapping[str, Any]]) -> dict[str, object]:
    added: dict[str, object] = {}
    for name in dict.fromkeys(name for tally in tallies for name in tally):
        values = [tally[name] for tally in tallies if name in tally]
        if name in ("largest", "longest"):
            added[name] = max(values)
        elif isinstance(values[0], int):
            added[name] = sum(values)
        elif name.endswith("_by_type"):
            labels = dict.fromkeys(label for counts in values for label in counts)
            added[name] = {label: sum(counts.get(label, 0) for counts in values) for label in labels}
        elif isinstance(values[0], list):
            added[name] = sorted({entry for entries in values for entry in entries})
        elif isinstance(values[0], dict):
            added[name] = {key: entry for entries in values for key, entry in entries.items()}
    return added


def source_summary(source: Source) -> dict[str, object]:
    table = source.table
    return {
        "name": source.name,
        "kind": table.kind,
        **table.tally(),
        "period": table.period,
        "account": table.records.account and table.records.account.to_dict(),
        "groups": {name: _levels(source, name) for name in table.covariates},
        "observation": plain(source.settings),
        "detail": source.observation.detail or "full",
    }


def _of(source: Source, study: Study, statements: Statements) -> Statements:
    for topic, text in statements:
        yield (f"{topic} ({source.name})" if len(study.sources) > 1 else topic), text


def _data(source: Source) -> Statements:
    table, tally = source.table, source.table.tally()
    yield "Data", table.summary()
    if table.records.account:
        yield from table.records.account.lines()
    if table.period:
        yield "Period", " to ".join(dict.fromkeys(table.period))
    if len(table.types) > 1:
        cases, classes = tally.get("cases_by_type", {}), tally.get("classes", {})
        # Where the data are coarser than the model, a list of types that no case has would only be noise.
        implied = {UNTYPED, *(name for members in classes.values() for name in members)}
        yield "Cases by type", _amounts({name: n for name, n in cases.items() if n or name not in implied})
        caused = tally.get("secondary_cases_by_type", {})
        yield "Secondary cases by type", _amounts({name: n for name, n in caused.items() if n})
        index = {
            **tally.get("index_cases_by_type", {}),
            "not identified": tally.get("unidentified_index_cases", 0),
        }
        yield "Index cases", _amounts({name: n for name, n in index.items() if n})
        for name, members in classes.items():
            yield "Classes", f"{name} is any of {_span(members, table.types)}"
    elif tally.get("index_cases", 0) > table.frequency.sum():
        yield "Index cases", f"{tally['index_cases']:,}"
    for name, column in table.covariates.items():
        levels = _levels(source, name)
        if levels is not None:
            yield f"{table.unit.capitalize()}s by {name}", _amounts(levels)
        elif column.dtype.kind == "U":
            yield f"Values of {name}", counted(len(set(column)), "group")
        else:
            yield f"Values of {name}", f"from {_value(column.min())} to {_value(column.max())}"


def _levels(source: Source, covariate: str) -> dict[str, int] | None:
    """How many observations have each value of a covariate, unless it has too many values to list."""
    column = source.table.covariates[covariate]
    values = sorted(set(column))
    if len(values) > _MOST_LEVELS:
        return None
    return {_value(value): int(source.table.frequency[column == value].sum()) for value in values}


def _model(study: Study) -> Statements:
    yield from _offspring(study)
    for name, side in study.formulas.items():
        yield "Formulas", f"{name} ~ {side}"


def _offspring(study: Study) -> Statements:
    if study.offspring is not None:
        yield "Offspring", f"custom ({describe_object(study.offspring)})"
        return
    family, mixing = FAMILIES[study.family], MIXINGS[str(study.mixing)]
    if len(study.types) == 1:
        yield "Offspring", family.one_type_description
        return
    sharing = "per type" if study.dispersion == "per_type" else "for all types"
    yield (
        "Offspring",
        ", ".join([family.description, *(f"one {name} {sharing}" for name in family.parameters)]),
    )
    if mixing.needs_contacts:
        yield from _contacts(study)
    else:
        yield "Mixing", mixing.description
    for name in EFFECTS:
        if (kind := getattr(study, name)) != "equal":
            yield name.capitalize(), f"{EFFECT_KINDS[kind]} {study.reference}"
        if (breaks := getattr(study, f"{name}_breaks")) and kind != "smooth":
            yield name.capitalize(), f"shared among types, changing at {', '.join(breaks)}"


def _contacts(study: Study) -> Statements:
    yield (
        "Mixing",
        f"{MIXINGS[str(study.mixing)].description}, whose {study.contactor} are the person making contact",
    )
    rows = dict(zip(study.types, study.contacts.matrix, strict=True))
    if len(rows) > _MOST_ROWS:
        yield "Contacts per person", ", ".join(f"{name}: {row.sum():.3g}" for name, row in rows.items())
        return
    for name, row in rows.items():
        pairs = zip(row, study.types, strict=True)
        yield f"Contacts per person ({name})", ", ".join(f"{n:.4g} with {other}" for n, other in pairs)


def _observation(source: Source) -> Statements:
    table, observation = source.table, source.observation
    yield "Observation", "some cases go undetected" if observation.thinned else "every case is detected"
    for phrase in table.recording(observation):
        yield "Observation", phrase
    yield from _declared(source.settings)
    if observation.detail is not None:
        merged = int(table.frequency[table.outcomes().values > observation.detail].sum())
        yield (
            "Detail",
            f"clusters of over {observation.detail:,} cases ({merged:,} of {table.frequency.sum():,}) are "
            "counted in merged classes of types",
        )


def _declared(settings: Mapping[str, object]) -> Statements:
    """What the settings' own declarations say of their values."""
    for name, value in settings.items():
        if (says := SETTINGS[name].says) and value != DEFAULTS[name]:
            topic, phrase = says
            yield topic, phrase.format(_value(value))


def _listed(entries: Iterable[tuple[Parameter, str]]) -> str:
    """Parameters with what is said of each. Many entries of one name that are alike are said once."""
    alike: dict[tuple[str, str], list[str]] = {}
    for parameter, text in entries:
        alike.setdefault((parameter.name, text), []).append(parameter.label)
    phrases = []
    for (_, text), labels in alike.items():
        if len(labels) > _MOST_ROWS:
            phrases.append(f"{labels[0]} to {labels[-1]} ({len(labels)} of them) {text}")
        else:
            phrases += [f"{label} {text}" for label in labels]
    return "; ".join(phrases)


def _span(members: Sequence[str], types: Sequence[str]) -> str:
    first = types.index(members[0])
    are_neighbours = tuple(members) == tuple(types[first : first + len(members)])
    return f"{members[0]} to {members[-1]}" if are_neighbours and len(members) > 3 else ", ".join(members)


def _amounts(amounts: Mapping[str, int]) -> str:
    # The name comes first, because "8 0-19" is hard to read.
    return ", ".join(f"{name}: {number:,}" for name, number in amounts.items())


def _value(value: object) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_value, value))})"
    return f"{value:g}" if isinstance(value, float) else str(value)
