"""Which cells the zeros of a mean matrix make impossible, so that rounding noise never passes for a probability."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from gwjax.finalsize.cells import Cells, Situation, lacks_room, overlaps
from gwjax.offspring import Strata, spectral_radius
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import padded

_UNROLLED_STEPS = 3


@pytree
class Support:
    """What each cell needs of a distribution."""

    classes: Bool[PlanArray, "classes types"]
    #: The types that an index case could be.
    starts: Bool[PlanArray, "cells types"]
    #: The types of which a detected case may appear.
    may_appear: Bool[PlanArray, "cells types"]
    #: The classes with more cases than the index cases could supply.
    needs_infection: Bool[PlanArray, "cells classes"]
    #: The types of which some index case must have gone undetected.
    needs_missing: Bool[PlanArray, "cells types"]
    is_tail: Bool[PlanArray, " cells"]
    stratum: Int[PlanArray, " cells"]
    has_tails: bool = static()

    @classmethod
    def plan(cls, cells: Cells, length: int, situation: Situation) -> "Support | None":
        """None if no cell can be impossible."""
        needs_missing = lacks_room(cells)[:, : cells.n_types]
        if situation.links == "all" and not needs_missing.any():
            return None
        columns = (
            (cells.seeds + cells.set_aside > 0) @ cells.classes,
            ((cells.counts > 0) @ cells.classes) | cells.is_tail[:, None],
            cells.counts > cells.seeds @ overlaps(cells),
            needs_missing,
            cells.is_tail,
            cells.stratum.astype(np.int32),
        )
        return cls(cells.classes, *(padded(column, length) for column in columns), bool(cells.is_tail.any()))  # type: ignore[arg-type, call-arg]

    def is_possible(self, strata: Strata) -> Bool[Array, " cells"]:
        """Whether a chain of infection leads to every case that a cell needs."""
        strata = jax.lax.stop_gradient(strata)
        means, detection = strata.map(lambda process: process.offspring.mean), strata.stacked.detection
        infects = strata.gather(means != 0, self.stratum)
        always_seen = (
            np.ones((1, 1), bool) if detection is None else strata.gather(detection == 1, self.stratum)
        )
        infected = _infected_by(infects, reachable(infects, self.starts, self.may_appear | ~always_seen))
        class_infected = _infected_by(self.classes.T[None], infected)
        possible = (class_infected | ~self.needs_infection).all(axis=1)
        possible &= ~(always_seen & self.needs_missing).any(axis=1)
        if not self.has_tails:
            return possible
        endless = (self.starts & strata.gather(jax.vmap(may_never_end)(means), self.stratum)).any(axis=1)
        return possible | (self.is_tail & endless)


def reachable(
    infects: Bool[Array, "#rows types types"],
    start: Bool[PlanArray, "rows types"],
    allowed: Bool[PlanArray, "#rows types"],
) -> Bool[Array, "rows types"]:
    """The types that chains of `allowed` types can reach from `start`, itself included."""

    def spread(_: int, reached: Array) -> Array:
        return reached | (_infected_by(infects, reached) & allowed)

    steps = infects.shape[-1] - 1
    return jax.lax.fori_loop(0, steps, spread, jnp.asarray(start), unroll=steps <= _UNROLLED_STEPS)


def _infected_by(infects: Bool[PlanArray, "#rows types to"], sources: Bool[Array, "rows types"]) -> Array:
    infected = sources[:, 0, None] & infects[:, 0]
    for source in range(1, infects.shape[1]):
        infected |= sources[:, source, None] & infects[:, source]
    return infected


def may_never_end(mean: Float[Array, "types types"]) -> Bool[Array, " types"]:
    """Whether a case of each type can reach a supercritical group of types, so that its q is below 1."""
    n_types = len(mean)
    reached = reachable((mean != 0)[None], jnp.eye(n_types, dtype=bool), jnp.ones((1, n_types), bool))
    radii = jax.vmap(lambda types: spectral_radius(mean * types[:, None]))(reached)
    return ~(radii <= 1 + 16 * np.finfo(mean.dtype).eps)  # true for NaN, which must not pass for q = 1
