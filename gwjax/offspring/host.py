"""The built-in offspring distributions in NumPy, for simulating from a fit's draws without compiling anything.

Every fit checks itself against 200 simulated data sets, each from another draw. Making their offspring distributions
takes 0.014 s of CPU time here, and 0.96 s in JAX, where importing JAX takes 0.8 s. Only what JAX would have to compile
is written again, and the tests hold it to JAX's values. The sampler is the families' own.
"""

from types import ModuleType
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from gwjax.offspring.families import POISSON_DISPERSION, GammaPoisson
from gwjax.shapes import Floats

_MOST_STEPS, _SETTLED = 100, 1e-12


def array_module(*arrays: object) -> ModuleType:
    """`jax.numpy` if any array in these pytrees is JAX's, and else NumPy, which never waits for a compilation."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(arrays)) else np


def scaled_in_numpy(
    R: ArrayLike, contacts: ArrayLike, susceptibility: ArrayLike = 1.0, infectiousness: ArrayLike = 1.0
) -> Floats:
    """`mean_matrix`, for one set of arguments that are known to be valid."""
    shape = np.reshape(infectiousness, (-1, 1)) * np.asarray(contacts, np.float64) * susceptibility
    return np.asarray(R) * shape / np.abs(np.linalg.eigvals(shape)).max()


class NumPyGammaPoisson(GammaPoisson):
    """A gamma-Poisson distribution whose parameters are known to be valid. It is not for `jit`."""

    static_fields = ("shared_factor",)

    def __init__(self, mean: Floats, dispersion: ArrayLike, shared_factor: bool) -> None:
        finite_dispersion = np.broadcast_to(np.minimum(dispersion, POISSON_DISPERSION), len(mean))
        vars(self).update(_mean=mean, finite_dispersion=finite_dispersion, shared_factor=shared_factor)

    @classmethod
    def like(cls, family: type[GammaPoisson], mean: ArrayLike, dispersion: ArrayLike | None = None) -> Self:
        """The counterpart of `family(mean, dispersion)`, or of `family(mean)`."""
        k = family.fixed_dispersion if dispersion is None else dispersion
        return cls(np.asarray(mean, np.float64), k, family.shared_factor)

    def log_pgf(self, h: Floats) -> Floats:  # type: ignore[override]
        xp = array_module(h)  # a kind of evidence may differentiate it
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
