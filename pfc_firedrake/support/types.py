"""Names for the kinds of value that the rooms pass to each other."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm as Comm
else:
    Comm = Any  # Importing mpi4py would start MPI.

__all__ = ["Comm"]

Values: TypeAlias = Any  # A number, a NumPy array or UFL: physics is the same arithmetic on each.
Rows: TypeAlias = Any  # A NumPy array, or one in a file that gives such arrays when it is indexed.
Loose: TypeAlias = Any  # What a user gave, before it is checked.

Options: TypeAlias = dict[str, str | int | float | None]
Fields: TypeAlias = dict[str, Any]  # Arrays, by the name of the field.
