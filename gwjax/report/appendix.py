"""For the analyst: the method, its diagnostics, the data, and how to run it all again."""

import io
from collections.abc import Iterator

from gwjax.display import Blocks, Bullets, Code, Downloads, Facts, Text, data_address
from gwjax.evidence.write import write_columns
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.study import Source, Study

_PLAIN_KINDS = {"final_sizes": "clusters", "secondary_cases": "secondary_cases", "chain_lengths": "chains"}


def method(fit: Fit) -> Blocks:
    fitted = "by sampling its posterior" if fit.algorithm == "nuts" else "by maximum likelihood"
    yield Text(
        "The model is a Galton-Watson branching process: each case causes a random number of new cases, whose mean "
        f"is R and whose dispersion is k. It was fitted {fitted}."
    )
    described = (line.partition(": ") for line in fit.study.describe())
    yield Facts(
        [(topic, text) for topic, _, text in described if topic != "Priors" or fit.algorithm == "nuts"]
    )
    yield Bullets(fit.study.notes)


def diagnostics(fit: Fit) -> Blocks:
    yield Bullets([line for line in printing.findings(fit) if not line.startswith("P(")], "")


def reproduction(fit: Fit) -> Blocks:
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
        Source(own.name, own.table.distinct()[0].replace(labels=None), own.own) for own in study.sources
    ]
    return study.replace(clusters=sources)


def _data_files(study: Study) -> Iterator[tuple[str, str]]:
    """Each file that is one plain table. Trees, and the sizes that go with them, are in the study alone."""
    origins = [source.origin for source in study.sources]
    for number, source in enumerate(study.sources, start=1):
        if source.table.kind in _PLAIN_KINDS and origins.count(source.origin) == 1:
            text = io.StringIO()
            write_columns(source.table.to_columns() or {}, text)
            name = _PLAIN_KINDS[source.table.kind] + (f"_{number}" if len(origins) > 1 else "")
            yield f"{name}.csv", data_address("text/csv", text.getvalue())
