"""Tuning NUTS from all the chains at once, which learns several times as fast as each would alone."""

import numpy as np

from gwjax.inference.samplers.kernel import State
from gwjax.shapes import Floats

# The rate of rejection grows about as this power of the step size.
_REJECTION_POWER = 2.5
_PRIOR_DRAWS = 8


def first_step_size(size: int, target: float) -> float:
    """About right for a normal law in `size` dimensions, given its covariance."""
    return step_size_for(target, step_size=size**-0.25, acceptance=0.9)


def step_size_for(target: float, step_size: float, acceptance: float) -> float:
    return step_size * ((1 - target) / (1 - acceptance)) ** (1 / _REJECTION_POWER)


def nudged(step_size: float, acceptance: float, target: float, earlier_nudges: int) -> float:
    """One move of a Robbins-Monro search for the step size at which `target` of the steps are accepted."""
    newton_step = (acceptance - target) / (_REJECTION_POWER * (1 - target))
    return step_size * np.exp(max(newton_step, -2) / (1.5 + earlier_nudges) ** 0.8)


def learned_covariance(covariance: Floats, states: State, one_mode: bool) -> Floats:
    """A better inverse mass matrix, from states [chains, steps] that were reached with `covariance`.

    For a normal law, the covariance of the points is the inverse of that of the gradients, and their geometric
    mean (Seyboldt et al., nutpie) is exact from very few draws. With several modes, only the gradients tell the
    width of each.
    """
    size, root = len(covariance), np.linalg.cholesky(covariance)
    of_gradients = _scatter(states.gradient.reshape(-1, size) @ root)
    if one_mode:
        of_points = _scatter(np.linalg.solve(root, states.point.reshape(-1, size).T).T)
        half, inverse_half = _power(of_gradients, 0.5), _power(of_gradients, -0.5)
        whitened = inverse_half @ _power(half @ of_points @ half, 0.5) @ inverse_half
    else:
        whitened = _power(of_gradients, -1)
    return root @ whitened @ root.T


def change_of_scale(before: Floats, after: Floats) -> float:
    """The largest factor by which the standard deviation in any direction has grown or shrunk."""
    ratios = np.linalg.eigvals(np.linalg.solve(before, after)).real
    return float(np.sqrt(max(ratios.max(), 1 / ratios.min())))


def _scatter(vectors: Floats) -> Floats:
    """The covariance of whitened vectors, drawn a little towards the identity that it would be if all were well."""
    centred = vectors - vectors.mean(axis=0)
    return (centred.T @ centred + _PRIOR_DRAWS * np.eye(vectors.shape[1])) / (len(vectors) + _PRIOR_DRAWS)


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * values.clip(min=1e-10 * values.max()) ** exponent @ axes.T
