"""The coefficients of G(H) / G(h0) for the negative multinomial, and their gradient.

G is a power -k of a linear function of H, so J. C. P. Miller's recurrence for a power of a series applies (Knuth
1997, section 4.7). Call the coefficients g, and let |c| be the total of the counts c. With g[0] = 1, by
increasing |c|, and type by type:

    several[c] = sum over 0 < a < c of (|a| + |c - a| / k) / |c| * one[a] * g[c - a]
    marked[c] = sum over the classes j that hold the type of g[c - e_j]
    one[c] = reach @ (detected * marked[c] + missed * several[c])
    g[c] = one[c] + several[c]

`one` is for a case with one child in whose line anything is detected, and `several` for a case with more. Every
term is positive, and each coefficient is a `ScaledFloat`, so none is lost however unlikely its cluster.

One compiled loop serves any lattice, by a `Schedule` of steps that have one shape. A *block* is some nodes of one
degree. Their products are shared out evenly among *slots*, each of which works for one node, and a *chunk* gives
every slot a few. Loops stop at the last real block and chunk, so padding takes no time and can be generous.

JAX cannot reverse such a loop, and would otherwise store every product. So `_adjoint` runs the recurrence
backwards by hand, and needs only the tables of g and `one`.
"""

from functools import partial, reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32, Integer

from gwjax.finalsize.exact.adjoint import with_adjoint
from gwjax.finalsize.exact.costs import BlockShape, block_shape
from gwjax.finalsize.exact.gamma_poisson import dot
from gwjax.finalsize.exact.lattice import NOTHING, ORIGIN, Lattice
from gwjax.kernels import add_up, materialised
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Flags, Integers, indices, padded, ranges, rounded_up, starts

#: The exponent of 0. A few of them can be added without overflow.
NO_EXPONENT = -(2**27)


class ScaledFloat(NamedTuple):
    """Numbers that cannot underflow: each is a mantissa times a power of two, which has no derivative.

    Unlike logarithms, they add and multiply without an exponential, and lose no digits when they are tiny.
    """

    mantissa: Float[Array, "*shape"]
    exponent: Int32[Array, "*#shape"]

    @classmethod
    def zeros(cls, shape: tuple[int, ...], dtype: np.dtype) -> "ScaledFloat":
        return cls(jnp.zeros(shape, dtype), jnp.full(shape, NO_EXPONENT, np.int32))

    def at(self, rows: Integer[PlanArray, "..."]) -> "ScaledFloat":
        return ScaledFloat(self.mantissa[rows], self.exponent[rows])

    def on_scale(self, exponent: Int32[Array, "#*shape"]) -> Float[Array, "*shape"]:
        """The mantissa that goes with another exponent."""
        return shifted(self.mantissa, self.exponent - exponent)

    def normalised(self) -> "ScaledFloat":
        """The same numbers, with mantissas from 1 to 2."""
        limits = np.finfo(self.mantissa.dtype)
        bits = jax.lax.bitcast_convert_type(
            jax.lax.stop_gradient(self.mantissa), np.dtype(f"int{limits.bits}")
        )
        excess = (bits >> limits.nmant).astype(np.int32) - (limits.maxexp - 1)
        is_zero = self.mantissa == 0
        mantissa = shifted(self.mantissa, jnp.where(is_zero, 0, -excess))
        return ScaledFloat(mantissa, jnp.where(is_zero, NO_EXPONENT, self.exponent + excess))


def shifted(values: Float[Array, "*#shape"], exponent: Int32[Array, "*#shape"]) -> Float[Array, "*shape"]:
    """values * 2^exponent. The power is written straight into a float's bits, and stops short of overflow."""
    limits = np.finfo(values.dtype)
    biased = jnp.clip(exponent + (limits.maxexp - 1), 0, 2 * limits.maxexp - 4).astype(f"int{limits.bits}")
    return values * jax.lax.bitcast_convert_type(biased << limits.nmant, values.dtype)


Tables = TypeVar("Tables")


