"""One function at many parameters, in bounded memory and on every device."""

import sys
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from tqdm import tqdm

from gwjax.errors import InputError
from gwjax.kernels import largest_array

# How many numbers the largest array of one vectorised step may hold: a CPU is fastest within its cache.
_WORKING_SET = {"cpu": 2**16}
_ACCELERATOR_WORKING_SET = 2**24
_STEPS_PER_CALL = 32
_ROWS = PartitionSpec("rows")


def batch_evaluate(
    function: Callable[[Any], Any],
    parameters: Any,
    *,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Any:
    """`function` at each entry along the leading axis of `parameters`, stacked into NumPy arrays.

    The result is that of `jax.vmap(function)(parameters)`, but the batch is worked through in chunks, each
    shared among all of JAX's devices, so memory does not grow with its length. With several processes, each
    passes the same parameters and gets the whole result.

    Args:
        function: takes one entry of `parameters`, and returns an array or a pytree of them.
        parameters: an array, or a pytree (such as a dict or tuple) of arrays of one length.
        chunk_size: how many entries a device takes at once; by default, chosen from the function's own arrays.
        progress: show a progress bar. By default, one appears on a terminal if the run is long.

    Example:
        >>> batch_evaluate(lambda p: p["a"] * p["b"], {"a": np.arange(3), "b": np.arange(3)}).tolist()
        [0, 1, 4]
    """
    if isinstance(parameters, list) and all(np.isscalar(entry) for entry in parameters):
        parameters = np.asarray(parameters)
    leaves, structure = jax.tree.flatten(parameters)
    leaves = [np.asarray(leaf) for leaf in leaves]
    lengths = {leaf.shape[:1] for leaf in leaves}
    if len(lengths) != 1 or lengths & {(), (0,)}:
        raise InputError(
            f"parameters has arrays of shapes {[leaf.shape for leaf in leaves]}; they must share one leading "
            "axis, of length 1 or more."
        )
    if chunk_size is not None and (not isinstance(chunk_size, int) or chunk_size < 1):
        raise InputError(f"chunk_size is {chunk_size!r}; it must be a whole number, 1 or more.")
    example = jax.tree.unflatten(structure, [leaf[0] for leaf in leaves])
    batched = Batched(function, example, len(leaves[0]), chunk_size)
    return batched(jax.tree.unflatten(structure, leaves), progress)


class Batched:
    """A function compiled for one size of call, suited to batches of about `length`, but taking any."""

    def __init__(
        self, function: Callable[[Any], Any], example: Any, length: int, chunk_size: int | None = None
    ) -> None:
        self._mesh = mesh_of(jax.devices())
        share = -(-length // self._mesh.size)
        if chunk_size is None:
            room = _WORKING_SET.get(jax.default_backend(), _ACCELERATOR_WORKING_SET)
            most = max(room // largest_array(jax.make_jaxpr(function)(example)), 1)
            chunk_size = 2 ** (most.bit_length() - 1)  # whole vectors
        chunk_size = min(chunk_size, share)
        calls = -(-share // (chunk_size * _STEPS_PER_CALL))
        self._rows = -(-share // (chunk_size * calls)) * chunk_size * self._mesh.size
        self._compiled = _compile(function, chunk_size, self._mesh)

    def __call__(self, parameters: Any, progress: bool | None = False) -> Any:
        length = len(jax.tree.leaves(parameters)[0])
        results = None
        with progress_bar(length, "evaluating", progress, delay=0 if progress else 2) as bar:
            for start in range(0, length, self._rows):
                count = min(self._rows, length - start)
                rows = np.minimum(np.arange(start, start + self._rows), length - 1)  # pad with the last
                answer = self._compiled(
                    jax.tree.map(lambda leaf, rows=rows: shard(leaf[rows], self._mesh), parameters)
                )
                pieces, structure = jax.tree.flatten(gather(answer))
                results = results or [np.empty((length, *piece.shape[1:]), piece.dtype) for piece in pieces]
                for result, piece in zip(results, pieces, strict=True):
                    result[start : start + count] = piece[:count]
                bar.update(count)
        return jax.tree.unflatten(structure, results or [])


@lru_cache(maxsize=8)
def _compile(function: Callable[[Any], Any], chunk_size: int, mesh: Mesh) -> Any:
    return on_each_device(
        lambda rows: jax.lax.map(function, rows, batch_size=chunk_size if chunk_size > 1 else None), mesh
    )


def mesh_of(devices: Sequence[Any]) -> Mesh:
    return Mesh(np.array(devices), ("rows",))


def on_each_device(function: Callable[..., Any], mesh: Mesh) -> Any:
    """`function`, compiled once, with each device working alone on its share of the leading axis."""
    return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=_ROWS, out_specs=_ROWS, check_vma=False))


def rows_over(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _ROWS)


def shard(rows: Any, mesh: Mesh) -> jax.Array:
    rows = rows.astype(jax.dtypes.canonicalize_dtype(rows.dtype), copy=False)
    return jax.make_array_from_callback(rows.shape, rows_over(mesh), lambda part: rows[part])


def gather(arrays: Any) -> Any:
    if jax.process_count() > 1:
        return multihost_utils.process_allgather(arrays, tiled=True)
    return jax.device_get(arrays)


def progress_bar(total: int, label: str, wanted: bool | None, delay: float = 0) -> Any:
    """A bar on standard error; unless asked for or refused, only where a person is watching."""
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    return tqdm(
        total=total, desc=label, disable=not (watched if wanted is None else wanted), delay=delay, leave=False
    )
