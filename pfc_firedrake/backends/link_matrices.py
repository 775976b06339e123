"""Each cell's matrices of the link, from Slate, with the flux eliminated.

Slate sees one cell of each class, on a mesh of loose cells. This one small form serves
every model, every scheme and every tau.
"""

from dataclasses import dataclass
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake import PETSc

from ..errors import StepError
from ..forms.spaces import Spaces, lagrange_element, reference_nodes
from ..forms.weak_form import link_form
from ..geometry.cell_classes import CellClasses
from ..geometry.cells import Cells, cell_nodes
from ..geometry.mesh import mesh_from_cells
from ..support.parallel import together

_BATCH_ENTRIES = 2_000_000
_FEW = 8  # Slate takes a whole batch each time, however few of its cells are wanted.


@dataclass(frozen=True)
class LinkMatrices:
    """Arrays [class, row, column]. A cell's own values x are its scalar's, then its trace's.

    The flux, by node and then by axis, is gradient x. The link's rows for the scalar and the
    trace are (stiffness + tau penalty) x, where stiffness = divergence gradient.
    """

    classes: CellClasses
    mass: np.ndarray
    gradient: np.ndarray
    divergence: np.ndarray
    stiffness: np.ndarray
    penalty: np.ndarray

    @property
    def width(self) -> int:
        """The number of a scalar's nodes in a cell."""
        return self.mass.shape[1]

    @property
    def trace_width(self) -> int:
        return self.stiffness.shape[1] - self.width

    def multiply(
        self, out: np.ndarray, matrices: np.ndarray, u: np.ndarray, trace: np.ndarray
    ) -> np.ndarray:
        """One of these matrices times x, on every cell."""
        on_scalar, on_trace = np.split(matrices.swapaxes(1, 2), [self.width], axis=1)
        return self.classes.multiply(out, (u, on_scalar), (trace, on_trace))


