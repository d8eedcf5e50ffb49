"""The maximum of the likelihood, with profile-likelihood intervals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gwjax.errors import InputError
from gwjax.inference import diagnostics
from gwjax.inference.mle.profile import Profile, profiles, resolution
from gwjax.inference.mle.surface import Climb, Start, Surface, highest, stack
from gwjax.model.model import Model
from gwjax.results.fit import Fit, Interval
from gwjax.runtime import full_precision
from gwjax.study import load_study

_MOST_RESTARTS = 5
_SPARE_STARTS = 32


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
    if study.structure.has_group_effects:
        raise InputError(
            "Maximum likelihood cannot fit group effects such as (1|region): the likelihood grows without limit as "
            "their spread shrinks. Sample the posterior instead, or give each group its own value, as in R ~ region."
        )
    with full_precision():
        model = Model(study)
        surface = Surface(model)
        best = _first_maximum(model, surface, starts)
        for restarts_left in reversed(range(_MOST_RESTARTS)):
            found, peak = profiles(surface, best)  # which explore widely, and can come upon a higher peak
            settled = peak.height < best.height + resolution(best)
            if settled or not restarts_left:
                break
            best = highest([peak, *surface.climb([Start(peak.point)])])

    crossings = [end.crossing for profile in found.values() for end in profile.ends if end.crossing]
    checked = model.trim(stack([climb.evaluation for climb in (best, *crossings)]))
    accuracy, accuracy_warnings = diagnostics.accuracy(model, checked)
    parameters = {label: Interval(*profile.interval) for label, profile in found.items()}
    log_likelihood = float(best.height)
    return Fit(
        study=study,
        algorithm="mle",
        parameters=parameters,
        values={name: each[None, :1] for name, each in checked.values.items()},
        pointwise=checked.log_rows[None, :1],
        methods=model.methods,
        accuracy=accuracy,
        accuracy_warnings=tuple(accuracy_warnings),
        fit_warnings=tuple(_warnings(found, settled and best.converged)),
        log_likelihood=log_likelihood,
        aic=2 * model.size - 2 * log_likelihood,
        boundary=tuple(label for label, profile in found.items() if profile.on_boundary),
    ).announced()


def _first_maximum(model: Model, surface: Surface, starts: int) -> Climb:
    """The best of `starts` climbs. More are tried in place of those that start where the data are impossible."""
    candidates = model.starting_points(np.random.default_rng(model.study.seed), starts + _SPARE_STARTS)
    climbs: list[Climb] = []
    while len(climbs) < len(candidates) and (wanted := starts - sum(c.height > -np.inf for c in climbs)):
        climbs += surface.climb([Start(point) for point in candidates[len(climbs) :][:wanted]])
    if highest(climbs).height == -np.inf:
        model.usable(stack([climb.evaluation for climb in climbs]))  # raises, with the reason
    return highest(climbs)


def _warnings(found: dict[str, Profile], converged: bool) -> Iterator[str]:
    if not converged:
        yield "The search for the maximum did not settle, so the estimates may be off. Raise starts."
    if rough := [label for label, profile in found.items() if not all(end.precise for end in profile.ends)]:
        yield (
            f"The profile likelihood of {', '.join(rough)} could not be followed to the end of its interval, so "
            "that end may be off. Compare a fit by NUTS."
        )
    if flat := [label for label, profile in found.items() if profile.is_flat]:
        yield (
            f"The likelihood does not depend on {', '.join(flat)} at its maximum, so that estimate is arbitrary. "
            "Fix it, or use a simpler model."
        )
    dispersions = [profile for label, profile in found.items() if label.partition("[")[0] == "k"]
    if (
        "R" in found
        and found["R"].interval[2] > 10
        and any(profile.interval[1] < 0.05 for profile in dispersions)
    ):
        yield diagnostics.RIDGE
