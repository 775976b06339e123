"""A mesh's cells as NumPy arrays: geometry, quadrature and cell-wise projection."""

import math
import weakref
from collections.abc import Callable, Iterator
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry
from ufl.core.expr import Expr

from ..errors import InputError
from ..forms.pyop2_internals import global_nodes, stored_cell_nodes
from ..forms.spaces import Spaces, lagrange_element, reference_nodes, tabulate
from ..storage.labels import GridLabels, are_same
from ..storage.vtk_cells import vtk_cell
from ..support.parallel import extremes
from ..support.trees import KDTree
from .cell_classes import CellClasses
from .protocol import FieldOfPosition
from .quadrature import Rule

_ORDERS: weakref.WeakKeyDictionary[fd.MeshGeometry, slice | np.ndarray] = (
    weakref.WeakKeyDictionary()
)


def cell_nodes(space: WithGeometry) -> np.ndarray:
    """The nodes of each owned cell in reference order. Cells of one class follow each other."""
    mesh = space.mesh()
    if mesh.topology not in _ORDERS:
        nodes = stored_cell_nodes(mesh.coordinates.function_space())
        places = mesh.coordinates.dat.data_ro_with_halos[nodes]
        classes = CellClasses(places[:, 1:] - places[:, :1]).of_cell if len(places) else np.zeros(0)
        is_sorted = (np.diff(classes) >= 0).all()
        _ORDERS[mesh.topology] = slice(None) if is_sorted else np.argsort(classes, kind="stable")
    return stored_cell_nodes(space)[_ORDERS[mesh.topology]]