def link_matrices(cells: Cells) -> LinkMatrices:
    spaces, d, width = cells.spaces, cells.dimension, cells.width
    classes = CellClasses(cells.coordinates[:, 1:] - cells.coordinates[:, :1])
    fluxes = d * width
    size = fluxes + width + spaces.traces(1).finat_element.space_dimension()
    batch = max(1, min(len(classes.representatives), _BATCH_ENTRIES // size**2))

    def eliminate() -> list[tuple[np.ndarray, ...]]:
        loose = _LooseCells(spaces, batch) if classes.shared else _MixedCells(spaces, batch)
        parts: list[tuple[np.ndarray, ...]] = []
        for start in range(0, len(classes.representatives), batch):
            chosen = classes.representatives[start : start + batch]
            tensors = loose.tensors(cells.positions(loose.nodes, chosen))
            mass = tensors[:, :fluxes:d, :fluxes:d].copy()
            loads = tensors[:, :fluxes, fluxes:].reshape(len(chosen), width, -1)
            try:
                gradient = -np.linalg.solve(mass, loads).reshape(len(chosen), fluxes, -1)
            except np.linalg.LinAlgError:
                raise StepError("a cell's matrix is singular; check the mesh") from None
            divergence, penalty = np.split(tensors[:, fluxes:].copy(), [fluxes], axis=2)
            parts.append((mass, gradient, divergence, divergence @ gradient, penalty))
        return parts

    with PETSc.Log.Event("PFCCellOperators"):
        parts = together(cells.comm, eliminate)
    return LinkMatrices(classes, *(np.concatenate(each) for each in zip(*parts, strict=True)))


class _LooseCells:
    """Cells that touch no other, so that the assembled matrix holds each one's own tensor."""

    def __init__(self, like: Spaces, count: int) -> None:
        self._mesh, self.count = _loose_cells(like.mesh, like.geometry_degree, count), count
        spaces = Spaces(self._mesh, like.method, like.degree, like.gauss_nodes)
        self.nodes = reference_nodes(self._mesh.coordinates.function_space())
        form = link_form(spaces)
        tensor, packs = fd.Tensor(form), list(form.arguments()[0].function_space())
        # HDG's traces cannot be tabulated inside a cell, so they get blocks of their own.
        groups = [slice(i, i + 1) for i in range(3)] if spaces.has_broken_traces else [slice(0, 3)]
        self._blocks = [[tensor.blocks[a, b] for b in groups] for a in groups]
        self._rows = []
        for group in groups:
            rows, offset = [], 0
            for space in packs[group]:
                own = cell_nodes(space)[:, :, None] * space.value_size + np.arange(space.value_size)
                rows.append(offset + own.reshape(count, -1))
                offset += space.dim()
            self._rows.append(np.hstack(rows).astype(PETSc.IntType))
        self._matrices: dict[tuple[int, int], fd.matrix.Matrix] = {}

    def tensors(self, places: np.ndarray) -> np.ndarray:
        """Of up to `count` cells, from the places of their `nodes`."""
        geometry = self._mesh.coordinates.function_space()
        nodes = cell_nodes(geometry)
        values = self._mesh.coordinates.dat.data.reshape(geometry.node_count, -1)
        values[nodes] = np.resize(places - places[:, :1], (*nodes.shape, places.shape[2]))
        count = range(len(self._blocks))
        return np.block([[self._entries(i, j) for j in count] for i in count])[: len(places)]

    def _entries(self, i: int, j: int) -> np.ndarray:
        matrix = fd.assemble(self._blocks[i][j], tensor=self._matrices.get((i, j)), mat_type="aij")
        self._matrices[i, j] = matrix
        pairs = zip(self._rows[i], self._rows[j], strict=True)
        return np.array([matrix.petscmat.getValues(*pair) for pair in pairs])


class _MixedCells:
    """Straight simplices come from a fit, and only the other cells from Slate."""

    def __init__(self, like: Spaces, count: int) -> None:
        self._like, self._count = like, count
        self._may_fit = like.mesh.ufl_cell().is_simplex and like.dimension > 1 > like.codimension
        self._is_linear = self._may_fit and like.geometry_degree == 1
        self.nodes = self._fit.nodes if self._is_linear else self._slate.nodes

    def tensors(self, places: np.ndarray) -> np.ndarray:
        if self._is_linear:
            return self._fit.tensors(places)
        if not self._may_fit:
            return self._slate.tensors(places)
        design = np.column_stack([np.ones(len(self.nodes)), self.nodes])
        straight = np.linalg.pinv(design) @ places
        bends = np.abs(design @ straight - places).max(axis=(1, 2))
        is_bent = bends > 1e-11 * np.abs(straight[:, 1:]).max(axis=(1, 2))
        tensors = self._fit.tensors(self._fit.nodes @ straight[:, 1:])
        bent = np.flatnonzero(is_bent)
        for part in (
            bent[i : i + self._slate.count] for i in range(0, len(bent), self._slate.count)
        ):
            tensors[part] = self._slate.tensors(places[part])
        return tensors

    @cached_property
    def _fit(self) -> "_AffineSimplices":
        return _AffineSimplices(self._like)

    @cached_property
    def _slate(self) -> _LooseCells:
        return _LooseCells(self._like, min(self._count, _FEW) if self._may_fit else self._count)


class _AffineSimplices:
    """The link is linear in a simplex's volume and in its facets' normals and areas.

    So a few cells of random shape give the tensors of all.
    """

    def __init__(self, like: Spaces) -> None:
        count, d = 2 * (like.dimension + 1) ** 2, like.dimension
        loose = _LooseCells(like, count)
        is_linear = like.geometry_degree == 1
        self.nodes = loose.nodes if is_linear else np.vstack([np.zeros(d), np.eye(d)])
        places = self.nodes + np.random.default_rng(0).uniform(
            -0.3, 0.3, (count, *self.nodes.shape)
        )
        places *= np.geomspace(0.5, 2, count)[:, None, None]
        weights = np.column_stack([1 - loose.nodes.sum(axis=1), loose.nodes])
        tensors = loose.tensors(places if is_linear else weights @ places)
        self._shape = tensors.shape[1:]
        self._parts = np.linalg.lstsq(self._measures(places), tensors.reshape(count, -1))[0]
        # Each entry has one of these measures or a few; the rest is rounding, of another scale.
        self._parts[np.abs(self._parts) < 1e-11 * np.abs(self._parts).max(axis=0)] = 0

    def tensors(self, places: np.ndarray) -> np.ndarray:
        return (self._measures(places) @ self._parts).reshape(-1, *self._shape)

    @staticmethod
    def _measures(places: np.ndarray) -> np.ndarray:
        sides = places[:, 1:] - places[:, :1]
        volumes = np.abs(np.linalg.det(sides))[:, None]
        normals = volumes[:, None] * np.linalg.inv(sides)  # [cell, axis, facet], but for the last
        areas = np.linalg.norm(np.dstack([normals, normals.sum(axis=2)]), axis=1)
        return np.hstack([volumes, normals.reshape(len(sides), -1), areas])


def _loose_cells(like: fd.MeshGeometry, degree: int, count: int) -> fd.MeshGeometry:
    base = like.ufl_cell().sub_cells[0] if like.extruded else like.ufl_cell()
    d = base.topological_dimension
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    corners = np.vstack([np.zeros(d), np.eye(d)]) if base.is_simplex else square
    connections = np.arange(count * len(corners)).reshape(count, -1)
    mesh = mesh_from_cells(d, np.tile(corners, (count, 1)), connections, fd.COMM_SELF)
    if like.extruded:
        mesh = fd.ExtrudedMesh(mesh, 1)
    if degree == 1 and like.geometric_dimension == like.topological_dimension:
        return mesh
    element = lagrange_element(mesh, degree, continuous=True)
    return fd.Mesh(fd.Function(fd.VectorFunctionSpace(mesh, element, dim=like.geometric_dimension)))
