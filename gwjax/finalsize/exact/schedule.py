"""A lattice cut into steps of one shape, so that one compiled loop serves any lattice.

A *block* is some nodes of one degree. Their products are shared out evenly among *slots*, each of which works
for one node, and a *chunk* gives every slot a few. Loops stop at the last real block and chunk, so that
padding takes no time, and the tables can be rounded up generously.
"""

from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int32, Integer

from gwjax.finalsize.exact.costs import BlockShape, block_shape
from gwjax.finalsize.exact.lattice import NOTHING, Lattice
from gwjax.finalsize.exact.tables import indices, ranges, starts
from gwjax.finalsize.exact.wide import Wide, shifted
from gwjax.pytrees import PlanArray, pytree, static
from gwjax.shapes import Flags, Integers, padded, rounded_up

Tables = TypeVar("Tables")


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
        first: Wide,
        second: Wide,
        scale: Int32[Array, "nodes types"],
        constant: Float[Array, "#nodes #types"] | float,
        slope: Float[Array, "#nodes #types"] | float,
    ) -> Float[Array, "nodes types"]:
        """For each node of a block, the sum of (constant + slope * |j|) * first[i] * second[j] / 2^scale."""
        owner, dtype = self.owner[block], first.mantissa.dtype
        slot_scale, constant, slope = (
            x[owner] if np.ndim(x) and len(x) > 1 else x  # type: ignore[arg-type, index]
            for x in (scale, constant, slope)  # type: ignore[arg-type, index]
        )

        def add_chunk(chunk: Array, sums: Array) -> Array:
            for i, j, degree in self.chunks[chunk]:
                weight = constant + slope * degree.astype(dtype)[:, None]
                exponent = first.exponent[i] + second.exponent[j] - slot_scale
                sums += shifted(weight * first.mantissa[i] * second.mantissa[j], exponent)
            return sums

        zeros = jnp.zeros(slot_scale.shape, dtype)  # type: ignore[union-attr]
        by_slot = jax.lax.fori_loop(self.first_chunk[block], self.first_chunk[block + 1], add_chunk, zeros)
        return jax.ops.segment_sum(by_slot, owner, len(scale), mode="promise_in_bounds")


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
        """A block's rows of some tables. Those that are not `is_own` belong to later blocks."""
        start, length = self.first_node[block], self.shape.nodes
        return jax.tree.map(lambda table: jax.lax.dynamic_slice_in_dim(table, start, length), tables)

    def is_own(self, block: Integer[Array, ""]) -> Bool[Array, " nodes"]:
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
    splits = _Layout.of(lattice.whole, first_node, shape)
    joins = _Layout.of(lattice.first[by_part], first_node, shape)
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


class _Layout(NamedTuple):
    shape: BlockShape
    first_chunk: Integers
    owner: Integers
    #: For each pair, its slot, and its row among all the chunks' rows end to end.
    slot: Integers
    row: Integers

    @classmethod
    def of(cls, target: Integers, first_node: Integers, shape: BlockShape) -> "_Layout":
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