class Weight(NamedTuple):
    """That of a pair of nodes (i, j) is constant + slope * |j|."""

    constant: Float[PlanArray, "#nodes #types"] | float
    slope: Float[Array, "#nodes #types"] | float


@pytree
class Pairs:
    """The pairs of nodes that each node sums over."""

    first_chunk: PlanArray  # [blocks + 1]
    #: [blocks, slots]: the node, counted from the block's first, for which each slot works.
    owner: PlanArray
    #: [chunks, pairs, 3, slots]: two nodes, and the degree of the second.
    chunks: PlanArray

    def add_up(
        self,
        block: Integer[Array, ""],
        first: ScaledFloat,
        second: ScaledFloat,
        scale: Int32[Array, "#nodes #types"],
        *weights: Weight,
    ) -> list[Float[Array, "nodes types"]]:
        """For each weight, and each node of a block, the sum of weight * first[i] * second[j] / 2^scale."""
        owner, dtype = self.owner[block], first.mantissa.dtype

        def of_owner(by_node: PlanArray | float) -> Array:
            values = jnp.asarray(by_node)
            return values[owner] if values.ndim and len(values) > 1 else values

        slot_scale, slot_weights = jax.tree.map(of_owner, (scale, weights))

        def add_chunk(chunk: Array, sums: list[Array]) -> list[Array]:
            for i, j, degree in self.chunks[chunk]:
                exponent = first.exponent[i] + second.exponent[j] - slot_scale
                term = shifted(first.mantissa[i] * second.mantissa[j], exponent)
                term = materialised(term) if len(weights) > 1 else term
                sums = [
                    total + term * (constant + slope * degree.astype(dtype)[:, None])
                    for total, (constant, slope) in zip(sums, slot_weights, strict=True)
                ]
            return sums

        zeros = [jnp.zeros((len(owner), first.mantissa.shape[1]), dtype)] * len(weights)
        by_slot = jax.lax.fori_loop(self.first_chunk[block], self.first_chunk[block + 1], add_chunk, zeros)
        return [jax.ops.segment_sum(sums, owner, len(scale), mode="promise_in_bounds") for sums in by_slot]


class Nodes(NamedTuple):
    """Each array leads with the nodes."""

    stratum: PlanArray
    degree: PlanArray
    #: [nodes, classes]: the node with one case fewer, for each class that this one counts.
    below: PlanArray
    #: [nodes, classes, types]: the same for the classes that hold each type, as places in [nodes, types] flattened.
    marks: PlanArray


@pytree
class Schedule:
    shape: BlockShape = static()
    nodes: Nodes
    n_blocks: PlanArray  # []
    first_node: PlanArray  # [blocks + 1]
    #: For each node, the two parts into which it splits.
    splits: Pairs
    #: For each node, each larger node that it is a part of, and the other part.
    joins: Pairs

    def window(self, tables: Tables, block: Integer[Array, ""]) -> Tables:
        """A block's rows of some tables. Those that are not `is_in_block` belong to later blocks."""
        start, length = self.first_node[block], self.shape.nodes
        return jax.tree.map(lambda table: jax.lax.dynamic_slice_in_dim(table, start, length), tables)

    def is_in_block(self, block: Integer[Array, ""]) -> Bool[Array, " nodes"]:
        return (
            self.first_node[block] + jnp.arange(self.shape.nodes, dtype=np.uint32)
            < self.first_node[block + 1]
        )

    def written(self, tables: Tables, block: Integer[Array, ""], rows: Tables) -> Tables:
        update = partial(jax.lax.dynamic_update_slice_in_dim, start_index=self.first_node[block], axis=0)
        return jax.tree.map(update, tables, rows)


