"""The few MPI idioms that the package needs. Importing this does not start MPI."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .aliases import Comm
from .environment import launched_tasks
from .errors import InputError, StepError

T = TypeVar("T")


def launched_world() -> "Comm | None":
    """All ranks, if a launcher such as mpiexec started them. Otherwise MPI is left asleep."""
    if launched_tasks() == 1 and "PMIX_RANK" not in os.environ:
        return None
    from mpi4py.MPI import COMM_WORLD

    return COMM_WORLD


def together(comm: "Comm | None", work: Callable[[], T]) -> T:
    """Do work that has no communication. If it fails on any rank, all raise that error."""
    if comm is None or comm.size == 1:
        return work()
    result: Any = None
    failure = None
    try:
        result = work()
    except (InputError, StepError, OSError) as error:
        failure = error
    for reported in comm.allgather(failure):
        if reported is not None:
            raise reported
    return result


def on_root(comm: "Comm | None", work: Callable[[], T]) -> T:
    """Do work on rank 0, and share its result or its error."""
    if comm is None or comm.size == 1:
        return work()
    return comm.bcast(together(comm, work if comm.rank == 0 else lambda: None))


def gather(comm: Comm, rows: np.ndarray) -> np.ndarray:
    """Every rank's rows on rank 0, and none elsewhere."""
    if comm.size == 1:
        return rows
    sizes = comm.gather(rows.size)
    whole = np.empty(sum(sizes or []), rows.dtype)
    comm.Gatherv(np.ascontiguousarray(rows), (whole, sizes) if sizes else None)
    return whole.reshape(-1, *rows.shape[1:])


def total(comm: Comm, value: T) -> T:
    """The sum over the ranks."""
    return value if comm.size == 1 else comm.allreduce(value)


def extremes(comm: Comm, values: np.ndarray, axis: int | None = None) -> tuple[Any, Any]:
    """The least and the greatest value on any rank; NaN if there is one."""
    local = values.min(axis, initial=np.inf), values.max(axis, initial=-np.inf)
    lows, highs = zip(*comm.allgather(local), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)
