"""One function at many rows of arguments, in bounded memory and on every device.

`Batched` is the only place where work is shared among devices. A row may be a draw, a proposal, the state of an
optimiser or a whole chain. Rows are dealt to the devices in turn, and each device loops over its own in *chunks*,
which it vectorises. Where a row lands depends on its number alone, so a result is the same to the last digit in
every run.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int, PyTree

from gwjax.errors import InputError
from gwjax.inference.compile import Program
from gwjax.inference.progress import Progress
from gwjax.kernels import largest_array
from gwjax.pytrees import pytree, static

Result = TypeVar("Result")

#: How many numbers the largest array of a chunk may hold on a CPU, which is fastest within its cache.
_CPU_CHUNK_NUMBERS = 2**16
#: On another device, that array may take this share of the memory. A gradient keeps dozens of its like at once.
_SHARE_OF_MEMORY = 1 / 128
_BYTES_IF_UNKNOWN = 8e9
#: Ctrl-C and the display of progress must wait for a call to return.
_CHUNKS_PER_CALL = 32
_BY_ROW, _EVERYWHERE = PartitionSpec("rows"), PartitionSpec()


def batch_evaluate(
    function: Callable[[PyTree], PyTree],
    parameters: PyTree,
    *,
    chunk_size: int | None = None,
    progress: bool | None = None,
    local: bool = False,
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
        local: use only this process's devices, and so wait for no other process.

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

    def one_row(_: None, row: PyTree) -> PyTree:
        return without_keys(function(with_keys(row)))

    rows, length = jax.tree.map(np.asarray, without_keys(parameters)), shapes[0][0]
    example = take(rows, 0)
    devices = jax.local_devices() if local else jax.devices()
    per_device = math.ceil(length / len(devices))
    chunk = min(chunk_size or _largest_chunk(jax.jit(one_row).trace(None, example)), per_device)
    capacity = chunk * min(math.ceil(per_device / chunk), _CHUNKS_PER_CALL)
    batched = Batched(one_row, None, example, capacity=capacity, chunk=chunk, devices=devices, keep=False)
    with Progress(progress) as shown:
        shown.begin("evaluating", length)
        return with_keys(batched(rows, shown))


#: For gwjax's own analyses and plots, which one process of several may call alone.
evaluate_locally = partial(batch_evaluate, local=True)


class Batched:
    """`function(shared, row, **constants)`, compiled once for any number of rows and any `shared` of the same layout.

    It compiles on another thread, and the code is kept for later runs (see `compile`).

    Args:
        function: to be kept, it must be defined at the top of a module, and depend only on its arguments.
        shared: a pytree that every row gets, such as a model's `density`.
        example: one row, a pytree of arrays, for its shapes and dtypes.
        capacity: the most rows that a device takes in one call of the compiled code.
        chunk: how many of them it vectorises; a divisor of `capacity`.
        fit_chunk: reduce `chunk`, which must then be a power of two, to what suits the device's memory.
        devices: by default, all those of this process.
        keep: False if `shared` leads to code from outside gwjax.
        is_small: it runs for less time than optimising its code would take.
        constants: keywords that are compiled in.

    Attributes:
        rows_per_call: lower it if rows are slow, so that Ctrl-C is not kept waiting.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        shared: PyTree,
        example: PyTree,
        *,
        capacity: int,
        chunk: int = 1,
        fit_chunk: bool = False,
        devices: Sequence[jax.Device] | None = None,
        keep: bool = True,
        is_small: bool = False,
        constants: Mapping[str, object] | None = None,
    ) -> None:
        devices, constants = devices or jax.local_devices(), dict(constants or {})
        self._mesh, self._capacity = Mesh(np.array(devices), ("rows",)), capacity
        self.rows_per_call = capacity * len(devices)
        self._dtypes = [_shape_of(leaf).dtype for leaf in jax.tree.leaves(example)]
        shapes, structure = jax.tree.flatten(jax.tree.map(_shape_of, (shared, example)))
        self._shared = jax.device_put(jax.tree.leaves(shared), NamedSharding(self._mesh, _EVERYWHERE))

        def lower(name: str) -> jax.stages.Lowered:
            # The arguments are plain lists, since the classes of a kept program's arguments would be saved with it.
            packed, counts = self._deal([np.asarray(leaf)[None] for leaf in jax.tree.leaves(example)])
            arrays, packing = jax.tree.flatten(packed)

            def on_one_device(leaves: list[Array], arrays: list[Array], count: Int[Array, "1"]) -> _Packed:
                def of_row(row: _Packed) -> _Packed:
                    arguments = jax.tree.unflatten(structure, [*leaves, *row.unpack()])
                    return _Packed.of(jax.tree.map(jnp.asarray, function(*arguments, **constants)), axes=0)

                return _map_first(of_row, jax.tree.unflatten(packing, arrays), count[0], chunk, fit_chunk)

            specs = _EVERYWHERE, _BY_ROW, _BY_ROW
            whole = jax.shard_map(
                on_one_device, mesh=self._mesh, in_specs=specs, out_specs=_BY_ROW, check_vma=False
            )
            whole.__name__ = name
            shardings = tuple(NamedSharding(self._mesh, spec) for spec in specs)
            rows = jax.tree.map(_shape_of, (arrays, counts))
            return jax.jit(whole, in_shardings=shardings).lower(self._shared, *rows)

        layout = [(shape.shape, shape.dtype.name) for shape in shapes]
        identity = (
            function,
            constants,
            structure,
            repr(layout),
            capacity,
            chunk,
            fit_chunk and chunk_numbers(),
        )
        self.program = Program(lower, identity if keep else None, devices, is_small)

    def __call__(self, rows: PyTree, progress: Progress | None = None) -> PyTree:
        """The results [rows, ...] of some rows [rows, ...], as NumPy arrays."""
        leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(rows)]
        pieces = []
        for start in range(0, len(leaves[0]), self.rows_per_call):
            some = [leaf[start : start + self.rows_per_call] for leaf in leaves]
            pieces.append(self._call(some))
            if progress:
                progress.advance(len(some[0]))
        return pieces[0] if len(pieces) == 1 else concatenated(pieces)

    def _call(self, leaves: list[np.ndarray]) -> PyTree:
        packed, counts = self._deal(leaves)
        arguments = jax.tree.leaves(packed), counts
        if self._mesh.is_multi_process:
            from jax.experimental import multihost_utils

            results = self.program.wait()(self._shared, *jax.tree.map(self._shard, arguments))
            results = multihost_utils.process_allgather(results, tiled=True)
        else:
            results = self.program.wait()(self._shared, *arguments)
        turn, device = np.divmod(np.arange(len(leaves[0])), self._mesh.size)
        places = device * self._capacity + turn
        return jax.tree.map(lambda array: np.asarray(array)[places], results).unpack()

    def _deal(self, leaves: list[np.ndarray]) -> tuple["_Packed", np.ndarray]:
        """Each device's rows, filled up with copies of the last, and how many of them are real."""
        numbers = np.arange(self._capacity * self._mesh.size).reshape(self._capacity, -1).T
        packed = _Packed.of([np.asarray(*pair) for pair in zip(leaves, self._dtypes, strict=True)], axes=1)
        places = np.minimum(numbers, len(leaves[0]) - 1).ravel()
        counts = (numbers < len(leaves[0])).sum(axis=1, dtype=np.int32)
        return jax.tree.map(lambda array: array[places], packed), counts

    def _shard(self, rows: np.ndarray) -> Array:
        sharding = NamedSharding(self._mesh, _BY_ROW)
        return jax.make_array_from_callback(rows.shape, sharding, lambda part: rows[part])


