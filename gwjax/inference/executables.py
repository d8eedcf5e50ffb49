"""Compiled code on disk: the one use of `jax.experimental.serialize_executable`, which is not a stable interface.

JAX's own cache is keyed by the traced program, so it spares the compiling but neither the tracing nor the imports
that tracing needs. Loading an executable directly spares all three, which halves the time of a second fit of MERS.

If the interface changes, `load` and `save` do nothing, and every fit compiles as if the cache were empty. A test
calls `serialize` and `deserialize` without that guard, and fails.
"""

import contextlib
import hashlib
import os
import pickle
import stat
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

from gwjax.writing import atomic

_DIGEST_BYTES = hashlib.sha256().digest_size


def serialize(lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> bytes:
    from jax.experimental import serialize_executable

    return pickle.dumps((serialize_executable.serialize(compiled), "@lapack_" in lowered.as_text()))


def deserialize(content: bytes, devices: Sequence[jax.Device]) -> jax.stages.Compiled:
    from jax.experimental import serialize_executable

    (code, inputs, outputs), calls_lapack = pickle.loads(content)
    if calls_lapack:
        # JAX links LAPACK only when it lowers a call to it, and without that the loaded code would crash.
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    return serialize_executable.deserialize_and_load(code, inputs, outputs, devices[0].client, devices)


def save(file: Path, lowered: jax.stages.Lowered, compiled: jax.stages.Compiled) -> None:
    """Keep a program if possible: a full disk, or code that cannot be saved, only costs time later."""
    with contextlib.suppress(Exception), atomic(file) as draft:
        content = serialize(lowered, compiled)
        file.unlink(missing_ok=True)  # or the draft would take on its permissions
        draft.touch(mode=0o600, exist_ok=False)
        draft.write_bytes(hashlib.sha256(content).digest() + content)


def load(file: Path, devices: Sequence[jax.Device]) -> jax.stages.Compiled | None:
    """The program in `file`; None if it is missing or damaged, or if someone else could have written it."""
    try:
        with file.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            digest, content = stream.read(_DIGEST_BYTES), stream.read()
        if hashlib.sha256(content).digest() != digest:
            return None
        compiled = deserialize(content, devices)
    except Exception:  # unpickling can raise almost anything, and compiling again is always possible
        return None
    with contextlib.suppress(OSError):
        os.utime(file)  # the cache drops what was least recently used
    return compiled


def _is_private(status: os.stat_result) -> bool:
    """An entry is code, so only the user's own are loaded."""
    if not hasattr(os, "getuid"):  # Windows guards a user's folders in its own way
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
