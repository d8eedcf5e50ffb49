"""JAX's settings: precision, devices and the compilation cache."""

import contextlib
import os
import warnings
from pathlib import Path
from typing import Any, Literal

import jax
import numpy as np
from numpy.typing import NDArray

from gwjax.errors import AccuracyWarning, InputError

_float32_chosen = False


def configure(
    *,
    precision: Literal["float64", "float32"] = "float64",
    cpu_devices: int | None = 4,
    cache: bool | str | os.PathLike[str] = True,
) -> None:
    """Set JAX up for gwjax. Call it first, before any JAX array exists.

    Args:
        precision: "float32" is for TPUs, which have no 64-bit floats. It keeps about three digits of log p.
        cpu_devices: how many devices to split the CPU into, for chains and batches. None leaves it alone,
            as does a call made after JAX has started.
        cache: keep compiled code between runs: in `$GWJAX_CACHE` or `~/.cache/gwjax`, in the folder given,
            or (False) not at all.
    """
    global _float32_chosen
    if precision not in ("float64", "float32"):
        raise InputError(f"precision is {precision!r}; use 'float64' or 'float32'.")
    _float32_chosen = precision == "float32"
    jax.config.update("jax_enable_x64", not _float32_chosen)
    # Handing a call to another thread takes longer than a small likelihood does.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if cpu_devices is not None:
        split_cpu(cpu_devices)
    if cache:
        _use_cache(_default_cache() if cache is True else Path(cache))


def split_cpu(devices: int) -> None:
    with contextlib.suppress(RuntimeError):  # JAX has started: its devices are fixed, and they will do
        jax.config.update("jax_num_cpu_devices", devices)


def _default_cache() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("GWJAX_CACHE") or Path(home) / "gwjax")


def _use_cache(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # a read-only home costs compile time, nothing else
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def full_precision() -> Any:
    """A context (or decorator) in which JAX uses float64, unless `configure` chose float32."""
    return jax.enable_x64(not _float32_chosen)


def warn_if_float32(dtype: Any) -> None:
    if dtype == np.float32 and not _float32_chosen:
        warnings.warn(
            "JAX is computing in float32, which keeps only about three digits of a log-probability. Call "
            "gwjax.configure() first for float64, or gwjax.configure(precision='float32') if you mean it.",
            AccuracyWarning,
            stacklevel=4,
        )


def concrete(value: Any) -> NDArray[Any] | None:
    """The value as a NumPy array, or None while `jit` or `vmap` is tracing it."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()  # under a plain `grad` the value is known
    return None if value is None else np.asarray(value)