def concatenated(pieces: Sequence[Result], axis: int = 0) -> Result:
    """Pytrees of NumPy arrays, joined along an axis."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *pieces)


def take(rows: Result, places: object) -> Result:
    """A pytree with each array indexed alike."""
    return jax.tree.map(lambda array: array[places], rows)


def is_cpu() -> bool:
    return jax.default_backend() == "cpu"


def chunk_numbers() -> int:
    """How many numbers the largest array of a chunk may hold on this kind of device; a power of two."""
    if is_cpu():
        return _CPU_CHUNK_NUMBERS
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", _BYTES_IF_UNKNOWN)
    return power_of_two_within(memory * _SHARE_OF_MEMORY / 8)


def power_of_two_within(limit: float) -> int:
    """The largest that is at most `limit`, or else 1."""
    return 2 ** (max(int(limit), 1).bit_length() - 1)


def _largest_chunk(one_row: jax.stages.Traced) -> int:
    return power_of_two_within(chunk_numbers() / largest_array(one_row.jaxpr))


def _map_first(
    function: Callable[[PyTree], PyTree], rows: PyTree, count: Int[Array, ""], chunk: int, fit_chunk: bool
) -> PyTree:
    """As `lax.map`, but for the first `count` rows only. The other results are left as zeros."""
    capacity = len(jax.tree.leaves(rows)[0])
    one_row = jax.jit(function)  # so that it is traced only once
    traced = one_row.trace(take(rows, 0))
    if fit_chunk:
        chunk = min(chunk, _largest_chunk(traced))

    def of_chunk(some: PyTree) -> PyTree:
        if chunk > 1:
            return jax.vmap(one_row)(some)
        return jax.tree.map(lambda result: result[None], one_row(take(some, 0)))

    def fill(number: Int[Array, ""], results: PyTree) -> PyTree:
        start = number * chunk
        new = of_chunk(jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, start, chunk), rows))
        return jax.tree.map(
            partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=0), results, new
        )

    if chunk == capacity:
        return of_chunk(rows)
    empty = jax.tree.map(lambda result: jnp.zeros((capacity, *result.shape), result.dtype), traced.out_info)
    return jax.lax.fori_loop(0, (count + chunk - 1) // chunk, fill, empty)


def _shape_of(leaf: jax.typing.ArrayLike) -> jax.ShapeDtypeStruct:
    dtype = leaf.dtype if isinstance(leaf, jax.Array) else np.result_type(leaf)
    return jax.ShapeDtypeStruct(np.shape(leaf), jax.dtypes.canonicalize_dtype(dtype))


@pytree
class _Packed:
    """A pytree of arrays [rows, ...] as one array [rows, numbers] for each dtype.

    Sending an array to several devices, or collecting one, takes a fifth of a millisecond however small it is. A
    sampler or an optimiser makes many short calls, and would spend most of its time on that.
    """

    arrays: dict[str, np.ndarray | Array]
    structure: jax.tree_util.PyTreeDef = static()
    #: The dtype of each leaf, and the shape of one row of it.
    layout: tuple[tuple[str, tuple[int, ...]], ...] = static()

    @classmethod
    def of(cls, tree: PyTree, axes: int) -> "_Packed":
        """Of many rows, in NumPy, if `axes` is 1; of a single row, in JAX, if it is 0."""
        leaves, structure = jax.tree.flatten(tree)
        layout = tuple((str(leaf.dtype), leaf.shape[axes:]) for leaf in leaves)
        by_dtype: dict[str, list[np.ndarray]] = {}
        for leaf, (dtype, shape) in zip(leaves, layout, strict=True):
            by_dtype.setdefault(dtype, []).append(leaf.reshape(*leaf.shape[:axes], math.prod(shape)))
        join = np.concatenate if axes else jnp.concatenate
        return cls({dtype: join(pieces, axis=-1) for dtype, pieces in by_dtype.items()}, structure, layout)

    def unpack(self) -> PyTree:
        starts, leaves = dict.fromkeys(self.arrays, 0), []
        for dtype, shape in self.layout:
            piece = self.arrays[dtype][..., starts[dtype] : starts[dtype] + math.prod(shape)]
            leaves.append(piece.reshape((*piece.shape[:-1], *shape)))
            starts[dtype] += math.prod(shape)
        return self.structure.unflatten(leaves)


@pytree
class _KeyData:
    """Typed random keys as plain integers, which NumPy can hold."""

    data: Array
    kind: str = static()


def without_keys(tree: PyTree) -> PyTree:
    def plain(leaf: PyTree) -> PyTree:
        if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _KeyData(jax.random.key_data(leaf), str(jax.random.key_impl(leaf)))
        return leaf

    return jax.tree.map(plain, tree)


def with_keys(tree: PyTree) -> PyTree:
    def typed(leaf: PyTree) -> PyTree:
        return jax.random.wrap_key_data(leaf.data, impl=leaf.kind) if isinstance(leaf, _KeyData) else leaf

    return jax.tree.map(typed, tree, is_leaf=lambda node: isinstance(node, _KeyData))
