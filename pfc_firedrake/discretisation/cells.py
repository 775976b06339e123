"""A mesh's cells as NumPy arrays: geometry, node numbers and cell-wise projection."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import finat
import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from scipy.spatial import KDTree

from ..errors import InputError
from ..parallel import extremes
from .model import Expr
from .spaces import Spaces, lagrange_element

_CHUNK = 20_000  # cells at a time, which bounds the memory of temporaries


def reference_nodes(space: Any) -> np.ndarray:
    """Where a Lagrange space's nodes lie on the reference cell."""
    duals = _scalar_element(space).fiat_equivalent.dual_basis()
    return np.array([next(iter(dual.get_point_dict())) for dual in duals])


def tabulate(space: Any, points: np.ndarray, order: int = 0) -> np.ndarray:
    """Basis functions (order 0) or their gradients (order 1), as [derivative, point, node]."""
    table = _scalar_element(space).fiat_equivalent.tabulate(order, points)
    wanted = sorted((key for key in table if sum(key) == order), reverse=True)
    return np.array([table[key].T for key in wanted])


def _scalar_element(space: Any) -> Any:
    return getattr(space.finat_element, "base_element", space.finat_element)


def cell_nodes(space: Any) -> np.ndarray:
    """The nodes of each owned cell in reference order, with extruded columns unrolled."""
    mesh = space.mesh()
    nodes = space.cell_node_list[: mesh.cell_set.size]
    if not mesh.extruded:
        return nodes
    layers = np.arange(mesh.layers - 1, dtype=nodes.dtype)[:, None]
    if mesh.extruded_periodic and space.offset_quotient is not None:
        above = space.offset_quotient
        layers = (layers + above) % len(layers) - above % len(layers)
    return (nodes[:, None] + layers * space.offset).reshape(-1, nodes.shape[1])


