"""Moves between modes, which NUTS alone would never make.

A jump maps the surroundings of one mode onto those of another and back again, so it is its own inverse. Accepted
by the ratio of densities times its Jacobian, it leaves the posterior exactly as it is, however rough the map.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.inference.modes.climbing import Peak
from gwjax.inference.modes.mirror import Reproduction, coefficients_of_r, log_r_slopes
from gwjax.model.model import Model
from gwjax.shapes import Flags, Floats


class Jump(NamedTuple):
    """The affine map that takes `home` to `away`, or on the far side of a plane between them its inverse."""

    home: Floats
    away: Floats
    matrix: Floats
    inverse: Floats
    log_stretch: float
    #: The plane is where `normal @ (point - home)` is 1.
    normal: Floats

    @classmethod
    def by(cls, matrix: Floats, home: Floats, away: Floats, normal: Floats) -> "Jump":
        return cls(home, away, matrix, np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1], normal)

    @classmethod
    def nowhere(cls, size: int) -> "Jump":
        """One that is always refused."""
        return cls.by(np.eye(size), *np.zeros((3, size)))

    def from_point(self, point: Float[Array, " size"]) -> tuple[Float[Array, " size"], Float[Array, ""]]:
        """Where a point lands, and the log of the Jacobian: -inf if a second jump would not bring it back."""
        leaving = (point - self.home) @ self.normal < 1
        outward = self.away + self.matrix @ (point - self.home)
        homeward = self.home + self.inverse @ (point - self.away)
        landed = jnp.where(leaving, outward, homeward)
        has_crossed = ((landed - self.home) @ self.normal < 1) != leaving
        log_jacobian = jnp.where(leaving, self.log_stretch, -self.log_stretch)
        return landed, jnp.where(has_crossed, log_jacobian, -jnp.inf)


def jumps_between(model: Model, modes: list[Peak], reproduction: Reproduction) -> list[Jump]:
    """Jumps from the first mode to the others. Flips of separate groups combine, so they reach further modes."""
    home, *others = modes
    if not others:
        return []
    above_one = reproduction(np.array([mode.point for mode in modes])) > 1
    flips = above_one[1:] != above_one[0]
    slopes = log_r_slopes(reproduction, home.point, np.ones(model.size, bool))
    jumps = []
    for away, flipped in zip(others, flips, strict=True):
        if flipped.all():
            jumps.append(_warp(home, away, np.where(coefficients_of_r(model), -1.0, 1.0)))
        elif not flipped.any():
            jumps.append(_warp(home, away, np.ones(model.size)))
        elif not _combines_smaller_flips(flipped, flips):
            jumps.append(_reflection(home, away, slopes[flipped].T @ np.where(above_one[0], -1, 1)[flipped]))
    return jumps


def _combines_smaller_flips(flipped: Flags, flips: Flags) -> bool:
    smaller = flips[(flips <= flipped).all(axis=1) & (flips != flipped).any(axis=1)]
    return bool((smaller.sum(axis=0) == flipped).all())


def _warp(home: Peak, away: Peak, signs: Floats) -> Jump:
    """Of the maps from one mode's normal law to the other's, that which is most like multiplying by `signs`."""
    left, _, right = np.linalg.svd(np.linalg.solve(away.root, signs[:, None] * home.root))
    matrix = away.root @ left @ right @ np.linalg.inv(home.root)
    across = np.linalg.solve(home.covariance + away.covariance, away.point - home.point)
    return Jump.by(matrix, home.point, away.point, _plane(home, away, across)[0])


def _reflection(home: Peak, away: Peak, across: Floats) -> Jump:
    """Reflect `across @ point` by moving along the line between the modes, whichever side other groups are on."""
    normal, stretch = _plane(home, away, across)
    line = away.point - home.point
    matrix = np.eye(len(line)) - (1 + stretch) * np.outer(line, across) / (across @ line)
    return Jump.by(matrix, home.point, away.point, normal)


def _plane(home: Peak, away: Peak, across: Floats) -> tuple[Floats, float]:
    """The plane that is equally many standard deviations from both modes, and how much wider `away` is."""
    stretch = np.sqrt((across @ away.covariance @ across) / (across @ home.covariance @ across))
    return (1 + stretch) * across / (across @ (away.point - home.point)), float(stretch)
