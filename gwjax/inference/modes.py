"""The local maxima of a posterior or a likelihood, with their curvature; and jumps between them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gwjax.inference.mirror import Mirror
from gwjax.inference.optimize import Optimizer, run_together
from gwjax.shapes import Flags, Floats

#: Positions [n, size] -> the log-density [n], which is -inf wherever it is not finite, and its gradient [n, size].
ValueAndGradient = Callable[[Floats], tuple[Floats, Floats]]

#: The tolerance on the gradient. On the way to a boundary, what is left to gain is about as large as the gradient.
TOLERANCE = 0.01
#: Two searches have ended at one mode if they are this near in log-density, and in squared standard deviations.
_SAME_LOGDENSITY, _SAME_POSITION = 0.05, 0.5
_MOST_MIRRORINGS = 3
#: The Hessian is from differences of gradients over this step, or over a share of a standard deviation if that is less.
_DIFFERENCE_STEP, _SHARE_OF_SD = 0.01, 0.2


class Mode(NamedTuple):
    """A local maximum of a log-density, with the covariance of its Laplace approximation."""

    position: Floats
    logdensity: float
    covariance: Floats

    @property
    def scale(self) -> Floats:
        """The Cholesky factor of the covariance."""
        return np.linalg.cholesky(self.covariance)

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant."""
        return self.logdensity + np.linalg.slogdet(self.covariance)[1] / 2

    def squared_distance(self, position: Floats) -> float:
        """Mahalanobis's."""
        offset = position - self.position
        return float(offset @ np.linalg.solve(self.covariance, offset))


class ModeSearch:
    """Multistart optimisation of one log-density.

    Args:
        centre: an ordinary position, such as the mean of the starts.
        widest: the standard deviation that is assumed in any direction that has less curvature, or none.
        within: modes that are further than this below the highest are not wanted.
    """

    def __init__(
        self,
        optimizer: Optimizer,
        value_and_gradient: ValueAndGradient,
        mirror: Mirror | None,
        *,
        centre: Floats,
        widest: float,
        within: float = np.inf,
    ) -> None:
        self._optimizer, self._value_and_gradient, self._mirror = optimizer, value_and_gradient, mirror
        self._centre, self._widest, self._within = centre, widest, within

    def modes(self, starts: Floats) -> list[Mode]:
        """The distinct modes above the starts and above the mirror images of the highest, the highest first."""
        modes = self.with_more([], starts, np.eye(starts.shape[1]))
        mirrored: list[Mode] = []
        # An image may lead to a higher mode, whose own images are then wanted.
        while self._mirror and modes and len(mirrored) < _MOST_MIRRORINGS:
            if mirrored and modes[0].logdensity < mirrored[-1].logdensity + _SAME_LOGDENSITY:
                break
            mirrored.append(modes[0])
            modes = self.with_more(modes, self._mirror.images(self.interior(modes[0])), modes[0].scale)
        return modes

    def with_more(self, known: Sequence[Mode], starts: Floats, preconditioner: Floats) -> list[Mode]:
        """The known modes and those above some more starts, the highest first."""

        def as_found(found: tuple[float, Floats]) -> tuple[float, Floats]:
            return found

        searches = [self._optimizer.maximize(as_found, start, preconditioner, TOLERANCE) for start in starts]
        solutions = run_together(searches, lambda x: list(zip(*self._value_and_gradient(x), strict=True)))
        modes = list(known)
        for position, value, *_ in sorted(solutions, key=lambda solution: -solution.value):
            is_wanted = np.isfinite(value) and all(value > mode.logdensity - self._within for mode in modes)
            if is_wanted and not any(self._is_at(mode, position, value) for mode in modes):
                modes.append(Mode(position, value, self._covariance(position)))
        return sorted(modes, key=lambda mode: -mode.logdensity)

    def interior(self, mode: Mode) -> Floats:
        """The mode, brought back from any boundary to where the gradient is large enough to follow.

        Where there is no curvature this goes all the way to the centre, and where there is much it stays.
        """
        return mode.position + mode.covariance @ (self._centre - mode.position) / self._widest**2

    def _is_at(self, mode: Mode, position: Floats, logdensity: float) -> bool:
        """Whether a search has ended at a known mode. How far it went towards a boundary does not count."""
        along_flat = ((position - mode.position) ** 2).sum() / self._widest**2
        is_near = mode.squared_distance(position) - along_flat < _SAME_POSITION
        if not is_near or abs(logdensity - mode.logdensity) > _SAME_LOGDENSITY:
            return False
        return self._mirror is None or np.array_equal(
            *self._mirror.sides(np.array([position, mode.position]))
        )

    def _covariance(self, position: Floats) -> Floats:
        steps = np.full(len(position), _DIFFERENCE_STEP)
        precision = self._precision(position, steps)
        conditional_sd = np.maximum(np.abs(np.diag(precision)), self._widest**-2) ** -0.5
        if (steps > conditional_sd).any():
            precision = self._precision(position, np.minimum(steps, _SHARE_OF_SD * conditional_sd))
        curvatures, axes = np.linalg.eigh(precision)
        least = max(self._widest**-2, 1e-12 * np.abs(curvatures).max())
        return axes / np.maximum(np.abs(curvatures), least) @ axes.T

    def _precision(self, position: Floats, steps: Floats) -> Floats:
        """Minus the Hessian. Beside a wall, beyond which the density is 0, the mode is taken to be a step wide."""
        values, gradients = self._value_and_gradient(position + np.vstack([np.diag(steps), -np.diag(steps)]))
        ahead, behind = np.split(gradients, 2)
        is_clear = np.isfinite(values).reshape(2, -1).all(axis=0)
        precision = np.where(is_clear[:, None], (behind - ahead) / (2 * steps[:, None]), np.diag(steps**-2))
        return (precision + precision.T) / 2