class Cells:
    """The owned cells, as a `Geometry`. Nodal values go cell by cell, in reference order."""

    def __init__(self, spaces: Spaces) -> None:
        self.spaces, self.comm = spaces, spaces.comm
        self.dimension, self.degree = spaces.dimension, spaces.degree
        self.codimension = spaces.codimension
        self.count, self.width = cell_nodes(spaces.scalar).shape
        self.size = self.count * self.width
        if 0 in self.comm.allgather(self.count):
            raise InputError(f"the mesh has too few cells for {self.comm.size} ranks; use fewer")
        order = cell_nodes(spaces.scalar).ravel()
        self._order = slice(None) if (np.diff(order) == 1).all() else order
        coordinates = spaces.mesh.coordinates
        self.geometry = coordinates.function_space()
        places = coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        self.coordinates = places[cell_nodes(self.geometry)]
        self.bounds = extremes(self.comm, self.coordinates.reshape(-1, self.dimension), axis=0)
        self._rules: dict[int, Rule] = {}

    def read(self, function: fd.Function) -> np.ndarray:
        return function.dat.data_ro[self._order]

    def write(self, function: fd.Function, values: np.ndarray) -> None:
        data = function.dat.data_wo
        data[self._order] = values.reshape(data.shape)

    def positions(self, points: np.ndarray, cells: slice | np.ndarray = slice(None)) -> np.ndarray:
        """Reference points on each cell, as [cell, point, axis]."""
        return tabulate(self.geometry, points)[0] @ self.coordinates[cells]

    @property
    def span(self) -> tuple[float, float]:
        x = self.coordinates[..., 0]
        bulge = np.ptp(x, axis=1).max() / 4 * (self.spaces.geometry_degree > 1)
        return x.min() - bulge, x.max() + bulge

    @property
    def total_nodes(self) -> int:
        return self.spaces.scalar.dim()

    @cached_property
    def node_labels(self) -> np.ndarray:
        nodes = reference_nodes(self.spaces.scalar)
        return self.positions((nodes + nodes.mean(axis=0)) / 2).reshape(-1, self.dimension)

    @property
    def stored_labels(self) -> np.ndarray:
        return self.node_labels

    def rows_in(self, grid: GridLabels, size: float) -> np.ndarray | None:
        rows = grid.nearest(self.node_labels)
        return rows if are_same(grid[rows], self.node_labels, size) else None

    def labels_of(self, nodes: slice) -> np.ndarray:
        return self.node_labels[nodes]

    @cached_property
    def node_weights(self) -> np.ndarray:
        return self._rule.moments(lambda part: np.ones((1, 1)))

    @cached_property
    def volume(self) -> float:
        return self.comm.allreduce(float(self.node_weights.sum()))

    @cached_property
    def vertices(self) -> WithGeometry:
        mesh = self.spaces.mesh
        return fd.FunctionSpace(mesh, lagrange_element(mesh, 1, continuous=True))

    @cached_property
    def periodic(self) -> tuple[bool, ...]:
        """Whether the two ends of each axis are joined."""
        numbers = global_nodes(self.vertices)[cell_nodes(self.vertices)]
        places = self.positions(reference_nodes(self.vertices))
        lower, upper = self.bounds
        slack = 1e-6 * (upper - lower).max()

        def at_end(axis: int, end: float) -> np.ndarray:
            """Vertices and their other coordinates. A seam may lie between ranks, so all pool."""
            there = np.abs(places[..., axis] - end) < slack
            others = np.delete(places[there], axis, axis=1) / (100 * slack)
            return np.concatenate(self.comm.allgather(np.column_stack([numbers[there], others])))

        def wraps(axis: int) -> bool:
            """Sides that are joined with an offset, as in a skew cell, do not count."""
            near, far = at_end(axis, lower[axis]), at_end(axis, upper[axis])
            if upper[axis] - lower[axis] < slack or not np.isin(near[:, 0], far[:, 0]).any():
                return False
            return bool(KDTree(far).query(near)[0].min() < 0.5)

        return tuple(map(wraps, range(self.dimension)))

    def integral(self, values: np.ndarray) -> float:
        return self.comm.allreduce(float(self.node_weights @ values))

    def project(self, field: FieldOfPosition) -> np.ndarray:
        rule = self._rule
        with np.errstate(all="ignore"):
            return rule.solve_mass(rule.moments(lambda part: field(rule.positions(part))))

    def distance(self, values: np.ndarray, field: FieldOfPosition) -> float:
        rule = self._rule
        return math.sqrt(
            rule.integral(lambda part: (rule.at(values, part) - field(rule.positions(part))) ** 2)
        )

    def projector(self, expression: Expr) -> Callable[[], np.ndarray]:
        """`project` for UFL, to be called whenever the expression's coefficients change."""
        spaces = self.spaces
        dx = fd.dx(spaces.mesh, degree=spaces.projection_degree)
        form = fd.as_ufl(expression) * fd.TestFunction(spaces.scalar) * dx
        if not form.arguments():  # UFL has simplified it to zero.
            return lambda: np.zeros(self.count * self.width)
        moments = get_assembler(form).assemble
        return lambda: self._rule.solve_mass(self.read(moments()))

    def drawing(self) -> tuple[int, int, Iterator[np.ndarray]]:
        cell_type, nodes, _, _ = self._drawing
        padding = (0, 0), (0, 0), (0, 3 - self.dimension)
        return cell_type, len(nodes), iter([np.pad(self._mirrored(self.positions(nodes)), padding)])

    def drawn(self, values: np.ndarray) -> Iterator[np.ndarray]:
        basis = tabulate(self.spaces.scalar, self._drawing[1])[0]
        return iter([self._mirrored(values.reshape(self.count, -1) @ basis.T)])

    def rule(self, degree: int) -> Rule:
        if degree not in self._rules:
            self._rules[degree] = Rule(self.spaces, self.coordinates, degree)
        return self._rules[degree]

    @property
    def _rule(self) -> Rule:
        return self.rule(self.spaces.projection_degree)

    @cached_property
    def _drawing(self) -> tuple[int, np.ndarray, np.ndarray, list[int]]:
        """ParaView integrates an inside-out cell with the wrong sign, so those are mirrored."""
        spaces, d = self.spaces, self.spaces.mesh.topological_dimension
        simplex = spaces.mesh.ufl_cell().is_simplex
        cell_type, nodes = vtk_cell(d, simplex, max(spaces.degree, spaces.geometry_degree))
        if not d == self.dimension > 1:
            return cell_type, nodes, np.zeros(self.count, bool), list(range(len(nodes)))
        corners = self.positions(np.vstack([np.zeros(d), np.eye(d)]))
        inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
        return cell_type, nodes, inverted, KDTree(nodes).query(nodes[:, [1, 0, 2][:d]])[1]

    def _mirrored(self, array: np.ndarray) -> np.ndarray:
        _, _, inverted, mirror = self._drawing
        array[inverted] = array[inverted][:, mirror]
        return array
