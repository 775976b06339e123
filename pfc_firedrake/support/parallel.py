"""The few MPI idioms that the package needs. Importing this does not start MPI."""

import hashlib
import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError, StepError
from .environment import launched_tasks
from .types import Comm

T = TypeVar("T")


def launched_world() -> "Comm | None":
    """All ranks, if a launcher such as mpiexec started them. Otherwise MPI is left asleep."""
    if launched_tasks() == 1 and "PMIX_RANK" not in os.environ:
        return None
    from mpi4py.MPI import COMM_WORLD

    return COMM_WORLD


def given_ranks(comm: "Comm | None", **arguments: object) -> Comm:
    """The ranks that make a call, by default all, once it is known that they ask the same."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm = {comm!r}: give an mpi4py communicator, such as MPI.COMM_SELF")
    if comm.size < MPI.COMM_WORLD.size:
        import firedrake  # noqa: F401  All ranks must load it, also one whose case is refused.
    check_alike(comm, **arguments)
    return comm


def check_alike(comm: "Comm | None", **arguments: object) -> None:
    """Refuse the arguments of a collective call if they are not the same on every rank."""
    if comm is None or comm.size == 1:
        return
    own = dict(each for name, value in arguments.items() for each in _leaves(name, value))
    first = comm.bcast(own)
    if not comm.allreduce(int(own != first)):
        return
    rank, other = next((i, each) for i, each in enumerate(comm.allgather(own)) if each != first)
    name = next(name for name in first | other if first.get(name) != other.get(name))
    raise InputError(
        f"{name} is {first.get(name, 'not given')} on rank 0 and {other.get(name, 'not given')} on "
        f"rank {rank}, but these ranks work on one problem together; give them the same, or pass "
        "comm=MPI.COMM_SELF for a problem on each rank"
    )


def _leaves(name: str, value: Any) -> list[tuple[str, str]]:
    """A value's plain parts as text, by their names. Of other objects, only the type is told."""
    if hasattr(type(value), "model_fields"):
        value = dict(value)
    if isinstance(value, Mapping):
        return [each for key, item in value.items() for each in _leaves(f"{name}.{key}", item)]
    if isinstance(value, list | tuple | range):
        return [each for i, item in enumerate(value) for each in _leaves(f"{name}[{i}]", item)]
    if isinstance(value, np.ndarray):
        return [(name, f"the array {hashlib.sha256(value.tobytes()).hexdigest()[:8]}")]
    if isinstance(value, numbers.Real):
        return [(name, str(value) if isinstance(value, numbers.Integral) else f"{value:.13g}")]
    if isinstance(value, str | os.PathLike):
        return [(name, str(value))]
    return [] if value is None else [(name, type(value).__name__)]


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