class Jump(NamedTuple):
    """A proposal that moves between two modes, which NUTS alone would never do.

    A plane separates the modes. On the side of `home`, the proposal is the affine map T that takes `home` to
    `away`; on the other side it is the inverse of T. If it crosses the plane, a second jump brings it back, so it
    is an involution. Accepting it with probability

        min(1, p(T x) |det T| / p(x))

    then leaves the posterior p exactly as it is, however rough the map (Tierney 1998; Green 1995).
    """

    home: Floats
    away: Floats
    matrix: Floats
    inverse: Floats
    log_determinant: float
    #: The plane is where `normal @ (position - home)` is 1.
    normal: Floats

    @classmethod
    def of(cls, matrix: Floats, home: Floats, away: Floats, normal: Floats) -> "Jump":
        return cls(home, away, matrix, np.linalg.inv(matrix), np.linalg.slogdet(matrix)[1], normal)

    def propose(self, position: Float[Array, " size"]) -> tuple[Float[Array, " size"], Float[Array, ""]]:
        """The proposal, and the log of the Jacobian: -inf if a second jump would not bring it back."""
        is_home = (position - self.home) @ self.normal < 1
        outward = self.away + self.matrix @ (position - self.home)
        homeward = self.home + self.inverse @ (position - self.away)
        proposal = jnp.where(is_home, outward, homeward)
        has_crossed = ((proposal - self.home) @ self.normal < 1) != is_home
        log_jacobian = jnp.where(is_home, self.log_determinant, -self.log_determinant)
        return proposal, jnp.where(has_crossed, log_jacobian, -jnp.inf)


def jumps_between(modes: Sequence[Mode], mirror: Mirror | None) -> list[Jump]:
    """Jumps from the first mode to the others. Flips of separate groups combine, so they reach further modes."""
    home, *others = modes
    if mirror is None or not others:
        return [_matching(home, away, np.ones(len(home.position))) for away in others]
    sides = mirror.sides(np.array([mode.position for mode in modes]))
    flips = sides[1:] != sides[0]
    towards_critical = np.where(sides[0], -1, 1)[:, None] * mirror.jacobian(home.position)
    jumps = []
    for away, flipped in zip(others, flips, strict=True):
        if flipped.all() or not flipped.any():
            jumps.append(_matching(home, away, np.where(mirror.coefficients & flipped.any(), -1.0, 1.0)))
        elif not _combines_smaller_flips(flipped, flips):
            jumps.append(_reflection(home, away, across=towards_critical[flipped].sum(axis=0)))
    return jumps


def _combines_smaller_flips(flipped: Flags, flips: Flags) -> bool:
    is_smaller = (flips <= flipped).all(axis=1) & (flips != flipped).any(axis=1)
    return bool((flips[is_smaller].sum(axis=0) == flipped).all())


def _matching(home: Mode, away: Mode, signs: Floats) -> Jump:
    """Of the maps from one mode's Laplace approximation to the other's, the one most like multiplying by `signs`.

    They are `away.scale @ Q @ inv(home.scale)` for orthogonal Q, so this is the orthogonal Procrustes problem.
    """
    left, _, right = np.linalg.svd(np.linalg.solve(away.scale, signs[:, None] * home.scale))
    matrix = away.scale @ left @ right @ np.linalg.inv(home.scale)
    across = np.linalg.solve(home.covariance + away.covariance, away.position - home.position)
    return Jump.of(matrix, home.position, away.position, _plane(home, away, across)[0])


def _reflection(home: Mode, away: Mode, across: Floats) -> Jump:
    """Reflect `across @ position` by moving along the line between the modes, whichever side other groups are on."""
    normal, widening = _plane(home, away, across)
    line = away.position - home.position
    matrix = np.eye(len(line)) - (1 + widening) * np.outer(line, across) / (across @ line)
    return Jump.of(matrix, home.position, away.position, normal)


def _plane(home: Mode, away: Mode, across: Floats) -> tuple[Floats, float]:
    """The plane that is equally many standard deviations from both modes, and how much wider `away` is."""
    widening = np.sqrt((across @ away.covariance @ across) / (across @ home.covariance @ across))
    return (1 + widening) * across / (across @ (away.position - home.position)), float(widening)
