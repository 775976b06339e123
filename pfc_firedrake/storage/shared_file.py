"""Files that all ranks write together, and that are whole or absent whenever any rank dies."""

import errno
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

import numpy as np

from ..aliases import Comm
from ..parallel import on_root, together
from .atomic import PARTIAL, replacing, sync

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
            number = int(found[1]) if found else getattr(error, "errno", None) or errno.EIO
            self._first = self._first or [OSError(number, os.strerror(number))]

    def _raise(self) -> None:
        if self._first:
            raise self._first[0]


@contextmanager
def replacing_together(comm: "Comm | None", path: Path, durably: bool = True) -> Iterator[Path]:
    """As `replacing`. With no `comm` there is one process, and MPI is left asleep."""
    if comm is None or comm.size == 1:
        with replacing(path, durably) as partial:
            yield partial
        return
    partial = path.with_name(path.name + PARTIAL)
    try:
        on_root(comm, lambda: partial.write_bytes(b""))
        yield partial
        # Each node has a cache of its own.
        together(comm, lambda: sync(partial) if durably else None)
        on_root(comm, lambda: partial.replace(path))
        on_root(comm, lambda: sync(path.parent) if durably else None)
    except OSError as error:
        # MPI seldom says why.
        is_full = error.errno == errno.EIO and shutil.disk_usage(path.parent).free < 2**20
        number = errno.ENOSPC if comm.bcast(is_full) else error.errno or errno.EIO
        on_root(comm, lambda: partial.unlink(missing_ok=True))
        raise OSError(number, os.strerror(number), str(path)) from None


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

    with Failures(comm) as failures, failures.noted():
        file = MPI.File.Open(comm, str(path.absolute()), MPI.MODE_WRONLY)
    with Failures(comm) as failures:

        def write(offset: int, data: np.ndarray | bytes) -> None:
            flat, status = _bytes_of(data), MPI.Status()
            with failures.noted():
                for start in range(0, len(flat), _MOST_BYTES):
                    file.Write_at(offset + start, part := flat[start : start + _MOST_BYTES], status)
                    if status.Get_count() != len(part):
                        raise OSError

        yield write
        with failures.noted():
            file.Close()


def _bytes_of(data: np.ndarray | bytes) -> np.ndarray:
    if isinstance(data, bytes):
        return np.frombuffer(data, np.uint8)
    return np.ascontiguousarray(data).reshape(-1).view(np.uint8)
