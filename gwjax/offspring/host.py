"""A built-in law in NumPy, for simulating from a fit's draws without compiling anything."""

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from gwjax.offspring.families import POISSON_DISPERSION, GammaPoisson
from gwjax.shapes import Floats

_MOST_STEPS, _SETTLED = 100, 1e-12


class HostLaw(GammaPoisson):
    """A gamma-Poisson law whose parameters are known to be valid. It is not for `jit`."""

    static_fields = ("shared_factor",)

    def __init__(self, mean: Floats, dispersion: ArrayLike, shared_factor: bool) -> None:
        finite_dispersion = np.broadcast_to(np.minimum(dispersion, POISSON_DISPERSION), len(mean))
        vars(self).update(_mean=mean, finite_dispersion=finite_dispersion, shared_factor=shared_factor)

    def log_pgf(self, h: Floats) -> Floats:  # type: ignore[override]
        xp = np if isinstance(h, np.ndarray) else jnp  # a kind of evidence may differentiate it
        return -self.finite_dispersion * xp.log1p(self._excess(h)).sum(axis=1)  # type: ignore[arg-type]

    def extinction_probability(self) -> Floats:
        """The smallest root of q = G(q), by Newton's method from 0."""
        if np.abs(np.linalg.eigvals(self.mean)).max() <= 1:
            return np.ones(self.n_types)
        q = np.zeros(self.n_types)
        for _ in range(_MOST_STEPS):
            image = np.exp(self.log_pgf(q))
            jacobian = image[:, None] * self.log_slope(q)  # type: ignore[arg-type]
            step = np.linalg.lstsq(np.eye(self.n_types) - jacobian, image - q)[0]
            q = np.clip(q + step, 0, 1)
            if step.max() < _SETTLED:
                break
        return q
