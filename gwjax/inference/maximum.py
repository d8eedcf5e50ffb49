"""`fit_mle`: the maximum of the likelihood, with profile-likelihood intervals."""

from collections.abc import Iterator, Sequence
from typing import Unpack

import jax
import numpy as np

from gwjax.checks.verdict import fit_warnings, refuse_maximum_from_merging
from gwjax.errors import InputError
from gwjax.formatting import number
from gwjax.inference.conclusions import RIDGE, two_sided_warning
from gwjax.inference.diagnostics import accuracy_given
from gwjax.inference.evaluator import worst_errors
from gwjax.inference.mirror import Mirror, is_conditioned
from gwjax.inference.modes import TOLERANCE, Mode, ModeSearch
from gwjax.inference.optimize import Solution, run_together
from gwjax.inference.profile import DROP, Maximum, Profile, profiles
from gwjax.inference.progress import Progress
from gwjax.inference.surface import Point, Surface, Transform, log_likelihood_at
from gwjax.messages import Message, listed, warning
from gwjax.model.density import Evaluation
from gwjax.model.model import Model
from gwjax.results.fit import Fit
from gwjax.runtime import full_precision, split_cpu
from gwjax.shapes import Flags, Floats
from gwjax.study import Study, load_study
from gwjax.study.budget import affordable
from gwjax.study.keywords import Keywords
from gwjax.study.settings import takes_settings

_CPU_DEVICES = 4  # as `configure` gives, since a later fit in this process cannot change their number
_SPARE_STARTS, _POOLED_STARTS, _MOST_RESTARTS = 32, 4, 4
#: The optimiser's tolerance at a maximum. On the way to a boundary, about this much is left to gain.
_EXACTLY = 1e-7
#: The standard deviation that is assumed in any direction that has less curvature, or none.
_WIDEST = 3.0
#: The likelihood follows the ridge if the intervals reach an R above the first of these and a k below the second.
_RIDGE_R, _RIDGE_K = 10, 0.05


@takes_settings
def fit_mle(
    source: object, *, starts: int = 8, progress: bool | None = None, **settings: Unpack[Keywords]
) -> Fit:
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
    return maximum_of(load_study(source, **settings), starts, progress).announced()


def maximum_of(study: Study, starts: int = 8, progress: bool | None = None) -> Fit:
    """`fit_mle`, without issuing the fit's warnings."""
    affordable(study, mle=True)
    split_cpu(_CPU_DEVICES)
    with full_precision(), Progress(progress) as shown:
        shown.begin("compiling")
        fit = _fit(_Maximizer(Model(study), starts, shown), shown)
    refuse_maximum_from_merging(study, fit.values, fit.pointwise)
    return fit


