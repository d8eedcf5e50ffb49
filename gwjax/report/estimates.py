"""Who infects whom, every other estimate, and what the data added to the priors."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gwjax import plots
from gwjax.display import Blocks, Bullets, Cell, Fold, Heading, Row, Table, Text, estimate_cell
from gwjax.plots import transmission as drawing
from gwjax.plots.posterior import posterior_draws
from gwjax.report.draft import Draft
from gwjax.results import findings, labels
from gwjax.results.fit import Fit
from gwjax.shapes import Floats
from gwjax.study.formulas.design import Level
from gwjax.study.vectors import Quantity

_MEANINGS = {
    "R": "the reproduction number",
    "k": "the dispersion: smaller means more superspreading",
    "susceptibility": "relative to {reference}",
    "infectiousness": "relative to {reference}",
    "mean": "per case of the first kind",
}
_MOST_UNFOLDED, _MOST_TILES, _TILE = 16, 12, (3.0, 2.0)


def estimates(draft: Draft) -> Blocks:
    """Those that the comparison of groups has not given."""
    fit = draft.fit
    shown = [each for each in labels.quantities(fit).values() if each.level is None and each.role == "value"]
    if not shown:
        return
    by_type = [each for each in shown if each.index] if len(shown) > _MOST_UNFOLDED else []
    if in_view := [each for each in shown if each not in by_type]:
        yield _table(fit, in_view)
    if by_type:
        yield Fold(f"The {len(by_type)} estimates by type of case", [_table(fit, by_type)])
    if fit.algorithm == "nuts":
        yield Bullets(["Estimates are posterior medians."])
    else:
        yield Bullets(["Estimates are maxima of the likelihood, with profile-likelihood intervals."])


def _table(fit: Fit, quantities: Sequence[Quantity]) -> Table:
    rows: list[list[Cell | str]] = []
    for label, name, *_ in quantities:
        value, span, _ = estimate_cell(*fit.parameters[label])
        limit = "at the limit of its range" if label in fit.boundary else ""
        rows.append([Cell(labels.readable(label, fit.study), _meaning(fit, name)), Cell(value, limit), span])
    return Table(["Quantity", "Estimate", labels.interval_name(fit)], rows)


def pictures(draft: Draft) -> Blocks:
    fit = draft.fit
    if fit.algorithm == "mle":
        if any(each.fixed is None and each.support != "simplex" for each in draft.study.parameters):
            caption = "The likelihood around its maximum, with any other parameters held at their estimates."
            yield draft.picture("the likelihood", partial(plots.likelihood_surface, fit), caption)
        return
    drawn = list(posterior_draws(fit))
    # One of each kind first, so that sixteen susceptibilities do not crowd out the rest.
    firsts = {label.partition("[")[0]: label for label in reversed(drawn)}.values()
    chosen = sorted(
        [*firsts, *(label for label in drawn if label not in firsts)][:_MOST_TILES], key=drawn.index
    )
    yield Text(
        "Where the posterior is much narrower than the prior, the data decide. Where it is not, the prior does."
    )
    tiles = [
        draft.picture(
            f"the prior and posterior of {labels.readable(label, fit.study)}",
            partial(plots.prior_posterior, fit, label),
            size=_TILE,
        )
        for label in chosen
    ]
    yield Row(tiles, "tiles")
    if len(drawn) > 1:
        pair = [drawn[0], min(drawn[1:], key=lambda label: label.partition("[")[0] != "k")]
        caption = "Each dot is a draw from the posterior."
        yield Row(
            [draft.picture("two parameters together", partial(plots.joint_posterior, fit, *pair), caption)]
        )


def _meaning(fit: Fit, name: str) -> str:
    if fit.study.offspring is not None and name != "R":
        return ""  # a custom model's parameters mean whatever its author meant
    return _MEANINGS.get(name, "").format(
        reference=labels.type_name(str(fit.study.reference), fit.study.types)
    )


_PATTERNS = {
    "proportionate": " Every row has the same pattern by assumption.",
    "contacts": " The pattern is largely that of the contact matrix.",
}
_MOST_GROUPS = 3
_ALIKE = 0.1  # a relative difference too small to name a winner by


def who_infects_whom(draft: Draft) -> Blocks:
    fit, types = draft.fit, draft.study.types
    if len(types) == 1:
        return
    groups = draft.study.structure.groups or (Level("", {}),)
    if len(groups) > _MOST_GROUPS:
        yield Text(f"This shows the first of {len(groups)} groups.", "muted")
        groups = groups[:1]
    means = [drawing.mean_matrices(fit, group.at) for group in groups]
    medians = [np.median(mean, axis=0) for mean in means]
    for group, mean, median in zip(groups, means, medians, strict=True):
        if group.label:
            yield Heading(labels.level_name(group.label, draft.study))
        caused = mean.sum(axis=2)
        yield Text(most_infectious(fit, caused))
        draw = partial(drawing.matrix, median, types, np.max(medians))
        caption = "The new cases of each kind that one case causes, on average, as the model estimates them."
        caption += _PATTERNS.get(str(draft.study.mixing), "")
        yield Row([draft.picture("who infects whom", draw, caption, (4.8, 4.2)), _new_cases(fit, caused)])


def most_infectious(fit: Fit, caused: Floats) -> str:
    names = [labels.type_name(name, fit.study.types) for name in fit.study.types]
    if np.quantile(np.ptp(caused, axis=1) - _ALIKE * caused.max(axis=1), 0.95) <= 0:
        return "In this model, every kind of case causes about as many new cases as any other."
    firsts = np.bincount(caused.argmax(axis=1), minlength=len(names)) / len(caused)
    name = names[firsts.argmax()]
    if fit.algorithm == "mle":
        return f"At the estimates, a case in “{name}” causes the most new cases. This fit cannot say how sure that is."
    chance = labels.posterior_probability(firsts.max(), fit)
    said = f"The probability that a case in “{name}” causes the most new cases is {chance}."
    if firsts.max() < findings.PROBABLE:
        said = f"These data do not show which kind of case causes the most new cases. {said}"
    return f"{said} That rests largely on the contact matrix." if fit.study.mixing == "contacts" else said


def _new_cases(fit: Fit, caused: Floats) -> Table:
    types, figures = fit.study.types, np.quantile(caused, [0.5, 0.025, 0.975], axis=0).T
    if fit.algorithm == "mle":
        figures[:, 1:] = np.nan
    rows: list[list[Cell | str]] = [
        [labels.type_name(name, types), estimate_cell(*interval)]
        for name, interval in zip(types, figures, strict=True)
    ]
    return Table(["One case in", "causes, on average"], rows)
