"""A pytree as one array for each dtype.

Sending an array to several devices, or collecting one, takes a fifth of a millisecond however small it is. A
sampler makes many short calls, so it would spend most of its time on that.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from gwjax.pytrees import pytree, static


@pytree
class Packed:
    #: By dtype: [devices, numbers], with each device's share of every leaf in its row.
    arrays: dict[str, np.ndarray | jax.Array]
    structure: jax.tree_util.PyTreeDef = static()
    #: The dtype of each leaf, and the shape of one device's share of it.
    shares: tuple[tuple[str, tuple[int, ...]], ...] = static()


def pack(tree: PyTree, devices: int) -> Packed:
    leaves, structure = jax.tree.flatten(tree)
    shares = tuple((leaf.dtype.name, (len(leaf) // devices, *leaf.shape[1:])) for leaf in leaves)
    concatenate = np.concatenate if all(isinstance(leaf, np.ndarray) for leaf in leaves) else jnp.concatenate
    rows: dict[str, list[np.ndarray]] = {}
    for leaf, (dtype, shape) in zip(leaves, shares, strict=True):
        rows.setdefault(dtype, []).append(leaf.reshape(devices, math.prod(shape)))
    return Packed({dtype: concatenate(pieces, axis=1) for dtype, pieces in rows.items()}, structure, shares)


def unpack(packed: Packed) -> PyTree:
    starts, leaves = dict.fromkeys(packed.arrays, 0), []
    for dtype, shape in packed.shares:
        piece = packed.arrays[dtype][:, starts[dtype] : starts[dtype] + math.prod(shape)]
        leaves.append(piece.reshape(len(piece) * shape[0], *shape[1:]))
        starts[dtype] += math.prod(shape)
    return packed.structure.unflatten(leaves)