class Cells:
    """The owned cells. Firedrake stores a broken field cell after cell, in this same order."""

    def __init__(self, spaces: Spaces) -> None:
        self.spaces, self.comm = spaces, spaces.comm
        self.nodes = cell_nodes(spaces.scalar)
        self.count, self.width = self.nodes.shape
        if 0 in self.comm.allgather(self.count):
            raise InputError(f"the mesh has too few cells for {self.comm.size} ranks; use fewer")
        assert (self.nodes // self.width == np.arange(self.count)[:, None]).all()
        coordinates = spaces.mesh.coordinates
        self._geometry = coordinates.function_space()
        self.coordinates = coordinates.dat.data_ro_with_halos[cell_nodes(self._geometry)]
        self.bounds = extremes(self.comm, self.coordinates.reshape(-1, spaces.dimension), axis=0)
        cell = spaces.scalar.finat_element.cell
        rule = finat.quadrature.make_quadrature(cell, spaces.projection_degree)
        self._points = np.array(rule.point_set.points)
        self._weights = cell.volume() * _relative_weights(rule)
        self._basis = tabulate(spaces.scalar, self._points)[0]
        self._volume_factors = self._measure()
        self.node_weights = np.empty(self.nodes.size)  # The integrals of the basis functions.
        self.node_weights[self.nodes] = (self._volume_factors * self._weights) @ self._basis
        self.volume = self.comm.allreduce(float(self.node_weights.sum()))

    def positions(self, points: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Reference points on each cell, as [cell, point, axis]."""
        return tabulate(self._geometry, points)[0] @ self.coordinates[cells]

    @cached_property
    def node_labels(self) -> np.ndarray:
        """A point for each broken node that no other node has, whatever the partition."""
        nodes = reference_nodes(self.spaces.scalar)
        labels = np.empty((self.nodes.size, self.spaces.dimension))
        labels[self.nodes] = self.positions((nodes + nodes.mean(axis=0)) / 2)
        return labels

    @cached_property
    def periodic(self) -> tuple[bool, ...]:
        """Whether the two ends of each axis are joined."""
        mesh = self.spaces.mesh
        vertices = fd.FunctionSpace(mesh, lagrange_element(mesh, 1, continuous=True))
        numbers = vertices.dof_dset.lgmap.indices[cell_nodes(vertices)]
        places = self.positions(reference_nodes(vertices))

        def at_end(axis: int, end: int) -> np.ndarray:
            """Vertices and their other coordinates. A seam may lie between ranks, so all pool."""
            lower, upper = (bound[axis] for bound in self.bounds)
            there = np.abs(places[..., axis] - (lower, upper)[end]) < slack
            others = np.delete(places[there], axis, axis=1) / (100 * slack)
            return np.concatenate(self.comm.allgather(np.column_stack([numbers[there], others])))

        def wraps(axis: int) -> bool:
            """Sides that are joined with an offset, as in a skew cell, do not count."""
            near, far = at_end(axis, 0), at_end(axis, 1)
            is_flat = np.ptp([bound[axis] for bound in self.bounds]) < slack
            if is_flat or not np.isin(near[:, 0], far[:, 0]).any():
                return False
            return bool(KDTree(far).query(near)[0].min() < 0.5)

        slack = 1e-6 * (self.bounds[1] - self.bounds[0]).max()
        return tuple(map(wraps, range(self.spaces.dimension)))

    def integral(self, values: np.ndarray) -> float:
        return self.comm.allreduce(float(self.node_weights @ values))

    def project(self, field: Callable[[np.ndarray], Any]) -> np.ndarray:
        """The L2 projection of a function of positions [cell, point, axis], as nodal values."""
        moments = np.empty(self.nodes.size)
        for part in self._chunks():
            values = field(self.positions(self._points, part))
            with np.errstate(all="ignore"):
                weighted = values * self._volume_factors[part] * self._weights
                moments[self.nodes[part]] = weighted @ self._basis
        return self.solve_mass(moments)

    def projector(self, expression: Expr) -> Callable[[], np.ndarray]:
        """The same for UFL, to be called whenever the expression's coefficients change."""
        spaces = self.spaces
        dx = fd.dx(spaces.mesh, degree=spaces.projection_degree)
        form = fd.as_ufl(expression) * fd.TestFunction(spaces.scalar) * dx
        if not form.arguments():  # UFL has simplified it to zero.
            return lambda: np.zeros(self.nodes.size)
        moments = get_assembler(form).assemble
        return lambda: self.solve_mass(moments().dat.data_ro)

    def solve_mass(self, moments: np.ndarray) -> np.ndarray:
        values = np.empty_like(moments)
        products = self._basis[:, :, None] * self._basis[:, None, :] * self._weights[:, None, None]
        for part in self._chunks():
            nodes, factors = self.nodes[part], self._volume_factors[part]
            if factors.shape[1] == 1:
                with np.errstate(all="ignore"):
                    values[nodes] = moments[nodes] @ np.linalg.inv(products.sum(axis=0)) / factors
            else:
                masses = np.tensordot(factors, products, 1)
                values[nodes] = np.linalg.solve(masses, moments[nodes][..., None])[..., 0]
        return values

    def _chunks(self) -> Iterator[slice]:
        return (slice(start, start + _CHUNK) for start in range(0, self.count, _CHUNK))

    def _measure(self) -> np.ndarray:
        """|det J| as [cell, quadrature point], with one column if every cell is affine."""
        gradients = tabulate(self._geometry, self._points, order=1)
        shapes = self.coordinates - self.coordinates[:, :1]
        bends = np.linalg.svd((gradients - gradients[:, :1]).reshape(-1, shapes.shape[1]))
        bending = np.tensordot(shapes, bends.Vh[: (bends.S > 1e-9).sum()], (1, 1))
        if np.abs(bending).max(initial=0) <= 1e-11 * np.abs(shapes).max(initial=0):
            gradients = gradients[:, :1]
        jacobians = np.einsum("tqn,cnx->cqtx", gradients, shapes, optimize=True)
        if jacobians.shape[-1] == jacobians.shape[-2]:
            return np.abs(np.linalg.det(jacobians))
        return np.sqrt(np.linalg.det(jacobians @ jacobians.swapaxes(-1, -2)))


def _relative_weights(rule: Any) -> np.ndarray:
    if hasattr(rule, "factors"):
        weights = np.ones(1)
        for factor in rule.factors:
            weights = np.kron(weights, _relative_weights(factor))
        return weights
    return rule.weights / rule.weights.sum()
