"""The coefficients of G(H) / G(h0) for the negative multinomial, and their adjoint.

Call them g, and let |c| be the total of the counts c. With g[0] = 1, by increasing |c|, type by type:

    several[c] = sum over 0 < a < c of (|a| + |c - a| / k) / |c| * one[a] * g[c - a]
    marked[c] = sum over the classes j that hold the type of g[c - e_j]
    one[c] = reach @ (detected * marked[c] + missed * several[c])
    g[c] = one[c] + several[c]

`one` is for a case with one child in whose line anything is detected, and `several` for a case with more.
Every term is positive, and the coefficients are `Wide`, so none is lost however unlikely its cluster.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int32, Integer

from gwjax.finalsize.exact.adjoint import with_adjoint
from gwjax.finalsize.exact.detection import dot
from gwjax.finalsize.exact.lattice import ORIGIN
from gwjax.finalsize.exact.schedule import Nodes, Schedule
from gwjax.finalsize.exact.wide import Wide, shifted
from gwjax.kernels import add_up

Table = Float[Array, "nodes types"]


class Rates(NamedTuple):
    """The recurrence's parameters, for each stratum or for each node."""

    #: The Jacobian of log G at h0, continued through any chain of unseen cases.
    reach: Float[Array, "rows types types"]
    #: G(h0) times the chance that a case is detected, and that it is missed.
    detected: Float[Array, "rows types"]
    missed: Float[Array, "rows types"]
    inverse_k: Float[Array, "rows types"]

    def of(self, stratum: Integer[Array, " nodes"]) -> "Rates":
        return self if len(self.reach) == 1 else jax.tree.map(lambda table: table[stratum], self)


class Workings(NamedTuple):
    g_exponent: Int32[Array, "nodes types"]
    #: A node's types share an exponent here, because `reach` mixes them.
    one: Wide


def _weighted_rows(weights: Table, matrices: Float[Array, "#nodes types types"]) -> Table:
    """weights @ matrices for each node, term by term: a block is too small to repay calling a library."""
    return reduce(jnp.add, (weights[:, row, None] * matrices[:, row] for row in range(weights.shape[1])))


def _marks(nodes: Nodes, g: Wide) -> Wide:
    """The terms of `marked`: [nodes, terms, types]."""
    return Wide(g.mantissa.ravel(), g.exponent.ravel()).at(nodes.marks)


def _expand(schedule: Schedule, rates: Rates) -> tuple[Table, Workings]:
    onward = rates._replace(reach=rates.reach.mT)

    def add_block(block: Array, tables: tuple[Wide, Wide]) -> tuple[Wide, Wide]:
        g, one = tables
        nodes = schedule.window(schedule.nodes, block)
        law, degree = onward.of(nodes.stratum), nodes.degree[:, None]
        # One case more changes a coefficient by a modest factor, so the nodes below give the scale to sum on.
        scale = reduce(jnp.maximum, (g.exponent[below] for below in nodes.below.T))
        several = schedule.splits.add_up(block, one, g, scale, degree, law.inverse_k - 1) / degree

        marks, missed = _marks(nodes, g), Wide(law.missed * several, scale).normalised()
        largest = reduce(jnp.maximum, marks.exponent.swapaxes(0, 1), missed.exponent).max(
            axis=1, keepdims=True
        )
        child = law.detected * add_up(marks.on_scale(largest[:, None]), axis=1) + missed.on_scale(largest)
        new_one = Wide(_weighted_rows(child, law.reach), jnp.broadcast_to(largest, scale.shape))
        new_g = Wide(several + new_one.on_scale(scale), scale).normalised()
        return schedule.written(tables, block, (new_g, new_one))

    zeros = Wide.zeros((len(schedule.nodes.degree), rates.detected.shape[1]), rates.detected.dtype)
    is_origin = jnp.arange(len(zeros.mantissa))[:, None] == ORIGIN
    g = Wide(jnp.where(is_origin, 1, zeros.mantissa), jnp.where(is_origin, 0, zeros.exponent))
    g, one = jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, add_block, (g, zeros))
    return g.mantissa, Workings(g.exponent, one)


