"""The C compiler that PyOP2 uses. This file alone meets those internals."""

import ctypes

import firedrake as fd
import petsctools
from pyop2 import compilation

from ..aliases import Comm


def share_compiler(comm: Comm) -> None:
    """Ask the compiler for its name and version once, on the first rank.

    PyOP2 would ask for each kernel that it loads, and every rank loads some on its own.
    """
    if not all(comm.allgather(bool(compilation._compiler))):
        found = compilation.sniff_compiler(petsctools.get_petscvariables()["CC"], comm)
        compilation._compiler = compilation._compiler or found


def load_c(code: str) -> ctypes.CDLL:
    """On this rank alone, since not every rank has work for every loop."""
    return compilation.load(code, "c", comm=fd.COMM_SELF)
