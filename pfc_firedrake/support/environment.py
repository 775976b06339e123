"""Checks of the installation and of the launcher, for faults that would otherwise show late."""

import contextlib
import importlib.util
import os
import re
import resource
import sys
from importlib import metadata

from ..errors import InputError

OLDEST_FIREDRAKE = (2026, 4)
NEWEST_TESTED = (2026, 10)
_STACK = 120 * 2**20  # Linux leaves room for 128 MB, whatever the limit was at the start.
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_INDEPENDENT = "PFC_INDEPENDENT_TASKS"


def check_firedrake() -> None:
    """It need not be imported yet: an old one may fail in the attempt, or in any later call."""
    try:
        version = metadata.version("firedrake")
    except metadata.PackageNotFoundError:
        return  # Its import will say so.
    oldest, newest = (".".join(map(str, each)) for each in (OLDEST_FIREDRAKE, NEWEST_TESTED))
    mend = f"use {oldest} to {newest}, or deactivate it and let scripts/pfc build one"
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_FIREDRAKE:
        raise InputError(f"Firedrake {version} is too old; {mend}")
    if (loaded := sys.modules.get("firedrake")) is not None:
        has_op2 = hasattr(loaded, "op2")
    else:
        has_op2 = importlib.util.find_spec("pyop2") is not None
    if not has_op2:
        raise InputError(f"Firedrake {version} has no firedrake.op2, which this needs; {mend}")


def use_one_thread() -> None:
    """Firedrake is parallel through MPI alone; BLAS threads would fight its ranks for the cores."""
    if "OMP_NUM_THREADS" in os.environ:
        return
    os.environ["OMP_NUM_THREADS"] = "1"
    # A library that a script has loaded already has read the variable, and must be told.
    if "numpy" in sys.modules and not any(name in os.environ for name in _BLAS_THREADS):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)


def check_scalar_type(scalar: type) -> None:
    import numpy as np

    if (name := np.dtype(scalar).name) != "float64":
        raise InputError(
            f"this Firedrake computes in {name}; use a build with real, double-precision numbers"
        )


def launched_tasks() -> int:
    """How many copies of this process a launcher says that it started."""
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"]
    # A batch script sees SLURM_NTASKS too, but it is task 0 and in no numbered step.
    if _number("SLURM_PROCID", 0) > 0 or _number("SLURM_STEP_ID", 2**32) < 2**31:
        names.append("SLURM_NTASKS")
    return next((_number(name, 1) for name in names if name in os.environ), 1)


def check_launch(ranks: int) -> None:
    """Copies that MPI has not joined would each do the whole run, in one folder."""
    if ranks == 1 < (tasks := launched_tasks()) and not os.environ.get(_INDEPENDENT):
        raise InputError(
            f"{tasks} tasks were started, but MPI has not joined them, so each would run the "
            "whole case into the same folder; use srun --mpi=pmix, or the mpiexec of Firedrake's "
            f"own MPI. If each has its own --output, set {_INDEPENDENT}=1"
        )


def _number(name: str, default: int) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else default


def widen_stack() -> None:
    """Slate keeps a cell's matrices on the stack, and a tetrahedron's of degree 7 pass 8 MB."""
    soft, hard = resource.getrlimit(resource.RLIMIT_STACK)
    if 0 <= soft < _STACK:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_STACK, (min(_STACK, hard % 2**64), hard))
