"""Compiled programs that outlive a fit.

Sending an array to several devices, or collecting one, takes a fifth of a millisecond however small it is. A
sampler makes many short calls, so it would spend most of its time on that.
"""

import dataclasses
import hashlib
import math
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from gwjax.cache import PROGRAMS
from gwjax.inference import executables as store
from gwjax.pytrees import pytree, static
from gwjax.runtime import cache_folder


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


# Those of JAX's settings that change the code made from a function.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_numpy_dtype_promotion",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
)
_KNOWN_BY_VERSION = ("gwjax", "jax", "jaxlib", "numpy", *sys.stdlib_module_names)


class _UnknownCodeError(Exception):
    """A function or class whose code cannot be told from another's of the same name."""


def key_of(
    function: Callable[..., PyTree],
    arguments: PyTree,
    static: Mapping[str, object],
    devices: Sequence[jax.Device],
) -> str | None:
    """A digest of a program's code, layout and surroundings; None if its code cannot be identified."""
    leaves, structure = jax.tree.flatten(arguments)
    try:
        described = [*_of_value(function), *_of_value(dict(static)), *_of_structure(structure)]
    except _UnknownCodeError:
        return None
    facts = (
        described,
        [(leaf.shape, str(leaf.dtype)) for leaf in leaves],
        [(device.id, device.device_kind, device.client.platform_version) for device in devices],
        [jax.config.values.get(name) for name in _SETTINGS],
        os.environ.get("XLA_FLAGS"),
        _installation(),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _of_structure(structure: jax.tree_util.PyTreeDef) -> Iterator[str]:
    children = structure.children()
    yield f"{len(children)} children"
    yield from _of_value(structure.node_data())
    for child in children:
        yield from _of_structure(child)


def _of_value(value: object) -> Iterator[str]:
    """A static value in words, with the source of any code that it holds."""
    if isinstance(value, type) or (callable(value) and hasattr(value, "__qualname__")):
        yield from _of_code(value)
    elif isinstance(value, tuple | list | dict):
        yield from _of_code(type(value))
        yield f"{len(value)} entries"
        for entry in value.items() if isinstance(value, dict) else value:
            yield from _of_value(entry)
    elif dataclasses.is_dataclass(value):
        yield from _of_code(type(value))
        for field in dataclasses.fields(value):
            yield from _of_value(getattr(value, field.name))
    elif isinstance(value, np.ndarray):  # a long array's repr leaves out its middle
        yield repr((value.dtype, value.tolist()))
    elif " at 0x" in repr(value):
        raise _UnknownCodeError
    else:
        yield from _of_code(type(value))
        yield repr(value)


def _of_code(code: object) -> Iterator[str]:
    for part in code.__mro__ if isinstance(code, type) else (code,):
        module, name = part.__module__, getattr(part, "__qualname__", "")
        if "<" in name or hasattr(part, "__self__"):  # a closure or a bound method holds values of its own
            raise _UnknownCodeError
        if module.partition(".")[0] not in _KNOWN_BY_VERSION:  # it may call any other code, which may change
            raise _UnknownCodeError
        yield f"{module}.{name}"


@cache
def _installation() -> tuple[str, ...]:
    source = hashlib.sha256()
    for folder, subfolders, names in os.walk(Path(__file__).parents[2]):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(names):
            if name.endswith((".py", ".pyc")):
                with open(os.path.join(folder, name), "rb") as file:
                    source.update(file.read())
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__, _numpyro_version()
    return source.hexdigest(), *versions, _processor()


def _numpyro_version() -> str:
    """Read from its file, since importing NumPyro takes longer than a small fit does."""
    spec = find_spec("numpyro")
    file = Path(spec.origin if spec and spec.origin else "numpyro").with_name("version.py")
    return file.read_text() if file.is_file() else ""


def _processor() -> str:
    """The instructions that this CPU has: machines may share a home folder, but not each other's code."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"


_MOST_KEPT = 48
_ROWS, _EVERYWHERE = PartitionSpec("rows"), PartitionSpec()

_kept: dict[str, Future[jax.stages.Compiled]] = {}
_lock = threading.Lock()


class Program:
    """`function(shared, *arguments, **static)`, compiled once for every `shared` of the same layout.

    Making one returns once the function is traced, or at once if its code is kept in this process or on
    disk. It compiles on a thread, so make all the programs that a task needs before calling any.

    Args:
        function: defined at the top of its module, and depending on nothing but its arguments.
        shared: a pytree that every call gets, such as a model's `density`.
        examples: further arguments, of the shapes and dtypes that the calls will have.
        portable: False if `shared` holds a user's own code, which is then compiled afresh and never kept.
        devices: share the further arguments among these along their leading axis, each device working alone
            on its rows, and join the results likewise. By default, the first device does everything.
        **static: keywords that are compiled in.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        shared: PyTree,
        *examples: PyTree,
        portable: bool = True,
        devices: Sequence[jax.Device] | None = None,
        **static: object,
    ) -> None:
        self._devices = list(devices or jax.local_devices()[:1])
        self._mesh = Mesh(np.array(self._devices), ("rows",))
        self._dtypes = [_shape_of(leaf).dtype for leaf in jax.tree.leaves(examples)]
        shapes = jax.tree.map(_shape_of, (shared, examples))
        key = key_of(function, shapes, static, self._devices) if portable else None
        folder = cache_folder()
        self._file = folder / PROGRAMS / key if folder and key else None
        self._compiled = _remembered(key, partial(self._start, function, shapes, static))
        self._shared = jax.device_put(jax.tree.leaves(shared), self._placement(_EVERYWHERE))

    def __call__(self, *arguments: PyTree) -> PyTree:
        """The function's result, as NumPy arrays."""
        given = zip(jax.tree.leaves(arguments), self._dtypes, strict=True)
        leaves = [np.asarray(leaf, dtype) for leaf, dtype in given]
        if len(self._devices) == 1:
            return jax.tree.map(np.asarray, self.wait()(self._shared, leaves))
        packed = self.wait()(self._shared, jax.tree.leaves(pack(leaves, len(self._devices))))
        return unpack(jax.tree.map(np.asarray, packed))

    def wait(self) -> jax.stages.Compiled:
        """Return when the code is ready to run."""
        while not self._compiled.done():
            wait([self._compiled], timeout=0.1)  # on Windows, Ctrl-C cannot end a wait that has no limit
        return self._compiled.result()

    def _placement(self, spec: PartitionSpec) -> NamedSharding:
        return NamedSharding(self._mesh, spec)

    def _start(
        self, function: Callable[..., PyTree], shapes: PyTree, static: dict[str, object]
    ) -> Future[jax.stages.Compiled]:
        entry = store.read(self._file) if self._file else None
        if entry and (compiled := store.load(entry, self._devices)):
            loaded: Future[jax.stages.Compiled] = Future()
            loaded.set_result(compiled)
            return loaded
        return _in_background(partial(_compile, self._lowered(function, shapes, static), self._file))

    def _lowered(
        self, function: Callable[..., PyTree], shapes: PyTree, static: dict[str, object]
    ) -> jax.stages.Lowered:
        shared_structure, structure = map(jax.tree.structure, shapes)
        shared, arguments = map(jax.tree.leaves, shapes)

        def flat(shared: list[jax.Array], arguments: list[jax.Array]) -> PyTree:
            return function(
                jax.tree.unflatten(shared_structure, shared),
                *jax.tree.unflatten(structure, arguments),
                **static,
            )

        specs, whole = (_EVERYWHERE, _EVERYWHERE), flat
        if len(self._devices) > 1:
            specs = (_EVERYWHERE, _ROWS)
            blank = [np.zeros(argument.shape, argument.dtype) for argument in arguments]
            arguments, packing = jax.tree.flatten(pack(blank, len(self._devices)))

            def on_one_device(shared: list[jax.Array], arrays: list[jax.Array]) -> Packed:
                return pack(flat(shared, unpack(jax.tree.unflatten(packing, arrays))), 1)

            whole = jax.shard_map(  # type: ignore[assignment]
                on_one_device, mesh=self._mesh, in_specs=specs, out_specs=_ROWS, check_vma=False
            )
        # Code that came from JAX's own cache is saved incomplete, so what will be saved has a name never seen.
        whole.__name__ = f"{function.__name__}_{os.urandom(8).hex()}" if self._file else function.__name__
        return jax.jit(whole, in_shardings=tuple(map(self._placement, specs))).lower(shared, arguments)


def _shape_of(leaf: jax.typing.ArrayLike) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(np.shape(leaf), jax.dtypes.canonicalize_dtype(np.result_type(leaf)))


def _remembered(
    key: str | None, start: Callable[[], Future[jax.stages.Compiled]]
) -> Future[jax.stages.Compiled]:
    if key is None:
        return start()
    with _lock:
        known = _kept.pop(key, None)
        if known is None or (known.done() and known.exception()):
            known = start()
        _kept[key] = known  # as the most recently used
        if len(_kept) > _MOST_KEPT:
            del _kept[next(iter(_kept))]
        return known


def _compile(lowered: jax.stages.Lowered, file: Path | None) -> jax.stages.Compiled:
    compiled = lowered.compile()
    if file:
        store.write(file, compiled, calls_lapack="@lapack_" in lowered.as_text())
    return compiled


def _in_background(work: Callable[[], jax.stages.Compiled]) -> Future[jax.stages.Compiled]:
    """XLA cannot be interrupted, but a thread that waits for it can."""
    future: Future[jax.stages.Compiled] = Future()
    uses_float64 = jax.config.jax_enable_x64

    def run() -> None:
        try:
            with jax.enable_x64(uses_float64):  # each thread has its own setting
                future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="gwjax compiler").start()
    return future
