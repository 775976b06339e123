"""Fields as values at the nodes of any mesh."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
from finat.ufl import FiniteElementBase
from firedrake import PETSc
from mpi4py import MPI
from ufl.core.expr import Expr

from ...forms.link_tables import LinkTables
from ...forms.spaces import lagrange_element, reference_nodes, tabulate
from ...forms.ufl_model import ufl_mobility
from ...geometry.cells import Cells
from ...geometry.quadrature import Rule
from ...model.mobility import Mobility
from ...model.splitting import Operator
from ...support.parallel import extremes
from ...support.types import Fields, Options
from ..buffers import Buffers
from ..link_matrices import LinkMatrices, link_matrices
from ..local_energy import Evaluation, LocalEnergy
from .cell_modes import CellModes
from .laplacian import Laplacian
from .sampler import Sampler
from .traces import PetscTraces, TraceSolver


def power_name(power: int) -> str:
    """The name of (-L)^power phi."""
    return ("phi", "psi")[power] if power < 2 else f"psi_{power}"


class NodalBasis:
    """A `Basis`. A level is the powers of L on phi that the energy pairs up, and r if it has J."""

    precision: type = float

    def __init__(self, cells: Cells, tau: Sequence[float], kernel_length: int, jumps: bool) -> None:
        self.geometry, self.tau = cells, tau
        self.buffers = Buffers()
        self.tables = LinkTables(cells.spaces)
        self.powers = [power_name(power) for power in range(max(1, (kernel_length + 1) // 2) + 1)]
        self.levels = (*self.powers, "r") if jumps else tuple(self.powers)
        self._laplacians: dict[float, Laplacian] = {}
        self._samplers: dict[tuple[Mobility, FiniteElementBase], Sampler] = {}

    @cached_property
    def rule(self) -> Rule:
        return self.geometry.rule(self.geometry.spaces.cell_degree)

    @cached_property
    def link(self) -> LinkMatrices:
        return link_matrices(self.geometry, self.tables)

    @cached_property
    def unit(self) -> np.ndarray:
        """The field that is 1 everywhere."""
        return self.from_nodes(np.ones(self.geometry.size))

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        return values

    def to_nodes(self, field: np.ndarray) -> np.ndarray:
        return field

    def to_modes(self, field: np.ndarray) -> np.ndarray:
        """In the eigenvectors of each cell."""
        self.cell_modes.from_moments(result := self.moments(field), slice(None), result)
        return result

    def from_modes(self, field: np.ndarray) -> np.ndarray:
        return self.cell_modes.to_nodes(field).ravel()

    def level(self, phi: np.ndarray) -> Fields:
        laplacian, level = self.laplacian(self.tau[0]), {"phi": phi}
        for name, higher in itertools.pairwise(self.powers):
            moments, trace = laplacian.solve(level[name])
            level[higher] = -self.rule.solve_mass(moments)
            if name == "phi" and "r" in self.levels:
                level["r"] = self.flux(phi, trace)
        return level

    def flux(self, u: np.ndarray, trace: np.ndarray) -> np.ndarray:
        out = self.buffers.take((len(u), self.geometry.dimension))
        return self.link.multiply(out, self.link.gradient, u, trace)

    def psi(self, level: Mapping[str, np.ndarray]) -> np.ndarray:
        return level["psi"]

    def gradient(self, phi: np.ndarray) -> np.ndarray:
        laplacian = self.laplacian(self.tau[0])
        return self.flux(phi, laplacian.solve(phi)[1])

    def divergence(self, flux: np.ndarray) -> np.ndarray:
        """The adjoint of `gradient`. No flux passes a wall."""
        moments, _ = self.laplacian(self.tau[0]).solve(np.zeros(len(flux)), self.flux_rows(flux))
        return self.rule.solve_mass(moments)

    def flux_rows(self, flux: np.ndarray) -> np.ndarray:
        """What it adds to the link's rows on each cell."""
        link = self.link
        rows = np.empty((self.geometry.count, link.divergence.shape[1]))
        return link.classes.multiply(rows, (flux, link.divergence.swapaxes(1, 2)))

    def apply(self, operator: Operator, level: Mapping[str, np.ndarray]) -> np.ndarray:
        constant, linear, *higher = operator.coefficients
        terms = [(constant, level["phi"]), (-linear, level["psi"])]
        if any(higher):  # The paper's own starts have a psi that is not phi's.
            terms += zip(
                higher, self._powers_of(level["phi"], len(higher), operator)[1:], strict=True
            )
        return self.buffers.combine(*([term for term in terms if term[0]] or terms[:1]))

    def operated(self, operator: Operator, phi: np.ndarray) -> np.ndarray:
        """The same from phi alone."""
        weights = operator.coefficients
        powers = [phi, *self._powers_of(phi, len(weights) - 2, operator)]
        return self.buffers.combine(*zip(weights, powers, strict=True))

    def curved(self, field: np.ndarray) -> np.ndarray:
        """L times it."""
        return self.rule.solve_mass(self.laplacian(self.tau[0]).solve(field)[0])

    def moments(self, field: np.ndarray) -> np.ndarray:
        """Its integrals against each node's basis function."""
        return self.link.classes.multiply(self.buffers.take(field.shape), (field, self.link.mass))

    def quadratic(self, operator: Operator, level: Mapping[str, np.ndarray]) -> float:
        """(phi, L^j phi) pairs the two nearest powers, and (phi, J phi) = (phi, L phi) - (r, r)."""
        weights = {
            (power_name(j // 2), power_name((j + 1) // 2)): c * (-1) ** j
            for j, c in enumerate(operator.coefficients)
        }
        weights["phi", "psi"] -= operator.jumps
        weights["r", "r"] = -operator.jumps
        products = [w * self._inner(level[a], level[b]) for (a, b), w in weights.items() if w]
        return self.geometry.comm.allreduce(float(sum(products)))

    def inner(self, a: np.ndarray, b: np.ndarray) -> float:
        return self.geometry.comm.allreduce(self._inner(a, b))

    def integral(self, field: np.ndarray) -> float:
        return self.geometry.comm.allreduce(float(self._weights @ field))

    def means(self, *fields: np.ndarray) -> np.ndarray:
        means = np.array([self._weights @ each for each in fields]) / self.geometry.volume
        self.geometry.comm.Allreduce(MPI.IN_PLACE, means)
        return means

    def add_constant(self, field: np.ndarray, value: float) -> None:
        field += value

    def mean_square(self, field: np.ndarray) -> float:
        if self.geometry.spaces.gauss_nodes:  # Its nodes' weights may be negative.
            return self.inner(field, field) / self.geometry.volume
        square = np.multiply(field, field, out=self.buffers.take(field.shape))
        return abs(self.integral(square)) / self.geometry.volume

    def deviation(self, field: np.ndarray) -> float:
        self.add_constant(ripple := self.buffers.copy(field), -self.means(field)[0])
        return math.sqrt(self.mean_square(ripple))

    def extremes(self, field: np.ndarray) -> tuple[float, float]:
        lowest, highest = extremes(self.geometry.comm, field)
        return float(lowest), float(highest)

    def integrate(self, density: Callable[..., np.ndarray], *fields: np.ndarray) -> float:
        rule = self.rule
        return rule.integral(lambda part: density(*(rule.at(field, part) for field in fields)))

    def sampled(
        self, function: Callable[[list[np.ndarray]], np.ndarray], spanned: int
    ) -> list[np.ndarray]:
        rule = self.rule
        return [function(list(np.moveaxis(rule.positions(part), -1, 0))) for part in rule.parts]

    def evaluate(self, local: LocalEnergy, phi: np.ndarray, single: bool = False) -> Evaluation:
        rule, comm = self.rule, self.geometry.comm

        def at_points(part: slice) -> np.ndarray:
            return local(rule.volume_factors[part] * rule.weights, rule.at(phi, part))

        if local.project:
            return local.evaluation(comm, rule.project(at_points, self.buffers.take(phi.shape)))
        for part in rule.parts:
            at_points(part)
        return local.evaluation(comm)

    def drawn(self, field: np.ndarray, single: bool = False) -> Iterator[np.ndarray]:
        return self.geometry.drawn(self.to_nodes(field))

    def mobilities(self, mobility: Mobility, phi: np.ndarray) -> np.ndarray:
        if mobility.needs_ufl:
            return self._by_firedrake(mobility, self._inner_element, phi)
        with np.errstate(all="ignore"):
            return mobility(
                self.to_nodes(phi).reshape(self.geometry.count, -1) @ self._to_inner_nodes
            )

    def mean_mobility(self, mobility: Mobility, phi: np.ndarray) -> float:
        return self.rule.integral(self.mobility_at_points(mobility, phi)) / self.geometry.volume

    def mobility_at_points(
        self, mobility: Mobility, phi: np.ndarray
    ) -> Callable[[slice | np.ndarray], np.ndarray]:
        """M(phi) at the quadrature points of some of the cells."""
        if mobility.needs_ufl:
            return self._by_firedrake(mobility, self.point_element, phi).__getitem__
        return lambda part: mobility(self.rule.at(phi, part))

    @cached_property
    def cell_modes(self) -> CellModes:
        with PETSc.Log.Event("PFCCellOperators"):
            return CellModes(self.geometry, self.tables, self.tau[0])

    def trace_solver(self, name: str, options: Options) -> TraceSolver:
        """For the shifted Laplacians of the solver of that name, with a user's options."""
        return PetscTraces(self.cell_modes)

    def tolerance(self, slack: float) -> float:
        """What a `TraceSolver` is held to, in a step that has this slack."""
        return 0.0

    @property
    def _weights(self) -> np.ndarray:
        return self.geometry.node_weights

    @cached_property
    def point_element(self) -> FiniteElementBase:
        spaces = self.geometry.spaces
        return fd.FiniteElement(
            "Quadrature", spaces.mesh.ufl_cell(), spaces.cell_degree, quad_scheme="default"
        )

    def _by_firedrake(
        self, mobility: Mobility, element: FiniteElementBase, phi: np.ndarray
    ) -> np.ndarray:
        def expression_of(field: Expr) -> Expr:
            return ufl_mobility(mobility, field)

        if (mobility, element) not in self._samplers:
            self._samplers[mobility, element] = Sampler(self.geometry, element, expression_of)
        return self._samplers[mobility, element](self.to_nodes(phi))

    @cached_property
    def _inner_element(self) -> FiniteElementBase:
        spaces = self.geometry.spaces
        return lagrange_element(spaces.mesh, spaces.degree, continuous=False, variant="gl")

    @cached_property
    def _to_inner_nodes(self) -> np.ndarray:
        spaces = self.geometry.spaces
        points = reference_nodes(fd.FunctionSpace(spaces.mesh, self._inner_element))
        return tabulate(spaces.scalar, points)[0].T.copy()

    def _inner(self, a: np.ndarray, b: np.ndarray) -> float:
        """This rank's share, for scalars or for fluxes."""
        if (
            a.ndim == 1
            and not self.link.classes.shared
            and (share := self.rule.inner(a, b)) is not None
        ):
            return share
        masses = self.link.mass if a.ndim == 1 else self._flux_mass
        return float(
            np.vdot(self.link.classes.multiply(self.buffers.take(a.shape), (a, masses)), b)
        )

    @cached_property
    def _flux_mass(self) -> np.ndarray:
        return np.kron(self.link.mass, np.eye(self.geometry.dimension))

    def _powers_of(self, phi: np.ndarray, count: int, operator: Operator) -> list[np.ndarray]:
        """L phi and `count` more. L^2 phi has the paper's tau_4 term if the operator does."""
        laplacian = self.laplacian(self.tau[0])
        moments, trace = laplacian.solve(phi)
        load = self.tau[3] * laplacian.penalties(phi, trace) if operator.jumps else None
        laplacian = self.laplacian(self.tau[1])
        powers = [self.rule.solve_mass(moments)]
        for _ in range(count):
            powers.append(self.rule.solve_mass(laplacian.solve(powers[-1], load)[0]))
        return powers

    def laplacian(self, tau: float) -> Laplacian:
        if tau not in self._laplacians:
            self._laplacians[tau] = self._new_laplacian(tau)
        return self._laplacians[tau]

    def _new_laplacian(self, tau: float) -> Laplacian:
        return Laplacian(self.geometry, self.link, tau)