class _Derivatives(NamedTuple):
    """Of whatever is being differentiated, at each node, by the mantissas of the recurrence's quantities."""

    #: By `several` before it is divided by the degree.
    by_sum: Table
    by_one: Table
    #: By the vector that `reach` multiplies.
    by_child: Table
    #: By 1 / k, through the products in which this node's `one` is a factor.
    by_inverse_k: Table


def _adjoint(schedule: Schedule, rates: Rates, result: tuple[Table, Workings], by_g: Table) -> Rates:
    """The recurrence, backwards."""
    g, one = Wide(result[0], result[1].g_exponent), result[1].one
    inverse_exponent = -g.exponent

    def undo_block(step: Array, tables: tuple[Array, _Derivatives]) -> tuple[Array, _Derivatives]:
        by_g, later = tables
        block = schedule.n_blocks - 1 - step
        nodes, own_g, own_one = schedule.window((schedule.nodes, g, one), block)
        law, degree = rates.of(nodes.stratum), nodes.degree[:, None]

        by_sum = Wide(later.by_sum, inverse_exponent)
        as_one = schedule.joins.add_up(block, by_sum, g, -own_one.exponent, 1, 0)
        by_partner = schedule.joins.add_up(block, by_sum, g, -own_one.exponent, 0, 1)
        as_g = schedule.joins.add_up(block, by_sum, one, -own_g.exponent, law.inverse_k * degree, 1)

        by_own_g = schedule.window(by_g.reshape(g.mantissa.shape), block) + as_g
        by_one = (
            degree * as_one
            + law.inverse_k * by_partner
            + shifted(by_own_g, own_one.exponent - own_g.exponent)
        )
        by_child = _weighted_rows(by_one, law.reach)
        by_several = by_own_g + shifted(law.missed * by_child, own_g.exponent - own_one.exponent)
        found = _Derivatives(by_several / degree, by_one, by_child, own_one.mantissa * by_partner)

        is_own = schedule.is_own(block)[:, None]
        by_marked = jnp.where(is_own, law.detected * by_child, 0)[:, None]
        by_marks = shifted(by_marked, _marks(nodes, g).exponent - own_one.exponent[:, None])
        found = jax.tree.map(
            lambda new, old: jnp.where(is_own, new, old), found, schedule.window(later, block)
        )
        return by_g.at[nodes.marks].add(by_marks, mode="promise_in_bounds"), schedule.written(
            later, block, found
        )

    start = by_g.ravel(), _Derivatives(*[jnp.zeros_like(by_g)] * 4)
    _, found = jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, undo_block, start)
    return _by_rates(schedule.nodes, rates, g, one, found)


def _by_rates(nodes: Nodes, rates: Rates, g: Wide, one: Wide, found: _Derivatives) -> Rates:
    marked = add_up(_marks(nodes, g).on_scale(one.exponent[:, None]), axis=1)
    several = Wide(g.mantissa - one.on_scale(g.exponent), g.exponent).on_scale(one.exponent)
    law = rates.of(nodes.stratum)
    child = law.detected * marked + law.missed * several
    by_type = (found.by_child * marked, found.by_child * several, found.by_inverse_k)
    if len(rates.reach) == 1:
        return Rates(dot(found.by_one.T, child)[None], *(terms.sum(axis=0)[None] for terms in by_type))
    by_node = (found.by_one[:, :, None] * child[:, None], *by_type)
    return Rates(*(jax.ops.segment_sum(terms, nodes.stratum, len(rates.reach)) for terms in by_node))


#: The mantissas of g at every node, with their exponents among the workings.
expand = with_adjoint(_expand, _adjoint)
