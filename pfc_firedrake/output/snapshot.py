"""Distributed fields gathered into a frame on rank 0."""

from collections.abc import Mapping

import numpy as np

from ..discretisation.cells import Cells, tabulate
from ..parallel import gather
from ..storage.frames import Frame, vtk_cell


def snapshot(cells: Cells, fields: Mapping[str, np.ndarray], epsilon: float) -> Frame:
    """A frame of nodal values. On other ranks it has no cells."""
    spaces = cells.spaces
    cell, d = spaces.mesh.ufl_cell(), spaces.mesh.topological_dimension
    cell_type, nodes = vtk_cell(d, cell.is_simplex, max(spaces.degree, spaces.geometry_degree))
    basis = tabulate(spaces.scalar, nodes)[0]
    arrays = [
        cells.positions(nodes),
        *(values[cells.nodes] @ basis.T for values in fields.values()),
    ]
    if d == spaces.dimension > 1:
        # ParaView integrates an inside-out cell with the wrong sign, so mirror those.
        corners = [_nearest(nodes, corner) for corner in np.eye(d)]
        inverted = np.linalg.det(arrays[0][:, corners] - arrays[0][:, :1]) < 0
        mirror = [_nearest(nodes, node[[1, 0, 2][:d]]) for node in nodes]
        for array in arrays:
            array[inverted] = array[inverted][:, mirror]
    points, *values = (gather(cells.comm, array) for array in arrays)
    return Frame(
        points, dict(zip(fields, values, strict=True)), cell_type, np.array(cells.periodic), epsilon
    )


def _nearest(nodes: np.ndarray, point: np.ndarray) -> int:
    return int(np.abs(nodes - point).sum(axis=1).argmin())
