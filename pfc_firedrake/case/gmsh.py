"""Gmsh files, read and checked before Firedrake sees them."""

import contextlib
import io
import itertools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .values import refusal

_SHAPES = {"triangle": "triangle", "quad": "quadrilateral", "tetra": "tetrahedron"}


@dataclass(frozen=True)
class Triangulation:
    shape: str
    vertices: np.ndarray
    cells: np.ndarray

    @property
    def spacing(self) -> float:
        """The typical length of an edge."""
        corners = self.vertices[self.cells]
        return float(np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)))


def read_gmsh(path: Path) -> Triangulation:
    """The cells of the highest dimension. Every boundary is a wall, so groups play no part."""
    try:
        return _triangulation(*_read(path))
    except InputError as error:
        raise refusal("mesh.file", path, str(error)) from None


def _read(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    import meshio  # Slow to import, and most cases are boxes.

    try:
        data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    except OSError as error:
        raise InputError(f"{error.strerror}; paths start at the case file's folder") from None
    header = data.partition(b"$MeshFormat")[2][:40].split()
    if len(header) < 2 or header[0] not in (b"2.2", b"4.1"):
        raise InputError("this is not a Gmsh 2.2 or 4.1 file; save it with gmsh -format msh41")
    if b"$EndElements" not in data:
        raise InputError("the file ends before its elements do; save it again from Gmsh")
    if b"$Periodic" in data:
        raise InputError("periodic Gmsh meshes are not supported; use a box with mesh.periodic")
    if header[1] == b"0":
        data = data.replace(b"\r\n", b"\n")
        # meshio fails on files in which only some entities have a physical group.
        before, _, rest = data.partition(b"$Entities\n")
        data = before + rest.partition(b"$EndEntities\n")[2]
    with tempfile.NamedTemporaryFile() as copy, contextlib.redirect_stderr(io.StringIO()):
        copy.write(data)
        copy.flush()
        try:
            mesh = meshio.gmsh.read(copy.name)
        except Exception as error:  # meshio has no one type for a damaged file.
            raise InputError(f"the file is damaged ({error}); save it again from Gmsh") from None
    highest = max((block.dim for block in mesh.cells), default=0)
    kinds = {block.type for block in mesh.cells if block.dim == highest >= 2}
    return mesh.points, {kind: mesh.get_cells_type(kind) for kind in kinds}


def _triangulation(points: np.ndarray, blocks: dict[str, np.ndarray]) -> Triangulation:
    if not blocks:
        raise InputError(
            "it has no 2D or 3D cells; mesh it, and put the domain in a physical group"
        )
    if len(blocks) > 1 or not blocks.keys() <= _SHAPES.keys():
        raise InputError(
            f"Firedrake's Slate cannot use a mesh of {' and '.join(sorted(blocks))} cells; use "
            "first-order triangles, quadrilaterals or tetrahedra, one kind alone"
        )
    ((kind, cells),) = blocks.items()
    if cells.min() < 0 or cells.max() >= len(points) or not np.isfinite(points).all():
        raise InputError("its cells refer to missing or broken nodes; save it again from Gmsh")
    # Format 2.2 repeats a cell for each physical group that holds it.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used, renumbered = np.unique(cells, return_inverse=True)
    vertices, cells = points[used], renumbered.reshape(cells.shape)
    if kind != "tetra":
        if np.ptp(vertices[:, 2]) > 1e-9 * np.ptp(vertices):
            raise InputError("it is a surface in 3D; mesh the volume, or draw it in the x-y plane")
        vertices = vertices[:, :2]
    _check_volumes(vertices[cells])
    return Triangulation(_SHAPES[kind], np.ascontiguousarray(vertices), cells)


def _check_volumes(corners: np.ndarray) -> None:
    """Slate aborts the process on a flat cell, so refuse it here."""
    count, dimension = corners.shape[1:]
    volumes = np.array([
        np.linalg.det(corners[:, list(others)] - corners[:, [first]])
        for first, *others in itertools.combinations(range(count), dimension + 1)
    ])  # fmt: skip
    least = 1e-12 * np.ptp(corners, axis=1).max(axis=1) ** dimension
    bad = ~((volumes > least).all(axis=0) | (volumes < -least).all(axis=0))
    if bad.any():
        centre = np.round(corners[bad.argmax()].mean(axis=0), 6).tolist()
        raise InputError(f"the cell at {centre} is flat or not convex; mesh it again")
