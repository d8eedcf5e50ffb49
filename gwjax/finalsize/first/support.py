"""Which cells are impossible, so that rounding noise is never mistaken for a tiny probability."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gwjax.finalsize.first.cells import Cells, Event, Integers
from gwjax.offspring import Offspring, spectral_radius


def lacks_index_cases(cells: Cells) -> NDArray[np.bool_]:
    """Impossible for every law, if all cases are detected: the counts include the index cases."""
    return (cells.events == Event.EXACTLY) & (cells.counts < cells.seeds).any(axis=1)


def reachable(infects: Array, start: Array | NDArray[np.bool_], allowed: Array | NDArray[np.bool_]) -> Array:
    """The types [rows, types] that chains of `allowed` types can reach from `start`, itself included."""
    reached = jnp.asarray(start)
    for _ in range(len(infects) - 1):
        reached |= _infected_by(infects, reached) & allowed
    return reached


def _infected_by(infects: Array, sources: Array) -> Array:
    infected = sources[:, 0, None] & infects[None, 0]
    for source in range(1, len(infects)):
        infected |= sources[:, source, None] & infects[None, source]
    return infected


def may_never_end(mean: Array) -> Array:
    """Whether a case of each type can reach a supercritical group of types, so that its q is below 1."""
    n_types = len(mean)
    reached = reachable(mean != 0, np.eye(n_types, dtype=bool), np.ones((1, n_types), bool))
    radii = jax.vmap(lambda types: spectral_radius(mean * types[:, None]))(reached)
    return ~(radii <= 1 + 16 * np.finfo(mean.dtype).eps)  # true for NaN, which must not pass for q = 1


def is_possible(cells: Cells, rows: Integers, offspring: Offspring, detection: Array | None) -> Array:
    """Whether the zeros of the mean matrix leave a chain of infection to every case that a cell needs."""
    offspring = jax.lax.stop_gradient(offspring)
    seeds, counts, events = cells.seeds[rows], cells.counts[rows], cells.events[rows, None]
    infects = offspring.mean != 0
    exactly, pooled = events == Event.EXACTLY, events == Event.TOTAL_AT_LEAST
    always_seen = np.ones((1, offspring.n_types), bool) if detection is None else detection[None] == 1
    allowed = (counts > 0) | ~exactly | ~always_seen
    infected = _infected_by(infects, reachable(infects, seeds > 0, allowed))
    possible = ((infected | (counts <= seeds)) & ~(exactly & always_seen & (counts < seeds))).all(axis=1)
    if exactly.all():
        return possible
    spreads = infected.any(axis=1)
    endless = ((seeds > 0) & may_never_end(offspring.mean)[None]).any(axis=1)
    enough = spreads | (counts.sum(axis=1) <= seeds.sum(axis=1))
    return jnp.where(pooled[:, 0], enough, possible | (endless & ~exactly[:, 0]))
