"""Compiled programs that outlive a fit, so that a like data set needs no tracing and no compiling.

A program is kept, in this process and on disk, under a digest of all that its code could depend on: the function,
its static values, the shapes of its arguments, the devices, JAX's settings, the source of gwjax and the versions
of the libraries. Code from anywhere else is never kept, since it may call further code that has changed.
"""

import dataclasses
import hashlib
import os
import platform
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jax
import jaxlib
import numpy as np

from gwjax.cache import PROGRAMS
from gwjax.inference import executables
from gwjax.runtime import cache_folder

#: The packages whose code is known from `_installation`.
_KNOWN_PACKAGES = ("gwjax", "jax", "jaxlib", "numpy", *sys.stdlib_module_names)
#: Those of JAX's settings that change the code made from a function.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_numpy_dtype_promotion",
    "jax_disable_most_optimizations",
    "jax_optimization_level",
)
_MOST_IN_MEMORY = 64
_Options = dict[str, str | int | bool]
_UNOPTIMISED: _Options = {"xla_backend_optimization_level": 0}

_in_memory: dict[str, Future[jax.stages.Compiled]] = {}
_lock = threading.Lock()


class Program:
    """Code that is being compiled on another thread, or was found among the programs compiled before.

    Making one returns as soon as it is traced, so make all the programs that a task needs before waiting for any.

    Args:
        lower: traces the function, and gives it the name that it is passed. It is not called if the code is found.
        identity: all that decides what `lower` gives: functions, pytree structures, shapes and other static values.
            None if the code must not be kept.
        devices: those on which it runs.
        is_small: it runs for less time than optimising its code would take.
    """

    def __init__(
        self,
        lower: Callable[[str], jax.stages.Lowered],
        identity: object,
        devices: Sequence[jax.Device],
        is_small: bool,
    ) -> None:
        options = _UNOPTIMISED if is_small else {}
        key = None if identity is None else _key((identity, options), devices)
        if key is None:
            self._future = _compile_in_background(lower("program"), options, file=None)
            return
        with _lock:
            future = _in_memory.pop(key, None)
            if future is None or (future.done() and future.exception()):
                future = _load_or_compile(key, lower, options, devices)
            self._future = _in_memory[key] = future  # as the most recently used
            if len(_in_memory) > _MOST_IN_MEMORY:
                del _in_memory[next(iter(_in_memory))]

    def wait(self) -> jax.stages.Compiled:
        """The code, once it is ready to run."""
        while not self._future.done():
            wait([self._future], timeout=0.1)  # on Windows, Ctrl-C cannot end a wait that has no limit
        return self._future.result()


def _load_or_compile(
    key: str, lower: Callable[[str], jax.stages.Lowered], options: _Options, devices: Sequence[jax.Device]
) -> Future[jax.stages.Compiled]:
    if (folder := cache_folder()) is None:
        return _compile_in_background(lower("program"), options, file=None)
    file = folder / PROGRAMS / key
    if (compiled := executables.load(file, devices)) is None:
        # Code that came from JAX's own cache is saved incomplete, so this has a name that JAX has never seen.
        return _compile_in_background(lower(f"program_{os.urandom(8).hex()}"), options, file)
    loaded: Future[jax.stages.Compiled] = Future()
    loaded.set_result(compiled)
    return loaded


def _compile_in_background(
    lowered: jax.stages.Lowered, options: _Options, file: Path | None
) -> Future[jax.stages.Compiled]:
    """The next program can be traced meanwhile. And XLA cannot be interrupted, but a thread that waits for it can."""
    future: Future[jax.stages.Compiled] = Future()
    uses_float64 = jax.config.jax_enable_x64

    def run() -> None:
        try:
            with jax.enable_x64(uses_float64):  # each thread has its own setting
                compiled = lowered.compile(options)
                if file:
                    executables.save(file, lowered, compiled)
            future.set_result(compiled)
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="gwjax compiler").start()
    return future


class _UnknownCodeError(Exception):
    """A function or class that may change while its name stays the same."""


def _key(identity: object, devices: Sequence[jax.Device]) -> str | None:
    """A digest of a program and its surroundings; None if any of its code cannot be identified."""
    try:
        described = list(_describe(identity))
    except _UnknownCodeError:
        return None
    surroundings = (
        [(device.id, device.device_kind, device.client.platform_version) for device in devices],
        [jax.config.values.get(name) for name in _SETTINGS],
        os.environ.get("XLA_FLAGS"),
        _installation(),
    )
    return hashlib.sha256(repr((described, surroundings)).encode()).hexdigest()


def _describe(value: object) -> Iterator[str]:
    """A static value in words, with the names of all the classes and functions that it holds."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        yield from _describe((value.node_data(), value.children()))
    elif isinstance(value, type):
        yield from map(_name_of, value.__mro__)
    elif callable(value) and hasattr(value, "__qualname__"):
        yield _name_of(value)
    elif isinstance(value, tuple | list | dict):
        yield f"{_name_of(type(value))} of {len(value)}"
        for entry in value.items() if isinstance(value, dict) else value:
            yield from _describe(entry)
    elif dataclasses.is_dataclass(value):
        yield from _describe(
            (type(value), [getattr(value, field.name) for field in dataclasses.fields(value)])
        )
    elif isinstance(value, np.ndarray):  # a long array's repr leaves out its middle
        yield repr((value.dtype, value.tolist()))
    elif " at 0x" in repr(value):
        raise _UnknownCodeError
    else:
        yield f"{_name_of(type(value))} {value!r}"


def _name_of(code: Callable[..., object]) -> str:
    module, name = getattr(code, "__module__", None) or "", code.__qualname__
    holds_values = "<" in name or hasattr(code, "__self__")  # a closure or a bound method
    if holds_values or module.partition(".")[0] not in _KNOWN_PACKAGES:
        raise _UnknownCodeError
    return f"{module}.{name}"


@cache
def _installation() -> tuple[str, ...]:
    source = hashlib.sha256()
    for folder, subfolders, names in os.walk(Path(__file__).parents[1]):
        subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
        for name in sorted(names):
            if name.endswith((".py", ".pyc")):
                with open(os.path.join(folder, name), "rb") as file:
                    source.update(file.read())
    imported = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    not_imported = _package_file("numpyro", "version.py"), _package_file("optax", "__init__.py")
    return source.hexdigest(), *imported, *not_imported, _processor()


def _package_file(package: str, name: str) -> str:
    """The file that states a package's version. Importing the package would take longer than a small fit does."""
    spec = find_spec(package)
    file = Path(spec.origin if spec and spec.origin else package).with_name(name)
    return file.read_text(encoding="utf-8") if file.is_file() else ""


def _processor() -> str:
    """The instructions that this CPU has: machines may share a home folder, but not each other's code."""
    try:
        with open("/proc/cpuinfo") as lines:
            return next(line for line in lines if line.startswith(("flags", "Features")))
    except (OSError, StopIteration):
        return f"{platform.machine()} {platform.node()}"
