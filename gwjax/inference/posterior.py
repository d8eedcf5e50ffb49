"""From a study's draws to its `Fit`."""

from collections.abc import Iterator

import numpy as np

from gwjax.checks.verdict import fit_warnings
from gwjax.inference import conclusions, diagnostics, reweighting
from gwjax.inference.progress import Progress
from gwjax.inference.sampling import ChainMethod, Run, SamplerName, sample
from gwjax.messages import Message, warning
from gwjax.model.model import Model
from gwjax.results.fit import Fit, Interval
from gwjax.study import Study

_PRIOR_DRAWS = 4000


def posterior_fit(
    study: Study, sampler: SamplerName, chain_method: ChainMethod | None, progress: Progress
) -> Fit:
    model, rng = Model(study), np.random.default_rng(study.seed)
    run = sample(model, sampler, chain_method, rng, progress)
    draws, evaluated = run.draws, run.draws.evaluated
    pooled = evaluated.reshape(-1)
    accuracy, accuracy_warnings = diagnostics.accuracy_given(model, pooled.error, pooled.worst_row)
    probabilities = conclusions.probabilities(model, pooled)
    undecided = conclusions.undecided(model, pooled, run.modes, run.mirror)
    under_nbbp = reweighting.under_nbbp_priors(run, rng, progress)
    has_one_r = not any(quantity.name == "R" and quantity.level for quantity in model.quantities)
    prior = model.prior_values(rng, _PRIOR_DRAWS)
    # A fixed seed, so that no warning depends on the user's.
    prior_positions = model.prior_points(np.random.default_rng(0), _PRIOR_DRAWS)
    progress.begin("checking the model")
    return Fit(
        study=study,
        algorithm="nuts",
        sampler=run.sampler.name,
        parameters={
            label: Interval(*np.quantile(values, [0.5, 0.025, 0.975]).tolist())
            for label, values in draws.by_label.items()
        },
        values=evaluated.values,
        pointwise=evaluated.log_rows,
        methods=model.methods,
        accuracy=accuracy,
        accuracy_warnings=tuple(accuracy_warnings),
        fit_warnings=(
            *_sampler_warnings(run, sampler),
            *conclusions.undecided_warnings(undecided),
            *reweighting.prior_sensitivity_warnings(probabilities, under_nbbp),
            *fit_warnings(study, evaluated.values, evaluated.log_rows),
            *conclusions.ridge_warnings(pooled),
            *conclusions.uninformed_warnings(model, pooled.position, prior_positions, bool(undecided)),
        ),
        prob_supercritical=float((pooled.R > 1).mean()) if has_one_r else None,
        probabilities=probabilities,
        diagnostics={
            "max_r_hat": max(found.r_hat for found in draws.convergence.values()),
            "min_ess_bulk": min(found.ess_bulk for found in draws.convergence.values()),
            "min_ess_tail": min(found.ess_tail for found in draws.convergence.values()),
            "divergences": int(draws.statistics["diverging"].sum()),
            "thinning": draws.thinning,
            **run.sampler.diagnostics(draws),
            "undecided": list(undecided),
            "under_nbbp_priors": under_nbbp,
        },
        sample_stats=draws.statistics,
        prior={name: values[None] for name, values in prior.items()},
    )


def _sampler_warnings(run: Run, chosen: str) -> Iterator[Message]:
    if run.sampler.name != chosen == run.draws.model.study.sampler:
        yield warning(
            "sampler_replaced",
            "NUTS drew this posterior in place of sampler 'batch', which cannot cover both sides of R = 1 for so many "
            "groups.",
        )
    yield from diagnostics.convergence_warnings(run.draws.convergence)
    yield from run.sampler.warnings(run.draws)
