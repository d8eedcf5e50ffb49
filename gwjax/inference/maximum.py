"""`fit_mle`: the maximum of the likelihood, with profile-likelihood intervals."""

from collections.abc import Sequence

from gwjax.checks.verdict import fit_warnings, refuse_maximum_from_merging
from gwjax.errors import InputError
from gwjax.inference import diagnostics
from gwjax.inference.mle import doubts
from gwjax.inference.mle.pooling import likelihood_ratio
from gwjax.inference.mle.profile import Profile, profiles
from gwjax.inference.mle.summits import Explorer, Summit, evaluations
from gwjax.inference.mle.surface import Surface
from gwjax.inference.modes.mirror import has_mirror
from gwjax.inference.progress import Progress
from gwjax.model.model import Model
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision, split_cpu
from gwjax.study import load_study
from gwjax.study.budget import affordable

_MOST_RESTARTS = 4
_CPU_DEVICES = 4  # as `configure` gives, since a later fit in this process cannot change their number


def fit_mle(source: object, *, starts: int = 8, progress: bool | None = None, **settings: object) -> Fit:
    """Maximise the likelihood of a study by L-BFGS, and find 95% profile-likelihood intervals.

    Priors play no part, except that a parameter stays within its prior's limits. A maximum on a boundary is
    reported as that: the estimate is the limit (inf, if unbounded), and `fit.boundary` names the parameter.
    `fit.maxima` lists the maxima if the data cannot choose among several, and with formulas
    `fit.likelihood_ratio` tests the model against the pooled one.

    Args:
        source: a study file, one data file or several, a DataFrame, a list of sizes, `Clusters` or a `Study`.
        starts: how many starting points to try.
        progress: show the time left. By default it appears if the run is long.
        **settings: anything that `load_study` takes, such as `family="poisson"` or `fixed={"k": 1}`.

    Examples:
        >>> round(fit_mle([1, 1, 2, 4], family="poisson").parameters["R"].estimate, 4)  # 1 - 1 / mean size
        0.5
    """
    if not isinstance(starts, int) or starts < 1:
        raise InputError(f"starts is {starts!r}; it must be a whole number, 1 or more.")
    study = load_study(source, **settings)
    affordable(study, mle=True)
    split_cpu(_CPU_DEVICES)
    with full_precision(), Progress(progress) as shown:
        fit = _fit(Explorer(Surface(Model(study)), starts, shown), shown)
    refuse_maximum_from_merging(study, fit.values, fit.pointwise)
    return fit.announced()


def _fit(explorer: Explorer, progress: Progress) -> Fit:
    model = explorer.surface.model
    summits, found, has_settled = _explore(explorer, progress)
    best, maxima = summits[0].spot, _rivals(explorer, summits, found)
    crossings = [end.crossing for own in found for end in (own.lower, own.upper) if end.crossing]
    checked = model.trim(evaluations([*(summit.spot for summit in maxima), *crossings]))
    accuracy, accuracy_warnings = diagnostics.accuracy(model, checked)
    parameters = {own.quantity.label: own.interval(best) for own in found}
    estimates = [{label: interval.estimate for label, interval in parameters.items()}]
    estimates += [{own.quantity.label: own.value(summit.spot) for own in found} for summit in maxima[1:]]
    listed = [own | {"log_likelihood": top.spot.height} for own, top in zip(estimates, maxima, strict=True)]
    values = {name: array[None, :1] for name, array in checked.values.items()}
    pointwise = checked.log_rows[None, :1]
    return Fit(
        study=model.study,
        algorithm="mle",
        parameters=parameters,
        values=values,
        pointwise=pointwise,
        methods=model.methods,
        accuracy=accuracy,
        accuracy_warnings=tuple(accuracy_warnings),
        fit_warnings=(
            *doubts.of_search(found, has_settled),
            *doubts.of_maxima(found, maxima, has_mirror(model)),
            *doubts.of_estimates(found, best),
            *fit_warnings(model.study, values, pointwise),
        ),
        log_likelihood=best.height,
        aic=2 * model.size - 2 * best.height,
        boundary=tuple(own.quantity.label for own in found if own.on_boundary),
        maxima=tuple(listed) if len(listed) > 1 else (),
        likelihood_ratio=likelihood_ratio(explorer, summits[0], progress),
    )


def _explore(explorer: Explorer, progress: Progress) -> tuple[list[Summit], list[Profile], bool]:
    """The summits, their profiles, and whether the search settled. Profiles range widely, and can find a higher top."""
    summits = explorer.summits()
    for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
        found = profiles(explorer, summits, progress)
        top, highest = summits[0].spot.height, explorer.surface.highest or summits[0].spot
        is_highest = highest.height < top + 2 * explorer.resolution(top)
        if is_highest or not restarts_left:
            break
        summits = explorer.with_more(summits, highest.point[None])
    return summits, found, is_highest and summits[0].converged


def _rivals(explorer: Explorer, summits: Sequence[Summit], found: Sequence[Profile]) -> list[Summit]:
    """The first summit, and those that the data cannot tell from it: its equals, and its images across R = 1."""
    top = summits[0].spot.height
    determined = [own for own in found if not own.is_arbitrary]
    of_r = [own for own in determined if own.quantity.name == "R"]

    def is_across(summit: Summit, other: Summit) -> bool:
        return any((own.value(summit.spot) > 1) != (own.value(other.spot) > 1) for own in of_r)

    def is_apart(summit: Summit, other: Summit) -> bool:
        if has_mirror(explorer.surface.model) and is_across(summit, other):
            return True
        is_equal = summit.spot.height > top - explorer.resolution(top)
        return is_equal and any(own.tells_apart(summit.spot, other.spot) for own in determined)

    rivals: list[Summit] = []
    for summit in summits:
        if all(is_apart(summit, other) for other in rivals):
            rivals.append(summit)
    return rivals
