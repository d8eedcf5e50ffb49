"""The report: one web page that needs no other file, no script and no network."""

import base64
import io
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gwjax import plots
from gwjax.analysis import predictive, summaries
from gwjax.analysis.risk.assess import assess_risk, by_quantity
from gwjax.analysis.risk.scenarios import BASELINE
from gwjax.data.write import to_columns, write_csv
from gwjax.errors import FitWarning, GwjaxWarning, InputError
from gwjax.plots.posterior import posterior_draws
from gwjax.plots.style import SIZE
from gwjax.report import wording
from gwjax.report.files import REPORT, check_report
from gwjax.results import printing
from gwjax.results.fit import Fit
from gwjax.study import Study
from gwjax.writing import expand, write_file

_LARGE = 10  # the size by which scenarios are compared
_MOST_PRIOR_PLOTS, _MOST_ROWS = 12, 200
_SMALL_FIGURE = (3.0, 2.0)
# Text stays text, for the browser to set in its own fonts, which cover every script.
_DRAWING: Any = {"svg.fonttype": "none", "svg.hashsalt": "gwjax", "font.size": 10.5, "savefig.dpi": 150}


def write_report(
    fit: Fit, path: str | os.PathLike[str], *, title: str | None = None, overwrite: bool = False
) -> Path:
    """Write a fit's report, whole or not at all: its finding, risk, estimates, checks, data and provenance.

    A part that cannot be made is left out, with a warning here and in the page.

    Args:
        fit: a fitted study.
        path: a file ending in .html, or a folder to hold report.html. An earlier report is replaced.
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

    page = _Page(fit)
    with warnings.catch_warnings(record=True) as raised, matplotlib.rc_context():
        warnings.simplefilter("always")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_DRAWING)
        content = page.content()
    doubts = [str(each.message) for each in raised if issubclass(each.category, GwjaxWarning)]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gwjax.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    text = environment.get_template("report.html.jinja").render(
        content,
        title=title or fit.study.title or fit.study.name,
        warnings=list(dict.fromkeys([*fit.warnings, *doubts, *page.failures()])),
    )
    write_file(file, text)
    summaries.announce(page.failures(), FitWarning)
    return file


class _Page:
    """The content of a report, made a part at a time so that one failure costs only its own part."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.study = fit, fit.study
        self._missing: dict[str, list[str]] = {}

    def failures(self) -> list[str]:
        return [f"The report leaves out {', '.join(parts)}: {why}" for why, parts in self._missing.items()]

    def content(self) -> dict[str, Any]:
        fit = self.fit
        return {
            "fit": fit,
            "headline": wording.headline(fit),
            "finding": wording.finding(fit),
            "totals": self.study.clusters.tally(),
            "estimates": [
                (label, wording.meaning(fit, label), *map(printing.number, interval))
                for label, interval in fit.parameters.items()
            ],
            "diagnostics": list(printing.findings(fit)),
            "risk": self._attempt("the risk", self._risk),
            "check": self._attempt("the model check", self._check),
            **self._parameter_figures(),
            "tables": self._two_types(),
            **self._data(),
        }

    def _attempt(self, part: str, make: Callable[[], Any]) -> Any:
        try:
            return make()
        except Exception as error:  # whatever went wrong, the estimates are still worth handing over
            why = str(error) if isinstance(error, InputError) else f"{error!r}."
            self._missing.setdefault(why, []).append(part)
            return None

    def _figure(self, title: str, draw: Callable[..., Any], size: tuple[float, float] = SIZE) -> Any:
        def make() -> dict[str, str]:
            figure, svg = Figure(size, layout="constrained"), io.StringIO()
            draw(ax=figure.subplots())
            figure.savefig(svg, format="svg", metadata={"Date": None})
            text = svg.getvalue().replace("'DejaVu Sans'", "system-ui")
            return {"title": title, "source": _data_address("image/svg+xml", text)}

        return self._attempt(f"the plot of {title}", make)

    def _risk(self) -> dict[str, Any]:
        types = self.study.types
        measures = wording.halving(types)
        draws = {1: 4000, 2: 4000, 3: 2000}.get(
            len(types), 500
        )  # more types mean more scenarios, and dearer ones
        risk = assess_risk(self.fit, scenarios=list(measures.values()), draws=draws)
        names = dict(zip(risk.table.scenario.unique(), [BASELINE, *measures], strict=True))
        table = risk.table.assign(scenario=risk.table.scenario.map(names))
        risk = replace(risk, table=table)
        fitted = table[(table.scenario == BASELINE) & (table.quantity != "R")]
        starts = list(table.index_type.unique())
        mixed = table[(table.index_type == starts[0]) & table.case_type.isna()]
        large = mixed[(mixed.quantity == "size") & mixed.at_least.isin([_LARGE])]
        compared = mixed[
            mixed.quantity.isin(["R", "major_outbreak", "cases"]) | mixed.index.isin(large.index)
        ]
        by_scenario, by_measure = by_quantity(compared), partial(plots.risk_curve, risk, index=starts[0])
        return {
            "cards": wording.cards(mixed[mixed.scenario == BASELINE], _LARGE),
            "starts": starts,
            "rows": by_quantity(fitted),
            "scenario_columns": list(by_scenario),
            "scenario_rows": dict(
                zip(table.scenario.unique(), zip(*by_scenario.values(), strict=True), strict=True)
            ),
            "best": wording.best_measure(large, mixed[mixed.quantity == "R"]),
            "notes": risk.notes,
            "curve": self._figure("the risk of each size", partial(plots.risk_curve, risk)),
            "scenario_curve": self._figure("the risk in each scenario", by_measure)
            if len(types) == 2
            else None,
        }

    def _check(self) -> dict[str, Any]:
        check = predictive.predictive_check(self.fit)
        return {
            "adequacy": wording.adequacy(check),
            "sizes": predictive.size_cells(check),
            "worst": predictive.worst_cells(check),
            "notes": check.notes,
            "figure": self._figure("observed and predicted sizes", partial(plots.cluster_sizes, check)),
        }

    def _parameter_figures(self) -> dict[str, Any]:
        fit = self.fit
        if fit.algorithm == "mle":
            scalar = any(each.fixed is None and each.support != "simplex" for each in self.study.parameters)
            surface = (
                self._figure("the likelihood", partial(plots.likelihood_surface, fit)) if scalar else None
            )
            return {"joint": surface, "priors": []}
        labels = list(posterior_draws(fit))
        pair = [labels[0], *sorted(labels[1:], key=lambda label: label.partition("[")[0] != "k")][:2]
        return {
            "joint": self._figure(" and ".join(pair), partial(plots.joint_posterior, fit, *pair))
            if len(pair) == 2
            else None,
            "priors": [
                self._figure(
                    f"the prior and posterior of {label}",
                    partial(plots.prior_posterior, fit, label),
                    _SMALL_FIGURE,
                )
                for label in labels[:_MOST_PRIOR_PLOTS]
            ],
        }

    def _two_types(self) -> list[Any]:
        clusters = self.study.clusters
        if len(clusters.types) != 2 or clusters.min_size.min() > 15 or not np.any(clusters.seeds == 1):
            return []
        by_index = clusters.index_counts.any() and not self.study.partial_detection
        return [
            self._figure(
                f"the counts by type from {index or 'any'} index cases",
                partial(plots.two_type_table, self.fit, index),
            )
            for index in (clusters.types if by_index else [None])
        ]

    def _data(self) -> dict[str, Any]:
        # Merged rows give the same fit, and keep the page small.
        kinds = self.study.clusters.distinct()[0].replace(labels=None)
        table, largest_first = io.StringIO(), np.argsort(-kinds.sizes, kind="stable")
        write_csv(kinds, table)
        columns, saved = to_columns(kinds), self.study.replace(clusters=kinds).to_json()
        return {
            "model": [line.split(": ", 1) for line in self.study.describe()],
            "columns": list(columns),
            "rows": [[each[row] for each in columns.values()] for row in largest_first[:_MOST_ROWS]],
            "python_objects": ", offspring=..., priors=..." * (not Study.from_json(saved).is_runnable),
            "kinds": len(largest_first),
            "clusters_csv": _data_address("text/csv", table.getvalue()),
            "study_json": _data_address("application/json", saved),
        }


def _data_address(kind: str, text: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(text.encode()).decode()}"