def make_schedule(lattice: Lattice, members: Flags, dtype: np.dtype) -> Schedule:
    n_nodes = len(lattice.degree)
    shape = block_shape(n_nodes, float(lattice.degree.max()))
    _, place_in_degree = ranges(np.bincount(lattice.degree))
    begins = (place_in_degree % shape.nodes == 0) & (lattice.degree > 0)
    first_node = np.r_[np.flatnonzero(begins), n_nodes]

    by_part = np.argsort(lattice.first, kind="stable")
    splits = _PairLayout.of(lattice.whole, first_node, shape)
    joins = _PairLayout.of(lattice.first[by_part], first_node, shape)
    n_blocks = _generously(len(first_node), 256)
    n_chunks = _generously(max(splits.first_chunk[-1], joins.first_chunk[-1]), 512, until=8192)

    length = rounded_up(n_nodes + shape.nodes, 16 * shape.nodes)
    nodes = Nodes(
        stratum=indices(lattice.stratum, length),
        degree=padded(np.maximum(lattice.degree, 1).astype(dtype), length, 1),
        below=indices(_widened(lattice.below), length, NOTHING),
        marks=indices(_marks(lattice, members), length, NOTHING * members.shape[1]),
    )
    return Schedule(
        shape=shape,
        nodes=nodes,
        n_blocks=np.array(len(first_node) - 1, np.uint32),
        first_node=indices(first_node, n_blocks),
        splits=splits.filled(lattice.first, lattice.second, lattice.degree, n_blocks, n_chunks),
        joins=joins.filled(
            lattice.whole[by_part], lattice.second[by_part], lattice.degree, n_blocks, n_chunks
        ),
    )


def _widened(nodes: Integers) -> Integers:
    """Lists of nodes along the last axis, padded to a size class."""
    spare = rounded_up(nodes.shape[-1]) - nodes.shape[-1]
    return np.pad(nodes, [*[(0, 0)] * (nodes.ndim - 1), (0, spare)], constant_values=NOTHING)


def _marks(lattice: Lattice, members: Flags) -> Integers:
    n_types = members.shape[1]
    holds = (members[lattice.classes] & (lattice.below != NOTHING)[:, :, None]).swapaxes(1, 2)
    rank = holds.cumsum(axis=2, dtype=np.int16) - 1
    node, of_type, axis = np.nonzero(holds)
    below = np.full((len(holds), n_types, max(rank.max() + 1, 1)), NOTHING)
    below[node, of_type, rank[holds]] = lattice.below[node, axis]
    return _widened(below).swapaxes(1, 2) * n_types + np.arange(n_types)


