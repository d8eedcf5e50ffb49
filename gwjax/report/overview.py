"""What a reader must know before the findings: when, from what data, and on which assumptions."""

import datetime
from collections.abc import Iterator

from gwjax.display import Blocks, Bullets, Facts
from gwjax.report import numbers
from gwjax.results import labels
from gwjax.results.fit import Fit
from gwjax.study import Study
from gwjax.study.families import FAMILIES
from gwjax.study.sources import Source

_MIXING = {
    "contacts": "Who infects whom follows the contact matrix that was supplied, and is not estimated freely.",
    "proportionate": "People mix at random: whoever the infector is, the new cases are the same mix of people.",
}
_KINDS = {"secondary_cases": "contact tracing", "chain_lengths": "lengths of chains"}


def header(fit: Fit) -> Blocks:
    study, today = fit.study, datetime.date.today().isoformat()
    date = numbers.day(today)
    if fit.created and fit.created[:10] != today:
        date += f" (fitted on {numbers.day(fit.created)})"
    data = [
        (f"Data ({source.origin})" if _has_several_files(study) else "Data", _summary(source))
        for source in study.sources
    ]
    by_file = {topic: "; ".join(text for own, text in data if own == topic) for topic, _ in data}
    yield Facts([("Date", date), *by_file.items(), ("Period", _period(study))])


def assumptions(fit: Fit) -> Blocks:
    study = fit.study
    observed: dict[str, list[str]] = {}
    for source in study.sources:
        for sentence in _observation(source, study):
            observed.setdefault(sentence, []).append(source.origin)
    files = {source.origin for source in study.sources}
    of_data = [
        sentence if set(names) == files else f"{numbers.listed([*dict.fromkeys(names)])}: {sentence}"
        for sentence, names in observed.items()
    ]
    yield Bullets([*of_data, *_model(study), *_fixed(study)], "")


def _has_several_files(study: Study) -> bool:
    return len({source.origin for source in study.sources}) > 1


def _summary(source: Source) -> str:
    kind = _KINDS.get(source.table.kind)
    return f"{kind}: {source.table.summary()}" if kind else source.table.summary()


def _period(study: Study) -> str:
    dated = [source.table.period for source in study.sources if source.table.period]
    if not dated:
        return "not known: no column of dates was read"
    ends = dict.fromkeys([min(period[0] for period in dated), max(period[-1] for period in dated)])
    partly = "" if len(dated) == len(study.sources) else ", where dates are recorded"
    return " to ".join(map(numbers.day, ends)) + partly


def _observation(source: Source, study: Study) -> Iterator[str]:
    tally, detection = source.table.tally(), source.detection
    if not source.observation.thinned:
        yield "Every case was found. If some were missed, transmission is higher than it seems here."
    elif isinstance(detection, float):
        yield f"Each case had a {100 * detection:g}% chance of being found, and the estimates allow for the rest."
    else:
        yield "Some cases were missed, independently of each other, and the estimates allow for them."
    if (least := max(tally.get("min_size", [1]))) > 1:
        some = "" if len(tally["min_size"]) == 1 else " in part of the data"
        yield f"Clusters of fewer than {least} cases were not recorded{some}, and the estimates allow for that."
    if tally.get("zero_truncated"):
        yield "Cases who infected no one were not listed, and the estimates allow for that."
    if censored := tally.get("censored", 0):
        yield f"In {censored:,} of the records, the count may be larger than given, and is taken as a minimum."
    if major := tally.get("major", 0):
        yield f"{major:,} of the clusters would not have died out without intervention."
    if "clusters" in tally and not censored and not major:
        yield "Every cluster had ended."
    if source.observation.condition_on_extinction:
        yield "The data hold only clusters that died out, however many others did not."
    if source.same_sequence is not None:
        yield "Clusters are of identical sequences, so they break at each mutation. R counts all transmission."
    if len(study.types) > 1 and tally.get("cases_by_type", {}).get("untyped"):
        what = "age" if labels.are_ages(study.types) else "type"
        if source.observation.untyped == "weighted":
            yield f"Where a case's {what} is unknown, it is missing at random."


def _model(study: Study) -> Iterator[str]:
    yield (
        "Clusters are independent, and transmission stays the same while one grows: no one runs short of people "
        "to infect, and control does not tighten."
    )
    if study.structure.variations:
        yield "The groups are compared as they were observed. A difference does not show what caused it."
    if study.offspring is not None:
        yield "The new cases of each case follow a law that the analyst supplied."
        return
    if not FAMILIES[study.family].has_k:
        yield (
            f"The new cases of each case follow a {FAMILIES[study.family].description} law, so the amount of "
            "superspreading is assumed, not estimated."
        )
    if len(study.types) > 1 and study.mixing in _MIXING:
        yield _MIXING[str(study.mixing)]


def _fixed(study: Study) -> Iterator[str]:
    chosen = {key.partition("[")[0] for key in study.fixed}
    held = [
        f"{labels.readable(own.label, study)} = {own.fixed:g}"
        for own in study.parameters
        if own.name in chosen and isinstance(own.fixed, float)
    ]
    if held:
        yield f"Assumed, not estimated: {'; '.join(held)}."
