"""Each cell's matrix of a linear weak form, from Slate.

Cells of equal shape and coefficients have equal matrices, so Slate sees one cell of each
kind, on a mesh of loose specimen cells. A uniform box has a single kind.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import firedrake as fd
import numpy as np
from scipy.linalg.blas import dgemm

from ..discretisation.cells import Cells, cell_nodes, reference_nodes
from ..discretisation.mesh import mesh_from_cells
from ..discretisation.model import Expr
from ..discretisation.spaces import Fields, Spaces, lagrange_element
from ..discretisation.weak_form import Terms, wall_facets, weak_form

_BATCH_ENTRIES = 2_000_000
_SAME = 1e-10  # Relative differences below this are rounding.

LinearTerms = Callable[..., Terms]  # of the trial Fields, then of each coefficient


class Kinds:
    """The cells sorted into kinds, and the product of one matrix a kind with one row a cell."""

    def __init__(self, keys: np.ndarray) -> None:
        odd = np.random.default_rng(0).integers(2**62, size=keys.shape[1]) * 2 + 1
        _, first, kind = np.unique(keys @ odd, return_index=True, return_inverse=True)
        self.shared = len(first) <= max(1, len(keys) // 20)
        if not self.shared:
            first = kind = np.arange(len(keys))
        self.specimens, self.of_cell = first, kind
        ends = np.cumsum(np.bincount(kind))
        self._members = np.split(np.argsort(kind, kind="stable"), ends)[:-1] if self.shared else []

    def multiply(self, out: np.ndarray, *products: tuple[np.ndarray, np.ndarray]) -> None:
        """out[c] = the sum of rows[c] @ matrices[kind of c], over pairs (rows, matrices)."""
        if not self.shared:
            out[:] = sum(np.einsum("ci,cij->cj", rows, matrices) for rows, matrices in products)
        elif len(self._members) == 1:
            for later, (rows, matrices) in enumerate(products):  # BLAS adds in place.
                dgemm(1.0, matrices[0].T, rows.T, float(later > 0), out.T, overwrite_c=True)
        else:
            for kind, members in enumerate(self._members):
                out[members] = sum(
                    rows.take(members, 0) @ matrices[kind] for rows, matrices in products
                )


class CellTensors:
    def __init__(self, cells: Cells, tau: Sequence[Expr], terms: LinearTerms) -> None:
        self.cells, self._tau, self._terms = cells, tau, terms
        self._specimens: _Specimens | None = None
        self._coefficients: Sequence[np.ndarray] = ()

    def sort(self, *coefficients: np.ndarray) -> Kinds:
        """Set the terms' coefficients, each the nodal values of a broken field."""
        cells = self.cells
        self._coefficients = coefficients
        shapes = cells.coordinates[:, 1:] - cells.coordinates[:, :1]
        varying = [values for values in coefficients if (values != values[:1]).any()]
        keys = [cells.nodes % cells.width]
        for values in (shapes, *varying):
            if values.size:
                steps = values.reshape(cells.count, -1) / (_SAME * np.abs(values).max())
                keys.append(np.floor(steps + 0.37).astype(np.int64))
        return Kinds(np.hstack(keys))

    def batches(self, kinds: Kinds) -> Iterator[tuple[slice, np.ndarray]]:
        """The kinds' matrices, with cell nodes in the order of the fields' memory."""
        spaces = self.cells.spaces
        size = spaces.local_size
        batch = max(1, min(len(kinds.specimens), _BATCH_ENTRIES // size**2))
        if self._specimens is None or self._specimens.count < batch:
            self._specimens = _Specimens(
                spaces, batch, self._tau, self._terms, len(self._coefficients)
            )
        for start in range(0, len(kinds.specimens), batch):
            chosen = kinds.specimens[start : start + batch]
            padded = np.resize(chosen, self._specimens.count)
            tensors = self._specimens.tensors(self.cells, padded, self._coefficients)
            yield slice(start, start + batch), tensors[: len(chosen)]


class _Specimens:
    """Cells that touch no other, so that the assembled matrix holds each one's own tensor."""

    def __init__(
        self, like: Spaces, count: int, tau: Sequence[Expr], terms: LinearTerms, coefficients: int
    ) -> None:
        self.count = count
        mesh = _loose_cells(like.mesh, like.geometry_degree, count)
        self._spaces = spaces = Spaces(mesh, like.method, like.degree)
        self._coefficients = [fd.Function(spaces.scalar) for _ in range(coefficients)]
        u: Fields = spaces.unpack(fd.TrialFunction(spaces.mixed))
        form = weak_form(spaces, u, terms(u, *self._coefficients), tau, wall_facets(mesh))
        tensor = fd.Tensor(form)
        # HDG's traces cannot be tabulated inside a cell, so they get blocks of their own.
        self._groups = (
            [slice(i, i + 1) for i in range(3)] if like.method == "hdg" else [slice(0, 3)]
        )
        self._blocks = [[tensor.blocks[a, b] for b in self._groups] for a in self._groups]
        self._matrices: dict[Any, Any] = {}

    def tensors(self, cells: Cells, chosen: np.ndarray, values: Sequence[np.ndarray]) -> np.ndarray:
        spaces = self._spaces
        coordinates = spaces.mesh.coordinates
        geometry = coordinates.function_space()
        places = cells.positions(reference_nodes(geometry), chosen)
        coordinates.dat.data[cell_nodes(geometry)] = places - places[:, :1]
        nodes = cell_nodes(spaces.scalar)
        for coefficient, nodal in zip(self._coefficients, values, strict=True):
            coefficient.dat.data[nodes] = nodal[cells.nodes[chosen]]
        nodes = np.take_along_axis(nodes, np.argsort(cells.nodes[chosen], axis=1), axis=1)
        by_pack = (nodes, nodes, cell_nodes(spaces.trace))
        rows = [self._rows(group, by_pack) for group in self._groups]
        return np.block(
            [
                [self._entries(block, rows[i], rows[j]) for j, block in enumerate(blocks)]
                for i, blocks in enumerate(self._blocks)
            ]
        )

    def _rows(self, group: slice, nodes: Sequence[np.ndarray]) -> np.ndarray:
        """Each cell's rows in the matrix of a group of packs."""
        rows, offset = [], 0
        for pack in range(group.start, group.stop):
            space = self._spaces.mixed[pack]
            own = nodes[pack][:, :, None] * space.value_size + np.arange(space.value_size)
            rows.append(offset + own.reshape(self.count, -1))
            offset += space.dim()
        return np.hstack(rows).astype(fd.PETSc.IntType)

    def _entries(self, block: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        matrix = fd.assemble(block, tensor=self._matrices.get(id(block)), mat_type="aij")
        self._matrices[id(block)] = matrix
        return np.array(
            [matrix.petscmat.getValues(*pair) for pair in zip(rows, columns, strict=True)]
        )


def _loose_cells(like: Any, degree: int, count: int) -> Any:
    base = like.ufl_cell().sub_cells[0] if like.extruded else like.ufl_cell()
    d = base.topological_dimension
    square = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
    corners = np.vstack([np.zeros(d), np.eye(d)]) if base.is_simplex else square
    connections = np.arange(count * len(corners)).reshape(count, -1)
    mesh = mesh_from_cells(np.tile(corners, (count, 1)), connections, fd.COMM_SELF)
    if like.extruded:
        mesh = fd.ExtrudedMesh(mesh, 1)
    if degree == 1 and like.geometric_dimension == like.topological_dimension:
        return mesh
    element = lagrange_element(mesh, degree, continuous=True)
    return fd.Mesh(fd.Function(fd.VectorFunctionSpace(mesh, element, dim=like.geometric_dimension)))
