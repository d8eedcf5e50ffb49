"""The report: one web page that needs no other file, no script and no network."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from gwjax.analysis.forecast.predict import can_forecast
from gwjax.analysis.sensitivity import compile_refits
from gwjax.analysis.summaries import check_fit
from gwjax.declarations import number
from gwjax.display import Blocks, Bullets, Section, as_html
from gwjax.errors import FitWarning, GwjaxWarning, InputError
from gwjax.messages import Message, announce, counted, gathered
from gwjax.report import appendix, checks, estimates, groups, overview, risk, situation
from gwjax.report.draft import Draft
from gwjax.report.files import REFIT_SECONDS, REPORT, check_output
from gwjax.results import findings
from gwjax.results.fit import Fit
from gwjax.writing import expand, write_file


def _finding(draft: Draft) -> Blocks:
    yield from findings.blocks(draft.fit)
    yield from risk.cards(draft)


#: The anchor, heading and content of each section, in order. One with no blocks for a fit is left out.
#: The warnings go in after the first.
SECTIONS: Sequence[tuple[str, str, Callable[[Draft], Blocks]]] = (
    ("finding", "", _finding),
    ("situation", "The situation now", situation.situation),
    ("data", "The data", overview.data),
    ("assumptions", "Main assumptions", overview.assumptions),
    ("groups", "Comparisons", groups.comparisons),
    ("risk", "The next introduction", risk.next_introduction),
    ("types", "Who infects whom", estimates.who_infects_whom),
    ("control", "What control would change", risk.control),
    ("sensitivity", "If the assumptions were different", checks.other_assumptions),
    ("estimates", "Estimates", estimates.estimates),
    ("check", "Does the model fit?", checks.model_check),
    ("appendix", "Appendix", appendix.appendix),
)


def write_report(
    fit: Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    overwrite: bool = False,
    refit_seconds: float = REFIT_SECONDS,
) -> Path:
    """Write a fit's report, whole or not at all: its finding, data, risk, sensitivity, checks and methods.

    A part that cannot be made is left out, with a warning here and in the page.

    Args:
        fit: a fitted study.
        path: a file ending in .html, or a folder to hold report.html. An earlier report is replaced.
        title: by default the study's.
        overwrite: replace a file that gwjax did not write.
        refit_seconds: about the most time to spend on fitting again under other assumptions.
    """
    check_fit(fit)
    file = expand(path)
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        if file.is_file():
            raise InputError(
                f"{file} is a file, and not a web page; give a folder, or a name ending in .html."
            )
        file = file / REPORT
    check_output(file, REPORT, fit.study, overwrite)

    draft = Draft(fit, number("refit_seconds", refit_seconds))
    with warnings.catch_warnings(record=True) as raised, closing(draft):
        warnings.simplefilter("always")
        finding, *others = _sections(draft)
    doubts = [record.message.args[0] for record in raised if isinstance(record.message, GwjaxWarning)]
    doubts = list(gathered((), [*fit.warnings, *doubts, *draft.failures()]))
    sections = [finding, Section("warnings", "Warnings", list(_warnings(doubts))), *others]
    page = as_html(
        "report.html.jinja",
        kicker="Situation report" if can_forecast(fit.study) else "Transmission report",
        title=title or fit.study.title or fit.study.name,
        context=list(overview.header(fit)),
        sections=[section for section in sections if section.blocks],
    )
    write_file(file, page)
    announce([doubt for doubt in doubts if doubt not in fit.warnings], FitWarning)
    return file


def _warnings(doubts: Sequence[Message]) -> Blocks:
    listed_here: list[str] = [doubt for doubt in doubts if not overview.is_assumed(doubt)]
    if elsewhere := len(doubts) - len(listed_here):
        listed_here.append(
            f"Some data were left out or filled in: see {counted(elsewhere, 'warning')} among the main assumptions."
        )
    if listed_here:
        yield Bullets(listed_here, "")


def _sections(draft: Draft) -> list[Section]:
    """The model check is made first and the refits last, so that compiling and drawing overlap with the rest."""
    if draft.fit.algorithm != "mle":
        compile_refits(draft.study, draft.refit_seconds)
    turn = {"check": -1, "sensitivity": 1, "appendix": 2}
    made = {
        anchor: draft.collect(f"“{heading or 'The finding'}”", content(draft))
        for anchor, heading, content in sorted(SECTIONS, key=lambda section: turn.get(section[0], 0))
    }
    return [
        Section(anchor, heading, list(map(draft.finished, made[anchor]))) for anchor, heading, _ in SECTIONS
    ]
