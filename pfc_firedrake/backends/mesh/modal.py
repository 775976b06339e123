"""Fields in the eigenvectors of each cell, which are orthonormal.

At a high degree a step is bound by the reading of each cell's matrices, and this basis has the
fewest: one to reach the nodes and one to reach the trace, however the cell is curved.
"""

import weakref
from collections import deque
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg import blas

from ...case.routes import Route
from ...geometry.cells import Cells
from ...geometry.quadrature import Rule
from ...support.parallel import extremes
from ...support.types import Options
from ..frozen import FrozenSolver
from ..link_matrices import LinkMatrices, link_matrices
from ..local_energy import Evaluation, LocalEnergy
from ..presets import has_skeleton_options
from ..protocol import StepProblem, StepSolver
from .backend import MeshBackend
from .cell_modes import CellModes
from .dissection import DissectedTraces, Dissection
from .fluxes import Fluxes
from .iterated import IteratedTraces
from .laplacian import ModalLaplacian
from .mobility_map import ByContrast, MobilityMap
from .neumann import CellSolves
from .skeleton import RankNodes
from .traces import TraceSolver

# What an iteration may leave in single precision: a share of the accuracy, and of the root of a
# step's slack. The energy is off by about the square of that.
_SOLVED_SHARE, _SLACK_SHARE, _EXACT = 2e-2, 5e-3, 1e-13
_CHUNK_POINTS = 40_000  # Each chunk costs several calls of compiled code.
_SHIFT = 2.5  # That of the preconditioner, in the square of the pattern's wavenumber.
# A dissection's time over a step's, as a factor and a power of the trace's nodes, by dimension.
_REFIT = {1: (0.0, 0.0), 2: (0.9, 0.25), 3: (0.05, 2 / 3)}