def _generously(size: int, least: int, until: float = np.inf) -> int:
    """`least` times a power of four or, past `until`, where memory starts to matter, of two."""
    length = rounded_up(size, least)
    is_odd_power = (length // least).bit_length() % 2 == 0
    return 2 * length if is_odd_power and length < until else length


class _PairLayout(NamedTuple):
    shape: BlockShape
    first_chunk: Integers
    owner: Integers
    #: For each pair, its slot, and its row among all the chunks' rows end to end.
    slot: Integers
    row: Integers

    @classmethod
    def of(cls, target: Integers, first_node: Integers, shape: BlockShape) -> "_PairLayout":
        """For pairs that are sorted by the node, `target`, that sums over them."""
        n_blocks = len(first_node) - 1
        block, node_in_block = ranges(np.diff(first_node))
        n_pairs = np.bincount(target, minlength=first_node[-1])[first_node[0] :]

        def slots_needed(chunks: Integers) -> Integers:
            return -(-n_pairs // np.maximum(chunks * shape.pairs, 1)[block])

        # Bisect for the fewest chunks with which a block's nodes need no more slots than there are.
        enough = -(-np.bincount(block, n_pairs, n_blocks).astype(np.int64) // shape.pairs)
        too_few = np.zeros_like(enough)
        while (enough - too_few > 1).any():
            middle = (enough + too_few + 1) // 2
            fits = np.bincount(block, slots_needed(middle), n_blocks) <= shape.slots
            enough, too_few = np.where(fits, middle, enough), np.where(fits, too_few, middle)

        n_slots = slots_needed(enough)
        first_slot = starts(n_slots) - starts(n_slots)[first_node[block] - first_node[0]]
        owner = np.zeros((n_blocks, shape.slots), np.int64)
        node, nth = ranges(n_slots)
        owner[block[node], first_slot[node] + nth] = node_in_block[node]

        first_chunk = np.r_[0, np.cumsum(enough)]
        node, nth = ranges(n_pairs)
        row, slot = np.divmod(nth, n_slots[node])
        return cls(
            shape, first_chunk, owner, slot + first_slot[node], row + first_chunk[block][node] * shape.pairs
        )

    def filled(
        self, first: Integers, second: Integers, degree: Integers, n_blocks: int, n_chunks: int
    ) -> Pairs:
        rows = np.full((n_chunks * self.shape.pairs, 3, self.shape.slots), NOTHING, np.uint32)
        for column, values in enumerate((first, second, degree[second])):
            rows[self.row, column, self.slot] = values
        chunks = rows.reshape(n_chunks, self.shape.pairs, *rows.shape[1:])
        return Pairs(indices(self.first_chunk, n_blocks), indices(self.owner, n_blocks), chunks)


Table = Float[Array, "nodes types"]


class Rates(NamedTuple):
    """The recurrence's parameters, for each stratum or for each node."""

    #: The Jacobian of log G at h0, continued through any chain of unseen cases.
    reach: Float[Array, "rows types types"]
    #: G(h0) times the chance that a case is detected, and that it is missed.
    detected: Float[Array, "rows types"]
    missed: Float[Array, "rows types"]
    inverse_k: Float[Array, "rows types"]

    def of(self, stratum: Integer[PlanArray, " nodes"]) -> "Rates":
        return self if len(self.reach) == 1 else jax.tree.map(lambda table: table[stratum], self)


class Residuals(NamedTuple):
    g_exponent: Int32[Array, "nodes types"]
    #: A node's types share an exponent here, because `reach` mixes them.
    one: ScaledFloat


def _weighted_rows(weights: Table, matrices: Float[Array, "#nodes types types"]) -> Table:
    """weights @ matrices for each node, term by term: a block is too small to repay calling a library."""
    return reduce(jnp.add, (weights[:, row, None] * matrices[:, row] for row in range(weights.shape[1])))


def _marked_terms(nodes: Nodes, g: ScaledFloat) -> ScaledFloat:
    """The terms of `marked`: [nodes, terms, types]."""
    return ScaledFloat(g.mantissa.ravel(), g.exponent.ravel()).at(nodes.marks)


def _expand(schedule: Schedule, rates: Rates) -> tuple[Table, Residuals]:
    onward = rates._replace(reach=rates.reach.mT)

    def add_block(block: Array, tables: tuple[ScaledFloat, ScaledFloat]) -> tuple[ScaledFloat, ScaledFloat]:
        g, one = tables
        nodes = schedule.window(schedule.nodes, block)
        at_nodes, degree = onward.of(nodes.stratum), nodes.degree[:, None]
        # One case more changes a coefficient by a modest factor, so the nodes below give the scale to sum on.
        scale = reduce(jnp.maximum, (g.exponent[below] for below in nodes.below.T))
        [products] = schedule.splits.add_up(block, one, g, scale, Weight(degree, at_nodes.inverse_k - 1))
        several = products / degree

        marks, missed = _marked_terms(nodes, g), ScaledFloat(at_nodes.missed * several, scale).normalised()
        largest = reduce(jnp.maximum, marks.exponent.swapaxes(0, 1), missed.exponent).max(
            axis=1, keepdims=True
        )
        child = at_nodes.detected * add_up(marks.on_scale(largest[:, None]), axis=1) + missed.on_scale(
            largest
        )
        new_one = ScaledFloat(_weighted_rows(child, at_nodes.reach), largest)
        new_g = ScaledFloat(several + new_one.on_scale(scale), scale).normalised()
        return schedule.written(tables, block, (new_g, new_one))

    zeros = ScaledFloat.zeros((len(schedule.nodes.degree), rates.detected.shape[1]), rates.detected.dtype)
    is_origin = jnp.arange(len(zeros.mantissa))[:, None] == ORIGIN
    g = ScaledFloat(jnp.where(is_origin, 1, zeros.mantissa), jnp.where(is_origin, 0, zeros.exponent))
    no_one = zeros._replace(exponent=zeros.exponent[:, :1])
    g, one = jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, add_block, (g, no_one))
    return g.mantissa, Residuals(g.exponent, one)


class _Derivatives(NamedTuple):
    """Of whatever is being differentiated, at each node, by the mantissas of the recurrence's quantities."""

    #: By `several` before it is divided by the degree.
    by_sum: Table
    by_one: Table
    #: By the vector that `reach` multiplies.
    by_child: Table
    #: By 1 / k, through the products in which this node's `one` is a factor.
    by_inverse_k: Table


def _adjoint(schedule: Schedule, rates: Rates, result: tuple[Table, Residuals], by_g: Table) -> Rates:
    """The recurrence, backwards."""
    g, one = ScaledFloat(result[0], result[1].g_exponent), result[1].one
    inverse_exponent = -g.exponent

    def undo_block(step: Array, tables: tuple[Array, _Derivatives]) -> tuple[Array, _Derivatives]:
        by_g, later = tables
        block = schedule.n_blocks - 1 - step
        nodes, block_g, block_one = schedule.window((schedule.nodes, g, one), block)
        at_nodes, degree = rates.of(nodes.stratum), nodes.degree[:, None]

        by_sum = ScaledFloat(later.by_sum, inverse_exponent)
        add_up_joins = partial(schedule.joins.add_up, block, by_sum)
        as_one, by_partner = add_up_joins(g, -block_one.exponent, Weight(1.0, 0.0), Weight(0.0, 1.0))
        [as_g] = add_up_joins(one, -block_g.exponent, Weight(at_nodes.inverse_k * degree, 1.0))

        by_block_g = schedule.window(by_g.reshape(g.mantissa.shape), block) + as_g
        by_one = (
            degree * as_one
            + at_nodes.inverse_k * by_partner
            + shifted(by_block_g, block_one.exponent - block_g.exponent)
        )
        by_child = _weighted_rows(by_one, at_nodes.reach)
        by_several = by_block_g + shifted(at_nodes.missed * by_child, block_g.exponent - block_one.exponent)
        found = _Derivatives(by_several / degree, by_one, by_child, block_one.mantissa * by_partner)

        is_in_block = schedule.is_in_block(block)[:, None]
        by_marked = jnp.where(is_in_block, at_nodes.detected * by_child, 0)[:, None]
        by_marks = shifted(by_marked, _marked_terms(nodes, g).exponent - block_one.exponent[:, None])
        found = jax.tree.map(
            lambda new, old: jnp.where(is_in_block, new, old), found, schedule.window(later, block)
        )
        return by_g.at[nodes.marks].add(by_marks, mode="promise_in_bounds"), schedule.written(
            later, block, found
        )

    start = by_g.ravel(), _Derivatives(*[jnp.zeros_like(by_g)] * 4)
    _, found = jax.lax.fori_loop(np.uint32(0), schedule.n_blocks, undo_block, start)
    return _by_rates(schedule.nodes, rates, g, one, found)


def _by_rates(nodes: Nodes, rates: Rates, g: ScaledFloat, one: ScaledFloat, found: _Derivatives) -> Rates:
    marked = add_up(_marked_terms(nodes, g).on_scale(one.exponent[:, None]), axis=1)
    several = ScaledFloat(g.mantissa - one.on_scale(g.exponent), g.exponent).on_scale(one.exponent)
    at_nodes = rates.of(nodes.stratum)
    child = at_nodes.detected * marked + at_nodes.missed * several
    by_type = (found.by_child * marked, found.by_child * several, found.by_inverse_k)
    if len(rates.reach) == 1:
        return Rates(dot(found.by_one.T, child)[None], *(terms.sum(axis=0)[None] for terms in by_type))
    by_node = (found.by_one[:, :, None] * child[:, None], *by_type)
    return Rates(*(jax.ops.segment_sum(terms, nodes.stratum, len(rates.reach)) for terms in by_node))


#: The mantissas of g at every node, with their exponents among the workings.
expand = with_adjoint(_expand, _adjoint)