class _Maximizer:
    """Finds the maxima of a model's likelihood from scattered starts.

    Attributes:
        starts: points at which the data are possible.
    """

    def __init__(self, model: Model, starts: int, progress: Progress) -> None:
        self.surface, self._progress = Surface(model), progress
        self.mirror = Mirror(model, self.surface.of_model) if is_conditioned(model) else None
        candidates = self.surface.scattered(np.random.default_rng(model.study.seed), starts + _SPARE_STARTS)
        self.starts = _possible(self.surface, candidates, starts)
        self._search = ModeSearch(
            self.surface.optimizer,
            self.surface.value_and_gradient,
            self.mirror,
            centre=candidates.mean(axis=0),
            widest=_WIDEST,
            within=DROP + 1,
        )

    def maxima_and_profiles(self) -> tuple[list[Maximum], list[Profile], bool]:
        """With them, whether the search has converged. Profiles range widely, and can find a higher maximum."""
        self._progress.begin("finding the maximum")
        maxima = self._polished(self._search.modes(np.array([point.position for point in self.starts])))
        for restarts_left in reversed(range(_MOST_RESTARTS + 1)):
            maxima = self._ranked(maxima)
            found = profiles(self.surface, maxima, self.starts, self._progress)
            top, highest = maxima[0].point.log_likelihood, self.surface.highest or maxima[0].point
            is_highest = highest.log_likelihood < top + 2 * self.surface.resolution(top)
            if is_highest or not restarts_left:
                break
            maxima += self._polished(self._search.modes(highest.position[None]))
        return maxima, found, is_highest and maxima[0].has_converged

    def critical_R(self, point: Point) -> float:
        return self.mirror.critical_R(point.position) if self.mirror else 1.0

    def likelihood_ratio(self, best: Maximum) -> dict[str, float] | None:
        """The test against the pooled model; None if no ratio is estimated, or the study does not allow that model.

        The pooled model is this one with every ratio held at 1. Fitted so, it is certain to count the data at the
        same detail, and needs nothing more compiled.
        """
        if (pinned := _ratios_at_one(self.surface.model)) is None:
            return None
        is_ratio, at_one = pinned
        holding_ratios = np.diag(np.where(is_ratio, 0.0, 1.0))

        def highest(starts: Sequence[Floats], tolerance: float) -> Point:
            problems = [(np.where(is_ratio, at_one, start), holding_ratios) for start in starts]
            return max(self._maximize(problems, tolerance), key=lambda solution: solution.value).found

        self._progress.begin("fitting the pooled model")
        near = highest(
            [point.position for point in (best.interior, *self.starts)][:_POOLED_STARTS], TOLERANCE
        )
        if self.mirror:
            near = highest([near.position, self.mirror.images(near.position)[0]], TOLERANCE)
        pooled = highest([near.position], _EXACTLY).log_likelihood

        from scipy.special import chdtrc  # slow to import, and no other fit needs it

        statistic, freedom = max(2 * (best.point.log_likelihood - pooled), 0.0), int(is_ratio.sum())
        return {
            "statistic": statistic,
            "degrees_of_freedom": freedom,
            "p_value": float(chdtrc(freedom, statistic)),
            "pooled_log_likelihood": pooled,
        }

    def _maximize(self, problems: Sequence[tuple[Floats, Floats]], tolerance: float) -> list[Solution[Point]]:
        """From each start, with its preconditioner."""
        optimizer = self.surface.optimizer
        searches = [optimizer.maximize(log_likelihood_at, *problem, tolerance) for problem in problems]
        return run_together(searches, self.surface.at)

    def _polished(self, modes: Sequence[Mode]) -> list[Maximum]:
        solutions = self._maximize([(mode.position, mode.scale) for mode in modes], _EXACTLY)
        interiors = self.surface.at(np.array([self._search.interior(mode) for mode in modes]))
        return [
            Maximum(solution.found, solution.has_converged, mode.scale, interior)
            for solution, mode, interior in zip(solutions, modes, interiors, strict=True)
        ]

    def _ranked(self, maxima: Sequence[Maximum]) -> list[Maximum]:
        """Those within `DROP` of the highest. Among equals the lower R comes first, so that no seed decides."""
        top = max(maximum.point.log_likelihood for maximum in maxima)

        def rank(maximum: Maximum) -> tuple[float, int, float]:
            drop = top - maximum.point.log_likelihood
            supercritical = int((self.critical_R(maximum.point) < maximum.point.evaluation.R).sum())
            return drop if drop > self.surface.resolution(top) else 0, supercritical, drop

        return sorted((maximum for maximum in maxima if maximum.point.log_likelihood > top - DROP), key=rank)


def _possible(surface: Surface, candidates: Floats, count: int) -> list[Point]:
    """The first `count` candidates at which the data are possible. If there is none, the reason is raised."""
    points = surface.at(candidates[:count])
    if any(point.log_likelihood == -np.inf for point in points):
        points += surface.at(candidates[count:])
    if not (possible := [point for point in points if point.log_likelihood > -np.inf]):
        surface.model.usable(_evaluations(points))
        raise InputError(
            "The likelihood's gradient is not finite at any starting point. Check the fixed values."
        )
    return possible[:count]


def _evaluations(points: Sequence[Point]) -> Evaluation:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *(point.evaluation for point in points))


def _ratios_at_one(model: Model) -> tuple[Flags, Floats] | None:
    """Which coordinates are ratios, and a position at which each of those is 1."""
    names = {f"{name}_ratio" for name in model.structure.variations}
    if any(one.name in names and one.fixed not in (None, 1) for one in model.study.parameters):
        return None
    ratios = [one for one in model.quantities if one.role == "ratio" and one.label in model.coordinates]
    if not ratios or not all(ratio.low < 1 < ratio.high for ratio in ratios):
        return None
    places, position = [model.coordinates.index(ratio.label) for ratio in ratios], np.zeros(model.size)
    position[places] = Transform.of(ratios)(np.ones(len(ratios)))
    return np.isin(np.arange(model.size), places), position


