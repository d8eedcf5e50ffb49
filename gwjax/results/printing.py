"""A fit in plain text."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gwjax.results.fit import Fit


def number(value: float) -> str:
    """Three significant digits, but never so few that a value near 1 looks like 1."""
    if math.isinf(value):
        return "unbounded"
    if value == 0 or value == 1 or 999.5 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    return f"{value:#.{4 if 0.9995 <= value < 1.005 else 3}g}".rstrip(".")


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Aligned lines: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]


def describe(fit: "Fit") -> str:
    rows = [("parameter", "median" if fit.algorithm == "nuts" else "maximum", "2.5%", "97.5%", "")]
    for label, interval in fit.parameters.items():
        rows.append((label, *map(number, interval), "on the boundary" * (label in fit.boundary)))  # type: ignore[arg-type]
    lines = [fit.study.name, "", *fit.study.describe(), "", *table(rows), "", *findings(fit)]
    for title, items in (("Notes", fit.study.notes), ("Warnings", fit.warnings)):
        if items:
            lines += ["", f"{title}:", *(f"- {item}" for item in items)]
    return "\n".join(lines)


def findings(fit: "Fit") -> Iterator[str]:
    """What the table of estimates leaves out, a line each."""
    accuracy = fit.accuracy
    if fit.diagnostics is not None:
        yield from _probabilities(fit)
        yield _sampling(fit, fit.diagnostics)
    else:
        yield f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}; 95% profile-likelihood intervals"
        if "R" in fit.parameters:
            _, lower, upper = fit.parameters["R"]
            verdict = "lies below 1" if upper < 1 else "lies above 1" if lower > 1 else "includes 1"
            yield f"The interval for R {verdict}. P(R > 1) needs a posterior: fit by NUTS."
    methods = (
        ", ".join(f"{method} ({count})" for method, count in fit.methods.items()) or "extinction probability"
    )
    recounted = f"; counting stood in at {accuracy['points_recounted']}" * bool(accuracy["points_recounted"])
    error = f"at most {accuracy['max_error']:.0e}" if math.isfinite(accuracy["max_error"]) else "unbounded"
    yield (
        f"Probabilities by {methods}; error in a cluster's log-likelihood {error} "
        f"at {accuracy['points_checked']} points{recounted}"
    )


def _probabilities(fit: "Fit") -> Iterator[str]:
    draws = fit.study.chains * fit.study.draws
    for label, chance in (fit.probabilities or {"R": fit.prob_supercritical}).items():
        event = f"{label} > 1" if label.partition("[")[0] == "R" else f"{label} < 1"
        if chance is None:
            continue
        if 0 < chance < 1:
            yield f"P({event}) = {chance:.{3 if 0.001 <= chance <= 0.999 else 5}f}"
        else:
            yield f"P({event}) is about {chance:.0f}: {event} in {'all' if chance else 'none'} of {draws} draws"


def _sampling(fit: "Fit", found: Mapping[str, float]) -> str:
    study, thinning = fit.study, found.get("thinning", 1)
    kept = f" (1 kept in {thinning})" if thinning > 1 else ""
    if fit.sampler == "batch":
        name, own = "Batch sampler", f"Pareto k {found['pareto_k']:.2f}"
    else:
        name, own = "NUTS", f"{found['divergences']} divergences"
    return (
        f"{name}: {study.chains} chains of {study.draws} draws{kept}, seed {study.seed}; largest R-hat "
        f"{found['max_r_hat']:.3f}, least bulk ESS {found['min_ess_bulk']:.0f}, {own}"
    )
