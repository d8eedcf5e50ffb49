"""Every estimate, and what the data added to the priors."""

from collections.abc import Sequence
from functools import partial

from gwjax import plots
from gwjax.plots import labels
from gwjax.plots.posterior import posterior_draws
from gwjax.report import numbers
from gwjax.report.blocks import Blocks, Bullets, Cell, Fold, Row, Table, Text
from gwjax.report.draft import Draft
from gwjax.results.fit import Fit
from gwjax.study.structure.quantities import Quantity

_MEANINGS = {
    "R": "new cases per case",
    "k": "dispersion: smaller means more superspreading",
    "susceptibility": "relative to {reference}",
    "infectiousness": "relative to {reference}",
    "mean": "per case of the first kind",
}
_MOST_UNFOLDED, _MOST_TILES, _TILE = 16, 12, (3.0, 2.0)


def estimates(fit: Fit) -> Blocks:
    """Those that the comparison of groups has not given."""
    shown = [own for own in labels.quantities(fit).values() if own.level is None and own.role == "value"]
    if not shown:
        return
    by_type = [own for own in shown if own.index] if len(shown) > _MOST_UNFOLDED else []
    if in_view := [own for own in shown if own not in by_type]:
        yield _table(fit, in_view)
    if by_type:
        yield Fold(f"The {len(by_type)} estimates by type of case", [_table(fit, by_type)])
    if fit.algorithm == "nuts":
        yield Bullets(["Estimates are posterior medians, with credible intervals."])
    else:
        yield Bullets(["Estimates are maxima of the likelihood, with confidence intervals."])


def _table(fit: Fit, quantities: Sequence[Quantity]) -> Table:
    rows: list[list[Cell | str]] = []
    for label, name, *_ in quantities:
        value, span, _ = numbers.estimate(fit.parameters[label])
        limit = "at the limit of its range" if label in fit.boundary else ""
        rows.append([Cell(labels.readable(label, fit.study), _meaning(fit, name)), Cell(value, limit), span])
    return Table(["Quantity", "Estimate", "95% interval"], rows)


def pictures(draft: Draft) -> Blocks:
    fit = draft.fit
    if fit.algorithm == "mle":
        if any(own.fixed is None and own.support != "simplex" for own in draft.study.parameters):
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
        return ""  # a custom law's parameters mean whatever its author meant
    return _MEANINGS.get(name, "").format(
        reference=labels.type_name(str(fit.study.reference), fit.study.types)
    )
