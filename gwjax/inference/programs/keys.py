"""The name under which a compiled program is kept: a digest of all that its code could depend on."""

import dataclasses
import hashlib
import os
import platform
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jaxtyping import PyTree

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
        yield f"{module}.{name}"
        if module.partition(".")[0] not in _KNOWN_BY_VERSION:
            yield _source_digest(module)


def _source_digest(module: str) -> str:
    file = getattr(sys.modules.get(module), "__file__", None)
    try:
        return hashlib.sha256(Path(file or "").read_bytes()).hexdigest()
    except OSError:  # as in a notebook
        raise _UnknownCodeError from None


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
