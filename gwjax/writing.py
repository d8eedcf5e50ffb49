"""Writing files so that nothing is lost: not to a full disk or an interruption, nor to a careless name."""

import contextlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from gwjax.errors import InputError

PathLike = str | os.PathLike[str]

_SIGNED_WITHIN = 65_536  # bytes from the start of a file


def expand(path: PathLike) -> Path:
    """The path with `~` as the home folder, which a shell leaves undone in `--out=~/fit`."""
    return Path(os.path.expanduser(path))  # unlike Path.expanduser, this accepts a file named ~draft.csv


def check_replaceable(
    path: PathLike,
    *,
    inputs: Iterable[PathLike] = (),
    overwrite: bool = False,
    signature: bytes | None = None,
) -> Path:
    """The expanded path, if a file can be written there without loss. Ask before long work, not after it.

    Args:
        path: the file to be written. Its folder need not exist yet.
        inputs: the files that were read. None is ever replaced, under whatever name or link.
        overwrite: the user has asked for an existing file to be replaced.
        signature: a regular expression found near the start of gwjax's own files of this kind, if those
            may be replaced unasked.
    """
    file = expand(path)
    _check_folder(file)
    if not os.path.lexists(file):
        return file
    for source in map(expand, inputs):
        if file.exists() and source.exists() and file.samefile(source):
            alias = "" if source == file else f" (as {source})"
            raise InputError(f"{file} is an input{alias}, so it is never replaced. Write somewhere else.")
    if file.exists() and not file.is_file():
        kind = "a folder" if file.is_dir() else "not an ordinary file"
        raise InputError(f"{file} is {kind}, so it cannot be replaced. Write somewhere else.")
    if not overwrite and not (signature and is_signed(file, signature)):
        origin = ", and gwjax did not write it" if signature else ""
        raise InputError(
            f"{file} exists{origin}. Choose another name, or replace it with overwrite (--overwrite)."
        )
    return file


def _check_folder(file: Path) -> None:
    nearest = next(folder for folder in file.absolute().parents if os.path.lexists(folder))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is not a folder, so {file} cannot be written; choose another folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is read-only, so {file} cannot be written; choose another folder.")


def is_signed(file: Path, signature: bytes) -> bool:
    """Whether the regular expression is found near the start of the file."""
    try:
        with file.open("rb") as stream:
            return re.search(signature, stream.read(_SIGNED_WITHIN)) is not None
    except OSError:
        return False


def write_file(path: PathLike, content: str | bytes | memoryview) -> Path:
    """Write a whole file or nothing, making its folder if need be. Text is written as UTF-8."""
    file = expand(path)
    file.parent.mkdir(parents=True, exist_ok=True)
    with atomic(file) as draft:
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
    return file


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is complete.

    A library that cannot survive a failed write, such as HDF5, should write to memory for `write_file`.

    Raises:
        OSError: naming `path` and the cause, such as a full disk. Any earlier file is left as it was.
    """
    draft = path.with_name(f".{path.name[:50]}.{os.getpid()}.part")
    try:
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream)  # a network drive may only now say that it is full
        with contextlib.suppress(OSError):  # there is no earlier file, or the drive has no permissions
            shutil.copymode(path, draft)  # a private file stays private
        draft.replace(path)
    except OSError as error:
        if error.errno is None:
            raise
        cause = f"{os.strerror(error.errno)}, so it was not written"
        raise OSError(error.errno, cause, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
