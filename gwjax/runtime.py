"""JAX's settings: precision, devices and the compilation cache. A caller's own choices are left alone."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from numbers import Integral
from pathlib import Path
from typing import Literal

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache
from numpy.typing import ArrayLike, DTypeLike

from gwjax.cache import default_folder, prepare
from gwjax.errors import AccuracyWarning, InputError
from gwjax.messages import warning
from gwjax.writing import expand

Precision = Literal["float64", "float32"]


class _Default(int):
    """A default that can be told from the same number given as an argument."""


_FOUR_UNLESS_CHOSEN = _Default(4)
_SHORTEST_CACHED = "jax_persistent_cache_min_compile_time_secs"

_float32_chosen = False
_cache_folder: Path | None = None
_settings_before_cache: dict[str, object] = {}


def configure(
    *,
    precision: Precision = "float64",
    cpu_devices: int | None = _FOUR_UNLESS_CHOSEN,
    cache: bool | str | os.PathLike[str] = True,
) -> None:
    """Set JAX up for gwjax. Call it first, before any JAX array exists.

    A number of devices or a cache folder that you have given JAX yourself, in its configuration or in the
    environment, stays unless you name another here.

    Args:
        precision: "float32" is for TPUs, which have no 64-bit floats. It keeps about three digits of log p.
        cpu_devices: how many devices to split the CPU into, for chains and batches. None leaves it alone,
            as does a call made after JAX has started.
        cache: keep compiled code between runs: in `$GWJAX_CACHE` or `~/.cache/gwjax`, in the folder given,
            or (False) not at all. Each call trims the folder to 500 MB, or to `$GWJAX_CACHE_MB`.
    """
    global _float32_chosen
    if precision not in ("float64", "float32"):
        raise InputError(f"precision is {precision!r}; use 'float64' or 'float32'.")
    if cpu_devices is not None and (not isinstance(cpu_devices, Integral) or cpu_devices < 1):
        raise InputError(f"cpu_devices is {cpu_devices!r}; give a whole number, 1 or more, or None.")
    _float32_chosen = precision == "float32"
    jax.config.update("jax_enable_x64", not _float32_chosen)
    # Handing a call to another thread takes longer than a small likelihood does.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if cpu_devices is _FOUR_UNLESS_CHOSEN:
        split_cpu(cpu_devices)
    elif cpu_devices is not None:
        _set_cpu_devices(cpu_devices)

    _release_cache()
    if cache is True:
        if not jax.config.jax_compilation_cache_dir:
            _use_cache(default_folder())
    elif cache:
        _use_cache(expand(cache))


def split_cpu(devices: int) -> None:
    """Split the CPU into so many devices, unless their number has been chosen already."""
    in_flags = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.jax_num_cpu_devices < 1 and not in_flags:
        _set_cpu_devices(devices)


def _set_cpu_devices(devices: int) -> None:
    with contextlib.suppress(RuntimeError):  # JAX has started: its devices are fixed, and they will do
        jax.config.update("jax_num_cpu_devices", int(devices))


def cache_folder() -> Path | None:
    """The folder in which `configure` keeps compiled code. None if there is none, or JAX has the caller's own."""
    in_use = jax.config.jax_enable_compilation_cache and jax.config.jax_compilation_cache_dir
    return _cache_folder if in_use == str(_cache_folder) else None


def _use_cache(folder: Path) -> None:
    global _cache_folder
    if not jax.config.jax_enable_compilation_cache or not prepare(folder):
        return
    _cache_folder = folder.absolute()
    settings = {"jax_compilation_cache_dir": str(_cache_folder), _SHORTEST_CACHED: 0}
    _settings_before_cache.update({name: getattr(jax.config, name) for name in settings})
    _update_cache_settings(settings)


def _release_cache() -> None:
    """Undo `_use_cache`, unless the caller has since given JAX another folder."""
    global _cache_folder
    if _cache_folder and jax.config.jax_compilation_cache_dir == str(_cache_folder):
        _update_cache_settings(_settings_before_cache)
    _cache_folder = None


def _update_cache_settings(settings: Mapping[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX would otherwise keep to the first folder that it used


def precision_of(values: np.ndarray) -> Precision:
    """The precision in which results were computed, so that later work on them can `configure` the same."""
    return "float32" if values.dtype == np.float32 else "float64"


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """The context (or decorator) for every fit and analysis: float64, unless `configure` chose float32.

    Matrix products keep all their digits, which an accelerator would round to as few as three, and a seed
    means the same whatever kind of random key the caller prefers.
    """
    with (
        jax.enable_x64(not _float32_chosen),
        jax.default_matmul_precision("highest"),
        jax.default_prng_impl("threefry2x32"),
    ):
        yield


def warn_if_float32(dtype: DTypeLike) -> None:
    if dtype == np.float32 and not _float32_chosen:
        warnings.warn(
            warning(
                "float32_unchosen",
                "JAX is computing in float32, which keeps only about three digits of a log-probability.",
                "Call gwjax.configure() first for float64, or gwjax.configure(precision='float32') if you mean it.",
            ),
            AccuracyWarning,
            stacklevel=4,
        )


def concrete(value: ArrayLike) -> np.ndarray | None:
    """The value as a NumPy array, or None while `jit` or `vmap` is tracing it."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()  # under a plain `grad` the value is known
    return None if value is None else np.asarray(value)
