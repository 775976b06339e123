"""A Firedrake mesh of unit cells, of which each rank makes only its own block.

Firedrake's own boxes are made whole on rank 0 and then dealt out. These have the same cells.
"""

import itertools

import firedrake as fd
import numpy as np
from firedrake import PETSc

from ..forms.spaces import lagrange_element, reference_nodes, tabulate
from ..support.types import Comm

# A cube's cells, by its corners. Corner i is at the binary digits of i, with x's the lowest.
_CELLS = {
    "quadrilateral": [[0, 1, 3, 2]],
    "triangle": [[0, 1, 2], [1, 3, 2]],
    "tetrahedron": [
        [0, 1, 3, 7], [0, 1, 7, 5], [0, 5, 7, 4], [0, 3, 2, 7], [0, 6, 4, 7], [0, 2, 6, 7],
    ],
}  # fmt: skip


def blocks_for(counts: tuple[int, ...], ranks: int) -> np.ndarray | None:
    """How many ranks to put along each axis; None if there are too few cells for that."""
    factors = [n for n in range(1, ranks + 1) if ranks % n == 0]
    grids = np.array(list(itertools.product(factors, repeat=len(counts))))
    grids = grids[(grids.prod(axis=1) == ranks) & (grids <= counts).all(axis=1)]
    return grids[(grids / counts).sum(axis=1).argmin()] if len(grids) else None


def shared_box(
    counts: tuple[int, ...], shape: str, periodic: tuple[bool, ...], blocks: np.ndarray, comm: Comm
) -> fd.MeshGeometry:
    plex = _plex(np.array(counts), shape, np.array(periodic), blocks, comm)
    _mark_walls(plex, counts, periodic)
    mesh = fd.Mesh(plex, distribution_parameters={"partition": False}, comm=comm)
    if not any(periodic):
        return mesh
    vertices = mesh.coordinates.function_space()
    corners = mesh.coordinates.dat.data_ro_with_halos[vertices.cell_node_list]
    corners += (corners.max(axis=1, keepdims=True) - corners > 1.5) * np.array(counts)  # The seam.
    space = fd.VectorFunctionSpace(mesh, lagrange_element(mesh, 1, continuous=False))
    coordinates, weights = fd.Function(space), tabulate(vertices, reference_nodes(space))[0]
    coordinates.dat.data_with_halos[space.cell_node_list] = weights @ corners
    return fd.Mesh(coordinates, comm=comm)


def _plex(
    counts: np.ndarray, shape: str, wraps: np.ndarray, blocks: np.ndarray, comm: Comm
) -> PETSc.DMPlex:
    """A vertex belongs to the block that has the cube of which it is the lowest corner."""
    d, pattern = len(counts), np.array(_CELLS[shape])

    def extent(block: np.ndarray) -> tuple[np.ndarray, ...]:
        """Its first cube, and its cubes and vertices along each axis."""
        first, end = (-(-counts * each // blocks) for each in (block, block + 1))
        return first, end - first, end - first + ~(wraps & (blocks == 1))

    first, cubes, sides = extent(np.array(np.unravel_index(comm.rank, blocks)))
    corners = np.indices([*cubes]).reshape(d, -1, 1, 1) + (
        pattern >> np.arange(d)[:, None, None, None] & 1
    )
    cones = np.ravel_multi_index(tuple(corners), sides, mode="wrap").reshape(-1, pattern.shape[1])
    places = first + np.indices([*sides]).reshape(d, -1).T
    places = np.where(wraps, places % counts, places)
    cells = len(cones)

    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(d)
    plex.setChart(0, cells + len(places))
    for cell in range(cells):
        plex.setConeSize(cell, pattern.shape[1])
    plex.setUp()
    for cell, cone in enumerate((cones + cells).astype(PETSc.IntType)):
        plex.setCone(cell, cone)
    plex.symmetrize()
    plex.stratify()

    owners = np.minimum(places, counts - 1) * blocks // counts
    ranks = np.ravel_multi_index(tuple(owners.T), blocks)
    ghosts = np.flatnonzero(ranks != comm.rank)
    firsts, their_cubes, their_sides = extent(owners[ghosts])
    numbers = np.zeros(len(ghosts), int)
    for axis in range(d):
        numbers = numbers * their_sides[:, axis] + (places[ghosts] - firsts)[:, axis]
    remote = np.column_stack([ranks[ghosts], numbers + len(pattern) * their_cubes.prod(axis=1)])
    shared = PETSc.SF().create(comm)
    shared.setGraph(
        cells + len(places), *(a.astype(PETSc.IntType) for a in (ghosts + cells, remote))
    )
    plex.setPointSF(shared)

    plex.setCoordinateDim(d)
    section = plex.getCoordinateSection()
    section.setNumFields(1)
    section.setFieldComponents(0, d)
    section.setChart(cells, cells + len(places))
    for vertex in range(cells, cells + len(places)):
        section.setDof(vertex, d)
        section.setFieldDof(vertex, 0, d)
    section.setUp()
    coordinates = PETSc.Vec().createSeq(places.size, bsize=d, comm=PETSc.COMM_SELF)
    coordinates.array_w[:] = places.ravel()
    plex.setCoordinatesLocal(coordinates)
    plex.interpolate()
    return plex


def _mark_walls(plex: PETSc.DMPlex, counts: tuple[int, ...], periodic: tuple[bool, ...]) -> None:
    """With Firedrake's numbers: 1 and 2 for the ends of x, 3 and 4 for y, and so on."""
    plex.createLabel(fd.cython.dmcommon.FACE_SETS_LABEL)
    section, coordinates = plex.getCoordinateSection(), plex.getCoordinatesLocal()
    for facet in range(*plex.getHeightStratum(1)):
        if plex.getSupportSize(facet) == 1:
            corners = plex.vecGetClosure(section, coordinates, facet).reshape(-1, len(counts))
            for axis, end in itertools.product(range(len(counts)), (0, 1)):
                if not periodic[axis] and (corners[:, axis] == end * counts[axis]).all():
                    plex.setLabelValue(
                        fd.cython.dmcommon.FACE_SETS_LABEL, facet, 2 * axis + end + 1
                    )