def _fit(maximizer: _Maximizer, progress: Progress) -> Fit:
    model = maximizer.surface.model
    maxima, found, has_converged = maximizer.maxima_and_profiles()
    best, rivals = maxima[0].point, _rivals(maximizer, [maximum.point for maximum in maxima], found)
    crossings = [end.crossing for profile in found for end in (profile.lower, profile.upper) if end.crossing]
    checked = model.trim(_evaluations([*rivals, *crossings]))
    accuracy, accuracy_warnings = accuracy_given(model, *worst_errors(checked))
    parameters = {profile.quantity.label: profile.interval(best) for profile in found}
    estimates = [{label: interval.estimate for label, interval in parameters.items()}]
    estimates += [{profile.quantity.label: profile.value(rival) for profile in found} for rival in rivals[1:]]
    for estimate, rival in zip(estimates, rivals, strict=True):
        estimate["log_likelihood"] = rival.log_likelihood
    values = {name: np.asarray(array)[None, :1] for name, array in checked.values.items()}
    pointwise = np.asarray(checked.log_rows)[None, :1]
    likelihood_ratio = maximizer.likelihood_ratio(maxima[0])
    progress.begin("checking the model")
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
            *_search_warnings(found, has_converged),
            *_rival_warnings(maximizer, found, rivals),
            *_estimate_warnings(found, best),
            *fit_warnings(model.study, values, pointwise),
        ),
        log_likelihood=best.log_likelihood,
        aic=2 * model.size - 2 * best.log_likelihood,
        boundary=tuple(profile.quantity.label for profile in found if profile.on_boundary),
        maxima=tuple(estimates) if len(estimates) > 1 else (),
        likelihood_ratio=likelihood_ratio,
    )


def _rivals(maximizer: _Maximizer, maxima: Sequence[Point], found: Sequence[Profile]) -> list[Point]:
    """The first maximum, and those that the data cannot tell from it: its equals, and its images across R = 1."""
    top, critical = maxima[0].log_likelihood, maximizer.critical_R(maxima[0])
    determined = [profile for profile in found if not profile.is_arbitrary]
    of_R = [profile for profile in determined if profile.quantity.name == "R" and maximizer.mirror]

    def is_apart(point: Point, other: Point) -> bool:
        if any((profile.value(point) > critical) != (profile.value(other) > critical) for profile in of_R):
            return True
        is_equal = point.log_likelihood > top - maximizer.surface.resolution(top)
        return is_equal and any(profile.tells_apart(point, other) for profile in determined)

    rivals: list[Point] = []
    for point in maxima:
        if all(is_apart(point, other) for other in rivals):
            rivals.append(point)
    return rivals


def _search_warnings(found: Sequence[Profile], has_converged: bool) -> Iterator[Message]:
    if not has_converged:
        yield warning(
            "maximum_not_converged",
            "The search for the maximum did not converge, so the estimates may be wrong.",
            "Try another seed, or fit the posterior.",
        )
    if rough := [one.quantity.label for one in found if not (one.lower.is_precise and one.upper.is_precise)]:
        yield warning(
            "profile_not_converged",
            f"The profile likelihood of {listed(rough)} could not be followed to the end of its interval, so that end "
            "may be wrong.",
            "Compare it with a fit of the posterior.",
            parameters=rough,
        )


def _rival_warnings(
    maximizer: _Maximizer, found: Sequence[Profile], rivals: Sequence[Point]
) -> Iterator[Message]:
    first, *others = rivals
    if not others:
        return
    critical, sides = maximizer.critical_R(first), {}
    for profile in found:
        values = np.array([profile.value(rival) for rival in rivals])
        if maximizer.mirror and profile.quantity.name == "R" and values.min() <= critical < values.max():
            below, above = values[values <= critical][0], values[values > critical][0]
            sides[profile.quantity.label] = f"{number(below)} or {number(above)}"
    if sides:
        places = listed(f"{label} = {both}" for label, both in sides.items())
        figures = (
            f"The likelihood has a maximum at {places}; the interval covers both, and what lies between."
        )
        yield two_sided_warning(figures, list(sides), critical)
        return
    differing = [
        one.quantity.label for one in found if any(one.tells_apart(first, other) for other in others)
    ]
    yield warning(
        "several_maxima",
        f"The data cannot choose among {len(rivals)} equally good maxima, which differ in {listed(differing)}. The "
        "intervals cover them all, but values between may fit badly.",
        parameters=differing,
    )


def _estimate_warnings(found: Sequence[Profile], best: Point) -> Iterator[Message]:
    if arbitrary := [profile.quantity.label for profile in found if profile.is_arbitrary]:
        yield warning(
            "not_identified",
            f"The likelihood does not depend on {listed(arbitrary)} at its maximum, so that estimate is arbitrary, and "
            "only the interval has a meaning.",
            "Fix that parameter, or use a simpler model.",
            parameters=arbitrary,
        )
    of_R, of_k = ([one.interval(best) for one in found if one.quantity.name == name] for name in ("R", "k"))
    if any(R.upper > _RIDGE_R for R in of_R) and any(k.lower < _RIDGE_K for k in of_k):
        yield RIDGE
