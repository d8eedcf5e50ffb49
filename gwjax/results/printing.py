"""A fit for the terminal and the notebook: its finding, its estimates and, on request, its methods."""

import math
from collections.abc import Iterator, Mapping

from gwjax.display import Blocks, Bullets, Facts, Heading, Table, Text
from gwjax.formatting import number, p_value
from gwjax.messages import counted
from gwjax.results import findings, labels
from gwjax.results.record import Record
from gwjax.study.describe import facts


def blocks(fit: Record, verbose: bool) -> Blocks:
    yield from findings.blocks(fit)
    if fit.warnings:
        yield Text("Read the warnings before you rely on this.")
    yield _estimates(fit)
    yield Bullets(list(about_the_maximum(fit)), "")
    if not verbose:
        yield Facts(data_summary(fit))
        return
    yield Heading(fit.study.name)
    yield Facts(description(fit))
    yield Heading("Computation")
    yield Bullets(list(computation(fit)), "")


def _estimates(fit: Record) -> Table:
    head = ["parameter", "median" if fit.algorithm == "nuts" else "maximum", "2.5%", "97.5%"]
    rows = [[label, *map(number, interval)] for label, interval in fit.parameters.items()]
    chances = {label: labels.posterior_probability(p, fit) for label, p in fit.probabilities.items()}
    further = {
        "P(R > 1)": {label: text for label, text in chances.items() if labels.is_R(label)},
        "P(ratio < 1)": {label: text for label, text in chances.items() if not labels.is_R(label)},
        "": dict.fromkeys(fit.boundary, "on the boundary"),
    }
    further = {name: column for name, column in further.items() if column}
    return Table(
        [*head, *further], [[*row, *(column.get(row[0], "") for column in further.values())] for row in rows]
    )


def data_summary(fit: Record) -> list[tuple[str, str]]:
    """Each file's data in a few words."""
    by_file: dict[str, list[str]] = {}
    for source in fit.study.sources:
        by_file.setdefault(source.origin, []).append(source.table.summary())
    return [
        ("Data" if len(by_file) == 1 else f"Data ({name})", "; ".join(texts))
        for name, texts in by_file.items()
    ]


def description(fit: Record) -> list[tuple[str, str]]:
    """The study, topic by topic. A maximum of the likelihood owes nothing to the priors."""
    return [(topic, text) for topic, text in facts(fit.study) if topic != "Priors" or fit.algorithm == "nuts"]


def about_the_maximum(fit: Record) -> Iterator[str]:
    if fit.algorithm != "mle":
        return
    yield f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}; 95% profile-likelihood intervals"
    for place, maximum in enumerate(fit.maxima, start=1):
        estimates = ", ".join(f"{label} {number(maximum[label])}" for label in filter(labels.is_R, maximum))
        yield f"Maximum {place} of {len(fit.maxima)}: {estimates}, log-likelihood {maximum['log_likelihood']:.3f}"
    if test := fit.likelihood_ratio:
        degrees = int(test["degrees_of_freedom"])
        yield (
            f"Likelihood-ratio test against the pooled model: statistic {test['statistic']:.2f} on "
            f"{counted(degrees, 'degree')} of freedom, {p_value(test['p_value'])}"
        )


def computation(fit: Record) -> Iterator[str]:
    """How the posterior was sampled and the likelihood computed, and how well."""
    if fit.diagnostics is not None:
        yield _sampling(fit, fit.diagnostics)
    methods = ", ".join(f"{method} ({count})" for method, count in fit.methods.items())
    worst, recounted = fit.accuracy["max_error"], fit.accuracy["points_recounted"]
    error = f"at most {worst:.0e}" if math.isfinite(worst) else "unbounded"
    stand_in = f"; counting stood in at {recounted}" if recounted else ""
    yield (
        f"Probabilities by {methods or 'extinction probability'}; error in one {fit.study.sources[0].table.unit}'s "
        f"log-likelihood {error} at {fit.accuracy['points_checked']} points{stand_in}"
    )


def _sampling(fit: Record, diagnostics: Mapping[str, float]) -> str:
    study, thinning = fit.study, diagnostics.get("thinning", 1)
    kept = f" (1 kept in {thinning})" if thinning > 1 else ""
    checks = [f"largest R-hat {diagnostics['max_r_hat']:.3f}"]
    checks += [
        f"least {part} ESS {diagnostics[key]:.0f}"
        for part in ("bulk", "tail")
        if (key := f"min_ess_{part}") in diagnostics
    ]
    if fit.sampler == "batch":
        name = "Independence Metropolis-Hastings"
        checks.append(f"Pareto k {diagnostics['pareto_k']:.2f}")
    else:
        name = "NUTS"
        checks.append(counted(int(diagnostics["divergences"]), "divergence"))
    return (
        f"{name}: {study.chains} chains of {study.draws} draws{kept}, seed {study.seed}; {', '.join(checks)}"
    )
