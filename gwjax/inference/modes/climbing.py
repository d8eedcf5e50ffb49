"""Climbing to a peak, and measuring its curvature.

This is BFGS on the host. It needs nothing but a gradient that is compiled already, whereas a compiled optimiser
would hold another copy of the likelihood, and SciPy's takes longer to import than a small fit takes.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from gwjax.inference.evaluator import Slope
from gwjax.shapes import Floats

_NEAR_ENOUGH = 2e-3  # twice the height that is still to be gained
_SUFFICIENT_RISE = 1e-4
_MOST_SHORTENINGS = 12
_DIFFERENCE_STEP = 0.1  # in standard deviations


class Peak(NamedTuple):
    """A local maximum of a log-density, and the covariance of the normal law that has its curvature."""

    point: Floats
    height: float
    covariance: Floats

    @property
    def root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant."""
        return self.height + np.linalg.slogdet(self.covariance)[1] / 2

    def distance(self, point: Floats) -> float:
        """In standard deviations."""
        offset = point - self.point
        return float(np.sqrt(offset @ np.linalg.solve(self.covariance, offset)))


#: Yields each point that it wants, is sent the height and gradient there, and returns where it ended.
_Climber = Generator[Floats, tuple[float, Floats], Peak]


def climb(slope: Slope, starts: Floats, covariance: Floats) -> list[Peak]:
    """The peak above each start, highest first. The climbers keep in step, so that devices can share the work."""
    climbers = [_climber(start, covariance) for start in starts]
    wanted = {climber: next(climber) for climber in climbers}
    peaks = []
    while wanted:
        heights, gradients = slope(np.array(list(wanted.values())))
        for climber, height, gradient in zip(list(wanted), heights, gradients, strict=True):
            try:
                wanted[climber] = climber.send((height, gradient))
            except StopIteration as arrival:
                peaks.append(arrival.value)
                del wanted[climber]
    return sorted(peaks, key=lambda peak: -peak.height)


def _climber(point: Floats, covariance: Floats) -> _Climber:
    height, gradient = yield point
    reach = 1.0  # the most that a coordinate may move; a longer step could land where the likelihood is slow
    for _ in range(60 + 4 * len(point)):
        step = covariance @ gradient
        if not gradient @ step > _NEAR_ENOUGH:
            break
        step *= min(1, reach / np.abs(step).max())
        for _ in range(_MOST_SHORTENINGS):
            new_height, new_gradient = yield point + step
            promised, gained = gradient @ step, new_height - height
            if gained > _SUFFICIENT_RISE * promised:
                break
            top_of_parabola = promised / (2 * (promised - gained))
            step *= np.clip(top_of_parabola, 0.1, 0.5)
        else:
            break
        reach = max(2 * np.abs(step).max(), reach / 2)
        covariance = _updated(covariance, step, gradient - new_gradient)
        point, height, gradient = point + step, new_height, new_gradient
    return Peak(point, height, covariance)


def _updated(covariance: Floats, step: Floats, fall: Floats) -> Floats:
    """The BFGS update, given the gradient's fall over a step."""
    curvature = step @ fall
    if curvature <= 1e-8 * np.linalg.norm(step) * np.linalg.norm(fall):
        return covariance
    projection = np.eye(len(step)) - np.outer(step, fall) / curvature
    return projection @ covariance @ projection.T + np.outer(step, step) / curvature


def with_curvature(slope: Slope, peak: Peak, widest: float) -> Peak:
    """The peak with its covariance from differences of gradients, and no standard deviation above `widest`."""
    rough_precision = np.linalg.pinv(peak.covariance, hermitian=True)
    steps = _DIFFERENCE_STEP / np.sqrt(np.maximum(np.diag(rough_precision), widest**-2))
    heights, gradients = slope(peak.point + np.vstack([np.diag(steps), -np.diag(steps)]))
    ahead, behind = np.split(gradients, 2)
    precision = (behind - ahead) / (2 * steps[:, None]) if np.isfinite(heights).all() else rough_precision
    curvatures, axes = np.linalg.eigh((precision + precision.T) / 2)
    floor = max(widest**-2, 1e-12 * np.abs(curvatures).max())
    return peak._replace(covariance=axes / np.maximum(np.abs(curvatures), floor) @ axes.T)
