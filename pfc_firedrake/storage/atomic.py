"""Files that are whole or absent, whenever the process dies."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".pfc-partial"
_CANNOT_SYNC = {
    errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EACCES, errno.EPERM,
    errno.EBADF,
}  # fmt: skip


@contextmanager
def replacing(path: Path, durably: bool = True) -> Iterator[Path]:
    """Yield a path to write to; on success it takes the place of `path`.

    Unless it is done `durably`, it outlives the process but perhaps not a power cut, until `sync`.
    """
    partial = path.with_name(path.name + PARTIAL)
    try:
        yield partial
        if durably:
            sync(partial)
        partial.replace(path)
        if durably:
            sync(path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str, durably: bool = True) -> None:
    with replacing(path, durably) as partial:
        partial.write_text(text, encoding="utf-8")


def reserve(path: Path, offset: int, size: int) -> None:
    """Claim the disk for a part of a file, if its file system can."""
    with path.open("ab") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), offset, size)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise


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
