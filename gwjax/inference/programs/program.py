"""A function compiled in the background, or found among those compiled before."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from gwjax.cache import PROGRAMS
from gwjax.inference.programs import store
from gwjax.inference.programs.keys import key_of
from gwjax.inference.programs.packing import Packed, pack, unpack
from gwjax.runtime import cache_folder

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
