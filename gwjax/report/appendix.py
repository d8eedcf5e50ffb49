"""For the analyst: the method, its diagnostics, the data, and how to run it all again."""

import io
from collections.abc import Iterator

from gwjax.display import Blocks, Bullets, Code, Downloads, Facts, Heading, Text, data_address
from gwjax.evidence.write import write_columns
from gwjax.report import checks, estimates
from gwjax.report.draft import Draft
from gwjax.report.overview import is_assumed
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.study import Source, Study


def appendix(draft: Draft) -> Blocks:
    fit = draft.fit
    parts = {
        "Method": _method(fit),
        "Diagnostics": _diagnostics(fit),
        "What the data add to the priors"
        if fit.algorithm == "nuts"
        else "The likelihood": estimates.pictures(draft),
        "What the model explains worst": checks.details(draft),
        "The other assumptions": checks.methods(draft),
        "Running it again": _reproduction(fit),
    }
    for heading, part in parts.items():
        if blocks := draft.collect(f"“{heading}”", part):
            yield from (Heading(heading), *blocks)


def _method(fit: Fit) -> Blocks:
    fitted = "by sampling its posterior" if fit.algorithm == "nuts" else "by maximum likelihood"
    yield Text(
        "The model is a Galton-Watson branching process: each case infects a random number of people, which is "
        f"drawn from the offspring distribution. It was fitted {fitted}."
    )
    yield Facts(printing.description(fit))
    yield Bullets(
        [message for message in fit.messages if message.severity == "note" and not is_assumed(message)]
    )


def _diagnostics(fit: Fit) -> Blocks:
    yield Bullets([*printing.about_the_maximum(fit), *printing.computation(fit)], "")


def _reproduction(fit: Fit) -> Blocks:
    study = _compact(fit.study)
    if fit.study.command:
        yield Text("The command was:")
        yield Code(fit.study.command)
    saved = study.to_json()
    objects = "" if Study.from_json(saved).is_runnable else ", offspring=..., priors=..."
    maximum = ", mle=True" if fit.algorithm == "mle" else ""
    yield Text(
        "This page holds the whole study. Its data have no IDs, but notes and warnings may quote some. To fit it again:"
    )
    yield Code(
        f'study = gwjax.Study.from_json(open("study.json").read())\nfit = gwjax.fit(study{maximum}{objects})'
    )
    yield Downloads([*_data_files(study), ("study.json", data_address("application/json", saved))])
    yield Text(", ".join(f"{name} {version}" for name, version in fit.versions.items()), "muted")


def _compact(study: Study) -> Study:
    """Merged rows give the same fit, and keep the page small."""
    sources = [
        Source(source.name, source.table.distinct()[0].replace(labels=None), source.own)
        for source in study.sources
    ]
    return study.replace(clusters=sources)


def _data_files(study: Study) -> Iterator[tuple[str, str]]:
    """Each file that is one plain table. Trees, and the sizes that go with them, are in the study alone."""
    origins = [source.origin for source in study.sources]
    for number, source in enumerate(study.sources, start=1):
        if origins.count(source.origin) == 1 and (columns := source.table.to_columns()):
            text = io.StringIO()
            write_columns(columns, text)
            name = source.table.variable_name + (f"_{number}" if len(origins) > 1 else "")
            yield f"{name}.csv", data_address("text/csv", text.getvalue())
