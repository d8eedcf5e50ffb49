"""Generations that transmit differently, as one multi-type process.

Let generation g have the PGF G_g, for g = 0, ..., n, where the last stands for all later ones. Give each case the type
(j, g): its own type and its generation. Such a case infects only cases of generation min(g + 1, n), so

    G_(j, g)(h) = G_g,j(h[:, min(g + 1, n)]).

Index cases are of generation 0. Every method for several types then applies as it is, and the spectral radius is that
of the later generations alone. For one type and n = 1 this is the model of Blumberg et al. (2014), in which a cluster
has the PGF z G_0(H(z)). The type (j, g) has the number j (n + 1) + g, so that neighbouring ages stay neighbours.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Inexact

from gwjax.errors import InputError
from gwjax.offspring.base import Offspring
from gwjax.offspring.families import GammaPoisson
from gwjax.offspring.host import array_module


def early_generations(early: Offspring | Sequence[Offspring], later: Offspring) -> tuple[Offspring, ...]:
    """A user's argument `early`, checked: one offspring distribution for the index cases, or one a generation."""
    generations = tuple(early) if isinstance(early, list | tuple) else (early,)
    for offspring in generations:
        if (
            not isinstance(offspring, Offspring)
            or offspring.n_types != later.n_types
            or offspring.batch_shape
        ):
            raise InputError(
                "early must be the offspring distribution of the index cases, or a list with one for each early "
                f"generation, each of {later.n_types} type(s) like the later ones."
            )
    return generations


def chained(generations: Sequence[Offspring]) -> Offspring:
    """The offspring distribution of the types (j, g), from that of each generation."""
    if len(generations) == 1:
        return generations[0]
    mixtures = [offspring for offspring in generations if isinstance(offspring, GammaPoisson)]
    if len(mixtures) < len(generations) or len({offspring.shared_factor for offspring in mixtures}) > 1:
        return _Chained(generations)
    # Staying in the family keeps its closed forms and its quick arithmetic.
    xp, count = array_module(*(offspring.mean for offspring in mixtures)), len(mixtures)
    means = xp.stack([offspring.mean for offspring in mixtures], axis=1)
    infects = np.eye(count, dtype=means.dtype)[_next_generation(count)]
    mean = means[:, :, :, None] * infects[None, :, None, :]
    dispersion = xp.stack([offspring.finite_dispersion for offspring in mixtures], axis=1).ravel()
    return mixtures[-1].with_parameters(mean.reshape(len(dispersion), -1), dispersion)


def _next_generation(count: int) -> list[int]:
    return [*range(1, count), count - 1]


class _Chained(Offspring):
    def __init__(self, generations: Sequence[Offspring]) -> None:
        self.generations = tuple(generations)

    @property
    def n_types(self) -> int:
        return len(self.generations) * self.generations[0].n_types

    def log_pgf(self, h: Inexact[Array, " types"]) -> Inexact[Array, " types"]:
        count = len(self.generations)
        pairs = zip(self.generations, _next_generation(count), strict=True)
        return jnp.stack([offspring.log_pgf(h[after::count]) for offspring, after in pairs], axis=1).ravel()

    @property
    def pgf_radius(self) -> Float[Array, " types"] | None:
        radii = [radius for offspring in self.generations if (radius := offspring.pgf_radius) is not None]
        return jnp.repeat(jnp.stack(radii).min(axis=0), len(self.generations)) if radii else None
