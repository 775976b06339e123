"""Files that are whole or absent, whenever the process dies."""

import errno
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

PARTIAL = ".pfc-partial"
_CANNOT_SYNC = {
    errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EACCES, errno.EPERM,
    errno.EBADF,
}  # fmt: skip
_CANNOT_RESERVE = {errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS}
_PIECE = 2**20  # bytes


def new_partial(path: Path) -> Path:
    """An empty file beside `path`, under a name that was never used.

    So no link can lie in wait there, and no node of a cluster has it cached for an older file.
    """
    partial = path.with_name(f"{path.name[:50]}.{secrets.token_hex(6)}{PARTIAL}")
    partial.touch(exist_ok=False)
    return partial


def open_to_append(path: Path, unshared: bool = True) -> TextIO:
    """Also for reading. A symbolic link or a pipe gives way to a new file.

    A file that has other names too, as after `cp -al`, is first replaced by a copy of its own.
    """
    if os.path.lexists(path):
        if not stat.S_ISREG((facts := path.lstat()).st_mode):
            path.unlink()
        elif unshared and facts.st_nlink > 1:
            with replacing(path) as partial:
                shutil.copyfile(path, partial)
    return open(path, "a+", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW, 0o666))


@contextmanager
def replacing(path: Path, durably: bool = True) -> Iterator[Path]:
    """Yield a path to write to; on success it takes the place of `path`.

    Unless it is done `durably`, it outlives the process but perhaps not a power cut, until `sync`.
    """
    partial = None
    try:
        yield (partial := new_partial(path))
        if durably:
            sync(partial)
        partial.replace(path)
        if durably:
            sync(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        if partial is not None:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, durably: bool = True) -> None:
    with replacing(path, durably) as partial:
        partial.write_text(text, encoding="utf-8")


def reserve(path: Path, offset: int, size: int) -> None:
    """Claim the disk for a part of a file, so that a later write there cannot find it full."""
    # Where a file system cannot do this, glibc reads and writes back, which appending would foil.
    with path.open("r+b") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                return os.posix_fallocate(file.fileno(), offset, size)
        except OSError as error:
            if error.errno not in _CANNOT_RESERVE:
                raise
        for start in range(offset, offset + size, _PIECE):  # Other C libraries leave that to us.
            count = min(_PIECE, offset + size - start)
            file.seek(start)
            file.write(os.pread(file.fileno(), count, start).ljust(count, b"\0"))


def sync(path: Path) -> None:
    """Push a file or a folder to the disk, if its file system can. Many networked ones cannot."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise
