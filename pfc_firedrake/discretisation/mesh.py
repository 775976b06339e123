"""Firedrake meshes of boxes and of Gmsh files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from ..case.gmsh import read_gmsh
from ..case.schema import Mesh
from ..parallel import Comm, together


def box_mesh(
    size: Sequence[float],
    cells: Sequence[int],
    *,
    cell: str | None = None,
    periodic: bool | Sequence[bool] = False,
    comm: Comm = fd.COMM_WORLD,
) -> Any:
    """A uniform mesh of a box with a corner at the origin, as in a case's [mesh] table."""
    return build_mesh(
        Mesh.of({"size": size, "cells": cells, "cell": cell, "periodic": periodic}), comm
    )


def gmsh_mesh(file: str | Path, *, comm: Comm = fd.COMM_WORLD) -> Any:
    """The mesh in a Gmsh 2.2 or 4.1 file."""
    part = together(comm, lambda: read_gmsh(Path(file)))
    return mesh_from_cells(part.vertices, part.cells, comm)


def mesh_from_cells(vertices: np.ndarray, cells: np.ndarray, comm: Comm) -> Any:
    return fd.Mesh(fd.mesh.plex_from_cell_list(vertices.shape[1], cells, vertices, comm), comm=comm)


def build_mesh(table: Mesh, comm: Comm = fd.COMM_WORLD) -> Any:
    if table.file is not None:
        return gmsh_mesh(table.file, comm=comm)
    assert table.cells is not None
    # Whole-number coordinates, scaled afterwards, leave Firedrake nothing to round wrongly.
    mesh = _unit_cells(table.cells, table.shape, table.periodic_axes, comm)
    coordinates = mesh.coordinates.dat.data_with_halos
    coordinates[:] = np.rint(coordinates) / table.cells * table.size
    return mesh


def _unit_cells(cells: tuple[int, ...], shape: str, periodic: tuple[bool, ...], comm: Comm) -> Any:
    if shape == "tetrahedron":
        box = fd.PeriodicBoxMesh if all(periodic) else fd.BoxMesh
        return box(*cells, *map(float, cells), comm=comm)
    if shape == "hexahedron":  # Slate works on hexahedra only if they are extruded.
        base = _unit_cells(cells[:2], "quadrilateral", periodic[:2], comm)
        return fd.ExtrudedMesh(base, cells[2], layer_height=1.0, periodic=periodic[2])
    arguments = (*cells, *map(float, cells))
    keys = {"quadrilateral": shape == "quadrilateral", "comm": comm}
    if not any(periodic):
        return fd.RectangleMesh(*arguments, **keys)
    direction = "both" if all(periodic) else "xy"[periodic.index(True)]
    return fd.PeriodicRectangleMesh(*arguments, direction=direction, **keys)
