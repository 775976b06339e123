"""VTK's cells: their types, and the order of their points."""

import functools
import math

import numpy as np

# By dimension and by whether it is a simplex: the linear cell and the one of higher degree.
_TYPES = {
    (1, True): (3, 68),
    (2, True): (5, 69),
    (2, False): (9, 70),
    (3, True): (10, 71),
    (3, False): (12, 72),
}


@functools.cache
def vtk_cell(dimension: int, simplex: bool, degree: int) -> tuple[int, np.ndarray]:
    """VTK's type of a cell, and its points on the reference cell in VTK's order."""
    from vtkmodules.vtkCommonDataModel import vtkGenericCell  # Slow to import.

    cell_type, holder = _TYPES[dimension, simplex][degree > 1], vtkGenericCell()
    holder.SetCellType(cell_type)
    cell = holder.GetRepresentativeCell()
    if degree > 1:
        count = _point_count(dimension, simplex, degree)
        cell.GetPointIds().SetNumberOfIds(count)
        cell.GetPoints().SetNumberOfPoints(count)
        if not simplex:
            cell.SetOrder(*[degree] * dimension)
        cell.Initialize()
    return cell_type, np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :dimension]


def describe(cell_type: int, points: int) -> tuple[int, bool, int]:
    """The arguments of `vtk_cell` for a cell with this many points."""
    shape = next(shape for shape, types in _TYPES.items() if cell_type in types)
    return (*shape, next(k for k in range(1, points) if _point_count(*shape, k) == points))


def _point_count(dimension: int, simplex: bool, degree: int) -> int:
    return math.comb(degree + dimension, degree) if simplex else (degree + 1) ** dimension
