"""Names for the types of libraries that have no annotations, so that signatures still tell."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
else:
    Comm = Any  # Importing mpi4py would start MPI.

__all__ = ["Comm"]

Values: TypeAlias = Any  # A number, a NumPy array or UFL: physics is the same arithmetic on each.
Rows: TypeAlias = Any  # A NumPy array, or one in a file that gives such arrays when it is indexed.
Loose: TypeAlias = Any  # What a user gave, before it is checked.

Hdf5File: TypeAlias = Any

# UFL and Firedrake
Expr: TypeAlias = Any
Form: TypeAlias = Any
Element: TypeAlias = Any
Mesh: TypeAlias = Any
FunctionSpace: TypeAlias = Any
Function: TypeAlias = Any

# PETSc
Vec: TypeAlias = Any
Mat: TypeAlias = Any
Plex: TypeAlias = Any
Scatter: TypeAlias = Any
PC: TypeAlias = Any
KSP: TypeAlias = Any
SNES: TypeAlias = Any
TAO: TypeAlias = Any

Options: TypeAlias = dict[str, str | int | float | None]
Fields: TypeAlias = dict[str, Any]  # Arrays, by the name of the field.
