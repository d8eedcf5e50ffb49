"""Drawing a posterior: find its modes, run the sampler that suits it, and turn to NUTS if the other one fails."""

from typing import Literal, NamedTuple

import numpy as np

from gwjax.cost import SECONDS_PER_WORK
from gwjax.errors import InputError
from gwjax.inference.batch import is_cpu
from gwjax.inference.draws import Draws, Sampler
from gwjax.inference.evaluator import Evaluated, Evaluator
from gwjax.inference.independence import Independence
from gwjax.inference.mirror import FEW_GROUPS, Mirror, is_conditioned
from gwjax.inference.modes import Mode, ModeSearch
from gwjax.inference.nuts import Chains, Nuts
from gwjax.inference.optimize import Optimizer
from gwjax.inference.progress import Progress
from gwjax.model.model import Model
from gwjax.shapes import Floats
from gwjax.study import Study

SamplerName = Literal["nuts", "batch"]
ChainMethod = Literal["parallel", "vectorized"]

#: With no more coordinates than this, finding the modes by differences takes less than compiling a gradient does.
FEW_COORDINATES = 8
_STARTS, _CANDIDATES, _ROUNDS_OF_CANDIDATES = 4, 16, 4
#: A mode is not sampled apart if its log mass is so far below the heaviest's, or it is within so many standard
#: deviations of a heavier one.
_NEGLIGIBLE, _OVERLAPPING = 12.0, 1.5


class Run(NamedTuple):
    sampler: Sampler
    draws: Draws
    #: At the posterior's modes, the heaviest first, including those that its prior all but rules out.
    modes: Evaluated
    mirror: Mirror | None


def sample(
    model: Model,
    sampler: SamplerName,
    chain_method: ChainMethod | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Run:
    vectorized = chain_method == "vectorized" or (chain_method is None and not is_cpu())
    progress.begin("compiling")
    # Each of these compiles on another core while the next is traced. XLA takes them in turn, so the optimiser, which
    # is small and waits for part of its code, must not come after the others.
    optimizer = Optimizer(model.size, model.dtype)
    chains = Chains(model, vectorized, can_jump=is_conditioned(model)) if sampler == "nuts" else None
    evaluate, differentiate = evaluators(model, sampler)
    mirror = Mirror(model) if is_conditioned(model) else None
    differentiate.program.wait()

    progress.begin("finding the mode")
    modes = _posterior_modes(model, optimizer, differentiate, mirror, rng)
    at_modes, modes = differentiate(np.array([mode.position for mode in modes])), _worth_sampling(modes)
    if sampler == "batch" and _can_list_modes(mirror):
        independence = Independence(model, model.study, evaluate, modes, rng, progress)
        if draws := _checked_draws(independence, insist=model.study.sampler == "batch"):
            return Run(independence, draws, at_modes, mirror)

    progress.begin("compiling NUTS")
    if chains is None or (len(modes) > 1 and not chains.can_jump):
        chains = Chains(model, vectorized, can_jump=len(modes) > 1)
    chains.program.wait()
    nuts = Nuts(model, chains, evaluate, differentiate.value_and_gradient, modes, mirror, rng, progress)
    return Run(nuts, nuts.sample(), at_modes, mirror)


def sample_with_prior(
    model: Model, other: Study, sampler: SamplerName, rng: np.random.Generator, progress: Progress
) -> Draws:
    """The posterior of a study that differs from the model's only in its priors, and in the length of its run.

    Another family of prior means other compiled code. So a small model is first given to the independence sampler,
    which needs only the values of the code that the fit has compiled already, and the ratio of the priors.
    """
    if _suits_differences(model) and covers(model.study, other):
        evaluate = Evaluator(model, prior=other)
        mirror = Mirror(model) if is_conditioned(model) else None
        if _can_list_modes(mirror):
            modes = _worth_sampling(
                _posterior_modes(model, Optimizer(model.size, model.dtype), evaluate, mirror, rng)
            )
            if draws := _checked_draws(
                Independence(model, other, evaluate, modes, rng, progress), insist=False
            ):
                return draws
    return sample(Model(other), sampler, None, rng, progress).draws


def covers(study: Study, other: Study) -> bool:
    """Whether a study's priors allow every value that another's do. No weight can make up for one ruled out."""
    return all(
        ours.limits[0] <= theirs.limits[0] and theirs.limits[1] <= ours.limits[1]
        for ours, theirs in zip(study.parameters, other.parameters, strict=True)
        if ours.fixed is None
    )


def _suits_differences(model: Model) -> bool:
    return model.size <= FEW_COORDINATES and model.dtype == np.float64 and is_cpu()


def evaluators(model: Model, sampler: SamplerName) -> tuple[Evaluator, Evaluator]:
    """One for the draws, and one to find the modes. They are the same wherever that spares a compilation."""
    if _suits_differences(model):
        return (evaluate := Evaluator(model)), evaluate
    differentiate = Evaluator(model, gradient=True)
    study, cost = model.study, model.study.workload
    needless_gradients = 2 * study.chains * study.draws * cost.work * SECONDS_PER_WORK
    if sampler == "nuts" and is_cpu() and needless_gradients < cost.compiling:
        return differentiate, differentiate
    return Evaluator(model), differentiate


def _posterior_modes(
    model: Model, optimizer: Optimizer, evaluate: Evaluator, mirror: Mirror | None, rng: np.random.Generator
) -> list[Mode]:
    """The heaviest first."""
    lower, centre, upper = np.quantile(model.prior_points(rng, 200), [0.16, 0.5, 0.84], axis=0)
    widest = float((upper - lower).max())  # two standard deviations of the widest prior
    search = ModeSearch(optimizer, evaluate.value_and_gradient, mirror, centre=centre, widest=widest)
    if not (modes := search.modes(_starts(model, evaluate, rng))):
        raise InputError(
            "The model's gradient is not finite at any starting point. Check the priors and the fixed values."
        )
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _starts(model: Model, evaluate: Evaluator, rng: np.random.Generator) -> Floats:
    """Scattered positions at which the data are possible. If there is none, the reason is raised."""
    for _ in range(_ROUNDS_OF_CANDIDATES):
        candidates = model.starting_points(rng, _CANDIDATES).astype(float)
        evaluation = evaluate.in_full(candidates)
        if np.isfinite(evaluation.log_rows).all(axis=1).any():
            break
    return candidates[model.usable(evaluation)[:_STARTS]]


def _worth_sampling(modes: list[Mode]) -> list[Mode]:
    kept: list[Mode] = []
    for mode in modes:
        is_apart = all(other.squared_distance(mode.position) > _OVERLAPPING**2 for other in kept)
        if is_apart and mode.log_mass > modes[0].log_mass - _NEGLIGIBLE:
            kept.append(mode)
    return kept


def _can_list_modes(mirror: Mirror | None) -> bool:
    """An independence proposal must hold every mode. With many groups they are too many, and NUTS jumps to them."""
    return mirror is None or mirror.n_groups <= FEW_GROUPS


def _checked_draws(independence: Independence, insist: bool) -> Draws | None:
    """The sampler's draws; None if they fail its checks, unless the user asked for it by name."""
    if not (insist or independence.is_promising):
        return None
    draws = independence.sample()
    has_failed = any(independence.warnings(draws)) or (draws.could_converge and not draws.have_converged)
    return None if has_failed and not insist else draws