class ModalRule(Rule):
    """The rule for such fields."""

    def __init__(self, nodal: Rule, modes: CellModes) -> None:
        vars(self).update(vars(nodal))
        self._modes, self.parts = modes, self._parts_of(_CHUNK_POINTS)

    def at(self, values: np.ndarray, part: slice | np.ndarray = slice(None)) -> np.ndarray:
        return self._modes.to_nodes(values, part) @ self._spread

    def moments(
        self, integrand: Callable[[slice], np.ndarray], out: np.ndarray | None = None
    ) -> np.ndarray:
        out = super().moments(integrand, out)
        self._modes.from_moments(out, slice(None), out)
        return out

    def project(self, integrand: Callable[[slice], np.ndarray], out: np.ndarray) -> np.ndarray:
        return self.moments(integrand, out)

    def masses(self, weights: np.ndarray, cells: slice | np.ndarray) -> np.ndarray:
        vectors = self._modes.vectors(cells)
        return vectors.swapaxes(1, 2) @ super().masses(weights, cells) @ vectors

    def solve_mass(self, moments: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        return moments


class ModalBackend(MeshBackend):
    """A `Backend` for automatic numerics and high degrees, on any mesh."""

    _least_power = 1

    def __init__(self, cells: Cells, route: Route) -> None:
        super().__init__(cells, route)
        self.precision = np.float32 if route.numerics.precision == "single" else float
        self._extremes: deque[tuple[weakref.ref, list[tuple[float, float]]]] = deque(maxlen=3)
        self._rules: dict[type, tuple[np.ndarray, ...]] = {}
        self._cell_solves: dict[bool, CellSolves] = {}

    @cached_property
    def rule(self) -> Rule:
        return ModalRule(super().rule, self.cell_modes)

    @cached_property
    def link(self) -> LinkMatrices:
        return link_matrices(self.geometry, self.tables, self.cell_modes.vectors)

    @cached_property
    def refit_cost(self) -> float:
        route = self._route
        if self._usual_solver == "iterative" and route.dimension == 3:
            return 0.0
        factor, power = _REFIT[route.dimension]
        solves = 1 if route.has_one_laplacian else 4
        return max(2.0, factor * self.skeleton_size**power / solves)

    def solvers(self, problem: StepProblem, preset: str) -> list[str]:
        return self._route.solvers(
            preset, self._route.links * self.skeleton_size, self.has_roots(problem)
        )

    def solver(self, problem: StepProblem, name: str, options: Options) -> StepSolver:
        whole = partial(super().solver, problem, name, options)
        if name == "newton" or self.is_shifted(problem) or not self.has_roots(problem):
            return whole()
        make_map = partial(MobilityMap, self, problem, self.trace_solver(name, options))
        uniform = FrozenSolver(problem, make_map, name, options)
        return (
            ByContrast(problem, uniform, whole)
            if self._route.fits_whole(self.skeleton_size)
            else uniform
        )

    def from_nodes(self, values: np.ndarray) -> np.ndarray:
        rule = self.rule
        return rule.moments(lambda part: Rule.at(rule, values, part))

    def to_nodes(self, field: np.ndarray) -> np.ndarray:
        return self.cell_modes.to_nodes(field).ravel()

    def moments(self, field: np.ndarray) -> np.ndarray:
        return field

    to_modes = from_modes = moments

    def flux(self, u: np.ndarray, trace: np.ndarray) -> np.ndarray:
        return self._fluxes.gradient(u, trace)

    def flux_rows(self, flux: np.ndarray) -> np.ndarray:
        return self._fluxes.divergence(flux)

    def add_constant(self, field: np.ndarray, value: float) -> None:
        if value:
            blas.daxpy(self.unit, field, a=value)

    def mean_square(self, field: np.ndarray) -> float:
        return self.inner(field, field) / self.geometry.volume

    def deviation(self, field: np.ndarray) -> float:
        whole = self.mean_square(field)
        square = whole - self.means(field)[0] ** 2
        return square**0.5 if square > 1e-6 * whole else super().deviation(field)

    def extremes(self, field: np.ndarray) -> tuple[float, float]:
        known = next((ends for evaluated, ends in self._extremes if evaluated() is field), None)
        values = self.to_nodes(field) if known is None else np.array(known, float)
        lowest, highest = extremes(self.geometry.comm, values)
        return float(lowest), float(highest)

    def evaluate(self, local: LocalEnergy, phi: np.ndarray, single: bool = False) -> Evaluation:
        modes, precision = self.cell_modes, self.precision if single else float
        spread, gather, weights = self._rule_in(precision)
        potential, ends = self.buffers.take((self.geometry.count, modes.width)), []
        for part in self.rule.parts:
            nodes = modes.to_nodes(phi, part, precision)
            ends.append((nodes.min(), nodes.max()))  # Then the log needs no pass of its own.
            values = local(weights[part], nodes @ spread)
            if local.project:
                values *= weights[part]
                modes.from_moments(values @ gather, part, potential[part])
        self._extremes.append((weakref.ref(phi), ends))
        return local.evaluation(self.geometry.comm, *[potential.ravel()][: local.project])

    def tolerance(self, slack: float) -> float:
        accuracy = self._route.numerics.accuracy if self.precision is np.float32 else None
        return max(min(_SOLVED_SHARE * (accuracy or 0), _SLACK_SHARE * slack**0.5), _EXACT)

    def trace_solver(self, name: str, options: Options) -> TraceSolver:
        asks_for_multigrid = self._route.preset == name == "iterative" and self._route.dimension < 3
        if has_skeleton_options(options) or asks_for_multigrid:
            return super().trace_solver(name, options)
        return self._own_solver(name, is_shifted=True)

    def _own_solver(self, name: str, is_shifted: bool) -> TraceSolver:
        modes = self.cell_modes
        if name != "iterative":
            return DissectedTraces(modes, self._dissection)
        if is_shifted not in self._cell_solves:
            shift = _SHIFT * self._route.model.scale**2 if is_shifted else None
            self._cell_solves[is_shifted] = CellSolves(modes, self._ranks, shift)
        return IteratedTraces(modes, self._ranks, self._cell_solves[is_shifted])

    def _new_laplacian(self, tau: float) -> ModalLaplacian:
        return ModalLaplacian(self.cell_modes, self._own_solver(self._usual_solver, False))

    @property
    def _usual_solver(self) -> str:
        route = self._route
        return route.solvers(route.preset, route.links * self.skeleton_size, True)[0]

    @property
    def _weights(self) -> np.ndarray:
        return self.unit

    def _inner(self, a: np.ndarray, b: np.ndarray) -> float:
        return float(np.vdot(a, b))

    def _rule_in(self, precision: type) -> tuple[np.ndarray, ...]:
        if precision not in self._rules:
            rule = self.rule
            arrays = rule.basis.T, rule.basis, rule.volume_factors * rule.weights
            self._rules[precision] = tuple(np.ascontiguousarray(a, precision) for a in arrays)
        return self._rules[precision]

    @cached_property
    def _ranks(self) -> RankNodes:
        return RankNodes(self.geometry, self.cell_modes.trace_nodes)

    @cached_property
    def _dissection(self) -> Dissection:
        return Dissection(self.cell_modes, self._ranks)

    @cached_property
    def _fluxes(self) -> Fluxes:
        return Fluxes(self.cell_modes, self.tables)
