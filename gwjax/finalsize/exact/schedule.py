"""A lattice cut into steps of one shape, so that one compiled loop serves any lattice.

A *block* is some nodes of one degree. Their products are shared out evenly among *slots*, each of which works
for one node, and a *chunk* gives every slot a few. Loops stop at the last real block and chunk, so that
padding takes no time, and the tables can be rounded up generously.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Integer

from gwjax.finalsize.exact.costs import BlockShape, block_shape
from gwjax.finalsize.exact.lattice import NOTHING, ORIGIN, Lattice
from gwjax.finalsize.exact.tables import Indices, indices, ranges, starts
from gwjax.pytrees import pytree, static
from gwjax.shapes import Flags, Floats, Integers, padded, rounded_up

Sums = TypeVar("Sums")


@pytree
class Pairs:
    """The pairs of nodes that each node sums over."""

    first_chunk: Indices  # [blocks + 1]
    #: [blocks, slots]: the node, counted from the block's first, for which each slot works.
    owner: Indices
    nodes: Indices  # [chunks, 2, pairs, slots]

    def add_up(
        self,
        block: Integer[Array, ""],
        terms: Callable[[Integer[Array, " slots"], Integer[Array, " slots"]], Sums],
        zeros: Sums,
        n_nodes: int,
    ) -> Sums:
        """For each node of a block, the sum over its pairs of `terms`, which like `zeros` has a row for each slot."""

        def add_chunk(chunk: Array, sums: Sums) -> Sums:
            for first, second in zip(*self.nodes[chunk], strict=True):
                sums = jax.tree.map(jnp.add, sums, terms(first, second))
            return sums

        by_slot = jax.lax.fori_loop(self.first_chunk[block], self.first_chunk[block + 1], add_chunk, zeros)
        owner = self.owner[block]
        return jax.tree.map(
            lambda x: jax.ops.segment_sum(x, owner, n_nodes, mode="promise_in_bounds"), by_slot
        )


class Nodes(NamedTuple):
    """Each array leads with the nodes. `Lattice` says what they are."""

    stratum: Indices
    degree: Floats
    classes: Indices
    below: Indices


@pytree
class Schedule:
    shape: BlockShape = static()
    #: [classes, types]
    members: Flags
    nodes: Nodes
    n_blocks: Indices  # []
    first_node: Indices  # [blocks + 1]
    #: For each node, the two parts into which it splits.
    splits: Pairs
    #: For each node, each other part with which it makes a larger node, and that node.
    joins: Pairs

    def window(self, table: Array, block: Integer[Array, ""]) -> Array:
        """A block's rows of a table. Those past its last node belong to later blocks."""
        return jax.lax.dynamic_slice_in_dim(table, self.first_node[block], self.shape.nodes)

    def written(self, table: Array, block: Integer[Array, ""], rows: Array) -> Array:
        return jax.lax.dynamic_update_slice_in_dim(table, rows, self.first_node[block], axis=0)


def make_schedule(lattice: Lattice, members: Flags, dtype: np.dtype) -> Schedule:
    n_nodes = len(lattice.degree)
    shape = block_shape(n_nodes, lattice.degree.max())
    _, place_in_degree = ranges(np.bincount(lattice.degree))
    begins = (place_in_degree % shape.nodes == 0) & (lattice.degree > 0)
    first_node = np.r_[np.flatnonzero(begins), n_nodes]

    by_part = np.argsort(lattice.first, kind="stable")
    splits = _Layout.of(lattice.whole, first_node, shape)
    joins = _Layout.of(lattice.first[by_part], first_node, shape)
    n_blocks = _generously(len(first_node), 256)
    n_chunks = _generously(max(splits.first_chunk[-1], joins.first_chunk[-1]), 256, until=4096)

    length = rounded_up(n_nodes + shape.nodes, 16 * shape.nodes)
    spare_axes = [(0, 0), (0, rounded_up(lattice.below.shape[1]) - lattice.below.shape[1])]
    nodes = Nodes(
        stratum=indices(lattice.stratum, length),
        degree=padded(np.maximum(lattice.degree, 1).astype(dtype), length, 1),
        classes=indices(np.pad(lattice.classes, spare_axes), length),
        below=indices(np.pad(lattice.below, spare_axes, constant_values=NOTHING), length, NOTHING),
    )
    return Schedule(
        shape=shape,
        members=members,
        nodes=nodes,
        n_blocks=np.array(len(first_node) - 1, np.uint32),
        first_node=indices(first_node, n_blocks),
        splits=splits.filled(lattice.first, lattice.second, n_blocks, n_chunks),
        joins=joins.filled(lattice.second[by_part], lattice.whole[by_part], n_blocks, n_chunks),
    )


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

    def filled(self, first: Integers, second: Integers, n_blocks: int, n_chunks: int) -> Pairs:
        nodes = np.empty((n_chunks, 2, self.shape.pairs, self.shape.slots), np.uint32)
        nodes[:, 0], nodes[:, 1] = NOTHING, ORIGIN
        chunk, row = np.divmod(self.row, self.shape.pairs)
        nodes[chunk, 0, row, self.slot], nodes[chunk, 1, row, self.slot] = first, second
        return Pairs(indices(self.first_chunk, n_blocks), indices(self.owner, n_blocks), nodes)
