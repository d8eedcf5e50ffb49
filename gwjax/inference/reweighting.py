"""The posterior under another prior, and whether P(R > 1) rests on the prior.

The likelihood is the same, so a draw's importance weight is the ratio of the two priors there.

Every fit is compared with the priors of CDC's R package nbbp. Those favour Poisson offspring, where gwjax's allow
much superspreading. Small clusters alone cannot tell a low R from a high R with a small k, so on such data the two
disagree.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from gwjax.errors import InputError
from gwjax.formatting import probability
from gwjax.inference.conclusions import groups_of
from gwjax.inference.diagnostics import LEAST_ESS, TAILS, effective_size, has_heavy_tail, normalised
from gwjax.inference.evaluator import log_prior_ratio
from gwjax.inference.progress import Progress
from gwjax.inference.sampling import Run, covers, sample_with_prior
from gwjax.messages import Message, listed, warning
from gwjax.shapes import Floats
from gwjax.study import Study
from gwjax.study.parameters import by_key, name_in

NBBP_PRIORS = {"R": "gamma(2.183, 2.183)", "k": "inverse_sqrt_halfnormal(1.483)"}

#: No other prior is tried if log R is so many standard deviations from 0.
_BEYOND_DOUBT = 5.0
#: Two probabilities disagree if they are this far apart, or half as far with odds that differ by this factor; and if
#: the gap is so many Monte Carlo standard errors.
_DIFFERENT, _DIFFERENT_ODDS, _STANDARD_ERRORS = 0.1, 5.0, 2.5
_DRAWS_OF_A_REFIT = 250


def importance_weights(
    study: Study, other: Study, values: Mapping[str, Floats], wanted: Iterable[Floats]
) -> Floats | None:
    """Weights [chains, draws], summing to 1, that take a study's draws to the posterior under another's priors.

    None if they cannot be trusted: if the first prior rules out values that the other allows, if their tail is
    heavy, or if they leave a wanted quantity with too small an ESS in the bulk or in either tail. That is 400, as
    for any fit; a short run need only keep half of what it has.

    Args:
        values: the draws [chains, draws, ...] of every parameter.
        wanted: the draws [chains, draws] of each quantity that will be summarised.
    """
    if not covers(study, other):
        return None
    log_weights = log_prior_ratio(other, study, dict(values))
    if has_heavy_tail(log_weights):
        return None
    weights, equal = normalised(log_weights), np.full(log_weights.shape, 1 / log_weights.size)
    for draws in wanted:
        if weighted_ess(draws, weights) < min(LEAST_ESS, weighted_ess(draws, equal) / 2):
            return None
    return weights


def weighted_ess(draws: Floats, weights: Floats) -> float:
    """The least ESS among the median and the tail quantiles of weighted draws [chains, draws].

    The estimate of P(x <= q) = p errs by the sum of the terms w (1[x <= q] - p), whose variance follows from their
    own ESS. The result is the number of independent draws for which p (1 - p) / n would be that variance.
    """
    sizes = []
    for limit in np.quantile(draws.ravel(), [0.5, *TAILS], weights=weights.ravel(), method="inverted_cdf"):
        is_below = draws <= limit
        p = weights[is_below].sum()
        terms = weights * (is_below - p)
        if is_below.all():  # it is constant, or one draw has most of the weight
            sizes.append(1 / (weights**2).sum())
        else:
            sizes.append(p * (1 - p) * effective_size(terms) / (terms.size * (terms**2).sum()))
    return float(min(sizes))


def with_priors(study: Study, priors: Mapping[str, object], only_free: bool = False) -> Study:
    """The study with these priors in place of its own. `only_free` skips those for what it does not estimate."""
    free = {parameter.name for parameter in study.parameters if parameter.fixed is None} - set(study.fixed)
    stated = {
        key: prior
        for key, prior in by_key("priors", priors, study.types).items()
        if key in free or not only_free
    }
    if fixed := [key for key in stated if key in study.fixed]:
        raise InputError(f"{fixed[0]} is fixed in this fit, so it has no prior to change.")
    kept = {key: prior for key, prior in study.priors.items() if name_in(key) not in stated}
    return study.replace(priors=kept | stated) if stated else study


def under_nbbp_priors(run: Run, rng: np.random.Generator, progress: Progress) -> dict[str, float]:
    """P(R > 1) under nbbp's priors, by label, for each R about which they disagree with the fit's."""
    model, draws = run.draws.model, run.draws.evaluated
    with np.errstate(all="ignore"):
        log_R = np.log(draws.R)
        in_doubt = np.abs(log_R.mean(axis=(0, 1))) < _BEYOND_DOUBT * log_R.std(axis=(0, 1))
    groups = {label: group for label, group in groups_of(model).items() if in_doubt[group]}
    if not groups or model.study.offspring is not None:
        return {}
    if (other := with_priors(model.study, NBBP_PRIORS, only_free=True)) is model.study:
        return {}

    R = draws.R
    weights = importance_weights(
        model.study, other, draws.values, (R[..., group] for group in groups.values())
    )
    if weights is None:
        short = other.replace(draws=min(other.draws, _DRAWS_OF_A_REFIT), sampler="auto")
        R = sample_with_prior(model, short, run.sampler.name, rng, progress).evaluated.R
        weights = normalised(np.zeros(R.shape[:2]))

    found = {}
    for label, group in groups.items():
        ours, theirs = (draws.R[..., group] > 1).mean(), weights[R[..., group] > 1].sum()
        if disagree(ours, theirs, weighted_ess(R[..., group], weights)):
            found[label] = min(float(theirs), 1.0)
    return found


def disagree(first: float, second: float, ess: float) -> bool:
    """Whether two probabilities, estimated with this ESS, would lead to different conclusions."""
    low, high = sorted((first, second))
    middle = (low + high) / 2
    if (high - low) ** 2 < _STANDARD_ERRORS**2 * middle * (1 - middle) / max(ess, 1):
        return False
    has_other_odds = high * (1 - low) > _DIFFERENT_ODDS * low * (1 - high)
    return bool(high - low > (_DIFFERENT / 2 if has_other_odds else _DIFFERENT))


def prior_sensitivity_warnings(
    probabilities: Mapping[str, float], under_nbbp: Mapping[str, float]
) -> Iterator[Message]:
    if not under_nbbp:
        return
    figures = [
        f"P({label} > 1) is {probability(probabilities[label], draws=1000)} here, but {probability(theirs, draws=1000)}"
        for label, theirs in under_nbbp.items()
    ]
    yield warning(
        "prior_sensitive",
        f"The conclusion rests on the prior, not on the data alone: {listed(figures)} under the priors of CDC's nbbp. "
        "The prior on k usually matters most: if a few cases cause nearly all transmission, small clusters cannot "
        "rule out R above 1.",
        "Report both figures, or take the priors from other evidence. To use nbbp's priors, add "
        f'--prior "R={NBBP_PRIORS["R"]}" --prior "1/sqrt(k)=halfnormal(1.483)".',
        here={label: probabilities[label] for label in under_nbbp},
        under_nbbp_priors=dict(under_nbbp),
    )
