"""The report: one web page that needs no other file, no script and no network."""

import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

from gwjax.analysis import summaries
from gwjax.analysis.sensitivity import sensitivity
from gwjax.checks.predictive import predictive_check
from gwjax.declarations import number
from gwjax.display import Block, Blocks, Bullets, Heading, Section, as_html
from gwjax.errors import FitWarning, GwjaxWarning, InputError
from gwjax.report import (
    appendix,
    checks,
    checks as assumptions,
    estimates,
    estimates as types,
    groups,
    numbers,
    overview as context,
    risk,
)
from gwjax.report.draft import Draft, gap
from gwjax.report.files import REFIT_SECONDS, REPORT, check_report
from gwjax.results import findings as finding, labels
from gwjax.results.fit import Fit
from gwjax.writing import expand, write_file


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    overwrite: bool = False,
    refit_seconds: float = REFIT_SECONDS,
) -> Path:
    """Write a fit's report, whole or not at all: its finding, context, risk, sensitivity, checks and methods.

    A part that cannot be made is left out, with a warning here and in the page.

    Args:
        fit: a fitted study.
        path: a file ending in .html, or a folder to hold report.html. An earlier report is replaced.
        title: by default the study's.
        overwrite: replace a file that gwjax did not write.
        refit_seconds: about the most time to spend on fitting again under other assumptions.
    """
    summaries.check_fit(fit)
    file = expand(path)
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        if file.is_file():
            raise InputError(
                f"{file} is a file, and not a web page; give a folder, or a name ending in .html."
            )
        file = file / REPORT
    check_report(file, fit.study, overwrite)

    draft = Draft(fit)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        first, *others = _sections(draft, number("refit_seconds", refit_seconds))
    doubts = [str(own.message) for own in raised if issubclass(own.category, GwjaxWarning)]
    new_doubts = [text for text in dict.fromkeys([*doubts, *draft.failures()]) if text not in fit.warnings]
    sections = [first, *_with_warnings(fit, [*fit.warnings, *new_doubts], others)]
    write_file(file, _html(title or fit.study.title or fit.study.name, list(context.header(fit)), sections))
    summaries.announce(new_doubts, FitWarning)
    return file


def _sections(draft: Draft, refit_seconds: float) -> Iterator[Section]:
    fit = draft.fit
    outlook = draft.attempt("the risk", lambda: risk.assessed(fit))
    check = draft.attempt("the model check", lambda: predictive_check(fit))
    others = None
    if "R" in fit.parameters or groups.names_of_R(fit):
        others = draft.attempt("the other assumptions", lambda: sensitivity(fit, max_seconds=refit_seconds))

    def section(anchor: str, heading: str, *parts: Blocks) -> Section:
        name = f"“{heading or 'The finding'}”"
        return Section(anchor, heading, [block for part in parts for block in draft.collect(name, part)])

    def missing(part: str) -> Blocks:
        yield gap(part)

    varying = groups.varying(fit)
    yield section("finding", "", finding.finding(fit), *([risk.cards(fit, outlook)] if outlook else []))
    yield section("assumptions", "Main assumptions", context.assumptions(fit))
    for name in varying:
        test = [groups.pooling_test(fit)] if name == varying[0] else []
        yield section(
            f"groups-{name}",
            f"How {labels.subject(name, fit.study)} differs",
            groups.comparison(draft, name),
            *test,
        )
    yield section(
        "risk",
        "The next introduction",
        risk.next_introduction(draft, outlook) if outlook else missing("the risk"),
    )
    yield section("types", "Who infects whom", types.who_infects_whom(draft))
    if outlook:
        heading = "Whom to protect" if len(fit.study.types) > 1 else "What control would change"
        yield section("control", heading, risk.control(fit, outlook))
    if others:
        yield section(
            "sensitivity", "If the assumptions were different", assumptions.other_assumptions(fit, others)
        )
    yield section("estimates", "Estimates", estimates.estimates(fit))
    yield section(
        "check",
        "Does the model fit?",
        checks.model_check(draft, check) if check else missing("the model check"),
    )

    parts = {
        "Method": appendix.method(fit),
        "Diagnostics": appendix.diagnostics(fit),
        "What the data add to the priors"
        if fit.algorithm == "nuts"
        else "The likelihood": estimates.pictures(draft),
    }
    if check:
        parts["What the model explains worst"] = checks.details(draft, check)
    if others:
        parts["The other assumptions"] = iter([Bullets(list(assumptions.methods(others)))])
    parts["Running it again"] = appendix.reproduction(fit)
    blocks = [
        block
        for heading, part in parts.items()
        for block in (Heading(heading), *draft.collect(f"“{heading}”", part))
    ]
    yield Section("appendix", "Appendix", blocks)


def _with_warnings(fit: Fit, doubts: Sequence[str], sections: Sequence[Section]) -> list[Section]:
    """Every warning goes before the sections. Any options that it names go in the appendix."""
    if not doubts:
        return list(sections)
    *body, last = sections
    plain = [
        numbers.reworded(numbers.without_options(text), fit.study, list(fit.parameters)) for text in doubts
    ]
    if with_options := [text for text in doubts if numbers.without_options(text) != text]:
        last = last._replace(blocks=[*last.blocks, Heading("Warnings in full"), Bullets(with_options)])
    return [Section("warnings", "Warnings", [Bullets(plain, "")]), *body, last]


def _html(title: str, header: Sequence[Block], sections: Sequence[Section]) -> str:
    return as_html(
        "report.html.jinja",
        title=title,
        context=header,
        sections=[section for section in sections if section.blocks],
    )
