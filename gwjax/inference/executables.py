"""Compiled programs on disk. An entry is code, so only the user's own are ever loaded."""

import contextlib
import hashlib
import os
import pickle
import stat
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from gwjax.writing import atomic

_DIGEST_BYTES = 32


class Entry(NamedTuple):
    """What `serialize_executable` needs, and whether the code calls LAPACK."""

    code: bytes
    inputs: jax.tree_util.PyTreeDef
    outputs: jax.tree_util.PyTreeDef
    calls_lapack: bool


def read(file: Path) -> Entry | None:
    """The entry in `file`; None if it is missing or damaged, or if someone else could have written it."""
    try:
        with file.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            digest, content = stream.read(_DIGEST_BYTES), stream.read()
        if hashlib.sha256(content).digest() != digest:
            return None
        entry = pickle.loads(content)
    except Exception:  # unpickling can raise almost anything, and compiling again is always possible
        return None
    with contextlib.suppress(OSError):
        os.utime(file)  # the cache drops what was least recently used
    return entry


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows guards a user's folders in its own way
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def load(entry: Entry, devices: Sequence[jax.Device]) -> jax.stages.Compiled | None:
    """The entry as a program on `devices`; None if JAX will not have it."""
    if (
        entry.calls_lapack
    ):  # JAX links LAPACK only when it lowers a call, and without that the code would crash
        jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
    try:
        return serialize_executable.deserialize_and_load(
            entry.code, entry.inputs, entry.outputs, devices[0].client, devices
        )
    except Exception:
        return None


def write(file: Path, compiled: jax.stages.Compiled, calls_lapack: bool) -> None:
    """Keep a program if possible: a full disk, or code that cannot be saved, only costs time later."""
    with contextlib.suppress(Exception), atomic(file) as draft:
        content = pickle.dumps(Entry(*serialize_executable.serialize(compiled), calls_lapack))  # type: ignore[call-arg]
        file.unlink(missing_ok=True)  # or the draft would take on its permissions
        draft.touch(mode=0o600, exist_ok=False)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
