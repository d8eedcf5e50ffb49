"""A fit in plain text."""

import math
from collections.abc import Iterator, Mapping, Sequence

from gwjax.results.record import Record

_FEWEST_DRAWS = 5  # on each side, for a probability to be worth its digits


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


def remarks(notes: Sequence[str], doubts: Sequence[str]) -> list[str]:
    lines = []
    for title, items in (("Notes", notes), ("Warnings", doubts)):
        if items:
            lines += ["", f"{title}:", *(f"- {item}" for item in items)]
    return lines


def describe(fit: Record) -> str:
    rows: list[Sequence[str]] = [
        ("parameter", "median" if fit.algorithm == "nuts" else "maximum", "2.5%", "97.5%", "")
    ]
    for label, interval in fit.parameters.items():
        rows.append((label, *map(number, interval), "on the boundary" if label in fit.boundary else ""))
    lines = [fit.study.name, "", *fit.study.describe(), "", *table(rows), "", *findings(fit)]
    return "\n".join([*lines, *remarks(fit.study.notes, fit.warnings)])


def findings(fit: Record) -> Iterator[str]:
    """What the table of estimates leaves out, a line each."""
    if fit.diagnostics is not None:
        yield from _probabilities(fit)
        yield _sampling(fit, fit.diagnostics)
    else:
        yield from _about_the_maximum(fit)
    yield _numerics(fit)


def _about_the_maximum(fit: Record) -> Iterator[str]:
    yield f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}; 95% profile-likelihood intervals"
    for place, maximum in enumerate(fit.maxima, start=1):
        estimates = ", ".join(f"{label} {number(maximum[label])}" for label in maximum if _is_R(label))
        yield f"Maximum {place} of {len(fit.maxima)}: {estimates}, log-likelihood {maximum['log_likelihood']:.3f}"
    if test := fit.likelihood_ratio:
        p_value = "< 0.0001" if test["p_value"] < 1e-4 else f"= {test['p_value']:.2g}"
        degrees = int(test["degrees_of_freedom"])
        yield (
            f"Likelihood-ratio test against the pooled model: statistic {test['statistic']:.2f} on {degrees} "
            f"{'degree' if degrees == 1 else 'degrees'} of freedom, p {p_value}"
        )
    estimated = list(filter(_is_R, fit.parameters))
    for label in estimated:
        _, lower, upper = fit.parameters[label]
        verdict = "lies below 1" if upper < 1 else "lies above 1" if lower > 1 else "includes 1"
        advice = " P(R > 1) needs a posterior: fit by NUTS." if label == estimated[-1] else ""
        yield f"The interval for {label} {verdict}.{advice}"


def _numerics(fit: Record) -> str:
    methods = ", ".join(f"{method} ({count})" for method, count in fit.methods.items())
    worst, recounted = fit.accuracy["max_error"], fit.accuracy["points_recounted"]
    error = f"at most {worst:.0e}" if math.isfinite(worst) else "unbounded"
    stand_in = f"; counting stood in at {recounted}" if recounted else ""
    return (
        f"Probabilities by {methods or 'extinction probability'}; error in one {fit.study.sources[0].table.unit}'s "
        f"log-likelihood {error} at {fit.accuracy['points_checked']} points{stand_in}"
    )


def _is_R(label: str) -> bool:
    return label.partition("[")[0] == "R"


def _probabilities(fit: Record) -> Iterator[str]:
    for label, chance in (fit.probabilities or {"R": fit.prob_supercritical}).items():  # type: ignore[dict-item]
        event = f"{label} > 1" if _is_R(label) else f"{label} < 1"
        if chance is None:
            continue
        count = round(chance * fit.n_draws)
        if min(count, fit.n_draws - count) >= _FEWEST_DRAWS:
            yield f"P({event}) = {chance:.{3 if 0.001 <= chance <= 0.999 else 5}f}"
        else:
            share = {0: "none", fit.n_draws: "all"}.get(count, count)
            yield f"P({event}) is about {round(chance, 1):g}: {event} in {share} of {fit.n_draws} draws"


def _sampling(fit: Record, found: Mapping[str, float]) -> str:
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
