"""One function at many parameters, in bounded memory and on every device."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from gwjax.errors import InputError
from gwjax.inference.progress import Progress
from gwjax.kernels import largest_array

# How many numbers the largest array of one vectorised step may hold: a CPU is fastest within its cache.
_WORKING_SET = {"cpu": 2**16}
_ACCELERATOR_WORKING_SET = 2**24
_STEPS_PER_CALL = 32
_ROWS, _EVERYWHERE = PartitionSpec("rows"), PartitionSpec()


def batch_evaluate(
    function: Callable[[PyTree], PyTree],
    parameters: PyTree,
    *,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> PyTree:
    """`function` at each entry along the leading axis of `parameters`, stacked into NumPy arrays.

    The result is that of `jax.vmap(function)(parameters)`, but the batch is worked through in chunks, each
    shared among all of JAX's devices, so memory does not grow with its length. With several processes, each
    passes the same parameters and gets the whole result. Like `jax.vmap`, every call traces `function` afresh.

    Args:
        function: takes one entry of `parameters`, and returns an array or a pytree of them.
        parameters: an array, or a pytree (such as a dict or tuple) of arrays of one length.
        chunk_size: how many entries a device takes at once; by default, chosen from the function's own arrays.
        progress: show the time left. By default it appears if the run is long.

    Examples:
        >>> batch_evaluate(lambda p: p["a"] * p["b"], {"a": np.arange(3), "b": np.arange(3)}).tolist()
        [0, 1, 4]
    """
    if isinstance(parameters, list) and all(np.isscalar(entry) for entry in parameters):
        parameters = np.asarray(parameters)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(parameters)]
    lengths = {shape[:1] for shape in shapes}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            f"parameters has arrays of shapes {shapes}; they must share one leading axis, of length 1 or more."
        )
    if chunk_size is not None and (not isinstance(chunk_size, int) or chunk_size < 1):
        raise InputError(f"chunk_size is {chunk_size!r}; it must be a whole number, 1 or more.")
    rows = _on_host(parameters)
    example = _with_keys(jax.tree.map(lambda leaf: leaf[0], rows))
    return Batched(function, example, shapes[0][0], chunk_size)(rows, progress=progress)


class Batched:
    """`function(row, *shared)`, compiled once for calls that suit batches of about `length`, but taking any.

    Args:
        function: traced once, so whatever changes between calls must be among its arguments.
        example: one row.
        length: the usual number of rows.
        chunk_size: how many rows a device takes at once; by default, chosen from the function's own arrays.
        shared: examples of the further arguments, which every row and device gets whole. They serve only to
            choose `chunk_size`.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        example: PyTree,
        length: int,
        chunk_size: int | None = None,
        *,
        shared: Sequence[PyTree] = (),
    ) -> None:
        # JAX remembers a trace by the function's identity. A new function has no past, and can be hashed.
        def one_row(row: PyTree, *shared: PyTree) -> PyTree:
            return _without_keys(function(_with_keys(row), *shared))

        self._mesh = mesh_of(jax.devices())
        share = math.ceil(length / self._mesh.size)
        chunk = min(chunk_size or fitting_chunk(jax.make_jaxpr(one_row)(example, *shared)), share)
        calls = math.ceil(share / (chunk * _STEPS_PER_CALL))
        steps = math.ceil(share / (chunk * calls))
        self._rows = steps * chunk * self._mesh.size

        def many_rows(rows: PyTree, *shared: PyTree) -> PyTree:
            return jax.lax.map(
                lambda row: one_row(row, *shared), rows, batch_size=chunk if chunk > 1 else None
            )

        self._compiled = on_each_device(many_rows, self._mesh)

    def __call__(self, parameters: PyTree, *shared: PyTree, progress: bool | None = False) -> PyTree:
        parameters = _on_host(parameters)
        shared = jax.device_put(shared, NamedSharding(self._mesh, _EVERYWHERE))
        length = len(jax.tree.leaves(parameters)[0])
        results: list[np.ndarray] = []
        with Progress(progress) as shown:
            shown.begin("evaluating", length)
            for start in range(0, length, self._rows):
                count = min(self._rows, length - start)
                rows = np.minimum(np.arange(start, start + self._rows), length - 1)  # pad with the last
                sharded = jax.tree.map(lambda leaf, rows=rows: shard(leaf[rows], self._mesh), parameters)
                pieces, structure = jax.tree.flatten(gather(self._compiled(sharded, *shared)))
                results = results or [np.empty((length, *piece.shape[1:]), piece.dtype) for piece in pieces]
                for result, piece in zip(results, pieces, strict=True):
                    result[start : start + count] = piece[:count]
                shown.advance(count)
        return _with_keys(jax.tree.unflatten(structure, results))


def fitting_chunk(traced: ClosedJaxpr) -> int:
    """How many rows a device should take at once, given the function of one row."""
    room = _WORKING_SET.get(jax.default_backend(), _ACCELERATOR_WORKING_SET)
    most = max(room // largest_array(traced), 1)
    return 2 ** (most.bit_length() - 1)  # whole vectors


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _KeyData:
    """Typed random keys as plain integers, which NumPy can hold."""

    data: jax.Array
    kind: str = field(metadata={"static": True})


def _without_keys(tree: PyTree) -> PyTree:
    def plain(leaf: PyTree) -> PyTree:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _KeyData(jax.random.key_data(leaf), str(jax.random.key_impl(leaf)))
        return leaf

    return jax.tree.map(plain, tree)


def _with_keys(tree: PyTree) -> PyTree:
    def typed(leaf: PyTree) -> PyTree:
        return jax.random.wrap_key_data(leaf.data, impl=leaf.kind) if isinstance(leaf, _KeyData) else leaf

    return jax.tree.map(typed, tree, is_leaf=lambda node: isinstance(node, _KeyData))


def _on_host(tree: PyTree) -> PyTree:
    return jax.tree.map(np.asarray, _without_keys(tree))


def mesh_of(devices: Sequence[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


def on_each_device(function: Callable[..., PyTree], mesh: Mesh) -> jax.stages.Wrapped:
    """`function(rows, *shared)`, compiled once, with each device working alone on its share of the rows."""

    def spread(rows: PyTree, *shared: PyTree) -> PyTree:
        specs = (_ROWS, *(_EVERYWHERE for _ in shared))
        return jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_ROWS, check_vma=False)(
            rows, *shared
        )

    return jax.jit(spread)


def rows_over(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _ROWS)


def shard(rows: np.ndarray, mesh: Mesh) -> jax.Array:
    rows = rows.astype(jax.dtypes.canonicalize_dtype(rows.dtype), copy=False)
    return jax.make_array_from_callback(rows.shape, rows_over(mesh), lambda part: rows[part])


def gather(arrays: PyTree) -> PyTree:
    if jax.process_count() > 1:
        from jax.experimental import multihost_utils

        return multihost_utils.process_allgather(arrays, tiled=True)
    return jax.device_get(arrays)
