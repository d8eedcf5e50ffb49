"""Finding the likelihood's maxima."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from gwjax.errors import InputError
from gwjax.inference.mle.lbfgs import Arrival, Climber, Compass
from gwjax.inference.mle.surface import Spot, Surface
from gwjax.inference.modes.climbing import Peak, with_curvature
from gwjax.inference.modes.mirror import has_mirror, mirrored_starts
from gwjax.inference.progress import Progress
from gwjax.model.density import Evaluation
from gwjax.shapes import Flags, Floats

#: Half the 95% point of chi-squared with one degree of freedom: an interval's ends are so far below the top.
DROP = 1.920729410347062

# On the way to a boundary, what is left to gain is about the size of the slope.
_ROUGHLY, _EXACTLY = 0.01, 1e-7
_ROUGH_HEIGHT = 0.05
_WIDEST = 3.0  # the standard deviation that is assumed in a direction with less curvature, or none
_SPARE_STARTS, _MOST_MIRRORINGS = 32, 3


class Summit(NamedTuple):
    """A local maximum."""

    spot: Spot
    converged: bool
    #: From the curvature.
    covariance: Floats
    #: The same point, but brought back from every boundary to where a gradient can be felt.
    foothold: Spot

    @property
    def is_supercritical(self) -> Flags:
        """For each group."""
        return np.asarray(self.spot.evaluation.R) > 1


class Explorer:
    """Climbs a surface from scattered starts.

    Attributes:
        starts: points at which the data are possible, [starts, size].
    """

    def __init__(self, surface: Surface, starts: int, progress: Progress) -> None:
        self.surface, self._progress = surface, progress
        self.compass = Compass(surface.model.size, surface.rounding)
        candidates = surface.scattered(
            np.random.default_rng(surface.model.study.seed), starts + _SPARE_STARTS
        )
        self._centre = candidates.mean(axis=0)
        self.starts = _possible(surface, candidates, starts)

    def resolution(self, height: float) -> float:
        """Log-likelihoods that are closer than this are equally good."""
        return max(2e-4, 10 * self.surface.rounding(height))

    def summits(self) -> list[Summit]:
        """The highest maximum, and then any others that are within `DROP` of it."""
        found = self.with_more([], self.starts)
        mirrored: list[Spot] = []
        while has_mirror(self.surface.model) and len(mirrored) < _MOST_MIRRORINGS:
            if any(found[0].spot is spot for spot in mirrored):
                break
            mirrored.append(found[0].spot)
            found = self.with_more(found, self.mirror_images(found[0].foothold.point))
        return found

    def with_more(self, known: Sequence[Summit], starts: Floats) -> list[Summit]:
        """The known summits and those above some more starts, in the order of `summits`."""
        self._progress.begin("climbing", len(starts))
        found = list(known)
        for spot, _ in self.rough_climbs(starts, np.ones(self.surface.model.size, bool)):
            is_too_low = any(spot.height < summit.spot.height - DROP - 1 for summit in found)
            if np.isfinite(spot.height) and not is_too_low and not any(_is_on(own, spot) for own in found):
                found.append(self._summit_above(spot))
        return self._ranked(found)

    def rough_climbs(self, starts: Floats, is_free: Flags) -> list[Arrival]:
        """Near the top above each start, the highest first."""
        root = np.diag(is_free.astype(float))
        climbs = [Climber(self.compass, root).climb(start, _ROUGHLY) for start in starts]
        return sorted(self.surface.run(climbs, self._progress), key=lambda arrival: -arrival.spot.height)

    def exact_climb(self, start: Floats, root: Floats) -> Arrival:
        return self.surface.run([Climber(self.compass, root).climb(start, _EXACTLY)])[0]

    def mirror_images(self, point: Floats) -> Floats:
        def reproduction(points: Floats) -> Floats:
            return np.array([spot.evaluation.R for spot in self.surface.at(points)])

        return mirrored_starts(self.surface.model, reproduction, point)

    def _summit_above(self, near: Spot) -> Summit:
        surface = self.surface
        narrow = np.finfo(surface.model.dtype).eps ** 0.25 * np.eye(len(near.point))  # for small differences
        peak = with_curvature(surface.slope, Peak(near.point, near.height, narrow), _WIDEST)
        spot, converged = self.exact_climb(near.point, peak.root)
        # Where there is no curvature this goes all the way to the centre, and where there is much it stays.
        foothold = spot.point + peak.covariance @ (self._centre - spot.point) / _WIDEST**2
        return Summit(spot, converged, peak.covariance, surface.at(foothold[None])[0])

    def _ranked(self, summits: Sequence[Summit]) -> list[Summit]:
        """Among equally good maxima the lower R comes first, so that the seed does not choose."""
        top = max(summit.spot.height for summit in summits)

        def rank(summit: Summit) -> tuple[float, int, float]:
            drop = top - summit.spot.height
            return drop if drop > self.resolution(top) else 0, int(summit.is_supercritical.sum()), drop

        return sorted((summit for summit in summits if summit.spot.height > top - DROP), key=rank)


def _is_on(summit: Summit, near: Spot) -> bool:
    """Whether a rough climb has ended on a known summit. How far it went towards a boundary does not count."""
    offset = near.point - summit.spot.point
    squared_distance = offset @ np.linalg.solve(summit.covariance, offset) - offset @ offset / _WIDEST**2
    is_on_same_side = np.array_equal(np.asarray(near.evaluation.R) > 1, summit.is_supercritical)
    shortfall = summit.spot.height - near.height
    return bool(0 <= shortfall < _ROUGH_HEIGHT and squared_distance < 0.5 and is_on_same_side)


def _possible(surface: Surface, candidates: Floats, count: int) -> Floats:
    """The first `count` candidates at which the data are possible. If there is none, the reason is raised."""
    spots = surface.at(candidates[:count])
    if any(spot.height == -np.inf for spot in spots):
        spots += surface.at(candidates[count:])
    possible = [spot.point for spot in spots if spot.height > -np.inf]
    if not possible:
        surface.model.usable(evaluations(spots))
        raise InputError(
            "The likelihood's gradient is not finite at any starting point. Check the fixed values."
        )
    return np.array(possible[:count])


def evaluations(spots: Iterable[Spot]) -> Evaluation:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *(spot.evaluation for spot in spots))
