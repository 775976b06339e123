"""The broken and trace spaces of the ten unknowns."""

from functools import cached_property
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl

from ..errors import InputError
from .model import Expr


class Fields(NamedTuple):
    r: Expr  # -grad phi
    q: Expr  # -grad psi
    p: Expr  # -grad mu
    s: Expr  # M p
    phi: Expr
    psi: Expr  # Laplacian of phi
    mu: Expr
    phi_bar: Expr
    psi_bar: Expr
    mu_bar: Expr


FLUXES, SCALARS, TRACES = Fields._fields[:4], Fields._fields[4:7], Fields._fields[7:]


def lagrange_element(mesh: Any, degree: int, continuous: bool, variant: str = "equispaced") -> Any:
    """By default with equispaced nodes, which are the points that VTK draws."""

    def on(cell: Any) -> Any:
        simplex, cube = ("CG", "Q") if continuous else ("DG", "DQ")
        family = simplex if cell.is_simplex else cube
        return fd.FiniteElement(family, cell, degree, variant=variant)

    cell = mesh.ufl_cell()
    return fd.TensorProductElement(*map(on, cell.sub_cells)) if mesh.extruded else on(cell)


def _trace_element(mesh: Any, method: str, degree: int) -> Any:
    if method == "hdg":
        degrees = (degree, degree) if mesh.extruded else degree
        return fd.FiniteElement("HDiv Trace", mesh.ufl_cell(), degrees)
    element = lagrange_element(mesh, degree, continuous=True)
    if degree == 1 or not mesh.extruded:
        return element if degree == 1 else element["facet"]
    # UFL cannot tell the degree of a restricted product, so restrict its factors.
    base, height = element.factor_elements
    sides = fd.TensorProductElement(base["facet"], height)
    return sides + fd.TensorProductElement(base["interior"], height["facet"])


class Spaces:
    """SCPC takes three fields, so the unknowns are packed: fluxes, scalars and traces."""

    def __init__(self, mesh: Any, method: str, degree: int) -> None:
        if not isinstance(mesh, ufl.Mesh):
            raise InputError(f"mesh = {mesh!r}: give a Firedrake mesh, such as box_mesh makes")
        if mesh.ufl_cell() == ufl.hexahedron:
            raise InputError(
                "Firedrake's Slate cannot use a hexahedral=True mesh; "
                "extrude quadrilaterals, as box_mesh does"
            )
        is_surface = mesh.geometric_dimension > mesh.topological_dimension
        if is_surface and not mesh.is_piecewise_linear_simplex_domain():
            # Their fluxes would pick up a normal part, and the Laplacian a curvature term.
            raise InputError("a surface mesh must be made of flat triangles, with degree=1")
        self.mesh, self.method, self.degree = mesh, method, degree
        self.comm = mesh.comm
        self.dimension = mesh.geometric_dimension
        self.scalar = fd.FunctionSpace(mesh, lagrange_element(mesh, degree, continuous=False))
        self.trace = fd.VectorFunctionSpace(mesh, _trace_element(mesh, method, degree), dim=3)
        self.geometry_degree = int(np.max(mesh.ufl_coordinate_element().degree()))
        # Mass is conserved only if the divergence theorem is exact, on curved cells too.
        d, g = mesh.topological_dimension, self.geometry_degree
        simplex = mesh.ufl_cell().is_simplex
        self.mass_degree = degree + (d * (g - 1) if simplex else d * g - 1)
        self.facet_degree = max(2 * degree, self.mass_degree - g + simplex)
        # Exact for phi^4, as the energy law needs.
        self.dx = fd.dx(mesh, degree=max(4 * degree, self.mass_degree))
        self.projection_degree = max(2 * degree + 2, self.mass_degree)

    @cached_property
    def mixed(self) -> Any:
        return self.broken(4 * self.dimension) * self.broken(3) * self.trace

    def broken(self, components: int) -> Any:
        return fd.VectorFunctionSpace(self.mesh, self.scalar.ufl_element(), dim=components)

    def unpack(self, packed: Expr) -> Fields:
        fluxes, scalars, traces = fd.split(packed)
        d = self.dimension
        vectors = [fd.as_vector([fluxes[i * d + j] for j in range(d)]) for i in range(4)]
        return Fields(*vectors, *scalars, *traces)

    def components(self, name: str) -> tuple[int, slice]:
        """Which of the three packs holds a field, and where."""
        index, d = Fields._fields.index(name), self.dimension
        if index < 4:
            return 0, slice(index * d, (index + 1) * d)
        pack, component = divmod(index - 4, 3)
        return 1 + pack, slice(component, component + 1)

    @property
    def local_size(self) -> int:
        """The number of unknowns on one cell and its boundary."""
        return sum(pack.size for pack in self._local_packs)

    def local_indices(self, *names: str) -> np.ndarray:
        """Rows of a cell's tensor, by node and then by field. Traces cannot mix with the rest."""
        places = map(self.components, names)
        return np.hstack([self._local_packs[pack][:, at] for pack, at in places]).ravel()

    @cached_property
    def _local_packs(self) -> list[np.ndarray]:
        nodes, trace_nodes = (V.finat_element.space_dimension() for V in (self.scalar, self.trace))
        sizes = np.cumsum([nodes * 4 * self.dimension, nodes * 3, trace_nodes * 3])
        fluxes, scalars, traces, _ = np.split(np.arange(sizes[-1]), sizes)
        return [fluxes.reshape(nodes, -1), scalars.reshape(nodes, 3), traces.reshape(-1, 3)]
