"""The folder of compiled code: where it is, and keeping it small and sound.

JAX's entries lie in the folder itself, and gwjax's own in its subfolder `programs`. A user may name any folder
as the cache, so nothing is deleted that is not known to be an entry.
"""

import contextlib
import math
import os
import re
import sys
import zlib
from importlib import import_module
from pathlib import Path

from gwjax.errors import InputError

PROGRAMS = "programs"

_DEFAULT_MEGABYTES = 500
_JAX_ENTRY = re.compile(r".+-[0-9a-f]{64}-cache")
_LAST_CHECK = ".gwjax-checked"
# The usual mark of a disposable folder (https://bford.info/cachedir/), which backup tools respect too.
_TAG, _TAG_TEXT = "CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n"
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


def default_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    return Path(os.path.expanduser(os.environ.get("GWJAX_CACHE") or Path(home) / "gwjax"))


def prepare(folder: Path) -> bool:
    """Make the folder, or tidy it. Returns whether it can be used: a read-only home only costs time."""
    limit = _size_limit()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(FileExistsError):
            (folder / PROGRAMS).mkdir()
            (folder / PROGRAMS / _TAG).write_text(_TAG_TEXT)
        _shrink(folder, limit)
        _drop_damaged(folder)
    except OSError:
        return os.access(folder, os.R_OK) and folder.is_dir()
    return True


def _size_limit() -> float:
    text = os.environ.get("GWJAX_CACHE_MB") or _DEFAULT_MEGABYTES
    try:
        megabytes = float(text)
    except ValueError:
        megabytes = math.nan
    if not megabytes >= 0:
        raise InputError(f"GWJAX_CACHE_MB is {text!r}; give the cache's size in megabytes, such as 500.")
    return megabytes * 1e6


def _jax_entries(folder: Path) -> dict[Path, os.stat_result]:
    return _statuses([path for path in folder.iterdir() if _JAX_ENTRY.fullmatch(path.name)])


def _programs(folder: Path) -> dict[Path, os.stat_result]:
    if not (folder / PROGRAMS / _TAG).exists():  # a folder of that name was there before gwjax
        return {}
    return _statuses(
        [path for path in (folder / PROGRAMS).rglob("*") if path.is_file() and path.name != _TAG]
    )


def _statuses(files: list[Path]) -> dict[Path, os.stat_result]:
    statuses = {}
    for file in files:
        with contextlib.suppress(FileNotFoundError):  # another process is tidying too
            statuses[file] = file.stat()
    return statuses


def _shrink(folder: Path, limit: float) -> None:
    """Delete the entries that were least recently read or written, until the rest fit."""
    entries = _jax_entries(folder) | _programs(folder)
    size = sum(status.st_size for status in entries.values())
    for file in sorted(entries, key=lambda file: max(entries[file].st_atime, entries[file].st_mtime)):
        if size <= limit:
            break
        file.unlink(missing_ok=True)
        size -= entries[file].st_size


def _drop_damaged(folder: Path) -> None:
    """JAX never writes over an entry, even one that a full disk cut short. Each is read once after a change."""
    stamp = folder / _LAST_CHECK
    last_check = stamp.stat().st_mtime_ns if stamp.exists() else 0
    stamp.touch()
    for file, status in _jax_entries(folder).items():
        if max(status.st_mtime_ns, status.st_ctime_ns) >= last_check and _is_damaged(file):
            file.unlink(missing_ok=True)


def _is_damaged(entry: Path) -> bool:
    try:
        content = entry.read_bytes()
        if content.startswith(_ZSTANDARD_MAGIC):  # JAX prefers it to zlib, where it is installed
            import_module("compression.zstd" if sys.version_info >= (3, 14) else "zstandard").decompress(
                content
            )
        else:
            zlib.decompress(content)
    except ImportError:  # the entry belongs to another Python environment
        return False
    except Exception:  # each library has an error of its own
        return True
    return False
