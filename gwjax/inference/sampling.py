"""Running the sampler that suits a study, and NUTS if the batch sampler fails."""

from typing import Literal, NamedTuple

import jax
import numpy as np

from gwjax.inference.draws import Draws, Sampler
from gwjax.inference.evaluator import Evaluated, Evaluator, Gradients, Slope, by_differences
from gwjax.inference.independence import Independence
from gwjax.inference.modes.mirror import FEW_GROUPS, has_mirror
from gwjax.inference.modes.search import find_modes, weighty
from gwjax.inference.progress import Progress
from gwjax.inference.samplers.kernel import Kernel
from gwjax.inference.samplers.nuts import Nuts
from gwjax.model.model import Model

ChainMethod = Literal["parallel", "vectorized"]

_FEW_COORDINATES = 4


class Run(NamedTuple):
    sampler: Sampler
    draws: Draws
    #: The posterior's peaks, the heaviest first, including those that its prior all but rules out.
    modes: Evaluated


def sample(
    model: Model,
    sampler: Literal["nuts", "batch"],
    chain_method: ChainMethod | None,
    rng: np.random.Generator,
    progress: Progress,
) -> Run:
    vectorized = chain_method == "vectorized" or (chain_method is None and jax.default_backend() != "cpu")
    progress.begin("compiling")
    # The values are quick to trace, and then compile on another core while the gradient is traced.
    evaluate = Evaluator(model, vectorized=vectorized or sampler == "batch")
    slope: Slope
    if sampler == "nuts":
        kernel = Kernel(model, vectorized)
        kernel.program.wait()
        slope = kernel.slope
    else:
        slope = _slope_for_batch(model, evaluate)
    evaluate.program.wait()

    progress.begin("finding the mode")
    modes = find_modes(model, evaluate, slope, rng)
    at_modes = evaluate(np.array([mode.point for mode in modes]))
    if sampler == "batch":
        # A proposal must hold every mode, and with many groups they are too many to list. NUTS jumps to them.
        if not (has_mirror(model) and at_modes.R.shape[1] > FEW_GROUPS):
            batch = Independence(model, evaluate, weighty(modes), rng, progress)
            if draws := _by_batch(batch, insist=model.study.sampler == "batch"):
                return Run(batch, draws, at_modes)
        progress.begin("compiling NUTS, as the batch sampler does not suit this posterior")
        kernel = Kernel(model, vectorized)
    nuts = Nuts(model, kernel, evaluate, weighty(modes), rng, progress)
    return Run(nuts, nuts.sample(), at_modes)


def _slope_for_batch(model: Model, evaluate: Evaluator) -> Slope:
    """It is wanted only to find the modes, which with few coordinates takes less than compiling a gradient does."""
    if model.size <= _FEW_COORDINATES and model.dtype == np.float64:
        return by_differences(evaluate)
    gradients = Gradients(model)
    gradients.program.wait()
    return gradients


def _by_batch(batch: Independence, insist: bool) -> Draws | None:
    """The batch sampler's draws; None if they fail its checks, unless the user asked for it by name."""
    if not (insist or batch.is_promising):
        return None
    draws = batch.sample()
    has_failed = any(batch.warnings(draws)) or (draws.could_converge and not draws.have_converged)
    return None if has_failed and not insist else draws
