"""What a reader should see before the model: when the report was made, the data, and the assumptions."""

import datetime
from collections.abc import Iterator
from functools import partial

from gwjax import formatting, plots
from gwjax.display import Block, Blocks, Bullets, Facts, Row
from gwjax.evidence.records import Account
from gwjax.messages import Message, counted, gathered, listed
from gwjax.plots import data as data_plots
from gwjax.report import situation
from gwjax.report.draft import Draft
from gwjax.results import labels, printing
from gwjax.results.fit import Fit
from gwjax.study import Source, Study
from gwjax.study.families import FAMILIES

_MIXING = {
    "contacts": "Who infects whom follows the contact matrix that was supplied, and is not estimated freely.",
    "proportionate": "Mixing is proportionate: every type of case infects the same mix of types.",
}
_SIZE = (4.8, 3.0)


def header(fit: Fit) -> Blocks:
    today = datetime.date.today().isoformat()
    date = formatting.day(today)
    if fit.created and fit.created[:10] != today:
        date += f" (fitted on {formatting.day(fit.created)})"
    yield Facts([("Date", date), *printing.data_summary(fit), ("Period", _period(fit.study))])


def _period(study: Study) -> str:
    dated = [source.table.period for source in study.sources if source.table.period]
    if not dated:
        return "not known: no column of dates was read"
    ends = dict.fromkeys([min(period[0] for period in dated), max(period[-1] for period in dated)])
    partly = "" if len(dated) == len(study.sources) else ", where dates are recorded"
    return " to ".join(map(formatting.day, ends)) + partly


def data(draft: Draft) -> Blocks:
    """The cases in time where there are dates, the trees where there are links, and otherwise the sizes."""
    study = draft.study
    dated = [table for table, _ in data_plots.dated_tables(study)]
    pictures: list[Block] = []
    if dated and situation.forecast_of(draft) is None:  # which has the curve already
        pictures.append(draft.picture("the epidemic curve", partial(plots.epidemic_curve, study), size=_SIZE))
    if len(data_plots.lasting_clusters(study)) > 1:
        pictures.append(draft.picture("the clusters in time", partial(plots.timeline, study), size=_SIZE))
    for source in study.sources:
        if source.table not in dated and data_plots.linked_cases(source.table) is None:
            draw, outcome = (
                partial(plots.observed_sizes, study, source=source.name),
                source.table.outcomes().name,
            )
            caption = source.name if len(study.sources) > 1 else ""
            pictures.append(draft.picture(f"the observed {outcome}", draw, caption, _SIZE))
    if pictures:
        yield Row(pictures)
    if layout := data_plots.tree_layout(study):
        caption = "Each dot is a case, below its infector."
        if any(count > 1 for _, count, _ in layout.trees):
            caption += " Trees that are alike are drawn once, with their number."
        yield draft.picture(
            "the transmission trees", partial(plots.transmission_trees, study), caption, layout.size
        )


def assumptions(draft: Draft) -> Blocks:
    study = draft.study
    files_by_sentence: dict[str, dict[str, None]] = {}
    for source in study.sources:
        for sentence in (*_reading(source.table.records.account), *_observation(source, study)):
            files_by_sentence.setdefault(sentence, {})[source.origin] = None
    n_files = len({source.origin for source in study.sources})
    of_data = [
        sentence if len(files) == n_files else f"{listed(files)}: {sentence}"
        for sentence, files in files_by_sentence.items()
    ]
    stated = [message for message in draft.fit.messages if is_assumed(message)]
    yield Bullets([*of_data, *stated, *_model(study), *_fixed(study)], "")


def is_assumed(message: Message) -> bool:
    """Whether a message belongs among the assumptions, as a warning does if data were dropped or made up."""
    return message.severity == "assumption" or bool(message.fields.get("assumed"))


def _reading(account: Account | None) -> Iterator[str]:
    """Whatever the reader dropped from a file, or added to it."""
    if account is None:
        return
    for dropped, what, total in (
        (account.rows_left_out, "row", account.rows),
        (account.links_dropped, "link", account.links_kept + sum(account.links_dropped.values())),
    ):
        if count := sum(dropped.values()):
            reasons = listed(f"{number:,} ({reason})" for reason, number in dropped.items())
            yield f"Not used: {count:,} of the {counted(total, what)} in the file: {reasons}."
    if account.cases_without_a_row:
        yield (
            f"The fit counts {counted(account.cases_without_a_row, 'case')} that the file names only in links, "
            "with no row of their own."
        )


def _observation(source: Source, study: Study) -> Iterator[str]:
    tally, detection = source.table.tally(), source.detection
    if not source.observation.thinned:
        yield (
            "Every case was found: there is no under-reporting. If cases were missed at random, R is higher than "
            "it seems here. If it is mainly the small clusters that were missed, R is lower."
        )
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
        yield f"In {counted(censored, 'record')}, the count is taken as a minimum: it may have grown (censoring)."
    if major := tally.get("major", 0):
        yield f"The fit takes {counted(major, 'cluster')} as major outbreaks, which do not die out by themselves."
    if source.table.final_sizes() is not None and not censored and not major:
        yield "Every cluster is taken to have ended. If some were still growing, R is higher than it seems here."
    if source.observation.condition_on_extinction:
        yield "The data hold only clusters that died out, however many others did not."
    if source.same_sequence is not None:
        yield "Clusters are of identical sequences, so they break at each mutation. R counts all transmission."
    has_untyped = len(study.types) > 1 and tally.get("cases_by_type", {}).get("untyped")
    if has_untyped and source.observation.untyped == "weighted":
        yield f"Where a case's {'age' if labels.are_ages(study.types) else 'type'} is unknown, it is missing at random."


def _model(study: Study) -> Iterator[str]:
    when = "after the early generations" if study.early_generations else "while one grows"
    if changes := listed(map(formatting.day, study.sources[0].table.periods[1:])):
        yield f"Clusters are independent, and transmission changes only on {changes}, in all of them at once."
    else:
        yield (
            f"Clusters are independent, and transmission stays the same {when}: no one runs short of people to "
            "infect, and control does not tighten."
        )
    if study.structure.variations:
        yield "The groups are compared as they were observed. A difference does not show what caused it."
    if study.offspring is not None:
        yield "The offspring distribution, of how many people each case infects, is one that the analyst supplied."
        return
    family = FAMILIES[study.family]
    if not family.parameters:
        name = family.description if len(study.types) > 1 else family.one_type_description
        yield f"The offspring distribution is {name}, so the amount of superspreading is assumed, not estimated."
    is_stated = any(note.code == "proportionate_mixing" for note in gathered(study.notes, ()))
    if len(study.types) > 1 and study.mixing in _MIXING and not is_stated:
        yield _MIXING[str(study.mixing)]


def _fixed(study: Study) -> Iterator[str]:
    chosen = {key.partition("[")[0] for key in study.fixed}
    held = [
        f"{labels.readable(parameter.label, study)} = {parameter.fixed:g}"
        for parameter in study.parameters
        if parameter.name in chosen and isinstance(parameter.fixed, float)
    ]
    if held:
        yield f"Assumed, not estimated: {'; '.join(held)}."
