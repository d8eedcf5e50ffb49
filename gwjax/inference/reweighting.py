"""Whether P(R > 1) rests on the prior: the same figure under the priors of CDC's R package nbbp.

Those favour Poisson offspring, where gwjax's allow much superspreading. Small clusters alone cannot tell a low R
from a high R with a small k, so on such data the two disagree.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from gwjax.errors import InputError
from gwjax.inference.conclusions import groups_of, listed
from gwjax.inference.diagnostics import MOST_PARETO_K, normalised, pareto_k, weighted_size
from gwjax.inference.progress import Progress
from gwjax.inference.sampling import ChainMethod, Run, sample
from gwjax.model.model import Model
from gwjax.model.priors import log_prior_at
from gwjax.shapes import Floats
from gwjax.study import Study
from gwjax.study.parameters import by_key, name_in

NBBP_PRIORS = {"R": "gamma(2.183, 2.183)", "k": "inverse_sqrt_halfnormal(1.483)"}

_BEYOND_DOUBT = 5.0  # standard deviations between log R and 0
# Two probabilities tell different stories if they are this far apart, or half as far with very different odds.
_DIFFERENT, _DIFFERENT_ODDS = 0.1, 5.0
# What reweighted draws must be worth, as a share of their number; the more if their weights have a heavy tail.
_LEAST_WORTH, _AMPLE_WORTH = 0.03, 0.15
_QUICK_DRAWS = 250


def where_they_differ(
    run: Run, chain_method: ChainMethod | None, rng: np.random.Generator, progress: Progress
) -> dict[str, float]:
    """P(R > 1) under nbbp's priors, by label, for each R of which they tell another story."""
    model, draws = run.draws.model, run.draws.evaluated.reshape(-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_r = np.log(draws.R)
        in_doubt = np.abs(log_r.mean(axis=0)) < _BEYOND_DOUBT * log_r.std(axis=0)
    if not in_doubt.any() or model.study.offspring is not None:
        return {}
    if (other := with_priors(model.study, NBBP_PRIORS, only_free=True)) is model.study:
        return {}
    log_weights = log_prior_at(other, draws.values) - log_prior_at(model.study, draws.values)
    ess = min(found.ess for found in run.draws.convergence.values())
    if _can_reweight(model.study, log_weights):
        theirs = normalised(log_weights) @ (draws.R > 1)
        ess *= weighted_size(log_weights) / len(log_weights)
    else:
        quick = other.replace(
            draws=min(other.draws, _QUICK_DRAWS), sampler="auto", target_accept=other.target_accept
        )
        refit = sample(Model(quick), run.sampler.name, chain_method, rng, progress).draws
        theirs = (refit.evaluated.R > 1).mean(axis=(0, 1))
        ess = min(ess, *(found.ess for found in refit.convergence.values()))
    ours = (draws.R > 1).mean(axis=0)
    return {
        label: float(theirs[group])
        for label, group in groups_of(model).items()
        if tell_different_stories(ours[group], theirs[group], ess)
    }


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


def _can_reweight(study: Study, log_weights: Floats) -> bool:
    # No weight can make up for values that the prior ruled out.
    is_bounded = any(
        parameter.name in NBBP_PRIORS and parameter.fixed is None and parameter.limits != (0, np.inf)
        for parameter in study.parameters
    )
    worth = weighted_size(log_weights) / len(log_weights)
    is_steady = worth > _AMPLE_WORTH or (worth > _LEAST_WORTH and pareto_k(log_weights) <= MOST_PARETO_K)
    return is_steady and not is_bounded


def tell_different_stories(first: float, second: float, ess: float) -> bool:
    low, high = sorted((first, second))
    middle = (low + high) / 2
    if high - low < 2.5 * np.sqrt(middle * (1 - middle) / max(ess, 1)):
        return False
    has_other_odds = high * (1 - low) > _DIFFERENT_ODDS * low * (1 - high)
    return bool(high - low > (_DIFFERENT / 2 if has_other_odds else _DIFFERENT))


def warnings(probabilities: Mapping[str, float], under_nbbp: Mapping[str, float]) -> Iterator[str]:
    if not under_nbbp:
        return
    figures = [
        f"P({label} > 1) is {_rough(probabilities[label])} here, but {_rough(theirs)}"
        for label, theirs in under_nbbp.items()
    ]
    yield (
        f"The conclusion rests on the prior, not on the data alone: {listed(figures, '; ')} under the priors of "
        f"CDC's nbbp (--prior 'R={NBBP_PRIORS['R']}' --prior '1/sqrt(k)=halfnormal(1.483)'). The prior on k "
        "usually matters most: if a few cases cause nearly all transmission, small clusters cannot rule out R "
        "above 1. Report both figures, or take the priors from other evidence."
    )


def _rough(probability: float) -> str:
    from_certain = min(probability, 1 - probability)
    if from_certain < 0.001:
        return "under 0.001" if probability < 0.5 else "over 0.999"
    return f"{probability:.{3 if from_certain < 0.01 else 2}f}"
