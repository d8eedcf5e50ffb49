"""The maximum of the likelihood, with profile-likelihood intervals."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from gwjax.errors import InputError
from gwjax.inference import diagnostics
from gwjax.inference.fit import Fit, Interval
from gwjax.inference.model import Model
from gwjax.inference.profile import Profile, Surface
from gwjax.runtime import full_precision
from gwjax.study import load_study

_IMPROVEMENT = 1e-5
_MOST_RESTARTS = 5


def fit_mle(source: Any, *, starts: int = 8, **settings: Any) -> Fit:
    """Maximise the likelihood of a study by L-BFGS, and find 95% profile-likelihood intervals.

    Priors play no part, except that a parameter stays within its prior's limits. A maximum on a boundary is
    reported as that: the estimate is the limit (inf, if unbounded), and `fit.boundary` names the parameter.

    Args:
        source: a study file, a data file, a DataFrame, a list of sizes, `Clusters` or a `Study`.
        starts: how many starting points to try.
        **settings: anything that `load_study` takes, such as `family="poisson"` or `fixed={"k": 1}`.

    Example:
        >>> round(fit_mle([1, 1, 2, 4], family="poisson").parameters["R"].estimate, 4)  # 1 - 1 / mean size
        0.5
    """
    if not isinstance(starts, int) or starts < 1:
        raise InputError(f"starts is {starts!r}; it must be a whole number, 1 or more.")
    study = load_study(source, **settings)
    with full_precision():
        model = Model(study)
        compiled = jax.jit(model.evaluate)

        def evaluate(points: Any) -> Any:
            return jax.tree.map(lambda *each: np.stack(each), *(compiled(point) for point in points))

        candidates = model.starting_points(np.random.default_rng(study.seed), 4 * starts)
        surface = Surface(model)
        climbs = [surface.climb(point) for point in candidates[model.usable(evaluate(candidates))[:starts]]]
        best = max(climbs, key=lambda climb: climb.height)
        for _ in range(_MOST_RESTARTS):  # profiling explores widely, and can come upon a higher peak
            profiles = {label: Profile(surface, number, best) for number, label in enumerate(surface.labels)}
            settled = surface.highest.height < best.height + _IMPROVEMENT
            if settled:
                break
            best = surface.climb(surface.highest.point)
        checked = evaluate(
            [best.point, *(point for profile in profiles.values() for point in profile.crossings)]
        )

    accuracy, accuracy_warnings = diagnostics.accuracy(model, checked)
    parameters = {label: Interval(*profile.interval) for label, profile in profiles.items()}
    log_likelihood = float(checked.log_rows[0] @ model.likelihood.distinct.frequency)
    return Fit(
        study=study,
        algorithm="mle",
        parameters=parameters,
        values={name: each[None, :1] for name, each in {"R": checked.R, **checked.values}.items()},
        pointwise=checked.log_rows[None, :1],
        methods=model.likelihood.methods,
        accuracy=accuracy,
        accuracy_warnings=tuple(accuracy_warnings),
        fit_warnings=tuple(_warnings(profiles, settled and best.converged)),
        log_likelihood=log_likelihood,
        aic=2 * model.size - 2 * log_likelihood,
        boundary=tuple(label for label, profile in profiles.items() if profile.on_boundary),
    ).announced()


def _warnings(profiles: dict[str, Profile], converged: bool) -> Iterator[str]:
    if not converged:
        yield "The search for the maximum did not settle, so the estimates may be off. Raise starts."
    if flat := [label for label, profile in profiles.items() if profile.is_flat]:
        yield (
            f"The likelihood does not depend on {', '.join(flat)} at its maximum, so that estimate is arbitrary. "
            "Fix it, or use a simpler model."
        )
    dispersions = [profile for label, profile in profiles.items() if label.partition("[")[0] == "k"]
    if (
        "R" in profiles
        and profiles["R"].interval[2] > 10
        and any(profile.interval[1] < 0.05 for profile in dispersions)
    ):
        yield diagnostics.RIDGE
