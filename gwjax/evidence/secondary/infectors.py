"""Which types the infectors in a table of secondary cases are, where the table does not say."""

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from gwjax.evidence.secondary.table import SecondaryCases
from gwjax.offspring import Process
from gwjax.offspring.host import array_module
from gwjax.pytrees import PlanArray
from gwjax.shapes import Floats, Integers

_GENERATIONS = 32


def as_seen(process: Process) -> Process:
    """The process whose offspring are the secondary cases that are detected."""
    if process.detection is None:
        return process
    return process._replace(offspring=process.offspring.thinned(process.detection[None]), detection=None)


def infects_someone(process: Process) -> Float[Array, " types"]:
    offspring, xp = process.offspring, array_module(process.offspring.mean)
    return -xp.expm1(offspring.log_pgf(xp.zeros(offspring.n_types, offspring.dtype)))


def case_mix(process: Process) -> Float[Array, " types"]:
    """Each type's share of all detected cases: index cases and their descendants, over many generations."""
    mean = process.offspring.mean

    def advance(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        newest = state[0] @ mean
        total = state[1] + newest
        return (newest / total.sum(), total / total.sum()), None

    state = process.index_probs, process.index_probs
    if array_module(mean) is np:
        for _ in range(_GENERATIONS):
            state, _ = advance(state, None)
    else:
        state, _ = jax.lax.scan(advance, state, length=_GENERATIONS)
    _, total = state
    return total if process.detection is None else total * process.detection


def typed_infectors(table: SecondaryCases, stratum: Integers) -> Floats:
    """[rows, types]: the typed infectors in each row's stratum that were listed under the same rule."""
    allowed = table.label_types[table.infector]
    typed = allowed * ((allowed.sum(axis=1) == 1) * table.frequency * table.infectors)[:, None]
    _, peers = np.unique(2 * stratum + table.zero_truncated, return_inverse=True)
    totals = np.zeros((peers.max() + 1, len(table.types)))
    np.add.at(totals, peers, typed)
    return totals[peers]


def infector_weights(
    allowed: Bool[PlanArray, "rows types"],
    typed: Float[PlanArray, "rows types"],
    mix: Float[Array, "#rows types"],
    listed: Float[Array, "rows types"],
) -> Float[Array, "rows types"]:
    """The chance of each type for a row's infector, before it had the chance `listed` of being in the table.

    An untyped infector is taken to be like the typed ones, however the table's cases were chosen. The model's own
    mix of cases counts for one more infector, so it decides only where few or none are typed.
    """
    xp = array_module(mix)
    listed = xp.where(listed > 0, listed, 1)
    weights = typed / listed + mix / (mix * listed).sum(axis=1, keepdims=True)
    weights = xp.where(allowed, weights + np.finfo(mix.dtype).eps ** 2, 0)  # a type may be in neither
    return weights / weights.sum(axis=1, keepdims=True)
