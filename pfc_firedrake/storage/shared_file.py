"""Files that all ranks write together, and that are whole or absent whenever any rank dies."""

import errno
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from ..support.parallel import on_root, together
from ..support.types import Comm
from .atomic import new_partial, replacing, sync

Write = Callable[[int, np.ndarray | bytes], None]  # At an offset in bytes.
_MOST_BYTES = 2**28  # in one call; MPI counts them in 32 bits


class Failures:
    """A rank whose write fails must still keep step with the others. On leaving, all raise."""

    def __init__(self, comm: "Comm | None") -> None:
        self._comm, self._first = comm, list[OSError]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        if kind is None:
            self.share()

    def share(self) -> None:
        together(self._comm, self._raise)

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, ValueError) as error:  # MPI and HDF5 raise all of these.
            found = re.search(r"errno = (\d+)", str(error))
            number = int(found[1]) if found else getattr(error, "errno", None)
            words = os.strerror(number) if number else " ".join(str(error).split())
            self._first = self._first or [OSError(number or errno.EIO, words)]

    def _raise(self) -> None:
        if self._first:
            raise self._first[0]


def beside(path: Path) -> chdir:
    """MPI opens and closes a file by its bare name, from within its folder.

    In a whole path, ROMIO would take a colon for a prefix, and Open MPI aborts on a long one.
    """
    return chdir(path.parent)


@contextmanager
def replacing_together(comm: "Comm | None", path: Path, durably: bool = True) -> Iterator[Path]:
    """As `replacing`. With no `comm` there is one process, and MPI is left asleep."""
    if comm is None or comm.size == 1:
        with replacing(path, durably) as partial:
            yield partial
        return
    partial = on_root(comm, lambda: new_partial(path))
    try:
        yield partial
        # Each node has a cache of its own.
        together(comm, lambda: sync(partial) if durably else None)
        on_root(comm, lambda: partial.replace(path))
        on_root(comm, lambda: sync(path.parent) if durably else None)
    except OSError as error:
        # MPI seldom says why.
        is_full = error.errno == errno.EIO and shutil.disk_usage(path.parent).free < 2**20
        if comm.bcast(is_full):
            error = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        on_root(comm, lambda: partial.unlink(missing_ok=True))
        raise OSError(error.errno, error.strerror, str(path)) from None


@contextmanager
def writing_together(comm: "Comm | None", path: Path) -> Iterator[Write]:
    """Each rank writes its own parts of the file. It is not yet synced to the disk."""
    with replacing_together(comm, path, durably=False) as partial:
        if comm is not None and comm.size > 1:
            yield from _by_mpi(comm, partial)
            return
        with partial.open("wb") as file:

            def write(offset: int, data: np.ndarray | bytes) -> None:
                file.seek(offset)
                file.write(_bytes_of(data).data)

            yield write


def _by_mpi(comm: Comm, path: Path) -> Iterator[Write]:
    from mpi4py import MPI

    with Failures(comm) as failures, failures.noted(), beside(path):
        file = MPI.File.Open(comm, path.name, MPI.MODE_WRONLY)
    with Failures(comm) as failures:

        def write(offset: int, data: np.ndarray | bytes) -> None:
            flat, status = _bytes_of(data), MPI.Status()
            with failures.noted():
                for start in range(0, len(flat), _MOST_BYTES):
                    file.Write_at(offset + start, part := flat[start : start + _MOST_BYTES], status)
                    if status.Get_count() != len(part):
                        raise OSError("MPI wrote only a part of the data")

        yield write
        with failures.noted(), beside(path):
            file.Close()


def _bytes_of(data: np.ndarray | bytes) -> np.ndarray:
    if isinstance(data, bytes):
        return np.frombuffer(data, np.uint8)
    return np.ascontiguousarray(data).reshape(-1).view(np.uint8)
