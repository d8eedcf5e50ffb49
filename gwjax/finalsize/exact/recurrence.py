"""The coefficients of G(H) / G(h0) for the negative multinomial, and their adjoint.

Call them g, and let |c| be the total of the counts c. With g[0] = 1, by increasing |c|, type by type:

    several[c] = sum over 0 < a < c of (|a| + |c - a| / k) / |c| * one[a] * g[c - a]
    one[c] = reach @ (missed * several[c] + detected * sum over the classes j that hold the type of g[c - e_j])
    g[c] = one[c] + several[c]

`one` is for a case with one child among whose descendants anything is detected, and `several` for a case with
more. Every term is positive. Each coefficient is kept as a mantissa and its own power of two, so that none
underflows, however large or unlikely its cluster. Exponents are constants as far as derivatives go.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Integer

from gwjax.finalsize.exact.adjoint import with_adjoint
from gwjax.finalsize.exact.detection import dot
from gwjax.finalsize.exact.lattice import ORIGIN
from gwjax.finalsize.exact.schedule import Nodes, Schedule
from gwjax.kernels import add_up

#: The exponent of 0. A few of them can be added without overflow.
NO_EXPONENT = -(2**28)

Table = Float[Array, "nodes types"]
Exponents = Int[Array, "nodes types"]


class Rates(NamedTuple):
    """The recurrence's parameters, for each stratum or for each node."""

    #: The Jacobian of log G at h0, continued through any chain of unseen cases.
    reach: Float[Array, "rows types types"]
    #: G(h0) times the chance that a case is detected, and that it is missed; None if none is.
    detected: Float[Array, "rows types"]
    missed: Float[Array, "rows types"] | None
    inverse_k: Float[Array, "rows types"]

    def of(self, stratum: Integer[Array, " nodes"]) -> "Rates":
        return self if len(self.reach) == 1 else jax.tree.map(lambda table: table[stratum], self)

    def one(self, marked: Table, several: Table) -> Table:
        """`one`, from the sum over classes and from `several`, all on one scale."""
        child = (
            self.detected * marked if self.missed is None else self.detected * marked + self.missed * several
        )
        if len(self.reach) == 1 and child.shape[1] > 4:
            return dot(child, self.reach[0].T)
        return add_up(self.reach * child[:, None], axis=2)


class Workings(NamedTuple):
    g_exponent: Exponents
    #: The types share an exponent here, because `reach` mixes them.
    one: Table
    one_exponent: Int[Array, "nodes 1"]


def power_of_two(exponent: Int[Array, "*shape"]) -> Float[Array, "*shape"]:
    """2^exponent as a float of the same width, written straight into its bits: 0 or inf if out of range."""
    limits = np.finfo(f"float{8 * exponent.dtype.itemsize}")
    biased = jnp.clip(exponent + (limits.maxexp - 1), 0, 2 * limits.maxexp - 1)
    return jax.lax.bitcast_convert_type(biased << limits.nmant, limits.dtype)


def _exponent_of(values: Float[Array, "*shape"]) -> Int[Array, "*shape"]:
    limits = np.finfo(values.dtype)
    bits = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(values), np.dtype(f"int{limits.bits}"))
    return (bits >> limits.nmant) - (limits.maxexp - 1)


def _marked_exponents(
    schedule: Schedule, nodes: Nodes, g_exponent: Exponents
) -> Int[Array, "nodes classes types"]:
    """The exponents of g[c - e_j], for the types of class j."""
    holds: Bool[Array, "nodes classes types"] = schedule.members[nodes.classes]
    return jnp.where(holds, g_exponent[nodes.below], 2 * NO_EXPONENT)


def _expand(schedule: Schedule, rates: Rates) -> tuple[Table, Workings]:
    degree, shape = schedule.nodes.degree[:, None], schedule.shape
    n_types, dtype = rates.detected.shape[1], rates.detected.dtype

    def add_block(block: Array, state: tuple[Table, Workings]) -> tuple[Table, Workings]:
        g, (g_exponent, one, one_exponent) = state
        nodes = Nodes(*(schedule.window(table, block) for table in schedule.nodes))
        law, owner = rates.of(nodes.stratum), schedule.splits.owner[block]
        # One case more changes a coefficient by a modest factor, so the nodes below give the scale to sum on.
        scale = g_exponent[nodes.below].max(axis=1)
        slot_scale, inverse_k = scale[owner], _by_slot(law.inverse_k, owner)

        def product(a: Array, b: Array) -> Table:
            size = power_of_two(one_exponent[a] + g_exponent[b] - slot_scale)
            return (degree[a] + inverse_k * degree[b]) * one[a] * g[b] * size

        zeros = jnp.zeros((shape.slots, n_types), dtype)
        several = schedule.splits.add_up(block, product, zeros, shape.nodes) / nodes.degree[:, None]

        marked_exponents = _marked_exponents(schedule, nodes, g_exponent)
        largest = marked_exponents.max(axis=1)
        if law.missed is not None:
            largest = jnp.maximum(largest, scale + _exponent_of(law.missed * several))
        new_exponent = largest.max(axis=1, keepdims=True)
        marked = add_up(g[nodes.below] * power_of_two(marked_exponents - new_exponent[:, None]), axis=1)
        new_one = law.one(marked, several * power_of_two(scale - new_exponent))

        new_g = several + new_one * power_of_two(new_exponent - scale)
        excess = _exponent_of(new_g)
        rows = new_g * power_of_two(-excess), Workings(scale + excess, new_one, new_exponent)
        return jax.tree.map(lambda table, new: schedule.written(table, block, new), state, rows)

    zeros = jnp.zeros((len(degree), n_types), dtype)
    is_origin = jnp.arange(len(degree))[:, None] == ORIGIN
    none = jnp.full(zeros.shape, NO_EXPONENT, f"int{8 * dtype.itemsize}")
    start = jnp.where(is_origin, 1, zeros), Workings(jnp.where(is_origin, 0, none), zeros, none[:, :1])
    return jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, add_block, start)


def _by_slot(values: Table, owner: Integer[Array, " slots"]) -> Table:
    return values if len(values) == 1 else values[owner]


def _adjoint(schedule: Schedule, rates: Rates, result: tuple[Table, Workings], by_g: Table) -> Rates:
    """The recurrence backwards. `by_x` is the derivative, of whatever is being differentiated, by x's mantissa."""
    g, (g_exponent, one, one_exponent) = result
    degree, shape = schedule.nodes.degree[:, None], schedule.shape

    def undo_block(step: Array, state: tuple[Table, Table, Rates]) -> tuple[Table, Table, Rates]:
        by_g, by_sum, by_rates = state  # the sum is `several` before it is divided by the degree
        block = schedule.n_blocks - 1 - step
        nodes = Nodes(*(schedule.window(table, block) for table in schedule.nodes))
        own_g, own = jax.tree.map(lambda table: schedule.window(table, block), result)
        law, owner = rates.of(nodes.stratum), schedule.joins.owner[block]
        slot_one, slot_g = own.one_exponent[owner], own.g_exponent[owner]
        slot_weight = (law.inverse_k * nodes.degree[:, None])[owner]

        def product(b: Array, c: Array) -> tuple[Table, Table, Table]:
            as_first = by_sum[c] * g[b] * power_of_two(slot_one + g_exponent[b] - g_exponent[c])
            as_second = by_sum[c] * one[b] * power_of_two(slot_g + one_exponent[b] - g_exponent[c])
            return as_first, as_first * degree[b], as_second * (degree[b] + slot_weight)

        zeros = jnp.zeros((shape.slots, g.shape[1]), g.dtype)
        as_first, by_partner, as_second = schedule.joins.add_up(block, product, (zeros,) * 3, shape.nodes)
        n_own = schedule.first_node[block + 1] - schedule.first_node[block]
        is_own = jnp.arange(shape.nodes, dtype=np.uint32)[:, None] < n_own
        by_own_g = jnp.where(is_own, schedule.window(by_g, block) + as_second, 0)
        one_to_g = power_of_two(own.one_exponent - own.g_exponent)
        by_one = nodes.degree[:, None] * as_first + law.inverse_k * by_partner
        by_one += jnp.where(is_own, by_own_g * one_to_g, 0)

        sizes = power_of_two(_marked_exponents(schedule, nodes, g_exponent) - own.one_exponent[:, None])
        g_to_one = jnp.where(is_own, power_of_two(own.g_exponent - own.one_exponent), 0)
        sizes = jnp.where(is_own[:, None], sizes, 0)
        several = jnp.where(is_own, own_g - own.one * one_to_g, 0) * g_to_one
        _, pull = jax.vjp(Rates.one, law, add_up(g[nodes.below] * sizes, axis=1), several)
        by_law, by_marked, by_several = pull(by_one)
        by_several = by_own_g if law.missed is None else by_own_g + by_several * g_to_one

        by_k = own.one * by_partner
        if len(rates.reach) == 1:
            by_rates = jax.tree.map(jnp.add, by_rates, by_law._replace(inverse_k=by_k.sum(axis=0)[None]))
        else:
            by_law = by_law._replace(inverse_k=by_k)
            by_rates = jax.tree.map(lambda total, new: total.at[nodes.stratum].add(new), by_rates, by_law)
        by_own_sum = jnp.where(is_own, by_several / nodes.degree[:, None], schedule.window(by_sum, block))
        by_g = by_g.at[nodes.below].add(by_marked[:, None] * sizes, mode="promise_in_bounds")
        return by_g, schedule.written(by_sum, block, by_own_sum), by_rates

    start = by_g, jnp.zeros_like(g), jax.tree.map(jnp.zeros_like, rates)
    return jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, undo_block, start)[2]


#: The mantissas of g at every node, and their exponents among the workings.
expand = with_adjoint(_expand, _adjoint)
