"""The batch sampler's proposal: Student t laws, fitted to weighted draws."""

import math
from dataclasses import dataclass

import numpy as np

from gwjax.inference.convergence import normalised, weighted_size
from gwjax.inference.modes.climbing import Peak
from gwjax.shapes import Floats

_DEGREES = 5
_LEAST_SHARE = 0.01
# In many dimensions a Student t seldom goes far along one coordinate alone, as the posterior of k does. So some
# proposals are stretched along one, chosen at random.
_STRETCHED_SHARE, _STRETCH = 0.3, 3.0


@dataclass(frozen=True)
class Proposal:
    """A mixture with a Student t for each mode. Its tails are heavier than those of any of gwjax's priors."""

    shares: Floats
    centres: Floats
    #: The Cholesky factors of the scale matrices.
    roots: Floats

    @classmethod
    def around(cls, modes: list[Peak]) -> "Proposal":
        shares = _floored(normalised(np.array([mode.log_mass for mode in modes])))
        return cls(shares, np.array([mode.point for mode in modes]), np.array([mode.root for mode in modes]))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        parts = rng.choice(len(self.shares), count, p=self.shares)
        normal = rng.standard_normal((count, self.centres.shape[1]))
        points = normal * np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        for part, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            offsets = points[parts == part] @ root.T
            points[parts == part] = centre + _some_stretched(offsets, root @ root.T, rng)
        return points

    def log_density(self, points: Floats) -> Floats:
        return np.logaddexp.reduce(self._log_parts(points), axis=0)

    def refitted(self, points: Floats, log_weights: Floats) -> "Proposal":
        """The proposal with the moments of weighted points, each part taking those that it is likely to make."""
        size = points.shape[1]
        log_parts = self._log_parts(points)
        belonging = np.exp(log_parts - np.logaddexp.reduce(log_parts, axis=0))
        weights = belonging * _flattened(log_weights, worth=5 * size * len(self.shares))
        centres, roots = self.centres.copy(), self.roots.copy()
        for part, own in enumerate(weights):
            if own.sum() < _LEAST_SHARE**2:
                continue
            own = own / own.sum()
            trust = 1 / (1 + size * (own**2).sum())  # few points move a part only some of the way
            mean = own @ points
            covariance = (own * (points - mean).T) @ (points - mean)
            centres[part] += trust * (mean - centres[part])
            roots[part] = np.linalg.cholesky(trust * covariance + (1 - trust) * roots[part] @ roots[part].T)
        return Proposal(_floored(weights.sum(axis=1)), centres, roots)

    def _log_parts(self, points: Floats) -> Floats:
        size = points.shape[1]
        power = (_DEGREES + size) / 2
        constant = math.lgamma(power) - math.lgamma(_DEGREES / 2) - size / 2 * math.log(_DEGREES * math.pi)
        log_shapes = np.log([1 - _STRETCHED_SHARE, *[_STRETCHED_SHARE / size / _STRETCH] * size])
        parts = []
        for share, centre, root in zip(self.shares, self.centres, self.roots, strict=True):
            plain = (((points - centre) @ np.linalg.inv(root).T) ** 2).sum(axis=1, keepdims=True)
            stretched = plain - (1 - _STRETCH**-2) * (points - centre) ** 2 / (root**2).sum(axis=1)
            kernels = log_shapes - power * np.log1p(np.hstack([plain, stretched]) / _DEGREES)
            parts.append(np.log(share) - np.log(np.diag(root)).sum() + np.logaddexp.reduce(kernels, axis=1))
        return constant + np.array(parts)


def _some_stretched(offsets: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
    """Some offsets [points, size] with one coordinate enlarged, and the others following as they go with it."""
    count, size = offsets.shape
    chosen, is_stretched = rng.integers(size, size=count), rng.random(count) < _STRETCHED_SHARE
    gain = (_STRETCH - 1) * is_stretched * offsets[np.arange(count), chosen]
    return offsets + gain[:, None] * (scale / np.diag(scale)[:, None])[chosen]


def _floored(shares: Floats) -> Floats:
    shares = np.maximum(shares, _LEAST_SHARE)
    return shares / shares.sum()


def _flattened(log_weights: Floats, worth: int) -> Floats:
    """Weights with the largest cut down, so that a few points cannot decide a covariance."""
    finite = np.sort(log_weights[np.isfinite(log_weights)])
    if weighted_size(log_weights) >= worth:
        return normalised(log_weights)
    return normalised(np.minimum(log_weights, finite[-min(worth // 2, len(finite))]))
